"""NumPy's functions that make, join, split, convert and fill arrays, and work out nothing."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple

from vms.symbolic import updates
from vms.symbolic.arrays import (
    ExprArray,
    is_boolean,
    numbers_in,
    of_one_kind,
    operand,
    symbolic,
    wrap,
)
from vms.symbolic.calls import converted, on_plain_arrays, plain, positional_names
from vms.symbolic.expr import Expr
from vms.symbolic.misuse import unsupported
from vms.symbolic.ufuncs import check_casting

# These only move items about, so NumPy's own code is right for objects, and gives the same views.
_ARRANGING = """
    append array_split atleast_1d atleast_2d atleast_3d block broadcast_arrays broadcast_to choose column_stack
    compress concatenate copy delete diagonal dsplit dstack expand_dims extract flip fliplr flipud hsplit hstack
    matrix_transpose meshgrid moveaxis ravel real real_if_close repeat reshape resize roll rollaxis rot90 split
    squeeze stack swapaxes take take_along_axis tile transpose unstack vsplit vstack linalg.diagonal
    linalg.matrix_transpose fft.fftshift fft.ifftshift lib.stride_tricks.sliding_window_view
"""
# These also add items, of the type that the first argument has.
_FILLING = "diag diagflat insert pad tril triu"
# These look at the array and not at its values.
_INSPECTING = """
    array2string array_repr array_str diag_indices_from einsum_path iscomplexobj isrealobj may_share_memory ndim
    result_type shape shares_memory size tril_indices_from triu_indices_from
"""


def _inspect(function: Any, /, *args: Any, **options: Any) -> Any:
    return on_plain_arrays(function, plain, args, options)


def _arrange(function: Any, /, *args: Any, **options: Any) -> Any:
    result = on_plain_arrays(function, plain, args, options)
    return converted(result, lambda part: of_one_kind(plain(part)))


def _fill(function: Any, first: Any, /, *args: Any, **options: Any) -> Any:
    mode = args[1] if len(args) > 1 else options.get("mode")
    if function is np.pad and (callable(mode) or mode in ("median", "linear_ramp", "maximum", "minimum", "empty")):
        raise unsupported("This mode of np.pad", "Work out the padding, and join it with np.concatenate.")
    if not isinstance(first, Expr) and np.asarray(first).dtype not in (object, float, bool):
        raise unsupported(f"np.{function.__name__} on an array of {np.asarray(first).dtype}", "Start from floats.")
    first = plain(first)
    return of_one_kind(on_plain_arrays(function, plain, (first, *args), options), is_boolean(of_one_kind(first)))


def _like(value: Any, a: Any, dtype: Any = None, order: Any = "K", subok: bool = True, shape: Any = None) -> Any:
    """With a `dtype` of numbers, an ordinary array."""
    template = plain(a)
    if dtype is not None and np.dtype(dtype) != object:
        return np.full_like(template, value, dtype, order, shape=shape)
    result = np.empty_like(template, order=order, shape=shape)
    result[...] = updates.cast_for(template.view(ExprArray), value)
    return result


def _full_like(a: Any, fill_value: Any, *args: Any, **options: Any) -> Any:
    return _like(fill_value, a, *args, **options)


def converted_to(x: Any, dtype: Any, /, *, copy: bool = True) -> Any:
    items, kind = symbolic(x), np.dtype(dtype)
    if kind not in (object, float, bool, int):
        raise unsupported(f"A conversion to {kind}", "Expressions are floats: leave out the conversion.")
    if kind in (float, int) and is_boolean(items):
        return numbers_in(items)
    if kind.kind == "i":
        return np.trunc(items)
    if kind.kind == "b" and not is_boolean(items):
        return items != 0
    return np.array(items) if copy else x


def _write(function: Any, place: int, target: Any, /, *args: Any, **options: Any) -> None:
    """For a function that writes its argument number `place` into its first."""
    updates.check_writable(target)
    given = dict(zip(positional_names(function)[1:], args, strict=False)) | options
    name = positional_names(function)[place]
    given[name] = plain(updates.cast_for(target, given[name]))
    on_plain_arrays(function, plain, (target, *(given.pop(key) for key in positional_names(function)[1:3])), given)


def _copyto(dst: Any, src: Any, casting: str = "same_kind", where: Any = True) -> None:
    check_casting(casting, "copyto")
    while np.ndim(src) > np.ndim(dst) and len(src) == 1:
        src = src[0]
    updates.store(dst, src, updates.mask_of(where))


def _apply_along_axis(func1d: Any, axis: int, arr: Any, *args: Any, **options: Any) -> Any:
    return np.apply_along_axis(lambda row: operand(func1d(wrap(row), *args, **options)), axis, plain(arr))


def _apply_over_axes(func: Any, a: Any, axes: Any) -> Any:
    for axis in normalize_axis_tuple(axes, np.ndim(a), allow_duplicate=True):
        result = func(a, axis)
        a = result if np.ndim(result) == np.ndim(a) else np.expand_dims(result, axis)
    return a


# Each takes NumPy's function before the arguments.
ADAPTERS: dict[str, Callable[..., Any]] = {
    **dict.fromkeys(_ARRANGING.split(), _arrange),
    **dict.fromkeys(_FILLING.split(), _fill),
    **dict.fromkeys(_INSPECTING.split(), _inspect),
}

FUNCTIONS: dict[str, Callable[..., Any]] = {
    "iscomplex": lambda x: np.zeros(np.shape(x), dtype=bool)[()],
    "isreal": lambda x: np.ones(np.shape(x), dtype=bool)[()],
    "apply_over_axes": _apply_over_axes,
    "imag": lambda val: _like(0.0, val),
    "zeros_like": functools.partial(_like, 0.0),
    "empty_like": functools.partial(_like, 0.0),
    "ones_like": functools.partial(_like, 1.0),
    "full_like": _full_like,
    "astype": converted_to,
    "copyto": _copyto,
    "putmask": lambda a, mask, values: _write(np.putmask, 2, a, mask, values),
    "put": functools.partial(_write, np.put, 2),
    "place": functools.partial(_write, np.place, 2),
    "put_along_axis": functools.partial(_write, np.put_along_axis, 2),
    "fill_diagonal": lambda a, val, wrap=False: _write(np.fill_diagonal, 1, a, val, wrap),
    "apply_along_axis": _apply_along_axis,
}
