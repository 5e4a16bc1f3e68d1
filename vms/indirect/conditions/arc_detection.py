"""Reads the structure of arcs from a solution of either method."""

from __future__ import annotations

import collections
import dataclasses
import itertools
from collections.abc import Sequence

import numpy as np

from vms.indirect.conditions.hamiltonian import Limit, Mode, Terms
from vms.indirect.conditions.structure import ArcSpec, PointLimit, merged
from vms.solution.pieces import gauss_legendre, spread_over
from vms.solution.trajectory import Trajectory
from vms.symbolic import Symbol
from vms.symbolic.evaluate import evaluate

# Slacks, over their scales, below which a limit counts as active: on a linear control, on others, and on states.
_AT_BOUND, _ON_LIMIT, _ON_STATE_LIMIT = 0.01, 2e-3, 2e-5
_FOLLOWED, _TOUCHING, _AT_POINT = 1e-3, 1e-4, 1e-5
# A linear control that lies between its bounds for fewer segments is only on its way from one to the other.
_FEWEST_SINGULAR = 3
# Bounds further apart than this many times a control's largest value count as only so far apart.
_IDLE_RANGE = 10


def scale_of(trajectory: Trajectory, source: object) -> float:
    """Of a limit's expression, from the constraint or the symbol behind it."""
    scales = trajectory.scales
    return float(scales.get(source) or scales.get(getattr(source, "expression", None)) or 1.0)


class _Slacks:
    """values[limit, segment, sample], over the limit's scale."""

    def __init__(self, trajectory: Trajectory, terms: Terms) -> None:
        self.terms, self.knots = terms, trajectory.arcs[terms.phase.name].controls.breaks
        nodes, self.weights = gauss_legendre(7)
        self.places = spread_over(self.knots, nodes)
        values = trajectory.at(terms.phase, self.places)
        levels = evaluate([limit.chain[0] for limit in terms.limits], values.__getitem__, self.places.shape)
        self._largest = {control: float(abs(values[control]).max()) for control in terms.phase.u}
        self.values = -np.moveaxis(levels, -1, 0) / np.reshape(
            [self._scale(trajectory, k) for k in range(len(terms.limits))], (-1, 1, 1)
        )

    def _scale(self, trajectory: Trajectory, k: int) -> float:
        limit = self.terms.limits[k]
        span = limit.source.upper - limit.source.lower
        return span if limit.bound is not None and 0 < span < np.inf else scale_of(trajectory, limit.source)

    def _used_share(self, limit: Limit) -> float:
        """Of the range between a control's bounds. One that is idle must not make the other look near."""
        span = limit.source.upper - limit.source.lower
        if limit.bound is None or not 0 < span < np.inf:
            return 1.0
        return min(1.0, _IDLE_RANGE * self._largest[limit.controls[0]] / span) or 1.0

    def mode(self, segment: int) -> Mode:
        terms, linear, active = self.terms, set(self.terms.linear), set(self.terms.always)
        for k, limit in enumerate(terms.limits):
            near = _ON_STATE_LIMIT if limit.order else _AT_BOUND if linear.issuperset(limit.controls) else _ON_LIMIT
            if limit.controls and self.values[k, segment] @ self.weights < near * self._used_share(limit):
                active.add(k)
        bound = {terms.limits[k].controls[0] for k in active if terms.limits[k].bound is not None}
        # A coarse control meets a limit at a few nodes only, but shows by leaving its bounds that it follows it.
        for k, limit in enumerate(terms.limits):
            if (
                limit.order
                and linear.intersection(limit.controls) - bound
                and self.values[k, segment].min() < _FOLLOWED
            ):
                active.add(k)
        # A limit that the bounds already keep, such as a dry mass on a coast, needs no arc of its own.
        return frozenset(
            k for k in active if terms.limits[k].bound is not None or not bound.issuperset(terms.limits[k].controls)
        )


