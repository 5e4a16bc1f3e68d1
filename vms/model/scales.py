"""Typical magnitudes of variables, constraints and the objective: the user's, or else inferred.

Every rule compares like with like, so a change of units changes the magnitudes and nothing else. A bound counts only
if the guess, the equations or an earlier solution show that the quantity can come near it.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from vms.model.guess import Guess, nearest_to_zero
from vms.model.records import RUNNING_ROLES, Constraint, Model, PhaseModel, Quantity, end_of, once_per_phase
from vms.model.vectors import alike_components
from vms.symbolic import ZERO, Expr, Symbol
from vms.symbolic.derive import jacobian
from vms.symbolic.evaluate import Formulas
from vms.symbolic.graph import constant_term, once_per_expression, symbols, symbols_in

_FRACTIONS = np.linspace(0, 1, 33)
# Beside its siblings in a vector, a component this small is a rounded zero.
_NEGLIGIBLE = 1e-9
# How far a magnitude may fall below an earlier estimate, or below what its rate could add to it.
_LARGEST_DROP = 1e-3
# A bound is idle if it exceeds by these factors the guess, the size that would move the states, and a solution.
_IDLE_OVER_GUESS, _IDLE_OVER_EFFECT, _IDLE_OVER_SOLUTION = 1e3, 300, 10
# A control that stays below this part of its earlier magnitude rests on a bound at zero.
_RESTING = 1e-7
# Below this part, any quantity is zero to rounding, and says nothing of its magnitude.
_ROUNDING = 1e-14
# The objective's slopes vanish at an unconstrained optimum, so they are also taken this part of the magnitudes away.
_OFF_OPTIMUM = 1e-2
# A state is stiff if the phase lasts this many of its time constants.
_STIFF_DECAYS = 300
# A quadratic Weyl sequence: irregular numbers in [0, 1) that are the same in every solve.
_IRREGULAR = np.arange(1, 2048) ** 2 * (np.sqrt(5) - 1) / 2 % 1


@once_per_expression
def _slopes(expression: Expr) -> tuple[list[Symbol], Formulas]:
    inputs = [symbol for symbol in symbols_in(expression) if symbol.role != "parameter"]
    entries = jacobian([expression], inputs)
    return [inputs[j] for _, j in entries], Formulas(list(entries.values()))


@once_per_expression
def _value_of(expression: Expr) -> Formulas:
    return Formulas([expression])


@once_per_phase
def _formulas(phase: PhaseModel) -> tuple[list[Symbol], Formulas, Formulas]:
    """The constants that the phase uses, its rates and its integrands."""
    used = symbols([*phase.rates, *phase.integrands, *(path.expression for path in phase.paths)])
    constants = [symbol for symbol in used if symbol.role not in RUNNING_ROLES]
    return constants, Formulas(phase.rates), Formulas(phase.integrands)


@once_per_phase
def _self_slopes(phase: PhaseModel) -> Formulas | None:
    """The diagonal of ∂rates/∂states, unless it is nil."""
    slopes = [
        jacobian([rate], [x]).get((0, 0), ZERO) if x in set(symbols_in(rate)) else ZERO
        for rate, x in zip(phase.rates, phase.x, strict=True)
    ]
    return Formulas(slopes) if any(slope is not ZERO for slope in slopes) else None


def _horizons(phase: PhaseModel, duration: float, probe: Mapping[Symbol, Any]) -> np.ndarray:
    """For how long each state's rate adds up: over the phase, or for a stiff state over its time constant."""
    if (slopes := _self_slopes(phase)) is None:
        return np.full(len(phase.x), duration)
    decays = -duration * np.sort(slopes(probe.__getitem__, _FRACTIONS.shape), axis=0)[len(_FRACTIONS) // 2]
    return duration / np.where((decays > _STIFF_DECAYS) & (decays < np.inf), decays, 1)


def _largest(values: np.ndarray) -> np.ndarray:
    sizes = abs(values)
    return sizes.max(axis=0, initial=0, where=sizes < np.inf)


def _median(values: np.ndarray) -> np.ndarray:
    return np.sort(np.where(np.isfinite(values), abs(values), 0), axis=0)[len(values) // 2]


def spread(expression: Expr, values: Mapping[Symbol, Any], sizes: Mapping[Any, float]) -> float:
    """Σ |∂expression/∂v| × sizes[v], at its largest over the points in `values`."""
    inputs, slopes = _slopes(expression)
    total = np.zeros(1)
    with np.errstate(all="ignore"):
        for symbol, slope in zip(inputs, slopes.each(values.__getitem__), strict=True):
            total = total + abs(slope) * sizes.get(symbol, 1.0)
    return float(_largest(total.ravel()))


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

    `earlier`, the magnitudes of the solve that gave the guess, keeps a quantity that came out as zero from being
    scaled to its rounding errors; `held_up` says whether it did. `idle` are the symbols whose bounds were passed over.
    Unless `use_given`, the user's scales are ignored. `objective_spread` never heeds the user's scale of the objective.
    """

    def __init__(
        self, model: Model, guess: Guess, earlier: Mapping[Any, float] | None = None, use_given: bool = True
    ) -> None:
        self._model, self._earlier, self._use_given = model, earlier or {}, use_given
        self._unguessed, self._drawn = guess.unguessed, 0
        self._point: dict[Symbol, Any] = dict(guess.point)
        self._given: set[Symbol] = set()
        # The guessed size and the bound of each symbol whose bound may be idle.
        self._doubtful: dict[Symbol, tuple[float, float]] = {}
        # By how much some integrals can change, where that is far less than they are.
        self._variations: dict[Symbol, float] = {}
        self.idle: set[Symbol] = set()
        self.held_up = False
        for quantity in model.parameters + model.variables:
            self._measure(quantity, [abs(guess.point[symbol]) for symbol in quantity.symbols])
        for phase in model.phases:
            self._scale_phase(phase, guess)
        self._judge_bounds(list(self._doubtful), {})
        for quantity in model.parameters + model.variables:
            self._complete(quantity)
        probe = self._probed(self._point)
        for constraint in model.constraints:
            self._scale_constraint(constraint, probe)
        self.objective_spread = self._spread_of_objective(probe)
        given = use_given and not np.isnan(model.objective_scale)
        self["objective"] = model.objective_scale if given else self.objective_spread

    def objective_tolerance(self, objective: float, accuracy: float) -> float:
        """The error allowed in the objective: relative, but no looser for a constant that is added to it."""
        size = min(abs(objective), abs(objective - constant_term(self._model.objective)), self.objective_spread)
        return accuracy * max(size, _LARGEST_DROP * self.objective_spread)

    def _irregular(self, count: int) -> np.ndarray:
        first, self._drawn = self._drawn, (self._drawn + count) % 1024
        return _IRREGULAR[first : first + count] if count <= 1023 else np.resize(_IRREGULAR, count)

    def _measure(self, quantity: Quantity, sizes: list[float]) -> None:
        negligible = _NEGLIGIBLE * max(sizes)
        columns = quantity.scale.tolist(), sizes, quantity.lower.tolist(), quantity.upper.tolist()
        for symbol, given, size, lower, upper in zip(quantity.symbols, *columns, strict=True):
            bound, size = max(abs(lower), abs(upper)), size if size >= negligible else 0.0
            if given > 0 and self._use_given:
                self._given.add(symbol)
                size = given
            elif symbol in self._earlier:
                size = self._after_solution(symbol, size, bound)
            elif bound < np.inf and (symbol.role != "state" or symbol in self._unguessed):
                size = abs(nearest_to_zero(lower, upper)) if symbol in self._unguessed else size
                if bound > _IDLE_OVER_GUESS * size:
                    self._doubtful[symbol] = size, bound
                    continue
                size = bound
            if size:
                self[symbol] = size

    def _after_solution(self, symbol: Symbol, size: float, bound: float) -> float:
        earlier = self._earlier[symbol]
        if symbol.role != "state" and 0 < bound <= _IDLE_OVER_SOLUTION * size:
            return bound
        if size < earlier * (_RESTING if symbol.role == "control" and bound < np.inf else _ROUNDING):
            return earlier
        self.held_up |= size < _LARGEST_DROP * earlier
        return max(size, _LARGEST_DROP * earlier)

    def _judge_bounds(self, doubtful: Sequence[Symbol], effects: Mapping[Symbol, float]) -> None:
        """`effects` are the magnitudes that the equations give with no regard to these symbols' bounds."""
        for symbol in doubtful:
            (guessed, bound), effect = self._doubtful.pop(symbol), effects.get(symbol, 0.0)
            if (guessed or effect) and bound > _IDLE_OVER_EFFECT * effect:
                self.idle.add(symbol)
            self[symbol] = max(guessed, effect) if symbol in self.idle else bound

    def _complete(self, quantity: Quantity) -> None:
        if all(symbol in self for symbol in quantity.symbols):
            return
        siblings = max((self[symbol] for symbol in quantity.symbols if symbol in self), default=0.0)
        bound = _largest(np.array([quantity.lower, quantity.upper]))
        for symbol, size in zip(quantity.symbols, bound, strict=True):
            self.setdefault(symbol, float(siblings or size or 1.0))

    def _probed(self, samples: Mapping[Symbol, Any]) -> dict[Symbol, Any]:
        """With controls, and what was guessed as zero, moved to where slopes are typical rather than nil."""
        probe = dict(samples)
        for symbol, values in samples.items():
            if symbol in self._unguessed and (symbol in self._doubtful or symbol in self.idle):
                values = probe[symbol] = np.sign(values) * self._doubtful.get(symbol, (self.get(symbol),))[0]
            if symbol.role == "parameter" or symbol not in self:
                continue
            if not isinstance(values, np.ndarray):
                probe[symbol] = values or self[symbol] * (0.1 + 0.4 * self._irregular(1)[0])
            elif symbol.role == "control" or not values.any():
                probe[symbol] = values + self[symbol] * (0.1 + 0.4 * self._irregular(len(values)))
        return probe

    def _scale_phase(self, phase: PhaseModel, guess: Guess) -> None:
        (start, end), running = (guess.point[limit] for limit in phase.limits), phase.x + phase.u
        duration, quantities = end - start, phase.states + phase.controls
        constants, rates, integrands = _formulas(phase)
        self.update(dict.fromkeys([*phase.limits, phase.time], duration))
        values = guess.along(phase, quantities, _FRACTIONS)
        sizes = dict(zip(running, _largest(np.vstack([values, guess.extremes(phase)])).tolist(), strict=True))
        for quantity in quantities:
            self._measure(quantity, [sizes[symbol] for symbol in quantity.symbols])
        samples: dict[Symbol, Any] = {phase.time: start + _FRACTIONS * duration}
        samples.update(zip(running, values.T, strict=True))
        samples.update({symbol: self._point[symbol] for symbol in constants})

        if doubtful := [symbol for symbol in samples if symbol in self._doubtful]:
            measured = {symbol for symbol in samples if symbol in self}
            self._infer_all(phase, duration, samples, generous=True)
            effects = {symbol: self.pop(symbol) for symbol in samples if symbol in self and symbol not in measured}
            self._judge_bounds(doubtful, effects)
        self._infer_all(phase, duration, samples)
        for quantity in quantities:
            self._complete(quantity)
        probe = self._probed(samples)
        if fresh := [k for k, x in enumerate(phase.x) if x not in self._given and x not in self._earlier]:
            reach = _horizons(phase, duration, probe) * _largest(rates(probe.__getitem__, _FRACTIONS.shape))
            for symbol, size in zip([running[k] for k in fresh], reach[fresh].tolist(), strict=True):
                self[symbol] = min(max(_LARGEST_DROP * size, self[symbol]), self[symbol] / _LARGEST_DROP**2)
        for symbol in running:
            self[end_of(symbol, 0)] = self[end_of(symbol, 1)] = self[symbol]
        self.update({sample: self[sample.source] for sample in phase.samples})
        if phase.integrals:
            self._scale_integrals(phase, duration, integrands(probe.__getitem__, _FRACTIONS.shape), probe)
        for path in phase.paths:
            self._scale_constraint(path, probe)

    def _scale_integrals(
        self, phase: PhaseModel, duration: float, samples: np.ndarray, probe: Mapping[Symbol, Any]
    ) -> None:
        fixed = all(limit.lower[0] == limit.upper[0] for limit in (phase.start, phase.end))
        for symbol, integrand, values in zip(phase.integrals, phase.integrands, samples.T, strict=True):
            # Over a fixed time a constant term changes nothing but the rounding.
            offset = constant_term(integrand) if fixed else 0.0
            size = abs(values[np.isfinite(values)] - offset).sum() / len(values)
            if symbol in self._earlier and 0 < abs(self._point[symbol]) < _OFF_OPTIMUM * duration * size:
                # It may all come from a layer of a stiff state, which lasts only for that state's time constant.
                size = max(abs(self._point[symbol]), size * _horizons(phase, duration, probe).min()) / duration
            self[symbol] = duration * (max(float(size), _LARGEST_DROP**2 * abs(offset)) or 1.0)
            self._point[symbol] = self._point[symbol] or self[symbol]
            # Near a tiny guess, an integrand such as (x − 1)² is as good as constant.
            if fixed and np.ptp(values) < _LARGEST_DROP * size:
                variation = duration * spread(integrand, probe, self) / _OFF_OPTIMUM
                self._variations[symbol] = min(variation or self[symbol], self[symbol])

    def _infer_all(
        self, phase: PhaseModel, duration: float, samples: Mapping[Symbol, Any], generous: bool = False
    ) -> None:
        while True:
            for group in alike_components(phase):
                if largest := max(self.get(symbol, 0.0) for symbol in group):
                    self.update({symbol: largest for symbol in group if symbol not in self._given})
            unknown = {symbol for symbol in samples if symbol not in self and symbol.role != "parameter"}
            if not (unknown and (found := self._inferred(phase, duration, samples, unknown, generous))):
                return
            self.update({symbol: float(size) for symbol, size in found.items()})

    def _inferred(
        self, phase: PhaseModel, duration: float, samples: Mapping[Symbol, Any], unknown: set[Symbol], generous: bool
    ) -> dict[Symbol, Any]:
        """Size a state by how far its rate takes it; failing that, size an input by its effect on a state.

        That is its strongest effect; or if `generous` its weakest, at a typical point of a guess that may be far off.
        """
        probe, rates, count = self._probed(samples), _formulas(phase)[1], len(_FRACTIONS)
        horizons = _horizons(phase, duration, probe)

        def rates_within(distance: float) -> np.ndarray:
            known = [x for x in phase.x if x in self and distance]
            moved = {x: probe[x] + distance * self[x] * (2 * self._irregular(count) - 1) for x in known}
            return rates({**probe, **moved}.__getitem__, (count,))

        def states_sized(reach: np.ndarray) -> dict[Symbol, Any]:
            return {x: size for x, size in zip(phase.x, horizons * reach, strict=True) if x in unknown and size}

        if not unknown.isdisjoint(phase.x):
            # A rate that a nudge of the states outweighs is a rounded zero, like cos(π/2): it takes a real move.
            reach = _largest(rates_within(0))
            reach[reach < 1e-3 * _largest(rates_within(_NEGLIGIBLE))] = 0
            if found := states_sized(reach):
                return found
            if found := states_sized(_median(rates_within(0.5))):
                return found
        found = {}
        for state, rate, horizon in zip(phase.x, phase.rates, horizons, strict=True):
            inputs, slopes = _slopes(rate)
            if state in self and not unknown.isdisjoint(inputs):
                values = slopes(probe.__getitem__, (count,))
                for symbol, effect in zip(inputs, (_median if generous else _largest)(values), strict=True):
                    if symbol in unknown and effect:
                        size = self[state] / (horizon * effect)
                        found[symbol] = (max if generous else min)(found.get(symbol, size), size)
        return found

    def _scale_constraint(self, constraint: Constraint, probe: Mapping[Symbol, Any]) -> None:
        size = constraint.scale
        if np.isnan(size) or not self._use_given:
            bound = max((abs(side) for side in (constraint.lower, constraint.upper) if abs(side) < np.inf), default=0)
            size = spread(constraint.expression, probe, self) or bound or 1.0
            if not constraint.is_equality:
                # The solver may have to cross all the room that is left, whatever the slopes are here.
                slack = -np.max(constraint.violation(_value_of(constraint.expression).each(probe.__getitem__)[0]))
                size = max(size, float(slack))
        self[constraint] = size

    def _spread_of_objective(self, probe: Mapping[Symbol, Any]) -> float:
        objective = self._model.objective
        used = symbols_in(objective)
        shifts = _OFF_OPTIMUM * self._irregular(len(used))[:, None] * [0, 1, -1]
        around = {
            symbol: probe[symbol] + (symbol.role != "parameter") * self.get(symbol, 1.0) * shift
            for symbol, shift in zip(used, shifts, strict=True)
        }
        return spread(objective, around, self | self._variations if self._variations else self) or 1.0
