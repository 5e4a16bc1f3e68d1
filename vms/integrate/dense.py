"""One trajectory through many segments by DOP853, with its dense output."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np

from vms.integrate.adaptive import step_factor
from vms.integrate.scalar import error_of, find_rates, take_step
from vms.integrate.tableau import dop853_dense_weights, dop853_error_weights, explicit_named
from vms.kernels.jit import loop
from vms.kernels.single import SingleFunction

_SMALLEST_STEP = 1e-15
_FULL = -1


@functools.cache
def _method(fractions: tuple[float, ...]) -> tuple[np.ndarray, ...]:
    """The weights of all 16 stages, of the error estimates, and of the state at each fraction of a step."""
    step, (extra, highest) = explicit_named("dop853"), dop853_dense_weights()
    last = len(step.b)
    stages = np.zeros((last + 4, last + 4))
    stages[:last, :last], stages[last, :last], stages[last + 1 :] = step.a, step.b, extra
    change, first, final = stages[last], *np.eye(last + 4)[[0, last]]
    x, dense = np.array(fractions)[:, None], 0.0
    for k, term in enumerate(reversed([change, first - change, 2 * change - first - final, *highest])):
        dense = (dense + term) * (1 - x if k % 2 else x)
    return stages, dop853_error_weights(), np.array(dense)


@loop
def _propagate(system: Any, method: Any, course: Any, accuracy: Any, scratch: Any, results: Any) -> int:
    """Returns the number of steps. y is the place in the segment, and then the state."""
    point, work = system[2], system[3]
    weights, estimators, dense = method
    knots, data, solved, beyond = course
    floors, tolerance, max_steps = accuracy
    y, allowed = scratch
    breaks, values, arrivals, restarted = results
    taken, stride, n = 0, 1.0, len(floors)
    for segment in range(len(data)):
        for e in range(len(beyond)):
            restarted[segment] |= abs(y[1 + e] - solved[segment, e]) > beyond[e]
        for e in range(len(beyond) if restarted[segment] else 0):
            y[1 + e] = solved[segment, e]
        for e in range(data.shape[1]):
            point[1 + n + e] = data[segment, e]
        width, first = knots[segment + 1] - knots[segment], taken
        y[0], wish = 0.0, stride / width if stride < width else 1.0
        while y[0] < 1:
            if taken == len(values):
                return _FULL
            if taken - first == max_steps or wish < _SMALLEST_STEP:
                return taken
            h = min(wish, 1 - y[0])
            for e in range(1 + n):
                point[e] = y[e]
            find_rates(system, 0)
            take_step(system, weights, y, h)
            for node in range(len(dense)):
                for e in range(n):
                    change = 0.0
                    for stage in range(len(work)):
                        change += dense[node, stage] * work[stage, 1 + e]
                    values[taken, node, e] = y[1 + e] + h * change
            for e in range(n):
                allowed[1 + e] = floors[e] + tolerance * max(abs(y[1 + e]), abs(values[taken, -1, e]))
            error, lands = error_of(work, estimators, allowed, h), h == 1 - y[0]
            wish = max(h * step_factor(error), wish if lands and error <= 1 else 0.0)
            if error <= 1:
                y[0] = 1.0 if lands else y[0] + h
                for e in range(n):
                    y[1 + e] = values[taken, -1, e]
                taken += 1
                breaks[taken] = knots[segment + 1] if lands else knots[segment] + y[0] * width
        stride = wish * width if width > 0 else stride
        for e in range(n):
            arrivals[segment, e] = y[1 + e]
    return taken


def dense_propagation(
    function: SingleFunction, knots: np.ndarray, data: np.ndarray, initial: np.ndarray,
    restarts: tuple[np.ndarray, np.ndarray], accuracy: tuple[np.ndarray, float, int], fractions: np.ndarray,
) -> tuple[np.ndarray, ...]:  # fmt: skip
    """`function` maps (s, state, data[segment]) to (1, rates), with s from 0 to 1 between two `knots`.

    `restarts` is (a state for each knot, how far off it the propagation goes back to it). `accuracy` is (absolute and
    relative tolerance, most steps in a segment). Returns the steps' ends, the states at `fractions` of each (the
    last must be 1), each segment's final state or NaN from where the steps stall, and which segments restarted.
    """
    method, size, capacity = _method(tuple(fractions)), len(initial), 16 * len(data) + 256
    system = function.kernel.address, function.resources.address, function.inputs, np.zeros((len(method[0]), 1 + size))
    course = tuple(np.array(array, dtype=float, order="C") for array in (knots, data, *restarts))
    while True:
        breaks, values = np.zeros(capacity + 1), np.empty((capacity, len(fractions), size))
        results = breaks, values, np.full((len(data), size), np.nan), np.zeros(len(data), dtype=bool)
        taken = _propagate(system, method, course, accuracy, (np.append(0.0, initial), np.ones(1 + size)), results)
        function.resources.raise_pending()
        if taken != _FULL:
            return breaks[: taken + 1], values[:taken], *results[2:]
        capacity *= 8
