"""What loops need to talk to C: calls through an address, and arrays at an address."""

from __future__ import annotations

from typing import Any

from vms.kernels.jit import intrinsic


@intrinsic
def call_c(typing_context: Any, address: Any, arguments: Any) -> Any:
    """Call the C function at `address` on a tuple of up to eight pointers or integers. Returns a whole register."""
    from llvmlite import ir
    from numba import types

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        word = ir.IntType(64)
        function = builder.inttoptr(args[0], ir.FunctionType(word, [word] * len(arguments)).as_pointer())
        return builder.call(function, [builder.extract_value(args[1], k) for k in range(len(arguments))])

    return types.int64(types.int64, types.Tuple([types.int64] * len(arguments))), generate


def _array_at(number: Any) -> Any:
    from numba import types

    kind = types.Array(number, 1, "C")

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        array, size = context.make_array(kind)(context, builder), args[1].type(number.bitwidth // 8)
        data = builder.inttoptr(args[0], array.data.type)
        context.populate_array(array, data=data, shape=[args[1]], strides=[size], itemsize=size, meminfo=None)
        return array._getvalue()

    return kind(types.int64, types.int64), generate


@intrinsic
def reals_at(typing_context: Any, address: Any, count: Any) -> Any:
    """The array of so many doubles."""
    from numba import types

    return _array_at(types.float64)


@intrinsic
def integers_at(typing_context: Any, address: Any, count: Any) -> Any:
    """The array of so many integers of 32 bits."""
    from numba import types

    return _array_at(types.int32)
