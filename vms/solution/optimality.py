"""How nearly a trajectory meets the maximum principle, between the nodes as well as at them."""

from __future__ import annotations

import functools
from collections import ChainMap
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from vms.model.records import Constraint, PhaseModel, stacked
from vms.solution.pieces import gauss_legendre, spread_over
from vms.solution.trajectory import Trajectory
from vms.symbolic import ZERO, Expr, Symbol
from vms.symbolic.canonical import slots
from vms.symbolic.derive import dot, gradient, jacobian
from vms.symbolic.evaluate import evaluate
from vms.symbolic.graph import symbols

_BISECTIONS = 26
_MULTIPLIER_RANGE = 20.0


@dataclass(frozen=True, eq=False)
class Optimality:
    """For one phase.

    `gains[segment]` estimates how much the objective would improve if the control minimised H at every
    instant; `bound_gains` is the part that is due to bang-bang controls. `stationarity` is the mean of
    |∂H/∂u| × scale(u), less the part that constraints account for, and `hamiltonian_variation` the range of H,
    or None where H depends on time; both are relative to the size of H's terms.
    """

    gains: np.ndarray
    bound_gains: np.ndarray
    stationarity: float
    hamiltonian_variation: float | None


def _with_control_slopes(expression: Expr, controls: list[Symbol]) -> list[Expr]:
    slopes = gradient(expression, controls)
    return [expression, *slopes, *(gradient(slope, [u])[0] for slope, u in zip(slopes, controls, strict=True))]


class Hamiltonian:
    """H = Σ weight × integrand + λ · f of one phase, with its first and diagonal second derivatives in u."""

    def __init__(self, phase: PhaseModel) -> None:
        self.phase = phase
        controls = set(phase.u)
        self.equations = phase.rates + phase.integrands
        self.costates = slots("costate", len(self.equations))
        self.terms = _with_control_slopes(dot(self.costates, self.equations), phase.u)
        self.mixed = [path for path in phase.paths if not controls.isdisjoint(symbols([path.expression]))]
        self.mixed_terms = [_with_control_slopes(path.expression, phase.u) for path in self.mixed]
        self.pure = [path for path in phase.paths if path not in self.mixed]
        self.pure += [bound for symbol, bound in phase.bounds.items() if symbol not in controls]
        self.autonomous = phase.time not in set(symbols(self.equations + [p.expression for p in phase.paths]))
        constrained = set(symbols([path.expression for path in self.mixed]))
        spans = stacked(phase.controls, "upper") - stacked(phase.controls, "lower")
        self.multiplied = {
            (phase.u[i], phase.u[j]) for i, j in jacobian(self.terms[1 : 1 + len(controls)], phase.u) if i != j
        }
        # These enter H linearly, and have two bounds and no other constraint.
        self.bang_bang = [
            k
            for k, curvature in enumerate(self.terms[1 + len(controls) :])
            if curvature is ZERO and phase.u[k] not in constrained and 0 < spans[k] < np.inf
        ]

    def values(self, trajectory: Trajectory, fractions: np.ndarray, before: Any = False) -> Mapping[Symbol, Any]:
        """The symbols of `terms` at fractions of the phase."""
        costates = trajectory.arcs[self.phase.name].costates(fractions, before)
        named = dict(zip(self.costates, np.moveaxis(costates, -1, 0), strict=True))
        return ChainMap(named, trajectory.at(self.phase, fractions, before))  # type: ignore[arg-type]


hamiltonian_of = functools.lru_cache(maxsize=64)(Hamiltonian)


