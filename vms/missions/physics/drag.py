"""Drag in the Earth's upper atmosphere."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

import vms
from vms import Scalar, astro
from vms.missions.physics.air_density import air_density_kg_m3
from vms.missions.physics.environment import Environment
from vms.missions.physics.forces import State

_EARTH_RATE_RAD_S = 7.292115e-5
# It keeps the speed differentiable in the geostationary orbit, which is at rest in the air.
_LEAST_SPEED_KM_S = 1e-3


@dataclass(frozen=True)
class Drag:
    """a = −½ ρ C_D (A / m) ‖w‖ w, at the velocity w through air that turns with the Earth.

    ρ is NRLMSISE-00's, for a steady solar flux F10.7, in solar flux units, and a steady geomagnetic index Ap.
    """

    area_m2: float
    cd: float
    f107: float
    ap: float
    label = "drag"
    # The air follows the Sun, so a mission needs a date.
    bodies = ("sun",)

    def density_kg_m3(self, environment: Environment, time_s: Scalar, position_km: np.ndarray) -> Scalar:
        if environment.center.name != "earth":
            raise vms.ModelError(f'Drag needs "earth" as the center, not "{environment.center.name}".')
        if np.isnan(environment.start_mjd):
            raise vms.ModelError("Drag depends on the local time and the season. Give the departure a date.")
        return air_density_kg_m3(position_km, environment.start_mjd + time_s / astro.DAY_S, self.f107, self.ap)

    def acceleration_km_s2(self, environment: Environment, state: State) -> np.ndarray:
        x, y, _ = state.position_km
        through_air = state.velocity_km_s - vms.array([-y, x, 0.0]) * _EARTH_RATE_RAD_S
        speed_km_s = np.sqrt(through_air @ through_air + _LEAST_SPEED_KM_S**2)
        density = self.density_kg_m3(environment, state.time_s, state.position_km)
        return through_air * (-500 * self.cd * self.area_m2 * density * speed_km_s / state.mass_kg)
