"""A loop's LLVM IR, from Numba. Only a miss in the cache imports this module, and with it Numba."""

from __future__ import annotations

import contextlib
import ctypes
import functools
import inspect
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core.registry import cpu_target
from numba.extending import intrinsic, typeof_impl

from vms.kernels import machine
from vms.kernels.entry import HEADER_WORDS, MOST_RESULTS
from vms.kernels.link import linked
from vms.kernels.signature import ArrayType, Deferred, Signature, TupleType

if TYPE_CHECKING:
    from llvmlite import ir
    from numba.core.base import BaseContext
    from numba.core.types import Type
    from numba.core.typing import Context as TypingContext
    from numba.core.typing import Signature as CallSignature

_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}}
_SCALARS = {"bool": types.boolean, "int": types.int64, "float": types.float64, "NoneType": types.none}
_TUPLES: Any = types.BaseTuple
_WORD = ir.IntType(64)


def _sum_of_squares(count: int) -> int:
    total = 0
    for k in range(count + 1):
        total += k * k
    return total


@functools.cache
def short_cut() -> Callable[..., Any] | None:
    """`ir_only.compiled`, if with this release of Numba it makes a small loop that gives the right answer."""
    # Private interfaces can fail in any way.
    with contextlib.suppress(Exception):
        from vms.kernels.ir_only import compiled

        arguments = (types.int64,)
        texts, _ = _with_frame(compiled(_sum_of_squares, arguments, {"forceinline": True, **_OPTIONS}), arguments)
        machine.load(engine := machine.new_engine(), linked(texts, "run", "The short cut"))
        run = ctypes.CFUNCTYPE(ctypes.c_int32, ctypes.c_void_p, ctypes.c_void_p)(engine.get_function_address("run"))
        frame, results = np.array([0] * HEADER_WORDS + [4], dtype=np.int64), np.zeros(MOST_RESULTS, dtype=np.int64)
        if run(frame.ctypes.data, results.ctypes.data) == 0 and results[0] == 1 + 4 + 9 + 16:
            return compiled
    return None


@functools.cache
def _compiled(function: Callable[..., Any], arguments: tuple[Any, ...], inline: bool) -> Any:
    """Numba's result, by the short cut or else by the public route."""
    options = {"forceinline": inline, **_OPTIONS}
    if compiled := short_cut():
        with contextlib.suppress(AttributeError, TypeError):
            return compiled(function, arguments, options)
    return numba.njit(arguments, **options)(function).overloads[arguments]


@functools.cache
def _for_numba(deferred: Deferred) -> Any:
    if deferred.role == "intrinsic":
        return intrinsic(deferred.function)

    def call(typing_context: TypingContext, *arguments: Type) -> tuple[CallSignature, Callable[..., ir.Value]]:
        callee = _compiled(deferred.function, tuple(map(types.unliteral, arguments)), deferred.role == "inline")

        def generate(
            context: BaseContext, builder: ir.IRBuilder, signature: CallSignature, args: Sequence[ir.Value]
        ) -> ir.Value:
            context.add_linking_libs([callee.library])
            return context.call_internal(builder, callee.fndesc, signature, args)

        return callee.signature, generate

    names = ("typing_context", *inspect.signature(deferred.function).parameters)
    parameters = [inspect.Parameter(name, inspect.Parameter.POSITIONAL_OR_KEYWORD) for name in names]
    call.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    call.__name__ = deferred.function.__name__
    return intrinsic(call)


@typeof_impl.register(Deferred)
def _type_of_deferred(deferred: Deferred, context: object) -> Type:
    operation = _for_numba(deferred)
    cpu_target.typing_context.refresh()
    return cpu_target.typing_context.resolve_value_type(operation)


def _numba_type(signature: Signature) -> Any:
    if isinstance(signature, TupleType):
        return types.BaseTuple.from_types([_numba_type(item) for item in signature.items], signature.named)
    if isinstance(signature, ArrayType):
        number = numba.from_dtype(np.dtype(f"{signature.kind}{signature.itemsize}"))
        return types.Array(number, signature.ndim, "C" if signature.contiguous else "A", not signature.writeable)
    return _SCALARS[signature]


