"""Routes that share the objects out among the missions: one after another, or all together through prices.

The constraint that each object is visited once is relaxed into an augmented Lagrangian, and an object's price is its
multiplier. Each mission in turn solves a prize-collecting path problem. The quadratic penalty adds to the prize of an
object that no other mission visits, and takes from that of one that another does. Prices rise for the objects that are
missed, and fall for those that are shared. This is the alternating direction method of multipliers. While the penalty
parameter is small, missions jump from one cluster of objects to another; as it grows, they settle.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from vms.missions.debris.beam import Route, best_route
from vms.missions.debris.estimate import Estimator, estimates
from vms.missions.debris.graph import Graph
from vms.missions.debris.rules import Rules

WIDTH = 100
# A beam search in layers extends about so many labels, within these widths.
_LAYERED_LABELS, _NARROWEST, _WIDEST = 100_000, 4, 400
# Of a mission's share of the window, how far the boundaries between missions are moved at random.
_JITTER = 0.035
_LEAST_TYPICAL_M_S = 1.0
# What a mission saves by passing over an object that another visits, in units of a typical transfer's cost.
_SHARED_SAVING = 0.3

# A mission's first and last slot.
Window = tuple[int, int]


def route_estimates(estimator: Estimator, rules: Rules, route: Route) -> np.ndarray:
    objects, days = route
    return estimates(estimator, objects[:-1], objects[1:], departures_of(rules, days)[:-1], days[1:])


def departures_of(rules: Rules, arrivals: np.ndarray) -> np.ndarray:
    """After the shortest stays that the rules allow."""
    return np.maximum(arrivals + rules.min_stay_days, np.append(arrivals[1:] - rules.max_leg_days, -np.inf))


def _pause(graph: Graph, rules: Rules) -> int:
    """The slots from one mission's last arrival to the next one's first."""
    return int(np.ceil((rules.min_stay_days + rules.days_between_missions) / graph.step_days - 1e-9))


def most_missions(graph: Graph, rules: Rules) -> int:
    return min((len(graph.targets) - 1) // _pause(graph, rules) + 1, rules.removals)


def windows_of(
    graph: Graph, rules: Rules, missions: int, random: np.random.Generator, routes: Sequence[Route] = ()
) -> list[Window]:
    """Missions that follow one another share the time about evenly, or about as `routes` do."""
    last = len(graph.targets) - 1
    if not rules.is_sequential:
        return [(0, last)] * missions
    pause = _pause(graph, rules)
    # Each mission's start, less the pauses before it.
    free, pauses = last - pause * (missions - 1), pause * np.arange(missions + 1)
    starts = np.linspace(0, free, missions + 1)
    for k in range(1, len(routes)):
        starts[k] = ((routes[k - 1].days[-1] + routes[k].days[0]) / graph.step_days + pause) / 2 - pauses[k]
    starts[1:-1] += random.normal(0, _JITTER * free / missions, missions - 1)
    edges = np.sort(np.clip(starts, 0, free)).round().astype(int) + pauses
    return list(zip(edges[:-1].tolist(), (edges[1:] - pause).tolist(), strict=True))


def greedy_routes(graph: Graph, rules: Rules, windows: Sequence[Window], sizes: Sequence[int]) -> list[Route]:
    """Each mission takes the cheapest route of its size through the objects that the earlier ones have left."""
    prizes, routes = np.zeros(graph.targets.shape[1]), []
    for (first, last), size in zip(windows, sizes, strict=True):
        longest = min(size, (last - first) // graph.min_gap + 1)
        width = int(np.clip(_LAYERED_LABELS / longest / (last - first + 1), _NARROWEST, _WIDEST))
        routes.append(best_route(graph, rules, prizes, (first, last), 1.0, width, longest, exactly=True))
        prizes[routes[-1].objects] = -np.inf
    return routes


def scales(estimator: Estimator, rules: Rules, routes: Sequence[Route]) -> tuple[float, float]:
    """The cost of 1 m/s, and of a typical transfer."""
    delta_v = np.concatenate([route_estimates(estimator, rules, route) for route in routes])
    typical = max(np.minimum(delta_v, 4 * np.median(delta_v)).mean() if len(delta_v) else 0, _LEAST_TYPICAL_M_S)
    mass_kg = rules.launch_mass_kg([typical] * round(len(delta_v) / len(routes)))
    slope = rules.cost_per_m_s(min(mass_kg, rules.dry_kg + rules.max_propellant_kg))
    return slope, float(slope * typical)


class Relaxation:
    """The missions' routes, which may share objects or miss them, and the objects' prices."""

    def __init__(
        self, estimator: Estimator, graph: Graph, rules: Rules, windows: Sequence[Window], routes: Sequence[Route],
        prices: np.ndarray | None = None,
    ) -> None:  # fmt: skip
        self.estimator, self.graph, self.rules, self.windows, self.routes = estimator, graph, rules, windows, [*routes]
        self.slope, self.unit = scales(estimator, rules, routes)
        first_price = self.unit + rules.cost_per_kg * rules.kit_kg
        self.prices = np.full(rules.removals, first_price) if prices is None else prices.copy()
        self._visits = np.bincount(np.concatenate([route.objects for route in routes]), minlength=rules.removals)
        self._costs = np.array([*map(self._cost, routes)])

    def _cost(self, route: Route) -> float:
        return self.rules.cost(self.rules.launch_mass_kg(route_estimates(self.estimator, self.rules, route)))

    def reroute(self, mission: int, penalty: float, step: float) -> None:
        """Solve one mission's subproblem, and update the prices.

        The penalty parameter, and the prices' step in a round of all missions, are in typical transfers' costs.
        """
        self._visits[self.routes[mission].objects] -= 1
        prizes = self.prices + penalty * self.unit * np.where(self._visits, -1, 1)
        route = best_route(self.graph, self.rules, prizes, self.windows[mission], self.slope, WIDTH, len(prizes))
        self.routes[mission], self._costs[mission] = route, self._cost(route)
        self._visits[route.objects] += 1
        self.prices += step * self.unit * (1 - self._visits) / len(self.routes)
        np.minimum(self.prices, self.rules.cost_per_miss, out=self.prices)

    def repaired_cost(self, most: float) -> float:
        """Of the plan that these routes can be repaired into; or any figure above `most`, if it is above that.

        A missed object is charged a typical transfer, and the cheapest one to it from any visit.
        """
        missed, rules = np.flatnonzero(self._visits == 0), self.rules
        cost = self._costs.sum() + self.unit * (len(missed) - _SHARED_SAVING * np.maximum(self._visits - 1, 0).sum())
        if cost < most:
            objects, days = map(np.concatenate, zip(*self.routes, strict=True))
            leg_days = 0.8 * min(rules.max_leg_days, rules.span_days) + 0.2 * rules.min_leg_days
            starts = np.clip(days - leg_days / 2, 0, max(rules.span_days - leg_days, 0))
            nearest = estimates(self.estimator, objects, missed[:, None], starts, starts + leg_days).min(axis=1)
            cost += np.minimum(self.slope * nearest, rules.cost_per_miss).sum()
        return float(cost)


def disjoint(routes: Sequence[Route], rules: Rules, random: np.random.Generator) -> list[Route]:
    """A shared object stays with one of its missions, and the others close the gap."""
    kept, taken = list(routes), np.zeros(rules.removals, bool)
    for mission in random.permutation(len(routes)):
        objects, days = (column[~taken[routes[mission].objects]] for column in routes[mission])
        gaps = np.minimum(np.diff(days, prepend=days[:1]), rules.max_gap_days)
        kept[mission], taken[objects] = Route(objects, days[:1] + np.cumsum(gaps)), True
    return kept
