"""One Runge-Kutta step of one trajectory. A `system` is (kernel, resources, the kernel's input, a row per stage)."""

from __future__ import annotations

from typing import Any

import numpy as np

from vms.kernels.jit import call_kernel, inner

Array = np.ndarray


@inner
def find_rates(system: Any, row: int) -> None:
    kernel, resources, point, work = system
    call_kernel(kernel, (point.ctypes.data, np.int64(work.ctypes.data) + 8 * row * work.shape[1]), resources, 0)


@inner
def take_step(system: Any, weights: Array, y: Array, h: float) -> None:
    """From y, whose rates are in work[0]. Leaves the new state in `point`, and its rates in the last row."""
    point, work = system[2], system[3]
    for stage in range(1, len(weights)):
        for e in range(len(y)):
            point[e] = 0.0
        for earlier in range(stage):
            weight = weights[stage, earlier] * h
            if weight != 0:
                for e in range(len(y)):
                    point[e] += weight * work[earlier, e]
        for e in range(len(y)):
            point[e] += y[e]
        find_rates(system, stage)


@inner
def error_of(work: Array, estimators: Array, allowed: Array, h: float) -> float:
    fifth = third = 0.0
    for e in range(len(allowed)):
        high = low = 0.0 * work[-1, e]
        for stage in range(estimators.shape[1]):
            high += estimators[0, stage] * work[stage, e]
            low += estimators[1, stage] * work[stage, e]
        fifth += (high / allowed[e]) ** 2
        third += (low / allowed[e]) ** 2
    return 0.0 if fifth == 0 else h * fifth / np.sqrt((fifth + 0.01 * third) * len(allowed))
