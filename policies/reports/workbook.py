"""Writes a summary as an xlsx workbook, in which no name is taken for a formula or a number."""

from __future__ import annotations

import datetime as dt
import io
import math
from collections.abc import Sequence
from functools import cache
from typing import Any

import xlsxwriter

from policies.reports.tables import NOT_IN_XML, Percent, ReportTable, Summary, format_cell

_MAX_COLUMNS = 16_384  # Excel's limits
_MAX_ROWS = 1_048_576
_MAX_TEXT_FORMAT_LENGTH = 255  # Excel may show a longer cell in the text format as ####
_MAX_COLUMN_WIDTH = 110  # characters
_COLUMN_PADDING = 4  # characters, with room for a filter's button
_MEASURED_ROWS = 200  # the first rows decide a column's width


def workbook(summary: Summary, further_tables: Sequence[ReportTable] = ()) -> bytes:
    """Return an xlsx file with a sheet for the sentences, and one for each table with a `tab`."""
    sentences = [*summary.lead, *summary.attention, *summary.notes]
    sentences += [*summary.details, *summary.footnotes]
    rows = [(line,) for line in dict.fromkeys(sentences)]
    front = ReportTable("", (summary.title,), rows, tab="Summary")
    first, *others = summary.tables
    buffer = io.BytesIO()
    with xlsxwriter.Workbook(buffer, {"in_memory": True}) as book:
        writer = _SheetWriter(book)
        for table in (front, first, *further_tables, *others):
            if table.tab and (table.rows or table is first or table in further_tables):
                writer.add(table)
    return buffer.getvalue()


class _SheetWriter:
    """Adds tables to a workbook, each under a bold header that stays in view and has filters."""

    def __init__(self, book: Any) -> None:
        self._book = book
        self._format = cache(lambda code, bold: book.add_format({"num_format": code, "bold": bold}))

    def add(self, table: ReportTable) -> None:
        sheet = self._book.add_worksheet(table.tab)
        header = table.header[:_MAX_COLUMNS]
        rows = table.rows[: _MAX_ROWS - 1]
        for i, title in enumerate(header):
            cells = (title, *(row[i] for row in rows[:_MEASURED_ROWS]))
            width = max(len(format_cell(cell)) for cell in cells) + _COLUMN_PADDING
            sheet.set_column(i, i, min(width, _MAX_COLUMN_WIDTH))
        sheet.freeze_panes(1, table.label_columns)
        if len(header) > 1:
            sheet.autofilter(0, 0, len(rows), len(header) - 1)
        for number, row in enumerate((header, *rows)):
            for i, value in enumerate(row[:_MAX_COLUMNS]):
                self._write(sheet, number, i, value)

    def _write(self, sheet: Any, row: int, column: int, value: Any) -> None:
        """Write the full value, in a format that shows the decimals that the report does."""
        is_header = row == 0
        if isinstance(value, str):
            # The text format "@" keeps an edit from turning 0047 into a number.
            code = "@" if len(value) <= _MAX_TEXT_FORMAT_LENGTH else "General"
            text = NOT_IN_XML.sub("?", value)
            if text.startswith("<r>"):  # XlsxWriter would take this for markup of its own
                text = f" {text}"
            sheet.write_string(row, column, text, self._format(code, is_header))
        elif isinstance(value, dt.date):
            sheet.write_datetime(row, column, value, self._format("yyyy-mm-dd", is_header))
        elif isinstance(value, int | float) and math.isfinite(value):
            sheet.write_number(row, column, value, self._format(_number_format(value), is_header))


def _number_format(value: float) -> str:
    if isinstance(value, Percent):
        return "0.0%"
    decimals = len(format_cell(value).partition(".")[2])
    return "#,##0." + "0" * decimals if decimals else "#,##0"
