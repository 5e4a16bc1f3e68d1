"""Every answer becomes one Cartesian solution in time, so that it is verified, written and reused alike."""

from __future__ import annotations

import numpy as np
from numpy.polynomial import chebyshev

import vms
from vms.missions.formulation.cartesian import CartesianFormulation
from vms.missions.formulation.events import Itinerary
from vms.missions.formulation.path import SampledPath
from vms.missions.formulation.scenario import Scenario
from vms.solution.assembled import assembled
from vms.solution.outcome import Outcome
from vms.solution.pieces import Pieces, chebyshev_nodes, lagrange_weights
from vms.solution.trajectory import Arc

NODES = chebyshev_nodes(9)
# In a solution's settings: the date that was chosen from a window.
DATE_KEY = "departure_mjd"
# A piece this short, as a part of the flight, is lost in the rounding of its times.
_NEGLIGIBLE = 1e-13


def in_time(times: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From times[piece, node] and values at the NODES of another variable, to breaks and values at those of time."""
    kept = times[:, -1] - times[:, 0] > _NEGLIGIBLE * times[-1, -1]
    times, values = times[kept], values[kept]
    shares = (times - times[:, :1]) / (times[:, -1:] - times[:, :1])
    series = chebyshev.chebfit(2 * NODES - 1, shares.T, len(NODES) - 1)[..., None]
    slopes, places = chebyshev.chebder(series), np.tile(2 * NODES - 1, (len(times), 1))
    for _ in range(8):
        misses = chebyshev.chebval(places, series, tensor=False) - NODES
        places = np.clip(places - misses / chebyshev.chebval(places, slopes, tensor=False), -1, 1)
    breaks = np.concatenate([[0], times[1:, 0], times[-1:, -1]])
    return breaks, lagrange_weights(NODES, (places + 1) / 2) @ values


def cartesian_solution(
    scenario: Scenario, breaks_s: np.ndarray, rows: np.ndarray, costates: np.ndarray, outcome: Outcome
) -> vms.Solution:
    """rows[piece, node] are as in a SampledPath. The solution must meet the scenario's ends, not its own."""
    objective, fractions = scenario.mission.objective, breaks_s / breaks_s[-1]
    rows[(abs(rows[..., 7]) < 1e-12).all(axis=1), :, 7:] = 0
    guess = SampledPath(fractions * scenario.duration_s, np.vstack([rows[:, 0], rows[-1, -1]]))
    if objective == "energy":
        costates = np.dstack([costates, np.ones(costates.shape[:2])])
    arc = Arc(*(Pieces(fractions, NODES, values) for values in (rows[..., :7], rows[..., 7:], costates)))
    return assembled(
        CartesianFormulation(Itinerary.between_fixed_ends(scenario), guess).problem(objective), arc, outcome
    )
