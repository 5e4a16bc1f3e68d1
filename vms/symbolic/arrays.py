"""Vectors of expressions, and the NumPy functions that accept them."""

from __future__ import annotations

import functools
import math
import numbers
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from vms._errors import SymbolUseError, calling_line, model_error
from vms.symbolic.expr import Expr, constant, make, total
from vms.symbolic.graph import at_end
from vms.symbolic.operations import LIBM
from vms.symbolic.samples import at_times


class ExprArray(np.ndarray):
    """A NumPy array of expressions. Comparing it gives relations, not booleans."""

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        return apply_ufunc(ufunc, method, inputs, options)

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        return apply_function(function, args, options)

    def __eq__(self, other: Any) -> Any:
        return np.equal(self, other)

    @property
    def initial(self) -> Any:
        """The values at the start of the phase."""
        return vector(at_end(flatten(self), 0)).reshape(self.shape)

    @property
    def final(self) -> Any:
        """The values at the end of the phase."""
        return vector(at_end(flatten(self), 1)).reshape(self.shape)

    def at(self, times: Any) -> Any:
        """The values at `times` inside the phase, with the shape (*times.shape, *self.shape).

        Raises ModelError if the expressions vary in time but their phase cannot be sampled.
        For example, `np.sum((x.at(times) - measured) ** 2)` is the misfit to one row of measurements for each time.
        """
        return sampled(self, times)


def sampled(value: Any, times: Any) -> Any:
    """An expression, or an array of them, at `times` inside the phase."""
    items = as_array(value)
    nodes = at_times(list(items.flat), times)
    return _wrap(as_array(nodes).reshape(np.shape(times) + items.shape))


def is_symbolic(value: Any) -> bool:
    """Whether `value` is, or holds, an expression."""
    if isinstance(value, np.ndarray):
        return value.dtype == object and any(map(is_symbolic, value.flat))
    if isinstance(value, list | tuple):
        return any(map(is_symbolic, value))
    return isinstance(value, Expr)


def as_array(value: Any) -> np.ndarray:
    """Return numbers, expressions or nested lists of them as a plain array of nodes."""
    items = np.array(value, dtype=object)
    for index, item in np.ndenumerate(items):
        if isinstance(item, np.ndarray) and item.ndim == 0:
            item = item.item()
        if not isinstance(item, Expr | numbers.Real | np.bool_):
            raise model_error(
                f"Expected a number or an expression, got {item!r}. Join vectors with np.concatenate or np.hstack."
            )
        items[index] = constant(item)
    return items


def flatten(value: Any) -> list[Expr]:
    """Return the nodes of `value` in row order."""
    return list(as_array(value).flat)


def vector(items: Any) -> Any:
    """Return `items` as an array: of expressions if any is one, else of floats."""
    return as_array(items).view(ExprArray) if is_symbolic(items) else np.array(items, dtype=float)


def _wrap(result: Any) -> Any:
    if isinstance(result, np.ndarray) and result.dtype == object:
        return result.view(ExprArray) if result.ndim else result.item()
    if isinstance(result, list | tuple):
        return type(result)(map(_wrap, result))
    return result


def _unwrap(value: Any) -> Any:
    if isinstance(value, Expr | ExprArray):
        return as_array(value)
    return type(value)(map(_unwrap, value)) if type(value) in (list, tuple) else value


def elementwise(function: Callable[..., Any], *inputs: Any) -> Any:
    """Apply a function of nodes with NumPy's broadcasting."""
    arrays = [as_array(value) for value in inputs]
    try:
        arrays = list(np.broadcast_arrays(*arrays))
    except ValueError:
        shapes = " and ".join(str(array.shape) for array in arrays)
        raise model_error(f"Sizes do not match: {shapes}. Use equal sizes, or a scalar.") from None
    result = np.empty(arrays[0].shape, dtype=object)
    for index in np.ndindex(result.shape):
        result[index] = function(*(array[index] for array in arrays))
    return _wrap(result)


def _operation(op: str) -> Callable[..., Expr]:
    return functools.partial(make, op)


def _maximum(a: Expr, b: Expr) -> Expr:
    return make("where", a < b, b, a)


def _minimum(a: Expr, b: Expr) -> Expr:
    return make("where", b < a, b, a)


_UFUNCS: dict[str, Callable[..., Expr]] = {
    **{function.__name__.lstrip("_"): _operation(op) for op, function in LIBM.items()},
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "float_power": operator.pow,
    "remainder": operator.mod,
    "negative": operator.neg,
    "positive": operator.pos,
    "conjugate": operator.pos,
    "absolute": abs,
    "fabs": abs,
    "sqrt": _operation("sqrt"),
    "floor": _operation("floor"),
    "ceil": lambda a: -make("floor", -a),
    "square": lambda a: a * a,
    "reciprocal": lambda a: 1 / a,
    "hypot": lambda a, b: make("sqrt", a * a + b * b),
    "sign": lambda a: (a > 0) - (a < 0),
    "exp2": lambda a: make("exp", a * math.log(2)),
    "log2": lambda a: make("log", a) / math.log(2),
    "log10": lambda a: make("log", a) / math.log(10),
    "expit": lambda a: 0.5 + 0.5 * make("tanh", 0.5 * a),
    "deg2rad": lambda a: a * (math.pi / 180),
    "radians": lambda a: a * (math.pi / 180),
    "rad2deg": lambda a: a * (180 / math.pi),
    "degrees": lambda a: a * (180 / math.pi),
    "maximum": _maximum,
    "fmax": _maximum,
    "minimum": _minimum,
    "fmin": _minimum,
    "clip": lambda a, low, high: _minimum(_maximum(a, low), high),
    "less": operator.lt,
    "less_equal": operator.le,
    "greater": operator.gt,
    "greater_equal": operator.ge,
    "equal": operator.eq,
    "not_equal": operator.ne,
    "logical_and": lambda a, b: (a != 0) & (b != 0),
    "logical_or": lambda a, b: (a != 0) | (b != 0),
    "logical_not": operator.invert,
    "bitwise_and": operator.and_,
    "bitwise_or": operator.or_,
    "invert": operator.invert,
}

