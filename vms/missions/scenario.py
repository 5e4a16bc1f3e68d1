"""A mission's physics: its forces, and where its two ends are. Times are seconds since departure."""

from __future__ import annotations

import contextlib
import dataclasses
from collections.abc import Iterator
from typing import Any

import numpy as np

from vms import ConvergenceError, ModelError, astro
from vms.astro.bodies import Body
from vms.astro.ephemerides import states_around
from vms.missions.schema import End, Mission


@contextlib.contextmanager
def blaming(key: str) -> Iterator[None]:
    """Name the key of the mission file behind any error in the block."""
    try:
        yield
    except (ModelError, ConvergenceError) as error:
        raise ModelError(f"{key}: {str(error).partition(chr(10) + '  declared at')[0]}") from None


class Scenario:
    """`initial` and `final` are Cartesian states in km and km/s, about the centre and in its frame."""

    def __init__(self, mission: Mission) -> None:
        self.mission = mission
        forces, craft = mission.forces, mission.spacecraft
        center = astro.body(forces.center)
        self.center = dataclasses.replace(
            center, mu_km3_s2=forces.mu_km3_s2 or center.mu_km3_s2, radius_km=forces.radius_km or center.radius_km
        )
        self.mu = self.center.mu_km3_s2
        self.exhaust_km_s = craft.isp_s * astro.G0_M_S2 / 1000
        self.flow_kg_s = craft.thrust_n / 1000 / self.exhaust_km_s
        self.duration_s = mission.arrival.flight_days * astro.DAY_S
        self.start_mjd = self._start_mjd()
        names = [
            name
            for name in {**dict.fromkeys(forces.third_bodies), **mission.limits.min_altitude_km}
            if name != center.name
        ]
        with blaming("departure.date"):
            self.ephemerides = {name: self._ephemeris(name, self.start_mjd, self.end_mjd) for name in names}
        self.initial = self._end_state(mission.departure, "departure", 0.0)
        self.final = self._end_state(mission.arrival, "arrival", self.duration_s)

    def _start_mjd(self) -> float:
        """NaN for a mission in which nothing depends on the date."""
        mission = self.mission
        if mission.departure.date is not None:
            return mission.departure.date
        needs = {"forces.third_bodies": mission.forces.third_bodies}
        needs["limits.min_altitude_km"] = [name for name in mission.limits.min_altitude_km if name != self.center.name]
        for name, end in (("departure", mission.departure), ("arrival", mission.arrival)):
            needs.update({f"{name}.body": [end.body] * bool(end.body), f"{name}.epoch": [1] * (end.epoch is not None)})
        for key, used in needs.items():
            if used:
                raise ModelError(f"departure.date: missing, but {key} depends on the date. Add it, like 2028-01-31.")
        return np.nan

    @property
    def end_mjd(self) -> float:
        return self.start_mjd + self.duration_s / astro.DAY_S

    def _ephemeris(self, name: str, first_mjd: float, second_mjd: float) -> astro.Ephemeris:
        return astro.ephemeris(name, min(first_mjd, second_mjd), max(first_mjd, second_mjd), self.center.name)

    def body(self, name: str) -> Body:
        return self.center if name == self.center.name else astro.body(name)

    def position_of(self, name: str, time_s: Any) -> Any:
        """Of the centre, a third body, or a body with an altitude limit."""
        if name == self.center.name:
            return np.zeros(3)
        return self.ephemerides[name].position_km(self.start_mjd, time_s / astro.DAY_S)

    def perturbation(self, time_s: Any, position_km: Any, ephemerides: Any = None) -> Any:
        """Every acceleration but the centre's point mass, km/s²."""
        forces, center = self.mission.forces, self.center
        total = astro.j2(position_km, self.mu, center.radius_km, center.j2) if forces.j2 else np.zeros(3)
        for name in forces.third_bodies:
            there = (ephemerides or self.ephemerides)[name].position_km(self.start_mjd, time_s / astro.DAY_S)
            total = total + astro.third_body(position_km, there, astro.body(name).mu_km3_s2)
        return total

    def gravity(self, time_s: Any, position_km: Any) -> Any:
        return astro.two_body(position_km, self.mu) + self.perturbation(time_s, position_km)

    def _stated(self, end: End) -> np.ndarray:
        """The state that the file gives, at its epoch if it has one."""
        if end.position_km and end.velocity_km_s:
            return np.array(end.position_km + end.velocity_km_s, dtype=float)
        if end.equinoctial and end.equinoctial.l_rad is not None:
            return np.concatenate(astro.equinoctial_to_cartesian(list(end.equinoctial.model_dump().values()), self.mu))
        given = end.elements
        if given is None or (given.true_anomaly_deg is None and given.mean_anomaly_deg is None):
            raise ModelError("a whole orbit cannot be an end. Give the anomaly, or l_rad.")
        if given.true_anomaly_deg is None:
            anomaly = astro.true_anomaly(np.radians(given.mean_anomaly_deg or 0), given.e)
        else:
            anomaly = np.radians(given.true_anomaly_deg)
        a_km = given.a_km or (given.a_au or 0) * astro.AU_KM
        angles = np.radians([given.i_deg, given.raan_deg, given.argp_deg])
        return np.concatenate(astro.classical_to_cartesian([a_km, given.e, *angles, anomaly], self.mu))

    def path_of(self, end: End, times_s: np.ndarray) -> np.ndarray | None:
        """The states at rising times of a body or a moving object; None for an end that is a fixed state."""
        dates = self.start_mjd + times_s / astro.DAY_S
        if end.body:
            return np.hstack(astro.body_state(end.body, dates, self.center.name))
        if end.epoch is None:
            return None
        state, epoch_s = self._stated(end), (end.epoch - self.start_mjd) * astro.DAY_S
        if self.center.name == "sun" and not end.keplerian:
            motion = astro.small_body(state[:3], state[3:], end.epoch, self.start_mjd, self.end_mjd)
            return np.hstack(
                [read(self.start_mjd, times_s / astro.DAY_S) for read in (motion.position_km, motion.velocity_km_s)]
            )
        span = min(end.epoch, self.start_mjd), max(end.epoch, self.end_mjd)
        ephemerides = {name: self._ephemeris(name, *span) for name in self.mission.forces.third_bodies}

        def rates(time_s: Any, x: Any) -> Any:
            extra = 0 if end.keplerian else self.perturbation(epoch_s + time_s, x[:3], ephemerides)
            return np.concatenate([x[3:], astro.two_body(x[:3], self.mu) + extra])

        return states_around(rates, state, times_s - epoch_s)

    def _end_state(self, end: End, section: str, time_s: float) -> np.ndarray:
        limits = self.mission.limits.min_altitude_km
        with blaming(f"{section}.{end.key}"):
            path = self.path_of(end, np.array([time_s]))
            state = self._stated(end) if path is None else path[0]
            for name in dict.fromkeys([self.center.name, *self.mission.forces.third_bodies, *limits]):
                altitude_km = self.altitude_km(name, time_s, state[:3])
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

    def altitude_km(self, name: str, time_s: Any, position_km: Any) -> Any:
        return np.linalg.norm(position_km - self.position_of(name, time_s), axis=-1) - self.body(name).radius_km
