"""The loops of `loops`, for implicit steps. They run the programs of `stage_equations`.

Their tape has a row for the start of each step, and then one for each stage.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from vms.integrate.loops import Array, clear, copy_row, gather, scatter, set_clock
from vms.kernels.jit import call_kernel, helper, inner, loop

# Newton's method converges quadratically, so a relative change this small leaves only rounding.
_CONVERGED = 1e-9
# A step that can be shortened is given up sooner than one that is prescribed.
_ITERATIONS_ON_TRIAL, _MOST_ITERATIONS = 8, 40


@helper
def run(program: Array, resources: int, columns: int) -> None:
    for k in range(len(program)):
        arrays = (
            program[k, 1], program[k, 2], program[k, 3], program[k, 4],
            program[k, 5], program[k, 6], program[k, 7], program[k, 8],
        )  # fmt: skip
        call_kernel(program[k, 0], arrays, resources, columns)


@helper
def factor(factoring: Any, resources: int) -> None:
    """Evaluate the increments at the stages, and factor the Newton matrix there."""
    program, blocks, constant_part = factoring
    for e in range(len(constant_part)):
        blocks[e] = constant_part[e]
    run(program, resources, 0)


@helper
def solve_stages(newton: Any, resources: int, most_iterations: int) -> None:
    """Starting from y₀ at every stage, which is safe however stiff the step. A lane that fails gets NaN."""
    factoring, iteration, stages, sums, norms = newton
    last, lanes = len(stages) - 1, len(norms)
    for stage in range(last):
        copy_row(stages, stage, stages, last)
    clear(sums)
    for _ in range(most_iterations):
        factor(factoring, resources)
        clear(norms)
        run(iteration, resources, 0)
        moving = False
        for lane in range(lanes):
            moving |= norms[lane] > _CONVERGED**2
        if not moving:
            break
    for lane in range(lanes):
        if not norms[lane] <= _CONVERGED**2:
            for e in range(stages.shape[1] // lanes):
                stages[last - 1, e * lanes + lane] = np.nan


@helper
def _weighted_sum(result: Array, slabs: Array, weights: Array) -> None:
    clear(result)
    for row in range(len(weights)):
        weight = weights[row]
        for e in range(len(result) if weight else 0):
            result[e] += weight * slabs[row, e]


@inner
def _set_clocks(clocks: Array, steps: Array, step: int, fractions: Array) -> None:
    for stage in range(len(fractions)):
        set_clock(clocks[stage], steps, step, fractions[stage])


@loop
def try_step(
    resources: int, method: Any, equations: Any, clock: Array, trial: Array, errors: Array, allowed: float
) -> None:
    """See `trials.Slabs`."""
    weights, fractions = method
    newton, estimate, clocks = equations
    stages, norms, lanes = newton[2], newton[4], len(errors)
    for stage in range(len(clocks)):
        fraction = fractions[stage] if stage < len(fractions) else 0.0
        for lane in range(lanes):
            clocks[stage, lane] = clock[lane] + fraction * clock[lanes + lane]
            clocks[stage, lanes + lane] = clock[lanes + lane]
    solve_stages(newton, resources, _ITERATIONS_ON_TRIAL)
    _weighted_sum(trial[0], stages, weights)
    clear(norms)
    run(estimate, resources, 0)
    for lane in range(lanes):
        errors[lane] = np.sqrt(norms[lane]) / allowed


@loop
def forward(
    kernels: Any, method: Any, plan: Any, packs: Any, given: Any, scratch: Any, tape: Array, tape_row: int,
    results: Array,
) -> None:  # fmt: skip
    """See `loops.forward`."""
    observer, resources, observed = kernels
    weights, fractions = method
    members, first_step, steps, stop_after = plan
    initial, inputs, data = given
    (newton, tangents, clocks, floor_slab, floors), clock, input_slab, data_slab, seeds, observations = scratch
    stages, last, columns, n = newton[2], len(fractions), results.shape[1] - 1, initial.shape[1]
    row = max(tape_row, 0)
    for pack in range(packs[0], packs[1]):
        lanes = members[pack]
        copy_row(tape, row, seeds, 0)
        gather(tape[row], initial, lanes, 0, n)
        gather(floor_slab, floors, lanes, 0, n)
        gather(input_slab, inputs, lanes, 0, inputs.shape[1])
        gather(data_slab, data, lanes, 0, data.shape[1])
        for step in range(first_step[pack], first_step[pack + 1]):
            copy_row(stages, last, tape, row)
            _set_clocks(clocks, steps, step, fractions)
            solve_stages(newton, resources, _MOST_ITERATIONS)
            if columns:
                factor(newton[0], resources)
                run(tangents, resources, columns)
            if tape_row >= 0:
                for stage in range(last):
                    copy_row(tape, row + 1 + stage, stages, stage)
                row += 1 + last
            _weighted_sum(tape[row], stages, weights)
            if stop_after[step] >= 0:
                set_clock(clock, steps, step, 1.0)
                state, result = tape[row].ctypes.data, observations.ctypes.data
                arrays = (clock.ctypes.data, state, input_slab.ctypes.data, data_slab.ctypes.data, result)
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
    """See `loops.backward`. The multipliers' values come first, since the terms of second order need them."""
    observer, resources, observed = kernels
    shares, fractions = method
    members, first_step, steps, stop_after = plan
    weights, inputs, data = given
    equations, clock, input_slab, data_slab, work, observation_weights, input_sum, parameter_sum = scratch
    factoring, (seeding, correction, summing), clocks, stages, multipliers = equations
    adjoints, by_parameter, history = results
    last, columns, n = len(fractions), adjoints.shape[1] - 1, adjoints.shape[2] - inputs.shape[1]
    row, adjoint = tape_row, multipliers[last]
    for pack in range(packs[0], packs[1]):
        lanes = members[pack]
        clear(adjoint)
        clear(input_sum)
        clear(parameter_sum)
        gather(adjoint, weights, lanes, 0, n)
        gather(input_slab, inputs, lanes, 0, inputs.shape[1])
        gather(data_slab, data, lanes, 0, data.shape[1])
        for step in range(first_step[pack + 1] - 1, first_step[pack] - 1, -1):
            start = row + (step - first_step[pack]) * (1 + last)
            if stop_after[step] >= 0:
                gather(observation_weights, weights, lanes, n + stop_after[step] * observed, observed)
                set_clock(clock, steps, step, 1.0)
                arrays = (
                    clock.ctypes.data, tape[start + 1 + last].ctypes.data, input_slab.ctypes.data,
                    data_slab.ctypes.data, observation_weights.ctypes.data, work.ctypes.data, input_sum.ctypes.data,
                    parameter_sum.ctypes.data,
                )  # fmt: skip
                call_kernel(observer, arrays, resources, columns)
                for e in range(len(adjoint)):
                    adjoint[e] += work[0, e]
            if len(history):
                copy_row(history, 2 * step + 1, multipliers, last)
            for stage in range(last):
                copy_row(stages, stage, tape, start + 1 + stage)
                clear(multipliers[stage])
            _set_clocks(clocks, steps, step, fractions)
            factor(factoring, resources)
            run(seeding, resources, columns)
            run(correction, resources, 0)
            if columns:
                run(correction, resources, columns)
            run(summing, resources, columns)
            _weighted_sum(work[0], multipliers, shares)
            copy_row(multipliers, last, work, 0)
            if len(history):
                copy_row(history, 2 * step, multipliers, last)
        scatter(adjoints, adjoint, lanes, 0, n)
        scatter(adjoints, input_sum, lanes, n, inputs.shape[1])
        scatter(by_parameter, parameter_sum, lanes, 0, by_parameter.shape[2])
        row += (first_step[pack + 1] - first_step[pack]) * (1 + last) + 1
