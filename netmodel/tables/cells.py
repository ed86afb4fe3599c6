"""A table's cells, by column. Each distinct cell is cleaned and read once, however many rows."""

from __future__ import annotations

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
NO_VALUE = {"", "-", "--", "na", "n/a", "#n/a", "nan", "null", "none", "<na>"}
_KEPT: ContextVar[dict[Hashable, Any] | None] = ContextVar("kept", default=None)


@contextmanager
def reading_once() -> Iterator[None]:
    """Within this block, what `once` has made of a file is used again."""
    token = _KEPT.set({})
    try:
        yield
    finally:
        _KEPT.reset(token)


def once(key: Hashable, make: Callable[..., T], *arguments: Any) -> T:
    if (kept := _KEPT.get()) is None:
        return make(*arguments)
    if key not in kept:
        try:
            kept[key] = make(*arguments)
        except InputError as error:
            kept[key] = error
    if isinstance(kept[key], InputError):
        raise kept[key]
    result: T = kept[key]
    return result


class Column:
    """Stripped text ("" if empty), or numbers and dates from a workbook."""

    def __init__(self, raw: Sequence[Any]) -> None:
        self.raw = raw

    def __len__(self) -> int:
        return len(self.raw)

    def __getitem__(self, row: Any) -> Any:
        return clean(self.raw[row])

    @cached_property
    def _numbered(self) -> tuple[Ints, dict[Any, int]]:
        numbers: dict[Any, int] = defaultdict(count().__next__)
        return np.fromiter(map(numbers.__getitem__, self.raw), np.int32, len(self.raw)), numbers

    @property
    def codes(self) -> Ints:
        """Each row's place in `distinct`."""
        return self._numbered[0]

    @property
    def variety(self) -> int:
        return len(self._numbered[1])

    @cached_property
    def distinct(self) -> list[Any]:
        return list(map(clean, self._numbered[1]))

    def rows_with(self, code: int) -> Ints:
        order, starts = self._grouped
        return order[starts[code] : starts[code + 1]]

    @cached_property
    def _grouped(self) -> tuple[Ints, Ints]:
        codes = self.codes.astype(np.min_scalar_type(self.variety))  # few bits sort fastest
        return np.argsort(codes, kind="stable"), np.append(0, np.bincount(self.codes).cumsum())

    def where(self, test: Callable[[Any], Any]) -> Bools:
        return np.array([bool(test(cell)) for cell in self.distinct], bool)[self.codes]

    def sample(self, size: int = 40) -> list[Any]:
        """Filled cells from all over the column."""
        rows = np.unique(np.linspace(0, len(self) - 1, size).astype(int))
        return [cell for row in rows if (cell := self[row]) != ""]


@dataclass(frozen=True, eq=False, kw_only=True)
class Table:
    header: list[str]
    columns: list[Column]
    rows: Ints  # their numbers in the file
    delimiter: str = ""
    source: Hashable = None  # rows of tables with the same source belong together
    notes: tuple[str, ...] = ()
    groups: list[str] = field(default_factory=list)  # the upper titles of a header of two rows
    across: int | None = None  # the column made of the dates that ran across

    def find(self, name: str) -> int | None:
        """The column called `name`, if need be in another letter case or spacing."""
        lower = [
            title.removeprefix(group).strip()
            for title, group in zip(self.header, self.groups, strict=False)
        ]
        for titles in (self.header, self.groups, lower):
            for same in (str.strip, fold):
                found = [i for i, title in enumerate(titles) if same(title) == same(name)]
                if len(found) == 1:
                    return found[0]
                if len({self.header[i] for i in found}) > 1:
                    options = " or ".join(repr(self.header[i]) for i in found)
                    raise InputError(f"{name!r} stands over several columns. Write {options}.")
                if found:
                    raise InputError(f"two columns are called {name!r}. Rename one.")
        return None

    def require(self, name: str) -> int:
        column = self.find(name)
        if column is None:
            raise InputError(f"there is no column {name!r}. {suggest(name, self.header)}")
        return column

    def place(self, row: int, column: int) -> str:
        title = (
            self.header[column] if self.across is None else text_of(self.columns[self.across][row])
        )
        return f"row {self.rows[row]}, column {title!r}"

    def take(self, rows: Ints) -> Table:
        columns = [Column([column.raw[i] for i in rows.tolist()]) for column in self.columns]
        return replace(self, columns=columns, rows=self.rows[rows])


def fold(text: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


def text_of(cell: Any) -> str:
    """As a spreadsheet shows it: a whole number has no decimals."""
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell)


def clean(cell: Any) -> Any:
    if not isinstance(cell, str):
        return "" if cell is None else cell
    cell = cell.strip().strip("\0\u200b\u200e\u200f\ufeff").removeprefix("'")
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell
