"""CCSDS Orbit Ephemeris Messages: reads the key-value and XML forms, and writes the first.

The published readers need Astropy or an XML binding, and name no line when a file is faulty.
"""

from __future__ import annotations

import dataclasses
import datetime
import math
import re
import unicodedata
from collections.abc import Iterator, Sequence
from typing import TextIO
from xml.etree import ElementTree

import numpy as np

from vms._errors import ModelError
from vms.astro.dates import iso_date, tdb_from
from vms.astro.formats.text import calendar_mjd, lines_of, number
from vms.astro.formats.tracks import Stretch, Track, centre_named, interpolated
from vms.astro.frames import to_equatorial

# EME2000 is within 0.03″ of the ICRF, and is taken for it.
_EQUATORIAL, _ECLIPTIC = ("ICRF", "EME2000", "GCRF", "J2000"), ("ECLIPJ2000",)
_REQUIRED = ("OBJECT_NAME", "CENTER_NAME", "REF_FRAME", "TIME_SYSTEM")
_COMPONENTS = ("X", "Y", "Z", "X_DOT", "Y_DOT", "Z_DOT")


@dataclasses.dataclass
class _Segment:
    place: str
    settings: dict[str, str] = dataclasses.field(default_factory=dict)
    rows: list[list[float]] = dataclasses.field(default_factory=list)

    def add(self, date: str, cells: Sequence[str]) -> None:
        row = [calendar_mjd(date), *map(number, cells)]
        for label, cell, value in zip(_COMPONENTS, cells, row[1:], strict=True):
            if math.isnan(value):
                raise ModelError(f"{label} is {cell!r:.40}, which is not a number.")
        if self.rows and row[0] <= self.rows[-1][0]:
            raise ModelError(f"{date} is not later than the row before it. Sort the rows, and give each date once.")
        self.rows.append(row)

    def stretch(self) -> Stretch:
        settings = self.settings
        if missing := [key for key in _REQUIRED if not settings.get(key)] + ["rows of states"] * (not self.rows):
            raise ModelError(f"the segment has no {', '.join(missing)}.")
        frame, scale, rows = settings["REF_FRAME"].upper(), settings["TIME_SYSTEM"].upper(), np.array(self.rows)
        if frame not in _EQUATORIAL + _ECLIPTIC:
            raise ModelError(f"REF_FRAME is {frame}. Convert it to one of {', '.join(_EQUATORIAL + _ECLIPTIC)}.")
        states = to_equatorial(rows[:, 1:]) if frame in _ECLIPTIC else rows[:, 1:]
        whole = interpolated(tdb_from(rows[:, 0], scale), states, centre_named(settings["CENTER_NAME"]))
        first, last = (
            tdb_from(np.clip(calendar_mjd(settings[key]) if key in settings else default, *rows[[0, -1], 0]), scale)
            for key, default in (("USEABLE_START_TIME", -np.inf), ("USEABLE_STOP_TIME", np.inf))
        )
        return dataclasses.replace(whole, first_mjd=float(first), last_mjd=float(last))


def _key_value_segments(text: str) -> list[_Segment]:
    segments: list[_Segment] = []
    part = "start"
    for count, whole in enumerate(lines_of(text), start=1):
        line = whole.strip(' \t\n",;\xa0')
        key, equals, value = (piece.strip() for piece in line.partition("="))
        key = key.upper()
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
                cells = re.split(
                    r"[\s;]+" if re.search(r"[\s;]\S*[\s;]", line) else ",", line.replace('"', "").replace(", ", " ")
                )
                size = 9 if len(cells) > 9 else 6
                if len(cells) <= size or (len(cells) > size + 1 and not math.isnan(sum(map(number, cells[1:-size])))):
                    raise ModelError("a row is a date and 6 or 9 numbers.")
                segments[-1].add(" ".join(cells[:-size]), cells[-size:][:6])
            elif not equals:
                raise ModelError(f"expected KEY = value, META_START or META_STOP; got {line!r:.40}.")
        except ModelError as error:
            raise ModelError(f"line {count}: {error}") from None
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
                segment.add(row.get("EPOCH", ""), [row.get(label, "") for label in _COMPONENTS])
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
            stretch, settings = segment.stretch(), segment.settings
            name = settings["OBJECT_NAME"] + f" ({settings.get('OBJECT_ID')})" * ("OBJECT_ID" in settings)
            stretches.setdefault(name, []).append(stretch)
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
