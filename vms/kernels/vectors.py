"""Operations on VECTOR entries of a matrix's row, for Numba loops too short for LLVM to vectorise."""

from __future__ import annotations

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

VECTOR = 8
_REALS, _WORDS = ir.VectorType(ir.DoubleType(), VECTOR), ir.VectorType(ir.IntType(64), VECTOR)


def _shuffled(builder: Any, vector: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.VectorType(ir.IntType(32), VECTOR)(lanes))


def _repeated(builder: Any, scalar: Any) -> Any:
    first = builder.insert_element(ir.VectorType(scalar.type, VECTOR)(ir.Undefined), scalar, ir.IntType(32)(0))
    return _shuffled(builder, first, [0] * VECTOR)


def _place(builder: Any, array: Any, row: Any, column: Any) -> Any:
    offset = builder.add(builder.mul(row, builder.extract_value(array.shape, 1)), column)
    return builder.bitcast(builder.gep(array.data, [offset]), _REALS.as_pointer())


def _subtract_multiple(typing_context: Any, matrix: Any, target: Any, source: Any, column: Any, factor: Any) -> Any:
    """From `column` on, row `target` less `factor` times row `source`."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        array = context.make_array(matrix)(context, builder, args[0])
        places = [_place(builder, array, row, args[3]) for row in args[1:3]]
        old, other = (builder.load(place, align=8) for place in places)
        builder.store(builder.fsub(old, builder.fmul(_repeated(builder, args[4]), other)), places[0], align=8)

    return types.void(matrix, *[types.int64] * 3, types.float64), generate


def _largest_apart(typing_context: Any, matrix: Any, row: Any, column: Any, first: Any, second: Any) -> Any:
    """From `column` on, the largest magnitude in `row` outside the columns `first` and `second`."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        array = context.make_array(matrix)(context, builder, args[0])
        entries = builder.bitcast(builder.load(_place(builder, array, args[1], args[2]), align=8), _WORDS)
        sizes = builder.bitcast(builder.and_(entries, _WORDS([2**63 - 1] * VECTOR)), _REALS)
        columns = builder.add(_repeated(builder, args[2]), _WORDS(list(range(VECTOR))))
        for skipped in args[3:]:
            sizes = builder.select(builder.icmp_signed("==", columns, _repeated(builder, skipped)), _REALS(None), sizes)
        for stride in (4, 2, 1):
            others = _shuffled(builder, sizes, [lane ^ stride for lane in range(VECTOR)])
            sizes = builder.select(builder.fcmp_ordered(">", sizes, others), sizes, others)
        return builder.extract_element(sizes, ir.IntType(32)(0))

    return types.float64(matrix, *[types.int64] * 4), generate


subtract_multiple: Any = intrinsic(_subtract_multiple)
largest_apart: Any = intrinsic(_largest_apart)
