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
from vms.astro.formats import horizons, mpc, oem, sbdb
from vms.astro.formats.catalogue import Catalogue, SmallBody
from vms.astro.formats.names import find
from vms.astro.formats.spk import read_spk
from vms.astro.formats.tracks import Track

# The MPC's whole catalogue is about 0.3 GB, and the SBDB's with every column about 0.8 GB.
LARGEST_FILE_BYTES = 2_000_000_000
_HEAD_CHARACTERS = 100_000

Contents = Catalogue | list[SmallBody | Track]


def _parsed(text: str, path: str) -> Contents:
    head = text[:_HEAD_CHARACTERS]
    if head.lstrip().startswith(("{", "[")):
        try:
            content = json.loads(text)
        except (json.JSONDecodeError, RecursionError) as error:
            raise ModelError(f"{path} is not valid JSON: {error}.") from None
        if isinstance(content, dict) and isinstance(content.get("result"), str):
            return [horizons.read_horizons(content["result"], path)]
        return sbdb.read_sbdb_json(content, path)
    if re.search("CCSDS_OEM_VERS", head, re.IGNORECASE):
        return [*oem.read_oem(text, path)]
    if horizons.START.search(head) or re.search("JPL/HORIZONS|Horizons API", head):
        return [horizons.read_horizons(text, path)]
    with contextlib.suppress(csv.Error):
        if header := sbdb.header_of(head):
            return sbdb.read_sbdb_csv(text, path, *header)
    if mpc.is_mpc(head):
        return mpc.read_mpc(text, path)
    raise ModelError(
        f"{path} is {'in no known format' if head.strip() else 'empty'}. Use a Horizons table of vectors or elements "
        "with its header, SBDB CSV or JSON, MPC orbit lines, a CCSDS OEM, or an SPK kernel."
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


def read_object(path: str, wanted: str | int | None, center: str = "sun") -> SmallBody | Track:
    """`wanted` may be None where the file holds one object."""
    contents = contents_of(path)
    if contents is None:
        return read_spk(path, wanted, center)
    if isinstance(contents, Catalogue):
        return contents.body(find(wanted, contents.names, path, contents.codes))
    return contents[find(wanted, [entry.name for entry in contents], path)]
