"""The constants of ESA's competition, in SI units, with times as MJD2000."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

MU_M3_S2 = 398600.4418e9
J2 = 1.08262668e-3
RADIUS_M = 6378137.0
EXHAUST_M_S = 340 * 9.80665
DAY_S = 86400.0

FIRST_DAY, LAST_DAY = 23467.0, 26419.0
LEAST_STAY_DAYS, MOST_DAYS_BETWEEN_ARRIVALS, DAYS_BETWEEN_MISSIONS = 5.0, 30.0, 30.0
DRY_KG, PACKAGE_KG, MOST_PROPELLANT_KG = 2000.0, 30.0, 5000.0
LEAST_PERIAPSIS_M = 6600e3
MOST_MANOEUVRES, MOST_LINES = 5, 856
POSITION_TOLERANCE_M, VELOCITY_TOLERANCE_M_S, MASS_TOLERANCE_KG = 100.0, 1.0, 1e-8

BASE_MEUR, MEUR_PER_KG2, LEFT_BEHIND_MEUR = 55.0, 2e-6, 55.0018


def launch_mass_kg(delta_v_m_s: Iterable[float]) -> float:
    """For a mission whose transfers take these, and which ends dry."""
    mass = DRY_KG + PACKAGE_KG
    for delta_v in reversed(list(delta_v_m_s)):
        mass = mass * np.exp(delta_v / EXHAUST_M_S) + PACKAGE_KG
    return float(mass)


def cost_meur(mass_kg: float) -> float:
    return BASE_MEUR + MEUR_PER_KG2 * (mass_kg - DRY_KG) ** 2
