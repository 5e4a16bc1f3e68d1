"""When a solution passes through the shadow of the centre."""

from __future__ import annotations

import numpy as np

import vms
from vms.missions.formulation.scenario import Scenario
from vms.missions.physics.shadow import sunlight_rad

_BISECTIONS = 40


def shadow_passes(scenario: Scenario, solution: vms.Solution, leg: str, grid_s: np.ndarray) -> np.ndarray:
    """Rows of entry and exit, for each pass that holds a time of the rising grid. Its ends cut a pass short."""
    sunlight = vms.Function(lambda row: [sunlight_rad(scenario.environment, row[0], row[1:])], 4)

    def is_dark(times_s: np.ndarray) -> np.ndarray:
        return sunlight(np.column_stack([times_s, solution.sample(f"{leg}.position_km", times_s)]))[:, 0] < 0

    dark = is_dark(grid_s)
    crossed = np.flatnonzero(np.diff(dark))
    before_s, after_s = grid_s[crossed], grid_s[crossed + 1]
    for _ in range(_BISECTIONS if len(crossed) else 0):
        middle_s = (before_s + after_s) / 2
        unchanged = is_dark(middle_s) == dark[crossed]
        before_s, after_s = np.where(unchanged, middle_s, before_s), np.where(unchanged, after_s, middle_s)
    return np.concatenate([grid_s[:1][dark[:1]], after_s, grid_s[-1:][dark[-1:]]]).reshape(-1, 2)
