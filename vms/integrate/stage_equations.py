"""Newton's method on the stage equations of an implicit step, as programs of kernel calls.

The stages Y solve W = k, where W = a⁻¹ (Y − y₀) and k = h f(Y). One more iteration, made with the tangent columns,
solves the variational equations of the step exactly, since they are linear and have the same matrix. The multipliers
w of those equations solve a⁻ᵀ w − d ȳ₁ = w ∂k/∂Y, with the transposed matrix and d the method's `end_weights`.

A program has a row for each call: the kernel's address, and those of its arrays.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from vms.integrate.block_lu import BlockLu, block_kernels
from vms.integrate.collocation import Collocation
from vms.integrate.memory import aligned_arrays
from vms.integrate.system import System
from vms.kernels.emit import ARRAY_COUNT, Port
from vms.kernels.machine import Kernel, compiling
from vms.symbolic import ZERO, Expr, Symbol, total
from vms.symbolic.canonical import slot, slots


class _StateKernels(NamedTuple):
    """Each works on one state. They pass between its row in the model's slabs and its vector of stages."""

    residual: Kernel
    update: Kernel
    update_transposed: Kernel
    seed: Kernel
    defect: Kernel
    measure: Kernel


@functools.lru_cache(maxsize=64)
def _state_kernels(method: Collocation, states: int, lanes: int) -> _StateKernels:
    stages = len(method.c)
    rows, vector = ((slots(name, stages), slots(f"d_{name}", stages)) for name in ("row", "vector"))
    start, end, floor = slots("size", 3)

    def in_slab(mode: str, value: Expr, tangent: Expr) -> Port:
        # The padding sets the distance between the columns.
        return Port(mode, [value], [tangent, *[ZERO if mode == "add" else slot("unused", 0)] * (states - 1)])

    def weighted(weights: np.ndarray, terms: Sequence[Symbol]) -> Expr:
        return total(weight * term for weight, term in zip(weights.tolist(), terms, strict=True))

    def update(matrix: np.ndarray) -> list[Port]:
        sums = Port("add", *([weighted(row, column) for row in matrix] for column in vector))
        return [Port("read", *vector), sums, *(in_slab("add", *pair) for pair in zip(*vector, strict=True))]

    reads = [in_slab("read", *pair) for pair in zip(*rows, strict=True)]
    residuals = ([k - w for k, w in zip(*pair, strict=True)] for pair in zip(rows, vector, strict=True))
    seeds = ([-weight * column[0] for weight in method.end_weights.tolist()] for column in rows)
    reciprocal = 1 / (abs(start) + abs(end) + floor)
    squares = total((change * reciprocal) ** 2 for change in vector[0]) / (stages * states)
    defect = start - weighted(method.start_weights, vector[0])
    ports = (
        [Port("write", *residuals), Port("read", *vector), *reads],
        update(method.inverse),
        update(method.inverse.T),
        [Port("write", *seeds), reads[0]],
        [Port("write", [defect] * stages), Port("read", vector[0]), Port("read", [start])],
        [Port("add", [squares]), Port("read", vector[0]), *(Port("read", [size]) for size in (start, end, floor))],
    )
    return _StateKernels(*(Kernel(arguments, lanes) for arguments in ports))


@functools.lru_cache(maxsize=64)
def _linearisation(system: System, stages: int) -> tuple[BlockLu, Kernel]:
    """The kernel writes k at one stage, and subtracts ∂k/∂y from that stage's diagonal entry in each block."""
    with compiling():
        function, entries = system.increment, system.increment.state_jacobian
        factors = BlockLu(entries, system.sizes.states)
        matrix = [ZERO] * (factors.count * stages**2)
        for place, entry in entries.items():
            matrix[factors.block_of[place] * stages**2] = -entry
        reads = [Port("read", port.values) for port in function.reads]
        return factors, Kernel([*reads, Port("write", function.forward_port.values), Port("add", matrix)], system.lanes)


def _program(kernel: Any, *arrays: Any) -> np.ndarray:
    """The addresses broadcast against each other."""
    program = np.zeros((np.broadcast(kernel, *arrays).size, 1 + ARRAY_COUNT), dtype=np.int64)
    for column, addresses in enumerate((kernel, *arrays)):
        program[:, column] = addresses
    return program


def _starts(array: np.ndarray) -> np.ndarray:
    """The address of each row."""
    return array.ctypes.data + array.strides[0] * np.arange(len(array))


