"""One trial step in every lane, with its error estimate: by DOP853, or by an implicit method."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from vms.integrate.collocation import Collocation
from vms.integrate.implicit_loops import try_step
from vms.integrate.loops import combine
from vms.integrate.memory import aligned_arrays
from vms.integrate.stage_equations import StageEquations
from vms.integrate.system import Equations
from vms.integrate.tableau import Method, dop853_error_weights
from vms.kernels.jit import Calls, call_kernel, inner, loop


class Slabs(NamedTuple):
    """What a trial reads: the `clock`'s position and step, the state in the last row of `work`, and the segment's
    `inputs`, `data` and `floors`. It writes the new state to `trial`, and `errors` over the tolerance.
    """

    work: np.ndarray
    floors: np.ndarray
    clock: np.ndarray
    inputs: np.ndarray
    data: np.ndarray
    trial: np.ndarray
    errors: np.ndarray


@inner
def _blended_error(work: np.ndarray, trial: np.ndarray, estimators: Any, floors: Any, lane: int, lanes: int) -> float:
    """Hairer's blend of the two estimates, relative to floors + |state|."""
    stages, n = estimators.shape[1], len(floors) // lanes
    fifth = third = 0.0
    for row in range(n):
        e = row * lanes + lane
        size = floors[e] + max(abs(work[stages, e]), abs(trial[0, e])) + 1e-300
        high = low = 0.0 * trial[0, e]
        for stage in range(stages):
            high += estimators[0, stage] * work[stage, e]
            low += estimators[1, stage] * work[stage, e]
        fifth += (high / size) ** 2
        third += (low / size) ** 2
    return 0.0 if fifth == 0 else fifth / np.sqrt((fifth + 0.01 * third) * n)


@loop
def _try_dop853(kernels: Any, method: Any, slabs: Any, stage_clock: np.ndarray, tolerance: float) -> None:
    increment, resources = kernels
    sums, fractions, estimators = method
    work, floors, clock, inputs, data, trial, errors = slabs
    lanes = len(errors)
    for stage in range(len(fractions)):
        combine(trial, 0, work, sums, stage)
        for lane in range(lanes):
            stage_clock[lane] = clock[lane] + fractions[stage] * clock[lanes + lane]
            stage_clock[lanes + lane] = clock[lanes + lane]
        result = np.int64(work.ctypes.data) + stage * 8 * work.shape[1]
        arrays = stage_clock.ctypes.data, trial.ctypes.data, inputs.ctypes.data, data.ctypes.data, result
        call_kernel(increment, arrays, resources, 0)
    combine(trial, 0, work, sums, len(fractions))
    for lane in range(lanes):
        errors[lane] = _blended_error(work, trial, estimators, floors, lane, lanes) / tolerance


class Trial:
    """`call` tries a step on the `slabs`. The estimate grows as the step to the power `error_order`."""

    call: Calls

    def __init__(self, equations: Equations, method: Method, tolerance: float) -> None:
        system, resources = equations.system, equations.resources.address
        sizes, lanes, width = system.sizes, system.lanes, system.sizes.states * system.lanes
        rows = 2, sizes.inputs, sizes.parameters + sizes.data + sizes.constants
        shapes = (len(method.c) + 1, width), (width,), *((count * lanes,) for count in rows), (1, width), (lanes,)
        self.slabs = slabs = Slabs(*aligned_arrays(*shapes))
        if isinstance(method, Collocation):
            self._stages = stages = StageEquations(system, method, 0, slabs.inputs, slabs.data)
            self.slabs, self.error_order = slabs._replace(work=stages.stages, floors=stages.floors), len(method.c) + 1
            programs, allowed = (
                (stages.newton, stages.error_estimate, stages.clocks),
                method.estimate_allowed(tolerance),
            )
            results = slabs.trial, slabs.errors
            self.call = try_step.bind(resources, (method.forward, method.c), programs, slabs.clock, *results, allowed)
        else:
            kernels, self.error_order = (system.increment.forward.address, resources), 8
            weights = method.forward, method.c, dop853_error_weights()
            self.call = _try_dop853.bind(kernels, weights, (*slabs,), np.zeros(2 * lanes), tolerance)
