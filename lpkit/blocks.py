"""This module maps between the cells of named arrays and the columns or rows of a program."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lpkit.alignment import align
from lpkit.arrays import Bools, Floats, Ints, index_type, pick
from lpkit.axes import Axes, cell_name, labels_at, shape_of, size_of
from lpkit.errors import ModelError


@dataclass(frozen=True, eq=False)
class Block:
    """The consecutive columns or rows that one named array occupies in a program.

    The methods use "entry" for one of these columns or rows, and `index` for its position in the
    whole program.

    Attributes:
        name: The name of the array.
        axes: The axes of the array.
        cells: The ascending flat positions of the cells that have an entry, or None if all do.
        start: The index of the first entry.
        verbatim: Whether each label is an entry's whole name, as in a model read from a file.
        scale: The amount of the variable that one unit of each column stands for, or None if the
            variable was given no typical size.
        key: Identifies the array, also in copies that have another `start`.
    """

    name: str
    axes: Axes
    cells: Ints | None
    start: int
    verbatim: bool = False
    scale: Floats | None = None
    key: object = field(default_factory=object)

    @property
    def count(self) -> int:
        """The number of entries."""
        return size_of(self.axes) if self.cells is None else len(self.cells)

    @property
    def span(self) -> slice:
        """The slice of the program's columns or rows that the block occupies."""
        return slice(self.start, self.start + self.count)

    def all_cells(self) -> Ints:
        """Return the cell of each entry as an array, even if `cells` is None."""
        if self.cells is None:
            return np.arange(self.count, dtype=index_type(self.count))
        return self.cells

    def cell(self, index: int) -> int:
        """Return the cell of the entry at `index`."""
        offset = index - self.start
        return offset if self.cells is None else int(self.cells[offset])

    def labels(self, index: int) -> tuple[Hashable, ...]:
        """Return the label on each axis of the entry at `index`."""
        return labels_at(self.axes, self.cell(index))

    def entry_name(self, index: int) -> str:
        """Return the name of the entry at `index`, such as `stock[3, glycol]`."""
        if self.verbatim:
            return str(self.labels(index)[0])
        return cell_name(self.name, self.axes, self.cell(index))

    def flatten(self, data: Any) -> NDArray[Any]:
        """Return one number per entry, from data that aligns with the block's axes."""
        return pick(align(data, self.axes, repr(self.name)), shape_of(self.axes), self.cells)

    def to_column_units(self, data: Any) -> Floats:
        """Return one number per column, in its scaled units, from values of the variable."""
        values = self.flatten(data)
        return values if self.scale is None else values / self.scale

    def unflatten(self, values: Floats) -> Floats:
        """Spread one number per entry over the block's axes, with 0 in cells that have no entry."""
        array = np.zeros(size_of(self.axes))
        array[slice(None) if self.cells is None else self.cells] = values
        return array.reshape(shape_of(self.axes))


def block_of(blocks: Sequence[Block], index: int) -> Block:
    """Return the block that contains the column or row at `index`."""
    return blocks[bisect_right(blocks, index, key=lambda block: block.start) - 1]


def name_of(blocks: Sequence[Block], index: int) -> str:
    """Return the name of the column or row at `index`, such as `stock[3, glycol]`."""
    return block_of(blocks, int(index)).entry_name(int(index))


def end_of(blocks: Sequence[Block]) -> int:
    """Return the number of columns or rows in consecutive blocks that start at index 0."""
    return blocks[-1].span.stop if blocks else 0


def align_mask(mask: Any, axes: Axes, subject: str) -> Bools:
    """Return `mask` as a read-only boolean array of the full shape of `axes`.

    Values other than True, False, 1 and 0 are refused. `subject` starts any error message.
    """
    if not (isinstance(mask, np.ndarray) and mask.dtype == bool):
        mask = align(mask, axes, subject)
        if not np.isin(mask, (0, 1)).all():
            raise ModelError(f"{subject}: a mask holds only True and False.")
    aligned = align(mask, axes, subject, bool).astype(bool, copy=False)
    return np.broadcast_to(aligned, shape_of(axes))


def true_cells(mask: Bools) -> Ints | None:
    """Return the flat positions at which `mask` is true, or None if it is true everywhere."""
    return None if mask.all() else np.flatnonzero(mask).astype(index_type(mask.size))
