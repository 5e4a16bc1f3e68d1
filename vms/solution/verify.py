"""Verification: propagate the control again, and hold the propagation against the solution and the constraints."""

from __future__ import annotations

import functools
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from vms.model.records import Constraint, Model, PhaseModel, end_of, stacked
from vms.model.scales import spread
from vms.solution.first_order import FirstOrder
from vms.solution.optimality import Optimality
from vms.solution.paths import Excess, path_excesses
from vms.solution.pieces import Pieces
from vms.solution.propagation import PhasePropagation, PhasePropagator, propagate_phases
from vms.solution.report import Check, Verification
from vms.solution.stiffness import stiffness_of
from vms.solution.trajectory import Trajectory, Values
from vms.symbolic import Symbol
from vms.symbolic.evaluate import evaluate
from vms.symbolic.graph import describe

# The propagation's relative tolerance, over the accuracy asked: a margin for errors that grow on the way.
_PROPAGATION_MARGIN = 1e-6
_TIGHTEST_TOLERANCE = 3e-14
# The same for a first and a second try with Radau's method, and then for SciPy's, which overestimates its errors.
_STIFF_MARGINS, _SCIPY_STIFF_MARGINS = (1e-4, 1e-7), (1e-2, 1e-5)
# Most dynamics need a far smaller margin, so a quick inspection first tries a tolerance this much looser.
_QUICK_LOOSENING = 100
# If segments propagated alone agree this well, over the tolerance, a failed propagation is the dynamics' doing.
_ROUNDING_LEVEL = 1e-4
_SHORT_PROPAGATION_STEPS = 200

PathChecks = dict[Constraint, tuple[Check, Excess]]


def tolerances_of(model: Model, scales: Mapping[Any, float], accuracy: float) -> dict[Symbol, float]:
    """The error allowed in each symbol: the user's tolerance, or `accuracy` times its magnitude."""
    allowed = {key: accuracy * size for key, size in scales.items() if isinstance(key, Symbol)}
    for phase in model.phases:
        for symbol, given in zip(phase.x, stacked(phase.states, "tolerance"), strict=True):
            if not np.isnan(given):
                allowed.update(dict.fromkeys([symbol, end_of(symbol, 0), end_of(symbol, 1)], float(given)))
        allowed.update({sample: allowed[sample.source] for sample in phase.samples})
    return allowed


