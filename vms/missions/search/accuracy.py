"""How far an answer can be trusted: its accuracy, and its sensitivity to errors."""

from __future__ import annotations

import dataclasses

import numpy as np

import vms
from vms.solution.propagation import PhasePropagator

# In a solution's settings: more time may give a better answer, so a sweep does not keep this one.
OUT_OF_TIME_KEY = "out_of_time"
# Interpolating the table costs about this much velocity, and may move the arrival by so much.
_VELOCITY_ERROR_KM_S, _LARGEST_MISS_KM = 1e-8, 1000


def is_too_sensitive(solution: vms.Solution) -> bool:
    """Whether a close flyby magnifies errors so much that another tool could not follow the table of thrusts."""
    trajectory = solution._trajectory
    phase = trajectory.model.phases[0]
    initial = trajectory.arcs[phase.name].states(np.zeros(1))[0]
    propagator, errors = (
        PhasePropagator(trajectory, phase, 1e-12, 5000),
        _VELOCITY_ERROR_KM_S * np.eye(len(initial))[3:6],
    )
    nominal, *others = (propagator.propagate_compiled(initial + error).arrivals[-1, :3] for error in (0, *errors))
    return not np.linalg.norm(np.array(others) - nominal) < _LARGEST_MISS_KM


def mark_inaccurate(solution: vms.Solution, cause: str, *, out_of_time: bool = False) -> None:
    """A cause that the solution has already stays in its message."""
    earlier = [solution.message] * (solution.accurate is False)
    solution._outcome = solution._outcome.with_accuracy(" ".join([cause, *earlier]))
    if out_of_time:
        solution._outcome.settings[OUT_OF_TIME_KEY] = True


def as_iterate(solution: vms.Solution | None, message: str) -> vms.Solution | None:
    """A copy, since the solution may be the user's own guess."""
    if solution is None:
        return None
    return vms.Solution(solution._trajectory, dataclasses.replace(solution._outcome, converged=False, message=message))
