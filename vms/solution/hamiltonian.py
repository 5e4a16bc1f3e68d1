"""A phase's Hamiltonian, and how each control enters it."""

from __future__ import annotations

import functools

import numpy as np

from vms.model.records import Constraint, PhaseModel, once_per_phase, stacked
from vms.solution.trajectory import Trajectory, Values
from vms.symbolic import ZERO, Expr, Symbol
from vms.symbolic.canonical import slots
from vms.symbolic.derive import dot, gradient, jacobian
from vms.symbolic.evaluate import Formulas
from vms.symbolic.graph import additive_terms, constant_term, ordered, symbols


def _with_control_slopes(expression: Expr, controls: list[Symbol]) -> list[Expr]:
    slopes = gradient(expression, controls)
    return [expression, *slopes, *(gradient(slope, [u])[0] for slope, u in zip(slopes, controls, strict=True))]


def _is_linear_fractional(equations: list[Expr], control: Symbol) -> bool:
    """Whether all that holds the control is (a + b u) / (c + d u) with one denominator.

    Equations that are linear in a control take this form once an angle replaces time as the independent variable.
    """
    # For each node that holds the control: the degree of its numerator, and its denominator.
    forms: dict[Expr, tuple[int, Expr | None]] = {control: (1, None)}
    for node in ordered(equations):
        held = [forms[arg] for arg in node.args if arg in forms]
        if not held:
            continue
        denominators = {denominator for _, denominator in held}
        if node.op in ("add", "sub", "neg") and len(denominators) == 1:
            forms[node] = 1, denominators.pop()
        elif node.op == "div" and node.args[1] in forms and denominators == {None}:
            forms[node] = len(held) - 1, node.args[1]
        elif node.op in ("mul", "div") and len(held) == 1 and (node.op == "mul" or node.args[0] in forms):
            forms[node] = held[0]
        elif node.op == "mul" and None in denominators and sum(degree for degree, _ in held) == 1:
            forms[node] = 1, (denominators - {None}).pop()
        else:
            return False
    return len({forms[node][1] for node in equations if node in forms}) == 1


def _linear_form(path: Constraint, controls: list[Symbol]) -> dict[Expr, float]:
    """The weight of each control in an inequality that is a sum of them. Empty for any other constraint."""
    terms = {
        term: weight for term, weight in additive_terms(path.expression).items() if term.op != "constant" and weight
    }
    return terms if set(controls).issuperset(terms) and not path.is_equality else {}


def _implied_bounds(phase: PhaseModel, linear: list[Constraint]) -> np.ndarray:
    """The controls' lower and upper bounds, tightened by linear constraints among them."""
    bounds = np.array([stacked(phase.controls, "lower"), stacked(phase.controls, "upper")])
    column: dict[Expr, int] = {control: k for k, control in enumerate(phase.u)}
    for path in linear * 2:
        weights, offset = _linear_form(path, phase.u), constant_term(path.expression)
        for control, weight in weights.items():
            rest = [sorted(w * bounds[:, column[other]]) for other, w in weights.items() if other is not control]
            least, most = offset + np.reshape(rest, (-1, 2)).sum(axis=0)
            low, high = sorted([(path.lower - most) / weight, (path.upper - least) / weight])
            bounds[:, column[control]] = np.clip([low, high], *bounds[:, column[control]])
    return bounds


class Hamiltonian:
    """H = Σ weight × integrand + λ · f of one phase, with its first and diagonal second derivatives in u.

    Path constraints are `mixed` if they hold a control, and else `pure`. `lower` and `upper` bound the controls.
    """

    def __init__(self, phase: PhaseModel) -> None:
        self.phase = phase
        controls = set(phase.u)
        self.equations = phase.rates + phase.integrands
        self.costates = slots("costate", len(self.equations))
        self.terms = _with_control_slopes(dot(self.costates, self.equations), phase.u)
        self.mixed = [path for path in phase.paths if not controls.isdisjoint(phase.running_in(path.expression))]
        self._constraint_terms = [
            term for path in self.mixed for term in _with_control_slopes(path.expression, phase.u)
        ]
        self.pure = [path for path in phase.paths if path not in self.mixed]
        self.pure += [bound for symbol, bound in phase.bounds.items() if symbol not in controls]
        # H jumps at the time of a sample.
        timed = phase.time in set(symbols(self.equations + [path.expression for path in phase.paths]))
        self.autonomous = not (timed or phase.samples)
        held = [control for path in self.mixed for control in controls & phase.running_in(path.expression)]
        self.shares_controls = len(set(held)) < len(held)
        self.linear = [path for path in self.mixed if _linear_form(path, phase.u)]
        constrained = set(symbols([path.expression for path in self.mixed if path not in self.linear]))
        self.unconstrained = np.array([control not in constrained for control in phase.u], dtype=bool)
        self.lower, self.upper = _implied_bounds(phase, self.linear)
        spans = self.upper - self.lower
        self.multiplied = {
            (phase.u[i], phase.u[j]) for i, j in jacobian(self.terms[1 : 1 + len(controls)], phase.u) if i != j
        }
        # H is monotonic in these, and they are held between two bounds by linear constraints at most.
        self.bang_bang = [
            k
            for k, curvature in enumerate(self.terms[1 + len(controls) :])
            if phase.u[k] not in constrained and 0 < spans[k] < np.inf
            if curvature is ZERO or _is_linear_fractional(self.equations, phase.u[k])
        ]
        # A throttle is a bang-bang control that multiplies a constrained one, its direction.
        multipliers = {first for first, second in self.multiplied if second in constrained}
        self.throttles = [k for k in self.bang_bang if phase.u[k] in multipliers]

    @functools.cached_property
    def local_terms(self) -> Formulas:
        """`terms`, and then the same of each mixed constraint."""
        return Formulas([*self.terms, *self._constraint_terms])

    def values(self, trajectory: Trajectory, fractions: np.ndarray) -> Values:
        """The symbols of `terms` at fractions of the phase, which are a flat array."""
        values = trajectory.at(self.phase, fractions)
        values.update(zip(self.costates, trajectory.arcs[self.phase.name].costates(fractions).T, strict=True))
        return values


hamiltonian_of = once_per_phase(Hamiltonian)
