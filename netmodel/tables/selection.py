"""Selects the rows of one item or plant, and notices when rows of several would be added up.

The user selects rows with the `where` setting, which maps column titles to the values to keep.
"""

from __future__ import annotations

import json
import re
from collections.abc import Mapping
from enum import IntEnum
from typing import Any

import numpy as np

from lpkit.arrays import Bools, Ints
from netmodel.core.errors import InputError, join_names, suggest
from netmodel.tables.cells import Column, Table, cached, fold, text_of

MAX_LISTED = 3  # values or rows that a message names as examples
_MAX_SUGGESTION_CELLS = 100_000  # distinct cells searched for a near match, which is slow

# Titles of columns that tell items, plants or plan versions apart.
_ITEM_TITLE = re.compile(
    r"item|sku|produ[ck]t|produit|material|matnr|arti[ck]|artí|grade|part\b|plant|werk|site|"
    r"warehouse|location|depot|version|scenario|type|status|uom|unit\b"
)
# Titles of columns that hold the unit of measure.
_UNIT_TITLE = re.compile(
    r"(^|[ _])(uom|u/m|um|bun|meins|me|(mengen)?einheit|unité|unidad)$|"
    r"^((base|stock|sales|order|qty|quantity)[ _]?)?(units?|uom)([ _]?of[ _]?measure\w*)?$"
)


class Spelling(IntEnum):
    """The forms in which two item codes are compared, from the strictest to the loosest."""

    EXACT = 0
    FOLDED = 1
    NUMERIC = 2  # as the number that a spreadsheet makes of a code: 47 for "0047"


MatchKey = tuple[int, str]  # a `Spelling`, and a text in that form


def match_keys(text: str) -> list[MatchKey]:
    """Return a text in each `Spelling`, in order. Two texts match if they share a key."""
    numeric = re.sub(r"^0*(\d+?)(\.0*)?$", r"\1", text)
    return list(enumerate((text, fold(text), numeric)))


def parse_where(raw: Any) -> dict[str, list[str]]:
    """Return the `where` setting with a list of texts for each title. Refuse any other shape."""
    malformed = InputError(f'where is a table such as {{ Item = "0047" }}, not {raw!r}.')
    if not isinstance(raw, Mapping):
        raise malformed
    where = {}
    for title, entry in raw.items():
        values = entry if isinstance(entry, list | tuple) else [entry]
        if not values or any(isinstance(value, Mapping | list) for value in values):
            raise malformed
        where[str(title)] = list(map(text_of, values))
    return where


def format_where(title: str, value: str) -> str:
    """Return the setting, as written in a case file, that keeps the rows with this value."""
    title, value = (json.dumps(text, ensure_ascii=False) for text in (title, value))
    return f"where = {{ {title} = {value} }}"


def select_rows(
    table: Table, where: Mapping[str, list[str]], is_data: Bools
) -> tuple[Ints, list[str]]:
    """Return the data rows that match `where`, and notes. Refuse a `where` that matches none."""
    if not where:
        return np.flatnonzero(is_data), []
    notes = []
    wanted_codes = {}
    for title, values in where.items():
        column = table.columns[table.require(title)]
        codes = {code for value in values for code in _matching_codes(column, title, value)}
        wanted_codes[column] = sorted(codes)
        empty_codes = _codes_by_key(column).get((Spelling.EXACT, ""), [])
        empty_count = sum(int(is_data[column.rows_with(code)].sum()) for code in empty_codes)
        if empty_count and "" not in values:
            notes.append(
                f"{empty_count} row(s) have no {title!r}, and are left out. If it is stated only "
                "once for each group of rows, fill it in."
            )
    # Start from the column with the most distinct cells, which is likely to leave the fewest rows.
    narrowest = max(wanted_codes, key=lambda column: column.distinct_count)
    rows = np.sort(np.concatenate([narrowest.rows_with(code) for code in wanted_codes[narrowest]]))
    for column, wanted in wanted_codes.items():
        rows = rows[np.isin(column.codes[rows], wanted) & is_data[rows]]
    if not len(rows):
        raise InputError(f"no row matches all of {', '.join(where)} together. Check 'where'.")
    return rows, notes


