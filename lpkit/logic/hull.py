"""The hull reformulation (Balas): one copy of the variables for each case of a disjunction."""

import numpy as np
from scipy import sparse

from lpkit.arrays import Ints, join
from lpkit.assembly import Assembly
from lpkit.axes import Axis
from lpkit.blocks import Block, name_of
from lpkit.errors import ModelError
from lpkit.logic import big_m
from lpkit.logic.statements import Disjunction, Guarded, Implication, one_per_row


def reformulate(statement: Implication | Disjunction, assembly: Assembly) -> None:
    """Each variable is the sum of its copies; a case constrains its copy, scaled by its binary."""
    if isinstance(statement, Implication):
        big_m.reformulate(statement, assembly)
        return
    name, stride = statement.block.name, assembly.width
    cells = statement.block.all_cells()

    def cell_of_row(part: Guarded) -> Ints:
        return np.searchsorted(cells, part.rows.block.all_cells())

    def keys(part: Guarded) -> Ints:
        matrix = part.rows.matrix
        cell = np.repeat(cell_of_row(part), np.diff(matrix.indptr))
        return np.asarray(cell * stride + matrix.indices)

    # One copy per case of each (cell, column) pair that any case mentions.
    pairs = np.unique(join([keys(part) for part in statement.guarded], np.int64))
    cell, column = np.divmod(pairs, max(stride, 1))
    lower, upper = assembly.lower[column], assembly.upper[column]
    for side, bound in (("lower", lower), ("upper", upper)):
        if (missing := np.isinf(bound)).any():
            variable = name_of(assembly.column_blocks, column[np.argmax(missing)])
            raise ModelError(
                f"The hull of {name!r} needs a finite {side} bound on {variable}. "
                f"Pass {side}= to add_variables."
            )
    assembly.bounds_relied_on[column] = True

    def block(title: str) -> Block:
        return Block(title, (Axis("copy", range(len(pairs))),), None, 0)

    copies = [
        assembly.add_columns(
            block(f"{case.name}.copy"), np.minimum(lower, 0), np.maximum(upper, 0), integer=False
        )
        for case in statement.cases
    ]
    width = assembly.width
    total = one_per_row(column, -1.0, width)
    for case, copy, choice in zip(statement.cases, copies, statement.choice.T, strict=True):
        own = one_per_row(copy, 1.0, width)
        total = total + own
        floor, ceiling = (own - one_per_row(choice[cell], end, width) for end in (lower, upper))
        assembly.add_rows(block(f"{case.name}.lower"), floor, 0, np.inf)
        assembly.add_rows(block(f"{case.name}.upper"), ceiling, -np.inf, 0)
        for part in case.guarded:
            matrix = part.rows.matrix
            entries = (matrix.data, copy[np.searchsorted(pairs, keys(part))], matrix.indptr)
            copied = sparse.csr_array(entries, shape=(matrix.shape[0], width))
            for title, sign, limit in part.sides():
                kept = np.flatnonzero(np.isfinite(limit))
                scaled = one_per_row(choice[cell_of_row(part)[kept]], limit[kept], width)
                assembly.add_rows(part.block(title, kept), sign * copied[kept] - scaled, -np.inf, 0)
    assembly.add_rows(block(f"{name}.split"), total, 0, 0)
