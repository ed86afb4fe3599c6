"""Parses a column of numbers, whichever decimal mark and thousands separator the file uses.

A cell such as "1,269" is ambiguous. Unless the user states the decimal mark, it is inferred from
the column's unambiguous cells, then from the other columns, and last from the CSV delimiter. If
none of them settles it, the file is refused.
"""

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
from netmodel.core.limits import MAX_QUANTITY
from netmodel.tables.cells import MAX_FAULTS, MISSING_MARKERS, Table
from netmodel.tables.dates import time_unit_in_title

# A number's pattern, by decimal mark. Group 2 captures the thousands separator, if there is one.
_NUMBER_PATTERNS = {
    mark: re.compile(
        rf"[+-]?(\d+|[1-9]\d{{0,2}}([{separator} '])(?:\d{{2,3}}\2)*\d{{3}}|(?=[{mark}]\d))"
        rf"([{mark}]\d*)?(e[+-]?\d+)?",
        re.ASCII,
    )
    for mark, separator in ((".", ","), (",", "."))
}
_TO_ASCII = {0x2212: "-", 0x2013: "-", 0x2019: "'"}  # minus sign, en dash and curly apostrophe
# The decimal mark, by the delimiter and the mark in the ambiguous cell. Semicolons are the
# delimiter in locales with a decimal comma.
_IMPLIED_MARKS = {(",", "."): ".", (";", ","): ","}
_EVIDENCE_SAMPLE_SIZE = 500  # cells of each column that are searched for a decimal mark
_THOUSANDS_RATIO = 30  # about the square root of 1000, halfway between two readings in scale


class Numbers(NamedTuple):
    """A column parsed as numbers.

    Attributes:
        values: Each row's number, which is NaN for an empty cell and for text.
        is_text: Whether each row holds something that is neither a valid number nor empty.
        decimal_mark: The decimal mark that was used.
        notes: A remark for the user, if that mark was a guess.
    """

    values: Floats
    is_text: Bools
    decimal_mark: str
    notes: tuple[str, ...]


def read_numbers(table: Table, column: int, decimal: str | None) -> Floats:
    """Return a column's numbers, with NaN for an empty cell. Refuse any text in it."""
    numbers = parse_number_column(table, column, decimal)
    refuse_text(table, column, numbers, np.arange(len(table.rows)))
    return numbers.values


def parse_number_column(table: Table, column: int, decimal: str | None) -> Numbers:
    """Parse a column with the `decimal` mark, or an inferred one. Text is flagged, not refused."""
    cells = table.columns[column]
    notes: tuple[str, ...] = ()
    if decimal:
        mark = one_of(decimal, "decimal", ".,")
    else:
        mark, notes = _infer_decimal_mark(table, column)
    parsed = [
        _parse_text(cell, mark) if isinstance(cell, str) else _as_quantity(cell)
        for cell in cells.distinct
    ]
    is_text = np.array([value is None for value in parsed])
    return Numbers(np.array(parsed, np.float64)[cells.codes], is_text[cells.codes], mark, notes)


def refuse_text(table: Table, column: int, numbers: Numbers, rows: Ints) -> None:
    """Refuse the cells in these rows of a parsed column that are not numbers."""
    problems = []
    for row in rows[numbers.is_text[rows]][:MAX_FAULTS].tolist():
        cell = table.columns[column][row]
        if str(cell).startswith("="):
            reason = (
                "is a formula that was never calculated. Open the file in a spreadsheet, and "
                "save it."
            )
        else:
            reason = (
                f"is not a number up to {MAX_QUANTITY:g} with the decimal mark "
                f"{numbers.decimal_mark!r}. Correct it, or set 'decimal'."
            )
        problems.append(f"{table.place(row, column)}: {cell!r} {reason}")
    if problems:
        raise InputError(*problems)


