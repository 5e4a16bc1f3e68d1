"""The public propagation call."""

from __future__ import annotations

import numbers
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from vms._errors import ConvergenceError, model_error
from vms.integrate.adaptive import StepFailure, Stepper
from vms.integrate.implicit_sweep import sweep_of
from vms.integrate.plan import Plan
from vms.integrate.stiffness import STIFF_STEP, decay_rates
from vms.integrate.system import Equations
from vms.integrate.tableau import Method, Tableau, is_adaptive, tableau_of
from vms.symbolic import Expr, Symbol, flatten, vector
from vms.symbolic.derive import jacobian, product
from vms.symbolic.evaluate import first_fault
from vms.symbolic.graph import symbols

_MAX_STEPS, _STEPS_BEFORE_A_TEST = 2_000_000, 4000
# Errors are relative to a component, or to this part of the largest initial one.
_FLOOR = 1e-6


@dataclass(frozen=True, eq=False)
class Propagation:
    """The result of `vms.propagate`. Several end times add a first axis, and several initial states one after that.

    Attributes:
        state: The final state, of shape (n,).
        transition: ∂xᵢ/∂x₀ₐ at [i, a], or None if the order is 0.
        tensor: ∂²xᵢ/∂x₀ₐ∂x₀ᵦ at [i, a, b], or None if the order is below 2.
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


class _Flow:
    """The user's equations and initial states, over a clock that runs from 0 to 1."""

    def __init__(self, rates: Callable[[Any, Any], Any], batch: np.ndarray, start: float, span: float) -> None:
        self.batch, self.start, self.span = batch, start, span
        self.time, self.states = Symbol("t"), [Symbol(f"x[{k}]") for k in range(batch.shape[1])]
        self.slopes = _traced(rates, self.time, self.states)
        self.equations = self.equations_of(self.states, self.slopes, 1 if len(batch) == 1 else None)
        sizes = abs(batch).max(axis=1, keepdims=True)
        self.floors = np.repeat(_FLOOR * np.where(sizes > 0, sizes, 1.0), batch.shape[1], axis=1)
        self._steering = self.equations, batch, self.floors

    def equations_of(self, states: list[Symbol], slopes: list[Expr], lanes: int | None) -> Equations:
        clock, origin, length = (Symbol(name) for name in ("s", "start", "span"))
        scaled, inner = [length * slope for slope in slopes], {self.time: origin + length * clock}
        return Equations(
            scaled, clock=clock, states=states, observed=states, inner=inner, data=[origin, length], lanes=lanes
        )

    def with_tangents(self, lanes: int | None) -> Equations:
        """Of the system (x, δx)."""
        tangents = [Symbol(f"dx[{k}]") for k in range(len(self.states))]
        slopes = self.slopes + product(jacobian(self.slopes, self.states), tangents, len(tangents))
        return self.equations_of(self.states + tangents, slopes, lanes)

    def steer_by_a_tangent(self) -> None:
        """Choose steps for one irregular δx too. At an equilibrium, the state alone would allow any."""
        n, sizes = len(self.states), self.floors / _FLOOR
        tangents = np.where(self.batch, abs(self.batch), sizes) * np.cos(np.arange(n) ** 2 + 0.5)
        equations = self.with_tangents(self.equations.system.lanes)
        self._steering = equations, np.hstack([self.batch, tangents]), np.hstack([self.floors, sizes])

    def given(self, equations: Equations, initial: np.ndarray) -> list[np.ndarray]:
        data = equations.data_rows(len(initial), np.array([self.start, self.span]))
        return [np.ascontiguousarray(initial), np.empty((len(initial), 0)), data]

    def failure(self, row: int, reason: str) -> ConvergenceError:
        point = dict(zip([self.time, *self.states], [self.start, *self.batch[row]], strict=True))
        faults = [fault for slope in self.slopes if (fault := first_fault(slope, point.__getitem__))]
        return ConvergenceError(f"At the start, {faults[0]}." if faults else reason)

    def _is_stiff(self, stop: StepFailure) -> bool:
        point = dict(
            zip([self.time, *self.states], [self.start + self.span * stop.position, *stop.state], strict=False)
        )
        (decay,) = decay_rates([self.span * slope for slope in self.slopes], self.states, point.__getitem__, 1)
        return bool(len(stop.nodes) > 1 and decay * np.diff(stop.nodes[-9:]).mean() > STIFF_STEP)

    def _steps(self, method: Method, stops: np.ndarray, tolerance: float, most: int) -> tuple[Method, Plan]:
        equations, initial, floors = self._steering
        stepper = Stepper(equations, method, stops, floors, tolerance)
        return method, stepper.plan(stepper.steps(self.given(equations, initial), most))

    def adaptive_steps(self, integrator: Any, stops: np.ndarray, tolerance: float) -> tuple[Method, Plan]:
        """With no integrator named, DOP853 is tested for stiffness whenever it has taken many more steps."""
        method, most = tableau_of(integrator or "dop853"), _MAX_STEPS if integrator else _STEPS_BEFORE_A_TEST
        while True:
            try:
                return self._steps(method, stops, tolerance, min(most + len(stops), _MAX_STEPS))
            except StepFailure as stop:
                stiff = isinstance(method, Tableau) and self._is_stiff(stop)
                if stiff and not integrator:
                    method, most = tableau_of("radau"), _MAX_STEPS
                elif stop.ran_out and most < _MAX_STEPS:
                    most *= 64
                else:
                    cause = "stiff. Use integrator='radau'" if stiff else "singular, or change too quickly"
                    reason = f"The steps stall at t = {self.start + self.span * stop.position:.9g}: the rates are"
                    raise self.failure(stop.segment, f"{reason} {cause}.") from None


