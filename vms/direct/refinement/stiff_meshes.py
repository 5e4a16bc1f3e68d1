"""The mesh of a phase that has proved stiff."""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from vms.direct.options import DEFAULT_IMPLICIT, is_left_open, refines
from vms.direct.transcription.mesh import Mesh, fewest_steps
from vms.direct.transcription.nlp import Nlp
from vms.integrate.tableau import is_implicit
from vms.model.records import PhaseModel
from vms.solution.hamiltonian import hamiltonian_of
from vms.solution.stiffness import stiffness_of
from vms.solution.trajectory import Trajectory

# The segments at the ends shrink by this ratio, down to about so many time constants.
_GRADING, _SHORTEST_IN_DECAYS = 12, 3
_MOST_GRADES = 6
# The slope of a state at the end of a segment in its own initial value.
_FORGOTTEN = 0.05


def may_become_implicit(mesh: Mesh) -> bool:
    """Whether the user has chosen neither the integrator nor the steps."""
    integrator = mesh.options.integrator
    return is_left_open(integrator) and mesh.options.steps is None and not is_implicit(integrator)


def is_implicit_by_request(mesh: Mesh) -> bool:
    return is_implicit(mesh.options.integrator) and not is_left_open(mesh.options.integrator)


def with_implicit_steps(mesh: Mesh) -> Mesh:
    options = dataclasses.replace(mesh.options, integrator=DEFAULT_IMPLICIT)
    return dataclasses.replace(mesh, options=options, steps=np.full(mesh.segments, fewest_steps(options, mesh.degree)))


def _graded(mesh: Mesh, decays: float) -> Mesh:
    """The nodes of a long segment would not see the layer of a control at either end, or a peak of the states."""
    knots = [mesh.knots]
    for end, width in ((0, mesh.knots[1]), (1, mesh.knots[-2] - 1)):
        grades = round(math.log(max(abs(width) * decays / _SHORTEST_IN_DECAYS, 1), _GRADING))
        knots.append(end + width / _GRADING ** np.arange(1, 1 + min(grades, _MOST_GRADES)))
    return mesh.on(np.unique(np.concatenate(knots)))


def may_be_graded(mesh: Mesh, phase: PhaseModel) -> bool:
    heeds_layers = len(phase.u) > len(phase.eliminated) or bool(hamiltonian_of(phase).pure)
    return refines(mesh.options) and heeds_layers and not mesh.has_fixed_controls


def implicit_if_stiff(mesh: Mesh, phase: PhaseModel, trajectory: Trajectory, may_move: bool = False) -> Mesh:
    """The same mesh if the phase is not stiff. Knots are added only if the mesh `may_move`."""
    grades = may_move and may_be_graded(mesh, phase)
    matters = may_become_implicit(mesh) or (grades and is_implicit_by_request(mesh))
    if not (matters and (decays := stiffness_of(trajectory, phase))):
        return mesh
    mesh = _graded(mesh, decays) if grades else mesh
    return with_implicit_steps(mesh) if may_become_implicit(mesh) else mesh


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
