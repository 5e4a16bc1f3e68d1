"""Operations on VECTOR entries of a matrix's row, for Numba loops too short for LLVM to vectorise."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from vms.kernels.jit import intrinsic

if TYPE_CHECKING:
    from llvmlite import ir
    from numba.core.base import BaseContext
    from numba.core.types import Type
    from numba.core.typing import Context as TypingContext
    from numba.core.typing import Signature as CallSignature

    from vms.kernels.jit import Intrinsic

# Entries in a vector, rows that the bits of a word stand for, and columns that one update keeps in registers.
VECTOR, WORD, PANEL = 8, 64, 32


def _integer(bits: int) -> ir.IntType:
    from llvmlite import ir

    return ir.IntType(bits)


def _vector(scalar: ir.Type | None = None) -> ir.VectorType:
    """The type of a vector of these scalars, or of reals."""
    from llvmlite import ir

    return ir.VectorType(scalar or ir.DoubleType(), VECTOR)


def _shuffled(builder: ir.IRBuilder, vector: ir.Value, lanes: list[int]) -> ir.Value:
    return builder.shuffle_vector(vector, vector, _vector(_integer(32))(lanes))


def _repeated(builder: ir.IRBuilder, scalar: ir.Value) -> ir.Value:
    first = builder.insert_element(_vector(scalar.type)(None), scalar, _integer(32)(0))
    return _shuffled(builder, first, [0] * VECTOR)


def _entry(builder: ir.IRBuilder, array: ir.Value, row: ir.Value, column: ir.Value) -> ir.Value:
    return builder.gep(array.data, [builder.add(builder.mul(row, builder.extract_value(array.shape, 1)), column)])


def _place(builder: ir.IRBuilder, array: ir.Value, row: ir.Value, column: ir.Value) -> ir.Value:
    return builder.bitcast(_entry(builder, array, row, column), _vector().as_pointer())


def _magnitudes(builder: ir.IRBuilder, place: ir.Value) -> ir.Value:
    entries = builder.bitcast(builder.load(place, align=8), _vector(_integer(64)))
    return builder.bitcast(builder.and_(entries, _vector(_integer(64))([2**63 - 1] * VECTOR)), _vector())


def _bits(builder: ir.IRBuilder, flags: ir.Value) -> ir.Value:
    return builder.zext(builder.bitcast(flags, _integer(VECTOR)), _integer(64))


def _outside(builder: ir.IRBuilder, column: ir.Value, first: ir.Value, second: ir.Value) -> ir.Value:
    """From `column` on, a flag for each column that is neither `first` nor `second`."""
    columns = builder.add(_repeated(builder, column), _vector(column.type)(list(range(VECTOR))))
    return builder.and_(
        *(builder.icmp_signed("!=", columns, _repeated(builder, skipped)) for skipped in (first, second))
    )


@intrinsic
def combine(
    typing_context: TypingContext, matrix: Type, target: Type, column: Type, first: Type, a: Type, second: Type, b: Type
) -> Intrinsic:  # fmt: skip
    """From `column` on, row `target` becomes a × row `first` + b × row `second`, with zeros in those two columns.

    Returns a bit for each entry that is not zero.
    """
    from numba import types

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: CallSignature, args: Sequence[ir.Value]
    ) -> ir.Value:
        array = context.make_array(matrix)(context, builder, args[0])
        rows = (builder.load(_place(builder, array, row, args[2]), align=8) for row in args[3::2])
        terms = [builder.fmul(_repeated(builder, factor), row) for factor, row in zip(args[4::2], rows, strict=True)]
        result = builder.select(_outside(builder, args[2], *args[3::2]), builder.fadd(*terms), _vector()(None))
        builder.store(result, _place(builder, array, args[1], args[2]), align=8)
        return _bits(builder, builder.fcmp_unordered("!=", result, _vector()(None)))

    return types.int64(matrix, types.int64, types.int64, *[types.int64, types.float64] * 2), generate


def _row_loop(builder: ir.IRBuilder, array: ir.Value, args: Sequence[ir.Value], vectors: int) -> None:
    """The body of `subtract_outer`. Its source rows stay in registers."""
    _, first, second, factors, first_row, bits, column, _ = args
    word = column.type
    columns = [builder.add(column, word(k * VECTOR)) for k in range(vectors)]
    sources = [[builder.load(_place(builder, array, row, at), align=8) for row in (first, second)] for at in columns]
    masks = [_outside(builder, at, first, second) for at in columns]
    before, body, after = builder.block, builder.append_basic_block(), builder.append_basic_block()
    builder.branch(body)
    builder.position_at_end(body)
    left = builder.phi(word)
    row = builder.add(first_row, builder.cttz(left, _integer(1)(1)))
    weights = [
        _repeated(builder, builder.load(_entry(builder, array, builder.add(factors, word(k)), row))) for k in range(2)
    ]
    for at, pair, mask in zip(columns, sources, masks, strict=True):
        place = _place(builder, array, row, at)
        entries = builder.load(place, align=8)
        for weight, source in zip(weights, pair, strict=True):
            entries = builder.fsub(entries, builder.fmul(weight, source, flags=["contract"]), flags=["contract"])
        builder.store(builder.select(mask, entries, _vector()(None)), place, align=8)
    rest = builder.and_(left, builder.sub(left, word(1)))
    left.add_incoming(bits, before)
    left.add_incoming(rest, body)
    builder.cbranch(builder.icmp_unsigned("!=", rest, word(0)), body, after)
    builder.position_at_end(after)


@intrinsic
def subtract_outer(
    typing_context: TypingContext, matrix: Type, first: Type, second: Type, factors: Type, first_row: Type,
    bits: Type, column: Type, width: Type,
) -> Intrinsic:  # fmt: skip
    """From each row i = `first_row` + a bit that is set, subtract multiples of the rows `first` and `second`.

    They are matrix[factors, i] and matrix[factors + 1, i]. The columns `first` and `second` become zero here, since
    a vector that is loaded just after a store to one of its entries stalls the processor.
    It covers `width` columns from `column`: a multiple of VECTOR, up to PANEL. One bit at least must be set.
    """
    from numba import types

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: CallSignature, args: Sequence[ir.Value]
    ) -> None:
        array, done = context.make_array(matrix)(context, builder, args[0]), builder.append_basic_block()
        choice = builder.switch(args[-1], done)
        for vectors in range(1, PANEL // VECTOR + 1):
            builder.position_at_end(builder.append_basic_block())
            choice.add_case(vectors * VECTOR, builder.block)
            _row_loop(builder, array, args, vectors)
            builder.branch(done)
        builder.position_at_end(done)

    return types.void(matrix, *[types.int64] * 7), generate


@intrinsic
def clear(typing_context: TypingContext, matrix: Type, row: Type, column: Type) -> Intrinsic:
    """From `column` on, zeros in `row`."""
    from numba import types

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: CallSignature, args: Sequence[ir.Value]
    ) -> None:
        array = context.make_array(matrix)(context, builder, args[0])
        builder.store(_vector()(None), _place(builder, array, args[1], args[2]), align=8)

    return types.void(matrix, *[types.int64] * 2), generate


@intrinsic
def bits_above(typing_context: TypingContext, matrix: Type, row: Type, column: Type, limit: Type) -> Intrinsic:
    """From `column` on, a bit for each entry of `row` that is not within ±`limit`."""
    from numba import types

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: CallSignature, args: Sequence[ir.Value]
    ) -> ir.Value:
        array = context.make_array(matrix)(context, builder, args[0])
        sizes = _magnitudes(builder, _place(builder, array, args[1], args[2]))
        return _bits(builder, builder.fcmp_unordered(">", sizes, _repeated(builder, args[3])))

    return types.int64(matrix, *[types.int64] * 2, types.float64), generate


@intrinsic
def lowest_bit(typing_context: TypingContext, bits: Type) -> Intrinsic:
    """The place of the lowest bit that is set. There must be one."""
    from numba import types

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: CallSignature, args: Sequence[ir.Value]
    ) -> ir.Value:
        return builder.cttz(args[0], _integer(1)(1))

    return types.int64(types.int64), generate


@intrinsic
def largest_apart(
    typing_context: TypingContext, matrix: Type, row: Type, column: Type, first: Type, second: Type
) -> Intrinsic:
    """From `column` on, the largest magnitude in `row` outside the columns `first` and `second`."""
    from numba import types

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: CallSignature, args: Sequence[ir.Value]
    ) -> ir.Value:
        array = context.make_array(matrix)(context, builder, args[0])
        sizes = _magnitudes(builder, _place(builder, array, args[1], args[2]))
        sizes = builder.select(_outside(builder, *args[2:]), sizes, _vector()(None))
        for stride in (4, 2, 1):
            others = _shuffled(builder, sizes, [lane ^ stride for lane in range(VECTOR)])
            sizes = builder.select(builder.fcmp_ordered(">", sizes, others), sizes, others)
        return builder.extract_element(sizes, _integer(32)(0))

    return types.float64(matrix, *[types.int64] * 4), generate
