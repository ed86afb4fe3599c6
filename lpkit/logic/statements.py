"""Logical statements in matrix form, before any reformulation."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from lpkit import display
from lpkit.arrays import Bools, Floats, Ints, pick
from lpkit.axes import Axes, cell_place, describe, shape_of, size_of
from lpkit.blocks import Block, end_of, fit_mask, name_of, true_cells
from lpkit.constraint import Constraint
from lpkit.errors import ModelError
from lpkit.rows import Rows, entries_of, make_rows


@dataclass(frozen=True, eq=False)
class Guarded:
    """Rows that hold where `unmet @ x + unmet_constant`, a count of false literals, is 0."""

    rows: Rows
    unmet: sparse.csr_array
    unmet_constant: Floats

    def sides(self) -> list[tuple[str, float, Floats]]:
        """Each direction of the rows as a name, a sign and the limit on `sign * row`."""
        sides = [("max", 1.0, self.rows.upper), ("min", -1.0, -self.rows.lower)]
        sides = [side for side in sides if np.isfinite(side[2]).any()]
        name = self.rows.block.name
        return [
            (f"{name}.{end}" if len(sides) > 1 else name, sign, limit) for end, sign, limit in sides
        ]

    def block(self, name: str, rows: Ints) -> Block:
        return replace(self.rows.block, name=name, cells=self.rows.block.all_cells()[rows])


@dataclass(frozen=True, eq=False)
class Implication:
    name: str
    axes: Axes
    condition: tuple[Constraint, ...]
    consequence: tuple[Constraint, ...]
    guarded: tuple[Guarded, ...]

    def __str__(self) -> str:
        title = f"{self.name} {describe(self.axes)}" if self.axes else self.name
        cells = [part.rows.block.cell(0) for part in self.guarded if part.rows.block.count]
        if not cells:
            return f"{title}: never applies"
        condition, consequence = (
            " and ".join(display.comparison(part, cells[0]) for part in parts)
            for parts in (self.condition, self.consequence)
        )
        more = ", ..." if size_of(self.axes) > 1 else ""
        return f"{title}: {condition} implies {consequence}{more}"


@dataclass(frozen=True, eq=False)
class Disjunction:
    """In each cell of `block`, the one case whose column in `choice` is 1 holds."""

    block: Block
    cases: tuple[Implication, ...]
    choice: Ints  # cell by case

    @property
    def guarded(self) -> tuple[Guarded, ...]:
        return tuple(part for case in self.cases for part in case.guarded)

    def __str__(self) -> str:
        return "\n".join(map(str, self.cases))


def imply(
    name: str,
    axes: Axes,
    condition: tuple[Constraint, ...],
    consequence: tuple[Constraint, ...],
    mask: Any,
    binary: Bools,
) -> Implication:
    owner = f"Implications {name!r}"
    condition = tuple(part._broadcast(axes) for part in condition)
    consequence = tuple(part._broadcast(axes) for part in consequence)
    wanted = fit_mask(True if mask is None else mask, axes, owner)
    block = Block(name, axes, true_cells(wanted), 0)
    unmet = sparse.csr_array((block.count, end_of(condition[0].body._columns)))
    constant, possible = np.zeros(block.count), np.ones(block.count, bool)
    for part in condition:
        matrix, offset, can_hold = _count_false_literals(part, block, binary, owner)
        unmet, constant, possible = unmet + matrix, constant + offset, possible & can_hold
    applies = np.zeros(shape_of(axes), bool)
    applies.reshape(-1)[block.all_cells()[possible]] = True
    guarded = []
    for number, part in enumerate(consequence):
        rows = make_rows(f"{name}.{number}" if len(consequence) > 1 else name, part, applies, 0)
        kept = np.searchsorted(block.all_cells(), rows.block.all_cells())
        guarded.append(Guarded(rows, unmet[kept], constant[kept]))
    return Implication(name, axes, condition, consequence, tuple(guarded))


def _count_false_literals(
    condition: Constraint, block: Block, binary: Bools, owner: str
) -> tuple[sparse.csr_array, Floats, Bools]:
    """A count that is 0 just where the condition holds, and where it can hold at all."""
    body = condition.body
    matrix = entries_of(body, block, owner).by_row
    usage = "A condition fixes binary variables: `on == 1`, `on == 0` or `on.sum('unit') == 0`."
    if condition.sense != "==" or (np.abs(matrix.data) != 1).any():
        raise ModelError(f"{owner}: {usage}")
    if not (is_binary := binary[matrix.indices]).all():
        column = matrix.indices[np.argmin(is_binary)]
        name = name_of(body._columns, column)
        raise ModelError(f"{owner}: {name} is not binary. {usage}")
    target = pick(condition._limits()[0], body.shape, block.cells)
    total, count = matrix.sum(axis=1), np.diff(matrix.indptr)
    least, most = (total - count) / 2, (total + count) / 2
    can_hold = (target == least) | (target == most)
    if (unclear := ~(can_hold | (target < least) | (target > most))).any():
        place = cell_place(block.axes, block.cell(int(np.argmax(unclear))))
        raise ModelError(f"{owner}{place}: the condition leaves its variables open. {usage}")
    sign = np.where(target == least, 1.0, -1.0)
    return scale_rows(matrix, sign), -sign * target, can_hold


def scale_rows(matrix: sparse.csr_array, factor: Floats) -> sparse.csr_array:
    data = matrix.data * np.repeat(factor, np.diff(matrix.indptr))
    return sparse.csr_array((data, matrix.indices, matrix.indptr), shape=matrix.shape)


def one_per_row(columns: Ints, values: Floats | float, width: int) -> sparse.csr_array:
    data = np.broadcast_to(values, columns.shape).astype(np.float64)
    return sparse.csr_array((data, columns, np.arange(len(columns) + 1)), (len(columns), width))
