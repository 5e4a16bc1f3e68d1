"""A transfer's Δv in closed form, on whole days, for the search.

Two groups of burns, at the two ends, change a, i and the node; the first also makes the node drift. Eccentricity
and phase are added by a fit to a hundred transfers of the drift model.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from vms.kernels.jit import inner, loop
from vms.missions.debris import rules
from vms.missions.debris.catalogue import Catalogue

DAYS = int(rules.LAST_DAY - rules.FIRST_DAY)
STAY = int(rules.LEAST_STAY_DAYS)
# Between arrivals. A transfer of less than three days is cheap only if the phase happens to suit.
LEAST_GAP, MOST_GAP = STAY + 3, int(rules.MOST_DAYS_BETWEEN_ARRIVALS)

_ECCENTRICITY_WEIGHT, _PHASING_M_S_DAYS = 0.82, 75.0


def orbit_tables(catalogue: Catalogue) -> tuple[np.ndarray, np.ndarray]:
    """Each debris's (a, i, first node, its rate, speed, sin i, tan i), and its eccentricity vector by day."""
    a, e, i = catalogue.rows[:, 2:5].T
    angles = catalogue.angles(rules.FIRST_DAY + np.arange(DAYS + 1))
    columns = a, i, angles[0, :, 0], catalogue.rates[:, 0], np.sqrt(rules.MU_M3_S2 / a), np.sin(i), np.tan(i)
    vectors = e[:, None] * np.stack([np.cos(angles[..., 1]), np.sin(angles[..., 1])], axis=-1)
    return np.column_stack(columns), vectors.astype(np.float32)


@inner
def node_gap(orbits: np.ndarray, first: int, second: int, day: int) -> float:
    gap = orbits[second, 2] - orbits[first, 2] + (orbits[second, 3] - orbits[first, 3]) * day
    return gap - 2 * np.pi * np.floor(gap / (2 * np.pi) + 0.5)


@inner
def delta_v(tables: Any, first: int, second: int, day: int, days: int) -> float:
    """In m/s, for a transfer of `days` that ends on `day`."""
    orbits, vectors = tables
    speed, sin = (orbits[first, 4] + orbits[second, 4]) / 2, (orbits[first, 5] + orbits[second, 5]) / 2
    x = node_gap(orbits, first, second, day) * sin * speed
    y = (orbits[second, 0] - orbits[first, 0]) / (orbits[second, 0] + orbits[first, 0]) * speed
    z = (orbits[second, 1] - orbits[first, 1]) * speed
    by_y, by_z = (
        -3.5 * (orbits[first, 3] + orbits[second, 3]) * days * sin,
        -orbits[first, 3] * orbits[first, 6] * days * sin,
    )
    leverage, helped = by_y * by_y + by_z * by_z, by_y * y + by_z * z
    # Least squares, reweighted by the two groups' sizes, tends to their least sum.
    share = out = back = 0.5
    for _ in range(3):
        along = (x - share * helped) / (1 + share * (1 - share) * leverage)
        rest_y, rest_z = y - share * by_y * along, z - share * by_z * along
        out = share * np.sqrt(along * along + (rest_y + by_y * along) ** 2 + (rest_z + by_z * along) ** 2)
        back = (1 - share) * np.sqrt(along * along + rest_y * rest_y + rest_z * rest_z)
        share = (out + 1e-9) / (out + back + 2e-9)
    middle = day - days // 2
    stretch = (vectors[middle, second, 0] - vectors[middle, first, 0]) ** 2 + (
        vectors[middle, second, 1] - vectors[middle, first, 1]
    ) ** 2
    return np.sqrt(
        (out + back) ** 2 + _ECCENTRICITY_WEIGHT * stretch * speed * speed / 4 + (_PHASING_M_S_DAYS / days) ** 2
    )


@loop
def _each(tables: Any, transfers: np.ndarray, results: np.ndarray) -> None:
    for k in range(len(results)):
        results[k] = delta_v(tables, transfers[k, 0], transfers[k, 1], transfers[k, 2], transfers[k, 3])


def estimates(tables: tuple[np.ndarray, np.ndarray], first: Any, second: Any, day: Any, days: Any) -> np.ndarray:
    """`delta_v` over arrays that broadcast."""
    transfers = np.stack(np.broadcast_arrays(first, second, day, days), axis=-1).astype(np.int64)
    results = np.empty(transfers.shape[:-1])
    _each(tables, transfers.reshape(-1, 4), results.reshape(-1))
    return results
