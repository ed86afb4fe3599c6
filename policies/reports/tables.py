"""The tables and the summary that every report is built from, and the formatting of numbers.

A result is first turned into a `Summary` of sentences and `ReportTable`s. The terminal text, the
HTML page, the CSV files and the workbook are all written from that. Cells keep their full
precision, and their type (`Percent`, `Estimate`) says how they are rounded for a reader.
"""

from __future__ import annotations

import csv
import datetime as dt
import io
import math
import re
import textwrap
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
ZERO_TOLERANCE = 1e-9  # a smaller number is rounding noise, and is shown as 0

# What a terminal shows of a table. The files have all of it.
_MAX_ROWS = 20
_MAX_COLUMNS = 13
_MAX_SENTENCES = 60
_LINE_WIDTH = 100

_NO_DECIMALS_FROM = 1e5  # a number of this size has enough digits before the point
_EXACT_DIGITS = 6  # significant digits of a number that has no error
_DEFAULT_DIGITS = 3  # significant digits of a number whose error is not known
_AMOUNT_DIGITS = 4
_MIN_DIGITS = 2  # even if the error is larger than the number
_MAX_DIGITS = 9  # even if the error is tiny


class Percent(float):
    """A share between 0 and 1 that is shown as a percentage."""


class Amount(float):
    """A quantity that is shown with four significant digits, but with all its whole ones."""


class Estimate(float):
    """A number that is shown only to the digits that are known; see `rounded`."""

    error: float | None

    def __new__(cls, value: float, error: float | None = None) -> Estimate:
        estimate = super().__new__(cls, value)
        estimate.error = error
        return estimate


@dataclass(frozen=True, eq=False)
class ReportTable:
    """One table of a report.

    Attributes:
        title: The heading.
        header: The title of each column.
        rows: The cells of each row: text, numbers, or None for a blank.
        numbered: Whether it is shown as a numbered list, with one sentence in each row.
        remark: A sentence to show under the table.
        tab: The name of its sheet in the workbook. Without one it is left out of the workbook.
        pictures: The kinds of figure that follow it on the HTML page.
        in_full: Whether a terminal shows every row, however many there are.
        is_shown: Whether the page and the terminal have it, and not only the workbook.
        label_columns: How many columns stay in view in the workbook.
    """

    title: str
    header: Sequence[Any]
    rows: Sequence[Sequence[Any]]
    numbered: bool = False
    remark: str = ""
    tab: str = ""
    pictures: Sequence[str] = ()
    in_full: bool = False
    is_shown: bool = True
    label_columns: int = 0

    def without_blank_columns(self) -> ReportTable:
        """Return the table without the columns in which every cell is blank."""
        kept = [
            i for i in range(len(self.header)) if any(row[i] not in (None, "") for row in self.rows)
        ]
        rows = [[row[i] for i in kept] for row in self.rows]
        return replace(self, header=[self.header[i] for i in kept], rows=rows)

    @property
    def numeric(self) -> list[bool]:
        """Whether each column holds a number, and so is aligned to the right."""
        return [
            any(isinstance(row[i], int | float) for row in self.rows)
            for i in range(len(self.header))
        ]

    def text(self, width: int | None = None, row_count: int | None = None) -> str:
        """Return the table as plain text, cut to these limits or else to the usual ones."""
        if self.numbered:
            body = self._numbered_lines(width or _LINE_WIDTH)
        else:
            usual_count = len(self.rows) if self.in_full else _MAX_ROWS
            body = self._aligned_lines(width, row_count or usual_count)
        return "\n".join([*textwrap.wrap(self.title, width or _LINE_WIDTH), *body])

    def csv(self) -> bytes:
        """Return the table as CSV, with the byte-order mark by which spreadsheets know UTF-8."""
        buffer = io.StringIO()
        writer = csv.writer(buffer, quoting=csv.QUOTE_NONNUMERIC)
        for row in (self.header, *self.rows):
            writer.writerow([_escape_formula(cell) for cell in row])
        return buffer.getvalue().encode("utf-8-sig")

    def _aligned_lines(self, width: int | None, row_count: int) -> list[str]:
        """Return the header and the rows in aligned columns, followed by the remark."""
        shown_rows = self.rows[:row_count]
        grid = [list(self.header), *([format_cell(cell) for cell in row] for row in shown_rows)]
        if len(self.header) > _MAX_COLUMNS:
            grid = [[*row[: _MAX_COLUMNS - 1], "..."] for row in grid]
        widths = [max(map(_display_width, column)) for column in zip(*grid, strict=True)]
        numeric = self.numeric
        lines = []
        for row in grid:
            cells = map(_padded, row, widths, numeric)
            lines.append(_cut("  " + "  ".join(cells).rstrip(), width))
        if len(self.rows) > len(shown_rows):
            lines.append(f"  ... and {len(self.rows) - len(shown_rows)} more")
        lines += textwrap.wrap(
            self.remark, width or _LINE_WIDTH, initial_indent="  ", subsequent_indent="  "
        )
        return lines

    def _numbered_lines(self, width: int) -> list[str]:
        """Return the sentence of each row, numbered and wrapped."""
        lines = [
            textwrap.fill(
                row[0],
                width,
                initial_indent=f"{number:4}. ",
                subsequent_indent=" " * 6,
                break_long_words=False,
                break_on_hyphens=False,
            )
            for number, row in enumerate(self.rows[:_MAX_SENTENCES], 1)
        ]
        left_out = len(self.rows) - _MAX_SENTENCES
        if left_out > 0:
            lines.append(f"  ... and {left_out} more, which the report lists")
        return lines


