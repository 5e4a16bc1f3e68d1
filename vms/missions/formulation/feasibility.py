"""What can be seen to be impossible before any solve, and the propellant that an answer lacks."""

from __future__ import annotations

import numpy as np

import vms
from vms import ModelError, astro
from vms.missions.formulation.events import is_a_tour
from vms.missions.formulation.scenario import Scenario
from vms.missions.physics.estimates import TURN
from vms.missions.physics.forces import State
from vms.missions.physics.thrusters import Thruster
from vms.missions.spec.spacecraft import surface_forces_of

# What J2 and distant bodies may save: a share of the Δv, and a share of the orbital speed.
_SAVED_SHARE, _SAVED_SPEED_SHARE = 0.03, 2e-3


def _around_departure(scenario: Scenario) -> list[State]:
    """States at equal steps of time on the departure's orbit, all at the first date; or the departure alone."""
    orbit = astro.cartesian_to_classical(scenario.initial[:3], scenario.initial[3:], scenario.mu)
    anomalies = (
        [astro.true_anomaly(mean, orbit[1]) for mean in TURN * np.arange(64) / 64] if orbit[1] < 1 else [0, orbit[5]]
    )
    states = (astro.classical_to_cartesian([*orbit[:5], anomaly], scenario.mu) for anomaly in anomalies)
    return [State(0.0, *state, scenario.mission.spacecraft.mass_kg) for state in states]


def _check_power(scenario: Scenario) -> None:
    engine, thruster = scenario.mission.spacecraft.engine, scenario.motion.thruster
    if engine and scenario.mission.spacecraft.power and not scenario.mission.departure.excess_km_s:
        most_w = max(float(thruster.power_w(scenario.environment, state) or 0) for state in _around_departure(scenario))
        if most_w <= engine.power_w[0]:
            raise ModelError(
                f"spacecraft.power: on the departure's orbit the array leaves at most {most_w:.4g} W for the engine, "
                f"which needs over {engine.power_w[0]:g} W. Raise at_1au_w, lower bus_w, or add a row of lower power."
            )


def _check_drag(scenario: Scenario) -> None:
    drag, motion = surface_forces_of(scenario.mission).get("spacecraft.drag"), scenario.motion
    first, last = (_apsides_km(scenario, state) for state in scenario.ends)
    if drag and sum(last) >= sum(first):
        states = _around_departure(scenario)
        drag_n = np.mean(
            [1000 * s.mass_kg * np.linalg.norm(drag.acceleration_km_s2(motion.environment, s)) for s in states]
        )
        thrust_n = motion.thruster.output(motion.environment, states[0])[0]
        if drag_n >= thrust_n:
            raise ModelError(
                f"spacecraft.drag: on the departure's orbit the mean drag, {1000 * drag_n:.3g} mN, beats the thrust, "
                f"{1000 * thrust_n:.3g} mN, so the orbit can only decay. Start higher, or use a stronger engine."
            )


def _apsides_km(scenario: Scenario, state: np.ndarray) -> tuple[float, float]:
    p, f, g = scenario.elements_of(state)[:3]
    return p / (1 + np.hypot(f, g)), p / (1 - np.hypot(f, g)) if np.hypot(f, g) < 1 else np.inf


def least_delta_v_km_s(mu: float, first: tuple[float, float], last: tuple[float, float]) -> float:
    """Between ellipses with these apsides, however they are turned.

    The best of all impulsive transfers is between coplanar, coaxial orbits: Hohmann's by way of the higher apoapsis,
    or else one by way of infinity.
    """

    def speed(here: float, opposite: float) -> float:
        return float(np.sqrt(2 * mu / here / (1 + here / opposite)))

    (low, inner), (other, top) = sorted([first, last], key=lambda apsides: apsides[1])
    hohmann = speed(low, top) - speed(low, inner) + abs(speed(top, other) - speed(top, low))
    return min(
        hohmann, sum(speed(periapsis, np.inf) - speed(periapsis, apoapsis) for periapsis, apoapsis in (first, last))
    )


def _check_least_propellant(scenario: Scenario) -> None:
    mission, craft = scenario.mission, scenario.mission.spacecraft
    first, last = (_apsides_km(scenario, state) for state in scenario.ends)
    is_free = any({"a_km", "e"} & {*end.elements.free} for end in (mission.departure, mission.arrival) if end.elements)
    is_helped = is_a_tour(mission) or mission.forces.third_bodies
    # Of any other thruster, the greatest exhaust speed is not known.
    is_known = craft.engine or type(scenario.motion.thruster) is Thruster
    if not (craft.dry_mass_kg and is_known) or is_free or is_helped or surface_forces_of(mission):
        return
    if np.isinf([first, last]).any():
        return
    delta_v = least_delta_v_km_s(scenario.mu, first, last)
    if mission.forces.j2:
        delta_v = (1 - _SAVED_SHARE) * delta_v - _SAVED_SPEED_SHARE * np.sqrt(scenario.mu / min(*first, *last))
    exhaust_km_s = max(craft.engine.isp_s) * astro.G0_M_S2 / 1000 if craft.engine else scenario.exhaust_km_s
    needed_kg, carried_kg = craft.mass_kg * -np.expm1(-delta_v / exhaust_km_s), craft.mass_kg - craft.dry_mass_kg
    if needed_kg > carried_kg:
        raise ModelError(
            f"spacecraft.dry_mass_kg: even with impulses the transfer takes {needed_kg:.4g} kg of propellant, and the "
            f"spacecraft has {carried_kg:.4g} kg. At least {needed_kg - carried_kg:.4g} kg is missing."
        )


def check_feasible(scenario: Scenario) -> None:
    if scenario.mission.forces.eclipses and is_a_tour(scenario.mission):
        raise ModelError(
            "forces.eclipses: a mission with waypoints, flybys or an excess speed is solved without shadow. "
            "Remove the key, and allow for the shadow by duty_cycle, or solve each leg as a mission of its own."
        )
    _check_power(scenario)
    _check_drag(scenario)
    _check_least_propellant(scenario)


def check_propellant(scenario: Scenario, solution: vms.Solution) -> None:
    craft = scenario.mission.spacecraft
    missing_kg = (craft.dry_mass_kg or 0) - solution.value("transfer.mass_kg.final")
    if missing_kg > 1e-6 * craft.mass_kg:
        message = (
            f"spacecraft.dry_mass_kg: the best transfer found ends below it, so {missing_kg:.4g} kg of propellant is "
            "missing. Lower it, raise the specific impulse, or allow a longer flight."
        )
        raise vms.ConvergenceError(message, solution.flagged(message, converged=False))
