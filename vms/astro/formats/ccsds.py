"""What CCSDS orbit messages share: their metadata, and the keywords of an OMM or OPM in the key-value and XML forms."""

from __future__ import annotations

import dataclasses
import math
import re
from collections.abc import Iterator
from xml.parsers import expat

import numpy as np

from vms._errors import ModelError
from vms.astro.formats.reference_frames import to_icrf
from vms.astro.formats.text import lines_of, number, tdb_of
from vms.astro.formats.tracks import centre_named

COMPONENTS = ("X", "Y", "Z", "X_DOT", "Y_DOT", "Z_DOT")
_UNIT = re.compile(r"(.*?)\s*\[([^\[\]]*)\]")


def object_name(metadata: dict[str, str]) -> str:
    return metadata["OBJECT_NAME"] + f" ({metadata.get('OBJECT_ID')})" * ("OBJECT_ID" in metadata)


def icrf_states(metadata: dict[str, str], dates_mjd: np.ndarray, states: np.ndarray) -> tuple[str, np.ndarray]:
    """The centre, and the states in the ICRF."""
    centre, epoch = centre_named(metadata["CENTER_NAME"]), metadata.get("REF_FRAME_EPOCH")
    frame_epoch_mjd = tdb_of(epoch, metadata["TIME_SYSTEM"].upper()) if epoch else None
    return centre, to_icrf(metadata["REF_FRAME"].upper(), dates_mjd, states, centre, frame_epoch_mjd)


@dataclasses.dataclass
class Message:
    """`values` has no empty ones. A unit follows its number in brackets."""

    place: str
    values: dict[str, str] = dataclasses.field(default_factory=dict)
    fault: str = ""
    manoeuvres: list[Message] = dataclasses.field(default_factory=list)

    def add(self, key: str, value: str) -> bool:
        """Whether the value agrees with any that the keyword has already."""
        if key == "MAN_EPOCH_IGNITION":
            self.manoeuvres.append(Message(self.place))
        owner = self.manoeuvres[-1] if self.manoeuvres and key.startswith("MAN_") else self
        return owner.values.setdefault(key, value) == value

    def text(self, key: str) -> str:
        if key not in self.values:
            raise ModelError(f"{key} is missing or empty")
        return self.values[key]

    def number(self, key: str, unit: str | None = None) -> float:
        """The standard fixes each keyword's unit, so another one is refused."""
        text = self.text(key)
        if text.endswith("]") and (found := _UNIT.fullmatch(text)):
            text = found[1]
            if unit and found[2].strip().lower() != unit:
                raise ModelError(f"{key} is in {found[2]}. Give it in {unit}")
        if math.isnan(value := number(text)):
            raise ModelError(f"{key} is {text!r:.40}, which is not a number")
        return value


def _looks_cut(key: str, values: dict[str, str]) -> bool:
    """Whether the value on a last, unended line has lost its tail. Without its exponent, it would still be a number."""
    value = values.get(key, "").lower()
    if key == "BSTAR":
        return not re.search(r"e-\d|\]", value)
    # Velocities that are written alike, digit for digit, show what the last should look like.
    x, y, z = (re.sub(r"^[-+]?\d*|[-+]", "", values.get(name, "").lower()) for name in COMPONENTS[3:])
    return key == "Z_DOT" and len(z) < len(y) == len(x) and len(x) > len(".0000")


def _key_value_messages(text: str) -> Iterator[Message]:
    message = Message("")
    for count, line in enumerate(lines_of(text), start=1):
        key, equals, value = line.strip(' \t\n",;\xa0\ufeff').partition("=")
        key, value = key.strip().upper(), value.strip()
        if not equals or key.startswith(("COMMENT", "#")):
            continue
        # Messages that are joined in one file may have lost their headers.
        if not message.place or key.endswith("_VERS") or (key == "OBJECT_NAME" and key in message.values):
            if "EPOCH" in message.values or "OBJECT_NAME" in message.values:
                yield message
            message = Message(f"line {count}")
        if value and not message.add(key, value):
            message.fault = f"{key} is given again on line {count}. Keep one"
        if not line.endswith("\n") and _looks_cut(key, message.values):
            message.fault = f"the file ends inside {key}, on line {count}. Download it again, or end the line"
    if message.place:
        yield message


def _xml_messages(text: str) -> list[Message]:
    """By expat itself, which knows the lines, and keeps the messages before a break in the file."""
    messages: list[Message] = []
    parser, pieces, unit, inside = expat.ParserCreate(), [""], "", False
    body = text.lstrip()
    skipped = text.count("\n", 0, len(text) - len(body))

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal unit, inside
        if tag.rpartition(":")[2].lower() == "segment":
            messages.append(Message(f"line {skipped + parser.CurrentLineNumber}"))
            inside = True
        unit = f" [{attributes['units']}]" if "units" in attributes else ""
        pieces.clear()

    def end(tag: str) -> None:
        nonlocal inside
        key = tag.rpartition(":")[2].upper()
        inside = inside and key != "SEGMENT"
        if inside and (value := "".join(pieces).strip()):
            messages[-1].add(key, value + unit)
        pieces.clear()

    def doctype(*_: object) -> None:
        raise ModelError("a CCSDS message has no DOCTYPE. Remove it.")

    parser.StartElementHandler, parser.EndElementHandler, parser.CharacterDataHandler = start, end, pieces.append
    parser.StartDoctypeDeclHandler, parser.buffer_text = doctype, True
    try:
        parser.Parse(body, True)
    except expat.ExpatError as error:
        if not inside:
            messages.append(Message(""))
        messages[-1].place = f"line {skipped + error.lineno}"
        messages[-1].fault = (
            f"the XML is damaged or cut short ({expat.ErrorString(error.code)}), and nothing after this is read. "
            "Download it again"
        )
    return messages


def messages_of(text: str, source: str) -> Iterator[Message]:
    try:
        yield from _xml_messages(text) if text.lstrip().startswith("<") else _key_value_messages(text)
    except ModelError as error:
        raise ModelError(f"{source}: {error}") from None
