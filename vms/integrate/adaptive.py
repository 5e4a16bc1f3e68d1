"""Step selection by DOP853's error estimate. The state alone chooses the steps, each lane its own."""

from __future__ import annotations

from typing import Any

import numpy as np

from vms.integrate.loops import combine, gather
from vms.integrate.plan import Plan, interval_edges
from vms.integrate.system import Equations
from vms.integrate.tableau import dop853_error_weights, tableau_of
from vms.kernels.jit import call_kernel, inner, loop

_SMALLEST_STEP = 1e-14


class StepFailure(ArithmeticError):
    """The steps of `segment` shrank to nothing, or ran out, at `position` in [0, 1]."""

    def __init__(self, segment: int, position: float) -> None:
        super().__init__(f"segment {segment} cannot be integrated past {position:.6g} of its length")
        self.segment = segment
        self.position = position


@inner
def step_error(
    work: np.ndarray, trial: np.ndarray, estimators: np.ndarray, floors: np.ndarray, lane: int, lanes: int
) -> float:
    """Hairer's blend of the two estimates, relative to floors + |state|."""
    stages = estimators.shape[1]
    fifth = third = 0.0
    for row in range(len(floors)):
        e = row * lanes + lane
        size = floors[row] + max(abs(work[stages, e]), abs(trial[0, e])) + 1e-300
        high = low = 0.0 * trial[0, e]
        for stage in range(stages):
            high += estimators[0, stage] * work[stage, e]
            low += estimators[1, stage] * work[stage, e]
        fifth += (high / size) ** 2
        third += (low / size) ** 2
    return 0.0 if fifth == 0 else fifth / np.sqrt((fifth + 0.01 * third) * len(floors))


@inner
def step_factor(error: float) -> float:
    """By how much to change a step whose error, over the tolerance, is `error`."""
    return min(6.0, max(0.2, 0.9 * (error + 1e-30) ** -0.125)) if error < np.inf else 0.2


@loop
def _choose(kernels: Any, method: Any, given: Any, accuracy: Any, scratch: Any, results: Any) -> None:
    increment, resources = kernels
    sums, fractions, estimators = method
    members, initial, inputs, data, edges = given
    floors, tolerance = accuracy
    work, trial, clock, input_slab, data_slab, position, wish, interval = scratch
    nodes, counts, taken, reached = results
    stages, lanes, n = len(fractions), members.shape[1], initial.shape[1]
    for pack in range(len(members)):
        gather(work[stages], initial, members[pack], 0, n)
        gather(input_slab, inputs, members[pack], 0, inputs.shape[1])
        gather(data_slab, data, members[pack], 0, data.shape[1])
        running = 0
        for lane in range(lanes):
            repeated = lane > 0 and members[pack, lane] == members[pack, lane - 1]
            position[lane], wish[lane], interval[lane] = 0.0, 0.0 if repeated else 1.0, 0
            running += not repeated
        while running:
            for lane in range(lanes):
                room = edges[interval[lane] + 1] - position[lane] if wish[lane] else 0.0
                clock[lanes + lane] = room if room < 1.05 * wish[lane] else wish[lane]
            for stage in range(stages):
                combine(trial, 0, work, sums, stage)
                for lane in range(lanes):
                    clock[lane] = position[lane] + fractions[stage] * clock[lanes + lane]
                result = np.int64(work.ctypes.data) + stage * 8 * work.shape[1]
                arrays = (clock.ctypes.data, trial.ctypes.data, input_slab.ctypes.data, data_slab.ctypes.data, result)
                call_kernel(increment, arrays, resources, 0)
            combine(trial, 0, work, sums, stages)
            for lane in range(lanes):
                if not wish[lane]:
                    continue
                segment, step = members[pack, lane], clock[lanes + lane]
                error = step_error(work, trial, estimators, floors[segment], lane, lanes) / tolerance
                lands = step == edges[interval[lane] + 1] - position[lane]
                wish[lane] = max(step * step_factor(error), wish[lane] if lands and error <= 1 else 0.0)
                if error <= 1:
                    for row in range(n):
                        work[stages, row * lanes + lane] = trial[0, row * lanes + lane]
                    nodes[segment, taken[segment]] = position[lane]
                    taken[segment] += 1
                    counts[segment, interval[lane]] += 1
                    position[lane] = edges[interval[lane] + 1] if lands else position[lane] + step
                    interval[lane] += lands
                if position[lane] == 1 or wish[lane] < _SMALLEST_STEP or taken[segment] == nodes.shape[1]:
                    reached[segment], wish[lane] = position[lane], 0.0
                    running -= 1


def adaptive_plan(
    equations: Equations,
    stops: np.ndarray,
    given: tuple[np.ndarray, np.ndarray, np.ndarray],
    floors: np.ndarray,
    tolerance: float,
    max_steps: int,
) -> Plan:
    """Choose steps for (initial states, inputs, data), each within tolerance × (floors + |state|)."""
    system, tableau = equations.system, tableau_of("dop853")
    lanes, edges = system.lanes, interval_edges(stops)
    initial, inputs, data = (np.ascontiguousarray(array) for array in given)
    segments, n = initial.shape
    members = np.pad(np.arange(segments), (0, -segments % lanes), mode="edge").reshape(-1, lanes)
    scratch = (
        np.zeros((len(tableau.b) + 1, n * lanes)),
        np.zeros((1, n * lanes)),
        *(np.zeros(rows * lanes) for rows in (2, inputs.shape[1], data.shape[1], 1, 1)),
        np.zeros(lanes, dtype=np.int64),
    )
    room = len(edges) + min(256, max_steps)
    while True:
        nodes, reached = np.empty((segments, room)), np.zeros(segments)
        counts, taken = np.zeros((segments, len(edges) - 1), dtype=np.int64), np.zeros(segments, dtype=np.int64)
        _choose(
            (system.increment.forward.address, equations.resources.address),
            (tableau.forward, tableau.c, dop853_error_weights()),
            (members, initial, inputs, data, edges),
            (np.array(np.broadcast_to(floors, initial.shape), order="C"), float(tolerance)),
            scratch,
            (nodes, counts, taken, reached),
        )
        equations.resources.raise_pending()
        unfinished = np.flatnonzero(reached < 1)
        if not len(unfinished):
            return Plan(stops, counts, nodes[np.arange(room) < taken[:, None]], lanes)
        worst = unfinished[np.argmin(taken[unfinished])]
        if taken[worst] < room or room >= max_steps:
            raise StepFailure(int(worst), float(reached[worst]))
        room = min(16 * room, max_steps)