def propagate(
    rates: Callable[[Any, Any], Any],
    state: Any,
    start: float,
    end: Any,
    *,
    order: int = 2,
    integrator: Any = None,
    steps: int | None = None,
    tolerance: float = 1e-12,
) -> Propagation:
    """Integrate dx/dt = rates(t, x) with its variational equations. The derivatives are those of the steps taken.

    Args:
        rates: A function of the time and the state, written with NumPy. It is called once, on symbols.
        state: The initial state, of shape (n,), or (count, n) for several.
        start: The initial time.
        end: The final time, or a list of times that lead away from `start`.
        order: 0 for the state, 1 with the transition matrix, 2 with the second-order tensor too.
        integrator: By default "dop853", and "radau" where the equations prove stiff. "dop853" chooses its steps, and
            "rk4", "rk8" and a `Tableau` need `steps`. The implicit "radau" and "gauss" work either way.
        steps: The number of equal steps.
        tolerance: The relative error of each step, where the integrator chooses them.

    Returns:
        A `Propagation`, with `state`, `transition` and `tensor`.

    Raises:
        ModelError: If an argument is not valid.
        ConvergenceError: If the rates are singular on the way, or the steps are too few.

    Example:
        >>> round(float(vms.propagate(lambda t, x: -x, [1.0], 0, 1).transition[0, 0]), 6)
        0.367879
    """
    initial, elapsed = _checked_inputs(state, start, end)
    adaptive = integrator is None or is_adaptive(integrator, steps)
    if order not in (0, 1, 2):
        raise model_error(f"order is {order!r}. Use 0 (state), 1 (and transition matrix) or 2 (and tensor).")
    if adaptive:
        if steps is not None or not 0 < tolerance < 1:
            name = integrator or "dop853"
            raise model_error(f"{name} takes a tolerance between 0 and 1, and no steps. For fixed steps use 'rk8'.")
    else:
        method = tableau_of(integrator)
        if not isinstance(steps, numbers.Integral) or not 1 <= int(steps) <= _MAX_STEPS:
            raise model_error(f"A fixed-step integrator needs steps, from 1 to {_MAX_STEPS}; got {steps!r}.")

    span = float(elapsed.ravel()[-1])
    flow = _Flow(rates, np.atleast_2d(initial), start, span)
    count, n = flow.batch.shape
    marks, where = np.unique(np.append(elapsed.ravel() / (span or 1), [0.0, 1.0]), return_inverse=True)
    stops, equations, rows, floors = marks[1:], flow.equations, flow.batch, flow.floors
    if adaptive:
        if order:
            flow.steer_by_a_tangent()
        method, plan = flow.adaptive_steps(integrator, stops, tolerance)
    else:
        plan = Plan.even(stops, np.full(count, steps), equations.system.lanes)

    if order == 2:
        # The tangents of the system (x, δx) are the second-order variational equations; δx(0) runs over lanes.
        equations = flow.with_tangents(None)
        nodes = np.split(plan.nodes, np.cumsum(plan.counts.sum(axis=1))[:-1])
        repeated = np.concatenate([np.tile(starts, n) for starts in nodes])
        plan = Plan(stops, np.repeat(plan.counts, n, axis=0), repeated, equations.system.lanes)
        rows = np.hstack([np.repeat(rows, n, axis=0), np.tile(np.eye(n), (count, 1))])
        # The equations of δx are linear, so Newton's method has solved them once it has solved those of x.
        floors = np.hstack([np.repeat(floors, n, axis=0), np.full((count * n, n), np.inf)])
    results = sweep_of(equations, method, plan, range(n if order else 0), floors).forward(*flow.given(equations, rows))
    # The first block repeats the last stop; the start takes its place.
    results = results.reshape(len(rows), results.shape[1], -1, rows.shape[1])
    results[:, 0, 0] = rows
    results[:, 1:, 0] = np.eye(n, rows.shape[1])[: results.shape[1] - 1]
    results = np.moveaxis(results[:, :, where[:-2]], 2, 0).reshape(elapsed.size, count, -1, *results.shape[1::2])
    if not np.isfinite(results).all():
        row = int(np.argwhere(~np.isfinite(results))[0, 1])
        raise flow.failure(row, "The result is not finite: the rates are singular on the way, or need more steps.")

    def shaped(array: np.ndarray) -> np.ndarray:
        return array.reshape(*elapsed.shape, *initial.shape[:-1], *array.shape[2:])

    return Propagation(
        shaped(results[:, :, 0, 0, :n]),
        shaped(np.swapaxes(results[:, :, 0, 1:, :n], 2, 3)) if order else None,
        shaped(np.moveaxis(results[:, :, :, 1:, n:], 4, 2)) if order == 2 else None,
    )
