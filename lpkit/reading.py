"""This module reads an MPS or LP file into a `Model`.

The parsers in `lpkit.formats` produce a `Draft` of the file's columns and rows. Where lpkit wrote
the file and restated a feature so that every solver can read it, a comment in the file says so, and
the restatement is undone before the model is built.
"""

from __future__ import annotations

import itertools

import numpy as np
from scipy import sparse

from lpkit.arrays import Floats
from lpkit.axes import Axis
from lpkit.blocks import Block
from lpkit.errors import FileFormatError
from lpkit.files import PathLike, model_format, read_solver_file
from lpkit.formats import lp_reader, mps_reader, names, portable
from lpkit.formats.draft import Draft, Malformed, Row, unsupported
from lpkit.model import Model
from lpkit.rows import Rows
from lpkit.variable import Variable

_READERS = {"mps": mps_reader.read, "lp": lp_reader.read}


def read(path: PathLike) -> Model:
    """Read a model from an MPS file, in free or fixed format, or from an LP file.

    If `Model.write` restated a maximisation, a constant in the objective or a ranged row to make
    the file portable, the original form is restored.

    Args:
        path: The file, whose name ends in `.mps` or `.lp`, optionally followed by `.gz`.

    Returns:
        A model with one array of variables, `variables["x"]`, and one array of ranged constraints,
        `constraints["rows"]`. Their labels are the names in the file. Indicator constraints become
        implications named "indicators".

    Raises:
        FileFormatError: The name has another ending, or the file is malformed or has a feature that
            lpkit cannot represent, such as a quadratic constraint.
        OSError: The file cannot be read.

    Examples:
        >>> import lpkit
        >>> m = lpkit.Model()
        >>> m.maximize(3 * m.add_variables("make", upper=2) + 2)
        >>> m.write("small.mps")
        >>> again = lpkit.read("small.mps")
        >>> result = again.solve()
        >>> result.objective, float(result.value(again.variables["x"]["make"]))
        (8.0, 2.0)
    """
    try:
        draft = _READERS[model_format(path)](read_solver_file(path))
        _undo_portable_forms(draft)
        return _build_model(draft)
    except Malformed as error:
        raise FileFormatError(f"{path}, line {error.line}: {error}.") from None


def _undo_portable_forms(draft: Draft) -> None:
    """Undo each restatement that the file's comments announce, unless it has been edited since."""
    if portable.EXTRA_ROWS in draft.comments:
        _rejoin_ranged_rows(draft)
        _drop_placeholder_row(draft)
    if portable.CONSTANT_COLUMN in draft.comments:
        _restore_objective_constant(draft)
    if portable.NEGATED in draft.comments and not draft.maximize:
        draft.maximize = True
        draft.constant = -draft.constant
        for column in draft.columns.values():
            column.cost = -column.cost
        draft.products = {pair: -value for pair, value in draft.products.items()}


def _rejoin_ranged_rows(draft: Draft) -> None:
    """Merge each `>=` row with the `<=` row after it, where the two were written for one range."""
    rows = list(draft.rows.items())
    for (_, previous), (name, row) in itertools.pairwise(rows):
        is_upper_half = (
            name.startswith(names.UPPER_END)
            and row.terms == previous.terms
            and not (row.guard or previous.guard)
            and row.lower == -np.inf
            and previous.upper == np.inf
        )
        if is_upper_half:
            previous.upper = draft.rows.pop(name).upper


def _drop_placeholder_row(draft: Draft) -> None:
    """Remove the empty row that is written to an LP file which would otherwise have no rows."""
    row = draft.rows.get(names.PLACEHOLDER)
    if row and not any(row.terms.values()) and row.lower <= 0 <= row.upper:
        del draft.rows[names.PLACEHOLDER]


