"""A mission in Cartesian coordinates and time, in km, s and kg."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np

import vms
from vms import Free, Scalar
from vms.missions.formulation.events import Itinerary, Rendezvous, is_a_tour
from vms.missions.formulation.path import SampledPath, knots
from vms.missions.formulation.phases import CartesianPhase, TimedPhase
from vms.missions.formulation.problem import Formulation
from vms.missions.formulation.scenario import Scenario
from vms.missions.physics.motion import Motion


class TimedFormulation(Formulation[TimedPhase]):
    """There is a path for each leg, in seconds since departure."""

    def __init__(self, itinerary: Itinerary, *paths: SampledPath, delay_s: float = 0.0) -> None:
        super().__init__(itinerary, delay_s)
        self.paths = paths

    @property
    def knots(self) -> np.ndarray:
        return knots(self.scenario, self.paths[-1])

    def _spans(self) -> list[tuple[float | Free, float | Free]]:
        """The start and the end of each leg, since departure."""
        scenario, shortest_leg_s = self.scenario, self.itinerary.shortest_leg_s
        starts, ends = list[float | Free]([0.0]), list[float | Free]()
        for waypoint, (path, onward) in zip(self.itinerary.waypoints, itertools.pairwise(self.paths), strict=True):
            low, high = np.subtract(waypoint.window_s, scenario.delays_s[::-1]).tolist()
            window, (least_s, most_s) = (max(low, shortest_leg_s), high), waypoint.stay_s
            reached_s = min(max(path.times_s[-1], window[0]), high)
            ends.append(vms.free(reached_s, window) if window[0] < high else high)
            if not most_s:
                starts.append(ends[-1])
            elif window[0] < high or least_s < most_s:
                # The stay's constraint holds it. Bounds too would be active together with that, and so degenerate.
                starts.append(vms.free(reached_s + np.clip(onward.times_s[0] - path.times_s[-1], least_s, most_s)))
            else:
                starts.append(high + most_s)
        flight_s = self.paths[-1].times_s[-1]
        least_s = shortest_leg_s if is_a_tour(scenario.mission) else 1e-3 * flight_s
        limits = max(scenario.shortest_s, least_s), scenario.longest_s
        ends.append(vms.free(np.clip(flight_s, *limits), limits) if scenario.free_time else scenario.duration_s)
        return list(zip(starts, ends, strict=True))

    def _is_fixed(self, event: Rendezvous) -> bool:
        return not (event.is_orbit or event.elements_at)

    def _miss(self, leg: TimedPhase, event: Rendezvous, time_s: Scalar) -> np.ndarray:
        scenario, state = self.scenario, leg.state_at(event.end)
        if event.conditions:
            return event.conditions(scenario.elements_of(state))
        if event.is_orbit:
            wanted = scenario.elements_of(event.state)
            return ((scenario.elements_of(state) - wanted) / [wanted[0], 1, 1, 1, 1, 1])[:5]
        target = scenario.state_of(event.elements_at(time_s)) if event.elements_at else event.state
        return (state - target) / leg.scales

    def arrival(self, solution: vms.Solution) -> tuple[Scenario, np.ndarray]:
        ends_s = solution.mesh()[[0, -1]]
        states = np.hstack([solution.sample(name, ends_s) for name in ("position_km", "velocity_km_s")])
        return self.scenario.settled(solution.value("end"), *states), states[1]


class CartesianFormulation(TimedFormulation):
    def _legs(
        self, problem: vms.Problem, motion: Motion, delay_s: Scalar, throttle_floor: float, arrives: bool
    ) -> Sequence[CartesianPhase]:
        scenario, legs = self.scenario, list[CartesianPhase]()
        # Only a mission of one leg has a Rendezvous at either end.
        initial, final = (
            event.state if isinstance(event, Rendezvous) and self._is_fixed(event) else None
            for event in self.itinerary.ends
        )
        for name, span, path in zip(self.itinerary.names, self._spans(), self.paths, strict=True):
            typical = path.rows if is_a_tour(scenario.mission) else np.array(scenario.ends)
            mass = (path.rows[0, 6], False) if legs else (scenario.mission.spacecraft.mass_kg, True)
            fixed = initial, final if arrives else None
            leg = CartesianPhase(problem, problem.phase(name, *span), path.function, typical, mass, fixed, delay_s)
            leg.declare_dynamics(motion, leg.declare_controls(motion, throttle_floor))
            legs.append(leg)
        return legs
