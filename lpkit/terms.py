"""The nonzeros of an array-valued expression, as (cell, column, coefficient) triples."""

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
    compact,
    index_type,
    join,
    pick,
    repeated_slice,
    restride,
)


class Terms(NamedTuple):
    """Triples in any order; repeats add up. Each array may be a broadcast scalar."""

    cell: Ints
    column: Ints
    coefficient: Floats

    def keep(self, which: Bools) -> Terms:
        if which.all():
            return self
        return Terms(self.cell[which], self.column[which], self.coefficient[which])

    def scale(self, factor: Floats, shape: Shape) -> Terms:
        if self.coefficient.strides == (0,) and 0 < factor.size <= len(self.cell):
            return self._replace(coefficient=pick(factor * self.coefficient[0], shape, self.cell))
        return self._replace(coefficient=self.coefficient * pick(factor, shape, self.cell))

    def move(self, shape: Shape, strides: list[int], size: int) -> Terms:
        return self._replace(cell=restride(self.cell, shape, strides, size))

    def repeat(self, offsets: Ints) -> Terms:
        """Copy each term to the cells that lie `offsets` further on."""
        if len(offsets) == 1:
            return self
        return Terms(
            (self.cell[:, None] + offsets).reshape(-1),
            np.repeat(self.column, len(offsets)),
            np.repeat(self.coefficient, len(offsets)),
        )

    def transform(self, shape: Shape, dimension: int, matrix: sparse.csr_array) -> Terms:
        """Multiply along one dimension by `matrix`, old positions by new."""
        old, new = matrix.shape
        if not len(self.cell):
            return self
        inner = math.prod(shape[dimension + 1 :])
        dtype = index_type(math.prod(shape) // old * max(old, new))
        cell = self.cell.astype(dtype, copy=False)
        if dimension and (first := repeated_slice(cell, shape)) is not None:
            places = Terms(first, np.arange(len(first)), np.broadcast_to(1.0, first.shape))
            pattern = places.transform((1, *shape[1:]), dimension, matrix)
            starts = np.arange(shape[0], dtype=dtype) * (math.prod(shape[1:]) // old * new)
            return self._tiled(pattern, starts)
        line = cell // inner
        outer = line // old
        position = line - outer * old
        base = cell - line * inner + outer * (new * inner)
        column, coefficient = self.column, self.coefficient
        entry = matrix.indptr.take(position)
        fan_out = np.diff(matrix.indptr)
        if (fan_out != 1).any():
            counts = fan_out.take(position)
            if fan_out.max() <= 1:
                source = np.flatnonzero(counts)
                entry = entry.take(source)
            else:
                source = np.repeat(np.arange(len(cell)), counts)
                entry = (entry - (np.cumsum(counts) - counts)).take(source)
                entry += np.arange(len(source))
            base, column = base.take(source), column.take(source)
            uniform = coefficient.strides == (0,)
            coefficient = (
                np.broadcast_to(coefficient[0], source.shape) if uniform else coefficient[source]
            )
        if (matrix.data != 1).any():
            coefficient = coefficient * matrix.data.take(entry)
        return Terms(base + (matrix.indices.astype(dtype) * inner).take(entry), column, coefficient)

    def _tiled(self, pattern: Terms, starts: Ints) -> Terms:
        """Do to each slice what `pattern` did to the first. Its columns are places in a slice."""

        def taken(values: NDArray[Any]) -> NDArray[Any]:
            return values.reshape(len(starts), -1).take(pattern.column, axis=1)

        cell = starts[:, None] + pattern.cell
        if self.coefficient.strides == (0,):
            factors = compact(pattern.coefficient) * self.coefficient[0]
        else:
            factors = taken(self.coefficient) * pattern.coefficient
        coefficient = np.broadcast_to(factors, cell.shape).reshape(-1)
        return Terms(cell.reshape(-1), taken(self.column).reshape(-1), coefficient)


def concatenate(chunks: Sequence[Terms]) -> Terms:
    if len(chunks) == 1:
        return chunks[0]
    dtype = np.result_type(np.int32, *{chunk.cell.dtype for chunk in chunks})
    return Terms(
        join([chunk.cell for chunk in chunks], dtype),
        join([chunk.column for chunk in chunks], np.int32),
        join([chunk.coefficient for chunk in chunks], np.float64),
    )


def merge(chunks: Sequence[Terms]) -> Terms:
    """One chunk, sorted by cell and column, with repeats added up."""
    cell, column, coefficient = concatenate(chunks)
    order = np.lexsort((column, cell))
    cell, column = cell[order], column[order]
    first = np.flatnonzero(np.diff(cell, prepend=-1) | np.diff(column, prepend=-1))
    return Terms(cell[first], column[first], np.add.reduceat(coefficient[order], first))


def in_rows(chunks: Sequence[Terms], cells: Ints | None, size: int) -> list[Terms]:
    """The terms in `cells` (None: all `size` of them), numbered by their place among those."""
    if cells is None:
        return list(chunks)
    dtype = index_type(len(cells))
    if size <= 8 * (sum(len(chunk.cell) for chunk in chunks) + len(cells)):
        lookup = np.full(size, -1, dtype)
        lookup[cells] = np.arange(len(cells))
        rows = [lookup.take(chunk.cell) for chunk in chunks]
    else:
        rows = [np.searchsorted(cells, chunk.cell).astype(dtype) for chunk in chunks]
        for row, chunk in zip(rows, chunks, strict=True):
            row[np.append(cells, -1)[row] != chunk.cell] = -1
    return [c._replace(cell=row).keep(row >= 0) for row, c in zip(rows, chunks, strict=True)]
