"""This module reformulates disjunctions by Balas's convex hull formulation.

Each variable in a disjunction is split into a sum of copies, one for each case. A case with the
binary y states its rows `a @ x <= b` on its copies as `a @ copy <= b * y`, and bounds them by
`lower * y <= copy <= upper * y`. The copies of the cases that are not chosen are therefore 0. The
LP relaxation is at least as tight as that of big-M, at the price of more columns and rows.
"""

import numpy as np
from scipy import sparse

from lpkit.arrays import Floats, Ints, join
from lpkit.assembly import Assembly
from lpkit.axes import Axis
from lpkit.blocks import Block, name_of
from lpkit.errors import ModelError
from lpkit.logic import big_m
from lpkit.logic.statements import Disjunction, Guarded, Implication, one_entry_per_row


def reformulate(statement: Implication | Disjunction, assembly: Assembly) -> None:
    """Add the hull formulation of a disjunction. An implication is written with big-M instead."""
    if isinstance(statement, Implication):
        big_m.reformulate(statement, assembly)
        return
    name = statement.block.name
    split = _SplitVariables(statement, assembly.width)
    lower, upper = _finite_bounds(name, split.columns, assembly)
    assembly.bounds_relied_on[split.columns] = True

    copies_by_case = []
    for case in statement.cases:
        block = split.block(f"{case.name}.copy")
        copies_by_case.append(
            assembly.add_columns(block, np.minimum(lower, 0), np.maximum(upper, 0), integer=False)
        )

    width = assembly.width
    copies_minus_original = one_entry_per_row(split.columns, -1.0, width)
    for case, copies, binaries in zip(
        statement.cases, copies_by_case, statement.case_columns.T, strict=True
    ):
        copy_matrix = one_entry_per_row(copies, 1.0, width)
        copies_minus_original = copies_minus_original + copy_matrix
        above_lower = copy_matrix - one_entry_per_row(binaries[split.cells], lower, width)
        above_upper = copy_matrix - one_entry_per_row(binaries[split.cells], upper, width)
        assembly.add_rows(split.block(f"{case.name}.lower"), above_lower, 0, np.inf)
        assembly.add_rows(split.block(f"{case.name}.upper"), above_upper, -np.inf, 0)
        for guarded in case.guarded:
            _add_rows_on_copies(guarded, split, copies, binaries, assembly)
    assembly.add_rows(split.block(f"{name}.split"), copies_minus_original, 0, 0)


class _SplitVariables:
    """The variables that a disjunction splits into copies.

    Every cell of the disjunction chooses its case separately, so there is one split variable for
    each pair of a cell and a column that any case mentions in that cell.

    Attributes:
        cells: The cell of each split variable, as a position among the disjunction's cells.
        columns: The original column of each split variable.
    """

    def __init__(self, disjunction: Disjunction, width: int) -> None:
        self._all_cells = disjunction.block.all_cells()
        self._width = width
        keys = [self._entry_keys(guarded) for guarded in disjunction.guarded]
        self._keys = np.unique(join(keys, np.int64))
        self.cells, self.columns = np.divmod(self._keys, max(width, 1))

    def cell_of_rows(self, guarded: Guarded) -> Ints:
        """Return each row's cell, as a position among the disjunction's cells."""
        return np.searchsorted(self._all_cells, guarded.rows.block.all_cells())

    def index_of_entries(self, guarded: Guarded) -> Ints:
        """Return the index of the split variable behind each matrix entry of the rows."""
        return np.searchsorted(self._keys, self._entry_keys(guarded))

    def block(self, name: str) -> Block:
        """Return a block with one column or row for each split variable."""
        return Block(name, (Axis("copy", range(len(self._keys))),), None, 0)

    def _entry_keys(self, guarded: Guarded) -> Ints:
        """Return each matrix entry's cell and column, packed into one integer."""
        matrix = guarded.rows.matrix
        cells = np.repeat(self.cell_of_rows(guarded), np.diff(matrix.indptr))
        return np.asarray(cells * self._width + matrix.indices)


def _finite_bounds(name: str, columns: Ints, assembly: Assembly) -> tuple[Floats, Floats]:
    """Return the lower and upper bounds of the columns, and refuse any that is infinite."""
    lower = assembly.lower[columns]
    upper = assembly.upper[columns]
    for side, bound in (("lower", lower), ("upper", upper)):
        is_infinite = np.isinf(bound)
        if is_infinite.any():
            variable = name_of(assembly.column_blocks, columns[np.argmax(is_infinite)])
            raise ModelError(
                f"The hull of {name!r} needs a finite {side} bound on {variable}. "
                f"Pass {side}= to add_variables."
            )
    return lower, upper


def _add_rows_on_copies(
    guarded: Guarded, split: _SplitVariables, copies: Ints, binaries: Ints, assembly: Assembly
) -> None:
    """Add a case's rows `a @ x <= b` as `a @ copy - b * y <= 0`.

    `copies` has the case's column for each split variable, and `binaries` its y for each cell.
    """
    matrix = guarded.rows.matrix
    on_copies = sparse.csr_array(
        (matrix.data, copies[split.index_of_entries(guarded)], matrix.indptr),
        shape=(matrix.shape[0], assembly.width),
    )
    binary_of_row = binaries[split.cell_of_rows(guarded)]
    for name, sign, limit in guarded.inequalities():
        rows = np.flatnonzero(np.isfinite(limit))
        scaled_limit = one_entry_per_row(binary_of_row[rows], limit[rows], assembly.width)
        body = sign * on_copies[rows] - scaled_limit
        assembly.add_rows(guarded.sub_block(name, rows), body, -np.inf, 0)
