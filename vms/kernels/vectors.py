"""Operations on VECTOR entries of a matrix's row, for Numba loops too short for LLVM to vectorise."""

from __future__ import annotations

from typing import Any

from vms.kernels.jit import intrinsic

VECTOR, WORD = 8, 64


def _integer(bits: int) -> Any:
    from llvmlite import ir

    return ir.IntType(bits)


def _vector(scalar: Any = None) -> Any:
    """The type of a vector of these scalars, or of reals."""
    from llvmlite import ir

    return ir.VectorType(scalar or ir.DoubleType(), VECTOR)


def _shuffled(builder: Any, vector: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, _vector(_integer(32))(lanes))


def _repeated(builder: Any, scalar: Any) -> Any:
    first = builder.insert_element(_vector(scalar.type)(None), scalar, _integer(32)(0))
    return _shuffled(builder, first, [0] * VECTOR)


def _entry(builder: Any, array: Any, row: Any, column: Any) -> Any:
    return builder.gep(array.data, [builder.add(builder.mul(row, builder.extract_value(array.shape, 1)), column)])


def _place(builder: Any, array: Any, row: Any, column: Any) -> Any:
    return builder.bitcast(_entry(builder, array, row, column), _vector().as_pointer())


def _magnitudes(builder: Any, place: Any) -> Any:
    entries = builder.bitcast(builder.load(place, align=8), _vector(_integer(64)))
    return builder.bitcast(builder.and_(entries, _vector(_integer(64))([2**63 - 1] * VECTOR)), _vector())


@intrinsic
def combine(typing_context: Any, matrix: Any, target: Any, column: Any, first: Any, a: Any, second: Any, b: Any) -> Any:
    """From `column` on, row `target` becomes a × row `first` + b × row `second`."""
    from numba import types

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        array = context.make_array(matrix)(context, builder, args[0])
        rows = (builder.load(_place(builder, array, row, args[2]), align=8) for row in args[3::2])
        terms = [builder.fmul(_repeated(builder, factor), row) for factor, row in zip(args[4::2], rows, strict=True)]
        builder.store(builder.fadd(*terms), _place(builder, array, args[1], args[2]), align=8)

    return types.void(matrix, types.int64, types.int64, *[types.int64, types.float64] * 2), generate


def _row_loop(builder: Any, array: Any, args: Any, vectors: int) -> None:
    """The body of `subtract_outer`. Its source row stays in registers."""
    _, source, factors, first_row, bits, column, _ = args
    word, columns = _integer(64), [builder.add(column, _integer(64)(k * VECTOR)) for k in range(vectors)]
    rows = [builder.load(_place(builder, array, source, own), align=8) for own in columns]
    before, body, after = builder.block, builder.append_basic_block(), builder.append_basic_block()
    builder.branch(body)
    builder.position_at_end(body)
    left = builder.phi(word)
    row = builder.add(first_row, builder.cttz(left, _integer(1)(1)))
    factor = _repeated(builder, builder.load(_entry(builder, array, factors, row)))
    for own, subtracted in zip(columns, rows, strict=True):
        place, product = _place(builder, array, row, own), builder.fmul(factor, subtracted, flags=["contract"])
        builder.store(builder.fsub(builder.load(place, align=8), product, flags=["contract"]), place, align=8)
    rest = builder.and_(left, builder.sub(left, word(1)))
    left.add_incoming(bits, before)
    left.add_incoming(rest, body)
    builder.cbranch(builder.icmp_unsigned("!=", rest, word(0)), body, after)
    builder.position_at_end(after)


@intrinsic
def subtract_outer(
    typing_context: Any, matrix: Any, source: Any, factors: Any, first_row: Any, bits: Any, column: Any, width: Any
) -> Any:
    """For each row i = `first_row` + a bit that is set, subtract matrix[factors, i] × row `source`.

    It covers `width` columns from `column`: a multiple of VECTOR, up to WORD. One bit at least must be set.
    """
    from numba import types

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        array, done = context.make_array(matrix)(context, builder, args[0]), builder.append_basic_block()
        choice = builder.switch(args[6], done)
        for vectors in range(1, WORD // VECTOR + 1):
            builder.position_at_end(builder.append_basic_block())
            choice.add_case(vectors * VECTOR, builder.block)
            _row_loop(builder, array, args, vectors)
            builder.branch(done)
        builder.position_at_end(done)

    return types.void(matrix, *[types.int64] * 6), generate


@intrinsic
def clear(typing_context: Any, matrix: Any, row: Any, column: Any) -> Any:
    """From `column` on, zeros in `row`."""
    from numba import types

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        array = context.make_array(matrix)(context, builder, args[0])
        builder.store(_vector()(None), _place(builder, array, args[1], args[2]), align=8)

    return types.void(matrix, *[types.int64] * 2), generate


@intrinsic
def bits_above(typing_context: Any, matrix: Any, row: Any, column: Any, limit: Any) -> Any:
    """From `column` on, a bit for each entry of `row` that is not within ±`limit`."""
    from numba import types

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        array = context.make_array(matrix)(context, builder, args[0])
        sizes = _magnitudes(builder, _place(builder, array, args[1], args[2]))
        flags = builder.fcmp_unordered(">", sizes, _repeated(builder, args[3]))
        return builder.zext(builder.bitcast(flags, _integer(VECTOR)), _integer(64))

    return types.int64(matrix, *[types.int64] * 2, types.float64), generate


@intrinsic
def lowest_bit(typing_context: Any, bits: Any) -> Any:
    """The place of the lowest bit that is set. There must be one."""
    from numba import types

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.cttz(args[0], _integer(1)(1))

    return types.int64(types.int64), generate


@intrinsic
def largest_apart(typing_context: Any, matrix: Any, row: Any, column: Any, first: Any, second: Any) -> Any:
    """From `column` on, the largest magnitude in `row` outside the columns `first` and `second`."""
    from numba import types

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        array = context.make_array(matrix)(context, builder, args[0])
        sizes = _magnitudes(builder, _place(builder, array, args[1], args[2]))
        columns = builder.add(_repeated(builder, args[2]), _vector(_integer(64))(list(range(VECTOR))))
        for skipped in args[3:]:
            sizes = builder.select(
                builder.icmp_signed("==", columns, _repeated(builder, skipped)), _vector()(None), sizes
            )
        for stride in (4, 2, 1):
            others = _shuffled(builder, sizes, [lane ^ stride for lane in range(VECTOR)])
            sizes = builder.select(builder.fcmp_ordered(">", sizes, others), sizes, others)
        return builder.extract_element(sizes, _integer(32)(0))

    return types.float64(matrix, *[types.int64] * 4), generate
