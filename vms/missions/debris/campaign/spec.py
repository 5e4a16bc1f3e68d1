"""The keys of a campaign file, and the rules that they stand for."""

from __future__ import annotations

import datetime
import math
import os
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from vms import astro
from vms.missions.debris.campaign.satellites import WGS72
from vms.missions.debris.rules import Rules
from vms.missions.spec.reading import checked, content_of
from vms.missions.spec.schema import NotNegative, Positive, Section, _located

MJD_ZERO = datetime.datetime(1858, 11, 17, tzinfo=datetime.UTC)
# The solver limits the osculating perigee at each impulse. In between, J2 takes the spacecraft up to this much lower.
ALTITUDE_MARGIN_KM = 15.0
_MAX_WINDOW_DAYS, _MAX_LEG_DAYS, _MAX_REMOVALS = 36525, 1000, 1000
# A transfer needs a revolution or two, and a few days if its phasing is to be cheap.
_SHORTEST_LEG_DAYS, _SHORT_LEG_DAYS = 0.1, 2.0
_MAX_MANOEUVRES = 6
# A removal that is not made must cost more than any propellant could.
_MISS_LAUNCH_MASSES = 1e4


def _mjd_utc(value: object) -> float:
    try:
        moment = datetime.datetime.fromisoformat(value.strip() if isinstance(value, str) else value.isoformat())  # type: ignore[attr-defined]
    except (AttributeError, ValueError):
        raise ValueError(f"{value!r:.80} is not a date. Write it like 2028-01-31, without quotes.") from None
    return (moment.replace(tzinfo=moment.tzinfo or datetime.UTC) - MJD_ZERO) / datetime.timedelta(days=1)


def calendar_date(mjd_utc: float) -> str:
    """To the minute."""
    return f"{MJD_ZERO + datetime.timedelta(minutes=round(mjd_utc * 1440)):%Y-%m-%d %H:%M}"


def _stay(value: Any) -> list[float]:
    days = value if isinstance(value, list) and len(value) == 2 else [value] * 2
    if not all(type(day) in (int, float) and 0 <= day <= _MAX_WINDOW_DAYS for day in days) or days[0] > days[1]:
        raise ValueError(f"should be a number of days, 0 or more, or [shortest, longest]; got {value!r:.80}.")
    return days


class Spacecraft(Section):
    dry_mass_kg: Positive
    isp_s: Annotated[float, Field(ge=10, le=1e5)]
    kit_kg: NotNegative = 0.0
    max_propellant_kg: Positive | None = None


class Catalogue(Section):
    file: Annotated[str, BeforeValidator(_located)] | None = None
    text: str | None = None
    objects: Annotated[list[int], Field(min_length=1)] | None = None
    name_contains: str | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(self._given("file", "text")) != 1:
            raise ValueError("give one of file, the path of a TLE or OMM file, and text, its content.")
        if len(self._given("objects", "name_contains")) > 1:
            raise ValueError("give only one of objects and name_contains.")
        return self


class Limits(Section):
    window: Annotated[list[Annotated[float, BeforeValidator(_mjd_utc)]], Field(min_length=2, max_length=2)]
    removals: Annotated[int, Field(ge=1, le=_MAX_REMOVALS)]
    missions: Annotated[int, Field(ge=1)] = 1
    stay_days: Annotated[list[float], BeforeValidator(_stay)] = Field(default=[5.0, 5.0])
    max_leg_days: Annotated[float, Field(ge=_SHORTEST_LEG_DAYS, le=_MAX_LEG_DAYS)] = 60.0
    min_altitude_km: Annotated[float, Field(ge=100)] = 300.0
    keep_order: bool = False

    @property
    def longest_route(self) -> int:
        """The removals of the busiest spacecraft, if they are shared evenly."""
        return math.ceil(self.removals / self.missions)

    @property
    def transfer_days(self) -> float:
        """The time that this spacecraft's stays leave for its transfers."""
        return self.window[1] - self.window[0] - self.longest_route * self.stay_days[0]

    @model_validator(mode="after")
    def _check(self) -> Self:
        length, count = self.window[1] - self.window[0], self.longest_route
        if not 0 < length <= _MAX_WINDOW_DAYS:
            raise ValueError(f"window: should be [first date, last date], at most {_MAX_WINDOW_DAYS} days apart.")
        if self.missions > self.removals:
            raise ValueError(
                f"missions: {self.missions} spacecraft need an object each, but removals is {self.removals}. "
                "Lower missions or raise removals."
            )
        if (lacking := (count - 1) * _SHORTEST_LEG_DAYS - self.transfer_days) > 0:
            raise ValueError(
                f"window: it has {length:g} days, but a spacecraft with {count} removals needs {length + lacking:g} "
                "for its stays and the shortest transfers. Widen it, lower removals or stay_days, or raise missions."
            )
        return self


class Campaign(Section):
    name: str = "campaign"
    spacecraft: Spacecraft
    catalogue: Catalogue
    campaign: Limits

    @model_validator(mode="after")
    def _check(self) -> Self:
        limits, objects = self.campaign, self.catalogue.objects or []
        if limits.keep_order and not (limits.missions == 1 and limits.removals == len(objects) == len(set(objects))):
            raise ValueError(
                "campaign.keep_order: one spacecraft visits all of catalogue.objects in turn. List each object once, "
                "and set removals to their number and missions to 1."
            )
        return self

    @property
    def rules(self) -> Rules:
        """Days are MJD in UTC, and costs are launch masses in kg."""
        craft, limits = self.spacecraft, self.campaign
        longest = min(limits.max_leg_days, limits.transfer_days / max(limits.longest_route - 1, 1))
        return Rules(
            first_day=limits.window[0],
            last_day=limits.window[1],
            removals=limits.removals,
            missions=limits.missions,
            min_stay_days=float(limits.stay_days[0]),
            min_leg_days=min(_SHORT_LEG_DAYS, max(longest, _SHORTEST_LEG_DAYS) / 2),
            max_leg_days=float(limits.max_leg_days),
            max_gap_days=float(limits.stay_days[1] + limits.max_leg_days),
            days_between_missions=-math.inf,
            dry_kg=float(craft.dry_mass_kg),
            kit_kg=float(craft.kit_kg),
            exhaust_m_s=craft.isp_s * astro.G0_M_S2,
            max_propellant_kg=float(craft.max_propellant_kg or math.inf),
            min_periapsis_m=WGS72.radius_m + 1000 * (limits.min_altitude_km + ALTITUDE_MARGIN_KM),
            max_manoeuvres=_MAX_MANOEUVRES,
            cost_per_mission=float(craft.dry_mass_kg),
            cost_per_kg=1.0,
            cost_per_kg2=0.0,
            cost_per_miss=_MISS_LAUNCH_MASSES * (craft.dry_mass_kg + craft.kit_kg * limits.removals),
            keeps_order=limits.keep_order,
        )


def read_campaign(path: str | os.PathLike[str]) -> Campaign:
    return checked(Campaign, content_of(path), str(path), Path(path).parent)
