"""A short cut through Numba's private interfaces, which stops at the IR. `translate` tests it before using it.

Numba's public route also optimises each function and makes machine code of it, which vms would throw away.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import codegen, compiler, compiler_lock
from numba.core.registry import cpu_target

# The loops allocate nothing. Without Numba's runtime, their arrays are not reference-counted.
_PRIVATE_OPTIONS = {"nopython": True, "_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}


class _Collector(codegen.JITCodeLibrary):
    """A code library that only keeps the IR of its modules, and the libraries that they call."""

    def __init__(self, generator: Any) -> None:
        super().__init__(generator, "loop")
        self.collected_texts: list[str] = []
        self.collected_libraries: list[Any] = []

    def add_ir_module(self, module: ir.Module) -> None:
        self.collected_texts.append(str(module))

    def add_linking_library(self, library: Any) -> None:
        self.collected_libraries.append(library)


def compiled(function: Callable[..., Any], arguments: tuple[Any, ...], options: dict[str, Any]) -> Any:
    """Numba's result for these types of argument, with a `_Collector` as its library."""
    flags = cpu_target.options.parse_as_flags(compiler.Flags(), {**options, **_PRIVATE_OPTIONS})
    flags.no_compile = True
    contexts = cpu_target.typing_context, cpu_target.target_context
    with compiler_lock.global_compiler_lock:
        library = _Collector(cpu_target.target_context.codegen())
        return compiler.compile_extra(*contexts, function, arguments, None, flags, {}, library)
