"""Local improvement of a campaign by simulated annealing over its sequences and epochs.

routes[mission, place] is (debris, day of arrival), and sizes[mission] its length. Missions are in time order.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from vms.kernels.jit import helper, inner, loop
from vms.missions.debris import rules
from vms.missions.debris.beam import FIRST_ARRIVAL, LAST_ARRIVAL, SEPARATION
from vms.missions.debris.estimate import LEAST_GAP, MOST_GAP, STAY, delta_v, node_gap

Array = np.ndarray

LONGEST_ROUTE = 40
# Estimates err, so a plan keeps clear of the limit on propellant.
PLANNED_PROPELLANT_KG = 0.95 * rules.MOST_PROPELLANT_KG
_EXHAUST, _DRY, _PACKAGE = rules.EXHAUST_M_S, rules.DRY_KG, rules.PACKAGE_KG
_BASE, _PER_KG2 = rules.BASE_MEUR, rules.MEUR_PER_KG2
_OVERLOAD_MEUR_PER_KG = 0.03
# A debris is offered a place only beside one whose node is this near, in radians.
_NEAR_NODE = 0.3


@inner
def _below(seed: Array, count: int) -> int:
    """A random whole number from 0 to count − 1, by xorshift."""
    x = seed[0]
    x ^= x << np.uint64(13)
    x ^= x >> np.uint64(7)
    x ^= x << np.uint64(17)
    seed[0] = x
    return np.int64((x >> np.uint64(32)) * np.uint64(count) >> np.uint64(32))  # type: ignore[return-value]


@helper
def _cost(tables: Any, known: Any, route: Array, size: int) -> float:
    """In MEUR; infinite if a gap breaks the rules. `known` keeps each debris's two latest incoming transfers."""
    keys, ratios = known
    if size == 0:
        return 0.0
    for k in range(1, size):
        if not LEAST_GAP <= route[k, 1] - route[k - 1, 1] <= MOST_GAP:
            return np.inf
    mass = _DRY + _PACKAGE
    for k in range(size - 1, 0, -1):
        debris, day, gap = route[k, 0], route[k, 1], route[k, 1] - route[k - 1, 1]
        key = (route[k - 1, 0] * 4096 + day) * 32 + gap
        if keys[debris, 0] != key:
            if keys[debris, 1] != key:
                keys[debris, 1] = key
                ratios[debris, 1] = np.exp(delta_v(tables, route[k - 1, 0], debris, day, gap - STAY) / _EXHAUST)
            mass = mass * ratios[debris, 1] + _PACKAGE
        else:
            mass = mass * ratios[debris, 0] + _PACKAGE
    excess = max(mass - _DRY - _PACKAGE * size - PLANNED_PROPELLANT_KG, 0.0)
    # Far over the limit the cost grows only as the Δv does, so that a bad start can still be mended.
    return _BASE + _PER_KG2 * (mass - excess - _DRY) ** 2 + _OVERLOAD_MEUR_PER_KG * 1e4 * np.log1p(excess / 7e3)


@helper
def _shift(route: Array, first: int, last: int, days: int) -> None:
    for k in range(first, last):
        route[k, 1] += days


@helper
def _remove(route: Array, size: int, place: int, seed: Array) -> None:
    """If that leaves too long a gap, the two sides close it between them."""
    for k in range(place, size - 1):
        route[k, 0], route[k, 1] = route[k + 1, 0], route[k + 1, 1]
    if 0 < place < size - 1:
        excess = route[place, 1] - route[place - 1, 1] - MOST_GAP
        if excess > 0:
            early = _below(seed, excess + 1)
            late = excess - early
            for k in range(place - 1, -1, -1):
                route[k, 1] += early
                early = max(route[k, 1] - route[k - 1, 1] - MOST_GAP, 0) if k else 0
            for k in range(place, size - 1):
                route[k, 1] -= late
                late = max(route[k + 1, 1] - route[k, 1] - MOST_GAP, 0) if k < size - 2 else 0


@helper
def _spread(route: Array, size: int, place: int) -> None:
    """Push the visits on both sides of `place` apart as far as the least gap needs."""
    for k in range(place - 1, -1, -1):
        route[k, 1] = min(route[k, 1], route[k + 1, 1] - LEAST_GAP)
    for k in range(place + 1, size):
        route[k, 1] = max(route[k, 1], route[k - 1, 1] + LEAST_GAP)


