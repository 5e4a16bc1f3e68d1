"""The cheapest transfers from each object, on a grid of arrival dates."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from vms.kernels.jit import loop
from vms.missions.debris.estimate import (
    E_X,
    E_Y,
    INCLINATION,
    NODE,
    NODE_RATE,
    POLAR_RATE,
    SIN_I,
    SPEED,
    Estimator,
    between_arrivals,
    wrapped,
)
from vms.missions.debris.rules import Rules

_TARGETS = 14
_STEPS_PER_GAP, _FEWEST_SLOTS, _MOST_ARCS = 6, 60, 2e7


class Graph(NamedTuple):
    """Slot s is day s × `step_days`. A spacecraft that reaches object k then may reach `targets[s, k, j]` in slot
    s + `min_gap` + g, for `delta_v[s, k, j, g]` in m/s. The likeliest targets come first."""

    step_days: float
    min_gap: int
    targets: np.ndarray
    delta_v: np.ndarray


@loop
def _fill(estimator: Estimator, rules: Rules, graph: Graph, slot: int, distances: np.ndarray) -> None:
    day, count, gaps = slot * graph.step_days, len(distances), graph.delta_v.shape[3]
    row = min(int(day / estimator.step_days + 0.5), estimator.orbits.shape[1] - 1)
    orbits, days = estimator.orbits[:, row], (graph.min_gap + gaps - 1) * graph.step_days
    middle = day - row * estimator.step_days + days / 2
    for first in range(len(orbits)):
        start, targets = orbits[first], graph.targets[slot, first]
        leverage = 1 + ((7 * start[NODE_RATE]) ** 2 + (start[POLAR_RATE] * start[SIN_I]) ** 2) * days**2 / 4
        distances[:] = np.inf
        for second in range(len(orbits)):
            # Roughly the square of Δv over the speed, with the nodes as near as they come by themselves.
            end = orbits[second]
            closing = end[NODE_RATE] - start[NODE_RATE]
            gap = max(abs(wrapped(end[NODE] - start[NODE] + closing * middle)) - abs(closing) * days / 2, 0.0)
            distance = (gap * start[SIN_I]) ** 2 / leverage + (end[INCLINATION] - start[INCLINATION]) ** 2
            distance += (end[SPEED] / start[SPEED] - 1) ** 2
            distance += ((end[E_X] - start[E_X]) ** 2 + (end[E_Y] - start[E_Y]) ** 2) / 4
            if rules.keeps_order and second == first + 1:
                distance = 0.0
            if distance < distances[count - 1] and second != first:
                place = count - 1
                while place and distances[place - 1] > distance:
                    distances[place], targets[place] = distances[place - 1], targets[place - 1]
                    place -= 1
                distances[place], targets[place] = distance, second
        for j in range(count):
            for g in range(min(gaps, len(graph.targets) - slot - graph.min_gap)):
                arrival = day + (graph.min_gap + g) * graph.step_days
                graph.delta_v[slot, first, j, g] = between_arrivals(estimator, rules, first, targets[j], day, arrival)


def graph_of(estimator: Estimator, rules: Rules) -> Graph:
    """The step divides the longest gap, since the cheapest transfers often take all the time that they may."""
    objects, longest = len(estimator.orbits), max(min(rules.max_gap_days, rules.span_days), rules.min_gap_days)
    count = min(_TARGETS, objects - 1)
    steps = max(_STEPS_PER_GAP, _FEWEST_SLOTS * longest / max(rules.span_days, longest))
    affordable = np.sqrt(_MOST_ARCS * longest / (max(rules.span_days, longest) * objects * _TARGETS))
    max_gap = max(int(min(steps, affordable)), 1)
    step_days = longest / max_gap
    min_gap = min(int(np.ceil(rules.min_gap_days / step_days - 1e-9)), max_gap)
    shape = int(rules.span_days / step_days + 1e-9) + 1, objects, count
    arcs = np.full((*shape, max_gap - min_gap + 1), np.inf, np.float32)
    graph = Graph(step_days, min_gap, np.zeros(shape, np.int32), arcs)
    for slot in range(shape[0] if count else 0):
        _fill(estimator, rules, graph, slot, np.empty(count))
    return graph
