"""The transfer as an optimal control problem in equinoctial elements, with an angle in place of time.

The elements change slowly and the mesh keeps its place on the orbit, which suits many revolutions. The angle
grows at the Keplerian rate of the true longitude; with the longitude itself, thrust would not enter linearly.
"""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np

import vms
from vms.astro.charts import chart_of
from vms.astro.element_sets import axes_of
from vms.missions.formulation.answers import NODES, Answer, cartesian_solution, in_time
from vms.missions.formulation.phases import Engine, delay_of, limit_altitudes
from vms.missions.formulation.scenario import Scenario
from vms.missions.guesses.paths import Path
from vms.missions.physics.estimates import TURN
from vms.solution.pieces import spread_over

# Relative. An error in the elements grows into one of phase, which the Cartesian flight must not see.
_TOLERANCE = 2e-8
_SEGMENTS_PER_TURN = 14
_FEWEST_SEGMENTS = 30
_LONGEST_PIECE_RAD = 0.2


def _turned_to(elements: np.ndarray, motion: Any, then_s: float, time_s: Any) -> Any:
    """A moving end at `time_s`, with its turns counted so that it has `elements` at `then_s`."""
    return motion(time_s) + np.eye(6)[5] * TURN * round((elements[5] - motion(then_s)[5]) / TURN)


class EquinoctialTransfer:
    """The direction of thrust is radial, transverse and normal. `knots` is a first mesh."""

    def __init__(self, scenario: Scenario, guess: Path) -> None:
        self.scenario, self._chart = scenario, chart_of(scenario.gauss, scenario.mu)
        elements = self._chart.along(guess.rows[:, :6])
        steering = (self._chart.axes(elements) @ guess.rows[:, 8:, None])[..., 0]
        rising = np.append(True, elements[1:, 5] > np.maximum.accumulate(elements[:-1, 5]))
        angles = elements[rising, 5] - elements[0, 5]
        self._guess = Path(angles, np.column_stack([elements, guess.rows[:, 6:8], steering, guess.times_s])[rising])
        self._start, self._end = map(scenario.elements_of, scenario.ends)
        for end, near in ((self._start, elements[0, 5]), (self._end, elements[-1, 5])):
            end[5] += TURN * round((near - end[5]) / TURN)
        self._turns = angles[-1] / TURN
        self.knots = np.linspace(0, 1, 1 + max(int(_SEGMENTS_PER_TURN * self._turns), _FEWEST_SEGMENTS))

    def problem(self, objective: str, least_throttle: float = 0.0) -> vms.Problem:
        """See `transfer_problem`."""
        scenario, mission, start, end, guess = self.scenario, self.scenario.mission, self._start, self._end, self._guess
        chases, approaches = scenario.chases, objective == "miss"
        problem = vms.Problem(mission.name)
        phase = problem.phase("transfer", 0, vms.free(TURN * self._turns))
        scales, turns = np.array([np.sqrt(start[0] * end[0]), 1, 1, 1, 1, 1]), max(self._turns, 0.2)
        delay_s, rides = delay_of(problem, scenario), scenario.free_date and mission.departure.moves
        initial = None if rides else [*start[:5], None if mission.departure.is_orbit else start[5]]
        final = None if chases or approaches else [*end[:5], None if mission.arrival.is_orbit else end[5]]
        x = phase.state(
            "elements", size=6, initial=initial, final=final, scale=scales, guess=guess.function(slice(6)),
            bounds=([0.02 * min(start[0], end[0]), *[None] * 5], None), tolerance=_TOLERANCE * scales,
        )  # fmt: skip
        arrival_s = vms.free(scenario.duration_s, (scenario.shortest_s, scenario.longest_s))
        time_s = phase.state(
            "time_s", initial=0, final=arrival_s if scenario.free_time else scenario.duration_s,
            guess=guess.function(11), scale=scenario.duration_s / np.sqrt(turns),
            tolerance=_TOLERANCE * scenario.duration_s / turns,
        )  # fmt: skip
        engine = Engine(problem, phase, mission.spacecraft, guess.function, least_throttle)
        gauss, mu, position_km = scenario.gauss, scenario.mu, scenario.state_of(x)[:3]
        push = engine.acceleration + axes_of(gauss, x, mu) @ scenario.perturbation(time_s + delay_s, position_km)
        pace = 1 / gauss.drift(x, mu)[5]
        rates = gauss.matrix(x, mu) @ (push * pace) + np.eye(6)[5]
        phase.dynamics(elements=rates, time_s=pace, mass_kg=engine.mass_rate * pace)
        limit_altitudes(phase, scenario, time_s + delay_s, position_km)

        if rides:
            origin = _turned_to(start, scenario.origin_elements, 0.0, delay_s)
            problem.constrain((x.initial - origin) / scales == 0, scale=1)
        target = (
            _turned_to(end, scenario.target_elements, scenario.duration_s, time_s.final + delay_s) if chases else end
        )
        miss = ((x.final - target) / scales)[: 5 if mission.arrival.is_orbit else 6]
        if chases and not approaches:
            problem.constrain(miss == 0, scale=1)
        if scenario.fixed_revolutions is not None and (
            mission.arrival.is_orbit or mission.departure.is_orbit or chases
        ):
            swept = (x.final[5] - x.initial[5]) / TURN - scenario.fixed_revolutions
            problem.constrain([swept >= 1e-6, swept <= 1 - 1e-6], scale=1)
        engine.set_objective(objective, time_s.final, pace, miss)
        return problem

    def arrival(self, solution: vms.Solution) -> tuple[Scenario, np.ndarray]:
        """The scenario with the ends that `solution` chose, and the Cartesian state that it reaches."""
        start, end = solution.value("elements.initial"), solution.value("elements.final")
        return self.scenario.settled(solution.value("time_s.final"), start[5], end[5]), self.scenario.state_of(end)

    def answer(self, solution: vms.Solution) -> Answer:
        knots = solution.mesh()
        parts = np.ceil(np.diff(knots) / _LONGEST_PIECE_RAD).astype(int)
        breaks = np.interp(np.arange(parts.sum() + 1), np.append(0, np.cumsum(parts)), knots)
        angles = spread_over(breaks, NODES)
        # Just inside a piece's ends, so that each side of a jump is read from its own segment.
        inset = np.minimum(8 * np.spacing(knots[-1]), np.diff(breaks) / 4)[:, None]
        inside = np.clip(angles, angles[:, :1] + inset, angles[:, -1:] - inset)
        columns = [solution.sample(name, inside) for name in ("elements", "mass_kg", "throttle", "direction")]
        columns += [solution.costate(name, inside) for name in ("elements", "mass_kg")]
        breaks_s, values = in_time(solution.sample("time_s", angles), np.dstack(columns))

        x, mass, throttle, steering, costates, by_mass = np.split(values.reshape(-1, 18), [6, 7, 8, 11, 17], axis=1)
        direction = (steering[:, None] @ self._chart.axes(x))[:, 0]
        rows = np.hstack([self._chart.cartesian(x)[0], mass, throttle, direction]).reshape(*values.shape[:2], -1)
        costates = np.hstack([self._chart.costates_to_cartesian(x, costates), by_mass]).reshape(*values.shape[:2], -1)
        settled = self.arrival(solution)[0]
        settings = {**solution._outcome.settings, "method": "equinoctial shooting"}
        outcome = dataclasses.replace(solution._outcome, accuracy=1e-6, settings=settings)
        return settled, cartesian_solution(settled, breaks_s, rows, costates, outcome)
