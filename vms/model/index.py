"""Tests of the Jacobian of algebraic equations in their unknowns, at irregular points."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from vms.model.arguments import Linear
from vms.model.records import PhaseModel, Quantity
from vms.symbolic import Expr, Symbol, flatten
from vms.symbolic.evaluate import evaluate
from vms.symbolic.graph import symbols
from vms.symbolic.roots import dense_jacobian

Ranges = Mapping[Symbol, tuple[float, float]]

_RANK_POINTS, _SIGN_POINTS = 5, 200


def likely_ranges(phase: PhaseModel, constants: Sequence[Quantity]) -> Ranges:
    """The bounds, but a state or parameter of which no negative value is given is taken to have none."""
    ranges = {phase.time: (phase.start.lower[0], phase.end.upper[0])}
    for quantity in [*constants, *phase.states, *phase.controls]:
        guess, lower = quantity.guess, quantity.lower
        if quantity.symbols[0].role in ("state", "parameter"):
            guessed = (
                [guess.first, guess.last] if isinstance(guess, Linear) else [guess] * isinstance(guess, np.ndarray)
            )
            is_signed = (np.vstack([quantity.fixed, quantity.upper, *guessed]) < 0).any(axis=0)
            lower = np.where(is_signed, lower, np.maximum(lower, 0))
        ranges.update(zip(quantity.symbols, zip(lower, quantity.upper, strict=True), strict=True))
    return ranges


def _jacobians(residuals: Sequence[Expr], unknowns: Sequence[Symbol], ranges: Ranges, count: int) -> np.ndarray:
    """Those that are finite, with rows and columns of the same size."""
    entries, random, point = flatten(dense_jacobian(residuals, unknowns)), np.random.default_rng(0), {}
    for symbol in symbols(entries):
        lower, upper = ranges.get(symbol, (-np.inf, np.inf))
        nearest, reach = np.clip(0, lower, upper), 10 ** random.uniform(-2, 1, count)
        if np.isfinite(upper - lower):
            point[symbol] = random.uniform(lower, upper, count)
        else:
            reach = reach * max(abs(nearest), 1)
            point[symbol] = random.uniform(np.maximum(lower, nearest - reach), np.minimum(upper, nearest + reach))
    matrices = evaluate(entries, point.__getitem__, (count,)).reshape(-1, len(unknowns), len(unknowns))
    matrices = matrices[np.isfinite(matrices).all(axis=(1, 2))]
    for axis in (1, 2):
        matrices /= abs(matrices).max(axis=axis, keepdims=True) + 1e-300
    return matrices


def is_singular(residuals: Sequence[Expr], unknowns: Sequence[Symbol]) -> bool:
    """Whether the Jacobian lacks rank everywhere, so that the index is above 1."""
    matrices = _jacobians(residuals, unknowns, dict.fromkeys(symbols(residuals), (0.3, 0.9)), _RANK_POINTS)
    return bool(len(matrices) and (np.linalg.matrix_rank(matrices) < len(unknowns)).all())


def has_one_branch(residuals: Sequence[Expr], unknowns: Sequence[Symbol], ranges: Ranges) -> bool:
    """Whether the Jacobian's determinant keeps one sign, which it could not between two roots of one equation."""
    signs = set(np.linalg.slogdet(_jacobians(residuals, unknowns, ranges, _SIGN_POINTS))[0].tolist())
    return signs in ({1}, {-1})
