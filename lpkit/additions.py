"""This module checks what is added to a model, whether or not that is loaded in a solver."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse

from lpkit.axes import size_of
from lpkit.constraint import Constraint
from lpkit.errors import ModelError
from lpkit.expression import Expression
from lpkit.result import Scope
from lpkit.rows import Rows, checked_coefficients, make_rows
from lpkit.variable import Variable


def check_name(name: str, *namespaces: Mapping[str, Any]) -> None:
    """Refuse a name that is not a non-empty string, or is a key in any of `namespaces`."""
    if not isinstance(name, str) or not name:
        raise TypeError(f"The first argument is a name, not {name!r}.")
    if any(name in namespace for namespace in namespaces):
        raise ModelError(f"The name {name!r} is taken; choose another.")


def checked_rows(name: str, constraint: Constraint, mask: Any, scope: Scope, start: int) -> Rows:
    """Return the rows of one constraint on the variables in `scope`, numbered from `start`."""
    if not isinstance(constraint, Constraint):
        raise TypeError(f"{name!r} must be one constraint such as `x <= 5`, not {constraint!r}.")
    scope.check(constraint.body)
    return make_rows(name, constraint, mask, start)


def column_entries(
    variable: Variable, entry: Any, rows: Rows, span: slice, shape: tuple[int, int]
) -> sparse.csr_array:
    """Return a new variable's coefficients in the rows at `span`, as a matrix of this shape."""
    block = rows.block
    subject = f"The entries of {variable.name!r} in {block.name!r}"
    if not isinstance(entry, Expression):
        entry = variable._broadcast(block.axes) * entry
    variable._require_same_model(entry)
    entry = entry._broadcast(block.axes)
    columns = variable._block.span
    is_omitted = np.ones(size_of(block.axes), bool) if rows.mask is None else rows.mask.flatten()
    is_omitted[block.all_cells()] = False
    for cell, column, coefficient in entry._chunks:
        if ((column < columns.start) | (column >= columns.stop)).any() or entry._constant.any():
            raise ModelError(f"{subject} must be terms in that variable alone.")
        if (is_omitted[cell] & (coefficient != 0)).any():
            raise ModelError(f"{subject} reach a cell that had no terms, and so has no row.")
    found = checked_coefficients(entry, block, subject).by_row.tocoo()
    values = found.data / np.broadcast_to(rows.scale, block.count)[found.row]
    return sparse.csr_array((values, (span.start + found.row, found.col - columns.start)), shape)
