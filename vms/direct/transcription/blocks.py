"""Batches of items that share a kernel: segments to integrate, or points at which to evaluate a function.

A block maps each item's few variables x to its outputs. It knows nothing of the NLP's rows.
"""

from __future__ import annotations

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from vms.integrate.adaptive import StepFailure, Stepper, Steps
from vms.integrate.collocation import Collocation
from vms.integrate.implicit_sweep import sweep_of
from vms.integrate.plan import MovingPlan, Plan
from vms.integrate.sweep import Sweep
from vms.integrate.system import Equations
from vms.integrate.tableau import Method
from vms.kernels.pointwise import PointFunction
from vms.kernels.resources import Resources

_MAX_ADAPTIVE_STEPS = 20_000
# A point that needs this many times the steps of the guess is one that the solver should back away from.
_ADAPTIVE_GROWTH = 200
# Below this part of its scale, a state may be only rounding.
_LEAST_FLOOR = 1e-6


@dataclass(frozen=True, eq=False)
class Workspace:
    """The arrays that a block's bound calls work on, each with a row for every item.

    `given` holds the entries of z that it reads, and `results` are of order 0, 1 and 2.
    """

    given: list[np.ndarray]
    weights: np.ndarray
    results: list[np.ndarray]


class Block(ABC):
    """`variables[item, k]` and `parameters[item, k]` index z.

    `jacobian_entries` lists (output, variable), output by output, and `hessian_entries` the lower triangle's
    (variable, variable). A block may recognise an array that it has seen, so a new point needs a new array.

    In a `Workspace`, an item's results have the `widths`. Those of order 0 and 1 begin with its outputs, and the
    entries are at `jacobian_at` and `hessian_at`. Each row of `data` begins with the parameters.
    """

    variables: np.ndarray
    parameters: np.ndarray
    outputs: int
    jacobian_entries: np.ndarray
    hessian_entries: np.ndarray
    data: np.ndarray
    resources: Resources
    widths: tuple[int, int, int]
    jacobian_at: np.ndarray
    hessian_at: np.ndarray
    adapts = False

    def expect_many_solves(self) -> None:  # noqa: B027 - most blocks have nothing to change
        """From now on, spend more time on compiling for faster calls. Those that are bound must be bound again."""

    def reads(self, zero: int) -> list[np.ndarray]:
        """The indices in z of a workspace's `given`. The index `zero` gives 0."""
        return [self.variables]

    @abstractmethod
    def bound(self, workspace: Workspace, order: int) -> Callable[[], None]:
        """A call that fills the workspace's results of one order. Order 2 follows order 1, and all follow `settle`."""

    def settle(self, workspace: Workspace, x: np.ndarray) -> bool:
        """Make the choices, such as adaptive steps, that hold near the workspace's point `x`. False if none can."""
        return True

    @abstractmethod
    def values(self, x: np.ndarray) -> np.ndarray:
        """Shape (items, outputs)."""

    @abstractmethod
    def jacobian(self, x: np.ndarray) -> np.ndarray:
        """Shape (items, entries)."""

    @abstractmethod
    def hessian(self, x: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For Σ weights × outputs: the Hessian's entries, and the gradient in the parameters."""


class PointBlock(Block):
    """One function at many points."""

    def __init__(
        self, function: PointFunction, resources: Resources, variables: np.ndarray, parameters: np.ndarray,
        data: np.ndarray,
    ) -> None:  # fmt: skip
        function = function.for_one_point if len(variables) == 1 else function
        self.function, self.resources, self.data = function, resources, np.ascontiguousarray(data)
        self.variables, self.parameters = variables, parameters
        self.outputs = len(function.outputs)
        self.jacobian_entries, self.hessian_entries = function.jacobian_entries, function.hessian_entries
        first, second = len(self.jacobian_entries), len(self.hessian_entries)
        self.widths = self.outputs + first, self.outputs + first, second + parameters.shape[1]
        self.jacobian_at, self.hessian_at = self.outputs + np.arange(first), np.arange(second)
        self._point: np.ndarray | None = None

    def bound(self, workspace: Workspace, order: int) -> Callable[[], None]:
        weights = workspace.weights if order == 2 else None
        return self.function.bound(workspace.given[0], weights, self.data, self.resources, workspace.results[order])

    def _first_order(self, x: np.ndarray) -> tuple[np.ndarray, ...]:
        if x is not self._point:
            self._results, self._point = self.function.first_order(x, self.data, self.resources), x
        return self._results

    def values(self, x: np.ndarray) -> np.ndarray:
        return self._first_order(x)[0]

    def jacobian(self, x: np.ndarray) -> np.ndarray:
        return self._first_order(x)[1]

    def hessian(self, x: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if not len(self.hessian_entries) and not self.parameters.size:
            return np.empty((len(x), 0)), np.empty((len(x), 0))
        entries, by_parameter = self.function.second_order(x, self.data, self.resources, weights)
        return entries, by_parameter


class SegmentBlock(Block):
    """Segments with the same equations. An item's variables are its initial state and then its inputs.

    Its outputs are the final state, the integrals, and what is observed at each stop. floors[item, state] are
    the magnitudes of the first two. With a `stepper`, the steps are adaptive.
    """

    def __init__(
        self, equations: Equations, tableau: Method, plan: Plan, floors: np.ndarray, stepper: Stepper | None,
        variables: np.ndarray, parameters: np.ndarray, data: np.ndarray,
    ) -> None:  # fmt: skip
        self.equations, self.tableau, self.resources = equations, tableau, equations.resources
        self.variables, self.parameters, self.data = variables, parameters, np.array(data, dtype=float, order="C")
        system = equations.system
        integrated, inputs = system.sizes.states, system.sizes.inputs
        self._free_states = variables.shape[1] - inputs
        self._columns = [*range(self._free_states), *range(integrated, integrated + inputs)]
        final, observed, curvature = system.patterns
        pattern = np.vstack([final, *[observed] * len(plan.stops)])[:, self._columns]
        self.outputs = len(pattern)
        self.jacobian_entries = np.argwhere(pattern)
        self.hessian_entries = np.argwhere(np.tril(curvature[np.ix_(self._columns, self._columns)]))
        slabs = 1 + len(self._columns)
        self.widths = self.outputs, slabs * self.outputs, slabs * (integrated + inputs)
        self.jacobian_at = (1 + self.jacobian_entries[:, 1]) * self.outputs + self.jacobian_entries[:, 0]
        rows = np.array(self._columns)[self.hessian_entries[:, 1]]
        self.hessian_at = (1 + self.hessian_entries[:, 0]) * (integrated + inputs) + rows
        self._stepper, self.floors = stepper, floors
        self.adapts, self._most_steps = stepper is not None, 0
        self._repeated = False
        self.follow(plan)

    def expect_many_solves(self) -> None:
        self._repeated = True
        self.follow(self.plan)

    def follow(self, plan: Plan) -> None:
        """Take these steps from now on."""
        self._plan: Plan | None = plan
        self._sweeps: dict[bool, Sweep] = {}
        self._bound_sweep: Sweep | None = None
        self._calls: dict[int, Callable[[], None]] = {}
        self._chosen: Steps | None = None
        self._calls_are_old = False
        self._point: np.ndarray | None = None

    @property
    def plan(self) -> Plan:
        if self._plan is None:
            assert self._stepper and self._chosen
            self._plan = self._stepper.plan(self._chosen)
        return self._plan

    def sweep_along(self, plan: Plan, columns: Sequence[int] = (), repeated: bool = False) -> Sweep:
        """A new sweep of these equations."""
        return sweep_of(self.equations, self.tableau, plan, columns, self.floors, repeated)

    def plan_for_output(self, x: np.ndarray) -> Plan:
        """Implicit steps pass over a layer that is small beside the states' scales, which a guess may overstate."""
        if self._stepper is None or not isinstance(self.tableau, Collocation):
            return self.plan
        given, floors = self.given(x), self.floors.copy()
        sizes = np.maximum(abs(given[0]).max(axis=0), _LEAST_FLOOR * floors)[:, : self._free_states]
        floors[:, : self._free_states] = np.minimum(floors[:, : self._free_states], sizes)
        if (floors > 0.1 * self.floors).all():
            return self.plan
        stepper = self._stepper.with_floors(floors)
        try:
            return stepper.plan(stepper.steps([*map(np.ascontiguousarray, given)], _MAX_ADAPTIVE_STEPS))
        except StepFailure:
            return self.plan

    def _sweep(self, variational: bool) -> Sweep:
        if variational not in self._sweeps:
            self._sweeps[variational] = self.sweep_along(self.plan, self._columns * variational)
        sweep = self._sweeps[variational]
        if sweep.plan is not self.plan:
            sweep.follow(self.plan)
        return sweep

    def given(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The initial states, with the integrals at zero; the inputs; and the data."""
        initial = np.zeros((len(x), self.equations.system.sizes.states))
        initial[:, : self._free_states] = x[:, : self._free_states]
        return initial, x[:, self._free_states :], self.data

    def reads(self, zero: int) -> list[np.ndarray]:
        initial = np.full((len(self.variables), self.equations.system.sizes.states), zero)
        initial[:, : self._free_states] = self.variables[:, : self._free_states]
        return [initial, self.variables[:, self._free_states :]]

    def bound(self, workspace: Workspace, order: int) -> Callable[[], None]:
        if not self.adapts:
            return self._bound_to_plan(workspace, order)
        # `settle` has put the values in.
        return functools.partial(self._sweep_chosen_steps, workspace, order) if order else lambda: None

    def _own_sweep(self) -> Sweep:
        """For the bound calls alone, so that nothing else writes on its tape."""
        if self._bound_sweep is None:
            self._bound_sweep = self.sweep_along(self.plan, self._columns, self._repeated)
        return self._bound_sweep

    def _bound_to_plan(self, workspace: Workspace, order: int) -> Callable[[], None]:
        given, items = (*workspace.given, self.data), len(self.variables)
        if order == 0:
            return self._sweep(False).bound_forward(given, workspace.results[0].reshape(items, 1, -1))
        sweep = self._own_sweep()
        results = workspace.results[order].reshape(items, 1 + len(self._columns), -1)
        if order == 1:
            return sweep.bound_forward(given, results, taped=len(self.hessian_at) > 0)
        return sweep.bound_backward(workspace.weights, given, results)

    def _sweep_chosen_steps(self, workspace: Workspace, order: int) -> None:
        if self._calls_are_old and self._chosen:
            sweep = self._own_sweep()
            fitted = isinstance(sweep.plan, MovingPlan) and sweep.plan.take(*self._chosen[:3])
            if not (fitted and sweep.is_one_piece):
                self._calls.clear()
                sweep.follow(sweep.plan if fitted else MovingPlan(self.plan))
            self._calls_are_old = False
        if order not in self._calls:
            self._calls[order] = self._bound_to_plan(workspace, order)
        self._calls[order]()

    def settle(self, workspace: Workspace, x: np.ndarray) -> bool:
        assert self._stepper
        self._point, self._values = None, workspace.results[0]
        try:
            self._chosen = self._stepper.steps((*workspace.given, self.data), self._most_steps or _MAX_ADAPTIVE_STEPS)
        except StepFailure:
            self._point, self._values[:] = x, np.nan
            return False
        self._point, self._values[:] = x, self._chosen.outputs
        self._plan, self._calls_are_old = None, True
        if not self._most_steps:
            steps = int(self._chosen.taken.sum())
            self._most_steps = min(steps + _ADAPTIVE_GROWTH * (steps // len(x)), _MAX_ADAPTIVE_STEPS)
        return True

    def values(self, x: np.ndarray) -> np.ndarray:
        return self._values.copy() if x is self._point else self._sweep(False).forward(*self.given(x))[:, 0]

    def jacobian(self, x: np.ndarray) -> np.ndarray:
        results = self._sweep(True).forward(*self.given(x), taped=True)
        return results.reshape(len(x), -1).take(self.jacobian_at, axis=1)

    def hessian(self, x: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        adjoints, by_parameter = self._sweep(len(self.hessian_at) > 0).backward(weights, *self.given(x))
        return adjoints.reshape(len(x), -1).take(self.hessian_at, axis=1), by_parameter

    def errors(self, x: np.ndarray) -> np.ndarray:
        """Each segment's integration error in the states and integrals, estimated by halving the steps."""
        halved = self.sweep_along(self.plan.subdivided(np.array([0, 0.5])))
        with np.errstate(invalid="ignore"):
            difference = halved.forward(*self.given(x))[:, 0] - self.values(x)
        return abs(difference[:, : self.equations.system.sizes.states])
