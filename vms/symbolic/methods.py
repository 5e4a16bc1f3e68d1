"""Gives expressions, and arrays of them, their values at instants and the methods of NumPy's scalars and arrays.

NumPy's own methods would work on the objects directly, past the dispatch.
"""

from __future__ import annotations

import sys
from collections.abc import Callable, Sequence
from types import FrameType
from typing import Any

import numpy as np

from vms.symbolic.arranging import converted_to
from vms.symbolic.arrays import ExprArray, as_array, is_boolean, numbers_in, wrap
from vms.symbolic.expr import Expr, Symbol, _only
from vms.symbolic.functions import apply_function
from vms.symbolic.graph import at_end, describe, from_records, to_records
from vms.symbolic.misuse import (
    DECLARATION_ADVICE,
    assignment_error,
    check_loop_over_objects,
    refuse_settings,
    unsupported,
)
from vms.symbolic.samples import at_times
from vms.symbolic.scalars import ON_NUMBERS
from vms.symbolic.ufuncs import apply_ufunc, check_casting
from vms.symbolic.updates import assign

# Each takes the arguments of the function with the same name.
_LIKE_FUNCTIONS = """
    all any argmax argmin argpartition argsort choose cumprod cumsum dot max mean min nonzero prod put round
    searchsorted std sum take trace var
"""


def _dispatched(name: str) -> Callable[..., Any]:
    function = getattr(np, name)
    return lambda self, *args, **options: function(self, *args, **options)


def _for_loop_over_objects(name: str) -> Callable[..., Expr]:
    """On a plain array of objects, such as np.array([x, y]), np.sin calls each item's method `sin`."""

    def method(*items: Any) -> Expr:
        if name != "conjugate":
            check_loop_over_objects(name, items[0], sys._getframe(1))
        return ON_NUMBERS[name](*numbers_in(items))

    return method


def _astype(
    self: Any, dtype: Any, order: str = "K", casting: str = "unsafe", subok: bool = True, copy: bool = True
) -> Any:
    check_casting(casting, "astype")
    return wrap(np.asarray(converted_to(self, dtype, copy=copy), dtype=object, order=order))  # type: ignore[call-overload]


def _clip(self: Any, min: Any = None, max: Any = None, out: Any = None, **options: Any) -> Any:
    return np.clip(self, min, max, out, **options)


def _sort(self: ExprArray, axis: int = -1, *args: Any, **options: Any) -> None:
    self[...] = np.sort(self, axis, *args, **options)


def _partition(self: ExprArray, *args: Any, **options: Any) -> None:
    self[...] = np.partition(self, *args, **options)


def _fill(self: ExprArray, value: Any) -> None:
    self[...] = np.reshape(value, ())


def _byteswap(self: ExprArray, inplace: bool = False) -> None:
    raise unsupported("byteswap")


def _array_ufunc(self: Any, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
    return apply_ufunc(ufunc, method, inputs, options)


def _array_function(self: Any, function: Any, types: Any, args: Any, options: Any) -> Any:
    return apply_function(function, args, options)


def _place_of(frame: FrameType) -> tuple[str, int]:
    return frame.f_code.co_filename, frame.f_lineno


def _set_item(self: ExprArray, key: Any, value: Any) -> None:
    if vars(self) and vars(self).get("read_at") == _place_of(sys._getframe(1)):
        raise assignment_error("an item of .initial, .final or .at()", DECLARATION_ADVICE)
    # One number in the place of another is by far the commonest case.
    is_number = type(value) in (Expr, Symbol, float)
    if is_number and type(key) is int and self.ndim == 1 and self.flags.writeable and not is_boolean(self):
        np.ndarray.__setitem__(self, key, value)
    else:
        assign(self, key, value)


def _reduce(self: Expr, protocol: Any) -> Any:
    if isinstance(self, Symbol):
        return object.__reduce_ex__(self, max(protocol, 2))
    # A flat list, since pickle would recurse once for each level of the graph.
    return _only, (from_records, *to_records([self]))


def _mapped(value: Any, function: Callable[[list[Expr]], Sequence[Expr]], leading: tuple[int, ...] = ()) -> Any:
    if isinstance(value, Expr) and not leading:
        return function([value])[0]
    items = as_array(value)
    result = wrap(np.array(function(list(items.flat)), dtype=object).reshape(leading + items.shape))
    if isinstance(result, ExprArray):
        # It is a new array, so an assignment to it on this same line can only be meant for the problem.
        vars(result)["read_at"] = _place_of(sys._getframe(2))
    return result


def _initial(self: Any) -> Any:
    """The value at the start of the phase."""
    return _mapped(self, lambda nodes: at_end(nodes, 0))


def _final(self: Any) -> Any:
    """The value at the end of the phase."""
    return _mapped(self, lambda nodes: at_end(nodes, 1))


def _at(self: Any, times: Any) -> Any:
    """The values at times inside the phase, for point constraints and for the objective.

    Args:
        times: A number or an array of numbers, on the problem's clock.

    Returns:
        Expressions in the shape (*times.shape, *self.shape).

    Raises:
        ModelError: If a time is not a finite number, or the expression mixes phases.

    Example:
        >>> vms.Problem().phase("run", 0, 2).state("x", size=3).at([0.5, 1.5]).shape
        (2, 3)
    """
    return _mapped(self, lambda nodes: at_times(nodes, times), np.shape(times))


def _attach() -> None:
    shared = {"initial": property(_initial), "final": property(_final), "at": _at}
    shared |= {"__array_ufunc__": _array_ufunc, "__array_function__": _array_function}
    special = {Expr: {"__repr__": describe, "__reduce_ex__": _reduce}, ExprArray: {"__setitem__": _set_item}}
    for kind, attributes in special.items():
        for name, attribute in (shared | attributes).items():  # type: ignore[operator]
            setattr(kind, name, attribute)
        refuse_settings(kind)
    for name in ON_NUMBERS:
        setattr(Expr, name, _for_loop_over_objects(name))
    for kind in (Expr, ExprArray):
        methods = {name: _dispatched(name) for name in _LIKE_FUNCTIONS.split()} | {"astype": _astype, "clip": _clip}
        for name, method in methods.items():
            setattr(kind, name, method)
    for name, method in {"sort": _sort, "partition": _partition, "fill": _fill, "byteswap": _byteswap}.items():
        setattr(ExprArray, name, method)
    for name in ("copy", "item", "conj", "squeeze", "tolist", "transpose"):
        setattr(Expr, name, Expr.__pos__)
    for name in ("flatten", "ravel", "reshape"):
        setattr(Expr, name, lambda self, *args, name=name: wrap(getattr(np.array(self), name)(*args)))
    itself = property(Expr.__pos__)
    for name, value in {"shape": (), "ndim": 0, "size": 1, "T": itself, "real": itself, "imag": 0.0}.items():
        setattr(Expr, name, value)


_attach()
