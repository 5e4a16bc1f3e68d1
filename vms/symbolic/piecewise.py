"""NumPy's functions that choose between branches: where, select, clip, piecewise, interp and their like."""

from __future__ import annotations

import functools
import math
import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from vms.symbolic.arrays import (
    broadcast,
    conditions_in,
    elementwise,
    is_boolean,
    is_symbolic,
    numbers_in,
    operand,
    symbolic,
    symbolic_numbers,
)
from vms.symbolic.expr import Expr, constant
from vms.symbolic.graph import symbols, to_records
from vms.symbolic.misuse import refusal, unsupported
from vms.symbolic.scalars import choose, sinc
from vms.symbolic.tables import Piecewise
from vms.symbolic.updates import chosen


def _where(condition: Any, *branches: Any) -> Any:
    if len(branches) != 2:
        raise unsupported("np.where without two branches", "Write np.where(condition, a, b), which keeps the shape.")
    return broadcast(chosen, conditions_in(condition), *map(operand, branches))


def _select(condlist: Any, choicelist: Any, default: Any = 0) -> Any:
    if len(condlist) != len(choicelist) or not len(condlist):
        raise ValueError(f"there are {len(condlist)} conditions and {len(choicelist)} choices")
    if not all(is_boolean(operand(condition)) for condition in condlist if np.size(condition)):
        raise refusal("np.select takes conditions first, such as [x < 0, x < 1].")
    result = default
    for condition, choice in reversed(list(zip(condlist, choicelist, strict=True))):
        result = _where(condition, choice, result)
    return result


def _structure(node: Expr) -> tuple[list[list[Any]], list[int]]:
    return to_records([node])[0], [*map(id, symbols([node]))]


def _values_of_piece(piece: Any, x: np.ndarray, args: Any, options: Any) -> np.ndarray:
    """NumPy gives a function only the items that its condition picks, so it must treat each item alone."""
    if not callable(piece):
        return numbers_in(piece).reshape(())

    def values(items: np.ndarray) -> np.ndarray:
        return np.broadcast_to(numbers_in(piece(symbolic(items.flatten()), *args, **options)), items.size)

    together = values(x)
    for node, item in zip(together, x.reshape(-1, 1), strict=True):
        # Each call of np.interp makes a new table, so compare the records, not the nodes.
        if _structure(node) != _structure(values(item)[0]):
            raise unsupported("np.piecewise with a function that mixes items", "Write np.select.")
    return together.reshape(x.shape)


def _piecewise(x: Any, condlist: Any, funclist: Any, *args: Any, **options: Any) -> Any:
    x, conditions = operand(x), conditions_in(condlist)
    if conditions.ndim == 0 or (conditions.ndim == 1 and x.ndim):
        conditions = conditions[None]
    if conditions.shape[1:] != x.shape or len(funclist) - len(conditions) not in (0, 1) or is_boolean(x):
        raise ValueError("give numbers, conditions in their shape, and as many functions or one more")
    pieces = [_values_of_piece(piece, x, args, options) for piece in funclist]
    result = pieces[-1] if len(pieces) > len(conditions) else 0
    for condition, piece in zip(conditions, pieces, strict=False):
        result = _where(condition, piece, result)
    return result


def _clip(
    a: Any, a_min: Any = None, a_max: Any = None, out: None = None, *, min: Any = None, max: Any = None,
    dtype: None = None,
) -> Any:  # fmt: skip
    if (a_min is not None or a_max is not None) and (min is not None or max is not None):
        raise ValueError("give a_min and a_max, or min and max")
    result = symbolic(a)
    for ufunc, limits in ((np.maximum, (a_min, min)), (np.minimum, (a_max, max))):
        for limit in (limit for limit in limits if limit is not None):
            result = ufunc(result, limit)
    return result.copy()


def _on_line(x: Expr, knots: Sequence[Expr], values: Sequence[Expr]) -> Expr:
    """Bisect the knots, so that the choices nest only to the logarithm of their number."""
    if len(knots) == 2:
        return (values[1] - values[0]) / (knots[1] - knots[0]) * (x - knots[0]) + values[0]
    middle = len(knots) // 2
    is_below = x < knots[middle]
    parts = slice(middle + 1), slice(middle, None)
    if is_below.op == "constant":
        part = parts[0 if is_below else 1]
        return _on_line(x, knots[part], values[part])
    return choose(is_below, *(_on_line(x, knots[part], values[part]) for part in parts))


