"""A transfer's Δv in closed form, for the search.

Two groups of burns, at the two ends, change a, i and the node; the first also makes the node drift. Eccentricity and
phase are added with weights that validation/debris_estimate.py fits. Where transfers between the same two objects have
been solved, the errors found there correct the estimate nearby.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from vms.astro import DAY_S
from vms.kernels.jit import helper, inner, loop
from vms.missions.debris.mean_elements import PERIGEE_SWING, secular_rates
from vms.missions.debris.objects import Objects
from vms.missions.debris.rules import Rules

# The columns of a table of orbits. Speeds are circular ones in m/s, and rates are per day.
SPEED, E_X, E_Y, INCLINATION, NODE, NODE_RATE, PERIGEE_RATE, SIN_I, POLAR_RATE, A_M = range(10)
_STEP_DAYS, _MOST_ROWS = 5.0, 500_000
# Dearer than any transfer, but finite, so that the search can pass through a wrong order.
_OUT_OF_ORDER_M_S = 2e4


class Weights(NamedTuple):
    """Of the squares that make up Δv²."""

    eccentricity: float = 0.78
    phasing: float = 2.09


class Estimator(NamedTuple):
    """`orbits[object, row]` holds the columns above, every `step_days` from the first day. `floor_m_s` is the circular
    speed of the lowest drift orbit.

    Rows `starts[k]` to `starts[k + 1]` of `errors` are for transfers from object k: the target, the days of departure
    and arrival, and the solved Δv less the estimate. An error fades over `reach_days`.
    """

    orbits: np.ndarray
    step_days: float
    floor_m_s: float
    weights: Weights
    starts: np.ndarray
    errors: np.ndarray
    reach_days: float
    keeps_order: bool


def orbit_table(objects: Objects, days: np.ndarray) -> np.ndarray:
    """Shape (objects, days, columns). The rates are those of a spacecraft that has just left the object."""
    gravity = objects.gravity
    a, e_x, e_y, i, node = np.moveaxis(objects.mean_elements(days), -1, 0)
    node_rate, perigee_rate, _ = secular_rates(a, i, gravity.j2, np.hypot(e_x, e_y)) * DAY_S / gravity.time_s
    drift = np.cumsum(node_rate * np.diff(days, prepend=days[0]), axis=1)
    columns = gravity.speed_m_s / np.sqrt(a), e_x, e_y, i, np.unwrap(node - drift) + drift, node_rate, perigee_rate
    polar_rate = -1.5 * gravity.j2 * a**-3.5 * DAY_S / gravity.time_s
    return np.stack([*columns, np.sin(i), polar_rate, a * gravity.radius_m], axis=-1)


def estimator_of(objects: Objects, rules: Rules) -> Estimator:
    length, count = rules.last_day - rules.first_day, len(objects.ids)
    steps = int(np.clip(np.ceil(length / _STEP_DAYS), 1, _MOST_ROWS // count))
    orbits = orbit_table(objects, np.linspace(rules.first_day, rules.last_day, steps + 1))
    reach_days = min(rules.max_leg_days, length) / 4
    lowest = rules.min_periapsis_m / objects.gravity.radius_m + PERIGEE_SWING
    floor_m_s, starts = objects.gravity.speed_m_s / lowest**0.5, np.zeros(count + 1, np.int64)
    errors = np.zeros((0, 4))
    return Estimator(orbits, length / steps, floor_m_s, Weights(), starts, errors, reach_days, rules.keeps_order)


def corrected(estimator: Estimator, solved: Iterable[tuple[int, int, float, float, float]]) -> Estimator:
    """With the errors at these transfers: the two objects, the days of departure and arrival, and the Δv in m/s."""
    rows = np.array(sorted(solved)).reshape(-1, 5)
    plain = estimator._replace(starts=np.zeros_like(estimator.starts))
    rows[:, 4] -= estimates(plain, *rows[:, :4].T)
    starts = np.searchsorted(rows[:, 0], np.arange(len(estimator.starts)))
    return estimator._replace(starts=starts, errors=rows[:, 1:].copy())


@inner
def _row(estimator: Estimator, day: float) -> tuple[int, float]:
    place = day / estimator.step_days
    row = max(min(int(place), estimator.orbits.shape[1] - 2), 0)
    return row, place - row


@inner
def _at(orbits: np.ndarray, debris: int, row: tuple[int, float], column: int) -> float:
    before = orbits[debris, row[0], column]
    return before + row[1] * (orbits[debris, row[0] + 1, column] - before)


@inner
def wrapped(angle: float) -> float:
    return angle - 2 * np.pi * np.floor(angle * (0.5 / np.pi) + 0.5)


@inner
def node_gap(estimator: Estimator, first: int, second: int, day: float) -> float:
    row = _row(estimator, day)
    return wrapped(_at(estimator.orbits, second, row, NODE) - _at(estimator.orbits, first, row, NODE))


@inner
def _error(estimator: Estimator, first: int, second: int, departure: float, arrival: float) -> float:
    """Shepard's interpolation, which tends to zero far from the solved transfers."""
    errors, total, weights = estimator.errors, 0.0, estimator.reach_days**-2
    for k in range(estimator.starts[first], estimator.starts[first + 1]):
        if errors[k, 0] == second:
            weight = 1 / ((errors[k, 1] - departure) ** 2 + (errors[k, 2] - arrival) ** 2 + 1e-6)
            total, weights = total + weight * errors[k, 3], weights + weight
    return total / weights


