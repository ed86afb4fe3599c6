"""Reads the stock of each material from a list of batches or locations, as ERP systems export."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lpkit.arrays import Floats
from netmodel.core.errors import Faults, InputError, join_names, one_of, suggest, within
from netmodel.tables.cells import Column, Table, fold, text_of
from netmodel.tables.numbers import read_numbers
from netmodel.tables.selection import MatchKey, match_keys, parse_where, select_rows
from netmodel.tables.stock_rows import ROW_TREATMENTS, check_addable, find_superseded
from netmodel.tables.table import read_table
from netmodel.tables.totals import count_total_words, find_group_subtotals, is_called_total

_REQUIRED_TEXTS = ("file", "names", "column")
_OPTIONAL_TEXTS = ("others", "rows", "sheet", "decimal", "encoding")
_WORDS_FOR_ZERO = {"not stocked", "not in stock", "out of stock", "sold out", "no stock", "nil"}


def read_stock(
    materials: Sequence[str], settings: Mapping[str, Any], folder: Path
) -> tuple[dict[str, float], list[str]]:
    """Read a stock list, and add up the rows of each material without their subtotals.

    Args:
        materials: The names of the case's materials.
        settings: The state file's settings for the list: its "file", the column of "names", the
            "column" of amounts, and optionally how to select and treat its rows.
        folder: The folder that the file's path is relative to.

    Returns:
        The stock of each material that the list has, and notes for the user.

    Raises:
        InputError: A setting is invalid, or the rows cannot be read or safely added up.
    """
    _check_settings(settings, materials)
    others = one_of(settings.get("others", "error"), "others", ("error", "ignore"))
    file = folder / settings["file"].replace("\\", "/")
    titles = (settings["names"], settings["column"])
    where = parse_where(settings.get("where", {}))
    table = read_table(file, titles, (), settings.get("encoding"), settings.get("sheet"))
    with within(file):
        name_column, amount_column = map(table.require, titles)
        where_by_column = {table.require(title): values for title, values in where.items()}
        _refuse_empty_where_cells(table, amount_column, where_by_column)
        selected, _ = select_rows(table, where, np.ones(len(table.rows), bool))
        table = table.take(selected)

        material_by_code = _material_by_code(materials, settings.get("items", {}))
        row_materials = _row_materials(table, name_column, material_by_code, others == "ignore")
        rows = np.flatnonzero(row_materials.astype(bool))
        if not len(rows):
            return {}, []
        table = table.take(rows)
        row_materials = row_materials[rows]
        notes = _replace_words_for_zero(table, amount_column, row_materials)
        values = _read_amounts(table, amount_column, settings.get("decimal"))

        groups = {m: np.flatnonzero(row_materials == m) for m in dict.fromkeys(row_materials)}
        treatment = one_of(settings.get("rows", ROW_TREATMENTS[0]), "rows", ROW_TREATMENTS)
        if treatment == "latest":
            left_out = find_superseded(table, amount_column, groups.values())
        else:
            left_out = find_group_subtotals(table, amount_column, values, list(groups.values()))
        groups = {material: group[~left_out[group]] for material, group in groups.items()}
        key_columns = [name_column, *where_by_column]
        notes += check_addable(table, key_columns, amount_column, groups, treatment)
    stock = {material: float(values[group].sum()) for material, group in groups.items()}
    return stock, [f"{file.name}: {note}" for note in notes]


def _check_settings(settings: Mapping[str, Any], materials: Sequence[str]) -> None:
    """Refuse settings that are unknown, missing or of the wrong type."""
    faults = Faults()
    faults.check_keys(settings, (*_REQUIRED_TEXTS, *_OPTIONAL_TEXTS, "where", "items"))
    for key in (*_REQUIRED_TEXTS, *_OPTIONAL_TEXTS):
        is_needed = key in _REQUIRED_TEXTS or key in settings
        if is_needed and not isinstance(settings.get(key), str):
            faults.add(
                f"it needs {key!r} as text: a 'file', its column of 'names', and the 'column' of "
                "amounts."
            )
    items = settings.get("items", {})
    if not isinstance(items, Mapping):
        raise InputError('items is a table such as { hexane = "0047" }.')
    faults.check_keys(items, materials, "items")
    faults.raise_if_any()


def _refuse_empty_where_cells(
    table: Table, amount_column: int, where_by_column: Mapping[int, list[str]]
) -> None:
    """Refuse stock whose cell in a column of `where` is empty, which may mean "as above"."""
    has_amount = table.columns[amount_column].mask(lambda cell: cell != "")
    for column, wanted in where_by_column.items():
        empty = np.flatnonzero(table.columns[column].mask(lambda cell: cell == "") & has_amount)
        empty = empty[~is_called_total(table, empty)]
        if len(empty) and "" not in wanted:
            raise InputError(
                f"{table.place(int(empty[0]), column)}: the cell is empty, so 'where' would leave "
                'its stock out. Fill it in on every row, or add "" to the values under where.'
            )


def _material_by_code(materials: Sequence[str], items: Mapping[str, Any]) -> dict[str, str]:
    """Return the materials by their item code, which is their name unless `items` gives another."""
    by_code = {text_of(items.get(material, material)): material for material in materials}
    if len(by_code) < len(materials):
        raise InputError("two materials have the same code under 'items'. Give each its own.")
    return by_code


def _row_materials(
    table: Table, name_column: int, material_by_code: Mapping[str, str], ignores_others: bool
) -> NDArray[np.object_]:
    """Return each row's material, or None for a total or an ignored item. Refuse any other row."""
    materials_by_key: dict[MatchKey, list[str]] = {}
    for code, material in material_by_code.items():
        for key in match_keys(code):
            materials_by_key.setdefault(key, []).append(material)

    column = table.columns[name_column]
    names = [text_of(cell) for cell in column.distinct]
    materials = np.full(len(names), None)
    is_accepted = np.zeros(len(names), bool)
    for i, name in enumerate(names):
        matches = next((materials_by_key[k] for k in match_keys(name) if k in materials_by_key), [])
        if len(matches) == 1:
            materials[i] = matches[0]
            is_accepted[i] = True
        elif ignores_others and name and not matches:
            is_accepted[i] = True

    faults = Faults()
    for row in np.flatnonzero(~is_accepted[column.codes]).tolist():
        name = names[column.codes[row]]
        if not name and not is_called_total(table, np.array([row]))[0]:
            faults.add(f"{table.place(row, name_column)}: the name is empty. Fill it in.")
        elif name and not count_total_words(name):
            faults.add(
                f"{table.place(row, name_column)}: {name!r} is no material of the case. "
                f"{suggest(name, material_by_code)} Say under 'items' whose code it is, or pass "
                'over such rows with others = "ignore".'
            )
    faults.raise_if_any()
    return materials[column.codes]


def _replace_words_for_zero(
    table: Table, amount_column: int, row_materials: NDArray[np.object_]
) -> list[str]:
    """Replace amounts such as "sold out" by 0 in the table itself, and return a note on them."""
    column = table.columns[amount_column]
    means_zero = column.mask(lambda cell: fold(str(cell)) in _WORDS_FOR_ZERO)
    if not means_zero.any():
        return []
    cells = [0.0 if is_zero else cell for is_zero, cell in zip(means_zero, column.raw, strict=True)]
    table.columns[amount_column] = Column(cells)
    names = join_names(sorted(set(row_materials[means_zero])))
    return [f"the stock of {names} is given in words, as none."]


def _read_amounts(table: Table, amount_column: int, decimal: str | None) -> Floats:
    """Return each row's amount. Refuse text and empty cells."""
    values = read_numbers(table, amount_column, decimal)
    faults = Faults()
    for row in np.flatnonzero(np.isnan(values)).tolist():
        faults.add(f"{table.place(row, amount_column)}: the cell is empty. Fill it in.")
    faults.raise_if_any()
    return values
