"""Where every unknown and every constraint sits in the NLP. Nothing else computes an index."""

from __future__ import annotations

import bisect
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from vms.direct.transcription.bernstein import from_node_values
from vms.direct.transcription.mesh import FAR, THROTTLE_FLOOR, Mesh, level_controls, repeating_knots, steady_states
from vms.direct.transcription.sampled_knots import has_fixed_times, sampled_knots
from vms.model.guess import Guess
from vms.model.records import Model, PhaseModel, end_of, stacked, symbols_of
from vms.solution.hamiltonian import hamiltonian_of
from vms.solution.pieces import gauss_legendre, spread_over
from vms.symbolic import Symbol

# Bounds that a trajectory may ride along are eased by this part of their scale, to leave IPOPT an interior.
EASE = 1e-10
# As a part of its guessed duration.
SHORTEST_PHASE = 1e-9
# As multiples of the segment beside it.
_SWITCH_REACH, _JUNCTION_REACH = 1.5, 0.7
# As a part of the arc beside it.
_ARC_REACH = 0.8


def knots_move(phase: PhaseModel, mesh: Mesh) -> bool:
    """Whether any knot's fraction of the phase is unknown: a switch, or a sample's time in a phase of free length."""
    return bool(mesh.free.any() or (phase.samples and mesh.sampled.any() and not has_fixed_times(phase)))


class Rows:
    """The NLP's functions. Row 0 is the objective; the rest are lower ≤ row ≤ upper."""

    def __init__(self) -> None:
        self.count = 0
        self._starts: list[int] = []
        self._groups: list[tuple[tuple[int, ...], Callable[..., str], str]] = []
        self._columns: list[np.ndarray] = []

    def add(self, shape: tuple[int, ...], bounds: Any, scale: Any, name: Callable[..., str], line: str = "") -> Any:
        """Reserve an array of rows. `name` takes a position in that array."""
        self._starts.append(self.count)
        self._groups.append((shape, name, line))
        table = np.empty((3, *shape))
        (table[0], table[1]), table[2] = bounds, scale
        self._columns.append(table.reshape(3, -1))
        self.count += math.prod(shape)
        return np.arange(self._starts[-1], self.count).reshape(shape)

    def table(self) -> np.ndarray:
        """The lower bounds, upper bounds and scales."""
        return np.hstack(self._columns)

    def name(self, row: int) -> str:
        group = bisect.bisect_right(self._starts, row) - 1
        shape, name, _ = self._groups[group]
        return name(*np.unravel_index(row - self._starts[group], shape))

    def line(self, row: int) -> str:
        return self._groups[bisect.bisect_right(self._starts, row) - 1][2]


@dataclass(frozen=True, eq=False)
class PhaseIndex:
    """knots[knot], states[knot, state] and controls[segment, coefficient, control]. See `steady_states` too."""

    knots: np.ndarray
    states: np.ndarray
    controls: np.ndarray
    steady: np.ndarray


