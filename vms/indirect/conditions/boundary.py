"""The conditions at the ends of phases and at the junctions of arcs.

Φ is the cost plus ν × each active point constraint and π × each condition of entry to a limit on states. The
transversality and jump conditions all say that Φ + ∫ (L − λ·ẋ) dt is stationary.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from vms.indirect.conditions.control_laws import Law, law_of
from vms.indirect.conditions.hamiltonian import rate_of, terms_of
from vms.indirect.conditions.structure import ArcSpec, PointLimit, Structure
from vms.model.records import Model, PhaseModel, end_of, stacked, symbols_of
from vms.symbolic import ZERO, Expr, Symbol
from vms.symbolic.derive import gradient
from vms.symbolic.graph import substitute


class Subarc:
    """One arc, with symbols for its law's `y` at its two ends."""

    def __init__(self, number: int, place: int, phase: PhaseModel, stretch: ArcSpec, labels: Sequence[str]) -> None:
        self.number, self.place, self.phase, self.stretch = number, place, phase, stretch
        self.law: Law = law_of(terms_of(phase), stretch.mode)
        self.ends = [{symbol: Symbol(f"{symbol.name}({label})") for symbol in self.law.y} for label in labels]
        self.duration = Symbol("duration")

    def at(self, end: int, expressions: Sequence[Expr]) -> list[Expr]:
        return substitute(self.law.of(expressions), self.ends[end])


@dataclass(frozen=True, eq=False)
class Sign:
    """A multiplier that must not be negative: of point limit `limit`, or of a phase's limit where `subarc` begins."""

    expression: Expr
    limit: int
    subarc: Subarc | None = None


