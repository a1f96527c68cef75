"""Ranks by counting, which sorts a short list without a branch."""

from typing import Any

from llvmlite import ir
from numba import types

from ..compilation import intrinsic

STRIDE = 8


@intrinsic
def count_below(_: Any, array: Any, start: Any, value: Any) -> Any:
    """How many of ``STRIDE`` numbers from ``array[start]`` on are below ``value``, in one comparison."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = ir.VectorType(context.get_value_type(array.dtype), STRIDE)
        data = context.make_array(signature.args[0])(context, builder, args[0]).data
        numbers = builder.load(builder.bitcast(builder.gep(data, [args[1]]), vector.as_pointer()), align=4)
        first = builder.insert_element(vector(None), args[2], ir.IntType(32)(0))
        bound = builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), STRIDE)(None))
        compare = builder.fcmp_ordered if isinstance(array.dtype, types.Float) else builder.icmp_signed
        below = builder.bitcast(compare("<", numbers, bound), ir.IntType(STRIDE))
        return builder.ctpop(builder.zext(below, ir.IntType(64)))

    return types.int64(array, types.int64, array.dtype), build
