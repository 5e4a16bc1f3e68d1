"""A problem as plain records: what the solvers read and a solution keeps."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any, TypeVar

import numpy as np

from vms.symbolic import Expr, Symbol
from vms.symbolic.graph import at_end, substitute, symbols, symbols_in
from vms.symbolic.samples import Sample, at_times

RUNNING_ROLES = ("state", "control", "time")

Result = TypeVar("Result")


@dataclass(eq=False)
class Quantity:
    """A declared scalar or vector. The arrays have one entry for each symbol, and NaN where none is given.

    `fixed` and `hints` hold a state's initial and final values: those it must have, and guesses.
    """

    name: str
    size: int | None
    symbols: list[Symbol]
    lower: np.ndarray
    upper: np.ndarray
    scale: np.ndarray
    tolerance: np.ndarray
    fixed: np.ndarray
    hints: np.ndarray
    guess: Any
    line: str


@dataclass(eq=False)
class Constraint:
    """lower ≤ expression ≤ upper. `scale` and `tolerance` are NaN unless the user gave them."""

    expression: Expr
    lower: float
    upper: float
    text: str
    line: str
    scale: float = np.nan
    tolerance: float = np.nan

    @property
    def is_equality(self) -> bool:
        return self.lower == self.upper

    def violation(self, values: Any) -> Any:
        """How far `values` of the expression lie outside the bounds; negative inside, infinite for NaN."""
        with np.errstate(invalid="ignore"):
            return np.where(np.isfinite(values), np.maximum(self.lower - values, values - self.upper), np.inf)


def symbols_of(quantities: list[Quantity]) -> list[Symbol]:
    return [symbol for quantity in quantities for symbol in quantity.symbols]


def stacked(quantities: list[Quantity], attribute: str) -> np.ndarray:
    """One attribute of several quantities, joined along the symbols."""
    arrays = [getattr(quantity, attribute) for quantity in quantities]
    return np.concatenate(arrays, axis=-1) if arrays else np.empty(0)


def end_of(symbol: Symbol, end: int) -> Symbol:
    """The symbol for a running symbol's initial (0) or final (1) value."""
    assert symbol.ends is not None
    return symbol.ends[end]


def with_ends(given: Sequence[Symbol]) -> list[Symbol]:
    """The symbols, and the initial and final values of those that vary in time."""
    return [*given, *(end for symbol in given for end in symbol.ends or ())]


def declared_fields(record: Any) -> dict[str, Any]:
    """Without what was worked out since, so that a solve changes no sweep's fingerprint.

    Fields that the first version of the solution file lacks are left out unless they are in use.
    """
    values = {entry: getattr(record, entry.name) for entry in fields(record)}
    return {entry.name: value for entry, value in values.items() if not entry.metadata or value}


_SINCE_VERSION_2 = {"version": 2}


@dataclass(eq=False)
class PhaseModel:
    """One phase. `rates` follow the state symbols, and `integrands` the `integrals`.

    `algebraic` are the controls that were declared as algebraic unknowns, and `eliminated` pairs controls with the
    expressions that have replaced them. The model uses the `samples`, whose times are `origin` ahead of its own.
    """

    name: str
    time: Symbol
    start: Quantity
    end: Quantity
    states: list[Quantity] = field(default_factory=list)
    controls: list[Quantity] = field(default_factory=list)
    rates: list[Expr] = field(default_factory=list)
    integrals: list[Symbol] = field(default_factory=list)
    integrands: list[Expr] = field(default_factory=list)
    paths: list[Constraint] = field(default_factory=list)
    algebraic: Sequence[Symbol] = field(default=(), metadata=_SINCE_VERSION_2)
    eliminated: Sequence[tuple[Symbol, Expr]] = field(default=(), metadata=_SINCE_VERSION_2)
    samples: Sequence[Sample] = field(default=(), metadata=_SINCE_VERSION_2)
    origin: float = field(default=0.0, metadata=_SINCE_VERSION_2)

    __getstate__ = declared_fields

    @functools.cached_property
    def memo(self) -> dict[Any, Any]:
        """See `once_per_phase`."""
        return {}

    @property
    def x(self) -> list[Symbol]:
        return symbols_of(self.states)

    @property
    def u(self) -> list[Symbol]:
        return symbols_of(self.controls)

    @property
    def limits(self) -> tuple[Symbol, Symbol]:
        """The symbols for the start and the end."""
        return self.start.symbols[0], self.end.symbols[0]

    @functools.cached_property
    def eliminated_columns(self) -> list[int]:
        """Where the `eliminated` are among the controls."""
        column = {symbol: k for k, symbol in enumerate(self.u)}
        return [column[symbol] for symbol, _ in self.eliminated]

    def running_in(self, expression: Expr) -> set[Symbol]:
        """The time, states and controls that an expression depends on, as opposed to guesses of its roots."""
        running = {symbol for symbol in symbols_in(expression) if symbol.role in RUNNING_ROLES}
        return running.difference(unknown for unknown, _ in self.eliminated)

    @functools.cached_property
    def sample_times(self) -> np.ndarray:
        """For each of the `samples`, in the phase's time."""
        return np.array([sample.time for sample in self.samples]) - self.origin

    def sample_fractions(self, point: Mapping[Symbol, float]) -> np.ndarray:
        """The same as fractions of the phase, whose start and end are in `point`."""
        start, end = (point[limit] for limit in self.limits)
        return np.clip((self.sample_times - start) / (end - start or 1), 0, 1)

    def sampled(self, values: Mapping[Symbol, Any]) -> dict[Symbol, float]:
        """The samples' values, from those of the states and controls at `sample_fractions`."""
        return {sample: float(values[sample.source][k]) for k, sample in enumerate(self.samples)}

    @functools.cached_property
    def bounds(self) -> dict[Symbol, Constraint]:
        """The bounds of states and controls, as path constraints."""
        return {
            symbol: Constraint(symbol, lower, upper, f"{lower:g} <= {symbol.name} <= {upper:g}", quantity.line)
            for quantity in self.states + self.controls
            for symbol, lower, upper in zip(quantity.symbols, quantity.lower, quantity.upper, strict=True)
            if np.isfinite(lower) or np.isfinite(upper)
        }