class Conditions:
    """`rows` = 0, each with its heading. `smooth` lists the subarcs at whose start the control does not jump."""

    def __init__(self, model: Model, limits: list[PointLimit], structure: Structure, smooth: frozenset[int]) -> None:
        self.model, self.limits, self.structure = model, limits, structure
        self.by_phase: list[list[Subarc]] = []
        for number, (phase, arcs) in enumerate(zip(model.phases, structure.arcs, strict=True)):
            prefix = f"{phase.name}." * (len(model.phases) > 1)
            labels = [
                f"{prefix}start",
                *(f"{prefix}t{k}{side}" for k in range(1, len(arcs)) for side in "-+"),
                f"{prefix}end",
            ]
            self.by_phase.append(
                [Subarc(number, k, phase, arc, labels[2 * k : 2 * k + 2]) for k, arc in enumerate(arcs)]
            )
        self.subarcs = [subarc for subarcs in self.by_phase for subarc in subarcs]
        self.parameters = symbols_of(model.parameters)
        self.constants = symbols_of(model.constants)[len(self.parameters) :]
        self.multipliers: list[Symbol] = []
        self.rows: list[tuple[str, Expr]] = []
        self.signs: list[Sign] = []
        self.points: dict[Symbol, Expr] = {}
        for phase, subarcs in zip(model.phases, self.by_phase, strict=True):
            self.points |= {end_of(state, end): subarcs[-end].ends[end][state] for state in phase.x for end in (0, 1)}
            self.points |= {integral: subarcs[-1].ends[1][integral] for integral in phase.integrals}
        (self.potential,) = substitute([model.sign * model.objective], self.points)
        self._adjoin_points()
        for subarcs in self.by_phase:
            for before, subarc in zip([None, *subarcs], subarcs, strict=False):
                self._adjoin_entries(before, subarc)
        inputs = [
            *self.constants,
            *(symbol for subarc in self.subarcs for end in subarc.ends for symbol in end.values()),
        ]
        self._slopes = dict(zip(inputs, gradient(self.potential, inputs), strict=True))
        for subarcs in self.by_phase:
            self._close_phase(subarcs)
            for before, subarc in itertools.pairwise(subarcs):
                self._join(before, subarc, self.subarcs.index(subarc) in smooth)
        for subarc in self.subarcs:
            self._add("A singular arc begins", *subarc.at(0, subarc.law.entry))
        self._free_constants()

    def _add(self, heading: str, *expressions: Expr) -> None:
        self.rows += [(heading, expression) for expression in expressions]

    def _adjoin(self, heading: str, letter: str, expression: Expr) -> Symbol:
        self.multipliers.append(multiplier := Symbol(f"{letter}{len(self.multipliers) + 1}"))
        self.potential = self.potential + multiplier * expression
        self._add(heading, expression)
        return multiplier

    def _adjoin_points(self) -> None:
        for k in sorted(self.structure.active):
            limit = self.limits[k]
            if limit.path and limit.path[1] in self.by_phase[limit.path[0]][-limit.path[2]].stretch.mode:
                continue
            multiplier = self._adjoin("Point constraints", "ν", substitute([limit.expression], self.points)[0])
            self.signs += [Sign(multiplier, k)] * (not limit.is_equality)

    def _adjoin_entries(self, before: Subarc | None, subarc: Subarc) -> None:
        limits, side, end = subarc.law.terms.limits, before or subarc, int(before is not None)
        for k in sorted(subarc.stretch.mode - (before.stretch.mode if before else frozenset())):
            jumps = [
                self._adjoin("A limit on states is reached", "π", level) for level in side.at(end, limits[k].chain[:-1])
            ]
            if jumps and before:
                carried = next(
                    margin for margin in subarc.law.margins if (margin.limit, margin.rates) == (k, len(jumps) - 1)
                )
                self.signs.append(Sign(jumps[0] - subarc.at(0, [carried.expression])[0], k, subarc))
        if (touch := subarc.stretch.touch) is not None:
            level = limits[touch].chain[0]
            self.signs.append(Sign(self._adjoin("A limit is touched", "π", side.at(end, [level])[0]), touch, subarc))
            self._add("A limit is touched", *side.at(end, [rate_of(level, side.law.y, side.law.rates)]))

    def _close_phase(self, subarcs: list[Subarc]) -> None:
        phase, terms = subarcs[0].phase, subarcs[0].law.terms
        given = np.hstack([stacked(phase.states, "fixed"), np.tile([[0], [np.nan]], len(phase.integrals))])
        for end, sign in ((0, 1), (1, -1)):
            here = subarcs[-end].ends[end]
            self._add("", here[phase.time] - phase.limits[end])
            for state, costate, value in zip(terms.states, terms.costates, given[end], strict=True):
                if np.isnan(value):
                    self._add("Transversality", here[costate] + sign * self._slopes[here[state]])
                else:
                    self._add("Given values", here[state] - value)
        self._add("Given values", *(subarcs[0].ends[0][total] for total in subarcs[0].law.sums))

    def _join(self, before: Subarc, subarc: Subarc, smooth: bool) -> None:
        """An arc ends where one of its margins does: a multiplier falls to zero, or another limit is met."""
        old, terms = before.law, before.law.terms
        jumps = {
            costate: self._slopes[before.ends[1][state]]
            for state, costate in zip(terms.states, terms.costates, strict=True)
        }
        for state, later in zip(old.y[: old.shared], subarc.law.y, strict=False):
            jump = jumps.get(state, ZERO)
            self._add(
                "" if jump is ZERO else "Jumps of the costates", before.ends[1][state] - subarc.ends[0][later] - jump
            )
        if set(old.singular) != set(subarc.law.singular):
            return
        left, entered = sorted(old.mode - subarc.law.mode), sorted(subarc.law.mode - old.mode)
        if entered and (smooth or not left):
            self._add("Junctions", *before.at(1, terms.limits[entered[0]].chain[-1:]))
        elif left:
            self._add(
                "Junctions",
                *before.at(1, [next(margin for margin in old.margins if margin.limit == left[0]).expression]),
            )

    def _free_constants(self) -> None:
        slopes = {symbol: self._slopes[symbol] for symbol in self.constants}
        for subarcs in self.by_phase:
            phase, last = subarcs[0].phase, subarcs[-1]
            for symbol, total in zip(last.law.terms.held, last.law.sums, strict=True):
                slopes[symbol] += last.ends[1][total]
            for end, sign in ((0, -1), (1, 1)):
                subarc = subarcs[-end]
                slopes[phase.limits[end]] += (
                    sign * subarc.at(end, [subarc.law.hamiltonian])[0] + self._slopes[subarc.ends[end][phase.time]]
                )
        for quantity in self.model.constants[len(self.model.parameters) :]:
            for symbol, lower, upper in zip(quantity.symbols, quantity.lower, quantity.upper, strict=True):
                self._add(
                    *(
                        ("Given values", symbol - lower)
                        if lower == upper
                        else ("Free times and variables", slopes[symbol])
                    )
                )
