"""The vector work of an interior-point iteration.

The unknowns w are x and then a slack for each constraint, which an equation holds at its bound. Most of them have no
bounds, so those that exist are listed, each with its multiplier z.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from vms.kernels.jit import loop

Array = np.ndarray

# How far a bound's multiplier may stray from μ over its gap.
_DRIFT = 1e10
# A slack takes its constraint's value if that leaves it this part of its gap. A curved limit, such as that on a
# direction's length, then leaves no defect for the line search to fight.
_FOLLOWING = 0.3


class Bounds(NamedTuple):
    """Bound b keeps its gap, signs[b] × (w[places[b]] − limits[b]), positive."""

    places: Array
    signs: Array
    limits: Array


class Point(NamedTuple):
    """A point or a step. y is as long as w, with the constraints' multipliers under their slacks."""

    w: Array
    y: Array
    z: Array


class Terms(NamedTuple):
    """At a point: the Lagrangian's gradient without the bounds, the barrier's curvature, the defects, and the gaps.

    `give` is for a slack the inverse of its shifted curvature, or 0 if it is held.
    """

    slope: Array
    stiffness: Array
    defects: Array
    gaps: Array
    give: Array


@loop
def measure(point: Point, bounds: Bounds, movable: Array, derivatives: Any, terms: Terms, residuals: Array) -> Any:
    """Fill the slope, the stiffness and the gaps.

    Returns the largest dual residual; the mean, least and largest complementarity; and the mean multiplier.
    """
    gradient, rows, columns, jacobian = derivatives
    w, y, z = point
    slope, stiffness, _, gaps, _ = terms
    places, signs, limits = bounds
    n, multipliers = len(gradient), 0.0
    for k in range(len(w)):
        slope[k], stiffness[k], residuals[k] = gradient[k] if k < n else -y[k], 0.0, 0.0
        multipliers += abs(y[k])
    for e in range(len(jacobian)):
        slope[columns[e]] += jacobian[e] * y[rows[e]]
    dual = total = largest = 0.0
    least = math.inf if len(z) else 0.0
    for b in range(len(z)):
        at, bound_multiplier = places[b], z[b]
        gaps[b] = gap = abs(w[at] - limits[b])
        stiffness[at] += bound_multiplier / gap
        residuals[at] -= signs[b] * bound_multiplier
        total, multipliers = total + bound_multiplier * gap, multipliers + bound_multiplier
        least, largest = min(least, bound_multiplier * gap), max(largest, bound_multiplier * gap)
    for k in range(len(w)):
        residual = abs(slope[k] + residuals[k]) * movable[k]
        if not residual <= dual:
            dual = residual if residual < math.inf else math.inf
    return dual, total / max(len(z), 1), least, largest, multipliers / max(len(w) - n + len(z), 1)


@loop
def move(w: Array, step: Array, length: float, trial: Array) -> None:
    for k in range(len(w)):
        trial[k] = w[k] + length * step[k]


@loop
def judge(w: Array, bounds: Bounds, ranges: Any, functions: Array, follow: bool, defects: Array) -> Any:
    """Let the slacks `follow`, and fill the defects. `ranges` are the constraints' bounds.

    Returns the objective, the defects' sum and their largest, and Σ log(gap).
    """
    lower, upper = ranges
    places, _, limits = bounds
    n = len(w) - len(lower)
    total = largest = logarithm = 0.0
    for row in range(len(lower)):
        value, k = functions[np.uint64(1 + row)], np.uint64(n + row)
        if follow and lower[row] < upper[row]:
            gap = min(value - lower[row], upper[row] - value)
            w[k] = value if gap > _FOLLOWING * min(w[k] - lower[row], upper[row] - w[k]) else w[k]
        defects[k] = defect = value - w[k]
        total, largest = total + abs(defect), max(largest, abs(defect))
    product = 1.0
    for b in range(len(places)):
        product *= abs(w[places[b]] - limits[b])
        if not 1e-150 < product < 1e150:
            logarithm, product = logarithm + math.log(product), 1.0
    return functions[0], total, largest, logarithm + math.log(product)


