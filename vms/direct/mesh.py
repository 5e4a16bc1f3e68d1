"""How one phase is cut into segments."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass

import numpy as np

from vms.direct.options import Shooting
from vms.model.records import PhaseModel
from vms.solution.hamiltonian import hamiltonian_of

# An arc between switches may shrink to this part of its length.
SHORTEST_SHARE = 1e-3


@dataclass(frozen=True, eq=False)
class Mesh:
    """`knots` are fractions of the phase. Those marked `free` are switching times that the solver moves.

    The knots between two switches move with them. `pins[segment, control]` holds a control at a value, as on a
    bang arc, and is NaN elsewhere. `watched` lists the states whose bounds are imposed between the knots as well.
    """

    options: Shooting
    degree: int
    knots: np.ndarray
    steps: np.ndarray
    free: np.ndarray
    pins: np.ndarray
    watched: frozenset[int] = frozenset()

    @classmethod
    def plain(cls, options: Shooting, degree: int, knots: np.ndarray, controls: int) -> Mesh:
        count = len(knots) - 1
        steps, pins = np.full(count, options.steps or 1), np.full((count, controls), np.nan)
        return cls(options, degree, knots, steps, np.zeros(count + 1, dtype=bool), pins)

    @property
    def segments(self) -> int:
        return len(self.steps)

    @property
    def is_pinned(self) -> bool:
        return not np.isnan(self.pins).all()

    @property
    def arc_ends(self) -> np.ndarray:
        """The numbers of the first knot, the free ones and the last."""
        return np.concatenate([[0], np.flatnonzero(self.free), [self.segments]])

    def on(self, knots: np.ndarray) -> Mesh:
        """A mesh on other knots, with steps no longer than here and no switches."""
        mesh = Mesh.plain(self.options, self.degree, knots, self.pins.shape[1])
        if self.options.steps:
            return dataclasses.replace(mesh, watched=self.watched)
        taken = np.interp(knots, self.knots, np.concatenate([[0], self.steps.cumsum()]))
        steps = np.maximum(np.ceil(taken[1:] - taken[:-1] - 1e-6), 1).astype(int)
        return dataclasses.replace(mesh, watched=self.watched, steps=steps)

    def split(self, parts: np.ndarray) -> Mesh:
        """Cut each segment into equal `parts`. Switches and pins stay."""
        owner = np.repeat(np.arange(self.segments), parts)
        first = np.concatenate([[0], np.cumsum(parts)])
        rank = np.arange(len(owner)) - first[owner]
        mesh = self.on(np.append(self.knots[owner] + np.diff(self.knots)[owner] * rank / parts[owner], 1.0))
        mesh.free[first] = self.free
        mesh.pins[:] = self.pins[owner]
        return mesh


def level_controls(phase: PhaseModel, mesh: Mesh) -> list[int]:
    """The controls that are constant in each segment because the user left the degree open.

    A throttle that varied would rise just where its direction bulges between the nodes, and gain from it
    on any mesh. Free switching times give back the accuracy.
    """
    if mesh.options.control_degree is not None or mesh.options.continuous_control:
        return []
    return hamiltonian_of(phase).throttles
