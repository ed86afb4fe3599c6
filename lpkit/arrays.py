"""Array types, and helpers for arrays that are kept in their unbroadcast shape."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.signedinteger[Any]]
Bools = NDArray[np.bool_]
Shape = tuple[int, ...]
_WORTH_TILING = 4096  # cells


def index_type(size: int) -> type[np.signedinteger[Any]]:
    return np.int32 if size < 2**31 else np.int64


def strides(shape: Shape) -> list[int]:
    """Row-major strides, with 0 along the axes that broadcast."""
    result, stride = [], 1
    for length in reversed(shape):
        result.append(stride if length > 1 else 0)
        stride *= length
    return result[::-1]


def restride(cells: Ints, shape: Shape, new_strides: list[int], size: int) -> Ints:
    """Give flat positions in `shape` new strides: a transposition, a sum or a broadcast."""
    dtype = np.promote_types(cells.dtype, index_type(size))
    runs: list[tuple[int, int]] = []
    for length, stride in zip(shape, new_strides, strict=True):
        if runs and runs[-1][1] == stride * length:
            runs[-1] = (runs[-1][0] * length, stride)
        elif length > 1:
            runs.append((length, stride))
    result = None
    rest = cells.astype(dtype, copy=False)
    for place in reversed(range(len(runs))):
        length, stride = runs[place]
        # NumPy vectorises division by a scalar, but not the remainder.
        outer = rest // length if place else rest
        if stride:
            part = rest - outer * length if place else rest
            part = part if stride == 1 else part * stride
            result = part if result is None else result + part
        rest = outer
    return np.broadcast_to(np.zeros((), dtype), cells.shape) if result is None else result


def repeated_slice(cells: Ints, shape: Shape) -> Ints | None:
    """The cells at the start of the first axis, if each later position repeats them in order.

    Most large models are one scenario many times over, so work on cells need only be done once.
    """
    if len(cells) < _WORTH_TILING or not shape or shape[0] < 2 or len(cells) % shape[0]:
        return None
    length = len(cells) // shape[0]
    repeats = (cells[length:] - cells[:-length] == math.prod(shape[1:])).all()
    return cells[:length] if repeats else None


def pick(values: NDArray[Any], shape: Shape, cells: Ints | None) -> NDArray[Any]:
    """The entries at flat `cells` (None: all) of `values` broadcast to `shape`."""
    if cells is None:
        return np.broadcast_to(values, shape).reshape(-1)
    if values.size == 1:
        return np.broadcast_to(values.reshape(()), cells.shape)
    if len(values) == 1 and (first := repeated_slice(cells, shape)) is not None:
        return np.tile(pick(values, (1, *shape[1:]), first), shape[0])
    return values.reshape(-1).take(restride(cells, shape, strides(values.shape), values.size))


def join(parts: list[NDArray[Any]], dtype: Any) -> NDArray[Any]:
    return np.concatenate(parts, dtype=dtype) if parts else np.empty(0, dtype)


def compact(values: NDArray[Any]) -> NDArray[Any]:
    """A broadcast scalar as one entry, for checks that need not see it a million times."""
    return values[:1] if values.strides == (0,) else values


def round_scale(sizes: Floats) -> Floats:
    """A power of ten near each size; 1 for those that solvers' tolerances suit as they are."""
    power = np.round(np.log10(np.where(sizes > 0, sizes, 1)))
    return np.asarray(10.0 ** np.where((power < -1) | (power > 3), power, 0))
