"""Local improvement of a campaign by simulated annealing over its objects, their order and their dates.

A route is an array with a row for each visit. A move edits copies of up to three routes, and only the transfers that it
has changed are estimated again.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from vms.kernels.jit import helper, inner, loop
from vms.missions.debris.beam import Route
from vms.missions.debris.estimate import Estimator, between_arrivals, node_gap
from vms.missions.debris.graph import Graph
from vms.missions.debris.rules import Rules

# The columns of a visit: its object and arrival; and the transfer into it as last estimated, with its mass ratio.
_OBJECT, _DAY, _FROM, _TO, _LEFT, _REACHED, _RATIO = range(7)
# Estimates err, so a plan keeps clear of the limit on propellant. A kilogram over it counts as so many.
_PLANNED_SHARE, _OVERLOAD = 0.97, 10.0
_ROUNDING_DAYS = 1e-9


class _Routes(NamedTuple):
    visits: np.ndarray
    sizes: np.ndarray
    costs: np.ndarray


class _Chain(NamedTuple):
    """`trial` holds copies of the missions in `touched`, whose last entry counts them. `places[k]` is the mission and
    the place of object k, or −1. `totals` has the cost now and the least so far, with the penalties for misses."""

    now: _Routes
    best: _Routes
    trial: _Routes
    touched: np.ndarray
    places: np.ndarray
    penalties: np.ndarray
    totals: np.ndarray
    seed: np.ndarray


@inner
def _uniform(seed: np.ndarray) -> float:
    """From 0 up to 1, by xorshift."""
    x = seed[0]
    x ^= x << np.uint64(13)
    x ^= x >> np.uint64(7)
    x ^= x << np.uint64(17)
    seed[0] = x
    return np.int64(x >> np.uint64(11)) * 2.0**-53


@inner
def _below(seed: np.ndarray, count: int) -> int:
    return int(_uniform(seed) * count)


@inner
def _copy(target: np.ndarray, place: int, source: np.ndarray, row: int) -> None:
    for column in range(7):
        target[place, column] = source[row, column]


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
            known = route[k, _FROM] == route[k - 1, _OBJECT] and route[k, _TO] == route[k, _OBJECT]
            if known and route[k, _LEFT] == route[k - 1, _DAY] and route[k, _REACHED] == route[k, _DAY]:
                mass *= route[k, _RATIO]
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
            before, day = route[k - 1, _DAY], route[k, _DAY]
            if stale > 0 or route[k, _LEFT] != before or route[k, _REACHED] != day:
                first, second = route[k - 1, _OBJECT], route[k, _OBJECT]
                delta_v = between_arrivals(estimator, rules, int(first), int(second), before, day)
                route[k, _FROM], route[k, _TO], route[k, _LEFT], route[k, _REACHED] = first, second, before, day
                route[k, _RATIO] = np.exp(delta_v / rules.exhaust_m_s)


@helper
def _spread(rules: Rules, route: np.ndarray, size: int, place: int) -> None:
    """Move the visits on both sides of `place` as little as the limits on their gaps need."""
    least, most = rules.min_stay_days + rules.min_leg_days, rules.max_gap_days
    for k in range(place - 1, -1, -1):
        if not least - _ROUNDING_DAYS <= route[k + 1, _DAY] - route[k, _DAY] <= most + _ROUNDING_DAYS:
            route[k, _DAY] = max(min(route[k, _DAY], route[k + 1, _DAY] - least), route[k + 1, _DAY] - most)
    for k in range(place + 1, size):
        if not least - _ROUNDING_DAYS <= route[k, _DAY] - route[k - 1, _DAY] <= most + _ROUNDING_DAYS:
            route[k, _DAY] = min(max(route[k, _DAY], route[k - 1, _DAY] + least), route[k - 1, _DAY] + most)


@helper
def _confine(rules: Rules, route: np.ndarray, size: int, earliest: float, latest: float) -> bool:
    """Push a route's ends within these days. Returns whether it fits."""
    if size and route[0, _DAY] < earliest:
        route[0, _DAY] = earliest
        _spread(rules, route, size, 0)
    if size and route[size - 1, _DAY] > latest:
        route[size - 1, _DAY] = latest
        _spread(rules, route, size, size - 1)
    return size == 0 or route[0, _DAY] >= earliest - _ROUNDING_DAYS


