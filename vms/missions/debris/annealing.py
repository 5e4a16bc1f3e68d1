"""Local improvement of a campaign by simulated annealing over its objects, their order and their dates.

After each move, only the transfers that it has changed are estimated again.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from vms.kernels.jit import helper, inner, loop
from vms.missions.debris.beam import Route
from vms.missions.debris.estimate import Estimator, between_arrivals
from vms.missions.debris.graph import Graph
from vms.missions.debris.moves import (
    DAY,
    FROM,
    LEFT,
    OBJECT,
    RATIO,
    REACHED,
    TO,
    Chain,
    Routes,
    any_visit,
    below,
    copy_visit,
    exchange,
    fits_dates,
    remove_visit,
    reorder,
    retime,
    touch,
    uniform,
)
from vms.missions.debris.rules import Rules

# Estimates err, so a plan keeps clear of the limit on propellant. A kilogram over it counts as so many.
_PLANNED_SHARE, _OVERLOAD = 0.97, 10.0


def mission_cost(rules: Rules, launch_mass_kg: float, size: int) -> float:
    """`Rules.cost`, with a penalty on too much propellant."""
    load = launch_mass_kg - rules.dry_kg
    allowed = min(load, rules.kit_kg * size + _PLANNED_SHARE * rules.max_propellant_kg)
    cost = rules.cost_per_mission + (rules.cost_per_kg + rules.cost_per_kg2 * allowed) * allowed
    if load > allowed:
        # Far over the limit the cost grows only as the Δv does, so that a bad start can still be mended.
        slope, mass = rules.cost_per_kg + 2 * rules.cost_per_kg2 * allowed, rules.dry_kg + allowed
        cost += _OVERLOAD * slope * mass * np.log(launch_mass_kg / mass)
    return cost


_mission_cost = inner(mission_cost)


@helper
def _cost(estimator: Estimator, rules: Rules, route: np.ndarray, size: int, most: float) -> float:
    """A mission's cost, or infinity as soon as it is known to exceed `most`."""
    if size == 0:
        return np.inf if rules.missions else 0.0
    while True:
        # The transfers that are not yet estimated count as free, which bounds the cost from below.
        mass, stale = rules.dry_kg + rules.kit_kg, 0
        for k in range(size - 1, 0, -1):
            known = route[k, FROM] == route[k - 1, OBJECT] and route[k, TO] == route[k, OBJECT]
            if known and route[k, LEFT] == route[k - 1, DAY] and route[k, REACHED] == route[k, DAY]:
                mass *= route[k, RATIO]
            elif not known:
                stale = k
            elif stale == 0:
                stale = -1
            mass += rules.kit_kg
        cost = _mission_cost(rules, mass, size)
        if cost > most:
            return np.inf
        if stale == 0:
            return cost
        # New pairs of objects come first, one at a time, since they are the likeliest to be dear.
        for k in range(max(stale, 1), stale + 1 if stale > 0 else size):
            before, day = route[k - 1, DAY], route[k, DAY]
            if stale > 0 or route[k, LEFT] != before or route[k, REACHED] != day:
                first, second = route[k - 1, OBJECT], route[k, OBJECT]
                delta_v = between_arrivals(estimator, rules, int(first), int(second), before, day)
                route[k, FROM], route[k, TO], route[k, LEFT], route[k, REACHED] = first, second, before, day
                route[k, RATIO] = np.exp(delta_v / rules.exhaust_m_s)


@helper
def _keep_if_best(chain: Chain) -> None:
    now, best = chain.now, chain.best
    if chain.totals[0] < chain.totals[1] - 1e-9:
        chain.totals[1] = chain.totals[0]
        for mission in range(len(now.sizes)):
            best.sizes[mission], best.costs[mission] = now.sizes[mission], now.costs[mission]
            for k in range(now.sizes[mission]):
                copy_visit(best.visits[mission], k, now.visits[mission], k)


