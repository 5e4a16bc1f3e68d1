"""The events that begin, join and end a mission's legs. Times are seconds since the scenario's date."""

from __future__ import annotations

import copy
import dataclasses
import functools
import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from vms import ModelError, Scalar, astro
from vms._errors import blaming
from vms.missions.formulation.patched_conics import limit_excess, meet
from vms.missions.formulation.path import SampledPath
from vms.missions.formulation.phases import TimedPhase
from vms.missions.formulation.scenario import Scenario
from vms.missions.formulation.splines import Ephemeris, spline_of
from vms.missions.formulation.waypoints import Flyby, Stay, Waypoint
from vms.missions.physics.rounded_table import rounded
from vms.missions.spec import schema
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

    def constrain(self, leg: TimedPhase, delay_s: Scalar) -> None:
        planet_km_s = meet(leg, self.end, lambda time_s: self.state_at(time_s + delay_s))
        limit_excess(leg, self.end, planet_km_s, self.excess_km_s)


def is_a_tour(mission: Mission) -> bool:
    """Whether the mission is in patched conics."""
    return bool(mission.flybys or mission.waypoints or mission.departure.excess_km_s)


def _waypoints_of(mission: Mission) -> dict[str, tuple[schema.Waypoint, End]]:
    """Each waypoint and its place, by its key in the file."""
    if mission.flybys and mission.waypoints:
        raise ModelError('flybys: with waypoints, the order is lost. Make each a waypoint with kind = "flyby".')
    found: dict[str, tuple[schema.Waypoint, End]] = {
        f"waypoints[{k}]": (given, given) for k, given in enumerate(mission.waypoints)
    }
    for k, flyby in enumerate(mission.flybys):
        found[f"flybys[{k}]"] = schema.Waypoint.model_construct(kind="flyby", **dict(flyby)), flyby.place
    return found


def _stay_s(waypoint: schema.Waypoint) -> tuple[float, float]:
    shortest_s, longest_s = (np.broadcast_to(waypoint.stay_days, 2) * astro.DAY_S).tolist()
    return shortest_s, longest_s


