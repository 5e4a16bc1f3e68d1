"""From a shot to a trajectory in the user's terms."""

from __future__ import annotations

import dataclasses
from collections import ChainMap
from collections.abc import Mapping
from typing import Any

import numpy as np

from vms.indirect.conditions.multipoint import MultipointShot
from vms.indirect.conditions.structure import Structure
from vms.model.records import end_of
from vms.solution.pieces import Pieces, chebyshev_nodes, gauss_legendre, spread_over
from vms.solution.trajectory import Arc, Trajectory
from vms.symbolic import Expr, Symbol
from vms.symbolic.derive import gradient
from vms.symbolic.evaluate import evaluate

NODES = chebyshev_nodes(9)
# Of a control's scale: how far its polynomial may stray from the law.
_CONTROL_ERROR = 1e-10
_MOST_HALVINGS = 12


class PropagatedArc:
    """One arc of a shot, over its own fraction."""

    def __init__(self, shot: MultipointShot, k: int) -> None:
        self.subarc, steps, self._point = shot.shooter.subarcs[k], shot.propagations[k], shot.point
        breaks = np.append(0, np.cumsum(steps.widths))
        self.y = Pieces(breaks / breaks[-1], NODES, self.subarc.law.system.within(steps, NODES))
        self.duration = shot.point[self.subarc.duration]
        first, last = (shot.point[limit] for limit in self.subarc.phase.limits)
        start = shot.point[self.subarc.ends[0][self.subarc.phase.time]]
        self.edges = (start - first) / (last - first), (start + self.duration - first) / (last - first)

    def __call__(self, expressions: list[Expr], places: np.ndarray) -> np.ndarray:
        values: Any = ChainMap(
            dict(zip(self.subarc.law.y, np.moveaxis(self.y(places), -1, 0), strict=True)), self._point
        )
        with np.errstate(all="ignore"):
            return evaluate(expressions, values.__getitem__, places.shape)

    def control_breaks(self, scales: np.ndarray) -> np.ndarray:
        """The steps, halved where a control turns faster than the states show."""
        breaks, probes, controls = self.y.breaks, np.array([0.33, 0.5, 0.95]), self.subarc.law.controls
        for _ in range(_MOST_HALVINGS):
            fitted = Pieces(breaks, NODES, self(controls, spread_over(breaks, NODES))).within(probes)
            rough = (abs(fitted - self(controls, spread_over(breaks, probes))) > _CONTROL_ERROR * scales).any(
                axis=(1, 2)
            )
            if not rough.any() or len(breaks) > 20 * len(self.y.breaks) + 100:
                break
            breaks = np.union1d(breaks, (breaks[:-1] + breaks[1:])[rough] / 2)
        return breaks


def retimed(structure: Structure, propagated: list[PropagatedArc]) -> Structure:
    """With the junctions where the shot has them."""
    starts = iter(arc.edges[0] for arc in propagated)
    arcs = tuple(
        tuple(dataclasses.replace(spec, start=next(starts) * bool(k)) for k, spec in enumerate(arcs))
        for arcs in structure.arcs
    )
    return dataclasses.replace(structure, arcs=arcs)


def trajectory_of(shot: MultipointShot, propagated: list[PropagatedArc], scales: Mapping[Any, float]) -> Trajectory:
    """Arcs of no length, or less, are left out."""
    conditions, arcs = shot.shooter.boundary.conditions, {}
    point: dict[Symbol, float] = {symbol: shot.point[symbol] for symbol in conditions.parameters + conditions.constants}
    point |= {symbol: shot.point[end] for symbol, end in conditions.points.items()}  # type: ignore[index]
    for quantity in conditions.model.constants:
        # Newton's method leaves a given time off by a rounding error.
        for symbol, lower, upper in zip(quantity.symbols, quantity.lower, quantity.upper, strict=True):
            point[symbol] = float(lower) if lower == upper else point[symbol]
    for phase in conditions.model.phases:
        breaks, values = [0.0], []
        for arc in (
            candidate for candidate in propagated if candidate.subarc.phase is phase and candidate.duration > 0
        ):
            local, law = arc.control_breaks(np.array([scales[u] for u in phase.u])), arc.subarc.law
            ends = np.minimum(arc.edges[0] + local[1:] * (arc.edges[1] - arc.edges[0]), 1)
            kept = np.diff(np.maximum.accumulate(np.append(breaks[-1], ends))) > 1e-14
            breaks += ends[kept].tolist()
            values.append(arc([*phase.x, *law.controls, *law.costates], spread_over(local, NODES)[kept]))
        parts = np.split(np.concatenate(values), np.cumsum([len(phase.x), len(phase.u)]), axis=2)
        arcs[phase.name] = Arc(*(Pieces(np.append(breaks[:-1], 1.0), NODES, part) for part in parts))
        for end in (0, 1):
            point.update({end_of(u, end): float(value) for u, value in zip(phase.u, parts[1][-end, -end], strict=True)})
    return Trajectory(conditions.model, arcs, point, scales)


def sensitivities(shot: MultipointShot, propagated: list[PropagatedArc]) -> dict[str, float]:
    """∂Φ/∂p + ∫ ∂L/∂p dt."""
    conditions, (nodes, weights) = shot.shooter.boundary.conditions, gauss_legendre(6)
    slopes = np.array([shot.potential_slopes[parameter] for parameter in conditions.parameters])
    for arc in propagated if conditions.parameters else ():
        law, breaks = arc.subarc.law, arc.y.breaks
        samples = arc(law.of(gradient(law.lagrangian, conditions.parameters)), spread_over(breaks, nodes))
        slopes += arc.duration * np.diff(breaks) @ (weights @ samples)
    return {
        parameter.name: float(conditions.model.sign * slope)
        for parameter, slope in zip(conditions.parameters, slopes, strict=True)
    }
