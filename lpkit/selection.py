"""Picks and groups an expression's entries by labels, positions and masks."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from lpkit.axes import Axis, AxisSpec, describe
from lpkit.blocks import fit_mask
from lpkit.errors import ModelError
from lpkit.reshaping import dimension_of, gather, target, transform

if TYPE_CHECKING:
    from lpkit.expression import Expression


def by_label(item: Expression, labels: Mapping[str, Any]) -> Expression:
    result = item
    for name, wanted in labels.items():
        axis = result._axes[dimension_of(result, name)]
        if isinstance(wanted, slice):
            raise TypeError(f"{item._owner}: slice axis {name!r} by position, with isel.")
        if _is_mask(wanted) and not _is_mask(axis.labels):
            raise TypeError(f"{item._owner}: select from axis {name!r} by a mask with isel.")
        many = isinstance(wanted, Iterable) and not isinstance(wanted, str | tuple)
        positions = axis.locate(wanted if many else [wanted], item._owner)
        result = result.isel(**{name: positions if many else positions[0]})
    return result


def by_position(item: Expression, positions: Mapping[str, Any]) -> Expression:
    result = item
    for name, wanted in positions.items():
        dimension = dimension_of(result, name)
        axis = result._axes[dimension]
        if hasattr(wanted, "to_frame") and wanted.dtype == bool:
            wanted = fit_mask(wanted, (axis,), item._owner)
        try:
            chosen = np.arange(len(axis))[wanted,]
            if wanted is None or np.ndim(chosen) > 1:
                raise IndexError("give an integer, a slice, a list or a mask")
        except IndexError as error:
            raise ModelError(f"{item._owner}, axis {name!r}: {error}.") from None
        flat = np.reshape(chosen, -1)
        result = gather(result, dimension, flat, axis.subset(flat))
        if np.ndim(chosen) == 0:
            result = result.sum(name)
    return result


def by_index(item: Expression, key: Any) -> Expression:
    keys = key if isinstance(key, tuple) else (key,)
    for i in (i for i, part in enumerate(keys) if part is ...):
        keys = (*keys[:i], *[slice(None)] * (len(item._axes) - len(keys) + 1), *keys[i + 1 :])
        break
    if len(keys) > len(item._axes):
        raise ModelError(f"{item._owner}: {len(keys)} indices for {describe(item._axes)}.")
    result = item
    for axis, wanted in zip(item._axes, keys, strict=False):
        select = result.sel if np.asarray(wanted).dtype.kind == "U" else result.isel
        result = select(**{axis.name: wanted})
    return result


def gathered(item: Expression, axis: str, positions: Any, into: AxisSpec | None) -> Expression:
    dimension = dimension_of(item, axis)
    old = item._axes[dimension]
    new = target(item, dimension, into) if into else old
    source = np.asarray(positions)
    if hasattr(positions, "to_frame") and new.has_same_labels(positions.index.tolist()):
        source = source[np.argsort(new.locate(positions.index.tolist(), item._owner))]
    if source.shape != (len(new),) or (source.size and source.dtype.kind not in "iu"):
        raise ModelError(
            f"{item._owner}: gathering into axis {new.name!r} takes {len(new)} integers. "
            "For another length, name the new axis with into=."
        )
    if ((source < -1) | (source >= len(old))).any():
        raise ModelError(f"{item._owner}: axis {axis!r} has positions 0 to {len(old) - 1}.")
    return gather(item, dimension, source.astype(np.intp), new)


def grouped(item: Expression, axis: str, groups: Any, into: str | AxisSpec) -> Expression:
    dimension = dimension_of(item, axis)
    old = item._axes[dimension]
    if hasattr(groups, "keys"):
        if missing := [label for label in old.labels if label not in groups]:
            raise ModelError(f"{item._owner}: {missing[0]!r} of axis {axis!r} has no group.")
        groups = [groups[label] for label in old.labels]
    if len(groups) != len(old):
        raise ModelError(f"{item._owner}: axis {axis!r} needs {len(old)} group labels.")
    if isinstance(groups, np.ndarray) and groups.dtype != object:
        distinct, member = np.unique(groups, return_inverse=True)
        labels = distinct.tolist()
    else:
        labels = list(dict.fromkeys(groups))
        member = Axis("", labels).locate(groups, item._owner)
    new = target(item, dimension, {into: labels} if isinstance(into, str) else into)
    entries = (np.ones(len(old)), new.locate(labels, item._owner)[member])
    matrix = sparse.csr_array((*entries, np.arange(len(old) + 1)), (len(old), len(new)))
    return transform(item, dimension, matrix, new)


def _is_mask(values: Any) -> bool:
    items = list(values) if isinstance(values, Iterable) else [values]
    return bool(items) and all(isinstance(item, bool | np.bool_) for item in items)
