"""Flight in air. Velocities are relative to the air, in km/s, and have any number of components."""

from __future__ import annotations

import numpy as np

from vms.symbolic import vector
from vms.symbolic.types import Scalar, Vector

# Sutton and Graves's constant for the Earth's air, in √kg/m.
_SUTTON_GRAVES = 1.7415e-4


def dynamic_pressure(velocity_km_s: Vector, density_kg_m3: Scalar) -> Scalar:
    """The dynamic pressure, ½ ρ v².

    Args:
        velocity_km_s: The velocity relative to the air, with any number of components.
        density_kg_m3: The air's density.

    Returns:
        The pressure in Pa.

    Example:
        >>> print(astro.dynamic_pressure([0.1, 0], 1.2).round(3))
        6000.0
    """
    v = vector(velocity_km_s)
    return 5e5 * density_kg_m3 * (v @ v)


def heat_flux(
    velocity_km_s: Vector, density_kg_m3: Scalar, nose_radius_m: Scalar, constant: Scalar = _SUTTON_GRAVES
) -> Scalar:
    """The convective heat flux at the stagnation point, k √(ρ / R) v³.

    Args:
        velocity_km_s: The velocity relative to the air, with any number of components.
        density_kg_m3: The air's density.
        nose_radius_m: The radius R of the nose.
        constant: k, in √kg/m. By default Sutton and Graves's for the Earth's air.

    Returns:
        The flux in W/m².

    Example:
        >>> round(astro.heat_flux([7, 0, 0], 1e-4, nose_radius_m=1) / 1000)  # kW/m²
        597
    """
    return 1e9 * constant * np.sqrt(density_kg_m3 / nose_radius_m) * np.linalg.norm(vector(velocity_km_s)) ** 3


def drag_and_lift(
    velocity_km_s: Vector, density_kg_m3: Scalar, area_m2: Scalar, mass_kg: Scalar, drag_coefficient: Scalar,
    lift: Vector | None = None, induced_factor: Scalar = 0.0,
) -> np.ndarray:  # fmt: skip
    """The aerodynamic acceleration, on the parabolic polar C_D = C_D0 + K C_L².

    Args:
        velocity_km_s: The velocity relative to the air, with any number of components.
        density_kg_m3: The air's density.
        area_m2: The reference area.
        mass_kg: The vehicle's mass.
        drag_coefficient: C_D0, the drag coefficient with no lift.
        lift: The lift coefficient as a vector, such as a control. Its part along the velocity gives no force.
        induced_factor: K.

    Returns:
        The acceleration in km/s², on the velocity's axes.

    Example:
        >>> astro.drag_and_lift([1, 0], 0.01, area_m2=2, mass_kg=100, drag_coefficient=0.5, lift=[0, 0.2])
        array([-0.05,  0.02])
    """
    v = vector(velocity_km_s)
    speed = np.linalg.norm(v)
    per_speed = 500 * density_kg_m3 * area_m2 / mass_kg
    if lift is None:
        return -v * (per_speed * speed * drag_coefficient)
    c = vector(lift)
    return (c * (v @ v) - v * (c @ v + speed * (drag_coefficient + induced_factor * (c @ c)))) * per_speed
