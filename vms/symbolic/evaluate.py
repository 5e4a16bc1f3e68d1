"""Evaluation of a graph with NumPy: no compilation, and arrays for leaves."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from vms.symbolic.expr import Expr, Resource, Symbol
from vms.symbolic.graph import describe, ordered
from vms.symbolic.operations import NUMERIC

Lookup = Callable[[Symbol], Any]


def _from_resource(node: Expr, args: list[Any]) -> Any:
    if node.op == "load":
        return args[0][np.asarray(args[1], dtype=np.int64) + node.attribute]
    if node.op == "search":
        inner_breaks = args[0][1:-1]
        return np.searchsorted(inner_breaks, args[1], side="right") * 1.0
    return np.vectorize(lambda *point: args[0].results(point)[node.attribute[0]], otypes=[float])(*args[1:])


def _values(outputs: Sequence[Expr], lookup: Lookup) -> dict[Expr, Any]:
    values: dict[Expr, Any] = {}
    with np.errstate(all="ignore"):
        for node in ordered(outputs):
            if node.op in NUMERIC:
                values[node] = NUMERIC[node.op](*map(values.__getitem__, node.args))
            elif isinstance(node, Symbol):
                values[node] = node.payload if isinstance(node, Resource) else lookup(node)
            elif node.op == "constant":
                values[node] = np.float64(node.attribute)
            else:
                values[node] = _from_resource(node, [values[arg] for arg in node.args])
    return values


def evaluate(outputs: Sequence[Expr], lookup: Lookup, shape: tuple[int, ...] = ()) -> np.ndarray:
    """Return an array of shape (*shape, outputs). `lookup` gives each symbol's value, broadcast to `shape`."""
    values = _values(outputs, lookup)
    result = np.empty((*shape, len(outputs)))
    for k, node in enumerate(outputs):
        result[..., k] = values[node]
    return result


def first_fault(output: Expr, lookup: Lookup) -> str | None:
    """Name the innermost part of `output` that is not finite at one point, or None if all is well."""
    values = _values([output], lookup)
    node = output
    if np.isfinite(values[node]):
        return None
    while True:
        used = [node.args[1 if values[node.args[0]] else 2]] if node.op == "where" else node.args
        faulty = [arg for arg in used if not isinstance(arg, Resource) and not np.isfinite(values[arg])]
        if not faulty:
            break
        node = faulty[0]
    operands = [arg for arg in dict.fromkeys(node.args) if not isinstance(arg, Resource) and arg.op != "constant"]
    given = ", ".join(f"{describe(arg, 3)} = {float(values[arg]):.6g}" for arg in operands)
    return f"{describe(node, 4)} is {float(values[node])}" + (f" where {given}" if given else "")
