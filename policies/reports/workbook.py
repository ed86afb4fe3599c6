"""Writes a summary as an xlsx workbook, in which no name is taken for a formula or a number."""

from __future__ import annotations

import io
import math
from typing import Any

from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.styles import Font
from openpyxl.utils import get_column_letter

from policies.reports.tables import NOT_IN_XML, Percent, ReportTable, Summary, format_cell

_MAX_COLUMNS = 16_384  # Excel's limit
_MAX_TEXT_FORMAT_LENGTH = 255  # Excel may show a longer cell in the text format as ####
_MAX_COLUMN_WIDTH = 110  # characters
_COLUMN_PADDING = 3  # characters
_MEASURED_ROWS = 200  # the first rows decide a column's width


def workbook(summary: Summary) -> bytes:
    """Return an xlsx file with a sheet for the sentences, and one for each table with a `tab`."""
    sentences = [*summary.lead, *summary.notes, *summary.details, *summary.footnotes]
    front = ReportTable("", (summary.title,), [(line,) for line in sentences], tab="Summary")
    book = Workbook(write_only=True)
    for table in (front, *summary.tables):
        if table.tab and table.rows:
            _fill_sheet(book.create_sheet(table.tab), table)
    buffer = io.BytesIO()
    book.save(buffer)
    return buffer.getvalue()


def _fill_sheet(sheet: Any, table: ReportTable) -> None:
    """Write a table into an empty worksheet, under a bold header that stays in view."""
    header = table.header[:_MAX_COLUMNS]
    for i, title in enumerate(header):
        longest = max(len(format_cell(row[i])) for row in table.rows[:_MEASURED_ROWS])
        width = max(len(title), longest) + _COLUMN_PADDING
        sheet.column_dimensions[get_column_letter(i + 1)].width = min(width, _MAX_COLUMN_WIDTH)
    sheet.freeze_panes = "A2"
    bold = Font(bold=True)
    header_cells = [_cell(sheet, title) for title in header]
    for cell in header_cells:
        cell.font = bold
    sheet.append(header_cells)
    for row in table.rows:
        sheet.append([_cell(sheet, value) for value in row[:_MAX_COLUMNS]])


def _cell(sheet: Any, value: Any) -> Any:
    """Return a cell that holds the full value, and shows the decimals that the report does."""
    if isinstance(value, str):
        cell = WriteOnlyCell(sheet, NOT_IN_XML.sub("?", value))
        cell.data_type = "s"  # otherwise "=1+1" is a formula, and "#N/A" an error
        # The text format "@" keeps an edit from turning 0047 into a number.
        cell.number_format = "@" if len(value) <= _MAX_TEXT_FORMAT_LENGTH else "General"
        return cell
    if isinstance(value, float) and math.isfinite(value):
        cell = WriteOnlyCell(sheet, float(value))
        cell.number_format = _number_format(value)
        return cell
    return WriteOnlyCell(sheet, value if isinstance(value, int) else None)


def _number_format(value: float) -> str:
    if isinstance(value, Percent):
        return "0.0%"
    decimals = len(format_cell(value).partition(".")[2])
    return "#,##0." + "0" * decimals if decimals else "#,##0"
