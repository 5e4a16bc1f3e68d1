"""vms beside CasADi on one NLP: Earth to Mars, 100 segments of 20 RK4 steps, with a linear control.

Both get the same variables, constraints, scaling, first guess and number of threads. CasADi's NLP comes from the
builder of benchmarks.peers, interpreted and compiled to C. vms starts with a rough solve on a fifth of the
segments, so CasADi is timed with and without that start, and with either barrier strategy. Its fastest counts.
The two tools alternate within one run.

    python -m benchmarks.earth_mars [--repeats 5] [--threads 1]
"""

import argparse
import functools
import os
import statistics
import subprocess
import sys
import tempfile
import time

import numpy as np

import vms
from benchmarks.peers.cases import earth_mars
from benchmarks.peers.tools import NotConverged
from vms import astro
from vms.direct.refinement.setup import Setup
from vms.integrate.tableau import tableau_of
from vms.model.problem import model_of

SEGMENTS, STEPS = 100, 20
C_FLAGS = "-O1 -march=native"
METHOD = vms.Shooting(segments=SEGMENTS, control_degree=1, integrator="rk4", steps=STEPS)

# IPOPT's options for the rough solve and for the one after it, as vms has them.
ROUGH = {"tol": 1e-3, "constr_viol_tol": 1e-6, "compl_inf_tol": 1e-3, "mu_min": 1e-4}
AFTER_ROUGH = {
    "mu_strategy": "monotone",
    "mu_init": 1e-4,
    "mu_linear_decrease_factor": 0.05,
    "bound_push": 1e-4,
    "bound_frac": 1e-4,
}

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


def casadi_starts(threads, compiled):
    """For each way to start, the programs that are solved in turn. They share one segment's functions."""
    from benchmarks.peers.tools.casadi_nlp import Functions
    from benchmarks.peers.tools.with_casadi import IPOPT, Program

    places = np.linspace(0, DURATION, SEGMENTS + 1)
    guess = np.array([[*state_guess(t), THROTTLE_GUESS, 0, 0, 0] for t in places])
    inputs = {"thrust": THRUST, "exhaust": EXHAUST, "initial": START, "final": END, "places": places, "guess": guess}
    case, tableau = earth_mars.build(inputs, "throttle"), tableau_of("rk4")
    settings = {"control_degree": 1, "tableau": (tableau.a, tableau.b, tableau.c), "steps": STEPS, "threads": threads}
    functions = Functions(C_FLAGS if compiled else None)

    def program(segments, options):
        options = {
            **IPOPT,
            "tol": METHOD.tolerance,
            "constr_viol_tol": METHOD.tolerance,
            "theta_max_fact": 4.0,
        } | options
        return Program(case, [np.linspace(0, 1, segments + 1)], settings | {"segments": segments}, functions, options)

    starts, fine = {}, program(SEGMENTS, AFTER_ROUGH)
    for strategy in ("adaptive", "monotone"):
        barrier = {"mu_strategy": strategy}
        starts[f"{strategy}, from the guess"] = [program(SEGMENTS, barrier)]
        starts[f"{strategy}, from a coarse mesh"] = [program(SEGMENTS // 5, ROUGH | barrier), fine]
    return starts


def casadi_solve(programs):
    """Returns the iterations of them all."""
    return sum(program.solve(coarse) for program, coarse in zip(programs, [None, *programs], strict=False))


def casadi_fastest(starts):
    times_s = {}
    for name, programs in starts.items():
        try:
            iterations = casadi_solve(programs)
        except NotConverged as error:
            print(f"  {name}: {error}")
            continue
        times_s[name] = min(seconds(functools.partial(casadi_solve, programs)) for _ in range(2))
        mass_kg = 1000 * programs[-1].arcs()[0].last[6]
        print(f"  {name}: {mass_kg:.4f} kg, {iterations} iterations, {1000 * times_s[name]:.0f} ms", flush=True)
    return starts[min(times_s, key=times_s.get)]


def casadi_derivatives(program):
    """A function that evaluates constraints, Jacobian and Hessian once, without conversions in Python."""
    import casadi

    # The Jacobian's function gives the constraints too.
    jacobian, hessian = (program.solver.get_function(name) for name in ("nlp_jac_g", "nlp_hess_l"))
    x, multipliers = program.arguments["x0"], casadi.DM.ones(program.arguments["lbg"].shape)
    return lambda: (jacobian(x, []), hessian(x, [], 1, multipliers))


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
    command = [sys.executable, "-m", "benchmarks.earth_mars", "--compile-only"]
    return float(subprocess.check_output(command, env={**os.environ, "VMS_CACHE_DIR": cache}))


def report(label, ours, theirs):
    ratios = [b / a for a, b in zip(ours, theirs, strict=True)]
    print(
        f"{label:<14} vms {1000 * statistics.median(ours):8.1f} ms   CasADi {1000 * statistics.median(theirs):8.1f} ms"
        f"   ratio {statistics.median(ratios):5.1f} (from {min(ratios):.1f} to {max(ratios):.1f})"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--threads", type=int, default=1, help="for both tools")
    parser.add_argument("--compile-only", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.repeats < 1 or options.threads < 1:
        parser.error("--repeats and --threads must be positive")
    os.environ["VMS_THREADS"] = str(options.threads)
    problem = vms_problem()
    solution = vms.solve(problem, METHOD)
    if options.compile_only:
        print(solution.timings["compile"])
        return

    ours = vms_derivatives(problem)
    print(f"Both tools have {options.threads} thread{'s' * (options.threads > 1)}.")
    print(f"vms: {1000 * solution.objective:.4f} kg, {solution.iterations} iterations")
    for compiled in (False, True):
        began = time.perf_counter()
        starts = casadi_starts(options.threads, compiled)
        print(
            f"CasADi {'compiled' if compiled else 'interpreted'}: built in {time.perf_counter() - began:.1f} s",
            flush=True,
        )
        programs = casadi_fastest(starts)
        theirs = casadi_derivatives(programs[-1])
        solves = functools.partial(vms.solve, problem, METHOD), functools.partial(casadi_solve, programs)
        rounds = [(seconds(ours, 100), seconds(theirs, 5), *map(seconds, solves)) for _ in range(options.repeats)]
        columns = list(zip(*rounds, strict=True))
        report("  derivatives", *columns[:2])
        report("  solve", *columns[2:])
    with tempfile.TemporaryDirectory() as cache:
        for label in ("new model", "second process"):
            print(f"vms, {label}: {compile_in_new_process(cache):.2f} s to make or load the kernels")


if __name__ == "__main__":
    main()
