"""The declaration of one phase."""

from __future__ import annotations

import copy
import dataclasses
from typing import Any, ClassVar, Protocol

import numpy as np

from vms._errors import calling_line, choices, model_error
from vms.model import arguments
from vms.model.arguments import Free, declare, numbers_of
from vms.model.assignments import Declaration
from vms.model.records import PhaseModel, Quantity, end_of, with_ends
from vms.symbolic import Expr, Symbol, as_array, is_symbolic, vector
from vms.symbolic.samples import Sample


class _Owner(Protocol):
    """What a phase needs of its problem."""

    _owner: str
    _phases: dict[str, Phase]

    @property
    def _symbols(self) -> set[Symbol]: ...

    def _constants(self) -> list[Quantity]: ...

    def _check(self, expressions: list[Expr], what: str, phase: str | None = None) -> None: ...

    def constrain(self, relation: Any) -> None: ...


def handle(quantity: Quantity) -> Any:
    """What the user computes with: a scalar symbol, or a vector of them."""
    return quantity.symbols[0] if quantity.size is None else vector(quantity.symbols)


class Phase(Declaration):
    """A stretch of time with its own states, controls and equations. Make one with `Problem.phase`.

    Attributes:
        name: Its name.
        time: The independent variable, as an expression.
        start: Its first value, as an expression.
        end: Its last value, as an expression.

    Example:
        >>> vms.Problem().phase("coast", start=0, end=60).name
        'coast'
    """

    name: str
    start: Any
    end: Any
    time: Any
    _FIXED: ClassVar = {"name": "Give the name to problem.phase."}
    _last_frozen: PhaseModel | None = None

    def __init__(self, problem: _Owner, name: str, start: Any, end: Any) -> None:
        vars(self)["name"] = name
        self._problem = problem
        self._line = calling_line()
        self._rates: dict[str, list[Expr]] = {}
        first, last = self._limit("start", start), self._limit("end", end)
        if first.lower[0] >= last.upper[0]:
            raise model_error(
                f"Phase '{name}' ends at {last.upper[0]:g} or before, which is not after its start, {first.lower[0]:g}."
            )
        vars(self).update(
            start=first.symbols[0], end=last.symbols[0], time=Symbol("time", "time", name, problem._owner)
        )
        self.time.ends = self.start, self.end
        problem._symbols.update([self.start, self.end, self.time])
        self._record = PhaseModel(name, self.time, first, last)
        for limit, value in ((self.start, start), (self.end, end)):
            if is_symbolic(value):
                problem.constrain(limit == value)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in self.__dict__.items() if name != "_last_frozen"}

    def __copy__(self) -> Phase:
        raise model_error("A phase is part of its problem, and cannot be copied alone. Copy the problem.")

    def __deepcopy__(self, memo: dict[int, Any]) -> Phase:
        return copy.deepcopy(self._problem, memo)._phases[self.name]

    def __repr__(self) -> str:
        return f"<Phase '{self.name}'>"

    def _limit(self, role: str, value: Any) -> Quantity:
        place = role, role, self.name, self._problem._owner
        what = f"The {role} of phase '{self.name}'"
        if isinstance(value, Free):
            return declare(*place, bounds=value.bounds, guess=numbers_of(value.guess, 1, f"{what}: its guess"))
        if is_symbolic(value):
            self._problem._check([arguments.scalar_of(value, what)], what)
            return declare(*place)
        time = numbers_of(value, 1, what)
        return declare(*place, bounds=(time, time), guess=time)

    def _quantities(self) -> list[Quantity]:
        return self._record.states + self._record.controls

    def _declare(self, role: str, name: str, *settings: Any) -> Quantity:
        quantity = declare(role, arguments.checked_name(name, role, {}), self.name, self._problem._owner, *settings)
        arguments.check_names(quantity, self._quantities() + self._problem._constants())
        self._problem._symbols.update(with_ends(quantity.symbols))
        return quantity

    def state(
        self, name: str, size: int | None = None, *, initial: Any = None, final: Any = None, bounds: Any = None,
        guess: Any = None, scale: Any = None, tolerance: Any = None,
    ) -> Any:  # fmt: skip
        """Declare a state. Give it its equation with `dynamics`.

        Args:
            name: Its name in `dynamics`, in links and in the solution.
            size: The number of components, or None for a scalar.
            initial: Numbers, expressions or `free(guess, bounds)`. None, also as one component, is free.
            final: The same, at the end of the phase.
            bounds: (lower, upper), each a number, one for each component, or None for no bound. They hold at all times.
            guess: Numbers, `linear(first, last)` or a function of time. By default a line between the known ends.
            scale: A typical magnitude. By default it is inferred.
            tolerance: The largest error that verification accepts. By default `accuracy` times the scale.

        Returns:
            A symbol, or a read-only vector of them.

        Raises:
            ModelError: If the name is taken, a size does not match, or a fixed end lies outside the bounds.

        Example:
            >>> descent = vms.Problem().phase("descent", start=0, end=20)
            >>> r = descent.state("r", size=2, initial=[-50, 100], final=[None, 0], bounds=([None, 0], None))
            >>> r.final.shape
            (2,)
        """
        state = self._declare("state", name, size, bounds, guess, scale, tolerance)
        relations = [r for end, value in enumerate((initial, final)) for r in self._set_end(state, end, value)]
        if relations:
            self._problem.constrain(relations)
        self._record.states.append(state)
        return handle(state)

    @staticmethod
    def _set_end(state: Quantity, end: int, value: Any) -> list[Expr]:
        """Record the numbers, and return the rest as relations."""
        count = len(state.symbols)
        label = f"{('initial', 'final')[end]} value of state '{state.name}'"
        targets = [end_of(symbol, end) for symbol in state.symbols]
        if isinstance(value, Free):
            state.hints[end] = numbers_of(value.guess, count, f"The guess for the {label}")
            limits = zip(targets, *arguments.bounds_of(value.bounds, count, f"the {label}"), strict=True)
            return [relation for x, lower, upper in limits for relation in (x >= lower, x <= upper)]
        items = np.array(value, dtype=object)
        tied = np.array([isinstance(item, Expr) for item in items.flat], dtype=bool).reshape(items.shape)
        state.fixed[end] = numbers_of(np.where(tied, np.array(None), items).tolist(), count, f"The {label}", np.nan)
        outside = (state.fixed[end] < state.lower) | (state.fixed[end] > state.upper)
        if outside.any():
            k = np.argmax(outside)
            raise model_error(
                f"The {label}, {state.fixed[end, k]:g}, is outside its bounds ({state.lower[k]:g}, {state.upper[k]:g})."
            )
        pairs = zip(targets, np.broadcast_to(items, count), strict=True)
        return [target == item for target, item in pairs if isinstance(item, Expr)]

    def control(
        self, name: str, size: int | None = None, *, bounds: Any = None, guess: Any = None, scale: Any = None
    ) -> Any:
        """Declare a control, which the solver chooses at every instant.

        Args:
            name: Its name in the solution.
            size: The number of components, or None for a scalar.
            bounds: (lower, upper), each a number, one for each component, or None for no bound. They hold at all times.
            guess: Numbers, `linear(first, last)` or a function of time. By default zero, or a value inside the bounds.
            scale: A typical magnitude. By default it is inferred.

        Returns:
            A symbol, or a read-only vector of them.

        Raises:
            ModelError: If the name is taken, or an argument is not valid.

        Example:
            >>> burn = vms.Problem().phase("burn", start=0, end=60)
            >>> thrust = burn.control("throttle", bounds=(0, 1)) * burn.control("direction", size=3, guess=[1, 0, 0])
        """
        control = self._declare("control", name, size, bounds, guess, scale)
        self._record.controls.append(control)
        return handle(control)

    def algebraic(
        self, name: str, size: int | None = None, *, guess: Any = None, bounds: Any = None, scale: Any = None
    ) -> Any:
        """Declare an unknown that an equality in `path` fixes at each instant, as in a DAE of index 1.

        Args:
            name: Its name in the solution.
            size: The number of components, or None for a scalar. Each needs one equality.
            guess: Numbers, `linear(first, last)` or a function of time. Where the equation has several roots, it
                chooses among them.
            bounds: (lower, upper), with None for no bound. They hold at all times.
            scale: A typical magnitude.

        Returns:
            A symbol, or a vector of them.

        Raises:
            ModelError: If an argument is not valid. `vms.solve` raises it if the equalities do not fix the unknown.

        Example:
            >>> phase = vms.Problem().phase("drain", 0, 1)
            >>> level, flow = phase.state("level", initial=1), phase.algebraic("flow", bounds=(0, None))
            >>> phase.dynamics(level=-flow)
            >>> phase.path(flow**2 == level)
        """
        unknown = self._declare("control", name, size, bounds, guess, scale)
        self._record.controls.append(unknown)
        self._record.algebraic = (*self._record.algebraic, *unknown.symbols)
        return handle(unknown)

    def _check(self, expressions: list[Expr], what: str) -> None:
        self._problem._check(expressions, what, self.name)

    def dynamics(self, /, **rates: Any) -> None:
        """Give the time derivative of each state, in one call or several.

        Args:
            **rates: By the state's name, an expression of its size. One number serves all of a vector's components.

        Raises:
            ModelError: If there is no such state, it has an equation already, the size is wrong, or the expression
                holds a state or control of another phase.

        Example:
            >>> fall = vms.Problem().phase("fall", start=0, end=2)
            >>> height, speed = fall.state("height", initial=20), fall.state("speed", initial=0)
            >>> fall.dynamics(height=-speed, speed=9.81 - 0.01 * speed**2)
        """
        states = {state.name: state for state in self._record.states}
        checked = {}
        for name, rate in rates.items():
            if name not in states:
                raise model_error(f"Phase '{self.name}' has no state '{name}'. {choices(name, states)}")
            if name in self._rates:
                raise model_error(f"State '{name}' already has an equation. Give each state one.")
            nodes, count = as_array(rate), len(states[name].symbols)
            if nodes.ndim == 0 and nodes.item().op == "constant":
                nodes = np.repeat(nodes, count)
            if nodes.size != count or np.squeeze(nodes).ndim > 1:
                raise model_error(
                    f"The equation of state '{name}' has the wrong size: shape {nodes.shape}, expected {count}."
                )
            checked[name] = list(nodes.flat)
            self._check(checked[name], f"The equation of state '{name}'")
        self._rates.update(checked)

    def path(self, relation: Any, *, scale: Any = None, tolerance: Any = None) -> None:
        """Add a path constraint, which holds all along the phase.

        Args:
            relation: `a <= b`, `a >= b` or `a == b`, of scalars or vectors, or a list of such relations.
            scale: A typical magnitude of its sides. By default it is inferred.
            tolerance: The largest violation that verification accepts, in its units.

        Raises:
            ModelError: If it is no relation, or holds a state or control of another phase.

        Example:
            >>> burn = vms.Problem().phase("burn", start=0, end=60)
            >>> u = burn.control("u", size=3)
            >>> burn.path([u @ u <= 1, u[2] >= 0.2])
        """
        constraints = arguments.constraints_of(relation, scale, tolerance)
        self._check([constraint.expression for constraint in constraints], "The path constraint")
        self._record.paths += constraints

    def integral(self, integrand: Any) -> Any:
        """The integral of an expression over the phase, for the objective or a point constraint.

        Args:
            integrand: An expression of any shape, in the phase's time, states and controls.

        Returns:
            An expression of the same shape, which is constant in time.

        Raises:
            ModelError: If the integrand holds a state or control of another phase.

        Example:
            >>> problem = vms.Problem()
            >>> burn = problem.phase("burn", start=0, end=60)
            >>> problem.constrain(burn.integral(burn.control("throttle", bounds=(0, 1))) <= 45)
        """
        nodes = as_array(integrand)
        self._check(list(nodes.flat), "The integrand")
        record = self._record
        known = dict(zip(record.integrands, record.integrals, strict=True))
        for node in nodes.flat:
            if node not in known:
                known[node] = Symbol(f"integral_{len(known)}", "integral", self.name, self._problem._owner)
        record.integrands, record.integrals = list(known), list(known.values())
        self._problem._symbols.update(record.integrals)
        return vector([known[node] for node in nodes.flat]).reshape(nodes.shape) if nodes.ndim else known[nodes.item()]

    def _check_time(self, sample: Sample, what: str) -> None:
        earliest, latest = self._record.start.lower[0], self._record.end.upper[0]
        rounding = 4 * np.spacing(max((abs(t) for t in (earliest, latest) if np.isfinite(t)), default=0.0))
        if not earliest - rounding <= sample.time <= latest + rounding:
            raise model_error(
                f"{what} uses {sample.name}, but phase '{self.name}' lies within [{earliest:.12g}, {latest:.12g}]. "
                "Drop that time, or lengthen the phase."
            )

    def _frozen(self) -> PhaseModel:
        """A record that later declarations do not alter. It is the same object until there is one."""
        record = self._record
        if not record.states:
            raise model_error(f"Phase '{self.name}' has no state. Add one with phase.state(name).", self._line)
        for state in record.states:
            if state.name not in self._rates:
                raise model_error(
                    f"State '{state.name}' of phase '{self.name}' has no equation. "
                    f"Add phase.dynamics({state.name}=...).",
                    state.line,
                )
        lists = {name: list(getattr(record, name)) for name in ("states", "controls", "paths", "integrals", "samples")}
        lists["rates"] = [rate for state in record.states for rate in self._rates[state.name]]
        last = self._last_frozen
        if last is None or any([*map(id, items)] != [*map(id, getattr(last, name))] for name, items in lists.items()):
            last = self._last_frozen = dataclasses.replace(record, **lists)  # type: ignore[arg-type]
        return last
