"""The keywords of CCSDS messages that hold one orbit each (OMM and OPM), from the key-value and XML forms."""

from __future__ import annotations

import dataclasses
import math
import re
from collections.abc import Iterator
from xml.parsers import expat

from vms._errors import ModelError
from vms.astro.formats.text import lines_of, number

_UNIT = re.compile(r"(.*?)\s*\[([^\[\]]*)\]")


@dataclasses.dataclass
class Message:
    """`values` has no empty ones. A unit follows its number in brackets."""

    place: str
    values: dict[str, str] = dataclasses.field(default_factory=dict)
    fault: str = ""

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
        if value and message.values.setdefault(key, value) != value and not key.startswith("MAN_"):
            message.fault = f"{key} is given again on line {count}. Keep one"
        # Without its exponent, B* is still a number.
        if key == "BSTAR" and not line.endswith("\n") and not re.search(r"[eE]-\d|\]|^0$|\.000", value):
            message.fault = f"the file ends inside BSTAR, on line {count}. Download it again"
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
            messages[-1].values.setdefault(key, value + unit)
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
