"""How one phase is cut into segments."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass

import numpy as np

from vms.direct.options import Shooting, refines
from vms.integrate.tableau import is_implicit, tableau_of
from vms.model.records import Constraint, PhaseModel, once_per_phase
from vms.solution.hamiltonian import hamiltonian_of
from vms.symbolic import ZERO, constant
from vms.symbolic.graph import substitute

# An arc between switches may shrink to this part of its length.
SHORTEST_SHARE = 0.03
# A bound is far beyond this many times its variable's magnitude.
FAR = 30
# As a part of the throttle's range.
THROTTLE_FLOOR = 2e-3
# One step leaves a few per cent of a fast mode in the derivatives, even where the states have none to show it.
_FEWEST_IMPLICIT_STEPS = 3


@dataclass(frozen=True, eq=False)
class Mesh:
    """`knots` are fractions of the phase. Those marked `free` are switching times that the solver moves.

    The knots between two switches move with them, and `reach` scales how far they may. `fixed_controls[segment,
    control]` holds a control at a value, as on a bang arc, and is NaN elsewhere. In segments marked `hull`, convex
    constraints on the controls hold on their coefficients, and so everywhere. The `knot_only_bounds` of states hold
    only at the knots, until they are seen to break between them.

    Knots marked `sampled` stay at the times of the phase's samples, in order.

    A mesh that `has_throttle_floor` is for finding the burns, at some cost in the objective. Its throttles have a
    floor, so that their directions are steered and show where a burn would pay; and no direction can bulge between the
    nodes.
    """

    options: Shooting
    degree: int
    knots: np.ndarray
    steps: np.ndarray
    free: np.ndarray
    fixed_controls: np.ndarray
    hull: np.ndarray
    sampled: np.ndarray
    knot_only_bounds: frozenset[Constraint] = frozenset()
    has_throttle_floor: bool = False
    reach: float = 1.0

    @classmethod
    def plain(cls, options: Shooting, degree: int, knots: np.ndarray, controls: int) -> Mesh:
        count = len(knots) - 1
        steps, fixed_controls = np.full(count, fewest_steps(options, degree)), np.full((count, controls), np.nan)
        free, sampled = np.zeros((2, count + 1), dtype=bool)
        return cls(options, degree, knots, steps, free, fixed_controls, np.zeros(count, dtype=bool), sampled)

    @property
    def segments(self) -> int:
        return len(self.steps)

    @property
    def has_fixed_controls(self) -> bool:
        return not np.isnan(self.fixed_controls).all()

    @property
    def arc_ends(self) -> np.ndarray:
        """The numbers of the first knot, the free and the sampled ones, and the last."""
        return np.concatenate([[0], np.flatnonzero(self.free | self.sampled), [self.segments]])

    @property
    def switched_arcs(self) -> np.ndarray:
        """Whether each arc begins or ends at a free knot."""
        free = self.free[self.arc_ends]
        return free[1:] | free[:-1]

    @property
    def chosen_segments(self) -> int:
        """Their number, less those that samples have added."""
        return self.segments - int(np.count_nonzero(self.sampled))

    @property
    def junctions(self) -> np.ndarray:
        """The free knots at which no control switches from one bound to the other."""
        return 1 + np.flatnonzero(
            self.free[1:-1] & ~(abs(self.fixed_controls[1:] - self.fixed_controls[:-1]) > 0).any(axis=1)
        )

    def on(self, knots: np.ndarray) -> Mesh:
        """A mesh on other knots, with steps no longer than here and no switches. The sampled knots stay."""
        sampled = self.knots[self.sampled]
        knots = np.union1d(knots, sampled) if len(sampled) else knots
        mesh = Mesh.plain(self.options, self.degree, knots, self.fixed_controls.shape[1])
        mesh.sampled[knots.searchsorted(sampled)] = True
        mesh.hull[:] = self.hull[np.searchsorted(self.knots[1:-1], (knots[:-1] + knots[1:]) / 2)]
        if self.options.steps:
            return dataclasses.replace(mesh, knot_only_bounds=self.knot_only_bounds)
        taken = np.interp(knots, self.knots, np.concatenate([[0], self.steps.cumsum()]))
        steps = np.maximum(np.ceil(taken[1:] - taken[:-1] - 1e-6), mesh.steps).astype(int)
        return dataclasses.replace(mesh, knot_only_bounds=self.knot_only_bounds, steps=steps)

    def with_samples(self, fractions: np.ndarray, clearance: float) -> Mesh:
        """With sampled knots at these rising fractions. Others within `clearance` of a segment's length make way."""
        if not len(fractions):
            return self
        widths, inner = np.diff(self.knots), self.knots[1:-1]
        kept = inner[distances_to(fractions, inner) > clearance * np.minimum(widths[1:], widths[:-1])]
        mesh = self.on(np.unique(np.concatenate([[0.0, 1.0], kept, fractions])))
        mesh.sampled[mesh.knots.searchsorted(fractions)] = True
        return mesh

    def split(self, parts: np.ndarray) -> Mesh:
        """Cut each segment into equal `parts`. Switches and fixed controls stay."""
        owner = np.repeat(np.arange(self.segments), parts)
        first = np.concatenate([[0], np.cumsum(parts)])
        rank = np.arange(len(owner)) - first[owner]
        mesh = self.on(np.append(self.knots[owner] + np.diff(self.knots)[owner] * rank / parts[owner], 1.0))
        mesh.free[first] = self.free
        mesh.fixed_controls[:] = self.fixed_controls[owner]
        return mesh


