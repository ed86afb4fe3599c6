"""The big-M reformulation, with each row's M derived from the variables' bounds."""

import numpy as np

from lpkit.arrays import Floats
from lpkit.assembly import Assembly, widen
from lpkit.blocks import name_of
from lpkit.errors import ModelError
from lpkit.logic.statements import Disjunction, Guarded, Implication, scale_rows
from lpkit.rows import LARGEST_COEFFICIENT


def reformulate(statement: Implication | Disjunction, assembly: Assembly) -> None:
    """Write `row <= limit` as `row <= limit + M * unmet`, with the least M that frees it."""
    for part in statement.guarded:
        matrix = widen(part.rows.matrix, assembly.width)
        unmet = widen(part.unmet, assembly.width)
        assembly.bounds_relied_on[matrix.indices] = True
        assembly.bounds_relied_on[unmet.indices] = True
        lowest_unmet = unmet.data * np.where(
            unmet.data > 0, assembly.lower[unmet.indices], assembly.upper[unmet.indices]
        )
        can_apply = _row_sums(unmet.indptr, lowest_unmet) + part.unmet_constant < 0.5
        for name, sign, limit in part.sides():
            kept = np.flatnonzero(can_apply & np.isfinite(limit))
            excess = _highest(part, kept, sign, assembly) - limit[kept]
            # A row that the bounds imply (up to rounding) is not needed.
            needed = excess > 1e-12 * (1 + np.abs(limit[kept]))
            kept, excess = kept[needed], np.maximum(excess[needed], 1e-8)
            rows = sign * matrix[kept] - scale_rows(unmet[kept], excess)
            upper = limit[kept] + excess * part.unmet_constant[kept]
            assembly.add_rows(part.block(name, kept), rows, -np.inf, upper)


def _row_sums(starts: np.ndarray, values: Floats) -> Floats:
    rows = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
    return np.bincount(rows, values, len(starts) - 1).astype(np.float64)


def _highest(part: Guarded, kept: np.ndarray, sign: float, assembly: Assembly) -> Floats:
    """The most that `sign` times each kept row can be within the bounds."""
    matrix = sign * part.rows.matrix[kept]
    rising = matrix.data > 0
    bound = np.where(rising, assembly.upper[matrix.indices], assembly.lower[matrix.indices])
    reach = matrix.data * bound
    if (missing := np.abs(reach) >= LARGEST_COEFFICIENT).any():
        entry = int(np.argmax(missing))
        side = "upper" if rising[entry] else "lower"
        raise ModelError(
            f"{part.rows.block.name!r} needs a finite {side} bound on "
            f"{name_of(assembly.column_blocks, matrix.indices[entry])} to derive its big-M. Pass "
            f"{side}= to add_variables, or use logic='indicator' with a solver that has them."
        )
    return _row_sums(matrix.indptr, reach)
