"""np.linalg on expressions: norms, products, determinants and linear systems."""

from __future__ import annotations

import functools
import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple

from vms._errors import model_error
from vms.symbolic import matrices
from vms.symbolic.arrays import is_boolean, numbers_in, operand, symbolic, symbolic_numbers
from vms.symbolic.expr import ONE, ZERO, Expr, constant, total
from vms.symbolic.misuse import unsupported

# Up to these sizes the closed forms are used. Cramer's rule is forward stable for two unknowns, and not for three.
_LARGEST_CRAMER, _LARGEST_POLYNOMIAL = 2, 3


def _vector_norm(x: Any, *, axis: Any = None, keepdims: bool = False, ord: Any = 2) -> Any:
    x, along = symbolic_numbers(x), {"axis": axis, "keepdims": keepdims}
    if isinstance(ord, str):
        raise ValueError(f"'{ord}' is not an order of a vector's norm")
    if ord is None or ord == 2:
        return np.sqrt(np.sum(x * x, **along))
    if ord == 0:
        return np.sum(x != 0, **along)
    if math.isinf(ord):
        return (np.max if ord > 0 else np.min)(abs(x), **along)
    return np.sum(abs(x) ** ord, **along) ** (1 / ord)


def _norm(x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    x = symbolic_numbers(x)
    if ord is None and axis is None:
        return _vector_norm(x, keepdims=keepdims)
    axes = tuple(range(x.ndim)) if axis is None else normalize_axis_tuple(axis, x.ndim)
    if len(axes) not in (1, 2):
        raise ValueError(f"a norm takes one axis or two; got {len(axes)}")
    if len(axes) == 1:
        return _vector_norm(x, axis=axes, keepdims=keepdims, ord=ord)
    if ord in (None, "fro", "f"):
        return _vector_norm(x, axis=axes, keepdims=keepdims)
    if ord not in (1, -1, np.inf, -np.inf):
        raise unsupported(f"The matrix norm of order {ord!r}", "Use 'fro', 1 or np.inf, or wrap it in vms.external.")
    sums = np.sum(abs(x), axis=axes[0 if abs(ord) == 1 else 1], keepdims=True)
    return (np.max if ord > 0 else np.min)(sums, axis=axes, keepdims=keepdims)


def _cross(a: Any, b: Any, axisa: int = -1, axisb: int = -1, axisc: int = -1, axis: int | None = None) -> Any:
    if is_boolean(operand(a)) and is_boolean(operand(b)):
        raise unsupported("np.cross of conditions", "Multiply them by 1.0 first.")
    a, b = numbers_in(a), numbers_in(b)
    if a.shape == b.shape == (3,) and (axisa, axisb, axisc, axis) == (-1, -1, -1, None):
        return np.array([a[j] * b[k] - a[k] * b[j] for j, k in ((1, 2), (2, 0), (0, 1))])
    return np.cross(a, b, axisa, axisb, axisc, axis)


def _cross_of_size_three(x1: Any, x2: Any, /, *, axis: int = -1) -> Any:
    if np.shape(x1)[axis] != 3 or np.shape(x2)[axis] != 3:
        raise ValueError(f"it needs vectors of size 3; got shapes {np.shape(x1)} and {np.shape(x2)}")
    return _cross(x1, x2, axis=axis)


def _square(value: Any, name: str) -> np.ndarray:
    matrix = numbers_in(value)
    if matrix.ndim < 2 or matrix.shape[-1] != matrix.shape[-2]:
        raise model_error(f"np.linalg.{name} needs a square matrix, or a stack of them; got shape {matrix.shape}.")
    return matrix


def _is_constant(matrix: np.ndarray) -> bool:
    return all(node.op == "constant" for node in matrix.flat)


def _uncoupled(matrix: np.ndarray) -> list[list[int]]:
    """The groups of indices between which all entries are zero. Solved apart, they keep the derivatives sparse."""
    coupled = np.array([node is not ZERO for node in matrix.flat]).reshape(matrix.shape)
    reach = coupled | coupled.T | np.eye(len(matrix), dtype=bool)
    for _ in range(len(matrix).bit_length()):
        reach = reach @ reach
    return [np.flatnonzero(row).tolist() for k, row in enumerate(reach) if not row[:k].any()]


def _determinant_of_group(matrix: np.ndarray) -> Expr:
    if len(matrix) <= _LARGEST_POLYNOMIAL:
        return matrices.expanded_determinant(matrix.tolist())
    if _is_constant(matrix):
        return constant(np.linalg.det(matrix.astype(float)))
    return matrices.determinant(matrix.tolist())


def _det(a: Any) -> Any:
    stack = _square(a, "det")
    result = np.empty(stack.shape[:-2], dtype=object)
    for index in np.ndindex(result.shape):
        parts = (_determinant_of_group(stack[index][np.ix_(group, group)]) for group in _uncoupled(stack[index]))
        result[index] = math.prod(parts, start=ONE)
    return result


def _solver(matrix: np.ndarray) -> Callable[[list[Expr]], list[Expr]]:
    """The function from a right-hand side to the solution."""
    if _is_constant(matrix):
        # The inverse of the transpose makes X A − I small, and so X b as accurate as a solve.
        inverse = np.linalg.inv(matrix.astype(float).T).T.tolist()
        return lambda right: [total(map(operator.mul, row, right)) for row in inverse]
    if len(matrix) > _LARGEST_CRAMER:
        return functools.partial(matrices.solved_vector, matrices.factors(matrix.tolist()))
    if len(matrix) == 1:
        return lambda right: [right[0] / matrix[0, 0]]
    (a, b), (c, d) = matrix
    scale = a * d - b * c
    if scale is ZERO:
        raise np.linalg.LinAlgError("Singular matrix")
    return lambda right: [(d * right[0] - b * right[1]) / scale, (a * right[1] - c * right[0]) / scale]


def _solve(a: Any, b: Any) -> Any:
    stack, right = _square(a, "solve"), numbers_in(b)
    columns = right[:, None] if right.ndim == 1 else right
    if columns.ndim < 2 or columns.shape[-2] != stack.shape[-1]:
        raise model_error(f"Sizes do not match in np.linalg.solve: {stack.shape} and {right.shape}.")
    leading = np.broadcast_shapes(stack.shape[:-2], columns.shape[:-2])
    stack, columns = (np.broadcast_to(part, leading + part.shape[-2:]) for part in (stack, columns))
    result = np.empty(columns.shape, dtype=object)
    for index in np.ndindex(leading):
        for group in _uncoupled(stack[index]):
            solve = _solver(stack[index][np.ix_(group, group)])
            for k, column in enumerate(columns[index][group].T):
                result[index][group, k] = solve(list(column))
    return result[..., 0] if right.ndim == 1 else result


def _inv(a: Any) -> Any:
    return _solve(a, np.eye(_square(a, "inv").shape[-1]))


def product_with_inverse(left: Any, right: Any) -> np.ndarray | None:
    """inv(A) @ b as a solve, whose derivatives take n times less work. None for any other product."""
    first = left.item(0) if isinstance(left, np.ndarray) and left.ndim == 2 and left.size else None
    if not isinstance(first, Expr) or first.op != "entry" or first.args[0].op != "solve":
        return None
    lu = first.args[0].args[0]
    size, columns = lu.attribute, numbers_in(right)
    if left.shape != (size, size) or columns.ndim not in (1, 2) or len(columns) != size:
        return None
    matrix = np.array(lu.args).reshape(size, size)
    return _solve(matrix, columns) if all(map(operator.is_, _inv(matrix).flat, left.flat)) else None


def _matrix_power(a: Any, n: int) -> Any:
    shape, n = _square(a, "matrix_power").shape, operator.index(n)
    if n == 0:
        return operand(np.broadcast_to(np.eye(shape[-1], dtype=bool if is_boolean(operand(a)) else float), shape))
    if n < 0:
        return _matrix_power(_inv(a), -n)
    if n == 1:
        return symbolic(a)
    half = symbolic(_matrix_power(a, n // 2))
    return half @ half @ a if n % 2 else half @ half


def _multi_dot(arrays: Any) -> Any:
    if len(arrays) < 2:
        raise ValueError("it needs at least two arrays")
    return functools.reduce(np.dot, map(symbolic, arrays))


FUNCTIONS: dict[str, Callable[..., Any]] = {
    "cross": _cross,
    "linalg.cross": _cross_of_size_three,
    "linalg.norm": _norm,
    "linalg.vector_norm": _vector_norm,
    "linalg.matrix_norm": lambda x, /, *, keepdims=False, ord="fro": _norm(x, ord, (-2, -1), keepdims),
    "linalg.det": _det,
    "linalg.inv": _inv,
    "linalg.solve": _solve,
    "linalg.matmul": np.matmul,
    "linalg.matrix_power": _matrix_power,
    "linalg.multi_dot": _multi_dot,
}
