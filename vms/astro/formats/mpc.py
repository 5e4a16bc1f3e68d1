"""The Minor Planet Center's orbits of asteroids (MPCORB) and comets (CometEls), as lines or as JSON."""

from __future__ import annotations

import math
import re
from typing import Any

from vms._errors import ModelError
from vms.astro.dates import JD_OF_MJD_ZERO
from vms.astro.formats.catalogue import Catalogue, days_from_perihelion
from vms.astro.formats.text import calendar_mjd, lines_of, number

# By pattern and not by column, since editors and mail programs drop or merge spaces.
_NUMBER = r"[ \t]+(-?\d*[.,]\d+)"
_ASTEROID = re.compile(rf"\s*(\S{{5,7}})\s.{{0,16}}?([I-L]\d\d[1-9A-C][1-9A-V]){_NUMBER * 7}(.*)", re.IGNORECASE)
_COMET = re.compile(rf"\s*(\S+(?: +[a-z]{{1,2}})?)\s+(\d{{4}})\s+(\d\d?){_NUMBER * 6}(?:\s+(\d{{8}}))?(.*)")
_ASTEROID_NAME = re.compile(r" [0-9A-F]{4}\s+(\(\d+\).*?|\d{4} \S+|A\d{3} \S+)(?:\s+\d{8})?\s*$", re.IGNORECASE)
_COMET_NAME = re.compile(r"\d*[PCDXIA](?:-\w+)?/\S.*?(?=\s\s|\t|\s+MPE?C|\s*$)", re.IGNORECASE)
_JSON_KEYS = {"Designation_and_name", "Year_of_perihelion", "Perihelion_dist", "Principal_desig", "Peri", "Node"}


def is_mpc(head: str) -> bool:
    return any(_ASTEROID.match(line) or _COMET.match(line) for line in head.split("\n"))


def _unpacked(epoch: str) -> float:
    century, month, day = (int(epoch[k], 36) for k in (0, 3, 4))
    return calendar_mjd(f"{century}{epoch[1:3]}-{month:02}-{day:02}")


def read_mpc(text: str, source: str) -> Catalogue:
    """Epochs are in TT, which is within 2 ms of TDB."""
    catalogue = Catalogue(source)
    epochs: dict[str, float] = {}
    for count, line in enumerate(lines_of(text), start=1):
        place = f"line {count}"
        try:
            if found := _ASTEROID.match(line):
                code, epoch, *fields, rest = found.groups()
                anomaly, argument, node, i, e, _, a = map(number, fields)
                if epoch not in epochs:
                    epochs[epoch] = _unpacked(epoch)
                named = _ASTEROID_NAME.search(rest)
                row = a * (1 - e), e, i, node, argument, epochs[epoch], days_from_perihelion(a, anomaly)
                catalogue.add(named[1] if named else code, code, place, row)
            elif found := _COMET.match(line):
                code, year, month, *fields, epoch, rest = found.groups()
                day, q, e, argument, node, i = map(number, fields)
                perihelion = calendar_mjd(f"{year}-{int(month):02}-01") + day - 1
                date = calendar_mjd(f"{epoch[:4]}-{epoch[4:6]}-{epoch[6:]}") if epoch else perihelion
                named = _COMET_NAME.search(rest)
                catalogue.add(
                    named[0] if named else code, code, place, (q, e, i, node, argument, date, date - perihelion)
                )
            elif len(re.findall(_NUMBER, line)) > 2 or (catalogue.names and re.search(r"\d", line)):
                raise ModelError("an element is missing or is not a number. Take the line from the MPC again")
        except ModelError as error:
            named = _ASTEROID_NAME.search(line)
            catalogue.add(named[1] if named else line.split()[0], line.split()[0], place, (), str(error))
    return catalogue.checked()


def is_mpc_json(content: object) -> bool:
    first = content[0] if isinstance(content, list) and content else content
    return isinstance(first, dict) and len(first.keys() & _JSON_KEYS) > 2


def _json_row(record: dict[str, Any]) -> tuple[float, ...]:
    def value(key: str) -> float:
        if record.get(key) is None:
            raise ModelError(f"{key} is missing")
        if math.isnan(found := number(str(record[key]))):
            raise ModelError(f"{key} is {record[key]!r:.40}, which is not a number")
        return found

    def date(*keys: str) -> float:
        year, month, day = map(value, keys)
        if not 0 <= day < 33:
            raise ModelError(f"{keys[2]} is {day:g}, which no month has")
        return calendar_mjd(f"{year:04g}-{month:02g}-01") + day - 1

    e, *angles = map(value, ("e", "i", "Node", "Peri"))
    if "M" in record:
        a = value("a")
        return a * (1 - e), e, *angles, value("Epoch") - JD_OF_MJD_ZERO, days_from_perihelion(a, value("M"))
    perihelion = date("Year_of_perihelion", "Month_of_perihelion", "Day_of_perihelion")
    epoch = date("Epoch_year", "Epoch_month", "Epoch_day") if record.get("Epoch_year") else perihelion
    return value("Perihelion_dist"), e, *angles, epoch, epoch - perihelion


def read_mpc_json(content: Any, source: str) -> Catalogue:
    """The MPC's extended files, such as cometels.json and nea_extended.json."""
    catalogue = Catalogue(source)
    for count, entry in enumerate(content if isinstance(content, list) else [content], start=1):
        record, place = entry if isinstance(entry, dict) else {}, f"record {count}"
        comet, numbered, named, designation, packed = (
            str(record.get(key) or "").strip()
            for key in ("Designation_and_name", "Number", "Name", "Principal_desig", "Provisional_packed_desig")
        )
        name = comet or f"{numbered} {named or designation}".strip() or place
        try:
            catalogue.add(name, packed or designation, place, _json_row(record))
        except ModelError as error:
            catalogue.add(name, packed or designation, place, (), str(error))
    return catalogue.checked()
