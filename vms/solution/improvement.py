"""How far a better control would lower the Hamiltonian at an instant.

H and the constraints on the controls are modelled as separable quadratics. The model is minimised through its dual.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from vms.kernels.jit import inner, loop
from vms.solution.hamiltonian import Hamiltonian
from vms.solution.multipliers import joint_multipliers
from vms.solution.trajectory import Values
from vms.symbolic import Symbol

_BISECTIONS = 26
_MULTIPLIER_RANGE = 20.0
# A throttle within this part of its range from the lower bound is at zero.
_THROTTLE_AT_ZERO = 0.03
# As a multiple of a control's magnitude: enough to reverse it.
LONGEST_STEP = 2.0


@inner
def _best_step(slope: float, curvature: float, low: float, high: float) -> float:
    """The step in [low, high] that minimises slope × step + ½ curvature × step²."""
    if curvature > 0:
        return min(max(-slope / curvature, low), high)
    return low if slope + 0.5 * curvature * (low + high) > 0 else high


@loop
def _minimise(terms: np.ndarray, box: np.ndarray, limits: np.ndarray, weights: np.ndarray, results: Any) -> None:
    """terms[point, function] has a value, its slopes and its curvatures: for H, and then for each constraint.

    H's include the constraints' at the given `weights`, and become the Lagrangian's. Each multiplier is found by
    bisection, in turns if there are several.
    """
    gains, steps = results
    count, paths = steps.shape[1], len(limits)
    for point in range(len(terms)):
        for turn in range(paths if paths < 2 else 4 * paths):
            path = turn % paths
            size, norm = 0.0, 1e-300
            for k in range(1, 1 + 2 * count):
                terms[point, 0, k] -= weights[point, path] * terms[point, 1 + path, k]
                size += abs(terms[point, 0, k]) if k <= count else 0.0
                norm += abs(terms[point, 1 + path, k])
            lower, upper = limits[path, 0], limits[path, 1]
            low = -_MULTIPLIER_RANGE if lower > -math.inf else 0.0
            high = _MULTIPLIER_RANGE if upper < math.inf else 0.0
            for _ in range(_BISECTIONS):
                middle, predicted = (low + high) / 2, terms[point, 1 + path, 0]
                growth = math.exp(middle)
                weight = weights[point, path] = 1e-4 * size / norm * (growth - 1 / growth)
                for k in range(count):
                    slope, curvature = terms[point, 1 + path, 1 + k], terms[point, 1 + path, 1 + count + k]
                    total = terms[point, 0, 1 + k] + weight * slope, terms[point, 0, 1 + count + k] + weight * curvature
                    step = _best_step(total[0], total[1], box[0, point, k], box[1, point, k])
                    predicted += (slope + 0.5 * curvature * step) * step
                rising = predicted > (upper if middle > 0 or lower == -math.inf else lower)
                low, high = (middle, high) if rising else (low, middle)
            for k in range(1, 1 + 2 * count):
                terms[point, 0, k] += weights[point, path] * terms[point, 1 + path, k]
        for k in range(count):
            slope, curvature = terms[point, 0, 1 + k], terms[point, 0, 1 + count + k]
            step = steps[point, k] = _best_step(slope, curvature, box[0, point, k], box[1, point, k])
            gains[point, k] = -(slope + 0.5 * curvature * step) * step
        gains[point, count] = 0.0
        for path in range(paths):
            bound = limits[path, 1] if weights[point, path] > 0 or limits[path, 0] == -math.inf else limits[path, 0]
            gains[point, count] += (
                weights[point, path] * (bound - terms[point, 1 + path, 0]) if bound < math.inf else 0.0
            )


@dataclass(frozen=True, eq=False)
class Improvement:
    """At each point: the drop in H from a better control, and `shares[point, control]` of it.

    `residuals` are the largest slopes, times the magnitudes, that no bound or constraint accounts for. In `steered`
    controls, the direction of each throttle at zero is turned the way in which a burn would pay most.
    """

    gains: np.ndarray
    shares: np.ndarray
    residuals: np.ndarray
    steered: np.ndarray


def _local_step(
    hamiltonian: Hamiltonian, values: Mapping[Symbol, Any], scales: np.ndarray, box: np.ndarray
) -> tuple[np.ndarray, ...]:
    """The Lagrangian's terms, the drop that is due to each control and then to the constraints, and the steps."""
    points, count = box.shape[1:]
    terms = hamiltonian.local_terms(values.__getitem__, (points,)).reshape(points, -1, 1 + 2 * count)
    terms *= np.concatenate([[1], scales, scales**2])
    limits = np.array([(path.lower, path.upper) for path in hamiltonian.mixed], dtype=float).reshape(-1, 2)
    results = np.empty((points, count + 1)), np.empty((points, count))
    weights = np.zeros((points, len(limits)))
    if hamiltonian.shares_controls:
        parts = [(part[:, 0], part[:, 1 : 1 + count], part[:, 1 + count :]) for part in terms.swapaxes(0, 1)]
        weights[:] = joint_multipliers(hamiltonian.mixed, parts[1:], *parts[0][1:], (box[0], box[1])).T
        terms[:, 0, 1:] += (weights[..., None] * terms[:, 1:, 1:]).sum(axis=1)
    _minimise(terms, box, limits, weights, results)
    return terms[:, 0], *results