@helper
def _remove(rules: Rules, trial: _Routes, copy: int, place: int, seed: np.ndarray) -> None:
    """If that leaves too long a gap, one side closes it, or both do."""
    route, size = trial.visits[copy], trial.sizes[copy] - 1
    trial.sizes[copy] = size
    for k in range(place, size):
        _copy(route, k, route, k + 1)
    if 0 < place < size:
        excess = route[place, _DAY] - route[place - 1, _DAY] - rules.max_gap_days
        if excess > 0:
            route[place, _DAY] -= excess * min(max(2 * _uniform(seed) - 0.5, 0.0), 1.0)
            _spread(rules, route, size, place)


@helper
def _insert(rules: Rules, trial: _Routes, copy: int, place: int, debris: int, seed: np.ndarray) -> None:
    route, size, share = trial.visits[copy], trial.sizes[copy], _uniform(seed)
    gap = rules.max_gap_days - share**2 * (rules.max_gap_days - rules.min_stay_days - rules.min_leg_days)
    if size == 0:
        day = share * (rules.last_day - rules.first_day)
    elif 0 < place < size:
        day = route[place - 1, _DAY] + share * (route[place, _DAY] - route[place - 1, _DAY])
    else:
        day = route[0, _DAY] - gap if place == 0 else route[place - 1, _DAY] + gap
    for k in range(size, place, -1):
        _copy(route, k, route, k - 1)
    route[place, _OBJECT], route[place, _DAY], route[place, _TO], trial.sizes[copy] = debris, day, -1, size + 1
    if 0 < place < size and _below(seed, 2):
        # A neighbour makes room.
        side = 2 * _below(seed, 2) - 1
        route[place + side, _DAY] += side * _uniform(seed) * gap / 2
    _spread(rules, route, size + 1, place)


