"""How nearly a trajectory meets the maximum principle, between the nodes as well as at them."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass

import numpy as np

from vms.model.records import PhaseModel
from vms.solution.hamiltonian import Hamiltonian, hamiltonian_of, improvement
from vms.solution.pieces import gauss_legendre, spread_over
from vms.solution.trajectory import Trajectory
from vms.symbolic.evaluate import evaluate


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
    products = [c * f for c, f in zip(hamiltonian.costates, hamiltonian.equations, strict=True)]
    parts = evaluate(products, values.__getitem__, (fractions.size,))
    with np.errstate(all="ignore"):
        size = max(abs(parts).sum(axis=1).max(), accuracy * trajectory.scales["objective"] / (abs(end - start) or 1))
        gains = bound_gains = residuals = np.zeros(fractions.size)
        if phase.u:
            better = improvement(hamiltonian, values, trajectory.scales)
            gains, bound_gains, residuals = np.nan_to_num([better.gains, better.bound_gains, better.residuals])
        levels = parts.sum(axis=1).reshape(fractions.shape)[free] @ weights
        return Optimality(
            abs((gains.reshape(shares.shape) * shares).sum(axis=1) * (end - start)),
            (bound_gains.reshape(shares.shape) * shares).sum(axis=1) * (end - start),
            float(residuals @ shares.ravel() / size),
            float(np.ptp(levels) / size) if hamiltonian.autonomous and free.any() else None,
        )


def rekindled(trajectory: Trajectory) -> Trajectory:
    """A guess in which each idle throttle that should be open is ajar, with its direction turned the right way."""
    arcs = dict(trajectory.arcs)
    for phase in trajectory.model.phases:
        hamiltonian, arc = hamiltonian_of(phase), arcs[phase.name]
        if hamiltonian.throttles:
            controls = arc.controls
            values = hamiltonian.values(trajectory, spread_over(controls.breaks, controls.nodes).ravel())
            ajar = improvement(hamiltonian, values, trajectory.scales).ajar.reshape(controls.values.shape)
            arcs[phase.name] = dataclasses.replace(arc, controls=dataclasses.replace(controls, values=ajar))
    return dataclasses.replace(trajectory, arcs=arcs)
