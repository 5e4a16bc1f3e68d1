"""How far an answer can be trusted: its accuracy, its sensitivity to errors, and its respect for the shadow."""

from __future__ import annotations

import numpy as np

import vms
from vms.missions.formulation.scenario import Scenario
from vms.missions.physics.shadow import sunlight_rad
from vms.missions.results.sampling import along, rows_at, spread_over

# In a solution's notes: more time may give a better answer, so a sweep does not keep this one.
OUT_OF_TIME_KEY = "out_of_time"
# Interpolating the table costs about this much velocity, and may move the arrival by so much.
_VELOCITY_ERROR_KM_S, _LARGEST_MISS_KM = 1e-8, 1000
_BATCH_SEGMENTS = 10_000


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


def thrusts_in_shadow(scenario: Scenario, solution: vms.Solution) -> bool:
    """The equations of a solution know no shadow, so verification cannot tell."""
    if not scenario.mission.forces.eclipses:
        return False
    mesh = solution.mesh()
    for first in range(0, len(mesh) - 1, _BATCH_SEGMENTS):
        times_s = spread_over(mesh[first : first + _BATCH_SEGMENTS + 1], np.linspace(1e-3, 1 - 1e-3, 5))
        rows = rows_at(solution, times_s)
        lit = along(rows, lambda state, *_: [sunlight_rad(scenario.environment, state.time_s, state.position_km)])
        if (rows[lit[:, 0] < 0, 8] > 1e-9).any():
            return True
    return False
