"""Starting values for a smooth model, from the user's guess or from an earlier solution in the user's terms."""

from __future__ import annotations

import dataclasses
from collections import ChainMap
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from vms.model.arguments import FunctionGuess
from vms.model.guess import Guess
from vms.model.records import Model, PhaseModel, Quantity, end_of, symbols_of
from vms.model.scales import Scales, spread
from vms.slacks.reformulation import Reformulation
from vms.solution.pieces import Pieces, gauss_legendre, spread_over
from vms.solution.solution import Solution
from vms.solution.trajectory import Trajectory, transplanted
from vms.symbolic import Symbol
from vms.symbolic.evaluate import evaluate
from vms.symbolic.graph import at_end

# A slack starts this part of its magnitude clear of its corner. The solver takes its scale from that.
_MARGIN = 0.3
_SAMPLES = np.linspace(0, 1, 33)


class _VectorGuess(FunctionGuess):
    """A function that takes all the times in one call."""

    def __call__(self, times: np.ndarray) -> np.ndarray:
        return self.function(times)


def _magnitude(reformulation: Reformulation, slack: Symbol, values: Mapping[Symbol, Any], scales: Any) -> float:
    return max(spread(part, values, scales) for part in reformulation.margins[slack][0] if part.op != "constant")


def with_guesses(reformulation: Reformulation, parameters: Mapping[str, Any] | None) -> Model:
    """The smooth model, in which each new quantity starts from what the user guessed."""
    original, smooth = reformulation.original, reformulation.smooth
    guess = Guess(original, parameters)
    scales = Scales(original, guess) if reformulation.margins else None

    def guessed(quantity: Quantity, values_at: Callable[[np.ndarray], Any]) -> Callable[[np.ndarray], np.ndarray]:
        first = quantity.symbols[0]
        slack = next(
            (magnitude for magnitude, direction in reformulation.directions.items() if direction[0] is first), first
        )
        expressions, margin = [reformulation.definitions.get(symbol, symbol) for symbol in quantity.symbols], 0.0
        if slack in reformulation.margins:
            size = _magnitude(reformulation, slack, values_at(_SAMPLES), scales)
            margin = reformulation.margins[slack][1] * _MARGIN * size
        if slack is not first:
            # A shorter direction makes up for the margin, so that the product is what the user guessed.
            length = reformulation.definitions[slack]
            expressions, margin = [part * length / (length + (margin or 1)) for part in expressions], 0.0

        def at(fractions: np.ndarray) -> np.ndarray:
            found = evaluate(expressions, values_at(fractions).__getitem__, fractions.shape) + margin
            # A guess that is not finite is named later, in the user's own equations.
            return np.clip(np.nan_to_num(found, posinf=0, neginf=0), quantity.lower, quantity.upper)

        return at

    def phase_with_guesses(phase: PhaseModel, source: PhaseModel) -> PhaseModel:
        start, end = (guess.point[limit] for limit in phase.limits)

        def values_at(fractions: np.ndarray) -> Mapping[Symbol, Any]:
            columns = guess.along(source, source.states + source.controls, fractions).T
            values = dict(zip(source.x + source.u, columns, strict=True))
            return ChainMap({phase.time: start + fractions * (end - start), **values}, guess.point)

        def with_guess(quantity: Quantity) -> Quantity:
            at = guessed(quantity, values_at)
            function = _VectorGuess(lambda times: at((times - start) / (end - start)), 0, quantity.name, quantity.line)
            return dataclasses.replace(quantity, guess=function)

        declared = {control.name for control in source.controls}
        return dataclasses.replace(phase, controls=[q if q.name in declared else with_guess(q) for q in phase.controls])

    added = [
        dataclasses.replace(variable, guess=guessed(variable, lambda _: guess.point)(np.zeros(1))[0])
        for variable in smooth.variables[len(original.variables) :]
    ]
    phases = [*map(phase_with_guesses, smooth.phases, original.phases)]
    return dataclasses.replace(smooth, phases=phases, variables=original.variables + added)


def lifted(reformulation: Reformulation, earlier: Solution, parameters: Mapping[str, Any] | None) -> Solution:
    """An earlier solution as one of the smooth model, with every slack on its corner."""
    original, smooth, definitions = reformulation.original, reformulation.smooth, reformulation.definitions
    known = transplanted(earlier._trajectory, original, parameters)
    point, arcs, scales = dict(known.point), {}, dict(known.scales)
    nodes = gauss_legendre(max(4, *(len(arc.controls.nodes) for arc in earlier._trajectory.arcs.values())))[0]

    def note_scales(slacks: list[Symbol], values: Mapping[Symbol, Any]) -> None:
        for slack in (symbol for symbol in slacks if symbol in reformulation.margins):
            scales[slack] = _magnitude(reformulation, slack, values, known.scales) or 1.0

    variables = symbols_of(smooth.variables)
    found = evaluate([definitions.get(symbol, symbol) for symbol in variables], known.point.__getitem__)
    point.update(zip(variables, found.tolist(), strict=True))
    note_scales(variables, known.point)
    for phase, source in zip(smooth.phases, original.phases, strict=True):
        arc, expressions = known.arcs[phase.name], [definitions.get(control, control) for control in phase.u]
        places = spread_over(arc.controls.breaks, nodes)
        values = known.at(source, places)
        controls = Pieces(arc.controls.breaks, nodes, evaluate(expressions, values.__getitem__, places.shape))
        arcs[phase.name] = dataclasses.replace(arc, controls=controls)
        note_scales(phase.u, values)
        for end in (0, 1):
            found = evaluate(at_end(expressions, end), known.point.__getitem__)
            point.update(zip([end_of(control, end) for control in phase.u], found.tolist(), strict=True))
    lifted_guess = Trajectory(smooth, arcs, point, scales)
    for phase in (phase for phase in smooth.phases if phase.samples):
        point.update(phase.sampled(lifted_guess.at(phase, phase.sample_fractions(point))))
    return Solution(lifted_guess, earlier._outcome)
