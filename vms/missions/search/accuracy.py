"""How far an answer can be trusted: its accuracy, and its sensitivity to errors."""

from __future__ import annotations

import numpy as np

import vms

# In a solution's notes: more time may give a better answer, so a sweep does not keep this one.
OUT_OF_TIME_KEY = "out_of_time"
# Interpolating the table costs about this much velocity, and may move the arrival by so much.
_VELOCITY_ERROR_KM_S, _LARGEST_MISS_KM = 1e-8, 1000


def is_too_sensitive(solution: vms.Solution) -> bool:
    """Whether a close flyby magnifies errors so much that another tool could not follow the table of thrusts."""
    initial = np.hstack([solution.sample(name, 0) for name in ("position_km", "velocity_km_s", "mass_kg")])
    errors = _VELOCITY_ERROR_KM_S * np.eye(7)[3:6]
    nominal, *others = (solution.final_state_from(initial + error)[:3] for error in (0, *errors))
    return not np.linalg.norm(np.array(others) - nominal) < _LARGEST_MISS_KM


def cut_short(solution: vms.Solution, cause: str) -> vms.Solution:
    """A copy that is marked as not accurate for want of time."""
    marked = solution.flagged(cause)
    marked.notes[OUT_OF_TIME_KEY] = True
    return marked
