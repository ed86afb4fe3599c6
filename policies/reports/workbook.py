"""Tables as one xlsx workbook, in which text stays text."""

from __future__ import annotations

import io
import math
from collections.abc import Sequence
from typing import Any

from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.styles import Font
from openpyxl.utils import get_column_letter

from policies.reports.tables import NOT_IN_XML, Percent, ReportTable, Summary, show

_WIDEST, _MOST_COLUMNS = 110, 16_384


def workbook(summary: Summary) -> bytes:
    """The words on a first sheet, and each table that has a `tab` on one of its own."""
    book, buffer = Workbook(write_only=True), io.BytesIO()
    words = [*summary.lead, *summary.notes, *summary.details, *summary.footnotes]
    first = ReportTable("", (summary.title,), [(line,) for line in words], tab="Summary")
    for table in (table for table in (first, *summary.tables) if table.tab and table.rows):
        sheet, header = book.create_sheet(table.tab), table.header[:_MOST_COLUMNS]
        for i, title in enumerate(header):
            width = max(len(title), *(len(show(row[i])) for row in table.rows[:200]))
            sheet.column_dimensions[get_column_letter(i + 1)].width = min(width + 3, _WIDEST)
        sheet.freeze_panes = "A2"
        sheet.append(_cells(sheet, header, Font(bold=True)))
        for row in table.rows:
            sheet.append(_cells(sheet, row[:_MOST_COLUMNS]))
    book.save(buffer)
    return buffer.getvalue()


def _cells(sheet: Any, row: Sequence[Any], font: Font | None = None) -> list[Any]:
    cells = []
    for value in row:
        if isinstance(value, str):
            cell = WriteOnlyCell(sheet, NOT_IN_XML.sub("?", value))
            # Otherwise "=1+1" is a formula and "#N/A" an error, and an edit makes 0047 a number.
            cell.data_type, cell.number_format = "s", "@" if len(value) < 256 else "General"
        elif isinstance(value, float) and math.isfinite(value):
            cell = WriteOnlyCell(sheet, float(value))
            decimals = len(show(value).partition(".")[2])
            cell.number_format = (
                "0.0%" if isinstance(value, Percent) else f"#,##0.{'0' * decimals}".rstrip(".")
            )
        else:
            cell = WriteOnlyCell(sheet, value if isinstance(value, int) else None)
        if font:
            cell.font = font
        cells.append(cell)
    return cells
