"""The instants that tables and plots show."""

from __future__ import annotations

import numpy as np

from vms.missions.relative_motion.motion import Burns, RelativeMotion
from vms.missions.relative_motion.orbit import TargetOrbit
from vms.missions.relative_motion.scenario import Scenario

_ROWS_PER_TURN = 200
_MOST_FINITE_DRIFTS = 24


def _spread_s(orbit: TargetOrbit, first_s: float, last_s: float) -> np.ndarray:
    count = int(_ROWS_PER_TURN * max(float(orbit.turns(first_s, last_s)), 1))
    return orbit.between(first_s, last_s, np.linspace(0, 1, count + 1))


def path_times_s(scenario: Scenario, burns: Burns) -> np.ndarray:
    return np.union1d(_spread_s(scenario.orbit, 0, scenario.duration_s), burns.times_s)


def abort_drifts(scenario: Scenario, motion: RelativeMotion) -> list[np.ndarray]:
    """A table for each drift, of the failure's time, the time and the state.

    There is one after each impulse before the end, or a spread of them through finite burns. Each lasts for the horizon
    of passive safety, or else for an orbit.
    """
    burns, safety = motion.burns, next((limit for limit in scenario.limits if limit.horizon_s), None)
    horizon_s, last_s = (safety.horizon_s, safety.last_s) if safety else (scenario.orbit.period_s, scenario.duration_s)
    fires = burns.delta_v_m_s.any(axis=1)
    if burns.are_impulses:
        failures_s = burns.times_s[fires & (burns.times_s < scenario.duration_s)]
    else:
        spent_m_s = np.cumsum(scenario.sizes_m_s(burns.delta_v_m_s)[fires])
        rows = np.searchsorted(spent_m_s, np.linspace(0, spent_m_s.max(initial=0), _MOST_FINITE_DRIFTS))
        failures_s = (burns.times_s + burns.durations_s)[fires][np.unique(rows[rows < len(spent_m_s)])]
    tables = []
    for failure_s in np.union1d(failures_s[failures_s <= last_s], [0.0]):
        times_s = _spread_s(scenario.orbit, failure_s, failure_s + horizon_s)
        tables.append(np.column_stack([np.full_like(times_s, failure_s), times_s, motion.states(times_s, failure_s)]))
    return tables
