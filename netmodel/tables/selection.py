"""Keeps the rows of one item or plant, and notices when several are being added up."""

from __future__ import annotations

import json
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from lpkit.arrays import Bools, Ints
from netmodel.core.errors import InputError, join_names, suggest
from netmodel.tables.cells import Column, Table, fold, once, text_of

_ITEM_TITLE = re.compile(
    r"item|sku|produ[ck]t|produit|material|matnr|arti[ck]|artí|grade|part\b|plant|werk|site|"
    r"warehouse|location|depot|version|scenario|type|status|uom|unit\b"
)
_UNIT_TITLE = re.compile(
    r"(^|[ _])(uom|u/m|um|bun|meins|me|(mengen)?einheit|unité|unidad)$|"
    r"^((base|stock|sales|order|qty|quantity)[ _]?)?(units?|uom)([ _]?of[ _]?measure\w*)?$"
)
_MOST_KINDS = 100_000


def check_where(raw: Any) -> dict[str, list[str]]:
    if isinstance(raw, Mapping):
        listed = {key: v if isinstance(v, list | tuple) else [v] for key, v in raw.items()}
        if all(v and not any(isinstance(x, Mapping | list) for x in v) for v in listed.values()):
            return {str(key): list(map(text_of, values)) for key, values in listed.items()}
    raise InputError(f'where is a table such as {{ Item = "0047" }}, not {raw!r}.')


def select(table: Table, where: Mapping[str, list[str]], is_data: Bools) -> tuple[Ints, list[str]]:
    """The data rows that match, and notes."""
    if not where:
        return np.flatnonzero(is_data), []
    notes, wanted = [], {}
    for title, values in where.items():
        column = table.columns[table.require(title)]
        wanted[column] = sorted(
            {code for value in values for code in _codes_of(column, title, value)}
        )
        blanks = [column.rows_with(code) for code in _index(column).get((0, ""), [])]
        if (count := sum(int(is_data[rows].sum()) for rows in blanks)) and "" not in values:
            notes.append(
                f"{count} row(s) have no {title!r}, and are left out. If it is stated only once "
                "for each group of rows, fill it in."
            )
    first = max(wanted, key=lambda column: column.variety)
    rows = np.sort(np.concatenate([first.rows_with(code) for code in wanted[first]]))
    for column, codes in wanted.items():
        rows = rows[np.isin(column.codes[rows], codes) & is_data[rows]]
    if not len(rows):
        raise InputError(f"no row matches all of {', '.join(where)} together. Check 'where'.")
    return rows, notes


def _index(column: Column) -> dict[tuple[int, str], list[int]]:
    def make() -> dict[tuple[int, str], list[int]]:
        found: dict[tuple[int, str], list[int]] = {}
        for code, cell in enumerate(column.distinct):
            for key in enumerate(spellings(text_of(cell))):
                found.setdefault(key, []).append(code)
        return found

    return once(("index", column), make)


def _codes_of(column: Column, title: str, value: str) -> list[int]:
    known = _index(column)
    for key in enumerate(spellings(value)):
        codes = known.get(key, [])
        if codes and (key[0] < 2 or len({text_of(column.distinct[c]) for c in codes}) == 1):
            return codes
    cells = [text_of(cell) for cell in column.distinct[:_MOST_KINDS] if cell != ""]
    raise InputError(f"no row has {title} = {value!r}. {suggest(value, cells)}")


def spellings(text: str) -> tuple[str, str, str]:
    """As written, in any letter case, and as the number that a spreadsheet makes of a code."""
    return text, fold(text), re.sub(r"^0*(\d+?)(\.0*)?$", r"\1", text)


def mixture(table: Table, rows: Ints, slots: Ints | None, ignored: set[int | None]) -> str:
    """How rows that share a date (or any, without `slots`) differ, with the `where` that parts
    them.
    """
    titles = {i: fold(title) for i, title in enumerate(table.header) if i not in ignored}
    for i in sorted(titles, key=lambda i: not _ITEM_TITLE.search(titles[i])):
        column, item_like = table.columns[i], _ITEM_TITLE.search(titles[i])
        worded = once(
            ("worded", column),
            lambda c: any(re.search(r"[^\W\d]|^0\d", str(x)) for x in c.sample()),
            column,
        )
        if not (item_like or (worded and slots is not None)):
            continue
        codes = column.codes[rows]
        kinds = np.unique(codes)
        if len(kinds) < 2 or not (item_like or 2 * len(kinds) <= len(rows)):
            continue
        if slots is not None and len(np.unique(slots * column.variety + codes)) == len(
            np.unique(slots)
        ):
            continue
        names = [text_of(column[rows[np.argmax(codes == kind)]]) for kind in kinds[:4]]
        shown = ", ".join(names[:3]) + ", ..." * (len(names) > 3)
        remedy = where_remedy(table.header[i], names[0])
        return f"differ in {table.header[i]!r} ({shown}). To keep one, add {remedy}"
    return ""


def mixed_units(table: Table, rows: Ints, ignored: set[int | None]) -> str:
    """How these rows differ in a column of units of measure, if they do."""
    for i, title in enumerate(table.header):
        if i not in ignored and is_unit_title(fold(title)):
            column = table.columns[i]
            cells = (text_of(column.distinct[code]) for code in np.unique(column.codes[rows]))
            kinds = {fold(cell).removesuffix("s"): cell for cell in cells if cell}
            if len(kinds) > 1:
                return f"differ in {title!r} ({join_names(list(kinds.values()), 3)})"
    return ""


def is_unit_title(folded: str) -> bool:
    return bool(_UNIT_TITLE.search(folded))


def where_remedy(title: str, value: str) -> str:
    """The setting that keeps only the rows with this value."""
    title, value = (json.dumps(text, ensure_ascii=False) for text in (title, value))
    return f"where = {{ {title} = {value} }}"
