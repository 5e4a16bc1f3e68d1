"""Sparse LU factors of the Newton matrix of an implicit step, as lists of operations on blocks.

The matrix a⁻¹ ⊗ I − diag(h ∂f/∂y at each stage) is ordered state by state. It then has the sparsity of the model's
Jacobian, with a block of stages × stages for each entry. All lanes must take the same operations, so the pivots are
the diagonal blocks in an order of least fill, as is usual in chemical kinetics. A pivot that is singular by chance
fails Newton's iteration, and the step is then shortened.
"""

from __future__ import annotations

import functools
import heapq
from collections.abc import Iterable
from typing import Any

import numpy as np

from vms.kernels.emit import Port
from vms.kernels.machine import Kernel
from vms.symbolic import ONE, ZERO
from vms.symbolic.canonical import slots

# The kinds of operation, in the order of `block_kernels`.
INVERT, MULTIPLY, UPDATE, APPLY, SUBTRACT, APPLY_TRANSPOSED, SUBTRACT_TRANSPOSED = range(7)


def _inverse(matrix: np.ndarray) -> np.ndarray:
    """By Gauss-Jordan elimination. a⁻¹ + c I needs no pivoting for any c ≥ 0."""
    size = len(matrix)
    rows = [[*matrix[i], *(ONE if i == j else ZERO for j in range(size))] for i in range(size)]
    for k in range(size):
        reciprocal = 1 / rows[k][k]
        pivot = [entry * reciprocal for entry in rows[k]]
        rows = [[entry - row[k] * above for entry, above in zip(row, pivot, strict=True)] for row in rows]
        rows[k] = pivot
    return np.array([row[size:] for row in rows], dtype=object)


@functools.cache
def block_kernels(stages: int, lanes: int) -> list[Kernel]:
    """Each takes (result, left, right). Those on vectors also run over the tangent columns."""
    names = slots("left", stages**2), slots("right", stages**2)
    left, right = (np.array(group, dtype=object).reshape(stages, stages) for group in names)
    vector = slots("vector", stages), slots("d_vector", stages)

    def on_blocks(mode: str, result: np.ndarray) -> Kernel:
        return Kernel([Port(mode, list(result.flat)), *(Port("read", group) for group in names)], lanes)

    def on_vectors(mode: str, matrix: np.ndarray) -> Kernel:
        products: Any = [list(matrix @ np.array(column, dtype=object)) for column in vector]
        return Kernel([Port(mode, *products), Port("read", names[0]), Port("read", *vector)], lanes)

    return [
        on_blocks("write", _inverse(left)),
        on_blocks("write", left @ right),
        on_blocks("add", -(left @ right)),
        *(on_vectors(*form) for matrix in (left, left.T) for form in (("write", matrix), ("add", -matrix))),
    ]


def _eliminations(entries: Iterable[tuple[int, int]], size: int) -> list[tuple[int, list[int], list[int]]]:
    """Each pivot with the rows below it and the columns beside it, by Markowitz's rule."""
    beside: list[set[int]] = [set() for _ in range(size)]
    below: list[set[int]] = [set() for _ in range(size)]
    for i, j in entries:
        if i != j:
            beside[i].add(j)
            below[j].add(i)
    queue, found = sorted((len(below[k]) * len(beside[k]), k) for k in range(size)), {}
    while queue:
        cost, k = heapq.heappop(queue)
        if k in found or cost != len(below[k]) * len(beside[k]):
            continue
        found[k] = k, sorted(below[k]), sorted(beside[k])
        for i in below[k]:
            beside[i] = (beside[i] | beside[k]) - {i, k}
        for j in beside[k]:
            below[j] = (below[j] | below[k]) - {j, k}
        for other in below[k] | beside[k]:
            heapq.heappush(queue, (len(below[other]) * len(beside[other]), other))
    return list(found.values())


class BlockLu:
    """Operations are rows of (kind, result, left, right).

    Blocks are numbered through the `count` of the matrix, fill included, and then as many for the factors. Vectors
    are numbered through the states of the right-hand side, which a solve spoils, and then those of the solution.
    """

    def __init__(self, entries: Iterable[tuple[int, int]], size: int) -> None:
        steps = _eliminations(entries, size)
        places = [(k, k) for k in range(size)]
        places += [
            place for k, rows, columns in steps for place in (*((i, k) for i in rows), *((k, j) for j in columns))
        ]
        self.block_of = block = {place: number for number, place in enumerate(places)}
        self.count = len(places)
        factor = {place: number + self.count for place, number in block.items()}
        factoring, down, up, down_transposed, up_transposed = (list[tuple[int, ...]]() for _ in range(5))
        for k, rows, columns in steps:
            factoring.append((INVERT, factor[k, k], block[k, k], 0))
            factoring += [(MULTIPLY, factor[k, j], factor[k, k], block[k, j]) for j in columns]
            factoring += [(UPDATE, block[i, j], block[i, k], factor[k, j]) for i in rows for j in columns]
            down += [(APPLY, size + k, factor[k, k], k), *((SUBTRACT, i, block[i, k], size + k) for i in rows)]
            up += [(SUBTRACT, size + k, factor[k, j], size + j) for j in columns]
            down_transposed += [(SUBTRACT_TRANSPOSED, j, factor[k, j], k) for j in columns]
            up_transposed.append((APPLY_TRANSPOSED, size + k, factor[k, k], k))
            up_transposed += [(SUBTRACT_TRANSPOSED, k, block[i, k], size + i) for i in rows]
        self.factoring, self.solving, self.solving_transposed = (
            np.array(operations, dtype=np.int64)
            for operations in (factoring, down + up[::-1], down_transposed + up_transposed[::-1])
        )
