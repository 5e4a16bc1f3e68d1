"""How one phase is cut into segments."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass

import numpy as np

from vms.direct.options import Shooting, degree_of
from vms.model.records import PhaseModel
from vms.solution.hamiltonian import hamiltonian_of

# A segment beside a free knot may shrink to this part of its length.
SHORTEST_SHARE = 1e-3
# As a part of the throttle's range.
AJAR = 1e-3


@dataclass(frozen=True, eq=False)
class Mesh:
    """`knots` are fractions of the phase; those marked `free` are switching times that the solver moves.

    `pins[segment, control]` holds a control at a value, as beside a switch, and is NaN elsewhere. `watched` lists
    the states whose bounds are imposed between the knots as well as at them. On an `ajar` mesh, a
    throttle that is not pinned stays a little open, so that its direction is steered and a burn can appear.
    """

    options: Shooting
    knots: np.ndarray
    steps: np.ndarray
    free: np.ndarray
    pins: np.ndarray
    watched: frozenset[int] = frozenset()
    ajar: bool = False

    @classmethod
    def plain(cls, options: Shooting, knots: np.ndarray, controls: int) -> Mesh:
        count = len(knots) - 1
        steps = np.full(count, options.steps or 1)
        return cls(options, knots, steps, np.zeros(count + 1, dtype=bool), np.full((count, controls), np.nan))

    @property
    def segments(self) -> int:
        return len(self.steps)

    @property
    def degree(self) -> int:
        return degree_of(self.options)

    def on(self, knots: np.ndarray) -> Mesh:
        """A mesh on other knots, with steps no longer than here and no switches."""
        mesh = dataclasses.replace(Mesh.plain(self.options, knots, self.pins.shape[1]), watched=self.watched)
        if self.options.steps:
            return mesh
        density = self.steps / np.diff(self.knots)
        cumulative = np.interp(knots, self.knots, np.concatenate([[0], np.cumsum(density * np.diff(self.knots))]))
        return dataclasses.replace(mesh, steps=np.maximum(np.ceil(np.diff(cumulative) - 1e-6), 1).astype(int))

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
