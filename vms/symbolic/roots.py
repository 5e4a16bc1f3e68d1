"""Roots of equations as expressions of what else the equations hold.

A damped Newton iteration finds the root z*, which counts as a constant. Two more Newton steps from it, with the
Jacobian held constant too, leave its value alone and have the exact first and second derivatives of the root.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from vms.symbolic.arrays import flatten, vector
from vms.symbolic.canonical import slots
from vms.symbolic.derive import jacobian
from vms.symbolic.evaluate import Formulas
from vms.symbolic.expr import ONE, TRUE, ZERO, Expr, Resource, Symbol, constant, make, total
from vms.symbolic.graph import ordered, substitute
from vms.symbolic.matrices import MATRICES, scalar_arguments
from vms.symbolic.operations import COMPARISONS

# The residual over the sizes of its terms, from which one more step leaves only rounding.
_CONVERGED = 1e-9
_MOST_ITERATIONS, _ITERATIONS_WITHIN_BOUNDS = 200, 16
_TO_BOUNDARY = 0.99


def dense_jacobian(outputs: Sequence[Expr], inputs: Sequence[Expr]) -> Any:
    entries = jacobian(outputs, inputs)
    return vector([[entries.get((i, j), ZERO) for j in range(len(inputs))] for i in range(len(outputs))])


def depending_on(unknowns: Sequence[Expr], outputs: Sequence[Expr]) -> dict[Expr, None]:
    """The nodes behind `outputs` that hold an unknown, in order."""
    found = dict.fromkeys(unknowns)
    for node in ordered(outputs):
        if any(arg in found for arg in node.args):
            found[node] = None
    return found


def _term_sizes(residuals: Sequence[Expr], unknowns: Sequence[Expr]) -> list[Expr]:
    """Wilkinson's running bound: each residual's rounding error is about the machine's precision times this."""
    sizes: dict[Expr, Expr] = {}
    for node in (node for node in depending_on(unknowns, residuals) if node.op not in MATRICES):
        varying = [arg for arg in dict.fromkeys(scalar_arguments(node)) if arg in sizes]
        if node.op == "where":
            sizes[node] = make("where", node.args[0], *(sizes.get(arg, ZERO) for arg in node.args[1:]))
        else:
            slopes = jacobian([node], varying) if varying and node.op != "call" else {}
            sizes[node] = abs(node) + total(abs(slope) * sizes[varying[j]] for (_, j), slope in slopes.items())
    return [sizes[residual] for residual in residuals]


def _all(conditions: Sequence[Expr]) -> Expr:
    return functools.reduce(Expr.__and__, conditions, TRUE)


class Newton:
    """Solves `residuals` = 0 for the slots 'unknown'. Its inputs are a guess for each, and then the slots 'argument'.

    The last arguments are the unknowns' lower and then upper bounds. Beyond those may lie a pole or another root, so
    only a late step may cross one.

    One iteration takes `state` to `next_state`, starting from zeros. The state begins with a flag that is set once
    the iteration has ended, and then holds the root, which is NaN if none was found.
    """

    def __init__(self, residuals: Sequence[Expr], arguments: int) -> None:
        self.residuals, self.size, self.arguments = list(residuals), len(residuals), arguments
        self.inputs = [*slots("guess", self.size), *slots("argument", arguments)]
        self.state = slots("newton", 3 + 5 * self.size)
        self._latest: tuple[bytes, np.ndarray] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return newton_of, (self.residuals, self.arguments)

    @functools.cached_property
    def next_state(self) -> list[Expr]:
        size, unknowns = self.size, slots("unknown", self.size)
        _, base, step, base_residuals, base_sizes = (vector(self.state[1 + k * size :][:size]) for k in range(5))
        count, damping = self.state[-2:]
        first = count == 0
        lower, upper = vector(self.inputs[-2 * size :]).reshape(2, size)
        to_bound = np.where(step > 0, upper - base, lower - base) / step
        to_bound = np.where((to_bound >= 0) & (count < _ITERATIONS_WITHIN_BOUNDS), _TO_BOUNDARY * to_bound, 1)
        damping = np.min(np.append(to_bound, vector([damping])))
        trial = np.where(first, vector(self.inputs[:size]), base + damping * step)
        parts = [
            *self.residuals,
            *_term_sizes(self.residuals, unknowns),
            *flatten(dense_jacobian(self.residuals, unknowns)),
        ]
        values = vector(substitute(parts, dict(zip(unknowns, trial, strict=True))))
        residuals, sizes = values[:size], values[size : 2 * size]
        newton_step = -np.linalg.solve(values[2 * size :].reshape(size, size), residuals)
        is_finite = np.sum(abs(newton_step)) < np.inf
        is_negligible = np.sum(abs(newton_step)) <= 1e-14 * np.sum(abs(trial))
        converged = is_finite & (_all(flatten(abs(residuals) <= _CONVERGED * sizes)) | is_negligible)
        weights = 1 / (base_sizes + sizes + 1e-100)
        falls = np.sum((weights * residuals) ** 2) <= (1 - 0.1 * damping) * np.sum((weights * base_residuals) ** 2)
        accepted = is_finite & (first | (base_sizes[0] < 0) | falls)
        # From a guess at which the Jacobian is singular, any nearby point is better. A negative size marks that.
        kept = (
            np.where(first, trial, base), np.where(first, 1 + abs(trial), step), base_residuals,
            np.where(first, -1, base_sizes),
        )  # fmt: skip
        moved = trial, newton_step, residuals, sizes
        return [
            converged | (count >= _MOST_ITERATIONS),
            *flatten(np.where(converged, trial + newton_step, np.nan)),
            *flatten([np.where(accepted, *pair) for pair in zip(moved, kept, strict=True)]),
            count + 1,
            make("where", accepted | first, ONE, damping / 4),
        ]

    @functools.cached_property
    def _formulas(self) -> Formulas:
        return Formulas(self.next_state)

    def roots_at(self, inputs: Sequence[Any]) -> np.ndarray:
        """With NumPy, for inputs that broadcast against each other. The unknowns are the last axis."""
        points = np.stack(np.broadcast_arrays(*inputs), axis=-1).astype(float)
        # Each unknown asks for the same points in turn.
        latest, key = self._latest, points.tobytes()
        if latest is None or latest[0] != key:
            latest = self._latest = key, self._iterated(points.reshape(-1, len(self.inputs)))
        return latest[1].reshape(*points.shape[:-1], self.size)

    def _iterated(self, points: np.ndarray) -> np.ndarray:
        states, running = np.zeros((len(points), len(self.state))), np.flatnonzero(np.isfinite(points).all(axis=1))
        states[:, 1 : 1 + self.size] = np.nan
        while len(running):
            values = dict(zip(self.state + self.inputs, [*states[running].T, *points[running].T], strict=True))
            states[running] = self._formulas(values.__getitem__, running.shape)
            running = running[states[running, 0] == 0]
        return states[:, 1 : 1 + self.size]


