"""In which terms the cost and the constraints are monotone.

A term's trend is 1 if a larger value can only raise the cost or strain a constraint, and −1 if a smaller one can.
A convex corner of trend 1 can give way to a slack above it, since the optimum gains nothing from the gap between.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from vms.model.records import Constraint, Model, PhaseModel, end_of, once_per_phase, stacked
from vms.slacks.corners import corner_of
from vms.slacks.intervals import RISING, Intervals
from vms.symbolic import ZERO, Expr, Symbol
from vms.symbolic.graph import symbols

Trends = dict[Expr, set[int]]

_BOTH = -1, 1


@once_per_phase
def accumulators(phase: PhaseModel) -> dict[Symbol, Expr]:
    """The states on which no rate or integrand depends, with their rates."""
    used = set(symbols(phase.rates + phase.integrands))
    return {state: rate for state, rate in zip(phase.x, phase.rates, strict=True) if state not in used}


def accumulator_links(model: Model) -> dict[Symbol, tuple[Symbol, Constraint]]:
    """For each accumulator that goes on from one of an earlier phase: that one, and the constraint that says so."""
    finals: dict[Expr, Symbol] = {}
    equalities = [row for row in model.constraints if row.lower == row.upper == 0 and row.expression.op == "sub"]
    by_side: dict[Expr, list[tuple[Expr, Constraint]]] = {}
    for constraint in equalities:
        for side, other in (constraint.expression.args, constraint.expression.args[::-1]):
            by_side.setdefault(side, []).append((other, constraint))
    links = {}
    for phase in model.phases:
        for state, initial in zip(phase.x, stacked(phase.states, "fixed")[0], strict=True):
            if state in accumulators(phase) and np.isnan(initial):
                for other, constraint in by_side.get(end_of(state, 0), ()):
                    if other in finals:
                        links[state] = finals[other], constraint
        finals.update({end_of(state, 1): state for state in accumulators(phase)})
    return links


def _slopes(node: Expr, intervals: Intervals) -> list[tuple[Expr, Iterable[int]]]:
    """Each argument, with the signs that the node's slope in it can have."""
    op, args = node.op, node.args
    if op == "where":
        return [(args[1], [1]), (args[2], [1])] + [(args[0], _BOTH)] * (corner_of(node) is None)
    if op in ("add", "sub"):
        return [(args[0], [1]), (args[1], [1 if op == "add" else -1])]
    if op == "neg" or op in RISING:
        return [(args[0], [-1 if op == "neg" else 1])]
    if op == "abs":
        return [(args[0], intervals.signs(args[0]))]
    if op == "mul":
        corner = corner_of(args[0]) if args[0] is args[1] else None
        if corner and args[0].op == "abs":
            return [(args[0].args[0], intervals.signs(args[0].args[0]))]
        if corner and any(part is ZERO for part in corner.parts):
            # The penalty max(x, 0)² has a continuous slope, and needs no slack.
            return [(args[0], _BOTH)]
        return [(args[0], intervals.signs(args[1])), (args[1], intervals.signs(args[0]))]
    if op == "div" and len(below := intervals.signs(args[1])) == 1:
        return [(args[0], below), (args[1], [-sign for sign in intervals.signs(args[0])])]
    if op == "pow" and -1 not in intervals.signs(args[0]):
        return [(args[0], intervals.signs(args[1])), (args[1], _BOTH)]
    return [(arg, _BOTH) for arg in args]


def trends_from(roots: Iterable[tuple[Expr, int]], intervals: Intervals, sources: Mapping[Expr, list[Expr]]) -> Trends:
    """Carry the trends of `roots` down to every node. A symbol rises with each of its `sources`."""
    found: Trends = {}
    pending = list(roots)
    while pending:
        node, trend = pending.pop()
        if trend not in (known := found.setdefault(node, set())):
            known.add(trend)
            pending += [(source, trend) for source in sources.get(node, ())]
            if len(known) == 2 and not corner_of(node):
                pending += [(arg, sign) for arg in node.args for sign in _BOTH]
            else:
                pending += [(arg, trend * sign) for arg, signs in _slopes(node, intervals) for sign in signs]
    return found


def constraint_roots(constraint: Constraint) -> list[tuple[Expr, int]]:
    limits = (-1, constraint.lower), (1, constraint.upper)
    return [(constraint.expression, trend) for trend, limit in limits if np.isfinite(limit)]


def _state_roots(
    model: Model, intervals: Intervals, links: Mapping[Symbol, tuple[Symbol, Constraint]]
) -> Iterator[tuple[Expr, int]]:
    """Rates must stay as they are, except an accumulator's, which only its bounds and final value restrict."""
    reach: dict[tuple[Symbol, int], float] = {}
    for phase in model.phases:
        lower, upper, fixed = (stacked(phase.states, name) for name in ("lower", "upper", "fixed"))
        sampled = {sample.source for sample in phase.samples}
        for k, (state, rate) in enumerate(zip(phase.x, phase.rates, strict=True)):
            if state not in accumulators(phase) or state in sampled or not np.isnan(fixed[1, k]):
                yield from ((node, trend) for node in (state, rate) for trend in _BOTH)
            for trend, bound in ((-1, -lower[k]), (1, upper[k])) if state in accumulators(phase) else ():
                reach[state, trend] = bound
                starts_within = state not in links or reach[links[state][0], trend] <= bound
                # A bound that the state only moves away from, such as fuel used ≥ 0, restricts nothing.
                if np.isfinite(bound) and not (starts_within and trend not in intervals.signs(rate)):
                    yield state, trend


def model_trends(model: Model, intervals: Intervals) -> Trends:
    """The trends of every node, through integrals and through states that only accumulate."""
    links, sources = accumulator_links(model), dict[Expr, list[Expr]]()
    for phase in model.phases:
        sources.update(
            {integral: [integrand] for integral, integrand in zip(phase.integrals, phase.integrands, strict=True)}
        )
        for state, rate in accumulators(phase).items():
            sources.update({end_of(state, 1): [state], state: [rate, end_of(state, 0)]})
    sources.update({end_of(state, 0): [end_of(earlier, 1)] for state, (earlier, _) in links.items()})
    linking = {constraint for _, constraint in links.values()}
    constraints = model.constraints + [path for phase in model.phases for path in phase.paths]
    roots = [root for constraint in constraints if constraint not in linking for root in constraint_roots(constraint)]
    roots += [(model.objective, int(model.sign)), *_state_roots(model, intervals, links)]
    return trends_from(roots, intervals, sources)
