"""Reads the sheets of a workbook as rows of cells.

The main reader is calamine, which is fast and knows every common format. It returns error cells
and uncalculated formulas as empty or 0, which would pass for data, so these are recovered from the
XML of an xlsx file, or with xlrd from an xls file. Where calamine would fail or run out of memory,
openpyxl or xlrd reads the sheet instead.
"""

from __future__ import annotations

import datetime as dt
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple
from xml.etree import ElementTree

from netmodel.core.errors import InputError, suggest
from netmodel.tables.cells import cached, fold

Rows = list[list[Any]]
_ZIP_SIGNATURE = b"PK\x03\x04"
_XLS_SIGNATURE = b"\xd0\xcf\x11\xe0"
SIGNATURES = (_ZIP_SIGNATURE, _XLS_SIGNATURE)  # the bytes with which a workbook may start

# Captures a cell's earlier attributes, column letters, row number, later attributes and contents.
_XML_CELL = re.compile(
    r'<(?:\w+:)?c\b([^>]*?)\br="([A-Z]+)(\d+)"([^>]*?)(?<!/)>(.*?)</(?:\w+:)?c>', re.S
)
_XML_ROW_NUMBER = re.compile(r'<(?:\w+:)?row\b[^>]*?\br="(\d+)"')
_XML_COLUMN_BEYOND_Z = re.compile(r'\br="([A-Z]{2,3})\d+"')
_TAG_PREFIX_LENGTH = 8  # characters allowed for the "<" and any namespace before a tag's name
_ALPHABET_SIZE = 26
_MAX_EMPTY_CELLS = 3e7  # in the rectangle around a sheet's cells, all of which calamine allocates


class Sheet(NamedTuple):
    """A worksheet, whose `read` returns a new iterator over its rows."""

    name: str
    is_hidden: bool
    read: Callable[[], Iterator[list[Any]]]


def sheet_names(data: bytes) -> list[str]:
    """Return the names of a workbook's worksheets, without reading them."""
    with _opened(data) as (_, entries):
        return [entry.name for entry in entries]


def sheets_of(data: bytes, wanted: str | None) -> list[Sheet]:
    """Return all worksheets of a workbook, or only the one with the `wanted` name."""
    import python_calamine as calamine

    with _opened(data) as (book, entries):
        sheets = [
            Sheet(
                name=entry.name,
                is_hidden=entry.visible != calamine.SheetVisibleEnum.Visible,
                read=_sheet_reader(data, book, entry.name),
            )
            for entry in entries
            if wanted is None or fold(entry.name) == fold(str(wanted))
        ]
    if not sheets:
        names = [entry.name for entry in entries]
        raise InputError(f"there is no sheet {wanted!r}. {suggest(wanted, names)}")
    return sheets


@contextmanager
def _opened(data: bytes) -> Iterator[tuple[Any, list[Any]]]:
    """Yield a workbook and the metadata of its worksheets. Refuse one that proves unreadable."""
    import python_calamine as calamine

    try:
        book = cached(("book", data), calamine.CalamineWorkbook.from_filelike, io.BytesIO(data))
        yield book, [e for e in book.sheets_metadata if e.typ == calamine.SheetTypeEnum.WorkSheet]
    except (calamine.CalamineError, zipfile.BadZipFile, ElementTree.ParseError, KeyError) as error:
        raise InputError(
            f"this workbook is protected, damaged or of an unknown kind ({error}). "
            "Save it as xlsx or CSV, without a password."
        ) from None


def _sheet_reader(data: bytes, book: Any, name: str) -> Callable[[], Iterator[list[Any]]]:
    """Return a function that iterates over a sheet's rows, using a library that can read them."""
    xml = _xlsx_sheet_xml(data, name)
    if _is_too_sparse(xml):
        return partial(_stream_xlsx_rows, data, name, xml)
    is_xls = data.startswith(_XLS_SIGNATURE)
    sheet = book.get_sheet_by_name(name)
    try:
        rows: Rows = sheet.to_python(skip_empty_area=False)
    except (OverflowError, ValueError):  # a date or duration out of range, maybe in an unused cell
        if xml:
            return partial(_stream_xlsx_rows, data, name, xml)
        if not is_xls:
            raise InputError(
                f"the sheet {name!r} has a date or duration out of range. Save it as xlsx or CSV."
            ) from None
        return _xls_rows(data, name).__iter__
    valueless = _xls_error_cells(data, name) if is_xls else _xlsx_valueless_cells(data, xml)
    for row, column, text in valueless:
        rows += [[] for _ in range(row + 1 - len(rows))]
        _set_cell(rows[row], column, text)
    for (top, left), (bottom, _) in sheet.merged_cell_ranges or ():
        _fill_merged_label(rows, top, bottom, left)
    return rows.__iter__


def _set_cell(row: list[Any], column: int, value: Any) -> None:
    """Set a cell, and first pad the row if it is too short."""
    row += [""] * (column + 1 - len(row))
    row[column] = value


def _fill_merged_label(rows: Rows, top: int, bottom: int, column: int) -> None:
    """Copy a date or name that is merged over rows of numbers into each of them.

    A merged amount is not copied, because it would then count several times.
    """
    if top >= len(rows) or column >= len(rows[top]):
        return
    value = rows[top][column]
    if isinstance(value, str | dt.date) and _has_number(rows[top]):
        for row in rows[top + 1 : bottom + 1]:
            if _has_number(row):
                _set_cell(row, column, value)


