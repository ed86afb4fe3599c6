"""Decision variables: expressions that own their columns."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from lpkit import display
from lpkit.arrays import Floats
from lpkit.blocks import Block
from lpkit.expression import Expression
from lpkit.terms import Terms


class Variable(Expression):
    """An array of decision variables, from `Model.add_variables`. Masked cells count as 0."""

    def __init__(
        self, columns: Sequence[Block], block: Block, lower: Floats, upper: Floats, integer: Any
    ) -> None:
        self._scale = 1.0 if block.scale is None else block.scale
        index = np.arange(block.start, block.span.stop, dtype=np.int32)
        terms = Terms(block.all_cells(), index, np.broadcast_to(self._scale, index.shape))
        super().__init__(columns, block.axes, (terms,), np.zeros((1,) * len(block.axes)))
        self._block = block
        self._lower, self._upper, self._integer = lower, upper, integer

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
    def _owner(self) -> str:
        return f"Variable {self.name!r}"

    def __repr__(self) -> str:
        return display.variable(self)
