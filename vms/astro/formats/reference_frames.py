"""The frames in which other tools give states, and the rotation from each to the ICRF.

Those of date are defined by the IAU's theories of 1976 and 1980 (Vallado, section 3.7), which lead to EME2000. That is
within 0.03″ of the ICRF, and is taken for it.
"""

from __future__ import annotations

import functools
import re
import warnings
from collections.abc import Callable

import erfa
import numpy as np

from vms._errors import ModelError
from vms.astro.bodies import DAY_S
from vms.astro.dates import JD_OF_MJD_ZERO, TT_LESS_TAI_S, leap_seconds, tdb_less_tt_days
from vms.astro.frames import to_equatorial

_EQUATORIAL, _ECLIPTIC = ("ICRF", "EME2000", "GCRF", "J2000"), "ECLIPJ2000"
# Each takes a date in two parts, and gives the matrix from EME2000.
_OF_DATE: dict[str, Callable[..., np.ndarray]] = {
    "MOD": erfa.pmat76,
    "TOD": erfa.pnm80,
    # The true equator, and an x axis that the equation of the equinoxes parts from the true equinox.
    "TEME": lambda *date: erfa.rz(erfa.eqeq94(*date), erfa.pnm80(*date)),
}
# Its realisations differ by centimetres.
_ITRF = re.compile(r"ITRF[-_ ]?(\d\d|\d{4})?")
_SPIN_RAD_S = 2 * np.pi * 1.00273781191135448 / DAY_S
_MOST_UT1_LESS_UTC_S = 0.9
# In the IERS's finals2000A.all: the MJD, the pole's x and y in arcseconds, and UT1 − UTC in seconds.
_IERS_COLUMNS = (slice(7, 15), slice(18, 27), slice(37, 46), slice(58, 68))


def _turned(from_icrf: np.ndarray, states: np.ndarray) -> np.ndarray:
    """Precession and nutation would add about 1e-11 rad/s times the radius to the velocity, and are left out of it."""
    return (states.reshape(-1, 2, 3) @ from_icrf).reshape(-1, 6)


@functools.cache
def _earth_orientation() -> np.ndarray | None:
    """Rows of the MJD, the pole's x and y in radians, and UT1 − TAI, which does not jump at a leap second."""
    try:
        from astropy_iers_data import IERS_A_FILE
    except ImportError:
        return None
    with open(IERS_A_FILE, encoding="ascii") as file:
        cells = [[line[columns].strip() for columns in _IERS_COLUMNS] for line in file]
    dates, x, y, ut1_less_utc_s = np.array([row for row in cells if all(row)], dtype=float).T
    return np.array([dates, x * erfa.DAS2R, y * erfa.DAS2R, ut1_less_utc_s - leap_seconds(dates)])


def _from_itrf(dates_mjd: np.ndarray, states: np.ndarray) -> np.ndarray:
    """IERS Conventions (2010), equation 5.1. Beyond the IERS's table, UT1 is taken for UTC and the pole is at rest."""
    tai = dates_mjd - tdb_less_tt_days(dates_mjd) - TT_LESS_TAI_S / DAY_S
    x, y, ut1_less_tai_s = np.zeros_like(tai), np.zeros_like(tai), -leap_seconds(tai - leap_seconds(tai) / DAY_S)
    known = np.zeros(len(tai), dtype=bool)
    if (table := _earth_orientation()) is not None:
        known = (tai >= table[0, 0]) & (tai <= table[0, -1])
        for values, column in zip((x, y, ut1_less_tai_s), table[1:], strict=True):
            values[known] = np.interp(tai[known], table[0], column)
    if not known.all():
        error_km = np.linalg.norm(states[:, :3], axis=1).max() * _SPIN_RAD_S * _MOST_UT1_LESS_UTC_S
        warnings.warn(
            f"The Earth's orientation is not known at the dates of a file in the ITRF, so its positions may be "
            f"{error_km:.1f} km off. For dates from 1973 to a year ahead, run: pip install -U astropy-iers-data",
            stacklevel=2,
        )
    states = _turned(erfa.pom00(x, y, 0), states)
    states[:, 3:] += np.cross([0, 0, _SPIN_RAD_S], states[:, :3])
    angle = erfa.era00(JD_OF_MJD_ZERO, tai + ut1_less_tai_s / DAY_S)
    return _turned(erfa.rz(angle, erfa.c2i00b(JD_OF_MJD_ZERO, dates_mjd)), states)


def to_icrf(
    frame: str, dates_mjd: np.ndarray, states: np.ndarray, centre: str = "earth", frame_epoch_mjd: float | None = None
) -> np.ndarray:
    """`frame` has its CCSDS name. With `frame_epoch_mjd`, a frame of date is held as it was then. Dates are in TDB."""
    if frame in _EQUATORIAL:
        return states
    if frame == _ECLIPTIC:
        return to_equatorial(states)
    if frame in _OF_DATE:
        return _turned(
            _OF_DATE[frame](JD_OF_MJD_ZERO, dates_mjd if frame_epoch_mjd is None else frame_epoch_mjd), states
        )
    if not _ITRF.fullmatch(frame):
        known = ", ".join([*_EQUATORIAL, _ECLIPTIC, *_OF_DATE, "ITRF"])
        raise ModelError(f"REF_FRAME is {frame:.40}. Convert it to one of {known}.")
    if centre != "earth":
        raise ModelError(f"REF_FRAME is {frame}, which turns with the Earth, but the centre is {centre}. Use the ICRF.")
    return _from_itrf(dates_mjd, states)
