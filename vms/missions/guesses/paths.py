"""First guesses for a transfer: a blend of the two orbits, after an escape if it starts near a third body."""

from __future__ import annotations

import numpy as np
from scipy.integrate import cumulative_trapezoid

import vms
from vms import Scalar, astro
from vms.missions.formulation.path import SampledPath
from vms.missions.formulation.scenario import Scenario
from vms.missions.physics import estimates
from vms.missions.physics.estimates import TURN
from vms.missions.physics.forces import State

# In Hill radii: within the first a body's pull shapes the guess, and beyond the second it no longer does.
_NEAR, _CLEAR = 1.5, 3.0
# Burns to try, as multiples of the body's orbital speed at the spacecraft's distance. The shortest lets the
# spacecraft linger, and so leads to the optima with a flyby.
_BURN_FACTORS = (0.8, 0.15, 0.03)
_LONGEST_ESCAPE = 0.35
_CRUISE_THROTTLE = 0.3
_SHAPE_SAMPLES_PER_TURN = 200


def neighbour(scenario: Scenario, time_s: float, position_km: np.ndarray) -> tuple[str, float] | None:
    """The heaviest third body that is lighter than the centre and near the position, and its Hill radius."""
    for name in sorted(scenario.mission.forces.third_bodies, key=lambda name: -astro.body(name).mu_km3_s2):
        ratio, there = astro.body(name).mu_km3_s2 / scenario.mu, scenario.environment.position_km(name, time_s)
        hill_km = float(np.linalg.norm(there)) * (ratio / 3) ** (1 / 3)
        if ratio < 1 and np.linalg.norm(position_km - there) < _NEAR * hill_km:
            return name, hill_km
    return None


def _escape(scenario: Scenario, state: np.ndarray, start_s: float, burn_factor: float | None) -> SampledPath:
    """Thrust away from a nearby body, then coast until clear. From the arrival this runs backwards in time."""
    craft, sense = scenario.mission.spacecraft, 1 if start_s == 0 else -1
    near = neighbour(scenario, start_s, state[:3])
    if near is None or burn_factor is None:
        return SampledPath(np.array([start_s]), np.array([[*state, craft.mass_kg, 0, 0, 0, 0]]))
    name, hill_km = near
    motion, planet = scenario.motion, scenario.environment.ephemerides[name]
    acceleration = scenario.thrust_n / 1000 / craft.mass_kg
    speed = np.sqrt(
        astro.body(name).mu_km3_s2 / np.linalg.norm(state[:3] - scenario.environment.position_km(name, start_s))
    )
    burn_s, longest_s = burn_factor * speed / acceleration, _LONGEST_ESCAPE * scenario.duration_s

    def heading(time_s: Scalar, velocity: np.ndarray) -> np.ndarray:
        relative = velocity - planet.velocity_km_s(scenario.start_mjd, time_s / astro.DAY_S)
        return sense * relative / np.linalg.norm(relative, axis=-1, keepdims=True)

    def rates(time_s: Scalar, x: np.ndarray) -> np.ndarray:
        here, throttle = State(time_s, x[:3], x[3:], craft.mass_kg), np.where(abs(time_s - start_s) < burn_s, 1.0, 0.0)
        return motion.cartesian_rates(here, motion.propulsion(here, throttle, heading(time_s, x[3:])))[:6]

    times = start_s + sense * longest_s * np.linspace(0, 1, 3000) ** 2
    states = vms.propagate(rates, state, start_s, times, order=0, tolerance=1e-9).state
    clear = np.linalg.norm(states[:, :3] - scenario.environment.position_km(name, times), axis=1) > _CLEAR * hill_km
    burning = abs(times - start_s) < burn_s
    rows = np.column_stack([states, np.full(len(times), craft.mass_kg), burning, heading(times, states[:, 3:])])
    kept = slice(np.argmax(clear) + 1 if clear.any() else None)
    return SampledPath(times[kept][::sense], rows[kept][::sense])


