"""Single and multiple shooting for a boundary-value problem over s in [0, 1]."""

from __future__ import annotations

import contextlib
import functools
import time
import types
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from vms.integrate.switched import Steps, SwitchedSystem
from vms.kernels import machine
from vms.kernels.pointwise import Compiled
from vms.symbolic import Expr, Symbol

_SMALLEST_COSTATES = 1e-3

# This process's time in flights and their variational equations, compilation left out.
statistics = types.SimpleNamespace(seconds=0.0)


@contextlib.contextmanager
def timed() -> Iterator[None]:
    began = time.perf_counter() - machine.statistics.seconds
    yield
    statistics.seconds += time.perf_counter() - machine.statistics.seconds - began


class BoundaryProblem:
    """`conditions` = 0 on the ends of `system`, over (its states at the start, `finals`, `unknowns`, `parameters`).

    The system's inputs are the unknowns and then the first parameters. `monitors` are reported beside the
    conditions. States are of order 1, except the `costates`, which share one magnitude.
    """

    def __init__(
        self, system: SwitchedSystem, conditions: Sequence[Expr], monitors: Sequence[Expr], finals: Sequence[Symbol],
        unknowns: Sequence[Symbol], parameters: Sequence[Symbol], costates: slice,
    ) -> None:  # fmt: skip
        assert len(conditions) == len(finals) + len(unknowns)
        self.system, self.costates, self.size, self.unknowns = system, costates, len(finals), len(unknowns)
        self.boundary = Compiled([*conditions, *monitors], [*system.states, *finals, *unknowns, *parameters])


@dataclass(frozen=True, eq=False)
class Shooter:
    """A problem cut at `knots`. Its unknowns z are the state at each segment's start, then the constants."""

    problem: BoundaryProblem
    knots: np.ndarray
    tolerance: float
    max_steps: int
    redundant = False

    def split(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        cut = len(z) - self.problem.unknowns
        return z[:cut].reshape(-1, self.problem.size), z[cut:]

    def state_scales(self, z: np.ndarray) -> np.ndarray:
        scales, costates = np.ones(self.problem.size), self.problem.costates
        scales[costates] = max(abs(self.split(z)[0][:, costates]).max(), _SMALLEST_COSTATES)
        return scales

    def scales(self, z: np.ndarray) -> np.ndarray:
        return np.append(np.tile(self.state_scales(z), len(self.knots) - 1), np.ones(self.problem.unknowns))

    def shoot(self, z: np.ndarray, parameters: np.ndarray) -> Shot | None:
        """None where the flight fails."""
        system, (starts, constants) = self.problem.system, self.split(z)
        inputs = np.append(constants, parameters)[: len(system.inputs)]
        with timed():
            steps = system.propagate(
                starts, np.diff(self.knots), inputs, self.tolerance * self.state_scales(z), self.max_steps
            )
        shot = None if steps is None else Shot(self, z, parameters, steps)
        return shot if shot and np.isfinite(shot.residuals).all() else None


class Shot:
    """One flight. `residuals` are the gaps between segments and then the boundary conditions."""

    def __init__(self, shooter: Shooter, z: np.ndarray, parameters: np.ndarray, steps: Steps) -> None:
        self.shooter, self.z, self.parameters, self.steps = shooter, z, parameters, steps
        problem, (starts, self.constants) = shooter.problem, shooter.split(z)
        self.initial, self.final = starts[0], steps.finals[-1]
        values, slopes = problem.boundary(np.concatenate([self.initial, self.final, self.constants, parameters])[None])
        count = problem.size + problem.unknowns
        self.residuals = np.append(steps.finals[:-1] - starts[1:], values[0, :count])
        self.monitors, self._slopes = values[0, count:], slopes[0, :count]

    @functools.cached_property
    def jacobians(self) -> tuple[Any, np.ndarray]:
        """Of the residuals: in z, dense for one segment and sparse for more; and in the parameters."""
        problem = self.shooter.problem
        with timed():
            n, transitions = problem.size, problem.system.transitions(self.steps)
        by_initial, by_final, by_rest = np.split(self._slopes, [n, 2 * n], axis=1)
        gaps = n * (len(transitions) - 1)
        rest = np.vstack([np.zeros((gaps, by_rest.shape[1])), by_rest])
        inputs = transitions.shape[2] - n
        rest[:, :inputs] += np.vstack([*transitions[:-1, :, n:], by_final @ transitions[-1, :, n:]])
        by_last, by_constants = by_final @ transitions[-1, :, :n], rest[:, : problem.unknowns]
        if not gaps:
            return np.hstack([by_initial + by_last, by_constants]), rest[:, problem.unknowns :]
        blocks = sparse.bsr_array(
            (transitions[:-1, :, :n].copy(), np.arange(gaps // n), np.arange(gaps // n + 1)), (gaps, gaps + n)
        )
        ends = sparse.hstack(
            [sparse.coo_array(by_initial), sparse.coo_array((len(by_last), gaps - n)), sparse.coo_array(by_last)]
        )
        by_states = sparse.vstack([blocks - sparse.eye_array(gaps, gaps + n, k=n), ends])
        return sparse.hstack([by_states, sparse.coo_array(by_constants)]), rest[:, problem.unknowns :]
