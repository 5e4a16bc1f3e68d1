"""Expressions as what varies plus what is given, for a symbol that varies little about a large offset.

The given parts then cancel among themselves, as in t − epoch, before they can round off what varies.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence

from vms.symbolic.expr import ZERO, Expr, Symbol, make
from vms.symbolic.graph import ordered

Parts = tuple[Expr, Expr]


def _operation(node: Expr, args: list[Parts]) -> Parts:
    op, (varying, given) = node.op, zip(*args, strict=True)
    if all(part is ZERO for part in varying):
        return ZERO, make(op, *given, attribute=node.attribute)
    if op in ("add", "sub", "neg"):
        return make(op, *varying), make(op, *given)
    if op in ("mul", "div") and varying[1] is ZERO:
        return make(op, varying[0], given[1]), make(op, *given)
    if op == "mul" and varying[0] is ZERO:
        return given[0] * varying[1], given[0] * given[1]
    if op in ("sin", "cos"):
        sine, cosine = make("sin", varying[0]), make("cos", varying[0])
        along, across = (sine, cosine) if op == "sin" else (cosine, -sine)
        return along * make("cos", given[0]) + across * make("sin", given[0]), ZERO
    return make(op, *(a + b for a, b in args), attribute=node.attribute), ZERO


def separated(
    expressions: Sequence[Expr], replacements: Mapping[Symbol, Parts], is_given: Callable[[Symbol], bool]
) -> list[Parts]:
    """The varying and the given part of each expression, with some symbols replaced by such sums."""
    parts: dict[Expr, Parts] = {}
    moved: set[Expr] = set(replacements)
    for node in ordered(expressions):
        if not moved.isdisjoint(node.args):
            moved.add(node)
            parts[node] = _operation(node, [parts[arg] for arg in node.args])
        elif isinstance(node, Symbol):
            parts[node] = replacements.get(node, (ZERO, node) if is_given(node) else (node, ZERO))
        else:
            parts[node] = (ZERO, node) if all(parts[arg][0] is ZERO for arg in node.args) else (node, ZERO)
    return [parts[expression] for expression in expressions]
