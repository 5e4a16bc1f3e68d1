"""The model-independent loops: written in Python, translated by Numba once, and kept as machine code.

A process that finds a loop in the cache does not import Numba. A loop takes arrays, numbers, None and tuples of
them, allocates nothing, and returns nothing, a number or a tuple of numbers. It runs without the GIL.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

from vms.kernels import entry, native
from vms.kernels.emit import ARRAY_COUNT
from vms.kernels.signature import Deferred, Signature, normalised, signature_of

if TYPE_CHECKING:
    from llvmlite import ir
    from numba.core.base import BaseContext
    from numba.core.types import Type, UniTuple
    from numba.core.typing import Context as TypingContext
    from numba.core.typing import Signature as CallSignature

    # What an intrinsic returns: its signature, and the function that writes its IR.
    Intrinsic = tuple[CallSignature, Callable[..., ir.Value | None]]

RAISED = -(2**62)
# Where the content of a bytes object begins. Its basic size counts the closing zero.
_BYTES_HEAD = bytes.__basicsize__ - 1


def inner(function: Callable[..., Any]) -> Any:
    """A function that only loops call. It is copied into each of them."""
    return Deferred(function, "inline")


def helper(function: Callable[..., Any]) -> Any:
    """Like `inner`, for one that is too large to copy to each place that calls it."""
    return Deferred(function, "call")


def intrinsic(function: Callable[..., Any]) -> Any:
    """An operation for loops that writes its own LLVM IR, in the form that `numba.extending.intrinsic` takes."""
    return Deferred(function, "intrinsic")


def _unready(arguments: tuple[Any, ...]) -> Any:
    return NotImplemented


class Loop:
    """Compiled for each signature with which it is called. A parameter annotated `float` is always a float."""

    def __init__(self, function: Callable[..., Any]) -> None:
        functools.update_wrapper(self, function)
        self._function = function
        self._versions: dict[Signature, native.Version] = {}
        # The latest version's entries, which check the arguments themselves.
        self._call: Callable[[tuple[Any, ...]], Any] = _unready
        self._pack: Callable[[tuple[Any, ...]], Any] = _unready

    def _select(self, arguments: tuple[Any, ...]) -> tuple[native.Version, tuple[Any, ...]]:
        """Switch to the version for these arguments. Returns it, and them as it takes them."""
        code, kinds = self._function.__code__, self._function.__annotations__
        if len(arguments) != code.co_argcount:
            raise TypeError(f"{code.co_name} takes {code.co_argcount} arguments; got {len(arguments)}.")
        arguments = tuple(
            float(value) if kinds.get(name) in ("float", float) else normalised(value)
            for name, value in zip(code.co_varnames, arguments, strict=False)
        )
        signature = signature_of(arguments)
        if signature not in self._versions:
            self._versions[signature] = native.version_of(self._function, signature)
        self._call, self._pack = version = self._versions[signature]
        return version, arguments

    def __call__(self, *arguments: Any) -> Any:
        result = self._call(arguments)
        if result is NotImplemented:
            version, arguments = self._select(arguments)
            return version.call(arguments)
        return result

    def bind(self, *arguments: Any) -> Calls:
        """The call with these very arrays, checked now and made later. Their shapes must stay as they are."""
        frame = self._pack(arguments)
        if frame is NotImplemented:
            version, arguments = self._select(arguments)
            frame = version.pack(arguments)
        return Calls(frame, arguments)

    def __reduce__(self) -> str:
        return self._function.__qualname__


def loop(function: Callable[..., Any]) -> Loop:
    """A function that Python calls, or binds for later."""
    return Loop(function)


class Calls:
    """Bound loops that run one after another, from Python or through `perform(calls.handle)` in another loop."""

    __slots__ = ("_alive", "frames", "handle")

    def __init__(self, frames: bytes, alive: object) -> None:
        """`frames` are as `entry` lays them out, and `alive` holds all that they point to."""
        self.frames, self._alive = frames, alive
        # Their address and their length in words. It is valid while this object lives.
        self.handle = id(frames) + _BYTES_HEAD, len(frames) // 8

    def __call__(self) -> Any:
        """Returns what the last returned, if that is a whole number."""
        result = _perform(self.handle)
        if result == RAISED:
            raise RuntimeError(entry.RAISED_MESSAGE)
        return result

    def __reduce__(self) -> Any:
        raise TypeError("Bound calls hold addresses, so they cannot be copied.")


@intrinsic
def _run_frame(typing_context: TypingContext, address: Type) -> Intrinsic:
    """Returns the first result, and the frame's length."""
    from llvmlite import ir
    from numba import types
    from numba.core import cgutils

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: CallSignature, args: Sequence[ir.Value]
    ) -> ir.Value:
        word = ir.IntType(64)
        frame = builder.inttoptr(args[0], word.as_pointer())
        length = builder.load(builder.gep(frame, [word(1)]))
        results = cgutils.alloca_once(builder, word, size=entry.MOST_RESULTS)
        run = builder.inttoptr(builder.load(frame), ir.FunctionType(ir.IntType(32), [frame.type] * 2).as_pointer())
        builder.store(word(0), results)
        status = builder.call(run, [frame, results])
        result = builder.select(cgutils.is_null(builder, status), builder.load(results), word(RAISED))
        return context.make_tuple(builder, signature.return_type, [result, length])

    return types.UniTuple(types.int64, 2)(types.int64), generate


@helper
def perform(handle: Any) -> int:
    """Make the calls of a `Calls.handle`. Returns what the last returned, or RAISED as soon as one raises."""
    at = result = 0
    while at < handle[1] and result != RAISED:
        result, length = _run_frame(handle[0] + 8 * at)
        at += length
    return result


@loop
def _perform(handle: Any) -> int:
    return perform(handle)


@intrinsic
def address_of(typing_context: TypingContext, array: Type) -> Intrinsic:
    """Where an array's data begin, as a signed integer."""
    from llvmlite import ir
    from numba import types

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: CallSignature, args: Sequence[ir.Value]
    ) -> ir.Value:
        return builder.ptrtoint(context.make_array(array)(context, builder, args[0]).data, ir.IntType(64))

    return types.int64(array), generate


@intrinsic
def call_kernel(
    typing_context: TypingContext, address: Type, arrays: UniTuple, resources: Type, columns: Type
) -> Intrinsic:
    """Call the kernel at `address` on a tuple of array addresses."""
    from llvmlite import ir
    from numba import types

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: CallSignature, args: Sequence[ir.Value]
    ) -> None:
        word = ir.IntType(64)
        words = [builder.extract_value(args[1], k) for k in range(len(arrays))]
        words += [word(0)] * (ARRAY_COUNT - len(words)) + [args[2], args[3]]
        kernel_type = ir.FunctionType(ir.VoidType(), [word] * len(words))
        builder.call(builder.inttoptr(args[0], kernel_type.as_pointer()), words)

    return types.void(types.int64, arrays, types.int64, types.int64), generate
