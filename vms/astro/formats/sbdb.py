"""JPL's Small-Body Database: CSV from its query form, and JSON from its two APIs."""

from __future__ import annotations

import csv
import itertools
import math
from collections.abc import Iterable, Sequence
from typing import Any

from vms._errors import ModelError
from vms._text import is_comment
from vms.astro.dates import JD_OF_MJD_ZERO
from vms.astro.formats.catalogue import Catalogue, days_from_perihelion
from vms.astro.formats.text import calendar_mjd, column_key, delimiter_of, fields_of, lines_of, number

# Each need is met by the first of its columns that is filled.
_EPOCHS, _PERIHELIA = ("epoch", "epoch_mjd", "epoch_cal"), ("tp", "tp_cal")
_NEEDS = (("e",), ("a", "q"), ("i",), ("om",), ("w",), ("ma", *_PERIHELIA), _EPOCHS)
_NAMES = ("full_name", "pdes", "name", "spkid")
COLUMNS = {*itertools.chain(*_NEEDS), *_NAMES, "equinox"}


def _date(cells: dict[str, Any], keys: Sequence[str]) -> float:
    key = next(key for key in keys if key in cells)
    value = math.nan if key.endswith("cal") else number(cells[key])
    if math.isnan(value):
        return calendar_mjd(str(cells[key]))
    if not (1e3 < value < 2e5 or 1e6 < value < 4e6):
        raise ModelError(f"{key} is {cells[key]}, which is neither a Julian date nor an MJD")
    return value - JD_OF_MJD_ZERO * (value > 1e6)


def _row(cells: dict[str, Any]) -> tuple[float, ...]:
    for need in _NEEDS:
        if cells.keys().isdisjoint(need):
            raise ModelError(f"{' or '.join(need)} is empty")
    values = {key: number(cells[key]) for key in ("e", "a", "q", "i", "om", "w", "ma") if key in cells}
    for key, value in values.items():
        if math.isnan(value):
            raise ModelError(f"{key} is {cells[key]!r:.40}, which is not a number")
    if "2000" not in str(cells.get("equinox", 2000)):
        raise ModelError(f"the equinox is {cells['equinox']}, not J2000")
    e, epoch = values["e"], _date(cells, _EPOCHS)
    # Near a parabola, a and the mean anomaly are printed with too few digits to be used.
    far = e > 0.9 and "q" in values and not cells.keys().isdisjoint(_PERIHELIA)
    q = values["q"] if far or "a" not in values else values["a"] * (1 - e)
    if far or "ma" not in values or e == 1:
        if cells.keys().isdisjoint(_PERIHELIA):
            raise ModelError("a parabola needs tp")
        days = epoch - _date(cells, _PERIHELIA)
    else:
        days = days_from_perihelion(q / (1 - e), values["ma"])
    return q, e, values["i"], values["om"], values["w"], epoch, days


def _catalogue(titles: Sequence[object], rows: Iterable[tuple[str, Sequence[Any]]], source: str) -> Catalogue:
    keys = [column_key(title) for title in titles]
    columns = {key: k for k, key in enumerate(keys) if key in COLUMNS}
    if repeated := [key for key in columns if keys.count(key) > 1]:
        raise ModelError(f"{source} has two columns named {repeated[0]}. Keep one.")
    if missing := [" or ".join(need[:2]) for need in _NEEDS if columns.keys().isdisjoint(need)]:
        raise ModelError(
            f"{source} lacks these elements, so it fixes no orbit: {'; '.join(missing)}. "
            "Export it again with e, a, q, i, om, w, ma, tp and epoch, at full precision."
        )
    catalogue = Catalogue(source)
    for place, row in rows:
        cells = {key: cell for key, k in columns.items() if k < len(row) and (cell := _filled(row[k]))}
        if not cells or cells.get("e", "").lower() == "e" or is_comment(str(row[0])):
            continue
        parts = [cells[key] for key in ("pdes", "name") if key in cells]
        name = cells.get("full_name") or " ".join(parts) or cells.get("spkid") or place
        try:
            if len(row) <= max(columns.values()) or any(map(_filled, row[len(keys) :])):
                raise ModelError(f"the row has {len(row)} fields, but the header has {len(keys)}")
            catalogue.add(name, cells.get("spkid", ""), place, _row(cells))
        except ModelError as error:
            catalogue.add(name, cells.get("spkid", ""), place, (), str(error))
    return catalogue.checked()


def _filled(cell: object) -> str:
    return "" if cell is None else " ".join(str(cell).split())


def read_sbdb_csv(text: str, source: str, skipped: int, header: str) -> Catalogue:
    reader = csv.reader(
        itertools.islice(lines_of(text), skipped, None), delimiter=delimiter_of(header), skipinitialspace=True
    )
    try:
        return _catalogue(fields_of(header), ((f"line {skipped + reader.line_num}", row) for row in reader), source)
    except csv.Error as error:
        raise ModelError(f"{source}, line {skipped + reader.line_num}: {error}. Look for an unclosed quote.") from None


def read_sbdb_json(content: Any, source: str) -> Catalogue:
    try:
        if "fields" in content:
            return _catalogue(
                content["fields"], ((f"row {k}", row) for k, row in enumerate(content["data"], 1)), source
            )
        orbit, about = content["orbit"], content["object"]
        cells = {"full_name": about.get("fullname") or about.get("des"), "spkid": about.get("spkid")}
        cells |= {key: orbit[key] for key in ("epoch", "equinox") if key in orbit}
        cells |= {element["name"]: element["value"] for element in orbit["elements"]}
    except (TypeError, LookupError, AttributeError):
        said = isinstance(content, dict) and (content.get("message") or content.get("error"))
        raise ModelError(
            f"{source} is JSON, but holds no orbit from the SBDB or Horizons APIs"
            + (f". It says: {said!s:.200}" if said else ": it needs orbit.elements, or fields and data.")
        ) from None
    return _catalogue(list(cells), [("orbit", list(cells.values()))], source)
