"""The random moves of simulated annealing: remove, insert, exchange, reorder or retime visits.

A route is an array with a row for each visit. A move edits copies of up to three routes, and keeps the rules on dates.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from vms.kernels.jit import helper, inner
from vms.missions.debris.estimate import Estimator, node_gap
from vms.missions.debris.graph import Graph
from vms.missions.debris.rules import Rules

# The columns of a visit: its object and arrival; and the transfer into it as last estimated, with its mass ratio.
OBJECT, DAY, FROM, TO, LEFT, REACHED, RATIO = range(7)
_ROUNDING_DAYS = 1e-9


class Routes(NamedTuple):
    visits: np.ndarray
    sizes: np.ndarray
    costs: np.ndarray


class Chain(NamedTuple):
    """`trial` holds copies of the missions in `touched`, whose last entry counts them. `places[k]` is the mission and
    the place of object k, or −1. `totals` has the cost now and the least so far, with the penalties for misses."""

    now: Routes
    best: Routes
    trial: Routes
    touched: np.ndarray
    places: np.ndarray
    penalties: np.ndarray
    totals: np.ndarray
    seed: np.ndarray


@inner
def uniform(seed: np.ndarray) -> float:
    """From 0 up to 1, by xorshift."""
    x = seed[0]
    x ^= x << np.uint64(13)
    x ^= x >> np.uint64(7)
    x ^= x << np.uint64(17)
    seed[0] = x
    return np.int64(x >> np.uint64(11)) * 2.0**-53


@inner
def below(seed: np.ndarray, count: int) -> int:
    return int(uniform(seed) * count)


@inner
def copy_visit(target: np.ndarray, place: int, source: np.ndarray, row: int) -> None:
    for column in range(7):
        target[place, column] = source[row, column]


@helper
def _spread(rules: Rules, route: np.ndarray, size: int, place: int) -> None:
    """Move the visits on both sides of `place` as little as the limits on their gaps need."""
    least, most = rules.min_stay_days + rules.min_leg_days, rules.max_gap_days
    for k in range(place - 1, -1, -1):
        if not least - _ROUNDING_DAYS <= route[k + 1, DAY] - route[k, DAY] <= most + _ROUNDING_DAYS:
            route[k, DAY] = max(min(route[k, DAY], route[k + 1, DAY] - least), route[k + 1, DAY] - most)
    for k in range(place + 1, size):
        if not least - _ROUNDING_DAYS <= route[k, DAY] - route[k - 1, DAY] <= most + _ROUNDING_DAYS:
            route[k, DAY] = min(max(route[k, DAY], route[k - 1, DAY] + least), route[k - 1, DAY] + most)


@helper
def _confine(rules: Rules, route: np.ndarray, size: int, earliest: float, latest: float) -> bool:
    """Push a route's ends within these days. Returns whether it fits."""
    if size and route[0, DAY] < earliest:
        route[0, DAY] = earliest
        _spread(rules, route, size, 0)
    if size and route[size - 1, DAY] > latest:
        route[size - 1, DAY] = latest
        _spread(rules, route, size, size - 1)
    return size == 0 or route[0, DAY] >= earliest - _ROUNDING_DAYS


@helper
def remove_visit(rules: Rules, trial: Routes, copy: int, place: int, seed: np.ndarray) -> None:
    """If that leaves too long a gap, one side closes it, or both do."""
    route, size = trial.visits[copy], trial.sizes[copy] - 1
    trial.sizes[copy] = size
    for k in range(place, size):
        copy_visit(route, k, route, k + 1)
    if 0 < place < size:
        excess = route[place, DAY] - route[place - 1, DAY] - rules.max_gap_days
        if excess > 0:
            route[place, DAY] -= excess * min(max(2 * uniform(seed) - 0.5, 0.0), 1.0)
            _spread(rules, route, size, place)