@loop
def _anneal(estimator: Estimator, rules: Rules, graph: Graph, chain: Chain, temperature: float, moves: int) -> None:
    now, trial, touched, places, seed = chain.now, chain.trial, chain.touched, chain.places, chain.seed
    visits, chain.totals[0] = 0, 0.0
    for mission in range(len(now.sizes)):
        now.costs[mission] = _cost(estimator, rules, now.visits[mission], now.sizes[mission], np.inf)
        visits += now.sizes[mission]
        chain.totals[0] += now.costs[mission]
    chain.totals[0] += rules.cost_per_miss * (rules.removals - visits)
    _keep_if_best(chain)
    for _ in range(moves):
        touched[-1], kind, joins, leaves = 0, below(seed, 20), -1, -1
        if kind < 8 or len(places) == 1:
            mission, place = any_visit(now, visits, seed)
            touch(chain, mission)
            if kind == 0 and visits > 1:
                leaves = int(now.visits[mission, place, OBJECT])
                remove_visit(rules, trial, 0, place, seed)
            elif kind < 3 and now.sizes[mission] > 1:
                reorder(trial.visits[0], trial.sizes[0], seed)
            else:
                retime(rules, trial.visits[0], trial.sizes[0], place, seed)
        else:
            joins, leaves = exchange(estimator, rules, graph, chain, visits)
        if not fits_dates(rules, chain, below(seed, 2) == 0) or (visits == 1 and joins < 0 <= leaves):
            continue

        # What the edited missions may cost in all, by Metropolis' rule.
        allowed, change = -temperature * np.log(1 - uniform(seed)), 0.0
        allowed += (chain.penalties[joins] if joins >= 0 else 0) - (chain.penalties[leaves] if leaves >= 0 else 0)
        for copy in range(touched[-1]):
            allowed, change = allowed + now.costs[touched[copy]], change - now.costs[touched[copy]]
        for copy in range(touched[-1]):
            # A move seldom saves more than half of what the other missions cost above their launch.
            others = 0.0
            for other in range(copy + 1, touched[-1]):
                others += (now.costs[touched[other]] + rules.cost_per_mission) / 2 * (trial.sizes[other] > 1)
            if allowed >= 0:
                trial.costs[copy] = _cost(estimator, rules, trial.visits[copy], trial.sizes[copy], allowed - others)
                allowed, change = allowed - trial.costs[copy], change + trial.costs[copy]
        if not allowed >= 0:
            continue

        if leaves >= 0:
            places[leaves, 0] = -1
        for copy in range(touched[-1]):
            mission = touched[copy]
            now.sizes[mission], now.costs[mission] = trial.sizes[copy], trial.costs[copy]
            for k in range(trial.sizes[copy]):
                copy_visit(now.visits[mission], k, trial.visits[copy], k)
                debris = int(trial.visits[copy, k, OBJECT])
                places[debris, 0], places[debris, 1] = mission, k
        added = int(joins >= 0) - int(leaves >= 0)
        visits += added
        chain.totals[0] += change - rules.cost_per_miss * added
        _keep_if_best(chain)


class Annealing:
    """One campaign being annealed, and the best that it has been. Missions that follow one another are in order.

    The routes must keep the rules on dates and share no object, but may make too few removals.
    """

    def __init__(self, estimator: Estimator, rules: Rules, graph: Graph, routes: Sequence[Route], seed: int) -> None:
        def empty(count: int) -> Routes:
            return Routes(np.full((count, rules.removals + 2, 7), -1.0), np.zeros(count, np.int64), np.zeros(count))

        now, places = empty(len(routes)), np.full((len(estimator.orbits), 2), -1)
        for mission, (objects, days) in enumerate(routes):
            now.visits[mission, : len(objects), :2], now.sizes[mission] = np.column_stack([objects, days]), len(objects)
            places[objects, 0], places[objects, 1] = mission, np.arange(len(objects))
        self._inputs = estimator, rules, graph
        self._chain = Chain(
            now, empty(len(routes)), empty(5), np.zeros(6, np.int64), places, np.zeros(len(places)), np.full(2, np.inf),
            np.random.SeedSequence(seed).generate_state(1, np.uint64) | np.uint64(1),
        )  # fmt: skip
        self.run(0.0, 0)

    def run(self, temperature: float, moves: int, penalties: np.ndarray | None = None) -> None:
        """`penalties` for missing each object stand in for the rules' own. Low ones let objects leave for a while."""
        self._chain.penalties[:] = self._inputs[1].cost_per_miss if penalties is None else penalties
        _anneal(*self._inputs, self._chain, temperature, moves)

    @property
    def missed(self) -> np.ndarray:
        """Whether each object is now left out."""
        return self._chain.places[:, 0] < 0

    @property
    def cost(self) -> float:
        return float(self._chain.totals[1])

    @property
    def routes(self) -> list[Route]:
        visits, sizes, _ = self._chain.best
        return [
            Route(route[:size, OBJECT].astype(np.int64), route[:size, DAY].copy())
            for route, size in zip(visits, sizes, strict=True)
            if size
        ]
