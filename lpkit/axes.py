"""This module defines named, labelled axes, and describes their cells in messages."""

from __future__ import annotations

import math
import warnings
from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from lpkit.arrays import Ints, Shape
from lpkit.errors import ModelError

# Axes as a user gives them: each name maps to a length or to a list of labels.
AxisSpec = Mapping[str, int | Iterable[Hashable]]

_MAX_LABELS_SHOWN = 5  # keeps an error message about a long axis to a line or two


class Axis:
    """One dimension of an array, with a name and a distinct label for each position.

    Attributes:
        name: Its name.
        index: The pandas Index that its labels came from, or None. Such labels are compared and
            looked up by pandas, and become Python objects only if `labels` is asked for.
    """

    def __init__(self, name: str, labels: Sequence[Hashable] = (), index: Any = None) -> None:
        self.name = name
        self.index = index
        if index is None:
            self.labels = labels

    @cached_property
    def labels(self) -> Sequence[Hashable]:
        """The label of each position."""
        return tuple(self.index.tolist())

    @property
    def level_names(self) -> tuple[str, ...]:
        """The names of its levels, if it came from a MultiIndex."""
        if self.index is None or self.index.nlevels == 1:
            return ()
        return tuple(name for name in self.index.names if isinstance(name, str))

    @property
    def spec(self) -> Iterable[Hashable]:
        """Its labels, in the form from which `from_spec` builds it again."""
        return self.labels if self.index is None else self.index

    @classmethod
    def from_spec(cls, name: str, spec: int | Iterable[Hashable]) -> Axis:
        """Build an axis from its labels, or from a length n, which gives the labels 0 to n - 1."""
        if not isinstance(name, str):
            raise ModelError(f"An axis is named by a string, not by {name!r}.")
        if isinstance(spec, int | np.integer) and spec >= 0:
            return cls(name, range(spec))
        if isinstance(spec, range):
            return cls(name, spec)
        if isinstance(spec, str) or not isinstance(spec, Iterable):
            raise ModelError(f"Axis {name!r} needs a size or a list of labels, not {spec!r}.")
        if is_pandas_index(spec) and getattr(spec, "is_unique", False):
            return cls(name, index=spec)
        labels = tuple(spec.tolist() if hasattr(spec, "tolist") else spec)
        if len(set(labels)) < len(labels):
            repeated = Counter(labels).most_common(1)[0][0]
            raise ModelError(f"Axis {name!r} has the label {repeated!r} twice; labels must differ.")
        return cls(name, labels)

    def __len__(self) -> int:
        return len(self.labels if self.index is None else self.index)

    @cached_property
    def _positions(self) -> dict[Hashable, int]:
        return {label: position for position, label in enumerate(self.labels)}

    def matches(self, other: Axis) -> bool:
        """Return whether `other` has the same labels in the same order."""
        if self.index is not None and other.index is not None:
            return bool(self.index.equals(other.index))
        return self.labels == other.labels or tuple(self.labels) == tuple(other.labels)

    def in_own_level_order(self, labels: Any) -> Any:
        """Reorder the levels of a MultiIndex that has this axis's levels. Return others as is."""
        names = self.level_names
        if not (names and is_pandas_index(labels)) or tuple(labels.names) == names:
            return labels
        has_same_levels = labels.nlevels == len(names) and set(labels.names) == set(names)
        return labels.reorder_levels(names) if has_same_levels else labels

    def has_same_labels(self, labels: Any) -> bool:
        """Return whether `labels` are exactly the labels of this axis, in any order."""
        if len(labels) != len(self):
            return False
        positions = self.find(labels)
        return bool((positions >= 0).all() and np.bincount(positions, minlength=len(self)).all())

    def find(self, labels: Any) -> Ints:
        """Return the position of each label, or -1 for one that the axis lacks."""
        if is_pandas_index(labels):
            if self.index is not None and self.index.equals(labels):
                return np.arange(len(self))
            if self.index is not None and _are_comparable(self.index, labels):
                return np.asarray(self.index.get_indexer(labels))
            if labels.nlevels == 1 and not labels.hasnans:  # each distinct label is looked up once
                codes, distinct = labels.factorize()
                return np.asarray(self.find(distinct.tolist())[codes])
        return np.array([self._positions.get(label, -1) for label in labels], dtype=np.intp)

    def locate(self, labels: Iterable[Hashable], subject: str) -> Ints:
        """Return the position of each label. `subject` starts the error for an unknown one."""
        listed: Any = labels if is_pandas_index(labels) else list(labels)
        positions = self.find(listed)
        if (positions < 0).any():
            first = int(np.argmax(positions < 0))
            (unknown,) = listed[first : first + 1]
            raise ModelError(
                f"{subject}: axis {self.name!r} has no label {unknown!r}; it has {self}."
            )
        return positions

    def subset(self, positions: Ints) -> Axis:
        """Return an axis of the same name with only the labels at `positions`."""
        if self.index is not None:
            return Axis.from_spec(self.name, self.index[positions])
        return Axis.from_spec(self.name, [self.labels[i] for i in positions.tolist()])

    def __repr__(self) -> str:
        return f"Axis({self.name!r}, {self})"

    def __str__(self) -> str:
        shown = ", ".join(
            map(repr, self.subset(np.arange(min(len(self), _MAX_LABELS_SHOWN))).labels)
        )
        if len(self) > _MAX_LABELS_SHOWN:
            return f"[{shown}, ... {len(self)} in all]"
        return f"[{shown}]"


