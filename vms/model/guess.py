"""The first guess: what the user gave, completed through end values, links and bounds."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from vms._errors import choices, model_error
from vms.model.arguments import FunctionGuess, Linear, numbers_of
from vms.model.records import Model, PhaseModel, Quantity, end_of
from vms.symbolic import Symbol
from vms.symbolic.evaluate import evaluate
from vms.symbolic.graph import symbols_in


def parameter_values(
    model: Model, overrides: Mapping[str, Any] | None, base: Mapping[Symbol, float] | None = None
) -> dict[Symbol, float]:
    """The declared values, or those of `base`, with `overrides` by name."""
    declared = {parameter.name: parameter for parameter in model.parameters}
    if overrides is not None and not isinstance(overrides, Mapping):
        raise model_error(f"parameters must be a dict from names to values; got {overrides!r}.")
    values = {name: [base[s] for s in q.symbols] if base else q.guess for name, q in declared.items()}
    for key, value in (overrides or {}).items():
        name = key.name if isinstance(key, Symbol) else key
        if name not in declared:
            raise model_error(f"Problem '{model.name}' has no parameter '{name}'. {choices(name, declared)}")
        values[name] = numbers_of(value, len(declared[name].symbols), f"The value of parameter '{name}'")
    return {s: float(v) for name, q in declared.items() for s, v in zip(q.symbols, values[name], strict=True)}


def by_name(model: Model, values: Mapping[Symbol, float]) -> dict[str, np.ndarray]:
    """The parameters' values, as `solve` takes them."""
    return {q.name: np.array([values[symbol] for symbol in q.symbols]) for q in model.parameters}


def nearest_to_zero(lower: float, upper: float) -> float:
    return float(min(max(0.0, lower), upper))


class Guess:
    """`point` has a value for every symbol that is constant in time; `along` gives the others.

    `unguessed` are the symbols of which only the bounds say anything. They start at zero if that is within the
    bounds, and otherwise between them, but no further from the nearer bound than their entry in `sizes`.
    """

    def __init__(
        self, model: Model, parameters: Mapping[str, Any] | None = None, sizes: Mapping[Symbol, float] | None = None
    ) -> None:
        self.model, self._sizes = model, sizes or {}
        self.unguessed: set[Symbol] = set()
        self.point = parameter_values(model, parameters)
        for quantity in model.constants[len(model.parameters) :]:
            if quantity.guess is not None:
                values = np.clip(quantity.guess, quantity.lower, quantity.upper)
                self.point.update(zip(quantity.symbols, values.tolist(), strict=True))
        for phase in model.phases:
            for state in phase.states:
                self._note(state, np.where(np.isnan(state.fixed), state.hints, state.fixed))
        for variable in model.variables:
            self._complete_constant(variable)
        for phase in model.phases:
            self._complete_times(phase)
            for quantity in phase.states + phase.controls:
                if self._guess_of(quantity) is not None:
                    self._note(quantity, self._given(phase, quantity, np.array([0.0, 1.0])))
        for phase in model.phases:
            for quantity in phase.states + phase.controls:
                self._complete_ends(quantity)
            self.point.update(dict.fromkeys(phase.integrals, 0.0))
        self._complete_samples()

    def _complete_samples(self) -> None:
        for phase in (phase for phase in self.model.phases if phase.samples):
            values = self.along(phase, phase.states + phase.controls, phase.sample_fractions(self.point))
            self.point.update(phase.sampled(dict(zip(phase.x + phase.u, values.T, strict=True))))

    def _guess_of(self, quantity: Quantity) -> Any:
        return quantity.guess

    def _note(self, quantity: Quantity, ends: np.ndarray) -> None:
        for end, values in enumerate(ends.tolist()):
            for symbol, value in zip(quantity.symbols, values, strict=True):
                if not math.isnan(value):
                    self.point.setdefault(end_of(symbol, end), value)

    def _derived(self, symbol: Symbol) -> float | None:
        """A known value, or one that a constraint such as a link implies."""
        if symbol in self.point:
            return self.point[symbol]
        for expression in self.model.definitions.get(symbol, ()):
            if all(other in self.point for other in symbols_in(expression)):
                value = float(evaluate([expression], self.point.__getitem__)[0])
                if np.isfinite(value):
                    return value
        return None

    def _neutral(self, symbol: Symbol, lower: float, upper: float) -> float:
        self.unguessed.add(symbol)
        nearest, size = nearest_to_zero(lower, upper), self._sizes.get(symbol, np.inf)
        if lower < 0 < upper or not upper - lower < np.inf:
            return nearest
        return float(min(max((lower + upper) / 2, nearest - size), nearest + size))

    def _complete_constant(self, quantity: Quantity) -> None:
        for symbol, lower, upper in zip(quantity.symbols, quantity.lower, quantity.upper, strict=True):
            value = self._derived(symbol)
            self.point[symbol] = self._neutral(symbol, lower, upper) if value is None else value

    def _has_other_times(self, phase: PhaseModel) -> bool:
        return False

    def _complete_times(self, phase: PhaseModel) -> None:
        self._complete_constant(phase.start)
        self._complete_constant(phase.end)
        start, end = (self.point[limit] for limit in phase.limits)
        if not (end > start or self._has_other_times(phase)):
            raise model_error(
                f"Phase '{phase.name}' is guessed to run from {start:g} to {end:g}. Guess an end after the start.",
                phase.end.line,
            )

    def _complete_ends(self, quantity: Quantity) -> None:
        for symbol, lower, upper in zip(quantity.symbols, quantity.lower, quantity.upper, strict=True):
            known = [value for end in (0, 1) if (value := self._derived(end_of(symbol, end))) is not None]
            known = known or [self._neutral(symbol, lower, upper)]
            self.point[end_of(symbol, 0)], self.point[end_of(symbol, 1)] = known[0], known[-1]

    def _given(self, phase: PhaseModel, quantity: Quantity, fractions: np.ndarray) -> np.ndarray:
        guess = self._guess_of(quantity)
        if isinstance(guess, FunctionGuess):
            start, end = (self.point[limit] for limit in phase.limits)
            return guess(start + fractions * (end - start))
        if guess is None:
            guess = Linear(*(np.array([self.point[end_of(s, end)] for s in quantity.symbols]) for end in (0, 1)))
        return guess.first + np.outer(fractions, guess.last - guess.first)

    def along(self, phase: PhaseModel, quantities: list[Quantity], fractions: np.ndarray) -> np.ndarray:
        """Values at fractions of the phase: shape (fractions, symbols)."""
        columns = [self._given(phase, quantity, fractions) for quantity in quantities]
        return np.hstack([np.empty((len(fractions), 0)), *columns])

    def extremes(self, phase: PhaseModel) -> np.ndarray:
        """Rows of states and controls that evenly spaced samples may miss."""
        return np.array([[self.point[end_of(symbol, end)] for symbol in phase.x + phase.u] for end in (0, 1)])


class EndValueGuess(Guess):
    """Passes over the guesses of the states."""

    def _guess_of(self, quantity: Quantity) -> Any:
        return None if quantity.symbols[0].role == "state" else quantity.guess


def note_spans(model: Model) -> None:
    """Before pickling: guess functions travel as samples, so they must know the times that they span."""
    point = Guess(model).point
    for phase in model.phases:
        for quantity in phase.states + phase.controls:
            if isinstance(quantity.guess, FunctionGuess):
                quantity.guess.span = point[phase.limits[0]], point[phase.limits[1]]
