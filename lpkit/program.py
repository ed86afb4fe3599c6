"""The one form in which solvers and files see a model."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy import sparse

from lpkit.arrays import Bools, Floats, Ints
from lpkit.blocks import Block, name_of
from lpkit.entries import MatrixField, compressed


class Indicators(NamedTuple):
    """Rows that need hold only while a binary column has a given value."""

    row: Ints = np.empty(0, np.intp)
    column: Ints = np.empty(0, np.intp)
    value: Ints = np.empty(0, np.intp)


@dataclass(frozen=True, eq=False, repr=False)
class Program:
    """An immutable sparse program, from `Model.compile`.

    It optimises `cost @ x + constant` subject to `row_lower <= matrix @ x <= row_upper` and
    `lower <= x <= upper`, with `x[integer]` whole.

    Example:
        >>> import lpkit
        >>> m = lpkit.Model()
        >>> x = m.add_variables("x", {"i": 3})
        >>> _ = m.add_constraints("total", x.sum() <= 1)
        >>> m.compile()
        Program(3 columns, 0 integer, 1 rows, 3 nonzeros)
    """

    cost: Floats
    constant: float
    maximize: bool
    lower: Floats
    upper: Floats
    integer: Bools
    if TYPE_CHECKING:
        matrix: Any
    else:
        matrix: sparse.csr_array = MatrixField()
    row_lower: Floats
    row_upper: Floats
    column_blocks: tuple[Block, ...]
    row_blocks: tuple[Block, ...]
    indicators: Indicators = field(default_factory=Indicators)

    def __post_init__(self) -> None:
        for array in vars(self).values():
            if isinstance(array, np.ndarray):
                array.flags.writeable = False

    @property
    def size(self) -> dict[str, int]:
        """The counts of columns, integers, rows and nonzeros."""
        return {
            "columns": len(self.cost),
            "integers": int(self.integer.sum()),
            "rows": len(self.row_lower),
            "nonzeros": int(compressed(self).nnz),
        }

    def __repr__(self) -> str:
        text = "Program({columns} columns, {integers} integer, {rows} rows, {nonzeros} nonzeros)"
        return text.format(**self.size)

    def column_name(self, column: int) -> str:
        """A column in the user's own names, such as `stock[3, glycol]`."""
        return name_of(self.column_blocks, column)

    def row_name(self, row: int) -> str:
        """A row in the user's own names."""
        return name_of(self.row_blocks, row)


def with_rows(program: Program, matrix: sparse.csr_array, lower: Floats, upper: Floats) -> Program:
    return replace(
        program,
        matrix=sparse.vstack([program.matrix, matrix], format="csr"),
        row_lower=np.append(program.row_lower, lower),
        row_upper=np.append(program.row_upper, upper),
    )


def warn_of_small_coefficients(program: Program, smallest: float, reader: str) -> None:
    data = compressed(program).data
    if ((data <= smallest) & (data >= -smallest)).any():
        data = program.matrix.data
        small = np.abs(data) <= smallest
        entry = int(np.argmax(small))
        row = int(np.searchsorted(program.matrix.indptr, entry, "right")) - 1
        warnings.warn(
            f"{reader} may drop {small.sum()} coefficient(s) of {smallest:g} or less in size, such "
            f"as {data[entry]:g} for {program.column_name(program.matrix.indices[entry])} in "
            f"{program.row_name(row)}. Rescale that row or variable.",
            stacklevel=4,
        )
