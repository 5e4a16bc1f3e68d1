"""A mission of one leg in equinoctial elements, with an angle in place of time.

The elements change slowly and the mesh keeps its place on the orbit, which suits many revolutions.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

import vms
from vms import Scalar, astro
from vms.missions.formulation.cartesian_solution import cartesian_solution
from vms.missions.formulation.events import Itinerary, Rendezvous
from vms.missions.formulation.path import SampledPath
from vms.missions.formulation.phases import LegPhase, at_end
from vms.missions.formulation.problem import Answer, Formulation
from vms.missions.formulation.scenario import Scenario
from vms.missions.physics.estimates import TURN
from vms.missions.physics.motion import Motion

# Relative. An error in the elements grows into one of phase, which the Cartesian propagation must not see.
_TOLERANCE = 2e-8
_SEGMENTS_PER_TURN = 14
_FEWEST_SEGMENTS = 30
_LONGEST_PIECE_RAD = 0.2
_CHEBYSHEV_NODES = (1 - np.cos(np.linspace(0, np.pi, 10))) / 2


class EquinoctialFormulation(Formulation[LegPhase]):
    """The direction of thrust is radial, transverse and normal."""

    def __init__(self, itinerary: Itinerary, guess: SampledPath) -> None:
        super().__init__(itinerary)
        scenario = self.scenario
        self._chart = astro.chart(scenario.equinoctial, scenario.mu)
        elements = self._chart.along(guess.rows[:, :6])
        steering = (self._chart.axes(elements) @ guess.rows[:, 8:, None])[..., 0]
        rising = np.append(True, elements[1:, 5] > np.maximum.accumulate(elements[:-1, 5]))
        angles = elements[rising, 5] - elements[0, 5]
        self._guess = SampledPath(
            angles, np.column_stack([elements, guess.rows[:, 6:8], steering, guess.times_s])[rising]
        )
        self._ends = [scenario.elements_of(state) for state in scenario.ends]
        for end, near in zip(self._ends, elements[[0, -1], 5], strict=True):
            end[5] += TURN * round((near - end[5]) / TURN)
        self._turns = angles[-1] / TURN

    @property
    def knots(self) -> np.ndarray:
        return np.linspace(0, 1, 1 + max(int(_SEGMENTS_PER_TURN * self._turns), _FEWEST_SEGMENTS))

    def _legs(
        self, problem: vms.Problem, motion: Motion, delay_s: Scalar, throttle_floor: float, arrives: bool
    ) -> Sequence[LegPhase]:
        scenario, (start, end), guess, turns = self.scenario, self._ends, self._guess.function, max(self._turns, 0.2)
        phase = problem.phase("transfer", 0, vms.free(TURN * self._turns))
        leg, scales = LegPhase(problem, phase, guess), np.array([np.sqrt(start[0] * end[0]), 1, 1, 1, 1, 1])
        initial, final = (
            [*given[:5], None if event.is_orbit else given[5]]
            if isinstance(event, Rendezvous) and self._is_fixed(event)
            else None
            for event, given in zip(self.itinerary.ends, self._ends, strict=True)
        )
        x = phase.state(
            "elements", size=6, initial=initial, final=final if arrives else None, scale=scales, guess=guess(slice(6)),
            bounds=([0.02 * min(start[0], end[0]), *[None] * 5], None), tolerance=_TOLERANCE * scales,
        )  # fmt: skip
        arrival_s = vms.free(scenario.duration_s, (scenario.shortest_s, scenario.longest_s))
        time_s = phase.state(
            "time_s", initial=0, final=arrival_s if scenario.free_time else scenario.duration_s, guess=guess(11),
            scale=scenario.duration_s / np.sqrt(turns), tolerance=_TOLERANCE * scenario.duration_s / turns,
        )  # fmt: skip
        leg.declare_mass(scenario.mission.spacecraft.mass_kg, is_given=True)
        leg.x, leg.scales, leg.end_s = x, scales, time_s.final
        leg.state = motion.state_of(scenario.equinoctial, time_s + delay_s, x, leg.mass)
        propulsion = leg.declare_controls(motion, throttle_floor)
        rates, mass_rate, leg.sundman = motion.rates(scenario.equinoctial, x, leg.state, propulsion, by_angle=True)
        phase.dynamics(elements=rates, time_s=leg.sundman, mass_kg=mass_rate)
        return [leg]

    def _is_fixed(self, event: Rendezvous) -> bool:
        return not (event.elements_at or event.conditions)

    def _miss(self, leg: LegPhase, event: Rendezvous, time_s: Scalar) -> np.ndarray:
        if event.conditions:
            return event.conditions(at_end(leg.x, event.end))
        target = self._ends[event.end]
        if event.elements_at:
            # The object's turns are counted so that its longitude is the guess's at the guess's time.
            ahead = target[5] - event.elements_at(event.end * self.scenario.duration_s)[5]
            target = event.elements_at(time_s) + np.eye(6)[5] * TURN * round(ahead / TURN)
        return ((at_end(leg.x, event.end) - target) / leg.scales)[: 5 if event.is_orbit else 6]

    def _limit_revolutions(self, legs: Sequence[LegPhase]) -> None:
        scenario, mission, (leg,) = self.scenario, self.scenario.mission, legs
        has_free_longitude = mission.arrival.is_orbit or mission.departure.is_orbit or scenario.moving_target
        if scenario.fixed_revolutions is not None and has_free_longitude:
            swept = (at_end(leg.x, 1)[5] - at_end(leg.x, 0)[5]) / TURN - scenario.fixed_revolutions
            leg.problem.constrain([swept >= 1e-6, swept <= 1 - 1e-6], scale=1)

    def arrival(self, solution: vms.Solution) -> tuple[Scenario, np.ndarray]:
        start, end = (self.scenario.state_of(solution.value(f"elements.{side}")) for side in ("initial", "final"))
        return self.scenario.settled(solution.value("time_s.final"), start, end), end

    def answer(self, solution: vms.Solution) -> Answer:
        knots = solution.mesh()
        parts = np.ceil(np.diff(knots) / _LONGEST_PIECE_RAD).astype(int)
        breaks = np.interp(np.arange(parts.sum() + 1), np.append(0, np.cumsum(parts)), knots)
        angles = breaks[:-1, None] * (1 - _CHEBYSHEV_NODES) + breaks[1:, None] * _CHEBYSHEV_NODES
        # Just inside a piece's ends, so that each side of a jump is read from its own segment.
        inset = np.minimum(8 * np.spacing(knots[-1]), np.diff(breaks) / 4)[:, None]
        inside = np.clip(angles, angles[:, :1] + inset, angles[:, -1:] - inset)
        columns = [solution.sample(name, inside) for name in ("elements", "mass_kg", "throttle", "direction")]
        columns += [solution.costate(name, inside) for name in ("elements", "mass_kg")]
        values = np.dstack(columns)

        x, mass, throttle, steering, costates, by_mass = np.split(values.reshape(-1, 18), [6, 7, 8, 11, 17], axis=1)
        direction = (steering[:, None] @ self._chart.axes(x))[:, 0]
        rows = np.hstack([self._chart.cartesian(x)[0], mass, throttle, direction]).reshape(*values.shape[:2], -1)
        costates = np.hstack([self._chart.costates_to_cartesian(x, costates), by_mass]).reshape(*values.shape[:2], -1)
        settled = self.arrival(solution)[0]
        return settled, cartesian_solution(settled, solution.sample("time_s", angles), rows, costates, solution)
