"""Reads a column of numbers in whichever convention the file uses."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Iterable
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from lpkit.arrays import Bools, Floats, Ints
from netmodel.core.errors import InputError, one_of
from netmodel.core.limits import MOST_QUANTITY
from netmodel.tables.cells import NO_VALUE, Table
from netmodel.tables.dates import title_means

_PATTERNS = {
    mark: re.compile(
        rf"[+-]?(\d+|[1-9]\d{{0,2}}([{group} '])(?:\d{{2,3}}\2)*\d{{3}}|(?=[{mark}]\d))"
        rf"([{mark}]\d*)?(e[+-]?\d+)?",
        re.ASCII,
    )
    for mark, group in ((".", ","), (",", "."))
}
# The delimiter betrays the locale: semicolons are used where the comma is the decimal mark.
_IMPLIED = {(",", "."): ".", (";", ","): ","}


class Numbers(NamedTuple):
    values: Floats  # NaN for an empty cell, or for text
    is_text: Bools
    mark: str
    notes: tuple[str, ...]


def parse_numbers(table: Table, column: int, decimal: str | None) -> Numbers:
    cells = table.columns[column]
    texts = [cell for cell in cells.distinct if isinstance(cell, str)]
    mark, notes = (
        (one_of(decimal, "decimal", ".,"), ()) if decimal else _decimal_mark(table, column, texts)
    )
    parsed = [
        _parse(cell, mark) if isinstance(cell, str) else _native(cell) for cell in cells.distinct
    ]
    is_text = np.array([value is None for value in parsed])
    return Numbers(np.array(parsed, np.float64)[cells.codes], is_text[cells.codes], mark, notes)


def refuse_text(table: Table, column: int, numbers: Numbers, rows: Ints) -> None:
    def fault(cell: Any) -> str:
        if str(cell).startswith("="):
            return (
                "is a formula that was never calculated. Open the file in a spreadsheet, and "
                "save it."
            )
        return (
            f"is not a number up to {MOST_QUANTITY:g} with the decimal mark {numbers.mark!r}. "
            "Correct it, or set 'decimal'."
        )

    if len(wrong := rows[numbers.is_text[rows]][:100].tolist()):
        cells = table.columns[column]
        raise InputError(
            *(f"{table.place(r, column)}: {cells[r]!r} {fault(cells[r])}" for r in wrong)
        )


def read_numbers(table: Table, column: int, decimal: str | None) -> Floats:
    """The column's numbers, with NaN for an empty cell."""
    numbers = parse_numbers(table, column, decimal)
    refuse_text(table, column, numbers, np.arange(len(table.rows)))
    return numbers.values


def _decimal_mark(table: Table, column: int, texts: list[str]) -> tuple[str, tuple[str, ...]]:
    if mark := _evidence(texts):
        return mark, ()
    pairs = {text: (_parse(text, "."), _parse(text, ",")) for text in texts}
    unclear = {text: (a, b) for text, (a, b) in pairs.items() if a and b and abs(a - b) > 0}
    if not unclear:
        return ".", ()
    text, (point, comma) = next(iter(unclear.items()))
    others = {
        c
        for title, cells in zip(table.header, table.columns, strict=True)
        if not title_means(title)
        for c in cells.sample(500)
        if isinstance(c, str)
    }
    if mark := _evidence(others, unanimous=True):
        return mark, ()
    plain = [a for a, b in pairs.values() if a and a == b]
    # 957 beside 1,269 makes that look like thousands, whatever the delimiter implies.
    small = np.median([min(map(abs, pair)) for pair in unclear.values()])
    like_thousands = plain and max(plain) < 1000 and np.median(plain) > 30 * small
    place = table.place(
        int(np.argmax(table.columns[column].where(lambda cell: cell == text))), column
    )
    if (
        mark := _IMPLIED.get((table.delimiter, "," if "," in text else "."))
    ) and not like_thousands:
        read, other = (point, comma) if mark == "." else (comma, point)
        return mark, (
            f"{place}: {text!r} is read as {read:g}. If it means {other:g}, set 'decimal'.",
        )
    raise InputError(
        f"{place}: {text!r} may be {point:g} or {comma:g}. Say which is the decimal mark: set "
        "'decimal' to '.' or ','."
    )


def _evidence(texts: Iterable[str], unanimous: bool = False) -> str | None:
    """The decimal mark of the cells that can be read in one way only."""
    votes = {".": 0, ",": 0}
    for text in texts:
        if text and not text.isdecimal():
            fits = [mark for mark in votes if _parse(text, mark) is not None]
            if len(fits) == 1:
                votes[fits[0]] += 1
    if not any(votes.values()) or (unanimous and all(votes.values())):
        return None
    return max(votes, key=votes.__getitem__)


def _parse(text: str, mark: str) -> float | None:
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).translate(
            {0x2212: "-", 0x2013: "-", 0x2019: "'"}
        )
    text = text.lower()
    if text in NO_VALUE:
        return math.nan
    if text in ("inf", "infinity"):
        return math.inf
    if text[0] + text[-1] == "()" or text[-1] == "-":  # as accountants write negative numbers
        text = "-" + text.strip("()").removesuffix("-")
    scale = 100 if text.endswith("%") else 1
    match = _PATTERNS[mark].fullmatch(text.removesuffix("%").strip())
    if not match:
        return None
    return _native(float(match[0].replace(match[2] or " ", "").replace(mark, ".")) / scale)


def _native(cell: Any) -> float | None:
    if not isinstance(cell, Real) or isinstance(cell, bool):
        return None
    value = float(cell)
    return None if MOST_QUANTITY < abs(value) < math.inf else value
