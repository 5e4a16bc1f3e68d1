"""A phase's Hamiltonian, and how far a better control would lower it at an instant."""

from __future__ import annotations

import math
from collections import ChainMap
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from vms.kernels.jit import inner, loop
from vms.model.records import Constraint, PhaseModel, once_per_phase, stacked
from vms.solution.multipliers import joint_multipliers
from vms.solution.trajectory import Trajectory
from vms.symbolic import ZERO, Expr, Symbol
from vms.symbolic.canonical import slots
from vms.symbolic.derive import dot, gradient, jacobian
from vms.symbolic.evaluate import evaluate
from vms.symbolic.graph import symbols

_BISECTIONS = 26
_MULTIPLIER_RANGE = 20.0
# A throttle within this part of its range from the lower bound is idle; a guess opens it that far.
_IDLE = 0.03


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
        # A throttle is a bang-bang control that multiplies a constrained one, its direction.
        multipliers = {first for first, second in self.multiplied if second in constrained}
        self.throttles = [k for k in self.bang_bang if phase.u[k] in multipliers]

    def values(self, trajectory: Trajectory, fractions: np.ndarray, before: Any = False) -> Mapping[Symbol, Any]:
        """The symbols of `terms` at fractions of the phase."""
        costates = trajectory.arcs[self.phase.name].costates(fractions, before)
        named = dict(zip(self.costates, np.moveaxis(costates, -1, 0), strict=True))
        return ChainMap(named, trajectory.at(self.phase, fractions, before))  # type: ignore[arg-type]


hamiltonian_of = once_per_phase(Hamiltonian)


@inner
def _best_step(slope: float, curvature: float, low: float, high: float) -> float:
    """The step in [low, high] that minimises slope × step + ½ curvature × step²."""
    if curvature > 0:
        return min(max(-slope / curvature, low), high)
    return low if slope + 0.5 * curvature * (low + high) > 0 else high


@loop
def _fill_best_steps(model: np.ndarray, steps: np.ndarray) -> None:
    """For each point and control alone. `model` stacks the slopes, curvatures, lows and highs."""
    for point, k in np.ndindex(*steps.shape):
        steps[point, k] = _best_step(model[0, point, k], model[1, point, k], model[2, point, k], model[3, point, k])


@loop
def _bisect(model: np.ndarray, values: np.ndarray, lower: float, upper: float, multipliers: np.ndarray) -> None:
    """`model` goes on with a constraint's slopes and curvatures. `multipliers` come in as their typical sizes."""
    for point in range(len(values)):
        low = -_MULTIPLIER_RANGE if lower > -math.inf else 0.0
        high = _MULTIPLIER_RANGE if upper < math.inf else 0.0
        for _ in range(_BISECTIONS):
            middle, predicted = (low + high) / 2, values[point]
            weight = multipliers[point] * math.sinh(middle)
            for k in range(model.shape[2]):
                own, slope, curvature = model[:, point, k], model[4, point, k], model[5, point, k]
                step = _best_step(own[0] + weight * slope, own[1] + weight * curvature, own[2], own[3])
                predicted += (slope + 0.5 * curvature * step) * step
            rising = predicted > (upper if middle > 0 or lower == -math.inf else lower)
            low, high = (middle, high) if rising else (low, middle)
        multipliers[point] *= math.sinh((low + high) / 2)


def _split(terms: np.ndarray, scales: np.ndarray) -> list[np.ndarray]:
    count = len(scales)
    return [terms[:, 0], terms[:, 1 : 1 + count] * scales, terms[:, 1 + count :] * scales**2]


def _multiplier(path: Constraint, terms: list[np.ndarray], local: list[np.ndarray], box: Any) -> np.ndarray:
    """The multiplier of one constraint that maximises the dual of the local problem, by bisection."""
    value, slope, curvature = terms
    typical = 1e-4 * abs(local[0]).sum(axis=1) / (abs(slope).sum(axis=1) + abs(curvature).sum(axis=1) + 1e-300)
    model = np.array([*local, *box, slope, curvature])
    _bisect(model, value.copy(), float(path.lower), float(path.upper), typical)
    return typical