@helper
def delta_v(estimator: Estimator, first: int, second: int, departure: float, arrival: float) -> float:
    """In m/s. Objects are places in the table, and days count from its first."""
    if estimator.keeps_order and second != first + 1:
        return _OUT_OF_ORDER_M_S
    orbits, weights, days = estimator.orbits, estimator.weights, arrival - departure
    left, reached = _row(estimator, departure), _row(estimator, arrival)
    start, end = orbits[first, left[0]], orbits[second, reached[0]]
    speeds = _at(orbits, first, left, SPEED), _at(orbits, second, reached, SPEED)
    speed, sin = (speeds[0] + speeds[1]) / 2, (start[SIN_I] + end[SIN_I]) / 2
    gap = _at(orbits, second, reached, NODE) - _at(orbits, first, left, NODE) - start[NODE_RATE] * days
    # The changes of node, a and i, as speeds; and the node's change by drift, for a unit of each of the other two.
    x, y, z = wrapped(gap) * sin * speed, speeds[0] - speeds[1], (end[INCLINATION] - start[INCLINATION]) * speed
    by_y = -3.5 * (start[NODE_RATE] + end[NODE_RATE]) * days * sin
    by_z = -0.5 * (start[POLAR_RATE] + end[POLAR_RATE]) * days * sin * sin
    leverage, helped = by_y * by_y + by_z * by_z, by_y * y + by_z * z
    # Least squares, reweighted by the two groups' sizes, tends to their least sum.
    share = out = back = 0.5
    first_y = first_z = slope = 0.0
    for _ in range(3):
        along = (x - share * helped) / (1 + share * (1 - share) * leverage)
        rest_y, rest_z = y - share * by_y * along, z - share * by_z * along
        first_y, first_z = share * (rest_y + by_y * along), share * (rest_z + by_z * along)
        out = np.sqrt((share * along) ** 2 + first_y * first_y + first_z * first_z)
        back = (1 - share) * np.sqrt(along * along + rest_y * rest_y + rest_z * rest_z)
        share, slope = (out + 1e-9) / (out + back + 2e-9), along / (out + back + 1e-9)
    # The node's rate goes as the seventh power of the speed, so a high drift orbit does less than its slope says.
    lost = (3 * by_y * first_y * (first_y - y) + 7 * by_z * first_z * (first_y - y / 2)) / speed
    planar = (out + back) * min(max(1 + slope * lost / (out + back + 1e-9), 0.8), 2.0)
    too_low = max(speeds[0] - first_y - estimator.floor_m_s, 0.0)
    turn = (start[PERIGEE_RATE] + end[PERIGEE_RATE]) / 2 * days
    e_x, e_y, cos, sin = _at(orbits, first, left, E_X), _at(orbits, first, left, E_Y), np.cos(turn), np.sin(turn)
    stretch = (_at(orbits, second, reached, E_X) - e_x * cos + e_y * sin) ** 2
    stretch += (_at(orbits, second, reached, E_Y) - e_x * sin - e_y * cos) ** 2
    phasing = start[A_M] / (days * DAY_S)
    squares = planar**2 + weights.eccentricity * stretch * speed * speed / 4 + weights.phasing * phasing**2
    # The curvature of Δv² in the drift orbit's height, when the inclination and the burns make up for it.
    squares += (4 + by_y * by_y / (1 + by_z * by_z / 4)) * too_low**2
    return max(np.sqrt(squares) + _error(estimator, first, second, departure, arrival), 0.0)


@loop
def _each(estimator: Estimator, transfers: np.ndarray, results: np.ndarray) -> None:
    for k in range(len(results)):
        results[k] = delta_v(estimator, int(transfers[k, 0]), int(transfers[k, 1]), transfers[k, 2], transfers[k, 3])


def estimates(
    estimator: Estimator, first: ArrayLike, second: ArrayLike, departure: ArrayLike, arrival: ArrayLike
) -> np.ndarray:
    """`delta_v` over arrays that broadcast."""
    transfers = np.stack(np.broadcast_arrays(first, second, departure, arrival), axis=-1).astype(float)
    results = np.empty(transfers.shape[:-1])
    _each(estimator, transfers.reshape(-1, 4), results.reshape(-1))
    return results


@inner
def between_arrivals(estimator: Estimator, rules: Rules, first: int, second: int, before: float, day: float) -> float:
    """`delta_v` with the shortest stay that the rules allow."""
    return delta_v(estimator, first, second, max(before + rules.min_stay_days, day - rules.max_leg_days), day)
