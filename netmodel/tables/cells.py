"""Holds a table's cells by column, and caches what is derived from them.

An export may have a million rows, but a column has few distinct cells. Each column is therefore
dictionary-encoded: a distinct cell is cleaned and parsed once, and an integer code carries the
result to its rows.
"""

from __future__ import annotations

import gc
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import count
from typing import Any, TypeVar

import numpy as np

from lpkit.arrays import Bools, Ints
from netmodel.core.errors import InputError, suggest

T = TypeVar("T")
MISSING_MARKERS = {"", "-", "--", "na", "n/a", "#n/a", "nan", "null", "none", "<na>"}
MAX_FAULTS = 100  # rows reported for one kind of fault, which may affect every row of a file
_SAMPLE_SIZE = 40  # cells, enough to tell what kind of data a column holds
_INVISIBLE_CHARACTERS = "\0\u200b\u200e\u200f\ufeff"
_CACHE: ContextVar[dict[Hashable, Any] | None] = ContextVar("table_cache", default=None)


@contextmanager
def caching_tables() -> Iterator[None]:
    """Turn on `cached` within the block, so that histories that share a file parse it once."""
    outer = _CACHE.get()
    token = _CACHE.set({} if outer is None else outer)
    was_collecting = gc.isenabled()
    gc.disable()  # each collection would scan the millions of cells that are held meanwhile
    try:
        yield
    finally:
        _CACHE.reset(token)
        if was_collecting:
            gc.enable()


def cached(key: Hashable, compute: Callable[..., T], *arguments: Any) -> T:
    """Return `compute(*arguments)`, computed once for each `key` within `caching_tables`.

    An `InputError` is cached too, and raised again. Outside `caching_tables` nothing is cached.
    """
    cache = _CACHE.get()
    if cache is None:
        return compute(*arguments)
    if key not in cache:
        try:
            cache[key] = compute(*arguments)
        except InputError as error:
            cache[key] = error
    if isinstance(cache[key], InputError):
        raise cache[key]
    result: T = cache[key]
    return result


class Column:
    """The cells of one column, which are text or, from a workbook, also numbers and dates.

    Indexing by row returns the cleaned cell, which is "" if it is empty.

    Attributes:
        raw: The cells as they were read, before `clean`.
    """

    def __init__(self, raw: Sequence[Any]) -> None:
        self.raw = raw

    def __len__(self) -> int:
        return len(self.raw)

    def __getitem__(self, row: Any) -> Any:
        return clean(self.raw[row])

    @cached_property
    def _encoding(self) -> tuple[Ints, dict[Any, int]]:
        """The code of each row, and the code of each raw cell in order of first appearance."""
        code_of: dict[Any, int] = defaultdict(count().__next__)
        codes = np.fromiter(map(code_of.__getitem__, self.raw), np.int32, len(self.raw))
        return codes, code_of

    @property
    def codes(self) -> Ints:
        """The index into `distinct` of each row's cell."""
        return self._encoding[0]

    @property
    def distinct_count(self) -> int:
        """The length of `distinct`, which this finds without cleaning any cell."""
        return len(self._encoding[1])

    @cached_property
    def distinct(self) -> list[Any]:
        """The distinct raw cells, cleaned. Two of them may be equal after cleaning."""
        return list(map(clean, self._encoding[1]))

    def rows_with(self, code: int) -> Ints:
        """Return the rows whose cell has this code, in ascending order."""
        order, starts = self._rows_by_code
        return order[starts[code] : starts[code + 1]]

    @cached_property
    def _rows_by_code(self) -> tuple[Ints, Ints]:
        """The rows sorted by code, and the position at which each code's rows start."""
        codes = self.codes.astype(np.min_scalar_type(self.distinct_count))  # few bits sort fastest
        return np.argsort(codes, kind="stable"), np.append(0, np.bincount(self.codes).cumsum())

    def mask(self, test: Callable[[Any], Any]) -> Bools:
        """Return whether each row's cell passes `test`, which sees each distinct cell once."""
        return np.array([bool(test(cell)) for cell in self.distinct], bool)[self.codes]

    def sample(self, size: int = _SAMPLE_SIZE) -> list[Any]:
        """Return the non-empty cells of up to `size` evenly spaced rows."""
        rows = np.unique(np.linspace(0, len(self) - 1, size).astype(int))
        cells = (self[row] for row in rows)
        return [cell for cell in cells if cell != ""]