def _has_number(row: list[Any]) -> bool:
    return any(isinstance(cell, int | float) for cell in row)


def _xlsx_sheet_xml(data: bytes, name: str) -> str:
    """Return the XML of a sheet in an xlsx file, or "" for any other kind of workbook."""
    if not data.startswith(_ZIP_SIGNATURE):
        return ""
    archive = zipfile.ZipFile(io.BytesIO(data))
    if "xl/workbook.xml" not in archive.namelist():
        return ""
    book = ElementTree.fromstring(archive.read("xl/workbook.xml"))
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    entry = next(e for e in book.iterfind(".//{*}sheet") if e.get("name") == name)
    link_id = next(value for key, value in entry.items() if key.endswith("}id"))
    target = next(link.attrib["Target"] for link in links if link.get("Id") == link_id)
    path = target[1:] if target[0] == "/" else f"xl/{target}"
    return archive.read(path).decode("utf-8", "replace")


def _is_too_sparse(xml: str) -> bool:
    """Return whether a stray cell lies so far out that the rectangle up to it would fill memory."""
    last_row = _XML_ROW_NUMBER.search(xml, max(xml.rfind("row r=") - _TAG_PREFIX_LENGTH, 0))
    if not last_row:
        return False
    far_columns = set(_XML_COLUMN_BEYOND_Z.findall(xml))
    last_column = max(map(_column_index, far_columns), default=_ALPHABET_SIZE)
    area = int(last_row[1]) * (last_column + 1)
    return area - len(xml) > _MAX_EMPTY_CELLS  # the XML's length bounds the filled cells


def _column_index(letters: str) -> int:
    """Return the index of a spreadsheet column: 0 for "A", and 26 for "AA"."""
    number = 0
    for letter in letters:
        number = number * _ALPHABET_SIZE + ord(letter) - ord("A") + 1
    return number - 1


def _stream_xlsx_rows(data: bytes, name: str, xml: str) -> Iterator[list[Any]]:
    """Yield an xlsx sheet's rows with openpyxl, which is slower but converts one row at a time."""
    import openpyxl

    valueless_by_row: dict[int, list[tuple[int, str]]] = {}
    for row, column, text in _xlsx_valueless_cells(data, xml):
        valueless_by_row.setdefault(row, []).append((column, text))
    sheet = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)[name]
    sheet.reset_dimensions()
    rows = enumerate(sheet.iter_rows(values_only=True))
    while True:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # a value out of range becomes an error cell
            row, values = next(rows, (0, None))
        if values is None:
            return
        cells = ["" if value is None else value for value in values]
        for column, text in valueless_by_row.get(row, ()):
            _set_cell(cells, column, text)
        yield cells


def _xlsx_valueless_cells(data: bytes, xml: str) -> Iterator[tuple[int, int, str]]:
    """Yield (row, column, text) for each error cell and uncalculated formula of an xlsx sheet."""
    if not re.search(r'[<:]f[ >/]| t="e"', xml):
        return
    formulas = []
    for before, letters, row_number, after, contents in _XML_CELL.findall(xml):
        row = int(row_number) - 1
        column = _column_index(letters)
        attributes = before + after
        value = "".join(re.findall(r"[<:]v>([^<]+)<", contents))
        if 't="e"' in attributes:
            yield row, column, value
            continue
        formula = re.search(r"[<:]f\b[^>]*>([^<]*)", contents)
        is_empty_text = not value and 't="str"' in attributes
        if formula and not is_empty_text:
            formulas.append((row, column, f"={formula[1]}", value))
    # Programs that cannot calculate write 0 for every formula, and ask to have them recalculated.
    book = zipfile.ZipFile(io.BytesIO(data)).read("xl/workbook.xml")
    are_placeholders = b"fullCalcOnLoad" in book and all(v in ("", "0") for *_, v in formulas)
    for row, column, text, value in formulas:
        if are_placeholders or not value:
            yield row, column, text


def _xls_sheet(data: bytes, name: str) -> Any:
    """Return a sheet of an xls file as xlrd reads it, or None if xlrd cannot."""
    import xlrd

    try:
        book = xlrd.open_workbook(file_contents=data, on_demand=True, logfile=io.StringIO())
        return book.sheet_by_name(name)
    except Exception:  # xlrd only supplements calamine, which has already opened the file
        return None


def _xls_error_cells(data: bytes, name: str) -> Iterator[tuple[int, int, str]]:
    """Yield (row, column, text) for each error cell of an xls sheet."""
    import xlrd

    sheet = _xls_sheet(data, name)
    if not sheet:
        return
    for row in range(sheet.nrows):
        cell_types = sheet.row_types(row)
        if xlrd.XL_CELL_ERROR not in cell_types:
            continue
        for column, cell_type in enumerate(cell_types):
            if cell_type == xlrd.XL_CELL_ERROR:
                code = sheet.cell_value(row, column)
                yield row, column, xlrd.error_text_from_code.get(code, "#N/A")


def _xls_rows(data: bytes, name: str) -> Rows:
    """Return an xls sheet's rows, with dates left as the serial numbers that the file stores."""
    sheet = _xls_sheet(data, name)
    if not sheet:
        return []
    rows: Rows = [sheet.row_values(row) for row in range(sheet.nrows)]
    for row, column, text in _xls_error_cells(data, name):
        rows[row][column] = text
    return rows