def _codes_by_key(column: Column) -> dict[MatchKey, list[int]]:
    """Return the codes of a column's distinct cells under each of their match keys."""

    def build() -> dict[MatchKey, list[int]]:
        index: dict[MatchKey, list[int]] = {}
        for code, cell in enumerate(column.distinct):
            for key in match_keys(text_of(cell)):
                index.setdefault(key, []).append(code)
        return index

    return cached(("codes by key", column), build)


def _matching_codes(column: Column, title: str, value: str) -> list[int]:
    """Return the codes of the cells that match `value`, in the strictest spelling possible."""
    index = _codes_by_key(column)
    for spelling, text in match_keys(value):
        codes = index.get((spelling, text), [])
        if not codes:
            continue
        # "047" and "0047" may be different items, so a numeric match must be unique.
        if spelling != Spelling.NUMERIC or len({text_of(column.distinct[c]) for c in codes}) == 1:
            return codes
    cells = [text_of(cell) for cell in column.distinct[:_MAX_SUGGESTION_CELLS] if cell != ""]
    raise InputError(f"no row has {title} = {value!r}. {suggest(value, cells)}")


def describe_mixed_items(
    table: Table, rows: Ints, slots: Ints | None, ignored: set[int | None]
) -> str:
    """Return a phrase on how rows seem to belong to several items, or "" if they do not.

    Args:
        table: The table.
        rows: The rows that make up one history.
        slots: The calendar slot of each of those rows, of which only those that share a slot are
            compared. None, for a table without dates, compares all rows.
        ignored: The columns not to look at.
    """
    has_item_title = {
        i: bool(_ITEM_TITLE.search(fold(title)))
        for i, title in enumerate(table.header)
        if i not in ignored
    }
    for i in sorted(has_item_title, key=lambda i: not has_item_title[i]):
        column = table.columns[i]
        if not has_item_title[i] and (
            slots is None or not cached(("holds labels", column), _holds_labels, column)
        ):
            continue
        codes = column.codes[rows]
        distinct_codes = np.unique(codes)
        # Labels that seldom repeat, such as order numbers, name no items.
        labels_repeat = 2 * len(distinct_codes) <= len(rows)
        if len(distinct_codes) < 2 or not (has_item_title[i] or labels_repeat):
            continue
        if slots is not None:
            slot_code_pairs = np.unique(slots * column.distinct_count + codes)
            if len(slot_code_pairs) == len(np.unique(slots)):
                continue
        names = [
            text_of(column[rows[np.argmax(codes == code)]]) for code in distinct_codes[:MAX_LISTED]
        ]
        shown = ", ".join(names)
        if len(distinct_codes) > MAX_LISTED:
            shown += ", ..."
        remedy = format_where(table.header[i], names[0])
        return f"differ in {table.header[i]!r} ({shown}). To keep one, add {remedy}"
    return ""


def _holds_labels(column: Column) -> bool:
    """Return whether a column has words, or codes with a leading zero, and not just numbers."""
    return any(re.search(r"[^\W\d]|^0\d", str(cell)) for cell in column.sample())


def describe_mixed_units(table: Table, rows: Ints, ignored: set[int | None]) -> str:
    """Return a phrase on how rows differ in their unit of measure, or "" if they do not."""
    for i, title in enumerate(table.header):
        if i not in ignored and is_unit_title(fold(title)):
            column = table.columns[i]
            cells = (text_of(column.distinct[code]) for code in np.unique(column.codes[rows]))
            units = {fold(cell).removesuffix("s"): cell for cell in cells if cell}  # "ton", "tons"
            if len(units) > 1:
                return f"differ in {title!r} ({join_names(list(units.values()), MAX_LISTED)})"
    return ""


def is_unit_title(folded_title: str) -> bool:
    """Return whether a column's folded title says that it holds units of measure."""
    return bool(_UNIT_TITLE.search(folded_title))
