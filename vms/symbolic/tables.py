"""Piecewise polynomials that take numbers or symbols alike, and smooth tables built on them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from vms._errors import model_error
from vms.symbolic.arrays import as_array, elementwise, is_symbolic, vector
from vms.symbolic.expr import ZERO, Expr, Resource, make


def _load(numbers: Resource, index: Expr, offset: int = 0) -> Expr:
    return make("load", numbers, index, attribute=offset)


def _horner(coefficients: Sequence[Any], x: Any) -> Any:
    result = coefficients[-1]
    for coefficient in reversed(coefficients[:-1]):
        result = result * x + coefficient
    return result


class Piecewise:
    """A tensor product of polynomials on a grid. The outer cells reach on without end.

    `coefficients` has shape (*cells, outputs, *orders), in rising powers of the distance from the cell's
    lower break. A kernel reads them by address, so new numbers need no new code.
    """

    def __init__(self, name: str, breaks: Sequence[np.ndarray], coefficients: np.ndarray) -> None:
        self.name = name
        self.breaks = [Resource(f"{name}_breaks", np.array(axis, dtype=float)) for axis in breaks]
        self.shape = coefficients.shape
        self.numbers = Resource(name, np.array(coefficients, dtype=float).ravel())

    def expressions(self, point: Sequence[Expr]) -> list[Expr]:
        """The outputs at one point."""
        dimensions = len(self.breaks)
        cell_shape = self.shape[dimensions:]
        start, distances = ZERO, []
        for axis, (breaks, x) in enumerate(zip(self.breaks, point, strict=True)):
            cell = make("search", breaks, x)
            start = start + cell * math.prod(self.shape[axis + 1 :])
            distances.append(x - _load(breaks, cell))
        terms: Any = as_array([_load(self.numbers, start, k) for k in range(math.prod(cell_shape))])
        for distance, order in zip(reversed(distances), reversed(cell_shape), strict=False):
            terms = [_horner(terms[k : k + order], distance) for k in range(0, len(terms), order)]
        return terms

    def __call__(self, *point: Any) -> Any:
        """The outputs along a last axis, for numbers, arrays or symbols."""
        if is_symbolic(point):
            return vector(self.expressions([as_array(x).item() for x in point]))
        arrays = np.broadcast_arrays(*(np.asarray(x, dtype=float) for x in point))
        axes = [axis.payload for axis in self.breaks]
        cells = [np.searchsorted(axis[1:-1], x, side="right") for axis, x in zip(axes, arrays, strict=True)]
        terms = self.numbers.payload.reshape(self.shape)[tuple(cells)]
        for axis, cell, x in reversed(list(zip(axes, cells, arrays, strict=True))):
            distance = np.reshape(x - axis[cell], x.shape + (1,) * (terms.ndim - x.ndim - 1))
            with np.errstate(all="ignore"):
                terms = _horner([terms[..., k] for k in range(terms.shape[-1])], distance)
        return np.array(terms)


def spline_cells(spline: Any, breaks: np.ndarray) -> np.ndarray:
    """A SciPy B-spline's Taylor coefficients at the lower breaks, shaped (cells, *values, order)."""
    return np.stack([spline(breaks[:-1], nu=n) / math.factorial(n) for n in range(spline.k + 1)], axis=-1)


def _natural_cubic(axis: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Cells of the natural spline along the first axis, with one straight cell added at each end."""
    from scipy.interpolate import make_interp_spline

    flat = np.zeros(values.shape[1:])
    spline = make_interp_spline(axis, values, k=3, bc_type=([(2, flat)], [(2, flat)]))
    slopes = spline(axis[[0, -1]], nu=1)
    before = np.stack([values[0] - slopes[0] * (axis[1] - axis[0]), slopes[0], flat, flat], axis=-1)
    after = np.stack([values[-1], slopes[1], flat, flat], axis=-1)
    return np.concatenate([before[None], spline_cells(spline, axis), after[None]])


class Table:
    """A smooth function through tabulated values. Call it with numbers, arrays or expressions."""

    def __init__(self, pieces: Piecewise) -> None:
        self._pieces = pieces

    def __call__(self, *point: Any) -> Any:
        pieces = self._pieces
        if len(point) != len(pieces.breaks):
            raise model_error(f"Table '{pieces.name}' takes {len(pieces.breaks)} argument(s), got {len(point)}.")
        if pieces.shape[len(point)] > 1:
            return pieces(*point)
        if is_symbolic(point):
            return elementwise(lambda *nodes: pieces.expressions(nodes)[0], *point)
        return pieces(*point)[..., 0][()]


def table(*data: Any, name: str = "table", degree: int = 3) -> Table:
    """Interpolate data in one or two dimensions by a natural cubic spline.

    It has two continuous derivatives everywhere. Outside the grid it continues in a straight line, with the slope
    that it has at the edge.

    Args:
        *data: `x, values` or `x, y, values`. The axes rise strictly, and values[i, j] is at (x[i], y[j]).
            Over one axis, rows of values give a vector.
        name: Its label in messages.
        degree: Over one axis, 5, 7 or 9 gives a smoother spline, whose outer pieces go on beyond the grid.

    Returns:
        A function of one or two arguments, which may be numbers, arrays or expressions.

    Raises:
        ModelError: If an axis does not rise, the shapes do not match, or a value is not finite.

    Example:
        >>> density = vms.table([0, 10, 20, 40], [1.225, 0.414, 0.089, 0.004], name="density")
        >>> density([10, 15]).round(3)
        array([0.414, 0.198])
    """
    if len(data) not in (2, 3):
        raise model_error(f"Write table(x, values) or table(x, y, values); got {len(data)} arguments.")
    try:
        *axes, values = (np.array(item, dtype=float) for item in data)
    except (TypeError, ValueError):
        raise model_error(f"Table '{name}' takes rectangular arrays of numbers.") from None
    for label, axis in zip("xy", axes, strict=False):
        if axis.ndim != 1 or len(axis) < 2 or not (np.isfinite(axis).all() and (np.diff(axis) > 0).all()):
            raise model_error(f"Table '{name}': {label} needs two or more finite values, strictly rising.")
    expected = tuple(len(axis) for axis in axes)
    if values.shape != expected and not (values.ndim == 2 and values.shape[:1] == expected and values.size):
        raise model_error(f"Table '{name}': the values have shape {values.shape}, expected {expected}.")
    if not np.isfinite(values).all():
        place = np.argwhere(~np.isfinite(values))[0].tolist()
        raise model_error(f"Table '{name}': the value at {place} is not finite. Fill it in or drop that point.")
    if degree != 3:
        from scipy.interpolate import make_interp_spline

        if degree not in (5, 7, 9) or len(axes) > 1 or len(values) <= degree:
            raise model_error(
                f"Table '{name}': degree is 3, or else 5, 7 or 9 over one axis with more points than that."
            )
        spline = make_interp_spline(axes[0], values.reshape(len(values), -1), k=degree)
        return Table(Piecewise(name, axes, spline_cells(spline, axes[0])))
    has_rows = values.ndim > len(axes)
    for k, axis in enumerate(axes):
        values = np.moveaxis(_natural_cubic(axis, np.moveaxis(values, k, 0)), 0, k)
    breaks = [np.concatenate([[2 * axis[0] - axis[1]], axis, [2 * axis[-1] - axis[-2]]]) for axis in axes]
    return Table(Piecewise(name, breaks, values if has_rows else np.expand_dims(values, len(axes))))
