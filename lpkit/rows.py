"""Constraints turned into checked rows of a sparse matrix."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from lpkit import display
from lpkit.arrays import Bools, Floats, compact, pick, round_scale
from lpkit.axes import cell_place, fit, shape_of, size_of
from lpkit.blocks import Block, end_of, fit_mask, name_of, true_cells
from lpkit.constraint import Constraint, Sense
from lpkit.entries import Entries, MatrixField
from lpkit.errors import ModelError
from lpkit.expression import Expression
from lpkit.terms import in_rows

INFINITE = 1e20  # from here on, solvers disagree on whether a number is finite
LARGEST_COEFFICIENT = 1e15


@dataclass(frozen=True, eq=False, repr=False)
class Rows:
    """Constraints in a model: the handle for `Result.dual` and `LoadedModel.set_rhs`."""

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
    scale: Floats | float = 1.0  # what each row has been divided by

    def _check_left_out(self, lower: Any, upper: Any) -> None:
        """Cells without terms were left out because they held; new limits must keep them so."""
        block, owner = self.block, f"Constraints {self.block.name!r}"
        if block.cells is None:
            return
        broken = (fit(lower, block.axes, owner) > 0) | (fit(upper, block.axes, owner) < 0)
        broken = np.broadcast_to(broken, shape_of(block.axes)).copy()
        broken.reshape(-1)[block.cells] = False
        if (broken := broken if self.mask is None else broken & self.mask).any():
            place = cell_place(block.axes, int(np.argmax(broken)))
            raise ModelError(f"{owner}{place} have no variables, so that limit cannot be met.")

    def __repr__(self) -> str:
        block = self.block

        def line(i: int) -> str:
            text = display.row(self.columns, self.matrix, i, self.lower[i], self.upper[i])
            return display.prefix(block.axes, block.cell(block.start + i)) + text

        return display.listing(block.name, block.axes, block.count, line)


def make_rows(name: str, constraint: Constraint, mask: Any, start: int) -> Rows:
    body = constraint.body
    owner = f"Constraints {name!r}"
    lower, upper = constraint._limits()
    needed = np.zeros(body.shape, bool)
    for chunk in body._chunks:
        if not needed.all():
            needed.reshape(-1)[chunk.cell] = True
    needed |= ~((lower <= 0) & (upper >= 0))
    if mask is not None:
        mask = fit_mask(mask, body._axes, owner)
        needed &= mask
    block = Block(name, body._axes, true_cells(needed), start)
    lower, upper = pick(lower, body.shape, block.cells), pick(upper, body.shape, block.cells)
    check_limits(owner, block, lower, upper)
    entries = entries_of(body, block, owner)
    scale: Floats | float = 1.0
    if any(columns.scale is not None for columns in body._columns):
        entries, scale = _rescaled(entries)
        lower, upper = lower / scale, upper / scale
    return Rows(block, entries, lower, upper, constraint.sense, body._columns, mask, scale)


def entries_of(body: Expression, block: Block, owner: str) -> Entries:
    """The coefficients of `body` in the cells of `block`."""
    chunks = in_rows(body._chunks, block.cells, size_of(block.axes))
    for row, column, coefficient in chunks:
        data = compact(coefficient)
        if len(data) and not -LARGEST_COEFFICIENT < data.min() <= data.max() < LARGEST_COEFFICIENT:
            i = int(np.argmin(np.abs(data) < LARGEST_COEFFICIENT))
            raise ModelError(
                f"{owner}{cell_place(block.axes, block.cell(block.start + int(row[i])))}: the "
                f"coefficient of {name_of(body._columns, column[i])} is {data[i]:g}. It must be a "
                f"number below {LARGEST_COEFFICIENT:g} in size."
            )
    return Entries([(0, chunk) for chunk in chunks], (block.count, end_of(body._columns)))


def _rescaled(entries: Entries) -> tuple[Entries, Floats]:
    """Each row divided by a round number near its largest coefficient, where that is extreme."""
    largest = np.zeros(entries.shape[0])
    for _, terms in entries.chunks:
        np.maximum.at(largest, terms.cell, np.abs(terms.coefficient))
    scale = round_scale(largest)
    chunks = [(0, t._replace(coefficient=t.coefficient / scale[t.cell])) for _, t in entries.chunks]
    return Entries(chunks, entries.shape), scale


def check_limits(owner: str, block: Block, lower: Floats, upper: Floats) -> None:
    def refuse(wrong: Bools, problem: str) -> None:
        if wrong.any():
            i = int(np.argmax(wrong))
            place = cell_place(block.axes, block.cell(block.start + i))
            raise ModelError(
                f"{owner}{place}: the limits are {lower[i]:g} and {upper[i]:g}; {problem}"
            )

    if not (compact(lower) <= compact(upper)).all():
        refuse(np.isnan(lower) | np.isnan(upper), "replace the NaN, or mask that cell.")
        refuse(lower > upper, "the lower one must not exceed the upper one.")
    for limit, no_limit in ((compact(lower), -np.inf), (compact(upper), np.inf)):
        if len(limit) and (limit.max() >= INFINITE or limit.min() <= -INFINITE):
            refuse(
                (np.abs(limit) >= INFINITE) & (limit != no_limit),
                f"use numbers below {INFINITE:g} in size, or {no_limit} for no limit.",
            )


def objective_of(objective: Expression | float, columns: Sequence[Block]) -> tuple[Floats, float]:
    """The cost of each column, and the constant."""
    cost = np.zeros(end_of(columns))
    if isinstance(objective, Expression):
        if objective._axes:
            names = ", ".join(map(repr, objective.axes))
            raise ModelError(f"The objective still has the axes {names}; add .sum().")
        for chunk in objective._chunks:
            np.add.at(cost, chunk.column, chunk.coefficient)
        objective = float(objective._constant)
    if not max(cost.max(initial=0), -cost.min(initial=0)) < INFINITE:
        i = int(np.argmin(np.abs(cost) < INFINITE))
        raise ModelError(f"Objective: the coefficient of {name_of(columns, i)} is {cost[i]:g}.")
    if not np.isfinite(objective):
        raise ModelError(f"Objective: the constant is {objective}; it must be finite.")
    return cost, float(objective)
