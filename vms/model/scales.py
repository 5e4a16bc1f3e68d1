"""Typical magnitudes of variables, constraints and the objective: the user's, or else inferred.

Every rule compares like with like, so a change of units changes the magnitudes and nothing else.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from vms.model.guess import Guess
from vms.model.records import RUNNING_ROLES, Constraint, Model, PhaseModel, Quantity, end_of, once_per_phase, stacked
from vms.model.vectors import alike_components
from vms.symbolic import Expr, Symbol
from vms.symbolic.derive import jacobian
from vms.symbolic.evaluate import evaluate
from vms.symbolic.graph import once_per_expression, symbols, symbols_in

_SAMPLES = 33
# Beside its siblings in a vector, a component this small is a rounded zero.
_NEGLIGIBLE = 1e-9
# How far a magnitude may fall below an earlier estimate, or below what its rate could add to it.
_LARGEST_DROP = 1e-3


@once_per_expression
def _slopes(expression: Expr) -> tuple[list[Symbol], list[Expr]]:
    inputs = [symbol for symbol in symbols([expression]) if symbol.role != "parameter"]
    entries = jacobian([expression], inputs)
    return [inputs[j] for _, j in entries], list(entries.values())


@once_per_phase
def _constants_in(phase: PhaseModel) -> list[Symbol]:
    used = symbols([*phase.rates, *phase.integrands, *(path.expression for path in phase.paths)])
    return [symbol for symbol in used if symbol.role not in RUNNING_ROLES]


def _largest(values: np.ndarray) -> np.ndarray:
    return np.max(np.where(np.isfinite(values), abs(values), 0), axis=0, initial=0)


def spread(expression: Expr, values: Mapping[Symbol, Any], sizes: Mapping[Any, float]) -> float:
    """Σ |∂expression/∂v| × sizes[v], at its largest over the points in `values`."""
    inputs, slopes = _slopes(expression)
    shape = np.broadcast_shapes(*(np.shape(values[symbol]) for symbol in symbols_in(expression)))
    weighted = abs(evaluate(slopes, values.__getitem__, shape)) * [sizes[symbol] for symbol in inputs]
    return float(_largest(weighted.sum(axis=-1).ravel()))


class LaterScales(Mapping[Any, float]):
    """Magnitudes that are worked out when first read. Many uses of a solution need none."""

    def __init__(self, build: Callable[[], Scales]) -> None:
        self._scales = functools.cache(build)

    def __getitem__(self, key: Any) -> float:
        return self._scales()[key]

    def __iter__(self) -> Iterator[Any]:
        return iter(self._scales())

    def __len__(self) -> int:
        return len(self._scales())


class Scales(dict[Any, float]):
    """Maps each symbol, each Constraint and "objective" to its magnitude.

    `earlier`, the magnitudes of the solve that gave the guess, keeps a quantity that came out as zero from
    being scaled to its rounding errors.
    """

    def __init__(self, model: Model, guess: Guess, earlier: Mapping[Any, float] | None = None) -> None:
        self._earlier = earlier or {}
        self._random = np.random.default_rng(0)
        self._point: dict[Symbol, Any] = dict(guess.point)
        for quantity in model.parameters + model.variables:
            self._measure(quantity, np.array([[guess.point[symbol] for symbol in quantity.symbols]]))
        for phase in model.phases:
            self._scale_phase(phase, guess)
        for quantity in model.parameters + model.variables:
            self._complete(quantity)
        probe = {symbol: self._probe(symbol, value) for symbol, value in self._point.items()}
        for constraint in model.constraints:
            self._scale_constraint(constraint, probe)
        self["objective"] = model.objective_scale
        if np.isnan(model.objective_scale):
            self["objective"] = spread(model.objective, probe, self) or 1.0

    def _measure(self, quantity: Quantity, samples: np.ndarray) -> None:
        sizes = _largest(samples)
        sizes[sizes < _NEGLIGIBLE * sizes.max()] = 0
        reach = np.maximum(abs(quantity.lower), abs(quantity.upper))
        for symbol, given, size, bound in zip(quantity.symbols, quantity.scale, sizes, reach, strict=True):
            if symbol.role != "state" and np.isfinite(bound):
                size = min(bound, size / _LARGEST_DROP) if size and symbol not in self._earlier else size or bound
                size = max(size, min(bound, self._earlier.get(symbol, 0)))
            size = max(size, _LARGEST_DROP * self._earlier.get(symbol, 0)) if np.isnan(given) else given
            if size:
                self[symbol] = float(size)

    def _complete(self, quantity: Quantity) -> None:
        siblings = max((self[symbol] for symbol in quantity.symbols if symbol in self), default=0.0)
        bound = _largest(np.array([quantity.lower, quantity.upper]))
        for symbol, own in zip(quantity.symbols, bound, strict=True):
            self.setdefault(symbol, float(siblings or own or 1.0))

    def _probe(self, symbol: Symbol, values: Any) -> Any:
        """Move controls, and what was guessed as zero, to where slopes are typical rather than nil."""
        if symbol.role == "parameter" or symbol not in self or (symbol.role != "control" and np.any(values)):
            return values
        return values + self[symbol] * self._random.uniform(0.1, 0.5, np.shape(values))

    def _scale_phase(self, phase: PhaseModel, guess: Guess) -> None:
        start, end = (guess.point[limit] for limit in phase.limits)
        duration = end - start
        self.update(dict.fromkeys([*phase.limits, phase.time], duration))
        fractions = np.linspace(0, 1, _SAMPLES)
        samples: dict[Symbol, Any] = {phase.time: start + fractions * duration}
        for quantity in phase.states + phase.controls:
            values = guess.along(phase, [quantity], fractions)
            ends = [[guess.point[end_of(symbol, end)] for symbol in quantity.symbols] for end in (0, 1)]
            self._measure(quantity, np.vstack([values, ends]))
            samples.update(zip(quantity.symbols, values.T, strict=True))
        samples.update({symbol: self._point[symbol] for symbol in _constants_in(phase)})

        groups = alike_components(phase)
        quantities = phase.states + phase.controls
        given = {s for s, size in zip(phase.x + phase.u, stacked(quantities, "scale"), strict=True) if size > 0}
        self._share(groups, given)
        while self._infer(phase, duration, samples):
            self._share(groups, given)
        for quantity in phase.states + phase.controls:
            self._complete(quantity)
        probe = self._probed(samples)
        reach = duration * _largest(evaluate(phase.rates, probe.__getitem__, (_SAMPLES,)))
        for symbol, size in zip(phase.x, reach, strict=True):
            if symbol not in given and symbol not in self._earlier:
                self[symbol] = float(np.clip(_LARGEST_DROP * size, self[symbol], self[symbol] / _LARGEST_DROP**2))
        for symbol in phase.x + phase.u:
            self.update(dict.fromkeys([end_of(symbol, 0), end_of(symbol, 1)], self[symbol]))
        integrands = abs(evaluate(phase.integrands, probe.__getitem__, (_SAMPLES,)))
        sizes = duration * np.where(np.isfinite(integrands), integrands, 0).mean(axis=0)
        for symbol, size in zip(phase.integrals, sizes, strict=True):
            self[symbol] = float(size or duration)
            self._point[symbol] = self._point[symbol] or self[symbol]
        for path in phase.paths:
            self._scale_constraint(path, probe)

    def _probed(self, samples: Mapping[Symbol, Any]) -> dict[Symbol, Any]:
        return {symbol: self._probe(symbol, values) for symbol, values in samples.items()}

    def _share(self, groups: list[list[Symbol]], given: set[Symbol]) -> None:
        for group in groups:
            largest = max(self.get(symbol, 0.0) for symbol in group)
            self.update({symbol: largest for symbol in group if largest and symbol not in given})

    def _infer(self, phase: PhaseModel, duration: float, samples: Mapping[Symbol, Any]) -> bool:
        """Size a state by how far its rate takes it; failing that, size an input by its effect on a state."""
        unknown = {symbol for symbol in samples if symbol not in self and symbol.role != "parameter"}
        if not unknown:
            return False
        probe = self._probed(samples)

        def rates_within(distance: float) -> np.ndarray:
            shifts = {s: distance * self[s] * self._random.uniform(-1, 1, _SAMPLES) for s in phase.x if s in self}
            return evaluate(phase.rates, lambda symbol: probe[symbol] + shifts.get(symbol, 0), (_SAMPLES,))

        # A rate that a nudge of the states outweighs is a rounded zero, like cos(π/2): it takes a real move.
        reach = _largest(rates_within(0))
        reach[reach < 1e-3 * _largest(rates_within(_NEGLIGIBLE))] = 0
        found = {x: duration * size for x, size in zip(phase.x, reach, strict=True) if x in unknown and size}
        if not found:
            reach = np.median(np.nan_to_num(abs(rates_within(0.5)), posinf=0), axis=0)
            found = {x: duration * size for x, size in zip(phase.x, reach, strict=True) if x in unknown and size}
        found = found or self._from_effects(phase.x, phase.rates, unknown, probe, duration)
        self.update({symbol: float(size) for symbol, size in found.items()})
        return bool(found)

    def _from_effects(
        self, states: Sequence[Symbol], rates: Sequence[Expr], unknown: set[Symbol], probe: Any, duration: float
    ) -> dict[Symbol, Any]:
        found: dict[Symbol, Any] = {}
        for state, rate in zip(states, rates, strict=True):
            if state in self:
                inputs, slopes = _slopes(rate)
                effects = duration * _largest(evaluate(slopes, probe.__getitem__, (_SAMPLES,)))
                for symbol, effect in zip(inputs, effects, strict=True):
                    if symbol in unknown and effect:
                        found[symbol] = min(found.get(symbol, np.inf), self[state] / effect)
        return found

    def _scale_constraint(self, constraint: Constraint, probe: Mapping[Symbol, Any]) -> None:
        size = constraint.scale
        if np.isnan(size):
            sizes = {symbol: self.get(symbol, 1.0) for symbol in symbols_in(constraint.expression)}
            bound = float(_largest(np.array([constraint.lower, constraint.upper])))
            size = spread(constraint.expression, probe, sizes) or bound or 1.0
        self[constraint] = size
