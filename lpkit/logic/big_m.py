"""This module reformulates logic with big-M rows, deriving each M from the variables' bounds.

A conditional row `a @ x <= b` becomes `a @ x <= b + M * n`, where n counts the false literals in
its condition. M is the largest value of `a @ x - b` within the bounds, which is the smallest M
that leaves the row slack whenever n is 1 or more.
"""

import numpy as np
from scipy import sparse

from lpkit.arrays import Bools, Floats, Ints
from lpkit.assembly import Assembly, widen
from lpkit.blocks import name_of
from lpkit.errors import ModelError
from lpkit.logic.statements import ZERO_COUNT_LIMIT, Disjunction, Guarded, Implication, scale_rows
from lpkit.rows import MAX_COEFFICIENT

_REDUNDANCY_TOLERANCE = 1e-12  # relative; a smaller M is only rounding, so the bounds imply the row
_MIN_BIG_M = 1e-8  # solvers may drop a coefficient of 1e-9 or less


def reformulate(statement: Implication | Disjunction, assembly: Assembly) -> None:
    """Add a statement's big-M rows, except those that never apply or that the bounds imply."""
    for guarded in statement.guarded:
        matrix = widen(guarded.rows.matrix, assembly.width)
        false_count = widen(guarded.false_count_matrix, assembly.width)
        assembly.bounds_relied_on[matrix.indices] = True
        assembly.bounds_relied_on[false_count.indices] = True
        can_apply = _condition_can_hold(guarded, assembly)
        for name, sign, limit in guarded.inequalities():
            rows = np.flatnonzero(can_apply & np.isfinite(limit))
            big_m = _max_activity(guarded, rows, sign, assembly) - limit[rows]
            is_needed = big_m > _REDUNDANCY_TOLERANCE * (1 + np.abs(limit[rows]))
            rows = rows[is_needed]
            big_m = np.maximum(big_m[is_needed], _MIN_BIG_M)
            relaxed = sign * matrix[rows] - scale_rows(false_count[rows], big_m)
            upper = limit[rows] + big_m * guarded.false_count_constant[rows]
            assembly.add_rows(guarded.sub_block(name, rows), relaxed, -np.inf, upper)


def _condition_can_hold(guarded: Guarded, assembly: Assembly) -> Bools:
    """Return for each row whether the bounds let its count of false literals reach 0."""
    matrix = guarded.false_count_matrix
    bound = np.where(
        matrix.data > 0, assembly.lower[matrix.indices], assembly.upper[matrix.indices]
    )
    min_count = _sum_by_row(matrix, matrix.data * bound) + guarded.false_count_constant
    return min_count < ZERO_COUNT_LIMIT


def _max_activity(guarded: Guarded, rows: Ints, sign: float, assembly: Assembly) -> Floats:
    """Return the maximum of `sign` times each of these rows within the variables' bounds.

    Raises:
        ModelError: A bound that is needed is infinite, or too large to give a usable M.
    """
    matrix = sign * guarded.rows.matrix[rows]
    is_positive = matrix.data > 0
    bound = np.where(is_positive, assembly.upper[matrix.indices], assembly.lower[matrix.indices])
    max_terms = matrix.data * bound
    is_unbounded = np.abs(max_terms) >= MAX_COEFFICIENT
    if is_unbounded.any():
        entry = int(np.argmax(is_unbounded))
        side = "upper" if is_positive[entry] else "lower"
        raise ModelError(
            f"{guarded.rows.block.name!r} needs a finite {side} bound on "
            f"{name_of(assembly.column_blocks, matrix.indices[entry])} to derive its big-M. Pass "
            f"{side}= to add_variables, or use logic='indicator' with a solver that has them."
        )
    return _sum_by_row(matrix, max_terms)


def _sum_by_row(matrix: sparse.csr_array, values: Floats) -> Floats:
    """Return the row sums that the matrix would have with `values` as its stored entries."""
    row_count = matrix.shape[0]
    row_of_entry = np.repeat(np.arange(row_count), np.diff(matrix.indptr))
    return np.bincount(row_of_entry, weights=values, minlength=row_count).astype(np.float64)
