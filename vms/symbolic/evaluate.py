"""Evaluation of a graph with NumPy: no compilation, and arrays for leaves."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from vms.symbolic.expr import Expr, Resource, Symbol
from vms.symbolic.graph import describe, ordered
from vms.symbolic.matrices import MATRICES, numeric_value
from vms.symbolic.operations import COMPARISONS, NUMERIC

Lookup = Callable[[Symbol], Any]

# Over more points, memory counts for more than the interpreter's time.
_LARGE = 4000


def _from_resource(node: Expr, *args: Any) -> Any:
    if node.op == "load":
        return args[0][np.asarray(args[1], dtype=np.int64) + node.attribute]
    if node.op == "search":
        inner_breaks = args[0][1:-1]
        return np.searchsorted(inner_breaks, args[1], side="right") * 1.0
    if hasattr(args[0], "roots_at"):
        return args[0].roots_at(args[1:])[..., node.attribute[0]]
    return np.vectorize(lambda *point: args[0].results(point)[node.attribute[0]], otypes=[float])(*args[1:])


def _function_of(node: Expr) -> Callable[..., Any]:
    """For a node with an attribute, or one that reads a resource."""
    if node.op in COMPARISONS:
        return lambda *args: np.maximum(NUMERIC[node.op](*args), np.isnan(args[node.attribute]))
    return functools.partial(_from_resource if node.op in ("load", "search", "call") else numeric_value, node)


class Formulas:
    """Expressions put in order once, to be evaluated many times."""

    def __init__(self, outputs: Sequence[Expr]) -> None:
        self.nodes = ordered(outputs)
        place = {node: k for k, node in enumerate(self.nodes)}
        self._outputs = [place[node] for node in outputs]
        self._matrices = [k for k, node in enumerate(self.nodes) if node.op in MATRICES]
        self._fixed: list[Any] = [None] * len(place)
        self._symbols: list[tuple[int, Symbol]] = []
        self._operations: list[tuple[int, Callable[..., Any], list[int]]] = []
        for k, node in enumerate(self.nodes):
            if node.args:
                function = (node.attribute is None and NUMERIC.get(node.op)) or _function_of(node)
                self._operations.append((k, function, [*map(place.__getitem__, node.args)]))
            elif isinstance(node, Resource):
                self._fixed[k] = node.payload
            elif isinstance(node, Symbol):
                self._symbols.append((k, node))
            else:
                self._fixed[k] = np.float64(node.attribute)

    def node_values(self, lookup: Lookup) -> list[Any]:
        """The value of each of `nodes`. For a matrix it is the sum of the entries, which is finite if they are."""
        values = self._fixed.copy()
        for k, symbol in self._symbols:
            values[k] = lookup(symbol)
        read = values.__getitem__
        with np.errstate(all="ignore"):
            for k, function, args in self._operations:
                values[k] = function(*map(read, args))
            for k in self._matrices:
                values[k] = values[k].sum(axis=(-2, -1))
        return values

    def each(self, lookup: Lookup) -> list[Any]:
        """The outputs, each in the shape that its symbols give it."""
        return [*map(self.node_values(lookup).__getitem__, self._outputs)]

    def __call__(self, lookup: Lookup, shape: tuple[int, ...] = ()) -> np.ndarray:
        """See `evaluate`."""
        result = np.empty((*shape, len(self._outputs)))
        is_large = math.prod(shape) > _LARGE and not self._matrices
        for k, values in enumerate(self._sparingly(lookup) if is_large else self.each(lookup)):
            result[..., k] = values
        return result

    def _sparingly(self, lookup: Lookup) -> list[Any]:
        """As `each`, but an intermediate array is let go after its last use."""
        last_use = {arg: k for k, _, args in self._operations for arg in args} | dict.fromkeys(self._outputs, -1)
        values = self._fixed.copy()
        for k, symbol in self._symbols:
            values[k] = lookup(symbol)
        with np.errstate(all="ignore"):
            for k, function, args in self._operations:
                values[k] = function(*map(values.__getitem__, args))
                for arg in args:
                    if last_use[arg] == k:
                        values[arg] = None
        return [values[k] for k in self._outputs]


def evaluate(outputs: Sequence[Expr], lookup: Lookup, shape: tuple[int, ...] = ()) -> np.ndarray:
    """Return an array of shape (*shape, outputs). `lookup` gives each symbol's value, broadcast to `shape`."""
    return Formulas(outputs)(lookup, shape)


def first_fault(output: Expr, lookup: Lookup) -> str | None:
    """Name the innermost part of `output` that is not finite at one point, or None if all is well."""
    formulas = Formulas([output])
    values = dict(zip(formulas.nodes, formulas.node_values(lookup), strict=True))
    node = output
    if np.isfinite(values[node]):
        return None
    while True:
        used = [node.args[1 if values[node.args[0]] else 2]] if node.op == "where" else node.args
        faulty = [arg for arg in used if not isinstance(arg, Resource) and not np.isfinite(values[arg])]
        if not faulty:
            break
        node = faulty[0]
    if node.op == "solve":
        return f"the matrix is singular in {describe(node, 3)}"
    operands = [arg for arg in dict.fromkeys(node.args) if not isinstance(arg, Resource) and arg.op != "constant"]
    given = ", ".join(f"{describe(arg, 3)} = {float(values[arg]):.6g}" for arg in operands)
    return f"{describe(node, 4)} is {float(values[node])}" + (f" where {given}" if given else "")
