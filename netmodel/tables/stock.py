"""Stock by material, from a list of batches or storage places as an ERP system exports it."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lpkit.arrays import Bools, Floats, Ints
from netmodel.core.errors import Faults, InputError, join_names, one_of, suggest, within
from netmodel.tables.cells import Column, Table, fold, text_of
from netmodel.tables.numbers import read_numbers
from netmodel.tables.selection import check_where, select, spellings
from netmodel.tables.stock_rows import ROWS, check_sums, superseded
from netmodel.tables.table import read_table
from netmodel.tables.totals import is_called_total, total_words

_NEEDED, _OPTIONAL = ("file", "names", "column"), ("others", "rows", "sheet", "decimal", "encoding")
_NONE_IN_STOCK = {"not stocked", "not in stock", "out of stock", "sold out", "no stock", "nil"}


def read_stock(
    materials: Sequence[str], settings: Mapping[str, Any], folder: Path
) -> tuple[dict[str, float], list[str]]:
    """Each material's stock, and notes. Its rows are added up, without its subtotals."""
    faults = Faults()
    faults.check_keys(settings, (*_NEEDED, *_OPTIONAL, "where", "items"))
    for key in (*_NEEDED, *_OPTIONAL):
        if not isinstance(settings.get(key, None if key in _NEEDED else ""), str):
            faults.add(
                f"it needs {key!r} as text: a 'file', its column of 'names', and the 'column' of "
                "amounts."
            )
    if not isinstance(items := settings.get("items", {}), Mapping):
        raise InputError('items is a table such as { hexane = "0047" }.')
    faults.check_keys(items, materials, "items")
    faults.raise_if_any()
    ignores = one_of(settings.get("others", "error"), "others", ("error", "ignore")) == "ignore"
    file = folder / settings["file"].replace("\\", "/")
    titles, where = (settings["names"], settings["column"]), check_where(settings.get("where", {}))
    table = read_table(file, titles, (), settings.get("encoding"), settings.get("sheet"))
    with within(file):
        names, amounts = map(table.require, titles)
        chosen = [table.require(title) for title in where]
        _require_filled(table, amounts, dict(zip(chosen, where.values(), strict=True)))
        table = table.take(select(table, where, np.ones(len(table.rows), bool))[0])
        called = {text_of(items.get(material, material)): material for material in materials}
        if len(called) < len(materials):
            raise InputError("two materials have the same code under 'items'. Give each its own.")
        owners = _owners(table, names, called, ignores)
        rows = np.flatnonzero(owners.astype(bool))
        if not len(rows):
            return {}, []
        table, owned = table.take(rows), owners[rows]
        notes = []
        is_none = table.columns[amounts].where(lambda cell: fold(str(cell)) in _NONE_IN_STOCK)
        if is_none.any():
            notes.append(
                f"the stock of {join_names(sorted(set(owned[is_none])))} is given in words, "
                "as none."
            )
            table.columns[amounts] = Column(
                [
                    0.0 if none else x
                    for none, x in zip(is_none, table.columns[amounts].raw, strict=True)
                ]
            )
        values = read_numbers(table, amounts, settings.get("decimal"))
        for row in np.flatnonzero(np.isnan(values)).tolist():
            faults.add(f"{table.place(row, amounts)}: the cell is empty. Fill it in.")
        faults.raise_if_any()
        groups = {name: np.flatnonzero(owned == name) for name in dict.fromkeys(owned)}
        way = one_of(settings.get("rows", ROWS[0]), "rows", ROWS)
        if way == "latest":
            left_out = superseded(table, amounts, groups.values())
        else:
            left_out = _subtotals(table, amounts, values, list(groups.values()))
        groups = {name: own[~left_out[own]] for name, own in groups.items()}
        notes += check_sums(table, [names, *chosen], amounts, groups, way)
    stock = {name: float(values[own].sum()) for name, own in groups.items()}
    return stock, [f"{file.name}: {note}" for note in notes]


def _require_filled(table: Table, amounts: int, where: Mapping[int, list[str]]) -> None:
    """A row that leaves a column of `where` empty may belong to the row above."""
    has_amount = table.columns[amounts].where(lambda cell: cell != "")
    for column, wanted in where.items():
        empty = np.flatnonzero(table.columns[column].where(lambda cell: cell == "") & has_amount)
        empty = empty[~is_called_total(table, empty)]
        if len(empty) and "" not in wanted:
            raise InputError(
                f"{table.place(int(empty[0]), column)}: the cell is empty, so 'where' would leave "
                'its stock out. Fill it in on every row, or add "" to the values under where.'
            )


