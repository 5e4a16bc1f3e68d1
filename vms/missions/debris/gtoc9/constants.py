"""The constants of the competition, in SI units, with times as MJD2000."""

from __future__ import annotations

from vms.missions.debris.objects import Gravity
from vms.missions.debris.rules import Rules

GRAVITY = Gravity(mu_m3_s2=398600.4418e9, radius_m=6378137.0, j2=1.08262668e-3)

# Costs are in MEUR. The competition sets no shortest transfer, but one of under two days can seldom be phased.
RULES = Rules(
    first_day=23467.0,
    last_day=26419.0,
    removals=123,
    missions=0,
    min_stay_days=5.0,
    min_leg_days=2.0,
    max_leg_days=25.0,
    max_gap_days=30.0,
    days_between_missions=30.0,
    dry_kg=2000.0,
    kit_kg=30.0,
    exhaust_m_s=340 * 9.80665,
    max_propellant_kg=5000.0,
    min_periapsis_m=6600e3,
    max_manoeuvres=5,
    cost_per_mission=55.0,
    cost_per_kg=0.0,
    cost_per_kg2=2e-6,
    cost_per_miss=55.0018,
)

MOST_LINES = 856
POSITION_TOLERANCE_M, VELOCITY_TOLERANCE_M_S, MASS_TOLERANCE_KG = 100.0, 1.0, 1e-8
