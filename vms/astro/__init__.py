"""Astrodynamics in km, km/s and radians, with dates as MJD in TDB. Formulas take numbers or symbols alike.

Attributes:
    AU_KM: The astronomical unit, 149,597,870.7 km.
    BODIES: The built-in bodies, by name.
    DAY_S: A day, 86,400 s.
    G0_M_S2: Standard gravity, 9.80665 m/s², which turns a specific impulse into an exhaust speed.
"""

from vms.astro.atmosphere import drag_and_lift, dynamic_pressure, heat_flux
from vms.astro.bodies import AU_KM, BODIES, DAY_S, G0_M_S2, Body, body
from vms.astro.charts import chart, map_costates
from vms.astro.dates import iso_date, mjd
from vms.astro.element_sets import ElementSet, element_set
from vms.astro.elements import (
    cartesian_to_classical,
    cartesian_to_equinoctial,
    classical_to_cartesian,
    classical_to_equinoctial,
    equinoctial_to_cartesian,
    equinoctial_to_classical,
    mean_anomaly,
    true_anomaly,
)
from vms.astro.ephemerides import Ephemeris, body_state, describe_ephemeris, ephemeris, small_body
from vms.astro.forces import j2, third_body, two_body, zonal
from vms.astro.formats.object_file import ObjectFile
from vms.astro.formats.oem import write_oem
from vms.astro.formats.tracks import Track
from vms.astro.frames import frame_of, to_equatorial
from vms.astro.lambert_arcs import lambert
from vms.astro.poles import pole_of
from vms.astro.relative_motion import lvlh_rates, lvlh_state
from vms.astro.shaping import spherical_shape
from vms.astro.transfer_estimates import estimate_transfers

__all__ = [
    "AU_KM",
    "BODIES",
    "DAY_S",
    "G0_M_S2",
    "Body",
    "ElementSet",
    "Ephemeris",
    "ObjectFile",
    "Track",
    "body",
    "body_state",
    "cartesian_to_classical",
    "cartesian_to_equinoctial",
    "chart",
    "classical_to_cartesian",
    "classical_to_equinoctial",
    "describe_ephemeris",
    "drag_and_lift",
    "dynamic_pressure",
    "element_set",
    "ephemeris",
    "equinoctial_to_cartesian",
    "equinoctial_to_classical",
    "estimate_transfers",
    "frame_of",
    "heat_flux",
    "iso_date",
    "j2",
    "lambert",
    "lvlh_rates",
    "lvlh_state",
    "map_costates",
    "mean_anomaly",
    "mjd",
    "pole_of",
    "small_body",
    "spherical_shape",
    "third_body",
    "to_equatorial",
    "true_anomaly",
    "two_body",
    "write_oem",
    "zonal",
]
