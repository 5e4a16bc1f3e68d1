"""What the model-independent Numba loops need: a safe disk cache, and a call through a kernel's address."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Callable
from typing import Any

import numba
from llvmlite import ir
from numba.extending import intrinsic

from vms.kernels.emit import ARRAY_COUNT
from vms.kernels.machine import compiling

# The loops allocate nothing. Without Numba's runtime, their arrays are not reference-counted at every call.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}, "_nrt": False}


def inner(function: Callable[..., Any]) -> Any:
    """Compile a helper that only other loops call."""
    options: dict[str, Any] = {"forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return numba.njit(**options, **_OPTIONS)(function)


def helper(function: Callable[..., Any]) -> Any:
    """Like `inner`, for one that is too large to copy into each caller.

    The process that compiles it runs another copy than those that load it from the cache. With no fused
    multiply-add, both round alike.
    """
    options: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "fastmath": False}
    return numba.njit(**_OPTIONS | options)(function)


def _loaded(dispatcher: Any, types: tuple[Any, ...]) -> Any:
    """From the cache, or None. Numba's own way first imports all that a compiler needs, which takes 0.4 s."""
    compiled = dispatcher._cache._load_overload(types, dispatcher.targetctx)
    if compiled is None:
        return None
    dispatcher.add_overload(compiled)
    dispatcher.disable_compile()
    return dispatcher


def loop(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a loop for the argument types of its first call. A cache that fails is passed over."""
    ready: list[Any] = []

    def build(types: tuple[Any, ...]) -> Any:
        options = {"no_cfunc_wrapper": True, **_OPTIONS}
        # Numba raises a range of errors for a cache that is corrupt, or that has no writable folder.
        with contextlib.suppress(Exception):
            if dispatcher := _loaded(numba.njit(cache=True, **options)(function), types):
                return dispatcher
        with contextlib.suppress(Exception):
            return numba.njit(types, cache=True, **options)(function)
        with contextlib.suppress(Exception):
            emptied = numba.njit(cache=True, **options)(function)
            emptied.recompile()
            emptied.compile(types)
            return emptied
        return numba.njit(types, **options)(function)

    @functools.wraps(function)
    def call(*args: Any) -> Any:
        if not ready:
            with compiling():
                ready.append(build(tuple(map(numba.typeof, args))))
        return ready[0](*args)

    return call


def _call_kernel(typing_context: Any, address: Any, arrays: Any, resources: Any, columns: Any) -> Any:
    """Call the kernel at `address` on a tuple of array addresses."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        word = ir.IntType(64)
        words = [builder.extract_value(args[1], k) for k in range(len(arrays))]
        words += [word(0)] * (ARRAY_COUNT - len(words)) + [args[2], args[3]]
        kernel_type = ir.FunctionType(ir.VoidType(), [word] * len(words))
        builder.call(builder.inttoptr(args[0], kernel_type.as_pointer()), words)

    word_type = numba.types.int64
    return numba.types.void(word_type, arrays, word_type, word_type), generate


call_kernel: Any = intrinsic(_call_kernel)
