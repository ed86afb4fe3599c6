"""This module applies linear maps to an expression's axes: products, sums and broadcasts.

Selecting, shifting and grouping along an axis are all multiplications by a sparse matrix, and go
through `transform`.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from lpkit.alignment import align
from lpkit.arrays import Ints, index_type, strides
from lpkit.axes import Axes, Axis, AxisSpec, describe_axes, is_xarray, make_axes, shape_of, size_of
from lpkit.errors import ModelError

if TYPE_CHECKING:
    from lpkit.expression import Expression


def dimension_of(expression: Expression, name: str) -> int:
    """Return the position of the axis `name` among the expression's axes."""
    for dimension, axis in enumerate(expression._axes):
        if axis.name == name:
            return dimension
    raise ModelError(
        f"{expression._subject} has no axis {name!r}; it has {describe_axes(expression._axes)}."
    )


def replacement_axis(expression: Expression, dimension: int, spec: AxisSpec) -> Axis:
    """Build the single axis in `spec`, checking that it can replace the one at `dimension`."""
    axes = make_axes(spec)
    if len(axes) != 1:
        raise ModelError(f"{expression._subject}: into= takes exactly one axis.")
    name = axes[0].name
    if any(axis.name == name for i, axis in enumerate(expression._axes) if i != dimension):
        raise ModelError(f"{expression._subject} already has an axis {name!r}.")
    return axes[0]


def transform(
    expression: Expression, dimension: int, matrix: sparse.csr_array, new_axis: Axis
) -> Expression:
    """Multiply along `dimension` by `matrix`, whose columns become `new_axis`."""
    axes = (*expression._axes[:dimension], new_axis, *expression._axes[dimension + 1 :])
    shape = expression.shape
    chunks = tuple(chunk.transform(shape, dimension, matrix) for chunk in expression._chunks)
    if not expression._constant.any():
        return expression._derive(axes, chunks, np.zeros((1,) * len(axes)))

    # The constant is multiplied as a matrix with one row for each position on the old axis.
    constant = np.moveaxis(expression._constant, dimension, 0)
    other_lengths = constant.shape[1:]
    constant = np.broadcast_to(constant, (matrix.shape[0], *other_lengths))
    constant = matrix.T @ constant.reshape(-1, math.prod(other_lengths))
    constant = np.moveaxis(constant.reshape(len(new_axis), *other_lengths), 0, dimension)
    return expression._derive(axes, chunks, constant)


def gather(expression: Expression, dimension: int, source: Ints, new_axis: Axis) -> Expression:
    """Fill position i of `new_axis` from position `source[i]` of `dimension`, or with 0 for -1."""
    filled = np.flatnonzero(source >= 0)
    shape = (expression.shape[dimension], len(new_axis))
    matrix = sparse.csr_array((np.ones(len(filled)), (source[filled], filled)), shape=shape)
    return transform(expression, dimension, matrix, new_axis)


