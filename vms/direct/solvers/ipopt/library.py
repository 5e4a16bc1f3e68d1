"""The C interface of the IPOPT library that cyipopt's extension is linked to."""

from __future__ import annotations

import ctypes
import functools
import importlib.machinery
import importlib.util
import time
from pathlib import Path
from typing import Any

_ADDRESS, _INDEX, _TEXT = ctypes.c_void_p, ctypes.c_int, ctypes.c_char_p
# A truth value is an int before IPOPT 3.14, and a bool from then on. Its lowest byte serves for both.
_FUNCTIONS: dict[str, tuple[Any, ...]] = {
    "CreateIpoptProblem": (_ADDRESS, *[_INDEX, _ADDRESS, _ADDRESS] * 2, *[_INDEX] * 3, *[_ADDRESS] * 5),
    "FreeIpoptProblem": (None, _ADDRESS),
    "AddIpoptStrOption": (ctypes.c_bool, _ADDRESS, _TEXT, _TEXT),
    "AddIpoptIntOption": (ctypes.c_bool, _ADDRESS, _TEXT, _INDEX),
    "AddIpoptNumOption": (ctypes.c_bool, _ADDRESS, _TEXT, ctypes.c_double),
    "SetIntermediateCallback": (ctypes.c_bool, _ADDRESS, _ADDRESS),
    "IpoptSolve": (_INDEX, *[_ADDRESS] * 8),
    "clock_gettime": (_INDEX, _INDEX, _ADDRESS),
}


def _extension() -> Path | None:
    """Found without importing cyipopt, which imports much of SciPy. It lies in the package or beside it."""
    package = importlib.util.find_spec("cyipopt")
    for folder in map(Path, (package and package.submodule_search_locations) or ()):
        for suffix in importlib.machinery.EXTENSION_SUFFIXES:
            for file in (folder / f"ipopt_wrapper{suffix}", folder.parent / f"ipopt_wrapper{suffix}"):
                if file.is_file():
                    return file
    return None


@functools.cache
def library() -> Any:
    """None where the extension does not lead to IPOPT's symbols, as on Windows."""
    if not hasattr(time, "CLOCK_MONOTONIC") or (file := _extension()) is None:
        return None
    try:
        found = ctypes.CDLL(str(file))
        for name, (result, *arguments) in _FUNCTIONS.items():
            getattr(found, name).restype, getattr(found, name).argtypes = result, arguments
    except (OSError, AttributeError):
        return None
    return found


def address_of(name: str) -> int:
    """Of one of the library's functions."""
    return ctypes.cast(getattr(library(), name), _ADDRESS).value or 0
