"""Named runs of columns or rows, and the way from a position back to its name."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lpkit.arrays import Floats, Ints, index_type, pick
from lpkit.axes import Axes, cell_name, fit, labels_at, shape_of, size_of
from lpkit.errors import ModelError


@dataclass(frozen=True, eq=False)
class Block:
    """Consecutive columns or rows: one for each of `cells` (None: every cell) of the axes."""

    name: str
    axes: Axes
    cells: Ints | None
    start: int
    verbatim: bool = False  # read from a file: the labels are the whole names
    scale: Floats | None = None  # how much of its variable one unit of each column stands for

    @property
    def count(self) -> int:
        return size_of(self.axes) if self.cells is None else len(self.cells)

    @property
    def span(self) -> slice:
        return slice(self.start, self.start + self.count)

    def all_cells(self) -> Ints:
        if self.cells is None:
            return np.arange(self.count, dtype=index_type(self.count))
        return self.cells

    def cell(self, index: int) -> int:
        offset = index - self.start
        return offset if self.cells is None else int(self.cells[offset])

    def labels(self, index: int) -> tuple[Hashable, ...]:
        return labels_at(self.axes, self.cell(index))

    def entry_name(self, index: int) -> str:
        if self.verbatim:
            return str(self.labels(index)[0])
        return cell_name(self.name, self.axes, self.cell(index))

    def flatten(self, data: Any) -> NDArray[Any]:
        """One number per column or row, from data over the block's axes."""
        return pick(fit(data, self.axes, repr(self.name)), shape_of(self.axes), self.cells)

    def in_columns(self, data: Any) -> Floats:
        """The same for values of the variable, in the units of its columns."""
        return self.flatten(data) if self.scale is None else self.flatten(data) / self.scale

    def unflatten(self, values: Floats) -> Floats:
        """One number per column or row, over the block's axes and with 0 where masked."""
        array = np.zeros(size_of(self.axes))
        array[slice(None) if self.cells is None else self.cells] = values
        return array.reshape(shape_of(self.axes))


def block_of(blocks: Sequence[Block], index: int) -> Block:
    return blocks[bisect_right(blocks, index, key=lambda block: block.start) - 1]


def name_of(blocks: Sequence[Block], index: int) -> str:
    return block_of(blocks, int(index)).entry_name(int(index))


def end_of(blocks: Sequence[Block]) -> int:
    return blocks[-1].span.stop if blocks else 0


def fit_mask(mask: Any, axes: Axes, owner: str) -> NDArray[np.bool_]:
    """A mask at full shape, as a read-only view."""
    if not (isinstance(mask, np.ndarray) and mask.dtype == bool):
        numbers = fit(mask, axes, owner)
        if not np.isin(numbers, (0, 1)).all():
            raise ModelError(f"{owner}: a mask holds only True and False.")
        mask = numbers
    return np.broadcast_to(fit(mask, axes, owner, bool).astype(bool, copy=False), shape_of(axes))


def true_cells(mask: NDArray[np.bool_]) -> Ints | None:
    return None if mask.all() else np.flatnonzero(mask).astype(index_type(mask.size))
