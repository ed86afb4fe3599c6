"""Each way to see a file as rows of cells: its sheets, or its code pages and delimiters."""

from __future__ import annotations

import csv
import io
import re
import zipfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import chain, islice, pairwise
from typing import Any
from xml.etree import ElementTree

from netmodel.errors import InputError, suggest
from netmodel.tables.cells import clean, fold
from netmodel.tables.text import decodings

Rows = list[list[Any]]
HEAD = 50  # rows within which the header must lie
_DELIMITERS = (";", "\t", ",", "|")
_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_CELL = re.compile(
    r'<(?:\w+:)?c\b([^>]*?)\br="([A-Z]+)(\d+)"([^>]*?)(?<!/)>(.*?)</(?:\w+:)?c>', re.S
)


@dataclass(frozen=True, eq=False, kw_only=True)
class Grid:
    """`read` gives the rows. Only the grid that fits is ever read whole."""

    read: Callable[[], Iterator[list[Any]]]
    sheet: str = ""
    hidden: bool = False
    delimiter: str = ""
    text: str = ""

    @cached_property
    def head(self) -> Rows:
        return [trimmed(row) for row in islice(self.read(), 4 * HEAD)]


def trimmed(row: Sequence[Any]) -> list[Any]:
    """Clean cells, without the empty ones at the end."""
    cells = list(map(clean, row))
    while cells and cells[-1] == "":
        cells.pop()
    return cells


def grids_of(data: bytes, encoding: str | None, sheet: str | None) -> list[Grid]:
    return _sheets(data, sheet) if data.startswith(_SIGNATURES) else list(_texts(data, encoding))


def _texts(data: bytes, encoding: str | None) -> Iterator[Grid]:
    for _, text in decodings(data, encoding):
        declared = re.match(r'"?sep=(.)"?\n', text)
        head = "".join(text[:1_000_000].split("\n")[:HEAD])
        present = [d for d in _DELIMITERS if d == ";" or d in head]
        for delimiter in [declared[1]] if declared else present:
            yield Grid(read=partial(_split, text, delimiter), delimiter=delimiter, text=text)


def _split(text: str, delimiter: str) -> Iterator[list[Any]]:
    reader = csv.reader(_lines(text), delimiter=delimiter, skipinitialspace=True)
    try:
        yield from reader
    except csv.Error as error:
        raise InputError(f"row {reader.line_num} is not valid CSV ({error}).") from None


def _lines(text: str) -> Iterator[str]:
    """In pieces, so that reading the head of a large file does not copy all of it."""
    cuts = [0]
    while cuts[-1] < len(text):
        cuts.append(text.find("\n", cuts[-1] + 100_000) + 1 or len(text))
    return chain.from_iterable(io.StringIO(text[a:b]) for a, b in pairwise(cuts))


def _sheets(data: bytes, wanted: str | None) -> list[Grid]:
    import python_calamine as calamine

    try:
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
        pages = [p for p in book.sheets_metadata if p.typ == calamine.SheetTypeEnum.WorkSheet]
        grids = []
        for page in pages:
            if wanted is None or fold(page.name) == fold(str(wanted)):
                rows: Rows = book.get_sheet_by_name(page.name).to_python(skip_empty_area=False)
                for row, column, text in _valueless_cells(data, page.name):
                    rows += [[] for _ in range(row + 1 - len(rows))]
                    rows[row] += [""] * (column + 1 - len(rows[row]))
                    rows[row][column] = text
                hidden = page.visible != calamine.SheetVisibleEnum.Visible
                grids.append(Grid(read=rows.__iter__, sheet=page.name, hidden=hidden))
    except (calamine.CalamineError, zipfile.BadZipFile, ElementTree.ParseError, KeyError) as error:
        raise InputError(
            f"this workbook is protected, damaged or of an unknown kind ({error}). "
            "Save it as xlsx or CSV, without a password."
        ) from None
    if not grids:
        raise InputError(
            f"there is no sheet {wanted!r}. {suggest(wanted, (p.name for p in pages))}"
        )
    return grids


def _valueless_cells(data: bytes, sheet: str) -> Iterator[tuple[int, int, str]]:
    """An xlsx sheet's errors and uncalculated formulas, which would read as empty or 0."""
    if not data.startswith(_SIGNATURES[0]):
        return
    archive = zipfile.ZipFile(io.BytesIO(data))
    if "xl/workbook.xml" not in archive.namelist():
        return
    book, links = (
        archive.read(f"xl/{part}") for part in ("workbook.xml", "_rels/workbook.xml.rels")
    )
    entry = next(
        e for e in ElementTree.fromstring(book).iterfind(".//{*}sheet") if e.get("name") == sheet
    )
    link = next(value for key, value in entry.items() if key.endswith("}id"))
    target = next(e.attrib["Target"] for e in ElementTree.fromstring(links) if e.get("Id") == link)
    xml = archive.read(target[1:] if target[0] == "/" else f"xl/{target}").decode(
        "utf-8", "replace"
    )
    if not re.search(r'[<:]f[ >/]| t="e"', xml):
        return
    formulas = []
    for before, letters, row, after, inside in _CELL.findall(xml):
        column = sum((ord(letter) - 64) * 26**i for i, letter in enumerate(reversed(letters))) - 1
        value = "".join(re.findall(r"[<:]v>([^<]+)<", inside))
        is_empty_text = not value and 't="str"' in before + after
        if 't="e"' in before + after:
            yield int(row) - 1, column, value
        elif (formula := re.search(r"[<:]f\b[^>]*>([^<]*)", inside)) and not is_empty_text:
            formulas.append((int(row) - 1, column, f"={formula[1]}", value))
    # Programs that cannot calculate write 0 for every formula, and ask to have them recalculated.
    placeholders = b"fullCalcOnLoad" in book and all(value in ("", "0") for *_, value in formulas)
    yield from (
        (row, column, text) for row, column, text, value in formulas if placeholders or not value
    )
