"""How stiff a phase is along a trajectory."""

from __future__ import annotations

import numpy as np

from vms.integrate.stiffness import STIFF_STEP, decay_rates
from vms.model.records import PhaseModel
from vms.solution.pieces import Pieces
from vms.solution.propagation import PhasePropagator
from vms.solution.trajectory import Trajectory

# Implicit steps pay in a phase that lasts this many time constants of its fastest mode.
_FEWEST_DECAYS = 1000
_STEPS_OF_A_TEST, _MOST_SAMPLES = 40, 24
_UNSTABLE_STEP = 3.0


def decays_at(
    trajectory: Trajectory, phase: PhaseModel, fractions: np.ndarray, states: Pieces | None = None
) -> np.ndarray:
    """The phase's duration over the time constant of its fastest mode, along the trajectory or other `states`."""
    (start, end), values = trajectory.span(phase), trajectory.at(phase, fractions, states=states)
    return (end - start) * decay_rates(phase.rates, phase.x, values.__getitem__, len(fractions))


def _sampled_steps(breaks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The starts and lengths of some steps, from the first to the last."""
    steps = np.unique(np.linspace(0, len(breaks) - 2, _MOST_SAMPLES).astype(int))
    return breaks[steps], np.diff(breaks)[steps]


def stiffness_of(trajectory: Trajectory, phase: PhaseModel) -> float:
    """The mean of `decays_at` if explicit steps would be many and held short by stability, and otherwise 0.

    It is taken along a propagation from each knot, since a guess may itself lie where the equations are not stiff.
    """
    initial = trajectory.arcs[phase.name].states(np.zeros(1))[0]
    propagation = PhasePropagator(trajectory, phase, 1e-6, _STEPS_OF_A_TEST).propagate_compiled(
        initial, np.zeros(len(phase.x))
    )
    breaks = propagation.dense.breaks if propagation.stalled is None else propagation.dense.breaks[:-1]
    if not breaks[-1] > 0:
        return 0.0
    starts, lengths = _sampled_steps(breaks)
    in_a_step = lengths * decays_at(trajectory, phase, starts + lengths / 2, propagation.dense)
    decays = float(in_a_step.sum() / lengths.sum())
    return decays if in_a_step.mean() > STIFF_STEP and decays > _FEWEST_DECAYS else 0.0


def has_unstable_steps(trajectory: Trajectory, phase: PhaseModel) -> bool:
    """Whether the trajectory's own steps reach the limit of an explicit method's stability."""
    starts, lengths = _sampled_steps(trajectory.arcs[phase.name].states.breaks)
    return bool((lengths * decays_at(trajectory, phase, starts) > _UNSTABLE_STEP).any())
