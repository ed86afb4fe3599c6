"""An answer and its tables, from which the terminal text, the page and the CSV files are made."""

from __future__ import annotations

import csv
import io
import math
import re
import textwrap
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

_MOST_ROWS, _MOST_COLUMNS, _MOST_SENTENCES = 20, 13, 60
NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


class Percent(float):
    """A share, shown as a percentage."""


class Rough(float):
    """An estimate, shown to three digits, or down to its `error`."""

    error: float | None

    def __new__(cls, value: float, error: float | None = None) -> Rough:
        own = super().__new__(cls, value)
        own.error = error
        return own


@dataclass(frozen=True)
class ReportTable:
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[Any]]
    numbered: bool = False  # a list of sentences, one in each row
    remark: str = ""
    tab: str = ""  # its name in a workbook, if it belongs there
    pictures: Sequence[str] = ()  # the kinds that follow it on a page
    in_full: bool = False  # whether a terminal shows every row

    def without_blanks(self) -> ReportTable:
        """Without the columns that are empty."""
        kept = [
            i for i in range(len(self.header)) if any(row[i] not in (None, "") for row in self.rows)
        ]
        rows = [[row[i] for i in kept] for row in self.rows]
        return replace(self, header=[self.header[i] for i in kept], rows=rows)

    @property
    def numeric(self) -> list[bool]:
        return [
            any(isinstance(row[i], int | float) for row in self.rows)
            for i in range(len(self.header))
        ]

    def text(self) -> str:
        """Aligned columns, cut to what a terminal can show."""
        if self.numbered:
            return self._list()
        most = len(self.rows) if self.in_full else _MOST_ROWS
        grid = [
            list(self.header),
            *([show(cell) for cell in row] for row in self.rows[:most]),
        ]
        if len(self.header) > _MOST_COLUMNS:
            grid = [[*row[: _MOST_COLUMNS - 1], "..."] for row in grid]
        widths = [max(map(_width, column)) for column in zip(*grid, strict=True)]
        lines, numeric = [self.title], self.numeric
        for row in grid:
            pads = [" " * (width - _width(cell)) for cell, width in zip(row, widths, strict=True)]
            cells = [p + c if n else c + p for c, p, n in zip(row, pads, numeric, strict=False)]
            lines.append("  " + "  ".join(cells).rstrip())
        if len(self.rows) > most:
            lines.append(f"  ... and {len(self.rows) - most} more")
        return "\n".join(
            lines + textwrap.wrap(self.remark, 100, initial_indent="  ", subsequent_indent="  ")
        )

    def _list(self) -> str:
        lines = [
            textwrap.fill(
                row[0],
                100,
                initial_indent=f"{number:4}. ",
                subsequent_indent=" " * 6,
                break_long_words=False,
                break_on_hyphens=False,
            )
            for number, row in enumerate(self.rows[:_MOST_SENTENCES], 1)
        ]
        if (left := len(self.rows) - _MOST_SENTENCES) > 0:
            lines.append(f"  ... and {left} more, which the report lists")
        return "\n".join([self.title, *lines])

    def csv(self) -> bytes:
        """With a byte-order mark, which spreadsheets need in order to recognise UTF-8."""
        buffer = io.StringIO()
        writer = csv.writer(buffer, quoting=csv.QUOTE_NONNUMERIC)
        writer.writerows([_inert(cell) for cell in row] for row in (self.header, *self.rows))
        return buffer.getvalue().encode("utf-8-sig")


@dataclass(frozen=True)
class Summary:
    title: str
    lead: Sequence[str]
    tables: Sequence[ReportTable]
    notes: Sequence[str] = ()
    tiles: Sequence[tuple[str, str]] = ()  # a page's key figures, each with its caption
    details: Sequence[str] = ()  # how it was worked out
    footnotes: Sequence[str] = ()  # notes that can wait until the end of a page

    def text(self) -> str:
        parts = ["\n".join(self.lead), *(table.text() for table in self.tables if table.rows)]
        parts += ["\n".join(self.details)] * bool(self.details)
        text = "\n\n".join([*parts, *(f"Note: {note}" for note in (*self.notes, *self.footnotes))])
        return "".join(c if c == "\n" or unicodedata.category(c) != "Cc" else "?" for c in text)


def show(cell: Any) -> str:
    """Numbers with the digits that a person needs."""
    if isinstance(cell, Percent):
        return f"{cell:.1%}"
    if isinstance(cell, Rough):
        return rounded(cell if abs(cell) > 1e-9 else 0, cell.error)
    if isinstance(cell, float):
        if abs(cell) < 1e-9 or not math.isfinite(cell):
            return f"{round(cell, 0) + 0:g}"
        decimals = 0 if abs(cell) >= 1e5 else max(2, 2 - math.floor(math.log10(abs(cell))))
        return f"{cell:,.{decimals}f}"
    return "" if cell is None else f"{cell:,}" if isinstance(cell, int) else str(cell)


def rounded(value: float, error: float | None = None) -> str:
    """To the digits that are known: those above `error`, or else three; six if there is none."""
    if not value:
        return "0"
    size = math.floor(math.log10(abs(value)))
    digits = 6 if error == 0 else 3 if error is None else size - math.floor(math.log10(error)) + 1
    place = size + 1 - min(max(digits, 2), 9)
    text = f"{round(value, -place):,.{max(-place, 0)}f}"
    return text.rstrip("0").rstrip(".") if error == 0 and "." in text else text


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def _width(text: str) -> int:
    return sum(
        0 if unicodedata.combining(c) else 1 + (unicodedata.east_asian_width(c) in "WF")
        for c in text
    )


def _inert(cell: Any) -> Any:
    """An apostrophe keeps a spreadsheet from taking text for a formula."""
    is_formula = isinstance(cell, str) and (
        cell.lstrip()[:1] in tuple("=+-@") or cell[:1] in ("\t", "\r")
    )
    return f"'{cell}" if is_formula else cell
