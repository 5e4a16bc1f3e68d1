"""NumPy's functions along an axis: sums, extremes, statistics and sorting.

Each has NumPy's parameters in NumPy's order. The dispatch deals with `dtype` and `out`, and leaves them None.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple

from vms.symbolic.arrays import (
    conditions_in,
    elementwise,
    is_boolean,
    numbers_in,
    operand,
    symbolic,
    symbolic_numbers,
)
from vms.symbolic.expr import ZERO, Expr, as_number, constant
from vms.symbolic.misuse import refusal, unsupported
from vms.symbolic.scalars import both, choose, either, fmin, maximum
from vms.symbolic.updates import mask_of


def _total(
    ufunc: np.ufunc, a: Any, axis: Any = None, dtype: None = None, out: None = None, keepdims: bool = False,
    initial: Any = None, where: Any = True,
) -> Any:  # fmt: skip
    return ufunc.reduce(symbolic(a), axis=axis, keepdims=keepdims, initial=initial, where=where)


def _extreme(
    ufunc: np.ufunc, a: Any, axis: Any = None, out: None = None, keepdims: bool = False, initial: Any = None,
    where: Any = True,
) -> Any:  # fmt: skip
    return _total(ufunc, a, axis, keepdims=keepdims, initial=initial, where=where)


def _running(ufunc: np.ufunc, a: Any, axis: Any = None, dtype: None = None, out: None = None) -> Any:
    items = np.atleast_1d(symbolic(a))
    return ufunc.accumulate(items.ravel() if axis is None else items, axis=axis or 0)


def _cumulative(
    ufunc: np.ufunc, x: Any, axis: Any = None, dtype: None = None, out: None = None, include_initial: bool = False
) -> Any:
    if axis is None and np.ndim(x) > 1:
        raise ValueError("an array of several dimensions needs an axis")
    result = _running(ufunc, x, axis)
    return np.insert(result, 0, ufunc.identity, axis=axis or 0) if include_initial else result


def _count(a: Any, axis: Any, keepdims: bool, where: Any) -> Any:
    """How many items enter each result."""
    included = np.broadcast_to(mask_of(where), np.shape(a))
    return np.sum(symbolic(included) if included.dtype == object else included, axis=axis, keepdims=keepdims)


def _quotient(total: Any, count: Any) -> Any:
    """A literal zero over a count of zero would simplify to 0, where NumPy gives NaN."""
    return elementwise(lambda a, b: choose(b == 0, constant(np.nan), a) if a is ZERO else a / b, total, count)


def _mean(
    a: Any, axis: Any = None, dtype: None = None, out: None = None, keepdims: bool = False, *, where: Any = True
) -> Any:
    return _quotient(_total(np.add, a, axis, keepdims=keepdims, where=where), _count(a, axis, keepdims, where))


def _variance(
    a: Any, axis: Any = None, dtype: None = None, out: None = None, ddof: float = 0, keepdims: bool = False, *,
    where: Any = True, mean: Any = None, correction: float | None = None,
) -> Any:  # fmt: skip
    if correction is not None and ddof:
        raise ValueError("give ddof or correction, not both")
    deviations = symbolic_numbers(a) - (_mean(a, axis, keepdims=True, where=where) if mean is None else mean)
    freedom = np.maximum(_count(a, axis, keepdims, where) - (ddof if correction is None else correction), 0)
    squares = _total(np.add, deviations * deviations, axis, keepdims=keepdims, where=where)
    return _quotient(squares, freedom)


def _deviation(
    a: Any, axis: Any = None, dtype: None = None, out: None = None, ddof: float = 0, keepdims: bool = False,
    **options: Any,
) -> Any:  # fmt: skip
    return np.sqrt(_variance(a, axis, ddof=ddof, keepdims=keepdims, **options))


def _average(a: Any, axis: Any = None, weights: Any = None, returned: bool = False, *, keepdims: bool = False) -> Any:
    items = symbolic_numbers(a)
    weights = symbolic_numbers(np.ones(items.shape) if weights is None else weights)
    if weights.shape != items.shape:
        axes = () if axis is None else normalize_axis_tuple(axis, items.ndim)
        if axis is None or weights.shape != tuple(items.shape[k] for k in axes):
            raise ValueError(f"weights of shape {weights.shape} do not fit {items.shape} along axis {axis}")
        others = [k for k in range(items.ndim) if k not in axes]
        weights = np.broadcast_to(np.expand_dims(weights.transpose(np.argsort(axes)), others), items.shape)
    total = np.sum(weights, axis=axis, keepdims=keepdims)
    if any(node is ZERO for node in operand(total).flat):
        raise ValueError("the weights sum to zero")
    mean = np.sum(items * weights, axis=axis, keepdims=keepdims) / total
    return (mean, total) if returned else mean


def _range(a: Any, axis: Any = None, out: None = None, keepdims: bool = False) -> Any:
    return np.subtract(*(_total(ufunc, a, axis, keepdims=keepdims) for ufunc in (np.maximum, np.minimum)))


def _count_nonzero(a: Any, axis: Any = None, *, keepdims: bool = False) -> Any:
    return _total(np.add, conditions_in(a), axis, keepdims=keepdims)


def _comparators(count: int) -> Iterator[tuple[int, int]]:
    """Batcher's odd-even merge sort: the pairs to put in order, one after another."""
    for run in (2**k for k in range((count - 1).bit_length())):
        for gap in (run >> k for k in range(run.bit_length())):
            for start, k in itertools.product(range(gap % run, count - gap, 2 * gap), range(gap)):
                low, high = start + k, start + k + gap
                if high < count and low // (2 * run) == high // (2 * run):
                    yield low, high