def _restore_objective_constant(draft: Draft) -> None:
    """Remove the last column if it is fixed at 1 only to carry the objective's constant."""
    column = draft.columns.get(names.CONSTANT)
    if column is None or not column.lower == column.upper == 1:
        return
    is_used = any(
        row.terms.get(names.CONSTANT) or names.CONSTANT in (row.guard or ())
        for row in draft.rows.values()
    )
    if not is_used and column.index == len(draft.columns) - 1:
        draft.constant += draft.columns.pop(names.CONSTANT).cost


def _build_model(draft: Draft) -> Model:
    """Return the draft as a model whose labels are the names in the file."""
    model = Model()
    columns = draft.columns.values()
    for name, column in draft.columns.items():
        if column.semicontinuous and column.lower < 0:
            raise unsupported(f"the semi-continuous column {name!r} with a negative bound")
    x = model._add_semicontinuous(
        Block("x", (Axis("column", tuple(draft.columns)),), cells=None, start=0, verbatim=True),
        np.array([column.lower for column in columns], float),
        np.array([column.upper for column in columns], float),
        np.array([column.integer for column in columns], bool),
        np.array([column.semicontinuous for column in columns], bool),
    )
    objective = (x * np.array([column.cost for column in columns])).sum() + draft.constant
    if draft.products:
        first, second = (
            x.lookup("column", names, "product") for names in zip(*draft.products, strict=True)
        )
        products = (first * second * list(draft.products.values())).sum()
        model._set_objective(products + objective, draft.maximize)
    else:
        model._set_objective(objective, draft.maximize)
    for number, (kind, weights) in enumerate(draft.sets):
        members = x.lookup("column", sorted(weights, key=weights.__getitem__), "member")
        model.add_sos(f"set{number}", members, "member", kind)

    linear_rows = {name: row for name, row in draft.rows.items() if row.guard is None}
    block = Block("rows", (Axis("row", tuple(linear_rows)),), cells=None, start=0, verbatim=True)
    matrix, lower, upper = _matrix_and_limits(draft, list(linear_rows.values()))
    model._add_rows(Rows(block, matrix, lower, upper, "range", model._columns))

    indicator_rows = {name: row for name, row in draft.rows.items() if row.guard}
    if indicator_rows:
        _add_indicators(model, x, draft, indicator_rows)
    return model


def _matrix_and_limits(draft: Draft, rows: list[Row]) -> tuple[sparse.csr_array, Floats, Floats]:
    """Return the coefficient matrix of some rows of the draft, and their lower and upper limits."""
    nonzeros = [[term for term in row.terms.items() if term[1]] for row in rows]
    data = np.array([value for row in nonzeros for _, value in row], float)
    indices = np.array([draft.columns[name].index for row in nonzeros for name, _ in row], np.int32)
    row_starts = np.cumsum([0, *map(len, nonzeros)], dtype=np.int32)
    matrix = sparse.csr_array((data, indices, row_starts), shape=(len(rows), len(draft.columns)))
    matrix.sort_indices()
    lower, upper = np.array([(row.lower, row.upper) for row in rows], float).reshape(-1, 2).T
    return matrix, lower, upper


def _add_indicators(model: Model, x: Variable, draft: Draft, rows: dict[str, Row]) -> None:
    """Add the file's indicator constraints to `model` as one array of implications."""
    is_binary = model._binary_columns()
    guards = [row.guard for row in rows.values() if row.guard]
    for (name, _, line), row in zip(guards, rows.values(), strict=True):
        if not is_binary[draft.columns[name].index]:
            raise Malformed(f"the indicator column {name!r} is not binary", line)
        if row.lower > row.upper:
            raise Malformed("the indicator's row has crossed limits", line)
    matrix, lower, upper = _matrix_and_limits(draft, list(rows.values()))
    row_axis = {"row": list(rows)}
    binaries = x.gather("column", [draft.columns[name].index for name, _, _ in guards], row_axis)
    model.add_implications(
        "indicators",
        binaries == [value for _, value, _ in guards],
        x.dot("column", matrix.T, row_axis).between(lower, upper),
    )
