"""The optimised control propagated again, on steps of its own: by SciPy's integrator, or by a compiled one."""

from __future__ import annotations

import dataclasses
import functools
import itertools
from collections import ChainMap
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from vms.integrate.adaptive import StepFailure, Stepper
from vms.integrate.collocation import collocation_named
from vms.integrate.dense import dense_propagation
from vms.integrate.system import Equations
from vms.kernels.single import SingleFunction
from vms.model.records import RUNNING_ROLES, PhaseModel, end_of, once_per_phase, stacked
from vms.solution.pieces import Pieces, chebyshev_nodes, lagrange_weights
from vms.solution.trajectory import Trajectory
from vms.symbolic import ONE, ZERO, Expr, Symbol
from vms.symbolic.derive import jacobian
from vms.symbolic.evaluate import evaluate
from vms.symbolic.graph import substitute, symbols, symbols_in
from vms.symbolic.offsets import separated

if TYPE_CHECKING:
    from scipy.integrate import OdeSolver

# DOP853's dense output has this degree, so these nodes hold it exactly.
_DENSE_NODES = chebyshev_nodes(7)

# From a segment and its initial state to where its steps end, and the states at the dense nodes of each.
Steps = Callable[[int, np.ndarray], tuple[Any, Any]]


@dataclass(frozen=True, eq=False)
class PhasePropagation:
    """States and then integrals: `dense` over the phase, and `arrivals` at the end of each segment.

    If the integrator could not go on, `stalled` is the fraction of the phase that it reached.
    """

    dense: Pieces
    arrivals: np.ndarray
    restarts: list[float]
    stalled: float | None


def _stalled(breaks: Any, values: Any, arrivals: np.ndarray) -> PhasePropagation:
    rest = np.full((len(_DENSE_NODES), arrivals.shape[1]), np.nan)
    return PhasePropagation(
        Pieces(np.append(breaks, 1), _DENSE_NODES, np.array([*values, rest])), arrivals, [], breaks[-1]
    )


@once_per_phase
class _SegmentRates:
    """The rates along a segment with a control of so many terms. `held` are the constants that end its data."""

    def __init__(self, phase: PhaseModel, terms: int) -> None:
        s, origin, length = Symbol("s"), Symbol("origin"), Symbol("length")
        coefficients = [[Symbol("c") for _ in phase.u] for _ in range(terms)]
        replacements: dict[Symbol, Expr] = {}
        for k, control in enumerate(phase.u):
            replacements[control] = ZERO
            for row in coefficients:
                replacements[control] = replacements[control] * (2 * s - 1) + row[k]
        # Time is counted from the phase's start, or far from zero its rounding would stall the steps.
        elapsed = {phase.time: (origin + s * length, phase.limits[0])}
        parts = separated(phase.rates + phase.integrands, elapsed, lambda symbol: symbol.role not in RUNNING_ROLES)
        equations = [varying + given for varying, given in parts]
        self.held = [symbol for symbol in symbols(equations) if symbol.role and symbol.role not in RUNNING_ROLES]
        self._clock, self._states = s, [*phase.x, *(Symbol("sum") for _ in phase.integrals)]
        self._data = [origin, length, *(c for row in coefficients for c in row), *self.held]
        self._rates = [length * rate for rate in substitute(equations, replacements)]

    @functools.cached_property
    def function(self) -> SingleFunction:
        """From (s, states, data) to (1, rates)."""
        return SingleFunction([ONE, *self._rates], [self._clock, *self._states, *self._data])

    @functools.cached_property
    def jacobian(self) -> tuple[SingleFunction, np.ndarray]:
        """The entries of ∂rates/∂states from the same inputs, and their rows and columns."""
        entries = jacobian(self._rates, self._states)
        places = np.array(list(entries), dtype=int).reshape(-1, 2).T
        return SingleFunction(list(entries.values()), [self._clock, *self._states, *self._data]), places

    @functools.cached_property
    def equations(self) -> Equations:
        return Equations(self._rates, clock=self._clock, states=self._states, data=self._data, lanes=1)


