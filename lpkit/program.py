"""This module defines `Program`, the matrix form in which solvers and file writers see a model."""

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
    """Indicator constraints: `row[i]` must hold only if the binary `column[i]` is `value[i]`."""

    row: Ints = np.empty(0, np.intp)
    column: Ints = np.empty(0, np.intp)
    value: Ints = np.empty(0, np.intp)


@dataclass(frozen=True, eq=False, repr=False)
class Program:
    """An immutable linear or mixed-integer program in matrix form, from `Model.compile`.

    It optimises `cost @ x + constant` subject to `row_lower <= matrix @ x <= row_upper` and
    `lower <= x <= upper`, with `x[integer]` integral. It includes the columns and rows that the
    reformulation of logic adds, and is in scaled units if a variable was given a typical `size`.

    Attributes:
        cost: The objective coefficient of each column.
        constant: The constant term of the objective.
        maximize: Whether the objective is maximised rather than minimised.
        lower: The lower bound of each column, or -inf.
        upper: The upper bound of each column, or inf.
        integer: Whether each column must take an integer value.
        matrix: The constraint coefficients, as a SciPy CSR array.
        row_lower: The lower limit of each row, or -inf.
        row_upper: The upper limit of each row, or inf.
        column_blocks: The named arrays that the columns belong to, in order.
        row_blocks: The named arrays that the rows belong to, in order.
        indicators: The arrays `row`, `column` and `value`, which list the rows that must hold only
            if a binary column has a given value. They are empty unless `logic="indicator"`.
        size: The numbers of columns, integer columns, rows and nonzeros.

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
        for value in vars(self).values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False

    @property
    def size(self) -> dict[str, int]:
        """A dict of counts, with the keys "columns", "integers", "rows" and "nonzeros"."""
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
        """Name a column in the terms of the model.

        Args:
            column: The index of the column, from 0.

        Returns:
            The name of its variable with its labels, such as `stock[3, glycol]`.
        """
        return name_of(self.column_blocks, column)

    def row_name(self, row: int) -> str:
        """Name a row in the terms of the model.

        Args:
            row: The index of the row, from 0.

        Returns:
            The name of its constraint with its labels, such as `balance[3, glycol]`.
        """
        return name_of(self.row_blocks, row)


def with_rows(program: Program, matrix: sparse.csr_array, lower: Floats, upper: Floats) -> Program:
    """Return a copy of `program` with rows appended. They get no block, and so no names."""
    return replace(
        program,
        matrix=sparse.vstack([program.matrix, matrix], format="csr"),
        row_lower=np.append(program.row_lower, lower),
        row_upper=np.append(program.row_upper, upper),
    )


def warn_of_small_coefficients(program: Program, smallest: float, reader: str) -> None:
    """Warn that the solver named by `reader` may drop coefficients up to `smallest` in size."""
    data = compressed(program).data
    if not ((data <= smallest) & (data >= -smallest)).any():
        return
    # Only now is the CSR form worth building, to name the first such coefficient.
    matrix = program.matrix
    is_small = np.abs(matrix.data) <= smallest
    first = int(np.argmax(is_small))
    row = int(np.searchsorted(matrix.indptr, first, "right")) - 1
    warnings.warn(
        f"{reader} may drop {is_small.sum()} coefficient(s) of {smallest:g} or less in size, such "
        f"as {matrix.data[first]:g} for {program.column_name(matrix.indices[first])} in "
        f"{program.row_name(row)}. Rescale that row or variable.",
        stacklevel=4,
    )
