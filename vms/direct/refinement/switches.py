"""Reads the arcs of bang-bang controls from a solution, and puts a free knot at each switch or junction.

Each control is then fixed on its bang arcs, so that the NLP has the switching times as its unknowns.
"""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from vms.direct.transcription.bernstein import from_node_values
from vms.direct.transcription.mesh import FAR, Mesh, distances_to
from vms.model.records import PhaseModel, once_per_phase
from vms.solution.hamiltonian import hamiltonian_of
from vms.solution.pieces import Pieces, gauss_legendre
from vms.symbolic import constant
from vms.symbolic.evaluate import Formulas
from vms.symbolic.graph import substitute, symbols, symbols_in

LOW, HIGH, BETWEEN, IN_DOUBT, ON_A_CONSTRAINT = range(5)
# A control this near a bound, as a part of its range, is on it.
SATURATED = 0.01
# A constant throttle this far above its floor stands for a burn within the segment.
_SHORTEST_BURN = 2e-3
# A switch smears over at most this many segments; a longer stretch between the bounds is a singular arc.
_LONGEST_SMEAR = 2
# Constant pieces that differ by more than this, as a part of the range, do not follow a singular arc.
_ROUGH = 0.2
# A knot nearer to a switch than this part of its segment makes way for it.
_CLEARANCE = 0.3
# A junction nearer to a knot than this part of the segment is taken to be there.
_SNAP = 0.15
# A new burn or coast starts with this part of the stretch on which the switching function has the wrong sign.
_NEW_ARC_SHARE = 0.02
# It is not added within this part of that stretch from a switch.
_NEW_ARC_MARGIN = 0.2


class ArcStart(NamedTuple):
    """From `position` on the control is of this `kind`. If `free`, the solver may move that position."""

    position: float
    kind: int
    free: bool


def _smear(levels: np.ndarray, coefficients: np.ndarray, knots: np.ndarray, before: int, after: int) -> list[ArcStart]:
    """The sharp switch or pulse with the same area and centre as these segments. One neighbour is on a bound."""
    (nodes, weights), start, end = gauss_legendre(levels.shape[1]), knots[0], knots[-1]
    widths, base = np.diff(knots)[:, None], before if before < BETWEEN else after
    excess = abs(levels - base) * widths * weights
    area, centre = excess.sum(), (excess * (knots[:-1, None] + widths * nodes)).sum() / excess.sum()
    edges = abs(coefficients[[0, -1], [0, -1]] - base) > 0.5 * abs(coefficients - base).max()
    if before >= BETWEEN and edges[0]:
        return [ArcStart(start, 1 - base, False), ArcStart(start + area, base, True)]
    if before < BETWEEN and (after == 1 - base or (after >= BETWEEN and edges[1])):
        return [ArcStart(start, base, False), ArcStart(end - area, 1 - base, True)]
    first = min(max(centre - area / 2, start), end - area)
    return [ArcStart(start, base, False), ArcStart(first, 1 - base, True), ArcStart(first + area, base, True)]


def _steps_as_pulses(means: np.ndarray, knots: np.ndarray, run: slice) -> list[ArcStart]:
    """For a control that is constant in each segment: the same area on its bounds, drawn to the higher neighbour."""
    arcs = []
    for segment in range(run.start, run.stop):
        level, start, width = means[segment], knots[segment], knots[segment + 1] - knots[segment]
        sides = [means[k] if 0 <= k < len(means) else np.nan for k in (segment - 1, segment + 1)]
        # At an end of the phase the control goes on as it was heading.
        left, right = (float(other < level) if np.isnan(side) else side for side, other in (sides, sides[::-1]))
        if (left > level) != (right > level):
            kind, share, place = HIGH, level, float(right > level)
        elif left > level:
            kind, share, place = LOW, 1 - level, (1 - right + SATURATED**2) / (2 - left - right + 2 * SATURATED**2)
        else:
            kind, share, place = HIGH, level, (right + SATURATED**2) / (left + right + 2 * SATURATED**2)
        first = start + width * (1 - share) * (round(place) if abs(place - 0.5) > 0.45 else place)
        pulse = ArcStart(first, kind, True), ArcStart(first + share * width, 1 - kind, True)
        arcs += [ArcStart(start, 1 - kind, True), *pulse]
    return arcs


def _junction(means: np.ndarray, edge: float, neighbour: int | None) -> tuple[int | None, float]:
    """The bang arc at one end of a singular arc, and the part of the end segment that it covers.

    `means` are the levels of the segments from that end inwards, and `edge` is the level at the end itself.
    """
    if neighbour is None and min(edge, 1 - edge) < SATURATED and len(means) > 1:
        bound, least = round(edge), SATURATED
    elif neighbour in (LOW, HIGH):
        bound, least = neighbour, _SNAP
    else:
        return None, 0.0
    if len(means) <= _LONGEST_SMEAR:
        return neighbour, 0.0
    # The level that the singular arc would have in the end segment, if it went on as it was heading.
    level = float(np.clip(2 * means[1] - means[2], SATURATED, 1 - SATURATED)) if len(means) > 3 else means[1]
    share = (means[0] - level) / (bound - level)
    return (bound, min(share, 1 - _SNAP)) if share > least else (neighbour, 0.0)