def take_position(expression: Expression, dimension: int, position: int) -> Expression:
    """Return the entries at one position of `dimension`, which is dropped."""
    shape = expression.shape
    stride = math.prod(shape[dimension + 1 :])
    length = shape[dimension]
    chunks = []
    for chunk in expression._chunks:
        kept = chunk.keep(chunk.cell // stride % length == position)
        cell = kept.cell // (stride * length) * stride + kept.cell % stride
        chunks.append(kept._replace(cell=cell))
    constants = expression._constant
    constant = constants.take(min(position, constants.shape[dimension] - 1), dimension)
    axes = (*expression._axes[:dimension], *expression._axes[dimension + 1 :])
    return expression._derive(axes, tuple(chunks), np.asarray(constant))


def sum_into(expression: Expression, dimension: int, targets: Ints, new_axis: Axis) -> Expression:
    """Add position i of `dimension` to position `targets[i]` of `new_axis`."""
    count = len(targets)
    matrix = sparse.csr_array(
        (np.ones(count), targets, np.arange(count + 1)), (count, len(new_axis))
    )
    return transform(expression, dimension, matrix, new_axis)


def split_axis(expression: Expression, dimension: int, new_axes: Axes) -> Expression:
    """Lay one axis out as several, whose lengths multiply to its own. The last varies fastest."""
    axes = (*expression._axes[:dimension], *new_axes, *expression._axes[dimension + 1 :])
    if len({axis.name for axis in axes}) < len(axes):
        raise ModelError(f"{expression._subject}: the axes {describe_axes(axes)} repeat a name.")
    shape = expression._constant.shape
    lengths = (1,) * len(new_axes) if shape[dimension] == 1 else shape_of(new_axes)
    constant = expression._constant.reshape(*shape[:dimension], *lengths, *shape[dimension + 1 :])
    return expression._derive(axes, expression._chunks, constant)


def multiply_along(
    expression: Expression, axis: str, matrix: Any, into: str | AxisSpec
) -> Expression:
    """Check a user's matrix and multiply by it along `axis`. This implements `Expression.dot`."""
    dimension = dimension_of(expression, axis)
    if np.ndim(matrix) != 2:
        raise ModelError(f"{expression._subject}: dot along axis {axis!r} takes a 2-D matrix.")
    is_data_frame = hasattr(matrix, "columns")
    if is_xarray(matrix):
        if axis in matrix.dims:
            matrix = matrix.transpose(axis, ...)
        if isinstance(into, str):
            into = {into: matrix.indexes.get(matrix.dims[1], matrix.shape[1])}
    elif isinstance(into, str):
        into = {into: matrix.columns if is_data_frame else np.shape(matrix)[1]}
    new_axis = replacement_axis(expression, dimension, into)
    matrix_axes = (expression._axes[dimension], new_axis)
    if is_data_frame:
        frame = matrix.rename_axis(index=axis, columns=new_axis.name)
        matrix = align(frame, matrix_axes, expression._subject)
    elif is_xarray(matrix):
        names = dict(zip(matrix.dims, (axis, new_axis.name), strict=True))
        if axis != new_axis.name:
            matrix = matrix.rename({old: new for old, new in names.items() if old != new})
        matrix = align(matrix, matrix_axes, expression._subject)
    if np.shape(matrix) != shape_of(matrix_axes):
        raise ModelError(
            f"{expression._subject}: a matrix of shape {np.shape(matrix)} is not "
            f"{describe_axes(matrix_axes)}."
        )
    return transform(expression, dimension, sparse.csr_array(matrix, dtype=np.float64), new_axis)


def sum_over(expression: Expression, names: Sequence[str]) -> Expression:
    """Sum over the named axes, or over all axes if `names` is empty."""
    shape = expression.shape
    summed = {dimension_of(expression, name) for name in names} or set(range(len(shape)))
    kept_axes = tuple(axis for i, axis in enumerate(expression._axes) if i not in summed)
    new_strides = strides(tuple(1 if i in summed else length for i, length in enumerate(shape)))
    size = size_of(kept_axes)
    chunks = tuple(chunk.move(shape, new_strides, size) for chunk in expression._chunks)

    # The constant is expanded only along the summed axes, where each repeat counts.
    constant = expression._constant
    lengths = [shape[i] if i in summed else length for i, length in enumerate(constant.shape)]
    total = np.broadcast_to(constant, lengths).sum(axis=tuple(summed))
    return expression._derive(kept_axes, chunks, np.asarray(total))


def broadcast(expression: Expression, axes: Axes) -> Expression:
    """Return the expression over `axes`, which must include all of its axes.

    Its axes and their labels are put in the order of `axes`, and it is repeated along the others.
    """
    dimension_by_name = {axis.name: i for i, axis in enumerate(axes)}
    reordered = _reorder_labels(expression, axes, dimension_by_name)
    destinations = [dimension_by_name[axis.name] for axis in expression._axes]
    if destinations == list(range(len(axes))):
        return reordered

    size = size_of(axes)
    all_strides = strides(shape_of(axes))
    added = [i for i in range(len(axes)) if i not in destinations]
    # Each combination of positions on the added axes gets a copy of the terms, at this offset.
    offsets = np.zeros(1, index_type(size))
    for i in added:
        axis_offsets = np.arange(len(axes[i]), dtype=offsets.dtype) * all_strides[i]
        offsets = (offsets[:, None] + axis_offsets).reshape(-1)
    new_strides = [all_strides[i] for i in destinations]
    chunks = tuple(
        chunk.move(expression.shape, new_strides, size).repeat(offsets)
        for chunk in reordered._chunks
    )
    constant = reordered._constant.transpose(np.argsort(destinations).tolist())
    return expression._derive(axes, chunks, np.expand_dims(constant, tuple(added)))


def _reorder_labels(
    expression: Expression, axes: Axes, dimension_by_name: dict[str, int]
) -> Expression:
    """Put the labels of each of the expression's axes in the order that they have in `axes`."""
    result = expression
    for dimension, axis in enumerate(expression._axes):
        if axis.name not in dimension_by_name:
            raise ModelError(
                f"{expression._subject}: axis {axis.name!r} is not in {describe_axes(axes)}."
            )
        target = axes[dimension_by_name[axis.name]]
        labels = axis.in_own_level_order(target.spec)
        if labels is target.spec and axis.matches(target):
            continue
        if not axis.has_same_labels(labels):
            raise ModelError(
                f"{expression._subject}: axis {axis.name!r} has the labels {axis} on one side and "
                f"{target} on the other. Select the same labels, or use .shift()."
            )
        result = gather(result, dimension, axis.locate(labels, expression._subject), target)
    return result
