"""Holds a solved structure against the maximum principle, and proposes other structures where it fails."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from scipy.linalg import null_space

from vms.indirect.conditions.arc_detection import scale_of
from vms.indirect.conditions.control_laws import Margin
from vms.indirect.conditions.extract import PropagatedArc
from vms.indirect.conditions.hamiltonian import Mode, Terms
from vms.indirect.conditions.multipoint import MultipointShot
from vms.indirect.conditions.structure import ArcSpec, Structure
from vms.solution.origins import Origins
from vms.solution.pieces import spread_over
from vms.solution.trajectory import Trajectory
from vms.symbolic.evaluate import evaluate
from vms.symbolic.graph import substitute

# Over its scale, how far below zero a slack or a multiplier may be.
_SLACK, _MULTIPLIER = 1e-9, 1e-7
_SAMPLES_PER_STEP = 12
# A new arc is tried at these shares of the stretch that is at fault, since it lifts its own margin.
_SHARES = (0.4, 1.0, 0.08)


@dataclass(frozen=True, eq=False)
class Violation:
    """`corrections` are structures to try, the likeliest first."""

    text: str
    corrections: list[Structure] = field(default_factory=list)


def _toggled(terms: Terms, mode: Mode, k: int) -> list[Mode]:
    """The modes that may follow where limit k is wrongly active, or is broken."""
    limit = terms.limits[k]
    shared = set(terms.linear).intersection(limit.controls)
    rivals = [
        j
        for j, other in enumerate(terms.limits)
        if j != k and j not in terms.always and shared.intersection(other.controls)
    ]
    if k in mode:
        bangs = [mode - {k} | {j} for j in rivals if terms.limits[j].bound is not None]
        return [*bangs, mode - {k}] if terms.singular(mode - {k}) else [mode - {k}]
    return list(dict.fromkeys([mode - set(rivals) | {k}, mode | {k}])) if limit.controls else []


class OptimalityCheck:
    """`structure` has the shot's own junctions. `guide` gives the scales, and `origins` the user's times."""

    def __init__(
        self,
        shot: MultipointShot,
        propagated: list[PropagatedArc],
        structure: Structure,
        guide: Trajectory,
        origins: Origins,
    ) -> None:
        self._origins = origins
        self.shot, self.propagated, self.structure, self.guide = shot, propagated, structure, guide
        self.conditions = shot.shooter.boundary.conditions

    def _where(self, arc: PropagatedArc, place: float) -> str:
        phase, law = arc.subarc.phase, arc.subarc.law
        time, origin = arc([phase.time], np.array([place]))[0, 0], self._origins.of(phase)
        kind = law.terms.describe(law.mode)
        return f"at time {origin + time:.{15 if origin else 6}g} in phase '{phase.name}', on the arc '{kind}'"

    def _replaced(self, arc: PropagatedArc, new: list[ArcSpec], count: int = 1) -> Structure:
        arcs, k = self.structure.arcs[arc.subarc.number], arc.subarc.place
        return self.structure.with_arcs(arc.subarc.number, [*arcs[:k], *new, *arcs[k + count :]])

    def _vanished(self, arc: PropagatedArc) -> Violation:
        subarc, arcs = arc.subarc, self.structure.arcs[arc.subarc.number]
        text = f"its length is not positive {self._where(arc, 0)}"
        if len(arcs) == 1:
            return Violation(text)
        middle = (
            float(np.clip(np.mean(arc.edges), arcs[subarc.place - 1].start + 1e-6, 1 - 1e-6)) if subarc.place else 0.0
        )
        rest = [dataclasses.replace(after, start=middle) for after in arcs[subarc.place + 1 : subarc.place + 2]]
        held = [k for k in subarc.law.mode if subarc.law.terms.limits[k].order > 1 and rest and k not in rest[0].mode]
        touches = [[dataclasses.replace(rest[0], touch=k)] for k in held if subarc.place]
        return Violation(text, [self._replaced(arc, new, 2) for new in (*touches, rest)])

    def _point_violations(self) -> Iterator[Violation]:
        conditions, structure, cost = self.conditions, self.structure, self.guide.scales["objective"]
        for sign, level in zip(conditions.signs, self.shot.signs, strict=True):
            limit = sign.subarc.law.terms.limits[sign.limit] if sign.subarc else conditions.limits[sign.limit]
            if level * scale_of(self.guide, limit.source) >= -_MULTIPLIER * cost:
                continue
            text = f"the multiplier of {getattr(limit.source, 'text', limit.source)} has the wrong sign"
            if sign.subarc is None:
                yield Violation(text, [dataclasses.replace(structure, active=structure.active - {sign.limit})])
            else:
                arc, here = (
                    self.propagated[conditions.subarcs.index(sign.subarc)],
                    structure.arcs[sign.subarc.number][sign.subarc.place],
                )
                freed = [ArcSpec(mode, here.start) for mode in _toggled(sign.subarc.law.terms, here.mode, sign.limit)]
                news = freed if here.touch is None else [ArcSpec(here.mode, here.start)]
                yield Violation(f"{text} {self._where(arc, 0)}", [self._replaced(arc, [new]) for new in news])
        levels = evaluate(
            substitute([candidate.expression for candidate in conditions.limits], conditions.points),
            self.shot.point.__getitem__,
        )
        for k, (point_limit, level) in enumerate(zip(conditions.limits, levels, strict=True)):
            if k not in structure.active and level > _SLACK * scale_of(self.guide, point_limit.source):
                yield Violation(
                    f"{point_limit.text} is broken", [dataclasses.replace(structure, active=structure.active | {k})]
                )

    def _corrections(
        self, arc: PropagatedArc, margin: Margin, places: np.ndarray, levels: np.ndarray
    ) -> list[Structure]:
        """Put another arc on the stretch around the worst sample."""
        worst, fine, terms = int(np.argmin(levels)), np.flatnonzero(levels >= 0), arc.subarc.law.terms
        low, high = max(fine[fine < worst], default=0), min(fine[fine > worst], default=len(places) - 1)
        (first, last), arcs = arc.edges, self.structure.arcs[arc.subarc.number]
        here, k, order = arcs[arc.subarc.place], margin.limit, terms.limits[margin.limit].order
        start, middle, end = first + places[[low, worst, high]] * (last - first)
        found = []
        for side in (
            side for side in (arc.subarc.place, arc.subarc.place + 1) if side < len(arcs) and arcs[side].touch == k
        ):
            # A limit that is broken beside a touch is followed for a while.
            at, reach = arcs[side].start, min(abs(middle - arcs[side].start), 0.3 * (last - first))
            new = [ArcSpec(arcs[side].mode | {k}, at - reach), ArcSpec(arcs[side].mode, at + reach)]
            found.append(self.structure.with_arcs(arc.subarc.number, [*arcs[:side], *new, *arcs[side + 1 :]]))
        if margin.rates is None and (order > 1 or not terms.limits[k].controls) and 0 < worst < len(places) - 1:
            found.append(self._replaced(arc, [here, ArcSpec(here.mode, middle, k)]))
        for share in _SHARES:
            a = first if low == 0 else middle + share * (start - middle)
            b = last if high == len(places) - 1 else middle + share * (end - middle)
            for mode in _toggled(terms, here.mode, k):
                found.append(
                    self._replaced(
                        arc, [here, ArcSpec(mode, max(a, here.start)), *[ArcSpec(here.mode, b)] * bool(b < last)]
                    )
                )
        return found

    def _margin_violations(self, arc: PropagatedArc, places: np.ndarray) -> Iterator[tuple[float, Violation]]:
        law, terms, guide = arc.subarc.law, arc.subarc.law.terms, self.guide
        span, is_last = (
            abs(np.subtract(*guide.span(arc.subarc.phase))),
            arc.subarc is self.conditions.by_phase[arc.subarc.number][-1],
        )
        for margin, levels in zip(
            law.margins, arc([margin.expression for margin in law.margins], places).T, strict=True
        ):
            limit = terms.limits[margin.limit]
            size = _SLACK * scale_of(guide, limit.source)
            if margin.rates is not None:
                # On a last arc, a constraint at the end can take over any part of the lower rates.
                if is_last and margin.rates < limit.order:
                    continue
                typical = (
                    guide.scales["objective"] / scale_of(guide, limit.source) * span ** (limit.order - 1 - margin.rates)
                )
                size = _MULTIPLIER * max(typical, abs(levels).max())
            if levels.min() < -size:
                kind = (
                    "switching function"
                    if set(terms.linear).issuperset(limit.controls) and not limit.order
                    else "multiplier"
                )
                what = (
                    f"{limit.source.text} is broken"
                    if margin.rates is None
                    else f"the {kind} of {limit.name} has the wrong sign"
                )
                violation = Violation(
                    f"{what} {self._where(arc, places[np.argmin(levels)])}",
                    self._corrections(arc, margin, places, levels + size),
                )
                yield levels.min() / size * (1e6 if margin.rates is None else 1), violation

    def _curvature_violations(self, arc: PropagatedArc, places: np.ndarray) -> Iterator[Violation]:
        law, places = arc.subarc.law, places[:: _SAMPLES_PER_STEP // 3]
        for k in np.flatnonzero((arc(law.kelley, places) < 0).any(axis=1))[:1]:
            yield Violation(f"the generalised Legendre-Clebsch condition fails {self._where(arc, places[k])}")
        free, entries = law.curvature
        if free:
            sizes = np.array([self.guide.scales[u] for u in free])
            matrices = np.nan_to_num(arc(entries, places)).reshape(len(places), -1, len(free)) * sizes
            curves = matrices[:, : len(free)] * sizes[:, None]
            for place, curve, normals in zip(places, curves, matrices[:, len(free) :], strict=True):
                basis = null_space(normals) if len(normals) else np.eye(len(free))
                if (
                    np.linalg.eigvalsh(basis.T @ (curve + curve.T) @ basis).min(initial=0)
                    < -_MULTIPLIER * abs(curves).max()
                ):
                    yield Violation(f"the Legendre-Clebsch condition fails {self._where(arc, place)}: H is not least")
                    return

    def _interruptions(self, samples: list[tuple[PropagatedArc, np.ndarray]]) -> Iterator[Violation]:
        """An arc that lets go of a limit, and yet stays on it until it is taken up again, is a misreading."""
        for before, (arc, places), after in zip(self.propagated, samples[1:], self.propagated[2:], strict=False):
            held, terms = before.subarc.law.mode, arc.subarc.law.terms
            if before.subarc.phase is after.subarc.phase and arc.subarc.law.mode < held == after.subarc.law.mode:
                limits = [terms.limits[k] for k in held - arc.subarc.law.mode]
                levels = abs(arc(arc.subarc.law.of([limit.chain[0] for limit in limits]), places))
                if (levels < [_SLACK * scale_of(self.guide, limit.source) for limit in limits]).all():
                    text = f"{limits[0].source.text} is active {self._where(arc, 0)}"
                    yield Violation(text, [self._replaced(arc, [])])

    def violation(self) -> Violation | None:
        """The one to correct first."""
        shortest = min(
            self.propagated, key=lambda arc: arc.duration / abs(np.subtract(*self.guide.span(arc.subarc.phase)))
        )
        if shortest.duration <= 0 or shortest.edges[1] - shortest.edges[0] < 1e-10:
            return self._vanished(shortest)
        local = np.linspace(0, 1, _SAMPLES_PER_STEP, endpoint=False)
        samples = [(arc, np.append(spread_over(arc.y.breaks, local), 1)) for arc in self.propagated]
        margins = sorted(
            (violation for sample in samples for violation in self._margin_violations(*sample)),
            key=lambda pair: pair[0],
        )
        violations = [
            *self._point_violations(),
            *(found for _, found in margins),
            *(violation for sample in samples for violation in self._curvature_violations(*sample)),
            *self._interruptions(samples),
        ]
        return violations[0] if violations else None
