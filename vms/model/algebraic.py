"""Eliminates algebraic unknowns, and controls that path equalities fix, so that a DAE becomes an ODE.

Each is replaced by the root of its equation. It stays among the controls of its phase, where it stands only for the
first guess of that root, and its bounds become path constraints.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import numpy as np

from vms._errors import ModelError, model_error
from vms.model.arguments import Linear
from vms.model.index import has_one_branch, is_singular, likely_ranges
from vms.model.matching import determined_blocks, matching
from vms.model.records import Constraint, Model, PhaseModel, Quantity, replacements_at_instants
from vms.symbolic import ZERO, Expr, Resource, Symbol
from vms.symbolic.derive import jacobian
from vms.symbolic.external import Callback
from vms.symbolic.graph import ordered, substitute, symbols, symbols_in
from vms.symbolic.roots import Newton, depending_on, is_affine, roots_of


def _higher_index(phase: PhaseModel, fault: str, equations: Sequence[Constraint]) -> ModelError:
    texts = " and ".join(f"'{equation.text}'" for equation in equations[:3])
    return model_error(
        f"Phase '{phase.name}' is not a DAE of index 1: {fault.format(texts)}. Differentiate that in time until the "
        "algebraic unknown appears in it, and meet the original by the initial values.",
        equations[0].line,
    )


def _calls_python_on(unknowns: Sequence[Symbol], residuals: Sequence[Expr]) -> bool:
    called = [node.args[0] for node in depending_on(unknowns, residuals) if node.op == "call"]
    return any(isinstance(function, Resource) and isinstance(function.payload, Callback) for function in called)


def _lone_side(equation: Constraint) -> Symbol | None:
    """z, if the user wrote z == f or f == z, and f does not hold z."""
    level = equation.expression
    sides = level.args if level.op == "sub" and equation.lower == 0 else (level,)
    alone = [side for side in sides if isinstance(side, Symbol) and side.role == "control"]
    return next((z for z in alone if all(z is side or z not in set(symbols_in(side)) for side in sides)), None)


class _Elimination:
    """`solved` has an expression for each unknown so far, and `equations` the residuals of what is left."""

    def __init__(self, phase: PhaseModel, constants: Sequence[Quantity], instants: set[Symbol]) -> None:
        """`instants` are the ends and samples of all controls. An equation that holds one stays a constraint."""
        self._phase, self._instants, self.solved = phase, instants, dict[Symbol, Expr]()
        self._ranges = likely_ranges(phase, constants)
        controls = set(phase.u).difference(phase.algebraic)
        equalities = [path for path in phase.paths if path.is_equality]
        # An equation that also holds controls may be meant as a constraint on those.
        equalities.sort(key=lambda path: not controls.isdisjoint(symbols_in(path.expression)))
        self.equations = {path: path.expression - path.lower for path in equalities}
        self._check_declared()
        for unknowns in (phase.algebraic, phase.u):
            for block in determined_blocks(self._unknowns_of(unknowns)):
                self._solve(block)
        for equation in list(self.equations):
            self._solve_if_explicit(equation)

    def _unknowns_of(self, unknowns: Sequence[Symbol]) -> dict[Constraint, list[Symbol]]:
        left = [symbol for symbol in unknowns if symbol not in self.solved]
        return {path: [left[j] for _, j in jacobian([residual], left)] for path, residual in self.equations.items()}

    def _check_declared(self) -> None:
        phase, unknowns_of = self._phase, self._unknowns_of(self._phase.algebraic)
        equation_of = matching(unknowns_of)
        for unknown in (symbol for symbol in phase.algebraic if symbol not in equation_of):
            if idle := [path for path, unknowns in unknowns_of.items() if not unknowns]:
                raise _higher_index(phase, f"nothing fixes '{unknown.name}', and {{}} holds no algebraic unknown", idle)
            if spare := [path for path in unknowns_of if path not in equation_of.values()]:
                raise _higher_index(phase, f"nothing fixes '{unknown.name}', and {{}} holds only other unknowns", spare)
            raise model_error(
                f"No equation is left to fix the algebraic unknown '{unknown.name}' of phase '{phase.name}'. Give one "
                "equality in phase.path for each, or declare it as a control.",
                next(quantity.line for quantity in phase.controls if unknown in set(quantity.symbols)),
            )

    def _replace(self, equations: Sequence[Constraint], values: dict[Symbol, Expr]) -> None:
        for equation in equations:
            del self.equations[equation]
        for expressions in (self.solved, self.equations):
            expressions.update(zip(list(expressions), substitute(list(expressions.values()), values), strict=True))  # type: ignore[arg-type]
        self.solved.update(values)

    def _solve(self, block: dict[Symbol, Constraint]) -> None:
        """What the user wrote in terms of the other unknowns is substituted, which leaves fewer to iterate on."""
        phase, unknowns, equations = self._phase, list(block), list(block.values())
        residuals = [self.equations[equation] for equation in equations]
        pending = set(phase.algebraic).difference(self.solved, block) | self._instants
        if _calls_python_on(unknowns, residuals) or not pending.isdisjoint(symbols(residuals)):
            return
        if len(block) > 1 and is_singular(residuals, unknowns):
            if not set(block).isdisjoint(phase.algebraic):
                raise _higher_index(phase, "{} are not independent in the algebraic unknowns", equations)
            return
        if not (set(block) <= set(phase.algebraic) or self._leave_no_choice(residuals, unknowns)):
            return
        # Substituting along a chain of equations would multiply their rounding errors.
        iterated: set[Symbol] = set()
        for equation in equations:
            unknown, held = _lone_side(equation), set(block).intersection(symbols_in(equation.expression))
            if len(held) > 1 and unknown in held - iterated and held.isdisjoint(self.solved):
                iterated |= held - {unknown}
                self._replace_by_roots([unknown], [equation])
        self._replace_by_roots(
            [s for s in block if s not in self.solved], [e for e in equations if e in self.equations]
        )

    def _leave_no_choice(self, residuals: list[Expr], controls: list[Symbol]) -> bool:
        """A control may jump between roots, and is free wherever its factor vanishes, so those stay in the NLP."""
        if not is_affine(residuals, controls):
            return has_one_branch(residuals, controls, self._ranges)
        # Where a factor vanishes, only a root that is not zero shows it, as NaN.
        is_constant = all(entry.op == "constant" for entry in jacobian(residuals, controls).values())
        return is_constant or all(offset is not ZERO for offset in substitute(residuals, dict.fromkeys(controls, ZERO)))

    def _replace_by_roots(self, unknowns: list[Symbol], equations: list[Constraint]) -> None:
        name = f"the root for {', '.join(unknown.name for unknown in unknowns)} of '{equations[0].text}'"
        bounds = np.transpose([self._ranges[unknown] for unknown in unknowns])
        roots = roots_of([self.equations[equation] for equation in equations], unknowns, name, bounds)
        self._replace(equations, dict(zip(unknowns, roots, strict=True)))

    def _solve_if_explicit(self, equation: Constraint) -> None:
        """A control that is written in terms of others."""
        unknown, residual = _lone_side(equation), self.equations[equation]
        if unknown is not None and unknown not in self.solved and self._instants.isdisjoint(symbols_in(residual)):
            slope = jacobian([residual], [unknown]).get((0, 0))
            if slope is not None and slope.op == "constant":
                self._replace_by_roots([unknown], [equation])


def _as_first_guess(quantity: Quantity, solved: dict[Symbol, Expr]) -> Quantity:
    """Without bounds on what is eliminated. An unknown with no guess starts inside them, on its root's branch."""
    gone = np.array([symbol in solved for symbol in quantity.symbols])
    lower, upper, guess = quantity.lower, quantity.upper, quantity.guess
    if guess is None and gone.all():
        margin = np.minimum((upper - lower) / 2, np.maximum(abs(np.clip(0, lower, upper)), 1))
        inside = np.where((lower < 0) & (upper > 0), 0, np.clip(0, lower + margin, upper - margin))
        guess = Linear(inside, inside)
    return dataclasses.replace(
        quantity, lower=np.where(gone, -np.inf, lower), upper=np.where(gone, np.inf, upper), guess=guess
    )


