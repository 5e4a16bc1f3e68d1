"""Says, in the user's names, what is not finite and which constraints are broken."""

from __future__ import annotations

from collections import ChainMap
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from vms.direct.transcription.bernstein import basis
from vms.direct.transcription.nlp import Nlp
from vms.integrate.collocation import Collocation
from vms.model.records import PhaseModel
from vms.symbolic import Expr, Symbol
from vms.symbolic.derive import jacobian
from vms.symbolic.evaluate import evaluate, first_fault
from vms.symbolic.graph import symbols


@dataclass(frozen=True)
class Fault:
    """What is not finite, and the line that declared it. If it `diverges`, all is well at the knots."""

    message: str
    line: str
    diverges: bool = False


def _fault_in(expression: Expr, values: Mapping[Symbol, Any], order: int) -> str | None:
    """Look at the expression and then at its derivatives up to `order`."""
    inputs = [symbol for symbol in symbols([expression]) if symbol.role != "parameter"]
    level = [("", expression)]
    for depth in range(order + 1):
        for label, node in level:
            if fault := first_fault(node, values.__getitem__):
                return (
                    f"has a derivative in {label} that is not finite: {fault}" if depth else f"is not finite: {fault}"
                )
        if depth < order:
            entries = jacobian([node for _, node in level], inputs)
            level = [(inputs[j].name, entry) for (_, j), entry in entries.items()]
    return None


def _phase_functions(phase: PhaseModel) -> list[tuple[str, Expr, str]]:
    lines = [state.line for state in phase.states for _ in state.symbols]
    named = [
        (f"the equation of state '{x.name}'", f, line) for x, f, line in zip(phase.x, phase.rates, lines, strict=True)
    ]
    named += [(f"the integrand {integrand!r}", integrand, "") for integrand in phase.integrands]
    return named + [(f"the path constraint {path.text}", path.expression, path.line) for path in phase.paths]


def _stages(
    nlp: Nlp, z: np.ndarray, phase: PhaseModel, segment: int, point: dict[Symbol, float]
) -> Iterator[Mapping[Symbol, Any]]:
    """Repeat a segment's integration with NumPy, and yield the symbols' values at each stage."""
    transcription = nlp.transcription
    index, items = transcription.layout.phases[phase.name], transcription.phases[phase.name].items
    block = transcription.segment_blocks()[items.batch.number]
    tableau, item = block.tableau, items.where.start + segment
    start, end = (point[limit] for limit in phase.limits)
    left, right = start + z[index.knots[segment : segment + 2]] * (end - start)
    coefficients = z[index.controls[segment]]

    def values_at(s: float, state: np.ndarray) -> Mapping[Symbol, Any]:
        controls = np.array(basis(len(coefficients) - 1, s)) @ coefficients
        running = zip([phase.time, *phase.x, *phase.u], [left + s * (right - left), *state, *controls], strict=True)
        return ChainMap(dict(running), point)

    state = z[index.states[segment]]
    if isinstance(tableau, Collocation):
        # Where Newton's method fails there are no stages, so the straight line between the knots stands in.
        for s in np.linspace(0, 1, 9):
            yield values_at(s, state + s * (z[index.states[segment + 1]] - state))
        return
    first = block.plan.counts[:item].sum()
    plan, steps = block.plan, slice(first, first + block.plan.counts[item].sum())
    for s, step in zip(plan.nodes[steps], plan.ends[steps] - plan.nodes[steps], strict=True):
        increments = np.zeros((len(tableau.b), len(state)))
        for stage, (row, c) in enumerate(zip(tableau.a, tableau.c, strict=True)):
            values = values_at(s + c * step, state + row @ increments)
            yield values
            increments[stage] = step * (right - left) * evaluate(phase.rates, values.__getitem__)
        state = state + tableau.b @ increments
    yield values_at(1.0, z[index.states[segment + 1]])


def find_fault(nlp: Nlp, x: np.ndarray) -> Fault | None:
    """Evaluate everything at `x`, and name the first thing that is not finite."""
    with np.errstate(all="ignore"):
        for order, evaluated in enumerate(
            (nlp.all_rows, nlp.jacobian, lambda x: nlp.hessian(x, np.ones(len(nlp.lower)), 1))
        ):
            if not np.isfinite(evaluated(x)).all() or (order == 1 and not np.isfinite(nlp.gradient(x)).all()):
                return _located(nlp, x, order)
    return None


def _located(nlp: Nlp, x: np.ndarray, order: int) -> Fault:
    transcription, z = nlp.transcription, nlp.unscaled(x)
    model = transcription.model
    point = {symbol: float(z[index]) for symbol, index in transcription.layout.index.items()}
    functions = [("The objective", model.objective, model.objective_line)]
    for name, expression, line in functions + [
        (f"The constraint {c.text}", c.expression, c.line) for c in model.constraints
    ]:
        if fault := _fault_in(expression, point, order):
            return Fault(f"{name} {fault}.", line)

    # The variables of an item that is not finite point at the segment to search.
    suspects = []
    for block, local in zip(nlp.blocks, nlp.locals(x), strict=True):
        ones = np.ones((len(local), block.outputs))
        results = (block.values, block.jacobian, lambda x, b=block, w=ones: b.hessian(x, w)[0])[order](local)
        suspects.append(block.variables[~np.isfinite(results).all(axis=1)][:1].ravel())
    for phase in model.phases:
        index, named = transcription.layout.phases[phase.name], _phase_functions(phase)
        entries = np.hstack([index.states[:-1], index.states[1:], index.controls.reshape(len(index.controls), -1)])
        hits = np.isin(entries, np.concatenate(suspects)).sum(axis=1)
        for segment in np.argsort(-hits, kind="stable")[: min(2, np.count_nonzero(hits))]:
            for stage, values in enumerate(_stages(nlp, z, phase, int(segment), point)):
                for name, expression, line in named:
                    if fault := _fault_in(expression, values, order):
                        return Fault(
                            f"In phase '{phase.name}' at time {values[phase.time]:.9g}, {name} {fault}.",
                            line,
                            stage > 0,
                        )
    return Fault("A segment cannot be integrated: its states grow without bound, or its steps stall.", "", True)


def worst_violations(nlp: Nlp, x: np.ndarray, tolerance: float, count: int = 3) -> list[str]:
    """The constraints that are broken most, relative to their scales."""
    violations = np.nan_to_num(abs(nlp.violations(x)), nan=np.inf)
    worst = [k for k in np.argsort(-violations, kind="stable")[:count] if violations[k] > tolerance]
    rows = nlp.kept[1:]
    return [
        f"{nlp.transcription.rows.name(rows[k])} is off by {violations[k] / nlp.row_factors[rows[k]]:.3g}"
        for k in worst
    ]


def fixed_violation(nlp: Nlp, x: np.ndarray, tolerance: float) -> Fault | None:
    """A constraint that is broken though nothing in it is free to change."""
    rows, values = nlp.transcription.rows, nlp.all_rows(x)
    lower, upper, scales = rows.table()
    excess = abs(values - np.clip(values, lower, upper))
    excess[nlp.kept] = 0
    for row in np.flatnonzero(excess > tolerance * scales).tolist():
        message = (
            f"Everything in {rows.name(row)} is fixed, and it is off by {excess[row]:.6g}. Free or change a value."
        )
        return Fault(message, rows.line(row))
    return None
