"""This module gathers blocks of columns and rows into a `Program`."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from scipy import sparse

from lpkit.arrays import Bools, Floats, Ints, join
from lpkit.blocks import Block, end_of
from lpkit.entries import Entries, entries_in
from lpkit.program import Indicators, Program, squared_up
from lpkit.rows import Objective, Rows
from lpkit.variable import Variable


def widen(matrix: sparse.csr_array, width: int) -> sparse.csr_array:
    """Return `matrix` with empty columns appended up to `width`, without copying its data."""
    shape = (matrix.shape[0], width)
    return sparse.csr_array((matrix.data, matrix.indices, matrix.indptr), shape=shape)


class Assembly:
    """A program under construction.

    It starts with the user's columns and rows. The reformulations of logical statements append
    auxiliary ones, and `finish` produces the `Program`.

    Attributes:
        column_blocks: The blocks of columns so far, in order.
        row_blocks: The blocks of rows so far, in order.
        lower: The lower bound of each column.
        upper: The upper bound of each column.
        integer: Whether each column is integer.
        bounds_relied_on: Whether a reformulation was derived from the bounds of each of the user's
            columns. Widening such a bound later would make the reformulation invalid.
    """

    def __init__(self, variables: Iterable[Variable], rows: Iterable[Rows]) -> None:
        variables = list(variables)
        rows = list(rows)
        self.column_blocks = [variable._block for variable in variables]
        self.lower = join([variable._lower for variable in variables], np.float64)
        self.upper = join([variable._upper for variable in variables], np.float64)
        self.integer = join([variable._integer for variable in variables], bool)
        self.row_blocks: list[Block] = []
        for part in rows:  # they move up if earlier ones were removed
            start = end_of(self.row_blocks)
            block = part.block
            self.row_blocks.append(block if block.start == start else replace(block, start=start))
        self._row_entries = [entries_in(part) for part in rows]
        self._row_lower = [part.lower for part in rows]
        self._row_upper = [part.upper for part in rows]
        self._indicators: list[Indicators] = []
        self.bounds_relied_on: Bools = np.zeros(self.width, bool)

    @property
    def width(self) -> int:
        """The number of columns so far."""
        return end_of(self.column_blocks)

    def add_columns(self, block: Block, lower: Floats, upper: Floats, integer: bool) -> Ints:
        """Append a block of columns, ignoring its `start`, and return their indices."""
        start = self.width
        self.column_blocks.append(replace(block, start=start))
        self.lower = np.append(self.lower, lower)
        self.upper = np.append(self.upper, upper)
        self.integer = np.append(self.integer, np.full(block.count, integer))
        return np.arange(start, self.width)

    def add_rows(
        self, block: Block, matrix: sparse.csr_array, lower: Floats | float, upper: Floats | float
    ) -> Ints:
        """Append a block of rows, ignoring its `start`, and return their indices."""
        start = end_of(self.row_blocks)
        self.row_blocks.append(replace(block, start=start))
        self._row_entries.append(Entries.from_matrix(matrix))
        self._row_lower.append(np.broadcast_to(lower, block.count))
        self._row_upper.append(np.broadcast_to(upper, block.count))
        return np.arange(start, start + block.count)

    def add_indicators(self, indicators: Indicators) -> None:
        """Turn rows that have already been added into indicator constraints."""
        self._indicators.append(indicators)

    def finish(self, objective: Objective, maximize: bool) -> Program:
        """Return the program with this objective. Columns that it does not know cost 0."""
        cost, constant, hessian = objective
        if len(cost) != self.width:
            cost = np.pad(cost, (0, self.width - len(cost)))
        indicator_fields = map(np.concatenate, zip(*self._indicators, strict=True))
        return Program(
            cost=cost,
            constant=constant,
            maximize=maximize,
            lower=self.lower,
            upper=self.upper,
            integer=self.integer,
            matrix=Entries.stack(self._row_entries, self.width),
            row_lower=join(self._row_lower, np.float64),
            row_upper=join(self._row_upper, np.float64),
            column_blocks=tuple(self.column_blocks),
            row_blocks=tuple(self.row_blocks),
            indicators=Indicators(*indicator_fields),
            hessian=squared_up(hessian, self.width),
        )
