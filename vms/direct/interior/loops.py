"""The vector work of an interior-point iteration.

The unknowns w are x and then a slack for each constraint, which an equation holds at its bound. A point, and a
step, has the rows below, each as long as w; the constraints' multipliers stand under their slacks. `box` has the
lower and upper bounds, infinite where there is none, and then 1 for a slack that is held.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from vms.kernels.jit import loop

Array = np.ndarray

W, MULTIPLIER, BELOW, ABOVE = range(4)
# Rows of `terms`: the Lagrangian's gradient without the bounds, and the barrier's curvature.
SLOPE, STIFFNESS = range(2)
# How far a bound's multiplier may stray from μ over its gap.
_DRIFT = 1e10
# A slack takes its constraint's value if that leaves it this part of its gap. A curved limit, such as that on a
# direction's length, then leaves no defect for the line search to fight.
_FOLLOWING = 0.3


@loop
def measure(point: Array, box: Array, derivatives: Any, terms: Array) -> tuple[float, ...]:
    """Fill `terms`.

    Returns the largest dual residual; the mean, least and largest complementarity; and the mean multiplier.
    """
    gradient, rows, columns, jacobian = derivatives
    n, size = len(gradient), point.shape[1]
    for k in range(size):
        terms[SLOPE, k] = gradient[k] if k < n else -point[MULTIPLIER, k]
    for e in range(len(jacobian)):
        terms[SLOPE, columns[e]] += jacobian[e] * point[MULTIPLIER, rows[e]]
    dual = total = largest = multipliers = 0.0
    least, bounds = math.inf, 0
    for k in range(size):
        stiffness = 0.0
        for side in range(2):
            gap, multiplier = abs(point[W, k] - box[side, k]), point[BELOW + side, k]
            if gap < math.inf:
                stiffness += multiplier / gap
                total, bounds = total + multiplier * gap, bounds + 1
                least, largest = min(least, multiplier * gap), max(largest, multiplier * gap)
        terms[STIFFNESS, k] = stiffness
        multipliers += abs(point[MULTIPLIER, k]) + point[BELOW, k] + point[ABOVE, k]
        if not box[2, k]:
            residual = abs(terms[SLOPE, k] - point[BELOW, k] + point[ABOVE, k])
            dual = dual if residual <= dual else residual if residual < math.inf else math.inf
    return dual, total / max(bounds, 1), least if bounds else 0.0, largest, multipliers / max(size - n + bounds, 1)


@loop
def judge(w: Array, box: Array, functions: Array, follow: bool, defects: Array) -> tuple[float, float, float]:
    """Let the slacks `follow`, and fill the defects. Returns their sum and their largest, and Σ log(gap)."""
    n = len(w) + 1 - len(functions)
    total = largest = logarithm = 0.0
    for k in range(n, len(w)):
        value = functions[1 + k - n]
        room = min(value - box[0, k], box[1, k] - value)
        if follow and not box[2, k] and room > _FOLLOWING * min(w[k] - box[0, k], box[1, k] - w[k]):
            w[k] = value
        defects[k] = value - w[k]
        total, largest = total + abs(defects[k]), max(largest, abs(defects[k]))
    product = 1.0
    for k in range(len(w)):
        for side in range(2):
            gap = abs(w[k] - box[side, k])
            product *= gap if gap < math.inf else 1.0
        if not 1e-150 < product < 1e150:
            logarithm, product = logarithm + math.log(product), 1.0
    return total, largest, logarithm + math.log(product)


@loop
def fill_diagonal(terms: Array, box: Array, n: int, shift: float, give: float, diagonal: Array) -> None:
    """With the slacks eliminated. `shift` is added to the Hessian, and `give` loosens the constraints."""
    for k in range(len(diagonal)):
        own = terms[STIFFNESS, k] + shift
        diagonal[k] = own if k < n else -give if box[2, k] else -give - 1 / max(own, 1e-20)


@loop
def fill_right(point: Array, box: Array, terms: Any, aims: Array, n: int, shift: float, step: Array) -> None:
    """The right-hand side into step[MULTIPLIER], for complementarities that equal aims[side] after the step."""
    slopes, defects, stiffness = terms
    for k in range(point.shape[1]):
        residual = slopes[k] - aims[0, k] / (point[W, k] - box[0, k]) + aims[1, k] / (box[1, k] - point[W, k])
        if k < n:
            step[MULTIPLIER, k] = -residual
        else:
            step[W, k] = 0.0 if box[2, k] else residual / max(stiffness[k] + shift, 1e-20)
            step[MULTIPLIER, k] = -defects[k] - step[W, k]


@loop
def complete(
    point: Array, box: Array, stiffness: Array, aims: Array, gradient: Array, shift: float, step: Array
) -> tuple[float, ...]:
    """The rest of the step, from the solution in step[MULTIPLIER].

    Returns the parts of it that take w, and the bounds' multipliers, to a bound; and the slopes along it of the
    objective and of Σ log(gap).
    """
    n, primal, dual, slope, logarithm = len(gradient), 0.0, 0.0, 0.0, 0.0
    for k in range(point.shape[1]):
        if k < n:
            step[W, k], step[MULTIPLIER, k] = step[MULTIPLIER, k], 0.0
            slope += gradient[k] * step[W, k]
        elif not box[2, k]:
            step[W, k] = step[MULTIPLIER, k] / max(stiffness[k] + shift, 1e-20) - step[W, k]
        for side in range(2):
            gap, multiplier, change = abs(point[W, k] - box[side, k]), point[BELOW + side, k], 0.0
            if gap < math.inf:
                opening = (1 - 2 * side) * step[W, k] / gap
                change = aims[side, k] / gap - multiplier * (1 + opening)
                primal, dual, logarithm = max(primal, -opening), max(dual, -change / multiplier), logarithm + opening
            step[BELOW + side, k] = change
    return 1 / primal, 1 / dual, slope, logarithm


@loop
def probe(point: Array, box: Array, step: Array, primal: float, dual: float, bends: Array) -> float:
    """The mean complementarity after these parts of the step. `bends` gets its term of second order."""
    total, bounds = 0.0, 0
    for k in range(point.shape[1]):
        for side in range(2):
            gap, opening = abs(point[W, k] - box[side, k]), (1 - 2 * side) * step[W, k]
            bends[side, k] = opening * step[BELOW + side, k]
            if gap < math.inf:
                total += (gap + primal * opening) * (point[BELOW + side, k] + dual * step[BELOW + side, k])
                bounds += 1
    return total / max(bounds, 1)


@loop
def advance(point: Array, box: Array, w: Array, step: Array, primal: float, dual: float, barrier: float) -> None:
    """Go to `w`, and move the multipliers by their parts of the step."""
    for k in range(point.shape[1]):
        point[W, k] = w[k]
        point[MULTIPLIER, k] += primal * step[MULTIPLIER, k]
        for side in range(2):
            centre = barrier / abs(w[k] - box[side, k])
            moved = point[BELOW + side, k] + dual * step[BELOW + side, k]
            point[BELOW + side, k] = min(max(moved, centre / _DRIFT), centre * _DRIFT)


@loop
def remainder(matrix: Any, x: Array, right: Array, result: Array) -> float:
    """right − matrix × x, for one triangle of a symmetric matrix, and its size beside those of x and `right`."""
    rows, columns, entries, diagonal = matrix
    for k in range(len(x)):
        result[k] = right[k] - diagonal[k] * x[k]
    for e in range(len(entries)):
        result[rows[e]] -= entries[e] * x[columns[e]]
        result[columns[e]] -= entries[e] * x[rows[e]] * (rows[e] != columns[e])
    left = solved = given = 0.0
    for k in range(len(x)):
        left = left if abs(result[k]) <= left else abs(result[k])
        solved, given = max(solved, abs(x[k])), max(given, abs(right[k]))
    return left / (min(solved, 1e6 * given) + given + 1e-300)
