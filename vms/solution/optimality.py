"""How nearly a trajectory meets the maximum principle, between the nodes as well as at them."""

from __future__ import annotations

import functools

import numpy as np

from vms.model.records import PhaseModel
from vms.solution.angles import periods, untangled
from vms.solution.hamiltonian import Hamiltonian, hamiltonian_of
from vms.solution.improvement import LONGEST_STEP, Improvement, improvement
from vms.solution.pieces import Pieces, gauss_legendre, legendre_coefficients, spread_over
from vms.solution.trajectory import Trajectory, Values
from vms.symbolic.evaluate import evaluate

# A control that stays within this part of its magnitude from a bound is on it.
_ON_A_BOUND = 5e-3
_SHORTEST_RADIUS = 1e-6
# Points at a time, which bounds the memory on a long trajectory.
_BATCH_POINTS = 30_000
_ENDS = np.array([0.0, 1.0])


def _error_of_controls(controls: Pieces, hamiltonian: Hamiltonian, scales: np.ndarray) -> np.ndarray:
    """For each segment and control, a generous estimate of its distance from the exact one, over its magnitude.

    It is taken from the jumps at the knots and from the last term of the Legendre series. It is unlimited on a bound,
    and where a control that enters H linearly swings as far as a bound: a switch may hide there.
    """
    values = controls.values
    margins = np.minimum(values - hamiltonian.lower, hamiltonian.upper - values) / scales
    saturated = margins.max(axis=1) < _ON_A_BOUND
    unlimited, linear = saturated | (len(values) == 1), hamiltonian.bang_bang
    unlimited[:, linear] |= (margins.min(axis=1) < np.ptp(values, axis=1) / scales)[:, linear]
    ends = controls.within(_ENDS)
    last = abs(legendre_coefficients(controls.nodes)[-1] @ values) * (values.shape[1] > 1)
    # A jump from a bound is a switch, unless the control is constant and has no other way to show its error.
    switches = (saturated[1:] | saturated[:-1]) & (last[1:] + last[:-1] > 1e-12 * scales)
    jumps = abs(ends[1:, 0] - ends[:-1, 1]) * ~switches
    errors = last.copy()
    errors[1:] = np.maximum(errors[1:], jumps)
    errors[:-1] = np.maximum(errors[:-1], jumps)
    return np.where(unlimited, LONGEST_STEP, np.maximum(errors / scales, _SHORTEST_RADIUS))


