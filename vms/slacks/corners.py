"""Recognises abs, maximum, minimum and the Euclidean norm among the nodes of an expression."""

from __future__ import annotations

import math
from dataclasses import dataclass

from vms.symbolic import Expr
from vms.symbolic.graph import once_per_expression, ordered, symbols_in


@dataclass(frozen=True, eq=False)
class Corner:
    """The greatest of `parts` if `sense` is 1, and the least if it is −1. For a norm, `parts` are the components."""

    sense: int
    parts: tuple[Expr, ...]
    is_norm: bool = False


def components(squares: Expr) -> list[Expr] | None:
    """The vector w for which `squares` is w·w, or None if it is no sum of squares."""
    found, pending = [], [(squares, 1.0)]
    while pending:
        node, weight = pending.pop()
        if node.op not in ("add", "mul", "div"):
            return None
        a, b = node.args
        if node.op == "add":
            pending += [(b, weight), (a, weight)]
        elif node.op == "mul" and a is b:
            found.append(math.sqrt(weight) * a)
        elif b.op == "constant" and b.attribute > 0:
            pending.append((a, weight * b.attribute if node.op == "mul" else weight / b.attribute))
        elif node.op == "mul" and a.op == "constant" and a.attribute > 0:
            pending.append((b, weight * a.attribute))
        else:
            return None
    return found


def corner_of(node: Expr) -> Corner | None:
    if node.op == "abs":
        return Corner(1, (node.args[0], -node.args[0]))
    if node.op == "norm" and (vector := components(node.args[0])):
        return Corner(1, tuple(vector), is_norm=True) if len(vector) > 1 else Corner(1, (vector[0], -vector[0]))
    if node.op == "where" and node.args[0].op in ("lt", "le"):
        (smaller, larger), chosen, other = node.args[0].args, *node.args[1:]
        if chosen is larger and other is smaller:
            return Corner(1, (other, chosen))
        if chosen is smaller and other is larger:
            return Corner(-1, (other, chosen))
    return None


@once_per_expression
def corners_in(expression: Expr) -> tuple[Expr, ...]:
    """The corners that the solver can move, outermost first. One in the time and parameters alone is data."""
    return tuple(
        node
        for node in reversed(ordered([expression]))
        if corner_of(node) and any(symbol.role not in ("parameter", "time") for symbol in symbols_in(node))
    )


def branches(node: Expr) -> list[Expr]:
    """The parts of a maximum or minimum, with those of like corners among them: max(|a|, b) has a, −a and b."""
    corner, found, pending = corner_of(node), [], [node]
    assert corner is not None
    while pending:
        inner = corner_of(part := pending.pop())
        if inner and inner.sense == corner.sense and not inner.is_norm:
            pending += inner.parts[::-1]
        else:
            found.append(part)
    return list(dict.fromkeys(found))
