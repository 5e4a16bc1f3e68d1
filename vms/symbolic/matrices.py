"""Nodes that stand for a whole matrix, so that a linear system of size n takes n² nodes and not n³.

| Operation | Arguments | Attribute | Stands for |
|---|---|---|---|
| lu | A, row by row | n | The factors of A, with partial pivoting |
| solve | an lu, then B row by row | (n, columns, transposed) | X with A X = B, or with Aᵀ X = B |
| matmul | a solve X, then L row by row | (rows, columns) | L X |
| entry | a solve or a matmul | its place, row by row | One number |
| det | A, row by row | n | One number |

A matrix is never an argument of any other operation.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from vms.symbolic.expr import ONE, ZERO, Expr, constant, make, total

Rows = Sequence[Sequence[Expr]]

MATRICES = frozenset(("lu", "solve", "matmul"))
# Up to this size, cofactors are written out. They hold at a singular matrix too, but their number grows as 2ⁿ.
_LARGEST_EXPANSION = 5
# A singular matrix is moved by this part of its size, where the errors of the move and of rounding are about equal.
_SHIFT = 2.0**-26


def _in_rows(items: Sequence[Expr], columns: int) -> list[list[Expr]]:
    return [list(items[k : k + columns]) for k in range(0, len(items), columns)]


def factors(matrix: Rows) -> Expr:
    return make("lu", *itertools.chain(*matrix), attribute=len(matrix))


def solution(lu: Expr, right: Rows, transposed: bool = False) -> Expr:
    return make("solve", lu, *itertools.chain(*right), attribute=(len(right), len(right[0]), int(transposed)))


def times_solution(left: Rows, solved: Expr) -> Expr:
    return make("matmul", solved, *itertools.chain(*left), attribute=(len(left), solved.attribute[1]))


def entries(matrix: Expr) -> list[list[Expr]]:
    """The rows of a solve or a matmul."""
    rows, columns = matrix.attribute[:2]
    return _in_rows([make("entry", matrix, attribute=k) for k in range(rows * columns)], columns)


def scalar_arguments(node: Expr) -> list[Expr]:
    """The arguments of any node, with each matrix replaced by the numbers from which it is made."""
    return [item for arg in node.args for item in (scalar_arguments(arg) if arg.op in MATRICES else [arg])]


def solved_vector(lu: Expr, right: Sequence[Expr], transposed: bool = False) -> list[Expr]:
    if all(node is ZERO for node in right):
        return list(right)
    return [node for (node,) in entries(solution(lu, [[node] for node in right], transposed))]


def system_of(solved: Expr) -> tuple[Rows, Rows]:
    """The matrix that multiplies the unknowns of a solve, and the right-hand sides."""
    (size, columns, transposed), lu = solved.attribute, solved.args[0]
    matrix = _in_rows(lu.args, size)
    return [*zip(*matrix, strict=True)] if transposed else matrix, _in_rows(solved.args[1:], columns)


def written_out(entry: Expr) -> Expr:
    """An entry of a matmul as a sum of products."""
    solved, *left = entry.args[0].args
    (size, columns, _), (row, column) = solved.attribute, divmod(entry.attribute, solved.attribute[1])
    return total(left[row * size + k] * make("entry", solved, attribute=k * columns + column) for k in range(size))


def expanded_determinant(matrix: Rows) -> Expr:
    """Laplace's expansion with shared minors: it needs no pivot, so it holds for every value."""

    @functools.cache
    def minor(columns: tuple[int, ...]) -> Expr:
        if not columns:
            return ONE
        row = matrix[-len(columns)]
        return total((-1) ** k * row[c] * minor(columns[:k] + columns[k + 1 :]) for k, c in enumerate(columns))

    return minor(tuple(range(len(matrix))))


def determinant(matrix: Rows) -> Expr:
    return make("det", *itertools.chain(*matrix), attribute=len(matrix))


def cofactors(node: Expr) -> list[Expr]:
    """The partial derivatives of a det, row by row."""
    size = node.attribute
    matrix, indices = _in_rows(node.args, size), range(size)
    if size <= _LARGEST_EXPANSION:
        return [
            (-1) ** (i + j) * expanded_determinant([row[:j] + row[j + 1 :] for row in matrix[:i] + matrix[i + 1 :]])
            for i in indices
            for j in indices
        ]
    # det(A) A⁻ᵀ is accurate however near to singular A is (Stewart, On the adjugate matrix, 1998), but not at it.
    magnitude = total(abs(item) for item in node.args) / size**2
    size_of_shift = _SHIFT * make("where", magnitude == 0, constant(_SHIFT), magnitude)
    shift = make("frozen", make("where", node == 0, size_of_shift, ZERO))
    for k in indices:
        matrix[k][k] += shift
    lu, scale = factors(matrix), determinant(matrix)
    return [scale * item for i in indices for item in solved_vector(lu, [ONE if k == i else ZERO for k in indices])]


def _stacked(values: Sequence[Any], columns: int) -> np.ndarray:
    result = np.empty((*np.broadcast_shapes(*{getattr(value, "shape", ()) for value in values}), len(values)))
    for k, value in enumerate(values):
        result[..., k] = value
    return result.reshape(*result.shape[:-1], len(values) // columns, columns)


def _solved(matrix: np.ndarray, right: np.ndarray) -> np.ndarray:
    """NaN for each singular matrix, where NumPy would raise for all of them."""
    try:
        return np.linalg.solve(matrix, right)
    except np.linalg.LinAlgError:
        is_regular = np.isfinite(np.linalg.slogdet(matrix)[1])[..., None, None]
        return np.where(
            is_regular, np.linalg.solve(np.where(is_regular, matrix, np.eye(right.shape[-2])), right), np.nan
        )


def numeric_value(node: Expr, *args: Any) -> Any:
    """The value of one of these nodes. A matrix takes the last two axes, and an lu keeps its matrix as it is."""
    if node.op == "entry":
        return args[0][(..., *divmod(node.attribute, args[0].shape[-1]))][()]
    if node.op == "solve":
        _, columns, transposed = node.attribute
        return _solved(args[0].mT if transposed else args[0], _stacked(args[1:], columns))
    if node.op == "matmul":
        return _stacked(args[1:], args[0].shape[-2]) @ args[0]
    matrix = _stacked(args, node.attribute)
    return np.linalg.det(matrix) if node.op == "det" else matrix
