"""This module holds implications and disjunctions in matrix form, before any reformulation.

A condition is a conjunction of literals, each of which fixes a binary variable at 0 or 1. It is
stored as a linear count of its false literals: `x == 0` adds `x`, and `x == 1` adds `1 - x`. The
condition holds exactly when this count is 0.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from lpkit import display
from lpkit.arrays import Bools, Floats, Ints, pick
from lpkit.axes import Axes, cell_place, describe_axes, shape_of, size_of
from lpkit.blocks import Block, align_mask, end_of, name_of, true_cells
from lpkit.constraint import Constraint
from lpkit.errors import ModelError
from lpkit.rows import Rows, checked_coefficients, make_rows

ZERO_COUNT_LIMIT = 0.5  # a count of false literals is whole, so this separates 0 from the rest


@dataclass(frozen=True, eq=False)
class Guarded:
    """Conditional rows, each of which must hold only when its condition does.

    `false_count_matrix @ x + false_count_constant` counts the false literals of each condition.
    """

    rows: Rows
    false_count_matrix: sparse.csr_array
    false_count_constant: Floats

    def inequalities(self) -> list[tuple[str, float, Floats]]:
        """Return the rows as inequalities `sign * row <= limit`, each as (name, sign, limits).

        A direction in which no row has a finite limit is left out. If both directions remain,
        their names end in ".max" and ".min".
        """
        name = self.rows.block.name
        has_upper = np.isfinite(self.rows.upper).any()
        has_lower = np.isfinite(self.rows.lower).any()
        inequalities = []
        if has_upper:
            inequalities.append((f"{name}.max" if has_lower else name, 1.0, self.rows.upper))
        if has_lower:
            inequalities.append((f"{name}.min" if has_upper else name, -1.0, -self.rows.lower))
        return inequalities

    def sub_block(self, name: str, rows: Ints) -> Block:
        """Return a block with this name over the cells of the selected rows."""
        return replace(self.rows.block, name=name, cells=self.rows.block.all_cells()[rows])


@dataclass(frozen=True, eq=False)
class Implication:
    """An array of statements "if the condition holds, then so does the consequence".

    Attributes:
        name: The name that the user gave it.
        axes: The axes of the array.
        condition: The constraints that make up the condition, kept for display.
        consequence: The constraints that make up the consequence, kept for display.
        guarded: The matrix form of each constraint of the consequence.
    """

    name: str
    axes: Axes
    condition: tuple[Constraint, ...]
    consequence: tuple[Constraint, ...]
    guarded: tuple[Guarded, ...]

    def __str__(self) -> str:
        title = f"{self.name} {describe_axes(self.axes)}" if self.axes else self.name
        blocks = [part.rows.block for part in self.guarded if part.rows.block.count]
        if not blocks:
            return f"{title}: never applies"
        cell = blocks[0].cell(0)
        condition = " and ".join(display.comparison(part, cell) for part in self.condition)
        consequence = " and ".join(display.comparison(part, cell) for part in self.consequence)
        ellipsis = ", ..." if size_of(self.axes) > 1 else ""
        return f"{title}: {condition} implies {consequence}{ellipsis}"


@dataclass(frozen=True, eq=False)
class Disjunction:
    """An array of choices, each of which selects one case whose constraints must hold.

    Attributes:
        block: The name of the array, and the cells in which a choice is made.
        cases: For each case, the implication "if its binary is 1, then its constraints hold".
        case_columns: The columns of those binaries, with the shape (cells, cases).
    """

    block: Block
    cases: tuple[Implication, ...]
    case_columns: Ints

    @property
    def guarded(self) -> tuple[Guarded, ...]:
        """The conditional rows of all the cases."""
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
    """Return the implication from `condition` to `consequence` in each cell of `axes`.

    A cell gets no rows if `mask` is false there, or if no binary values meet its condition. A mask
    of None keeps every cell. `binary` says for each column of the model whether it is binary.

    Raises:
        ModelError: The condition does not fix binary variables, or the mask or data are invalid.
    """
    owner = f"Implications {name!r}"
    condition = tuple(part._broadcast(axes) for part in condition)
    consequence = tuple(part._broadcast(axes) for part in consequence)
    full_mask = align_mask(True if mask is None else mask, axes, owner)
    block = Block(name, axes, true_cells(full_mask), 0)

    count_matrix = sparse.csr_array((block.count, end_of(condition[0].body._columns)))
    count_constant = np.zeros(block.count)
    can_hold = np.ones(block.count, bool)
    for part in condition:
        matrix, constant, part_can_hold = _count_false_literals(part, block, binary, owner)
        count_matrix = count_matrix + matrix
        count_constant = count_constant + constant
        can_hold = can_hold & part_can_hold

    applies = np.zeros(shape_of(axes), bool)
    applies.reshape(-1)[block.all_cells()[can_hold]] = True
    guarded = []
    for number, part in enumerate(consequence):
        rows_name = f"{name}.{number}" if len(consequence) > 1 else name
        rows = make_rows(rows_name, part, applies, 0)
        positions = np.searchsorted(block.all_cells(), rows.block.all_cells())
        guarded.append(Guarded(rows, count_matrix[positions], count_constant[positions]))
    return Implication(name, axes, condition, consequence, tuple(guarded))


def _count_false_literals(
    condition: Constraint, block: Block, binary: Bools, owner: str
) -> tuple[sparse.csr_array, Floats, Bools]:
    """Return the matrix and constant that count false literals, and where the condition can hold.

    The condition must be an equation over binaries with coefficients of 1 or -1. It fixes them all
    if its right-hand side is the minimum or the maximum of its left-hand side, and the count is
    then the distance from that extreme. A right-hand side between the extremes is refused.
    """
    body = condition.body
    matrix = checked_coefficients(body, block, owner).by_row
    usage = "A condition fixes binary variables: `on == 1`, `on == 0` or `on.sum('unit') == 0`."
    if condition.sense != "==" or (np.abs(matrix.data) != 1).any():
        raise ModelError(f"{owner}: {usage}")
    is_binary = binary[matrix.indices]
    if not is_binary.all():
        name = name_of(body._columns, matrix.indices[np.argmin(is_binary)])
        raise ModelError(f"{owner}: {name} is not binary. {usage}")

    rhs = pick(condition._limits()[0], body.shape, block.cells)
    coefficient_sum = matrix.sum(axis=1)
    term_count = np.diff(matrix.indptr)
    minimum = (coefficient_sum - term_count) / 2
    maximum = (coefficient_sum + term_count) / 2
    can_hold = (rhs == minimum) | (rhs == maximum)
    is_ambiguous = ~(can_hold | (rhs < minimum) | (rhs > maximum))
    if is_ambiguous.any():
        place = cell_place(block.axes, block.cell(int(np.argmax(is_ambiguous))))
        raise ModelError(f"{owner}{place}: the condition leaves its variables open. {usage}")
    sign = np.where(rhs == minimum, 1.0, -1.0)
    return scale_rows(matrix, sign), -sign * rhs, can_hold


def scale_rows(matrix: sparse.csr_array, factors: Floats) -> sparse.csr_array:
    """Return the matrix with each row multiplied by its factor."""
    data = matrix.data * np.repeat(factors, np.diff(matrix.indptr))
    return sparse.csr_array((data, matrix.indices, matrix.indptr), shape=matrix.shape)


def one_entry_per_row(columns: Ints, values: Floats | float, width: int) -> sparse.csr_array:
    """Return a matrix of this width whose row i has only `values[i]`, in column `columns[i]`."""
    data = np.broadcast_to(values, columns.shape).astype(np.float64)
    return sparse.csr_array((data, columns, np.arange(len(columns) + 1)), (len(columns), width))
