"""This module turns constraints into matrix rows, and an objective into a vector of costs.

It is also where numbers are checked. NaN, crossed limits and values too large for solvers are
refused with a message that names the cell.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy import sparse

from lpkit import display
from lpkit.alignment import align
from lpkit.arrays import Bools, Floats, pick, power_of_ten_scale, unbroadcast
from lpkit.axes import cell_place, shape_of, size_of
from lpkit.blocks import Block, align_mask, end_of, name_of, true_cells
from lpkit.constraint import Constraint, Sense
from lpkit.entries import Entries, MatrixField
from lpkit.errors import ModelError
from lpkit.expression import Expression
from lpkit.quadratic import Quadratic
from lpkit.terms import restrict_to_cells

INFINITE = 1e20  # from this size on, solvers disagree on whether a number is finite
MAX_COEFFICIENT = 1e15  # exclusive; HiGHS refuses a matrix with entries this large
_SHORT_ROW = 100  # terms, up to which Python checks a row more quickly than NumPy


@dataclass(frozen=True, eq=False, repr=False)
class Rows:
    """An array of constraints that is part of a model, as returned by `Model.add_constraints`.

    Pass it to `Result.dual` or `LoadedModel.set_rhs` to say which constraints you mean. A cell has
    no row if it was masked out, or if it has no terms and holds anyway.

    Attributes:
        block: The name and axes of the constraints, and the cells that have a row.
        matrix: The coefficients, as a CSR matrix with one row for each of those cells.
        lower: The lower limit of each row, with all constants moved into it.
        upper: The upper limit of each row, with all constants moved into it.
        sense: "<=", ">=", "==" or "range".
        columns: The model's blocks of columns, which give the variables' names.
        mask: The mask that was given, at the full shape of the axes, or None.
        axes: A dict from the name of each axis to its labels.
        scale: The factor by which each row and its limits have been divided. It is 1 unless a
            variable of the model was given a typical `size`.
    """

    block: Block
    if TYPE_CHECKING:
        matrix: Any
    else:
        matrix: sparse.csr_array = MatrixField()
    lower: Floats
    upper: Floats
    sense: Sense
    columns: Sequence[Block]
    mask: Bools | None = None
    scale: Floats | float = 1.0

    @property
    def axes(self) -> dict[str, Sequence[Hashable]]:
        """A dict from the name of each axis to its labels, in the order of the axes."""
        return {axis.name: axis.labels for axis in self.block.axes}

    def _check_omitted_cells(self, lower: Any, upper: Any) -> None:
        """Refuse new limits that exclude 0 in a cell that got no row because it has no terms."""
        block = self.block
        if block.cells is None:
            return
        subject = f"Constraints {block.name!r}"
        lower = align(lower, block.axes, subject)
        upper = align(upper, block.axes, subject)
        violated = np.broadcast_to((lower > 0) | (upper < 0), shape_of(block.axes)).copy()
        violated.reshape(-1)[block.cells] = False
        if self.mask is not None:
            violated &= self.mask
        if violated.any():
            place = cell_place(block.axes, int(np.argmax(violated)))
            raise ModelError(f"{subject}{place} have no variables, so that limit cannot be met.")

    def __repr__(self) -> str:
        block = self.block

        def format_line(i: int) -> str:
            text = display.format_row(self.columns, self.matrix, i, self.lower[i], self.upper[i])
            return display.cell_prefix(block.axes, block.cell(block.start + i)) + text

        return display.format_listing(block.name, block.axes, block.count, format_line)


def make_rows(name: str, constraint: Constraint, mask: Any, start: int) -> Rows:
    """Check a constraint and convert it to rows that are numbered from `start`.

    A cell gets no row if `mask` is false there, or if it has no terms and holds anyway. If any
    variable of the model has a typical size, rows with extreme coefficients are scaled.
    """
    body = constraint.body
    single = None if body._axes or mask is not None else _plain_single_row(name, constraint, start)
    if single is not None:
        return single
    subject = f"Constraints {name!r}"
    lower, upper = constraint._limits()
    needs_row = np.zeros(body.shape, bool)
    for chunk in body._chunks:
        if not needs_row.all():
            needs_row.reshape(-1)[chunk.cell] = True
    needs_row |= ~((lower <= 0) & (upper >= 0))  # negated so that NaN gets a row, and is reported
    if mask is not None:
        mask = align_mask(mask, body._axes, subject)
        needs_row &= mask

    block = Block(name, body._axes, true_cells(needs_row), start)
    lower = pick(lower, body.shape, block.cells)
    upper = pick(upper, body.shape, block.cells)
    check_limits(subject, block, lower, upper)
    entries = checked_coefficients(body, block, subject)
    scale: Floats | float = 1.0
    if any(column_block.scale is not None for column_block in body._columns):
        entries, scale = _scale_extreme_rows(entries)
        lower = lower / scale
        upper = upper / scale
    return Rows(block, entries, lower, upper, constraint.sense, body._columns, mask, scale)


def _plain_single_row(name: str, constraint: Constraint, start: int) -> Rows | None:
    """Return one short, valid row without the cost of array operations, or else None."""
    body = constraint.body
    if constraint.ends is not None or not 0 < sum(len(c.cell) for c in body._chunks) <= _SHORT_ROW:
        return None
    limit = 0.0 - float(body._constant)
    sizes = (abs(value) for chunk in body._chunks for value in chunk.coefficient.tolist())
    is_valid = abs(limit) < INFINITE and all(size < MAX_COEFFICIENT for size in sizes)
    if not is_valid or any(block.scale is not None for block in body._columns):
        return None
    lower = np.array([-np.inf if constraint.sense == "<=" else limit])
    upper = np.array([np.inf if constraint.sense == ">=" else limit])
    entries = Entries([(0, chunk) for chunk in body._chunks], (1, end_of(body._columns)))
    return Rows(
        Block(name, (), None, start), entries, lower, upper, constraint.sense, body._columns
    )


def checked_coefficients(body: Expression, block: Block, subject: str) -> Entries:
    """Return the coefficients of `body` as a matrix with a row for each cell of `block`.

    A coefficient that is NaN or too large is refused. `subject` starts the error message.
    """
    chunks = restrict_to_cells(body._chunks, block.cells, size_of(block.axes))
    for row, column, coefficient in chunks:
        data = unbroadcast(coefficient)
        if len(data) and not -MAX_COEFFICIENT < data.min() <= data.max() < MAX_COEFFICIENT:
            i = int(np.argmin(np.abs(data) < MAX_COEFFICIENT))
            place = cell_place(block.axes, block.cell(block.start + int(row[i])))
            raise ModelError(
                f"{subject}{place}: the coefficient of {name_of(body._columns, column[i])} is "
                f"{data[i]:g}. It must be a number below {MAX_COEFFICIENT:g} in size."
            )
    return Entries([(0, chunk) for chunk in chunks], (block.count, end_of(body._columns)))


def _scale_extreme_rows(entries: Entries) -> tuple[Entries, Floats]:
    """Divide each row by `power_of_ten_scale` of its largest entry. Return the divisors too."""
    largest = np.zeros(entries.shape[0])
    for _, terms in entries.chunks:
        np.maximum.at(largest, terms.cell, np.abs(terms.coefficient))
    scale = power_of_ten_scale(largest)
    chunks = [
        (0, terms._replace(coefficient=terms.coefficient / scale[terms.cell]))
        for _, terms in entries.chunks
    ]
    return Entries(chunks, entries.shape), scale


def check_limits(subject: str, block: Block, lower: Floats, upper: Floats) -> None:
    """Refuse limits on a block of rows or columns that are NaN, crossed or too large.

    A lower limit may be -inf, and an upper limit +inf. `subject` starts the error message.
    """

    def refuse_if_any(is_invalid: Bools, remedy: str) -> None:
        if is_invalid.any():
            i = int(np.argmax(is_invalid))
            place = cell_place(block.axes, block.cell(block.start + i))
            raise ModelError(
                f"{subject}{place}: the limits are {lower[i]:g} and {upper[i]:g}; {remedy}"
            )

    if not (unbroadcast(lower) <= unbroadcast(upper)).all():
        refuse_if_any(np.isnan(lower) | np.isnan(upper), "replace the NaN, or mask that cell.")
        refuse_if_any(lower > upper, "the lower one must not exceed the upper one.")
    for limit, no_limit in ((unbroadcast(lower), -np.inf), (unbroadcast(upper), np.inf)):
        if len(limit) and (limit.max() >= INFINITE or limit.min() <= -INFINITE):
            refuse_if_any(
                (np.abs(limit) >= INFINITE) & (limit != no_limit),
                f"use numbers below {INFINITE:g} in size, or {no_limit} for no limit.",
            )


class Objective(NamedTuple):
    """The function `cost @ x + constant + x @ hessian @ x / 2`. A linear one has no Hessian."""

    cost: Floats
    constant: float
    hessian: Any = None


def objective_of(objective: Expression | Quadratic | float, columns: Sequence[Block]) -> Objective:
    """Check a scalar objective, and return its coefficients."""
    if isinstance(objective, Quadratic):
        linear = objective_of(objective._linear, columns)
        return linear._replace(hessian=objective._hessian(len(linear.cost)))
    cost = np.zeros(end_of(columns))
    if isinstance(objective, Expression):
        if objective._axes:
            names = ", ".join(map(repr, objective.axes))
            raise ModelError(f"The objective still has the axes {names}; add .sum().")
        for chunk in objective._chunks:
            np.add.at(cost, chunk.column, chunk.coefficient)
        constant = float(objective._constant)
    else:
        constant = objective
    largest_cost = max(cost.max(initial=0), -cost.min(initial=0))
    if not largest_cost < INFINITE:  # negated so that NaN is refused too
        i = int(np.argmin(np.abs(cost) < INFINITE))
        raise ModelError(f"Objective: the coefficient of {name_of(columns, i)} is {cost[i]:g}.")
    if not np.isfinite(constant):
        raise ModelError(f"Objective: the constant is {constant}; it must be finite.")
    return Objective(cost, float(constant))
