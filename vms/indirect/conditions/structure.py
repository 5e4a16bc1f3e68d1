"""The sequence of arcs in each phase, and which point inequalities are active."""

from __future__ import annotations

import dataclasses
import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass

from vms._errors import choices, model_error
from vms.indirect.conditions.hamiltonian import Mode, Terms, terms_of
from vms.model.records import Constraint, Model, end_of, stacked
from vms.symbolic import Expr, Symbol
from vms.symbolic.graph import at_end, symbols

# As a share of its phase.
_BRIEF = 0.03


@dataclass(frozen=True)
class ArcSpec:
    """An arc that begins at the fraction `start` of its phase, where it may touch a limit for an instant."""

    mode: Mode
    start: float
    touch: int | None = None


@dataclass(frozen=True)
class Structure:
    """`active` are places in the list of `point_limits`."""

    arcs: tuple[tuple[ArcSpec, ...], ...]
    active: frozenset[int]

    @property
    def kind(self) -> tuple[object, ...]:
        """What the conditions depend on: all but the times."""
        return self.active, *(tuple((arc.mode, arc.touch) for arc in arcs) for arcs in self.arcs)

    def with_arcs(self, phase: int, arcs: Sequence[ArcSpec]) -> Structure:
        return dataclasses.replace(self, arcs=(*self.arcs[:phase], merged(arcs), *self.arcs[phase + 1 :]))

    def without_shortest(self) -> list[Structure]:
        """With its neighbours meeting in the middle of the shortest arc, if that is brief enough to be a misreading."""
        spans = [
            (end - arc.start, phase, k)
            for phase, arcs in enumerate(self.arcs)
            for k, (arc, end) in enumerate(zip(arcs, [*(later.start for later in arcs[1:]), 1.0], strict=True))
            if len(arcs) > 1
        ]
        if not spans or min(spans)[0] > _BRIEF:
            return []
        length, phase, k = min(spans)
        arcs = self.arcs[phase]
        moved = [dataclasses.replace(arc, start=arc.start - length / 2) for arc in arcs[k + 1 : k + 2]]
        return [self.with_arcs(phase, [*arcs[:k], *moved, *arcs[k + 2 :]])]


def merged(arcs: Sequence[ArcSpec]) -> tuple[ArcSpec, ...]:
    """Without arcs of no length, or junctions at which nothing happens."""
    ends = [arc.start for arc in arcs[1:]] + [1.0]
    long = [arc for arc, end in zip(arcs, ends, strict=True) if end > arc.start]
    kept = [b for a, b in itertools.pairwise(long) if b.mode != a.mode or b.touch is not None]
    return ArcSpec(long[0].mode, 0.0), *kept


@dataclass(frozen=True, eq=False)
class PointLimit:
    """expression ≤ 0, or = 0. `path` is (phase, limit, end) if it is a limit on states at one end of a phase."""

    text: str
    expression: Expr
    is_equality: bool
    source: Constraint | Symbol
    path: tuple[int, int, int] | None = None


def point_limits(model: Model) -> list[PointLimit]:
    """Point constraints, bounds of constants, and limits on states at the ends of phases. Fixed values are left out."""
    ranges: list[tuple[str, Expr, float, float, Constraint | Symbol]]
    ranges = [
        (constraint.text, constraint.expression, constraint.lower, constraint.upper, constraint)
        for constraint in model.constraints
    ]
    for quantity in model.constants[len(model.parameters) :]:
        for symbol, lower, upper in zip(quantity.symbols, quantity.lower, quantity.upper, strict=True):
            ranges += [(f"{lower:g} <= {symbol!r} <= {upper:g}", symbol, lower, upper, symbol)] * bool(lower < upper)
    found = [
        PointLimit(text, sign * (expression - value), lower == upper, source)
        for text, expression, lower, upper, source in ranges
        for sign, value in ((1, upper), (-1, lower))[: 1 + (lower < upper)]
        if abs(value) < float("inf")
    ]
    for (number, phase), end in itertools.product(enumerate(model.phases), (0, 1)):
        fixed = stacked(phase.states, "fixed")[end]
        free = {end_of(state, end) for state, value in zip(phase.x, fixed, strict=True) if value != value}
        for k, limit in enumerate(terms_of(phase).limits):
            (there,) = at_end(limit.chain[:1], end)
            if limit.order and not limit.is_equality and not free.isdisjoint(symbols([there])):
                text = f"{limit.source.text} at the {('start', 'end')[end]} of phase '{phase.name}'"
                found.append(PointLimit(text, there, False, limit.source, (number, k, end)))
    return found


def _vocabulary(terms: Terms) -> dict[str, tuple[Mode, int | None]]:
    """What each word in the description of an arc makes active, or touches."""
    words: dict[str, tuple[Mode, int | None]] = {"free": (frozenset(), None)}
    for k, limit in enumerate(terms.limits):
        words[limit.name] = frozenset([k]), None
        if limit.order:
            words[f"touch {limit.name}"] = frozenset(), k
    words |= {f"{control.name} singular": words["free"] for control in terms.linear}
    others = [limit.name for limit in terms.limits if limit.bound is None and not limit.is_equality]
    paths = [name for name in others if name.startswith("path ")] or others
    short = {"constrained": paths[0], "touch": f"touch {paths[0]}"} if len(paths) == 1 else {}
    if len(terms.linear) == 1:
        name = terms.linear[0].name
        short |= {"full": f"{name} max", "coast": f"{name} min", "singular": f"{name} singular"}
    return {word: words[long] for word, long in short.items() if long in words} | words


def parsed(terms: Terms, descriptions: Sequence[str]) -> list[ArcSpec]:
    """Evenly spaced arcs from descriptions such as "full" or "u max, path 0". A touch belongs to the arc after it."""
    words, arcs, touch = _vocabulary(terms), list[ArcSpec](), None
    for description in descriptions:
        meanings = []
        for word in re.split(r"\s*,\s*", " ".join(description.split())):
            if word not in words:
                raise model_error(f"Indirect: phase '{terms.phase.name}' has no arc '{word}'. {choices(word, words)}")
            meanings.append(words[word])
        if meanings[0][1] is not None:
            touch = meanings[0][1]
        else:
            arcs.append(ArcSpec(terms.always.union(*(mode for mode, _ in meanings)), 0.0, touch))
            touch = None
    if not arcs or touch is not None or arcs[0].touch is not None:
        raise model_error(
            f"Indirect: the arcs of phase '{terms.phase.name}' must begin and end with an arc, not a touch."
        )
    return [dataclasses.replace(arc, start=k / len(arcs)) for k, arc in enumerate(arcs)]


def described(terms: Terms, arcs: Sequence[ArcSpec], span: tuple[float, float]) -> list[list[object]]:
    """Rows of start, end and a description that `parsed` takes."""
    times = [span[0] + spec.start * (span[1] - span[0]) for spec in arcs] + [span[1]]
    rows: list[list[object]] = []
    for arc, start, end in zip(arcs, times, times[1:], strict=False):
        if arc.touch is not None:
            rows.append([start, start, f"touch {terms.limits[arc.touch].name}"])
        rows.append([start, end, terms.describe(arc.mode)])
    return rows