def _owners(
    table: Table, names: int, called: Mapping[str, str], ignores: bool
) -> NDArray[np.object_]:
    """Each row's material; None for a total, or for another item that may be passed over."""
    known: dict[tuple[int, str], list[str]] = {}
    for code, material in called.items():
        for key in enumerate(spellings(code)):
            known.setdefault(key, []).append(material)
    column, faults = table.columns[names], Faults()
    cells = [text_of(cell) for cell in column.distinct]
    owners, passes = np.full(len(cells), None), np.zeros(len(cells), bool)
    for place, cell in enumerate(cells):
        found = next((known[key] for key in enumerate(spellings(cell)) if key in known), [])
        owners[place] = found[0] if len(found) == 1 else None
        passes[place] = len(found) == 1 or (ignores and bool(cell) and not found)
    for row in np.flatnonzero(~passes[column.codes]).tolist():
        cell = cells[column.codes[row]]
        if not cell and not is_called_total(table, np.array([row]))[0]:
            faults.add(f"{table.place(row, names)}: the name is empty. Fill it in.")
        elif cell and not total_words(fold(cell)):
            faults.add(
                f"{table.place(row, names)}: {cell!r} is no material of the case. "
                f"{suggest(cell, called)} Say under 'items' whose code it is, or pass over such "
                'rows with others = "ignore".'
            )
    faults.raise_if_any()
    return owners[column.codes]


def _subtotals(table: Table, amounts: int, values: Floats, groups: list[Ints]) -> Bools:
    """Rows that add up others of their material, and say so or leave blank what those state."""
    cells = [[column[row] for column in table.columns] for row in range(len(values))]
    words = [[total_words(fold(text_of(cell))) for cell in row] for row in cells]
    vague = [(sum(own), row.count("")) for own, row in zip(words, cells, strict=True)]
    found, faults, unsaid = np.zeros(len(values), bool), Faults(), list[int]()

    def covers(row: int, parts: list[int]) -> bool:
        """Each cell that it fills is theirs too, a word for a total, or their sum."""
        return all(
            cell == ""
            or words[row][i]
            or i == amounts
            or all(cells[part][i] == cell for part in parts)
            or (len(parts) > 1 and _is_sum(cell, [cells[part][i] for part in parts]))
            for i, cell in enumerate(cells[row])
        )

    for rows in (own.tolist() for own in groups):
        least = min(vague[row] for row in rows)  # "Total care" may stand in all of them
        for row in sorted((row for row in rows if vague[row] > least), key=vague.__getitem__):
            finer = [other for other in rows if vague[other] < vague[row] and not found[other]]
            start = max((other for other in rows if other < row and found[other]), default=-1)
            options = (
                finer,
                [o for o in finer if covers(row, [o])],
                [o for o in finer if start < o < row],
            )
            found[row] = any(
                parts
                and covers(row, parts)
                and np.isclose(values[parts].sum(), values[row], rtol=1e-5)
                for parts in options
            )
            if vague[row][0] == least[0]:
                unsaid += [row] * bool(found[row] and values[row])
            elif not found[row]:
                faults.add(
                    f"{table.place(row, amounts)}: it is called a total, but the other rows of its "
                    "material do not add up to it. Remove the row, or the word."
                )
    # A report has subtotals throughout. One alone may be a coincidence.
    summed = [found[rows].any() for rows in groups if len(rows) > 1]
    if unsaid and not (all(summed) and len(summed) > 1):
        faults.add(
            f"{table.place(unsaid[0], amounts)}: it may be a subtotal, or more stock. Remove the "
            "row, or fill in its empty cells."
        )
    faults.raise_if_any()
    return found


def _is_sum(total: Any, parts: list[Any]) -> bool:
    """Text has the same decimals all down a column, whatever its marks."""
    first, *rest = (
        cell if isinstance(cell, int | float) else int(re.sub(r"\D", "", str(cell))[:30] or 0)
        for cell in (total, *parts)
    )
    return bool(first and np.isclose(float(sum(rest)), float(first), rtol=1e-4))
