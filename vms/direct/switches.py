"""Finds where a bang-bang control switches, and puts a free knot there."""

from __future__ import annotations

import dataclasses
import itertools

import numpy as np

from vms.direct.bernstein import from_node_values
from vms.direct.mesh import AJAR, SHORTEST_SHARE, Mesh
from vms.model.records import PhaseModel, stacked
from vms.solution.hamiltonian import hamiltonian_of
from vms.solution.pieces import Pieces, gauss_legendre
from vms.symbolic import constant
from vms.symbolic.evaluate import evaluate
from vms.symbolic.graph import substitute, symbols

# A control this near a bound, as a part of its range, is on it.
_SATURATED = 0.01
# A throttle this near a bound is held there.
_SETTLED = 1.2 * AJAR
# A switch smears over at most this many segments; a longer stretch between the bounds is a singular arc.
_LONGEST_SMEAR = 2
# A knot nearer to a switch than this part of its segment makes way for it.
_CLEARANCE = 0.3


def _switches_of(levels: np.ndarray, knots: np.ndarray, ignored: np.ndarray) -> list[tuple[float, int]]:
    """(position, level after) for a control whose node values `levels` run from 0 to 1.

    A smeared switch or pulse is replaced by the sharp one with the same area and centre.
    """
    nodes, weights = gauss_legendre(levels.shape[1])
    coefficients = levels @ from_node_values(levels.shape[1] - 1).T
    kinds = np.where(
        coefficients.max(axis=1) < _SATURATED, 0, np.where(coefficients.min(axis=1) > 1 - _SATURATED, 1, -1)
    )
    runs = [(kind, [k for k, _ in group]) for kind, group in itertools.groupby(enumerate(kinds), lambda pair: pair[1])]
    found = []
    for number, (kind, members) in enumerate(runs):
        before = runs[number - 1][0] if number else -1
        after = runs[number + 1][0] if number + 1 < len(runs) else -1
        start, end = knots[members[0]], knots[members[-1] + 1]
        if kind >= 0:
            if before >= 0 and not ignored[members[0] - 1 : members[0] + 1].any():
                found.append((start, kind))
            continue
        if len(members) > _LONGEST_SMEAR or ignored[members].any() or max(before, after) < 0:
            continue
        widths = np.diff(knots)[members, None]
        positions = knots[members, None] + widths * nodes
        base = after if before < 0 else before
        excess = abs(levels[members] - base) * widths * weights
        area, centre = excess.sum(), (excess * positions).sum() / excess.sum()
        at_edge = (
            abs(coefficients[(0, 0) if before < 0 else (-1, -1)] - base) > 0.5 * abs(coefficients[members] - base).max()
        )
        if before < 0 and at_edge:
            found.append((start + area, after))
        elif before >= 0 and (after == 1 - before or (after < 0 and at_edge)):
            found.append((end - area, 1 - before))
        elif start < centre - area / 2 and centre + area / 2 < end:
            found += [(centre - area / 2, 1 - base), (centre + area / 2, base)]
    return [(position, level) for position, level in found if 0 < position < 1]


def collapsed_segments(mesh: Mesh, knots: np.ndarray) -> np.ndarray:
    """Segments that a free knot has squeezed as far as it may."""
    return (mesh.free[:-1] | mesh.free[1:]) & (np.diff(knots) < 2 * SHORTEST_SHARE * np.diff(mesh.knots))


