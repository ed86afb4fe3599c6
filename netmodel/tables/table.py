"""Finds the header and the rows in a CSV or xlsx file."""

from __future__ import annotations

import csv
import io
import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import islice, pairwise
from typing import Any

from lpkit.files import PathLike
from netmodel.errors import InputError, suggest, within
from netmodel.tables.text import decodings, read_bytes

Row = tuple[int, Sequence[Any]]  # its number in the file, and its cells
_HEADER_WITHIN = 50
_TOTAL = re.compile(r"(grand )?(totals?|sum|summe)\b")
_AFTER_TOTAL = ("average", "mean")
NO_VALUE = {"", "-", "--", "na", "n/a", "#n/a", "nan", "null", "none", "<na>"}
_DELIMITERS = (";", "\t", ",", "|")


@dataclass(frozen=True)
class Table:
    """Cells by column: stripped text ("" if empty), or numbers and dates from a workbook."""

    header: list[str]
    columns: list[Sequence[Any]]
    rows: Sequence[int]
    delimiter: str = ""

    def find(self, name: str) -> int | None:
        """The column called `name`, if need be in another letter case or spacing."""
        for same in (str.strip, fold):
            found = [i for i, title in enumerate(self.header) if same(title) == same(name)]
            if len(found) > 1:
                raise InputError(f"two columns are called {name!r}. Rename one.")
            if found:
                return found[0]
        return None

    def require(self, name: str) -> int:
        column = self.find(name)
        if column is None:
            raise InputError(f"there is no column {name!r}. {suggest(name, self.header)}")
        return column

    def place(self, row: int, column: int) -> str:
        return f"row {self.rows[row]}, column {self.header[column]!r}"


def fold(text: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


def read_table(
    path: PathLike,
    wanted: Sequence[str],
    hints: Sequence[str] = (),
    encoding: str | None = None,
    sheet: str | None = None,
) -> Table:
    """The table whose header has the `wanted` columns.

    Those names, and the `hints` of further ones, settle the delimiter, sheet and code page.
    """
    data = read_bytes(path)
    with within(path):
        if data.startswith(b"\xd0\xcf\x11\xe0"):
            raise InputError("this is an old or protected workbook. Save it as xlsx or CSV.")
        layouts = _sheets(data, sheet) if data.startswith(b"PK\x03\x04") else _texts(data, encoding)
        names, more = {fold(name) for name in wanted}, {fold(name) for name in hints}
        found = []
        seen: tuple[int, dict[str, str]] = (0, {})  # the row that looks most like a header
        for title, delimiter, rows in layouts:
            for place, (_, cells) in enumerate(rows[:_HEADER_WITHIN]):
                titles = {fold(str(cell)): str(cell) for cell in cells if cell != ""}
                worded = sum(not any(map(str.isdigit, title[:1])) for title in titles)
                seen = max(seen, (worded, titles), key=lambda entry: entry[0])
                if names <= titles.keys():
                    merit = (len(more & titles.keys()), len(titles))
                    found.append((merit, title, delimiter, rows[place:]))
        if not found:
            name = next((name for name in wanted if fold(name) not in seen[1]), wanted[0])
            raise InputError(f"there is no column {name!r}. {suggest(name, seen[1].values())}")
        if len(titles_found := list(dict.fromkeys(title for _, title, _, _ in found))) > 1:
            raise InputError(f"the sheets {titles_found} all fit. Choose one with 'sheet'.")
        _, _, delimiter, rows = max(found, key=lambda entry: entry[0])
        return _table(rows, delimiter)


def _table(rows: list[Row], delimiter: str) -> Table:
    (_, first), *body = rows
    header = [str(cell) for cell in first]
    body = [row for row in body if row[1] != first and not str(row[1][0]).startswith("# ")]
    if len(body) > 1 and _is_units(body[0][1]):
        body = body[1:]
    leads = [fold(str(cells[0])) for _, cells in body]
    totals = [i for i in range(max(len(body) - 3, 1), len(body)) if _TOTAL.match(leads[i])]
    if totals and len(header) > 1 and leads.count(leads[totals[0]]) == 1:
        tail = leads[totals[0] :]
        body = (
            body[: totals[0]] if all(_TOTAL.match(t) or t in _AFTER_TOTAL for t in tail) else body
        )
    if len(header) == 1 and any(b[0] - a[0] == 1 for a, b in pairwise(body)):
        cells_by_row = dict(body)  # with one column, a blank line is an empty cell
        body = [(n, cells_by_row.get(n, [""])) for n in range(body[0][0], body[-1][0] + 1)]
    if not body:
        raise InputError("there are no rows under the header.")
    if delimiter and (long := [(n, len(cells)) for n, cells in body if len(cells) > len(header)]):
        raise InputError(
            *(
                f"row {n} has {count} cells, and the header {len(header)}. Name every column, "
                f"and put quotes around a cell that contains {delimiter!r}."
                for n, count in long
            )
        )
    padded = ([*cells, *[""] * len(header)][: len(header)] for _, cells in body)
    columns: list[Sequence[Any]] = list(zip(*padded, strict=True))
    return Table(header, columns, [n for n, _ in body], delimiter if len(header) > 1 else ",")


def _is_units(cells: Sequence[Any]) -> bool:
    texts = [fold(str(cell)) for cell in cells]
    return not re.search(r"[\d#]", "".join(texts)) and not NO_VALUE.issuperset(texts[1:])


def _filled(number: int, cells: Sequence[Any]) -> Iterator[Row]:
    """The row without stray spaces and empty cells at its end, unless nothing is left."""
    row = [
        _clean(cell) if isinstance(cell, str) else "" if cell is None else cell for cell in cells
    ]
    while row and row[-1] == "":
        row.pop()
    if row:
        yield number, row


def _clean(cell: str) -> str:
    cell = cell.strip().strip("\u200b\u200e\u200f\ufeff").removeprefix("'")
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell


def _texts(data: bytes, encoding: str | None) -> Iterator[tuple[str, str, list[Row]]]:
    for _, text in decodings(data, encoding):
        declared = re.match(r'"?sep=(.)"?\n', text)
        head = list(islice(io.StringIO(text), _HEADER_WITHIN))
        present = [d for d in _DELIMITERS if d == ";" or any(d in line for line in head)]
        for delimiter in [declared[1]] if declared else present:
            yield "", delimiter, _split(text, delimiter)


@lru_cache(maxsize=4)
def _split(text: str, delimiter: str) -> list[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        return [row for cells in reader for row in _filled(reader.line_num, cells)]
    except csv.Error as error:
        raise InputError(f"row {reader.line_num} is not valid CSV ({error}).") from None


@lru_cache(maxsize=2)
def _sheets(data: bytes, sheet: str | None) -> list[tuple[str, str, list[Row]]]:
    import openpyxl

    try:
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        sheets = []
        for page in book.worksheets:
            if sheet is None or fold(page.title) == fold(str(sheet)):
                page.reset_dimensions()  # type: ignore[attr-defined, union-attr, unused-ignore]
                cells = enumerate(page.iter_rows(values_only=True), 1)
                sheets.append((page.title, "", [row for n, r in cells for row in _filled(n, r)]))
    except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise
        raise InputError(f"this is not a readable xlsx workbook ({error}).") from None
    if not sheets:
        raise InputError(f"there is no sheet {sheet!r}. {suggest(sheet, book.sheetnames)}")
    return sheets
