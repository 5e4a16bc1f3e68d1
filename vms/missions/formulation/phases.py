"""What a transfer's problem has in any coordinates: the engine, the limits and the objective."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

import vms
from vms.missions.formulation.scenario import Scenario
from vms.missions.spec.schema import Spacecraft

RELATIVE_TOLERANCE = 1e-6
# On arrival, for a transfer to count as verified.
POSITION_LIMIT_KM, VELOCITY_LIMIT_KM_S = 10.0, 1e-5
# For each component: well inside those limits on the whole vector.
POSITION_TOLERANCE_KM, VELOCITY_TOLERANCE_KM_S = 2.0, 2e-6
# Above this share of full thrust, the engine is shown as burning.
BURNING_SHARE = 0.01
# Altitude limits are raised by this much and then checked to it, so that the user's limit holds outright.
_ALTITUDE_MARGIN_KM = 0.1
LEAST_MASS_SHARE = 0.01


class Engine:
    """Declares the mass, and the thrust as throttle × direction with |direction| ≤ 1, which is smooth when off."""

    def __init__(
        self, problem: vms.Problem, phase: Any, craft: Spacecraft, guess: Callable[[Any], Any], least_throttle: float
    ) -> None:
        """`guess` takes columns of a Path. At zero throttle the engine still gives the share `least_throttle`."""
        self._problem, self._phase = problem, phase
        thrust_n, isp_s = problem.parameter("thrust_n", craft.thrust_n), problem.parameter("isp_s", craft.isp_s)
        self.mass = phase.state(
            "mass_kg", initial=craft.mass_kg, bounds=(LEAST_MASS_SHARE * craft.mass_kg, None), guess=guess(6),
            tolerance=RELATIVE_TOLERANCE * craft.mass_kg,
        )  # fmt: skip
        self.throttle = phase.control("throttle", bounds=(0, 1), guess=guess(7))
        direction = phase.control("direction", size=3, guess=guess(slice(8, 11)), scale=1)
        phase.path(direction @ direction <= 1, scale=1, tolerance=2 * RELATIVE_TOLERANCE)
        push_n = (least_throttle + (1 - least_throttle) * self.throttle) * thrust_n
        self.acceleration = direction * (push_n / 1000 / self.mass)
        self.mass_rate = -push_n / (isp_s * vms.astro.G0_M_S2)

    def set_objective(self, objective: str, arrival_s: Any, pace: Any, miss: Any) -> None:
        """`pace` is the rate of the time in the phase's own variable, and `miss` the scaled error on arrival."""
        if objective == "fuel":
            self._problem.maximize(self.mass.final)
        elif objective == "energy":
            self._problem.minimize(self._phase.integral(self.throttle**2 * pace))
        elif objective == "time":
            self._problem.minimize(arrival_s)
        else:
            self._problem.minimize(miss @ miss, scale=1e-2)


def delay_of(problem: vms.Problem, scenario: Scenario) -> Any:
    """Seconds from the scenario's date to the departure: a variable if there is a window."""
    if not scenario.free_date:
        return 0.0
    return problem.variable(
        "delay_s", 0, scenario.delays_s, scale=min(scenario.duration_s, scenario.turn_s) / (2 * np.pi)
    )


def limit_altitudes(phase: Any, scenario: Scenario, time_s: Any, position_km: Any) -> None:
    for name, limit_km in scenario.mission.limits.min_altitude_km.items():
        ends = (0, scenario.initial[:3]), (scenario.duration_s, scenario.final[:3])
        lowest_km = min(limit_km + _ALTITUDE_MARGIN_KM, *(scenario.altitude_km(name, *end) for end in ends))
        lowest_km = max(lowest_km, limit_km)
        phase.path(scenario.altitude_km(name, time_s, position_km) >= lowest_km, tolerance=_ALTITUDE_MARGIN_KM)
