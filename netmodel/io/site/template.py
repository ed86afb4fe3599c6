"""Writes a small site as a workbook, for a planner to fill in with their own."""

from __future__ import annotations

import csv
import datetime as dt
import io
import re
from pathlib import Path
from typing import Any

from lpkit.files import PathLike, write_atomically
from netmodel.core.errors import InputError
from netmodel.io.site.columns import TABLES
from netmodel.io.site.sources import GUIDE_SHEET

_EXAMPLE = Path(__file__).parents[2] / "examples" / "coatings"
_COLUMN_WIDTH = 15  # characters
_GUIDE_WIDTHS = {"A": 14, "B": 16, "C": 10, "D": 110}
_COMMENT_SIZE = (110, 320)  # the height and width in pixels
_INTRODUCTION = (
    "Replace the rows of each sheet by your own, and run: basestock plan FILE.xlsx --out plan",
    "Only the sheet 'items' is required. Delete or empty the sheets that you do not need.",
    "An item with a bill or a routing is made, and any other is bought at its price.",
)


def write_template(path: PathLike) -> None:
    """Write a workbook with a small site, in which every column is explained.

    Args:
        path: The file to write. Its name must end in ".xlsx".

    Raises:
        InputError: The name has another ending, or the file exists.
    """
    from openpyxl import Workbook

    path = Path(path)
    if path.suffix.lower() != ".xlsx":
        raise InputError(f"the template is a workbook. Call it {path.with_suffix('.xlsx')}.")
    if path.exists():
        raise InputError(f"{path} exists, and is left as it is. Choose another name.")
    book = Workbook()
    _fill_guide(book.worksheets[0])
    for name in TABLES:
        _fill_table(book.create_sheet(name), name)
    buffer = io.BytesIO()
    book.save(buffer)
    write_atomically(path, [buffer.getvalue()])


def _fill_guide(sheet: Any) -> None:
    from openpyxl.styles import Font

    sheet.title = GUIDE_SHEET
    for line in _INTRODUCTION:
        sheet.append([line])
    sheet.append([])
    sheet.append(["Sheet", "Column", "Required", "Meaning"])
    for cell in sheet[sheet.max_row]:
        cell.font = Font(bold=True)
    for name, columns in TABLES.items():
        for title, facts in columns.items():
            sheet.append([name, title, "yes" if facts.is_required else None, facts.meaning])
    for letter, width in _GUIDE_WIDTHS.items():
        sheet.column_dimensions[letter].width = width


def _fill_table(sheet: Any, name: str) -> None:
    from openpyxl.comments import Comment
    from openpyxl.styles import Font

    header, *rows = csv.reader((_EXAMPLE / f"{name}.csv").read_text("utf-8").splitlines())
    sheet.append(header)
    sheet.freeze_panes = "A2"
    for row in rows:
        sheet.append([_typed(text) for text in row])
    for title, cells in zip(header, sheet.iter_cols(), strict=True):
        facts = TABLES[name].get(title)
        dimensions = sheet.column_dimensions[cells[0].column_letter]
        dimensions.width = _COLUMN_WIDTH
        cells[0].font = Font(bold=True)
        if facts:
            cells[0].comment = Comment(facts.meaning, "basestock", *_COMMENT_SIZE)
        if facts and facts.holds == "text":  # so that typing 0047 does not give 47
            for cell in (dimensions, *cells):
                cell.number_format = "@"


def _typed(text: str) -> Any:
    """Return a cell of the example as the date or number that it spells, if it does."""
    if re.fullmatch(r"\d{4}-\d\d-\d\d", text):
        return dt.date.fromisoformat(text)
    if re.fullmatch(r"-?\d+(\.\d+)?", text):
        return float(text)
    return text or None
