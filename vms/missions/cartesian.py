"""The transfer as an optimal control problem in Cartesian coordinates, in km, s and kg."""

from __future__ import annotations

from typing import Any

import numpy as np

import vms
from vms.missions.guesses import Path
from vms.missions.scenario import Scenario

# For each component: well inside the 10 km and 1 cm/s promised for the whole vector.
_POSITION_TOLERANCE_KM = 2.0
_VELOCITY_TOLERANCE_KM_S = 2e-6
_RELATIVE_TOLERANCE = 1e-6
# Altitude limits are raised by this much and then checked to it, so that the user's limit holds outright.
_ALTITUDE_MARGIN_KM = 0.1
_LEAST_MASS_SHARE = 0.01


def transfer_problem(scenario: Scenario, guess: Path, objective: str, least_throttle: float = 0.0) -> vms.Problem:
    """`objective` is the mission's, or "miss": the arrival is then only approached as nearly as possible.

    Thrust is throttle × direction with |direction| ≤ 1, which is smooth where the engine is off.
    """
    mission, craft = scenario.mission, scenario.mission.spacecraft
    problem = vms.Problem(mission.name)
    thrust_n = problem.parameter("thrust_n", craft.thrust_n)
    isp_s = problem.parameter("isp_s", craft.isp_s)
    phase = problem.phase("transfer", start=0, end=scenario.duration_s)

    def state(name: str, part: slice, tolerance: float) -> tuple[Any, float]:
        scale = float(max(np.linalg.norm(end[part]) for end in (scenario.initial, scenario.final)))
        final = None if objective == "miss" else scenario.final[part]
        tolerance = min(tolerance, _RELATIVE_TOLERANCE * scale)
        settings = {"guess": guess.function(part), "scale": scale, "tolerance": tolerance}
        return phase.state(name, size=3, initial=scenario.initial[part], final=final, **settings), scale

    r, length_km = state("position_km", slice(0, 3), _POSITION_TOLERANCE_KM)
    v, speed_km_s = state("velocity_km_s", slice(3, 6), _VELOCITY_TOLERANCE_KM_S)
    lightest_kg = _LEAST_MASS_SHARE * craft.mass_kg
    m = phase.state(
        "mass_kg",
        initial=craft.mass_kg,
        bounds=(lightest_kg, None),
        guess=guess.function(6),
        tolerance=_RELATIVE_TOLERANCE * craft.mass_kg,
    )
    throttle = phase.control("throttle", bounds=(0, 1), guess=guess.function(7))
    direction = phase.control("direction", size=3, guess=guess.function(slice(8, 11)), scale=1)
    phase.path(direction @ direction <= 1, scale=1, tolerance=2 * _RELATIVE_TOLERANCE)
    push_n = (least_throttle + (1 - least_throttle) * throttle) * thrust_n
    phase.dynamics(
        position_km=v,
        velocity_km_s=scenario.gravity(phase.time, r) + direction * (push_n / 1000 / m),
        mass_kg=-push_n / (isp_s * vms.astro.G0_M_S2),
    )
    for name, limit_km in mission.limits.min_altitude_km.items():
        ends = (0, scenario.initial[:3]), (scenario.duration_s, scenario.final[:3])
        lowest_km = min(limit_km + _ALTITUDE_MARGIN_KM, *(scenario.altitude_km(name, *end) for end in ends))
        phase.path(scenario.altitude_km(name, phase.time, r) >= lowest_km, tolerance=_ALTITUDE_MARGIN_KM)

    if objective == "fuel":
        problem.maximize(m.final)
    elif objective == "energy":
        problem.minimize(phase.integral(throttle**2))
    else:
        miss = np.concatenate([(r.final - scenario.final[:3]) / length_km, (v.final - scenario.final[3:]) / speed_km_s])
        problem.minimize(miss @ miss, scale=1e-2)
    return problem
