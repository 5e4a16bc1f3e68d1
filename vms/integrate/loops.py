"""The Runge-Kutta loops. They know no model: they call its kernels by address.

A slab is a flat (1 + columns, rows, lanes) array. The caller owns every array. Plain loops stand in for slice
assignments, which Numba compiles slowly.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from vms.kernels.jit import call_kernel, inner, loop

Array = np.ndarray


@inner
def combine(target: Array, at: int, work: Array, sums: Any, row: int) -> None:
    """target[at] = Σ weight × work[column], over one sparse row of a tableau."""
    columns, weights, counts = sums
    a, b = columns[row, 0], columns[row, 1]
    wa, wb = weights[row, 0], weights[row, 1]
    for e in range(target.shape[1]):
        target[at, e] = wa * work[a, e] + wb * work[b, e]
    for k in range(2, counts[row], 4):
        a, b, c, d = columns[row, k], columns[row, k + 1], columns[row, k + 2], columns[row, k + 3]
        wa, wb, wc, wd = weights[row, k], weights[row, k + 1], weights[row, k + 2], weights[row, k + 3]
        for e in range(target.shape[1]):
            target[at, e] += wa * work[a, e] + wb * work[b, e] + wc * work[c, e] + wd * work[d, e]


@inner
def copy_row(target: Array, to: int, source: Array, at: int) -> None:
    for e in range(source.shape[1]):
        target[to, e] = source[at, e]


@inner
def gather(slab: Array, source: Array, members: Array, first: int, rows: int) -> None:
    """Fill a slab's values from source[member, first : first + rows]."""
    lanes = len(members)
    for lane in range(lanes):
        for row in range(rows):
            slab[row * lanes + lane] = source[members[lane], first + row]


@inner
def scatter(target: Array, slab: Array, members: Array, first: int, rows: int) -> None:
    lanes = len(members)
    for lane in range(lanes):
        for column in range(target.shape[1]):
            for row in range(rows):
                target[members[lane], column, first + row] = slab[(column * rows + row) * lanes + lane]


@inner
def set_clock(clock: Array, steps: Array, step: int, fraction: float) -> None:
    lanes = steps.shape[2]
    for lane in range(lanes):
        clock[lane] = steps[step, 0, lane] + fraction * steps[step, 1, lane]
        clock[lanes + lane] = steps[step, 1, lane]


@inner
def clear(slab: Array) -> None:
    for e in range(len(slab)):
        slab[e] = 0.0


@loop
def forward(
    kernels: Any, method: Any, plan: Any, packs: Any, given: Any, scratch: Any, tape: Array, tape_row: int,
    results: Array,
) -> None:  # fmt: skip
    """Integrate states and tangents into results[segment, 1 + column, (final state, observations)].

    Every stage's state goes on the tape from `tape_row` on; a negative `tape_row` keeps none.
    """
    increment, observer, resources, observed = kernels
    sums, fractions = method
    members, first_step, steps, stop_after = plan
    initial, inputs, data = given
    work, clock, input_slab, data_slab, seeds, observations = scratch
    stages, columns, n = len(fractions), results.shape[1] - 1, initial.shape[1]
    row_bytes = 8 * work.shape[1]
    row = max(tape_row, 0)
    for pack in range(packs[0], packs[1]):
        lanes = members[pack]
        copy_row(work, stages, seeds, 0)
        gather(work[stages], initial, lanes, 0, n)
        gather(input_slab, inputs, lanes, 0, inputs.shape[1])
        gather(data_slab, data, lanes, 0, data.shape[1])
        copy_row(tape, row, work, stages)
        for step in range(first_step[pack], first_step[pack + 1]):
            for stage in range(stages):
                if stage:
                    combine(tape, row + stage, work, sums, stage)
                set_clock(clock, steps, step, fractions[stage])
                state = np.int64(tape.ctypes.data) + (row + stage) * row_bytes
                result = np.int64(work.ctypes.data) + stage * row_bytes
                arrays = (clock.ctypes.data, state, input_slab.ctypes.data, data_slab.ctypes.data, result)
                call_kernel(increment, arrays, resources, columns)
            if tape_row >= 0:
                row += stages
            combine(tape, row, work, sums, stages)
            copy_row(work, stages, tape, row)
            if stop_after[step] >= 0:
                set_clock(clock, steps, step, 1.0)
                state = np.int64(tape.ctypes.data) + row * row_bytes
                result = np.int64(observations.ctypes.data)
                arrays = (clock.ctypes.data, state, input_slab.ctypes.data, data_slab.ctypes.data, result)
                call_kernel(observer, arrays, resources, columns)
                scatter(results, observations, lanes, n + stop_after[step] * observed, observed)
        scatter(results, work[stages], lanes, 0, n)
        if tape_row >= 0:
            row += 1


