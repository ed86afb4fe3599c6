"""This module defines `Variable`, an array of decision variables, and lays out its columns."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from lpkit import display
from lpkit.arrays import Bools, Floats, power_of_ten_scale
from lpkit.axes import AxisSpec, make_axes, size_of
from lpkit.blocks import Block, align_mask, true_cells
from lpkit.errors import ModelError
from lpkit.expression import Expression
from lpkit.terms import Terms

_MAX_COLUMNS = 2**31 - 1  # solvers number their columns with 32-bit integers
_ROUNDING_TOLERANCE = 1e-9  # a bound this close to an integer is taken to be that integer


class Variable(Expression):
    """An array of decision variables, as returned by `Model.add_variables`.

    A variable is an `Expression`, and has all of its operations. Cells that were masked out have no
    column and count as 0.

    Attributes:
        name: The name under which the variable was added.
        lower: The lower bounds, as an array of the variable's shape.
        upper: The upper bounds, as an array of the variable's shape.
    """

    def __init__(
        self, columns: Sequence[Block], block: Block, lower: Floats, upper: Floats, integer: Any
    ) -> None:
        self._scale = 1.0 if block.scale is None else block.scale
        indices = np.arange(block.start, block.span.stop, dtype=np.int32)
        terms = Terms(block.all_cells(), indices, np.broadcast_to(self._scale, indices.shape))
        super().__init__(columns, block.axes, (terms,), np.zeros((1,) * len(block.axes)))
        self._block = block
        # These have one entry per column, and the bounds are in the columns' scaled units.
        self._lower = lower
        self._upper = upper
        self._integer = integer
        self._is_semicontinuous = False  # if it is, `_lower` is 0, and the model has the threshold

    @property
    def name(self) -> str:
        """The name under which the variable was added."""
        return self._block.name

    @property
    def lower(self) -> Floats:
        """The lower bounds, with 0 in masked cells."""
        return self._block.unflatten(self._lower * self._scale)

    @property
    def upper(self) -> Floats:
        """The upper bounds, with 0 in masked cells."""
        return self._block.unflatten(self._upper * self._scale)

    @property
    def _subject(self) -> str:
        return f"Variable {self.name!r}"

    def _at(self, dimension: int, position: int) -> Expression:
        if dimension or self._block.cells is not None:
            return super()._at(dimension, position)
        # Along the first axis the terms lie together, so the others need not be looked at.
        axes = self._axes[1:]
        count = size_of(axes)
        cell, column, coefficient = self._chunks[0]
        span = slice(position * count, (position + 1) * count)
        terms = Terms(cell[:count], column[span], coefficient[span])
        return self._derive(axes, (terms,), np.zeros((1,) * len(axes)))

    def __repr__(self) -> str:
        return display.format_variable(self)


def make_column_block(
    name: str, axis_spec: AxisSpec | None, start: int, *, mask: Any, size: Any, integer: Any
) -> Block:
    """Lay out a new variable's columns from index `start`, for `Model.add_variables`."""
    subject = f"Variable {name!r}"
    axes = make_axes(axis_spec)
    cells = None if mask is None else true_cells(align_mask(mask, axes, subject))
    block = Block(name, axes, cells, start)
    if block.span.stop > _MAX_COLUMNS:
        raise ModelError(f"{subject}: {size_of(axes):,} columns are more than solvers take.")
    if size is None:
        return block
    sizes = block.flatten(size)
    if np.any(integer) or not (np.isfinite(sizes) & (sizes > 0)).all():
        raise ModelError(f"{subject}: size takes positive numbers, for continuous variables.")
    return replace(block, scale=power_of_ten_scale(sizes))


def round_integer_bounds(lower: Floats, upper: Floats, integer: Bools) -> tuple[Floats, Floats]:
    """Round the bounds of integer columns inward, since solvers differ on fractional ones."""
    if not integer.any():
        return lower, upper
    # Adding 0.0 turns -0 into 0.
    lower = np.where(integer, np.ceil(lower - _ROUNDING_TOLERANCE) + 0.0, lower)
    upper = np.where(integer, np.floor(upper + _ROUNDING_TOLERANCE), upper)
    return lower, upper
