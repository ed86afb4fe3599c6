"""Defines a numba type for a SIMD vector of `WIDTH` numbers, one for each scenario.

Plain loops over scenarios are several times slower, since the compiler cannot tell that two rows
of one array do not overlap. A scenario takes up one lane of a vector. A block of `LANES` scenarios
is processed as `PARTS` vectors in turn, because all of it at once would not fit the registers of
a processor with only AVX2.

Compiled code can use `load`, `store`, `less`, `choose`, `total` and `floor`, and the operators
+, -, * and / with a vector on the right. Each of those functions is a numba intrinsic: it takes
the types of its arguments, and returns a signature and a function that emits the LLVM code.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 64  # scenarios in a block
WIDTH = 8  # scenarios in a vector; a comparison gives one bit for each, and must fit a byte
PARTS = LANES // WIDTH  # vectors in a block
_ALIGNMENT = 8  # bytes; an array need only be aligned to one number
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_INDEX = ir.IntType(32)


class _LanesType(types.Type):  # type: ignore[misc]
    """The numba type of a vector."""


_lanes = _LanesType("Lanes")
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _shuffle(builder: Any, vector: Any, order: list[int]) -> Any:
    """Emit a vector made of the lanes of `vector` that are listed in `order`."""
    indices = ir.Constant(ir.VectorType(_INDEX, len(order)), order)
    return builder.shuffle_vector(vector, vector, indices)


def _as_vectors(builder: Any, values: Any) -> list[Any]:
    """Emit the values as vectors, repeating a single number in every lane."""
    vectors = []
    for value in values:
        if value.type == _VECTOR:
            vectors.append(value)
        else:
            in_first_lane = builder.insert_element(ir.Constant(_VECTOR, None), value, _INDEX(0))
            vectors.append(_shuffle(builder, in_first_lane, [0] * WIDTH))
    return vectors


def _row_pointer(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Emit the address of a vector, given an array and a row as the first two arguments."""
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    row = context.cast(builder, arguments[1], signature.args[1], types.intp)
    return builder.gep(builder.bitcast(array.data, _VECTOR.as_pointer()), [row])


def _load(_: Any, array: Any, row: Any) -> Any:
    """Read a row of a contiguous array, seen as rows of `WIDTH` numbers. No bound is checked."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_row_pointer(context, builder, signature, arguments), align=_ALIGNMENT)

    return _lanes(array, row), emit


def _store(_: Any, array: Any, row: Any, value: Any) -> Any:
    """Write a vector, or one number in every lane, to the row that `load` would read."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        (vector,) = _as_vectors(builder, arguments[2:])
        pointer = _row_pointer(context, builder, signature, arguments)
        builder.store(vector, pointer, align=_ALIGNMENT)

    return types.void(array, row, value), emit


def _less(_: Any, left: Any, right: Any) -> Any:
    """Return a byte with a bit set for each lane in which `left < right`."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        is_less = builder.fcmp_ordered("<", *_as_vectors(builder, arguments))
        return builder.bitcast(is_less, ir.IntType(WIDTH))

    return types.uint8(left, right), emit


def _choose(_: Any, bits: Any, then: Any, otherwise: Any) -> Any:
    """Return `then` in the lanes whose bit is set, and `otherwise` in the rest."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        mask = builder.bitcast(arguments[0], ir.VectorType(ir.IntType(1), WIDTH))
        return builder.select(mask, *_as_vectors(builder, arguments[1:]))

    return _lanes(types.uint8, then, otherwise), emit


def _total(_: Any, value: Any) -> Any:
    """Return the sum of the lanes, found by repeatedly adding the two halves of the vector."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = arguments[0]
        half = WIDTH // 2
        while half:
            low = _shuffle(builder, vector, list(range(half)))
            high = _shuffle(builder, vector, list(range(half, 2 * half)))
            vector = builder.fadd(low, high)
            half //= 2
        return builder.extract_element(vector, _INDEX(0))

    return types.float64(value), emit


def _floor(_: Any, value: Any) -> Any:
    """Round each lane down to a whole number."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        function_type = ir.FunctionType(_VECTOR, [_VECTOR])
        name = f"llvm.floor.v{WIDTH}f64"
        function = cgutils.get_or_insert_function(builder.module, function_type, name)
        return builder.call(function, arguments)

    return _lanes(value), emit


def _define_operator(function: Callable[[Any, Any], Any], instruction: str) -> None:
    """Map an operator to an LLVM instruction, for a vector or number and then a vector."""

    def result_type(left: Any, right: Any) -> Any:
        if right == _lanes and left in (_lanes, types.float64):
            return _lanes
        return None

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return getattr(builder, instruction)(*_as_vectors(builder, arguments))

    type_callable(function)(lambda _: result_type)
    for left_type in (_LanesType, types.float64):
        lower_builtin(function, left_type, _LanesType)(emit)


load = intrinsic(_load)
store = intrinsic(_store)
less = intrinsic(_less)
choose = intrinsic(_choose)
total = intrinsic(_total)
floor = intrinsic(_floor)
_define_operator(operator.add, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")
_define_operator(operator.truediv, "fdiv")