def _bang_bang(
    slacks: _Slacks, control: Symbol, run: range, before: Mode | None, after: Mode | None
) -> list[ArcSpec] | None:
    """Arcs at the bounds, with the same integral of the control as a run of segments has between them."""
    terms, knots = slacks.terms, slacks.knots[run.start : run.stop + 1]
    bounds = [k for k, limit in enumerate(terms.limits) if limit.bound is not None and limit.controls[0] is control]
    sides = [next((k for k in bounds if k in (mode or ())), None) for mode in (before, after)]
    if len(bounds) < 2 or any(
        mode is not None and side is None for mode, side in zip((before, after), sides, strict=True)
    ):
        return None
    home = next((side for side in sides if side is not None), bounds[0])
    rest, away = (before or after or frozenset()) - {home}, sum(bounds) - home
    length = float(slacks.values[home, run.start : run.stop] @ slacks.weights @ np.diff(knots))
    if sides[0] == sides[1]:
        shares = (slacks.values[home, run.start : run.stop] * slacks.weights * np.diff(knots)[:, None]).ravel()
        start = float(
            np.clip(
                shares @ slacks.places[run.start : run.stop].ravel() / length - length / 2, knots[0], knots[-1] - length
            )
        )
    else:
        start = knots[0] if sides[0] is None else knots[-1] - length
    return [
        ArcSpec(rest | {home}, knots[0]),
        ArcSpec(rest | {away}, start),
        ArcSpec(rest | {home}, min(start + length, knots[-1])),
    ][: 3 - (sides[0] is not None and sides[0] != sides[1])]


def _one_change_at_a_time(terms: Terms, arcs: Sequence[ArcSpec]) -> list[ArcSpec]:
    """Where two unrelated controls switch within one segment, give each its own junction."""
    found = [arcs[0]]
    for arc, end in zip(arcs[1:], [*(later.start for later in arcs[2:]), 1.0], strict=False):
        changed, start = sorted(found[-1].mode ^ arc.mode), arc.start
        while changed:
            group = {k for k in changed if set(terms.limits[k].controls) & set(terms.limits[changed[0]].controls)}
            found.append(ArcSpec(found[-1].mode ^ group, start))
            changed, start = [k for k in changed if k not in group], start + 0.02 * (end - start)
    return found


def _held_while_idle(terms: Terms, modes: list[Mode]) -> list[Mode]:
    """At zero throttle a control may be anything, so it keeps the limits that it had while it last acted."""
    for control, (throttle, off, _) in terms.throttles.items():
        closed = {k for k, limit in enumerate(terms.limits) if limit.bound == off and limit.controls[0] is throttle}
        its_limits = {k for k, limit in enumerate(terms.limits) if set(limit.controls) == {control}}
        acting = np.flatnonzero([closed.isdisjoint(mode) for mode in modes])
        if len(acting) and control not in set(terms.linear):
            sources = acting[np.maximum(np.searchsorted(acting, np.arange(len(modes)), "right") - 1, 0)]
            modes = [
                mode - its_limits | modes[source] & its_limits for mode, source in zip(modes, sources, strict=True)
            ]
    return modes


def _without_chatter(modes: list[Mode], k: int) -> list[Mode]:
    """Stays on limit k with their brief gaps closed, each in its commonest mode. A brief stay is dropped."""
    held, found = np.flatnonzero([k in mode for mode in modes]), [mode - {k} for mode in modes]
    for stay in np.split(held, 1 + np.flatnonzero(np.diff(held) > _FEWEST_SINGULAR)):
        if len(stay) >= _FEWEST_SINGULAR:
            ((commonest, _),) = collections.Counter(modes[j] for j in stay).most_common(1)
            found[stay[0] : stay[-1] + 1] = [commonest] * (stay[-1] + 1 - stay[0])
    return found


