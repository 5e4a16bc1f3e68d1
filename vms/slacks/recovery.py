"""A solution of the smooth model, in the user's terms."""

from __future__ import annotations

import dataclasses
from collections import ChainMap
from typing import Any

import numpy as np

from vms.model.records import PhaseModel, end_of, replacements_at_instants
from vms.model.scales import LaterScales, Scales
from vms.slacks.corners import corners_in
from vms.slacks.monotonicity import accumulator_links, accumulators
from vms.slacks.reformulation import Reformulation
from vms.solution.optimality import Optimality
from vms.solution.pieces import Pieces, gauss_legendre, lagrange_weights, spread_over
from vms.solution.solution import Solution
from vms.solution.trajectory import Arc, Trajectory, scales_along
from vms.symbolic import Expr, Symbol
from vms.symbolic.evaluate import evaluate

_NODES, _WEIGHTS = gauss_legendre(10)
# A corner may lie between the outermost node and the end of a piece, so the fit is probed there too.
_PROBES = np.array([1e-6, 0.5, 1 - 1e-6])
# Of the whole integral: the error allowed in one piece.
_QUADRATURE_ERROR = 1e-11
_MOST_HALVINGS, _MOST_PIECES_ADDED = 20, 20_000


def _controls(reformulation: Reformulation, solved: Trajectory, phase: PhaseModel, smooth: PhaseModel) -> Pieces:
    pieces = solved.arcs[phase.name].controls
    # A magnitude times a direction has twice their degree.
    doubled = any(control in reformulation.directions for control in smooth.u)
    nodes = gauss_legendre(2 * len(pieces.nodes) - 1)[0] if doubled else pieces.nodes
    values: Any = ChainMap(dict(zip(smooth.u, np.moveaxis(pieces.within(nodes), -1, 0), strict=True)), solved.point)
    expressions = [reformulation.controls.get(control, control) for control in phase.u]
    return Pieces(pieces.breaks, nodes, evaluate(expressions, values.__getitem__, (len(pieces.values), len(nodes))))


def _fitted(trajectory: Trajectory, phase: PhaseModel, rates: list[Expr]) -> Pieces:
    """Rates along a phase, on the steps of its states, which are halved around each corner."""
    breaks = trajectory.arcs[phase.name].states.breaks
    most = len(breaks) + _MOST_PIECES_ADDED

    def sampled(fractions: np.ndarray) -> np.ndarray:
        places = spread_over(breaks, fractions)
        return evaluate(rates, trajectory.at(phase, places).__getitem__, places.shape)

    for _ in range(_MOST_HALVINGS):
        fitted, widths = Pieces(breaks, _NODES, sampled(_NODES)), np.diff(breaks)
        errors = abs(fitted.within(_PROBES) - sampled(_PROBES)).max(axis=1) * widths[:, None]
        rough = np.flatnonzero((errors > _QUADRATURE_ERROR * (widths @ (_WEIGHTS @ abs(fitted.values)))).any(axis=1))
        if not len(rough) or len(breaks) > most:
            break
        breaks = np.insert(breaks, rough + 1, breaks[rough] + widths[rough] / 2)
    return fitted


def _integrate(trajectory: Trajectory, phase: PhaseModel, rates: dict[Symbol, Expr]) -> None:
    """Put the true values of some integrals and accumulators into `trajectory`: a slack may exceed its corner."""
    fitted, (start, end), point = (
        _fitted(trajectory, phase, [*rates.values()]),
        trajectory.span(phase),
        trajectory.point,
    )
    lengths = (end - start) * np.diff(fitted.breaks)[:, None]
    gains = lengths * (_WEIGHTS @ fitted.values)
    partial_weights = _NODES[:, None] * (_WEIGHTS @ lagrange_weights(_NODES, np.outer(_NODES, _NODES)))
    running = (np.cumsum(gains, axis=0) - gains)[:, None] + lengths[:, None] * (partial_weights @ fitted.values)
    arc, columns = trajectory.arcs[phase.name], {state: k for k, state in enumerate(phase.x)}
    states = arc.states(spread_over(fitted.breaks, _NODES))
    for k, symbol in enumerate(rates):
        if symbol in columns:
            states[..., columns[symbol]] = point[end_of(symbol, 0)] + running[..., k]
            point[end_of(symbol, 1)] = point[end_of(symbol, 0)] + float(gains[:, k].sum())
        else:
            point[symbol] = float(gains[:, k].sum())
    if not columns.keys().isdisjoint(rates):
        trajectory.arcs[phase.name] = dataclasses.replace(arc, states=Pieces(fitted.breaks, _NODES, states))


def _trajectory(reformulation: Reformulation, solved: Trajectory) -> Trajectory:
    model, controls = reformulation.original, reformulation.controls
    point = {symbol: solved.point[symbol] for symbol in model.point_symbols if symbol in solved.point}
    instants = replacements_at_instants(model, controls)
    point.update(zip(instants, evaluate([*instants.values()], solved.point.__getitem__).tolist(), strict=True))
    found = Trajectory(model, {}, point, solved.scales)
    links, integrated = accumulator_links(model), set[Symbol]()
    for phase, smooth in zip(model.phases, solved.model.phases, strict=True):
        arc = solved.arcs[phase.name]
        found.arcs[phase.name] = Arc(arc.states, _controls(reformulation, solved, phase, smooth), arc.costates)
        rates = {}
        for symbol, rate in [*accumulators(phase).items(), *zip(phase.integrals, phase.integrands, strict=True)]:
            follows = symbol in links and links[symbol][0] in integrated
            if follows:
                point[end_of(symbol, 0)] = point[end_of(links[symbol][0], 1)]
            if follows or not reformulation.relaxed.isdisjoint(corners_in(rate)):
                rates[symbol] = rate
        if rates:
            _integrate(found, phase, rates)
            integrated.update(rates)

    def scales() -> Scales:
        """What both models have keeps its magnitude, so that it is verified to the tolerance it was solved to."""
        scales = scales_along(found)
        scales.update({key: size for key, size in solved.scales.items() if key in scales})
        return scales

    return dataclasses.replace(found, scales=LaterScales(scales))


def _optimality(solved: Trajectory, accuracy: float) -> dict[str, float | None]:
    """The figures of `Verification` that need the slope of H, which only the smooth model has everywhere."""
    phases = [Optimality(solved, phase) for phase in solved.model.phases]
    return {
        "optimality_gap": float(sum(phase.gains.sum() for phase in phases)),
        "stationarity": max(phase.figures(accuracy)[0] for phase in phases),
    }


def recovered(reformulation: Reformulation, solution: Solution) -> Solution:
    """With the user's own controls, integrals and objective. The costates and sensitivities are the same in both."""
    outcome = solution._outcome
    with np.errstate(all="ignore"):
        trajectory = _trajectory(reformulation, solution._trajectory)
        settings = {**outcome.settings, "optimality": _optimality(solution._trajectory, outcome.accuracy)}
    objective = float(evaluate([trajectory.model.objective], trajectory.point.__getitem__)[0])
    return Solution(trajectory, dataclasses.replace(outcome, objective=objective, settings=settings))
