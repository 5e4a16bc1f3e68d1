"""The derived conditions as text."""

from __future__ import annotations

import collections
import itertools
from collections.abc import Iterator, Sequence

from vms.indirect.conditions.boundary import Conditions
from vms.indirect.conditions.control_laws import Law, Unsolvable, law_of
from vms.indirect.conditions.hamiltonian import Mode, Terms, terms_of
from vms.indirect.conditions.structure import ArcSpec, Structure, point_limits
from vms.model.records import Model
from vms.symbolic import ZERO, Expr, Symbol
from vms.symbolic.derive import gradient
from vms.symbolic.graph import describe, ordered, substitute

# A part with more operations gets a name if it is used twice, and one with more still always does.
_SHORT, _LONG = 4, 24


class _Namer:
    """Writes expressions with their repeated parts named, since a graph spelled out can be enormous."""

    def __init__(self) -> None:
        self._count = itertools.count(1)

    def lines(self, rows: Sequence[tuple[str, Expr, str]]) -> list[str]:
        nodes = ordered([expression for _, expression, _ in rows])
        uses = collections.Counter(arg for node in nodes for arg in set(node.args))
        sizes: dict[Expr, int] = {}
        names: dict[Expr, Expr] = {}
        notes = []
        for node in nodes:
            sizes[node] = bool(node.args) + sum(sizes[arg] for arg in node.args)
            if uses[node] and sizes[node] > (_SHORT if uses[node] > 1 else _LONG):
                name = Symbol(f"_{next(self._count)}")
                notes.append(f"      {name.name} = {describe(substitute([node], names)[0], 99)}")
                names[node], sizes[node] = name, 0
        texts = substitute([expression for _, expression, _ in rows], names)
        lines = [
            f"    {before}{describe(text, 99)}{after}" for (before, _, after), text in zip(rows, texts, strict=True)
        ]
        return lines + ["    where"] * bool(notes) + notes


def _usual_modes(terms: Terms) -> list[Mode]:
    """The first linear control at each bound or singular, and then each other limit active."""
    bounds = [
        [k for k, limit in enumerate(terms.limits) if limit.bound is not None and limit.controls[0] is u]
        for u in terms.linear
    ]
    base = terms.always | {sides[0] for sides in bounds[1:] if sides}
    modes = [*(base | {k} for k in (bounds[0] if bounds else ())), base]
    others = (
        k
        for k, limit in enumerate(terms.limits)
        if limit.controls and k not in base and k not in itertools.chain(*bounds)
    )
    return modes + [base | {k} for k in others]


def _law_rows(law: Law) -> Iterator[tuple[str, Expr, str]]:
    terms = law.terms
    unknowns = [*terms.phase.u, *law.multipliers.values()]
    yield from (
        (f"{unknown.name} = ", value, "")
        for unknown, value in zip(unknowns, law.of(unknowns), strict=True)
        if value is not unknown
    )
    yield from (("", equation, " = 0") for equation in law.equations)
    for margin in law.margins:
        if margin.rates == 0 and terms.limits[margin.limit].bound is not None:
            yield "while ", margin.expression, " >= 0"
    for k, multiplier in law.multipliers.items():
        for costate, slope in zip(terms.costates, gradient(law.weighted(k), terms.states), strict=True):
            if slope is not ZERO:
                yield f"d {costate.name}/dt gains ", -multiplier * slope, ""


def conditions_text(model: Model, structure: Structure | None, smooth: frozenset[int] = frozenset()) -> str:
    """Without a structure: the usual kinds of arc, and the conditions at the ends with no inequality active."""
    namer, limits = _Namer(), point_limits(model)
    lines = [f"Conditions of '{model.name}'. H is minimised; maximising J is minimising -J."]
    for k, phase in enumerate(model.phases):
        terms = terms_of(phase)
        costate_rates = zip(
            terms.costates + terms.sums,
            [
                *(-slope for slope in gradient(terms.hamiltonian, terms.states)),
                *gradient(terms.hamiltonian, terms.held),
            ],
            strict=True,
        )
        lines += ["", f"Phase '{phase.name}'"]
        lines += namer.lines(
            [
                ("H = ", terms.hamiltonian, ""),
                *((f"d {symbol.name}/dt = ", slope, "") for symbol, slope in costate_rates),
            ]
        )
        for mode in dict.fromkeys(arc.mode for arc in structure.arcs[k]) if structure else _usual_modes(terms):
            try:
                rows = namer.lines([*_law_rows(law_of(terms, mode))])
            except Unsolvable as error:
                rows = [f"    none: {error}"]
            lines += [f"  Arc '{terms.describe(mode)}'", *rows] * bool(phase.u)
    if structure is None:
        plain = tuple((ArcSpec(_usual_modes(terms_of(phase))[0], 0.0),) for phase in model.phases)
        structure = Structure(plain, frozenset(k for k, limit in enumerate(limits) if limit.is_equality))
    groups = collections.defaultdict(list)
    for heading, row in Conditions(model, limits, structure, smooth).rows:
        groups[heading].append(("", row, " = 0"))
    for heading in filter(None, groups):
        lines += ["", heading, *namer.lines(groups[heading])]
    return "\n".join(lines)
