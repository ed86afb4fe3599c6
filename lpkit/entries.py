"""A sparse matrix that is compressed only when, and only in the direction, that it is needed.

HiGHS takes columns, and the other solvers rows. Going from terms straight to either saves a copy.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from lpkit.arrays import index_type
from lpkit.terms import Terms


class Entries:
    """Chunks of terms, each with the number of the row that its cell 0 stands for."""

    def __init__(self, chunks: Sequence[tuple[int, Terms]], shape: tuple[int, int]) -> None:
        self.chunks, self.shape = chunks, shape

    @classmethod
    def of(cls, matrix: sparse.csr_array) -> Entries:
        cells = matrix.tocoo()
        return cls([(0, Terms(cells.row, cells.col, cells.data))], matrix.shape)

    @classmethod
    def stacked(cls, parts: Sequence[Entries], width: int) -> Entries:
        starts = np.cumsum([0, *(part.shape[0] for part in parts)]).tolist()
        chunks = [
            (s + o, t) for s, part in zip(starts, parts, strict=False) for o, t in part.chunks
        ]
        return cls(chunks, (starts[-1], width))

    @cached_property
    def by_row(self) -> sparse.csr_array:
        return _final(self._triples().tocsr())

    @cached_property
    def by_column(self) -> sparse.csc_array:
        # In this order each column's rows usually come out sorted, which spares SciPy a sort.
        chunks = sorted(self.chunks, key=lambda chunk: chunk[0] + int(chunk[1].cell[:1].sum()))
        return _final(Entries(chunks, self.shape)._triples().tocsc())

    def _triples(self) -> sparse.coo_array:
        ends = np.cumsum([0, *(len(terms.cell) for _, terms in self.chunks)])
        rows, columns = np.empty((2, ends[-1]), index_type(max(*self.shape, ends[-1])))
        values = np.empty(ends[-1])
        for (offset, terms), start, end in zip(self.chunks, ends, ends[1:], strict=False):
            np.add(terms.cell, offset, out=rows[start:end], dtype=rows.dtype, casting="unsafe")
            columns[start:end], values[start:end] = terms.column, terms.coefficient
        return sparse.coo_array((values, (rows, columns)), shape=self.shape)


class MatrixField:
    """A dataclass field that takes a matrix or `Entries`, and reads as a matrix of rows."""

    def __get__(self, owner: Any, kind: Any = None) -> sparse.csr_array:
        if owner is None:
            raise AttributeError("the field has no default")
        given = vars(owner)["matrix"]
        return given.by_row if isinstance(given, Entries) else given

    def __set__(self, owner: Any, given: sparse.csr_array | Entries) -> None:
        vars(owner)["matrix"] = given


def entries_in(owner: Any) -> Entries:
    given = vars(owner)["matrix"]
    return given if isinstance(given, Entries) else Entries.of(given)


def compressed(owner: Any) -> Any:
    """The matrix in whichever form is at hand."""
    given = vars(owner)["matrix"]
    return given.by_column if "by_column" in vars(given) else owner.matrix


def _final(matrix: Any) -> Any:
    matrix.eliminate_zeros()
    for array in (matrix.data, matrix.indices, matrix.indptr):
        array.flags.writeable = False
    return matrix
