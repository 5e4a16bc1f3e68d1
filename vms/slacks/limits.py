"""Path constraints that only limit one control, or the length of a vector of controls."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from vms.model.records import Constraint
from vms.slacks.corners import components
from vms.slacks.intervals import Intervals
from vms.slacks.splitting import affine_in, excess_of
from vms.symbolic import Expr
from vms.symbolic.graph import ordered, symbols_in


@dataclass(frozen=True, eq=False)
class Limit:
    """side × term ≤ `value`, which holds only numbers and parameters. `source` is None for a bound."""

    side: int
    value: Expr
    source: Constraint | None = None


def is_given(expression: Expr) -> bool:
    return all(symbol.role == "parameter" for symbol in symbols_in(expression))


def limit_on(term: Expr, path: Constraint, intervals: Intervals) -> Limit | None:
    excess = excess_of(path)
    line = None if excess is None else affine_in(excess, term)
    if line is None or not all(map(is_given, line)) or not intervals.signs(line[0]):
        return None
    (side,) = intervals.signs(line[0]) if len(intervals.signs(line[0])) == 1 else (0,)
    return Limit(side, -line[1] / (side * line[0]), path) if side else None


def length_limits(vector: Sequence[Expr], paths: Iterable[Constraint], intervals: Intervals) -> list[Limit]:
    """Upper limits on ‖vector‖, from constraints on its square in any order of summation."""
    found = []
    for path in paths:
        for node in ordered([path.expression]):
            if node.op == "add" and len(parts := components(node) or ()) == len(vector) and set(parts) == set(vector):
                limit = limit_on(node, path, intervals)
                if limit and limit.side > 0 and intervals.is_positive(limit.value):
                    found.append(Limit(1, limit.value**0.5, path))
    return found


def tightest(limits: Iterable[Limit], intervals: Intervals) -> Expr | None:
    least = None
    for limit in limits:
        if least is None or -1 in intervals.signs(limit.value - least):
            least = limit.value
    return least