def arcs_of(levels: np.ndarray, knots: np.ndarray, doubtful: np.ndarray, is_throttle: bool) -> list[ArcStart]:
    """For a control whose node values `levels` run from 0 to 1 between its bounds."""
    coefficients = levels @ from_node_values(levels.shape[1] - 1).T
    least, most = coefficients.min(axis=1), coefficients.max(axis=1)
    kinds = np.where(
        doubtful, IN_DOUBT, np.where(most < SATURATED, LOW, np.where(least > 1 - SATURATED, HIGH, BETWEEN))
    )
    # A polynomial that touches neither bound has a switching function that is nil to its degree.
    singular = (least > SATURATED) & (most < 1 - SATURATED)
    is_stepped = len(levels) > 1 and (most - least).max() < 1e-9
    runs = [(kind, len(list(group))) for kind, group in itertools.groupby(kinds.tolist())]
    neighbours: list[int | None] = [None, *(kind for kind, _ in runs), None]
    arcs, first = list[ArcStart](), 0
    for (kind, count), before, after in zip(runs, neighbours, neighbours[2:], strict=False):
        run, edges, first = slice(first, first + count), knots[first : first + count + 1], first + count
        sides = [BETWEEN if side is None else side for side in (before, after)]
        if kind != BETWEEN:
            arcs.append(ArcStart(edges[0], kind, kind < BETWEEN and bool(arcs) and arcs[-1].kind < BETWEEN))
        elif IN_DOUBT in sides and (count <= _LONGEST_SMEAR or is_stepped):
            arcs.append(ArcStart(edges[0], BETWEEN, False))
        elif is_stepped and (count <= _LONGEST_SMEAR or np.median(abs(np.diff(levels[run, 0]))) > _ROUGH):
            arcs += _steps_as_pulses(levels[:, 0], knots, run)
        elif count <= _LONGEST_SMEAR and min(sides) < BETWEEN and not singular[run].any():
            arcs += _smear(levels[run], coefficients[run], edges, *sides)
        elif is_throttle:
            arcs.append(ArcStart(edges[0], BETWEEN, False))
        else:
            means = levels[run] @ gauss_legendre(levels.shape[1])[1]
            entry, into = _junction(means, coefficients[run][0, 0], before)
            leaving, back = _junction(means[::-1], coefficients[run][-1, -1], after)
            arcs += [] if entry is None else [ArcStart(edges[0], entry, False)]
            arcs.append(ArcStart(edges[0] + into * (edges[1] - edges[0]), BETWEEN, entry is not None))
            arcs += [] if leaving is None else [ArcStart(edges[-1] - back * (edges[-1] - edges[-2]), leaving, True)]
    return _merged(arcs)


def _merged(arcs: list[ArcStart]) -> list[ArcStart]:
    """Without arcs of no length, and without a start that changes nothing."""
    kept: list[ArcStart] = []
    for arc in arcs:
        if kept and arc.position <= kept[-1].position + 1e-12:
            arc = ArcStart(kept[-1].position, arc.kind, kept.pop().free or arc.free)
        if arc.position < 1 - 1e-12 and not (kept and arc.kind == kept[-1].kind):
            kept.append(arc)
    return kept


def with_arc(arcs: list[ArcStart], start: float, peak: float, end: float) -> list[ArcStart]:
    """With the opposite bound around `peak`, for a part of the way to `start` and `end`.

    Nothing is added near a switch, which can move there instead.
    """
    number = sum(arc.position <= peak for arc in arcs)
    host, limit = arcs[number - 1], arcs[number].position if number < len(arcs) else 1.0
    start, end = max(start, host.position), min(end, limit)
    margin, width = _NEW_ARC_MARGIN * (end - start), _NEW_ARC_SHARE * (end - start)
    if host.kind >= BETWEEN or (0 < host.position > peak - margin) or (1 > limit < peak + margin):
        return arcs
    first = 0.0 if peak < margin else 1 - width if peak > 1 - margin else peak - width / 2
    new = ArcStart(first, 1 - host.kind, True), ArcStart(first + width, host.kind, True)
    return _merged([*arcs[:number], *new, *arcs[number:]])


def with_boundary_arc(arcs: list[ArcStart], start: float, end: float) -> list[ArcStart]:
    """With free knots where a state constraint becomes active or inactive within a singular arc: the control jumps."""
    found = []
    for arc, following in zip(arcs, [*(arc.position for arc in arcs[1:]), 1.0], strict=True):
        found.append(arc)
        margin = 0.1 * min(following - arc.position, end - start)
        inside = [bool(arc.position + margin < place < following - margin) for place in (start, end)]
        if arc.kind == BETWEEN:
            found += [ArcStart(start, ON_A_CONSTRAINT, True)] * inside[0] + [ArcStart(end, BETWEEN, True)] * inside[1]
    return found


