"""The optimised control flown again, on steps of its own: by SciPy's integrator, or by a compiled DOP853."""

from __future__ import annotations

import dataclasses
from collections import ChainMap
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from vms.integrate.dense import dense_flight
from vms.kernels.single import SingleFunction
from vms.model.records import RUNNING_ROLES, PhaseModel, end_of, once_per_phase, stacked
from vms.solution.pieces import Pieces, chebyshev_nodes
from vms.solution.trajectory import Trajectory
from vms.symbolic import ONE, ZERO, Expr, Symbol
from vms.symbolic.evaluate import evaluate
from vms.symbolic.graph import substitute, symbols, symbols_in
from vms.symbolic.offsets import separated

# DOP853's dense output has this degree, so these nodes hold it exactly.
_DENSE_NODES = chebyshev_nodes(7)


@dataclass(frozen=True, eq=False)
class Flight:
    """States and then integrals: `dense` over the phase, and `arrivals` at the end of each segment.

    If the integrator could not go on, `stalled` is the fraction of the phase that it reached.
    """

    dense: Pieces
    arrivals: np.ndarray
    restarts: list[float]
    stalled: float | None


def _stalled(breaks: Any, values: Any, arrivals: np.ndarray) -> Flight:
    rest = np.full((len(_DENSE_NODES), arrivals.shape[1]), np.nan)
    return Flight(Pieces(np.append(breaks, 1), _DENSE_NODES, np.array([*values, rest])), arrivals, [], breaks[-1])


@once_per_phase
def _flight_function(phase: PhaseModel, terms: int) -> tuple[SingleFunction, list[Symbol]]:
    """The rates along a segment with a control of so many terms, and the constants that are its last inputs."""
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
    held = [symbol for symbol in symbols(equations) if symbol.role and symbol.role not in RUNNING_ROLES]
    sums = [Symbol("sum") for _ in phase.integrals]
    inputs = [s, *phase.x, *sums, origin, length, *(c for row in coefficients for c in row), *held]
    return SingleFunction([ONE, *(length * rate for rate in substitute(equations, replacements))], inputs), held


class Pilot:
    """Flies one phase of a trajectory."""

    def __init__(self, trajectory: Trajectory, phase: PhaseModel, tolerance: float, max_steps: int) -> None:
        """`tolerance` is relative; `max_steps` is for each segment."""
        self._max_steps = max_steps
        arc = trajectory.arcs[phase.name]
        start, end = trajectory.span(phase)
        self._knots = arc.controls.breaks
        self._nodes = arc.states(self._knots)
        self._tolerance = tolerance
        self._floors = tolerance * 1e-2 * np.array([trajectory.scales[s] for s in phase.x + phase.integrals])

        powers = np.linalg.solve(np.vander(2 * arc.controls.nodes - 1), arc.controls.values)
        function, held = _flight_function(phase, len(arc.controls.nodes))
        self._function = function.twin()
        count = len(powers)
        self._data = np.column_stack(
            [
                self._knots[:-1] * (end - start),
                np.diff(self._knots) * (end - start),
                powers.reshape(count, -1),
                np.tile([trajectory.point[symbol] for symbol in held], (count, 1)),
            ]
        )

    def fly_compiled(self, initial: np.ndarray, restart_beyond: np.ndarray | None = None) -> Flight:
        """As `fly`, and far quicker. Refinement steers by this, and leaves SciPy's flight to `verify`."""
        state = np.concatenate([initial, np.zeros(len(self._floors) - len(initial))])
        beyond = np.full(len(initial), np.inf) if restart_beyond is None else restart_beyond
        breaks, values, arrivals, restarted = dense_flight(
            self._function, self._knots, self._data, state, (self._nodes, beyond),
            (self._floors, self._tolerance, self._max_steps), _DENSE_NODES,
        )  # fmt: skip
        if np.isnan(arrivals[-1]).all():
            return _stalled(breaks, values, arrivals)
        return Flight(Pieces(breaks, _DENSE_NODES, values), arrivals, self._knots[:-1][restarted].tolist(), None)

    def fly(self, initial: np.ndarray, restart_beyond: np.ndarray | None = None) -> Flight:
        """Fly unbroken, or go back to the solution at any knot where the state is `restart_beyond` off."""
        from scipy.integrate import DOP853

        def rates(s: float, state: np.ndarray) -> np.ndarray:
            return self._function.rates(s, state)[1:]

        n, function = len(initial), self._function
        state = np.concatenate([initial, np.zeros(len(self._floors) - n)])
        breaks, values, restarts = [0.0], [], []
        arrivals = np.full((len(self._data), len(state)), np.nan)
        stride = 1.0
        for segment, data in enumerate(self._data):
            knot, width = self._knots[segment], self._knots[segment + 1] - self._knots[segment]
            if restart_beyond is not None and (abs(state[:n] - self._nodes[segment]) > restart_beyond).any():
                state = np.concatenate([self._nodes[segment], state[n:]])
                restarts.append(knot)
            function.inputs[1 + len(state) :][: len(data)] = data
            first_step = min(1.0, stride / width) if width > 0 else 1.0
            stepper = DOP853(rates, 0.0, state, 1.0, rtol=self._tolerance, atol=self._floors, first_step=first_step)
            for _ in range(self._max_steps):
                with np.errstate(all="ignore"):
                    stepper.step()
                function.resources.raise_pending()
                if stepper.status == "failed":
                    break
                values.append(stepper.dense_output()(stepper.t_old + _DENSE_NODES * stepper.step_size).T)
                breaks.append(knot + stepper.t * width)
                if stepper.status == "finished":
                    break
            if stepper.status != "finished":
                return _stalled(breaks, values, arrivals)
            breaks[-1] = self._knots[segment + 1]
            stride = max(stepper.h_abs * width, 0.5 * stride if stepper.t_old == 0 else 0.0)
            state = arrivals[segment] = stepper.y
        return Flight(Pieces(np.array(breaks), _DENSE_NODES, np.array(values)), arrivals, restarts, None)