@helper
def _insert(rules: Rules, trial: Routes, copy: int, place: int, debris: int, seed: np.ndarray) -> None:
    route, size, share = trial.visits[copy], trial.sizes[copy], uniform(seed)
    gap = rules.max_gap_days - share**2 * (rules.max_gap_days - rules.min_stay_days - rules.min_leg_days)
    if size == 0:
        day = share * (rules.last_day - rules.first_day)
    elif 0 < place < size:
        day = route[place - 1, DAY] + share * (route[place, DAY] - route[place - 1, DAY])
    else:
        day = route[0, DAY] - gap if place == 0 else route[place - 1, DAY] + gap
    for k in range(size, place, -1):
        copy_visit(route, k, route, k - 1)
    route[place, OBJECT], route[place, DAY], route[place, TO], trial.sizes[copy] = debris, day, -1, size + 1
    if 0 < place < size and below(seed, 2):
        # A neighbour makes room.
        side = 2 * below(seed, 2) - 1
        route[place + side, DAY] += side * uniform(seed) * gap / 2
    _spread(rules, route, size + 1, place)


@helper
def reorder(route: np.ndarray, size: int, seed: np.ndarray) -> None:
    """Swap two visits, reverse a stretch, or move one visit along it. The days stay."""
    first = below(seed, size - 1)
    last, kind = min(first + 1 + below(seed, 5), size - 1), below(seed, 4)
    for step in range((last - first + 1) // 2 if kind == 0 else 1 if kind == 1 else last - first):
        a, b = (first + step, last - step) if kind < 2 else (first, first + step + 1)
        if kind == 3:
            a, b = last, last - step - 1
        route[a, OBJECT], route[b, OBJECT] = route[b, OBJECT], route[a, OBJECT]


@helper
def retime(rules: Rules, route: np.ndarray, size: int, place: int, seed: np.ndarray) -> None:
    """Shift one visit, a stretch from it, or all on one side of it."""
    first, last, kind = place, place + 1, below(seed, 8)
    if kind == 0:
        first = 0
    elif kind < 4:
        last = size if kind == 1 else min(last + below(seed, 6), size)
    days = (2 * uniform(seed) - 1) * uniform(seed) * rules.max_gap_days / 2
    for k in range(first, last):
        route[k, DAY] += days
    _spread(rules, route, size, first)


@helper
def touch(chain: Chain, mission: int) -> int:
    """The number of a mission's copy, which is made if there is none yet."""
    touched, count = chain.touched, chain.touched[-1]
    for copy in range(count):
        if touched[copy] == mission:
            return copy
    touched[count], touched[-1], chain.trial.sizes[count] = mission, count + 1, chain.now.sizes[mission]
    target, source = chain.trial.visits[count], chain.now.visits[mission]
    for k in range(chain.now.sizes[mission]):
        copy_visit(target, k, source, k)
    return count


@inner
def any_visit(now: Routes, visits: int, seed: np.ndarray) -> tuple[int, int]:
    mission, place = 0, below(seed, visits)
    while place >= now.sizes[mission]:
        mission, place = mission + 1, place - now.sizes[mission]
    return mission, place


@helper
def _host(estimator: Estimator, now: Routes, visits: int, debris: int, seed: np.ndarray) -> tuple[int, int]:
    """Of a few visits to other objects, the one whose node is nearest to this object's at the time."""
    found, least = (-1, -1), np.inf
    for _ in range(1 + below(seed, 16)):
        mission, place = any_visit(now, visits, seed)
        other = int(now.visits[mission, place, OBJECT])
        gap = abs(node_gap(estimator, debris, other, now.visits[mission, place, DAY]))
        if other != debris and gap < least:
            found, least = (mission, place), gap
    return found


@helper
def _place_of(trial: Routes, copy: int, debris: int) -> int:
    for place in range(trial.sizes[copy]):
        if trial.visits[copy, place, OBJECT] == debris:
            return place
    return -1


@helper
def exchange(estimator: Estimator, rules: Rules, graph: Graph, chain: Chain, visits: int) -> tuple[int, int]:
    """Bring an object beside a visit from which it is cheap to reach, or into the place of that visit or the next.

    Returns the object that joins the campaign and the one that leaves it; each may be −1.
    """
    now, trial, seed = chain.now, chain.trial, chain.seed
    mission, place = any_visit(now, visits, seed)
    host, day = int(now.visits[mission, place, OBJECT]), now.visits[mission, place, DAY]
    slot = min(max(int(day / graph.step_days) - below(seed, 2 * graph.min_gap + 2), 0), len(graph.targets) - 1)
    debris = int(graph.targets[slot, host, below(seed, graph.targets.shape[2])])
    if below(seed, 8) == 0:
        debris = below(seed, len(chain.places))
    if debris == host:
        return -1, -1
    home, joins, leaves = chain.places[debris, 0], debris, -1
    copy, source, kind = touch(chain, mission), -1, below(seed, 5)
    if home >= 0:
        source, joins = touch(chain, home), -1
    if kind < 2:
        if home >= 0:
            remove_visit(rules, trial, source, chain.places[debris, 1], seed)
        _insert(rules, trial, copy, _place_of(trial, copy, host) + below(seed, 2), debris, seed)
        if home < 0 and visits == rules.removals:
            mission, place = any_visit(now, visits, seed)
            leaves, copy = int(now.visits[mission, place, OBJECT]), touch(chain, mission)
            remove_visit(rules, trial, copy, _place_of(trial, copy, leaves), seed)
        return joins, leaves

    place = min(max(place + below(seed, 3) - 1, 0), now.sizes[mission] - 1)
    ousted = int(now.visits[mission, place, OBJECT])
    if ousted == debris:
        return -1, -1
    trial.visits[copy, place, OBJECT] = debris
    if home >= 0 and kind == 2:
        trial.visits[source, chain.places[debris, 1], OBJECT] = ousted
        return -1, -1
    if home >= 0:
        remove_visit(rules, trial, source, chain.places[debris, 1], seed)
    if kind == 3 or visits == rules.removals < len(chain.places):
        return joins, ousted
    mission, place = _host(estimator, now, visits, ousted, seed)
    if mission < 0:
        return joins, ousted
    copy = touch(chain, mission)
    beside = _place_of(trial, copy, int(now.visits[mission, place, OBJECT]))
    _insert(rules, trial, copy, beside + below(seed, 2) if beside >= 0 else 0, ousted, seed)
    return joins, -1


@helper
def _edge(chain: Chain, mission: int, side: int) -> float:
    """The nearest arrival of the missions before this one (side −1) or after it (1), as the move would leave them."""
    while 0 <= mission + side < len(chain.now.sizes):
        mission += side
        routes, row = chain.now, mission
        for copy in range(chain.touched[-1]):
            if chain.touched[copy] == mission:
                routes, row = chain.trial, copy
        if routes.sizes[row]:
            return routes.visits[row, 0 if side > 0 else routes.sizes[row] - 1, DAY]
    return side * np.inf


@helper
def fits_dates(rules: Rules, chain: Chain, pushes: bool) -> bool:
    """Confine the edited routes to their dates. If it `pushes`, the first makes its neighbours give way."""
    trial, span = chain.trial, rules.last_day - rules.first_day - rules.min_stay_days
    pause = rules.min_stay_days + rules.days_between_missions
    if pushes and pause > -np.inf and trial.sizes[0]:
        mission = chain.touched[0]
        if trial.visits[0, 0, DAY] < _edge(chain, mission, -1) + pause:
            touch(chain, mission - 1)
        if trial.visits[0, trial.sizes[0] - 1, DAY] > _edge(chain, mission, 1) - pause:
            touch(chain, mission + 1)
    for copy in range(chain.touched[-1] - 1, -1, -1):
        earliest, latest = 0.0, span
        if pause > -np.inf:
            earliest = max(earliest, _edge(chain, chain.touched[copy], -1) + pause)
            latest = min(latest, _edge(chain, chain.touched[copy], 1) - pause)
        if not _confine(rules, trial.visits[copy], trial.sizes[copy], earliest, latest):
            return False
    return True
