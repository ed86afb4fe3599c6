"""This module selects and sums by the levels of an axis that was made from a pandas MultiIndex."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from lpkit.axes import Axis
from lpkit.errors import ModelError
from lpkit.reshaping import gather, sum_into

if TYPE_CHECKING:
    from lpkit.expression import Expression


def dimension_with_level(expression: Expression, name: str) -> int | None:
    """Return the position of the axis that has the level `name`, unless an axis has that name."""
    axes = expression._axes
    if any(axis.name == name for axis in axes):
        return None
    dimensions = [i for i, axis in enumerate(axes) if name in axis.level_names]
    if len(dimensions) > 1:
        raise ModelError(f"{expression._subject}: several axes have a level {name!r}. Rename one.")
    return dimensions[0] if dimensions else None


def select_level(expression: Expression, dimension: int, name: str, selector: Any) -> Expression:
    """Keep the entries with one label on a level, and drop it; or with any of a list of labels."""
    axis = expression._axes[dimension]
    is_list = isinstance(selector, Iterable) and not isinstance(selector, str | tuple)
    labels = list(selector) if is_list else [selector]
    values = axis.index.get_level_values(name)
    Axis.from_spec(name, values.unique()).locate(labels, expression._subject)
    source = np.flatnonzero(values.isin(labels))
    index = axis.index[source]
    if is_list:
        return gather(expression, dimension, source, Axis(axis.name, index=index))
    remaining = _axis_of(expression, axis.name, index.droplevel(name))
    return gather(expression, dimension, source, remaining)


def sum_levels(expression: Expression, dimension: int, names: Sequence[str]) -> Expression:
    """Sum over some levels of an axis. What is left are the other levels, or no axis."""
    axis = expression._axes[dimension]
    if set(names) >= set(axis.index.names):
        return expression.sum(axis.name)
    group_of_entry, groups = axis.index.droplevel(list(names)).factorize(use_na_sentinel=False)
    kept_names = [name for name in axis.index.names if name not in names]
    remaining = _axis_of(expression, axis.name, groups.set_names(kept_names))
    return sum_into(expression, dimension, group_of_entry, remaining)


def _axis_of(expression: Expression, name: str, index: Any) -> Axis:
    """Return the axis for what is left of a MultiIndex. A single level gives it its own name."""
    if index.nlevels == 1 and isinstance(index.name, str):
        if any(axis.name == index.name for axis in expression._axes):
            raise ModelError(
                f"{expression._subject} already has an axis {index.name!r}. Rename it."
            )
        name = index.name
    return Axis(name, index=index)