def _check_uphill_steps(
    hamiltonian: Hamiltonian, values: Mapping[Symbol, Any], terms: np.ndarray, drops: np.ndarray, moves: np.ndarray,
    steps: np.ndarray,
) -> None:  # fmt: skip
    """A step that sets out uphill gains only by the model's curvature, so H itself is asked for the drop."""
    uphill = (terms[:, 1 : 1 + steps.shape[1]] * steps > 0) & (drops[:, :-1] > 0) & hamiltonian.unconstrained
    for k in np.flatnonzero(uphill.any(axis=0)).tolist():
        control = hamiltonian.phase.u[k]
        moved = Values({control: values[control] + moves[:, k]}, values)
        levels = hamiltonian.local_terms(moved.__getitem__, (len(steps),))[:, 0]
        drops[:, k] = np.where(uphill[:, k], np.fmin(np.maximum(terms[:, 0] - levels, 0), drops[:, k]), drops[:, k])


def improvement(
    hamiltonian: Hamiltonian, values: Mapping[Symbol, Any], scales: np.ndarray, radii: np.ndarray | float
) -> Improvement:
    """`scales` are the controls' magnitudes. No step is longer than radii[point, control] of those."""
    phase, lower, upper = hamiltonian.phase, hamiltonian.lower, hamiltonian.upper
    controls = np.array([values[symbol] for symbol in phase.u]).T
    with np.errstate(all="ignore"):
        margins = np.maximum(np.array([controls - lower, upper - controls], order="C") / scales, 0)
        box = np.minimum(margins, radii)
        box[0] *= -1
        terms, drops, steps = _local_step(hamiltonian, values, scales, box)
        if hamiltonian.unconstrained.any():
            _check_uphill_steps(hamiltonian, values, terms, drops, steps * scales, steps)
        gains, slopes = drops.sum(axis=1), terms[:, 1 : 1 + len(scales)]
        residuals = (abs(slopes) * np.minimum(1, 1e3 * np.where(slopes > 0, margins[0], margins[1]))).max(axis=1)
        # With the throttle at zero no slope steers the direction, so a burn that would pay stays hidden.
        for k in hamiltonian.throttles:
            coasting = controls[:, k] < lower[k] + _THROTTLE_AT_ZERO * (upper[k] - lower[k])
            if coasting.any():
                burning = Values({phase.u[k]: upper[k]}, values)
                burn_terms, burn_drops, steps = _local_step(hamiltonian, burning, scales, box)
                burn_drops[:, k] = steps[:, k] = 0
                hidden = np.where(coasting, terms[:, 0] - burn_terms[:, 0] + burn_drops.sum(axis=1), 0)
                gains, drops[:, k] = np.fmax(gains, hidden), np.where(coasting, np.fmax(hidden, 0), drops[:, k])
                controls = np.where(coasting[:, None] & np.isfinite(steps), controls + steps * scales, controls)
    gains, shares, residuals = (np.where(np.isfinite(part), part, 0) for part in (gains, drops[:, :-1], residuals))
    return Improvement(gains, shares, residuals, controls)
