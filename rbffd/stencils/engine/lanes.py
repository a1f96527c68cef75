"""Explicit SIMD for Numba: each value holds one number for each of ``WIDTH`` stencils.

``Lanes`` is LLVM's ``<8 x double>``, which LLVM maps to whatever vectors the processor has. A
``Sheet`` is a matrix of them in scratch memory: ``sheet[i, j]`` is all lanes, ``sheet[i, j, l]``
is one. Sums then stay in registers, and an algorithm reads like scalar code.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from ...compilation import inlined, intrinsic
from ...validation import Array

WIDTH = 8
OVERRUN = 3
"""Tiles run so many rows or columns past the end of a sheet's entries, so ``scratch`` adds them."""

_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_INDEX = ir.IntType(64)
_SHEET = ir.LiteralStructType([ir.DoubleType().as_pointer(), _INDEX])


class Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__("Lanes")


class Sheet(types.Type):
    def __init__(self) -> None:
        super().__init__("Sheet")


register_model(Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))
register_model(Sheet)(lambda manager, kind: models.PrimitiveModel(manager, kind, _SHEET))
_LANES = Lanes()


def scratch(rows: int, columns: int) -> Array:
    """Memory for a sheet, aligned to cache lines, with an odd stride so rows do not alias in cache."""
    rows, columns = rows + OVERRUN, (columns + OVERRUN) | 1
    size = rows * columns * WIDTH
    memory = np.zeros(size + WIDTH)
    start = -memory.__array_interface__["data"][0] // 8 % WIDTH
    return memory[start : start + size].reshape(rows, columns, WIDTH)


@intrinsic
def sheet(_: Any, array: Any) -> Any:
    """View the result of ``scratch`` as a sheet."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        view = context.make_array(signature.args[0])(context, builder, args[0])
        value = builder.insert_value(_SHEET(None), view.data, 0)
        return builder.insert_value(value, builder.extract_value(view.shape, 1), 1)

    return Sheet()(array), build


def _cell(builder: Any, matrix: Any, i: Any, j: Any) -> Any:
    """The address of the first lane of an entry."""
    cell = builder.add(builder.mul(i, builder.extract_value(matrix, 1)), j)
    return builder.gep(builder.extract_value(matrix, 0), [builder.mul(cell, _INDEX(WIDTH))])


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    indices = zip(cgutils.unpack_tuple(builder, args[1]), signature.args[1], strict=True)
    i, j, *lane = (context.cast(builder, value, kind, types.int64) for value, kind in indices)
    pointer = _cell(builder, args[0], i, j)
    builder.function.attributes.add("optsize")  # loops over sheets are short vector code: unrolling only slows them
    return builder.gep(pointer, lane) if lane else builder.bitcast(pointer, _VECTOR.as_pointer())


def _vector(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    """The value in every lane, if it is a scalar."""
    if kind == _LANES:
        return value
    first = builder.insert_element(_VECTOR(None), context.cast(builder, value, kind, types.float64), _INDEX(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), WIDTH)(None))


@type_callable(operator.getitem)
def _type_load(_: Any) -> Any:
    return lambda a, i: (_LANES if len(i) == 2 else types.float64) if isinstance(a, Sheet) else None


@type_callable(operator.setitem)
def _type_store(_: Any) -> Any:
    return lambda a, i, value: types.none if isinstance(a, Sheet) else None


@lower_builtin(operator.getitem, Sheet, types.BaseTuple)
def _load(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.load(_address(context, builder, signature, args), align=8)


@lower_builtin(operator.setitem, Sheet, types.BaseTuple, types.Any)
def _store(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    if len(signature.args[1]) == 2:
        value = _vector(context, builder, args[2], signature.args[2])
    else:
        value = context.cast(builder, args[2], signature.args[2], types.float64)
    builder.store(value, _address(context, builder, signature, args), align=8)
    return context.get_dummy_value()


def _lanewise(emit: Callable[..., Any]) -> Callable[..., Any]:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pairs = zip(args, signature.args, strict=True)
        return emit(builder, *(_vector(context, builder, value, kind) for value, kind in pairs))

    return build


def _arithmetic(instruction: str, *symbols: Any) -> None:
    # "contract" lets LLVM fuse a multiply and an add where the processor can; nothing is reordered.
    build = _lanewise(lambda builder, a, b: getattr(builder, instruction)(a, b, flags=["contract"]))
    for symbol in symbols:
        type_callable(symbol)(lambda _: lambda a, b: _LANES if _LANES in (a, b) else None)
        for pair in (Lanes, Lanes), (Lanes, types.Number), (types.Number, Lanes):
            lower_builtin(symbol, *pair)(build)


_arithmetic("fadd", operator.add, operator.iadd)
_arithmetic("fsub", operator.sub, operator.isub)
_arithmetic("fmul", operator.mul, operator.imul)
_arithmetic("fdiv", operator.truediv)


def _function(name: str) -> Any:
    def emit(builder: Any, a: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR])
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f64"), [a])

    return intrinsic(lambda _, a: (_LANES(a), _lanewise(emit)))


def _select(builder: Any, a: Any, b: Any, yes: Any, no: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), yes, no)


sqrt, magnitude, exp, log = map(_function, ["sqrt", "fabs", "exp", "log"])


@intrinsic
def fill(_: Any, a: Any) -> Any:
    """A scalar in every lane."""
    return _LANES(a), _lanewise(lambda builder, value: value)


@intrinsic
def if_above(_: Any, a: Any, b: Any, yes: Any, no: Any) -> Any:
    """``yes if a > b else no``, in each lane."""
    return _LANES(a, b, yes, no), _lanewise(_select)


@intrinsic
def larger(_: Any, a: Any, b: Any) -> Any:
    return _LANES(a, b), _lanewise(lambda builder, x, y: _select(builder, x, y, x, y))


@intrinsic
def any_above(_: Any, a: Any, b: Any) -> Any:
    """Whether ``a > b`` in any lane."""

    def emit(builder: Any, x: Any, y: Any) -> Any:
        mask = builder.bitcast(builder.fcmp_ordered(">", x, y), ir.IntType(WIDTH))
        return builder.icmp_unsigned("!=", mask, ir.IntType(WIDTH)(0))

    return types.boolean(a, b), _lanewise(emit)


@intrinsic
def counting_from(_: Any, first: Any, last: Any) -> Any:
    """``first`` in the first lane, and one more in each that follows, up to ``last``."""

    def emit(builder: Any, start: Any, most: Any) -> Any:
        numbers = builder.fadd(start, _VECTOR([float(lane) for lane in range(WIDTH)]))
        return _select(builder, numbers, most, most, numbers)

    return _LANES(first, last), _lanewise(emit)


def _each_lane(builder: Any, numbers: Any) -> list[tuple[Any, Any]]:
    """Each lane, with its whole number as an index."""
    whole = builder.fptosi(numbers, ir.VectorType(ir.IntType(32), WIDTH))
    return [(lane, builder.sext(builder.extract_element(whole, lane), _INDEX)) for lane in map(_INDEX, range(WIDTH))]


@intrinsic
def take(_: Any, array: Any, rows: Any, column: Any) -> Any:
    """``array[rows, column]`` of a contiguous matrix, with a row of its own for each lane."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        view = context.make_array(array)(context, builder, args[0])
        start, stride = builder.gep(view.data, [args[2]]), builder.extract_value(view.shape, 1)
        result = ir.VectorType(context.get_value_type(array.dtype), WIDTH)(None)
        for lane, row in _each_lane(builder, args[1]):
            result = builder.insert_element(result, builder.load(builder.gep(start, [builder.mul(row, stride)])), lane)
        return result if array.dtype == types.float64 else builder.sitofp(result, _VECTOR)

    return _LANES(array, _LANES, types.int64), build


