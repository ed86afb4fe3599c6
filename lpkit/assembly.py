"""Gathers blocks of columns and rows into a `Program`."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from scipy import sparse

from lpkit.arrays import Bools, Floats, Ints, join
from lpkit.blocks import Block, end_of
from lpkit.entries import Entries, entries_in
from lpkit.program import Indicators, Program
from lpkit.rows import Rows
from lpkit.variable import Variable


def widen(matrix: sparse.csr_array, width: int) -> sparse.csr_array:
    shape = (matrix.shape[0], width)
    return sparse.csr_array((matrix.data, matrix.indices, matrix.indptr), shape=shape)


class Assembly:
    """The user's columns and rows, to which reformulations append their own."""

    def __init__(self, variables: Iterable[Variable], rows: Iterable[Rows]) -> None:
        variables, rows = list(variables), list(rows)
        self.column_blocks = [variable._block for variable in variables]
        self.lower = join([variable._lower for variable in variables], np.float64)
        self.upper = join([variable._upper for variable in variables], np.float64)
        self.integer = join([variable._integer for variable in variables], bool)
        self.row_blocks = [part.block for part in rows]
        self._rows = [(entries_in(part), part.lower, part.upper) for part in rows]
        self._indicators: list[Indicators] = []
        self.bounds_relied_on: Bools = np.zeros(self.width, bool)

    @property
    def width(self) -> int:
        return end_of(self.column_blocks)

    def add_columns(self, block: Block, lower: Floats, upper: Floats, integer: bool) -> Ints:
        start = self.width
        self.column_blocks.append(replace(block, start=start))
        self.lower = np.append(self.lower, lower)
        self.upper = np.append(self.upper, upper)
        self.integer = np.append(self.integer, np.full(block.count, integer))
        return np.arange(start, self.width)

    def add_rows(
        self, block: Block, matrix: sparse.csr_array, lower: Floats | float, upper: Floats | float
    ) -> Ints:
        start = end_of(self.row_blocks)
        self.row_blocks.append(replace(block, start=start))
        self._rows.append(
            (
                Entries.of(matrix),
                np.broadcast_to(lower, block.count),
                np.broadcast_to(upper, block.count),
            )
        )
        return np.arange(start, start + block.count)

    def add_indicators(self, indicators: Indicators) -> None:
        self._indicators.append(indicators)

    def finish(self, cost: Floats, constant: float, maximize: bool) -> Program:
        return Program(
            cost=cost if len(cost) == self.width else np.pad(cost, (0, self.width - len(cost))),
            constant=constant,
            maximize=maximize,
            lower=self.lower,
            upper=self.upper,
            integer=self.integer,
            matrix=Entries.stacked([entries for entries, _, _ in self._rows], self.width),
            row_lower=join([lower for _, lower, _ in self._rows], np.float64),
            row_upper=join([upper for _, _, upper in self._rows], np.float64),
            column_blocks=tuple(self.column_blocks),
            row_blocks=tuple(self.row_blocks),
            indicators=Indicators(*map(np.concatenate, zip(*self._indicators, strict=True))),
        )
