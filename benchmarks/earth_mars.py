"""vms beside CasADi on one NLP: Earth to Mars, 100 segments of 20 RK4 steps, with a linear control.

Both get the same variables, constraints, scaling, first guess and IPOPT options. CasADi runs a segment as an
SX function, mapped over the segments: serially, on threads, and compiled to C by the system's compiler. The two
tools alternate within one run.

    python -m benchmarks.earth_mars [--repeats 5]
"""

import argparse
import contextlib
import functools
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time

import numpy as np

import vms
from vms import astro
from vms._workers import default_threads
from vms.direct.attempts import FIRST_SETTINGS
from vms.direct.setup import Setup
from vms.kernels.machine import default_lanes
from vms.kernels.machine import statistics as compiler
from vms.model.problem import model_of

SEGMENTS, STEPS = 100, 20
C_FLAGS = ["-O1", "-march=native"]
METHOD = vms.Shooting(segments=SEGMENTS, control_degree=1, integrator="rk4", steps=STEPS)

# In units of 1 AU, the Sun's μ and the initial 1000 kg.
SPEED_KM_S = np.sqrt(astro.body("sun").mu_km3_s2 / astro.AU_KM)
TIME_S = astro.AU_KM / SPEED_KM_S
UNITS = np.repeat([astro.AU_KM, SPEED_KM_S], 3)
START = np.array([-140699693, -51614428, 980, 9.774596, -28.07828, 4.337725e-4]) / UNITS
END = np.array([-172682023, 176959469, 7948912, -16.427384, -14.860506, 9.21486e-2]) / UNITS
DURATION = 348.795 * astro.DAY_S / TIME_S
THRUST = 0.5e-3 / 1000 * TIME_S / SPEED_KM_S
EXHAUST = 2000 * astro.G0_M_S2 / 1000 / SPEED_KM_S
THROTTLE_GUESS = 0.5


def state_guess(t):
    """The equinoctial elements, linear in time."""
    first, last = (astro.cartesian_to_equinoctial(state[:3], state[3:], 1) for state in (START, END))
    last[5] = first[5] + (last[5] - first[5]) % (2 * np.pi)
    return np.concatenate([*astro.equinoctial_to_cartesian(first + (last - first) * t / DURATION, 1), [1]])


def vms_problem():
    problem = vms.Problem("Earth to Mars")
    phase = problem.phase("transfer", start=0, end=DURATION)
    knots = np.linspace(0, DURATION, SEGMENTS + 1)
    table = np.array([state_guess(t) for t in knots])
    x = phase.state(
        "x", size=7, initial=[*START, 1], final=[*END, None], guess=lambda t: table[round(t / knots[1])], scale=1
    )
    throttle = phase.control("throttle", bounds=(0, 1), guess=THROTTLE_GUESS, scale=1)
    direction = phase.control("direction", size=3, scale=1)
    acceleration = -x[:3] / np.linalg.norm(x[:3]) ** 3 + direction * (THRUST * throttle / x[6])
    phase.dynamics(x=np.hstack([x[3:6], acceleration, -THRUST / EXHAUST * throttle]))
    phase.path(direction @ direction <= 1, scale=1)
    problem.maximize(x.final[6], scale=1)
    return problem


def casadi_solver(threads, compiled):
    """The solver, and the arguments to call it with."""
    import casadi

    def rates(x, u):
        acceleration = -x[:3] / casadi.norm_2(x[:3]) ** 3 + u[1:] * (THRUST * u[0] / x[6])
        return casadi.vertcat(x[3:6], acceleration, -THRUST / EXHAUST * u[0])

    start, ends = casadi.SX.sym("x", 7), casadi.SX.sym("u", 8)
    x, h = start, DURATION / SEGMENTS / STEPS
    for step in range(STEPS):
        u = [ends[:4] * (1 - s) + ends[4:] * s for s in (step + np.array([0, 0.5, 1])) / STEPS]
        k1 = rates(x, u[0])
        k2 = rates(x + h / 2 * k1, u[1])
        k3 = rates(x + h / 2 * k2, u[1])
        x = x + h / 6 * (k1 + 2 * k2 + 2 * k3 + rates(x + h * k3, u[2]))
    norms = casadi.vertcat(casadi.sumsqr(ends[1:4]), casadi.sumsqr(ends[5:]))
    segment = casadi.Function("segment", [start, ends], [x, norms], {"cse": True})
    mapped = segment.map(SEGMENTS, "thread", threads) if threads > 1 else segment.map(SEGMENTS)

    states, controls = casadi.MX.sym("x", 7, SEGMENTS + 1), casadi.MX.sym("u", 8, SEGMENTS)
    arrivals, norms = mapped(states[:, :-1], controls)
    nlp = {
        "x": casadi.veccat(states, controls),
        "f": -SEGMENTS * states[6, -1],
        "g": casadi.veccat(arrivals - states[:, 1:], norms),
    }
    guess = np.array([state_guess(t) for t in np.linspace(0, DURATION, SEGMENTS + 1)])
    lower, upper = np.full((2, SEGMENTS + 1, 7), np.inf) * [[[-1]], [[1]]]
    lower[0] = upper[0] = [*START, 1]
    lower[-1, :6] = upper[-1, :6] = END

    def with_controls(states, throttle, direction):
        return np.concatenate([states.ravel(), np.tile([throttle, *[direction] * 3], 2 * SEGMENTS)])

    arguments = {
        "x0": with_controls(guess, THROTTLE_GUESS, 0),
        "lbx": with_controls(lower, 0, -np.inf),
        "ubx": with_controls(upper, 1, np.inf),
        "lbg": np.repeat([0, -np.inf], [7 * SEGMENTS, 2 * SEGMENTS]),
        "ubg": np.repeat([0, 1], [7 * SEGMENTS, 2 * SEGMENTS]),
    }
    options = {**FIRST_SETTINGS, "tol": METHOD.tolerance, "print_level": 0, "sb": "yes"}
    settings = {"ipopt": options, "print_time": False}
    if compiled:
        settings |= {
            "jit": True,
            "compiler": "shell",
            "jit_cleanup": False,
            "jit_options": {"flags": C_FLAGS, "cleanup": False},
        }
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        return casadi.nlpsol("solver", "ipopt", nlp, settings), arguments


