"""Every answer becomes one Cartesian solution in time, so that it is verified, written and reused alike."""

from __future__ import annotations

import numpy as np

import vms
from vms.missions.formulation.cartesian import CartesianFormulation
from vms.missions.formulation.events import Itinerary
from vms.missions.formulation.path import SampledPath
from vms.missions.formulation.scenario import Scenario

# In a solution's notes: the date that was chosen from a window.
DATE_KEY = "departure_mjd"


def cartesian_solution(
    scenario: Scenario, times_s: np.ndarray, rows: np.ndarray, costates: np.ndarray, source: object
) -> vms.Solution:
    """See `Solution.from_samples`. Rows are as in a SampledPath. It must meet the scenario's ends, not its own."""
    rows[(abs(rows[..., 7]) < 1e-12).all(axis=1), :, 7:] = 0
    times_s = times_s * (scenario.duration_s / times_s[-1, -1])
    starts_s, pieces = np.unique(times_s[:, 0], return_index=True)
    pieces = pieces[starts_s < times_s[-1, -1]]
    guess = SampledPath(np.append(times_s[pieces, 0], times_s[-1, -1]), np.vstack([rows[pieces, 0], rows[-1, -1]]))
    problem = CartesianFormulation(Itinerary.between_fixed_ends(scenario), guess).problem(scenario.mission.objective)
    return vms.Solution.from_samples(problem, times_s, rows[..., :7], rows[..., 7:], costates, source)
