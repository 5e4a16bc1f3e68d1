"""The Earth's frames of date, in which other tools give states, and the rotation from each to the ICRF.

They are defined by the IAU's theories of 1976 and 1980 (Vallado, section 3.7), which lead to EME2000. As everywhere in
vms, that is taken for the ICRF: the two routes differ by about 2 m in low orbit.
"""

from __future__ import annotations

import erfa
import numpy as np

from vms.astro.dates import JD_OF_MJD_ZERO


def _turned(from_icrf: np.ndarray, states: np.ndarray) -> np.ndarray:
    """Precession and nutation would add under 1e-11 rad/s times the radius to the velocity, and are left out of it."""
    return (states.reshape(-1, 2, 3) @ from_icrf).reshape(-1, 6)


def from_teme(dates_mjd: np.ndarray, states: np.ndarray) -> np.ndarray:
    """TEME has the true equator, and an x axis that the equation of the equinoxes parts from the true equinox."""
    true_of_date = erfa.pnm80(JD_OF_MJD_ZERO, dates_mjd)
    return _turned(erfa.rz(erfa.eqeq94(JD_OF_MJD_ZERO, dates_mjd), true_of_date), states)
