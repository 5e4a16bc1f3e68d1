"""Batches of items that share a kernel: segments to integrate, or points at which to evaluate a function.

A block maps each item's few variables x to its outputs. It knows nothing of the NLP's rows.
"""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np

from vms.integrate.adaptive import StepFailure, adaptive_plan
from vms.integrate.plan import Plan
from vms.integrate.sweep import Sweep
from vms.integrate.system import Equations
from vms.integrate.tableau import Tableau
from vms.kernels.pointwise import PointFunction
from vms.kernels.resources import Resources

_MAX_ADAPTIVE_STEPS = 20_000
# A point that needs this many times the steps of the guess is one that the solver should back away from.
_ADAPTIVE_GROWTH = 200


class Block(ABC):
    """`variables[item, k]` and `parameters[item, k]` index z.

    `jacobian_entries` lists (output, variable) and `hessian_entries` the lower triangle's (variable, variable).
    """

    variables: np.ndarray
    parameters: np.ndarray
    outputs: int
    jacobian_entries: np.ndarray
    hessian_entries: np.ndarray

    def settle(self, x: np.ndarray) -> bool:
        """Make the choices, such as adaptive steps, that hold for `x` and points near it. False if none can."""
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
        self.function, self.resources, self.data = function, resources, data
        self.variables, self.parameters = variables, parameters
        self.outputs = len(function.outputs)
        self.jacobian_entries, self.hessian_entries = function.jacobian_entries, function.hessian_entries

    def values(self, x: np.ndarray) -> np.ndarray:
        return self.function.first_order(x, self.data, self.resources)[0]

    def jacobian(self, x: np.ndarray) -> np.ndarray:
        return self.function.first_order(x, self.data, self.resources)[1]

    def hessian(self, x: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if not len(self.hessian_entries) and not self.parameters.size:
            return np.empty((len(x), 0)), np.empty((len(x), 0))
        entries, by_parameter = self.function.second_order(x, self.data, self.resources, weights)
        return entries, by_parameter


class SegmentBlock(Block):
    """Segments with the same equations. An item's variables are its initial state and then its inputs.

    Its outputs are the final state, the integrals, and what is observed at each stop. With `accuracy`, which
    is (floors, tolerance), the steps are adaptive.
    """

    def __init__(
        self, equations: Equations, tableau: Tableau, plan: Plan, accuracy: tuple[np.ndarray, float] | None,
        variables: np.ndarray, parameters: np.ndarray, data: np.ndarray,
    ) -> None:  # fmt: skip
        self.equations, self.tableau, self.accuracy = equations, tableau, accuracy
        self.variables, self.parameters, self.data = variables, parameters, data
        system = equations.system
        integrated, inputs = system.sizes.states, system.sizes.inputs
        self._free_states = variables.shape[1] - inputs
        self._columns = [*range(self._free_states), *range(integrated, integrated + inputs)]
        final, observed, curvature = system.patterns
        pattern = np.vstack([final, *[observed] * len(plan.stops)])[:, self._columns]
        self.outputs = len(pattern)
        self.jacobian_entries = np.argwhere(pattern)
        self.hessian_entries = np.argwhere(np.tril(curvature[np.ix_(self._columns, self._columns)]))
        self._jacobian_at = (1 + self.jacobian_entries[:, 1]) * self.outputs + self.jacobian_entries[:, 0]
        rows = np.array(self._columns)[self.hessian_entries[:, 0]]
        self._hessian_at = (1 + self.hessian_entries[:, 1]) * (integrated + inputs) + rows
        self._most_steps = 0
        self._use(plan)

    def _use(self, plan: Plan) -> None:
        self.plan = plan
        self._plain = Sweep(self.equations, self.tableau, plan)
        self._variational = Sweep(self.equations, self.tableau, plan, self._columns)

    def given(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The initial states, with the integrals at zero; the inputs; and the data."""
        initial = np.zeros((len(x), self.equations.system.sizes.states))
        initial[:, : self._free_states] = x[:, : self._free_states]
        return initial, x[:, self._free_states :], self.data

    def settle(self, x: np.ndarray) -> bool:
        if self.accuracy:
            most = self._most_steps or _MAX_ADAPTIVE_STEPS
            try:
                self._use(adaptive_plan(self.equations, self.plan.stops, self.given(x), *self.accuracy, most))
            except StepFailure:
                return False
            typical = int(self.plan.counts.sum(axis=1).mean())
            self._most_steps = self._most_steps or min(self.plan.counts.sum() + _ADAPTIVE_GROWTH * typical, most)
        return True

    def values(self, x: np.ndarray) -> np.ndarray:
        return self._plain.forward(*self.given(x))[:, 0]

    def jacobian(self, x: np.ndarray) -> np.ndarray:
        results = self._variational.forward(*self.given(x), taped=True)
        return results.reshape(len(x), -1).take(self._jacobian_at, axis=1)

    def hessian(self, x: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        sweep = self._variational if len(self._hessian_at) else self._plain
        adjoints, by_parameter = sweep.backward(weights, *self.given(x))
        return adjoints.reshape(len(x), -1).take(self._hessian_at, axis=1), by_parameter

    def errors(self, x: np.ndarray) -> np.ndarray:
        """Each segment's integration error in the states and integrals, estimated by halving the steps."""
        halved = Sweep(self.equations, self.tableau, self.plan.subdivided(np.array([0, 0.5])))
        with np.errstate(invalid="ignore"):
            difference = halved.forward(*self.given(x))[:, 0] - self.values(x)
        return abs(difference[:, : self.equations.system.sizes.states])
