"""Finds the header and the rows in a CSV file or a workbook."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import accumulate, islice, zip_longest
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from lpkit.files import PathLike
from netmodel.core.errors import InputError, suggest, within
from netmodel.tables.cells import NO_VALUE, Column, Table, fold, once, text_of
from netmodel.tables.dates import names_a_period
from netmodel.tables.grids import HEAD, Grid, grids_of, trimmed
from netmodel.tables.text import read_bytes

_FEWEST_ACROSS = 3


class _Header(NamedTuple):
    grid: Grid
    last_row: int
    titles: tuple[str, ...]
    groups: tuple[str, ...] = ()
    first_date: int | None = None  # the column from which dates run across

    @property
    def names(self) -> set[str]:
        texts = (*self.titles, *self.groups)
        return once(("names", texts), lambda: {fold(text) for text in texts if text})


def read_table(
    path: PathLike,
    wanted: Sequence[str],
    hints: Sequence[str] = (),
    encoding: str | None = None,
    sheet: str | None = None,
) -> Table:
    """The table whose header has the `wanted` columns, or in which the first labels a row.

    Those names, and the `hints` of further titles or cells, settle the delimiter, sheet and code
    page.
    """
    file = Path(path).resolve()
    data = once(("bytes", file), lambda: read_bytes(path))
    with within(path):
        grids = once(("grids", file, encoding, str(sheet)), lambda: grids_of(data, encoding, sheet))
        headers = [h for grid in grids for h in once(("headers", grid), _listed_headers, grid)]
        found = [h for h in headers if h.first_date is not None and _labelled(h, wanted[0]).any()]
        found = found or [h for h in headers if h.names >= {fold(name) for name in wanted}]
        if not found:
            likeliest = max(headers, key=_wordiness, default=None)
            titles = [title for title in (likeliest.titles if likeliest else ()) if title]
            name = next((n for n in wanted if fold(n) not in map(fold, titles)), wanted[0])
            raise InputError(f"there is no column {name!r}. {suggest(name, titles)}")
        found = [h for h in found if not h.grid.hidden] or found
        if len(sheets := list(dict.fromkeys(h.grid.sheet for h in found))) > 1:
            raise InputError(f"the sheets {sheets} all fit. Choose one with 'sheet'.")
        foreign = [hint for hint in hints if not hint.isascii()]
        header = max(
            found,
            key=lambda h: (
                sum(fold(hint) in h.names for hint in hints),
                sum(hint in h.grid.text for hint in foreign),
                sum(map(bool, h.titles)),
            ),
        )
        table = once(("table", header, file), lambda: _table(header, file))
        return table if header.first_date is None else _turned(table, header, wanted[0])


def _wordiness(header: _Header) -> int:
    return sum(bool(title) and not title[0].isdigit() for title in header.titles)


def _listed_headers(grid: Grid) -> list[_Header]:
    return list(_headers(grid))


def _headers(grid: Grid) -> Iterator[_Header]:
    """Each row, and each pair of rows, that could be the header."""
    rows = [(n, list(map(text_of, row))) for n, row in enumerate(grid.head) if row][:HEAD]
    for place, (number, cells) in enumerate(rows):
        dated = [names_a_period(cell) for cell in grid.head[number]]
        below_number, below = rows[place + 1] if place + 1 < len(rows) else (number, [])
        first = dated.index(True) if any(dated) else 0
        if first and all(dated[first:][:_FEWEST_ACROSS]) and sum(dated) >= _FEWEST_ACROSS:
            yield _Header(grid, number, tuple(cells), first_date=first)
        above = rows[place - 1][1] if place else []
        spans = any(b and not a for a, b in zip_longest(cells, below)) or len(set(cells)) < len(
            cells
        )
        if not (spans and len(below) > 1 and len(cells) > 1 and _is_wording(below)):
            # A title may stand a row higher, where two cells were merged.
            higher = zip_longest(cells, above[: len(cells)] if len(above) > 1 else [], fillvalue="")
            yield _Header(grid, number, tuple(own or upper for own, upper in higher))
        if len(below) > 1 and (_is_wording(below) or spans):
            tops = [*cells, *[""] * (len(below) - len(cells))]
            groups = tuple(accumulate(tops, _or_left))
            titles = (
                f"{a} {b}".strip() if b else top for a, b, top in zip_longest(groups, below, tops)
            )
            yield _Header(
                grid,
                below_number,
                tuple(titles),
                groups if _is_wording(below) and len(cells) > 1 and spans else (),
            )


def _or_left(left: str, own: str) -> str:
    return own or left


def _is_wording(cells: Sequence[Any]) -> bool:
    """A row of subtitles or units, or of dashes, rather than one of data with empty cells."""
    texts = [fold(str(cell)) for cell in cells]
    if re.search(r"(?<![a-z])\d|#|^=", " ".join(texts)):
        return False
    return not NO_VALUE.issuperset(texts[1:]) or (
        len(texts) > 1 and set("".join(texts)) <= set("-= ")
    )


def _table(header: _Header, file: Path) -> Table:
    grid, width = header.grid, len(header.titles)
    titles = [
        grid.head[n] for n in range(header.last_row - bool(header.groups), header.last_row + 1)
    ]
    suspect = {"", *(cells[0] for cells in titles if cells)}
    flat: list[Any] = []  # cells, row after row: a million lists would be slow to keep
    skipped: list[int] = []
    blank: list[int] = []
    faults = []
    rows = islice(grid.read(), header.last_row + 1, None)
    for place, row in enumerate(rows):
        if (
            len(row) != width
            or (lead := row[0]) in suspect
            or (lead.__class__ is str and lead[0] in "# \t\xa0")
        ):
            row = trimmed(row)
            if not row or row in titles or str(row[0]).startswith("# "):
                (skipped if row else blank).append(place)
                continue
            if grid.delimiter and len(row) > width:
                faults.append(
                    f"row {place + header.last_row + 2} has {len(row)} cells, and the header "
                    f"{width}. Name every column, and put quotes around a cell that contains "
                    f"{grid.delimiter!r}."
                )
            row = [*row, *[""] * width][:width]
        flat += row
    if faults:
        raise InputError(*faults[:100])
    if not flat:
        raise InputError("there are no rows under the header.")
    places = np.delete(np.arange(len(flat) // width + len(skipped) + len(blank)), skipped + blank)
    if len(places) > 1 and header.first_date is None and _is_wording(trimmed(flat[:width])):
        places, flat = places[1:], flat[width:]
    if (
        width == 1 and (np.diff(places) == 1).any()
    ):  # with one column, a blank line is an empty cell
        cells = dict.fromkeys((n for n in blank if places[0] < n < places[-1]), "")
        cells = dict(sorted((cells | dict(zip(places.tolist(), flat, strict=True))).items()))
        places, flat = np.array(list(cells)), list(cells.values())
    hidden = (f"the sheet {grid.sheet!r} is hidden. Check that it is the one to use.",)
    return Table(
        header=list(header.titles),
        columns=[Column(flat[i::width]) for i in range(width)],
        rows=places + header.last_row + 2,
        delimiter=grid.delimiter if width > 1 else ",",
        source=(file, grid.sheet, header.last_row),
        notes=hidden * grid.hidden,
        groups=list(header.groups),
    )


def _labelled(header: _Header, label: str) -> np.ndarray:
    """The rows, under dates that run across, that have this label and then no words."""
    try:
        table = once(("across", header), lambda: _table(header, Path()))
    except InputError:
        return np.zeros(0, bool)
    labels = [
        column.where(lambda c: fold(text_of(c)) == fold(label))
        for column in table.columns[: header.first_date]
    ]
    figures = table.columns[header.first_date or 0].where(
        lambda cell: fold(str(cell)) in NO_VALUE or not str(cell)[0].isalpha()
    )
    return np.asarray(np.any(labels, axis=0) & figures)


def _turned(table: Table, header: _Header, label: str) -> Table:
    """The rows with that label, as a table with a row for each date."""
    first, rows = header.first_date or 0, np.flatnonzero(_labelled(header, label))
    dates = header.grid.head[header.last_row][first:]
    labels = table.take(rows.repeat(len(dates)))
    values = [column.raw[row] for row in rows.tolist() for column in table.columns[first:]]
    above = [row[first] for row in header.grid.head[: header.last_row] if len(row) > first]
    corner = table.header[first - 1]
    return replace(
        labels,
        header=[*table.header[:first], f"({above[-1] if above else corner})", label],
        columns=[*labels.columns[:first], Column(dates * len(rows)), Column(values)],
        across=first,
    )
