"""Calendar dates and Modified Julian Dates in TDB."""

from __future__ import annotations

import datetime
import warnings

import erfa

from vms._errors import ModelError
from vms.astro.bodies import DAY_S

JD_OF_MJD_ZERO = 2400000.5
_MJD_ZERO = datetime.datetime(1858, 11, 17)


def mjd(date: str | datetime.date) -> float:
    """The MJD in TDB of a date, a datetime or ISO 8601 text. It is TDB unless it carries a UTC offset."""
    try:
        moment = datetime.datetime.fromisoformat(date.strip() if isinstance(date, str) else date.isoformat())
    except (AttributeError, ValueError):
        raise ModelError(f"{date!r} is not a date. Write it like 2028-01-31 or 2028-01-31T12:00:00Z.") from None
    if moment.tzinfo is None:
        return (moment - _MJD_ZERO) / datetime.timedelta(days=1)
    utc = moment.astimezone(datetime.UTC)
    with warnings.catch_warnings():
        # ERFA warns of any year whose leap seconds are not yet known; the last known count is used.
        warnings.simplefilter("ignore", erfa.ErfaWarning)
        parts = erfa.dtf2d("UTC", *utc.timetuple()[:5], utc.second + utc.microsecond * 1e-6)
        terrestrial = erfa.taitt(*erfa.utctai(*parts))
    return float(terrestrial[0] - JD_OF_MJD_ZERO + terrestrial[1] + erfa.dtdb(*terrestrial, 0, 0, 0, 0) / DAY_S)


def iso_date(mjd_tdb: float) -> str:
    """The TDB date as ISO 8601 text, to the millisecond; at midnight, the day alone."""
    moment = _MJD_ZERO + datetime.timedelta(milliseconds=round(mjd_tdb * DAY_S * 1000))
    return moment.isoformat(timespec="milliseconds").removesuffix(".000").removesuffix("T00:00:00")
