"""What a day or a millinewton is worth, from the costates at the two ends."""

from __future__ import annotations

import numpy as np

import vms
from vms import astro
from vms.missions.formulation.scenario import Scenario

# For each objective: its name and unit, and the factor from the solver's cost to that unit.
OBJECTIVES = {
    "fuel": ("final mass", "kg", -1.0),
    "time": ("flight time", "days", 1 / astro.DAY_S),
    "energy": ("energy", "days", 1 / astro.DAY_S),
}
_STEP_TURNS = 1e-4


def _end_rate(scenario: Scenario, section: str, time_s: float) -> np.ndarray:
    """How an end's state changes as its date does."""
    end, step_s = getattr(scenario.mission, section), _STEP_TURNS * min(scenario.turn_s, scenario.duration_s)
    if not end.moves:
        return np.zeros(6)
    # One-sided, towards the flight, since an ephemeris may stop at the end.
    steps = np.arange(-2.0, 1) if time_s else np.arange(3.0)
    path = scenario.path_of(end, time_s + step_s * steps)
    return np.gradient(path, step_s, axis=0, edge_order=2)[-1 if time_s else 0]


def _pull(scenario: Scenario, solution: vms.Solution, section: str, time_s: float) -> float:
    """H − λ·ẋ of the end. It is the cost's slope in the arrival date, and minus that in the departure date."""
    names = "position_km", "velocity_km_s", "mass_kg"
    r, v, mass, throttle, direction = (solution.sample(name, time_s) for name in (*names, "throttle", "direction"))
    by_r, by_v, by_mass = (solution.costate(name, time_s) for name in names)
    relative = np.append(v, scenario.gravity(time_s, r)) - _end_rate(scenario, section, time_s)
    thrust = by_v @ direction * scenario.mission.spacecraft.thrust_n / 1000 / mass - by_mass * scenario.flow_kg_s
    running = {"fuel": 0, "energy": throttle**2, "time": 1}[scenario.mission.objective]
    return float(np.append(by_r, by_v) @ relative + throttle * thrust + running)


def sensitivities(scenario: Scenario, solution: vms.Solution) -> dict[str, float]:
    """See `Transfer.sensitivities`."""
    objective = scenario.mission.objective
    factor = OBJECTIVES[objective][2]
    leaving, arriving = (
        _pull(scenario, solution, "departure", 0),
        _pull(scenario, solution, "arrival", solution.value("transfer.end")),
    )
    found = {}
    if not np.isnan(scenario.start_mjd):
        found["per_day_of_departure"] = factor * astro.DAY_S * (arriving * (objective != "time") - leaving)
    if objective != "time":
        found["per_day_of_flight"] = factor * astro.DAY_S * arriving
    found["per_millinewton"] = abs(factor) * solution.sensitivity("thrust_n") / 1000
    found["per_second_of_isp"] = abs(factor) * solution.sensitivity("isp_s")
    return found
