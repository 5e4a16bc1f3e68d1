"""Compilation of kernels for this processor."""

from __future__ import annotations

import ctypes
import functools
import hashlib
import sys
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import llvmlite
import llvmlite.binding as llvm

from vms._workers import count_from_environment
from vms.kernels import cache
from vms.kernels.emit import ARRAY_COUNT, Port, module_text
from vms.symbolic.operations import LIBM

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


def _package_digest() -> str:
    files = sorted(file for pattern in ("*.py", "*.pyc") for file in Path(__file__).parent.glob(pattern))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files if file.is_file())).hexdigest()


# Taken on import, so that an upgrade under a running process does not give old code a new key.
_PACKAGE = _package_digest()


def identity() -> str:
    """What machine code depends on beside its IR: this package, the compiler and the processor."""
    return " ".join([_PACKAGE, llvmlite.__version__, str(llvm.llvm_version_info), *_host()])


def _new_target_machine(effort: int) -> llvm.TargetMachine:
    triple, cpu, features = _host()
    return llvm.Target.from_triple(triple).create_target_machine(cpu=cpu, features=features, opt=effort, jit=True)


_target_machine = functools.cache(_new_target_machine)


def parsed(text: str) -> llvm.ModuleRef:
    """An LLVM module for this processor."""
    module = llvm.parse_assembly(text)
    module.triple, module.data_layout = _host()[0], str(_target_machine(2).target_data)
    return module


def optimise(module: llvm.ModuleRef) -> None:
    """LLVM's passes on the IR. Loops need them; a kernel's text is as good as it gets."""
    options = llvm.create_pipeline_tuning_options(speed_level=2)
    options.loop_vectorization, options.slp_vectorization = True, False
    # The loops are short. Unrolled, they take longer to compile and run no faster.
    options.loop_unrolling = options.loop_interleaving = False
    passes = llvm.create_pass_builder(_target_machine(2), options)
    passes.getModulePassManager().run(module, passes)


def object_code(module: llvm.ModuleRef, unoptimised: bool = False) -> bytes:
    """Unoptimised code is several times quicker to make, and slower to run."""
    module.verify()
    return _target_machine(0 if unoptimised else 2).emit_object(module)


def code_for(text: str, folders: cache.Folders, unoptimised: bool = False) -> tuple[bytes, bool]:
    """The machine code of a module that needs no passes, and whether it was missing from the cache."""
    key = hashlib.sha256(f"{text} {unoptimised} {identity()}".encode()).hexdigest()
    if (code := cache.read(key, folders)) is not None:
        return code, False
    code = object_code(parsed(text), unoptimised)
    cache.write(key, code, folders)
    return code, True


def new_engine() -> llvm.ExecutionEngine:
    """A holder of loaded code, which lives as long as it does. It takes a target machine for its own."""
    return llvm.create_mcjit_compiler(llvm.parse_assembly(""), _new_target_machine(0))


@functools.cache
def _bind_maths_library() -> None:
    """Windows has several, which round differently. Left to itself, LLVM takes whichever some other module loaded."""
    if sys.platform == "win32":
        runtime = ctypes.CDLL("ucrtbase")
        for name in (*LIBM, "floor", "ceil", "fmod"):
            llvm.add_symbol(name, ctypes.cast(runtime[name], ctypes.c_void_p).value)


def load(engine: llvm.ExecutionEngine, code: bytes) -> None:
    _bind_maths_library()
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()


def default_lanes() -> int:
    """Problems side by side in one kernel call: VMS_LANES, or what the vector registers hold."""
    return count_from_environment("VMS_LANES", 8 if "+avx512f" in _host()[2] else 4, 16)


class Kernel:
    """Machine code for `ports`; see `emit` for the calling convention. It lives as long as this object."""

    def __init__(self, ports: Sequence[Port], lanes: int, unoptimised: bool = False) -> None:
        with compiling():
            code, is_new = code_for(module_text(ports, lanes), [cache.folder], unoptimised)
            statistics.compiled += is_new
            self._engine = new_engine()
            load(self._engine, code)
            self.address: int = self._engine.get_function_address("kernel")
            self.call = _SIGNATURE(self.address)
