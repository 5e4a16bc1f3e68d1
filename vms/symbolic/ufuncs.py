"""NumPy's ufuncs on expressions, with their methods and keywords."""

from __future__ import annotations

import functools
import sys
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple

from vms._errors import ModelError, model_error
from vms.symbolic import references, updates
from vms.symbolic.arrays import (
    ExprArray,
    broadcast,
    conditions_in,
    is_boolean,
    is_symbolic,
    numbers_in,
    operand,
    wrap,
)
from vms.symbolic.expr import TRUE, ZERO, Expr, Symbol
from vms.symbolic.linalg import product_with_inverse
from vms.symbolic.misuse import refusal, unsupported
from vms.symbolic.scalars import LOGICAL, ON_CONDITIONS, ON_NUMBERS, PREDICATES, Rule, choose

# What NumPy raises for arguments that do not fit.
NUMPY_ERRORS = ValueError, TypeError, IndexError

_PRODUCTS = "matmul", "vecdot", "matvec", "vecmat"
# The axes that `@=` passes, which are those of a plain product.
_PLAIN_AXES = [(-2, -1)] * 3, [(-1,), (-2, -1), (-1,)]


def wants_floats(dtype: Any, name: str) -> bool:
    """Whether `dtype` turns conditions into numbers. Any type that would round the result is refused."""
    if dtype is None or np.dtype(dtype) == object:
        return False
    if np.dtype(dtype) != float:
        raise unsupported(f"np.{name} with dtype={np.dtype(dtype)}", "Expressions are floats: leave out dtype.")
    return True


def check_casting(casting: str, name: str) -> None:
    if casting not in ("safe", "same_kind", "unsafe"):
        raise unsupported(f"np.{name} with casting={casting!r}", "Leave out casting.")


def _prepared(name: str, inputs: Any, floats: bool) -> tuple[Rule, list[np.ndarray]]:
    """The rule for these operands, and them as it takes them."""
    if name in LOGICAL:
        return LOGICAL[name], [*map(conditions_in, inputs)]
    arrays = [*map(operand, inputs)]
    if not any(map(is_boolean, arrays)):
        return ON_NUMBERS[name], arrays
    if not floats and name in ON_CONDITIONS and all(map(is_boolean, arrays)):
        return ON_CONDITIONS[name], arrays
    return ON_NUMBERS[name], [*map(numbers_in, arrays)]


def _call(ufunc: np.ufunc, floats: bool, *inputs: Any, order: str = "K") -> Any:
    if ufunc in (np.multiply, np.power) and any(isinstance(value, np.matrix) for value in inputs):
        raise unsupported("The * of np.matrix", "Use np.array for the matrix, and @ for its products.")
    rule, arrays = _prepared(ufunc.__name__, inputs, floats)
    return broadcast(rule, *arrays, order=order)


def _outer(ufunc: np.ufunc, floats: bool, left: Any, right: Any) -> Any:
    left, right = operand(left), operand(right)
    return _call(ufunc, floats, left.reshape(left.shape + (1,) * right.ndim), right)


def _prepared_for_folding(ufunc: np.ufunc, floats: bool, value: Any) -> tuple[Rule, np.ndarray]:
    name = ufunc.__name__
    if name in PREDICATES:
        raise unsupported(f"A reduction by np.{name}", "Compare first, and use np.all or np.any.")
    # NumPy counts booleans in a sum or a product.
    rule, (items,) = _prepared(name, [value], floats or name in ("add", "multiply"))
    return rule, items