def once_per_phase(function: Callable[..., Result]) -> Callable[..., Result]:
    """Keep the results of function(phase, *hashable) for as long as the phase lives."""

    def remembered(phase: PhaseModel, *key: Any) -> Result:
        if (function, key) not in phase.memo:
            phase.memo[function, key] = function(phase, *key)
        return phase.memo[function, key]

    return functools.update_wrapper(remembered, function, updated=())


@dataclass(eq=False)
class Model:
    """A whole problem. `objective` has the user's sign, and `sign` × `objective` is minimised."""

    name: str
    phases: list[PhaseModel]
    parameters: list[Quantity]
    variables: list[Quantity]
    constraints: list[Constraint]
    objective: Expr
    sign: float
    objective_scale: float
    objective_line: str

    __getstate__ = declared_fields

    @functools.cached_property
    def memo(self) -> dict[Any, Any]:
        """What was worked out from this model."""
        return {}

    def substituted(self, replacements: Mapping[Any, Expr]) -> Model:
        """With new phases, which have the samples that the new expressions use."""
        used: dict[Symbol, None] = {}

        def replaced(expressions: Sequence[Expr]) -> list[Expr]:
            used.update(dict.fromkeys(symbols(results := substitute(expressions, replacements))))
            return results

        def constraints(given: list[Constraint]) -> list[Constraint]:
            levels = zip(given, replaced([constraint.expression for constraint in given]), strict=True)
            return [old if new is old.expression else replace(old, expression=new) for old, new in levels]

        phases = [
            replace(
                phase,
                rates=replaced(phase.rates),
                integrands=replaced(phase.integrands),
                paths=constraints(phase.paths),
            )
            for phase in self.phases
        ]
        model = replace(
            self, phases=phases, constraints=constraints(self.constraints), objective=replaced([self.objective])[0]
        )
        for phase in phases:
            roots = substitute([root for _, root in phase.eliminated], replacements)
            phase.eliminated = tuple(zip(dict(phase.eliminated), roots, strict=True))
            kept = [sample for sample in phase.samples if sample not in replacements or sample in used]
            fresh = [symbol for symbol in used if isinstance(symbol, Sample) and symbol.phase == phase.name]
            phase.samples = tuple(dict.fromkeys(kept + fresh))
        return model

    @functools.cached_property
    def constants(self) -> list[Quantity]:
        """Every quantity that does not vary in time."""
        return [*self.parameters, *self.variables, *(q for phase in self.phases for q in (phase.start, phase.end))]

    @functools.cached_property
    def point_symbols(self) -> list[Symbol]:
        """Every symbol that has one value in a solution."""
        found = symbols_of(self.constants)
        for phase in self.phases:
            found += [end_of(symbol, end) for symbol in phase.x + phase.u for end in (0, 1)] + phase.integrals
            found += phase.samples
        return found

    @functools.cached_property
    def definitions(self) -> dict[Symbol, list[Expr]]:
        """For a symbol, the expressions that point constraints set it equal to, as links do."""
        found: dict[Symbol, list[Expr]] = {}
        for constraint in self.constraints:
            if constraint.is_equality:
                for symbol, value in _solved_for_symbols(constraint.expression, constraint.lower):
                    found.setdefault(symbol, []).append(value)
        return found


def replacements_at_instants(model: Model, values: Mapping[Symbol, Expr]) -> dict[Symbol, Expr]:
    """What the `values` of some controls give for those controls' ends and samples."""
    found: dict[Symbol, Expr] = {}
    for end in (0, 1):
        found.update(zip([end_of(control, end) for control in values], at_end([*values.values()], end), strict=True))
    for sample in (sample for phase in model.phases for sample in phase.samples if sample.source in values):
        (found[sample],) = at_times([values[sample.source]], sample.time)
    return found


def _solved_for_symbols(expression: Expr, value: Any, depth: int = 3) -> list[tuple[Symbol, Expr]]:
    """Solve expression = value for each symbol that is a term of it, alone or times a number."""
    if isinstance(expression, Symbol):
        return [(expression, value + 0 * expression)]
    if depth == 0 or expression.op not in ("add", "sub", "mul", "div"):
        return []
    a, b = expression.args
    if expression.op in ("mul", "div"):
        a, b = (b, a) if expression.op == "mul" and a.op == "constant" else (a, b)
        if b.op != "constant" or not b.attribute:
            return []
        return _solved_for_symbols(a, value / b if expression.op == "mul" else value * b, depth)
    for_a, for_b = (value - b, value - a) if expression.op == "add" else (value + b, a - value)
    return _solved_for_symbols(a, for_a, depth - 1) + _solved_for_symbols(b, for_b, depth - 1)
