"""This module selects and groups an expression's entries by label, position or mask.

Its functions check the user's arguments and convert them to positions for `lpkit.reshaping`. The
methods of `Expression` that they implement document those arguments.
"""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from lpkit.axes import (
    Axis,
    AxisSpec,
    describe_axes,
    is_pandas_index,
    is_xarray,
    make_axes,
    shape_of,
    size_of,
)
from lpkit.blocks import align_mask
from lpkit.errors import ModelError
from lpkit.levels import dimension_with_level, select_level, sum_levels
from lpkit.reshaping import dimension_of, gather, replacement_axis, split_axis, sum_into, sum_over

if TYPE_CHECKING:
    from lpkit.expression import Expression


def select_by_label(expression: Expression, labels: Mapping[str, Any]) -> Expression:
    """Select one label or a list of labels on each named axis, for `Expression.sel`."""
    subject = expression._subject
    result = expression
    for name, selector in labels.items():
        dimension = dimension_with_level(result, name)
        if dimension is not None:
            result = select_level(result, dimension, name, selector)
            continue
        axis = result._axes[dimension_of(result, name)]
        if isinstance(selector, slice):
            raise TypeError(f"{subject}: slice axis {name!r} by position, with isel.")
        if _is_mask(selector) and not _is_mask(axis.labels):
            raise TypeError(f"{subject}: select from axis {name!r} by a mask with isel.")
        if isinstance(selector, Iterable) and not isinstance(selector, str | tuple):
            positions = axis.locate(selector, subject)
        else:
            positions = axis.locate([selector], subject)[0]
        result = result.isel(**{name: positions})
    return result


def select_by_position(expression: Expression, positions: Mapping[str, Any]) -> Expression:
    """Select by an integer, slice, list or mask on each named axis, for `Expression.isel`."""
    result = expression
    for name, given in positions.items():
        selector = _without_xarray(given)
        dimension = dimension_of(result, name)
        axis = result._axes[dimension]
        is_integer = isinstance(selector, int | np.integer) and not isinstance(selector, bool)
        if is_integer and -len(axis) <= selector < len(axis):
            result = result._at(dimension, int(selector) % len(axis))
            continue
        if _is_pandas_vector(selector) and selector.dtype == bool:
            selector = align_mask(selector, (axis,), expression._subject)
        try:
            # The trailing comma makes NumPy read a tuple as a list of positions.
            chosen = np.arange(len(axis))[selector,]
            if selector is None or np.ndim(chosen) > 1:
                raise IndexError("give an integer, a slice, a list or a mask")
        except IndexError as error:
            raise ModelError(f"{expression._subject}, axis {name!r}: {error}.") from None
        source = np.reshape(chosen, -1)
        result = gather(result, dimension, source, axis.subset(source))
        if np.ndim(chosen) == 0:
            result = result.sum(name)  # drops the axis, which now has length 1
    return result


def select_by_subscript(expression: Expression, key: Any) -> Expression:
    """Select along the axes in order, by label for strings and by position otherwise."""
    axes = expression._axes
    selectors = _expand_ellipsis(key if isinstance(key, tuple) else (key,), len(axes))
    if len(selectors) > len(axes):
        raise ModelError(
            f"{expression._subject}: {len(selectors)} indices for {describe_axes(axes)}."
        )
    result = expression
    for axis, selector in zip(axes, selectors, strict=False):
        is_text = not isinstance(selector, int) and np.asarray(selector).dtype.kind == "U"
        if not is_text:
            _warn_if_mistaken_for_a_label(expression, axis, selector)
        select = result.sel if is_text else result.isel
        result = select(**{axis.name: selector})
    return result


def gather_positions(
    expression: Expression, axis: str, positions: Any, into: AxisSpec | None
) -> Expression:
    """Look up the entries at `positions` along `axis`, for `Expression.gather`."""
    dimension = dimension_of(expression, axis)
    if into and len(into) > 1:
        new_axes = make_axes(into)
        if np.shape(positions) != shape_of(new_axes):
            raise ModelError(
                f"{expression._subject}: gathering into {describe_axes(new_axes)} takes an array "
                "of that shape."
            )
        flat = gather_positions(expression, axis, np.ravel(positions), {axis: size_of(new_axes)})
        return split_axis(flat, dimension, new_axes)
    old_axis = expression._axes[dimension]
    new_axis = replacement_axis(expression, dimension, into) if into else old_axis
    positions = _without_xarray(positions)
    source = np.asarray(positions)
    if _is_pandas_vector(positions) and not is_pandas_index(positions):
        labels = new_axis.in_own_level_order(positions.index)
        if new_axis.has_same_labels(labels):
            source = source[np.argsort(new_axis.locate(labels, expression._subject))]
    if source.shape != (len(new_axis),) or (source.size and source.dtype.kind not in "iu"):
        raise ModelError(
            f"{expression._subject}: gathering into axis {new_axis.name!r} takes {len(new_axis)} "
            "integers. For another length, name the new axis with into=."
        )
    if ((source < -1) | (source >= len(old_axis))).any():
        raise ModelError(
            f"{expression._subject}: axis {axis!r} has positions 0 to {len(old_axis) - 1}."
        )
    return gather(expression, dimension, source.astype(np.intp), new_axis)