class StageEquations:
    """One thread's arrays, and the programs that work on them.

    `stages` has a slab for each Y and last for y₀, as `clocks` has their times and the step. `multipliers` has one for
    each w and last for ȳ₁. `floors` are the least magnitudes that changes of the states are measured against.
    """

    def __init__(self, system: System, method: Collocation, columns: int, inputs: np.ndarray, data: np.ndarray) -> None:
        """`inputs` and `data` are the slabs from which the model's kernels read."""
        self._system, self._method, self._alive = system, method, (inputs, data)
        n, lanes, count = system.sizes.states, system.lanes, len(method.c)
        self._lu, self._linearise = _linearisation(system, count)
        self._kernels = _state_kernels(method, n, lanes)
        slabs, block = (count + 1, (1 + columns) * n * lanes), count**2 * lanes
        arrays = aligned_arrays(
            slabs, slabs, slabs, (count + 1, 2 * lanes), (n * lanes,), (lanes,), (2 * self._lu.count, block),
            (self._lu.count, block), (3 * n, (1 + columns) * count * lanes), inputs.shape, data.shape,
        )  # fmt: skip
        self.stages, self.multipliers, self._increments, self.clocks, self.floors, self._norms = arrays[:6]
        self._blocks, self._constant_part, self._vectors, *self._unused_sums = arrays[6:]
        self._constant_part[:n] = method.inverse.repeat(lanes)
        self._rows = 8 * lanes * np.arange(n)
        self._right, self._solution, self._sums = _starts(self._vectors).reshape(3, n)
        self._model = _starts(self.clocks), _starts(self.stages), inputs.ctypes.data, data.ctypes.data

    def _in_slabs(self, slabs: np.ndarray) -> np.ndarray:
        return _starts(slabs)[:, None] + self._rows

    def _linear_algebra(self, operations: np.ndarray, operands: np.ndarray) -> np.ndarray:
        kernels = np.array([kernel.address for kernel in block_kernels(len(self._method.c), self._system.lanes)])
        kinds, results, left, right = operations.T
        places = _starts(operands)
        return _program(kernels[kinds], places[results], _starts(self._blocks)[left], places[right])

    def _correction(self, operations: np.ndarray, update: Kernel, unknowns: np.ndarray) -> list[np.ndarray]:
        increments = self._in_slabs(self._increments[:-1])
        return [
            _program(self._kernels.residual.address, self._right, self._sums, *increments),
            self._linear_algebra(operations, self._vectors),
            _program(update.address, self._solution, self._sums, *self._in_slabs(unknowns[:-1])),
        ]

    @functools.cached_property
    def _measuring(self) -> np.ndarray:
        sizes = *self._in_slabs(self.stages[-2:]), self.floors.ctypes.data + self._rows
        return _program(self._kernels.measure.address, self._norms.ctypes.data, self._solution, *sizes)

    @functools.cached_property
    def _correcting(self) -> list[np.ndarray]:
        return self._correction(self._lu.solving, self._kernels.update, self.stages)

    @functools.cached_property
    def factoring(self) -> tuple[np.ndarray, ...]:
        """What `implicit_loops.factor` takes."""
        count = len(self.stages)
        diagonal = self._blocks.ctypes.data + 8 * self._system.lanes * count * np.arange(count)
        linearising = _program(self._linearise.address, *self._model, _starts(self._increments), diagonal)[:-1]
        program = np.vstack([linearising, self._linear_algebra(self._lu.factoring, self._blocks)])
        return program, self._blocks.ravel(), self._constant_part.ravel()

    @property
    def newton(self) -> tuple[Any, ...]:
        """What `implicit_loops.solve_stages` takes."""
        iteration = np.vstack([*self._correcting, self._measuring])
        return self.factoring, iteration, self.stages, self.sums, self._norms

    @property
    def sums(self) -> np.ndarray:
        """W, or its counterpart for the multipliers."""
        return self._vectors[2 * len(self._rows) :].ravel()

    @property
    def _increments_program(self) -> np.ndarray:
        return _program(self._system.increment.forward.address, *self._model, _starts(self._increments))

    @property
    def tangents(self) -> np.ndarray:
        """The iteration that takes the columns along."""
        return np.vstack([self._increments_program[:-1], *self._correcting])

    @property
    def error_estimate(self) -> np.ndarray:
        """Adds to the norms the response of the stages to the collocation polynomial's defect at the start."""
        start = self._in_slabs(self._increments)[-1]
        defect = _program(self._kernels.defect.address, self._right, self._sums, start)
        return np.vstack([self._increments_program[-1:], defect, self._correcting[1], self._measuring])

    def adjoints(self, input_sum: np.ndarray, parameter_sum: np.ndarray) -> tuple[np.ndarray, ...]:
        """The programs that start the multipliers, correct them, and add their terms to these two slabs."""
        model = self._system.increment.backward.address, *self._model, _starts(self.multipliers)
        trial, final = (
            _program(*model, _starts(self._increments), *(slab.ctypes.data for slab in sums))[:-1]
            for sums in (self._unused_sums, (input_sum, parameter_sum))
        )
        seeding = _program(self._kernels.seed.address, self._sums, self._in_slabs(self.multipliers)[-1])
        correction = self._correction(self._lu.solving_transposed, self._kernels.update_transposed, self.multipliers)
        return seeding, np.vstack([trial, *correction]), final