def newton_of(residuals: Sequence[Expr], arguments: int) -> Newton:
    """For residuals that were pickled or saved, and so hold copies of the slots."""
    known = {symbol.name: symbol for symbol in slots("unknown", len(residuals)) + slots("argument", arguments)}
    copies = [node for node in ordered(residuals) if isinstance(node, Symbol) and not isinstance(node, Resource)]
    return Newton(substitute(residuals, {symbol: known[symbol.name] for symbol in copies}), arguments)


def is_affine(residuals: Sequence[Expr], unknowns: Sequence[Symbol]) -> bool:
    has_steps = any(node.op in (*COMPARISONS, "floor", "fmod") for node in depending_on(unknowns, residuals))
    return not has_steps and set(unknowns).isdisjoint(ordered(jacobian(residuals, unknowns).values()))


def roots_of(
    residuals: Sequence[Expr], unknowns: Sequence[Symbol], name: str, bounds: Any = (-np.inf, np.inf)
) -> list[Expr]:
    """The values of `unknowns` at which `residuals` vanish. In the result, the same symbols stand for first guesses."""
    matrix, varying = dense_jacobian(residuals, unknowns), depending_on(unknowns, residuals)
    if is_affine(residuals, unknowns):
        offsets = substitute(residuals, dict.fromkeys(unknowns, ZERO))
        return flatten(-np.linalg.solve(matrix, vector(offsets)))

    # What holds no unknown is worked out once, outside the iteration.
    outside = dict.fromkeys(arg for node in varying for arg in scalar_arguments(node) if arg not in varying)
    arguments = [arg for arg in outside if arg.op != "constant" and not isinstance(arg, Resource)]
    inputs, size = [*unknowns, *arguments], len(unknowns)
    over_slots = dict(zip(inputs, slots("unknown", size) + slots("argument", len(arguments)), strict=True))
    solver = Resource(name, Newton(substitute(residuals, over_slots), len(arguments) + 2 * size))
    limits = flatten([np.broadcast_to(np.clip(side, -1e300, 1e300), size) for side in bounds])
    roots = [make("frozen", make("call", solver, *inputs, *limits, attribute=(k, size))) for k in range(size)]

    def at_roots(expressions: Sequence[Expr]) -> Any:
        return vector(substitute(expressions, dict(zip(unknowns, roots, strict=True))))

    inverse = np.linalg.inv(at_roots(flatten(matrix)).reshape(size, size))
    held = vector([make("frozen", constant(entry)) for entry in inverse.flat]).reshape(size, size)
    for _ in range(2):
        roots = flatten(vector(roots) - held @ at_roots(residuals))
    return roots
