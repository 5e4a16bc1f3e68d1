"""The shooting function of a multipoint boundary-value problem, and its Jacobian.

Each arc has its own equations, and is cut into segments. The residuals are the defects between an arc's segments,
its algebraic equations, and then the boundary conditions, which also join the arcs.
"""

from __future__ import annotations

import contextlib
import functools
import time
import types
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse

from vms.integrate.switched import Steps, SwitchedSystem
from vms.kernels import machine
from vms.kernels.pointwise import Compiled

# This process's time in propagations and their variational equations, compilation left out.
statistics = types.SimpleNamespace(seconds=0.0)


@contextlib.contextmanager
def timed() -> Iterator[None]:
    began = time.perf_counter() - machine.statistics.seconds
    yield
    statistics.seconds += time.perf_counter() - machine.statistics.seconds - began


@dataclass(frozen=True, eq=False)
class SegmentedArc:
    """Equations over segments of these `lengths`. nodes[segment] and `inputs` are places in a shot's values.

    The first `continuous` states pass from each segment to the next. The others are set at each segment's start
    by `algebraic` = 0, over the states and all inputs but the first.
    """

    system: SwitchedSystem
    lengths: np.ndarray
    nodes: np.ndarray
    inputs: np.ndarray
    continuous: int
    algebraic: Compiled | None = None

    def columns(self, first_input: int = 0) -> np.ndarray:
        """For each segment, the places of its states and of the inputs."""
        return np.hstack([self.nodes, np.tile(self.inputs[first_input:], (len(self.nodes), 1))])


class Shooter:
    """A shot's values are z × `sizes` and then the parameters: the segments' first states, and then constants.

    `boundary` takes each arc's first state, each arc's last state, the constants and the parameters. Its first
    `conditions` outputs must vanish. Residuals are multiplied by `weights`. If the conditions are `redundant`,
    Newton's steps are by least squares.
    """

    redundant = False

    def __init__(
        self, arcs: Sequence[SegmentedArc], boundary: Compiled, conditions: int, tolerance: float, max_steps: int
    ) -> None:
        self.arcs, self.function, self.conditions = arcs, boundary, conditions
        self.tolerance, self.max_steps = tolerance, max_steps
        self.segments, self.first_constant = sum(len(arc.nodes) for arc in arcs), arcs[-1].nodes[-1, -1] + 1
        self.sizes: np.ndarray | None = None
        self.weights: np.ndarray | None = None

    def scales(self, z: np.ndarray) -> np.ndarray:
        """The typical sizes of z, by which Newton's steps and the integration's errors are measured."""
        return np.ones(len(z))

    def propagate(self, arc: SegmentedArc, values: np.ndarray, scales: np.ndarray, max_steps: int) -> Steps | None:
        allowed = self.tolerance * (scales if self.sizes is None else scales * self.sizes)[arc.nodes[0]]
        with timed():
            return arc.system.propagate(values[arc.nodes], arc.lengths, values[arc.inputs], allowed, max_steps)

    def values(self, z: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        return np.append(z if self.sizes is None else z * self.sizes, parameters)


class Shot:
    """The arcs propagated from z. `outputs` and `slopes` are the boundary function's, at the point `ends`."""

    def __init__(self, shooter: Shooter, z: np.ndarray, parameters: np.ndarray, propagations: list[Steps]) -> None:
        self.shooter, self.z, self.parameters, self.propagations = shooter, z, parameters, propagations
        self.values = values = shooter.values(z, parameters)
        parts, self._algebraic_slopes = [], {}
        for arc, steps in zip(shooter.arcs, propagations, strict=True):
            parts.append((steps.finals[:-1] - values[arc.nodes[1:]])[:, : arc.continuous].ravel())
            if arc.algebraic:
                levels, self._algebraic_slopes[arc] = arc.algebraic(values[arc.columns(1)])
                parts.append(levels.ravel())
        firsts, lasts = [values[arc.nodes[0]] for arc in shooter.arcs], [steps.finals[-1] for steps in propagations]
        self.ends = np.concatenate([*firsts, *lasts, values[shooter.first_constant :]])
        (self.outputs,), (self.slopes,) = shooter.function(self.ends[None])
        residuals = np.concatenate([*parts, self.outputs[: shooter.conditions]])
        self.residuals = residuals if shooter.weights is None else residuals * shooter.weights

    @classmethod
    def of(cls, shooter: Shooter, z: np.ndarray, parameters: np.ndarray) -> Self | None:
        """None where a propagation fails."""
        values, scales, propagations = shooter.values(z, parameters), shooter.scales(z), []
        for arc in shooter.arcs:
            if (steps := shooter.propagate(arc, values, scales, shooter.max_steps)) is None:
                return None
            propagations.append(steps)
        shot = cls(shooter, z, parameters, propagations)
        return shot if np.isfinite(shot.residuals).all() else None

    def _block(self, slopes: np.ndarray, columns: np.ndarray) -> sparse.csr_array:
        """Rows from slopes[item, row, column], where item k has the places `columns[k]`."""
        items, rows, width = slopes.shape
        places = np.broadcast_to(columns[:items, None, :width], slopes.shape).ravel()
        starts = np.arange(items * rows + 1) * width
        return sparse.csr_array((slopes.ravel(), places, starts), (items * rows, len(self.values)))

    def _dense_jacobian(self, transition: np.ndarray) -> np.ndarray:
        """For single shooting, where sparse matrices would cost more than the propagation."""
        (arc,), n = self.shooter.arcs, len(transition)
        by_initial, by_final, by_rest = np.split(self.slopes[: self.shooter.conditions], [n, 2 * n], axis=1)
        whole = np.hstack([by_initial + by_final @ transition[:, :n], by_rest])
        whole[:, arc.inputs] += by_final @ transition[:, n:]
        return whole

    @functools.cached_property
    def jacobians(self) -> tuple[np.ndarray | sparse.sparray, np.ndarray]:
        """Of the residuals: in z, which is sparse unless it is unscaled single shooting, and in the parameters."""
        shooter, count = self.shooter, len(self.z)
        with timed():
            transitions = [
                arc.system.transitions(steps) for arc, steps in zip(shooter.arcs, self.propagations, strict=True)
            ]
        if shooter.segments == 1 and shooter.sizes is None:
            dense = self._dense_jacobian(transitions[0][0])
            return dense[:, :count], dense[:, count:]
        identity, rows, lasts = sparse.eye_array(len(self.values), format="csr"), [], []
        for arc, transition in zip(shooter.arcs, transitions, strict=True):
            columns, later = arc.columns(), arc.nodes[1:, : arc.continuous].ravel()
            rows.append(self._block(transition[:-1, : arc.continuous], columns) - identity[later])
            if arc.algebraic:
                rows.append(self._block(self._algebraic_slopes[arc], arc.columns(1)))
            lasts.append(self._block(transition[-1:], columns[-1:]))
        firsts = np.concatenate([arc.nodes[0] for arc in shooter.arcs])
        ends = sparse.vstack([identity[firsts], *lasts, identity[shooter.first_constant :]])
        whole = sparse.vstack([*rows, sparse.csr_array(self.slopes[: shooter.conditions]) @ ends]).tocsc()
        whole = whole if shooter.weights is None else sparse.diags_array(shooter.weights) @ whole
        by_z = whole[:, :count] if shooter.sizes is None else whole[:, :count] @ sparse.diags_array(shooter.sizes)
        return by_z, whole[:, count:].toarray()