def with_switches(mesh: Mesh, phase: PhaseModel, controls: Pieces, collapsed: np.ndarray, ignored: np.ndarray) -> Mesh:
    """Put the switches of `controls` into `mesh`, which may be finer than they are.

    `collapsed` segments of `controls` are merged away, and no switch is taken from `ignored` ones.
    """
    lower, upper = stacked(phase.controls, "lower"), stacked(phase.controls, "upper")
    kept = np.flatnonzero(~collapsed)
    coarse = np.concatenate([[0], controls.breaks[kept[1:]], [1]])
    switches = [
        (position, k, level)
        for k in hamiltonian_of(phase).bang_bang
        for position, level in _switches_of(
            (controls.values[kept, :, k] - lower[k]) / (upper[k] - lower[k]), coarse, ignored[kept]
        )
    ]
    positions = np.unique([position for position, _, _ in switches])
    held = mesh.knots[1:-1]
    for start, end in zip(controls.breaks[:-1][collapsed], controls.breaks[1:][collapsed], strict=True):
        held = held[(held < start) | (held >= end)] if start > 0 else held[held > end]
    widths = np.diff(mesh.knots)
    for position in positions[~np.isin(positions, mesh.knots)]:
        held = held[abs(held - position) > _CLEARANCE * widths[np.searchsorted(mesh.knots, position) - 1]]
    result = mesh.on(np.unique(np.concatenate([[0, 1], held, positions])))
    for position, k, level in switches:
        knot = np.searchsorted(result.knots, position)
        result.free[knot] = True
        result.pins[knot - 1 : knot + 1, k] = (lower[k], upper[k]) if level else (upper[k], lower[k])
    return result


def _idle_controls(phase: PhaseModel, throttle: int, shut: float) -> list[int]:
    """The controls that have no effect while a throttle is shut, nor any constraint that changes in time."""
    equations = substitute(phase.rates + phase.integrands, {phase.u[throttle]: constant(shut)})
    controls = set(phase.u)
    changing = [path.expression for path in phase.paths if not controls.issuperset(symbols([path.expression]))]
    used = set(symbols(equations + changing))
    return [k for k, control in enumerate(phase.u) if control not in used and k != throttle]


def _allowed_constants(phase: PhaseModel, controls: Pieces) -> np.ndarray:
    """For each segment, values that meet the constraints on the controls alone: the mean, a node's, or NaN."""
    paths = [path for path in phase.paths if set(phase.u).issuperset(symbols([path.expression]))]
    chosen = np.full(controls.values[:, 0].shape, np.nan)
    for values in (controls.values[:, 0], gauss_legendre(len(controls.nodes))[1] @ controls.values):
        named = dict(zip(phase.u, values.T, strict=True))
        levels = evaluate([path.expression for path in paths], named.__getitem__, (len(values),))
        allowed = np.ones(len(values), dtype=bool)
        for path, level in zip(paths, levels.T, strict=True):
            allowed &= path.violation(level) <= 1e-8 * (1 + abs(level))
        chosen[allowed] = values[allowed]
    return chosen


def with_throttles_held(mesh: Mesh, phase: PhaseModel, controls: Pieces, doubtful: np.ndarray) -> Mesh:
    """Pin each throttle where it has settled on a bound, and its direction where it is shut.

    A direction that nothing steers makes the Hessian indefinite, and the solver crawl. `doubtful` segments
    of `controls` stay free, so that the maximum principle can still add or remove a burn.
    """
    lower, upper = stacked(phase.controls, "lower"), stacked(phase.controls, "upper")
    middles, pins = (mesh.knots[:-1] + mesh.knots[1:]) / 2, mesh.pins.copy()
    source = controls.piece_of(middles)
    for k in hamiltonian_of(phase).throttles:
        for bound in (lower[k], upper[k]):
            settled = abs(controls.values[:, :, k] - bound).max(axis=1) < _SETTLED * (upper[k] - lower[k])
            pins[(settled & ~doubtful)[source] & np.isnan(pins[:, k]), k] = bound
        shut, idle = np.flatnonzero(pins[:, k] == lower[k]), _idle_controls(phase, k, lower[k])
        pins[shut[:, None], idle] = _allowed_constants(phase, controls)[source[shut]][:, idle]
    return dataclasses.replace(mesh, pins=pins, ajar=bool(hamiltonian_of(phase).throttles and doubtful.any()))
