"""The cells of a workbook's sheets, with the errors and merged cells that its reader leaves out."""

from __future__ import annotations

import datetime as dt
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple
from xml.etree import ElementTree

from netmodel.core.errors import InputError, suggest
from netmodel.tables.cells import fold

Rows = list[list[Any]]
_ZIP = b"PK\x03\x04"
_XLS = b"\xd0\xcf\x11\xe0"
SIGNATURES = (_ZIP, _XLS)
_CELL = re.compile(
    r'<(?:\w+:)?c\b([^>]*?)\br="([A-Z]+)(\d+)"([^>]*?)(?<!/)>(.*?)</(?:\w+:)?c>', re.S
)
_LAST_ROW = re.compile(r'<(?:\w+:)?row\b[^>]*?\br="(\d+)"')
_FAR_COLUMN = re.compile(r'\br="([A-Z]{2,3})\d+"')
_NEAR_COLUMNS = 26
_MOST_EMPTY_CELLS = 3e7  # of the rectangle around a sheet's cells, which the fast reader fills


class Sheet(NamedTuple):
    name: str
    is_hidden: bool
    read: Callable[[], Iterator[list[Any]]]


def sheets_of(data: bytes, wanted: str | None) -> list[Sheet]:
    """All worksheets, or the one with the `wanted` name."""
    import python_calamine as calamine

    try:
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
        pages = [p for p in book.sheets_metadata if p.typ == calamine.SheetTypeEnum.WorkSheet]
        sheets = [
            Sheet(
                name=page.name,
                is_hidden=page.visible != calamine.SheetVisibleEnum.Visible,
                read=_reader(data, book, page.name),
            )
            for page in pages
            if wanted is None or fold(page.name) == fold(str(wanted))
        ]
    except (calamine.CalamineError, zipfile.BadZipFile, ElementTree.ParseError, KeyError) as error:
        raise InputError(
            f"this workbook is protected, damaged or of an unknown kind ({error}). "
            "Save it as xlsx or CSV, without a password."
        ) from None
    if not sheets:
        raise InputError(
            f"there is no sheet {wanted!r}. {suggest(wanted, (p.name for p in pages))}"
        )
    return sheets


def _reader(data: bytes, book: Any, name: str) -> Callable[[], Iterator[list[Any]]]:
    xml = _sheet_xml(data, name)
    if _is_mostly_empty(xml):
        return partial(_streamed, data, name, xml)
    sheet = book.get_sheet_by_name(name)
    try:
        rows: Rows = sheet.to_python(skip_empty_area=False)
    except (OverflowError, ValueError):  # a duration or date beyond Python's, perhaps in no use
        if xml:
            return partial(_streamed, data, name, xml)
        if not data.startswith(_XLS):
            raise InputError(
                f"the sheet {name!r} has a date or duration out of range. Save it as xlsx or CSV."
            ) from None
        return _xls_rows(data, name).__iter__
    lost = _xls_errors(data, name) if data.startswith(_XLS) else _valueless_cells(data, xml)
    for row, column, text in lost:
        rows += [[] for _ in range(row + 1 - len(rows))]
        _put(rows[row], column, text)
    for (top, left), (bottom, _) in sheet.merged_cell_ranges or ():
        _fill_down(rows, top, bottom, left)
    return rows.__iter__


def _put(row: list[Any], column: int, value: Any) -> None:
    row += [""] * (column + 1 - len(row))
    row[column] = value


def _fill_down(rows: Rows, top: int, bottom: int, column: int) -> None:
    """A date or a name that is merged over rows of figures holds for each. An amount does not."""
    if top >= len(rows) or column >= len(rows[top]):
        return
    value = rows[top][column]
    if isinstance(value, str | dt.date) and any(isinstance(x, int | float) for x in rows[top]):
        for row in rows[top + 1 : bottom + 1]:
            if any(isinstance(cell, int | float) for cell in row):
                _put(row, column, value)


