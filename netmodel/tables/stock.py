"""Stock by material, from a list of batches or storage places as an ERP system exports it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from lpkit.arrays import Bools, Floats, Ints
from netmodel.errors import InputError, Problems, one_of, suggest, within
from netmodel.tables.cells import Table, fold, text_of
from netmodel.tables.numbers import read_numbers
from netmodel.tables.selection import check_where, select, spellings
from netmodel.tables.table import read_table
from netmodel.tables.totals import add_up, is_called_total, total_words

_NEEDED, _OPTIONAL = ("file", "names", "column"), ("others", "sheet", "decimal", "encoding")


def read_stock(
    materials: Sequence[str], settings: Mapping[str, Any], folder: Path
) -> dict[str, float]:
    """Rows of one material are added up, without its subtotals."""
    problems = Problems()
    problems.check_keys(settings, (*_NEEDED, *_OPTIONAL, "where", "items"))
    for key in (*_NEEDED, *_OPTIONAL):
        if not isinstance(settings.get(key, None if key in _NEEDED else ""), str):
            problems.add(
                f"it needs {key!r} as text: a 'file', its column of 'names', and the 'column' of "
                "amounts."
            )
    if not isinstance(items := settings.get("items", {}), Mapping):
        raise InputError('items is a table such as { hexane = "0047" }.')
    problems.check_keys(items, materials, "items")
    problems.stop()
    ignores = one_of(settings.get("others", "error"), "others", ("error", "ignore")) == "ignore"
    file = folder / settings["file"].replace("\\", "/")
    titles, where = (settings["names"], settings["column"]), check_where(settings.get("where", {}))
    table = read_table(file, titles, (), settings.get("encoding"), settings.get("sheet"))
    with within(file):
        table = table.take(select(table, where, np.ones(len(table.rows), bool))[0])
        names, amounts = map(table.require, titles)
        called = {text_of(items.get(material, material)): material for material in materials}
        owners = _owners(table, names, called, ignores)
        rows = np.flatnonzero([owner is not None for owner in owners])
        table, owned = table.take(rows), np.array([owners[row] for row in rows], object)
        values = read_numbers(table, amounts, settings.get("decimal"))
        for row in np.flatnonzero(np.isnan(values)).tolist():
            problems.add(f"{table.place(row, amounts)}: the cell is empty. Fill it in.")
        problems.stop()
        groups = {name: np.flatnonzero(owned == name) for name in dict.fromkeys(owned)}
        values[_subtotals(table, amounts, values, list(groups.values()))] = 0
    return {name: float(values[own].sum()) for name, own in groups.items()}


def _owners(table: Table, names: int, called: Mapping[str, str], ignores: bool) -> list[str | None]:
    """Each row's material; None for a total, or for another item that may be passed over."""
    known: dict[tuple[int, str], list[str]] = {}
    for code, material in called.items():
        for key in enumerate(spellings(code)):
            known.setdefault(key, []).append(material)
    problems, owners = Problems(), list[str | None]()
    for row in range(len(table.rows)):
        cell = text_of(table.columns[names][row])
        found = next((known[key] for key in enumerate(spellings(cell)) if key in known), [])
        owners.append(found[0] if len(found) == 1 else None)
        if owners[-1] or (ignores and cell and not found):
            continue
        if not cell and not is_called_total(table, np.array([row]))[0]:
            problems.add(f"{table.place(row, names)}: the name is empty. Fill it in.")
        elif cell and not total_words(fold(cell)):
            problems.add(
                f"{table.place(row, names)}: {cell!r} is no material of the case. "
                f"{suggest(cell, called)} Say under 'items' whose code it is, or pass over such "
                'rows with others = "ignore".'
            )
    problems.stop()
    return owners


def _subtotals(table: Table, amounts: int, values: Floats, groups: list[Ints]) -> Bools:
    """Rows that add up others of their material, and say so or leave blank what those state."""
    cells = [[fold(text_of(column[row])) for column in table.columns] for row in range(len(values))]
    words = np.array([sum(map(total_words, row)) for row in cells])
    blanks = np.array([row.count("") for row in cells])
    found, doubtful, problems = np.zeros(len(values), bool), [], Problems()
    for rows in groups:
        # A description such as "Total care" stands in all of a material's rows.
        worded, sparse = words[rows] > words[rows].min(), blanks[rows] == blanks[rows].max()
        suspect = worded if worded.any() or sparse.all() else sparse
        found[rows] = add_up(values[rows], ~suspect, np.flatnonzero(suspect), fewest=1)
        for row in rows[worded & ~found[rows]].tolist():
            problems.add(
                f"{table.place(row, amounts)}: it is called a total, but the other rows of its "
                "material do not add up to it. Remove the row, or the word."
            )
        if len(rows) == 2 and not worded.any() and values[rows].any():
            doubtful += rows[found[rows]].tolist()
    if doubtful and len(doubtful) == np.count_nonzero(values[found]) < len(groups):
        problems.add(
            f"{table.place(doubtful[0], amounts)}: it may be a subtotal, or more stock. Remove "
            "the row, or fill in its empty cells."
        )
    problems.stop()
    return found
