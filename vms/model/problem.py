"""The declaration of a problem."""

from __future__ import annotations

import copy
import dataclasses
import functools
import uuid
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from vms._errors import calling_line, choices, model_error
from vms.model import arguments
from vms.model.arguments import FunctionGuess, declare
from vms.model.assignments import Declaration
from vms.model.guess import note_spans
from vms.model.phase import Phase, handle
from vms.model.records import RUNNING_ROLES, Constraint, Model, Quantity, symbols_of, with_ends
from vms.symbolic import ZERO, Expr, Symbol
from vms.symbolic.graph import symbols
from vms.symbolic.samples import Sample

OWNER_MARK = "vms problem #"


class Problem(Declaration):
    """An optimal control problem: phases, constraints and an objective. Solve it with `vms.solve`.

    Use any consistent units. A copy takes the symbols and phases declared so far, and neither problem sees later
    changes to the other.

    Args:
        name: Its title in messages and plots.

    Example:
        >>> problem = vms.Problem("move")
        >>> move = problem.phase("move", start=0, end=1)
        >>> x = move.state("x", initial=0, final=problem.parameter("distance", 2))
        >>> u = move.control("u")
        >>> move.dynamics(x=u)
        >>> problem.minimize(move.integral(u**2))
        >>> problem
        <Problem 'move' with phases move>
    """

    _last_model: Model | None = None

    def __init__(self, name: str = "problem") -> None:
        self.name = str(name)
        self._owner = OWNER_MARK + uuid.uuid4().hex
        self._line = calling_line()
        self._phases: dict[str, Phase] = {}
        self._parameters: list[Quantity] = []
        self._variables: list[Quantity] = []
        self._constraints: list[Constraint] = []
        self._successors: dict[str, list[str]] = {}
        self._objective: tuple[Expr, float, float, str] | None = None

    def __repr__(self) -> str:
        return f"<Problem '{self.name}' with phases {', '.join(self._phases) or 'none'}>"

    def phase(self, name: str, start: Any, end: Any) -> Phase:
        """Add a phase: a stretch of time with its own states, controls and equations.

        Args:
            name: A name that no other phase has.
            start: A number, `free(guess, bounds)`, or an expression such as another phase's `end`.
            end: The same.

        Returns:
            The `Phase`, on which to declare them.

        Raises:
            ModelError: If the name is taken, or the end cannot come after the start.

        Example:
            >>> problem = vms.Problem()
            >>> burn = problem.phase("burn", start=0, end=vms.free(guess=60))
            >>> coast = problem.phase("coast", start=burn.end, end=600)
        """
        taken = {name: self._phases[name]._line} if isinstance(name, str) and name in self._phases else {}
        phase = Phase(self, arguments.checked_name(name, "phase", taken), start, end)
        self._phases[name] = phase
        return phase

    def _constants(self) -> list[Quantity]:
        return self._parameters + self._variables

    def _declare(self, role: str, name: str, **settings: Any) -> Quantity:
        others = self._constants() + [q for phase in self._phases.values() for q in phase._quantities()]
        quantity = declare(role, arguments.checked_name(name, role, {}), "", self._owner, **settings)
        arguments.check_names(quantity, others)
        self._symbols.update(quantity.symbols)
        return quantity

    @functools.cached_property
    def _symbols(self) -> set[Symbol]:
        """All that were declared here, or before this copy was made."""
        found = symbols_of(self._constants())
        for record in (phase._record for phase in self._phases.values()):
            found += with_ends([record.time, *record.x, *record.u, *record.integrals])
        return set(found)

    def _check(self, expressions: list[Expr], what: str, phase: str | None = None) -> None:
        """Refuse symbols of another problem, and those that vary in time unless they belong to `phase`."""
        samples: dict[str, list[Sample]] = {}
        for symbol in symbols(expressions):
            if (symbol.source if isinstance(symbol, Sample) else symbol) not in self._symbols:
                source = "another copy of this problem" if symbol.owner == self._owner else "another problem"
                raise model_error(f"{what} uses '{symbol!r}', a symbol from {source}. Declare it in this one.")
            if symbol.role in RUNNING_ROLES and symbol.phase != phase:
                advice = "phase.integral or phase.path" if phase is None else "this phase's own quantities"
                raise model_error(
                    f"{what} uses '{symbol.name}', which varies along phase '{symbol.phase}'. "
                    f"Use {symbol.name}.initial, {symbol.name}.final, {symbol.name}.at(times), {advice}."
                )
            if isinstance(symbol, Sample):
                self._phases[symbol.phase]._check_time(symbol, what)
                samples.setdefault(symbol.phase, []).append(symbol)
        for name, used in samples.items():
            record = self._phases[name]._record
            record.samples = tuple(dict.fromkeys([*record.samples, *used]))

    def parameter(self, name: str, value: Any) -> Any:
        """Declare a number or vector that a solve holds fixed.

        It can change between solves with no new compilation, and the solution has the objective's sensitivity to it.

        Args:
            name: Its name in `parameters=` and in the solution.
            value: A number, or a list of numbers.

        Returns:
            A symbol, or a vector of them.

        Raises:
            ModelError: If the name is taken, or the value is not finite numbers.

        Example:
            >>> vms.Problem().parameter("wind", [3, 0, 0]).shape
            (3,)
        """
        shape = np.array(value, dtype=object).shape
        values = arguments.numbers_of(value, shape[0] if shape else 1, f"The value of parameter '{name}'")
        self._parameters.append(self._declare("parameter", name, size=shape[0] if shape else None, guess=values))
        return handle(self._parameters[-1])

    def variable(
        self, name: str, guess: Any = None, bounds: Any = None, size: int | None = None, *, scale: Any = None
    ) -> Any:
        """Declare a constant that the solver chooses, such as a design variable or a coefficient to fit.

        Args:
            name: Its name in the solution.
            guess: A number, or one for each component. By default zero, or a value inside the bounds.
            bounds: (lower, upper), each a number, one for each component, or None for no bound.
            size: The number of components, or None for a scalar.
            scale: A typical magnitude. By default it is inferred.

        Returns:
            A symbol, or a vector of them.

        Raises:
            ModelError: If the name is taken, or an argument is not valid.

        Example:
            >>> thrust = vms.Problem().variable("thrust", guess=3, bounds=(0, 10))
        """
        self._variables.append(self._declare("variable", name, size=size, bounds=bounds, guess=guess, scale=scale))
        return handle(self._variables[-1])

    def constrain(self, relation: Any, *, scale: Any = None, tolerance: Any = None) -> None:
        """Add a point constraint, among end values, integrals, variables and parameters of any phases.

        Args:
            relation: `a <= b`, `a >= b` or `a == b`, of scalars or vectors, or a list of such relations.
            scale: A typical magnitude of its sides. By default it is inferred.
            tolerance: The largest violation that verification accepts, in its units.

        Raises:
            ModelError: If it is no relation, or holds something that varies in time or belongs to another problem.

        Example:
            >>> problem = vms.Problem()
            >>> climb = problem.phase("climb", start=0, end=vms.free(guess=100))
            >>> r = climb.state("r", size=2, initial=[1, 0])
            >>> problem.constrain([r.final @ r.final == 4, climb.end <= 300])
        """
        constraints = arguments.constraints_of(relation, scale, tolerance)
        self._check([constraint.expression for constraint in constraints], "The constraint")
        self._constraints += constraints

    def link(self, first: Phase, second: Phase, skip: Iterable[str] = ()) -> None:
        """Start one phase where another ends: time, and the states of the same name, are continuous.

        Args:
            first: The earlier phase. Declare the states of both before the link.
            second: The later phase. A link that closes a cycle leaves time out by itself.
            skip: The names of the states that may jump, and perhaps "time". Give each jump with `constrain`.

        Raises:
            ModelError: If the phases share nothing, or are fixed at values that disagree.

        Example:
            >>> problem = vms.Problem()
            >>> first, second = problem.phase("first", 0, 60), problem.phase("second", 60, 200)
            >>> before, after = first.state("mass"), second.state("mass")
            >>> problem.link(first, second, skip=["mass"])
            >>> problem.constrain(after.initial == before.final - 30)
        """
        for phase in (first, second):
            if not isinstance(phase, Phase) or phase.time not in self._symbols:
                raise model_error(f"link needs two phases of this problem; got {phase!r}.")
        first, second = self._phases[first.name], self._phases[second.name]
        before, after = ({state.name: state for state in phase._record.states} for phase in (first, second))
        skipped = {skip} if isinstance(skip, str) else set(skip)
        for name in skipped - {"time", *before, *after}:
            raise model_error(f"link cannot skip '{name}'. {choices(name, ['time', *{**before, **after}])}")
        joins_time = "time" not in skipped and not self._follows(first.name, second.name)
        relations = []
        if joins_time:
            _check_overlap(first, second)
            relations.append(second.start == first.end)
        for name in (name for name in before if name in after and name not in skipped):
            _check_ends_agree(before[name], after[name], first.name, second.name)
            pairs = zip(before[name].symbols, after[name].symbols, strict=True)
            relations += [later.initial == earlier.final for earlier, later in pairs]
        if not relations:
            raise model_error(f"Phases '{first.name}' and '{second.name}' share nothing. Declare their states first.")
        self.constrain(relations)
        if joins_time:
            self._successors.setdefault(first.name, []).append(second.name)

    def _follows(self, later: str, earlier: str) -> bool:
        pending, seen = [earlier], {earlier}
        while pending:
            fresh = set(self._successors.get(pending.pop(), ())) - seen
            seen |= fresh
            pending += fresh
        return later in seen

    def minimize(self, objective: Any, *, scale: Any = None) -> None:
        """Set the objective to minimise.

        Args:
            objective: A scalar expression of end values, integrals, variables and parameters.
            scale: A typical magnitude. By default it is inferred.

        Raises:
            ModelError: If there is an objective already, or this one is not a scalar, or varies in time.

        Example:
            >>> problem = vms.Problem()
            >>> burn = problem.phase("burn", start=0, end=vms.free(guess=1))
            >>> problem.minimize(burn.end + burn.integral(burn.control("u") ** 2))
        """
        self._set_objective(objective, 1.0, scale)

    def maximize(self, objective: Any, *, scale: Any = None) -> None:
        """Set the objective to maximise. The solution reports it with this sign.

        Args:
            objective: A scalar expression of end values, integrals, variables and parameters.
            scale: A typical magnitude. By default it is inferred.

        Raises:
            ModelError: If there is an objective already, or this one is not a scalar, or varies in time.

        Example:
            >>> problem = vms.Problem()
            >>> mass = problem.phase("burn", start=0, end=60).state("mass", initial=100)
            >>> problem.maximize(mass.final)
        """
        self._set_objective(objective, -1.0, scale)

    def _set_objective(self, objective: Any, sign: float, scale: Any) -> None:
        if self._objective:
            raise model_error(f"The objective is already set at {self._objective[3]}\n  Sum the terms in one call.")
        expression = arguments.scalar_of(objective, "The objective")
        self._check([expression], "The objective")
        magnitude = arguments.positive_of(scale, 1, "The objective's scale")[0]
        self._objective = expression, sign, magnitude, calling_line()

    def __getstate__(self) -> dict[str, Any]:
        if any(isinstance(q.guess, FunctionGuess) for phase in self._phases.values() for q in phase._quantities()):
            note_spans(model_of(self))
        return {name: value for name, value in self.__dict__.items() if name not in ("_last_model", "_symbols")}

    def __copy__(self) -> Problem:
        return self._copied({}, lambda value: value)

    def __deepcopy__(self, memo: dict[int, Any]) -> Problem:
        return self._copied(memo, lambda value: copy.deepcopy(value, memo))

    def _copied(self, memo: dict[int, Any], copy_of: Callable[[Any], Any]) -> Problem:
        """Declarations never change, so only the lists of them are new. `copy_of` is for the user's own attributes."""

        def refill(new: Any, old: Any) -> None:
            for name, value in vars(old).items():
                if name.startswith("_"):
                    vars(new)[name] = copy.copy(value) if isinstance(value, list | dict | set) else value
                else:
                    vars(new)[name] = copy_of(value)

        other = memo[id(self)] = object.__new__(type(self))
        phases = {name: memo.setdefault(id(old), object.__new__(Phase)) for name, old in self._phases.items()}
        refill(other, self)
        other._phases, other._successors = phases, copy.deepcopy(self._successors)
        for new, old in zip(phases.values(), self._phases.values(), strict=True):
            refill(new, old)
            lists = {name: list(value) for name, value in vars(old._record).items() if isinstance(value, list)}
            new._problem, new._record = other, dataclasses.replace(old._record, **lists)  # type: ignore[arg-type]
        return other