def _reduce(
    ufunc: np.ufunc, floats: bool, value: Any, axis: Any = 0, keepdims: bool = False, initial: Any = None,
    where: Any = True,
) -> Any:  # fmt: skip
    rule, items = _prepared_for_folding(ufunc, floats, value)
    initial = None if initial is np._NoValue else initial
    if items.ndim == 0 and axis in (0, -1):
        axis = None
    axes = tuple(range(items.ndim)) if axis is None else normalize_axis_tuple(axis, items.ndim)
    if len(axes) > 1:
        # NumPy knows which operations may be taken in any order, and raises for the others.
        ufunc.reduce(np.ones((1, 1), dtype=bool if is_boolean(items) else float), axis=None)
    kept = [k for k in range(items.ndim) if k not in axes]
    shape = [items.shape[k] for k in kept]
    if initial is not None and ufunc in (np.add, np.multiply) and not floats and is_boolean(operand(value)):
        # NumPy counts in integers.
        initial = np.trunc(initial)
    if initial is None and (where is not True or ufunc is np.hypot or 0 in (items.shape[k] for k in axes)):
        initial = ufunc.identity
        if initial is None:
            raise refusal(f"np.{ufunc.__name__} has no identity, so a mask or an empty array needs `initial`.")
    boolean = is_boolean(items) or ufunc.__name__ in LOGICAL
    start = [] if initial is None else [(conditions_in if boolean else numbers_in)(initial).item()]

    def masked(so_far: Expr, pair: tuple[Expr, Expr]) -> Expr:
        item, included = pair
        if ufunc is np.add:
            return so_far + choose(included, item, ZERO)
        return rule(so_far, item) if included is TRUE else updates.chosen(included, rule(so_far, item), so_far)

    order = [*kept, *sorted(axes)]
    rows: Any = items.transpose(order)
    if where is not True:
        masks = np.broadcast_to(conditions_in(updates.mask_of(where)), items.shape).transpose(order)
    # Laid out as the input is, like NumPy's result.
    result = np.empty_like(rows[(..., *[0] * len(axes))]) if items.size else np.empty(shape, dtype=object)
    for index in np.ndindex(*shape) if shape else [()]:
        row = rows[(*index, ...)].flat
        if where is True:
            result[index] = functools.reduce(rule, row, *start)
        else:
            result[index] = functools.reduce(masked, zip(row, masks[(*index, ...)].flat, strict=True), *start)
    return np.expand_dims(result, axes) if keepdims else result


def _accumulate(ufunc: np.ufunc, floats: bool, value: Any, axis: int = 0) -> Any:
    rule, items = _prepared_for_folding(ufunc, floats, value)
    with np.errstate(all="ignore"):
        return np.frompyfunc(rule, 2, 1).accumulate(items, axis=axis)


def _reduceat(ufunc: np.ufunc, floats: bool, value: Any, indices: Any, axis: int = 0) -> Any:
    rule, items = _prepared_for_folding(ufunc, floats, value)
    with np.errstate(all="ignore"):
        return np.frompyfunc(rule, 2, 1).reduceat(items, indices, axis=axis)


def _at(ufunc: np.ufunc, floats: bool, target: Any, indices: Any, *values: Any) -> None:
    updates.check_writable(target)
    if is_symbolic(indices):
        raise unsupported("Indexing by a mask or a position", "Write np.where(condition, a, b).")
    places = np.arange(target.size).reshape(target.shape)[indices]
    # Copies, since the values may be a view of the target.
    operands = [np.broadcast_to(operand(value), np.shape(places)).flatten() for value in values]
    for place, *nodes in zip(np.ravel(places), *operands, strict=True):
        target.flat[place] = updates.cast_for(target, wrap(_call(ufunc, floats, target.flat[place], *nodes)))


def sum_of_products(function: Callable[..., Any], floats: bool, *inputs: Any) -> Any:
    """Apply a function such as np.dot to plain arrays. Of conditions alone, NumPy gives a condition."""
    arrays = [*map(operand, inputs)]
    with np.errstate(all="ignore"):
        result = function(*map(numbers_in, arrays))
    return conditions_in(result) if not floats and all(map(is_boolean, arrays)) else numbers_in(result)


def _product(ufunc: np.ufunc, floats: bool, left: Any, right: Any, **options: Any) -> Any:
    if options.get("axes") in _PLAIN_AXES:
        del options["axes"]
    if ufunc is np.matmul and not options and (solved := product_with_inverse(left, right)) is not None:
        return solved
    try:
        return sum_of_products(functools.partial(ufunc, **options), floats, left, right)
    except ModelError:
        raise
    except ValueError:
        raise model_error(f"Sizes do not match in a product: {np.shape(left)} @ {np.shape(right)}.") from None


