"""Derivatives of expression graphs, as graphs."""

from __future__ import annotations

import collections
import itertools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from vms.symbolic import implicit, matrices
from vms.symbolic.expr import MINUS_ONE, ONE, ZERO, Expr, as_number, make, total
from vms.symbolic.graph import ordered, substitute
from vms.symbolic.operations import COMPARISONS

SparseMatrix = dict[tuple[int, int], Expr]

# Small enough for 1e-10 in a first central difference, large enough for 1e-7 in a second.
_RELATIVE_STEP = 2.0**-15

# A shared part is differentiated by itself if it has this many operations for each entry that its gradient can have.
_WORK_PER_INPUT = 8

_FLAT = {"floor", "frozen", "load", "search", *COMPARISONS}

# Each rule takes the result y and the arguments, and gives the partial derivative for each argument.
_PARTIALS: dict[str, Callable[..., tuple[Any, ...]]] = {
    "add": lambda y, a, b: (ONE, ONE),
    "sub": lambda y, a, b: (ONE, MINUS_ONE),
    "mul": lambda y, a, b: (b, a),
    "div": lambda y, a, b: (1 / b, -(y * (1 / b))),
    "neg": lambda y, a: (MINUS_ONE,),
    "sqrt": lambda y, a: (0.5 * (1 / y),),
    "norm": lambda y, a: (0.5 * make("reciprocal_or_zero", y),),
    "reciprocal_or_zero": lambda y, a: (-(y * y),),
    "abs": lambda y, a: (as_number(a > 0) - as_number(a < 0),),
    "exp": lambda y, a: (y,),
    "expm1": lambda y, a: (y + 1,),
    "log": lambda y, a: (1 / a,),
    "log1p": lambda y, a: (1 / (1 + a),),
    "cbrt": lambda y, a: (1 / (3 * (y * y)),),
    "pow": lambda y, a, b: (b * a ** (b - 1), make("where", a == 0, ZERO, y * make("log", a))),
    "sin": lambda y, a: (make("cos", a),),
    "cos": lambda y, a: (-make("sin", a),),
    "tan": lambda y, a: (1 + y * y,),
    "asin": lambda y, a: ((1 - a * a) ** -0.5,),
    "acos": lambda y, a: (-((1 - a * a) ** -0.5),),
    "atan": lambda y, a: (1 / (1 + a * a),),
    "atan2": lambda y, a, b: tuple(side * make("reciprocal_or_zero", a * a + b * b) for side in (b, -a)),
    "sinh": lambda y, a: (make("cosh", a),),
    "cosh": lambda y, a: (make("sinh", a),),
    "tanh": lambda y, a: (1 - y * y,),
    "asinh": lambda y, a: ((a * a + 1) ** -0.5,),
    "acosh": lambda y, a: ((a * a - 1) ** -0.5,),
    "atanh": lambda y, a: (1 / (1 - a * a),),
    "fmod": lambda y, a, b: (ONE, -make("floor", (a - y) / b + 0.5)),
    "erf": lambda y, a: (2 / math.sqrt(math.pi) * make("exp", -(a * a)),),
}


def _call_partials(node: Expr) -> tuple[Expr, ...]:
    """Central differences of an external function, whose attribute is (result, size, argument scales)."""
    function, *arguments = node.args
    partials = [ZERO]
    for k, (argument, scale) in enumerate(zip(arguments, node.attribute[2:], strict=True)):
        step = make("frozen", _RELATIVE_STEP * (abs(argument) + scale))
        above, below = (
            make("call", function, *arguments[:k], moved, *arguments[k + 1 :], attribute=node.attribute)
            for moved in (argument + step, argument - step)
        )
        partials.append((above - below) / (2 * step))
    return tuple(partials)