class PhasePropagator:
    """Propagates one phase of a trajectory."""

    def __init__(
        self, trajectory: Trajectory, phase: PhaseModel, tolerance: float, max_steps: int, stiff: bool = False
    ) -> None:
        """`tolerance` is relative; `max_steps` is for each segment. The method is DOP853, or if `stiff` Radau IIA."""
        self._max_steps, self._stiff = max_steps, stiff
        arc = trajectory.arcs[phase.name]
        start, end = trajectory.span(phase)
        self._knots = arc.controls.breaks
        self._nodes = arc.states(self._knots)
        self._tolerance = tolerance
        self._floors = tolerance * 1e-2 * np.array([trajectory.scales[s] for s in phase.x + phase.integrals])

        powers = np.linalg.solve(np.vander(2 * arc.controls.nodes - 1), arc.controls.values)
        self._rates = _SegmentRates(phase, len(arc.controls.nodes))
        count = len(powers)
        self._data = np.column_stack(
            [
                self._knots[:-1] * (end - start),
                np.diff(self._knots) * (end - start),
                powers.reshape(count, -1),
                np.tile([trajectory.point[symbol] for symbol in self._rates.held], (count, 1)),
            ]
        )

    def propagate_compiled(self, initial: np.ndarray, restart_beyond: np.ndarray | None = None) -> PhasePropagation:
        """As `propagate`, and far quicker. Refinement steers by this, and leaves SciPy's propagation to `verify`."""
        if self._stiff:
            return self._through_segments(self._compiled_radau(), initial, restart_beyond)
        state = np.concatenate([initial, np.zeros(len(self._floors) - len(initial))])
        beyond = np.full(len(initial), np.inf) if restart_beyond is None else restart_beyond
        breaks, values, arrivals, restarted = dense_propagation(
            self._rates.function.twin(), self._knots, self._data, state, (self._nodes, beyond),
            (self._floors, self._tolerance, self._max_steps), _DENSE_NODES,
        )  # fmt: skip
        if np.isnan(arrivals[-1]).all():
            return _stalled(breaks, values, arrivals)
        return PhasePropagation(
            Pieces(breaks, _DENSE_NODES, values), arrivals, self._knots[:-1][restarted].tolist(), None
        )

    def propagate(self, initial: np.ndarray, restart_beyond: np.ndarray | None = None) -> PhasePropagation:
        """Propagate unbroken, or go back to the solution at any knot where the state is `restart_beyond` off."""
        return self._through_segments(self._scipy_steps(), initial, restart_beyond)

    def _through_segments(
        self, steps_of: Steps, initial: np.ndarray, restart_beyond: np.ndarray | None
    ) -> PhasePropagation:
        n, state = len(initial), np.concatenate([initial, np.zeros(len(self._floors) - len(initial))])
        breaks, values, restarts = [0.0], list[np.ndarray](), []
        arrivals = np.full((len(self._data), len(state)), np.nan)
        for segment, (knot, following) in enumerate(itertools.pairwise(self._knots)):
            if restart_beyond is not None and (abs(state[:n] - self._nodes[segment]) > restart_beyond).any():
                state = np.concatenate([self._nodes[segment], state[n:]])
                restarts.append(knot)
            ends, dense = steps_of(segment, state)
            breaks.extend(following if end == 1 else min(knot + end * (following - knot), following) for end in ends)
            values.extend(dense)
            if not len(ends) or ends[-1] < 1:
                return _stalled(breaks, values, arrivals)
            state = arrivals[segment] = dense[-1][-1]
        return PhasePropagation(Pieces(np.array(breaks), _DENSE_NODES, np.array(values)), arrivals, restarts, None)

    def _compiled_radau(self) -> Steps:
        method, equations = collocation_named("radau"), self._rates.equations
        floors, data = self._floors[None] / self._tolerance, equations.data_rows(len(self._data), self._data)
        stepper = Stepper(equations, method, np.empty(0), floors, self._tolerance, keeps_stages=True)
        collocation_polynomial = lagrange_weights(np.append(method.c, 0), _DENSE_NODES)

        def steps_of(segment: int, state: np.ndarray) -> tuple[Any, Any]:
            try:
                steps = stepper.steps((np.array([state]), np.empty((1, 0)), data[segment, None]), self._max_steps)
            except StepFailure:
                return [], []
            count = steps.taken[0]
            return [*steps.nodes[0, 1:count].tolist(), 1.0], collocation_polynomial @ steps.stages[0, :count]

        return steps_of

    def _scipy_steps(self) -> Steps:
        from scipy.integrate import DOP853, Radau

        functions, size, stride = [self._rates.function.twin()], len(self._floors), 1.0
        method: Callable[..., OdeSolver] = DOP853
        if self._stiff:
            functions.append(self._rates.jacobian[0].twin())

            def slopes(s: float, state: np.ndarray) -> np.ndarray:
                matrix = np.zeros((size, size))
                matrix[*self._rates.jacobian[1]] = functions[1].rates(s, state)
                # SciPy raises on a matrix that is not finite, where it should shorten the step.
                return np.nan_to_num(matrix, posinf=0, neginf=0)

            method = functools.partial(Radau, jac=slopes)

        def rates(s: float, state: np.ndarray) -> np.ndarray:
            return functions[0].rates(s, state)[1:]

        def steps_of(segment: int, state: np.ndarray) -> tuple[Any, Any]:
            nonlocal stride
            width, ends, dense = self._knots[segment + 1] - self._knots[segment], list[float](), []
            for function in functions:
                function.inputs[1 + size :][: self._data.shape[1]] = self._data[segment]
            first_step = min(1.0, stride / width) if width > 0 else 1.0
            stepper = method(rates, 0.0, state, 1.0, rtol=self._tolerance, atol=self._floors, first_step=first_step)
            while stepper.status == "running" and len(ends) < self._max_steps:
                advanced = _advanced(stepper)
                for function in functions:
                    function.resources.raise_pending()
                if not advanced:
                    break
                dense.append(stepper.dense_output()(stepper.t_old + _DENSE_NODES * stepper.step_size).T)
                dense[-1][-1] = stepper.y
                ends.append(stepper.t)
            stride = max(stepper.h_abs * width, 0.5 * stride if stepper.t_old == 0 else 0.0)
            return ends, dense

        return steps_of