class Optimality:
    """One phase's H, examined at Gauss-Legendre points that are not the control's own nodes.

    `gains[segment]` estimates how much the objective would improve if the control minimised H at every instant, and
    `shares[segment, point, control]` splits that up. H alone overstates the gain on a singular arc and on a state
    constraint, where the states resist the change; so a control moves no further than its own estimated error.
    """

    def __init__(self, trajectory: Trajectory, phase: PhaseModel) -> None:
        self._trajectory, self._hamiltonian = trajectory, hamiltonian_of(phase)
        self._controls = controls = trajectory.arcs[phase.name].controls
        self._steered: np.ndarray | None = None
        self.nodes, self.weights = gauss_legendre(min(len(controls.nodes), 8) + 3)
        shape = len(controls.values), len(self.nodes)
        self.gains, self.shares, self._residuals = np.zeros(shape[0]), np.zeros((*shape, 0)), np.zeros(shape)
        if not phase.u:
            return
        hamiltonian, (start, end) = self._hamiltonian, trajectory.span(phase)
        scales = np.array([trajectory.scales[symbol] for symbol in phase.u])
        radii = _error_of_controls(controls, hamiltonian, scales)
        radii = np.where(hamiltonian.unconstrained, radii, LONGEST_STEP).repeat(shape[1], axis=0)
        better = self._improvement(scales, radii)
        durations = ((controls.breaks[1:] - controls.breaks[:-1]) * abs(end - start))[:, None] * self.weights
        self.gains = abs((better.gains.reshape(shape) * durations).sum(axis=1))
        self.shares = better.shares.reshape(*shape, -1) * durations[..., None]
        self._residuals = better.residuals.reshape(shape)
        if hamiltonian.throttles:
            self._steered = better.steered

    def _improvement(self, scales: np.ndarray, radii: np.ndarray) -> Improvement:
        if len(radii) <= _BATCH_POINTS:
            return improvement(self._hamiltonian, self._values, scales, radii)
        parts = []
        for rows in (slice(first, first + _BATCH_POINTS) for first in range(0, len(radii), _BATCH_POINTS)):
            batch = {symbol: value[rows] for symbol, value in self._values.items() if np.ndim(value)}
            parts.append(
                vars(improvement(self._hamiltonian, Values(batch, self._values), scales, radii[rows])).values()
            )
        return Improvement(*map(np.concatenate, zip(*parts, strict=True)))

    @functools.cached_property
    def _untangled(self) -> np.ndarray | None:
        if not periods(self._hamiltonian.phase):
            return None
        given = self._controls.within(self.nodes).reshape(self._residuals.size, -1)
        return untangled(self._hamiltonian, self._values, given if self._steered is None else self._steered)

    @property
    def is_tangled(self) -> bool:
        """Whether an angle spins through whole turns that gain nothing."""
        return self._untangled is not None

    @functools.cached_property
    def steered(self) -> Pieces:
        """The controls as a guess for a finer mesh: see `Improvement.steered` and `untangled`."""
        controls, turned = self._controls, self._untangled
        if turned is not None:
            # Straight lines between the samples, since they may be too rough for a polynomial.
            breaks = spread_over(controls.breaks, self.nodes).ravel()
            breaks[[0, -1]] = 0, 1
            return Pieces(breaks, _ENDS, np.stack([turned[:-1], turned[1:]], axis=1))
        if self._steered is None:
            return controls
        return Pieces(controls.breaks, self.nodes, self._steered.reshape(*self._residuals.shape, -1))

    @functools.cached_property
    def _values(self) -> Values:
        fractions = spread_over(self._controls.breaks, self.nodes)
        return self._hamiltonian.values(self._trajectory, fractions.ravel())

    def _off_state_constraints(self, accuracy: float) -> np.ndarray:
        """The segments that touch no pure state constraint. On the others the costates jump at the nodes."""
        trajectory, pure = self._trajectory, self._hamiltonian.pure
        fractions = spread_over(self._controls.breaks, np.linspace(0, 1, 9))
        values = trajectory.at(self._hamiltonian.phase, fractions)
        levels = evaluate([path.expression for path in pure], values.__getitem__, fractions.shape)
        touching = np.zeros(fractions.shape, dtype=bool)
        for k, path in enumerate(pure):
            size = trajectory.scales.get(path) or trajectory.scales[path.expression]
            margin = 10 * accuracy * size if np.isnan(path.tolerance) else path.tolerance
            touching |= path.violation(levels[..., k]) > -margin
        touching[0, 0] = touching[-1, -1] = False
        return np.logical_not(touching.any(axis=1))

    def figures(self, accuracy: float) -> tuple[float, float | None]:
        """The stationarity and the variation of the Hamiltonian, as `Verification` describes them."""
        hamiltonian, free = self._hamiltonian, self._off_state_constraints(accuracy)
        (start, end), scale = self._trajectory.span(hamiltonian.phase), self._trajectory.scales["objective"]
        products = [c * f for c, f in zip(hamiltonian.costates, hamiltonian.equations, strict=True)]
        parts = evaluate(products, self._values.__getitem__, (self._residuals.size,))
        with np.errstate(all="ignore"):
            size = max(abs(parts).sum(axis=1).max(), accuracy * scale / (abs(end - start) or 1))
            levels = parts.sum(axis=1).reshape(self._residuals.shape)[free] @ self.weights
            stationarity = float(np.diff(self._controls.breaks) * free @ self._residuals @ self.weights / size)
            return stationarity, float(np.ptp(levels) / size) if hamiltonian.autonomous and free.any() else None
