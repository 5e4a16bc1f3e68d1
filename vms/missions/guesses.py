"""First guesses for a transfer: a blend of the two orbits, after an escape if it starts near a third body."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import make_interp_spline

import vms
from vms import astro
from vms.missions.scenario import Scenario

_TURN = 2 * np.pi
# In Hill radii: within the first a body's pull shapes the guess, and beyond the second it no longer does.
_NEAR, _CLEAR = 1.5, 3.0
# Burns to try, as multiples of the body's orbital speed at the spacecraft's distance.
_ESCAPE_EFFORTS = (0.4, 0.15, 0.8)
_LONGEST_ESCAPE = 0.35
_CRUISE_THROTTLE = 0.3
_SAMPLES_PER_TURN = 100
_SEGMENTS_PER_RADIAN = 3.0
_FEWEST_SEGMENTS = 40
_MOST_SEGMENTS = 1500


@dataclass(frozen=True, eq=False)
class Path:
    """Rows of (position, velocity, mass, throttle, direction) at rising times."""

    times_s: np.ndarray
    rows: np.ndarray
    label: str = ""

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
    return Path(times[kept][::sense], rows[kept][::sense], f"a {burn_s / astro.DAY_S:.1f}-day burn near '{name}'")


def _cruises(scenario: Scenario, first: Path, last: Path) -> list[Path]:
    """Blend the equinoctial elements, for the counts of revolutions that need the least hurry or delay."""
    mu, ends = scenario.mu, (first.rows[-1, :6], last.rows[0, :6])
    # Equinoctial elements suit prograde orbits, so turn retrograde ones over.
    flip = np.tile([1, -1, -1], 2) if sum(np.cross(end[:3], end[3:])[2] for end in ends) < 0 else np.ones(6)
    start, end = (astro.cartesian_to_equinoctial(x[:3], x[3:], mu) for x in np.multiply(ends, flip))
    duration_s, least_angle = last.times_s[0] - first.times_s[-1], (end[5] - start[5]) % _TURN

    def blend(revolutions: int) -> tuple[np.ndarray, np.ndarray]:
        along = np.linspace(0, 1, _SAMPLES_PER_TURN * (revolutions + 2))
        elements = start + np.outer(along, np.append(end[:5], start[5] + least_angle + _TURN * revolutions) - start)
        p, f, g, _, _, longitude = elements.T
        w = np.maximum(1 + f * np.cos(longitude) + g * np.sin(longitude), 1e-3)
        return elements, cumulative_trapezoid(np.sqrt(p**3 / mu) / w**2, longitude, initial=0)

    counts = [fixed] if (fixed := fixed_revolutions(scenario)) is not None else []
    if counts:
        swept = sum(_swept_angle(leg.rows[:, :3]) for leg in (first, last)) + least_angle
        counts = [max(counts[0] - int(swept // _TURN), 0)]
    else:
        per_turn_s = blend(11)[1][-1] / (11 + least_angle / _TURN)
        natural = duration_s / per_turn_s - least_angle / _TURN
        nearby = range(max(round(natural) - 2, 0), max(round(natural), 0) + 3)
        mismatch = {count: abs(np.log((blend(count)[1][-1] + 1) / duration_s)) for count in nearby}
        counts = sorted(
            (count for count in nearby if mismatch[count] < min(mismatch.values()) + 0.3), key=mismatch.__getitem__
        )[:3]
    paths = []
    for count in counts:
        elements, elapsed = blend(count)
        along = np.linspace(0, 1, len(elapsed))
        times = first.times_s[-1] + duration_s * (elapsed / elapsed[-1] if elapsed[-1] > 0 else along)
        shrink = 0.999 / np.maximum(
            -(elements[:, 1] * np.cos(elements[:, 5]) + elements[:, 2] * np.sin(elements[:, 5])), 0.999
        )
        elements[:, 1:3] *= shrink[:, None]
        states = np.array([np.concatenate(astro.equinoctial_to_cartesian(row, mu)) for row in elements]) * flip
        heading = (
            np.sign(end[0] - start[0]) * 0.5 * states[:, 3:] / np.linalg.norm(states[:, 3:], axis=1, keepdims=True)
        )
        steady = np.tile([scenario.mission.spacecraft.mass_kg, _CRUISE_THROTTLE], (len(times), 1))
        paths.append(Path(times, np.hstack([states, steady, heading]), f"{count} revolution{'s' * (count != 1)}"))
    return paths


def _swept_angle(positions: np.ndarray) -> float:
    a, b = positions[:-1], positions[1:]
    return float(np.arctan2(np.linalg.norm(np.cross(a, b), axis=1), (a * b).sum(axis=1)).sum())


def fixed_revolutions(scenario: Scenario) -> int | None:
    """The whole turns of true longitude that the file asks for, by `revolutions` or by `l_rad`."""
    departure, arrival = scenario.mission.departure, scenario.mission.arrival
    if not arrival.equinoctial or arrival.equinoctial.l_rad is None or arrival.epoch is not None:
        return arrival.revolutions
    start = astro.cartesian_to_equinoctial(scenario.initial[:3], scenario.initial[3:], scenario.mu)[5]
    if departure.equinoctial and departure.equinoctial.l_rad is not None and departure.epoch is None:
        start = departure.equinoctial.l_rad
    count = int((arrival.equinoctial.l_rad - start) // _TURN)
    if count < 0 or arrival.revolutions not in (None, count):
        raise vms.ModelError(
            f"arrival.equinoctial.l_rad: it is cumulative, and makes {count} revolutions from the departure's "
            f"{start:.4f} rad. Raise it above that, and remove arrival.revolutions or make the two agree."
        )
    return count


def guesses(scenario: Scenario) -> list[Path]:
    """Paths to start from, the likeliest first."""
    ends = (scenario.initial, 0.0), (scenario.final, scenario.duration_s)
    near = any(neighbour(scenario, time_s, state[:3]) for state, time_s in ends)
    paths: list[Path] = []
    for effort in (*_ESCAPE_EFFORTS * near, None):
        if effort is None and paths:
            break
        try:
            first, last = (_leg(scenario, *end, effort) for end in ends)
        except vms.ConvergenceError:
            continue  # this burn ends on a body
        for cruise in _cruises(scenario, first, last):
            times = np.concatenate([first.times_s[:-1], cruise.times_s, last.times_s[1:]])
            rows = np.vstack([first.rows[:-1], cruise.rows, last.rows[1:]])
            paths.append(Path(times, rows, ", ".join(filter(None, (first.label, cruise.label, last.label)))))
    return paths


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
