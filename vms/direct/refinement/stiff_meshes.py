"""The mesh of a phase that has proved stiff."""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from vms.direct.options import is_left_open, refines
from vms.direct.transcription.mesh import Mesh, fewest_steps
from vms.direct.transcription.nlp import Nlp
from vms.model.records import PhaseModel
from vms.solution.stiffness import stiffness_of
from vms.solution.trajectory import Trajectory

# The segments at the ends shrink by this ratio, down to about so many time constants.
_GRADING, _SHORTEST_IN_DECAYS = 12, 3
_MOST_GRADES = 6
# The slope of a state at the end of a segment in its own initial value.
_FORGOTTEN = 0.05


def may_become_implicit(mesh: Mesh) -> bool:
    """Whether the user has chosen neither the integrator nor the steps."""
    return is_left_open(mesh.options.integrator) and mesh.options.steps is None


def with_implicit_steps(mesh: Mesh) -> Mesh:
    options = dataclasses.replace(mesh.options, integrator="radau")
    return dataclasses.replace(mesh, options=options, steps=np.full(mesh.segments, fewest_steps(options, mesh.degree)))


def _graded(mesh: Mesh, decays: float) -> Mesh:
    """An optimal control has a boundary layer at each end, which the nodes of a long segment would not see."""
    knots = [mesh.knots]
    for end, width in ((0, mesh.knots[1]), (1, mesh.knots[-2] - 1)):
        grades = round(math.log(max(abs(width) * decays / _SHORTEST_IN_DECAYS, 1), _GRADING))
        knots.append(end + width / _GRADING ** np.arange(1, 1 + min(grades, _MOST_GRADES)))
    return mesh.on(np.unique(np.concatenate(knots)))


def implicit_if_stiff(mesh: Mesh, phase: PhaseModel, trajectory: Trajectory, may_move: bool = False) -> Mesh:
    """The same mesh if the phase is not stiff. Knots are added only if the mesh `may_move`."""
    decays = stiffness_of(trajectory, phase) if may_become_implicit(mesh) else 0.0
    if not decays:
        return mesh
    if may_move and refines(mesh.options) and len(phase.u) > len(phase.eliminated) and not mesh.has_fixed_controls:
        mesh = _graded(mesh, decays)
    return with_implicit_steps(mesh)


def lasting_defects(nlp: Nlp, x: np.ndarray, phase: PhaseModel, rows: np.ndarray) -> np.ndarray:
    """Each segment's largest defect among the scaled `rows`, but for those that halving it would not reduce.

    A fast state forgets its initial value, and so misses a poor guess by as much on any segment.
    """
    phase_rows = nlp.transcription.phases[phase.name]
    defects, items = rows[phase_rows.defects], phase_rows.items
    if phase.name in nlp.transcription.stiff_phases and 1 < defects.max() < np.inf:
        block = nlp.blocks[items.batch.number]
        outputs, variables = block.jacobian_entries.T
        slopes = block.jacobian(nlp.locals(x)[items.batch.number])[items.where]
        defects = defects * ~(abs(slopes[:, (outputs == variables) & (outputs < len(phase.x))]) < _FORGOTTEN)
    return defects.max(axis=1)
