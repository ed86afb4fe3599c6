"""Reads the table that has the wanted columns from a CSV file or a workbook.

The names of the columns settle the layout. Of all candidate headers, in all sheets, encodings and
delimiters, the one that has those names is used. A wide table, which has a column for each date,
is unpivoted to a row for each date.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from lpkit.arrays import Bools, Ints
from lpkit.files import PathLike
from netmodel.core.errors import InputError, suggest, within
from netmodel.tables.cells import (
    MAX_FAULTS,
    MISSING_MARKERS,
    Column,
    Table,
    cached,
    fold,
    fold_title,
    text_of,
)
from netmodel.tables.grids import candidate_grids, split_plain_rows, trim_row
from netmodel.tables.headers import Header, candidate_headers, is_subtitle_row
from netmodel.tables.text import read_bytes


def read_table(
    path: PathLike,
    wanted: Sequence[str],
    hints: Sequence[str] = (),
    encoding: str | None = None,
    sheet: str | None = None,
) -> Table:
    """Return the table in a file that has the `wanted` columns.

    Args:
        path: A CSV file or a workbook.
        wanted: The titles that the header must have. In a wide table, the first of them labels
            the rows to read instead, and becomes the title of the column of their values.
        hints: Further titles or cells that are expected, to choose among headers that fit.
        encoding: The encoding of a CSV file, or None to detect it.
        sheet: The sheet of a workbook, or None to search all sheets.

    Raises:
        InputError: The file cannot be read, no header fits, several sheets fit, or the rows under
            the header are missing or malformed.
    """
    file = Path(path).resolve()
    headers = _headers_in(path, encoding, sheet)
    with within(path):
        header = _best_header(_fitting_headers(headers, wanted), hints)
        table = cached(("table", header, file), _table_under, header, file)
        return table if header.first_date is None else _unpivot(table, header, wanted[0])


def read_records(
    path: PathLike,
    wanted: Sequence[str],
    hints: Sequence[str],
    encoding: str | None,
    sheet: str | None,
) -> Table | None:
    """Return a table of records as it stands, or None if it has no rows.

    The arguments are as for `read_table`. Unlike there, a wide table is not unpivoted, and a first
    row without numbers is data and no row of units.
    """
    headers = _headers_in(path, encoding, sheet)
    if not headers:
        return None
    with within(f"{path}, sheet {sheet!r}" if sheet else path):
        plain = [header for header in headers if header.first_date is None]
        header = _best_header(_fitting_headers(plain, wanted), hints)
        cells, offsets, _ = _read_body(header)
    return _as_table(header, Path(path).resolve(), cells, offsets) if cells else None


def _headers_in(path: PathLike, encoding: str | None, sheet: str | None) -> list[Header]:
    """Return every candidate header of a file."""
    file = Path(path).resolve()
    data = cached(("bytes", file), read_bytes, path)
    headers = []
    with within(path):
        key = ("grids", file, encoding, str(sheet))
        for grid in cached(key, candidate_grids, data, encoding, sheet):
            headers += cached(("headers", grid), candidate_headers, grid)
    return headers


def _fitting_headers(headers: list[Header], wanted: Sequence[str]) -> list[Header]:
    """Return the wide headers over a row with the wanted label, or else those with the titles."""
    wide = [h for h in headers if h.first_date is not None and _has_label(h, wanted[0]).any()]
    if wide:
        return wide
    wanted_names = {fold_title(name) for name in wanted}
    fitting = [header for header in headers if header.names >= wanted_names]
    if fitting:
        return fitting
    titles = []
    if headers:
        likeliest = max(headers, key=_count_worded_titles)
        titles = [title for title in likeliest.titles if title]
    found = set(map(fold_title, titles))
    missing = next((name for name in wanted if fold_title(name) not in found), wanted[0])
    raise InputError(f"there is no column {missing!r}. {suggest(missing, titles)}")


def _count_worded_titles(header: Header) -> int:
    return sum(bool(title) and not title[0].isdigit() for title in header.titles)


def _best_header(headers: list[Header], hints: Sequence[str]) -> Header:
    """Return the header that agrees best with the hints. Refuse a choice between sheets."""
    headers = [header for header in headers if not header.grid.is_hidden] or headers
    sheets = list(dict.fromkeys(header.grid.sheet for header in headers))
    if len(sheets) > 1:
        raise InputError(f"the sheets {sheets} all fit. Choose one with 'sheet'.")
    non_ascii_hints = [hint for hint in hints if not hint.isascii()]

    def score(header: Header) -> tuple[int, int, int]:
        return (
            sum(fold_title(hint) in header.names for hint in hints),
            sum(hint in header.grid.text for hint in non_ascii_hints),  # tells code pages apart
            sum(map(bool, header.titles)),
        )

    return max(headers, key=score)


def _table_under(header: Header, file: Path) -> Table:
    """Return the table of the data rows under a header."""
    width = len(header.titles)
    cells, offsets, blank_offsets = _read_body(header)
    if not cells:
        raise InputError("there are no rows under the header.")
    if len(offsets) > 1 and header.first_date is None and is_subtitle_row(trim_row(cells[:width])):
        offsets = offsets[1:]
        cells = cells[width:]
    # In a single column a blank line is an empty cell, unless all lines are double-spaced.
    if width == 1 and (np.diff(offsets) == 1).any():
        cells, offsets = _restore_blank_cells(cells, offsets, blank_offsets)
    return _as_table(header, file, cells, offsets)


def _as_table(header: Header, file: Path, cells: list[Any], offsets: Ints) -> Table:
    grid = header.grid
    width = len(header.titles)
    notes: tuple[str, ...] = ()
    if grid.is_hidden:
        notes = (f"the sheet {grid.sheet!r} is hidden. Check that it is the one to use.",)
    return Table(
        header=list(header.titles),
        columns=[Column(cells[i::width]) for i in range(width)],
        rows=offsets + _first_row_number(header),
        delimiter=grid.delimiter if width > 1 else ",",
        source=(file, grid.sheet, header.last_row),
        notes=notes,
        upper_titles=list(header.upper_titles),
    )


def _first_row_number(header: Header) -> int:
    """Return the number, counted from 1, of the file's first row under a header."""
    return header.last_row + 2


