"""Step selection by DOP853's error estimate. The state alone chooses the steps, each lane its own."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from vms.integrate.loops import combine
from vms.integrate.plan import Plan, interval_edges
from vms.integrate.sweep import aligned
from vms.integrate.system import Equations
from vms.integrate.tableau import dop853_error_weights, tableau_of
from vms.kernels.jit import call_kernel, inner, loop

_SMALLEST_STEP = 1e-14
_FIRST_ROOM = 256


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


@inner
def _load(slab: np.ndarray, source: np.ndarray, segment: int, lane: int, lanes: int) -> None:
    for row in range(source.shape[1]):
        slab[row * lanes + lane] = source[segment, row]


@loop
def _choose(kernels: Any, method: Any, given: Any, accuracy: Any, scratch: Any, results: Any) -> bool:
    """A lane that finishes its segment takes the next. An idle lane steps by zero. False if a segment fails."""
    increment, observer, resources, stops = kernels
    sums, fractions, estimators = method
    initial, inputs, data, edges = given
    floors, tolerance, most = accuracy
    work, trial, clock, input_slab, data_slab, observations, position, wish, (owner, interval, landed) = scratch
    nodes, counts, taken, reached, outputs = results
    stages, lanes, n = len(fractions), len(wish), initial.shape[1]
    observed, held = len(observations) // lanes, (input_slab.ctypes.data, data_slab.ctypes.data)
    begun = running = finished = 0
    counts[:], taken[:] = 0, 0
    for lane in range(lanes):
        wish[lane], owner[lane] = 0.0, -1
    while running or begun < len(initial):
        for lane in range(lanes):
            if not wish[lane] and (begun < len(initial) or owner[lane] < 0):
                segment = owner[lane] = min(begun, len(initial) - 1)
                _load(work[stages], initial, segment, lane, lanes)
                _load(input_slab, inputs, segment, lane, lanes)
                _load(data_slab, data, segment, lane, lanes)
                position[lane], interval[lane] = 0.0, 0
                if begun < len(initial):
                    wish[lane], begun, running = 1.0, begun + 1, running + 1
            room = edges[interval[lane] + 1] - position[lane] if wish[lane] else 0.0
            clock[lanes + lane] = room if room < 1.05 * wish[lane] else wish[lane]
        for stage in range(stages):
            combine(trial, 0, work, sums, stage)
            for lane in range(lanes):
                clock[lane] = position[lane] + fractions[stage] * clock[lanes + lane]
            result = np.int64(work.ctypes.data) + stage * 8 * work.shape[1]
            call_kernel(increment, (clock.ctypes.data, trial.ctypes.data, *held, result), resources, 0)
        combine(trial, 0, work, sums, stages)
        watching = False
        for lane in range(lanes):
            landed[lane] = -1
            if not wish[lane]:
                continue
            segment, step = owner[lane], clock[lanes + lane]
            error = step_error(work, trial, estimators, floors[segment], lane, lanes) / tolerance
            lands = step == edges[interval[lane] + 1] - position[lane]
            wish[lane] = max(step * step_factor(error), wish[lane] if lands and error <= 1 else 0.0)
            if error <= 1:
                for row in range(n):
                    outputs[segment, row] = work[stages, row * lanes + lane] = trial[0, row * lanes + lane]
                nodes[segment, taken[segment]] = position[lane]
                taken[segment] += 1
                counts[segment, interval[lane]] += 1
                clock[lane] = position[lane] = edges[interval[lane] + 1] if lands else position[lane] + step
                if lands and interval[lane] < stops:
                    landed[lane], watching = interval[lane], True
                interval[lane] += lands
            if position[lane] == 1 or wish[lane] < _SMALLEST_STEP or taken[segment] == min(most, nodes.shape[1]):
                reached[segment], wish[lane] = position[lane], 0.0
                running, finished = running - 1, finished + (position[lane] == 1)
        if watching and observed:
            call_kernel(observer, (clock.ctypes.data, trial.ctypes.data, *held, observations.ctypes.data), resources, 0)
            for lane in range(lanes):
                for row in range(observed if landed[lane] >= 0 else 0):
                    outputs[owner[lane], n + landed[lane] * observed + row] = observations[row * lanes + lane]
    return finished == len(initial)


class Steps(NamedTuple):
    """For each segment: where its steps start, their number in each interval and in all, and how far they reach.

    `outputs` are those of a Sweep. Laying the steps out in lanes waits until derivatives need it.
    """

    nodes: np.ndarray
    counts: np.ndarray
    taken: np.ndarray
    reached: np.ndarray
    outputs: np.ndarray


class Stepper:
    """Chooses steps, each within tolerance × (floors[segment, state] + |state|)."""

    def __init__(self, equations: Equations, stops: np.ndarray, floors: np.ndarray, tolerance: float) -> None:
        self.equations, self.stops, self._edges = equations, stops, interval_edges(stops)
        system, tableau = equations.system, tableau_of("dop853")
        sizes, lanes = system.sizes, system.lanes
        observer = system.observer.forward.address if system.observer else 0
        self._kernels = system.increment.forward.address, observer, equations.resources.address, len(stops)
        self._method = tableau.forward, tableau.c, dop853_error_weights()
        self._accuracy = np.array(np.broadcast_to(floors, (len(floors), sizes.states)), order="C"), float(tolerance)
        rows = 2, sizes.inputs, sizes.parameters + sizes.data + sizes.constants, system.observed_count, 1, 1
        self._scratch = (
            aligned(len(tableau.b) + 1, sizes.states * lanes),
            aligned(1, sizes.states * lanes),
            *(aligned(own * lanes) for own in rows),
            tuple(np.zeros((3, lanes), dtype=np.int64)),
        )
        self._spare = self._new_steps(len(self._edges) + _FIRST_ROOM)
        self._latest: Steps | None = None

    def _new_steps(self, room: int) -> Steps:
        segments, n = self._accuracy[0].shape
        counts, taken = (np.empty(shape, dtype=np.int64) for shape in ((segments, len(self._edges) - 1), segments))
        outputs = np.empty((segments, n + len(self.stops) * self.equations.system.observed_count))
        return Steps(np.empty((segments, room)), counts, taken, np.empty(segments), outputs)

    def steps(self, given: Sequence[np.ndarray], max_steps: int) -> Steps:
        """For (initial states, inputs, data), all contiguous. The result holds until other steps have been found."""
        most = max(len(self._edges) + min(_FIRST_ROOM, max_steps), max_steps)
        while True:
            steps, accuracy = self._spare, (*self._accuracy, most)
            done = _choose(self._kernels, self._method, (*given, self._edges), accuracy, self._scratch, (*steps,))
            self.equations.resources.raise_pending()
            room = steps.nodes.shape[1]
            if done:
                self._spare, self._latest = self._latest or self._new_steps(room), steps
                return steps
            worst = np.argmin(np.where(steps.reached < 1, steps.taken, room + 1))
            if steps.taken[worst] < room or room >= most:
                raise StepFailure(int(worst), float(steps.reached[worst]))
            self._spare = self._new_steps(min(16 * room, most))

    def plan(self, steps: Steps) -> Plan:
        nodes = steps.nodes[:, : steps.taken.max()]
        real = np.arange(nodes.shape[1]) < steps.taken[:, None]
        return Plan(self.stops, steps.counts.copy(), nodes[real], self.equations.system.lanes)
