"""Ways to reach memory that numba does not offer, for code that follows tables.

An offset counts the items of a contiguous array, whatever its shape. Unlike an index it is not tested for being
negative, which would be a third of the instructions of such code.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

_INT = ir.IntType(32)


def address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """For an intrinsic whose first arguments are an array and an offset."""
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    return builder.gep(array.data, [context.cast(builder, arguments[1], signature.args[1], types.intp)])


@intrinsic(prefer_literal=False)
def get(_: Any, array: Any, offset: Any) -> Any:
    """A number, or a reference to a record."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return context.unpack_value(builder, array.dtype, address(context, builder, signature, arguments))

    return array.dtype(array, offset), emit


@intrinsic(prefer_literal=False)
def put(_: Any, array: Any, offset: Any, number: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        value = context.cast(builder, arguments[2], number, array.dtype)
        builder.store(value, address(context, builder, signature, arguments))

    return types.void(array, offset, number), emit


@intrinsic(prefer_literal=False)
def prefetch(_: Any, array: Any, offset: Any) -> Any:
    """Start to bring an item into the cache. The offset may lie outside the array."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        place = builder.bitcast(address(context, builder, signature, arguments), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [place.type, _INT, _INT, _INT])
        for_reading, keep_nearest, is_data = _INT(0), _INT(3), _INT(1)
        function = builder.module.declare_intrinsic("llvm.prefetch", [place.type], kind)
        builder.call(function, [place, for_reading, keep_nearest, is_data])

    return types.void(array, offset), emit


@intrinsic(prefer_literal=False)
def count_up_to(_: Any, array: Any, offset: Any, limit: Any) -> Any:
    """How many of the eight numbers from `offset` on are at most `limit`."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        eight = ir.VectorType(ir.DoubleType(), 8)
        numbers = builder.load(
            builder.bitcast(address(context, builder, signature, arguments), eight.as_pointer()), align=8
        )
        first = builder.insert_element(eight(ir.Undefined), arguments[2], _INT(0))
        limits = builder.shuffle_vector(first, first, ir.VectorType(_INT, 8)(None))
        mask = builder.bitcast(builder.fcmp_ordered("<=", numbers, limits), ir.IntType(8))
        return builder.ctpop(builder.zext(mask, ir.IntType(64)))

    return types.int64(array, offset, types.float64), emit
