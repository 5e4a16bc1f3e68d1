"""Two-line element sets, with or without a line for the name.

`Satrec.twoline2rv` checks nothing, and reads a shifted or damaged line as another orbit, so the fields are cut here.
"""

from __future__ import annotations

import calendar
import re
from collections.abc import Iterator

from vms._errors import ModelError
from vms._text import is_comment
from vms.astro.formats.satellites import MeanElements, Satellites, catalogue_number
from vms.astro.formats.text import calendar_mjd, lines_of

_COLUMNS = 69
# Each field has the digits that its columns hold, but the blanks between fields may have been merged, as by a web page.
_POWER = r" +([-+]?\d{1,5}) ?([-+ ]\d)"
_ANGLE = r" +(\d{0,3}\.\d{4})"
_FIRST = re.compile(
    rf"1 +(\w{{1,5}}?)[A-Z]? +(?:(\d{{5}} ?[A-Z]*|[A-Z]\S*) +)?(\d\d)([ \d]{{0,2}}\d\.\d{{8}}) +([-+]?0?\.\d{{8}})"
    rf"(?:{_POWER})?{_POWER}(?: +(\d)(?= ))?[ \d]*",
    re.ASCII,
)
_SECOND = re.compile(rf"2 +(\w{{1,5}}){_ANGLE * 2} +(\d{{7}}){_ANGLE * 2} +(\d{{0,2}}\.\d{{8}})[ \d]*", re.ASCII)
_START = re.compile(r"([12]) +(?:([A-Z]?\d{1,9})[A-Z]?(?: |$)|.{40})")
# The column of the last decimal point in each line.
_LAST_POINT = {"1": 34, "2": 54}
_SGP4_XP = "4"


def _bare(line: str) -> str:
    """Without the quotes and empty cells that a spreadsheet adds."""
    return line.replace("\t", " ").replace("\xa0", " ").strip(' \n",;\ufeff')


def is_tle(head: str) -> bool:
    return any(re.match(r"[12] +\w{1,6} .*\d[.,]\d{4}.* \d+[.,]\d{4}|1 +\w{1,6} .*\d{3}[.,]\d{8} ", _bare(line))
               for line in lines_of(head))  # fmt: skip


def _fields(line: str, pattern: re.Pattern[str]) -> tuple[str, ...]:
    in_columns = line.rfind(".", 0, _COLUMNS) == _LAST_POINT[line[0]]
    # Some tools write more after the last column, and some leave the checksum out.
    line = line[:_COLUMNS] if in_columns and line[_COLUMNS : _COLUMNS + 1] == " " else line
    if not (found := pattern.fullmatch(line)):
        raise ModelError(f"its line {line[0]} is cut short, or a field is not a number. Download it again")
    total = line.count("-") + sum(digit * line.count(str(digit), 0, -1) for digit in range(1, 10))
    if str(total % 10) != line[-1] and not (in_columns and len(line) == _COLUMNS - 1):
        raise ModelError(
            f"the checksum of its line {line[0]} is {line[-1]}, but the digits give {total % 10}. "
            "The line was changed or cut short: download it again"
        )
    return found.groups("")


def _year(digits: str) -> int:
    return 1957 + (int(digits) - 57) % 100


def _with_power(digits: str, power: str) -> float:
    return float(f"{digits or 0}e{int(power or 0) - 5}")


def _records(text: str) -> Iterator[tuple[str, dict[str, tuple[int, str]]]]:
    """Each record's name, and its lines by their first character, with their places in the file."""
    name = ""
    lines: dict[str, tuple[int, str]] = {}
    for count, line in enumerate(map(_bare, lines_of(text)), start=1):
        if not line or is_comment(line):
            continue
        data = _START.match(line.upper())
        if lines and (not data or line[0] == "1" or "2" in lines):
            yield name, lines
            name, lines = "", {}
        if data:
            lines[line[0]] = count, line.upper().replace(",", ".").replace("−", "-")
        else:
            name = " ".join(line.removeprefix("0 ").split())
    if lines:
        yield name, lines


def read_tle(text: str, source: str) -> Satellites:
    satellites = Satellites(source)
    for name, lines in _records(text):
        count, line = min(lines.values())
        start, designator = _START.match(line), ""
        number = catalogue_number(start[2] or "") if start else None
        elements: MeanElements | str
        try:
            if len(lines) < 2:
                raise ModelError(f"its line {'2' if '1' in lines else '1'} is missing. Download it again")
            code, launch, year, day, rate, *powers, kind = _fields(line, _FIRST)
            if launch[:5].isdigit():
                designator = f"{_year(launch[:2])}-{launch[2:].replace(' ', '')}"
            if kind == _SGP4_XP:
                raise ModelError("it is for SGP4-XP (ephemeris type 4), another model. Download the SGP4 set")
            if number is None:
                raise ModelError(f"{code} is not a catalogue number. Alpha-5 has one letter, never I or O")
            if not 1 <= (days := float(day.replace(" ", "0"))) < 367 + calendar.isleap(_year(year)):
                raise ModelError(f"its epoch is day {days:g}, which no year has")
            count, line = lines["2"]
            other, i, node, e, perigee, anomaly, motion = _fields(line, _SECOND)
            if catalogue_number(other) != number:
                raise ModelError(f"its line 2 is of another object, {other}. Download it again")
            elements = MeanElements(
                calendar_mjd(f"{_year(year)}-01-01") + days - 1,
                *map(float, (motion, f".{e}", i, node, perigee, anomaly)),
                _with_power(*powers[2:]), float(rate), _with_power(*powers[:2]),
            )  # type: ignore[call-arg]  # fmt: skip
        except ModelError as error:
            elements = str(error)
        satellites.add(name, number, designator, f"line {count}", elements)
    return satellites.checked()