@intrinsic
def swap_rows(_: Any, matrix: Any, row: Any, others: Any, columns: Any) -> Any:
    """In the first ``columns`` of a sheet, swap a row with another of each lane's own."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        own = _cell(builder, args[0], args[1], _INDEX(0))
        theirs = [
            builder.gep(_cell(builder, args[0], i, _INDEX(0)), [lane]) for lane, i in _each_lane(builder, args[2])
        ]
        with cgutils.for_range(builder, args[3]) as loop:
            offset, swapped = builder.mul(loop.index, _INDEX(WIDTH)), _VECTOR(None)
            here = builder.gep(own, [offset])
            for lane, start in zip(map(_INDEX, range(WIDTH)), theirs, strict=True):
                there = builder.gep(start, [offset])
                swapped = builder.insert_element(swapped, builder.load(there), lane)
                builder.store(builder.load(builder.gep(here, [lane])), there)
            builder.store(swapped, builder.bitcast(here, _VECTOR.as_pointer()), align=8)
        return context.get_dummy_value()

    return types.none(matrix, types.int64, _LANES, types.int64), build


@inlined
def subtract_tile(out: Any, i: int, j: int, a: Any, b: Any, length: int) -> None:
    """out[i : i + 4, j : j + 2] -= a[i : i + 4, :length] · b[j : j + 2, :length]ᵀ, with six loads for eight
    products."""
    s0, s1, s2, s3 = out[i, j], out[i + 1, j], out[i + 2, j], out[i + 3, j]
    t0, t1, t2, t3 = out[i, j + 1], out[i + 1, j + 1], out[i + 2, j + 1], out[i + 3, j + 1]
    for k in range(length):
        left, right = b[j, k], b[j + 1, k]
        s0 -= a[i, k] * left
        t0 -= a[i, k] * right
        s1 -= a[i + 1, k] * left
        t1 -= a[i + 1, k] * right
        s2 -= a[i + 2, k] * left
        t2 -= a[i + 2, k] * right
        s3 -= a[i + 3, k] * left
        t3 -= a[i + 3, k] * right
    out[i, j], out[i + 1, j], out[i + 2, j], out[i + 3, j] = s0, s1, s2, s3
    out[i, j + 1], out[i + 1, j + 1], out[i + 2, j + 1], out[i + 3, j + 1] = t0, t1, t2, t3


@inlined
def subtract_products(
    out: Any, column: int, a: Any, first: int, last: int, b: Any, j: int, start: int, stop: int
) -> None:
    """out[i, column] -= a[i, start:stop] · b[j, start:stop] for first <= i < last: nearly all the work.

    Four rows at a time share each load of b, and give the processor independent sums to overlap.
    """
    i = first
    while i + 4 <= last:
        s0, s1, s2, s3 = out[i, column], out[i + 1, column], out[i + 2, column], out[i + 3, column]
        for k in range(start, stop):
            factor = b[j, k]
            s0 -= a[i, k] * factor
            s1 -= a[i + 1, k] * factor
            s2 -= a[i + 2, k] * factor
            s3 -= a[i + 3, k] * factor
        out[i, column], out[i + 1, column], out[i + 2, column], out[i + 3, column] = s0, s1, s2, s3
        i += 4
    while i < last:
        other = min(i + 1, last - 1)
        s0, s1 = out[i, column], out[other, column]
        for k in range(start, stop):
            s0 -= a[i, k] * b[j, k]
            s1 -= a[other, k] * b[j, k]
        out[i, column], out[other, column] = s0, s1
        i += 2
