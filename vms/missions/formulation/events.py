"""The events that begin, join and end a mission's legs. Times are seconds since the scenario's date."""

from __future__ import annotations

import copy
import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from vms import ModelError, Scalar, astro
from vms._errors import blaming
from vms.missions.formulation.patched_conics import join_by_flyby, limit_excess, meet
from vms.missions.formulation.phases import CartesianPhase
from vms.missions.formulation.scenario import Scenario
from vms.missions.formulation.splines import Ephemeris, spline_of
from vms.missions.spec.schema import End, Mission

# As a share of the longest flight.
SHORTEST_LEG = 0.005
DEPARTURE, ARRIVAL = 0, 1


@dataclass(frozen=True, eq=False)
class Rendezvous:
    """One `end` of the mission on a given state, anywhere on its orbit, or on an object that moves.

    `elements_at` gives such an object's equinoctial elements. It is None where the date is fixed, and `state` holds.
    On an orbit with free elements, `conditions` takes the end's equinoctial elements to scaled residuals that vanish.
    """

    end: int
    state: np.ndarray
    is_orbit: bool = False
    elements_at: Callable[[Scalar], np.ndarray] | None = None
    conditions: Callable[[np.ndarray], np.ndarray] | None = None


@dataclass(frozen=True, eq=False)
class Encounter:
    """One `end` of a mission in patched conics, with at most that excess speed."""

    end: int
    state_at: Ephemeris
    excess_km_s: float = 0.0

    def constrain(self, leg: CartesianPhase, delay_s: Scalar) -> None:
        planet_km_s = meet(leg, self.end, lambda time_s: self.state_at(time_s + delay_s))
        limit_excess(leg, self.end, planet_km_s, self.excess_km_s)


@dataclass(frozen=True, eq=False)
class Flyby:
    """A gravity assist within `window_s`, no nearer than `min_radius_km` to the planet's centre."""

    body: str
    state_at: Ephemeris
    window_s: tuple[float, float]
    mu_km3_s2: float
    radius_km: float
    min_radius_km: float

    def join(self, earlier: CartesianPhase, later: CartesianPhase, delay_s: Scalar) -> None:
        join_by_flyby(earlier, later, lambda time: self.state_at(time + delay_s), self.mu_km3_s2, self.min_radius_km)


def is_a_tour(mission: Mission) -> bool:
    """Whether the mission is in patched conics."""
    return bool(mission.flybys or mission.departure.excess_km_s)


class Itinerary:
    """A mission's events: its two ends, and the `waypoints` between its legs, whose phases have the `names`."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario, mission = scenario, scenario.mission
        for section in ("departure", "arrival"):
            if is_a_tour(mission) and getattr(mission, section).is_orbit:
                raise ModelError(f"{section}: with flybys or an excess speed, an end is a place. Add the anomaly.")
        if mission.flybys and scenario.fixed_revolutions is not None:
            raise ModelError("arrival.revolutions: with flybys the count of each leg is sought. Remove it, or l_rad.")
        self._last_s, self.shortest_leg_s = scenario.delays_s[1] + scenario.longest_s, SHORTEST_LEG * scenario.longest_s
        self.waypoints: list[Flyby] = []
        for k in range(len(mission.flybys)):
            self.waypoints.append(self._flyby(k, self.waypoints[-1].window_s[0] if k else scenario.delays_s[0]))
        self.names = [*(f"leg_{k}" for k in range(1, len(self.waypoints) + 1)), "transfer"]

    @classmethod
    def between_fixed_ends(cls, scenario: Scenario) -> Itinerary:
        """One leg with the scenario's two states and duration, whatever the mission leaves free."""
        itinerary = cls(copy.copy(scenario))
        itinerary.scenario.free_time = False
        itinerary.ends = Rendezvous(DEPARTURE, scenario.initial), Rendezvous(ARRIVAL, scenario.final)
        return itinerary

    @functools.cached_property
    def ends(self) -> tuple[Rendezvous, Rendezvous] | tuple[Encounter, Encounter]:
        scenario, (first_s, last_s) = self.scenario, self.scenario.delays_s
        departure, arrival = scenario.mission.departure, scenario.mission.arrival
        if is_a_tour(scenario.mission):
            origin = self._ephemeris(departure, "departure", first_s, last_s)
            target = self._ephemeris(arrival, "arrival", first_s + scenario.shortest_s, self._last_s)
            return Encounter(DEPARTURE, origin, departure.excess_km_s or 0.0), Encounter(ARRIVAL, target)
        origin_at = scenario.origin_elements if scenario.free_date and departure.moves else None
        target_at = scenario.target_elements if scenario.moving_target else None
        conditions = getattr(scenario, "conditions", (None, None))
        return (
            Rendezvous(DEPARTURE, scenario.initial, departure.is_orbit, origin_at, conditions[DEPARTURE]),
            Rendezvous(ARRIVAL, scenario.final, arrival.is_orbit, target_at, conditions[ARRIVAL]),
        )

    def _flyby(self, k: int, after_s: float) -> Flyby:
        scenario, mission, flyby = self.scenario, self.scenario.mission, self.scenario.mission.flybys[k]
        if flyby.body in (scenario.center.name, *mission.forces.third_bodies):
            raise ModelError(f"flybys[{k}].body: a flyby takes an instant, so '{flyby.body}' cannot be in forces too.")
        dates = flyby.window or ([flyby.date] * 2 if flyby.date is not None else [-np.inf, np.inf])
        low, high = (np.array(dates) - scenario.start_mjd) * astro.DAY_S
        window_s = float(max(low, after_s + self.shortest_leg_s)), float(min(high, self._last_s - self.shortest_leg_s))
        if window_s[0] > window_s[1]:
            raise ModelError(f"flybys[{k}]: its dates must lie after the stop before it, and before the arrival.")
        body, state_at = astro.body(flyby.body), self._ephemeris(flyby.place, f"flybys[{k}]", *window_s)
        mu, radius_km = flyby.mu_km3_s2 or body.mu_km3_s2, flyby.radius_km or body.radius_km
        altitude_km = max(flyby.min_altitude_km, mission.limits.min_altitude_km.get(flyby.body, 0))
        return Flyby(flyby.body, state_at, window_s, mu, radius_km, radius_km + altitude_km)

    def _ephemeris(self, place: End, key: str, first_s: float, last_s: float) -> Ephemeris:
        scenario = self.scenario
        with blaming(key):
            state = scenario.path_of(place, np.array([first_s]))[0] if place.moves else scenario.ends[key == "arrival"]
            if not place.moves or first_s == last_s:
                return lambda time_s: np.broadcast_to(state, (*getattr(time_s, "shape", ()), 6))
            period_s = 2 * np.pi * np.linalg.norm(state[:3]) / np.linalg.norm(state[3:])
            units = np.repeat([np.linalg.norm(state[:3]), np.linalg.norm(state[3:])], 3)
            spline = spline_of(lambda times_s: scenario.path_of(place, times_s) / units, first_s, last_s, period_s)
        return lambda time_s: spline(time_s) * units
