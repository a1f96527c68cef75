"""Sorting, sifting and moving numbers in bulk, for compiled code.

The first two go without a branch, ``STRIDE`` numbers at a time. So their arrays need that much room past the end.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from ..compilation import intrinsic

STRIDE = 8
_INDEX, _PLACE = ir.IntType(64), ir.IntType(32)
_PLACES = ir.VectorType(_PLACE, STRIDE)

_SET_BITS = b"".join(
    bytes(bit for bit in range(STRIDE) if mask >> bit & 1).ljust(STRIDE, b"\0") for mask in range(2**STRIDE)
)
"""For each mask, the places of its set bits."""


def _spread(builder: Any, value: Any) -> Any:
    first = builder.insert_element(ir.VectorType(value.type, STRIDE)(None), value, _PLACE(0))
    return builder.shuffle_vector(first, first, _PLACES(None))


def _stride_at(builder: Any, data: Any, start: Any, kind: Any) -> Any:
    return builder.bitcast(builder.gep(data, [start]), ir.VectorType(kind, STRIDE).as_pointer())


def _view(context: Any, builder: Any, signature: Any, args: Any, place: int) -> Any:
    return context.make_array(signature.args[place])(context, builder, args[place])


@intrinsic
def rank_by_counting(_: Any, numbers: Any, count: Any, ranks: Any) -> Any:
    """The 32-bit ``ranks`` get, for each of the first ``count`` numbers, how many of those are smaller."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        source, target = (_view(context, builder, signature, args, place).data for place in (0, 2))
        compare = builder.fcmp_ordered if isinstance(numbers.dtype, types.Float) else builder.icmp_signed
        smaller = cgutils.alloca_once(builder, _PLACES)
        with cgutils.for_range_slice(builder, _INDEX(0), args[1], _INDEX(STRIDE)) as (start, _):
            own = builder.load(_stride_at(builder, source, start, context.get_value_type(numbers.dtype)), align=4)
            builder.store(_PLACES(None), smaller)
            with cgutils.for_range(builder, args[1]) as loop:
                other = _spread(builder, builder.load(builder.gep(source, [loop.index])))
                is_smaller = builder.zext(compare("<", other, own), _PLACES)
                builder.store(builder.add(builder.load(smaller), is_smaller), smaller)
            builder.store(builder.load(smaller), _stride_at(builder, target, start, _PLACE), align=4)
        return context.get_dummy_value()

    return types.none(numbers, types.int64, ranks), build


def _squares_to_box(builder: Any, x: Any, start: Any, low: list[Any], high: list[Any]) -> Any:
    """The squared distances of a stride of points. Where ``low`` is ``high``, the box is a point."""
    squares = None
    for axis, (least, most) in enumerate(zip(low, high, strict=True)):
        first = builder.add(builder.mul(_INDEX(axis), builder.extract_value(x.shape, 1)), start)
        values, closest = builder.load(_stride_at(builder, x.data, first, ir.DoubleType()), align=8), least
        if low is not high:
            closest = builder.select(builder.fcmp_ordered(">", values, least), values, least)
            closest = builder.select(builder.fcmp_ordered("<", closest, most), closest, most)
        gap = builder.fsub(values, closest)
        squares = builder.fmul(gap, gap) if squares is None else builder.fadd(squares, builder.fmul(gap, gap))
    return squares


@intrinsic
def sift(_: Any, x: Any, axes: Any, first: Any, last: Any, box: Any, limit: Any, found: Any, count: Any) -> Any:
    """Append to ``found[:count]`` the columns of x in [first, last) whose squared distance is at most ``limit``.

    The distance is to a (2, d) ``box``, or to a (d,) point. Returns the new count.
    """

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        points, corners, target = (_view(context, builder, signature, args, place) for place in (0, 4, 6))
        dim, table = len(axes), cgutils.make_bytearray(_SET_BITS)
        table = builder.bitcast(context.insert_unique_const(builder.module, "set_bits", table), cgutils.voidptr_t)
        sides = [_spread(builder, builder.load(builder.gep(corners.data, [_INDEX(i)]))) for i in range(dim * box.ndim)]
        low = sides[:dim]
        total, stop = cgutils.alloca_once_value(builder, args[7]), _spread(builder, builder.trunc(args[3], _PLACE))
        with cgutils.for_range_slice(builder, args[2], args[3], _INDEX(STRIDE)) as (start, _):
            squares = _squares_to_box(builder, points, start, low, sides[dim:] or low)
            starts = _spread(builder, builder.trunc(start, _PLACE))
            exists = builder.icmp_signed("<", builder.add(starts, _PLACES(list(range(STRIDE)))), stop)
            kept = builder.and_(builder.fcmp_ordered("<=", squares, _spread(builder, args[5])), exists)
            mask = builder.zext(builder.bitcast(kept, ir.IntType(STRIDE)), _INDEX)
            bits = builder.load(_stride_at(builder, table, builder.mul(mask, _INDEX(STRIDE)), ir.IntType(8)), align=1)
            end = builder.load(total)
            columns = builder.add(starts, builder.zext(bits, _PLACES))
            builder.store(columns, _stride_at(builder, target.data, end, _PLACE), align=4)
            builder.store(builder.add(end, builder.ctpop(mask)), total)
        return builder.load(total)

    return types.int64(x, axes, types.int64, types.int64, box, types.float64, found, types.int64), build


@intrinsic
def copy(_: Any, source: Any, read: Any, target: Any, write: Any, count: Any) -> Any:
    """``target[write : write + count] = source[read : read + count]``, for arrays of one type that do not overlap."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        old, new = (builder.gep(_view(context, builder, signature, args, i).data, [args[i + 1]]) for i in (0, 2))
        cgutils.raw_memcpy(builder, new, old, args[4], source.dtype.bitwidth // 8)
        return context.get_dummy_value()

    return types.none(source, types.int64, target, types.int64, types.int64), build


@intrinsic
def prefetch(_: Any, array: Any, place: Any) -> Any:
    """Ask for the cache line of an entry that will be needed soon. It may lie outside the array."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = builder.gep(_view(context, builder, signature, args, 0).data, [args[1]])
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _PLACE, _PLACE, _PLACE])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch")
        for_reading, in_all_caches, is_data = map(_PLACE, (0, 3, 1))
        builder.call(function, [builder.bitcast(address, cgutils.voidptr_t), for_reading, in_all_caches, is_data])
        return context.get_dummy_value()

    return types.none(array, types.int64), build
