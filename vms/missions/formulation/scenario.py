"""A mission made numerical: its motion, its dates and where its two ends are. Times are seconds since departure."""

from __future__ import annotations

import copy
import dataclasses
import functools
from collections.abc import Callable, Iterable, Sequence
from itertools import chain

import numpy as np

import vms
from vms import ModelError, Scalar, astro
from vms._errors import blaming
from vms.astro import Track
from vms.missions.formulation.free_elements import Conditions, conditions_of, nearest_that_meets, state_like
from vms.missions.formulation.splines import spline_of
from vms.missions.physics import estimates
from vms.missions.physics.environment import Environment
from vms.missions.physics.estimates import TURN
from vms.missions.physics.forces import State
from vms.missions.physics.motion import Motion
from vms.missions.physics.thrusters import Thruster
from vms.missions.spec.schema import MAX_FLIGHT_DAYS, MAX_REVOLUTIONS, End, Mission
from vms.missions.spec.spacecraft import bodies_of, gravity_of, surface_forces_of, thruster_of
from vms.missions.spec.target_files import continued, track_of

# The longest flight that is looked at when none is given and bodies move.
_OPEN_DAYS = 20 * 365.25
# Of the rated flow: the least mean that is allowed for, where the thrust varies.
_LEAST_FLOW_SHARE = 0.2


