"""This module holds a sparse matrix as triples, and compresses it only when it is first needed.

HiGHS takes a matrix by columns (CSC), and the other solvers take it by rows (CSR). Going from the
triples straight to the form that is needed saves a copy of the matrix.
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
    """An uncompressed sparse matrix, in which repeated entries add up.

    Attributes:
        chunks: Pairs of a row offset and terms. A term lies in the row `offset + cell`.
        shape: The numbers of rows and columns.
    """

    def __init__(self, chunks: Sequence[tuple[int, Terms]], shape: tuple[int, int]) -> None:
        self.chunks = chunks
        self.shape = shape

    @classmethod
    def from_matrix(cls, matrix: sparse.csr_array) -> Entries:
        """Return the entries of a matrix that is already compressed."""
        triples = matrix.tocoo()
        return cls([(0, Terms(triples.row, triples.col, triples.data))], matrix.shape)

    @classmethod
    def stack(cls, parts: Sequence[Entries], width: int) -> Entries:
        """Stack `parts` vertically into a matrix of `width` columns, without copying any terms."""
        chunks = []
        row_count = 0
        for part in parts:
            chunks += [(row_count + offset, terms) for offset, terms in part.chunks]
            row_count += part.shape[0]
        return cls(chunks, (row_count, width))

    @cached_property
    def by_row(self) -> sparse.csr_array:
        """The matrix in read-only CSR form."""
        return _prune_and_freeze(self._to_coo().tocsr())

    @cached_property
    def by_column(self) -> sparse.csc_array:
        """The matrix in read-only CSC form."""
        # In this order each column's rows usually come out sorted, which spares SciPy a sort.
        chunks = sorted(self.chunks, key=_first_row)
        return _prune_and_freeze(Entries(chunks, self.shape)._to_coo().tocsc())

    def _to_coo(self) -> sparse.coo_array:
        """Copy all chunks into one matrix in coordinate form."""
        ends = np.cumsum([0, *(len(terms.cell) for _, terms in self.chunks)])
        term_count = ends[-1]
        rows, columns = np.empty((2, term_count), index_type(max(*self.shape, term_count)))
        values = np.empty(term_count)
        for (offset, terms), start, end in zip(self.chunks, ends, ends[1:], strict=False):
            np.add(terms.cell, offset, out=rows[start:end], dtype=rows.dtype, casting="unsafe")
            columns[start:end] = terms.column
            values[start:end] = terms.coefficient
        return sparse.coo_array((values, (rows, columns)), shape=self.shape)


class MatrixField:
    """A descriptor for a dataclass field named `matrix`, which delays its compression.

    The field accepts a CSR matrix or `Entries`, and always reads as a CSR matrix.
    """

    def __get__(self, instance: Any, owner: Any = None) -> sparse.csr_array:
        if instance is None:
            # This is how a descriptor tells `dataclass` that the field is required.
            raise AttributeError("the field has no default")
        stored = vars(instance)["matrix"]
        return stored.by_row if isinstance(stored, Entries) else stored

    def __set__(self, instance: Any, value: sparse.csr_array | Entries) -> None:
        vars(instance)["matrix"] = value


def entries_in(holder: Any) -> Entries:
    """Return the matrix of a `Program` or `Rows` as `Entries`, without compressing it."""
    stored = vars(holder)["matrix"]
    return stored if isinstance(stored, Entries) else Entries.from_matrix(stored)


def compressed(holder: Any) -> Any:
    """Return the matrix of a `Program` or `Rows` as CSC if that form is cached, and else as CSR."""
    stored = vars(holder)["matrix"]
    return stored.by_column if "by_column" in vars(stored) else holder.matrix


def _first_row(chunk: tuple[int, Terms]) -> int:
    """Return the row of a chunk's first term, or its offset if it has no terms."""
    offset, terms = chunk
    return offset + int(terms.cell[0]) if len(terms.cell) else offset


def _prune_and_freeze(matrix: Any) -> Any:
    """Drop the explicit zeros of a compressed matrix, make it read-only, and return it."""
    matrix.eliminate_zeros()
    for array in (matrix.data, matrix.indices, matrix.indptr):
        array.flags.writeable = False
    return matrix