def _has_equations(phase: PhaseModel) -> bool:
    return bool(phase.algebraic or (phase.u and any(path.is_equality for path in phase.paths)))


def _reduced(phase: PhaseModel, elimination: _Elimination) -> PhaseModel:
    solved = elimination.solved
    paths = [path for path in phase.paths if not path.is_equality or path in elimination.equations]
    return dataclasses.replace(
        phase,
        controls=[_as_first_guess(quantity, solved) for quantity in phase.controls],
        paths=paths + [bound for symbol, bound in phase.bounds.items() if symbol in solved],
    )


def _eliminated(model: Model) -> Model | None:
    controls = {symbol for phase in model.phases for symbol in phase.u}
    instants = {end for symbol in controls for end in symbol.ends or ()}
    instants |= {sample for phase in model.phases for sample in phase.samples if sample.source in controls}
    shared = model.parameters + model.variables
    eliminations = {phase: _Elimination(phase, shared, instants) for phase in filter(_has_equations, model.phases)}
    values = {symbol: root for elimination in eliminations.values() for symbol, root in elimination.solved.items()}
    if not values:
        return None
    phases = [_reduced(phase, eliminations[phase]) if phase in eliminations else phase for phase in model.phases]
    reduced = dataclasses.replace(model, phases=phases).substituted(values | replacements_at_instants(model, values))
    for phase in reduced.phases:
        phase.eliminated = tuple((symbol, values[symbol]) for symbol in phase.u if symbol in values)
    return reduced


def eliminated(model: Model) -> Model:
    """The model itself if it has nothing to eliminate. Raises ModelError for a DAE whose index is above 1."""
    if eliminated not in model.memo:
        model.memo[eliminated] = _eliminated(model) if any(map(_has_equations, model.phases)) else None
    return model.memo[eliminated] or model


def iterates_for_roots(phase: PhaseModel) -> bool:
    """Whether the rates hold a root that has no closed form."""
    leaves = ordered(phase.rates) if phase.eliminated else []
    return any(isinstance(leaf, Resource) and isinstance(leaf.payload, Newton) for leaf in leaves)


def index_hint(model: Model) -> str:
    """For the message of a failed solve: a path equality that leaves nothing to choose at an instant."""
    for phase in model.phases:
        for path in phase.paths:
            if path.is_equality and set(phase.u).isdisjoint(symbols_in(path.expression)):
                return (
                    f"\n  The path equality '{path.text}' holds no control, so phase '{phase.name}' is a DAE of an "
                    "index above 1. Differentiate it in time until a control appears."
                )
    return ""
