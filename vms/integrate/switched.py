"""Propagations of a switched system, and their exact transition matrices.

The state is propagated alone first. Every step then has a known start, so their variational equations run side by
side in vector lanes, and the transition matrix is their product.
"""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from vms.integrate import events
from vms.integrate.plan import Plan
from vms.integrate.sweep import Sweep
from vms.integrate.system import Equations
from vms.integrate.tableau import dop853_error_weights, explicit_named
from vms.kernels.single import SingleFunction
from vms.symbolic import Expr, Symbol
from vms.symbolic.derive import jacobian, product
from vms.symbolic.graph import ordered, substitute

# Of a switching function over one step: enough to resolve its shape.
_SWITCH_ERROR = 1e-7
_FEW_STEPS = 2000
# Steps whose matrices are held at a time. It is a whole number of packs of lanes, and few enough to keep a sweep for.
_BATCH_STEPS = 1920


def flags_for(outputs: Sequence[Expr]) -> dict[Expr, Symbol]:
    """A flag to take the place of each inequality in the outputs."""
    return {node: Symbol("flag") for node in ordered(outputs) if node.op in ("lt", "le")}


def switching_function(inequality: Expr) -> Expr:
    return inequality.args[1] - inequality.args[0]


def with_flags(outputs: Sequence[Expr]) -> tuple[list[Expr], list[Symbol], list[Expr]]:
    """The outputs with flags for their inequalities, the flags, and their switching functions."""
    flags = flags_for(outputs)
    return substitute(outputs, flags), [*flags.values()], [*map(switching_function, flags)]


@dataclass(frozen=True, eq=False)
class Steps:
    """Segment j has the steps from firsts[j] to firsts[j + 1]. `points` holds (y, flags) at their starts."""

    inputs: np.ndarray
    points: np.ndarray
    widths: np.ndarray
    switches: np.ndarray
    jumps: np.ndarray
    firsts: np.ndarray
    finals: np.ndarray

    def only(self, rows: np.ndarray | slice) -> Steps:
        """Some of the steps, to sample within."""
        return dataclasses.replace(self, points=self.points[rows], widths=self.widths[rows])


