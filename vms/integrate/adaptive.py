"""Step selection by an error estimate. The state alone chooses the steps, each lane its own."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from vms.integrate.collocation import Collocation
from vms.integrate.memory import aligned
from vms.integrate.plan import Plan, interval_edges
from vms.integrate.system import Equations
from vms.integrate.tableau import Method
from vms.integrate.trials import Trial
from vms.kernels.jit import call_kernel, inner, loop, perform

# As a part of the way so far. The initial layer of a stiff system can be far shorter than that part of the segment.
_SMALLEST_STEP, _SMALLEST_FIRST_STEP = 1e-14, 1e-30
_FIRST_ROOM = 256


class StepFailure(ArithmeticError):
    """The steps of `segment` shrank to nothing, or `ran_out`, at `position` in [0, 1] and at `state`."""

    def __init__(self, segment: int, steps: Steps, ran_out: bool) -> None:
        self.segment, self.position, self.ran_out = segment, float(steps.reached[segment]), ran_out
        super().__init__(f"segment {segment} cannot be integrated past {self.position:.6g} of its length")
        self.state, self.nodes = steps.outputs[segment].copy(), steps.nodes[segment, : steps.taken[segment]].copy()


@inner
def step_factor(error: float) -> float:
    """By how much to change a step whose error, over the tolerance, is `error`."""
    return min(6.0, max(0.2, 0.9 * (error + 1e-30) ** -0.125)) if error < np.inf else 0.2


@inner
def _next_power_of_two(wish: float, step: float, error: float, error_order: int) -> float:
    """The step to wish for after a trial of `step`, which was cut from `wish`."""
    factor = min(16.0, max(0.1, 0.9 * (error + 1e-30) ** (-1 / error_order))) if error < np.inf else 0.25
    rounded = 2.0 ** np.floor(np.log2(step * factor))
    return max(rounded, wish) if error <= 0.5 else rounded


@inner
def _load(slab: np.ndarray, source: np.ndarray, segment: int, lane: int, lanes: int) -> None:
    for row in range(source.shape[1]):
        slab[row * lanes + lane] = source[segment, row]


@loop
def _choose(kernels: Any, control: Any, given: Any, slabs: Any, scratch: Any, results: Any) -> bool:
    """A lane that finishes its segment takes the next. An idle lane steps by zero. False if a segment fails."""
    try_step, observer, resources, stops = kernels
    floors, longest, error_order, in_powers_of_two, most = control
    initial, inputs, data, edges = given
    work, floor_slab, clock, input_slab, data_slab, trial, errors = slabs
    observations, position, wish, (owner, interval, landed) = scratch
    nodes, counts, taken, reached, outputs, stages = results
    last, lanes, n = len(work) - 1, len(wish), initial.shape[1]
    observed, held = len(observations) // lanes, (input_slab.ctypes.data, data_slab.ctypes.data)
    begun = running = finished = 0
    counts[:], taken[:] = 0, 0
    for lane in range(lanes):
        wish[lane], owner[lane] = 0.0, -1
    while running or begun < len(initial):
        for lane in range(lanes):
            if not wish[lane] and (begun < len(initial) or owner[lane] < 0):
                segment = owner[lane] = min(begun, len(initial) - 1)
                _load(work[last], initial, segment, lane, lanes)
                _load(floor_slab, floors, segment, lane, lanes)
                _load(input_slab, inputs, segment, lane, lanes)
                _load(data_slab, data, segment, lane, lanes)
                position[lane], interval[lane] = 0.0, 0
                if begun < len(initial):
                    wish[lane], begun, running = longest[segment], begun + 1, running + 1
            step = remaining = edges[interval[lane] + 1] - position[lane] if wish[lane] else 0.0
            if remaining and remaining >= 1.05 * wish[lane]:
                step = remaining / np.ceil(remaining / wish[lane] - 0.05) if in_powers_of_two else wish[lane]
            clock[lane], clock[lanes + lane] = position[lane], step
        perform(try_step)
        watching = False
        for lane in range(lanes):
            landed[lane] = -1
            if not wish[lane]:
                continue
            segment, step, error = owner[lane], clock[lanes + lane], errors[lane]
            lands = step == edges[interval[lane] + 1] - position[lane]
            if in_powers_of_two:
                wish[lane] = min(_next_power_of_two(wish[lane], step, error, error_order), longest[segment])
            else:
                wish[lane] = max(step * step_factor(error), wish[lane] if lands and error <= 1 else 0.0)
            if error <= 1:
                for row in range(n):
                    for stage in range(stages.shape[2]):
                        stages[segment, taken[segment], stage, row] = work[stage, row * lanes + lane]
                    outputs[segment, row] = work[last, row * lanes + lane] = trial[0, row * lanes + lane]
                nodes[segment, taken[segment]] = position[lane]
                taken[segment] += 1
                counts[segment, interval[lane]] += 1
                clock[lane] = position[lane] = edges[interval[lane] + 1] if lands else position[lane] + step
                if lands and interval[lane] < stops:
                    landed[lane], watching = interval[lane], True
                interval[lane] += lands
            stalls = wish[lane] < max(_SMALLEST_STEP * position[lane], _SMALLEST_FIRST_STEP)
            if position[lane] == 1 or stalls or taken[segment] == min(most, nodes.shape[1]):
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

    `outputs` are those of a Sweep. Laying the steps out in lanes waits until derivatives need it. If they were asked
    for, stages[segment, step] are the states at the nodes of an implicit step, and last at its start.
    """

    nodes: np.ndarray
    counts: np.ndarray
    taken: np.ndarray
    reached: np.ndarray
    outputs: np.ndarray
    stages: np.ndarray


