"""Counts each phase's time from near its start.

At t = 8e8 a float resolves only 1e-7, which is far coarser than the tolerances of shooting. So a model with such
times is solved in τ = t − origin, under the same symbols, and its solution is moved back.
"""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from vms._errors import ConvergenceError, Interrupted
from vms.model.arguments import FunctionGuess
from vms.model.guess import Guess
from vms.model.records import Constraint, Model, PhaseModel, Quantity
from vms.solution.solution import Solution
from vms.solution.trajectory import Trajectory, TrajectoryGuess
from vms.symbolic import Expr, Symbol, constant
from vms.symbolic.graph import ordered, symbols
from vms.symbolic.offsets import Parts, separated

# A phase that starts within this many of its own durations from zero loses too few digits to matter.
_FAR = 100


def _parts(expressions: Sequence[Expr], origins: Mapping[Symbol, float]) -> list[Parts]:
    # Only those that are used, or the work would grow with the square of the number of phases.
    sums: dict[Symbol, Parts] = {
        symbol: (symbol, constant(origins[symbol])) for symbol in symbols(expressions) if symbol in origins
    }
    return separated(expressions, sums, lambda symbol: symbol.role == "parameter")


def _shifted_constraints(constraints: list[Constraint], origins: Mapping[Symbol, float]) -> list[Constraint]:
    found = []
    for constraint, (varying, given) in zip(
        constraints, _parts([c.expression for c in constraints], origins), strict=True
    ):
        if given.op == "constant":
            level, lower, upper = varying, constraint.lower - given.attribute, constraint.upper - given.attribute
        else:
            limit = constraint.upper if np.isfinite(constraint.upper) else constraint.lower
            level, lower, upper = varying + (given - limit), constraint.lower - limit, constraint.upper - limit
        found.append(dataclasses.replace(constraint, expression=level, lower=lower, upper=upper))
    return found


def _shifted_quantity(quantity: Quantity, origins: Mapping[Symbol, float]) -> Quantity:
    shift = np.array([origins.get(symbol, 0.0) for symbol in quantity.symbols])
    guess = None if quantity.guess is None else quantity.guess - shift
    return dataclasses.replace(quantity, lower=quantity.lower - shift, upper=quantity.upper - shift, guess=guess)


def _with_shifted_guess(quantity: Quantity, origin: float) -> Quantity:
    guess = quantity.guess
    if not isinstance(guess, FunctionGuess):
        return quantity
    later = FunctionGuess(lambda time: guess(np.array([time + origin]))[0], guess.count, guess.label, guess.line)
    return dataclasses.replace(quantity, guess=later)


@functools.lru_cache(maxsize=8)
def _shifted_model(model: Model, pairs: tuple[tuple[Symbol, float], ...]) -> Model:
    origins = dict(pairs)

    def whole(expressions: list[Expr]) -> list[Expr]:
        return [varying + given for varying, given in _parts(expressions, origins)]

    def shifted(phase: PhaseModel) -> PhaseModel:
        origin = origins.get(phase.time, 0.0)
        return dataclasses.replace(
            phase,
            start=_shifted_quantity(phase.start, origins),
            end=_shifted_quantity(phase.end, origins),
            states=[_with_shifted_guess(state, origin) for state in phase.states],
            controls=[_with_shifted_guess(control, origin) for control in phase.controls],
            rates=whole(phase.rates),
            integrands=whole(phase.integrands),
            paths=_shifted_constraints(phase.paths, origins),
            eliminated=tuple((unknown, whole([root])[0]) for unknown, root in phase.eliminated),
            origin=origin,
        )

    return dataclasses.replace(
        model,
        phases=[*map(shifted, model.phases)],
        variables=[_shifted_quantity(variable, origins) for variable in model.variables],
        constraints=_shifted_constraints(model.constraints, origins),
        objective=whole([model.objective])[0],
    )


def _constraints(model: Model) -> list[Constraint]:
    return model.constraints + [path for phase in model.phases for path in phase.paths]


def _is_surely_near(phase: PhaseModel) -> bool:
    start, end = phase.start, phase.end
    if start.lower[0] != start.upper[0] or end.guess is None:
        return False
    return bool(abs(start.lower[0]) <= _FAR * (end.guess[0] - start.lower[0]))


class Origins:
    """`model` is the one to solve: the user's own, unless a phase lies far from time zero."""

    def __init__(self, model: Model, earlier: Solution | None, parameters: Mapping[str, Any] | None) -> None:
        self.model, self._original, self._origins = model, model, dict[Symbol, float]()
        if all(map(_is_surely_near, model.phases)):
            return
        guess = TrajectoryGuess(model, parameters, earlier._trajectory) if earlier else Guess(model, parameters)
        for phase in model.phases:
            start, end = (guess.point[limit] for limit in phase.limits)
            if abs(start) > _FAR * abs(end - start):
                self._origins.update(dict.fromkeys([phase.time, *phase.limits], start))
                # A variable that a phase starts or ends at is a time too.
                tied = [node for limit in phase.limits for node in model.definitions.get(limit, ())]
                dates = [node for node in ordered(tied) if isinstance(node, Symbol) and node.role == "variable"]
                self._origins.update(
                    {date: start for date in dates if abs(guess.point[date] - start) < abs(start) / _FAR}
                )
        self.model = _shifted_model(model, tuple(self._origins.items())) if self._origins else model

    def of(self, phase: PhaseModel) -> float:
        return self._origins.get(phase.time, 0.0)

    def _moved(self, trajectory: Trajectory, sign: int) -> Trajectory:
        """By name, since a guess may belong to another problem. A single phase matches whatever its name."""
        alone = len(trajectory.model.phases) == len(self.model.phases) == 1

        def key(symbol: Symbol) -> tuple[str, ...]:
            return (symbol.role, symbol.name) if alone else symbol.key

        shifts = {key(symbol): sign * origin for symbol, origin in self._origins.items()}
        point = {symbol: value + shifts.get(key(symbol), 0.0) for symbol, value in trajectory.point.items()}
        return dataclasses.replace(trajectory, point=point)

    def shifted(self, earlier: Solution | None) -> Solution | None:
        """A guess for `model`."""
        if earlier is None or not self._origins:
            return earlier
        return Solution(self._moved(earlier._trajectory, -1), earlier._outcome)

    def solved(self, solve: Callable[[], Solution]) -> Solution:
        """The result of a solve of `model`, or the iterate in its error, in the user's times."""
        try:
            return self.restored(solve())
        except (ConvergenceError, Interrupted) as stop:
            stop.solution = stop.solution and self.restored(stop.solution)
            raise

    def restored(self, solution: Solution) -> Solution:
        """In the user's times."""
        if not self._origins:
            return solution
        trajectory, outcome = self._moved(solution._trajectory, 1), solution._outcome
        if trajectory.model is self.model:
            sources = dict(zip(_constraints(self.model), _constraints(self._original), strict=True))
            scales = {sources.get(key, key): size for key, size in trajectory.scales.items()}
            trajectory = dataclasses.replace(trajectory, model=self._original, scales=scales)
            if "arcs" in outcome.settings:
                origins = {phase.name: self.of(phase) for phase in self.model.phases}
                arcs = {
                    name: [[start + origins[name], end + origins[name], text] for start, end, text in rows]
                    for name, rows in outcome.settings["arcs"].items()
                }
                outcome = dataclasses.replace(outcome, settings={**outcome.settings, "arcs": arcs})
        return Solution(trajectory, outcome)