def arcs_by_control(
    phase: PhaseModel, controls: Pieces, scales: Mapping[Any, float], collapsed: np.ndarray | None = None,
    doubtful: np.ndarray | None = None,
) -> dict[int, list[ArcStart]]:  # fmt: skip
    """`collapsed` segments are passed over, and nothing is read from doubtful[segment, control]."""
    hamiltonian, count = hamiltonian_of(phase), len(controls.values)
    kept = np.arange(count) if collapsed is None else np.flatnonzero(~collapsed)
    doubtful = np.zeros((count, len(phase.u)), dtype=bool) if doubtful is None else doubtful
    knots, found = np.concatenate([[0], controls.breaks[kept[1:]], [1]]), {}
    for k in hamiltonian.bang_bang:
        lower, upper = hamiltonian.lower[k], hamiltonian.upper[k]
        # A control with an idle bound is not between its bounds in any useful sense.
        if upper - lower > 2 * FAR * scales[phase.u[k]]:
            found[k] = [ArcStart(0.0, IN_DOUBT, False)]
            continue
        levels = (controls.values[kept, :, k] - lower) / (upper - lower)
        if k in hamiltonian.throttles and levels.min() < SATURATED:
            # A burn may be a small part of its segment, so it is told from the floor more finely.
            excess = levels - levels.min()
            levels = np.where(excess < _SHORTEST_BURN, 0, np.maximum(levels, 1.01 * SATURATED))
        found[k] = arcs_of(levels, knots, doubtful[kept, k], k in hamiltonian.throttles)
    return found


def with_arcs(mesh: Mesh, phase: PhaseModel, arcs: dict[int, list[ArcStart]], controls: Pieces) -> Mesh:
    """With a free knot at each switch, and each control fixed on its bang arcs. `controls` give the directions."""
    hamiltonian, widths = hamiltonian_of(phase), np.diff(mesh.knots)
    switches = np.array(sorted({arc.position for starts in arcs.values() for arc in starts[1:] if arc.free}))
    # Controls that switch together may be read a rounding error apart.
    switches = switches[np.diff(switches, prepend=0) > 1e-9]
    switches = switches[distances_to(mesh.knots[mesh.sampled], switches) > 1e-9]
    inner, clearance = mesh.knots[1:-1], _CLEARANCE * np.minimum(widths[1:], widths[:-1])
    inner = inner[distances_to(switches, inner) > clearance]
    result = mesh.on(np.sort(np.concatenate([[0.0, 1.0], inner, switches])))
    result.free[np.searchsorted(result.knots, switches)] = True
    middles = (result.knots[:-1] + result.knots[1:]) / 2
    for k, starts in arcs.items():
        kinds = np.array([arc.kind for arc in starts])[np.searchsorted([arc.position for arc in starts], middles) - 1]
        result.fixed_controls[:, k] = np.array([hamiltonian.lower[k], hamiltonian.upper[k], *[np.nan] * 3])[kinds]
    # A direction that nothing steers makes the Hessian indefinite, and the solver slow.
    for k in hamiltonian.throttles:
        coasts, idle = np.flatnonzero(result.fixed_controls[:, k] == hamiltonian.lower[k]), _idle_controls(phase, k)
        result.fixed_controls[coasts[:, None], idle] = _allowed(phase, controls(middles[coasts]))[:, idle]
    return result


@once_per_phase
def _idle_controls(phase: PhaseModel, throttle: int) -> list[int]:
    """The controls that have no effect while a throttle is at zero, nor any constraint that changes in time."""
    lowest = constant(hamiltonian_of(phase).lower[throttle])
    equations, controls = substitute(phase.rates + phase.integrands, {phase.u[throttle]: lowest}), set(phase.u)
    changing = [path.expression for path in phase.paths if not controls.issuperset(symbols_in(path.expression))]
    used = set(symbols(equations + changing))
    return [k for k, control in enumerate(phase.u) if control not in used and k != throttle]


def _allowed(phase: PhaseModel, controls: np.ndarray) -> np.ndarray:
    """For each row of controls, values that meet the constraints on the controls alone, or else NaN.

    The row is tried as it is, a little shorter, and with unit length in each declared vector.
    """
    paths = [path for path in phase.paths if set(phase.u).issuperset(symbols_in(path.expression))]
    formulas, hamiltonian = Formulas([path.expression for path in paths]), hamiltonian_of(phase)
    vectors = np.split(controls, np.cumsum([len(control.symbols) for control in phase.controls])[:-1], axis=1)
    with np.errstate(all="ignore"):
        unit = np.hstack([part / np.linalg.norm(part, axis=1, keepdims=True) for part in vectors])
    chosen = np.full(controls.shape, np.nan)
    for values in (unit, controls, 0.9 * controls):
        values = np.clip(values, hamiltonian.lower, hamiltonian.upper)
        levels = formulas(dict(zip(phase.u, values.T, strict=True)).__getitem__, (len(values),))
        allowed = np.ones(len(values), dtype=bool)
        for path, level in zip(paths, levels.T, strict=True):
            allowed &= path.violation(level) <= 1e-8 * (1 + abs(level))
        chosen[allowed] = values[allowed]
    return chosen
