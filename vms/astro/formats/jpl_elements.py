"""JPL's files of small bodies' elements: ELEMENTS.COMET, ELEMENTS.NUMBR and ELEMENTS.UNNUM."""

from __future__ import annotations

import re

from vms._errors import ModelError
from vms._text import is_comment
from vms.astro.formats.catalogue import Catalogue, days_from_perihelion
from vms.astro.formats.text import calendar_mjd, lines_of, number

# A name, the epoch as an MJD, q or a, e, i, ω and Ω; then a comet's date of perihelion, or else the mean anomaly.
# More always follows, so a line that ends there has been cut.
_ROW = re.compile(
    r"(\S.{0,60}?)\s+(-?\d+)" + r"\s+(-?\d*[.,]\d+)" * 5
    + r"\s+(?:(-?\d+)(\d\d)(\d\d[.,]\d+)(?<=\d{6}[.,]\d{5})|(-?\d{0,3}[.,]\d{7}))\s+\S"
)  # fmt: skip
_HEADER = re.compile(r"(Num\s+Name|Designation)\s+Epoch\s+[aq]\s+e\s+i\s+w\s+Node\s", re.IGNORECASE)


def _bare(line: str) -> str:
    return line.strip(' \t\n",;\xa0')


def is_jpl_elements(head: str) -> bool:
    return any(_HEADER.match(line) or _ROW.match(line) for line in map(_bare, lines_of(head)))


def read_jpl_elements(text: str, source: str) -> Catalogue:
    catalogue = Catalogue(source)
    for count, line in enumerate(map(_bare, lines_of(text)), start=1):
        if is_comment(line) or not re.search(r"\d[.,]\d{3}" if not catalogue.names else r"\d", line):
            continue
        found, place = _ROW.match(line), f"line {count}"
        name = " ".join((found[1] if found else re.split(r"\s\s|\t", line)[0][:60]).split())
        try:
            if not found:
                raise ModelError("an element is missing or is not a number. Take the line from JPL again")
            epoch, size_au, e, i, argument, node = map(number, found.groups()[1:7])
            year, month, day, anomaly = found.groups()[7:]
            if anomaly:
                q, days = size_au * (1 - e), days_from_perihelion(size_au, number(anomaly))
            elif int(year) < 1583:
                raise ModelError("its perihelion is dated in the Julian calendar, before any planetary ephemeris here")
            else:
                q, days = size_au, epoch - (calendar_mjd(f"{year}-{month}-01") + number(day) - 1)
            catalogue.add(name, "", place, (q, e, i, node, argument, epoch, days))
        except ModelError as error:
            catalogue.add(name, "", place, (), str(error))
    return catalogue.checked()
