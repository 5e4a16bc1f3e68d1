"""What loops need to talk to C: calls through an address, and arrays at an address."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from vms.kernels.jit import intrinsic

if TYPE_CHECKING:
    from llvmlite import ir
    from numba.core.base import BaseContext
    from numba.core.types import Tuple, Type
    from numba.core.typing import Context as TypingContext
    from numba.core.typing import Signature as CallSignature

    from vms.kernels.jit import Intrinsic


@intrinsic
def call_c(typing_context: TypingContext, address: Type, arguments: Tuple) -> Intrinsic:
    """Call the C function at `address` on a tuple of up to eight pointers or integers. Returns a whole register."""
    from llvmlite import ir
    from numba import types

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: CallSignature, args: Sequence[ir.Value]
    ) -> ir.Value:
        word = ir.IntType(64)
        function = builder.inttoptr(args[0], ir.FunctionType(word, [word] * len(arguments)).as_pointer())
        return builder.call(function, [builder.extract_value(args[1], k) for k in range(len(arguments))])

    return types.int64(types.int64, types.Tuple([types.int64] * len(arguments))), generate


def _array_at(number: Any) -> Intrinsic:
    from numba import types

    kind = types.Array(number, 1, "C")

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: CallSignature, args: Sequence[ir.Value]
    ) -> ir.Value:
        array, size = context.make_array(kind)(context, builder), args[1].type(number.bitwidth // 8)
        data = builder.inttoptr(args[0], array.data.type)
        context.populate_array(array, data=data, shape=[args[1]], strides=[size], itemsize=size, meminfo=None)
        return array._getvalue()

    return kind(types.int64, types.int64), generate


@intrinsic
def reals_at(typing_context: TypingContext, address: Type, count: Type) -> Intrinsic:
    """The array of so many doubles."""
    from numba import types

    return _array_at(types.float64)


@intrinsic
def integers_at(typing_context: TypingContext, address: Type, count: Type) -> Intrinsic:
    """The array of so many integers of 32 bits."""
    from numba import types

    return _array_at(types.int32)
