"""This module stores the nonzeros of an array of expressions as triples, and operates on them.

A term (cell, column, coefficient) says that the expression in `cell` contains `coefficient` times
the variable in `column`. Every operation is vectorised over the terms.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from lpkit.arrays import (
    Bools,
    Floats,
    Ints,
    Shape,
    index_type,
    join,
    pick,
    repeated_slice,
    restride,
    unbroadcast,
)

# A table from cell to row is faster than binary search, but has an entry for every cell. It is used
# only if it is at most this many times the size of the data, so that memory follows the nonzeros.
_MAX_LOOKUP_RATIO = 8


class Terms(NamedTuple):
    """A chunk of terms in any order, as three parallel arrays. Repeated terms add up.

    Any of the arrays may be a broadcast scalar, which shows as a stride of 0. The methods keep a
    coefficient in that form where they can.
    """

    cell: Ints
    column: Ints
    coefficient: Floats

    def keep(self, mask: Bools) -> Terms:
        """Return the terms for which `mask` is true."""
        if mask.all():
            return self
        return Terms(self.cell[mask], self.column[mask], self.coefficient[mask])

    def scale(self, factor: Floats, shape: Shape) -> Terms:
        """Multiply each term by the entry in its cell of `factor` broadcast to `shape`."""
        if self.coefficient.strides == (0,) and 0 < factor.size <= len(self.cell):
            # With one shared coefficient, it is cheaper to multiply before expanding the factor.
            return self._replace(coefficient=pick(factor * self.coefficient[0], shape, self.cell))
        return self._replace(coefficient=self.coefficient * pick(factor, shape, self.cell))

    def move(self, shape: Shape, strides: list[int], size: int) -> Terms:
        """Move the terms from an array of `shape` to one of `size` cells with the new `strides`."""
        return self._replace(cell=restride(self.cell, shape, strides, size))

    def repeat(self, offsets: Ints) -> Terms:
        """Copy each term to the cells that lie `offsets` further on. The first offset must be 0."""
        if len(offsets) == 1:
            return self
        return Terms(
            (self.cell[:, None] + offsets).reshape(-1),
            np.repeat(self.column, len(offsets)),
            np.repeat(self.coefficient, len(offsets)),
        )

    def transform(self, shape: Shape, dimension: int, matrix: sparse.csr_array) -> Terms:
        """Multiply the terms of an array of `shape` by `matrix` along one dimension.

        A term at position i of that dimension gives one new term for each nonzero `matrix[i, j]`.
        The new term lies at position j, and its coefficient is multiplied by that nonzero.
        """
        if not len(self.cell):
            return self
        old_length, new_length = matrix.shape
        dtype = index_type(math.prod(shape) // old_length * max(old_length, new_length))
        cell = self.cell.astype(dtype, copy=False)
        first_slice = repeated_slice(cell, shape) if dimension > 0 else None
        if first_slice is not None:
            return self._transform_by_tiling(first_slice, shape, dimension, matrix)

        # A cell is (outer * old_length + position) * stride + inner. Its base is the cell of the
        # result that has the same outer and inner parts, and position 0.
        stride = math.prod(shape[dimension + 1 :])
        leading = cell // stride
        outer = leading // old_length
        position = leading - outer * old_length
        base = cell - leading * stride + outer * (new_length * stride)

        # For each new term, `source` is the old term and `nonzero` is the index into `matrix.data`.
        column = self.column
        coefficient = self.coefficient
        nonzero = matrix.indptr.take(position)
        row_lengths = np.diff(matrix.indptr)
        if (row_lengths != 1).any():
            copies = row_lengths.take(position)
            if row_lengths.max() <= 1:
                source = np.flatnonzero(copies)
                nonzero = nonzero.take(source)
            else:
                # The copies of one term take consecutive nonzeros, from the start of its row.
                source = np.repeat(np.arange(len(cell)), copies)
                nonzero = (nonzero - (np.cumsum(copies) - copies)).take(source)
                nonzero += np.arange(len(source))
            base = base.take(source)
            column = column.take(source)
            if coefficient.strides == (0,):
                coefficient = np.broadcast_to(coefficient[0], source.shape)
            else:
                coefficient = coefficient[source]
        if (matrix.data != 1).any():
            coefficient = coefficient * matrix.data.take(nonzero)
        new_cell = base + (matrix.indices.astype(dtype) * stride).take(nonzero)
        return Terms(new_cell, column, coefficient)

    def _transform_by_tiling(
        self, first_slice: Ints, shape: Shape, dimension: int, matrix: sparse.csr_array
    ) -> Terms:
        """Transform terms whose cells repeat `first_slice` at each position of the first axis.

        Only that slice is transformed, with each term's index in place of its column. The result is
        a pattern that says which term of any slice goes to which cell, and with what factor.
        """
        old_length, new_length = matrix.shape
        slice_count = shape[0]
        unit_coefficients = np.broadcast_to(1.0, first_slice.shape)
        numbered = Terms(first_slice, np.arange(len(first_slice)), unit_coefficients)
        pattern = numbered.transform((1, *shape[1:]), dimension, matrix)

        def take_from_each_slice(values: NDArray[Any]) -> NDArray[Any]:
            return values.reshape(slice_count, -1).take(pattern.column, axis=1)

        new_slice_size = math.prod(shape[1:]) // old_length * new_length
        slice_starts = np.arange(slice_count, dtype=first_slice.dtype) * new_slice_size
        cell = slice_starts[:, None] + pattern.cell
        if self.coefficient.strides == (0,):
            products = unbroadcast(pattern.coefficient) * self.coefficient[0]
        else:
            products = take_from_each_slice(self.coefficient) * pattern.coefficient
        coefficient = np.broadcast_to(products, cell.shape).reshape(-1)
        return Terms(cell.reshape(-1), take_from_each_slice(self.column).reshape(-1), coefficient)


def merge(chunks: Sequence[Terms]) -> Terms:
    """Combine chunks into one that is sorted by cell and column, with repeated terms added up."""
    cell, column, coefficient = _concatenate(chunks)
    order = np.lexsort((column, cell))
    cell = cell[order]
    column = column[order]
    starts = np.flatnonzero(np.diff(cell, prepend=-1) | np.diff(column, prepend=-1))
    return Terms(cell[starts], column[starts], np.add.reduceat(coefficient[order], starts))


def restrict_to_cells(chunks: Sequence[Terms], cells: Ints | None, size: int) -> list[Terms]:
    """Keep the terms that lie in `cells`, and renumber each cell by its position in `cells`.

    `cells` are ascending positions in an array of `size` cells, or None to keep all of them.
    """
    if cells is None:
        return list(chunks)
    dtype = index_type(len(cells))
    term_count = sum(len(chunk.cell) for chunk in chunks)
    # Either way, a term outside `cells` gets the row -1.
    if size <= _MAX_LOOKUP_RATIO * (term_count + len(cells)):
        row_of_cell = np.full(size, -1, dtype)
        row_of_cell[cells] = np.arange(len(cells))
        rows = [row_of_cell.take(chunk.cell) for chunk in chunks]
    else:
        rows = [np.searchsorted(cells, chunk.cell).astype(dtype) for chunk in chunks]
        for row, chunk in zip(rows, chunks, strict=True):
            row[np.append(cells, -1)[row] != chunk.cell] = -1
    return [
        chunk._replace(cell=row).keep(row >= 0) for row, chunk in zip(rows, chunks, strict=True)
    ]


def _concatenate(chunks: Sequence[Terms]) -> Terms:
    if len(chunks) == 1:
        return chunks[0]
    dtype = np.result_type(np.int32, *{chunk.cell.dtype for chunk in chunks})
    return Terms(
        join([chunk.cell for chunk in chunks], dtype),
        join([chunk.column for chunk in chunks], np.int32),
        join([chunk.coefficient for chunk in chunks], np.float64),
    )