# On a plain array of objects, such as np.array([x, y]), np.sin calls each item's method `sin`.
for _name, _function in _UFUNCS.items():
    setattr(Expr, _name, lambda *nodes, function=_function: function(*map(constant, nodes)))


def _unsupported(name: str) -> SymbolUseError:
    return SymbolUseError(
        f"{name} cannot be applied to symbols. Write it with arithmetic and elementary functions, "
        f"use vms.table for data, or wrap it in vms.external.\n  at {calling_line()}"
    )


def apply_ufunc(ufunc: np.ufunc, method: str, inputs: tuple[Any, ...], options: dict[str, Any]) -> Any:
    """NumPy's `__array_ufunc__` for expressions."""
    name = ufunc.__name__
    if name == "matmul":
        left, right = map(as_array, inputs)
        try:
            return _wrap(left @ right)
        except ValueError:
            raise model_error(f"Sizes do not match in a product: {left.shape} @ {right.shape}.") from None
    if name not in _UFUNCS:
        raise _unsupported(f"np.{name}")
    if method != "__call__":
        options = {key: options[key] for key in ("axis", "keepdims") if key in options}
        generic = np.frompyfunc(_UFUNCS[name], ufunc.nin, 1, identity=ufunc.identity)
        return _wrap(getattr(generic, method)(*map(as_array, inputs), **options))
    # `a += b` rebinds `a` to the result: writing in place would alter a state's own symbols.
    return elementwise(_UFUNCS[name], *inputs)


def _norm(x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    x = vector(x)
    if ord in (None, "fro") or (ord == 2 and (x.ndim == 1 or axis is not None)):
        return np.sqrt(np.sum(x * x, axis=axis, keepdims=keepdims))
    if x.ndim != 1:
        raise _unsupported("This matrix norm")
    return np.max(abs(x)) if ord == np.inf else np.sum(abs(x) ** ord) ** (1 / ord)


def _cross(a: Any, b: Any) -> Any:
    a, b = as_array(a), as_array(b)
    if a.shape != (3,) or b.shape != (3,):
        raise model_error(f"np.cross needs two vectors of size 3, got shapes {a.shape} and {b.shape}.")
    return vector([a[j] * b[k] - a[k] * b[j] for j, k in ((1, 2), (2, 0), (0, 1))])


def _clip(a: Any, a_min: Any = None, a_max: Any = None) -> Any:
    a = a if a_min is None else np.maximum(a, a_min)
    return a if a_max is None else np.minimum(a, a_max)


def _determinant(matrix: Any) -> Expr:
    """Laplace's expansion with shared minors: it needs no pivot, so it holds for every value."""
    matrix = as_array(matrix)

    @functools.cache
    def minor(columns: tuple[int, ...]) -> Expr:
        row = matrix[-len(columns)] if columns else None
        if row is None:
            return constant(1)
        return total((-1) ** k * row[c] * minor(columns[:k] + columns[k + 1 :]) for k, c in enumerate(columns))

    return minor(tuple(range(len(matrix))))


def _inverse(matrix: Any) -> Any:
    matrix = as_array(matrix)
    indices = range(len(matrix))
    adjugate = [
        [(-1) ** (i + j) * _determinant(np.delete(np.delete(matrix, j, 0), i, 1)) for j in indices] for i in indices
    ]
    return vector(adjugate) / _determinant(matrix)


def _interpolate(*args: Any, **options: Any) -> Any:
    raise _unsupported("np.interp, whose corners stall a solver,")


_FUNCTIONS: dict[Any, Callable[..., Any]] = {
    np.where: functools.partial(elementwise, _operation("where")),
    np.linalg.norm: _norm,
    np.linalg.det: _determinant,
    np.linalg.inv: _inverse,
    np.linalg.solve: lambda matrix, right: _inverse(matrix) @ right,
    np.cross: _cross,
    np.clip: _clip,
    np.max: lambda a, axis=None: np.maximum.reduce(vector(a), axis=axis),
    np.min: lambda a, axis=None: np.minimum.reduce(vector(a), axis=axis),
    np.interp: _interpolate,
}


def apply_function(function: Any, args: tuple[Any, ...], options: dict[str, Any]) -> Any:
    """NumPy's `__array_function__` for expressions."""
    if function in _FUNCTIONS:
        return _FUNCTIONS[function](*args, **options)
    return _wrap(function(*_unwrap(args), **{key: _unwrap(value) for key, value in options.items()}))
