"""Reads a column of numbers in whichever convention the file uses."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Iterable
from numbers import Real
from typing import Any

import numpy as np

from lpkit.arrays import Floats
from netmodel.errors import InputError, one_of
from netmodel.limits import MOST_QUANTITY
from netmodel.tables.table import NO_VALUE, Table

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


def read_numbers(table: Table, column: int, decimal: str | None) -> Floats:
    """The column's numbers, with NaN for an empty cell."""
    cells = table.columns[column]
    texts = {cell for cell in cells if isinstance(cell, str)}
    mark = one_of(decimal, "decimal", ".,") if decimal else _decimal_mark(table, column, texts)
    parsed = {text: _parse(text, mark) for text in texts}
    values = [parsed[cell] if isinstance(cell, str) else _native(cell) for cell in cells]
    if None in values:
        raise InputError(
            *(
                f"{table.place(row, column)}: {cells[row]!r} is not a number up to "
                f"{MOST_QUANTITY:g} with the decimal mark {mark!r}. Correct it, or set 'decimal'."
                for row, value in enumerate(values)
                if value is None
            )
        )
    return np.array(values, np.float64)


def _decimal_mark(table: Table, column: int, texts: set[str]) -> str:
    if mark := _evidence(texts):
        return mark
    unclear = sorted(t for t in texts if abs((_parse(t, ".") or 0) - (_parse(t, ",") or 0)) > 0)
    unclear = [text for text in unclear if _parse(text, ".") and _parse(text, ",")]
    if not unclear:
        return "."
    seen = "," if "," in unclear[0] else "."
    others = {cell for cells in table.columns for cell in cells if isinstance(cell, str)}
    if mark := _evidence(others, unanimous=True) or _IMPLIED.get((table.delimiter, seen)):
        return mark
    raise InputError(
        f"{table.place(table.columns[column].index(unclear[0]), column)}: {unclear[0]!r} may be "
        f"{_parse(unclear[0], '.'):g} or {_parse(unclear[0], ','):g}. Say which is the decimal "
        "mark: set 'decimal' to '.' or ','."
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