class Stepper:
    """Chooses steps, each within tolerance × (floors[segment, state] + |state|), by DOP853 or an implicit method.

    Implicit steps are cut from powers of two. They then stay the same over a region of the inputs, within which an
    NLP is smooth however loose the tolerance. A segment takes at least its `fewest` of them.
    """

    def __init__(
        self, equations: Equations, method: Method, stops: np.ndarray, floors: np.ndarray, tolerance: float,
        fewest: np.ndarray | int = 1, keeps_stages: bool = False,
    ) -> None:  # fmt: skip
        self.equations, self.stops, self._edges = equations, stops, interval_edges(stops)
        system, self._trial = equations.system, Trial(equations, method, tolerance)
        observer = system.observer.forward.address if system.observer else 0
        self._kernels = self._trial.call.handle, observer, equations.resources.address, len(stops)
        floors = np.array(np.broadcast_to(floors, (len(floors), system.sizes.states)), order="C")
        implicit = isinstance(method, Collocation)
        self._control = floors, np.ones(len(floors)) / (fewest if implicit else 1), self._trial.error_order, implicit
        self._scratch = (
            *(aligned(rows * system.lanes) for rows in (system.observed_count, 1, 1)),
            tuple(np.zeros((3, system.lanes), dtype=np.int64)),
        )
        self._kept_stages = len(method.c) + 1 if keeps_stages else 0
        self._spare = self._new_steps(len(self._edges) + _FIRST_ROOM)
        self._latest: Steps | None = None

    def with_floors(self, floors: np.ndarray) -> Stepper:
        """Another, with results of its own."""
        other = copy.copy(self)
        other._control = floors, *self._control[1:]
        other._spare, other._latest = self._new_steps(len(self._edges) + _FIRST_ROOM), None
        return other

    def _new_steps(self, capacity: int) -> Steps:
        segments, n = self._control[0].shape
        counts, taken = (np.empty(shape, dtype=np.int64) for shape in ((segments, len(self._edges) - 1), segments))
        outputs = np.empty((segments, n + len(self.stops) * self.equations.system.observed_count))
        stages = np.empty((segments, capacity, self._kept_stages, n))
        return Steps(np.empty((segments, capacity)), counts, taken, np.empty(segments), outputs, stages)

    def steps(self, given: Sequence[np.ndarray], max_steps: int) -> Steps:
        """For (initial states, inputs, data), all contiguous. The result holds until other steps have been found."""
        most = max(len(self._edges) + min(_FIRST_ROOM, max_steps), max_steps)
        while True:
            steps, control, slabs = self._spare, (*self._control, most), (*self._trial.slabs,)
            done = _choose(self._kernels, control, (*given, self._edges), slabs, self._scratch, (*steps,))
            self.equations.resources.raise_pending()
            capacity = steps.nodes.shape[1]
            if done:
                self._spare, self._latest = self._latest or self._new_steps(capacity), steps
                return steps
            worst = np.argmin(np.where(steps.reached < 1, steps.taken, capacity + 1))
            if steps.taken[worst] < capacity or capacity >= most:
                raise StepFailure(int(worst), steps, bool(steps.taken[worst] >= most))
            self._spare = self._new_steps(min(16 * capacity, most))

    def plan(self, steps: Steps) -> Plan:
        nodes = steps.nodes[:, : steps.taken.max()]
        real = np.arange(nodes.shape[1]) < steps.taken[:, None]
        return Plan(self.stops, steps.counts.copy(), nodes[real], self.equations.system.lanes)
