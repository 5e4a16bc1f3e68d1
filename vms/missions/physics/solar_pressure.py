"""Solar radiation pressure on a sphere, the cannonball model."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from vms import astro
from vms.missions.physics.environment import Environment
from vms.missions.physics.forces import State

# The nominal solar irradiance, 1361 W/m², over the speed of light.
_PRESSURE_AT_1_AU_N_M2 = 1361 / 299_792_458


@dataclass(frozen=True)
class SolarRadiationPressure:
    """a = P C_R (A / m) (1 au / d)², away from the Sun at the distance d. No body casts a shadow.

    C_R is 1 for a surface that absorbs all light, and 2 for a mirror that faces the Sun.
    """

    area_m2: float
    cr: float
    label = "solar radiation pressure"
    bodies = ("sun",)

    def acceleration_km_s2(self, environment: Environment, state: State) -> np.ndarray:
        from_sun_au = (state.position_km - environment.position_km("sun", state.time_s)) / astro.AU_KM
        force_at_1_au_n = _PRESSURE_AT_1_AU_N_M2 * self.cr * self.area_m2
        return from_sun_au * (force_at_1_au_n / 1000 / state.mass_kg / np.linalg.norm(from_sun_au) ** 3)
