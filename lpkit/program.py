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


class OrderedSets(NamedTuple):
    """Special ordered sets. Set i has the type `kind[i]`, and the next `size[i]` of `column`."""

    kind: Ints = np.empty(0, np.intp)
    size: Ints = np.empty(0, np.intp)
    column: Ints = np.empty(0, np.intp)

    def split(self) -> list[tuple[int, list[int]]]:
        """Return the type and the columns of each set."""
        members = np.split(self.column, np.cumsum(self.size)[:-1])
        return [(int(kind), part.tolist()) for kind, part in zip(self.kind, members, strict=False)]


class Thresholds(NamedTuple):
    """Semi-continuous columns: `column[i]` is either 0 or at least `threshold[i]`."""

    column: Ints = np.empty(0, np.intp)
    threshold: Floats = np.empty(0)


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
        sos: The arrays `kind`, `size` and `column`, which list the special ordered sets.
        semicontinuous: The arrays `column` and `threshold`, which list the columns that are either
            0 or at least their threshold. Their entry in `lower` is 0.
        hessian: None, or a symmetric sparse Q. The objective then also has `x @ Q @ x / 2`.
        size: The numbers of columns, integer columns, rows and nonzeros.

    Examples:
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
    sos: OrderedSets = field(default_factory=OrderedSets)
    semicontinuous: Thresholds = field(default_factory=Thresholds)
    hessian: Any = None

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


def is_mip(program: Program) -> bool:
    """Return whether a solver has to branch on anything in the program."""
    return bool(
        program.integer.any() or len(program.sos.kind) or len(program.semicontinuous.column)
    )


def objective_at(program: Program, values: Floats) -> float:
    """Return the objective's value, given that of each column."""
    quadratic = 0.0 if program.hessian is None else values @ (program.hessian @ values) / 2
    return float(program.cost @ values + program.constant + quadratic)


def gradient_at(program: Program, values: Floats) -> Floats:
    """Return the objective's slope in each column at these values."""
    return program.cost if program.hessian is None else program.cost + program.hessian @ values


def stated_lower(program: Program) -> Floats:
    """Return the lower bounds as solvers state them, with a semi-continuous column's threshold."""
    if not len(program.semicontinuous.column):
        return program.lower
    lower = program.lower.copy()
    lower[program.semicontinuous.column] = program.semicontinuous.threshold
    return lower


def row_span(program: Program, block: Block) -> slice | None:
    """Return the rows that a block of constraints has in a program, or None if it is not there."""
    return next((own.span for own in reversed(program.row_blocks) if own.key is block.key), None)


def squared_up(hessian: Any, width: int) -> Any:
    """Return a Hessian with empty rows and columns appended up to `width`. None stays None."""
    if hessian is None:
        return None
    entries = hessian.tocoo()
    return sparse.csr_array((entries.data, (entries.row, entries.col)), shape=(width, width))


def with_columns(
    program: Program,
    block: Block | None,
    matrix: sparse.csr_array,
    cost: Floats,
    lower: Floats,
    upper: Floats,
    integer: Bools,
) -> Program:
    """Return a copy of `program` with columns appended. `matrix` is its whole new matrix."""
    return replace(
        program,
        cost=np.append(program.cost, cost),
        lower=np.append(program.lower, lower),
        upper=np.append(program.upper, upper),
        integer=np.append(program.integer, integer),
        matrix=matrix,
        column_blocks=program.column_blocks + ((block,) if block else ()),
        hessian=squared_up(program.hessian, matrix.shape[1]),
    )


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