def _best_steps(slope: np.ndarray, curvature: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """For each control alone, the step in [low, high] that minimises slope × step + ½ curvature × step²."""
    edge = np.where(slope + 0.5 * curvature * (low + high) > 0, low, high)
    return np.where(curvature > 0, np.clip(-slope / np.where(curvature > 0, curvature, 1), low, high), edge)


def _split(terms: np.ndarray, scales: np.ndarray) -> list[np.ndarray]:
    count = len(scales)
    return [terms[:, 0], terms[:, 1 : 1 + count] * scales, terms[:, 1 + count :] * scales**2]


def _multiplier(path: Constraint, terms: list[np.ndarray], local: list[np.ndarray], box: Any) -> np.ndarray:
    """The multiplier of one constraint that maximises the dual of the local problem, by bisection."""
    value, slope, curvature = terms
    typical = 1e-4 * abs(local[0]).sum(axis=1) / (abs(slope).sum(axis=1) + abs(curvature).sum(axis=1) + 1e-300)
    low = np.full(len(value), -_MULTIPLIER_RANGE if np.isfinite(path.lower) else 0.0)
    high = np.full(len(value), _MULTIPLIER_RANGE if np.isfinite(path.upper) else 0.0)
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        weight = (typical * np.sinh(middle))[:, None]
        step = _best_steps(local[0] + weight * slope, local[1] + weight * curvature, *box)
        predicted = value + ((slope + 0.5 * curvature * step) * step).sum(axis=1)
        rising = predicted > np.where((middle > 0) | np.isinf(path.lower), path.upper, path.lower)
        low, high = np.where(rising, middle, low), np.where(rising, high, middle)
    return typical * np.sinh((low + high) / 2)


def _local_gains(
    hamiltonian: Hamiltonian, terms: np.ndarray, values: Mapping[Symbol, Any], scales: np.ndarray
) -> tuple[np.ndarray, ...]:
    """At each point: the drop in H from a better control, its bang-bang part, and the slope left over."""
    phase, count = hamiltonian.phase, len(terms)
    controls = np.column_stack([values[symbol] for symbol in phase.u])
    low = np.clip((stacked(phase.controls, "lower") - controls) / scales, -1, 0)
    high = np.clip((stacked(phase.controls, "upper") - controls) / scales, 0, 1)
    _, slope, curvature = _split(terms, scales)
    paths = [_split(evaluate(own, values.__getitem__, (count,)), scales) for own in hamiltonian.mixed_terms]
    weights = np.zeros((len(paths), count, 1))
    for _ in range(1 if len(paths) < 2 else 4):
        for k, (path, own) in enumerate(zip(hamiltonian.mixed, paths, strict=True)):
            slope, curvature = slope - weights[k] * own[1], curvature - weights[k] * own[2]
            weights[k, :, 0] = _multiplier(path, own, [slope, curvature], (low, high))
            slope, curvature = slope + weights[k] * own[1], curvature + weights[k] * own[2]
    step = _best_steps(slope, curvature, low, high)
    drops = -(slope + 0.5 * curvature * step) * step
    gains = drops.sum(axis=1)
    for path, own, weight in zip(hamiltonian.mixed, paths, weights[:, :, 0], strict=True):
        bound = np.where((weight > 0) | np.isinf(path.lower), path.upper, path.lower)
        gains += weight * (np.where(np.isfinite(bound), bound, own[0]) - own[0])
    room = np.where(slope > 0, -low, high)
    return gains, drops[:, hamiltonian.bang_bang].sum(axis=1), (abs(slope) * np.minimum(1, 1e3 * room)).max(axis=1)


def _constrained_segments(trajectory: Trajectory, hamiltonian: Hamiltonian, accuracy: float) -> np.ndarray:
    """Segments that touch a pure state constraint. There the costates jump at the nodes and H means little."""
    phase = hamiltonian.phase
    knots = trajectory.arcs[phase.name].controls.breaks
    touching = np.zeros(len(knots) - 1, dtype=bool)
    if hamiltonian.pure:
        fractions = spread_over(knots, np.linspace(0, 1, 9))
        values = trajectory.at(phase, fractions)
        levels = evaluate([path.expression for path in hamiltonian.pure], values.__getitem__, fractions.shape)
        for k, path in enumerate(hamiltonian.pure):
            size = trajectory.scales.get(path) or trajectory.scales[path.expression]
            near = path.violation(levels[..., k]) > -(
                10 * accuracy * size if np.isnan(path.tolerance) else path.tolerance
            )
            near[0, 0] = near[-1, -1] = False
            touching |= near.any(axis=1)
    return touching


def optimality(trajectory: Trajectory, phase: PhaseModel, accuracy: float) -> Optimality:
    """Examine H at Gauss-Legendre points that are not the control's own nodes."""
    hamiltonian, arc = hamiltonian_of(phase), trajectory.arcs[phase.name]
    start, end = trajectory.span(phase)
    nodes, weights = gauss_legendre(min(len(arc.controls.nodes), 5) + 3)
    fractions = spread_over(arc.controls.breaks, nodes)
    free = ~_constrained_segments(trajectory, hamiltonian, accuracy)
    shares = np.outer(np.diff(arc.controls.breaks) * free, weights)
    values = hamiltonian.values(trajectory, fractions.ravel())
    expressions = [
        *hamiltonian.terms,
        *(c * f for c, f in zip(hamiltonian.costates, hamiltonian.equations, strict=True)),
    ]
    terms, parts = np.split(evaluate(expressions, values.__getitem__, (fractions.size,)), [len(hamiltonian.terms)], 1)
    with np.errstate(all="ignore"):
        size = max(abs(parts).sum(axis=1).max(), accuracy * trajectory.scales["objective"] / (abs(end - start) or 1))
        gains = bound_gains = residuals = np.zeros(fractions.size)
        if phase.u:
            scales = np.array([trajectory.scales[symbol] for symbol in phase.u])
            gains, bound_gains, residuals = np.nan_to_num(_local_gains(hamiltonian, terms, values, scales))
        levels = terms[:, 0].reshape(fractions.shape)[free] @ weights
        return Optimality(
            abs((gains.reshape(shares.shape) * shares).sum(axis=1) * (end - start)),
            (bound_gains.reshape(shares.shape) * shares).sum(axis=1) * (end - start),
            float(residuals @ shares.ravel() / size),
            float(np.ptp(levels) / size) if hamiltonian.autonomous and free.any() else None,
        )
