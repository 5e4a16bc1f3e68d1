"""The public propagation call."""

from __future__ import annotations

import numbers
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from vms._errors import ConvergenceError, model_error
from vms.integrate.adaptive import StepFailure, Stepper
from vms.integrate.plan import Plan
from vms.integrate.sweep import Sweep
from vms.integrate.system import Equations
from vms.integrate.tableau import is_adaptive, tableau_of
from vms.symbolic import Expr, Symbol, flatten, vector
from vms.symbolic.derive import jacobian, product
from vms.symbolic.evaluate import first_fault
from vms.symbolic.graph import symbols

_MAX_STEPS = 2_000_000


@dataclass(frozen=True, eq=False)
class Propagation:
    """state[i], transition[i, a] = ∂xᵢ/∂x₀ₐ and tensor[i, a, b] = ∂²xᵢ/∂x₀ₐ∂x₀ᵦ; None above the order asked.

    Several end times add a first axis, and several initial states one after that.
    """

    state: np.ndarray
    transition: np.ndarray | None
    tensor: np.ndarray | None


def _checked_inputs(state: Any, start: Any, end: Any) -> tuple[np.ndarray, np.ndarray]:
    try:
        initial, elapsed = np.array(state, dtype=float), np.array(end, dtype=float) - float(start)
    except (TypeError, ValueError):
        raise model_error("propagate needs numbers for the state, the start and the end.") from None
    if initial.ndim not in (1, 2) or not initial.size or not np.isfinite(initial).all():
        raise model_error(f"The state must be a finite vector, or one in each row; got {state!r}.")
    gaps = np.diff(np.atleast_1d(elapsed).ravel(), prepend=0)
    if elapsed.ndim > 1 or not elapsed.size or not np.isfinite(gaps).all() or gaps.min() < 0 < gaps.max():
        raise model_error("The end must be a finite time, or a list of times that lead away from the start.")
    return initial, elapsed


def _traced(rates: Callable[[Any, Any], Any], time: Symbol, states: list[Symbol]) -> list[Expr]:
    slopes = flatten(rates(time, vector(states)))
    if len(slopes) != len(states):
        raise model_error(f"The rates have {len(slopes)} components but the state has {len(states)}.")
    foreign = set(symbols(slopes)) - {time, *states}
    if foreign:
        raise model_error(f"The rates use the symbol {foreign.pop()!r}. Use only their arguments and numbers.")
    return slopes


def propagate(
    rates: Callable[[Any, Any], Any],
    state: Any,
    start: float,
    end: Any,
    *,
    order: int = 2,
    integrator: Any = "dop853",
    steps: int | None = None,
    tolerance: float = 1e-12,
) -> Propagation:
    """Integrate dx/dt = rates(t, x) from `start` to `end`, with its variational equations up to `order`.

    `rates` is written with NumPy and is called once, on symbols. `integrator` is "dop853", which keeps each
    step's error within `tolerance` relative, or "rk4", "rk8" or a Tableau with a number of `steps`.
    The derivatives are those of the steps taken.
    """
    initial, elapsed = _checked_inputs(state, start, end)
    tableau = tableau_of(integrator)
    if order not in (0, 1, 2):
        raise model_error(f"order is {order!r}. Use 0 (state), 1 (and transition matrix) or 2 (and tensor).")
    if is_adaptive(integrator):
        if steps is not None or not 0 < tolerance < 1:
            raise model_error("dop853 takes a tolerance between 0 and 1, and no steps. For fixed steps use 'rk8'.")
    elif not isinstance(steps, numbers.Integral) or not 1 <= int(steps) <= _MAX_STEPS:
        raise model_error(f"A fixed-step integrator needs steps, from 1 to {_MAX_STEPS}; got {steps!r}.")

    batch = np.atleast_2d(initial)
    count, n = batch.shape
    time, clock, origin, length = (Symbol(name) for name in ("t", "s", "start", "span"))
    states = [Symbol(f"x[{k}]") for k in range(n)]
    slopes = _traced(rates, time, states)
    span = elapsed.ravel()[-1]
    marks, where = np.unique(np.append(elapsed.ravel() / (span or 1), [0.0, 1.0]), return_inverse=True)
    stops = marks[1:]

    def equations_of(states: list[Symbol], slopes: list[Expr], lanes: int | None) -> Equations:
        scaled, inner = [length * slope for slope in slopes], {time: origin + length * clock}
        return Equations(
            scaled, clock=clock, states=states, observed=states, inner=inner, data=[origin, length], lanes=lanes
        )

    def given(equations: Equations, initial: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return initial, np.empty((len(initial), 0)), equations.data_rows(len(initial), np.array([start, span]))

    def failure(row: int, reason: str) -> ConvergenceError:
        point = dict(zip([time, *states], [start, *batch[row]], strict=True))
        faults = [fault for slope in slopes if (fault := first_fault(slope, point.__getitem__))]
        return ConvergenceError(f"At the start, {faults[0]}." if faults else reason)

    equations = equations_of(states, slopes, 1 if count == 1 else None)
    if is_adaptive(integrator):
        sizes = abs(batch).max(axis=1, keepdims=True)
        floors = 1e-6 * np.where(sizes > 0, sizes, 1.0)
        stepper = Stepper(equations, stops, floors, tolerance)
        try:
            plan = stepper.plan(stepper.steps([*map(np.ascontiguousarray, given(equations, batch))], _MAX_STEPS))
        except StepFailure as stalled:
            reason = f"The steps stall at t = {start + span * stalled.position:.9g}: the rates are singular or stiff."
            raise failure(stalled.segment, reason) from None
    else:
        plan = Plan.even(stops, np.full(count, steps), equations.system.lanes)

    if order == 2:
        # The tangents of the system (x, δx) are the second-order variational equations; δx(0) runs over lanes.
        tangents = [Symbol(f"dx[{k}]") for k in range(n)]
        equations = equations_of(states + tangents, slopes + product(jacobian(slopes, states), tangents, n), None)
        nodes = np.split(plan.nodes, np.cumsum(plan.counts.sum(axis=1))[:-1])
        repeated = np.concatenate([np.tile(own, n) for own in nodes])
        plan = Plan(stops, np.repeat(plan.counts, n, axis=0), repeated, equations.system.lanes)
        rows = np.hstack([np.repeat(batch, n, axis=0), np.tile(np.eye(n), (count, 1))])
    else:
        rows = batch
    results = Sweep(equations, tableau, plan, range(n if order else 0)).forward(*given(equations, rows))
    # The first block repeats the last stop; the start takes its place.
    results = results.reshape(len(rows), results.shape[1], -1, rows.shape[1])
    results[:, 0, 0] = rows
    results[:, 1:, 0] = np.eye(n, rows.shape[1])[: results.shape[1] - 1]
    results = np.moveaxis(results[:, :, where[:-2]], 2, 0).reshape(elapsed.size, count, -1, *results.shape[1::2])
    if not np.isfinite(results).all():
        row = int(np.argwhere(~np.isfinite(results))[0, 1])
        raise failure(row, "The result is not finite: the rates are singular on the way, or need more steps.")

    def shaped(array: np.ndarray) -> np.ndarray:
        return array.reshape(*elapsed.shape, *initial.shape[:-1], *array.shape[2:])

    return Propagation(
        shaped(results[:, :, 0, 0, :n]),
        shaped(np.swapaxes(results[:, :, 0, 1:, :n], 2, 3)) if order else None,
        shaped(np.moveaxis(results[:, :, :, 1:, n:], 4, 2)) if order == 2 else None,
    )
