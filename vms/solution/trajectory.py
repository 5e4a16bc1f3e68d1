"""The numbers of a solution, and their use as a guess for another."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from vms._errors import model_error
from vms.model.guess import Guess
from vms.model.records import Model, PhaseModel, Quantity, symbols_of
from vms.model.scales import Scales
from vms.solution.pieces import Pieces, chebyshev_nodes, spread_over
from vms.symbolic import Symbol


class Values(dict[Symbol, Any]):
    """The values of some symbols, in front of the `rest`. It is quicker to read than a ChainMap."""

    def __init__(self, values: Mapping[Symbol, Any], rest: Mapping[Symbol, Any]) -> None:
        super().__init__(values)
        self._rest = rest

    def __missing__(self, symbol: Symbol) -> Any:
        return self._rest[symbol]


@dataclass(frozen=True, eq=False)
class Arc:
    """One phase over the fraction of its duration. `costates` cover the states and then the integrals.

    The breaks of `controls` are the segments, and are among the breaks of the other two.
    """

    states: Pieces
    controls: Pieces
    costates: Pieces


@dataclass(frozen=True, eq=False)
class Trajectory:
    """An arc for each phase, the value of each symbol that is constant in time, and magnitudes of both."""

    model: Model
    arcs: dict[str, Arc]
    point: dict[Symbol, float]
    scales: Mapping[Any, float]

    def span(self, phase: PhaseModel) -> tuple[float, float]:
        return self.point[phase.limits[0]], self.point[phase.limits[1]]

    def at(self, phase: PhaseModel, fractions: np.ndarray, before: Any = False, states: Pieces | None = None) -> Values:
        """Every symbol's value at fractions of `phase`, with the solution's own states unless others are given."""
        arc, (start, end) = self.arcs[phase.name], self.span(phase)
        axes = -1, *range(np.ndim(fractions))
        values: dict[Symbol, Any] = {phase.time: start + fractions * (end - start)}
        values.update(zip(phase.x, (states or arc.states)(fractions, before).transpose(axes), strict=False))
        values.update(zip(phase.u, arc.controls(fractions, before).transpose(axes), strict=True))
        return Values(values, self.point)


class TrajectoryGuess(Guess):
    """Takes from `earlier` whatever has the same name, and the rest from the problem's own guess."""

    def __init__(self, model: Model, parameters: Mapping[str, Any] | None, earlier: Trajectory) -> None:
        self._earlier = earlier
        sources = {phase.name: phase for phase in earlier.model.phases}
        if len(model.phases) == len(sources) == 1:
            sources = {model.phases[0].name: earlier.model.phases[0]}
        self.sources = {phase.name: sources[phase.name] for phase in model.phases if phase.name in sources}
        super().__init__(model, parameters)
        if not any(self.shares(phase, state) for phase in model.phases for state in phase.states):
            raise model_error(
                f"The guess solves '{earlier.model.name}', which shares no state with '{model.name}'. "
                "Phases, states and controls are matched by name."
            )
        self.unguessed = set()
        point = {symbol.key: value for symbol, value in earlier.point.items()}
        fixed = {s for q in model.constants for s, a, b in zip(q.symbols, q.lower, q.upper, strict=True) if a == b}
        for symbol in model.point_symbols:
            if symbol.role != "parameter" and symbol not in fixed:
                self.point[symbol] = point.get(self._key(symbol), self.point[symbol])
        for phase in model.phases:
            start, end = phase.limits
            if self.point[end] <= self.point[start] and phase.name in self.sources:
                first, last = earlier.span(self.sources[phase.name])
                moved, held = (start, end) if end in fixed else (end, start)
                self.point[moved] = self.point[held] + (first - last if end in fixed else last - first)
        self._complete_samples()

    def _has_other_times(self, phase: PhaseModel) -> bool:
        return phase.name in self.sources

    def _key(self, symbol: Symbol) -> tuple[str, str, str]:
        source = self.sources.get(symbol.phase)
        return symbol.role, source.name if source else symbol.phase, symbol.name

    def scales(self) -> dict[Symbol, float]:
        """The earlier magnitudes, under this model's symbols."""
        known = {key.key: size for key, size in self._earlier.scales.items() if isinstance(key, Symbol)}
        wanted = self.model.point_symbols + [symbol for phase in self.model.phases for symbol in phase.x + phase.u]
        return {symbol: known[self._key(symbol)] for symbol in wanted if self._key(symbol) in known}

    def shares(self, phase: PhaseModel, quantity: Quantity) -> bool:
        source = self.sources.get(phase.name)
        others = source.states + source.controls if source else []
        return any((other.name, other.size) == (quantity.name, quantity.size) for other in others)

    def along(self, phase: PhaseModel, quantities: list[Quantity], fractions: np.ndarray) -> np.ndarray:
        columns = [np.empty((len(fractions), 0))]
        source = self.sources.get(phase.name)
        values = self._earlier.at(source, fractions) if source else {}
        by_name = {symbol.name: values[symbol] for symbol in (source.x + source.u if source else [])}
        for quantity in quantities:
            if self.shares(phase, quantity):
                columns.append(np.column_stack([by_name[symbol.name] for symbol in quantity.symbols]))
            else:
                columns.append(super().along(phase, [quantity], fractions))
        return np.hstack(columns)


