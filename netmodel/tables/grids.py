"""Lists the candidate ways to split a file into rows of cells.

A workbook has a candidate grid for each sheet, and a text file has one for each combination of
encoding and delimiter. Grids are read lazily, so only those whose header fits are read whole.
"""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import chain, islice, pairwise
from typing import Any

import numpy as np

from netmodel.core.errors import InputError
from netmodel.tables.cells import clean
from netmodel.tables.text import decodings
from netmodel.tables.workbooks import SIGNATURES, Rows, sheets_of

MAX_HEADER_ROWS = 50  # the header must be among this many non-empty rows at the top
_HEAD_ROWS = 4 * MAX_HEADER_ROWS  # leaves room for blank rows between those
_HEAD_CHARACTERS = 1_000_000  # at the start of a text, in which delimiters are looked for
_CHUNK_CHARACTERS = 100_000  # handed to the CSV reader at a time
_BYTE_VALUES = 256
_NO_BREAK_SPACE_START = "\xa0".encode()[0]
_DELIMITERS = (";", "\t", ",", "|")


@dataclass(frozen=True, eq=False, kw_only=True)
class Grid:
    """One way to see a file as rows of cells.

    Attributes:
        read: Returns a new iterator over the rows.
        sheet: The name of the sheet, for a workbook.
        is_hidden: Whether that sheet is hidden.
        delimiter: The delimiter, for a text file.
        text: The decoded contents, for a text file.
    """

    read: Callable[[], Iterator[list[Any]]]
    sheet: str = ""
    is_hidden: bool = False
    delimiter: str = ""
    text: str = ""

    @cached_property
    def head(self) -> Rows:
        """The first rows, trimmed, among which the header is looked for."""
        return [trim_row(row) for row in islice(self.read(), _HEAD_ROWS)]


def trim_row(row: Sequence[Any]) -> list[Any]:
    """Return a row's cleaned cells, without the empty ones at its end."""
    cells = list(map(clean, row))
    while cells and cells[-1] == "":
        cells.pop()
    return cells


def split_plain_rows(grid: Grid, first_row: int, width: int, header_rows: Rows) -> list[Any] | None:
    """Return the cells of a text from a row on in one flat list, if that needs no CSV reader.

    That is so if nothing is quoted, every row has `width` cells, and none may be blank, a comment
    or a repeat of the `header_rows`. Otherwise the result is None.
    """
    delimiter = grid.delimiter
    if width < 2 or not delimiter.isascii() or not grid.text or '"' in grid.text:
        return None
    *above, body = grid.text.split("\n", first_row)
    body = body.removesuffix("\n") + "\n"
    if len(above) < first_row or any(str(row[0]) in body for row in header_rows if row):
        return None
    codes = np.frombuffer(body.encode(errors="replace"), np.uint8)
    is_line_end = codes == ord("\n")
    ends = np.flatnonzero(is_line_end | (codes == ord(delimiter)))
    line_ends = ends[width - 1 :: width]
    if len(ends) != width * np.count_nonzero(is_line_end) or not is_line_end[line_ends].all():
        return None
    is_doubtful_start = np.zeros(_BYTE_VALUES, bool)
    is_doubtful_start[[*f"{delimiter}# \t".encode(), _NO_BREAK_SPACE_START]] = True
    if is_doubtful_start[codes[0]] or is_doubtful_start[codes[line_ends[:-1] + 1]].any():
        return None
    cells = body.replace("\n", delimiter).split(delimiter)
    cells.pop()  # what follows the last line's end
    return cells


def candidate_grids(data: bytes, encoding: str | None, sheet: str | None) -> list[Grid]:
    """Return the grids that a file's contents allow, given any `encoding` or `sheet` stated."""
    if not data.startswith(SIGNATURES):
        return list(_text_grids(data, encoding))
    return [Grid(read=s.read, sheet=s.name, is_hidden=s.is_hidden) for s in sheets_of(data, sheet)]


def _text_grids(data: bytes, encoding: str | None) -> Iterator[Grid]:
    for _, text in decodings(data, encoding):
        for delimiter in _candidate_delimiters(text):
            yield Grid(read=partial(_csv_rows, text, delimiter), delimiter=delimiter, text=text)


def _candidate_delimiters(text: str) -> list[str]:
    """Return the delimiter that Excel's "sep=" line declares, or else those near the top."""
    if declared := re.match(r'"?sep=(.)"?\n', text):
        return [declared[1]]
    head = "".join(text[:_HEAD_CHARACTERS].split("\n")[:MAX_HEADER_ROWS])
    # The semicolon is always tried, so that a file with a single column has a grid too.
    return [delimiter for delimiter in _DELIMITERS if delimiter == ";" or delimiter in head]


def _csv_rows(text: str, delimiter: str) -> Iterator[list[Any]]:
    reader = csv.reader(_lines(text), delimiter=delimiter, skipinitialspace=True)
    try:
        yield from reader
    except csv.Error as error:
        raise InputError(f"row {reader.line_num} is not valid CSV ({error}).") from None


def _lines(text: str) -> Iterator[str]:
    """Return the lines chunk by chunk, so that reading a large file's head copies little of it."""
    bounds = [0]
    while bounds[-1] < len(text):
        newline = text.find("\n", bounds[-1] + _CHUNK_CHARACTERS)
        bounds.append(newline + 1 if newline >= 0 else len(text))
    return chain.from_iterable(io.StringIO(text[start:end]) for start, end in pairwise(bounds))
