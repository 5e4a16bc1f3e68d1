"""The first-order conditions, checked from the trajectory and its costates alone.

Only variations that every mesh allows are tried, so an optimum on a coarse mesh passes. Errors are in the objective's
units, and magnitudes are read from the trajectory, so the solver's scaling has no part in the verdict.
"""

from __future__ import annotations

from collections import defaultdict

import numpy as np

from vms.model.records import Constraint, PhaseModel, end_of, stacked
from vms.solution.hamiltonian import hamiltonian_of
from vms.solution.pieces import gauss_legendre, spread_over
from vms.solution.report import Check
from vms.solution.trajectory import Trajectory, scales_along
from vms.symbolic import Expr, Symbol
from vms.symbolic.derive import jacobian
from vms.symbolic.evaluate import evaluate
from vms.symbolic.graph import at_end, substitute, symbols, symbols_in

_NODES, _WEIGHTS = gauss_legendre(8)
# A path constraint within this part of its magnitude may have a multiplier, which the trajectory does not hold.
_NEARLY_ACTIVE = 1e-2
# As a part of the magnitude that the solve ended with.
_ON_A_BOUND = 1e-6
# The gain in the objective that fails the check, over the accuracy. Solvers leave far less.
_MARGIN = 100


class FirstOrder:
    """`precision` is the relative accuracy to which the trajectory was solved."""

    def __init__(self, trajectory: Trajectory, precision: float) -> None:
        self._trajectory, self._model, self._precision = trajectory, trajectory.model, precision
        self._scales = scales_along(trajectory, use_given=False)
        objective = float(evaluate([self._model.objective], trajectory.point.__getitem__)[0])
        self._size = self._scales.objective_tolerance(objective, 1.0)
        self._point_functions = [self._model.objective, *(c.expression for c in self._model.constraints)]
        self._in_point_functions = set(symbols(self._point_functions))
        # The Lagrangian's slope in each symbol that is constant in time, apart from the point functions.
        self._slopes: dict[Symbol, float] = defaultdict(float)
        self._undecided: set[Symbol] = set()
        self._aliases: dict[Symbol, Symbol] = {}

    def checks(self) -> list[Check]:
        with np.errstate(all="ignore"):
            controls = [check for phase in self._model.phases for check in self._examine(phase)]
            return controls + self._transversality()

    def _examine(self, phase: PhaseModel) -> list[Check]:
        """Check the phase's controls, and note what it adds to the slopes."""
        trajectory, hamiltonian = self._trajectory, hamiltonian_of(phase)
        arc, (start, end) = trajectory.arcs[phase.name], trajectory.span(phase)
        fractions = spread_over(arc.costates.breaks, _NODES).ravel()
        shares = np.outer(np.diff(arc.costates.breaks), _WEIGHTS).ravel()
        values, segment = hamiltonian.values(trajectory, fractions), arc.controls.piece_of(fractions)
        # For each symbol, the points at which a path constraint on it is active.
        held: dict[Expr, np.ndarray] = defaultdict(lambda: np.zeros(len(fractions), dtype=bool))
        for path in phase.paths:
            level = evaluate([path.expression], values.__getitem__, fractions.shape)[:, 0]
            for symbol in symbols_in(path.expression):
                held[symbol] |= path.violation(level) > -_NEARLY_ACTIVE * self._scales[path]
        self._undecided.update(s for s, points in held.items() if points.any() and isinstance(s, Symbol))
        self._undecided.update(phase.limits if phase.time in self._undecided or phase.samples else ())

        constants = [s for s in symbols(hamiltonian.equations) if s in trajectory.point and s.role != "parameter"]
        entries = jacobian(hamiltonian.terms[:1], [phase.time, *constants])
        level, *slopes = evaluate([hamiltonian.terms[0], *entries.values()], values.__getitem__, fractions.shape).T
        self._slopes[phase.limits[0]] -= shares @ level
        self._slopes[phase.limits[1]] += shares @ level
        for (_, column), slope in zip(entries, slopes, strict=True):
            takers = (
                [(constants[column - 1], 1.0)] if column else zip(phase.limits, (1 - fractions, fractions), strict=True)
            )
            for symbol, part in takers:
                self._slopes[symbol] += (end - start) * shares @ (slope * part)
        first, last = arc.costates(np.array([0.0, 1.0]))
        for symbol, initial, final in zip(phase.x, first, last, strict=False):
            self._slopes[end_of(symbol, 0)] += initial
            self._slopes[end_of(symbol, 1)] -= final
        for symbol, weight in zip(phase.integrals, last[len(phase.x) :], strict=False):
            self._slopes[symbol] -= weight
        self._add_costate_jumps(phase)

        terms = evaluate(hamiltonian.terms[1:], values.__getitem__, fractions.shape) * (shares * (end - start))[:, None]
        return [
            self._control_check(phase, k, values[control], terms[:, k :: len(phase.u)], segment, held[control])
            for k, control in enumerate(phase.u)
        ]

    def _add_costate_jumps(self, phase: PhaseModel) -> None:
        """The slopes in the samples. One at an end of the phase, or at the knot of another, is an alias."""
        if not phase.samples:
            return
        costates = self._trajectory.arcs[phase.name].costates
        fractions, column = phase.sample_fractions(self._trajectory.point), {x: k for k, x in enumerate(phase.x)}
        knots = self._trajectory.arcs[phase.name].controls.breaks
        numbers = np.searchsorted((knots[1:] + knots[:-1]) / 2, fractions)
        jumps = costates(knots[numbers]) - costates(knots[numbers], True)
        first = {(end_of(x, end).name, end * (len(knots) - 1)): end_of(x, end) for x in phase.x for end in (0, 1)}
        for sample, number, jump in zip(phase.samples, numbers.tolist(), jumps, strict=True):
            twin = first.setdefault((sample.source.name, number), sample)
            if twin is not sample:
                self._aliases[sample] = twin
            elif sample.source in column and sample.source not in self._undecided:
                self._slopes[sample] += jump[column[sample.source]]
            else:
                self._undecided.add(sample)

    def _control_check(
        self, phase: PhaseModel, k: int, values: np.ndarray, terms: np.ndarray, segment: np.ndarray, held: np.ndarray
    ) -> Check:
        """The gain from moving control k towards a bound, or by a constant, in each segment.

        `terms` are H's slope and curvature in it, times the quadrature's weights.
        """
        control, hamiltonian, pieces = phase.u[k], hamiltonian_of(phase), self._trajectory.arcs[phase.name].controls
        size, ends = self._scales[control], pieces.within(np.array([0.0, 1.0]))[..., k]
        # A control that is continuous by construction can only move as a whole.
        if np.allclose(ends[1:, 0], ends[:-1, 1], rtol=0, atol=1e-12 * size):
            segment = np.zeros_like(segment)
        skipped = np.bincount(segment, held) > 0
        for end in (0, 1):
            skipped[-end] |= end_of(control, end) in self._in_point_functions
        for sample, fraction in zip(phase.samples, phase.sample_fractions(self._trajectory.point), strict=True):
            if sample.source is control:
                skipped[np.minimum(pieces.piece_of(fraction + np.array([-1e-9, 1e-9])), len(skipped) - 1)] = True
        gains = np.zeros(len(skipped))
        for bound in (hamiltonian.lower[k], hamiltonian.upper[k]):
            move = bound - values if np.isfinite(bound) else np.full(len(values), np.copysign(size, bound))
            move *= min(1, size / (abs(move).max() or size)) * (
                abs(move) > _ON_A_BOUND * self._trajectory.scales[control]
            )
            slope, curvature = (np.bincount(segment, terms[:, order] * move ** (order + 1)) for order in (0, 1))
            step = np.where(curvature > 0, np.clip(-slope / curvature, 0, 1), slope < 0)
            gains = np.fmax(gains, -(slope + 0.5 * np.maximum(curvature, 0) * step) * step * ~skipped)
        (start, stop), place = self._trajectory.span(phase), pieces.breaks[gains.argmax()]
        allowed, time = _MARGIN * self._precision * self._size, float(start + place * (stop - start))
        return Check(f"optimality of control {control.name}", float(gains.sum()), allowed, phase.name, time)

    def _bounds(self) -> dict[Symbol, tuple[float, float]]:
        """Those of each symbol that is constant in time and free."""
        model, found = self._model, dict[Symbol, tuple[float, float]]()
        for quantity in model.constants[len(model.parameters) :]:
            found.update(zip(quantity.symbols, zip(quantity.lower, quantity.upper, strict=True), strict=True))
        for phase in model.phases:
            found.update(dict.fromkeys(phase.integrals, (-np.inf, np.inf)))
            columns = (stacked(phase.states, name) for name in ("lower", "upper"))
            for symbol, lower, upper, fixed in zip(phase.x, *columns, stacked(phase.states, "fixed").T, strict=True):
                found.update({end_of(symbol, end): (lower, upper) for end in (0, 1) if np.isnan(fixed[end])})
            ranges = {x: (bound.lower, bound.upper) for x, bound in phase.bounds.items()}
            found.update({s: ranges.get(s.source, (-np.inf, np.inf)) for s in phase.samples if s not in self._aliases})
        return {s: (lower, upper) for s, (lower, upper) in found.items() if lower < upper and s not in self._undecided}

    def _point_constraints(self) -> list[tuple[Constraint, Expr]]:
        """Also the path constraints at the ends of their phases, and the order of those ends."""
        found = [(constraint, constraint.expression) for constraint in self._model.constraints]
        for phase in self._model.phases:
            found += [(path, at_end([path.expression], end)[0]) for path in phase.paths for end in (0, 1)]
            duration = phase.limits[1] - phase.limits[0]
            found.append((Constraint(duration, 0, np.inf, "", ""), duration))
        return found

    def _transversality(self) -> list[Check]:
        """What is left of the slopes in the free ends, times and variables, with the best multipliers.

        Those come from least squares in which an inequality's multiplier is charged for its slack.
        """
        from scipy import sparse
        from scipy.sparse.linalg import spsolve

        point, bounds = self._trajectory.point, self._bounds()
        if not bounds:
            return []
        unknowns, (constraints, expressions) = list(bounds), zip(*self._point_constraints(), strict=True)
        functions = substitute([self._model.sign * self._model.objective, *expressions], self._aliases)
        entries = jacobian(functions, unknowns)
        rows, columns = np.array(list(entries), dtype=int).reshape(-1, 2).T
        slopes = np.nan_to_num(evaluate(list(entries.values()), point.__getitem__))
        matrix = sparse.csr_array((slopes, (rows, columns)), shape=(1 + len(expressions), len(unknowns)))
        residuals = matrix[[0]].toarray()[0] + [self._slopes[symbol] for symbol in unknowns]

        values, sizes = (np.array([source[symbol] for symbol in unknowns]) for source in (point, self._scales))
        margins = abs(values - np.array(list(bounds.values())).T)
        margins = np.minimum(margins, sizes) * (
            margins > _ON_A_BOUND * np.array([self._trajectory.scales[s] for s in unknowns])
        )
        levels = evaluate(expressions, point.__getitem__)
        slacks = np.array([max(-float(c.violation(level)), 0) for c, level in zip(constraints, levels, strict=True)])
        weighted = sparse.csr_array(matrix[1:].multiply(margins.min(axis=0)))
        lengths = np.sqrt(weighted.multiply(weighted).sum(axis=1)) + slacks + 1e-300
        weighted = sparse.csr_array(weighted.multiply(1 / lengths[:, None]))
        normal = weighted @ weighted.T + sparse.diags_array((slacks / lengths) ** 2 + 1e-13)
        multipliers = np.atleast_1d(spsolve(normal.tocsc(), -weighted @ (residuals * margins.min(axis=0)))) / lengths
        residuals += multipliers @ matrix[1:]
        # On a bound, a constraint's multiplier is not determined, and so neither is the sign of the bound's.
        errors = abs(residuals) * np.where(
            margins.min(axis=0) < _NEARLY_ACTIVE * sizes, margins.min(axis=0), margins.max(axis=0)
        )
        names = [*map(repr, unknowns), *(f"the multiplier of {constraint.text}" for constraint in constraints)]
        errors = np.nan_to_num(np.append(errors, abs(multipliers) * slacks))
        allowed = np.sqrt(_MARGIN * self._precision) * self._size
        return [Check(f"optimality in {names[errors.argmax()]}", float(errors.max()), float(allowed))]