class Inspection:
    """The checks of one trajectory, each made when first asked for, with the detail that refinement needs."""

    def __init__(
        self, trajectory: Trajectory, accuracy: float, stiff: Collection[str] = (), quick: bool = False
    ) -> None:
        """`stiff` names the phases that are known to need an implicit integrator.

        If `quick`, a compiled integrator stands in for SciPy's, and path constraints that hold are left out.
        """
        self._quick, self._stiff = quick, stiff
        self.trajectory = trajectory
        self.model = trajectory.model
        self.accuracy = accuracy
        self.tolerances = tolerances_of(self.model, trajectory.scales, accuracy)

    def _state_tolerances(self, phase: PhaseModel) -> np.ndarray:
        return np.array([self.tolerances[symbol] for symbol in phase.x])

    def _misses(self, phase: PhaseModel, propagation: PhasePropagation) -> np.ndarray:
        """Propagated less solved states at the end of each segment. A fixed final value stands for the solved one."""
        arc = self.trajectory.arcs[phase.name]
        solved, required = arc.states(arc.controls.breaks[1:], True), stacked(phase.states, "fixed")[1]
        solved[-1] = np.where(np.isnan(required), solved[-1], required)
        return propagation.arrivals[:, : len(phase.x)] - solved

    def _propagate(self, phase: PhaseModel, initial: np.ndarray) -> PhasePropagation:
        if phase.name not in self._stiff:
            propagation = self._propagated(phase, initial, False)
            if propagation.stalled is None or not stiffness_of(self.trajectory, phase):
                return propagation
        return self._propagated(phase, initial, True)

    def _propagated(self, phase: PhaseModel, initial: np.ndarray, stiff: bool) -> PhasePropagation:
        propagate = PhasePropagator.propagate_compiled if self._quick else PhasePropagator.propagate
        allowed, steps = self._state_tolerances(phase), len(self.trajectory.arcs[phase.name].states.values)
        relative = min(self.tolerances[symbol] / self.trajectory.scales[symbol] for symbol in phase.x)
        if stiff:
            margins = _STIFF_MARGINS if self._quick else _SCIPY_STIFF_MARGINS
            tolerance, tightest = (max(margin * relative, _TIGHTEST_TOLERANCE) for margin in margins)
        else:
            tolerance, tightest = (
                float(np.clip(_PROPAGATION_MARGIN * relative, _TIGHTEST_TOLERANCE, 1e-10)),
                _TIGHTEST_TOLERANCE,
            )
            # Errors grow as the square of a propagation's length, as in an orbit's phase.
            tolerance = max(tolerance * min(1, (_SHORT_PROPAGATION_STEPS / steps) ** 2), tightest)
        most_steps = 2000 + 20 * steps
        if self._quick and not stiff:
            propagation = propagate(
                PhasePropagator(self.trajectory, phase, _QUICK_LOOSENING * tolerance, most_steps), initial
            )
            if (abs(self._misses(phase, propagation)) <= 0.2 * allowed).all():
                return propagation
        # Sensitive dynamics magnify the propagation's own errors, so it is made again before the solution is blamed.
        for step_error in dict.fromkeys([tolerance, tightest]):
            propagator = PhasePropagator(self.trajectory, phase, step_error, most_steps, stiff)
            propagation = propagate(propagator, initial)
            if (abs(self._misses(phase, propagation)) <= allowed).all():
                return propagation
            alone = np.max(abs(self._misses(phase, propagate(propagator, initial, 0 * allowed))) / allowed)
            if not alone < 1:
                break
        return propagate(propagator, initial, 1e-2 * allowed) if alone <= _ROUNDING_LEVEL else propagation

    @functools.cached_property
    def _propagations(self) -> tuple[dict[str, PhasePropagation], dict[Symbol, float]]:
        return propagate_phases(self.trajectory, self._propagate)

    def _time(self, phase: PhaseModel, fraction: float) -> float:
        start, end = self.trajectory.span(phase)
        return float(start + fraction * (end - start))

    def _tolerance(self, constraint: Constraint, values: Mapping[Symbol, Any]) -> float:
        """The user's, or else what the tolerances of the constraint's variables amount to."""
        if not np.isnan(constraint.tolerance):
            return constraint.tolerance
        if not np.isnan(constraint.scale):
            return self.accuracy * constraint.scale
        floor = 1e-3 * self.accuracy * self.trajectory.scales.get(constraint, 0.0)
        return max(spread(constraint.expression, values, self.tolerances), floor, 1e-300)

    @functools.cached_property
    def propagation_checks(self) -> list[Check]:
        """States at every knot, integrals and point constraints."""
        propagations, propagated = self._propagations
        checks = []
        for phase in self.model.phases:
            propagation, knots = propagations[phase.name], self.trajectory.arcs[phase.name].controls.breaks
            if propagation.stalled is not None:
                time = self._time(phase, propagation.stalled)
                checks.append(
                    Check("the propagation, which cannot be integrated further,", np.inf, 1, phase.name, time)
                )
                continue
            misses = abs(self._misses(phase, propagation))
            for symbol, errors in zip(phase.x, misses.T, strict=True):
                time = self._time(phase, knots[1 + np.argmax(errors)])
                checks.append(Check(f"state {symbol.name}", errors.max(), self.tolerances[symbol], phase.name, time))
            for symbol, integrand in zip(phase.integrals, phase.integrands, strict=True):
                error = abs(propagated[symbol] - self.trajectory.point[symbol])
                checks.append(
                    Check(f"integral of {describe(integrand, 3)}", error, self.tolerances[symbol], phase.name)
                )
        values = Values(propagated, self.trajectory.point)
        levels = evaluate([constraint.expression for constraint in self.model.constraints], values.__getitem__)
        for constraint, level in zip(self.model.constraints, levels, strict=True):
            error = max(float(constraint.violation(level)), 0.0)
            checks.append(Check(f"constraint {constraint.text}", error, self._tolerance(constraint, values)))
        return checks

    def _path_checks(self, phase: PhaseModel, states: Pieces) -> PathChecks:
        # The direct method's controls keep their bounds by construction.
        bounds = [bound for symbol, bound in phase.bounds.items() if not self._quick or symbol.role == "state"]
        found, controls = {}, self.trajectory.arcs[phase.name].controls
        for path, excess in path_excesses(self.trajectory, phase, (*phase.paths, *bounds), states, self._quick).items():
            worst = excess.heights.argmax()
            place = excess.places[worst]
            there = self.trajectory.at(phase, place, bool(place == controls.breaks[worst + 1]), states)
            error, time = max(float(excess.heights[worst]), 0.0), self._time(phase, place)
            check = Check(f"path constraint {path.text}", error, self._tolerance(path, there), phase.name, time)
            found[path] = check, excess
        return found

    @functools.cached_property
    def solved_paths(self) -> dict[str, PathChecks]:
        """The path checks along the solver's own states, which need no propagation."""
        return {p.name: self._path_checks(p, self.trajectory.arcs[p.name].states) for p in self.model.phases}

    @functools.cached_property
    def propagated_paths(self) -> dict[str, PathChecks]:
        propagations = self._propagations[0]
        return {
            phase.name: self._path_checks(phase, propagations[phase.name].dense)
            if propagations[phase.name].stalled is None
            else {}
            for phase in self.model.phases
        }

    @functools.cached_property
    def optimality(self) -> dict[str, Optimality]:
        return {phase.name: Optimality(self.trajectory, phase) for phase in self.model.phases}

    def report(self, second_order: bool | None, precision: float | None) -> Verification:
        """The first-order conditions are checked to `precision`, unless that is None."""
        propagations, phases = self._propagations[0], self.model.phases
        end_errors = {}
        for phase in phases:
            sizes = np.cumsum([len(state.symbols) for state in phase.states])[:-1]
            parts = zip(phase.states, np.split(self._misses(phase, propagations[phase.name])[-1], sizes), strict=True)
            end_errors[phase.name] = {state.name: part if state.size else part[0] for state, part in parts}
        figures = [optimality.figures(self.accuracy) for optimality in self.optimality.values()]
        paths = [check for checks in self.propagated_paths.values() for check, _ in checks.values()]
        return Verification(
            (*self.propagation_checks, *paths, *(FirstOrder(self.trajectory, precision).checks() if precision else ())),
            end_errors,
            tuple((phase.name, self._time(phase, at)) for phase in phases for at in propagations[phase.name].restarts),
            float(sum(optimality.gains.sum() for optimality in self.optimality.values())),
            max(stationarity for stationarity, _ in figures),
            max((variation for _, variation in figures if variation is not None), default=None),
            second_order,
        )
