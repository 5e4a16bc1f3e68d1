"""What a day or a millinewton is worth, from the costates at the two ends."""

from __future__ import annotations

import numpy as np

import vms
from vms import astro
from vms.missions.formulation.scenario import Scenario
from vms.missions.results.sampling import costates_at, hamiltonian, rows_at

# For each objective: its name and unit, and the factor from the solver's cost to that unit.
OBJECTIVES = {
    "fuel": ("final mass", "kg", -1.0),
    "time": ("flight time", "days", 1 / astro.DAY_S),
    "energy": ("energy", "days", 1 / astro.DAY_S),
}
_STEP_TURNS = 1e-4


def _end_rate(scenario: Scenario, section: str, time_s: float) -> np.ndarray:
    """How an end's state changes as its date does."""
    end, step_s = getattr(scenario.mission, section), _STEP_TURNS * min(scenario.period_s, scenario.duration_s)
    if not end.moves:
        return np.zeros(6)
    # One-sided, towards the flight, since an ephemeris may stop at the end.
    steps = np.arange(-2.0, 1) if time_s else np.arange(3.0)
    path = scenario.path_of(end, time_s + step_s * steps)
    return np.gradient(path, step_s, axis=0, edge_order=2)[-1 if time_s else 0]


def _date_slope(scenario: Scenario, solution: vms.Solution, section: str, time_s: float) -> float:
    """H − λ·ẋ of the end. It is the cost's slope in the arrival date, and minus that in the departure date."""
    then_s = np.array([time_s], dtype=float)
    costates = costates_at(solution, then_s)
    carried = costates[0, :6] @ _end_rate(scenario, section, time_s)
    return float(hamiltonian(scenario, rows_at(solution, then_s), costates)[0] - carried)


def sensitivities(scenario: Scenario, solution: vms.Solution) -> dict[str, float]:
    """See `Transfer.sensitivities`."""
    objective = scenario.mission.objective
    factor = OBJECTIVES[objective][2]
    leaving = _date_slope(scenario, solution, "departure", 0)
    arriving = _date_slope(scenario, solution, "arrival", solution.value("transfer.end"))
    found = {}
    if not np.isnan(scenario.start_mjd):
        found["per_day_of_departure"] = factor * astro.DAY_S * (arriving * (objective != "time") - leaving)
    if objective != "time":
        found["per_day_of_flight"] = factor * astro.DAY_S * arriving
    # The model's thrust is the engine's times the duty cycle.
    duty_cycle = scenario.mission.spacecraft.duty_cycle
    found["per_millinewton"] = abs(factor) * duty_cycle * solution.sensitivity("thrust_n") / 1000
    found["per_second_of_isp"] = abs(factor) * solution.sensitivity("isp_s")
    return found
