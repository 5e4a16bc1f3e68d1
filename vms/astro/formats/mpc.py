"""The Minor Planet Center's one-line orbits of asteroids (MPCORB) and comets (CometEls)."""

from __future__ import annotations

import re

from vms._errors import ModelError
from vms.astro.formats.catalogue import Catalogue, days_from_perihelion
from vms.astro.formats.text import calendar_mjd, lines_of, number

# By pattern and not by column, since editors and mail programs drop or merge spaces.
_NUMBER = r"[ \t]+(-?\d*[.,]\d+)"
_ASTEROID = re.compile(rf"\s*(\S{{5,7}})\s.{{0,16}}?([I-L]\d\d[1-9A-C][1-9A-V]){_NUMBER * 7}(.*)", re.IGNORECASE)
_COMET = re.compile(rf"\s*(\S+(?: +[a-z]{{1,2}})?)\s+(\d{{4}})\s+(\d\d?){_NUMBER * 6}(?:\s+(\d{{8}}))?(.*)")
_ASTEROID_NAME = re.compile(r" [0-9A-F]{4}\s+(\(\d+\).*?|\d{4} \S+|A\d{3} \S+)(?:\s+\d{8})?\s*$", re.IGNORECASE)
_COMET_NAME = re.compile(r"\d*[PCDXIA](?:-\w+)?/\S.*?(?=\s\s|\t|\s+MPE?C|\s*$)", re.IGNORECASE)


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
