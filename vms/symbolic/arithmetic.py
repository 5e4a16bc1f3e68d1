"""NumPy's functions that are built of sums and products: contractions, differences and polynomials."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple

from vms.symbolic import linalg
from vms.symbolic.arrays import (
    is_boolean,
    is_symbolic,
    numbers_in,
    operand,
    symbolic,
    symbolic_numbers,
)
from vms.symbolic.calls import converted, on_plain_arrays, plain
from vms.symbolic.misuse import unsupported
from vms.symbolic.ufuncs import sum_of_products

# These are sums of products of their first two arguments.
_BILINEAR = """
    convolve correlate dot inner kron outer tensordot vdot linalg.outer linalg.tensordot linalg.vecdot
"""
# NumPy's code for these does nothing but arithmetic on objects.
_ARITHMETIC = """
    ediff1d linalg.trace polyadd polyder polyint polysub polyval trace trapezoid trapz vander
    polynomial.polynomial.polyval2d polynomial.polynomial.polygrid2d
"""


def _bilinear(function: Any, left: Any, right: Any, /, *args: Any, **options: Any) -> Any:
    if function is np.dot and (solved := linalg.product_with_inverse(left, right)) is not None:
        return solved
    return sum_of_products(lambda a, b: function(a, b, *args, **options), False, left, right)


def _refuse_conditions(name: str, value: Any) -> None:
    if is_boolean(operand(value)):
        raise unsupported(f"np.{name} of conditions", "Multiply them by 1.0 first.")


def _arithmetic(function: Any, /, *args: Any, **options: Any) -> Any:
    if function.__name__ in ("ediff1d", "polyadd", "polysub", "trapezoid", "trapz"):
        # NumPy would add or subtract booleans.
        converted((*args, *options.values()), functools.partial(_refuse_conditions, function.__name__))
    elif function is np.polyval and is_boolean(operand(args[0])):
        _refuse_conditions("polyval", args[1])
    with np.errstate(all="ignore"):
        return on_plain_arrays(function, numbers_in, args, options)


def _einsum(*operands: Any, optimize: Any = False, order: str = "K") -> Any:
    """Every order of contraction gives the same value, so `optimize` has nothing to choose."""
    parts = list(operands)
    places = range(1, len(parts)) if isinstance(parts[0], str) else range(0, len(parts) - 1, 2)

    def contracted(*arrays: np.ndarray) -> Any:
        for place, items in zip(places, arrays, strict=True):
            parts[place] = items
        return np.einsum(*parts, order=order)  # type: ignore[call-overload]

    if len(places) == 1:
        # A diagonal or a transpose is a view, through which the array can be written.
        source = plain(parts[places[0]])
        if np.shares_memory(source, view := contracted(source if not is_boolean(source) else numbers_in(source))):
            return view
        parts[places[0]] = source
    return sum_of_products(contracted, False, *(parts[place] for place in places))


def _diff(a: Any, n: int = 1, axis: int = -1, prepend: Any = None, append: Any = None) -> Any:
    if n == 0:
        return a
    items = symbolic(a)
    if n < 0 or not items.ndim:
        raise ValueError("it needs an array with an axis, and an order that is not negative")
    edge = np.take(np.empty(items.shape), [0], axis).shape if items.size else ()
    parts = [part for part in (prepend, items, append) if part is not None]
    items = np.concatenate([part if np.ndim(part) else np.broadcast_to(part, edge) for part in parts], axis)
    rows = np.moveaxis(items, axis, 0)
    for _ in range(n):
        rows = rows[1:] != rows[:-1] if is_boolean(rows) else rows[1:] - rows[:-1]
    return np.moveaxis(rows, 0, axis)


def _gradient(f: Any, *spacings: Any, axis: Any = None, edge_order: Any = 1) -> Any:
    """The differences are linear in f, so NumPy's gradient of the identity holds their weights."""
    _refuse_conditions("gradient", f)
    items, results = numbers_in(f), []
    axes = tuple(range(items.ndim)) if axis is None else normalize_axis_tuple(axis, items.ndim)
    if len(spacings) < 2 and not any(map(np.ndim, spacings)):
        spacings = (spacings or (1.0,)) * len(axes)
    for along, spacing in zip(axes, spacings, strict=True):
        if np.ndim(spacing) and is_symbolic(spacing):
            raise unsupported("np.gradient over uneven positions", "Write np.diff(f) / np.diff(positions).")
        grid, step = (spacing, 1.0) if np.ndim(spacing) else (1.0, spacing)
        weights = np.gradient(np.eye(items.shape[along]), grid, axis=0, edge_order=edge_order)
        results.append(np.moveaxis(np.tensordot(weights, symbolic(items), (1, along)), 0, along) / step)
    return results[0] if len(results) == 1 else tuple(results)


def _linspace(
    start: Any, stop: Any, num: int = 50, endpoint: bool = True, retstep: bool = False, dtype: None = None,
    axis: int = 0,
) -> Any:  # fmt: skip
    start, stop = np.broadcast_arrays(symbolic_numbers(start), symbolic_numbers(stop))
    fractions, step = np.linspace(0, 1, num, endpoint, retstep=True)
    points = start + np.multiply.outer(fractions, stop - start)
    if endpoint and num > 1:
        points[-1] = stop
    points = np.moveaxis(points, 0, axis)
    return (points, (stop - start) * step) if retstep else points


def _logspace(
    start: Any, stop: Any, num: int = 50, endpoint: bool = True, base: Any = 10.0, dtype: None = None, axis: int = 0
) -> Any:
    start, stop, base = np.broadcast_arrays(*map(symbolic_numbers, (start, stop, base)))
    return np.moveaxis(base ** _linspace(start, stop, num, endpoint), 0, axis)


# Each takes NumPy's function before the arguments.
ADAPTERS: dict[str, Callable[..., Any]] = {
    **dict.fromkeys(_BILINEAR.split(), _bilinear),
    **dict.fromkeys(_ARITHMETIC.split(), _arithmetic),
}

FUNCTIONS: dict[str, Callable[..., Any]] = {
    "einsum": _einsum,
    "diff": _diff,
    "gradient": _gradient,
    "linspace": _linspace,
    "logspace": _logspace,
    "polymul": lambda a1, a2: np.convolve(np.atleast_1d(symbolic(a1)), a2),
}
