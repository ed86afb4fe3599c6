"""Turns a model file into a `Model`."""

from __future__ import annotations

import itertools

import numpy as np
from scipy import sparse

from lpkit.axes import Axis
from lpkit.blocks import Block
from lpkit.errors import FileFormatError
from lpkit.files import PathLike, model_format, read_text
from lpkit.formats import lp_reader, mps_reader, names, portable
from lpkit.formats.draft import Draft, Malformed, Row
from lpkit.model import Model
from lpkit.rows import Rows
from lpkit.variable import Variable

_READERS = {"mps": mps_reader.read, "lp": lp_reader.read}


def read(path: PathLike) -> Model:
    """Read a free or fixed `.mps` file or an `.lp` file, gzipped or not.

    The model has one variable, `variables["x"]`, and one block, `constraints["rows"]`, labelled
    by the file's names. What lpkit restated for portability is restored.

    Raises:
        FileFormatError: The file is malformed, or has a feature that lpkit cannot represent.

    Example:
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
        draft = _READERS[model_format(path)](read_text(path))
        _restore(draft)
        return _build(draft)
    except Malformed as fault:
        raise FileFormatError(f"{path}, line {fault.line}: {fault}.") from None


def _restore(draft: Draft) -> None:
    """Undo the portable forms, where the file is marked and they are still intact."""
    if portable.EXTRA_ROWS in draft.comments:
        rows = list(draft.rows.items())
        for (_, first), (name, row) in itertools.pairwise(rows):
            paired = row.terms == first.terms and not (row.guard or first.guard)
            if name.startswith(names.UPPER_END) and paired and row.lower == -first.upper == -np.inf:
                first.upper = draft.rows.pop(name).upper
        spare = draft.rows.get(names.PLACEHOLDER)
        if spare and not any(spare.terms.values()) and spare.lower <= 0 <= spare.upper:
            del draft.rows[names.PLACEHOLDER]
    column = draft.columns.get(names.CONSTANT)
    if portable.CONSTANT_COLUMN in draft.comments and column and column.lower == column.upper == 1:
        used = any(
            row.terms.get(names.CONSTANT) or names.CONSTANT in (row.guard or ())
            for row in draft.rows.values()
        )
        if not used and column.index == len(draft.columns) - 1:
            draft.constant += draft.columns.pop(names.CONSTANT).cost
    if portable.NEGATED in draft.comments and not draft.maximize:
        draft.maximize, draft.constant = True, -draft.constant
        for column in draft.columns.values():
            column.cost = -column.cost


def _build(draft: Draft) -> Model:
    model, columns = Model(), draft.columns.values()
    x = model._add_columns(
        Block("x", (Axis("column", tuple(draft.columns)),), None, 0, verbatim=True),
        np.array([column.lower for column in columns], float),
        np.array([column.upper for column in columns], float),
        np.array([column.integer for column in columns], bool),
    )
    objective = (x * np.array([column.cost for column in columns])).sum() + draft.constant
    model._set_objective(objective, draft.maximize)
    plain = {name: row for name, row in draft.rows.items() if row.guard is None}
    block = Block("rows", (Axis("row", tuple(plain)),), None, 0, verbatim=True)
    matrix, lower, upper = _matrix(draft, list(plain.values()))
    model._add_rows(Rows(block, matrix, lower, upper, "range", model._columns))
    if guarded := {name: row for name, row in draft.rows.items() if row.guard}:
        _add_indicators(model, x, draft, guarded)
    return model


def _matrix(draft: Draft, rows: list[Row]) -> tuple[sparse.csr_array, np.ndarray, np.ndarray]:
    terms = [[term for term in row.terms.items() if term[1]] for row in rows]
    matrix = sparse.csr_array(
        (
            np.array([value for row in terms for _, value in row], float),
            np.array([draft.columns[name].index for row in terms for name, _ in row], np.int32),
            np.cumsum([0, *map(len, terms)], dtype=np.int32),
        ),
        shape=(len(rows), len(draft.columns)),
    )
    matrix.sort_indices()
    lower, upper = np.array([(row.lower, row.upper) for row in rows], float).reshape(-1, 2).T
    return matrix, lower, upper


def _add_indicators(model: Model, x: Variable, draft: Draft, rows: dict[str, Row]) -> None:
    binary, axis = model._binary(), {"row": list(rows)}
    guards = [row.guard for row in rows.values() if row.guard]
    for (name, _, line), row in zip(guards, rows.values(), strict=True):
        if not binary[draft.columns[name].index]:
            raise Malformed(f"the indicator column {name!r} is not binary", line)
        if row.lower > row.upper:
            raise Malformed("the indicator's row has crossed limits", line)
    matrix, lower, upper = _matrix(draft, list(rows.values()))
    switch = x.gather("column", [draft.columns[name].index for name, _, _ in guards], axis)
    model.add_implications(
        "indicators",
        switch == [value for _, value, _ in guards],
        x.dot("column", matrix.T, axis).between(lower, upper),
    )
