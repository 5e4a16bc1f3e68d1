"""Renews the guesses from which the roots of algebraic equations are found, by following each root along its phase."""

from __future__ import annotations

import numpy as np

from vms.direct.transcription.bernstein import to_node_values
from vms.model.records import PhaseModel, replacements_at_instants
from vms.solution.pieces import spread_over
from vms.solution.trajectory import Trajectory, Values
from vms.symbolic.evaluate import Formulas, evaluate
from vms.symbolic.graph import symbols

# Two roots that differ by this part of their largest size are on different branches.
_OTHER_BRANCH = 1e-6


def _followed(roots: Formulas, phase: PhaseModel, values: Values, count: int) -> tuple[np.ndarray, bool]:
    """The roots at `count` points in order, each found from the one before; and whether the old guesses gave others."""
    unknowns, found = [unknown for unknown, _ in phase.eliminated], roots(values.__getitem__, (count,))
    before = np.vstack([found[:1], found[:-1]])
    again = roots(Values(dict(zip(unknowns, before.T, strict=True)), values).__getitem__, (count,))
    jumps = np.flatnonzero((abs(again - found) > _OTHER_BRANCH * np.fmax.reduce(abs(found))).any(axis=1))
    for k in range(jumps[0] if len(jumps) else count, count):
        point = Values({symbol: column[k] for symbol, column in values.items()}, values)
        point.update(zip(unknowns, found[k - 1], strict=True))
        if np.isfinite(root := roots(point.__getitem__)).all():
            found[k] = root
    return found, bool(len(jumps))


def _renew(trajectory: Trajectory, phase: PhaseModel) -> bool:
    """The roots serve as Bernstein coefficients, so that the guess cannot overshoot to where the equation fails."""
    arc, roots = trajectory.arcs[phase.name], [root for _, root in phase.eliminated]
    controls, columns = arc.controls, phase.eliminated_columns
    # Just inside each segment, where a control may jump.
    wanted = spread_over(controls.breaks, np.linspace(1e-9, 1 - 1e-9, len(controls.nodes)))
    iterates = not {unknown for unknown, _ in phase.eliminated}.isdisjoint(symbols(roots))
    fractions = np.union1d(wanted, spread_over(arc.states.breaks, np.array([0.25, 0.75])) if iterates else [])
    found, has_jumped = _followed(Formulas(roots), phase, trajectory.at(phase, fractions), len(fractions))
    guesses = to_node_values(len(controls.nodes) - 1) @ found[fractions.searchsorted(wanted)]
    controls.values[..., columns] = np.where(np.isfinite(guesses), guesses, controls.values[..., columns])

    point, instants = trajectory.point, replacements_at_instants(trajectory.model, dict(phase.eliminated))
    for (unknown, _), ends in zip(phase.eliminated, found[[0, -1]].T.tolist(), strict=True):
        point.update((end, value) for end, value in zip(unknown.ends or (), ends, strict=True) if np.isfinite(value))
    point.update(phase.sampled(trajectory.at(phase, phase.sample_fractions(point))) if has_jumped else {})
    exact = evaluate(list(instants.values()), point.__getitem__).tolist()
    point.update((symbol, value) for symbol, value in zip(instants, exact, strict=True) if np.isfinite(value))
    return has_jumped


def renew_root_guesses(trajectory: Trajectory) -> bool:
    """In place. Returns whether a root had jumped between branches, so that the trajectory is not the DAE's."""
    return sum(_renew(trajectory, phase) for phase in trajectory.model.phases if phase.eliminated) > 0
