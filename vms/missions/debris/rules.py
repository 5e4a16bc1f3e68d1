"""The limits and the cost of a campaign, as data that compiled loops can read."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

# Keeps an epoch on the right side of a rule through rounding.
MARGIN_DAYS = 1e-6


class Rules(NamedTuple):
    """Days are on the calendar of the objects. A limit that does not apply is infinite.

    A leg runs from a departure to the next arrival, and a gap from an arrival to the next. `missions` is 0 if the
    planner chooses their number. They follow one another unless `days_between_missions` is −∞. A mission costs
    `cost_per_mission` and two terms in the mass above the dry one; each removal that is not made costs `cost_per_miss`.
    If it `keeps_order`, one mission visits all the objects as they are listed.
    """

    first_day: float
    last_day: float
    removals: int
    missions: int
    min_stay_days: float
    min_leg_days: float
    max_leg_days: float
    max_gap_days: float
    days_between_missions: float
    dry_kg: float
    kit_kg: float
    exhaust_m_s: float
    max_propellant_kg: float
    min_periapsis_m: float
    max_manoeuvres: int
    cost_per_mission: float
    cost_per_kg: float
    cost_per_kg2: float
    cost_per_miss: float
    keeps_order: bool = False

    @property
    def min_gap_days(self) -> float:
        return self.min_stay_days + self.min_leg_days

    @property
    def span_days(self) -> float:
        """From the earliest arrival to the latest."""
        return self.last_day - self.first_day - self.min_stay_days

    @property
    def is_sequential(self) -> bool:
        return self.days_between_missions > -math.inf

    def allows(self, arrivals: np.ndarray) -> bool:
        """Whether one mission may have these arrivals."""
        days, gaps = arrivals - self.first_day, np.diff(arrivals)
        margins = days, self.span_days - days, gaps - self.min_gap_days, self.max_gap_days - gaps
        return len(arrivals) > 0 and bool((np.concatenate(margins) > -MARGIN_DAYS).all())

    def launch_mass_kg(self, delta_v_m_s: Iterable[float]) -> float:
        """For a mission whose transfers take these, and which ends dry."""
        mass = self.dry_kg + self.kit_kg
        for delta_v in reversed(list(delta_v_m_s)):
            mass = mass * math.exp(min(delta_v / self.exhaust_m_s, 50)) + self.kit_kg
        return mass

    def propellant_kg(self, delta_v_m_s: Iterable[float]) -> float:
        transfers = list(delta_v_m_s)
        return self.launch_mass_kg(transfers) - self.dry_kg - self.kit_kg * (len(transfers) + 1)

    def cost(self, launch_mass_kg: float) -> float:
        load_kg = launch_mass_kg - self.dry_kg
        return self.cost_per_mission + (self.cost_per_kg + self.cost_per_kg2 * load_kg) * load_kg

    def cost_per_m_s(self, launch_mass_kg: float) -> float:
        """The slope of a mission's cost in the Δv of a transfer."""
        slope = self.cost_per_kg + 2 * self.cost_per_kg2 * (launch_mass_kg - self.dry_kg)
        return slope * launch_mass_kg / self.exhaust_m_s