class _Differentiator:
    """Reverse sweeps with respect to one list of inputs."""

    def __init__(self, outputs: Sequence[Expr], inputs: Sequence[Expr]) -> None:
        self.position = {node: k for k, node in enumerate(inputs)}
        self.varying: set[Expr] = set()
        self.known: dict[Expr, dict[int, Expr]] = {}
        self.systems: list[implicit.LinearSystem] = []
        self.cofactors: dict[Expr, list[Expr]] = {}
        nodes = ordered(outputs, self.position)
        # Products come only from earlier derivatives, and are seldom differentiated again.
        while "matmul" in (operations := {node.op for node in nodes}):
            products = (node for node in nodes if node.op == "entry" and node.args[0].op == "matmul")
            replacements = {node: matrices.written_out(node) for node in products}
            outputs = substitute(outputs, replacements | {node: node for node in inputs})
            nodes = ordered(outputs, self.position)
        self.outputs, self.inputs = outputs, inputs
        for node in nodes:
            if node in self.position or (node.op not in _FLAT and not self.varying.isdisjoint(node.args)):
                self.varying.add(node)
        shared: set[Expr] = set()
        if "solve" in operations and self.varying:
            varying = [node for node in nodes if node in self.varying and node not in self.position]
            self.systems = implicit.systems_in(outputs, varying, self.position)
            shared = self._large_shared_parts(varying) if len(outputs) > 1 else shared
        stops = [node for node in nodes if (node.op == "where" and node in self.varying) or node in shared]
        self.leaves = {*self.position, *(node for node in nodes if node not in self.varying)}
        for node in stops:
            self.known[node] = self._chosen_gradient(node) if node.op == "where" else self.gradient(node)
            self.leaves.add(node)

    def _chosen_gradient(self, node: Expr) -> dict[int, Expr]:
        """Choosing between whole gradients keeps a NaN in the unused branch out of the result."""
        taken, other = self.gradient(node.args[1]), self.gradient(node.args[2])
        return {
            k: make("where", node.args[0], taken.get(k, ZERO), other.get(k, ZERO))
            for k in sorted(taken.keys() | other.keys())
        }

    def _large_shared_parts(self, nodes: Sequence[Expr]) -> set[Expr]:
        """The parts, such as a sum over a whole matrix, that are better differentiated once than for each output."""
        uses = collections.Counter(itertools.chain(self.outputs, *(node.args for node in nodes)))
        work: dict[Expr, int] = {}
        shared = set()
        for node in nodes:
            if node not in self.position and node.op not in matrices.MATRICES:
                work[node] = 1 + sum(work.get(arg, 0) for arg in node.args)
                if uses[node] > 1 and work[node] > _WORK_PER_INPUT * len(self.position):
                    shared.add(node)
                    work[node] = 0
        return shared

    def gradient(self, output: Expr) -> dict[int, Expr]:
        return self._swept({output: ONE})

    def weighted_gradient(self, terms: Iterable[tuple[Expr, Expr]]) -> dict[int, Expr]:
        """The gradient of Σ weight × node over (node, weight), with the weights held."""
        adjoints: dict[Expr, Expr] = {}
        for node, weight in terms:
            if node in self.varying:
                adjoints[node] = adjoints.get(node, ZERO) + weight
        return self._swept(adjoints)

    def rows(self, backwards: bool) -> list[dict[int, Expr]]:
        """The gradient of each output in the inputs alone. `backwards` is for a single output."""
        rows = [self.gradient(output) for output in self.outputs]
        if not self.systems:
            return rows
        if backwards:
            for system in reversed(self.systems):
                system.eliminate_backwards(rows[0], self.weighted_gradient)
        else:
            for k, system in enumerate(self.systems):
                system.differentiate(self.weighted_gradient, self.systems[:k], self.inputs)
            implicit.eliminate_forwards(rows, self.systems)
        return [{k: row[k] for k in sorted(row) if row[k] is not ZERO} for row in rows]

    def _swept(self, adjoints: dict[Expr, Expr]) -> dict[int, Expr]:
        result: dict[int, Expr] = {}
        for node in reversed(ordered(adjoints, self.leaves)):
            adjoint = adjoints.pop(node, ZERO)
            if adjoint is ZERO or node not in self.varying:
                continue
            if node in self.position or node in self.known:
                parts = {self.position[node]: ONE} if node in self.position else self.known[node]
                for k, part in parts.items():
                    result[k] = result.get(k, ZERO) + adjoint * part
                continue
            if node.op == "mul" and node.args[0] is node.args[1]:
                partials: Sequence[Any] = (2 * node.args[0], ZERO)
            elif node.op == "det":
                partials = self.cofactors.get(node) or self.cofactors.setdefault(node, matrices.cofactors(node))
            else:
                partials = _call_partials(node) if node.op == "call" else _PARTIALS[node.op](node, *node.args)
            for arg, partial in zip(node.args, partials, strict=True):
                if arg in self.varying:
                    adjoints[arg] = adjoints.get(arg, ZERO) + adjoint * partial
        return {k: result[k] for k in sorted(result) if result[k] is not ZERO}


def jacobian(outputs: Sequence[Expr], inputs: Sequence[Expr]) -> SparseMatrix:
    """The entries (i, j) of ∂outputs/∂inputs that are not identically zero, in row order."""
    rows = _Differentiator(outputs, inputs).rows(backwards=False)
    return {(i, j): entry for i, row in enumerate(rows) for j, entry in row.items()}


def gradient(output: Expr, inputs: Sequence[Expr]) -> list[Expr]:
    """∂output/∂inputs, zeros included."""
    (row,) = _Differentiator([output], inputs).rows(backwards=True)
    return [row.get(j, ZERO) for j in range(len(inputs))]


def hessian(output: Expr, inputs: Sequence[Expr]) -> SparseMatrix:
    """The lower triangle of ∂²output/∂inputs²."""
    return {(i, j): entry for (i, j), entry in jacobian(gradient(output, inputs), inputs).items() if j <= i}


def symmetric(lower: SparseMatrix) -> SparseMatrix:
    """Both triangles of a symmetric matrix, sharing their nodes."""
    return {**{(j, i): entry for (i, j), entry in lower.items()}, **lower}


def transposed(matrix: SparseMatrix) -> SparseMatrix:
    """The transpose."""
    return {(j, i): entry for (i, j), entry in matrix.items()}


def product(matrix: Mapping[tuple[int, int], Expr], column: Sequence[Expr], rows: int) -> list[Expr]:
    """matrix @ column."""
    result = [ZERO] * rows
    for (i, j), entry in matrix.items():
        result[i] = result[i] + entry * column[j]
    return result


def dot(a: Sequence[Expr], b: Sequence[Expr]) -> Expr:
    """Σ a[k] b[k]."""
    return total(x * y for x, y in zip(a, b, strict=True))
