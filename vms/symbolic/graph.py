"""Walks over expression graphs: order, substitution, text and flat records."""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable, Container, Iterable, Mapping, Sequence
from typing import Any, TypeVar

from vms.symbolic.expr import Expr, Resource, Symbol, constant, is_indicator, make

Result = TypeVar("Result")

_INFIX = {"add": "+", "sub": "-", "mul": "*", "div": "/", "pow": "**", "lt": "<", "le": "<=", "eq": "=="}
_MESSAGE_DEPTH, _MOST_ENTRIES_SHOWN = 5, 9


def once_per_expression(function: Callable[..., Result]) -> Callable[..., Result]:
    """Keep the results of function(expression, *hashable) for as long as the expression lives."""

    @functools.wraps(function)
    def remembered(expression: Expr, *key: Any) -> Result:
        # A leaf may be shared by every model, and is quick to work on.
        if not expression.args:
            return function(expression, *key)
        if not hasattr(expression, "memo"):
            expression.memo = {}
        if (function, key) not in expression.memo:
            expression.memo[function, key] = function(expression, *key)
        return expression.memo[function, key]

    return remembered


def ordered(outputs: Iterable[Expr], leaves: Container[Expr] = ()) -> list[Expr]:
    """Every node behind `outputs`, each after its arguments. The walk stops at `leaves`."""
    done: dict[Expr, None] = {}
    # None marks that the node below it has had its arguments.
    stack: list[Any] = list(outputs)[::-1]
    while stack:
        node = stack.pop()
        if node is None:
            done[stack.pop()] = None
        elif node not in done:
            if node.args and node not in leaves:
                stack += (node, None, *node.args[::-1])
            else:
                done[node] = None
    return list(done)


def symbols(outputs: Iterable[Expr]) -> list[Symbol]:
    """The symbols that `outputs` depend on, in order of first use, without tables."""
    return [node for node in ordered(outputs) if isinstance(node, Symbol) and not isinstance(node, Resource)]


@once_per_expression
def symbols_in(expression: Expr) -> tuple[Symbol, ...]:
    """`symbols`, for an expression that is asked again and again."""
    return tuple(symbols([expression]))


def substitute(outputs: Sequence[Expr], replacements: Mapping[Any, Expr]) -> list[Expr]:
    """Rebuild `outputs` with some nodes replaced."""
    new: dict[Expr, Expr] = {}
    for node in ordered(outputs, replacements):
        if node in replacements:
            new[node] = replacements[node]
            continue
        args = [*map(new.__getitem__, node.args)]
        changed = any(map(operator.is_not, args, node.args))
        new[node] = make(node.op, *args, attribute=node.attribute) if changed else node
    return [new[node] for node in outputs]


def at_end(outputs: Sequence[Expr], end: int) -> list[Expr]:
    """Replace whatever varies in time by its value at the start (0) or end (1) of its phase."""
    return substitute(outputs, {symbol: symbol.ends[end] for symbol in symbols(outputs) if symbol.ends})


def describe(node: Expr, depth: int = _MESSAGE_DEPTH) -> str:
    """Readable text for a message; parts deeper than `depth` become '...'."""
    if isinstance(node, Symbol):
        if node.role in ("initial", "final"):
            return f"{node.phase}.{node.name}.{node.role}"
        return f"{node.phase}.{node.name}" if node.role in ("start", "end") else node.name
    if node.op == "constant":
        return f"{node.attribute:.12g}"
    if is_indicator(node):
        return f"({describe(node.args[0], depth)})"
    if depth == 0:
        return "..."
    if node.op in ("lu", "det", "solve", "matmul", "entry"):
        return _describe_matrix(node, depth)
    parts = [describe(arg, depth - 1) for arg in node.args]
    if node.op in _INFIX or node.op == "neg":
        for k, arg in enumerate(node.args):
            chained = k == 0 and node.op in ("add", "sub") and arg.op in ("add", "sub")
            binds_tighter = arg.op in ("mul", "div") and node.op in ("add", "sub")
            if arg.op in _INFIX and depth > 1 and not (chained or binds_tighter or node.op in ("lt", "le", "eq")):
                parts[k] = f"({parts[k]})"
        return f"-{parts[0]}" if node.op == "neg" else f" {_INFIX[node.op]} ".join(parts)
    if node.op in ("load", "call"):
        return f"{parts[0]}({', '.join(parts[1:])})"
    return f"{'sqrt' if node.op == 'norm' else node.op}({', '.join(parts)})"


