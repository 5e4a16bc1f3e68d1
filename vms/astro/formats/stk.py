"""STK's ephemeris files (.e), which GMAT and FreeFlyer write too."""

from __future__ import annotations

import dataclasses
import math
import pathlib
import re
from collections.abc import Iterable

import numpy as np
from scipy.interpolate import make_interp_spline

from vms._errors import ModelError, without_line
from vms.astro.bodies import DAY_S
from vms.astro.dates import tdb_less_tt_days
from vms.astro.formats.interpolation import HIGHEST_DEGREE, Method, interpolated
from vms.astro.formats.reference_frames import to_icrf
from vms.astro.formats.text import cells_of, lines_of, number, tdb_of
from vms.astro.formats.tracks import Stretch, Track, centre_named

VERSION = re.compile(r'^[\s"]*stk\.v\.\d', re.IGNORECASE | re.MULTILINE)
# The numbers in a row, after its time.
_WIDTHS = {"ephemeristimepos": 3, "ephemeristimeposvel": 6, "ephemeristimeposvelacc": 9}
_INERTIAL = {"icrf": "ICRF", "j2000": "J2000", "j2000_ecliptic": "ECLIPJ2000"}
# About another body, these names mean that body's equator.
_OF_THE_EARTH = {
    "inertial": "ICRF", "fixed": "ITRF", "meanofdate": "MOD", "trueofdate": "TOD", "temeofdate": "TEME",
    "meanofepoch": "MOD", "trueofepoch": "TOD", "temeofepoch": "TEME",
}  # fmt: skip
_UNITS_KM = {"meters": 1e-3, "kilometers": 1.0, "feet": 0.3048e-3, "nauticalmiles": 1.852}
_DATED_ROWS = ("utcg", "iso-ymd")
_DEFAULT_SAMPLES_LESS_ONE = 5
_FEWEST_POSITIONS = 8


@dataclasses.dataclass
class _Contents:
    """Settings are under their keywords, in lower case. A row is its line's number and its text."""

    settings: dict[str, str] = dataclasses.field(default_factory=dict)
    boundaries: list[tuple[int, str]] = dataclasses.field(default_factory=list)
    rows: list[tuple[int, str]] = dataclasses.field(default_factory=list)
    width: int = 0

    def choice(self, keyword: str, default: str, allowed: Iterable[str]) -> str:
        value = self.settings.get(keyword.lower(), default)
        if value.lower() not in allowed:
            raise ModelError(f"{keyword} is {value:.40}. Export it with one of: {', '.join(allowed)}.")
        return value.lower()

    def epoch(self, keyword: str) -> float:
        if not self.settings.get(keyword.lower()):
            raise ModelError(f"it has no {keyword}. Add a line like: {keyword} 1 Jan 2028 00:00:00.000")
        return tdb_of(self.settings[keyword.lower()], "UTC")

    def count(self, keyword: str, default: int) -> int:
        if not (value := self.settings.get(keyword.lower(), str(default))).isdecimal() or not int(value):
            raise ModelError(f"{keyword} is {value!r:.40}. Give a whole number from 1.")
        return int(value)


def _contents(text: str) -> _Contents:
    contents = _Contents()
    rows: list[tuple[int, str]] | None = None
    for count, whole in enumerate(lines_of(text), start=1):
        line = whole.partition("#")[0].replace("\xa0", " ").strip(' \t\n",;')
        keyword, *rest = line.lower().split() or [""]
        if not keyword[:1].isalpha():
            if line and rows is not None:
                rows.append((count, line))
            continue
        if (keyword, rest) == ("end", ["ephemeris"]):
            if not contents.rows:
                raise ModelError("it has no rows under EphemerisTimePosVel.")
            return contents
        if rows is contents.rows and len(rest) >= contents.width:
            raise ModelError(f"line {count}: a row begins with its time; got {line!r:.40}.")
        rows = contents.boundaries if (keyword, rest) == ("begin", ["segmentboundarytimes"]) else None
        if keyword.startswith("ephemeris"):
            if keyword not in _WIDTHS or contents.width:
                raise ModelError(f"line {count}: {line:.40} cannot be read. Export one table of EphemerisTimePosVel.")
            rows, contents.width = contents.rows, _WIDTHS[keyword]
        contents.settings[keyword] = " ".join(line.split()[1:])
    raise ModelError("it has no END Ephemeris, so it is cut short. Export or download it again.")


