"""Lists the rows of a grid that could be a table's header.

An export may start with a report title, remarks or blank rows, so each row near the top is a
candidate. A candidate is one row of titles, two rows that together give the titles, or a wide
header, which has a few titles and then a date over each further column.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from itertools import zip_longest
from typing import Any, NamedTuple

from netmodel.tables.cells import MISSING_MARKERS, cached, fold, fold_title, text_of
from netmodel.tables.dates import names_a_period
from netmodel.tables.grids import MAX_HEADER_ROWS, Grid

_MIN_DATE_COLUMNS = 3  # dates in a row, for the row to be a wide header


class Header(NamedTuple):
    """A candidate header.

    Attributes:
        grid: The grid in which it stands.
        last_row: The index of its last row in the grid.
        titles: The title of each column.
        upper_titles: The upper title of each column, if such titles span several columns.
        first_date: The index of the first column with a date for a title, in a wide header.
    """

    grid: Grid
    last_row: int
    titles: tuple[str, ...]
    upper_titles: tuple[str, ...] = ()
    first_date: int | None = None

    @property
    def names(self) -> set[str]:
        """The titles and upper titles, normalised for comparison."""
        texts = (*self.titles, *self.upper_titles)
        return cached(("names", texts), lambda: {fold_title(text) for text in texts if text})


def candidate_headers(grid: Grid) -> list[Header]:
    """Return each row, and each pair of rows, near the top of a grid that could be its header."""
    filled_rows = [index for index, row in enumerate(grid.head) if row][:MAX_HEADER_ROWS]
    texts = [list(map(text_of, grid.head[index])) for index in filled_rows]
    headers = []
    for position, index in enumerate(filled_rows):
        cells = texts[position]
        above = texts[position - 1] if position else []
        below = texts[position + 1] if position + 1 < len(texts) else []

        first_date = _first_date_column(grid.head[index])
        if first_date is not None:
            headers.append(Header(grid, index, tuple(cells), first_date=first_date))

        has_spans = _has_spanning_titles(cells, below)
        has_subtitles = len(below) > 1 and is_subtitle_row(below)
        is_upper_row = has_spans and has_subtitles and len(cells) > 1
        if not is_upper_row:
            headers.append(Header(grid, index, _fill_from_above(cells, above)))
        if len(below) > 1 and (has_subtitles or has_spans):
            titles, upper_titles = _join_title_rows(cells, below)
            last_row = filled_rows[position + 1]
            headers.append(Header(grid, last_row, titles, upper_titles if is_upper_row else ()))
    return headers


def is_subtitle_row(cells: Sequence[Any]) -> bool:
    """Return whether a row holds subtitles, units or dashes, and not data with empty cells."""
    texts = [fold(str(cell)) for cell in cells]
    # A number, an error value or a formula is data. A digit after a letter, as in "m3", is not.
    if re.search(r"(?<![a-z])\d|#|^=", " ".join(texts)):
        return False
    has_words = any(text not in MISSING_MARKERS for text in texts[1:])  # the first is a row label
    is_underline = len(texts) > 1 and set("".join(texts)) <= set("-= ")
    return has_words or is_underline


def _first_date_column(row: list[Any]) -> int | None:
    """Return the column at which a row turns from titles to dates, or None if it does not."""
    if len(row) <= _MIN_DATE_COLUMNS:
        return None
    is_date = [names_a_period(cell) for cell in row]
    if sum(is_date) < _MIN_DATE_COLUMNS:
        return None
    first = is_date.index(True)
    if first > 0 and all(is_date[first : first + _MIN_DATE_COLUMNS]):
        return first
    return None


def _has_spanning_titles(cells: list[str], below: list[str]) -> bool:
    """Return whether a row looks merged: it has a blank above a filled cell, or a title twice."""
    has_gap = any(lower and not upper for upper, lower in zip_longest(cells, below))
    return has_gap or len(set(cells)) < len(cells)


def _fill_from_above(cells: list[str], above: list[str]) -> tuple[str, ...]:
    """Return a row's titles. One that was merged over two rows stands in the row above."""
    if len(above) <= 1:  # a lone cell is the report's title
        return tuple(cells)
    pairs = zip_longest(cells, above[: len(cells)], fillvalue="")
    return tuple(title or upper for title, upper in pairs)


def _join_title_rows(upper: list[str], lower: list[str]) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """Return the full titles of a two-row header, and the upper title that spans each column."""
    padded = [*upper, *[""] * (len(lower) - len(upper))]
    spanning = padded.copy()
    for i in range(1, len(spanning)):
        spanning[i] = spanning[i] or spanning[i - 1]
    titles = tuple(
        f"{group} {subtitle}".strip() if subtitle else title
        for group, subtitle, title in zip_longest(spanning, lower, padded)
    )
    return titles, tuple(spanning)
