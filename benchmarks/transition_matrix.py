"""The state and transition matrix of the bang-bang extremal to Dionysus: vms beside heyoka.

    python -m benchmarks.transition_matrix [--repeats 15] [--unrolled]

Both fly the same 14 equations at a tolerance of 1e-12, locate the switches, and apply the jump at each. vms flies
as its indirect solver does. Errors are against heyoka at machine precision, relative to the largest entry.
"""

import argparse
import statistics
import time

import numpy as np
import sympy

from benchmarks.dionysus import extremal_equations
from problems import low_thrust
from vms import astro
from vms.integrate.switched import SwitchedSystem
from vms.symbolic import Symbol

TOLERANCE = 1e-12
# heyoka errs far less than its tolerance. At this one its errors are near ours.
LIKE_ERRORS = 1e-9


def dionysus():
    """The equations, the initial state and the flight time, in units of 1 AU, the Sun's μ and the initial mass."""
    mission = low_thrust.mission("interplanetary/dionysus")
    craft, speed_km_s = mission["spacecraft"], np.sqrt(astro.body("sun").mu_km3_s2 / astro.AU_KM)
    time_s, departure = astro.AU_KM / speed_km_s, mission["departure"]
    state = np.divide(departure["position_km"], astro.AU_KM), np.divide(departure["velocity_km_s"], speed_km_s)
    thrust = craft["thrust_n"] / 1000 / craft["mass_kg"] * time_s / speed_km_s
    equations = extremal_equations(thrust, craft["isp_s"] * astro.G0_M_S2 / 1000 / speed_km_s)
    initial = np.array([*astro.cartesian_to_equinoctial(*state, 1), 1, *low_thrust.DIONYSUS_COSTATES])
    return equations, initial, mission["arrival"]["flight_days"] * astro.DAY_S / time_s


def with_vms(equations, initial, duration):
    states, throttle, rates, switching = equations
    *state_symbols, flag = symbols = [Symbol(str(symbol)) for symbol in [*states, throttle]]
    *rates, switching = sympy.lambdify([*states, throttle], [*rates, switching], "numpy", cse=True)(*symbols)
    system = SwitchedSystem(rates, [switching], state_symbols, [flag], [])

    def fly():
        steps = system.propagate(initial[None], np.array([duration]), np.empty(0), np.full(14, TOLERANCE), 100_000)
        return steps.finals[0], system.transitions(steps)[0]

    return fly


def with_heyoka(equations, initial, duration, tolerance, compact):
    import heyoka

    states, throttle, rates, switching = equations

    def converted(expression):
        return heyoka.from_sympy(expression, {throttle: heyoka.par[0]})

    variables, rates, switching = [*map(converted, states)], [*map(converted, rates)], converted(switching)
    at_switch = heyoka.cfunc(
        [*rates, *(heyoka.diff(switching, variable) for variable in variables), switching], variables
    )

    def switch(integrator, direction):
        before = at_switch(integrator.state[:14], pars=integrator.pars)
        integrator.pars[0] = 1 - integrator.pars[0]
        change, normal = at_switch(integrator.state[:14], pars=integrator.pars)[:14] - before[:14], before[14:28]
        matrix = integrator.state[14:].reshape(14, 14)
        matrix += np.outer(change / (normal @ before[:14]), normal @ matrix)
        return True

    system = heyoka.var_ode_sys(list(zip(variables, rates, strict=True)), heyoka.var_args.vars)
    options = {"tol": tolerance, "compact_mode": compact, "t_events": [heyoka.t_event(switching, callback=switch)]}
    integrator = heyoka.taylor_adaptive(system, initial, pars=[0.0], **options)
    start, burning = integrator.state.copy(), float(at_switch(initial, pars=np.zeros(1))[-1] > 0)

    def fly():
        integrator.time, integrator.state[:], integrator.pars[0] = 0.0, start, burning
        integrator.reset_cooldowns()
        integrator.propagate_until(duration)
        return integrator.state[:14].copy(), integrator.state[14:].reshape(14, 14).copy()

    return fly


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--repeats", type=int, default=15)
    parser.add_argument("--unrolled", action="store_true", help="leave heyoka's compact mode: very slow to compile")
    options, case = parser.parse_args(), dionysus()
    truth, tools = with_heyoka(*case, 0.0, True)(), {}
    builders = {
        f"heyoka at {level:g}": (with_heyoka, level, not options.unrolled) for level in (TOLERANCE, LIKE_ERRORS)
    }
    for name, (build, *settings) in {"vms": (with_vms,), **builders}.items():
        began = time.perf_counter()
        tools[name] = build(*case, *settings)
        errors = [abs(found - true).max() / abs(true).max() for found, true in zip(tools[name](), truth, strict=True)]
        built = f"ready in {time.perf_counter() - began:.1f} s"
        print(f"{name}: {built}; errors: state {errors[0]:.1e}, matrix {errors[1]:.1e}", flush=True)
    seconds = {name: [] for name in tools}
    for _ in range(options.repeats):
        for name, fly in tools.items():
            began = time.perf_counter()
            for _ in range(5):
                fly()
            seconds[name].append((time.perf_counter() - began) / 5)
    for name, samples in seconds.items():
        ratios = np.divide(samples, seconds["vms"])
        spread = f"from {ratios.min():.1f} to {ratios.max():.1f}"
        print(f"{name}: {1000 * statistics.median(samples):.2f} ms, ratio {statistics.median(ratios):.1f} ({spread})")


if __name__ == "__main__":
    main()
