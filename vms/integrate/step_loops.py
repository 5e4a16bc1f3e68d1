"""The loops of `loops`, for the kernels of `unrolled`.

Their tape has one row for each step: its first slab of states and tangents, and then the state at each stage.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from vms.integrate.loops import Array, clear, combine, copy_row, gather, scatter, set_clock
from vms.kernels.jit import call_kernel, inner, loop


@inner
def _at(array: Array, row: int) -> Any:
    return np.int64(array.ctypes.data) + 8 * row * array.shape[1]


@inner
def _past(slab: Any, columns: int, rows_bytes: int) -> Any:
    """The address that a kernel takes for a slab, to begin after so many columns."""
    return np.int64(slab) + columns * rows_bytes


@loop
def forward(
    kernels: Any, method: Any, plan: Any, packs: Any, given: Any, scratch: Any, tape: Array, tape_row: int,
    results: Array,
) -> None:  # fmt: skip
    """See `loops.forward`. With no tape to keep, two rows take turns."""
    stage_kernel, for_states, for_inputs, of_states, observer, resources, observed = kernels
    sums, fractions = method
    members, first_step, steps, stop_after = plan
    initial, inputs, data = given
    work, points, clock, input_slab, data_slab, seeds, observations = scratch
    stages, columns, n = len(fractions), results.shape[1] - 1, initial.shape[1]
    size, input_bytes = points.shape[1], 8 * inputs.shape[1] * members.shape[1]
    held = input_slab.ctypes.data, data_slab.ctypes.data
    row = max(tape_row, 0)
    for pack in range(packs[0], packs[1]):
        lanes = members[pack]
        copy_row(tape, row, seeds, 0)
        gather(tape[row], initial, lanes, 0, n)
        gather(work[stages], initial, lanes, 0, n)
        gather(input_slab, inputs, lanes, 0, inputs.shape[1])
        gather(data_slab, data, lanes, 0, data.shape[1])
        for step in range(first_step[pack], first_step[pack + 1]):
            for stage in range(stages):
                combine(points, 0, work, sums, stage)
                taped = tape[row, (1 + columns + stage) * size :]
                for e in range(size):
                    taped[e] = points[0, e]
                set_clock(clock, steps, step, fractions[stage])
                call_kernel(stage_kernel, (clock.ctypes.data, _at(points, 0), *held, _at(work, stage)), resources, 0)
            after = row + 1 if tape_row >= 0 else 1 - row
            if of_states:
                call_kernel(for_states, (work.ctypes.data, _at(tape, row), 0, _at(tape, after)), resources, of_states)
            if columns > of_states:
                old, new = _past(_at(tape, row), of_states, 8 * size), _past(_at(tape, after), of_states, 8 * size)
                later = work.ctypes.data, old, _past(held[0], of_states, input_bytes), new
                call_kernel(for_inputs, later, resources, columns - of_states)
            row = after
            combine(points, 0, work, sums, stages)
            copy_row(work, stages, points, 0)
            copy_row(tape, row, points, 0)
            if stop_after[step] >= 0:
                set_clock(clock, steps, step, 1.0)
                arrays = clock.ctypes.data, _at(tape, row), *held, observations.ctypes.data
                call_kernel(observer, arrays, resources, columns)
                scatter(results, observations, lanes, n + stop_after[step] * observed, observed)
        scatter(results, tape[row], lanes, 0, n)
        if tape_row >= 0:
            row += 1


@loop
def backward(
    kernels: Any, method: Any, plan: Any, packs: Any, given: Any, scratch: Any, tape: Array, tape_row: int,
    results: Any,
) -> None:  # fmt: skip
    """See `loops.backward`. It keeps no history."""
    stage_kernel, for_states, for_inputs, of_states, observer, resources, observed = kernels
    sums, fractions = method
    members, first_step, steps, stop_after = plan
    weights, inputs, data = given
    work, points, clock, input_slab, data_slab, adjoint, observation_weights, input_sum, parameter_sum = scratch
    adjoints, by_parameter, _ = results
    stages, columns = len(fractions), adjoints.shape[1] - 1
    n = adjoints.shape[2] - inputs.shape[1]
    size, input_bytes = points.shape[1], 8 * inputs.shape[1] * members.shape[1]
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
            for e in range(size):
                work[stages, e] = adjoint[now, e]
            for stage in range(stages - 1, -1, -1):
                combine(points, 0, work, sums, stage)
                set_clock(clock, steps, step, fractions[stage])
                state, rows = _past(_at(tape, start), 1 + columns + stage, 8 * size), (_at(points, 0), _at(work, stage))
                call_kernel(stage_kernel, (clock.ctypes.data, state, *held, *rows, *totals), resources, 0)
            state, old, new = _at(tape, start), _at(adjoint, now), _at(adjoint, 1 - now)
            if of_states:
                call_kernel(for_states, (work.ctypes.data, state, 0, old, new), resources, of_states)
            if columns > of_states:
                skip, tangents = 8 * size * of_states, _past(held[0], of_states, input_bytes)
                later = state + skip, tangents, old + skip, new + skip, _past(totals[0], of_states, input_bytes)
                call_kernel(for_inputs, (work.ctypes.data, *later), resources, columns - of_states)
            now = 1 - now
            combine(points, 0, work, sums, stages)
            copy_row(adjoint, now, points, 0)
        scatter(adjoints, adjoint[now], lanes, 0, n)
        scatter(adjoints, input_sum, lanes, n, inputs.shape[1])
        scatter(by_parameter, parameter_sum, lanes, 0, by_parameter.shape[2])
        row += first_step[pack + 1] - first_step[pack] + 1