_METHODS: dict[str, Callable[..., Any]] = {
    "__call__": _call,
    "outer": _outer,
    "reduce": _reduce,
    "accumulate": _accumulate,
    "reduceat": _reduceat,
    "at": _at,
}


def _computed(ufunc: np.ufunc, method: str, inputs: tuple[Any, ...], options: dict[str, Any]) -> Any:
    """The result as a plain array, before it goes to `out`."""
    name, floats = ufunc.__name__, False
    if options:
        check_casting(options.pop("casting", "same_kind"), name)
        dtype = options.pop("dtype", None)
        if name not in PREDICATES and name not in LOGICAL:
            floats = wants_floats(dtype, name)
        elif dtype is not None and np.dtype(dtype) not in (bool, *[object] * (name in PREDICATES)):
            raise unsupported(f"np.{name} with dtype={np.dtype(dtype)}", "Leave out dtype.")
        if not options.pop("subok", True) or "signature" in options:
            raise unsupported(f"np.{name} with subok or signature", "Leave out that keyword.")
    if name in _PRODUCTS:
        return _product(ufunc, floats, *inputs, **options)
    if name in ON_NUMBERS or name in LOGICAL:
        return _METHODS[method](ufunc, floats, *inputs, **options)
    if name.endswith("(vectorized)") and method != "at":
        # A function of Python's, from np.vectorize or np.frompyfunc, is traced like any other.
        return getattr(ufunc, method)(*map(operand, inputs), **options)
    raise unsupported(f"np.{name}" if hasattr(np, name) else name)


def _with_output(
    ufunc: np.ufunc, method: str, inputs: tuple[Any, ...], options: dict[str, Any], replaceable: bool
) -> Any:
    (target,) = options.pop("out")
    is_elementwise = method in ("__call__", "outer") and ufunc.signature is None
    mask = updates.mask_of(options.pop("where")) if is_elementwise and "where" in options else True
    if replaceable:
        target = updates.symbolic_copy(target)
    updates.check_writable(target)
    result = _computed(ufunc, method, inputs, options)
    if not is_elementwise and np.shape(result) != target.shape:
        raise model_error(f"Sizes do not match: the result has shape {np.shape(result)}, and `out` {target.shape}.")
    updates.store(target, result, mask)
    # From here on NumPy hands the array to vms, even if it began as a plain array of objects.
    return target if isinstance(target, ExprArray) and target.ndim else wrap(target)


def apply_ufunc(ufunc: np.ufunc, method: str, inputs: tuple[Any, ...], options: dict[str, Any]) -> Any:
    """NumPy's `__array_ufunc__` for expressions. It must be called directly from there."""
    name = ufunc.__name__
    if not options and method == "__call__" and name in ON_NUMBERS:
        if all(type(value) is Expr or type(value) is Symbol for value in inputs):
            return ON_NUMBERS[name](*inputs)
    elif ufunc is np.divmod and not options and method == "__call__":
        return np.floor_divide(*inputs), np.remainder(*inputs)
    try:
        if "out" in options and ufunc.nout == 1:
            holds_numbers = type(options["out"][0]) is np.ndarray and options["out"][0].dtype != object
            replaceable = holds_numbers and references.can_be_replaced(options, sys._getframe(1).f_back)
            return _with_output(ufunc, method, inputs, options, replaceable)
        if method != "reduce" and options.pop("where", True) is not True:
            raise refusal(f"np.{name} with `where` but no `out` leaves items undefined. Write np.where(mask, a, b).")
        return wrap(_computed(ufunc, method, inputs, options))
    except ModelError:
        raise
    except NUMPY_ERRORS as error:
        raise model_error(f"np.{name}{'' if method == '__call__' else '.' + method}: {error}") from error
