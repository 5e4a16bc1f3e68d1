"""Calendar dates and Modified Julian Dates in TDB."""

from __future__ import annotations

import datetime
import warnings
from typing import Any

import erfa

from vms._errors import ModelError
from vms.astro.bodies import DAY_S

JD_OF_MJD_ZERO = 2400000.5
_MJD_ZERO = datetime.datetime(1858, 11, 17)
TT_LESS_TAI_S = 32.184
_SECONDS_TO_TT = {"TDB": 0.0, "TT": 0.0, "TAI": TT_LESS_TAI_S, "UTC": TT_LESS_TAI_S, "GPS": TT_LESS_TAI_S + 19}


def mjd(date: str | datetime.date) -> float:
    """The Modified Julian Date, in TDB, of a calendar date.

    Args:
        date: A date, a datetime or ISO 8601 text. It is TDB unless it carries a UTC offset.

    Returns:
        The days since midnight on 17 November 1858.

    Raises:
        ModelError: If it is not a date.

    Example:
        >>> astro.mjd("2028-01-01")
        61771.0
        >>> round((astro.mjd("2020-01-01T00:00Z") - astro.mjd("2020-01-01")) * astro.DAY_S, 1)
        69.2
    """
    try:
        moment = datetime.datetime.fromisoformat(date.strip() if isinstance(date, str) else date.isoformat())
    except (AttributeError, ValueError):
        raise ModelError(f"{date!r} is not a date. Write it like 2028-01-31 or 2028-01-31T12:00:00Z.") from None
    if moment.tzinfo is None:
        return (moment - _MJD_ZERO) / datetime.timedelta(days=1)
    utc = moment.astimezone(datetime.UTC)
    return float(tdb_from(mjd(utc.replace(tzinfo=None)), "UTC"))


def tdb_less_tt_days(dates: Any) -> Any:
    return erfa.dtdb(JD_OF_MJD_ZERO, dates, 0, 0, 0, 0) / DAY_S


def leap_seconds(dates_utc: Any) -> Any:
    """TAI − UTC."""
    with warnings.catch_warnings():
        # ERFA warns of any year whose leap seconds are not yet known; the last known count is used.
        warnings.simplefilter("ignore", erfa.ErfaWarning)
        return erfa.dat(*erfa.jd2cal(JD_OF_MJD_ZERO, dates_utc))


def tdb_from(dates: Any, scale: str, in_leap_second: Any = False) -> Any:
    """From MJDs that count days of 86,400 s on the calendar of another time scale.

    On such a count 23:59:60 falls on the next day, so `in_leap_second` marks the dates that belong to the day before.
    """
    if scale not in _SECONDS_TO_TT:
        raise ModelError(f"the time scale {scale} cannot be used. Convert it to one of {', '.join(_SECONDS_TO_TT)}.")
    if scale == "TDB":
        return dates
    seconds = _SECONDS_TO_TT[scale] + (leap_seconds(dates - in_leap_second * 2 / DAY_S) if scale == "UTC" else 0)
    return dates + (seconds / DAY_S + tdb_less_tt_days(dates))


def iso_date(mjd_tdb: float) -> str:
    """The calendar date of a Modified Julian Date, both in TDB.

    Args:
        mjd_tdb: The date, in days.

    Returns:
        ISO 8601 text, to the millisecond. At midnight, the day alone.

    Example:
        >>> astro.iso_date(61771.5)
        '2028-01-01T12:00:00'
    """
    moment = _MJD_ZERO + datetime.timedelta(milliseconds=round(mjd_tdb * DAY_S * 1000))
    return moment.isoformat(timespec="milliseconds").removesuffix(".000").removesuffix("T00:00:00")
