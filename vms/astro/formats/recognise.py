"""Tells a file's format from its content, and reads it."""

from __future__ import annotations

import contextlib
import csv
import functools
import json
import os
import re

from vms._errors import ModelError
from vms._text import read_text
from vms.astro.formats import horizons, jpl_elements, mpc, oem, omm, opm, sbdb, stk, tle
from vms.astro.formats.catalogue import Catalogue
from vms.astro.formats.ccsds import messages_of
from vms.astro.formats.names import find
from vms.astro.formats.osculating import OsculatingStates
from vms.astro.formats.satellites import Satellites
from vms.astro.formats.spk import read_spk
from vms.astro.formats.text import header_of
from vms.astro.formats.tracks import Track

# The MPC's whole catalogue is about 0.3 GB, and the SBDB's with every column about 0.8 GB.
LARGEST_FILE_BYTES = 2_000_000_000
_HEAD_CHARACTERS = 100_000
_LONGEST_REFUSAL = 600

# What CelesTrak and Space-Track send in place of data.
_REFUSAL = re.compile(
    r"No (Sup)?GP data found|No TLE found|Invalid query|GP data has not updated|NO RESULTS RETURNED|"
    r"You must be logged in|violated your query rate limit|\A\s*\[\s*\]\s*\Z",
    re.IGNORECASE,
)
_WEB_PAGE = re.compile(r"<(!doctype\s+html|html|head|title)[\s>]", re.IGNORECASE)

Contents = Catalogue | Satellites | list[OsculatingStates | Track]


def _parsed(text: str, path: str) -> Contents:
    head = text[:_HEAD_CHARACTERS]
    if len(head) < _LONGEST_REFUSAL and _REFUSAL.search(head) and not tle.is_tle(head):
        raise ModelError(
            f"{path} is a failed download: in place of orbits, the server sent {' '.join(head.split())!r:.200}. "
            "Check the query, and download it again."
        )
    if head.lstrip().startswith(("{", "[")):
        if re.search(r'"(MEAN_MOTION|RA_OF_ASC_NODE)"\s*:', head, re.IGNORECASE) and '"orbit"' not in head:
            return omm.read_omm(omm.json_messages(text), path)
        try:
            content = json.loads(text)
        except (json.JSONDecodeError, RecursionError) as error:
            raise ModelError(f"{path} is not valid JSON: {error}.") from None
        if isinstance(content, dict) and isinstance(content.get("result"), str):
            return [horizons.read_horizons(content["result"], path)]
        if mpc.is_mpc_json(content):
            return mpc.read_mpc_json(content, path)
        return sbdb.read_sbdb_json(content, path)
    if re.search("CCSDS_OEM_VERS", head, re.IGNORECASE):
        return [*oem.read_oem(text, path)]
    if re.search(r"CCSDS_OPM_VERS|<(\w+:)?opm[\s>]", head, re.IGNORECASE):
        return [*opm.read_opm(text, path)]
    if stk.VERSION.search(head):
        return [stk.read_stk(text, path)]
    if horizons.START.search(head) or re.search("JPL/HORIZONS|Horizons API", head):
        return [horizons.read_horizons(text, path)]
    with contextlib.suppress(csv.Error):
        if header := header_of(head, omm.NEEDED):
            return omm.read_omm(omm.csv_messages(text, path, *header), path)
        if header := header_of(head, sbdb.COLUMNS):
            return sbdb.read_sbdb_csv(text, path, *header)
    if re.search(r"CCSDS_OMM_VERS|<(\w+:)?meanElements|MEAN_ELEMENT_THEORY\s*=", head, re.IGNORECASE):
        return omm.read_omm(messages_of(text, path), path)
    if _WEB_PAGE.search(head):
        title = re.search(r"<title>([^<]*)", head, re.IGNORECASE)
        raise ModelError(
            f"{path} is a web page{f' ({title[1].strip()!r:.80})' if title else ''}, so its download failed. "
            "Check the address and any login, and save the data itself as plain text."
        )
    if jpl_elements.is_jpl_elements(head):
        return jpl_elements.read_jpl_elements(text, path)
    if tle.is_tle(head):
        return tle.read_tle(text, path)
    if mpc.is_mpc(head):
        return mpc.read_mpc(text, path)
    if found := re.search(r'^ *(\[\s*)?\{\s*"', head, re.MULTILINE):
        lines = head.count("\n", 0, found.start())
        raise ModelError(f"{path} has text above its JSON, up to line {lines}. Remove it, and any below.")
    raise ModelError(
        f"{path} is {'in no known format' if head.strip() else 'empty'}. Use a Horizons table of vectors or elements "
        "with its header, SBDB CSV or JSON, JPL's ELEMENTS files, MPC lines or JSON, TLEs, a CCSDS OMM, OPM or OEM, "
        "an STK ephemeris, or an SPK kernel."
    )


@functools.lru_cache(maxsize=2)
def _contents(path: str, stamp: tuple[int, int] | None) -> Contents:
    return _parsed(read_text(path, LARGEST_FILE_BYTES), path)


def contents_of(path: str) -> Contents | None:
    """None for an SPK kernel, which is not read whole. A file is read again only if it has changed."""
    stamp = None
    with contextlib.suppress(OSError), open(path, "rb") as file:
        status = os.fstat(file.fileno())
        stamp = status.st_mtime_ns, status.st_size
        if file.read(8) in (b"DAF/SPK ", b"NAIF/DAF"):
            return None
    return _contents(path, stamp)


def read_object(path: str, wanted: str | int | None, center: str = "sun") -> OsculatingStates | Track:
    """Of any file but element sets, which need dates. `wanted` may be None where the file holds one object."""
    contents = contents_of(path)
    assert not isinstance(contents, Satellites)
    if contents is None:
        return read_spk(path, wanted, center)
    if isinstance(contents, Catalogue):
        return contents.body(find(wanted, contents.names, path, contents.codes))
    return contents[find(wanted, [entry.name for entry in contents], path)]
