"""One mission's route by a beam search through the graph, in order of time.

A label is a partial route. Each object keeps its few best labels in each slot, and the best of a slot are extended.
Routes of different lengths compete through the objects' prizes or, if the length is given, in layers of their own.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from vms.kernels.jit import inner, loop
from vms.missions.debris.graph import Graph
from vms.missions.debris.rules import Rules

_LABELS_PER_OBJECT = 3
_CODES = 1 << 50
# The columns of an extended label. GROWTH is the mass ratio so far, and KITS its sum over the visits.
_PARENT, _OBJECT, _SLOT, _SIZE, _GROWTH, _KITS, _PRIZES = range(7)


class Route(NamedTuple):
    """Objects by their places in the tables, and arrivals in days from the first day."""

    objects: np.ndarray
    days: np.ndarray


class _Workspace(NamedTuple):
    """`scores`, `keys`, `parents` and `delta_v` are the waiting labels, by (slot in a ring, layer, object, rank).

    A key is the sum of the `codes` of a route's objects, so routes through the same objects compete for one rank.
    """

    scores: np.ndarray
    keys: np.ndarray
    parents: np.ndarray
    delta_v: np.ndarray
    codes: np.ndarray
    visited_by: np.ndarray
    labels: np.ndarray


@inner
def _threshold(scores: np.ndarray, width: int) -> float:
    """A score that about `width` of these are below, and no more, by bisection."""
    low, high, count = np.inf, -np.inf, 0
    for k in range(len(scores)):
        for rank in range(_LABELS_PER_OBJECT):
            if scores[k, rank] < np.inf:
                low, high, count = min(low, scores[k, rank]), max(high, scores[k, rank]), count + 1
    if count <= width:
        return np.inf
    for _ in range(24):
        middle, count = (low + high) / 2, 0
        for k in range(len(scores)):
            for rank in range(_LABELS_PER_OBJECT):
                count += scores[k, rank] < middle
        if count > width:
            high = middle
        else:
            low = middle
            if count > 0.8 * width:
                break
    return low


@inner
def _offer(work: _Workspace, place: tuple[int, int, int], score: float, key: int, parent: int, delta_v: float) -> None:
    """Insert a label, in the place of one with the same key or else of the worst."""
    scores, keys, parents, speeds = work.scores[place], work.keys[place], work.parents[place], work.delta_v[place]
    rank = 0
    while rank < _LABELS_PER_OBJECT - 1 and keys[rank] != key and scores[rank] < np.inf:
        rank += 1
    if score < scores[rank]:
        while rank and scores[rank - 1] > score:
            scores[rank], keys[rank] = scores[rank - 1], keys[rank - 1]
            parents[rank], speeds[rank] = parents[rank - 1], speeds[rank - 1]
            rank -= 1
        scores[rank], keys[rank], parents[rank], speeds[rank] = score, key, parent, delta_v


@loop
def _search(
    graph: Graph, rules: Rules, work: _Workspace, prizes: np.ndarray, window: tuple[int, int], slope: float,
    width: int, longest: int,
) -> int:  # fmt: skip
    """Returns the last label of the best route, or −1."""
    scores, labels, (ring, layers, objects, _) = work.scores, work.labels, work.scores.shape
    used, best, best_cost = 0, -1, np.inf
    for slot in range(window[0], window[1] + 1):
        here, gaps = slot % ring, min(graph.delta_v.shape[3], window[1] + 1 - slot - graph.min_gap)
        for k in range(objects):
            # The code breaks ties, which no threshold could.
            _offer(work, (here, 0, k), slope * work.codes[k] / _CODES - prizes[k], work.codes[k], -1, 0.0)
        for layer in range(layers):
            # In layers, routes of one object have nothing to be ranked by, so all of them are extended.
            limit = np.inf if layer == 0 and layers > 1 else _threshold(scores[here, layer], width)
            # Scores fall as prizes are won, so one that is too high for this slot will be too high for a later one.
            onward, ceiling = (layer + 1, np.inf) if layers > 1 else (0, limit)
            for k in range(objects):
                for rank in range(_LABELS_PER_OBJECT):
                    score, parent = scores[here, layer, k, rank], work.parents[here, layer, k, rank]
                    if not score < limit:
                        break
                    size, growth, kits, won = 1.0, 1.0, 1.0, prizes[k]
                    if parent >= 0:
                        growth = labels[parent, _GROWTH] * np.exp(
                            work.delta_v[here, layer, k, rank] / rules.exhaust_m_s
                        )
                        size, kits = labels[parent, _SIZE] + 1, labels[parent, _KITS] + growth
                        won = labels[parent, _PRIZES] + prizes[k]
                    label = labels[used]
                    label[_PARENT], label[_OBJECT], label[_SLOT], label[_SIZE] = parent, k, slot, size
                    label[_GROWTH], label[_KITS], label[_PRIZES] = growth, kits, won
                    load = rules.dry_kg * (growth - 1) + rules.kit_kg * kits
                    cost = (rules.cost_per_kg + rules.cost_per_kg2 * load) * load - won
                    if layers > 1 and best >= 0 and size != labels[best, _SIZE]:
                        if size > labels[best, _SIZE]:
                            best, best_cost = used, cost
                    elif cost < best_cost and (layers > 1 or load - rules.kit_kg * size < rules.max_propellant_kg):
                        best, best_cost = used, cost
                    if size < longest:
                        _extend(graph, work, prizes, used, (here, layer, k, rank), onward, gaps, slope, ceiling)
                    used += 1
        scores[here] = np.inf
    return best


@inner
def _extend(
    graph: Graph, work: _Workspace, prizes: np.ndarray, label: int, place: tuple[int, int, int, int], layer: int,
    gaps: int, slope: float, ceiling: float,
) -> None:  # fmt: skip
    slot, debris, ring = int(work.labels[label, _SLOT]), place[2], len(work.scores)
    score, key, ancestor = work.scores[place], work.keys[place], label
    while ancestor >= 0:
        work.visited_by[int(work.labels[ancestor, _OBJECT])] = label
        ancestor = int(work.labels[ancestor, _PARENT])
    for j in range(graph.targets.shape[2]):
        target = np.int64(graph.targets[slot, debris, j])
        if work.visited_by[target] != label:
            there = place[0] + graph.min_gap
            for g in range(gaps):
                there -= ring * (there >= ring)
                delta_v = graph.delta_v[slot, debris, j, g]
                total = score + slope * delta_v - prizes[target]
                if total < ceiling and total < work.scores[there, layer, target, _LABELS_PER_OBJECT - 1]:
                    _offer(work, (there, layer, target), total, key + work.codes[target], label, delta_v)
                there += 1


def best_route(
    graph: Graph, rules: Rules, prizes: np.ndarray, window: tuple[int, int], slope: float, width: int,
    longest: int, exactly: bool = False,
) -> Route:  # fmt: skip
    """The route of least cost less prizes that the beam finds. An object with a prize of −∞ is never visited.

    `window` has its earliest slot and its latest. Partial routes are ranked with `slope`, the cost of 1 m/s.
    A route has at most `longest` objects; if `exactly`, it has as nearly that many as the graph allows.
    """
    objects, layers = len(prizes), longest if exactly else 1
    shape = graph.min_gap + graph.delta_v.shape[3], layers, objects, _LABELS_PER_OBJECT
    work = _Workspace(
        np.full(shape, np.inf), np.zeros(shape, np.int64), np.zeros(shape, np.int32), np.zeros(shape, np.float32),
        np.random.default_rng(0).integers(_CODES, size=objects), np.full(objects, -1),
        np.empty(((window[1] - window[0] + 1) * (layers * width + objects), 7)),
    )  # fmt: skip
    label, visits = _search(graph, rules, work, prizes, window, slope, width, longest), []
    while label >= 0:
        visits.append(work.labels[label, [_OBJECT, _SLOT]])
        label = int(work.labels[label, _PARENT])
    visited, slots = np.array(visits[::-1]).reshape(-1, 2).T
    return Route(visited.astype(np.int64), slots * graph.step_days)
