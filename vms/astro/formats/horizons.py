"""JPL Horizons tables of vectors or osculating elements, as CSV or with labels."""

from __future__ import annotations

import math
import re

import numpy as np

from vms._errors import ModelError, without_line
from vms.astro.bodies import AU_KM, BODIES, DAY_S
from vms.astro.dates import JD_OF_MJD_ZERO, tdb_from
from vms.astro.formats.catalogue import conic_state
from vms.astro.formats.interpolation import interpolated, offset_from_body
from vms.astro.formats.osculating import OsculatingStates
from vms.astro.formats.text import fields_of, number
from vms.astro.formats.tracks import NAIF_CODES, Track, centre_named
from vms.astro.frames import into_frame_of, to_equatorial

START = re.compile(r"^\W*\$\$SOE", re.IGNORECASE | re.MULTILINE)
_VECTORS, _ELEMENTS = ("X", "Y", "Z", "VX", "VY", "VZ"), ("QR", "EC", "IN", "OM", "W", "TA")
_UNITS = {"KM-S": (1, 1), "KM-D": (1, DAY_S), "AU-D": (AU_KM, DAY_S)}

Row = tuple[int, dict[str, str]]


def _setting(header: str, key: str, default: str | None = None) -> str:
    found = re.search(rf'^[\s"]*{key}\s*:([^{{\n]*)', header, re.IGNORECASE | re.MULTILINE)
    if not found and default is None:
        raise ModelError(f"its header has no '{key}' line. Save the whole of what Horizons prints.")
    return found[1].strip(' \t",;') if found else str(default)


def _is_ecliptic(header: str) -> bool:
    frame = f"{_setting(header, 'Reference frame')} {_setting(header, 'Coordinate syste?m', '')}".strip()
    words = frame.lower()
    if re.search("1950|fk4|of date|body", words) or not re.search("ecliptic|icrf|j2000", words):
        raise ModelError(f"its frame is '{frame}'. Export it in the ICRF or the ecliptic of J2000.")
    return "ecliptic" in words


def _rows(header: str, body: str) -> tuple[str, list[Row]]:
    """The time scale, and each row's first line with its cells by label. The Julian date is under "JD"."""
    titles = re.findall(r'^[\s"]*JD(TDB|TT|UT|CT)\b(.*)', header, re.IGNORECASE | re.MULTILINE)
    if not titles:
        raise ModelError("it is not a table of vectors or elements. In Horizons, choose one of those two types.")
    scale, rest = titles[-1]
    labels = [label.upper() for label in ("JD", *fields_of(f"JD{rest}")[1:])]
    rows: list[Row] = []
    for count, line in enumerate(body.split("\n"), start=header.count("\n") + 1):
        if len(labels) > 1:
            fields = fields_of(line) if "$$" not in line else []
            if fields and len(fields) != len(labels):
                raise ModelError(f"line {count} has {len(fields)} fields, but the titles have {len(labels)}.")
            rows += [(count, dict(zip(labels, fields, strict=True)))] if fields else []
        elif dated := re.match(r'[\s"]*(\d{6,7}[.,]\d+)', line):
            rows.append((count, {"JD": dated[1]}))
        elif rows:
            rows[-1][1].update((label.upper(), cell) for label, cell in re.findall(r"([A-Za-z]+)\s*=\s*(\S+)", line))
    if not rows:
        raise ModelError("it has no rows between $$SOE and $$EOE.")
    return {"CT": "TDB", "UT": "UTC"}.get(scale.upper(), scale.upper()), rows


def _numbers(rows: list[Row], labels: tuple[str, ...]) -> np.ndarray:
    for count, cells in rows:
        for label in labels:
            if label not in cells:
                raise ModelError(
                    f"line {count} has no {label}. Export positions and velocities, or elements, with labels or as CSV."
                )
            if math.isnan(number(cells[label])):
                raise ModelError(f"line {count}: {label} is {cells[label]!r:.40}, which is not a number.")
    return np.array([[number(cells[label]) for label in labels] for _, cells in rows])


def _states(header: str, rows: list[Row], centre: str) -> np.ndarray:
    units = _setting(header, "Output units").upper()[:4]
    if units not in _UNITS:
        raise ModelError(f"its units are '{units}'. Export it in {', '.join(_UNITS)}.")
    length_km, time_s = _UNITS[units]
    if "EC" not in rows[0][1]:
        return _numbers(rows, _VECTORS) * np.repeat([length_km, length_km / time_s], 3)
    gm, unit = [*_setting(header, "(?:Keplerian|System) GM", "nan").lower().split(), ""][:2]
    mu = number(gm) * (AU_KM**3 if "au" in unit else 1) / (DAY_S**2 if "/d" in unit else 1)
    if math.isnan(mu) and centre not in BODIES:
        raise ModelError("its header has no 'Keplerian GM' line. Save the whole of what Horizons prints.")
    mu = BODIES[centre].mu_km3_s2 if math.isnan(mu) else mu
    elements = _numbers(rows, _ELEMENTS)
    return np.array([conic_state(row[0] * length_km, row[1], row[2:5], np.radians(row[5]), mu) for row in elements])


def _read(header: str, table: str, source: str) -> OsculatingStates | Track:
    scale, rows = _rows(header, table)
    if _setting(header, "Center-site name", "BODY CENTER").upper() != "BODY CENTER":
        raise ModelError("its centre is a site on a body. Export it about the body's centre, such as 500@10.")
    if not (kind := _setting(header, "Output type", "GEOMETRIC")).upper().startswith("GEOMETRIC"):
        raise ModelError(f"its states are '{kind}', corrected for light time. Export geometric states.")
    name, centre = (
        _setting(header, "Target body name"),
        centre_named(_setting(header, "Center body name").split("(")[0]),
    )
    dates, states = tdb_from(_numbers(rows, ("JD",))[:, 0] - JD_OF_MJD_ZERO, scale), _states(header, rows, centre)
    dates, order = np.unique(dates, return_index=True)
    states = to_equatorial(states[order]) if _is_ecliptic(header) else states[order]
    # Horizons ends the name of a planet, moon or spacecraft with its code, and of a small body with its designation.
    code = re.search(r"\((-?\d+)\)$", name)
    if code is None or int(code[1]) >= 1_000_000:
        return OsculatingStates(name, dates, into_frame_of("sun", states), centre)
    body = NAIF_CODES.get(int(code[1]))
    stretch = offset_from_body(dates, states, centre, body) if body else interpolated(dates, states, centre)
    return Track(name, source, [stretch])


def read_horizons(text: str, source: str) -> OsculatingStates | Track:
    marks = [found.end() for found in START.finditer(text)]
    end = re.search(r"\$\$EOE", text, re.IGNORECASE)
    try:
        if len(marks) > 1:
            raise ModelError(f"it holds {len(marks)} tables. Keep one in a file.")
        if not marks or not end:
            raise ModelError("its table does not run from $$SOE to $$EOE. It is cut short, or the query failed.")
        return _read(text[: marks[0]], text[marks[0] : end.end()], source)
    except ModelError as error:
        raise ModelError(f"{source}: {without_line(error)}") from None
