"""Flight in air. Velocities are relative to the air, in km/s, and have any number of components."""

from __future__ import annotations

import numpy as np

from vms.symbolic import vector
from vms.symbolic.types import Scalar, Vector

# Sutton and Graves's constant for the Earth's air, in √kg/m.
_SUTTON_GRAVES = 1.7415e-4


def dynamic_pressure(velocity_km_s: Vector, density_kg_m3: Scalar) -> Scalar:
    """½ ρ v², in Pa."""
    v = vector(velocity_km_s)
    return 5e5 * density_kg_m3 * (v @ v)


def heat_flux(
    velocity_km_s: Vector, density_kg_m3: Scalar, nose_radius_m: Scalar, constant: Scalar = _SUTTON_GRAVES
) -> Scalar:
    """At the stagnation point, k √(ρ / R) v³, in W/m². The constant is by default that of the Earth's air."""
    return 1e9 * constant * np.sqrt(density_kg_m3 / nose_radius_m) * np.linalg.norm(vector(velocity_km_s)) ** 3


def drag_and_lift(
    velocity_km_s: Vector, density_kg_m3: Scalar, area_m2: Scalar, mass_kg: Scalar, drag_coefficient: Scalar,
    lift: Vector | None = None, induced_factor: Scalar = 0.0,
) -> np.ndarray:  # fmt: skip
    """The acceleration in km/s², on the polar C_D = C_D0 + K |lift|².

    `lift` is the lift coefficient as a vector, such as a control. Its part along the velocity gives no force.
    """
    v = vector(velocity_km_s)
    speed = np.linalg.norm(v)
    per_speed = 500 * density_kg_m3 * area_m2 / mass_kg
    if lift is None:
        return -v * (per_speed * speed * drag_coefficient)
    c = vector(lift)
    return (c * (v @ v) - v * (c @ v + speed * (drag_coefficient + induced_factor * (c @ c)))) * per_speed