def _sort(a: Any, axis: Any = -1, kind: Any = None, order: None = None, *, stable: Any = None) -> Any:
    if order is not None:
        raise unsupported("np.sort with order", "Leave out order.")
    result = operand(a).flatten() if axis is None else np.array(operand(a))
    # With these two, NaN goes last as in NumPy.
    smaller, larger = (both, either) if is_boolean(result) else (fmin, maximum)
    rows = np.moveaxis(result, -1 if axis is None else axis, -1)
    for row in map(rows.__getitem__, np.ndindex(rows.shape[:-1])):
        for low, high in _comparators(len(row)):
            row[low], row[high] = smaller(row[low], row[high]), larger(row[low], row[high])
    return result


def _median(a: Any, axis: Any = None, out: None = None, overwrite_input: bool = False, keepdims: bool = False) -> Any:
    items = numbers_in(a)
    axes = tuple(range(items.ndim)) if axis is None else normalize_axis_tuple(axis, items.ndim)
    rows = np.moveaxis(items, axes, range(-len(axes), 0))
    rows = symbolic(_sort(rows.reshape(*rows.shape[: items.ndim - len(axes)], -1)))
    count = rows.shape[-1]
    middle = np.mean(rows[..., (count - 1) // 2 : count // 2 + 1], axis=-1)
    result = np.where(np.isnan(rows[..., -1]), np.nan, middle)
    return np.expand_dims(result, axes) if keepdims else result


def _place_of_extreme(
    beats: Callable[[Expr, Expr], Expr], a: Any, axis: Any = None, out: None = None, *, keepdims: bool = False
) -> Any:
    items = numbers_in(a)
    rows = items.ravel() if axis is None else np.moveaxis(np.atleast_1d(items), axis, -1)
    if not rows.shape[-1]:
        raise refusal("An empty array has no largest or smallest item.")
    result = np.empty(rows.shape[:-1], dtype=object)
    for index in np.ndindex(result.shape):
        best, place = rows[index][0], ZERO
        for k, item in enumerate(rows[index][1:], 1):
            # The first NaN wins, as in NumPy.
            wins = either(beats(item, best), as_number(item != item) > as_number(best != best))
            best, place = choose(wins, item, best), choose(wins, constant(k), place)
        result[index] = place
    if keepdims and items.ndim:
        return np.expand_dims(result, tuple(range(items.ndim)) if axis is None else axis)
    return result


FUNCTIONS: dict[str, Callable[..., Any]] = {
    "sum": functools.partial(_total, np.add),
    "prod": functools.partial(_total, np.multiply),
    **dict.fromkeys(("max", "amax"), functools.partial(_extreme, np.maximum)),
    **dict.fromkeys(("min", "amin"), functools.partial(_extreme, np.minimum)),
    "any": functools.partial(_extreme, np.logical_or),
    "all": functools.partial(_extreme, np.logical_and),
    "cumsum": functools.partial(_running, np.add),
    "cumprod": functools.partial(_running, np.multiply),
    "cumulative_sum": functools.partial(_cumulative, np.add),
    "cumulative_prod": functools.partial(_cumulative, np.multiply),
    "mean": _mean,
    "var": _variance,
    "std": _deviation,
    "average": _average,
    "ptp": _range,
    "count_nonzero": _count_nonzero,
    "sort": _sort,
    "median": _median,
    "argmax": functools.partial(_place_of_extreme, lambda a, b: a > b),
    "argmin": functools.partial(_place_of_extreme, lambda a, b: a < b),
}
