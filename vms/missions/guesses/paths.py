"""First guesses for a transfer: a blend of the two orbits, after an escape if it starts near a third body."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import make_interp_spline

import vms
from vms import astro
from vms.astro.charts import chart_of
from vms.missions.formulation.scenario import Scenario
from vms.missions.physics import estimates
from vms.missions.physics.estimates import TURN

# In Hill radii: within the first a body's pull shapes the guess, and beyond the second it no longer does.
_NEAR, _CLEAR = 1.5, 3.0
# Burns to try, as multiples of the body's orbital speed at the spacecraft's distance. The shortest lets the
# spacecraft linger, and so leads to the optima with a flyby.
_ESCAPE_EFFORTS = (0.8, 0.15, 0.03)
_LONGEST_ESCAPE = 0.35
_CRUISE_THROTTLE = 0.3
_SHAPE_SAMPLES_PER_TURN = 200
_SEGMENTS_PER_RADIAN = 3.0
_FEWEST_SEGMENTS = 40
_MOST_SEGMENTS = 1500


@dataclass(frozen=True, eq=False)
class Path:
    """Rows of (position, velocity, mass, throttle, direction) at rising times."""

    times_s: np.ndarray
    rows: np.ndarray

    def function(self, columns: slice | int) -> Any:
        return make_interp_spline(self.times_s, self.rows[:, columns], k=1)


def neighbour(scenario: Scenario, time_s: float, position_km: np.ndarray) -> tuple[str, float] | None:
    """The heaviest third body that is lighter than the centre and near the position, and its Hill radius."""
    for name in sorted(scenario.mission.forces.third_bodies, key=lambda name: -astro.body(name).mu_km3_s2):
        ratio, there = astro.body(name).mu_km3_s2 / scenario.mu, scenario.position_of(name, time_s)
        hill_km = float(np.linalg.norm(there)) * (ratio / 3) ** (1 / 3)
        if ratio < 1 and np.linalg.norm(position_km - there) < _NEAR * hill_km:
            return name, hill_km
    return None


def _leg(scenario: Scenario, state: np.ndarray, start_s: float, effort: float | None) -> Path:
    """Thrust away from a nearby body, then coast until clear. From the arrival this runs backwards in time."""
    craft, sense = scenario.mission.spacecraft, 1 if start_s == 0 else -1
    near = neighbour(scenario, start_s, state[:3])
    if near is None or effort is None:
        return Path(np.array([start_s]), np.array([[*state, craft.mass_kg, 0, 0, 0, 0]]))
    name, hill_km = near
    motion, acceleration = scenario.ephemerides[name], craft.thrust_n / 1000 / craft.mass_kg
    speed = np.sqrt(astro.body(name).mu_km3_s2 / np.linalg.norm(state[:3] - scenario.position_of(name, start_s)))
    burn_s, longest_s = effort * speed / acceleration, _LONGEST_ESCAPE * scenario.duration_s

    def heading(time_s: Any, velocity: Any) -> Any:
        relative = velocity - motion.velocity_km_s(scenario.start_mjd, time_s / astro.DAY_S)
        return sense * relative / np.linalg.norm(relative, axis=-1, keepdims=True)

    def rates(time_s: Any, x: Any) -> Any:
        push = np.where(abs(time_s - start_s) < burn_s, acceleration, 0) * heading(time_s, x[3:])
        return np.concatenate([x[3:], scenario.gravity(time_s, x[:3]) + push])

    times = start_s + sense * longest_s * np.linspace(0, 1, 3000) ** 2
    states = vms.propagate(rates, state, start_s, times, order=0, tolerance=1e-9).state
    clear = np.linalg.norm(states[:, :3] - scenario.position_of(name, times), axis=1) > _CLEAR * hill_km
    burning = abs(times - start_s) < burn_s
    rows = np.column_stack([states, np.full(len(times), craft.mass_kg), burning, heading(times, states[:, 3:])])
    kept = slice(np.argmax(clear) + 1 if clear.any() else None)
    return Path(times[kept][::sense], rows[kept][::sense])


def _cruise(scenario: Scenario, first: Path, last: Path, count: int) -> Path:
    """Blend the equinoctial elements from the end of one leg to the start of the other."""
    start, end = scenario.elements_of(first.rows[-1, :6]), scenario.elements_of(last.rows[0, :6])
    elements, elapsed = estimates.blend(start, end, estimates.least_angle(start, end) + TURN * count, scenario.mu)
    times = first.times_s[-1] + (last.times_s[0] - first.times_s[-1]) * elapsed / elapsed[-1]
    states = chart_of(scenario.gauss, scenario.mu).cartesian(elements)[0]
    heading = np.sign(end[0] - start[0]) * 0.5 * states[:, 3:] / np.linalg.norm(states[:, 3:], axis=1, keepdims=True)
    steady = np.tile([scenario.mission.spacecraft.mass_kg, _CRUISE_THROTTLE], (len(times), 1))
    return Path(times, np.hstack([states, steady, heading]))


def _counts(scenario: Scenario, first: Path, last: Path) -> list[int]:
    start, end = scenario.elements_of(first.rows[-1, :6]), scenario.elements_of(last.rows[0, :6])
    if scenario.fixed_revolutions is None:
        return estimates.likely_counts(start, end, last.times_s[0] - first.times_s[-1], scenario.mu)
    swept = sum(_swept_angle(leg.rows[:, :3]) for leg in (first, last)) + estimates.least_angle(start, end)
    return [max(scenario.fixed_revolutions - int(swept // TURN), 0)]


def _swept_angle(positions: np.ndarray) -> float:
    a, b = positions[:-1], positions[1:]
    return float(np.arctan2(np.linalg.norm(np.cross(a, b), axis=1), (a * b).sum(axis=1)).sum())


def _legs(scenario: Scenario, effort: float | None) -> tuple[Path, Path]:
    return _leg(scenario, scenario.initial, 0.0, effort), _leg(scenario, scenario.final, scenario.duration_s, effort)


def is_near_a_body(scenario: Scenario) -> bool:
    """Whether a third body rules at either end, so that elements about the centre mean little."""
    return any(
        neighbour(scenario, *end) for end in ((0.0, scenario.initial[:3]), (scenario.duration_s, scenario.final[:3]))
    )


def likeliest_count(scenario: Scenario) -> int:
    """The revolutions that need the least hurry or delay."""
    return _counts(scenario, *_legs(scenario, None))[0]


def cruise(scenario: Scenario, count: int) -> Path:
    """One blend from end to end."""
    return _cruise(scenario, *_legs(scenario, None), count)


def shaped(scenario: Scenario, count: int) -> Path | None:
    """A spherical shape from end to end."""
    return shaped_between(
        scenario, *scenario.ends, (0, scenario.duration_s), count, scenario.mission.spacecraft.mass_kg
    )


def shaped_between(
    scenario: Scenario, first: np.ndarray, last: np.ndarray, span_s: tuple[float, float], count: int, mass_kg: float
) -> Path | None:
    """A spherical shape, with its own thrust cut to the engine's. None if there is none."""
    try:
        shape = astro.spherical_shape(first, last, span_s[1] - span_s[0], scenario.mu, count)
    except (vms.ConvergenceError, vms.ModelError):
        return None
    craft, times = scenario.mission.spacecraft, np.linspace(*span_s, _SHAPE_SAMPLES_PER_TURN * (count + 2))
    positions, velocities, pushes = shape.sample(times - times[0])
    sizes = np.linalg.norm(pushes, axis=1) + 1e-30
    flow = np.minimum(sizes, craft.thrust_n / 1000 / mass_kg) / scenario.exhaust_km_s
    masses = mass_kg * np.maximum(np.exp(-cumulative_trapezoid(flow, times, initial=0)), 0.05)
    throttles = np.clip(sizes * masses * 1000 / craft.thrust_n, 0.05, 0.95)
    return Path(times, np.column_stack([positions, velocities, masses, throttles, 0.9 * pushes / sizes[:, None]]))