def _describe_matrix(node: Expr, depth: int) -> str:
    """See `matrices` for the arguments. A message shows the entries only of a small matrix."""

    def listed(items: Sequence[Expr], columns: int) -> str:
        if len(items) > _MOST_ENTRIES_SHOWN and depth <= _MESSAGE_DEPTH:
            return f"<{len(items) // columns} by {columns}>"
        texts = [describe(item, depth - 1) for item in items]
        rows = (f"[{', '.join(texts[k : k + columns])}]" for k in range(0, len(texts), columns))
        return f"[{', '.join(rows if columns > 1 else texts)}]"

    if node.op in ("lu", "det"):
        return f"{node.op}({listed(node.args, node.attribute)})"
    first, rest = describe(node.args[0], depth), node.args[1:]
    if node.op == "entry":
        return f"{first}[{node.attribute}]"
    if node.op == "matmul":
        return f"matmul({listed(rest, len(rest) // node.attribute[0])}, {first})"
    return f"solve({first}{'.T' * node.attribute[2]}, {listed(rest, node.attribute[1])})"


def to_records(outputs: Sequence[Expr]) -> tuple[list[list[Any]], list[Symbol], list[int]]:
    """Flatten a graph to [op, attribute, *argument numbers] rows, its leaves and the outputs' row numbers."""
    numbers: dict[Expr, int] = {}
    records: list[list[Any]] = []
    leaves: list[Symbol] = []
    for node in ordered(outputs):
        numbers[node] = len(records)
        if isinstance(node, Symbol):
            records.append(["symbol", len(leaves)])
            leaves.append(node)
        else:
            records.append([node.op, node.attribute, *(numbers[arg] for arg in node.args)])
    return records, leaves, [numbers[node] for node in outputs]


def from_records(records: Sequence[Sequence[Any]], leaves: Sequence[Expr], outputs: Iterable[int]) -> list[Expr]:
    """The inverse of `to_records`."""
    nodes: list[Expr] = []
    for op, attribute, *args in records:
        if op == "symbol":
            nodes.append(leaves[attribute])
        elif op == "constant":
            nodes.append(constant(attribute))
        else:
            attribute = tuple(attribute) if isinstance(attribute, list) else attribute
            nodes.append(make(op, *(nodes[arg] for arg in args), attribute=attribute))
    return [nodes[number] for number in outputs]


@once_per_expression
def additive_terms(expression: Expr) -> dict[Expr, float]:
    """Write an expression as Σ weight × term. Sums over many phases then stay sparse, and links need no kernel."""
    weights = {expression: 1.0}
    terms: dict[Expr, float] = {}
    for node in reversed(ordered([expression])):
        if node not in weights:
            continue
        weight, args = weights.pop(node), node.args
        if node.op in ("add", "sub"):
            parts = [(args[0], 1.0), (args[1], 1.0 if node.op == "add" else -1.0)]
        elif node.op == "neg":
            parts = [(args[0], -1.0)]
        elif node.op in ("mul", "div") and args[1].op == "constant" and args[1].attribute:
            parts = [(args[0], args[1].attribute if node.op == "mul" else 1 / args[1].attribute)]
        elif node.op == "mul" and args[0].op == "constant":
            parts = [(args[1], args[0].attribute)]
        else:
            parts, terms[node] = [], weight
        for arg, factor in parts:
            weights[arg] = weights.get(arg, 0.0) + weight * factor
    return dict(reversed(terms.items()))


def constant_term(expression: Expr) -> float:
    """The number that is added to the rest of an expression."""
    return sum(weight * term.attribute for term, weight in additive_terms(expression).items() if term.op == "constant")
