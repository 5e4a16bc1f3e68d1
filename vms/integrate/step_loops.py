"""The loops of `loops`, for the kernels of `unrolled`. Their tape has one row for each step, not for each stage."""

from __future__ import annotations

from typing import Any

import numpy as np

from vms.integrate.loops import Array, clear, combine, copy_row, gather, scatter, set_clock
from vms.kernels.jit import call_kernel, inner, loop


@inner
def _at(array: Array, row: int) -> Any:
    return np.int64(array.ctypes.data) + 8 * row * array.shape[1]


@inner
def _stages(kernel: int, resources: int, method: Any, steps: Array, step: int, arrays: Any) -> None:
    """From the state in the last row of `work`, each stage's state into `points` and its row into `work`."""
    sums, fractions = method
    work, points, clock, inputs, data = arrays
    for stage in range(len(fractions)):
        combine(points, stage, work, sums, stage)
        set_clock(clock, steps, step, fractions[stage])
        call_kernel(
            kernel,
            (clock.ctypes.data, _at(points, stage), inputs.ctypes.data, data.ctypes.data, _at(work, stage)),
            resources,
            0,
        )


@loop
def forward(
    kernels: Any, method: Any, plan: Any, packs: Any, given: Any, scratch: Any, tape: Array, tape_row: int,
    results: Array,
) -> None:  # fmt: skip
    """See `loops.forward`. With no tape to keep, two rows take turns."""
    stage_kernel, step_kernel, observer, resources, observed = kernels
    members, first_step, steps, stop_after = plan
    initial, inputs, data = given
    work, points, clock, input_slab, data_slab, seeds, observations = scratch
    stages, columns, n = len(method[1]), results.shape[1] - 1, initial.shape[1]
    row = max(tape_row, 0)
    for pack in range(packs[0], packs[1]):
        lanes = members[pack]
        copy_row(tape, row, seeds, 0)
        gather(tape[row], initial, lanes, 0, n)
        gather(work[stages], initial, lanes, 0, n)
        gather(input_slab, inputs, lanes, 0, inputs.shape[1])
        gather(data_slab, data, lanes, 0, data.shape[1])
        for step in range(first_step[pack], first_step[pack + 1]):
            _stages(stage_kernel, resources, method, steps, step, (work, points, clock, input_slab, data_slab))
            after = row + 1 if tape_row >= 0 else 1 - row
            call_kernel(
                step_kernel,
                (work.ctypes.data, _at(tape, row), input_slab.ctypes.data, _at(tape, after)),
                resources,
                columns,
            )
            row = after
            combine(points, 0, work, method[0], stages)
            copy_row(work, stages, points, 0)
            copy_row(tape, row, points, 0)
            if stop_after[step] >= 0:
                set_clock(clock, steps, step, 1.0)
                arrays = (clock.ctypes.data, _at(tape, row), input_slab.ctypes.data, data_slab.ctypes.data)
                call_kernel(observer, (*arrays, observations.ctypes.data), resources, columns)
                scatter(results, observations, lanes, n + stop_after[step] * observed, observed)
        scatter(results, tape[row], lanes, 0, n)
        if tape_row >= 0:
            row += 1


@loop
def backward(
    kernels: Any, method: Any, plan: Any, packs: Any, given: Any, scratch: Any, tape: Array, tape_row: int,
    results: Any,
) -> None:  # fmt: skip
    """See `loops.backward`. It keeps no history, and finds each step's stages again."""
    plain_kernel, stage_kernel, step_kernel, observer, resources, observed = kernels
    forward_sums, sums, fractions = method
    members, first_step, steps, stop_after = plan
    weights, inputs, data = given
    work, increments, points, clock, input_slab, data_slab, adjoint, observation_weights, input_sum, parameter_sum = (
        scratch
    )
    adjoints, by_parameter, _ = results
    stages, columns = len(fractions), adjoints.shape[1] - 1
    n = adjoints.shape[2] - inputs.shape[1]
    row, now = tape_row, 0
    held = input_slab.ctypes.data, data_slab.ctypes.data
    totals = input_sum.ctypes.data, parameter_sum.ctypes.data
    for pack in range(packs[0], packs[1]):
        lanes = members[pack]
        clear(adjoint[now])
        clear(input_sum)
        clear(parameter_sum)
        gather(adjoint[now], weights, lanes, 0, n)
        gather(input_slab, inputs, lanes, 0, inputs.shape[1])
        gather(data_slab, data, lanes, 0, data.shape[1])
        for step in range(first_step[pack + 1] - 1, first_step[pack] - 1, -1):
            start = row + step - first_step[pack]
            if stop_after[step] >= 0:
                gather(observation_weights, weights, lanes, n + stop_after[step] * observed, observed)
                set_clock(clock, steps, step, 1.0)
                ends = observation_weights.ctypes.data, _at(adjoint, 1 - now)
                call_kernel(
                    observer, (clock.ctypes.data, _at(tape, start + 1), *held, *ends, *totals), resources, columns
                )
                for e in range(adjoint.shape[1]):
                    adjoint[now, e] += adjoint[1 - now, e]
            for e in range(points.shape[1]):
                increments[stages, e], work[stages, e] = tape[start, e], adjoint[now, e]
            _stages(
                plain_kernel,
                resources,
                (forward_sums, fractions),
                steps,
                step,
                (increments, points, clock, input_slab, data_slab),
            )
            for stage in range(stages - 1, -1, -1):
                combine(points, stages, work, sums, stage)
                set_clock(clock, steps, step, fractions[stage])
                rows = _at(points, stages), _at(work, stage)
                call_kernel(stage_kernel, (clock.ctypes.data, _at(points, stage), *held, *rows, *totals), resources, 0)
            arrays = work.ctypes.data, _at(tape, start), held[0], _at(adjoint, now), _at(adjoint, 1 - now), totals[0]
            call_kernel(step_kernel, arrays, resources, columns)
            now = 1 - now
            combine(points, stages, work, sums, stages)
            copy_row(adjoint, now, points, stages)
        scatter(adjoints, adjoint[now], lanes, 0, n)
        scatter(adjoints, input_sum, lanes, n, inputs.shape[1])
        scatter(by_parameter, parameter_sum, lanes, 0, by_parameter.shape[2])
        row += first_step[pack + 1] - first_step[pack] + 1
