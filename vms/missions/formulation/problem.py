"""A mission as one optimal control problem: a phase for each leg, joined by events."""

from __future__ import annotations

import abc
import dataclasses
import itertools
from collections.abc import Sequence
from typing import Generic, TypeVar

import numpy as np

import vms
from vms import Scalar
from vms.missions.formulation.events import Encounter, Itinerary, Rendezvous
from vms.missions.formulation.phases import RELATIVE_TOLERANCE, LegPhase, TimedPhase
from vms.missions.formulation.scenario import Scenario
from vms.missions.physics.motion import Motion

# A solution, and the scenario with the ends that it chose.
Answer = tuple[Scenario, vms.Solution]
# In place of the mission's objective: come as near to the arrival as possible.
MISS = "miss"
# Altitude limits are raised by this much and then checked to it, so that the user's limit holds outright.
_ALTITUDE_MARGIN_KM = 0.1

Coordinates = TypeVar("Coordinates", bound=LegPhase)


class Formulation(abc.ABC, Generic[Coordinates]):
    """A mission and a guess, in the coordinates that a subclass chooses.

    In a launch window the departure's delay from the scenario's date is a variable, with the guess `delay_s`.
    """

    def __init__(self, itinerary: Itinerary, delay_s: float = 0.0) -> None:
        self.itinerary, self.scenario, self._delay_s = itinerary, itinerary.scenario, delay_s

    @property
    @abc.abstractmethod
    def knots(self) -> np.ndarray:
        """A first mesh of the last leg."""

    @abc.abstractmethod
    def _legs(
        self, problem: vms.Problem, motion: Motion, delay_s: Scalar, throttle_floor: float, arrives: bool
    ) -> Sequence[Coordinates]:
        """Declare the phases. Unless the mission `arrives`, the last state is left free."""

    @abc.abstractmethod
    def _miss(self, leg: Coordinates, event: Rendezvous, time_s: Scalar) -> np.ndarray:
        """The scaled distance of the leg's end, which is at `time_s`, from the event."""

    @abc.abstractmethod
    def _is_fixed(self, event: Rendezvous) -> bool:
        """Whether `_legs` holds the event by fixing states, so that it needs no constraint."""

    @abc.abstractmethod
    def arrival(self, solution: vms.Solution) -> tuple[Scenario, np.ndarray]:
        """The scenario with the ends that `solution` chose, and the Cartesian state that it reaches."""

    def answer(self, solution: vms.Solution) -> Answer:
        """With the solution in Cartesian coordinates and time."""
        return self.arrival(solution)[0], solution

    def _limit_revolutions(self, legs: Sequence[Coordinates]) -> None:
        """Only coordinates with a longitude can count them."""

    def problem(self, objective: str, throttle_floor: float = 0.0) -> vms.Problem:
        """`objective` is the mission's, or MISS. At zero throttle the engine gives the share `throttle_floor`."""
        scenario, problem, delay_s = self.scenario, vms.Problem(self.scenario.mission.name), 0.0
        thruster = scenario.motion.thruster
        ratings = {name: problem.parameter(name, getattr(thruster, name)) for name in ("thrust_n", "isp_s")}
        motion = dataclasses.replace(scenario.motion, thruster=dataclasses.replace(thruster, **ratings))
        if scenario.free_date:
            scale = min(scenario.duration_s, scenario.period_s) / (2 * np.pi)
            delay_s = problem.variable("delay_s", self._delay_s, scenario.delays_s, scale=scale)
        legs = self._legs(problem, motion, delay_s, throttle_floor, objective != MISS)
        for leg in legs:
            self._limit_altitudes(leg)

        (departure, arrival), last = self.itinerary.ends, legs[-1]
        self._meet(legs[0], departure, 0.0, delay_s)
        for waypoint, (earlier, later) in zip(self.itinerary.waypoints, itertools.pairwise(legs), strict=True):
            assert isinstance(earlier, TimedPhase) and isinstance(later, TimedPhase)
            waypoint.join(earlier, later, delay_s)
            if scenario.free_date:
                date_s, (low, high) = earlier.end_s + delay_s, waypoint.window_s
                within = date_s == low if low == high else [date_s >= low, date_s <= high]
                problem.constrain(within, scale=scenario.period_s)
        if objective != MISS:
            self._meet(last, arrival, last.end_s, delay_s)
        self._limit_revolutions(legs)
        # The mass only falls, so its floor is held on arrival. The least fuel needs none: it is checked afterwards.
        if (dry_kg := scenario.mission.spacecraft.dry_mass_kg) and objective in ("time", "energy"):
            problem.constrain(last.mass.final >= dry_kg, scale=last.typical_kg, tolerance=RELATIVE_TOLERANCE * dry_kg)

        if objective == "fuel":
            problem.maximize(last.mass.final)
        elif objective == "energy":
            problem.minimize(sum(leg.phase.integral(leg.throttle**2 * leg.sundman) for leg in legs))
        elif objective == "time":
            problem.minimize(last.end_s)
        else:
            assert isinstance(arrival, Rendezvous)
            miss = self._miss(last, arrival, last.end_s + delay_s)
            problem.minimize(miss @ miss, scale=1e-2)
        return problem

    def _meet(self, leg: Coordinates, event: Rendezvous | Encounter, elapsed_s: Scalar, delay_s: Scalar) -> None:
        if isinstance(event, Encounter):
            assert isinstance(leg, TimedPhase)
            event.constrain(leg, delay_s)
        elif not self._is_fixed(event):
            leg.problem.constrain(self._miss(leg, event, elapsed_s + delay_s) == 0, scale=1)

    def _limit_altitudes(self, leg: LegPhase) -> None:
        scenario, altitude_km = self.scenario, self.scenario.environment.altitude_km
        ends = (0, scenario.initial[:3]), (scenario.duration_s, scenario.final[:3])
        for name, limit_km in scenario.mission.limits.min_altitude_km.items():
            lowest_km = max(min(limit_km + _ALTITUDE_MARGIN_KM, *(altitude_km(name, *end) for end in ends)), limit_km)
            above = altitude_km(name, leg.state.time_s, leg.state.position_km) >= lowest_km
            leg.phase.path(above, tolerance=_ALTITUDE_MARGIN_KM)