def sum_by_group(
    expression: Expression, axis: str, groups: Any, into: str | AxisSpec
) -> Expression:
    """Sum the entries along `axis` that share a group label, for `Expression.group_sum`."""
    subject = expression._subject
    dimension = dimension_of(expression, axis)
    old_axis = expression._axes[dimension]
    groups = _groups_in_order(old_axis, _without_xarray(groups), subject)
    if _is_pandas_vector(groups):
        group_of_entry, distinct = groups.factorize(use_na_sentinel=False)
        labels = distinct.tolist()
    elif isinstance(groups, np.ndarray) and groups.dtype != object:
        distinct, group_of_entry = np.unique(groups, return_inverse=True)
        labels = distinct.tolist()
    else:
        labels = list(dict.fromkeys(groups))
        group_of_entry = Axis("", labels).locate(groups, subject)
    if isinstance(into, str):
        into = {into: labels}
    new_axis = replacement_axis(expression, dimension, into)
    targets = new_axis.locate(labels, subject)[group_of_entry]
    return sum_into(expression, dimension, targets, new_axis)


def sum_over_names(expression: Expression, names: Sequence[str]) -> Expression:
    """Sum over axes and over levels of axes, for `Expression.sum`."""
    levels_by_axis: dict[str, list[str]] = {}
    whole_axes = []
    for name in names:
        dimension = dimension_with_level(expression, name)
        if dimension is None:
            whole_axes.append(name)
        else:
            levels_by_axis.setdefault(expression._axes[dimension].name, []).append(name)
    result = expression
    if whole_axes or not names:
        result = sum_over(result, whole_axes)
    for axis, levels in levels_by_axis.items():
        if axis not in whole_axes:
            result = sum_levels(result, dimension_of(result, axis), levels)
    return result


def look_up(expression: Expression, axis: str, labels: Any, into: str | AxisSpec) -> Expression:
    """Take the entry along `axis` for each of these labels, for `Expression.lookup`."""
    subject = expression._subject
    dimension = dimension_of(expression, axis)
    labels = _without_xarray(labels)
    if isinstance(into, str):
        is_series = _is_pandas_vector(labels) and not is_pandas_index(labels)
        into = {into: labels.index if is_series else len(labels)}
    new_axis = replacement_axis(expression, dimension, into)
    labels = _groups_in_order(new_axis, labels, subject)
    if _is_pandas_vector(labels):
        codes, distinct = labels.factorize(use_na_sentinel=False)
        source = expression._axes[dimension].locate(distinct, subject)[codes]
    else:
        source = expression._axes[dimension].locate(labels, subject)
    return gather(expression, dimension, source, new_axis)


def _groups_in_order(axis: Axis, groups: Any, subject: str) -> Any:
    """Return a label for each entry of an axis, from a sequence, dict, Series or level's name."""
    if isinstance(groups, str) and groups in axis.level_names:
        return axis.index.get_level_values(groups)
    if hasattr(groups, "keys"):  # a dict or a pandas Series
        is_series = _is_pandas_vector(groups)
        key_labels = axis.in_own_level_order(groups.index) if is_series else list(groups)
        keys = Axis.from_spec(axis.name, key_labels)
        rows = np.arange(len(axis)) if keys.matches(axis) else keys.find(axis.spec)
        if (rows < 0).any():
            missing = axis.labels[int(np.argmax(rows < 0))]
            raise ModelError(f"{subject}: {missing!r} of axis {axis.name!r} has no group.")
        return groups.iloc[rows] if is_series else [groups[label] for label in axis.labels]
    if len(groups) != len(axis):
        raise ModelError(f"{subject}: axis {axis.name!r} needs {len(axis)} group labels.")
    return groups


def _warn_if_mistaken_for_a_label(expression: Expression, axis: Axis, selector: Any) -> None:
    """Warn of a position in a subscript that is also the label of another entry."""
    if axis.index is None and axis.labels == range(len(axis)):
        return
    positions = np.asarray(selector)
    if positions.dtype.kind not in "iu" or axis.level_names:
        return
    positions = positions.reshape(-1)
    as_labels = axis.find(positions.tolist())
    is_ambiguous = (as_labels >= 0) & (as_labels != positions)
    if is_ambiguous.any():
        number = positions[np.argmax(is_ambiguous)]
        warnings.warn(
            f"{expression._subject}: [{number}] is a position on axis {axis.name!r}, and not the "
            f"label {number}. Write .sel({axis.name}={number}) for the label, or "
            f".isel({axis.name}={number}) for the position.",
            stacklevel=4,
        )


def _expand_ellipsis(selectors: tuple[Any, ...], axis_count: int) -> tuple[Any, ...]:
    """Replace the first `...` by as many full slices as give one selector for each axis."""
    for i, selector in enumerate(selectors):
        if selector is ...:
            full_slices = (slice(None),) * (axis_count - len(selectors) + 1)
            return selectors[:i] + full_slices + selectors[i + 1 :]
    return selectors


def _without_xarray(value: Any) -> Any:
    """Return a DataArray as a Series if it is a vector with labels, and otherwise as an array."""
    if not is_xarray(value):
        return value
    is_labelled_vector = value.ndim == 1 and value.dims[0] in value.indexes
    return value.to_series() if is_labelled_vector else value.to_numpy()


def _is_pandas_vector(value: Any) -> bool:
    """Return whether `value` is a pandas Series or Index, without importing pandas."""
    return hasattr(value, "to_frame")


def _is_mask(values: Any) -> bool:
    """Return whether `values` is a boolean, or a non-empty collection of booleans."""
    items = list(values) if isinstance(values, Iterable) else [values]
    return bool(items) and all(isinstance(item, bool | np.bool_) for item in items)
