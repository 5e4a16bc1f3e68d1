"""Earth to Dionysus by indirect single shooting: vms beside SciPy's solve_ivp and fsolve.

    python -m benchmarks.dionysus [--repeats 3]

Both start from the same MACT costates, and solve the problem smoothed by a hyperbolic tangent of width 1, in
equinoctial elements and time, with DOP853 at 1e-10. SciPy gets its right-hand side as straight-line Python with
common subexpressions removed. The start is the first seed from which both converge, and the kernels are
compiled before the clock starts.
"""

import argparse
import itertools
import statistics
import time

import numpy as np
import sympy
from scipy.integrate import solve_ivp
from scipy.optimize import fsolve

from validation.costate_guesses import Study
from vms.indirect.low_thrust import equations as lt
from vms.indirect.shooting import continuation

TOLERANCE = 1e-10


def extremal_equations(thrust, exhaust):
    """In SymPy: states and costates, the throttle, their rates, and the function that is positive in a burn."""
    p, f, g, h, k, longitude, mass = states = sympy.symbols("p f g h k L m")
    costates, u = sympy.symbols("c:7"), sympy.Symbol("u")
    cos, sin = sympy.cos(longitude), sympy.sin(longitude)
    w, out, spread = 1 + f * cos + g * sin, h * sin - k * cos, (1 + h**2 + k**2) / 2
    rows = [[0, 2 * p, 0], [w * sin, (w + 1) * cos + f, -g * out], [-w * cos, (w + 1) * sin + g, f * out]]
    rows += [[0, 0, spread * cos], [0, 0, spread * sin], [0, 0, out]]
    primer = sympy.Matrix([costates[:6]]) * sympy.Matrix(rows)
    gain = costates[6] + exhaust * sympy.sqrt(p) / w * sympy.sqrt(primer.dot(primer)) / mass
    hamiltonian = costates[5] * w**2 / p**1.5 - thrust / exhaust * u * gain
    rates = [hamiltonian.diff(c) for c in costates] + [-hamiltonian.diff(x) for x in states]
    return [*states, *costates], u, rates, gain - 1


def python_rates(thrust, exhaust):
    states, u, rates, switching = extremal_equations(thrust, exhaust)
    rates = [rate.subs(u, (1 + sympy.tanh(switching)) / 2) for rate in rates]
    function = sympy.lambdify(states, rates, "math", cse=True)
    return lambda t, y: function(*y.tolist())


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--repeats", type=int, default=3)
    study = Study("interplanetary/dionysus", "equinoctial")
    given, rates = study.parameters, python_rates(study.units.physics.thrust, study.units.physics.exhaust)

    def propagated(costates):
        initial = [*given[lt.DEPARTURE], 1, *costates]
        return solve_ivp(rates, (0, given[lt.DURATION]), initial, "DOP853", rtol=TOLERANCE, atol=TOLERANCE).y[:, -1]

    def theirs(guess):
        def misses(costates):
            return propagated(costates)[[*range(6), 13]] - [*given[lt.ARRIVAL], 0]

        root, details, *_ = fsolve(misses, guess, xtol=1e-9, epsfcn=1e-14, full_output=True)
        return propagated(root)[6] if abs(details["fvec"]).max() < 1e-7 else None

    def ours(guess):
        start = study.shot(guess)
        start.shooter.tolerance = TOLERANCE
        shot = continuation.newton(start, lambda *_: None, 1e-9, 100, 1e-4)
        return shot and shot.final[lt.MASS]

    for seed in itertools.count():
        guess = study.guess("mact", 2000, np.random.default_rng(seed))
        converged = [solve(guess) is not None for solve in (ours, theirs)]
        print(f"seed {seed}: vms converges: {converged[0]}; SciPy converges: {converged[1]}")
        if all(converged):
            break
    seconds = {ours: [], theirs: []}
    for _ in range(parser.parse_args().repeats):
        for label, solve in (("vms", ours), ("SciPy", theirs)):
            began, mass = time.perf_counter(), solve(guess)
            seconds[solve].append(time.perf_counter() - began)
            print(f"{label:<6}{mass * study.scenario.mission.spacecraft.mass_kg:10.3f} kg{seconds[solve][-1]:9.3f} s")
    ratios = np.divide(seconds[theirs], seconds[ours])
    print(f"ratio {statistics.median(ratios):.0f} (from {ratios.min():.0f} to {ratios.max():.0f})")


if __name__ == "__main__":
    main()
