"""This module aligns the user's numbers, arrays and pandas objects with named axes.

Lists and NumPy arrays follow NumPy's broadcasting rule, except that they may not add or enlarge an
axis. pandas objects are aligned by label, and are recognised without importing pandas.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from lpkit.arrays import Floats
from lpkit.axes import Axes, Axis, describe_axes
from lpkit.errors import ModelError

_NON_REAL_KINDS = "USc"  # NumPy's dtype kinds for text, bytes and complex numbers


def align(data: Any, axes: Axes, subject: str, dtype: Any = np.float64) -> Floats:
    """Copy `data` to an array with one dimension per axis, each of full length or of length 1.

    Masked entries of a NumPy masked array become NaN. `subject` starts any error message.
    """
    if hasattr(data, "index") and hasattr(data, "to_numpy"):
        data = _align_pandas(data, axes, subject)
    try:
        if data is None or np.asarray(data).dtype.kind in _NON_REAL_KINDS:
            raise TypeError
        array = np.array(np.ma.filled(data, np.nan) if np.ma.isMA(data) else data, dtype=dtype)
    except (TypeError, ValueError):
        raise TypeError(f"{subject}: expected numbers, got {type(data).__name__}.") from None
    mismatch = (
        f"{subject}: an array of shape {array.shape} does not fit the axes {describe_axes(axes)}"
    )
    if array.ndim > len(axes):
        raise ModelError(f"{mismatch}: it has more dimensions. Drop them, or use .expand().")
    array = array.reshape((1,) * (len(axes) - array.ndim) + array.shape)
    for axis, length in zip(axes, array.shape, strict=True):
        if length not in (1, len(axis)):
            raise ModelError(f"{mismatch}: axis {axis.name!r} needs {len(axis)}, not {length}.")
    return array


def _align_pandas(data: Any, axes: Axes, subject: str) -> Floats:
    """Convert a Series or DataFrame to an array over `axes`, with NaN where it has no value.

    Each index level is matched to the axis of the same name or, failing that, to the one axis that
    has the same labels. Axes that no level matches get length 1.
    """
    if not all(index.is_unique for index in data.axes):
        raise ModelError(f"{subject}: the pandas index repeats a label; aggregate it first.")
    shape = [1] * len(axes)
    indexer: list[Any] = [0] * len(axes)
    unmatched = dict(enumerate(axes))
    for data_dimension, level in _index_levels(data, axes):
        labels = level.unique().tolist()
        candidates = [i for i, axis in unmatched.items() if axis.name == level.name]
        if not candidates:
            candidates = [i for i, axis in unmatched.items() if axis.has_same_labels(labels)]
        if len(candidates) != 1:
            raise ModelError(
                f"{subject}: the pandas labels {Axis('', labels)} match "
                f"{'several' if candidates else 'none'} of the axes "
                f"{describe_axes(axes)}. Give one "
                "value per label, and name the index after its axis with .rename_axis()."
            )
        dimension = candidates[0]
        axis = unmatched.pop(dimension)
        shape[dimension] = len(axis)
        positions = axis.locate(level.tolist(), subject)
        is_frame_row_index = data_dimension < data.ndim - 1
        indexer[dimension] = positions[:, None] if is_frame_row_index else positions
        if len(labels) < len(axis):
            missing = next(label for label in axis.labels if label not in set(labels))
            raise ModelError(f"{subject}: the pandas data lacks {missing!r} of axis {axis.name!r}.")
    array = np.full(shape, np.nan)
    array[tuple(indexer)] = data.to_numpy(dtype=float, na_value=np.nan)
    return array


def _index_levels(data: Any, axes: Axes) -> list[tuple[int, Any]]:
    """Return each index level of a pandas object, with the dimension of the data that it labels.

    A MultiIndex is split into its levels, unless its tuples are themselves the labels of an axis.
    """
    levels = []
    for dimension, index in enumerate(data.axes):
        if any(axis.has_same_labels(index.tolist()) for axis in axes):
            levels.append((dimension, index))
        else:
            levels += [(dimension, index.get_level_values(i)) for i in range(index.nlevels)]
    return levels