@dataclass(frozen=True, eq=False, kw_only=True)
class Table:
    """A header and the cells under it.

    Attributes:
        header: The title of each column.
        columns: The cells of each column.
        rows: The number that each row has in the file, for messages.
        delimiter: The CSV delimiter, which hints at the decimal mark, or "" if there is none.
        source: Where the rows come from. The rows of tables with one source belong together.
        notes: Remarks for the user on how the table was read.
        upper_titles: The upper title of each column, if the header has two rows.
        unpivoted_dates: The index of the date column, if the file had a column for each date and
            was unpivoted to a row for each date.
    """

    header: list[str]
    columns: list[Column]
    rows: Ints
    delimiter: str = ""
    source: Hashable = None
    notes: tuple[str, ...] = ()
    upper_titles: list[str] = field(default_factory=list)
    unpivoted_dates: int | None = None

    def find(self, name: str) -> int | None:
        """Return the index of the column called `name`, or None. Refuse an ambiguous name.

        An exact match is preferred to one in another letter case or spacing. If the header has two
        rows, the name may also be just the upper or the lower title.
        """
        lower_titles = [
            title.removeprefix(upper).strip()
            for title, upper in zip(self.header, self.upper_titles, strict=False)
        ]
        for titles in (self.header, self.upper_titles, lower_titles):
            for normalize in (str.strip, fold, fold_title):
                matches = [i for i, text in enumerate(titles) if normalize(text) == normalize(name)]
                if len(matches) == 1:
                    return matches[0]
                if len({self.header[i] for i in matches}) > 1:
                    options = " or ".join(repr(self.header[i]) for i in matches)
                    raise InputError(f"{name!r} stands over several columns. Write {options}.")
                if matches:
                    raise InputError(f"two columns are called {name!r}. Rename one.")
        return None

    def require(self, name: str) -> int:
        """Return the index of the column called `name`, and refuse a table that has none."""
        column = self.find(name)
        if column is None:
            raise InputError(f"there is no column {name!r}. {suggest(name, self.header)}")
        return column

    def place(self, row: int, column: int) -> str:
        """Return a cell's location in the file for a message, such as "row 7, column 'Qty'"."""
        if self.unpivoted_dates is None:
            title = self.header[column]
        else:
            title = text_of(self.columns[self.unpivoted_dates][row])
        return f"row {self.rows[row]}, column {title!r}"

    def take(self, rows: Ints) -> Table:
        """Return a table of the rows at these indices."""
        columns = [Column([column.raw[i] for i in rows.tolist()]) for column in self.columns]
        return replace(self, columns=columns, rows=self.rows[rows])


def fold(text: str) -> str:
    """Return `text` normalized in letter case, spacing and Unicode form, for comparisons."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


def fold_title(text: str) -> str:
    """Return a title as `fold` does, with an underscore as good as a space."""
    return fold(text.replace("_", " "))


def text_of(cell: Any) -> str:
    """Return a cell as a spreadsheet shows it, where a whole number has no decimals."""
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell)


def clean(cell: Any) -> Any:
    """Return a cell without its padding, and "" for None.

    This also removes the marks that force a spreadsheet to keep text, as in `'0047` and `="0047"`.
    """
    if not isinstance(cell, str):
        return "" if cell is None else cell
    cell = cell.strip().strip(_INVISIBLE_CHARACTERS).removeprefix("'")
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell
