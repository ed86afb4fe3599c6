"""This module defines array type aliases and index arithmetic on flat, row-major positions.

Data is kept in its unbroadcast shape for as long as possible, so that a scalar coefficient on a
million cells takes the memory of one number. The helpers here read such arrays without expanding
them.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.signedinteger[Any]]
Bools = NDArray[np.bool_]
Shape = tuple[int, ...]

# With fewer cells than this, looking for a repeated pattern costs more than it saves.
_MIN_CELLS_TO_TILE = 4096
# Magnitudes from about 10**-1 to 10**3 suit solvers' absolute tolerances and are left unscaled.
_MIN_UNSCALED_EXPONENT = -1
_MAX_UNSCALED_EXPONENT = 3


def index_type(size: int) -> type[np.signedinteger[Any]]:
    """Return int32 if it can index an array of `size` entries, and int64 otherwise."""
    return np.int32 if size < 2**31 else np.int64


def strides(shape: Shape) -> list[int]:
    """Return the row-major strides of `shape` in cells, with 0 along axes that broadcast."""
    result = []
    stride = 1
    for length in reversed(shape):
        result.append(stride if length > 1 else 0)
        stride *= length
    return result[::-1]


def restride(cells: Ints, shape: Shape, new_strides: list[int], size: int) -> Ints:
    """Map flat positions in `shape` to flat positions in an array of `size` cells.

    Each cell's index along each axis is multiplied by that axis's entry in `new_strides`. Permuted
    strides give a transposition, and a stride of 0 collapses an axis, as a sum over it does.
    """
    dtype = np.promote_types(cells.dtype, index_type(size))

    # Neighbouring axes that stay contiguous form one run, which saves a division for each.
    runs: list[tuple[int, int]] = []  # (length, new stride)
    for length, stride in zip(shape, new_strides, strict=True):
        if runs and runs[-1][1] == stride * length:
            runs[-1] = (runs[-1][0] * length, stride)
        elif length > 1:
            runs.append((length, stride))

    result = None
    remaining = cells.astype(dtype, copy=False)
    for run in reversed(range(len(runs))):
        length, stride = runs[run]
        is_outermost = run == 0
        quotient = remaining if is_outermost else remaining // length
        if stride:
            # NumPy vectorises division by a scalar, but not the remainder.
            offset = remaining if is_outermost else remaining - quotient * length
            if stride != 1:
                offset = offset * stride
            result = offset if result is None else result + offset
        remaining = quotient
    if result is None:
        return np.broadcast_to(np.zeros((), dtype), cells.shape)
    return result


def repeated_slice(cells: Ints, shape: Shape) -> Ints | None:
    """Return the first slice of `cells`, if they repeat it at each position of the first axis.

    Most large models are one scenario many times over, so index arithmetic can be done on the first
    scenario and tiled. The result is None if there is no such pattern, or too few cells to gain.
    """
    if len(cells) < _MIN_CELLS_TO_TILE or not shape or shape[0] < 2 or len(cells) % shape[0]:
        return None
    length = len(cells) // shape[0]
    repeats = (cells[length:] - cells[:-length] == math.prod(shape[1:])).all()
    return cells[:length] if repeats else None


def pick(values: NDArray[Any], shape: Shape, cells: Ints | None) -> NDArray[Any]:
    """Return the entries at the flat positions `cells` of `values` broadcast to `shape`.

    If `cells` is None, all entries are returned. The result may be a read-only view.
    """
    if cells is None:
        return np.broadcast_to(values, shape).reshape(-1)
    if values.size == 1:
        return np.broadcast_to(values.reshape(()), cells.shape)
    if len(values) == 1:
        first_slice = repeated_slice(cells, shape)
        if first_slice is not None:
            return np.tile(pick(values, (1, *shape[1:]), first_slice), shape[0])
    return values.reshape(-1).take(restride(cells, shape, strides(values.shape), values.size))


def join(parts: list[NDArray[Any]], dtype: Any) -> NDArray[Any]:
    """Concatenate one-dimensional arrays as `dtype`. An empty list gives an empty array."""
    return np.concatenate(parts, dtype=dtype) if parts else np.empty(0, dtype)


def unbroadcast(values: NDArray[Any]) -> NDArray[Any]:
    """Shrink a vector that is a broadcast scalar to one entry, and return any other unchanged."""
    return values[:1] if values.strides == (0,) else values


def power_of_ten_scale(sizes: Floats) -> Floats:
    """Return the power of ten nearest to each magnitude, or 1 where it needs no scaling."""
    exponent = np.round(np.log10(np.where(sizes > 0, sizes, 1)))
    is_extreme = (exponent < _MIN_UNSCALED_EXPONENT) | (exponent > _MAX_UNSCALED_EXPONENT)
    return np.asarray(10.0 ** np.where(is_extreme, exponent, 0))
