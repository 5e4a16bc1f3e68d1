"""Gives expressions, and arrays of them, the methods that NumPy's scalars and arrays have.

NumPy's own methods would work on the objects directly, past the dispatch.
"""

from __future__ import annotations

import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from vms.symbolic.arranging import converted_to
from vms.symbolic.arrays import ExprArray, numbers_in, wrap
from vms.symbolic.expr import Expr
from vms.symbolic.misuse import check_loop_over_objects, unsupported
from vms.symbolic.scalars import ON_NUMBERS
from vms.symbolic.ufuncs import check_casting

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


def _attach() -> None:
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
