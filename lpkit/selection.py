"""This module selects and groups an expression's entries by label, position or mask.

Its functions check the user's arguments and convert them to positions for `lpkit.reshaping`. The
methods of `Expression` that they implement document those arguments.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from lpkit.axes import Axis, AxisSpec, describe_axes
from lpkit.blocks import align_mask
from lpkit.errors import ModelError
from lpkit.reshaping import dimension_of, gather, replacement_axis, transform

if TYPE_CHECKING:
    from lpkit.expression import Expression


def select_by_label(expression: Expression, labels: Mapping[str, Any]) -> Expression:
    """Select one label or a list of labels on each named axis, for `Expression.sel`."""
    subject = expression._subject
    result = expression
    for name, selector in labels.items():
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
    for name, selector in positions.items():
        dimension = dimension_of(result, name)
        axis = result._axes[dimension]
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
        is_text = np.asarray(selector).dtype.kind == "U"
        select = result.sel if is_text else result.isel
        result = select(**{axis.name: selector})
    return result


def gather_positions(
    expression: Expression, axis: str, positions: Any, into: AxisSpec | None
) -> Expression:
    """Look up the entries at `positions` along `axis`, for `Expression.gather`."""
    dimension = dimension_of(expression, axis)
    old_axis = expression._axes[dimension]
    new_axis = replacement_axis(expression, dimension, into) if into else old_axis
    source = np.asarray(positions)
    if _is_pandas_vector(positions):
        labels = positions.index.tolist()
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
    length = len(old_axis)
    if hasattr(groups, "keys"):  # a dict or a pandas Series
        missing = [label for label in old_axis.labels if label not in groups]
        if missing:
            raise ModelError(f"{subject}: {missing[0]!r} of axis {axis!r} has no group.")
        groups = [groups[label] for label in old_axis.labels]
    if len(groups) != length:
        raise ModelError(f"{subject}: axis {axis!r} needs {length} group labels.")

    if isinstance(groups, np.ndarray) and groups.dtype != object:
        distinct, group_of_entry = np.unique(groups, return_inverse=True)
        labels = distinct.tolist()
    else:
        labels = list(dict.fromkeys(groups))
        group_of_entry = Axis("", labels).locate(groups, subject)
    if isinstance(into, str):
        into = {into: labels}
    new_axis = replacement_axis(expression, dimension, into)

    # Each row of the matrix has a single 1, in the column of that entry's group.
    columns = new_axis.locate(labels, subject)[group_of_entry]
    row_starts = np.arange(length + 1)
    matrix = sparse.csr_array((np.ones(length), columns, row_starts), (length, len(new_axis)))
    return transform(expression, dimension, matrix, new_axis)


def _expand_ellipsis(selectors: tuple[Any, ...], axis_count: int) -> tuple[Any, ...]:
    """Replace the first `...` by as many full slices as give one selector for each axis."""
    for i, selector in enumerate(selectors):
        if selector is ...:
            full_slices = (slice(None),) * (axis_count - len(selectors) + 1)
            return selectors[:i] + full_slices + selectors[i + 1 :]
    return selectors


def _is_pandas_vector(value: Any) -> bool:
    """Return whether `value` is a pandas Series or Index, without importing pandas."""
    return hasattr(value, "to_frame")


def _is_mask(values: Any) -> bool:
    """Return whether `values` is a boolean, or a non-empty collection of booleans."""
    items = list(values) if isinstance(values, Iterable) else [values]
    return bool(items) and all(isinstance(item, bool | np.bool_) for item in items)