def read_arcs(trajectory: Trajectory, terms: Terms, literal: bool) -> tuple[ArcSpec, ...]:
    """If not `literal`, a linear control between bounds is read as a pulse, and a brief stay on a limit as none."""
    slacks = _Slacks(trajectory, terms)
    modes = [slacks.mode(k) for k in range(len(slacks.knots) - 1)]
    modes = _held_while_idle(terms, modes)
    for k in (k for k, limit in enumerate(terms.limits) if limit.order and not literal and not limit.is_equality):
        modes = _without_chatter(modes, k)
    firsts = [k for k in range(len(modes)) if k == 0 or modes[k] != modes[k - 1]] + [len(modes)]
    arcs: list[ArcSpec] = []
    for first, stop in itertools.pairwise(firsts):
        mode, between = modes[first], terms.singular(modes[first])
        before, after = modes[first - 1] if first else None, modes[stop] if stop < len(modes) else None
        if not between or (literal and stop - first >= _FEWEST_SINGULAR):
            arcs.append(ArcSpec(mode, slacks.knots[first]))
        elif pulses := _bang_bang(slacks, between[0], range(first, stop), before, after):
            arcs += pulses
        elif before is not None and after is not None and stop - first < _FEWEST_SINGULAR:
            arcs.append(ArcSpec(after, slacks.knots[[first, stop]].mean()))
        else:
            arcs.append(ArcSpec(mode, slacks.knots[first]))
    arcs = _one_change_at_a_time(terms, merged(arcs))
    for k in (k for k, limit in enumerate(terms.limits) if limit.order > 1 or (limit.order and not limit.controls)):
        levels, places = slacks.values[k].ravel(), slacks.places.ravel()
        for at in 1 + np.flatnonzero((levels[1:-1] < _TOUCHING) & (levels[1:-1] < np.minimum(levels[:-2], levels[2:]))):
            holder = sum(arc.start <= places[at] for arc in arcs) - 1
            if not any(k in arc.mode or arc.touch == k for arc in arcs[max(holder - 1, 0) : holder + 2]):
                arcs.insert(holder + 1, ArcSpec(arcs[holder].mode, places[at], k))
    return merged(arcs)


def aligned(trajectory: Trajectory, terms: Terms, given: Sequence[ArcSpec]) -> tuple[ArcSpec, ...]:
    """The given arcs, with the junctions at which they best fit the trajectory."""
    slacks, parts = (
        _Slacks(trajectory, terms),
        1 + 3 * len(given) // (len(trajectory.arcs[terms.phase.name].controls.values)),
    )
    count = len(slacks.knots) - 1
    knots = np.interp(np.arange(parts * count + 1) / parts, np.arange(count + 1), slacks.knots)
    wrong = np.repeat(
        [[len(arc.mode ^ slacks.mode(k)) for k in range(count)] for arc in given], parts, axis=1
    ) * np.diff(knots)
    running = np.pad(np.cumsum(wrong, axis=1), ((0, 0), (1, 0)))
    # best[j] is the least misfit of the arcs so far, if they end at knot j. Each has one cell or more.
    best, choices = np.append(np.inf, running[0, 1:]), []
    for arc, row in zip(given[1:], running[1:], strict=True):
        nearness = (
            0 if arc.touch is None else 1e-3 * np.interp(knots, slacks.places.ravel(), slacks.values[arc.touch].ravel())
        )
        starts = best - row + nearness + 1e-9 * abs(knots - arc.start)
        choices.append([0, *(int(np.argmin(starts[:j])) for j in range(1, len(knots)))])
        best = np.append(np.inf, (starts[choices[-1]] + row)[1:])
    found, knot = [], len(knots) - 1
    for arc, choice in zip(given[:0:-1], choices[::-1], strict=True):
        knot = choice[knot]
        found.append(dataclasses.replace(arc, start=knots[knot]))
    return merged([given[0], *found[::-1]])


def read_points(trajectory: Trajectory, limits: Sequence[PointLimit]) -> frozenset[int]:
    levels = evaluate([limit.expression for limit in limits], trajectory.point.__getitem__)
    near = (
        limit.is_equality or level > -_AT_POINT * scale_of(trajectory, limit.source)
        for limit, level in zip(limits, levels, strict=True)
    )
    return frozenset(itertools.compress(itertools.count(), near))
