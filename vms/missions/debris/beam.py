"""A first campaign: the years are shared evenly among the missions, and a beam search fills each in turn."""

from __future__ import annotations

import numpy as np

from vms.missions.debris import rules
from vms.missions.debris.estimate import DAYS, LEAST_GAP, MOST_GAP, STAY, estimates

# From one mission's last arrival to the next one's first. The extra day leaves refinement some room.
SEPARATION = STAY + int(rules.DAYS_BETWEEN_MISSIONS) + 1
FIRST_ARRIVAL, LAST_ARRIVAL = 1, DAYS - STAY - 1
_WIDTH = 150
_GAPS = np.unique(np.linspace(LEAST_GAP, MOST_GAP, 5).astype(int))

Route = tuple[np.ndarray, np.ndarray]


def _route(tables: tuple[np.ndarray, np.ndarray], left: np.ndarray, count: int, first_day: int, last_day: int) -> Route:
    """The cheapest `count` of the debris `left` that the beam finds, and the days of arrival."""
    debris, days, costs = left[:, None], np.full((len(left), 1), first_day), np.zeros(len(left))
    for step in range(1, count):
        arrivals = days[:, -1, None, None] + _GAPS
        totals = costs[:, None, None] + estimates(
            tables, debris[:, -1, None, None], left[:, None], np.minimum(arrivals, DAYS), _GAPS - STAY
        )
        # A route may run ahead of an even pace by one gap, if the rest can still fit.
        latest = min(
            first_day + (last_day - first_day) * step / (count - 1) + MOST_GAP,
            last_day - LEAST_GAP * (count - 1 - step),
        )
        totals[(debris[:, :, None] == left).any(axis=1)[..., None] | (arrivals > latest)] = np.inf
        best = np.argsort(totals, axis=None, kind="stable")[:_WIDTH]
        route, chosen, gap = np.unravel_index(best[np.isfinite(totals.ravel()[best])], totals.shape)
        debris, days = (
            np.column_stack([debris[route], left[chosen]]),
            np.column_stack([days[route], arrivals[route, 0, gap]]),
        )
        costs = totals[route, chosen, gap]
    return debris[0], days[0]


def fits(debris: int, missions: int) -> bool:
    """Whether an even share of the years holds an even share of the debris."""
    return (-(-debris // missions) - 1) * LEAST_GAP + SEPARATION <= (
        LAST_ARRIVAL - FIRST_ARRIVAL + SEPARATION
    ) // missions


def first_campaign(tables: tuple[np.ndarray, np.ndarray], missions: int) -> list[Route]:
    left, routes = np.arange(len(tables[0])), []
    share = (LAST_ARRIVAL - FIRST_ARRIVAL + SEPARATION) // missions
    for k in range(missions):
        start = FIRST_ARRIVAL + k * share
        routes.append(_route(tables, left, -(-len(left) // (missions - k)), start, start + share - SEPARATION))
        left = np.setdiff1d(left, routes[-1][0])
    return routes
