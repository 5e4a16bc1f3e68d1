"""A loop's machine code: found in the cache or made, and loaded as functions that Python can call."""

from __future__ import annotations

import ctypes
import functools
import gc
import hashlib
import importlib.util
import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import llvmlite.binding as llvm
import numpy as np

from vms.kernels import cache, entry, machine
from vms.kernels.signature import Signature, dependencies

if TYPE_CHECKING:
    from llvmlite.binding import ExecutionEngine

# CPython's flag for a function of one argument.
_METH_O = 8
# Numba's other environment variables, such as NUMBA_BOUNDSCHECK, can change the code that it makes.
_HARMLESS_SETTINGS = ("NUMBA_CACHE_", "NUMBA_CUDA_", "NUMBA_NUM_THREADS", "NUMBA_THREADING_")


class Version(NamedTuple):
    """The two entries of a loop for one signature. See `entry`."""

    call: Callable[[tuple[Any, ...]], Any]
    pack: Callable[[tuple[Any, ...]], Any]


class _MethodDefinition(ctypes.Structure):
    _fields_ = (
        ("name", ctypes.c_char_p),
        ("address", ctypes.c_void_p),
        ("flags", ctypes.c_int),
        ("doc", ctypes.c_char_p),
    )


_new_function = ctypes.PYFUNCTYPE(ctypes.py_object, *[ctypes.c_void_p] * 3)(("PyCFunction_NewEx", ctypes.pythonapi))


def _toolchain() -> str:
    """A digest of what turns any loop into machine code: all that a kernel needs, and Numba, NumPy and Python."""
    settings = [
        f"{name}={value}"
        for name, value in sorted(os.environ.items())
        if name.startswith("NUMBA_") and not name.startswith(_HARMLESS_SETTINGS)
    ]
    parts = machine.identity(), sys.hexversion, sys.implementation.cache_tag, object.__basicsize__, np.__version__
    digest = hashlib.sha256(repr((parts, settings)).encode())
    # Numba's version is read from its file, since importing it takes longer than most solves.
    if (numba := importlib.util.find_spec("numba")) and numba.origin:
        for file in sorted(Path(numba.origin).parent.glob("_version.py*")):
            digest.update(file.read_bytes())
    return digest.hexdigest()


# Taken on import, so that an upgrade under a running process does not give old code a new key.
_TOOLCHAIN = _toolchain()


@functools.cache
def _engine() -> ExecutionEngine:
    """One for all loops. They are never unloaded."""
    for name, address in entry.symbols().items():
        llvm.add_symbol(name, address)
    engine = machine.new_engine()
    machine.load(engine, machine.code_for(entry.READERS_TEXT, cache.loop_folders())[0])
    return engine


def _object_code(function: Callable[..., Any], signature: Signature, name: str) -> bytes:
    from vms.kernels.link import linked
    from vms.kernels.translate import translated

    texts, results = translated(function, signature)
    return linked([entry.entry_text(name, signature, results), *texts], name, f"The loop {function.__qualname__}")


def _compiled(function: Callable[..., Any], signature: Signature, name: str) -> bytes:
    # Numba makes millions of objects, and every collection would walk through them.
    collecting = gc.isenabled()
    gc.disable()
    try:
        return _object_code(function, signature, name)
    finally:
        if collecting:
            gc.enable()


@functools.cache
def _loaded(name: str, code: bytes) -> tuple[Version, list[_MethodDefinition]]:
    """The functions point to their definitions, which the cache keeps alive."""
    machine.load(_engine(), code)
    addresses = (_engine().get_function_address(f"{name}_{role}") for role in Version._fields)
    definitions = [_MethodDefinition(b"loop", address, _METH_O, None) for address in addresses]
    return Version(*(_new_function(ctypes.addressof(each), None, None) for each in definitions)), definitions


def version_of(function: Callable[..., Any], signature: Signature) -> Version:
    """The loop `function`, ready for arguments of this signature."""
    with machine.compiling():
        parts = _TOOLCHAIN, *dependencies((signature, function), {})
        key = hashlib.sha256(repr(parts).encode()).hexdigest()[:32]
        name, folders = f"loop_{key}", cache.loop_folders()
        code = cache.read(key, folders)
        if code is None:
            code = _compiled(function, signature, name)
            cache.write(key, code, folders)
        return _loaded(name, code)[0]
