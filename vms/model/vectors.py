"""Which components of a declared vector are one physical vector, and so share a magnitude.

A user's vector may hold a position, or stack quantities with different units. Components whose squares are
summed have the same unit, and so do their rates and what they are the rates of.
"""

from __future__ import annotations

from vms.model.records import PhaseModel, once_per_phase
from vms.symbolic import Expr, Symbol
from vms.symbolic.graph import ordered


def _scaled(node: Expr) -> tuple[Expr, float]:
    """What is left of a node without its numerical factors, and their product."""
    factor = 1.0
    while node.op in ("mul", "div") and any(
        arg.op == "constant" and arg.attribute for arg in node.args[node.op == "div" :]
    ):
        number, rest = node.args if node.args[0].op == "constant" else node.args[::-1]
        node, factor = rest, factor * number.attribute ** (1 if node.op == "mul" else -1)
    return node, factor


@once_per_phase
def alike_components(phase: PhaseModel) -> list[list[Symbol]]:
    """Groups of two or more states or controls."""
    owner = {symbol: quantity for quantity in phase.states + phase.controls for symbol in quantity.symbols}
    group: dict[Expr, set[Expr]] = {symbol: {symbol} for symbol in owner}

    def join(members: set[Expr]) -> None:
        for quantity in {owner[symbol] for symbol in members}:  # type: ignore[index]
            merged = set().union(*(group[symbol] for symbol in members.intersection(quantity.symbols)))
            group.update(dict.fromkeys(merged, merged))

    # The components that a node sums, plain or squared, each with its factor.
    terms: dict[Expr, set[tuple[Expr, float]]] = {}
    squared: dict[Expr, set[tuple[Expr, float]]] = {}
    for node in ordered([*phase.rates, *(path.expression for path in phase.paths)]):
        if (component := _scaled(node))[0] in group:
            terms[node] = {component}
        elif node.op in ("add", "sub", "neg"):
            terms[node] = set().union(*(terms.get(arg, ()) for arg in node.args))
            squared[node] = set().union(*(squared.get(arg, ()) for arg in node.args))
            for factor in {factor for _, factor in squared[node]}:
                join({symbol for symbol, other in squared[node] if other == factor})
        elif node.op == "mul" and node.args[0] is node.args[1]:
            squared[node] = terms.get(node.args[0], set())

    rates = zip(phase.x, (_scaled(rate)[0] for rate in phase.rates), strict=True)
    rate_of: dict[Expr, Expr] = {x: rate for x, rate in rates if rate in group}
    for related in (rate_of, {rate: x for x, rate in rate_of.items()}):
        for members in list(group.values()):
            join({related[symbol] for symbol in members if symbol in related})
    distinct = {id(members): members for members in group.values() if len(members) > 1}
    return [[symbol for symbol in owner if symbol in members] for members in distinct.values()]
