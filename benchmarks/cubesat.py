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

import scipy.sparse.linalg

import vms
from problems import DERIVATIVE_MODES
from vms import missions
from vms.direct import evaluation, ipopt, maps
from vms.direct.frontal import loops as frontal_loops
from vms.direct.frontal import plugin
from vms.integrate import adaptive, dense, loops, plan, step_loops
from vms.kernels import pointwise
from vms.missions.cartesian import transfer_problem
from vms.missions.guesses import guesses, knots
from vms.missions.scenario import Scenario

MISSION = Path(__file__).parents[1] / "applications" / "cubesat" / "january_2028.toml"


def _compiled_parts():
    """(Whose time it is, module, function). IPOPT's holds its linear solver and cyipopt's copying."""
    kernels = [(module, name) for module in (loops, step_loops) for name in ("forward", "backward")]
    kernels += [(adaptive, "_choose"), (dense, "_fly"), (pointwise, "_map_points"), (maps, "_apply")]
    kernels += [(evaluation, "_load"), (plan, "_pack"), (plan, "_lay_out"), (plan, "_flatten")]
    linear_solver = [("IPOPT", frontal_loops, name) for name in ("factor", "solve")]
    return [*(("kernels", *own) for own in kernels), *linear_solver, ("SuperLU", scipy.sparse.linalg, "splu")]


def print_time_shares(label, make_solve):
    """Of a warm solve on one thread. The Python between IPOPT and its linear solver counts as Python."""
    seconds = dict.fromkeys(("kernels", "IPOPT", "SuperLU"), 0.0)

    def timed(part, function, *args, sign=1, **options):
        began = time.perf_counter()
        result = function(*args, **options)
        seconds[part] += sign * (time.perf_counter() - began)
        return result

    def run_ipopt(function, *args):
        seconds["IPOPT"] += (run := function(*args)).solver_seconds
        return run

    patches = [(module, name, functools.partial(timed, part)) for part, module, name in _compiled_parts()]
    with contextlib.ExitStack() as stack:
        stack.enter_context(mock.patch.dict(os.environ, VMS_THREADS="1"))
        for module, name, wrapper in [*patches, (ipopt, "run_ipopt", run_ipopt)]:
            stack.enter_context(mock.patch.object(module, name, functools.partial(wrapper, getattr(module, name))))
        for name in ("analyse", "factor", "solve"):
            routine = getattr(plugin.Plugin, name)
            glue = functools.partial(timed, "IPOPT", routine, sign=-1)
            stack.enter_context(mock.patch.object(plugin.Plugin, name, glue))
        plugin._hook.cache_clear()
        stack.callback(plugin._hook.cache_clear)
        again = make_solve()
        again()
        seconds.update(dict.fromkeys(seconds, 0.0))
        began = time.perf_counter()
        for _ in range(5):
            again()
        total = time.perf_counter() - began
    seconds["Python"] = total - sum(seconds.values())
    print(f"{label}: {total / 5:.2f} s;", ", ".join(f"{name} {own / total:.1%}" for name, own in seconds.items()))


def main():
    summary = missions.solve(MISSION).summary()
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"whole solve: {summary['final_mass_kg']:.4f} kg, {summary['seconds']:.1f} s, peak {peak_mb:.0f} MB")
    print_time_shares("warm mission", lambda: functools.partial(missions.solve, MISSION))

    scenario = Scenario(missions.read_mission(MISSION))
    path = guesses(scenario)[0]
    problem = transfer_problem(scenario, path, "fuel")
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