class SwitchedSystem:
    """dy/ds = rates(y, flags, inputs), where flag k is 1 while switching[k](y, inputs) is positive."""

    def __init__(
        self, rates: Sequence[Expr], switching: Sequence[Expr], states: Sequence[Symbol], flags: Sequence[Symbol],
        inputs: Sequence[Symbol],
    ) -> None:  # fmt: skip
        self.rates, self.switching = list(rates), list(switching)
        self.states, self.flags, self.inputs = list(states), list(flags), list(inputs)
        slopes = product(jacobian(switching, states), rates, len(switching))
        self._function = SingleFunction([*rates, *slopes, *switching], [*states, *flags, *inputs])
        tableau = explicit_named("rk8")
        self._method = np.vstack([tableau.a, tableau.b]), dop853_error_weights()
        self._capacity = 256
        self._kept_sweep = functools.lru_cache(maxsize=4)(self._new_sweep)

    def propagate(
        self, starts: np.ndarray, lengths: np.ndarray, inputs: np.ndarray, allowed: np.ndarray, max_steps: int
    ) -> Steps | None:
        """Each step's error stays within `allowed`. None if the steps stall or run out."""
        n, count, function = len(self.states), len(self.flags), self._function
        point = function.inputs.copy()
        point[n + count :][: len(inputs)] = inputs
        work = np.zeros((len(self._method[0]), n + 2 * count))
        system = function.kernel.address, function.resources.address, point, work
        given = np.array(starts, order="C"), np.array(lengths), np.append(allowed, [_SWITCH_ERROR] * count)
        capacity = min(self._capacity, max_steps)
        while True:
            per_step = (
                np.empty((capacity, n + count)),
                np.empty(capacity),
                np.empty(capacity, np.int64),
                np.empty((capacity, n)),
            )
            per_segment = np.zeros(len(starts) + 1, np.int64), np.empty(starts.shape)
            taken = events.propagate(system, self._method, given, np.empty(n), (*per_step, *per_segment))
            function.resources.raise_pending()
            if taken >= 0:
                self._capacity = 4 * taken + 256
                points, widths, switches, jumps = (array[:taken] for array in per_step)
                return Steps(inputs, points, widths, switches, jumps, *per_segment)
            if taken == events.STALLED or capacity >= max_steps:
                return None
            capacity = min(8 * capacity, max_steps)

    @functools.cached_property
    def _equations(self) -> Equations:
        width, held = Symbol("width"), [Symbol("input") for _ in self.inputs]
        return Equations(
            [width * rate for rate in self.rates], clock=Symbol("s"), states=self.states, observed=self.switching,
            inner=dict(zip(self.inputs, held, strict=True)), inputs=held, data=[width, *self.flags],
        )  # fmt: skip

    def _new_sweep(self, count: int, columns: int) -> Sweep:
        stops, lanes = np.ones(min(len(self.switching), 1)), self._equations.system.lanes
        plan = Plan(stops, np.ones((count, 1), np.int64), np.zeros(count), lanes)
        return Sweep(self._equations, explicit_named("rk8"), plan, range(columns))

    def _swept(self, points: np.ndarray, widths: np.ndarray, inputs: np.ndarray, columns: int) -> np.ndarray:
        equations, n, count = self._equations, len(self.states), len(widths)
        # Setting a sweep up costs as much as a short one, so those are kept, by whole packs of lanes.
        rows = np.minimum(np.arange(count + -count % equations.system.lanes), count - 1)
        sweep = (self._kept_sweep if count < _FEW_STEPS else self._new_sweep)(len(rows), columns)
        data = equations.data_rows(len(rows), widths[rows, None], points[rows, n:])
        return sweep.forward(points[rows, :n], np.broadcast_to(inputs, (len(rows), len(inputs))), data)[:count]

    def transitions(self, steps: Steps) -> np.ndarray:
        """Shape (segments, states, states + inputs): the derivative of each segment's final state."""
        n, columns = len(self.states), len(self.states) + len(self.inputs)
        products = np.tile(np.eye(columns, n), (len(steps.finals), 1, 1))
        for first in range(0, len(steps.widths), _BATCH_STEPS):
            rows = slice(first, first + _BATCH_STEPS)
            each = self._swept(steps.points[rows], steps.widths[rows], steps.inputs, columns)
            record = steps.switches[rows], steps.jumps[rows], np.clip(steps.firsts - first, 0, len(each))
            events.chain(each, record, products, np.empty(each.shape[2]))
        return products.swapaxes(1, 2)

    def within(self, steps: Steps, fractions: np.ndarray) -> np.ndarray:
        """Shape (steps, fractions, states + flags), as accurate as the steps themselves."""
        points = np.repeat(steps.points, len(fractions), axis=0)
        n = len(self.states)
        points[:, :n] = self._swept(points, np.outer(steps.widths, fractions).ravel(), steps.inputs, 0)[:, 0, :n]
        return points.reshape(len(steps.widths), len(fractions), -1)

    def subdivided(self, steps: Steps, longest: float) -> Steps:
        """Steps of at most that width, to sample within."""
        parts = np.ceil(steps.widths / longest).astype(int)
        points, widths = steps.points.repeat(parts, axis=0), (steps.widths / np.maximum(parts, 1)).repeat(parts)
        before = np.arange(len(points)) - (np.cumsum(parts) - parts).repeat(parts)
        if len(rows := np.flatnonzero(before)):
            n = len(self.states)
            points[rows, :n] = self._swept(points[rows], (before * widths)[rows], steps.inputs, 0)[:, 0, :n]
        return dataclasses.replace(steps, points=points, widths=widths)