def _advanced(stepper: OdeSolver) -> bool:
    """Whether one of SciPy's integrators could take a step. Radau raises where the rates are not finite."""
    with np.errstate(all="ignore"):
        try:
            stepper.step()
        except ValueError:
            return False
    return bool(stepper.status != "failed")


def _initial_state(trajectory: Trajectory, phase: PhaseModel, propagated: dict[Symbol, float]) -> np.ndarray:
    """Carry the propagation of earlier phases through the constraints that define this one's initial state."""
    point, values = trajectory.point, []
    for symbol, fixed in zip(phase.x, stacked(phase.states, "fixed")[0], strict=True):
        value = point[end_of(symbol, 0)] if np.isnan(fixed) else fixed
        for expression in trajectory.model.definitions.get(end_of(symbol, 0), ()) if np.isnan(fixed) else ():
            if any(other in propagated for other in symbols_in(expression)):
                value = evaluate([expression], ChainMap(propagated, point).__getitem__)[0]
                break
        values.append(value if np.isfinite(value) else point[end_of(symbol, 0)])
    return np.array(values)


def propagate_phases(
    trajectory: Trajectory, propagate: Callable[[PhaseModel, np.ndarray], PhasePropagation]
) -> tuple[dict[str, PhasePropagation], dict[Symbol, float]]:
    """Each phase's propagation from the state that its links hand it, and the end values and integrals reached."""
    propagations: dict[str, PhasePropagation] = {}
    propagated: dict[Symbol, float] = {}
    for phase in trajectory.model.phases:
        initial = _initial_state(trajectory, phase, propagated)
        propagation = propagations[phase.name] = propagate(phase, initial)
        propagated.update(zip([end_of(symbol, 0) for symbol in phase.x], initial, strict=True))
        propagated.update(zip([end_of(s, 1) for s in phase.x] + phase.integrals, propagation.arrivals[-1], strict=True))
        if phase.samples:
            propagated.update(
                phase.sampled(trajectory.at(phase, phase.sample_fractions(trajectory.point), states=propagation.dense))
            )
    return propagations, propagated


def simulated(trajectory: Trajectory, stiff: Collection[str]) -> Trajectory | None:
    """A guess's controls with the states that they really give, or None if those cannot be integrated."""

    def propagate(phase: PhaseModel, initial: np.ndarray) -> PhasePropagation:
        implicit = phase.name in stiff
        return PhasePropagator(trajectory, phase, 1e-6, 2000 if implicit else 100, implicit).propagate_compiled(initial)

    propagations, propagated = propagate_phases(trajectory, propagate)
    if any(propagation.stalled is not None for propagation in propagations.values()):
        return None
    arcs = {name: dataclasses.replace(arc, states=propagations[name].dense) for name, arc in trajectory.arcs.items()}
    return dataclasses.replace(trajectory, arcs=arcs, point={**trajectory.point, **propagated})