class SolvedGuess(Guess):
    """A trajectory as the guess for its own problem."""

    def __init__(self, trajectory: Trajectory) -> None:
        self.model, self.point, self.unguessed, self._arcs = trajectory.model, trajectory.point, set(), trajectory.arcs

    def along(self, phase: PhaseModel, quantities: list[Quantity], fractions: np.ndarray) -> np.ndarray:
        arc = self._arcs[phase.name]
        if quantities is phase.states:
            return arc.states(fractions)[:, : len(phase.x)]
        if quantities is phase.controls:
            return arc.controls(fractions)
        values = np.hstack([self.along(phase, part, fractions) for part in (phase.states, phase.controls)])
        column = {symbol: k for k, symbol in enumerate(phase.x + phase.u)}
        return values[:, [column[symbol] for symbol in symbols_of(quantities)]]

    def extremes(self, phase: PhaseModel) -> np.ndarray:
        arc = self._arcs[phase.name]
        sizes = [
            abs(values).max(axis=(0, 1)) for values in (arc.states.values[..., : len(phase.x)], arc.controls.values)
        ]
        return np.concatenate(sizes)[None]


def scales_along(trajectory: Trajectory, use_given: bool = True) -> Scales:
    """The magnitudes that the trajectory would give as a guess for its own problem."""
    return Scales(trajectory.model, SolvedGuess(trajectory), trajectory.scales, use_given)


def transplanted(earlier: Trajectory, model: Model, parameters: Mapping[str, Any] | None) -> Trajectory:
    """An earlier trajectory, costates too, under the symbols of `model`. A costate that it lacks is nil."""
    guess, nodes, arcs = TrajectoryGuess(model, parameters, earlier), chebyshev_nodes(7), {}
    for phase in model.phases:
        source = guess.sources.get(phase.name)
        breaks = earlier.arcs[source.name].controls.breaks if source else np.linspace(0, 1, 11)
        # Just inside each segment, so that both sides of a jump are kept.
        places = spread_over(breaks, 1e-9 + nodes * (1 - 2e-9)).ravel()
        known = {}
        if source:
            names = [symbol.name for symbol in source.x + source.integrals]
            known = dict(zip(names, earlier.arcs[source.name].costates(places).T, strict=False))
        costates = np.column_stack([known.get(symbol.name, 0 * places) for symbol in phase.x + phase.integrals])
        parts = guess.along(phase, phase.states, places), guess.along(phase, phase.controls, places), costates
        arcs[phase.name] = Arc(
            *(Pieces(breaks, nodes, part.reshape(len(breaks) - 1, len(nodes), -1)) for part in parts)
        )
    return Trajectory(model, arcs, guess.point, Scales(model, guess, guess.scales()))
