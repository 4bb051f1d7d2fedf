"""Short vectors of floats that kernels keep in registers.

numba vectorises long loops, but not a sum that must stay in registers over another loop. LLVM
splits these vectors to whatever width the processor has. Importing this module imports numba.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import models, register_model

from boostkit.arrays import Floats

intrinsic: Any = extending.intrinsic  # callers leave out the first argument of what it decorates

LANES = 16
_VECTOR = ir.VectorType(ir.FloatType(), LANES)
_WHOLE = ir.VectorType(ir.IntType(32), LANES)
_LOG_2 = 0.6931471806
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
        return builder.shuffle_vector(first, first, _WHOLE(None))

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
divide = _binary(lambda builder, a, b: builder.fdiv(a, b))


def _all(value: float) -> Any:
    kind = _WHOLE if isinstance(value, int) else _VECTOR
    return kind([value] * LANES)


def _series(builder: Any, x: Any, coefficients: list[float]) -> Any:
    """Evaluate a polynomial, whose highest coefficient comes first."""
    total = _all(coefficients[0])
    for one in coefficients[1:]:
        product = builder.fmul(total, x, flags=["contract"])
        total = builder.fadd(product, _all(one), flags=["contract"])
    return total


@intrinsic
def exp(_typing: Any, value: Any) -> Any:
    """``exp(x)`` for ``x <= 0``, as ``scoring.fast_exp`` gives it."""

    def emit(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        x = builder.select(builder.fcmp_ordered(">", values[0], _all(-80.0)), *values, _all(-80.0))
        power = builder.fmul(x, _all(1 / _LOG_2))
        whole = builder.fptosi(builder.fsub(power, _all(0.5)), _WHOLE)
        rest = builder.fmul(builder.fsub(power, builder.sitofp(whole, _VECTOR)), _all(_LOG_2))
        scale = builder.bitcast(builder.shl(builder.add(whole, _all(127)), _all(23)), _VECTOR)
        return builder.fmul(_series(builder, rest, [1 / 120, 1 / 24, 1 / 6, 0.5, 1.0, 1.0]), scale)

    return _LANES(_LANES), emit


@intrinsic
def log(_typing: Any, value: Any) -> Any:
    """``log(x)`` for ``x > 0``, as ``scoring.fast_log`` gives it."""

    def emit(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        bits = builder.bitcast(values[0], _WHOLE)
        whole = builder.ashr(builder.sub(bits, _all(0x3F3504F3)), _all(23))
        mantissa = builder.bitcast(builder.sub(bits, builder.shl(whole, _all(23))), _VECTOR)
        z = builder.fdiv(builder.fsub(mantissa, _all(1.0)), builder.fadd(mantissa, _all(1.0)))
        series = _series(builder, builder.fmul(z, z), [2 / 7, 2 / 5, 2 / 3, 2.0])
        octaves = builder.fmul(builder.sitofp(whole, _VECTOR), _all(_LOG_2))
        return builder.fadd(builder.fmul(z, series), octaves)

    return _LANES(_LANES), emit


def aligned_zeros(*shape: int) -> Floats:
    """Return zeros whose rows of ``LANES`` each fill one cache line."""
    size = int(np.prod(shape)) * LANES
    room = np.zeros(size + LANES, np.float32)
    return room[-room.ctypes.data // 4 % LANES :][:size].reshape(*shape, LANES)
