"""A digest of a task or a case that is the same in every process, and changes when its meaning does."""

from __future__ import annotations

import copyreg
import functools
import hashlib
import os
import re
import types
from collections.abc import Iterator
from typing import Any

import numpy as np

import vms
from vms._moved import former_path
from vms.model.problem import OWNER_MARK

# Where a thing was declared, like which problem owns a symbol, says nothing of the answer.
_SOURCE_LINE = re.compile(r"(.+\.py|<[^>]+>):\d+(: |$)")
_PLAIN = (type(None), bool, int, float, complex, bytes, range, type(Ellipsis))


@functools.lru_cache(maxsize=256)
def _content(path: str, size: int, changed_ns: int) -> bytes:
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").digest()


def _global_names(code: types.CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in code.co_consts:
        if isinstance(inner, types.CodeType):
            yield from _global_names(inner)


def _function_parts(function: Any) -> list[Any]:
    """A library's function counts by its name. The user's counts by its code, and by all that the code refers to."""
    path = function.__code__.co_filename
    if "-packages" in path or path.startswith((os.path.dirname(os.__file__), os.path.dirname(vms.__file__) + os.sep)):
        return [former_path(function.__module__), function.__qualname__]
    used = [function.__globals__[name] for name in _global_names(function.__code__) if name in function.__globals__]
    for cell in function.__closure__ or ():
        try:
            used.append(cell.cell_contents)
        except ValueError:  # not yet assigned
            continue
    return [function.__code__, function.__defaults__, function.__kwdefaults__, used]


def _parts(value: Any) -> Any:
    if isinstance(value, dict):
        return sorted(value.items(), key=lambda pair: pair[0] if isinstance(pair[0], str) else "")
    if isinstance(value, vms.Solution):
        # Not at the top: a process that only hands out cases need not wait for Numba.
        from vms.solution.encoding import encoded

        header, arrays = encoded(value._trajectory, value._outcome)
        return [{**header, "outcome": value.converged}, arrays]
    if isinstance(value, list | tuple):
        return value
    if isinstance(value, set | frozenset):
        return sorted(map(fingerprint, value))
    if isinstance(value, np.ndarray):
        return [value.shape, str(value.dtype), value.ravel().tolist() if value.dtype == object else value.tobytes()]
    if isinstance(value, types.FunctionType):
        return _function_parts(value)
    if isinstance(value, types.CodeType):
        return [value.co_code, value.co_consts, value.co_names]
    if isinstance(value, type | types.ModuleType):
        return [former_path(getattr(value, "__module__", "")), value.__name__]
    try:
        reduced = copyreg.dispatch_table.get(type(value), lambda item: item.__reduce_ex__(4))(value)
    except Exception:  # such as an open file or a lock, which hold no data of the problem
        return []
    if isinstance(reduced, str):
        return [reduced, getattr(value, "__wrapped__", None)]
    return [list(part) if isinstance(part, Iterator) else part for part in reduced]


def fingerprint(value: object, files: bool = False) -> str:
    """With `files`, as for a case, all text counts, and a path to a file counts with what the file holds."""
    digest, pending, active = hashlib.sha256(), [(value, False)], dict[int, tuple[int, Any]]()
    while pending:
        item, done = pending.pop()
        if done:
            del active[id(item)]
            continue
        item = item.item() if isinstance(item, np.generic) else item
        item = os.fspath(item) if isinstance(item, os.PathLike) else item
        if isinstance(item, str):
            skipped = item.startswith(OWNER_MARK) or (not files and _SOURCE_LINE.match(item))
            digest.update(ascii("" if skipped else item).encode())
            if files and os.path.isfile(item) and os.access(item, os.R_OK):
                digest.update(_content(item, (status := os.stat(item)).st_size, status.st_mtime_ns))
        elif isinstance(item, _PLAIN):
            digest.update(hashlib.sha256(item).digest() if isinstance(item, bytes) else f"{item!r},".encode())
        elif id(item) in active:
            digest.update(f"<{active[id(item)][0]}>".encode())
        else:
            parts = _parts(item)
            digest.update(f"{type(item).__name__}[{len(parts)}".encode())
            # Only containers are walked again each time that they are met; an object, once.
            active[id(item)] = len(active), item
            pending += [(item, True)] * isinstance(item, list | tuple | dict | np.ndarray | types.CodeType)
            pending += [(part, False) for part in reversed(parts)]
    return digest.hexdigest()
