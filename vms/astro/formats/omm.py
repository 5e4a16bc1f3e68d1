"""CCSDS Orbit Mean-Elements Messages, as key-value text, XML, JSON or CSV.

`sgp4.omm` reads only CelesTrak's own spelling of XML and CSV, and stops at the first faulty record.
"""

from __future__ import annotations

import csv
import itertools
import json
import re
from collections.abc import Iterable, Iterator

from vms._errors import ModelError
from vms._text import is_comment
from vms.astro.formats.ccsds import Message
from vms.astro.formats.satellites import MeanElements, Satellites, catalogue_number
from vms.astro.formats.text import calendar_mjd, column_key, delimiter_of, fields_of, lines_of, number

_ANGLES = ("INCLINATION", "RA_OF_ASC_NODE", "ARG_OF_PERICENTER", "MEAN_ANOMALY")
NEEDED = ("EPOCH", "MEAN_MOTION", "ECCENTRICITY", *_ANGLES, "BSTAR")
_RATES = ("MEAN_MOTION_DOT", "MEAN_MOTION_DDOT")
# CelesTrak's CSV and JSON leave these out, and mean the first of each.
_SETTINGS = {
    "MEAN_ELEMENT_THEORY": ("SGP4", "SGP/SGP4", "TLE"),
    "CENTER_NAME": ("EARTH",),
    "REF_FRAME": ("TEME",),
    "TIME_SYSTEM": ("UTC",),
}
_SGP4_XP = 4
_BETWEEN_RECORDS = re.compile(r"[\s,\[\]]*")


def _elements(message: Message) -> MeanElements:
    values = message.values
    if message.fault:
        raise ModelError(message.fault)
    if number(values.get("EPHEMERIS_TYPE", 0)) == _SGP4_XP or "BTERM" in values:
        raise ModelError("it is for SGP4-XP (ephemeris type 4), another model. Download the SGP4 set")
    for key, allowed in _SETTINGS.items():
        if values.get(key, allowed[0]).upper() not in allowed:
            raise ModelError(f"{key} is {values[key]:.40}, but only {allowed[0]} can be used")
    if re.search(r"(?<![\d:+-])\d\d?:\d\d(?![\d:])", epoch := message.text("EPOCH")):
        raise ModelError(
            f"EPOCH is {epoch!r:.40}, which a spreadsheet has cut short. Download it again, and import EPOCH as text"
        )
    return MeanElements(
        calendar_mjd(epoch), message.number("MEAN_MOTION", "rev/day"), message.number("ECCENTRICITY"),
        *(message.number(key, "deg") for key in _ANGLES), message.number("BSTAR"),
        *(message.number(key) if key in values else 0.0 for key in _RATES),
    )  # type: ignore[call-arg]  # fmt: skip


def read_omm(messages: Iterable[Message], source: str) -> Satellites:
    satellites = Satellites(source)
    for message in messages:
        name, code, designator = (message.values.get(key, "") for key in ("OBJECT_NAME", "NORAD_CAT_ID", "OBJECT_ID"))
        # A spreadsheet may write 24946 as 24,946 or 24946.0.
        found = catalogue_number(re.sub(r"[.,]0{1,2}$|[\s,.'’](?=\d{3})", "", code))
        elements: MeanElements | str
        try:
            elements = _elements(message)
            if code and found is None:
                raise ModelError(f"NORAD_CAT_ID is {code!r:.40}, which is not a catalogue number")
        except ModelError as error:
            elements = str(error)
        satellites.add(" ".join(name.split()), found, designator, message.place, elements)
    return satellites.checked()


def csv_messages(text: str, source: str, skipped: int, header: str) -> Iterator[Message]:
    """`skipped` counts the lines up to and with the header."""
    keys, delimiter = [column_key(title).upper() for title in fields_of(header)], delimiter_of(header)
    if missing := [key for key in NEEDED if key not in keys]:
        raise ModelError(f"{source} lacks the columns {', '.join(missing)}. Download it again, with every column.")
    if repeated := [key for key in (*NEEDED, "NORAD_CAT_ID") if keys.count(key) > 1]:
        raise ModelError(f"{source} has two columns named {repeated[0]}. Keep one.")
    for count, line in enumerate(itertools.islice(lines_of(text), skipped, None), start=skipped + 1):
        # A line at a time, so that an unclosed quote spoils one record only.
        try:
            row = [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]
        except csv.Error as error:
            yield Message(f"line {count}", fault=str(error))
            continue
        message = Message(f"line {count}", {key: cell for key, cell in zip(keys, row, strict=False) if cell})
        if not message.values or is_comment(row[0]) or message.values.get("EPOCH", "").upper() == "EPOCH":
            continue
        if len(row) < len(keys) or any(row[len(keys) :]):
            message.fault = f"the row has {len(row)} fields, but the header has {len(keys)}"
        yield message


def json_messages(text: str) -> Iterator[Message]:
    """Record by record, so that each has its line, and a damaged one does not stop the others."""
    decoder, line, counted, at = json.JSONDecoder(), 1, 0, 0
    for count in itertools.count(1):
        if (at := _BETWEEN_RECORDS.match(text, at).end()) == len(text):  # type: ignore[union-attr]
            return
        line, counted = line + text.count("\n", counted, at), at
        message = Message(f"line {line}, record {count}")
        # An OMM's record holds no other, so it ends before the next one opens.
        following = re.compile(r"\{\s*\"|\Z").search(text, at + 1).start()  # type: ignore[union-attr]
        try:
            record, length = decoder.raw_decode(text[at:following])
            cells = ((key.strip().upper(), str(value).strip()) for key, value in record.items() if value is not None)
            message.values, at = {key: cell for key, cell in cells if cell}, at + length
        except (ValueError, AttributeError, RecursionError):
            message.fault, at = "it is not a whole JSON record. Download it again", following
        yield message