def guesses(scenario: Scenario) -> list[Path]:
    """Paths to start from, the likeliest first."""
    paths: list[Path] = []
    for effort in (*_ESCAPE_EFFORTS * is_near_a_body(scenario), None):
        if effort is None and paths:
            break
        try:
            first, last = _legs(scenario, effort)
        except vms.ConvergenceError:
            continue  # this burn ends on a body
        for middle in (_cruise(scenario, first, last, count) for count in _counts(scenario, first, last)):
            times = np.concatenate([first.times_s[:-1], middle.times_s, last.times_s[1:]])
            paths.append(Path(times, np.vstack([first.rows[:-1], middle.rows, last.rows[1:]])))
    return paths


def settled_by(scenario: Scenario, solution: vms.Solution) -> tuple[Scenario, Path]:
    """The ends that an earlier solution chose, and its path, stretched to the flight time."""
    mesh = solution.mesh()
    places = np.unique(np.append(np.linspace(mesh[:-1], mesh[1:], 8, endpoint=False, axis=1), mesh[-1]))
    try:
        mass, throttle, direction = (solution.sample(name, places) for name in ("mass_kg", "throttle", "direction"))
        if any(state.name == "elements" for state in solution._model.phases[0].states):
            chart, x = chart_of(scenario.gauss, scenario.mu), solution.sample("elements", places)
            times, states = solution.sample("time_s", places), chart.cartesian(x)[0]
            direction = (direction[:, None] @ chart.axes(x))[:, 0]
        else:
            times, states = (
                places,
                np.hstack([solution.sample(name, places) for name in ("position_km", "velocity_km_s")]),
            )
    except vms.ModelError as error:
        raise vms.ModelError(f"The guess is not the solution of a mission. {error}") from None
    longitudes = (scenario.elements_of(state)[5] for state in states[[0, -1]])
    scenario = scenario.settled(np.clip(times[-1], scenario.shortest_s, scenario.longest_s), *longitudes)
    rising = np.append(True, times[1:] > np.maximum.accumulate(times[:-1]))
    rows = np.column_stack([states, mass, throttle, direction])
    return scenario, Path(times[rising] * (scenario.duration_s / times.max()), rows[rising])


def knots(scenario: Scenario, path: Path) -> np.ndarray:
    """Times that cut the path into segments of about equal angle about whichever body bends it most."""
    times, positions = path.times_s, path.rows[:, :3]
    rates = np.zeros(len(times))
    for name in (scenario.center.name, *scenario.mission.forces.third_bodies):
        distances = np.linalg.norm(positions - scenario.position_of(name, times), axis=1)
        rates += scenario.body(name).mu_km3_s2 / distances**3
    angle = cumulative_trapezoid(np.sqrt(rates), times, initial=0)
    count = int(np.clip(_SEGMENTS_PER_RADIAN * angle[-1], _FEWEST_SEGMENTS, _MOST_SEGMENTS))
    return np.interp(np.linspace(0, angle[-1], count + 1), angle, times)
