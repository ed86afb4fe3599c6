"""This module aligns the user's numbers, arrays and labelled data with named axes.

Lists and NumPy arrays follow NumPy's broadcasting rule, except that they may not add or enlarge an
axis. pandas and xarray objects are aligned by label, and are recognised without importing either.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from lpkit.arrays import Floats, Ints
from lpkit.axes import Axes, Axis, describe_axes, is_xarray
from lpkit.errors import ModelError

_NON_REAL_KINDS = "USc"  # NumPy's dtype kinds for text, bytes and complex numbers


def align(data: Any, axes: Axes, subject: str, dtype: Any = np.float64) -> Floats:
    """Copy `data` to an array with one dimension per axis, each of full length or of length 1.

    Masked entries of a NumPy masked array become NaN. `subject` starts any error message.
    """
    if is_xarray(data):
        data = _align_xarray(data, axes, subject)
    elif hasattr(data, "index") and hasattr(data, "to_numpy"):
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
    has the same labels. Axes that no level matches get length 1. An index may also name some levels
    of an axis from a MultiIndex; its values are then repeated for all entries with those labels.
    """
    if not all(index.is_unique for index in data.axes):
        raise ModelError(f"{subject}: the pandas index repeats a label; aggregate it first.")
    values = data.to_numpy(dtype=float, na_value=np.nan)
    shape = [1] * len(axes)
    indexer: list[Any] = [0] * len(axes)
    unmatched = dict(enumerate(axes))
    for data_dimension, index in enumerate(data.axes):
        joined = _joined_axis(index, axes, subject)
        if joined:
            index, rows = joined
            values = values.take(rows, axis=data_dimension)
        for level in _levels_of(index, axes):
            dimension = _dimension_for(level, level.name, unmatched, axes, subject)
            axis = unmatched.pop(dimension)
            shape[dimension] = len(axis)
            positions = _covering_positions(axis, level, subject)
            is_frame_row_index = data_dimension < data.ndim - 1
            indexer[dimension] = positions[:, None] if is_frame_row_index else positions
    array = np.full(shape, np.nan)
    array[tuple(indexer)] = values
    return array


def _align_xarray(data: Any, axes: Axes, subject: str) -> Floats:
    """Convert a DataArray to an array over `axes`. A dimension without labels goes by position."""
    array = np.asarray(data)
    unmatched = dict(enumerate(axes))
    dimensions = []
    for i, name in enumerate(data.dims):
        index = data.indexes.get(name)
        dimension = _dimension_for(index, name, unmatched, axes, subject)
        axis = unmatched.pop(dimension)
        dimensions.append(dimension)
        if index is not None:
            if not index.is_unique:
                raise ModelError(f"{subject}: the dimension {name!r} repeats a label.")
            array = array.take(np.argsort(_covering_positions(axis, index, subject)), axis=i)
        elif array.shape[i] != len(axis):
            raise ModelError(f"{subject}: axis {name!r} needs {len(axis)}, not {array.shape[i]}.")
    return np.expand_dims(array.transpose(np.argsort(dimensions).tolist()), tuple(unmatched))


def _dimension_for(
    labels: Any, name: Any, unmatched: dict[int, Axis], axes: Axes, subject: str
) -> int:
    """Return the position of the axis with this name, or else of the one with these labels."""
    candidates = [i for i, axis in unmatched.items() if axis.name == name]
    distinct = () if candidates or labels is None else labels.unique()
    if not candidates and labels is not None:
        candidates = [i for i, axis in unmatched.items() if axis.has_same_labels(distinct)]
    if not candidates and labels is not None:
        levels = tuple(labels.names)
        candidates = [i for i, axis in unmatched.items() if axis.level_names == levels]
    if len(candidates) == 1:
        return candidates[0]
    remedy = "Give one value per label, and name the index after its axis with .rename_axis()."
    if not candidates:
        added = name if isinstance(name, str) else "name"
        remedy += f" To repeat an expression along a new axis, use .expand({{{added!r}: labels}})."
    raise ModelError(
        f"{subject}: the labels {Axis.from_spec('', distinct)} match "
        f"{'several' if candidates else 'none'} of the axes {describe_axes(axes)}. {remedy}"
    )


def _covering_positions(axis: Axis, labels: Any, subject: str) -> Ints:
    """Return the position of each label, and refuse labels that leave out part of the axis."""
    positions = axis.locate(axis.in_own_level_order(labels), subject)
    is_covered = np.bincount(positions, minlength=len(axis)) > 0
    if not is_covered.all():
        (missing,) = axis.subset(np.argmin(is_covered, keepdims=True)).labels
        raise ModelError(f"{subject}: the data lacks {missing!r} of axis {axis.name!r}.")
    return positions


def _joined_axis(index: Any, axes: Axes, subject: str) -> tuple[Any, Ints] | None:
    """Join an index with the axis whose levels it names, if there is such an axis.

    Returns:
        That axis's own index, and for each of its entries the row of `index` with its labels.
    """
    names = list(index.names)
    if any(axis.name in names for axis in axes):
        return None
    owners = [axis for axis in axes if set(names) <= set(axis.level_names)]
    if len(owners) != 1 or names == list(owners[0].index.names):
        return None
    whole = owners[0].index
    wanted = whole.droplevel([name for name in whole.names if name not in names])
    if len(names) > 1:
        wanted = wanted.reorder_levels(names)
    return whole, Axis(" and ".join(names), index=index).locate(wanted, f"{subject}, in the data")


def _levels_of(index: Any, axes: Axes) -> list[Any]:
    """Split a MultiIndex into its levels, but keep together those that make up one axis."""
    is_one_axis = any(
        (axis.level_names and list(axis.level_names) == list(index.names))
        or axis.has_same_labels(index)
        for axis in axes
        if index.nlevels > 1
    )
    if index.nlevels == 1 or is_one_axis:
        return [index]
    parts = []
    loose = list(range(index.nlevels))
    axis_names = {axis.name for axis in axes}
    for axis in axes:
        own = [i for i in loose if index.names[i] in set(axis.level_names) - axis_names]
        if axis.level_names and len(own) == axis.index.nlevels:
            others = [i for i in range(index.nlevels) if i not in own]
            parts.append(axis.in_own_level_order(index.droplevel(others)))
            loose = [i for i in loose if i not in own]
    return parts + [index.get_level_values(i) for i in loose]