def _unpacked(context: BaseContext, builder: ir.IRBuilder, kind: Type, words: Iterator[ir.Value]) -> ir.Value:
    """Numba's value of the argument that the frame's next words hold."""
    if isinstance(kind, _TUPLES):
        return context.make_tuple(builder, kind, [_unpacked(context, builder, item, words) for item in kind.types])
    first = next(words)
    if isinstance(kind, types.Array):
        array = context.make_array(kind)(context, builder)
        shape, strides = ([next(words) for _ in range(kind.ndim)] for _ in range(2))
        data, itemsize = builder.inttoptr(first, array.data.type), context.get_abi_sizeof(array.data.type.pointee)
        context.populate_array(array, data=data, shape=shape, strides=strides, itemsize=itemsize, meminfo=None)
        return array._getvalue()
    if kind == types.float64:
        return builder.bitcast(first, ir.DoubleType())
    if kind == types.boolean:
        return builder.trunc(first, ir.IntType(1))
    return context.get_dummy_value() if kind == types.none else first


def _stored(context: BaseContext, builder: ir.IRBuilder, kind: Type, value: ir.Value, place: ir.Value) -> str:
    """Put one result in its word. Returns its signature."""
    if kind == types.none:
        return "NoneType"
    for name, family in (("bool", types.Boolean), ("int", types.Integer), ("float", types.Float)):
        if isinstance(kind, family):
            number = context.cast(builder, value, kind, types.float64 if name == "float" else types.int64)
            builder.store(builder.bitcast(number, _WORD), place)
            return name
    raise TypeError(f"A loop returns nothing, a number or a tuple of numbers; this one returns {kind}.")


def _texts(library: Any, found: dict[int, list[str]]) -> None:
    """Add the modules of a library, and of those that it calls. Numba's own have theirs linked in already."""
    if id(library) not in found:
        found[id(library)] = getattr(library, "collected_texts", None) or [library.get_llvm_str()]
        for other in getattr(library, "collected_libraries", ()):
            _texts(other, found)


def translated(function: Callable[..., Any], signature: Signature) -> tuple[list[str], str | list[str]]:
    """Modules that together define `run`, as `entry` describes it; and the signatures of its results."""
    arguments = tuple(_numba_type(signature))
    return _with_frame(_compiled(function, arguments, True), arguments)


def _with_frame(compiled: Any, arguments: tuple[Any, ...]) -> tuple[list[str], str | list[str]]:
    """Numba's modules, after one whose `run` calls the function on the arguments in a frame."""
    context, returned, module = compiled.target_context, compiled.signature.return_type, ir.Module()
    run = ir.Function(module, ir.FunctionType(ir.IntType(32), [_WORD.as_pointer()] * 2), "run")
    run.attributes.add("noinline")
    builder, (frame, places) = ir.IRBuilder(run.append_basic_block()), run.args
    words = (builder.load(builder.gep(frame, [_WORD(k)])) for k in range(HEADER_WORDS, 2**31))
    values = [_unpacked(context, builder, kind, words) for kind in arguments]
    status, value = context.call_internal_no_propagate(builder, compiled.fndesc, compiled.signature, values)
    results: str | list[str]
    if isinstance(returned, _TUPLES) and len(returned) <= MOST_RESULTS:
        results = [
            _stored(context, builder, kind, builder.extract_value(value, k), builder.gep(places, [_WORD(k)]))
            for k, kind in enumerate(returned.types)
        ]
    else:
        results = _stored(context, builder, returned, value, places)
    builder.ret(builder.zext(status.is_error, ir.IntType(32)))
    found: dict[int, list[str]] = {}
    _texts(compiled.library, found)
    return [str(module), *(text for texts in found.values() for text in texts)], results
