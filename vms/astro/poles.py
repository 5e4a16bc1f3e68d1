"""The north poles of the bodies, from the IAU's rotational elements of 2015 as NAIF's planetary constants give them."""

from __future__ import annotations

import numpy as np

from vms.astro.bodies import body
from vms.astro.frames import EQUATORIAL_TO_ECLIPTIC, frame_of
from vms.symbolic import vector
from vms.symbolic.types import Scalar

_J2000_MJD, _CENTURY_DAYS = 51544.5, 36525.0

# The right ascension, its rate, the declination and its rate, in degrees and centuries. Those of Mars have its terms
# of 71,000 years folded in.
_MEAN_POLES = {
    "sun": (286.13, 0.0, 63.87, 0.0),
    "mercury": (281.0103, -0.0328, 61.4155, -0.0049),
    "venus": (272.76, 0.0, 67.16, 0.0),
    "moon": (269.9949, 0.0031, 66.5392, 0.0130),
    "mars": (317.681106, -0.108597, 52.886346, -0.061582),
    "jupiter": (268.056595, -0.006499, 64.495303, 0.002413),
    "saturn": (40.589, -0.036, 83.537, -0.004),
    "uranus": (257.311, 0.0, -15.175, 0.0),
    "neptune": (299.36, 0.0, 43.46, 0.0),
}
# An angle, its rate, the factor of its sine in the right ascension, and that of its cosine in the declination. The
# terms of Mars and Jupiter, each under 0.001° on the sky, are left out.
_PERIODIC_TERMS = {
    "moon": (
        (125.045, -1935.5364525, -3.8787, 1.5419),
        (250.089, -3871.072905, -0.1204, 0.0239),
        (260.008, 475263.3328725, 0.0700, -0.0278),
        (176.625, 487269.629985, -0.0172, 0.0068),
        (311.589, 964468.49931, 0.0072, -0.0029),
        (134.963, 477198.869325, 0.0, 0.0009),
        (15.134, -5806.6093575, -0.0052, 0.0008),
        (25.053, 473327.79642, 0.0043, -0.0009),
    ),
    "neptune": ((357.85, 52.316, 0.70, -0.51),),
}


def pole_of(name: str, mjd_tdb: Scalar | None = None) -> np.ndarray:
    """A body's north pole, by the IAU's model. The Earth's is held along z, without its precession.

    Args:
        name: The Sun, a planet or the Moon.
        mjd_tdb: One date, as a number or an expression. With None, the pole is that of J2000, except that the Moon's
            is the centre of its cone of 1.54°, round which it goes in 18.6 years.

    Returns:
        A unit vector of shape (3,), on the axes of `frame_of(name)`.

    Raises:
        ModelError: If there is no such body.

    Example:
        >>> print(np.degrees(np.arccos(astro.pole_of("mars")[2])).round(1))  # From the ecliptic's pole.
        26.7
    """
    name = body(name).name
    if name == "earth":
        return np.array([0.0, 0.0, 1.0])
    centuries = 0.0 if mjd_tdb is None else (mjd_tdb - _J2000_MJD) / _CENTURY_DAYS
    ra_deg, ra_rate, dec_deg, dec_rate = _MEAN_POLES[name]
    ra, dec = ra_deg + ra_rate * centuries, dec_deg + dec_rate * centuries
    if mjd_tdb is not None or name != "moon":
        for angle_deg, rate, in_ra, in_dec in _PERIODIC_TERMS.get(name, ()):
            angle = np.radians(angle_deg) + np.radians(rate) * centuries
            ra, dec = ra + in_ra * np.sin(angle), dec + in_dec * np.cos(angle)
    ra, dec = np.radians(ra), np.radians(dec)
    pole = vector([np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)])
    return EQUATORIAL_TO_ECLIPTIC @ pole if frame_of(name) == "ecliptic" else pole