@dataclass(frozen=True)
class Summary:
    """All that a report says about one result, apart from its figures.

    Attributes:
        title: The heading of the page and the workbook.
        lead: The opening sentences, which give the answer.
        tables: The tables. Those without rows are not shown.
        notes: Warnings, which the page shows right after the lead.
        attention: Sentences on what a planner should look at first.
        tiles: The key figures at the top of the page, each with its caption.
        details: Sentences on how the result was worked out.
        footnotes: Notes that can wait until the end of the page.
    """

    title: str
    lead: Sequence[str]
    tables: Sequence[ReportTable]
    notes: Sequence[str] = ()
    tiles: Sequence[tuple[str, str]] = ()
    details: Sequence[str] = ()
    footnotes: Sequence[str] = ()
    attention: Sequence[str] = ()

    def text(self) -> str:
        """Return the whole summary for a terminal."""
        paragraphs = ["\n".join(self.lead)]
        if self.attention:
            paragraphs.append("\n  ".join(["Needs attention", *self.attention]))
        paragraphs += [table.text() for table in self.tables if table.rows and table.is_shown]
        if self.details:
            paragraphs.append("\n".join(self.details))
        notes = [note for note in (*self.notes, *self.footnotes) if note not in self.attention]
        paragraphs += [f"Note: {note}" for note in notes]
        return printable("\n\n".join(paragraphs))


def printable(text: str) -> str:
    """Return a text with "?" in place of any control character but the end of a line."""
    return "".join(c if c == "\n" or unicodedata.category(c) != "Cc" else "?" for c in text)


def format_cell(cell: Any) -> str:
    """Return a cell as text, and a number with only the digits that a reader needs."""
    if cell is None:
        return ""
    if isinstance(cell, Percent):
        return f"{cell:.1%}"
    if isinstance(cell, Amount):
        return _format_amount(cell)
    if isinstance(cell, Estimate):
        return rounded(cell if abs(cell) > ZERO_TOLERANCE else 0, cell.error)
    if isinstance(cell, float):
        return _format_float(cell)
    if isinstance(cell, int):
        return f"{cell:,}"
    return str(cell)


def rounded(value: float, error: float | None = None) -> str:
    """Return a number as text, rounded at the leading digit of its `error`.

    An error of None gives three significant digits. An error of 0 marks an exact number, which
    gets up to six, without trailing zeros.
    """
    if not value:
        return "0"
    magnitude = math.floor(math.log10(abs(value)))
    if error is None:
        digits = _DEFAULT_DIGITS
    elif error == 0:
        digits = _EXACT_DIGITS
    else:
        digits = magnitude - math.floor(math.log10(error)) + 1
    decimals = min(max(digits, _MIN_DIGITS), _MAX_DIGITS) - magnitude - 1
    text = f"{round(value, decimals):,.{max(decimals, 0)}f}"
    if error == 0 and "." in text:
        return text.rstrip("0").rstrip(".")
    return text


def counted(number: int, noun: str) -> str:
    """Return a count with its noun, such as "1 period" or "1,000 periods"."""
    plural = "" if number == 1 else "s"
    return f"{number:,} {noun}{plural}"


def _format_float(value: float) -> str:
    """Return a number with two decimals, more if it is below 1, and none if it is large."""
    if abs(value) < ZERO_TOLERANCE or not math.isfinite(value):
        return f"{round(value, 0) + 0:g}"  # adding 0 turns -0.0 into 0.0
    if abs(value) >= _NO_DECIMALS_FROM:
        return f"{value:,.0f}"
    decimals = max(2, 2 - math.floor(math.log10(abs(value))))
    return f"{value:,.{decimals}f}"


def _format_amount(value: float) -> str:
    if abs(value) < ZERO_TOLERANCE or not math.isfinite(value):
        return _format_float(value)
    decimals = max(_AMOUNT_DIGITS - 1 - math.floor(math.log10(abs(value))), 0)
    text = f"{value:,.{decimals}f}"
    return text.rstrip("0").rstrip(".") if decimals else text


def _cut(line: str, width: int | None) -> str:
    """Return a line that fits the width, with "..." for what it loses."""
    if width is None or _display_width(line) <= width:
        return line
    line = line[: width - len("...")]
    while _display_width(line) > width - len("..."):
        line = line[:-1]
    return f"{line}..."


def _padded(text: str, width: int, align_right: bool) -> str:
    padding = " " * (width - _display_width(text))
    return padding + text if align_right else text + padding


def _display_width(text: str) -> int:
    """Return the terminal columns of a text: none for an accent, two for a wide character."""
    return sum(
        2 if unicodedata.east_asian_width(character) in "WF" else 1
        for character in text
        if not unicodedata.combining(character)
    )


def _escape_formula(cell: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would take for a formula."""
    if not isinstance(cell, str):
        return cell.isoformat() if isinstance(cell, dt.date) else cell
    if cell.lstrip().startswith(("=", "+", "-", "@")) or cell.startswith(("\t", "\r")):
        return f"'{cell}"
    return cell