@loop
def fill_diagonal(terms: Terms, movable: Array, n: int, shift: float, loosening: float, diagonal: Array) -> None:
    """With the slacks eliminated. `shift` is added to the Hessian, and `loosening` to the constraints' give."""
    _, stiffness, _, _, give = terms
    for k in range(len(diagonal)):
        give[k] = movable[k] / max(stiffness[k] + shift, 1e-20)
        diagonal[k] = stiffness[k] + shift if k < n else -loosening - give[k]


@loop
def fill_right(bounds: Bounds, terms: Terms, defects: Array, aims: Array, n: int, step: Point) -> None:
    """The right-hand side into step.y, for complementarities that equal `aims` after the step."""
    slope, _, _, gaps, give = terms
    places, signs, _ = bounds
    w, y, _ = step
    for k in range(len(w)):
        w[k] = slope[k]
    for b in range(len(places)):
        w[places[b]] -= signs[b] * aims[b] / gaps[b]
    for k in range(len(w)):
        w[k] *= 1.0 if k < n else give[k]
        y[k] = -defects[k] - w[k]


@loop
def complete(z: Array, bounds: Bounds, terms: Terms, aims: Array, gradient: Array, step: Point) -> Any:
    """The rest of the step, from the solution in step.y.

    Returns the parts of it that take w, and z, to a bound; and the slopes along it of the objective and of Σ log(gap).
    """
    _, _, _, gaps, give = terms
    places, signs, _ = bounds
    w, y, changes = step
    n, primal, dual, slope, logarithm = len(gradient), 0.0, 0.0, 0.0, 0.0
    for k in range(len(w)):
        if k < n:
            w[k], y[k] = y[k], 0.0
            slope += gradient[k] * w[k]
        else:
            w[k] = y[k] * give[k] - w[k]
    for b in range(len(z)):
        widening = signs[b] * w[places[b]] / gaps[b]
        changes[b] = change = aims[b] / gaps[b] - z[b] * (1 + widening)
        primal, dual, logarithm = max(primal, -widening), max(dual, -change / z[b]), logarithm + widening
    return 1 / primal, 1 / dual, slope, logarithm


@loop
def probe(z: Array, bounds: Bounds, gaps: Array, step: Point, primal: float, dual: float, bends: Array) -> float:
    """The mean complementarity after these parts of the step. `bends` gets its term of second order."""
    total = 0.0
    for b in range(len(z)):
        widening = bounds.signs[b] * step.w[bounds.places[b]]
        bends[b] = widening * step.z[b]
        total += (gaps[b] + primal * widening) * (z[b] + dual * step.z[b])
    return total / max(len(z), 1)


@loop
def advance(point: Point, bounds: Bounds, trial: Any, step: Point, parts: Any, defects: Array) -> None:
    """Go to the trial's w and defects, and move the multipliers. `parts` are the primal and dual lengths, and μ."""
    w, y, z = point
    primal, dual, barrier = parts
    for k in range(len(w)):
        w[k], defects[k] = trial[0][k], trial[1][k]
        y[k] += primal * step.y[k]
    for b in range(len(z)):
        centre = barrier / abs(w[bounds.places[b]] - bounds.limits[b])
        z[b] = min(max(z[b] + dual * step.z[b], centre / _DRIFT), centre * _DRIFT)


@loop
def remainder(matrix: Any, x: Array, right: Array, result: Array) -> float:
    """right − matrix × x, for one triangle of a symmetric matrix, and its size beside those of x and `right`.

    The entries from starts[run] to starts[run + 1] share a row.
    """
    starts, rows, columns, entries, diagonal = matrix
    for k in range(len(x)):
        result[k] = right[k] - diagonal[k] * x[k]
    for run in range(len(starts) - 1):
        row = rows[starts[run]]
        component, total, before = x[row], 0.0, result[row]
        for e in range(starts[run], starts[run + 1]):
            total += entries[e] * x[columns[e]]
            result[columns[e]] -= entries[e] * component
        # This also undoes the second count of an entry on the diagonal.
        result[row] = before - total
    left = solved = given = 0.0
    for k in range(len(x)):
        if not (abs(result[k]) <= left or math.isnan(left)):
            left = abs(result[k])
        solved, given = max(solved, abs(x[k])), max(given, abs(right[k]))
    return left / (min(solved, 1e6 * given) + given + 1e-300)
