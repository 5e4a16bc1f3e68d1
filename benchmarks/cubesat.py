"""The CubeSat rendezvous: the peak memory of the whole solve, where its time goes, and the derivative modes.

    python -m benchmarks.cubesat

The modes solve the same NLP from the same guess: 40 segments of 4 RK8 steps with a linear control.
"""

import contextlib
import functools
import os
import resource
import time
from pathlib import Path
from unittest import mock

import vms
from problems import DERIVATIVE_MODES
from vms import missions
from vms.direct.refinement import restarts
from vms.direct.solvers import ipopt
from vms.kernels.jit import Loop
from vms.missions.formulation.cartesian import CartesianFormulation
from vms.missions.formulation.events import Itinerary
from vms.missions.formulation.path import knots
from vms.missions.formulation.scenario import Scenario
from vms.missions.guesses.paths import guesses

MISSION = Path(__file__).parents[1] / "applications" / "cubesat" / "january_2028.toml"


def print_time_shares(label, make_solve):
    """Of a warm solve on one thread. The solver's share holds its linear solver and, if it is built in, its Python."""
    seconds, running = dict.fromkeys(("kernels", "solver"), 0.0), []

    def outermost(function, shares):
        def timed(*args):
            began = time.perf_counter()
            running.append(function)
            result = function(*args)
            running.pop()
            for part, share in {} if running else shares(result, time.perf_counter() - began):
                seconds[part] += share
            return result

        return timed

    def of_run(run, elapsed):
        return ("kernels", run.derivative_seconds), ("solver", run.solver_seconds)

    patches = [(ipopt, "run_ipopt", of_run), (restarts, "run_interior", of_run)]
    patches.append((Loop, "__call__", lambda result, elapsed: [("kernels", elapsed)]))
    with contextlib.ExitStack() as stack:
        stack.enter_context(mock.patch.dict(os.environ, VMS_THREADS="1"))
        for owner, name, shares in patches:
            stack.enter_context(mock.patch.object(owner, name, outermost(getattr(owner, name), shares)))
        again = make_solve()
        again()
        seconds.update(dict.fromkeys(seconds, 0.0))
        began = time.perf_counter()
        for _ in range(5):
            again()
        total = time.perf_counter() - began
    seconds["Python"] = total - sum(seconds.values())
    print(
        f"{label}: {total / 5:.2f} s;", ", ".join(f"{name} {spent_s / total:.1%}" for name, spent_s in seconds.items())
    )


def main():
    summary = missions.solve(MISSION).summary()
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"whole solve: {summary['final_mass_kg']:.4f} kg, {summary['seconds']:.1f} s, peak {peak_mb:.0f} MB")
    print_time_shares("warm mission", lambda: functools.partial(missions.solve, MISSION))

    scenario = Scenario(missions.read_mission(MISSION))
    path = guesses(scenario)[0]
    problem = CartesianFormulation(Itinerary(scenario), path).problem("fuel")
    mesh = {"segments": knots(scenario, path), "control_degree": 1, "path_nodes": 0, "steps": 4, "tolerance": 1e-6}
    print_time_shares("warm solve of one NLP", lambda: functools.partial(vms.solve, problem, vms.Shooting(**mesh)))
    print_time_shares("the same, prepared", lambda: vms.prepare(problem, vms.Shooting(**mesh)).solve)
    fastest = None
    for mode, sources in {**DERIVATIVE_MODES, "all differences": "finite-difference"}.items():
        began = time.perf_counter()
        try:
            solution = vms.solve(problem, vms.Shooting(derivatives=sources, time_limit_s=60, **mesh))
        except vms.ConvergenceError as error:
            solution = error.solution
        seconds = time.perf_counter() - began
        fastest = fastest or seconds
        ratio = f"{seconds / fastest:6.1f} times" if solution.converged else "  not converged"
        print(
            f"{mode:<16}{solution.objective:9.4f} kg{solution.iterations:6} iterations{seconds:7.2f} s{ratio}",
            flush=True,
        )


if __name__ == "__main__":
    main()