class Itinerary:
    """A mission's events: its two ends, and the `waypoints` between its legs, whose phases have the `names`."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario, mission = scenario, scenario.mission
        for section in ("departure", "arrival"):
            if is_a_tour(mission) and getattr(mission, section).is_orbit:
                raise ModelError(
                    f"{section}: with waypoints, flybys or an excess speed, an end is a place. Give all of its "
                    "elements, with the anomaly."
                )
        given = _waypoints_of(mission)
        if given and scenario.fixed_revolutions is not None:
            raise ModelError(
                "arrival.revolutions: with waypoints or flybys the count of each leg is sought. Remove it, or l_rad."
            )
        self._last_s, self.shortest_leg_s = scenario.delays_s[1] + scenario.longest_s, SHORTEST_LEG * scenario.longest_s
        self._check_drops()
        self._check_stays()
        windows_s = self._windows_s(given)
        self.waypoints = [self._waypoint(key, *given[key], windows_s[key]) for key in given]
        self.names = [*(f"leg_{k}" for k in range(1, len(self.waypoints) + 1)), "transfer"]

    @classmethod
    def between_fixed_ends(cls, scenario: Scenario) -> Itinerary:
        """One leg with the scenario's two states and duration, whatever the mission leaves free."""
        itinerary = cls(copy.copy(scenario))
        itinerary.scenario.free_time = False
        itinerary.ends = Rendezvous(DEPARTURE, scenario.initial), Rendezvous(ARRIVAL, scenario.final)
        return itinerary

    @property
    def has_soft_dates(self) -> bool:
        """Whether a waypoint is no gravity assist. Its date then matters little, and may move far from any guess."""
        return any(not (isinstance(waypoint, Flyby) and waypoint.mu_km3_s2) for waypoint in self.waypoints)

    def _copy(self) -> Itinerary:
        other = copy.copy(self)
        other.scenario, other.ends = copy.copy(self.scenario), self.ends
        return other

    def with_dates(self, paths: Sequence[SampledPath]) -> Itinerary:
        """With each date after the departure's, which is fixed, held at that of the legs. Itself, if none is free."""
        ranges_s = [limits for waypoint in self.waypoints for limits in (waypoint.window_s, waypoint.stay_s)]
        if not self.scenario.free_time and all(low == high for low, high in ranges_s):
            return self
        held = self._copy()
        held.scenario.free_time, held.waypoints = False, []
        held.scenario.duration_s = float(
            np.clip(paths[-1].times_s[-1], self.scenario.shortest_s, self.scenario.longest_s)
        )
        for waypoint, (earlier, later) in zip(self.waypoints, itertools.pairwise(paths), strict=True):
            reached_s = float(np.clip(earlier.times_s[-1], *waypoint.window_s))
            stay_s = float(np.clip(later.times_s[0] - reached_s, *waypoint.stay_s))
            held.waypoints.append(
                dataclasses.replace(waypoint, window_s=(reached_s, reached_s), stay_s=(stay_s, stay_s))
            )
        return held

    def with_rounded_engine(self, width: float, boost: float = 1.0) -> Itinerary:
        """See `RoundedTable`. The thrust is multiplied by `boost`."""
        other, motion = self._copy(), self.scenario.motion
        thruster = dataclasses.replace(rounded(motion.thruster, width), thrust_n=boost * motion.thruster.thrust_n)
        other.scenario.motion = dataclasses.replace(motion, thruster=thruster)
        return other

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
        conditions = scenario.conditions
        return (
            Rendezvous(DEPARTURE, scenario.initial, departure.is_orbit, origin_at, conditions[DEPARTURE]),
            Rendezvous(ARRIVAL, scenario.final, arrival.is_orbit, target_at, conditions[ARRIVAL]),
        )

    def _check_drops(self) -> None:
        craft, dropped_kg = self.scenario.mission.spacecraft, 0.0
        for k, waypoint in enumerate(self.scenario.mission.waypoints):
            dropped_kg += waypoint.drop_kg
            if dropped_kg >= (spare_kg := craft.mass_kg - (craft.dry_mass_kg or 0)):
                above = " above dry_mass_kg, which is the least mass on arrival" * bool(craft.dry_mass_kg)
                raise ModelError(
                    f"waypoints[{k}].drop_kg: the drops come to {dropped_kg:g} kg by here, and the spacecraft has "
                    f"{spare_kg:g} kg{above}. Drop less, or raise spacecraft.mass_kg."
                )

    def _check_stays(self) -> None:
        waypoints, longest_s = self.scenario.mission.waypoints, self.scenario.longest_s
        stays_s = [_stay_s(waypoint)[0] for waypoint in waypoints]
        if sum(stays_s) + (len(stays_s) + 1) * self.shortest_leg_s > longest_s:
            raise ModelError(
                f"waypoints[{np.argmax(stays_s)}].stay_days: the stays take at least {sum(stays_s) / astro.DAY_S:g} "
                f"days, which leaves no time for the legs in a flight of {longest_s / astro.DAY_S:g}. Shorten them, or "
                "raise arrival.flight_days."
            )

    def _dates_s(self, key: str, waypoint: schema.Waypoint, place: End) -> np.ndarray:
        """When the file lets the spacecraft arrive. By default, whenever the object's ephemeris holds the stay."""
        scenario, dates = self.scenario, waypoint.window or [waypoint.date] * 2 * (waypoint.date is not None)
        if place.file and not dates:
            with blaming(f"{key}.file"):
                spans = scenario.track_of_waypoint(place).spans
            first, last = max(spans, key=lambda span: min(span[1], scenario.end_mjd) - max(span[0], scenario.first_mjd))
            if first < scenario.end_mjd and scenario.first_mjd < last:
                dates = [first, max(last - _stay_s(waypoint)[1] / astro.DAY_S, first)]
        return (np.array(dates or [-np.inf, np.inf]) - scenario.start_mjd) * astro.DAY_S

    def _windows_s(self, given: dict[str, tuple[schema.Waypoint, End]]) -> dict[str, tuple[float, float]]:
        """The dates of each arrival, cut to what the stops before and after it leave."""
        scenario, windows, leg_s = self.scenario, {}, self.shortest_leg_s

        def day(time_s: float) -> str:
            return astro.iso_date(scenario.start_mjd + time_s / astro.DAY_S)[:10]

        before, reached_s, left_s = "the departure", scenario.delays_s[0], scenario.delays_s[0]
        for key, (waypoint, place) in given.items():
            low, high = self._dates_s(key, waypoint, place).tolist()
            if high < left_s + leg_s:
                in_order = high >= reached_s + leg_s
                raise ModelError(
                    f"{key}: its dates must lie after {'the stay at ' * in_order}{before}, with time for a leg. They "
                    f"end on {day(high)}, and {day(left_s + leg_s)} is the earliest. "
                    + (
                        f"Shorten {before}.stay_days, or move a date."
                        if in_order
                        else "Put the stops in order of date."
                    )
                )
            before, reached_s = key, max(low, left_s + leg_s)
            left_s, windows[key] = reached_s + _stay_s(waypoint)[0], (reached_s, high)
            if left_s + leg_s > self._last_s:
                what = "its stay must end" if reached_s + leg_s <= self._last_s else "its dates must lie"
                raise ModelError(
                    f"{key}: {what} before the arrival, with time for a leg. It is left on {day(left_s)} at the "
                    f"earliest, and the last arrival is on {day(self._last_s)}. Move it, or raise arrival.flight_days."
                )
        next_s = self._last_s
        for key in reversed(given):
            low, high = windows[key]
            next_s = max(min(high, next_s - leg_s - _stay_s(given[key][0])[0]), low)
            windows[key] = low, next_s
        return windows

    def _waypoint(self, key: str, given: schema.Waypoint, place: End, window_s: tuple[float, float]) -> Waypoint:
        scenario, mission, stay_s = self.scenario, self.scenario.mission, _stay_s(given)
        if given.body in (scenario.center.name, *mission.forces.third_bodies):
            raise ModelError(f"{key}.body: a waypoint is met at its centre, so '{given.body}' cannot be in forces too.")
        if stay_s[1] and not place.moves:
            raise ModelError(f"{key}.stay_days: a stay needs an object that moves. Add epoch, or remove stay_days.")
        state_at = self._ephemeris(place, key, window_s[0], min(window_s[1] + stay_s[1], self._last_s))
        name = given.body or (scenario.track_of_waypoint(place).name if place.file else key)
        stop = name, state_at, window_s, stay_s, given.drop_kg
        if given.kind == "rendezvous":
            return Stay(*stop)
        mu, radius_km = given.mu_km3_s2, given.radius_km
        if given.body in astro.BODIES:
            mu, radius_km = mu or astro.body(name).mu_km3_s2, radius_km or astro.body(name).radius_km
        if mu and radius_km:
            altitude_km = max(given.min_altitude_km, mission.limits.min_altitude_km.get(name, 0))
            return Flyby(*stop, mu, radius_km, radius_km + altitude_km)
        if mu or radius_km or given.min_altitude_km:
            raise ModelError(
                f"{key}: a gravity assist needs both mu_km3_s2 and radius_km. Give them or, to pass through a body "
                "with no mass, give neither, and no min_altitude_km."
            )
        return Flyby(*stop)

    def _ephemeris(self, place: End, key: str, first_s: float, last_s: float) -> Ephemeris:
        scenario = self.scenario
        with blaming(key):
            state = scenario.path_of(place, np.array([first_s]))[0] if place.moves else scenario.stated(place)
            if not place.moves or first_s == last_s:
                return lambda time_s: np.broadcast_to(state, (*getattr(time_s, "shape", ()), 6))
            period_s = 2 * np.pi * np.linalg.norm(state[:3]) / np.linalg.norm(state[3:])
            units = np.repeat([np.linalg.norm(state[:3]), np.linalg.norm(state[3:])], 3)
            spline = spline_of(lambda times_s: scenario.path_of(place, times_s) / units, first_s, last_s, period_s)
        edges = spline(np.array([first_s, last_s])) * units
        rates = [np.append(edge[3:], astro.two_body(edge[:3], scenario.mu)) for edge in edges]

        def state_at(time_s: Scalar) -> np.ndarray:
            """A date often ends on its limit, and needs its slope on either side. So this goes on past the ends."""
            column_s = time_s[..., None] if isinstance(time_s, np.ndarray) else time_s
            beyond_s = column_s - np.clip(column_s, first_s, last_s)  # type: ignore[type-var]
            return spline(time_s) * units + beyond_s * np.where(column_s < (first_s + last_s) / 2, *rates)

        return state_at
