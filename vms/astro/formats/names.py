"""Finds an object by any of the names that people use for it."""

from __future__ import annotations

import difflib
import re
from collections.abc import Sequence

from vms._errors import ModelError

_SHOWN = 6
_MOST_COMPARED = 20_000


def _plain(name: str) -> str:
    return "".join(name.casefold().split())


def _aliases(name: str) -> set[str]:
    """Of "1 Ceres (A801 AA)" or "(1) Ceres": the whole, 1, Ceres and A801 AA. Of "1P/Halley": 1P and Halley."""
    outside = re.sub(r"\(.*?\)", " ", name).strip()
    parts = [name, re.sub("[()]", "", name), re.sub(r"\([^()]*\)$", "", name), outside, *re.findall(r"\((.*?)\)", name)]
    if numbered := re.fullmatch(r"(\d+[PDI](?:-\w+)?)/(.+)|(\d+) +(?![A-Z]{2}\d*$)(.+)", outside, re.IGNORECASE):
        parts += filter(None, numbered.groups())
    return {_plain(part) for part in parts} - {""}


def find(wanted: str | int | None, names: Sequence[str], source: str, codes: Sequence[str] = ()) -> int:
    """The place of the one object that `wanted` names. `codes` are second names, such as SPK ids."""
    if wanted is None:
        if len(names) == 1:
            return 0
        raise ModelError(f'{source} holds {len(names):,} objects. Choose one with object = "{names[0]}", or the like.')
    key = _plain(str(wanted))
    bare = re.sub("[()]", "", key)
    hits = [k for k, name in enumerate(names) if bare in _plain(name).replace("(", "").replace(")", "")]
    found = [k for k in hits if {key, bare} & _aliases(names[k])] or [
        k for k, c in enumerate(codes) if _plain(c) == key
    ]
    if len(found) > 1:
        found = [k for k in found if _plain(names[k]) == key] or found
    if len(found) == 1:
        return found[0]
    if found:
        listed = "; ".join(names[k] for k in found[:_SHOWN])
        raise ModelError(f"'{wanted}' could be {len(found)} objects in {source}: {listed}. Give a name that is unique.")
    pool = list(names)
    if len(pool) > _MOST_COMPARED:
        pieces = {bare[k : k + 3] for k in range(0, max(len(bare) - 2, 1), 2)}
        pool = sorted(pool, key=lambda name: -sum(map(_plain(name).count, pieces)))[:_MOST_COMPARED]
    owners = {alias: name for name in pool for alias in _aliases(name)}
    near = [*(owners[alias] for alias in difflib.get_close_matches(key, owners, _SHOWN)), *(names[k] for k in hits)]
    listed = "; ".join(list(dict.fromkeys(near or pool))[:_SHOWN])
    raise ModelError(f"{source} has no object '{wanted}'. {'Near matches' if near else 'It begins with'}: {listed}.")
