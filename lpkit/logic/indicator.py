"""Logic as native indicator constraints, which need no bounds."""

import numpy as np

from lpkit.assembly import Assembly, widen
from lpkit.logic.statements import Disjunction, Implication, one_per_row
from lpkit.program import Indicators


def reformulate(statement: Implication | Disjunction, assembly: Assembly) -> None:
    """Tie each row to one binary: its only literal, or a new one that the condition forces on."""
    for part in statement.guarded:
        unmet = part.unmet
        # One literal counts as `x` (true at 0) or as `1 - x` (true at 1).
        lowest = part.unmet_constant + np.minimum(unmet.sum(axis=1), 0)
        single = (np.diff(unmet.indptr) == 1) & (lowest == 0)
        column = np.zeros(len(single), np.intp)
        value = np.ones(len(single), np.intp)
        first = unmet.indptr[:-1][single]
        column[single], value[single] = unmet.indices[first], unmet.data[first] < 0
        assembly.bounds_relied_on[unmet.indices] = True
        if len(rest := np.flatnonzero(~single)):
            block = part.block(f"{part.rows.block.name}.applies", rest)
            column[rest] = assembly.add_columns(
                block, np.zeros(len(rest)), np.ones(len(rest)), True
            )
            forced = widen(unmet[rest], assembly.width) + one_per_row(
                column[rest], 1, assembly.width
            )
            assembly.add_rows(block, forced, 1 - part.unmet_constant[rest], np.inf)
        for name, sign, limit in part.sides():
            kept = np.flatnonzero(np.isfinite(limit))
            matrix = sign * part.rows.matrix[kept]
            rows = assembly.add_rows(part.block(name, kept), matrix, -np.inf, limit[kept])
            assembly.add_indicators(Indicators(rows, column[kept], value[kept]))
