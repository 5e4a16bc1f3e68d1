"""Physical constants."""

from __future__ import annotations

from dataclasses import dataclass

from vms._errors import ModelError, choices

AU_KM = 149597870.7
DAY_S = 86400.0
G0_M_S2 = 9.80665


@dataclass(frozen=True)
class Body:
    """A central body. `body` gives the built-in ones.

    Args:
        name: Its name, in lower case.
        mu_km3_s2: Its gravitational parameter.
        radius_km: Its equatorial radius.
        j2: Its second zonal harmonic.

    Example:
        >>> astro.Body("vesta", 17.29, 265.0, 0.071).radius_km
        265.0
    """

    name: str
    mu_km3_s2: float
    radius_km: float
    j2: float


# From Mars outwards μ includes the moons. Radii are the IAU's.
BODIES = {
    entry.name: entry
    for entry in (
        Body("sun", 132712440018.0, 695700.0, 2.2e-7),
        Body("mercury", 22031.868551, 2440.53, 5.03e-5),
        Body("venus", 324858.592, 6051.8, 4.458e-6),
        Body("earth", 398600.4418, 6378.137, 1.08262668e-3),
        Body("moon", 4902.800066, 1737.4, 2.033e-4),
        Body("mars", 42828.375816, 3396.19, 1.96045e-3),
        Body("jupiter", 126712764.1, 71492.0, 1.4736e-2),
        Body("saturn", 37940584.8418, 60268.0, 1.6298e-2),
        Body("uranus", 5794556.4, 25559.0, 3.34343e-3),
        Body("neptune", 6836527.10058, 24764.0, 3.411e-3),
    )
}


def body(name: str) -> Body:
    """The constants of the Sun, a planet or the Moon.

    Args:
        name: Such as "earth", in any case.

    Returns:
        An object with `name`, the gravitational parameter `mu_km3_s2`, the equatorial `radius_km` and `j2`. From Mars
        outwards, μ includes the moons.

    Raises:
        ModelError: If there is no such body.

    Example:
        >>> astro.body("earth").mu_km3_s2
        398600.4418
    """
    if str(name).lower() not in BODIES:
        raise ModelError(f"Unknown body '{name}'. {choices(name, BODIES)}")
    return BODIES[name.lower()]
