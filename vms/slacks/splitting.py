"""Inequalities that need no slack: max(a, b) ≤ c is a ≤ c and b ≤ c, and ‖w‖ ≤ c is w·w ≤ c²."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Container

from vms.model.records import Constraint
from vms.slacks.corners import branches, corner_of, corners_in
from vms.slacks.intervals import Intervals
from vms.symbolic import ZERO, Expr, Symbol
from vms.symbolic.derive import gradient
from vms.symbolic.graph import ordered, substitute, symbols_in

# A sum of n corners splits into 2ⁿ inequalities. Beyond this many, slacks are cheaper.
_MOST_PIECES = 8
_LINEAR = "add", "sub", "neg", "mul", "div"


def excess_of(constraint: Constraint) -> Expr | None:
    """What an inequality holds at or below zero. None for an equality."""
    if math.isfinite(constraint.lower) == math.isfinite(constraint.upper):
        return None
    if math.isfinite(constraint.upper):
        return constraint.expression - constraint.upper
    return constraint.lower - constraint.expression


def affine_in(expression: Expr, term: Expr) -> tuple[Expr, Expr] | None:
    """The slope and the rest, if expression = slope × term + rest."""
    stand_in = Symbol("term")
    (replaced,) = substitute([expression], {term: stand_in})
    dependent: set[Expr] = {stand_in}
    for node in ordered([replaced]):
        if not dependent.isdisjoint(node.args):
            if node.op not in _LINEAR:
                return None
            dependent.add(node)
    (slope,) = gradient(replaced, [stand_in])
    if slope is ZERO or stand_in in set(symbols_in(slope)):
        return None
    return slope, substitute([replaced], {stand_in: ZERO})[0]


def radius_of(norm: Expr, constraint: Constraint, intervals: Intervals) -> Expr | None:
    """c, if the constraint says norm ≤ c with a c that stays above zero."""
    excess = excess_of(constraint)
    line = None if excess is None else affine_in(excess, norm)
    if line and intervals.is_positive(line[0]) and intervals.is_positive(radius := -line[1] / line[0]):
        return radius
    return None


def _split_once(excess: Expr, intervals: Intervals, norms: Container[Expr]) -> list[Expr] | None:
    for node in corners_in(excess):
        corner, line = corner_of(node), affine_in(excess, node)
        if not (corner and line and intervals.signs(line[0]) == {corner.sense}):
            continue
        slope, rest = line
        if not corner.is_norm:
            return [slope * branch + rest for branch in branches(node)]
        if node in norms and intervals.is_positive(slope) and intervals.is_positive(radius := -rest / slope):
            # The divisor keeps the slope on the boundary, so the user's scale and tolerance still apply.
            return [slope * (node.args[0] - radius * radius) / (2 * radius)]
    return None


def split(constraint: Constraint, intervals: Intervals, norms: Container[Expr]) -> list[Constraint]:
    """Equivalent constraints with fewer corners, under the same text, or else the constraint itself.

    Of the norms, only those in `norms` are squared.
    """
    if not corners_in(constraint.expression) or (excess := excess_of(constraint)) is None:
        return [constraint]
    most = max(_MOST_PIECES, 2 * len(corners_in(excess)))
    pieces, pending = [], [excess]
    while pending:
        if parts := _split_once(piece := pending.pop(), intervals, norms):
            pending += parts[::-1]
        elif piece.op != "constant" or piece.attribute > 0:
            pieces.append(piece)
        if (piece is excess and not parts) or len(pieces) + len(pending) > most:
            return [constraint]
    return [dataclasses.replace(constraint, expression=piece, lower=-math.inf, upper=0.0) for piece in pieces]
