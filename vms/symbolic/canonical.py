"""A form of a graph that is the same for every model with the same equations.

Symbols become numbered slots, and so do constants and tables. Models that differ only in names, numbers
or tabulated data then share one kernel.
"""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from vms.symbolic.expr import Expr, Resource, Symbol
from vms.symbolic.graph import ordered, substitute


@functools.cache
def slot(group: str, index: int) -> Symbol:
    """The one symbol for this position."""
    return Symbol(f"{group}{index}", group)


def slots(group: str, count: int) -> list[Symbol]:
    """The first `count` slots of a group."""
    return [slot(group, index) for index in range(count)]


@dataclass(frozen=True, eq=False)
class Canonical:
    """`outputs` over slots. Groups 'constant' and 'resource' stand for `constants` and `resources`."""

    outputs: tuple[Expr, ...]
    constants: tuple[float, ...]
    resources: tuple[Any, ...]


def _shapes_the_code(value: float) -> bool:
    return value in (0, 0.5, 1, 2, -1)


def canonical(outputs: Sequence[Expr], groups: Mapping[str, Sequence[Expr]]) -> Canonical:
    """Rewrite `outputs` over slots named after `groups`, which must cover all their symbols."""
    replacements = {node: slot(name, k) for name, group in groups.items() for k, node in enumerate(group)}
    constants: list[float] = []
    resources: list[Any] = []
    for node in ordered(outputs, replacements):
        if isinstance(node, Resource):
            replacements[node] = slot("resource", len(resources))
            resources.append(node.payload)
        elif node.op == "constant" and not _shapes_the_code(node.attribute):
            replacements[node] = slot("constant", len(constants))
            constants.append(node.attribute)
    return Canonical(tuple(substitute(outputs, replacements)), tuple(constants), tuple(resources))