class Layout:
    """One vector z holds the unknowns and also what is fixed, which has equal bounds and stays out of IPOPT."""

    def __init__(self, model: Model, meshes: Mapping[str, Mesh], guess: Guess, scales: Mapping[Any, float]) -> None:
        self.model, self.meshes = model, meshes
        self.size, self.segments = 0, sum(mesh.segments for mesh in meshes.values())
        self.index: dict[Symbol, int] = {}
        for symbol in symbols_of(model.constants) + [s for phase in model.phases for s in phase.integrals]:
            self.index[symbol] = int(self._take())
        self.phases = {phase.name: self._place(phase, meshes[phase.name]) for phase in model.phases}
        self.lower, self.upper = np.full(self.size, -np.inf), np.full(self.size, np.inf)
        self.start, self.scale = np.zeros(self.size), np.ones(self.size)
        for symbol, index in self.index.items():
            self.start[index], self.scale[index] = guess.point[symbol], scales[symbol]
        constants = [self.index[symbol] for symbol in symbols_of(model.constants)]
        self.lower[constants], self.upper[constants] = (stacked(model.constants, side) for side in ("lower", "upper"))
        self.fix([self.index[symbol] for symbol in symbols_of(model.parameters)])
        for phase in model.phases:
            self._fill(phase, guess, scales)
        self.start = np.clip(self.start, self.lower, self.upper)
        self._lifted = np.empty(0, dtype=int), np.empty(0), np.empty(0)

    def lift_far_bounds(self) -> None:
        """A barrier on bounds that the solution never nears slows the solver, and the more the further they are."""
        below, above = self.lower < self.start - FAR * self.scale, self.upper > self.start + FAR * self.scale
        lifted = np.flatnonzero((below & (self.lower > -np.inf)) | (above & (self.upper < np.inf)))
        self._lifted = lifted, np.where(below, self.lower, -np.inf)[lifted], np.where(above, self.upper, np.inf)[lifted]
        self.lower[below], self.upper[above] = -np.inf, np.inf

    def breaks_bounds(self, z: np.ndarray) -> bool:
        """Whether z lies beyond a bound that was lifted."""
        lifted, lower, upper = self._lifted
        return bool(len(lifted) and ((z[lifted] < lower) | (z[lifted] > upper)).any())

    def _take(self, *shape: int) -> np.ndarray:
        self.size += math.prod(shape)
        return np.arange(self.size - math.prod(shape), self.size).reshape(shape)

    def fix(self, indices: Any) -> None:
        """Hold entries at their starting values."""
        self.lower[indices] = self.upper[indices] = self.start[indices]

    def is_free(self, indices: Any) -> Any:
        return self.lower[indices] < self.upper[indices]

    def _place(self, phase: PhaseModel, mesh: Mesh) -> PhaseIndex:
        n, m, count, degree = len(phase.x), len(phase.u), mesh.segments, mesh.degree
        knots = self._take(count + 1)
        joined = mesh.options.continuous_control
        coefficients = np.full(m, degree + (not joined))
        coefficients[level_controls(phase, mesh)] = 1
        interleaved = self._take(count, n + coefficients.sum())
        states = np.vstack([interleaved[:, :n], self._take(1, n)])
        ranks = np.minimum(np.arange(degree + (not joined))[:, None], coefficients - 1)
        controls = interleaved[:, n + np.cumsum(coefficients) - coefficients + ranks]
        if joined:
            last = self._take(1, 1, m)
            closing = np.concatenate([controls[1:, :1], last]) if degree else np.repeat(last, count, axis=0)
            controls = np.concatenate([controls, closing], axis=1)
        for end, indices in enumerate(([*states[0], *controls[0, 0]], [*states[-1], *controls[-1, -1]])):
            self.index.update({end_of(s, end): int(k) for s, k in zip(phase.x + phase.u, indices, strict=True)})
        if phase.samples:
            at_knots = np.hstack([states, np.vstack([controls[:, 0], controls[-1:, -1]])])
            rows = np.concatenate([[0], np.flatnonzero(mesh.sampled), [count]])[sampled_knots(phase).numbers]
            column = {symbol: k for k, symbol in enumerate(phase.x + phase.u)}
            self.index.update({s: int(at_knots[k, column[s.source]]) for s, k in zip(phase.samples, rows, strict=True)})
        return PhaseIndex(knots, states, controls, steady_states(phase, mesh))

    def _fill(self, phase: PhaseModel, guess: Guess, scales: Mapping[Any, float]) -> None:
        index, mesh = self.phases[phase.name], self.meshes[phase.name]
        start, end = (self.index[limit] for limit in phase.limits)
        shortest = SHORTEST_PHASE * self.scale[end]
        self.lower[end] = min(max(self.lower[end], self.lower[start] + shortest), self.upper[end])
        self.upper[start] = max(min(self.upper[start], self.upper[end] - shortest), self.lower[start])

        self.start[index.knots] = mesh.knots
        self.fix(index.knots)
        if knots_move(phase, mesh):
            inner, widths = index.knots[1:-1], np.diff(mesh.knots)
            self.lower[inner], self.upper[inner] = -np.inf, np.inf
            self.scale[inner] = np.maximum(widths[1:], widths[:-1])
            # Far from where it was read, a switch would drag the mesh away from what it has to resolve.
            self.fix(index.knots[mesh.sampled & has_fixed_times(phase)])
            reach = _SWITCH_REACH * np.maximum(self.scale[inner], 1 / mesh.segments)[mesh.free[1:-1]]
            switches, arc_reach = index.knots[mesh.free], _ARC_REACH * np.diff(mesh.knots[mesh.arc_ends])
            is_switch = mesh.free[mesh.arc_ends[1:-1]]
            self.lower[switches] = self.start[switches] - mesh.reach * np.maximum(reach, arc_reach[:-1][is_switch])
            self.upper[switches] = self.start[switches] + mesh.reach * np.maximum(reach, arc_reach[1:][is_switch])
            # The objective hardly depends on a junction, which would wander off until its arc is no longer one.
            near = mesh.junctions
            self.lower[index.knots[near]] = mesh.knots[near] - mesh.reach * _JUNCTION_REACH * widths[near - 1]
            self.upper[index.knots[near]] = mesh.knots[near] + mesh.reach * _JUNCTION_REACH * widths[near]

        self.start[index.states] = guess.along(phase, phase.states, mesh.knots)
        self.scale[index.states] = sizes = np.array([scales[symbol] for symbol in phase.x])
        self.lower[index.states] = stacked(phase.states, "lower") - EASE * sizes
        self.upper[index.states] = stacked(phase.states, "upper") + EASE * sizes
        if index.steady.any():
            repeating = index.states[repeating_knots(index.steady)]
            self.lower[repeating], self.upper[repeating] = -np.inf, np.inf
        ends, fixed = index.states[[0, -1]], stacked(phase.states, "fixed")
        hints = np.where(np.isnan(fixed), stacked(phase.states, "hints"), fixed)
        self.start[ends] = np.where(np.isnan(hints if type(guess) is Guess else fixed), self.start[ends], hints)
        self.fix(ends[~np.isnan(fixed)])

        degree = mesh.degree
        nodes = spread_over(mesh.knots, gauss_legendre(degree + 1)[0])
        values = guess.along(phase, phase.controls, nodes.ravel()).reshape(index.controls.shape)
        if level := level_controls(phase, mesh):
            values[..., level] = (gauss_legendre(degree + 1)[1] @ values[..., level])[:, None]
        self.start[index.controls] = from_node_values(degree) @ values
        self.scale[index.controls] = [scales[symbol] for symbol in phase.u]
        fixed_controls = mesh.fixed_controls[:, None, :]
        lower, upper = stacked(phase.controls, "lower"), stacked(phase.controls, "upper")
        for k in hamiltonian_of(phase).throttles if mesh.has_throttle_floor else ():
            lower[k] = hamiltonian_of(phase).lower[k]
            lower[k] += THROTTLE_FLOOR * (hamiltonian_of(phase).upper[k] - lower[k])
        self.lower[index.controls] = np.where(np.isnan(fixed_controls), lower, fixed_controls)
        self.upper[index.controls] = np.where(np.isnan(fixed_controls), upper, fixed_controls)
        if phase.eliminated:
            self.fix(index.controls[..., phase.eliminated_columns])

    def name(self, entry: int) -> str:
        """What an entry of z is, in the user's words."""
        for phase in self.model.phases:
            index = self.phases[phase.name]
            for knot, k in np.argwhere(index.states == entry):
                return f"{phase.name}.{phase.x[k].name} at knot {knot}"
            for segment, coefficient, k in np.argwhere(index.controls == entry):
                return f"{phase.name}.{phase.u[k].name} in segment {segment}, coefficient {coefficient}"
            for (knot,) in np.argwhere(index.knots == entry):
                return f"the time of knot {knot} in phase '{phase.name}'"
        return next(repr(symbol) for symbol, index in self.index.items() if index == entry)
