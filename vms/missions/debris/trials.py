"""One trial of the search, which a worker runs alone: routes from the beam search, improved by annealing."""

from __future__ import annotations

import time
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from vms.missions.debris.annealing import Annealing
from vms.missions.debris.beam import Route
from vms.missions.debris.estimate import Estimator
from vms.missions.debris.graph import graph_of
from vms.missions.debris.pricing import (
    WIDTH,
    Relaxation,
    disjoint,
    greedy_routes,
    most_missions,
    scales,
    windows_of,
)
from vms.missions.debris.rules import Rules

# A budget in seconds is turned into work at these rates, so that a seed repeats.
_MOVES_PER_SECOND, _ARCS_PER_SECOND = 850_000, 1.6e8
_SLICES = 100
# These are in units of a typical transfer's cost. A pair is a value at the start of a stage, and at its end.
_FRESH_PENALTY, _SETTLING_PENALTY, _PRICE_STEP = (0.15, 0.8), 0.3, 0.1
_QUICK_TEMPERATURE, _TEMPERATURE, _POLISHING_TEMPERATURE = (0.14, 0.03), (0.2, 0.01), (0.05, 0.003)
# A relaxation that starts from a plan draws its first penalty parameter from this range, which keeps part of the plan.
_RESUMED_PENALTY, _RESUMED_RISE = (0.5, 0.75), 0.2
_FIRST_MISS_COST, _MISS_COST_STEP = 2.5, 0.5
# The relaxation's share of a trial, and that of the quick annealing of its routes after each period.
_RELAXATION_SHARE, _QUICK_SHARE, _PERIODS = 0.55, 0.35, 5


class Plan(NamedTuple):
    """`cost` is by the estimate, with the misses. `prices` are those of the relaxation that it came from, if any.

    `lineage` numbers the fresh trial from which it descends.
    """

    cost: float
    routes: list[Route]
    prices: np.ndarray | None = None
    lineage: int = -1


class Trial:
    """Its work takes about `seconds`. It hurries if it would not finish by `end`, a time on the wall clock."""

    def __init__(self, estimator: Estimator, rules: Rules, seed: Sequence[int], seconds: float, end: float) -> None:
        self.estimator, self.rules, self.seconds, self.end = estimator, rules, seconds, end
        self.graph, self.random = graph_of(estimator, rules), np.random.default_rng(seed)

    def _progress(self, steps: int) -> Iterator[float]:
        """From 0 to 1 in so many steps, or in fewer if the clock is ahead."""
        began, done = time.time(), 0.0
        while done < 1:
            yield done
            done = max(done + 1 / steps + 1e-12, (time.time() - began) / max(self.end - began, 1e-3))

    def _annealed(
        self, routes: Sequence[Route], prices: np.ndarray | None, temperatures: tuple[float, float], share: float
    ) -> Plan:
        """With prices, an object may be missed for a while, at a penalty that rises for as long as it is."""
        unit, (hot, cold) = scales(self.estimator, self.rules, routes)[1], temperatures
        annealing = Annealing(self.estimator, self.rules, self.graph, routes, int(self.random.integers(1 << 62)))
        penalties = None if prices is None else prices + _FIRST_MISS_COST * unit
        moves = max(int(share * self.seconds * _MOVES_PER_SECOND / _SLICES), 10 * self.rules.removals)
        for done in self._progress(_SLICES):
            annealing.run(unit * hot * (cold / hot) ** done, moves, penalties if done < 0.8 else None)
            if penalties is not None:
                penalties = np.minimum(penalties + _MISS_COST_STEP * unit * annealing.missed, self.rules.cost_per_miss)
        annealing.run(0.0, moves)
        return Plan(annealing.cost, annealing.routes, prices)

    def _relaxed(self, relaxation: Relaxation, penalties: tuple[float, float], best: Plan) -> Plan:
        """The relaxation's most promising routes of each period are annealed quickly, and the best plan is returned."""
        slots = sum(last - first + 1 for first, last in relaxation.windows)
        arcs = slots * min(WIDTH, len(relaxation.prices)) * max(self.graph.delta_v[0, 0].size, 20)
        rounds = max(int(_RELAXATION_SHARE * self.seconds * _ARCS_PER_SECOND / arcs / _PERIODS), 2)
        for period in self._progress(_PERIODS):
            least, routes = np.inf, relaxation.routes
            for done in self._progress(rounds):
                penalty = np.interp(period + done / _PERIODS, (0, 1), penalties)
                for mission in self.random.permutation(len(routes)).tolist():
                    relaxation.reroute(mission, float(penalty), _PRICE_STEP)
                    if penalty > _SETTLING_PENALTY and (cost := relaxation.repaired_cost(least)) < least:
                        least, routes = cost, list(relaxation.routes)
            routes = disjoint(routes, self.rules, self.random)
            if least < np.inf and (all(len(route.objects) for route in routes) or not self.rules.missions):
                plan = self._annealed(routes, relaxation.prices.copy(), _QUICK_TEMPERATURE, _QUICK_SHARE / _PERIODS)
                best = min(best, plan, key=lambda plan: plan.cost)
        return self._finished(best, 1 - _RELAXATION_SHARE - _QUICK_SHARE)

    def _sizes(self, missions: int) -> list[int]:
        """About even, if every object is to be visited. Otherwise the cheapest clusters may be of any sizes."""
        removals = self.rules.removals
        if removals == len(self.estimator.orbits) or self.random.random() < 0.5:
            return [len(part) for part in np.array_split(np.arange(removals), missions)]
        shares = self.random.dirichlet(np.full(missions, 3.0))
        return sorted((1 + self.random.multinomial(removals - missions, shares)).tolist(), reverse=True)

    def _finished(self, plan: Plan, share: float) -> Plan:
        annealed = self._annealed(plan.routes, plan.prices, _TEMPERATURE, share)
        return annealed if annealed.cost < plan.cost else plan

    def fresh(self, missions: int) -> Plan:
        """A plan from nothing, with so many missions or as many as fit."""
        rules, graph = self.rules, self.graph
        missions = rules.missions or min(missions, most_missions(graph, rules))
        windows = windows_of(graph, rules, missions, self.random)
        routes = greedy_routes(graph, rules, windows, self._sizes(missions))
        if rules.removals < len(self.estimator.orbits) or missions == 1:
            return self._annealed(routes, None, _TEMPERATURE, 1.0)
        relaxation = Relaxation(self.estimator, graph, rules, windows, routes)
        return self._relaxed(relaxation, _FRESH_PENALTY, self._annealed(routes, None, _QUICK_TEMPERATURE, 0.0))

    def resumed(self, plan: Plan) -> Plan:
        """A plan near this one. It may be worse."""
        if plan.prices is None:
            return self._annealed(plan.routes, None, _TEMPERATURE, 1.0)
        windows = windows_of(self.graph, self.rules, len(plan.routes), self.random, plan.routes)
        relaxation = Relaxation(self.estimator, self.graph, self.rules, windows, plan.routes, plan.prices)
        penalty = self.random.uniform(*_RESUMED_PENALTY)
        return self._relaxed(relaxation, (penalty, penalty + _RESUMED_RISE), plan._replace(cost=np.inf))

    def polished(self, plan: Plan) -> Plan:
        """Mostly its dates change."""
        return self._annealed(plan.routes, None, _POLISHING_TEMPERATURE, 1.0)._replace(prices=plan.prices)