def _read_body(header: Header) -> tuple[list[Any], Ints, list[int]]:
    """Read the rows under a header, without blank rows, comments and repeats of the header.

    Returns:
        The cells of the data rows in one flat list, since a million lists would be slow to keep;
        the offsets of those rows, counted from the first row under the header; and the offsets of
        the blank rows.
    """
    grid = header.grid
    width = len(header.titles)
    first_header_row = header.last_row - 1 if header.upper_titles else header.last_row
    header_rows = grid.head[first_header_row : header.last_row + 1]
    plain_cells = split_plain_rows(grid, header.last_row + 1, width, header_rows)
    if plain_cells is not None:
        return plain_cells, np.arange(len(plain_cells) // width), []
    suspect_first_cells = {"", *(row[0] for row in header_rows if row)}
    cells: list[Any] = []
    skipped: list[int] = []
    blank: list[int] = []
    problems = []
    for offset, row in enumerate(islice(grid.read(), header.last_row + 1, None)):
        if len(row) == width:  # the fast path, for rows that plainly hold data
            first = row[0]
            if first not in suspect_first_cells and not (
                first.__class__ is str and first[0] in "# \t\xa0"
            ):
                cells += row
                continue
        row = trim_row(row)
        if not row:
            blank.append(offset)
        elif row in header_rows or str(row[0]).startswith("# "):
            skipped.append(offset)
        else:
            if grid.delimiter and len(row) > width:
                problems.append(
                    f"row {offset + _first_row_number(header)} has {len(row)} cells, and the "
                    f"header {width}. Name every column, and put quotes around a cell that "
                    f"contains {grid.delimiter!r}."
                )
            cells += [*row, *[""] * width][:width]
    if problems:
        raise InputError(*problems[:MAX_FAULTS])
    row_count = len(cells) // width + len(skipped) + len(blank)
    return cells, np.delete(np.arange(row_count), skipped + blank), blank


def _restore_blank_cells(
    cells: list[Any], offsets: Ints, blank_offsets: list[int]
) -> tuple[list[Any], Ints]:
    """Return a single column's cells and offsets with an empty cell for each inner blank line."""
    by_offset = {offset: "" for offset in blank_offsets if offsets[0] < offset < offsets[-1]}
    by_offset.update(zip(offsets.tolist(), cells, strict=True))
    ordered = sorted(by_offset)
    return [by_offset[offset] for offset in ordered], np.array(ordered)


def _has_label(header: Header, label: str) -> Bools:
    """Return which rows under a wide header have this label, and no word under the first date."""
    try:
        table = cached(("wide table", header), _table_under, header, Path())
    except InputError:
        return np.zeros(0, bool)
    matches = [
        column.mask(lambda cell: fold(text_of(cell)) == fold(label))
        for column in table.columns[: header.first_date]
    ]
    holds_number = table.columns[header.first_date or 0].mask(
        lambda cell: fold(str(cell)) in MISSING_MARKERS or not str(cell)[0].isalpha()
    )
    return np.asarray(np.any(matches, axis=0) & holds_number)


def _unpivot(table: Table, header: Header, label: str) -> Table:
    """Return the rows of a wide table that have this label, as a table with a row for each date."""
    first = header.first_date or 0
    head = header.grid.head
    rows = np.flatnonzero(_has_label(header, label))
    dates = head[header.last_row][first:]
    repeated = table.take(rows.repeat(len(dates)))
    values = [column.raw[row] for row in rows.tolist() for column in table.columns[first:]]
    # The cell over the dates, or else the one to their left, may say what they are: "Week".
    above = [row[first] for row in head[: header.last_row] if len(row) > first]
    date_title = above[-1] if above else table.header[first - 1]
    return replace(
        repeated,
        header=[*table.header[:first], f"({date_title})", label],
        columns=[*repeated.columns[:first], Column(dates * len(rows)), Column(values)],
        unpivoted_dates=first,
    )