class Scenario:
    """`initial` and `final` are Cartesian states in km and km/s, about the centre and in its frame.

    Where the mission leaves the flight time or a place on an orbit free, they and `duration_s` are estimates.
    `equinoctial` is the set of those elements that is regular for this transfer. In a window, `start_mjd` is one of
    its dates, and `delays_s` are its two ends counted from there. A scan is not `checked` for ends inside a body.
    `thrust_n`, `exhaust_km_s` and `flow_kg_s` are the thruster's ratings, for scales and estimates.
    """

    def __init__(self, mission: Mission, checked: bool = True) -> None:
        self.mission, self._checked = mission, checked
        forces, thruster = mission.forces, thruster_of(mission)
        center = astro.body(forces.center)
        self.center = dataclasses.replace(
            center, mu_km3_s2=forces.mu_km3_s2 or center.mu_km3_s2, radius_km=forces.radius_km or center.radius_km
        )
        self.mu = self.center.mu_km3_s2
        self.thrust_n, self.exhaust_km_s = float(thruster.thrust_n), float(thruster.isp_s) * astro.G0_M_S2 / 1000
        self.flow_kg_s = self.thrust_n / 1000 / self.exhaust_km_s
        self.start_mjd = self._start_mjd()
        self.delays_s = tuple((date - self.start_mjd) * astro.DAY_S for date in mission.departure.window or ()) or (
            0,
            0,
        )
        self.shortest_s, self.longest_s = self._time_limits()
        self._tracks: dict[str, Track] = {}
        self._spans = {section: self._span_in_file(section) for section in ("departure", "arrival")}
        self.free_date = self.delays_s[0] < self.delays_s[1]
        self.free_time = self.shortest_s < self.longest_s
        # The search for the least time looks past the limit, so that it can say by how much that is missed.
        self._horizon_s = self.longest_s * (3 if mission.objective == "time" and mission.arrival.flight_days else 1)
        self.moving_target = mission.arrival.moves and (self.free_time or self.free_date)
        with blaming("departure.window" if mission.departure.window else "departure.date"):
            self.environment = self._environment(chain(*bodies_of(mission).values()), self.first_mjd, self.end_mjd)
        self.motion = Motion(self.environment, (*gravity_of(mission), *surface_forces_of(mission).values()), thruster)
        self.duration_s = self.longest_s
        self.initial = self._end_state(mission.departure, "departure", 0.0)
        self.final = self._end_state(mission.arrival, "arrival", self.duration_s)
        self.equinoctial = estimates.regular_elements(*self.ends)
        self.fixed_revolutions = self._fixed_revolutions()
        if self.free_time or mission.departure.is_orbit or mission.arrival.is_orbit:
            self._estimate_free_ends()

    def __setstate__(self, state: dict[str, object]) -> None:
        # A scan that release 0.2 pickled has its element set under another name.
        self.__dict__.update({"equinoctial" if name == "gauss" else name: value for name, value in state.items()})

    @property
    def ends(self) -> tuple[np.ndarray, np.ndarray]:
        return self.initial, self.final

    def _time_limits(self) -> tuple[float, float]:
        mission, days = self.mission, self.mission.arrival.flight_days
        if isinstance(days, list):
            return days[0] * astro.DAY_S, days[1] * astro.DAY_S
        if days is not None:
            return days * astro.DAY_S * (mission.objective != "time"), days * astro.DAY_S
        arrival = mission.arrival
        counted = arrival.revolutions is not None or (arrival.equinoctial and not arrival.is_orbit)
        if mission.objective != "time" and (arrival.moves or not counted):
            raise ModelError(
                "arrival.flight_days: missing. Without it a slower transfer would always be cheaper; it may be left "
                'out only for objective = "time", or with a fixed number of revolutions to a target that stays put.'
            )
        burn_out_s = mission.spacecraft.mass_kg / self.flow_kg_s if mission.objective == "time" else np.inf
        if mission.forces.eclipses or type(thruster_of(mission)) is not Thruster:
            burn_out_s /= _LEAST_FLOW_SHARE
        dated = arrival.moves or mission.flybys or mission.waypoints or any(bodies_of(mission).values())
        return 0.0, min(burn_out_s, (_OPEN_DAYS if dated else MAX_FLIGHT_DAYS) * astro.DAY_S)

    def _span_in_file(self, section: str) -> list[float]:
        """The span of an end's ephemeris that holds its dates. An open flight time is cut to fit."""
        end, arrives = getattr(self.mission, section), section == "arrival"
        if not end.file:
            return []
        first, last = (self.start_mjd + delay_s / astro.DAY_S for delay_s in self.delays_s)
        with blaming(f"{section}.file"):
            track = track_of(
                end,
                self.center.name,
                first,
                last + arrives * self.longest_s / astro.DAY_S,
                self.mission.forces.ephemeris,
            )
            for low, high in track.spans if arrives and not self.shortest_s else ():
                limits = max((low - first) * astro.DAY_S, 0), min((high - last) * astro.DAY_S, self.longest_s)
                if limits[0] < limits[1]:
                    self.shortest_s, self.longest_s = limits
                    break
            self._tracks[section] = track
            days = [arrives * limit_s / astro.DAY_S for limit_s in (self.shortest_s, self.longest_s)]
            return track.span_around(first + days[0], last + days[1])

    def track_of_waypoint(self, waypoint: End) -> astro.Track:
        if (key := f"{waypoint.file}: {waypoint.object}, {waypoint.keplerian}") not in self._tracks:
            self._tracks[key] = track_of(
                waypoint, self.center.name, self.first_mjd, self.end_mjd, self.mission.forces.ephemeris
            )
        return self._tracks[key]

    def elements_of(self, state: np.ndarray) -> np.ndarray:
        """The equinoctial elements `equinoctial` of a Cartesian state."""
        return self.equinoctial.from_cartesian(state, self.mu)  # type: ignore[misc]

    def state_of(self, elements: np.ndarray) -> np.ndarray:
        return self.equinoctial.cartesian(elements, self.mu)

    def _fixed_revolutions(self) -> int | None:
        """The whole turns of true longitude that the file asks for, by `revolutions` or by `l_rad`."""
        departure, arrival = self.mission.departure, self.mission.arrival
        if not arrival.equinoctial or arrival.equinoctial.l_rad is None or arrival.moves or departure.is_orbit:
            return arrival.revolutions
        start = astro.cartesian_to_equinoctial(self.initial[:3], self.initial[3:], self.mu)[5]
        if departure.equinoctial and departure.equinoctial.l_rad is not None and not departure.moves:
            start = departure.equinoctial.l_rad
        turns = (arrival.equinoctial.l_rad - start) / TURN
        count = round(turns - estimates.least_angle(*map(self.elements_of, self.ends)) / TURN)
        if turns <= 0 or count > MAX_REVOLUTIONS or arrival.revolutions not in (None, count):
            raise ModelError(
                f"arrival.equinoctial.l_rad: it is cumulative, and makes {turns:.3f} revolutions from the departure's "
                f"{start:.4f} rad. Keep that from 0 to {MAX_REVOLUTIONS}, and in step with arrival.revolutions."
            )
        return max(count, 0)

    def _estimate_free_ends(self) -> None:
        mission, count, (start, end) = self.mission, self.fixed_revolutions, map(self.elements_of, self.ends)
        if self.free_time and (mission.objective == "time" or count is not None):
            acceleration = self.thrust_n / 1000 / mission.spacecraft.mass_kg
            wanted_s = max(1.5 * estimates.rough_delta_v(start, end, self.mu) / acceleration, self.period_s / 2)
            if count is not None and not mission.arrival.moves:
                wanted_s = (count + 0.5) * self.period_s
            self.duration_s = float(np.clip(wanted_s, self.shortest_s, self.longest_s))
        elif self.free_time:
            self.duration_s = (self.shortest_s + self.longest_s) / 2
        turns = self.duration_s / self.period_s
        angle = TURN * (max(turns % 1, 0.02) if count is None else np.clip(turns - count, 0.1, 0.9))
        if mission.arrival.has_free_anomaly:
            settled = self.with_ends(self.duration_s, None, start[5] + angle)
        else:
            settled = self.with_ends(self.duration_s)
            settled = settled.with_ends(self.duration_s, self.elements_of(settled.final)[5] - angle)
        self.initial, self.final = settled.ends

    @property
    def period_s(self) -> float:
        return estimates.mean_period(self.elements_of(self.initial), self.elements_of(self.final), self.mu)

    def with_ends(
        self, duration_s: float, departure_rad: float | None = None, arrival_rad: float | None = None
    ) -> Scenario:
        """A copy with these values for whatever the mission leaves free. The angles are true longitudes."""
        mission, other = self.mission, copy.copy(self)
        if self.free_time:
            other.duration_s = float(duration_s)
            if mission.arrival.moves:
                other.final = self.state_of(self.target_elements(other.duration_s))
        if mission.departure.has_free_anomaly and departure_rad is not None:
            other.initial = self.state_of(np.append(self.elements_of(self.initial)[:5], departure_rad))
        if mission.arrival.has_free_anomaly and arrival_rad is not None:
            other.final = self.state_of(np.append(self.elements_of(self.final)[:5], arrival_rad))
        return other

    @property
    def conditions(self) -> tuple[Conditions | None, Conditions | None]:
        """For each end whose orbit has free elements, the residuals that must vanish there."""
        first, last = (
            conditions_of(end.elements, self.equinoctial, self.mu)
            if end.elements and not end.elements.is_one_orbit
            else None
            for end in (self.mission.departure, self.mission.arrival)
        )
        return first, last

    def settled(self, duration_s: float, initial: np.ndarray, final: np.ndarray) -> Scenario:
        """A copy with the ends that the mission allows which are nearest to those Cartesian states."""
        reached = self.elements_of(initial), self.elements_of(final)
        other = self.with_ends(duration_s, reached[0][5], reached[1][5])
        other.initial, other.final = (
            self.state_of(nearest_that_meets(conditions, x)) if conditions else state
            for conditions, x, state in zip(self.conditions, reached, other.ends, strict=True)
        )
        return other

    def _spline(self, section: str, last_s: float) -> Callable[[Scalar], np.ndarray]:
        end, at_end = getattr(self.mission, section), self.elements_of(self.ends[section == "arrival"])

        def elements(times_s: np.ndarray) -> np.ndarray:
            return astro.chart(self.equinoctial, self.mu).along(self.path_of(end, times_s))

        with blaming(f"{section}.{end.key}"):
            return spline_of(elements, self.delays_s[0], last_s, estimates.mean_period(at_end, at_end, self.mu))

    @functools.cached_property
    def target_elements(self) -> Callable[[Scalar], np.ndarray]:
        """A moving target's elements, with a cumulative longitude, at a time that may be an expression."""
        return self._spline("arrival", self.delays_s[1] + self._horizon_s)

    @functools.cached_property
    def origin_elements(self) -> Callable[[Scalar], np.ndarray]:
        """The same for a moving departure, over its window."""
        return self._spline("departure", self.delays_s[1])

    def _start_mjd(self) -> float:
        """NaN for a mission in which nothing depends on the date."""
        mission = self.mission
        if mission.departure.date is not None:
            return mission.departure.date
        if mission.departure.window:
            return mission.departure.window[0]
        needs: dict[str, Sequence[object]] = {**bodies_of(mission), "flybys": mission.flybys}
        needs["waypoints"] = mission.waypoints
        for name, end in (("departure", mission.departure), ("arrival", mission.arrival)):
            needs.update({f"{name}.{key}": end._given(key) for key in ("body", "file", "epoch")})
        for key, used in needs.items():
            if used:
                raise ModelError(f"departure.date: missing, but {key} depends on the date. Add it, like 2028-01-31.")
        return np.nan

    @property
    def first_mjd(self) -> float:
        """The earliest departure."""
        return self.start_mjd + self.delays_s[0] / astro.DAY_S

    @property
    def end_mjd(self) -> float:
        """The latest arrival that is looked at."""
        return self.start_mjd + (self.delays_s[1] + self._horizon_s) / astro.DAY_S

    def _environment(self, bodies: Iterable[str], first_mjd: float, last_mjd: float) -> Environment:
        source = self.mission.forces.ephemeris
        ephemerides = {
            name: astro.ephemeris(name, first_mjd, last_mjd, self.center.name, source=source) for name in bodies
        }
        return Environment(self.center, self.start_mjd, ephemerides)

    def stated(self, end: End) -> np.ndarray:
        """The state that the file gives, at its epoch if it has one. For a whole orbit, its highest point."""
        if end.position_km and end.velocity_km_s:
            return np.array(end.position_km + end.velocity_km_s, dtype=float)
        if end.equinoctial:
            p, f, g, h, k, longitude = end.equinoctial.model_dump().values()
            longitude = np.arctan2(g, f) + np.pi * (np.hypot(f, g) < 1) if longitude is None else longitude
            return np.concatenate(astro.equinoctial_to_cartesian([p, f, g, h, k, longitude], self.mu))
        assert end.elements is not None
        return state_like(end.elements, self._orbit_beside(end) if end.elements.free else np.zeros(6), self.mu)

    def _orbit_beside(self, end: End) -> np.ndarray:
        """The classical elements of the other end, from which this one takes those that it leaves free."""
        departure, arrival = self.mission.departure, self.mission.arrival
        other, time_s = (arrival, self.duration_s) if end is departure else (departure, 0.0)
        if other.elements and other.elements.free:
            sizes = [given.a_km or (given.a_au or 0) * astro.AU_KM for given in (other.elements, end.elements) if given]
            if not any(sizes):
                raise ModelError("both ends leave the semi-major axis free. Give a_km at one of them.")
            assert end.elements is not None
            own = state_like(end.elements, np.array([abs(sizes[0] or sizes[1]), 0, 0.5, 0, 0, 0]), self.mu)
            state = state_like(other.elements, astro.cartesian_to_classical(own[:3], own[3:], self.mu), self.mu)
        else:
            state = self.path_of(other, np.array([time_s]))[0] if other.moves else self.stated(other)
        return astro.cartesian_to_classical(state[:3], state[3:], self.mu)

    def path_of(self, end: End, times_s: np.ndarray) -> np.ndarray:
        """The states at rising times of an end that moves."""
        dates, source = self.start_mjd + times_s / astro.DAY_S, self.mission.forces.ephemeris
        if end.body:
            return np.hstack(astro.body_state(end.body, dates, self.center.name, source=source))
        if end.file:
            section = next((key for key in ("departure", "arrival") if end is getattr(self.mission, key)), "")
            if not section:
                return self.track_of_waypoint(end).states(dates, self.center.name)
            return continued(self._tracks[section], self._spans[section], dates, self.center.name, self.mu)
        assert end.epoch is not None
        state, epoch_s = self.stated(end), (end.epoch - self.start_mjd) * astro.DAY_S
        if self.center.name == "sun" and not end.keplerian:
            motion = astro.small_body(state[:3], state[3:], end.epoch, self.first_mjd, self.end_mjd, source=source)
            return np.hstack(
                [read(self.start_mjd, times_s / astro.DAY_S) for read in (motion.position_km, motion.velocity_km_s)]
            )
        span = min(end.epoch, self.first_mjd), max(end.epoch, self.end_mjd)
        environment = self._environment(self.mission.forces.third_bodies, *span)
        coasting = Motion(environment, () if end.keplerian else gravity_of(self.mission))

        def rates(time_s: Scalar, x: np.ndarray) -> np.ndarray:
            return coasting.cartesian_rates(State(epoch_s + time_s, x[:3], x[3:], 1.0))[:6]

        first = vms.propagate(rates, state, 0, times_s[:1] - epoch_s, order=0, tolerance=1e-14).state[0]
        return vms.propagate(rates, first, times_s[0] - epoch_s, times_s - epoch_s, order=0, tolerance=1e-14).state

    def _end_state(self, end: End, section: str, time_s: float) -> np.ndarray:
        limits = self.mission.limits.min_altitude_km
        with blaming(f"{section}.{end.key}"):
            state = self.path_of(end, np.array([time_s]))[0] if end.moves else self.stated(end)
            for name in dict.fromkeys(
                [self.center.name, *self.mission.forces.third_bodies, *limits] if self._checked else []
            ):
                altitude_km = self.environment.altitude_km(name, time_s, state[:3])
                if altitude_km < 0:
                    remedy = f", or take '{name}' out of third_bodies" * (name in self.mission.forces.third_bodies)
                    raise ModelError(
                        f"the {section} lies inside '{name}', where its gravity is singular or meaningless. "
                        f"Use a state clear of it{remedy}."
                    )
                if altitude_km < limits.get(name, 0) - 1e-9:
                    raise ModelError(f"its altitude, {altitude_km:.1f} km, is below limits.min_altitude_km.{name}.")
            astro.cartesian_to_classical(state[:3], state[3:], self.mu)
        return state
