"""Short vectors of floats that kernels keep in registers.

numba vectorises long loops, but not a sum that must stay in registers over another loop. LLVM
splits these vectors to whatever width the processor has. Importing this module imports numba.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import models, register_model

intrinsic: Any = extending.intrinsic  # callers leave out the first argument of what it decorates

LANES = 16
_VECTOR = ir.VectorType(ir.FloatType(), LANES)
_TABLE = types.Array(types.float32, 2, "C")


class _Lanes(types.Type):
    pass


_LANES = _Lanes("Lanes")
register_model(_Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _row(context: Any, builder: Any, table: Any, row: Any) -> Any:
    data = context.make_array(_TABLE)(context, builder, table).data
    return builder.gep(builder.bitcast(data, _VECTOR.as_pointer()), [row])


@intrinsic
def load(_typing: Any, table: Any, row: Any) -> Any:
    """Read a row of a table that has ``LANES`` columns."""

    def emit(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return builder.load(_row(context, builder, *values), align=4)

    return _LANES(_TABLE, types.int64), emit


@intrinsic
def store(_typing: Any, table: Any, row: Any, value: Any) -> Any:
    """Write a row of such a table."""

    def emit(context: Any, builder: Any, _signature: Any, values: Any) -> None:
        builder.store(values[2], _row(context, builder, *values[:2]), align=4)

    return types.void(_TABLE, types.int64, _LANES), emit


@intrinsic
def splat(_typing: Any, value: Any) -> Any:
    """Put one number in every lane."""

    def emit(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        first = builder.insert_element(_VECTOR(None), values[0], ir.IntType(32)(0))
        return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))

    return _LANES(types.float32), emit


@intrinsic
def prefetch(_typing: Any, table: Any, row: Any, column: Any) -> Any:
    """Start to bring an entry of any table into the cache. It need not lie inside the table."""

    def emit(context: Any, builder: Any, _signature: Any, values: Any) -> None:
        array = context.make_array(table)(context, builder, values[0])
        place = cgutils.get_item_pointer(context, builder, table, array, values[1:])
        address, word = builder.bitcast(place, cgutils.voidptr_t), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [address.type, word, word, word])
        hint = builder.module.declare_intrinsic("llvm.prefetch", [address.type], kind)
        builder.call(hint, [address, word(0), word(3), word(1)])  # read, keep, data

    return types.void(table, types.int64, types.int64), emit


def _binary(operation: Callable[[Any, Any, Any], Any]) -> Any:
    def lanewise(_typing: Any, left: Any, right: Any) -> Any:
        return _LANES(_LANES, _LANES), lambda _, builder, __, values: operation(builder, *values)

    return intrinsic(lanewise)


add = _binary(lambda builder, a, b: builder.fadd(a, b, flags=["contract"]))
subtract = _binary(lambda builder, a, b: builder.fsub(a, b))
multiply = _binary(lambda builder, a, b: builder.fmul(a, b, flags=["contract"]))
maximum = _binary(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
