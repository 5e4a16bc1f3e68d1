"""The built-in ephemeris: ERFA's analytic series for the Earth, the Moon and the planets."""

from __future__ import annotations

import warnings
from dataclasses import dataclass

import erfa
import numpy as np

from vms._errors import ModelError
from vms.astro.bodies import AU_KM, BODIES, DAY_S
from vms.astro.dates import JD_OF_MJD_ZERO

L2 = "earth-moon-l2"
# Centres that other people's files use.
SOLAR_SYSTEM, EARTH_MOON = "solar-system-barycenter", "earth-moon-barycenter"

# Places on the line from the Earth to the Moon, over the Moon's distance.
TOWARDS_MOON = {"moon": 1.0, L2: 1.16783, EARTH_MOON: 1 / (1 + BODIES["earth"].mu_km3_s2 / BODIES["moon"].mu_km3_s2)}
_PLANET_NUMBERS = {"mercury": 1, "venus": 2, "mars": 4, "jupiter": 5, "saturn": 6, "uranus": 7, "neptune": 8}
# 1900 to 2100, where ERFA vouches for its Earth.
FIRST_MJD, LAST_MJD = 15020.0, 88069.0

# The greatest distance from DE440 in those years, rounded up: about the Earth for the Moon and L2, else about the Sun.
ERRORS_KM = {
    "mercury": 1_500, "venus": 3_600, "earth": 12, "moon": 32, "mars": 27_000, "jupiter": 250_000, "saturn": 590_000,
    "uranus": 1_200_000, "neptune": 280_000, L2: 38,
}  # fmt: skip


def _series(name: str, dates: np.ndarray, geocentric: bool) -> np.ndarray:
    """Equatorial (position, velocity) in AU and days, about the Sun or, for the Earth's system, the Earth."""
    with warnings.catch_warnings():
        # A spline's margin may reach just past the years that were checked.
        warnings.simplefilter("ignore", erfa.ErfaWarning)
        if name in _PLANET_NUMBERS:
            parts = [erfa.plan94(JD_OF_MJD_ZERO, dates, _PLANET_NUMBERS[name])]
        elif name == SOLAR_SYSTEM:
            about_sun, about_barycenter = erfa.epv00(JD_OF_MJD_ZERO, dates)
            parts = [erfa.pvmpv(about_sun, about_barycenter)]
        else:
            parts = [] if name == "sun" or geocentric else [erfa.epv00(JD_OF_MJD_ZERO, dates)[0]]
    state = sum((np.stack([part["p"], part["v"]], axis=-2) for part in parts), np.zeros((*dates.shape, 2, 3)))
    if name in TOWARDS_MOON:
        moon = erfa.moon98(JD_OF_MJD_ZERO, dates)
        state = state + np.stack([moon["p"], moon["v"]], axis=-2) * TOWARDS_MOON[name]
    return state


@dataclass(frozen=True)
class Series:
    """It has the methods of `PlanetaryKernel`."""

    def reach(self, name: str, center: str, dates: np.ndarray) -> tuple[float, float]:
        """Refuse dates outside the years of the series. A spline's margin may go on past them."""
        if not np.all((dates >= FIRST_MJD) & (dates <= LAST_MJD)):
            span = f"MJD {np.min(dates):.1f}" + (f" to {np.max(dates):.1f}" if np.size(dates) > 1 else "")
            raise ModelError(
                f"{span} is outside the planetary ephemeris, which covers the years 1900 to 2100. "
                'JPL\'s, "de440", covers 1550 to 2650.'
            )
        return -np.inf, np.inf

    def states(self, name: str, center: str, dates: np.ndarray) -> np.ndarray:
        """Equatorial, of shape (*dates.shape, 6), in km and km/s."""
        geocentric = {name, center} <= {"earth", *TOWARDS_MOON}
        state = (_series(name, dates, geocentric) - _series(center, dates, geocentric)) * [[AU_KM], [AU_KM / DAY_S]]
        return state.reshape(*dates.shape, 6)