def _cruise(scenario: Scenario, first: SampledPath, last: SampledPath, count: int) -> SampledPath:
    """Blend the equinoctial elements from the end of the escape to the start of the capture."""
    start, end = scenario.elements_of(first.rows[-1, :6]), scenario.elements_of(last.rows[0, :6])
    elements, elapsed = estimates.blend(start, end, estimates.least_angle(start, end) + TURN * count, scenario.mu)
    times = first.times_s[-1] + (last.times_s[0] - first.times_s[-1]) * elapsed / elapsed[-1]
    states = astro.chart(scenario.equinoctial, scenario.mu).cartesian(elements)[0]
    heading = np.sign(end[0] - start[0]) * 0.5 * states[:, 3:] / np.linalg.norm(states[:, 3:], axis=1, keepdims=True)
    steady = np.tile([scenario.mission.spacecraft.mass_kg, _CRUISE_THROTTLE], (len(times), 1))
    return SampledPath(times, np.hstack([states, steady, heading]))


def _counts(scenario: Scenario, first: SampledPath, last: SampledPath) -> list[int]:
    start, end = scenario.elements_of(first.rows[-1, :6]), scenario.elements_of(last.rows[0, :6])
    if scenario.fixed_revolutions is None:
        return estimates.likely_counts(start, end, last.times_s[0] - first.times_s[-1], scenario.mu)
    swept = sum(_swept_angle(escape.rows[:, :3]) for escape in (first, last)) + estimates.least_angle(start, end)
    return [max(scenario.fixed_revolutions - int(swept // TURN), 0)]


def _swept_angle(positions: np.ndarray) -> float:
    a, b = positions[:-1], positions[1:]
    return float(np.arctan2(np.linalg.norm(np.cross(a, b), axis=1), (a * b).sum(axis=1)).sum())


def _escapes(scenario: Scenario, burn_factor: float | None) -> tuple[SampledPath, SampledPath]:
    return _escape(scenario, scenario.initial, 0.0, burn_factor), _escape(
        scenario, scenario.final, scenario.duration_s, burn_factor
    )


def is_near_a_body(scenario: Scenario) -> bool:
    """Whether a third body rules at either end, so that elements about the centre mean little."""
    return any(
        neighbour(scenario, *end) for end in ((0.0, scenario.initial[:3]), (scenario.duration_s, scenario.final[:3]))
    )


def likeliest_count(scenario: Scenario) -> int:
    """The revolutions that need the least hurry or delay."""
    return _counts(scenario, *_escapes(scenario, None))[0]


def cruise(scenario: Scenario, count: int) -> SampledPath:
    """One blend from end to end."""
    return _cruise(scenario, *_escapes(scenario, None), count)


def shaped(scenario: Scenario, count: int) -> SampledPath | None:
    """A spherical shape from end to end."""
    return shaped_between(
        scenario, *scenario.ends, (0, scenario.duration_s), count, scenario.mission.spacecraft.mass_kg
    )


def shaped_between(
    scenario: Scenario, first: np.ndarray, last: np.ndarray, span_s: tuple[float, float], count: int, mass_kg: float
) -> SampledPath | None:
    """A spherical shape, with its own thrust cut to the engine's. None if there is none."""
    try:
        shape = astro.spherical_shape(first, last, span_s[1] - span_s[0], scenario.mu, count)
    except (vms.ConvergenceError, vms.ModelError):
        return None
    times = np.linspace(*span_s, _SHAPE_SAMPLES_PER_TURN * (count + 2))
    positions, velocities, accelerations = shape.sample(times - times[0])
    sizes = np.linalg.norm(accelerations, axis=1) + 1e-30
    flow = np.minimum(sizes, scenario.thrust_n / 1000 / mass_kg) / scenario.exhaust_km_s
    masses = mass_kg * np.maximum(np.exp(-cumulative_trapezoid(flow, times, initial=0)), 0.05)
    throttles = np.clip(sizes * masses * 1000 / scenario.thrust_n, 0.05, 0.95)
    return SampledPath(
        times, np.column_stack([positions, velocities, masses, throttles, 0.9 * accelerations / sizes[:, None]])
    )


def guesses(scenario: Scenario) -> list[SampledPath]:
    """Paths to start from, the likeliest first."""
    paths: list[SampledPath] = []
    for burn_factor in (*_BURN_FACTORS * is_near_a_body(scenario), None):
        if burn_factor is None and paths:
            break
        try:
            first, last = _escapes(scenario, burn_factor)
        except vms.ConvergenceError:
            continue  # this burn ends on a body
        for middle in (_cruise(scenario, first, last, count) for count in _counts(scenario, first, last)):
            times = np.concatenate([first.times_s[:-1], middle.times_s, last.times_s[1:]])
            paths.append(SampledPath(times, np.vstack([first.rows[:-1], middle.rows, last.rows[1:]])))
    return paths