Axes = tuple[Axis, ...]


def is_pandas_index(value: Any) -> bool:
    """Return whether `value` is a pandas Index, without importing pandas."""
    return hasattr(value, "get_indexer")


def is_xarray(value: Any) -> bool:
    """Return whether `value` is an xarray DataArray, without importing xarray."""
    return hasattr(value, "dims") and hasattr(value, "indexes")


def _are_comparable(index: Any, labels: Any) -> bool:
    """Return whether pandas matches these labels as Python would. It reads text as dates."""
    if index.nlevels != labels.nlevels:
        return False
    return index.nlevels > 1 or bool(index.dtype == labels.dtype)


def make_axes(spec: AxisSpec | None) -> Axes:
    """Build axes from a dict such as `{"period": 10}`. None gives no axes, as for a scalar."""
    if spec is None:
        return ()
    if not isinstance(spec, Mapping):
        raise TypeError(f"Axes are a dict such as {{'period': 10}}, not {spec!r}.")
    return tuple(Axis.from_spec(name, labels) for name, labels in spec.items())


def shape_of(axes: Axes) -> Shape:
    """Return the length of each axis."""
    return tuple(len(axis) for axis in axes)


def size_of(axes: Axes) -> int:
    """Return the number of cells in an array over `axes`."""
    return math.prod(shape_of(axes))


def broadcast_axes(*operands: Axes) -> Axes:
    """Return the axes of the result of combining operands by axis name.

    The first operand that has every axis fixes their order. If none has them all, the axes come in
    order of first appearance.
    """
    names = {axis.name for axes in operands for axis in axes}
    complete_operands = [axes for axes in operands if len(axes) == len(names)]
    merged: dict[str, Axis] = {}
    for axes in [*complete_operands, *operands]:
        for axis in axes:
            merged.setdefault(axis.name, axis)
    if not complete_operands:
        _warn_if_a_join_was_meant(operands, names)
    return tuple(merged.values())


def _warn_if_a_join_was_meant(operands: Sequence[Axes], names: set[str]) -> None:
    """Warn of an axis in one operand that has the name of a level in another."""
    for axes in operands:
        added = names - {axis.name for axis in axes}
        for axis in axes:
            for level in added.intersection(axis.level_names):
                warnings.warn(
                    f"The axis {level!r} is not joined to the level {level!r} of axis "
                    f"{axis.name!r}: each entry of one is paired with every entry of the other. To "
                    f"join them, use .lookup({level!r}, {level!r}, {{{axis.name!r}: index}}). To "
                    "pair them all, use .expand() or rename the axis.",
                    stacklevel=4,
                )


def describe_axes(axes: Axes) -> str:
    """Return the names and lengths of axes as text, such as `(period: 10, product: 2)`."""
    return "(" + ", ".join(f"{axis.name}: {len(axis)}" for axis in axes) + ")"


def labels_at(axes: Axes, cell: int) -> tuple[Hashable, ...]:
    """Return the label on each axis of the cell at a flat position."""
    if not axes:
        return ()
    indices = np.unravel_index(cell, shape_of(axes))
    return tuple(axis.labels[int(i)] for axis, i in zip(axes, indices, strict=True))


def cell_name(name: str, axes: Axes, cell: int) -> str:
    """Return a name such as `stock[3, glycol]`, or the bare name if there are no axes."""
    if not axes:
        return name
    return f"{name}[{', '.join(map(str, labels_at(axes, cell)))}]"


def cell_place(axes: Axes, cell: int) -> str:
    """Return a phrase for an error message, such as " at period=3", or "" if there are no axes."""
    if not axes:
        return ""
    pairs = zip(axes, labels_at(axes, cell), strict=True)
    return " at " + ", ".join(f"{axis.name}={label!r}" for axis, label in pairs)
