"""Writing into arrays: assignment to items, augmented assignment, and `out`."""

from __future__ import annotations

from typing import Any

import numpy as np

from vms._errors import model_error
from vms.symbolic.arrays import (
    ExprArray,
    broadcast,
    conditions_in,
    is_boolean,
    is_symbolic,
    numbers_in,
    of_one_kind,
    operand,
)
from vms.symbolic.expr import Condition, Expr, as_condition, as_number
from vms.symbolic.misuse import refusal, unsupported
from vms.symbolic.scalars import choose

_FLOAT_ADVICE = "Write a = a + b for a += b, leave out `out`, or make the array with np.zeros_like(x) of a symbolic x."


def check_writable(target: Any) -> None:
    """Refuse a target that cannot take symbols."""
    if not isinstance(target, np.ndarray):
        raise refusal(f"Only an array can be written to, not {target!r}. Assign the result to a name.")
    if target.dtype != object:
        raise refusal(
            "An array of numbers cannot hold a symbol, and this one could still be read afterwards: "
            f"through its name, a caller's, or a view. {_FLOAT_ADVICE}"
        )
    if not target.flags.writeable:
        raise refusal(
            "This array is read-only, as the symbols of a state, a control, a variable or a parameter are. "
            "Write y = x + b for x += b, or change y = x.copy()."
        )


def symbolic_copy(target: np.ndarray) -> np.ndarray:
    """The array of expressions that takes the place of an array of numbers."""
    if not target.flags.writeable or target.dtype not in (float, bool):
        kind = f"an array of {target.dtype}" if target.flags.writeable else "a read-only array"
        raise refusal(f"NumPy cannot keep this result in {kind}. Write a = a + b for a += b, or start from floats.")
    return operand(target).view(ExprArray)


def cast_for(target: np.ndarray, value: Any) -> Any:
    """`value` as NumPy would convert it on its way into `target`: to conditions or to numbers."""
    if not isinstance(target, ExprArray):
        return value
    if is_boolean(target):
        return conditions_in(value)[()]
    if isinstance(value, Expr):
        return as_number(value)
    items = np.asarray(value, dtype=object)
    return (numbers_in(items) if is_boolean(items) else of_one_kind(items))[()]


def chosen(condition: Expr, a: Expr, b: Expr) -> Expr:
    """`choose`, for conditions as well as numbers."""
    node = choose(condition, as_number(a), as_number(b))
    return as_condition(node) if type(a) is type(b) is Condition else node


def store(target: np.ndarray, values: Any, mask: Any = True) -> None:
    """Write a result to `out` where `mask` holds."""
    check_writable(target)
    items, values = target.view(np.ndarray), operand(values)
    if isinstance(target, ExprArray) and is_boolean(target) and not is_boolean(values):
        raise refusal("NumPy cannot keep numbers in an array of conditions. Multiply that array by 1.0 first.")
    if is_boolean(values):
        values = cast_for(target, values)
    if mask is True and np.shape(values) == items.shape:
        items[...] = values
        return
    try:
        values, mask = np.broadcast_to(values, items.shape), np.broadcast_to(mask, items.shape)
    except ValueError:
        shapes = f"{np.shape(values)} into {items.shape}" + (f" where {np.shape(mask)}" if np.ndim(mask) else "")
        raise model_error(f"Sizes do not match: cannot write {shapes}.") from None
    if mask.dtype == bool:
        np.copyto(items, values, where=mask)
    else:
        items[...] = broadcast(chosen, mask, values, operand(items))


def mask_of(where: Any) -> np.ndarray:
    """The keyword `where`, as booleans or as conditions."""
    if isinstance(where, np.ndarray) and where.size and not is_boolean(where):
        raise refusal("`where` takes booleans or conditions. Write where=(mask != 0).")
    return conditions_in(where) if is_symbolic(where) else np.asarray(where, dtype=bool)


def assign(target: np.ndarray, key: Any, value: Any) -> None:
    """target[key] = value"""
    check_writable(target)
    items, value = target.view(np.ndarray), cast_for(target, value)
    if is_symbolic(key):
        mask = operand(key) if not isinstance(key, tuple) else np.empty(0)
        if not is_boolean(mask) or np.ndim(value) or mask.shape != items.shape[: mask.ndim]:
            raise unsupported("Indexing by a mask or a position", "Write a = np.where(condition, value, a).")
        store(target, value, mask.reshape(mask.shape + (1,) * (items.ndim - mask.ndim)))
    elif isinstance(value, np.ndarray) and not isinstance(items[key], np.ndarray):
        # An array of objects would take the whole array as one item.
        raise model_error(f"Sizes do not match: cannot write {value.shape} into one item. Index the value too.")
    else:
        try:
            items[key] = value
        except ValueError as error:
            raise model_error(f"Sizes do not match: {error}.") from None
