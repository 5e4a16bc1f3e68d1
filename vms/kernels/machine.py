"""Compilation of kernels for this processor."""

from __future__ import annotations

import ctypes
import functools
import hashlib
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import llvmlite
import llvmlite.binding as llvm

from vms._workers import count_from_environment
from vms.kernels import cache
from vms.kernels.emit import ARRAY_COUNT, Port, module_text

_SIGNATURE = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * (ARRAY_COUNT + 1), ctypes.c_int64)
_LOCK = threading.RLock()


@dataclass
class _Statistics:
    """Running totals for this process: kernels built by LLVM, and time spent getting kernels ready."""

    compiled: int = 0
    seconds: float = 0.0
    busy: bool = False


statistics = _Statistics()


@contextmanager
def compiling() -> Iterator[None]:
    """Count the enclosed work as compile time, once however deeply it nests."""
    with _LOCK:
        outermost, statistics.busy = not statistics.busy, True
        start = time.perf_counter()
        try:
            yield
        finally:
            if outermost:
                statistics.busy = False
                statistics.seconds += time.perf_counter() - start


@functools.cache
def _host() -> tuple[str, str, str]:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot list them on every system
        features = ""
    return llvm.get_process_triple(), llvm.get_host_cpu_name(), features


def _target_machine() -> Any:
    triple, cpu, features = _host()
    return llvm.Target.from_triple(triple).create_target_machine(cpu=cpu, features=features, opt=2, jit=True)


def default_lanes() -> int:
    """Problems side by side in one kernel call: VMS_LANES, or what the vector registers hold."""
    return count_from_environment("VMS_LANES", 8 if "+avx512f" in _host()[2] else 4, 16)


class Kernel:
    """Machine code for `ports`; see `emit` for the calling convention. It lives as long as this object."""

    def __init__(self, ports: Sequence[Port], lanes: int) -> None:
        with compiling():
            text = module_text(ports, lanes)
            key = hashlib.sha256("\n".join([text, llvmlite.__version__, *_host()]).encode()).hexdigest()
            machine = _target_machine()
            code = cache.read(key)
            if code is None:
                module = llvm.parse_assembly(text)
                module.triple = _host()[0]
                module.data_layout = str(machine.target_data)
                module.verify()
                code = machine.emit_object(module)
                statistics.compiled += 1
                cache.write(key, code)
            self._engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)
            self._engine.add_object_file(llvm.ObjectFileRef.from_data(code))
            self._engine.finalize_object()
            self.address: int = self._engine.get_function_address("kernel")
            self.call = _SIGNATURE(self.address)
