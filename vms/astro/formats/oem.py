"""CCSDS Orbit Ephemeris Messages: reads the key-value and XML forms, and writes the first.

The published readers need Astropy or an XML binding, and name no line when a file is faulty.
"""

from __future__ import annotations

import dataclasses
import datetime
import math
import re
import unicodedata
import warnings
from collections.abc import Iterator, Sequence
from typing import TextIO
from xml.etree import ElementTree

import numpy as np

from vms._errors import ModelError
from vms.astro.bodies import DAY_S
from vms.astro.dates import iso_date, tdb_from
from vms.astro.formats.ccsds import COMPONENTS, icrf_states, object_name
from vms.astro.formats.interpolation import HIGHEST_DEGREE, Method, interpolated, polynomial
from vms.astro.formats.text import calendar_mjd, cells_of, in_leap_second, lines_of, number, tdb_of
from vms.astro.formats.tracks import Stretch, Track

_REQUIRED = ("OBJECT_NAME", "CENTER_NAME", "REF_FRAME", "TIME_SYSTEM")
_DEFAULT_DEGREE = "7"
# STOP_TIME is often written with fewer digits than the rows.
_STOP_TOLERANCE_S = 1


@dataclasses.dataclass
class _Segment:
    """A row is its MJD on the file's calendar, the state, and whether it is in a leap second."""

    place: str
    settings: dict[str, str] = dataclasses.field(default_factory=dict)
    rows: list[list[float]] = dataclasses.field(default_factory=list)
    # What follows the last row, if the file ends with it: a line's end, or nothing.
    ending: str | None = None

    def add(self, date: str, cells: Sequence[str]) -> None:
        row = [calendar_mjd(date), *map(number, cells), in_leap_second(date)]
        for label, cell, value in zip(COMPONENTS, cells, row[1:7], strict=True):
            if math.isnan(value):
                raise ModelError(f"{label} is {cell!r:.40}, which is not a number.")
        if self.rows and _moment(row) <= _moment(self.rows[-1]):
            raise ModelError(f"{date} is not later than the row before it. Sort the rows, and give each date once.")
        self.rows.append(row)

    def _method(self) -> Method | None:
        """A method that the standard does not name is left to the spline."""
        name = self.settings.get("INTERPOLATION", "").upper()
        if name not in ("HERMITE", "LAGRANGE"):
            return Method(False, 2) if name == "LINEAR" else None
        text = self.settings.get("INTERPOLATION_DEGREE") or _DEFAULT_DEGREE
        if (degree := number(text)) not in range(HIGHEST_DEGREE + 1):
            raise ModelError(f"INTERPOLATION_DEGREE is {text!r:.40}. Give a whole number, up to {HIGHEST_DEGREE}.")
        return Method(name == "HERMITE", max(int(degree) // (2 if name == "HERMITE" else 1) + 1, 2))

    def _check_end(self, dates: np.ndarray, states: np.ndarray, source: str) -> None:
        stop = self.settings.get("STOP_TIME")
        if stop and (tdb_of(stop, self.settings["TIME_SYSTEM"].upper()) - dates[-1]) * DAY_S > _STOP_TOLERANCE_S:
            shortfall = f"the rows end at {iso_date(self.rows[-1][0])}, before the STOP_TIME of {stop}"
            if self.ending == "":
                raise ModelError(f"{shortfall}, and within a line: the file is cut short. Download it again.")
            # Whole rows are right as far as they go, and excerpts are common.
            warnings.warn(f"{source}, {self.place}: {shortfall}. It may be cut short.", stacklevel=2)
        # A line that is whole can still have lost an exponent, if an editor has ended it since.
        if self.ending is not None and _last_number_is_odd(dates, states, 1e-3 if self.ending else 1e-7):
            raise ModelError(
                f"the last Z_DOT, {states[-1, 5]:g}, does not follow from the rows before it: the file is cut short "
                "inside that number. Download it again."
            )

    def stretch(self, source: str) -> Stretch:
        settings = self.settings
        if missing := [key for key in _REQUIRED if not settings.get(key)] + ["rows of states"] * (not self.rows):
            raise ModelError(f"the segment has no {', '.join(missing)}.")
        scale, rows = settings["TIME_SYSTEM"].upper(), np.array(self.rows)
        dates = tdb_from(rows[:, 0], scale, rows[:, 7])
        for k in np.flatnonzero(np.diff(dates) <= 0)[:1]:
            raise ModelError(
                f"a row is at 23:59:60 before {iso_date(rows[k, 0])[:10]}, but {scale} has no such second."
            )
        self._check_end(dates, rows[:, 1:7], source)
        centre, states = icrf_states(settings, dates, rows[:, 1:7])
        first, last = (
            np.clip(tdb_of(settings[key], scale) if settings.get(key) else default, *dates[[0, -1]])
            for key, default in (("USEABLE_START_TIME", -np.inf), ("USEABLE_STOP_TIME", np.inf))
        )
        whole = interpolated(dates, states, centre, self._method())
        return dataclasses.replace(whole, first_mjd=float(first), last_mjd=float(last))


def _moment(row: list[float]) -> tuple[float, float]:
    """Sorts a leap second with the day that it ends."""
    return math.floor(row[0]) - row[7], row[0]


def _last_number_is_odd(dates: np.ndarray, states: np.ndarray, share_of_speed: float) -> bool:
    """Whether the last Z_DOT misses what the positions imply by far more than the velocities beside it do."""
    misses = []
    for end in range(max(len(dates) - 2, 2), len(dates) + 1):
        rows = slice(max(end - 4, 0), end)
        seconds, last = (dates[rows] - dates[end - 1]) * DAY_S, states[end - 1]
        # The chords to the last position make a curve whose value there is the velocity.
        times, earlier = seconds[:-1, None], states[rows][:-1]
        chords = (earlier[:, :3] - last[:3]) / times
        implied = polynomial(times.T, chords[None], ((earlier[:, 3:] - chords) / times)[None])[0][0]
        misses += abs(last[3:] - implied).tolist()
    return bool(misses) and misses[-1] > 10 * max(misses[:-1]) + share_of_speed * math.hypot(*states[-2, 3:])


def _key_value_segments(text: str) -> list[_Segment]:
    segments: list[_Segment] = []
    part, ending = "start", None
    for count, whole in enumerate(lines_of(text), start=1):
        line = whole.strip(' \t\n",;\xa0')
        key, equals, value = (piece.strip() for piece in line.partition("="))
        key, ending = key.upper(), None if line else ending
        try:
            if line and part == "start" and key != "CCSDS_OEM_VERS":
                raise ModelError("an OEM must begin with CCSDS_OEM_VERS. Move or remove what stands before it.")
            if not line or key.startswith("COMMENT") or (part == "covariance" and key != "COVARIANCE_STOP"):
                continue
            if key == "META_START":
                segments.append(_Segment(f"line {count}"))
            marks = {
                "META_START": "meta",
                "META_STOP": "data",
                "COVARIANCE_START": "covariance",
                "COVARIANCE_STOP": "data",
            }
            if part == "start" or (key in marks and segments):
                part = marks.get(key, "header")
            elif equals and part == "meta":
                segments[-1].settings[key] = value
            elif part == "data":
                cells = cells_of(line)
                size = 9 if len(cells) > 9 else 6
                if len(cells) <= size or (len(cells) > size + 1 and not math.isnan(sum(map(number, cells[1:-size])))):
                    raise ModelError("a row is a date and 6 or 9 numbers.")
                segments[-1].add(" ".join(cells[:-size]), cells[-size:][:6])
                ending = "\n" * whole.endswith("\n")
            elif not equals:
                raise ModelError(f"expected KEY = value, META_START or META_STOP; got {line!r:.40}.")
        except ModelError as error:
            raise ModelError(f"line {count}: {error}") from None
    if segments:
        segments[-1].ending = ending
    return segments


def _xml_segments(text: str) -> Iterator[_Segment]:
    if "<!DOCTYPE" in text:
        raise ModelError("an OEM has no DOCTYPE. Remove it.")
    try:
        root = ElementTree.fromstring(text.lstrip())
    except ElementTree.ParseError as error:
        raise ModelError(f"it is not valid XML: {error}.") from None

    def cells(parent: ElementTree.Element | None) -> dict[str, str]:
        return {
            child.tag.rpartition("}")[2]: (child.text or "").strip() for child in ([] if parent is None else parent)
        }

    for count, element in enumerate(root.iterfind(".//{*}segment"), start=1):
        segment = _Segment(f"segment {count}", cells(element.find("{*}metadata")))
        for k, row in enumerate(map(cells, element.iterfind(".//{*}stateVector")), start=1):
            try:
                segment.add(row.get("EPOCH", ""), [row.get(label, "") for label in COMPONENTS])
            except ModelError as error:
                raise ModelError(f"segment {count}, state {k}: {error}") from None
        yield segment


def read_oem(text: str, source: str) -> list[Track]:
    """A track for each object."""
    stretches: dict[str, list[Stretch]] = {}
    place = ""
    try:
        for segment in list(_xml_segments(text) if text.lstrip().startswith("<") else _key_value_segments(text)):
            place = f"{segment.place}: "
            stretch = segment.stretch(source)
            stretches.setdefault(object_name(segment.settings), []).append(stretch)
    except ModelError as error:
        raise ModelError(f"{source}, {place}{error}") from None
    if not stretches:
        raise ModelError(f"{source} has no segment. One runs from META_START to its rows of states.")
    return [Track(name, source, parts) for name, parts in stretches.items()]


def write_oem(
    file: TextIO, name: str, center: str, start_mjd: float, segments: Sequence[tuple[np.ndarray, np.ndarray]]
) -> None:
    """Write a trajectory as a CCSDS Orbit Ephemeris Message, in the ICRF and TDB.

    Args:
        file: An open text file.
        name: The object's name.
        center: The name of the body at the origin.
        start_mjd: The date from which the times count, in TDB.
        segments: For each, whole milliseconds since that date, and rows of equatorial position in km and velocity
            in km/s. Other tools do not interpolate across two, so the thrust may jump there.

    Example:
        >>> with open("hop.oem", "w") as file:
        ...     rows = np.array([[7000, 0, 0, 0, 7.5, 0], [7000, 7.5, 0, -0.008, 7.5, 0]])
        ...     astro.write_oem(file, "hop", "earth", 61771, [(np.array([0, 1000]), rows)])
    """
    start = datetime.datetime.fromisoformat(iso_date(start_mjd))
    now = datetime.datetime.now(datetime.UTC)
    plain = " ".join(
        re.sub(r"[^ -~]|=", " ", re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", name))).split()
    )
    file.write(f"CCSDS_OEM_VERS = 2.0\nCREATION_DATE = {now:%Y-%m-%dT%H:%M:%S}\nORIGINATOR = VMS\n")
    for times_ms, states in segments:
        dates = [
            (start + datetime.timedelta(milliseconds=time_ms)).isoformat("T", "milliseconds")
            for time_ms in times_ms.tolist()
        ]
        settings = {
            "OBJECT_NAME": plain[:200] or "UNKNOWN", "OBJECT_ID": "UNKNOWN", "CENTER_NAME": center.upper(),
            "REF_FRAME": "ICRF", "TIME_SYSTEM": "TDB", "START_TIME": dates[0], "STOP_TIME": dates[-1],
            "INTERPOLATION": "LAGRANGE", "INTERPOLATION_DEGREE": min(7, len(dates) - 1),
        }  # fmt: skip
        file.write(
            "\nMETA_START\n" + "".join(f"{key} = {value}\n" for key, value in settings.items()) + "META_STOP\n\n"
        )
        rows = zip(dates, states.tolist(), strict=True)
        file.writelines(date + "".join(f" {value: .15e}" for value in row) + "\n" for date, row in rows)