def _sheet_xml(data: bytes, sheet: str) -> str:
    """That of a sheet in an xlsx file, and nothing for any other kind."""
    if not data.startswith(_ZIP):
        return ""
    archive = zipfile.ZipFile(io.BytesIO(data))
    if "xl/workbook.xml" not in archive.namelist():
        return ""
    book = ElementTree.fromstring(archive.read("xl/workbook.xml"))
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    entry = next(e for e in book.iterfind(".//{*}sheet") if e.get("name") == sheet)
    link = next(value for key, value in entry.items() if key.endswith("}id"))
    target = next(e.attrib["Target"] for e in links if e.get("Id") == link)
    path = target[1:] if target[0] == "/" else f"xl/{target}"
    return archive.read(path).decode("utf-8", "replace")


def _is_mostly_empty(xml: str) -> bool:
    """Whether a stray cell lies so far out that the rectangle up to it would fill the memory."""
    last_row = _LAST_ROW.search(xml, max(xml.rfind("row r=") - 8, 0))
    columns = max(map(_column_number, set(_FAR_COLUMN.findall(xml))), default=_NEAR_COLUMNS)
    cells = int(last_row[1]) * (columns + 1) if last_row else 0
    return cells - len(xml) > _MOST_EMPTY_CELLS


def _column_number(letters: str) -> int:
    return int(sum((ord(letter) - 64) * 26**i for i, letter in enumerate(reversed(letters)))) - 1


def _streamed(data: bytes, sheet: str, xml: str) -> Iterator[list[Any]]:
    """An xlsx sheet by a slower reader, which converts only the rows that are asked for."""
    import openpyxl

    lost: dict[int, list[tuple[int, str]]] = {}
    for row, column, text in _valueless_cells(data, xml):
        lost.setdefault(row, []).append((column, text))
    page = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)[sheet]
    page.reset_dimensions()
    rows = enumerate(page.iter_rows(values_only=True))
    while True:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # a value out of range becomes an error cell
            number, cells = next(rows, (0, None))
        if cells is None:
            return
        found = ["" if cell is None else cell for cell in cells]
        for column, text in lost.get(number, ()):
            _put(found, column, text)
        yield found


def _valueless_cells(data: bytes, xml: str) -> Iterator[tuple[int, int, str]]:
    """An xlsx sheet's errors and uncalculated formulas, which would read as empty or 0."""
    if not re.search(r'[<:]f[ >/]| t="e"', xml):
        return
    formulas = []
    for before, letters, row, after, inside in _CELL.findall(xml):
        column = _column_number(letters)
        value = "".join(re.findall(r"[<:]v>([^<]+)<", inside))
        is_empty_text = not value and 't="str"' in before + after
        if 't="e"' in before + after:
            yield int(row) - 1, column, value
        elif (formula := re.search(r"[<:]f\b[^>]*>([^<]*)", inside)) and not is_empty_text:
            formulas.append((int(row) - 1, column, f"={formula[1]}", value))
    # Programs that cannot calculate write 0 for every formula, and ask to have them recalculated.
    book = zipfile.ZipFile(io.BytesIO(data)).read("xl/workbook.xml")
    placeholders = b"fullCalcOnLoad" in book and all(value in ("", "0") for *_, value in formulas)
    for row, column, text, value in formulas:
        if placeholders or not value:
            yield row, column, text


def _xls_sheet(data: bytes, name: str) -> Any:
    import xlrd

    try:
        book = xlrd.open_workbook(file_contents=data, on_demand=True, logfile=io.StringIO())
        return book.sheet_by_name(name)
    except Exception:  # it is only a second opinion, on a file that the first reader has opened
        return None


def _xls_errors(data: bytes, name: str) -> Iterator[tuple[int, int, str]]:
    """An xls sheet's error cells, which would read as empty."""
    import xlrd

    sheet = _xls_sheet(data, name)
    for row in range(sheet.nrows if sheet else 0):
        kinds = sheet.row_types(row)
        if xlrd.XL_CELL_ERROR in kinds:
            for column in (i for i, kind in enumerate(kinds) if kind == xlrd.XL_CELL_ERROR):
                yield (
                    row,
                    column,
                    xlrd.error_text_from_code.get(sheet.cell_value(row, column), "#N/A"),
                )


def _xls_rows(data: bytes, name: str) -> Rows:
    """An xls sheet with its dates left as the numbers that they are stored as."""
    sheet = _xls_sheet(data, name)
    rows: Rows = [sheet.row_values(row) for row in range(sheet.nrows if sheet else 0)]
    for row, column, text in _xls_errors(data, name):
        rows[row][column] = text
    return rows