@loop
def backward(
    kernels: Any, method: Any, plan: Any, packs: Any, given: Any, scratch: Any, tape: Array, tape_row: int,
    results: Any,
) -> None:  # fmt: skip
    """Sweep the adjoint of Σ weights × results back over the tape that `forward` wrote from `tape_row` on.

    Fills adjoints[segment, 1 + column, (initial state, inputs)], the gradient in the parameters and, unless
    it is empty, history[step, (start, end)] with the adjoint on the inner side of each end of the step.
    """
    increment, observer, resources, observed = kernels
    sums, fractions = method
    members, first_step, steps, stop_after = plan
    weights, inputs, data = given
    work, clock, input_slab, data_slab, weight_slab, observation_weights, input_sum, parameter_sum = scratch
    adjoints, by_parameter, history = results
    stages, columns = len(fractions), adjoints.shape[1] - 1
    n = adjoints.shape[2] - inputs.shape[1]
    row_bytes = 8 * work.shape[1]
    row = tape_row
    for pack in range(packs[0], packs[1]):
        lanes = members[pack]
        clear(work[stages])
        clear(input_sum)
        clear(parameter_sum)
        gather(work[stages], weights, lanes, 0, n)
        gather(input_slab, inputs, lanes, 0, inputs.shape[1])
        gather(data_slab, data, lanes, 0, data.shape[1])
        for step in range(first_step[pack + 1] - 1, first_step[pack] - 1, -1):
            first_row = row + (step - first_step[pack]) * stages
            # The observation at the step's end comes first, as if it were one more stage.
            for stage in range(stages if stop_after[step] >= 0 else stages - 1, -1, -1):
                if stage == stages:
                    gather(observation_weights, weights, lanes, n + stop_after[step] * observed, observed)
                    set_clock(clock, steps, step, 1.0)
                    kernel, weight, written = observer, observation_weights.ctypes.data, 0
                else:
                    if stage == stages - 1 and len(history):
                        copy_row(history, 2 * step + 1, work, stages)
                    combine(weight_slab, 0, work, sums, stage)
                    set_clock(clock, steps, step, fractions[stage])
                    kernel, weight, written = increment, weight_slab.ctypes.data, stage
                arrays = (
                    clock.ctypes.data,
                    np.int64(tape.ctypes.data) + (first_row + stage) * row_bytes,
                    input_slab.ctypes.data,
                    data_slab.ctypes.data,
                    weight,
                    np.int64(work.ctypes.data) + written * row_bytes,
                    input_sum.ctypes.data,
                    parameter_sum.ctypes.data,
                )
                call_kernel(kernel, arrays, resources, columns)
                if stage == stages:
                    for e in range(work.shape[1]):
                        work[stages, e] += work[0, e]
            combine(weight_slab, 0, work, sums, stages)
            copy_row(work, stages, weight_slab, 0)
            if len(history):
                copy_row(history, 2 * step, work, stages)
        scatter(adjoints, work[stages], lanes, 0, n)
        scatter(adjoints, input_sum, lanes, n, inputs.shape[1])
        scatter(by_parameter, parameter_sum, lanes, 0, by_parameter.shape[2])
        row += (first_step[pack + 1] - first_step[pack]) * stages + 1