def _dates_and_numbers(contents: _Contents, rows: list[tuple[int, str]], width: int) -> np.ndarray:
    """Each row as its MJD in TDB and `width` numbers."""
    dated = contents.choice("TimeFormat", "EpSec", ("epsec", *_DATED_ROWS)) in _DATED_ROWS
    result = np.empty((len(rows), 1 + width))
    for row, (count, line) in zip(result, rows, strict=True):
        cells = cells_of(line) if width else [line]
        time, cells = cells[: len(cells) - width], cells[len(cells) - width :]
        try:
            if not time or (len(time) > 1 and not dated) or math.isnan(sum(values := [*map(number, cells)])):
                raise ModelError(f"a row is a time and {width} numbers; got {line!r:.60}.")
            row[:] = tdb_of(" ".join(time), "UTC") if dated else number(time[0]), *values
            if math.isnan(row[0]):
                raise ModelError(f"{time[0]!r:.40} is not a number of seconds.")
        except ModelError as error:
            raise ModelError(f"line {count}: {without_line(error)}") from None
    if not dated:
        epoch = contents.epoch("ScenarioEpoch")
        result[:, 0] = epoch + result[:, 0] / DAY_S
        if contents.choice("TimeScale", "TAI", ("tai", "tdb")) == "tai":
            result[:, 0] += tdb_less_tt_days(result[:, 0]) - tdb_less_tt_days(epoch)
    return result


def _method(contents: _Contents) -> Method | None:
    """The variation of parameters, STK's other method, is left to the spline."""
    name = contents.settings.get("interpolationmethod", "").lower()
    keyword = "InterpolationOrder" if "interpolationorder" in contents.settings else "InterpolationSamplesM1"
    if (rows := contents.count(keyword, _DEFAULT_SAMPLES_LESS_ONE) + 1) > HIGHEST_DEGREE + 1:
        raise ModelError(f"{keyword} is {rows - 1}. Give at most {HIGHEST_DEGREE}.")
    return Method(name == "hermite", rows) if name in ("hermite", "lagrange") else None


def _segments(contents: _Contents, dates: np.ndarray) -> list[slice]:
    """A manoeuvre is two rows at one time. A boundary with one row belongs to both sides, unless a gap leads to it."""
    steps = np.diff(dates)
    for k in np.flatnonzero(steps < 0)[:1]:
        raise ModelError(f"line {contents.rows[k + 1][0]} is earlier than the row before it. Sort the rows.")
    cuts = {k + 1: k + 1 for k in np.flatnonzero(steps == 0).tolist()}
    for boundary in _dates_and_numbers(contents, contents.boundaries, 0)[:, 0]:
        k = int(np.argmin(abs(dates - boundary)))
        if 0 < k < len(steps) and steps[k]:
            cuts[k] = k if k > 1 and steps[k - 1] > 2 * max(steps[k - 2], steps[k]) else k + 1
    starts = sorted(cuts)
    return [slice(*ends) for ends in zip([0, *starts], [*map(cuts.get, starts), len(dates)], strict=True)]


def _stretches(contents: _Contents) -> list[Stretch]:
    """The defaults are STK's own: metres, about the Earth, on axes that turn with it."""
    centre = centre_named(contents.settings.get("centralbody", "Earth"))
    frames = _INERTIAL | _OF_THE_EARTH if centre == "earth" else _INERTIAL
    system = contents.choice("CoordinateSystem", "Fixed", frames)
    frame_epoch = contents.epoch("CoordinateSystemEpoch") if system.endswith("ofepoch") else None
    unit_km, method = _UNITS_KM[contents.choice("DistanceUnit", "Meters", _UNITS_KM)], _method(contents)
    rows = _dates_and_numbers(
        contents, contents.rows[: contents.count("NumberOfEphemerisPoints", len(contents.rows))], contents.width
    )
    dates, states, segments = rows[:, 0], rows[:, 1:7] * unit_km, _segments(contents, rows[:, 0])
    if contents.width == 3:
        states = np.hstack([states, np.empty_like(states)])
        for part in segments:
            if len(seconds := (dates[part] - dates[0]) * DAY_S) < _FEWEST_POSITIONS:
                raise ModelError(f"a segment without velocities needs {_FEWEST_POSITIONS} rows. Export velocities too.")
            states[part, 3:] = make_interp_spline(seconds, states[part, :3], _FEWEST_POSITIONS - 1)(seconds, 1)
    states = to_icrf(frames[system], dates, states, centre, frame_epoch)
    return [interpolated(dates[part], states[part], centre, method) for part in segments]


def read_stk(text: str, source: str) -> Track:
    """The format has no name for its object, so it takes the file's."""
    try:
        return Track(pathlib.Path(source).stem, source, _stretches(_contents(text)))
    except ModelError as error:
        raise ModelError(f"{source}: {without_line(error)}") from None
