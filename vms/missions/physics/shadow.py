"""The conical shadow of the central body."""

from __future__ import annotations

import numpy as np

from vms import Scalar
from vms.missions.physics.environment import Environment


def sunlight_rad(environment: Environment, time_s: Scalar, position_km: np.ndarray) -> Scalar:
    """About the angle between the limbs of the Sun and of the centre. It is negative where the centre hides any part.

    With θ between the two centres, and the sum ρ of their angular radii, it is (cos ρ − cos θ) / sin ρ. That is smooth
    all round the orbit, and θ − ρ to first order. Both bodies are spheres.
    """
    to_sun = environment.position_km("sun", time_s) - position_km
    sun_km, center_km = np.linalg.norm(to_sun), np.linalg.norm(position_km)
    sin_sun, sin_center = environment.body("sun").radius_km / sun_km, environment.center.radius_km / center_km
    # An iterate may pass below the surface.
    cos_sun, cos_center = np.sqrt(1 - sin_sun**2), np.sqrt(abs(1 - sin_center**2))
    cos_apart = -(to_sun @ position_km) / (sun_km * center_km)
    return (cos_sun * cos_center - sin_sun * sin_center - cos_apart) / (sin_sun * cos_center + cos_sun * sin_center)
