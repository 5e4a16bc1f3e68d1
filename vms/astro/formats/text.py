"""Text, fields, numbers and dates, as people really save them."""

from __future__ import annotations

import csv
import datetime
import itertools
import math
import re
from collections.abc import Iterable, Iterator

from vms._errors import ModelError
from vms.astro.dates import mjd, tdb_from

_DATE = re.compile(r"(\d{4})-(?:(\d\d)-(\d\d)|(\d{3}))(?:[T ](\d\d):(\d\d):(\d\d(?:\.\d*)?)|(\.\d+))?Z?", re.IGNORECASE)
_ORDINAL_OF_MJD_ZERO = datetime.date(1858, 11, 17).toordinal()
_LINES_BEFORE_HEADER = 50


def lines_of(text: str) -> Iterator[str]:
    """One line at a time, so that a large file is not held twice."""
    return (found.group() for found in re.finditer(r"[^\n]*\n|[^\n]+", text))


def delimiter_of(line: str) -> str:
    """Beside semicolons, tabs or bars, a comma is a decimal one."""
    return next((mark for mark in ";\t|" if line.count(mark) >= max(2, line.count(",") / 2)), ",")


def fields_of(line: str) -> list[str]:
    fields = [field.strip() for field in next(csv.reader([line], delimiter=delimiter_of(line), skipinitialspace=True))]
    while fields and not fields[-1]:
        fields.pop()
    return fields


def cells_of(row: str) -> list[str]:
    """Of a row that should be parted by blanks, but that a spreadsheet may have saved."""
    return re.split(r"[\s;]+" if re.search(r"[\s;]\S*[\s;]", row) else ",", row.replace('"', "").replace(", ", " "))


def column_key(title: object) -> str:
    """A column's title in lower case, without its unit."""
    return re.sub(r"[.\s]+", "_", re.sub(r"[(\[].*", "", str(title)).strip().lower())


def header_of(text: str, titles: Iterable[str]) -> tuple[int, str] | None:
    """The first line with three of these titles, and its number."""
    keys = set(map(column_key, titles))
    for count, line in enumerate(itertools.islice(lines_of(text), _LINES_BEFORE_HEADER), start=1):
        if len(line) < 10_000 and len(keys.intersection(map(column_key, fields_of(line)))) >= 3:
            return count, line
    return None


def number(text: object) -> float:
    """NaN for anything but a finite number. Of a comma and a point, the last marks the decimals."""
    try:
        value = float(text)  # type: ignore[arg-type]
    except (TypeError, ValueError):
        plain = re.sub(r"[\s'’\"]", "", str(text)).replace("−", "-").lower().replace("d", "e")
        marks = re.findall("[.,]", plain)
        if len(marks) > 1:
            groups = marks[0] if len(set(marks)) == 1 else {".": ",", ",": "."}[marks[-1]]
            if not re.match(rf"[-+]?\d{{1,3}}(\{groups}\d{{3}})+(?![\d\{groups}])", plain):
                return math.nan
            plain = plain.replace(groups, "")
        try:
            value = float(plain.replace(",", "."))
        except ValueError:
            return math.nan
    return value if math.isfinite(value) else math.nan


def in_leap_second(date: str) -> bool:
    return "23:59:60" in date


def _offset_s(zone: str | None, offset_s: int | None) -> int | None:
    """A zone that is given by name alone would be ignored, and the date be hours off."""
    if offset_s is None and zone not in (None, "TDB", "TT", "TAI"):
        raise ValueError(zone)
    return offset_s


def _spelled_date(text: str) -> float:
    from dateutil import parser

    if in_leap_second(text):
        return _spelled_date(text.replace(":59:60", ":59:59")) + 1 / 86400

    orders = [False] if re.match(r"\d{4}", text) else [False, True]
    try:
        # A part that the text leaves out would be taken from the default, so two defaults must give one date.
        readings = [
            {
                parser.parse(text, default=datetime.datetime(2000 + k, k, k), dayfirst=order, tzinfos=_offset_s)
                for k in (1, 3)
            }
            for order in orders
        ]
    except (ValueError, OverflowError):
        readings = []
    if not readings or len(readings[0]) > 1:
        raise ModelError(f"{text!r:.60} is not a date. Write it like 2028-01-31T12:00:00.")
    if readings[0] != readings[-1]:
        raise ModelError(f"{text!r:.60} could have the day or the month first. Write it like 2028-01-31.")
    (moment,) = readings[0]
    return mjd((moment - (moment.utcoffset() or datetime.timedelta())).replace(tzinfo=None))


def calendar_mjd(text: str) -> float:
    """The MJD of a date, in the time scale that it is written in."""
    found = _DATE.fullmatch(text := text.strip())
    if not found:
        return _spelled_date(text)
    year, month, day, of_year, hours, minutes, seconds, fraction = (float(part or 0) for part in found.groups())
    try:
        date = datetime.date(int(year), *((1, 1) if found[4] else (int(month), int(day))))
        date += datetime.timedelta(of_year - 1 if found[4] else 0)
        if date.year != year or hours > 24 or minutes > 59 or seconds >= 61:
            raise ValueError
    except (ValueError, OverflowError):
        raise ModelError(f"{text!r} is not a date: there is no such day or time.") from None
    return date.toordinal() - _ORDINAL_OF_MJD_ZERO + fraction + (hours * 3600 + minutes * 60 + seconds) / 86400


def tdb_of(text: str, scale: str) -> float:
    """The MJD in TDB of a date that is written in `scale`."""
    return float(tdb_from(calendar_mjd(text), scale, in_leap_second(text)))
