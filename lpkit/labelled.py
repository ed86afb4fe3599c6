"""This module turns an array over named axes into a pandas Series. Only it imports pandas."""

from __future__ import annotations

from typing import Any

import numpy as np

from lpkit.arrays import Floats, Ints
from lpkit.axes import Axes, shape_of


def labelled(values: Floats, axes: Axes, cells: Ints | None, name: str | None) -> Any:
    """Return the values in `cells`, or in all cells, as a Series indexed by the axes' labels."""
    import pandas as pd

    flat = values.reshape(-1)
    if not axes:
        return pd.Series(flat, name=name)
    if cells is None:
        cells = np.arange(len(flat))
    levels = []
    for axis, positions in zip(axes, np.unravel_index(cells, shape_of(axes)), strict=True):
        index = axis.index
        if index is None:
            index = pd.Index(axis.labels, tupleize_cols=False)
        chosen = index[positions]
        if index.nlevels == 1:
            levels.append(chosen.rename(axis.name))
        else:
            levels += [chosen.get_level_values(i) for i in range(index.nlevels)]
    index = levels[0] if len(levels) == 1 else pd.MultiIndex.from_arrays(levels)
    return pd.Series(flat[cells], index, name=name)
