"""Moves an expression's cells: along one axis, or onto more axes."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from lpkit.arrays import Ints, index_type, strides
from lpkit.axes import Axes, Axis, AxisSpec, describe, make_axes, shape_of, size_of
from lpkit.errors import ModelError

if TYPE_CHECKING:
    from lpkit.expression import Expression


def dimension_of(item: Expression, name: str) -> int:
    for dimension, axis in enumerate(item._axes):
        if axis.name == name:
            return dimension
    raise ModelError(f"{item._owner} has no axis {name!r}; it has {describe(item._axes)}.")


def target(item: Expression, dimension: int, spec: AxisSpec) -> Axis:
    """The one axis in `spec`, which is to replace the axis at `dimension`."""
    new = make_axes(spec)
    if len(new) != 1:
        raise ModelError(f"{item._owner}: into= takes exactly one axis.")
    if any(axis.name == new[0].name for i, axis in enumerate(item._axes) if i != dimension):
        raise ModelError(f"{item._owner} already has an axis {new[0].name!r}.")
    return new[0]


def gather(item: Expression, dimension: int, source: Ints, new: Axis) -> Expression:
    places = np.flatnonzero(source >= 0)
    shape = (item.shape[dimension], len(new))
    matrix = sparse.csr_array((np.ones(len(places)), (source[places], places)), shape=shape)
    return transform(item, dimension, matrix, new)


def transform(item: Expression, dimension: int, matrix: sparse.csr_array, new: Axis) -> Expression:
    axes = (*item._axes[:dimension], new, *item._axes[dimension + 1 :])
    chunks = tuple(chunk.transform(item.shape, dimension, matrix) for chunk in item._chunks)
    if not item._constant.any():
        return item._with(axes, chunks, np.zeros((1,) * len(axes)))
    moved = np.moveaxis(item._constant, dimension, 0)
    rest = moved.shape[1:]
    flat = np.broadcast_to(moved, (matrix.shape[0], *rest)).reshape(-1, math.prod(rest))
    constant = np.moveaxis((matrix.T @ flat).reshape(len(new), *rest), 0, dimension)
    return item._with(axes, chunks, constant)


def broadcast(item: Expression, axes: Axes) -> Expression:
    """The same expression on `axes`, which include all of its own."""
    place = {axis.name: i for i, axis in enumerate(axes)}
    result = item
    for dimension, own in enumerate(item._axes):
        if own.name not in place:
            raise ModelError(f"{item._owner}: axis {own.name!r} is not in {describe(axes)}.")
        other = axes[place[own.name]]
        if own.matches(other):
            continue
        if not own.has_same_labels(other.labels):
            raise ModelError(
                f"{item._owner}: axis {own.name!r} has the labels {own} on one side and "
                f"{other} on the other. Select the same labels, or use .shift()."
            )
        result = gather(result, dimension, own.locate(other.labels, item._owner), other)
    places = [place[axis.name] for axis in item._axes]
    if places == list(range(len(axes))):
        return result
    size, steps = size_of(axes), strides(shape_of(axes))
    offsets = np.zeros(1, index_type(size))
    added = [i for i in range(len(axes)) if i not in places]
    for i in added:
        along = np.arange(len(axes[i]), dtype=offsets.dtype) * steps[i]
        offsets = (offsets[:, None] + along).reshape(-1)
    chunks = tuple(
        chunk.move(item.shape, [steps[i] for i in places], size).repeat(offsets)
        for chunk in result._chunks
    )
    ordered = result._constant.transpose(np.argsort(places).tolist())
    return item._with(axes, chunks, np.expand_dims(ordered, tuple(added)))
