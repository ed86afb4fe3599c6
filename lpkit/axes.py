"""Named axes, and how outside data is lined up with them."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from lpkit.arrays import Floats, Ints, Shape
from lpkit.errors import ModelError

AxisSpec = Mapping[str, int | Iterable[Hashable]]


@dataclass(frozen=True)
class Axis:
    name: str
    labels: Sequence[Hashable]

    @classmethod
    def of(cls, name: str, spec: int | Iterable[Hashable]) -> Axis:
        if not isinstance(name, str):
            raise ModelError(f"An axis is named by a string, not by {name!r}.")
        if isinstance(spec, int | np.integer) and spec >= 0:
            return cls(name, range(spec))
        if isinstance(spec, range):
            return cls(name, spec)
        if isinstance(spec, str) or not isinstance(spec, Iterable):
            raise ModelError(f"Axis {name!r} needs a size or a list of labels, not {spec!r}.")
        labels = tuple(spec.tolist() if hasattr(spec, "tolist") else spec)
        if len(set(labels)) < len(labels):
            twice = Counter(labels).most_common(1)[0][0]
            raise ModelError(f"Axis {name!r} has the label {twice!r} twice; labels must differ.")
        return cls(name, labels)

    def __len__(self) -> int:
        return len(self.labels)

    @cached_property
    def _positions(self) -> dict[Hashable, int]:
        return {label: position for position, label in enumerate(self.labels)}

    def matches(self, other: Axis) -> bool:
        return self.labels == other.labels or tuple(self.labels) == tuple(other.labels)

    def locate(self, labels: Iterable[Hashable], owner: str) -> Ints:
        try:
            return np.array([self._positions[label] for label in labels], dtype=np.intp)
        except KeyError as error:
            raise ModelError(
                f"{owner}: axis {self.name!r} has no label {error.args[0]!r}; it has {self}."
            ) from None

    def has_same_labels(self, labels: Sequence[Hashable]) -> bool:
        return len(labels) == len(self) and set(labels) == self._positions.keys()

    def subset(self, positions: Ints) -> Axis:
        return Axis.of(self.name, [self.labels[i] for i in positions.tolist()])

    def __str__(self) -> str:
        shown = ", ".join(map(repr, self.labels[:5]))
        return f"[{shown}, ... {len(self)} in all]" if len(self) > 5 else f"[{shown}]"


Axes = tuple[Axis, ...]


def make_axes(spec: AxisSpec | None) -> Axes:
    if spec is not None and not isinstance(spec, Mapping):
        raise TypeError(f"Axes are a dict such as {{'period': 10}}, not {spec!r}.")
    return tuple(Axis.of(name, labels) for name, labels in (spec or {}).items())


def shape_of(axes: Axes) -> Shape:
    return tuple(len(axis) for axis in axes)


def size_of(axes: Axes) -> int:
    return math.prod(shape_of(axes))


def describe(axes: Axes) -> str:
    return "(" + ", ".join(f"{axis.name}: {len(axis)}" for axis in axes) + ")"


def labels_at(axes: Axes, cell: int) -> tuple[Hashable, ...]:
    place = np.unravel_index(cell, shape_of(axes)) if axes else ()
    return tuple(axis.labels[int(i)] for axis, i in zip(axes, place, strict=True))


def cell_name(name: str, axes: Axes, cell: int) -> str:
    return f"{name}[{', '.join(map(str, labels_at(axes, cell)))}]" if axes else name


def cell_place(axes: Axes, cell: int) -> str:
    """Where a cell is, for an error message."""
    pairs = zip(axes, labels_at(axes, cell), strict=True)
    return " at " + ", ".join(f"{axis.name}={label!r}" for axis, label in pairs) if axes else ""


def union(*operands: Axes) -> Axes:
    """The axes on which operands meet: those of the widest first, unless it lacks some."""
    names = {axis.name for axes in operands for axis in axes}
    merged: dict[str, Axis] = {}
    for axes in [*(axes for axes in operands if len(axes) == len(names)), *operands]:
        for axis in axes:
            merged.setdefault(axis.name, axis)
    return tuple(merged.values())


def fit(data: Any, axes: Axes, owner: str, dtype: Any = np.float64) -> Floats:
    """Copy `data` to an array with one dimension per axis, each of full length or of 1."""
    if hasattr(data, "index") and hasattr(data, "to_numpy"):
        data = _by_label(data, axes, owner)
    try:
        if data is None or np.asarray(data).dtype.kind in "USc":
            raise TypeError
        array = np.array(np.ma.filled(data, np.nan) if np.ma.isMA(data) else data, dtype=dtype)
    except (TypeError, ValueError):
        raise TypeError(f"{owner}: expected numbers, got {type(data).__name__}.") from None
    misfit = f"{owner}: an array of shape {array.shape} does not fit the axes {describe(axes)}"
    if array.ndim > len(axes):
        raise ModelError(f"{misfit}: it has more dimensions. Drop them, or use .expand().")
    array = array.reshape((1,) * (len(axes) - array.ndim) + array.shape)
    for axis, length in zip(axes, array.shape, strict=True):
        if length not in (1, len(axis)):
            raise ModelError(f"{misfit}: axis {axis.name!r} needs {len(axis)}, not {length}.")
    return array


def _by_label(data: Any, axes: Axes, owner: str) -> Floats:
    """Line up a pandas Series or DataFrame with the axes that its indexes name or match."""
    if not all(index.is_unique for index in data.axes):
        raise ModelError(f"{owner}: the pandas index repeats a label; aggregate it first.")
    levels = []
    for dimension, index in enumerate(data.axes):
        whole = any(axis.has_same_labels(index.tolist()) for axis in axes)
        parts = [index] if whole else map(index.get_level_values, range(index.nlevels))
        levels += [(dimension, part) for part in parts]
    shape = [1] * len(axes)
    where: list[Any] = [0] * len(axes)
    free = dict(enumerate(axes))
    for dimension, level in levels:
        labels = level.unique().tolist()
        named = [i for i, axis in free.items() if axis.name == level.name]
        found = named or [i for i, axis in free.items() if axis.has_same_labels(labels)]
        if len(found) != 1:
            raise ModelError(
                f"{owner}: the pandas labels {Axis('', labels)} match "
                f"{'several' if found else 'none'} of the axes {describe(axes)}. Give one value "
                "per label, and name the index after its axis with .rename_axis()."
            )
        axis = free.pop(found[0])
        shape[found[0]] = len(axis)
        positions = axis.locate(level.tolist(), owner)
        where[found[0]] = positions[:, None] if dimension < data.ndim - 1 else positions
        if len(labels) < len(axis):
            missing = next(label for label in axis.labels if label not in set(labels))
            raise ModelError(f"{owner}: the pandas data lacks {missing!r} of axis {axis.name!r}.")
    array = np.full(shape, np.nan)
    array[tuple(where)] = data.to_numpy(dtype=float, na_value=np.nan)
    return array