def _infer_decimal_mark(table: Table, column: int) -> tuple[str, tuple[str, ...]]:
    """Return a column's decimal mark, with a note if only the delimiter speaks for it."""
    cells = table.columns[column]
    texts = [cell for cell in cells.distinct if isinstance(cell, str)]
    if mark := _vote_on_mark(texts):
        return mark, ()
    readings = {text: (_parse_text(text, "."), _parse_text(text, ",")) for text in texts}
    ambiguous = {
        text: (point, comma)
        for text, (point, comma) in readings.items()
        if point and comma and abs(point - comma) > 0  # unlike !=, this is false for NaN
    }
    if not ambiguous:
        return ".", ()
    if mark := _vote_on_mark(_sample_texts(table), unanimous=True):
        return mark, ()

    text, (with_point, with_comma) = next(iter(ambiguous.items()))
    place = table.place(int(np.argmax(cells.mask(lambda cell: cell == text))), column)
    unambiguous = [point for point, comma in readings.values() if point and point == comma]
    mark = _IMPLIED_MARKS.get((table.delimiter, "," if "," in text else "."))
    if _look_like_thousands(ambiguous.values(), unambiguous) or not mark:
        raise InputError(
            f"{place}: {text!r} may be {with_point:g} or {with_comma:g}. Say which is the decimal "
            "mark: set 'decimal' to '.' or ','."
        )
    chosen, other = (with_point, with_comma) if mark == "." else (with_comma, with_point)
    note = f"{place}: {text!r} is read as {chosen:g}. If it means {other:g}, set 'decimal'."
    return mark, (note,)


def _sample_texts(table: Table) -> set[str]:
    """Return a sample of the text cells of all columns except those of dates."""
    return {
        cell
        for title, column in zip(table.header, table.columns, strict=True)
        if not time_unit_in_title(title)
        for cell in column.sample(_EVIDENCE_SAMPLE_SIZE)
        if isinstance(cell, str)
    }


def _look_like_thousands(
    ambiguous: Iterable[tuple[float, float]], unambiguous: list[float]
) -> bool:
    """Return whether a column's other values suggest thousands, as 957 does beside "1,269"."""
    if not unambiguous or max(unambiguous) >= 1000:
        return False
    as_decimals = np.median([min(map(abs, readings)) for readings in ambiguous])
    return bool(np.median(unambiguous) > _THOUSANDS_RATIO * as_decimals)


def _vote_on_mark(texts: Iterable[str], unanimous: bool = False) -> str | None:
    """Return the decimal mark of most of the texts that parse with only one mark.

    Returns None if there is no such text, or if they disagree and must be `unanimous`.
    """
    votes = {".": 0, ",": 0}
    for text in texts:
        if text and not text.isdecimal():
            marks = [mark for mark in votes if _parse_text(text, mark) is not None]
            if len(marks) == 1:
                votes[marks[0]] += 1
    if not any(votes.values()) or (unanimous and all(votes.values())):
        return None
    return max(votes, key=votes.__getitem__)


def _parse_text(text: str, mark: str) -> float | None:
    """Return the number that `text` spells, NaN for a missing value, or None for other text."""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).translate(_TO_ASCII)
    text = text.lower()
    if text in MISSING_MARKERS:
        return math.nan
    if text in ("inf", "infinity"):
        return math.inf
    if text[0] + text[-1] == "()" or text[-1] == "-":  # as accountants write negative numbers
        text = "-" + text.strip("()").removesuffix("-")
    divisor = 100 if text.endswith("%") else 1
    match = _NUMBER_PATTERNS[mark].fullmatch(text.removesuffix("%").strip())
    if not match:
        return None
    thousands_separator = match[2] or " "
    plain = match[0].replace(thousands_separator, "").replace(mark, ".")
    return _as_quantity(float(plain) / divisor)


def _as_quantity(cell: Any) -> float | None:
    """Return a numeric cell as a float, or None if it is no number or is finite but too large."""
    if not isinstance(cell, Real) or isinstance(cell, bool):
        return None
    value = float(cell)
    return None if MAX_QUANTITY < abs(value) < math.inf else value
