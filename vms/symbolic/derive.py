"""Derivatives of expression graphs, as graphs."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from vms.symbolic.expr import MINUS_ONE, ONE, ZERO, Expr, make, total
from vms.symbolic.graph import ordered
from vms.symbolic.operations import COMPARISONS

SparseMatrix = dict[tuple[int, int], Expr]

# Small enough for 1e-10 in a first central difference, large enough for 1e-7 in a second.
_RELATIVE_STEP = 2.0**-15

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
    "abs": lambda y, a: ((a > 0) - (a < 0),),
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
        nodes = ordered(outputs, self.position)
        for node in nodes:
            if node in self.position or (node.op not in _FLAT and not self.varying.isdisjoint(node.args)):
                self.varying.add(node)
        choices = [node for node in nodes if node.op == "where" and node in self.varying]
        self.leaves = {*self.position, *choices, *(node for node in nodes if node not in self.varying)}
        # Choosing between whole gradients keeps a NaN in the unused branch out of the result.
        for node in choices:
            taken, other = self.gradient(node.args[1]), self.gradient(node.args[2])
            self.known[node] = {
                k: make("where", node.args[0], taken.get(k, ZERO), other.get(k, ZERO))
                for k in sorted(taken.keys() | other.keys())
            }

    def gradient(self, output: Expr) -> dict[int, Expr]:
        adjoints = {output: ONE}
        result: dict[int, Expr] = {}
        for node in reversed(ordered([output], self.leaves)):
            adjoint = adjoints.pop(node, ZERO)
            if adjoint is ZERO or node not in self.varying:
                continue
            if node in self.position or node in self.known:
                parts = {self.position[node]: ONE} if node in self.position else self.known[node]
                for k, part in parts.items():
                    result[k] = result.get(k, ZERO) + adjoint * part
                continue
            if node.op == "mul" and node.args[0] is node.args[1]:
                partials: tuple[Any, ...] = (2 * node.args[0], ZERO)
            else:
                partials = _call_partials(node) if node.op == "call" else _PARTIALS[node.op](node, *node.args)
            for arg, partial in zip(node.args, partials, strict=True):
                if arg in self.varying:
                    adjoints[arg] = adjoints.get(arg, ZERO) + adjoint * partial
        return {k: result[k] for k in sorted(result) if result[k] is not ZERO}


def jacobian(outputs: Sequence[Expr], inputs: Sequence[Expr]) -> SparseMatrix:
    """The entries (i, j) of ∂outputs/∂inputs that are not identically zero, in row order."""
    sweeps = _Differentiator(outputs, inputs)
    return {(i, j): entry for i, output in enumerate(outputs) for j, entry in sweeps.gradient(output).items()}


def gradient(output: Expr, inputs: Sequence[Expr]) -> list[Expr]:
    """∂output/∂inputs, zeros included."""
    entries = jacobian([output], inputs)
    return [entries.get((0, j), ZERO) for j in range(len(inputs))]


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