@helper
def _insert(route: Array, size: int, place: int, debris: int, seed: Array) -> None:
    gap = LEAST_GAP + _below(seed, MOST_GAP - LEAST_GAP + 1)
    day = route[0, 1] - gap if place == 0 else route[place - 1, 1] + gap
    if 0 < place < size:
        day = route[place - 1, 1] + _below(seed, route[place, 1] - route[place - 1, 1])
    for k in range(size, place, -1):
        route[k, 0], route[k, 1] = route[k - 1, 0], route[k - 1, 1]
    route[place, 0], route[place, 1] = debris, day
    _spread(route, size + 1, place)


@helper
def _reorder(route: Array, size: int, seed: Array) -> None:
    """Swap two visits, reverse a stretch, or move one visit along it. The days stay."""
    first = _below(seed, size - 1)
    last, kind = min(first + 1 + _below(seed, 5), size - 1), _below(seed, 4)
    if kind < 2:
        for k in range(1 if kind else (last - first + 1) // 2):
            route[first + k, 0], route[last - k, 0] = route[last - k, 0], route[first + k, 0]
    else:
        for step in range(last - first):
            k = first + step if kind == 2 else last - 1 - step
            route[k, 0], route[k + 1, 0] = route[k + 1, 0], route[k, 0]


@helper
def _retime(route: Array, size: int, seed: Array) -> None:
    first, last, kind = _below(seed, size), size, _below(seed, 5)
    if kind < 3:
        last = min(first + 1 + _below(seed, 1 if kind else 6), size)
    elif kind == 3:
        first, last = 0, first + 1
    _shift(route, first, last, (1 + _below(seed, 1 + _below(seed, 12))) * (2 * _below(seed, 2) - 1))


@inner
def _copy(target: Array, source: Array, size: int) -> None:
    for k in range(size):
        target[k, 0], target[k, 1] = source[k, 0], source[k, 1]


@helper
def _is_in_order(routes: Array, sizes: Array) -> bool:
    free = FIRST_ARRIVAL
    for mission in range(len(sizes)):
        if sizes[mission]:
            if routes[mission, 0, 1] < free:
                return False
            free = routes[mission, sizes[mission] - 1, 1] + SEPARATION
    return free - SEPARATION <= LAST_ARRIVAL


@helper
def _near(tables: Any, routes: Array, places: Array, debris: int, seed: Array) -> int:
    """Another debris, whose node is near to this one's when that other is visited; or -1."""
    for _ in range(20):
        other = _below(seed, len(places))
        day = routes[places[other, 0], places[other, 1], 1]
        if other != debris and abs(node_gap(tables[0], debris, other, day)) < _NEAR_NODE:
            return other
    return -1


@loop
def anneal(tables: Any, state: Any, best: Any, scratch: Any, seed: Array, temperature: float, moves: int) -> None:
    """`state` and `best` are each (routes, sizes, costs)."""
    routes, sizes, costs = state
    saved, saved_sizes, touched, trial_costs, places, keys, ratios = scratch
    known, missions = (keys, ratios), len(sizes)
    for move in range(-missions, moves):
        count, limit = 1, np.inf
        if move < 0:
            touched[0] = move + missions
        else:
            limit = -temperature * np.log((_below(seed, 1 << 30) + 1) / (1 << 30))
            debris, kind, host, third = _below(seed, len(places)), _below(seed, 10), -1, -1
            mission, place = places[debris, 0], places[debris, 1]
            touched[0] = mission
            if kind >= 4:
                host = _near(tables, routes, places, debris, seed)
                third = _near(tables, routes, places, host, seed) if kind >= 8 and host >= 0 else host
                if third < 0 or sizes[places[third, 0]] == LONGEST_ROUTE or third == debris:
                    continue
                for other in (places[host, 0], places[third, 0]):
                    if other != touched[0] and other != touched[count - 1]:
                        touched[count] = other
                        count += 1
            elif kind == 0 and mission + 1 < missions and _below(seed, 2):
                touched[1], count = mission + 1, 2
            for k in range(count):
                saved_sizes[k] = sizes[touched[k]]
                _copy(saved[k], routes[touched[k]], sizes[touched[k]])

            if kind < 4 and count == 2:
                # The pause between two missions moves, with the visits on both sides of it.
                days, later = _below(seed, 21) - 10, mission + 1
                _shift(routes[mission], place, sizes[mission], days)
                _shift(routes[later], 0, min(1 + _below(seed, sizes[later] + 1), sizes[later]), days)
            elif kind < 3 or (kind == 3 and sizes[mission] < 2):
                _retime(routes[mission], sizes[mission], seed)
            elif kind == 3:
                _reorder(routes[mission], sizes[mission], seed)
            elif kind == 4:
                routes[mission, place, 0], routes[places[host, 0], places[host, 1], 0] = host, debris
            else:
                # The debris moves beside its host; or takes the host's place, and the host moves beside a third.
                moved = debris if third == host else host
                if moved == host:
                    routes[places[host, 0], places[host, 1], 0] = debris
                home, beside = places[third, 0], places[third, 1]
                _remove(routes[mission], sizes[mission], place, seed)
                sizes[mission] -= 1
                beside -= home == mission and beside > place
                _insert(routes[home], sizes[home], beside + _below(seed, 2), moved, seed)
                sizes[home] += 1

        change = 0.0 if _is_in_order(routes, sizes) else np.inf
        for k in range(count - 1, -1, -1):
            if change < limit + 40 * (k + 1):
                trial_costs[k] = _cost(tables, known, routes[touched[k]], sizes[touched[k]])
                change += trial_costs[k] - costs[touched[k]]
            else:
                change = np.inf
        if move >= 0 and not change < limit:
            for k in range(count):
                sizes[touched[k]] = saved_sizes[k]
                _copy(routes[touched[k]], saved[k], saved_sizes[k])
            continue
        total = 0.0
        for k in range(count):
            mission = touched[k]
            costs[mission] = trial_costs[k]
            for place in range(sizes[mission]):
                debris = routes[mission, place, 0]
                places[debris, 0], places[debris, 1] = mission, place
                gap = routes[mission, place, 1] - routes[mission, place - 1, 1]
                if (
                    place
                    and keys[debris, 1] == (routes[mission, place - 1, 0] * 4096 + routes[mission, place, 1]) * 32 + gap
                ):
                    keys[debris, 0], ratios[debris, 0] = keys[debris, 1], ratios[debris, 1]
        for mission in range(missions):
            total += costs[mission] - best[2][mission]
        if move >= -1 and total < 0:
            for mission in range(missions):
                best[1][mission], best[2][mission] = sizes[mission], costs[mission]
                _copy(best[0][mission], routes[mission], sizes[mission])


class Chain:
    """One campaign being annealed, and the best that it has been."""

    def __init__(self, tables: tuple[Array, Array], campaign: list[tuple[Array, Array]], seed: list[int]) -> None:
        count, debris = len(campaign), len(tables[0])
        routes = np.zeros((count, LONGEST_ROUTE + 1, 2), np.int64)
        for route, columns in zip(routes, campaign, strict=True):
            route[: len(columns[0])] = np.column_stack(columns)
        sizes = np.array([len(visited) for visited, _ in campaign], np.int64)
        self._tables, self._state = tables, (routes, sizes, np.zeros(count))
        self._best = routes.copy(), sizes.copy(), np.full(count, np.inf)
        self._seed = np.random.SeedSequence(seed).generate_state(1, np.uint64) | np.uint64(1)
        by_debris = np.zeros((debris, 2), np.int64), np.full((debris, 2), -1, np.int64), np.zeros((debris, 2))
        self._scratch = np.zeros((3, *routes.shape[1:]), np.int64), *np.zeros((2, 3), np.int64), np.zeros(3), *by_debris
        self.run(1.0, 0)

    def run(self, temperature_meur: float, moves: int) -> None:
        anneal(self._tables, self._state, self._best, self._scratch, self._seed, float(temperature_meur), moves)

    @property
    def cost_meur(self) -> float:
        return float(self._best[2].sum())

    @property
    def campaign(self) -> list[tuple[Array, Array]]:
        routes, sizes, _ = self._best
        return [
            (route[:size, 0].copy(), route[:size, 1].copy()) for route, size in zip(routes, sizes, strict=True) if size
        ]