def _check_overlap(first: Phase, second: Phase) -> None:
    end, start = first._record.end, second._record.start
    gap = max(end.lower[0], start.lower[0]) - min(end.upper[0], start.upper[0])
    if gap > 1e-12 * abs(end.guess[0] if end.guess is not None else 0):
        raise model_error(
            f"The link cannot hold: phase '{first.name}' ends in [{end.lower[0]:g}, {end.upper[0]:g}] ({end.line}) "
            f"but phase '{second.name}' starts in [{start.lower[0]:g}, {start.upper[0]:g}] ({start.line}). "
            "Make them agree, or free one."
        )


def _check_ends_agree(before: Quantity, after: Quantity, first: str, second: str) -> None:
    name = before.name
    if len(before.symbols) != len(after.symbols):
        raise model_error(
            f"State '{name}' has size {len(before.symbols)} in phase '{first}' and {len(after.symbols)} in "
            f"'{second}'. Skip it, and constrain the components that are continuous."
        )
    final, initial = before.fixed[1], after.fixed[0]
    differs = abs(final - initial) > 1e-12 * np.maximum(abs(final), abs(initial))
    if differs.any():
        k = np.argmax(differs)
        component = before.symbols[k].name
        raise model_error(
            f"The link cannot hold: {first}.{component}.final is fixed at {final[k]:.15g} ({before.line}) but "
            f"{second}.{component}.initial at {initial[k]:.15g} ({after.line}). Free one, or pass skip=['{name}']."
        )


def model_of(problem: Problem) -> Model:
    """Check that `problem` is complete, and freeze it. The result is the same object until the problem changes."""
    if not isinstance(problem, Problem):
        raise model_error(f"Expected a vms.Problem, got {problem!r}.")
    if not problem._phases:
        raise model_error(f"Problem '{problem.name}' has no phase. Add one with problem.phase(...).", problem._line)
    model = Model(
        problem.name,
        [phase._frozen() for phase in problem._phases.values()],
        list(problem._parameters),
        list(problem._variables),
        list(problem._constraints),
        *(problem._objective or (ZERO, 1.0, np.nan, "")),
    )
    if problem._last_model is None or _identity(model) != _identity(problem._last_model):
        problem._last_model = model
    return problem._last_model


def _identity(model: Model) -> list[Any]:
    parts = *model.phases, *model.parameters, *model.variables, *model.constraints, model.objective
    return [model.name, model.sign, *map(id, parts)]
