"""Each way to see a file as rows of cells: its sheets, or its code pages and delimiters."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import chain, islice, pairwise
from typing import Any

from netmodel.core.errors import InputError
from netmodel.tables.cells import clean
from netmodel.tables.text import decodings
from netmodel.tables.workbooks import SIGNATURES, Rows, sheets_of

HEAD = 50  # rows within which the header must lie
_DELIMITERS = (";", "\t", ",", "|")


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
    if not data.startswith(SIGNATURES):
        return list(_texts(data, encoding))
    return [Grid(read=s.read, sheet=s.name, hidden=s.is_hidden) for s in sheets_of(data, sheet)]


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