@dataclass(frozen=True, eq=False)
class Improvement:
    """At each point: the drop in H from a better control, its bang-bang part, and the slope left over.

    `ajar` holds the controls with the direction of each idle throttle turned the best way, and the throttle
    opened a little where a burn would then pay.
    """

    gains: np.ndarray
    bound_gains: np.ndarray
    residuals: np.ndarray
    ajar: np.ndarray


def _local_step(hamiltonian: Hamiltonian, values: Mapping[Symbol, Any], scales: np.ndarray) -> tuple[np.ndarray, ...]:
    """H, the drop in it, each control's share of that, the slope left over, and the controls that give it."""
    phase, count = hamiltonian.phase, len(values[hamiltonian.phase.time])
    terms = evaluate(hamiltonian.terms, values.__getitem__, (count,))
    controls = np.column_stack([values[symbol] for symbol in phase.u])
    low = np.clip((stacked(phase.controls, "lower") - controls) / scales, -1, 0)
    high = np.clip((stacked(phase.controls, "upper") - controls) / scales, 0, 1)
    _, slope, curvature = _split(terms, scales)
    paths = [_split(evaluate(own, values.__getitem__, (count,)), scales) for own in hamiltonian.mixed_terms]
    weights = np.zeros((len(paths), count, 1))
    if len(paths) > 1:
        weights[..., 0] = joint_multipliers(hamiltonian.mixed, paths, slope, curvature, (low, high))
        slope, curvature = (own + (weights * [p[k] for p in paths]).sum(0) for k, own in ((1, slope), (2, curvature)))
    for _ in range(1 if len(paths) < 2 else 4):
        for k, (path, own) in enumerate(zip(hamiltonian.mixed, paths, strict=True)):
            slope, curvature = slope - weights[k] * own[1], curvature - weights[k] * own[2]
            weights[k, :, 0] = _multiplier(path, own, [slope, curvature], (low, high))
            slope, curvature = slope + weights[k] * own[1], curvature + weights[k] * own[2]
    step = np.empty(slope.shape)
    _fill_best_steps(np.array([slope, curvature, low, high]), step)
    drops = -(slope + 0.5 * curvature * step) * step
    gains = drops.sum(axis=1)
    for path, own, weight in zip(hamiltonian.mixed, paths, weights[:, :, 0], strict=True):
        bound = np.where((weight > 0) | np.isinf(path.lower), path.upper, path.lower)
        gains += weight * (np.where(np.isfinite(bound), bound, own[0]) - own[0])
    room = np.where(slope > 0, -low, high)
    return terms[:, 0], gains, drops, (abs(slope) * np.minimum(1, 1e3 * room)).max(axis=1), controls + step * scales


def improvement(hamiltonian: Hamiltonian, values: Mapping[Symbol, Any], magnitudes: Mapping[Any, float]) -> Improvement:
    """From a separable quadratic model of H and of the constraints on the controls."""
    phase = hamiltonian.phase
    scales = np.array([magnitudes[symbol] for symbol in phase.u])
    lower, upper = stacked(phase.controls, "lower"), stacked(phase.controls, "upper")
    ajar = np.column_stack([values[symbol] for symbol in phase.u])
    with np.errstate(all="ignore"):
        level, gains, drops, residuals, _ = _local_step(hamiltonian, values, scales)
        bound_gains = drops[:, hamiltonian.bang_bang].sum(axis=1)
        # With the throttle shut no slope steers the direction, so a burn that would pay stays hidden.
        for k in hamiltonian.throttles:
            crack = lower[k] + _IDLE * (upper[k] - lower[k])
            opened: Any = ChainMap({phase.u[k]: np.full(len(ajar), upper[k])}, values)  # type: ignore[arg-type]
            open_level, open_gains, open_drops, _, turned = _local_step(hamiltonian, opened, scales)
            idle = values[phase.u[k]] < crack
            hidden = np.where(idle, level - open_level + open_gains - open_drops[:, k], 0)
            ignites = hidden > np.maximum(gains, 0)
            turned[:, k] = np.where(ignites, crack, ajar[:, k])
            ajar = np.where(idle[:, None], turned, ajar)
            gains, bound_gains = np.fmax(gains, hidden), np.fmax(bound_gains, hidden)
    return Improvement(gains, bound_gains, residuals, ajar)