def distances_to(marks: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """From each position to the nearest of the rising `marks`."""
    if not len(marks):
        return np.full(len(positions), np.inf)
    after = np.searchsorted(marks, positions)
    return np.minimum(*(abs(marks.take(place, mode="clip") - positions) for place in (after - 1, after)))


def fewest_steps(options: Shooting, degree: int) -> int:
    """A step integrates a high polynomial too roughly, and the solver would bend the control to gain from that."""
    if is_implicit(options.integrator) and not options.steps:
        return max(degree // len(tableau_of(options.integrator).c) + 1, _FEWEST_IMPLICIT_STEPS)
    return options.steps or (max(1, (degree + 1) // 2 - 1, degree - 3) if refines(options) else 1)


@once_per_phase
def _steady_under(phase: PhaseModel, fixed_controls: tuple[float | None, ...]) -> list[bool]:
    values = {
        control: constant(value) for control, value in zip(phase.u, fixed_controls, strict=True) if value is not None
    }
    return [rate is ZERO for rate in substitute(phase.rates, values)]


def steady_states(phase: PhaseModel, mesh: Mesh) -> np.ndarray:
    """For each segment and state, whether the fixed controls hold the state still, as a coast does the mass."""
    steady = np.zeros((mesh.segments, len(phase.x)), dtype=bool)
    if mesh.has_fixed_controls and hamiltonian_of(phase).pure:
        linear = hamiltonian_of(phase).bang_bang
        for segment, row in enumerate(mesh.fixed_controls.tolist()):
            steady[segment] = _steady_under(
                phase, tuple(p if k in linear and p == p else None for k, p in enumerate(row))
            )
    return steady


def repeating_knots(steady: np.ndarray) -> np.ndarray:
    """The knots at which a constraint on what is steady[segment] only repeats itself.

    Repeated constraints share their multiplier in any proportion, which would make the costates arbitrary. One knot of
    each steady stretch keeps it: the first, or the last if that ends the phase.
    """
    closing = np.logical_and.accumulate(steady[::-1])[::-1]
    none = np.zeros_like(steady[:1])
    return np.concatenate([closing, none]) | np.concatenate([none, steady & ~closing])


def level_controls(phase: PhaseModel, mesh: Mesh) -> list[int]:
    """The controls that are constant in each segment because the user left the degree open.

    A throttle that varied would rise just where its direction bulges between the nodes, and gain from it
    on any mesh. Free switching times give back the accuracy.
    """
    if mesh.options.control_degree is not None or mesh.options.continuous_control:
        return []
    return hamiltonian_of(phase).throttles
