"""A numba type that holds one number for each of `WIDTH` scenarios, in vector registers.

Plain loops over scenarios are several times slower, since the compiler cannot tell that two
rows of one array do not overlap. A row of `LANES` scenarios is `PARTS` such vectors, taken one
after another, because all of it at once would not fit the registers of a processor with only AVX2.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES, WIDTH = 64, 8
PARTS = LANES // WIDTH
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_INDEX = ir.IntType(32)


class _LanesType(types.Type):  # type: ignore[misc]
    pass


_lanes = _LanesType("Lanes")
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _shuffle(builder: Any, vector: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(
        vector, vector, ir.Constant(ir.VectorType(_INDEX, len(order)), order)
    )


def _vectors(builder: Any, values: Any) -> list[Any]:
    """The values as vectors, with a single number repeated in each lane."""
    empty = ir.Constant(_VECTOR, None)
    return [
        v
        if v.type == _VECTOR
        else _shuffle(builder, builder.insert_element(empty, v, _INDEX(0)), [0] * WIDTH)
        for v in values
    ]


def _row(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    row = context.cast(builder, arguments[1], signature.args[1], types.intp)
    return builder.gep(builder.bitcast(array.data, _VECTOR.as_pointer()), [row])


def _load(_: Any, array: Any, row: Any) -> Any:
    """Row `row` of a contiguous array, seen as rows of `WIDTH` numbers."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_row(context, builder, signature, arguments), align=8)

    return _lanes(array, row), emit


def _store(_: Any, array: Any, row: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(
            *_vectors(builder, arguments[2:]), _row(context, builder, signature, arguments), align=8
        )

    return types.void(array, row, value), emit


def _less(_: Any, left: Any, right: Any) -> Any:
    """One bit for each lane."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(
            builder.fcmp_ordered("<", *_vectors(builder, arguments)), ir.IntType(WIDTH)
        )

    return types.uint8(left, right), emit


def _choose(_: Any, bits: Any, then: Any, otherwise: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        mask = builder.bitcast(arguments[0], ir.VectorType(ir.IntType(1), WIDTH))
        return builder.select(mask, *_vectors(builder, arguments[1:]))

    return _lanes(types.uint8, then, otherwise), emit


def _total(_: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector, half = arguments[0], WIDTH
        while half := half // 2:
            vector = builder.fadd(
                *(_shuffle(builder, vector, list(range(i, i + half))) for i in (0, half))
            )
        return builder.extract_element(vector, _INDEX(0))

    return types.float64(value), emit


def _floor(_: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind, name = ir.FunctionType(_VECTOR, [_VECTOR]), f"llvm.floor.v{WIDTH}f64"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)

    return _lanes(value), emit


def _define(function: Callable[[Any, Any], Any], instruction: str) -> None:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return getattr(builder, instruction)(*_vectors(builder, arguments))

    type_callable(function)(
        lambda _: lambda a, b: _lanes if b == _lanes and a in (_lanes, types.float64) else None
    )
    for left in (_LanesType, types.float64):
        lower_builtin(function, left, _LanesType)(emit)


load, store, less, choose = map(intrinsic, (_load, _store, _less, _choose))
total, floor = map(intrinsic, (_total, _floor))
_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
