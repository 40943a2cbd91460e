"""Operations that move numbers between lanes."""

from collections.abc import Iterable
from typing import Any

from llvmlite import ir
from numba import types

from .lanes import WIDTH, LaneType, intrinsic

_INT32 = ir.IntType(32)
_QUARTER = WIDTH // 4
_DEALT = sorted(range(WIDTH), key=lambda lane: lane % 4)


def _constant(numbers: Iterable[int]) -> ir.Constant:
    numbers = list(numbers)
    return ir.VectorType(_INT32, len(numbers))(numbers)


def _reordered(builder: Any, vector: Any, order: Iterable[int]) -> Any:
    """The lanes in another order. An index past the last lane gives zero."""
    return builder.shuffle_vector(vector, vector.type(None), _constant(order))


def _gathered(builder: Any, entries: Any, indices: Any) -> Any:
    # LLVM recognises this pattern, and uses the processor's shuffle where there is one.
    found = ir.VectorType(entries.type.element, WIDTH)(ir.Undefined)
    for lane in map(_INT32, range(WIDTH)):
        entry = builder.extract_element(entries, builder.extract_element(indices, lane))
        found = builder.insert_element(found, entry, lane)
    return found


@intrinsic
def look_up(_: Any, table: Any, indices: Any) -> Any:
    """`table[indices]`, for a contiguous array of 8 numbers and int32 lanes."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(table)(context, builder, values[0]).data
        pointer = builder.bitcast(data, ir.VectorType(context.get_value_type(table.dtype), 8).as_pointer())
        return _gathered(builder, builder.load(pointer, align=1), values[1])

    return LaneType(table.dtype)(table, indices), emit


@intrinsic
def pick(_: Any, lanes: Any, indices: Any) -> Any:
    """`lanes[indices]`, for indices that are lanes too."""
    return lanes(lanes, indices), lambda _, builder, __, values: _gathered(builder, *values)


@intrinsic
def cumsum(_: Any, lanes: Any) -> Any:
    """The running sum of integer lanes."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        total = values[0]
        for shift in (2**n for n in range(WIDTH.bit_length() - 1)):
            total = builder.add(total, _reordered(builder, total, [WIDTH] * shift + list(range(WIDTH - shift))))
        return total

    return lanes(lanes), emit


@intrinsic
def bits(_: Any, lanes: Any) -> Any:
    """Boolean lanes as the bits of an integer. The first lane is the lowest bit."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.zext(builder.bitcast(values[0], ir.IntType(WIDTH)), ir.IntType(64))

    return types.int64(lanes), emit


@intrinsic
def lowest_bit(_: Any, mask: Any) -> Any:
    """The position of the lowest bit that is set, for walking through `bits`."""
    return mask(mask), lambda _, builder, __, values: builder.cttz(values[0], ir.IntType(1)(0))


@intrinsic
def deal(_: Any, lanes: Any) -> Any:
    """The lanes as if dealt into four piles: 0, 4, 8, ..., 1, 5, 9, .... Bytes come out as int32, from 0 to 255.

    In this order a byte is widened inside its own word, by a shift, which is much faster than `cast`.
    """
    widened = lanes.dtype == types.int8

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if not widened:
            return _reordered(builder, values[0], _DEALT)
        words = builder.bitcast(values[0], ir.VectorType(_INT32, _QUARTER))
        words = _reordered(builder, words, (lane // 4 for lane in _DEALT))
        return builder.and_(builder.lshr(words, _constant(lane % 4 * 8 for lane in _DEALT)), _constant([255] * WIDTH))

    return (LaneType(types.int32) if widened else lanes)(lanes), emit


@intrinsic
def collect(_: Any, lanes: Any, dtype: Any) -> Any:
    """The inverse of `deal`, from int32 lanes to int8 or int32."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if dtype.dtype == lanes.dtype:
            return _reordered(builder, values[0], map(_DEALT.index, range(WIDTH)))
        words = _constant([0] * _QUARTER)
        for n in range(4):
            pile = _reordered(builder, values[0], range(n * _QUARTER, (n + 1) * _QUARTER))
            words = builder.or_(words, builder.shl(pile, _constant([8 * n] * _QUARTER)))
        return builder.bitcast(words, context.get_value_type(signature.return_type))

    return LaneType(dtype.dtype)(lanes, dtype), emit