def _line_through(knots: np.ndarray, values: np.ndarray) -> Callable[[Expr], Expr]:
    """The broken line between the first knot and the last."""
    if len(knots) == 1:
        return lambda x: values[0]
    if all(node.op == "constant" and math.isfinite(node.attribute) for node in (*knots, *values)):
        breaks, heights = np.array(knots, dtype=float), np.array(values, dtype=float)
        widths = np.diff(breaks)
        slopes = np.diff(heights) / np.where(widths > 0, widths, np.inf)
        pieces = Piecewise("interp", [breaks], np.column_stack([heights[:-1], slopes])[:, None])
        return lambda x: constant(pieces(x.attribute)[0]) if x.op == "constant" else pieces.expressions([x])[0]
    if any(node.op == "constant" and not math.isfinite(node.attribute) for node in (*knots, *values)):
        raise refusal("np.interp needs finite values in xp and fp. Fill in or drop the others.")
    return functools.partial(_on_line, knots=list(knots), values=list(values))


def _interp(x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None, period: Any = None) -> Any:
    knots, values = numbers_in(xp), numbers_in(fp)
    if knots.ndim != 1 or knots.shape != values.shape or not knots.size:
        raise ValueError(f"xp and fp must be vectors of one length; got shapes {knots.shape} and {values.shape}")
    if period is not None:
        if is_symbolic([xp, period]) or period == 0:
            raise refusal("np.interp with a period needs numbers for xp, and a period that is not zero.")
        period, left, right = abs(period), None, None
        x, phases = symbolic_numbers(x) % period, np.array(xp, dtype=float) % period
        order = np.argsort(phases)
        knots = numbers_in([phases[order[-1]] - period, *phases[order], phases[order[0]] + period])
        values = values[[order[-1], *order, order[0]]]
    if any(step.op == "constant" and step.attribute < 0 for step in np.diff(knots)):
        raise refusal("np.interp needs rising values in xp. Sort xp, and fp with it.")
    line = _line_through(knots, values)
    before, after = (values[k] if end is None else numbers_in(end).item() for k, end in ((0, left), (-1, right)))

    def interpolated(node: Expr) -> Expr:
        inside = line(node)
        if knots.size > 1 and knots[-1] is knots[-2]:
            inside = choose(node == knots[-1], values[-1], inside)
        return choose(node < knots[0], before, choose(node > knots[-1], after, inside))

    return elementwise(interpolated, x)


def _round(a: Any, decimals: int = 0, out: None = None) -> Any:
    factor, a = 10.0 ** abs(operator.index(decimals)), symbolic_numbers(a)
    return np.rint(a * factor) / factor if decimals >= 0 else np.rint(a / factor) * factor


def _isclose(a: Any, b: Any, rtol: Any = 1e-5, atol: Any = 1e-8, equal_nan: bool = False) -> Any:
    a, b = symbolic_numbers(a), symbolic_numbers(b)
    close = (abs(a - b) <= atol + rtol * abs(b)) & np.isfinite(b) | (a == b)
    return close | np.isnan(a) & np.isnan(b) if equal_nan else close


def _array_equal(a1: Any, a2: Any, equal_nan: bool = False) -> Any:
    a, b = symbolic(a1), symbolic(a2)
    return a.shape == b.shape and np.all((a == b) | np.isnan(a) & np.isnan(b) if equal_nan else a == b)


def _nan_to_num(x: Any, copy: bool = True, nan: Any = 0.0, posinf: Any = None, neginf: Any = None) -> Any:
    if not copy:
        raise unsupported("np.nan_to_num with copy=False", "Write x = np.nan_to_num(x).")
    x, largest = symbolic(x), np.finfo(float).max
    if is_boolean(x):
        return x.copy()
    limits = largest if posinf is None else posinf, -largest if neginf is None else neginf
    return _select([np.isnan(x), x == np.inf, x == -np.inf], [nan, *limits], x)


FUNCTIONS: dict[str, Callable[..., Any]] = {
    "where": _where,
    "select": _select,
    "piecewise": _piecewise,
    "clip": _clip,
    "interp": _interp,
    "round": _round,
    "around": _round,
    "fix": lambda x, out=None: np.trunc(symbolic(x)),
    "sinc": lambda x: elementwise(sinc, x),
    "isclose": _isclose,
    "allclose": lambda *args, **options: np.all(_isclose(*args, **options)),
    "array_equal": _array_equal,
    "nan_to_num": _nan_to_num,
}
