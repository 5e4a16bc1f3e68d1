"""The transfer as an optimal control problem in Cartesian coordinates, in km, s and kg."""

from __future__ import annotations

from typing import Any

import numpy as np

import vms
from vms.missions.formulation.phases import (
    POSITION_TOLERANCE_KM,
    RELATIVE_TOLERANCE,
    VELOCITY_TOLERANCE_KM_S,
    Engine,
    delay_of,
    limit_altitudes,
)
from vms.missions.formulation.scenario import Scenario
from vms.missions.guesses.paths import Path, knots


def transfer_problem(
    scenario: Scenario, guess: Path, objective: str, least_throttle: float = 0.0, settled: bool = False
) -> vms.Problem:
    """`objective` is the mission's, or "miss": the arrival is then only approached as nearly as possible.

    If `settled`, the ends are the scenario's own, whatever the mission leaves free.
    """
    mission = scenario.mission
    problem = vms.Problem(mission.name)
    free_time = scenario.free_time and not settled
    limits = max(scenario.shortest_s, 1e-3 * scenario.duration_s), scenario.longest_s
    phase = problem.phase("transfer", 0, vms.free(scenario.duration_s, limits) if free_time else scenario.duration_s)
    delay_s, chases = delay_of(problem, scenario), scenario.chases and not settled
    rides = scenario.free_date and mission.departure.moves
    free_start = rides or (mission.departure.is_orbit and not settled)
    free_end = objective == "miss" or (mission.arrival.is_orbit and not settled) or chases

    def state(name: str, part: slice, tolerance: float) -> tuple[Any, np.ndarray]:
        scale = float(max(np.linalg.norm(end[part]) for end in scenario.ends))
        ends = {
            "initial": None if free_start else scenario.initial[part],
            "final": None if free_end else scenario.final[part],
        }
        tolerance = min(tolerance, RELATIVE_TOLERANCE * scale)
        return phase.state(name, size=3, guess=guess.function(part), scale=scale, tolerance=tolerance, **ends), np.full(
            3, scale
        )

    r, lengths_km = state("position_km", slice(0, 3), POSITION_TOLERANCE_KM)
    v, speeds_km_s = state("velocity_km_s", slice(3, 6), VELOCITY_TOLERANCE_KM_S)
    engine = Engine(problem, phase, mission.spacecraft, guess.function, least_throttle)
    phase.dynamics(
        position_km=v,
        velocity_km_s=scenario.gravity(phase.time + delay_s, r) + engine.acceleration,
        mass_kg=engine.mass_rate,
    )
    limit_altitudes(phase, scenario, phase.time + delay_s, r)

    def off_orbit(state: Any, given: np.ndarray) -> Any:
        wanted = scenario.elements_of(given)
        return ((scenario.elements_of(state) - wanted) / [wanted[0], 1, 1, 1, 1, 1])[:5]

    x: Any = np.concatenate([r, v])
    scales = np.append(lengths_km, speeds_km_s)
    if rides:
        problem.constrain((x.initial - scenario.state_of(scenario.origin_elements(delay_s))) / scales == 0, scale=1)
    elif free_start:
        problem.constrain(off_orbit(x.initial, scenario.initial) == 0, scale=1)
    target = scenario.state_of(scenario.target_elements(phase.end + delay_s)) if chases else scenario.final
    to_orbit = mission.arrival.is_orbit and not settled
    miss = off_orbit(x.final, scenario.final) if to_orbit else (x.final - target) / scales
    if free_end and objective != "miss":
        problem.constrain(miss == 0, scale=1)
    engine.set_objective(objective, phase.end, 1, miss)
    return problem


class CartesianTransfer:
    """That problem with its guess. `knots` is a first mesh."""

    def __init__(self, scenario: Scenario, guess: Path) -> None:
        self.scenario, self._guess, self.knots = scenario, guess, knots(scenario, guess)

    def problem(self, objective: str, least_throttle: float = 0.0) -> vms.Problem:
        return transfer_problem(self.scenario, self._guess, objective, least_throttle)

    def arrival(self, solution: vms.Solution) -> tuple[Scenario, np.ndarray]:
        """The scenario with the ends that `solution` chose, and the state that it reaches."""
        states = np.hstack(
            [solution.sample(name, solution.mesh()[[0, -1]]) for name in ("position_km", "velocity_km_s")]
        )
        longitudes = (self.scenario.elements_of(state)[5] for state in states)
        return self.scenario.settled(solution.value("end"), *longitudes), states[1]

    def answer(self, solution: vms.Solution) -> tuple[Scenario, vms.Solution]:
        return self.arrival(solution)[0], solution