@helper
def _reorder(route: np.ndarray, size: int, seed: np.ndarray) -> None:
    """Swap two visits, reverse a stretch, or move one visit along it. The days stay."""
    first = _below(seed, size - 1)
    last, kind = min(first + 1 + _below(seed, 5), size - 1), _below(seed, 4)
    for step in range((last - first + 1) // 2 if kind == 0 else 1 if kind == 1 else last - first):
        a, b = (first + step, last - step) if kind < 2 else (first, first + step + 1)
        if kind == 3:
            a, b = last, last - step - 1
        route[a, _OBJECT], route[b, _OBJECT] = route[b, _OBJECT], route[a, _OBJECT]


@helper
def _retime(rules: Rules, route: np.ndarray, size: int, place: int, seed: np.ndarray) -> None:
    """Shift one visit, a stretch from it, or all on one side of it."""
    first, last, kind = place, place + 1, _below(seed, 8)
    if kind == 0:
        first = 0
    elif kind < 4:
        last = size if kind == 1 else min(last + _below(seed, 6), size)
    days = (2 * _uniform(seed) - 1) * _uniform(seed) * rules.max_gap_days / 2
    for k in range(first, last):
        route[k, _DAY] += days
    _spread(rules, route, size, first)


@helper
def _touch(chain: _Chain, mission: int) -> int:
    """The number of a mission's copy, which is made if there is none yet."""
    touched, count = chain.touched, chain.touched[-1]
    for copy in range(count):
        if touched[copy] == mission:
            return copy
    touched[count], touched[-1], chain.trial.sizes[count] = mission, count + 1, chain.now.sizes[mission]
    target, source = chain.trial.visits[count], chain.now.visits[mission]
    for k in range(chain.now.sizes[mission]):
        _copy(target, k, source, k)
    return count


@inner
def _any_visit(now: _Routes, visits: int, seed: np.ndarray) -> tuple[int, int]:
    mission, place = 0, _below(seed, visits)
    while place >= now.sizes[mission]:
        mission, place = mission + 1, place - now.sizes[mission]
    return mission, place


@helper
def _host(estimator: Estimator, now: _Routes, visits: int, debris: int, seed: np.ndarray) -> tuple[int, int]:
    """Of a few visits to other objects, the one whose node is nearest to this object's at the time."""
    found, least = (-1, -1), np.inf
    for _ in range(1 + _below(seed, 16)):
        mission, place = _any_visit(now, visits, seed)
        other = int(now.visits[mission, place, _OBJECT])
        gap = abs(node_gap(estimator, debris, other, now.visits[mission, place, _DAY]))
        if other != debris and gap < least:
            found, least = (mission, place), gap
    return found


@helper
def _place_of(trial: _Routes, copy: int, debris: int) -> int:
    for place in range(trial.sizes[copy]):
        if trial.visits[copy, place, _OBJECT] == debris:
            return place
    return -1


@helper
def _exchange(estimator: Estimator, rules: Rules, graph: Graph, chain: _Chain, visits: int) -> tuple[int, int]:
    """Bring an object beside a visit from which it is cheap to reach, or into the place of that visit or the next.

    Returns the object that joins the campaign and the one that leaves it; each may be −1.
    """
    now, trial, seed = chain.now, chain.trial, chain.seed
    mission, place = _any_visit(now, visits, seed)
    host, day = int(now.visits[mission, place, _OBJECT]), now.visits[mission, place, _DAY]
    slot = min(max(int(day / graph.step_days) - _below(seed, 2 * graph.min_gap + 2), 0), len(graph.targets) - 1)
    debris = int(graph.targets[slot, host, _below(seed, graph.targets.shape[2])])
    if _below(seed, 8) == 0:
        debris = _below(seed, len(chain.places))
    if debris == host:
        return -1, -1
    home, joins, leaves = chain.places[debris, 0], debris, -1
    copy, source, kind = _touch(chain, mission), -1, _below(seed, 5)
    if home >= 0:
        source, joins = _touch(chain, home), -1
    if kind < 2:
        if home >= 0:
            _remove(rules, trial, source, chain.places[debris, 1], seed)
        _insert(rules, trial, copy, _place_of(trial, copy, host) + _below(seed, 2), debris, seed)
        if home < 0 and visits == rules.removals:
            mission, place = _any_visit(now, visits, seed)
            leaves, copy = int(now.visits[mission, place, _OBJECT]), _touch(chain, mission)
            _remove(rules, trial, copy, _place_of(trial, copy, leaves), seed)
        return joins, leaves

    place = min(max(place + _below(seed, 3) - 1, 0), now.sizes[mission] - 1)
    ousted = int(now.visits[mission, place, _OBJECT])
    if ousted == debris:
        return -1, -1
    trial.visits[copy, place, _OBJECT] = debris
    if home >= 0 and kind == 2:
        trial.visits[source, chain.places[debris, 1], _OBJECT] = ousted
        return -1, -1
    if home >= 0:
        _remove(rules, trial, source, chain.places[debris, 1], seed)
    if kind == 3 or visits == rules.removals < len(chain.places):
        return joins, ousted
    mission, place = _host(estimator, now, visits, ousted, seed)
    if mission < 0:
        return joins, ousted
    copy = _touch(chain, mission)
    beside = _place_of(trial, copy, int(now.visits[mission, place, _OBJECT]))
    _insert(rules, trial, copy, beside + _below(seed, 2) if beside >= 0 else 0, ousted, seed)
    return joins, -1


@helper
def _edge(chain: _Chain, mission: int, side: int) -> float:
    """The nearest arrival of the missions before this one (side −1) or after it (1), as the move would leave them."""
    while 0 <= mission + side < len(chain.now.sizes):
        mission += side
        routes, row = chain.now, mission
        for copy in range(chain.touched[-1]):
            if chain.touched[copy] == mission:
                routes, row = chain.trial, copy
        if routes.sizes[row]:
            return routes.visits[row, 0 if side > 0 else routes.sizes[row] - 1, _DAY]
    return side * np.inf


@helper
def _fits(rules: Rules, chain: _Chain, pushes: bool) -> bool:
    """Confine the edited routes to their dates. If it `pushes`, the first makes its neighbours give way."""
    trial, span = chain.trial, rules.last_day - rules.first_day - rules.min_stay_days
    pause = rules.min_stay_days + rules.days_between_missions
    if pushes and pause > -np.inf and trial.sizes[0]:
        mission = chain.touched[0]
        if trial.visits[0, 0, _DAY] < _edge(chain, mission, -1) + pause:
            _touch(chain, mission - 1)
        if trial.visits[0, trial.sizes[0] - 1, _DAY] > _edge(chain, mission, 1) - pause:
            _touch(chain, mission + 1)
    for copy in range(chain.touched[-1] - 1, -1, -1):
        earliest, latest = 0.0, span
        if pause > -np.inf:
            earliest = max(earliest, _edge(chain, chain.touched[copy], -1) + pause)
            latest = min(latest, _edge(chain, chain.touched[copy], 1) - pause)
        if not _confine(rules, trial.visits[copy], trial.sizes[copy], earliest, latest):
            return False
    return True


@helper
def _keep_if_best(chain: _Chain) -> None:
    now, best = chain.now, chain.best
    if chain.totals[0] < chain.totals[1] - 1e-9:
        chain.totals[1] = chain.totals[0]
        for mission in range(len(now.sizes)):
            best.sizes[mission], best.costs[mission] = now.sizes[mission], now.costs[mission]
            for k in range(now.sizes[mission]):
                _copy(best.visits[mission], k, now.visits[mission], k)


@loop
def _anneal(estimator: Estimator, rules: Rules, graph: Graph, chain: _Chain, temperature: float, moves: int) -> None:
    now, trial, touched, places, seed = chain.now, chain.trial, chain.touched, chain.places, chain.seed
    visits, chain.totals[0] = 0, 0.0
    for mission in range(len(now.sizes)):
        now.costs[mission] = _cost(estimator, rules, now.visits[mission], now.sizes[mission], np.inf)
        visits += now.sizes[mission]
        chain.totals[0] += now.costs[mission]
    chain.totals[0] += rules.cost_per_miss * (rules.removals - visits)
    _keep_if_best(chain)
    for _ in range(moves):
        touched[-1], kind, joins, leaves = 0, _below(seed, 20), -1, -1
        if kind < 8 or len(places) == 1:
            mission, place = _any_visit(now, visits, seed)
            _touch(chain, mission)
            if kind == 0 and visits > 1:
                leaves = int(now.visits[mission, place, _OBJECT])
                _remove(rules, trial, 0, place, seed)
            elif kind < 3 and now.sizes[mission] > 1:
                _reorder(trial.visits[0], trial.sizes[0], seed)
            else:
                _retime(rules, trial.visits[0], trial.sizes[0], place, seed)
        else:
            joins, leaves = _exchange(estimator, rules, graph, chain, visits)
        if not _fits(rules, chain, _below(seed, 2) == 0) or (visits == 1 and joins < 0 <= leaves):
            continue

        # What the edited missions may cost in all, by Metropolis' rule.
        allowed, change = -temperature * np.log(1 - _uniform(seed)), 0.0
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
                _copy(now.visits[mission], k, trial.visits[copy], k)
                debris = int(trial.visits[copy, k, _OBJECT])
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
        def empty(count: int) -> _Routes:
            return _Routes(np.full((count, rules.removals + 2, 7), -1.0), np.zeros(count, np.int64), np.zeros(count))

        now, places = empty(len(routes)), np.full((len(estimator.orbits), 2), -1)
        for mission, (objects, days) in enumerate(routes):
            now.visits[mission, : len(objects), :2], now.sizes[mission] = np.column_stack([objects, days]), len(objects)
            places[objects, 0], places[objects, 1] = mission, np.arange(len(objects))
        self._inputs = estimator, rules, graph
        self._chain = _Chain(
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
            Route(route[:size, _OBJECT].astype(np.int64), route[:size, _DAY].copy())
            for route, size in zip(visits, sizes, strict=True)
            if size
        ]
