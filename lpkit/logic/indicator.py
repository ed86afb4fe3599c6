"""This module reformulates logic as a solver's indicator constraints, which need no bounds.

An indicator constraint depends on a single binary. A condition that is one literal uses that
literal's variable. Any other condition gets a new binary, which is forced to 1 when it holds.
"""

import numpy as np

from lpkit.arrays import Ints
from lpkit.assembly import Assembly, widen
from lpkit.logic.statements import Disjunction, Guarded, Implication, one_entry_per_row
from lpkit.program import Indicators


def reformulate(statement: Implication | Disjunction, assembly: Assembly) -> None:
    """Add a statement's rows as indicator constraints, with the binaries that they need."""
    for guarded in statement.guarded:
        assembly.bounds_relied_on[guarded.false_count_matrix.indices] = True
        columns, active_values = _assign_indicators(guarded, assembly)
        for name, sign, limit in guarded.inequalities():
            rows = np.flatnonzero(np.isfinite(limit))
            matrix = sign * guarded.rows.matrix[rows]
            added = assembly.add_rows(guarded.sub_block(name, rows), matrix, -np.inf, limit[rows])
            assembly.add_indicators(Indicators(added, columns[rows], active_values[rows]))


def _assign_indicators(guarded: Guarded, assembly: Assembly) -> tuple[Ints, Ints]:
    """Return each row's binary column and the value that activates it, adding columns as needed."""
    false_count = guarded.false_count_matrix
    min_count = guarded.false_count_constant + np.minimum(false_count.sum(axis=1), 0)
    is_one_literal = (np.diff(false_count.indptr) == 1) & (min_count == 0)
    columns = np.zeros(len(is_one_literal), np.intp)
    active_values = np.ones(len(is_one_literal), np.intp)

    # The count for one literal is `x` if the condition is x = 0, and `1 - x` if it is x = 1.
    entries = false_count.indptr[:-1][is_one_literal]
    columns[is_one_literal] = false_count.indices[entries]
    active_values[is_one_literal] = np.where(false_count.data[entries] < 0, 1, 0)

    other_rows = np.flatnonzero(~is_one_literal)
    if len(other_rows):
        columns[other_rows] = _add_condition_binaries(guarded, other_rows, assembly)
    return columns, active_values


def _add_condition_binaries(guarded: Guarded, rows: Ints, assembly: Assembly) -> Ints:
    """Add a binary z for each row, with `z + false literals >= 1`, and return the new columns."""
    block = guarded.sub_block(f"{guarded.rows.block.name}.applies", rows)
    columns = assembly.add_columns(block, np.zeros(len(rows)), np.ones(len(rows)), integer=True)
    false_count = widen(guarded.false_count_matrix[rows], assembly.width)
    body = false_count + one_entry_per_row(columns, 1, assembly.width)
    assembly.add_rows(block, body, 1 - guarded.false_count_constant[rows], np.inf)
    return columns