def _initial_state(trajectory: Trajectory, phase: PhaseModel, flown: dict[Symbol, float]) -> np.ndarray:
    """Carry the flight of earlier phases through the constraints that define this one's initial state."""
    point, values = trajectory.point, []
    for symbol, fixed in zip(phase.x, stacked(phase.states, "fixed")[0], strict=True):
        value = point[end_of(symbol, 0)] if np.isnan(fixed) else fixed
        for expression in trajectory.model.definitions.get(end_of(symbol, 0), ()) if np.isnan(fixed) else ():
            if any(other in flown for other in symbols_in(expression)):
                value = evaluate([expression], ChainMap(flown, point).__getitem__)[0]
                break
        values.append(value if np.isfinite(value) else point[end_of(symbol, 0)])
    return np.array(values)


def fly_phases(
    trajectory: Trajectory, fly: Callable[[PhaseModel, np.ndarray], Flight]
) -> tuple[dict[str, Flight], dict[Symbol, float]]:
    """Each phase's flight from the state that its links hand it, and the end values and integrals reached."""
    flights: dict[str, Flight] = {}
    flown: dict[Symbol, float] = {}
    for phase in trajectory.model.phases:
        initial = _initial_state(trajectory, phase, flown)
        flight = flights[phase.name] = fly(phase, initial)
        flown.update(zip([end_of(symbol, 0) for symbol in phase.x], initial, strict=True))
        flown.update(zip([end_of(s, 1) for s in phase.x] + phase.integrals, flight.arrivals[-1], strict=True))
    return flights, flown


def simulated(trajectory: Trajectory) -> Trajectory | None:
    """A guess's controls with the states that they really give, or None if those cannot be integrated."""
    flights, flown = fly_phases(
        trajectory, lambda phase, initial: Pilot(trajectory, phase, 1e-6, 100).fly_compiled(initial)
    )
    if any(flight.stalled is not None for flight in flights.values()):
        return None
    arcs = {name: dataclasses.replace(arc, states=flights[name].dense) for name, arc in trajectory.arcs.items()}
    return dataclasses.replace(trajectory, arcs=arcs, point={**trajectory.point, **flown})
