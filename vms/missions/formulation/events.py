"""Where and when a tour's legs may begin and end. Times are seconds since the scenario's date."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from vms import ModelError, astro
from vms._errors import blaming
from vms.missions.formulation.scenario import Scenario
from vms.missions.formulation.splines import followed
from vms.missions.spec.schema import End, Mission

# As a share of the longest flight.
SHORTEST_LEG = 0.005


def is_a_tour(mission: Mission) -> bool:
    return bool(mission.flybys or mission.departure.excess_km_s)


class Route:
    """`stops[k]` gives the state of the departure, of each flyby's planet and of the arrival, at numbers or symbols.

    `windows_s[k]` is the range of flyby k's date.
    """

    def __init__(self, scenario: Scenario) -> None:
        self.scenario, mission = scenario, scenario.mission
        self.flybys, self.excess_km_s = mission.flybys, mission.departure.excess_km_s or 0.0
        for section in ("departure", "arrival"):
            if getattr(mission, section).is_orbit:
                raise ModelError(f"{section}: with flybys or an excess speed, an end is a place. Add the anomaly.")
        if mission.flybys and scenario.fixed_revolutions is not None:
            raise ModelError("arrival.revolutions: with flybys the count of each leg is sought. Remove it, or l_rad.")
        first_s, last_s = scenario.delays_s[0], scenario.delays_s[1] + scenario.longest_s
        self.windows_s, gap_s, earliest_s = [], SHORTEST_LEG * scenario.longest_s, first_s
        for k, flyby in enumerate(mission.flybys):
            if flyby.body in (scenario.center.name, *mission.forces.third_bodies):
                raise ModelError(
                    f"flybys[{k}].body: a flyby takes an instant, so '{flyby.body}' cannot be in forces too."
                )
            dates = flyby.window or ([flyby.date] * 2 if flyby.date is not None else [-np.inf, np.inf])
            low, high = (np.array(dates) - scenario.start_mjd) * astro.DAY_S if np.isfinite(dates[0]) else dates
            earliest_s, latest_s = max(low, earliest_s + gap_s), min(high, last_s - gap_s)
            if earliest_s > latest_s:
                raise ModelError(f"flybys[{k}]: its dates must lie after the stop before it, and before the arrival.")
            self.windows_s.append((float(earliest_s), float(latest_s)))
        self.stops = [self._motion(mission.departure, "departure", scenario.initial, *scenario.delays_s)]
        for k, (flyby, window_s) in enumerate(zip(mission.flybys, self.windows_s, strict=True)):
            self.stops.append(self._motion(flyby.place, f"flybys[{k}]", None, *window_s))
        self.stops.append(
            self._motion(mission.arrival, "arrival", scenario.final, first_s + scenario.shortest_s, last_s)
        )

    def _motion(self, end: End, key: str, state: Any, first_s: float, last_s: float) -> Callable[[Any], Any]:
        scenario = self.scenario
        with blaming(key):
            if end.moves:
                (state,) = scenario.path_of(end, np.array([first_s]))
            if not end.moves or first_s == last_s:
                return lambda time_s: np.broadcast_to(state, (*np.shape(time_s), 6))
            turn_s = 2 * np.pi * np.linalg.norm(state[:3]) / np.linalg.norm(state[3:])
            units = np.repeat([np.linalg.norm(state[:3]), np.linalg.norm(state[3:])], 3)
            spline = followed(lambda times_s: scenario.path_of(end, times_s) / units, first_s, last_s, turn_s)
        return lambda time_s: spline(time_s) * units

    def planet(self, k: int) -> tuple[float, float, float]:
        """Of flyby k: μ, the planet's radius, and the least distance from its centre."""
        flyby = self.flybys[k]
        body = astro.body(flyby.body)
        radius_km = flyby.radius_km or body.radius_km
        altitude_km = self.scenario.mission.limits.min_altitude_km.get(flyby.body, 0)
        return flyby.mu_km3_s2 or body.mu_km3_s2, radius_km, radius_km + max(flyby.min_altitude_km, altitude_km)

    @property
    def names(self) -> list[str]:
        """Of the legs' phases. The last is named as in any other transfer."""
        return [*(f"leg_{k}" for k in range(1, len(self.flybys) + 1)), "transfer"]