def casadi_derivatives(solver, x):
    """A function that evaluates constraints, Jacobian and Hessian once, without conversions in Python."""
    import casadi

    functions = [solver.get_function(name) for name in ("nlp_g", "nlp_jac_g", "nlp_hess_l")]
    x, multipliers = casadi.DM(x), casadi.DM.ones(9 * SEGMENTS)
    return lambda: (functions[0](x, []), functions[1](x, []), functions[2](x, [], 1, multipliers))


def vms_derivatives(problem):
    nlp = Setup.of(model_of(problem), METHOD, None, None).nlp()
    x, multipliers = nlp.start.copy(), np.ones(len(nlp.lower))

    def evaluate():
        x[:] += 1e-12  # a new point, so that nothing is reused
        return nlp.functions(x), nlp.jacobian(x), nlp.hessian(x, multipliers, 1.0)

    return evaluate


def seconds(function, calls=1):
    began = time.perf_counter()
    for _ in range(calls):
        function()
    return (time.perf_counter() - began) / calls


def compile_in_new_process(cache):
    command = [sys.executable, __file__, "--compile-only"]
    return json.loads(subprocess.check_output(command, env={**os.environ, "VMS_CACHE_DIR": cache}))


def report(label, ours, theirs):
    ratios = [b / a for a, b in zip(ours, theirs, strict=True)]
    print(
        f"{label:<14} vms {1000 * statistics.median(ours):8.1f} ms   CasADi {1000 * statistics.median(theirs):8.1f} ms"
        f"   ratio {statistics.median(ratios):5.1f} (from {min(ratios):.1f} to {max(ratios):.1f})"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--compile-only", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    problem = vms_problem()
    solution = vms.solve(problem, METHOD)
    if options.compile_only:
        print(json.dumps({"seconds": solution.timings["compile"], "kernels": compiler.compiled}))
        return

    ours = vms_derivatives(problem)
    print(f"vms: {1000 * solution.objective:.4f} kg, {solution.iterations} iterations, {default_lanes()} lanes")
    for threads, compiled in dict.fromkeys([(1, False), (default_threads(), False), (1, True)]):
        began = time.perf_counter()
        solver, arguments = casadi_solver(threads, compiled)
        kind = f"{'compiled' if compiled else 'interpreted'} on {threads} thread{'s' * (threads > 1)}"
        print(f"CasADi {kind}: built in {time.perf_counter() - began:.1f} s", flush=True)
        theirs, answer = casadi_derivatives(solver, arguments["x0"]), solver(**arguments)
        mass_kg, iterations = -1000 * float(answer["f"]) / SEGMENTS, solver.stats()["iter_count"]
        print(f"  {mass_kg:.4f} kg, {iterations} iterations")
        solves = functools.partial(vms.solve, problem, METHOD), functools.partial(solver, **arguments)
        rounds = [(seconds(ours, 100), seconds(theirs, 5), *map(seconds, solves)) for _ in range(options.repeats)]
        columns = list(zip(*rounds, strict=True))
        report("  derivatives", *columns[:2])
        report("  solve", *columns[2:])
    with tempfile.TemporaryDirectory() as cache:
        for label in ("new model", "second process"):
            result = compile_in_new_process(cache)
            print(f"{label}: {result['kernels']} kernels compiled, {result['seconds']:.2f} s to make or load them")


if __name__ == "__main__":
    main()
