"""Reads the cells of a site's table, and collects each fault with its file, row and column."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from lpkit.arrays import Bools, Floats, Ints
from netmodel.core.errors import Faults, close_match, join_names, one_of, suggest, within
from netmodel.io.site.columns import TABLES
from netmodel.io.site.sources import TableSource
from netmodel.tables.cells import MAX_FAULTS, Column, Table, fold, text_of
from netmodel.tables.dates import DATE_ORDERS, MINUTES_PER_DAY, names_a_period
from netmodel.tables.numbers import parse_number_column, refuse_text
from netmodel.tables.selection import match_keys, select_rows
from netmodel.tables.timeline import Timeline, describe_ambiguity, from_dates

Record = dict[str, Any]  # the filled cells of one row, by column

_MIN_MONTH_STARTS = 3  # dates on the first of different months, to settle the order of their parts


@dataclass
class Findings:
    """What reading a site has to tell the user.

    Attributes:
        faults: What must be corrected.
        notes: What was assumed.
        warnings: What may make the plan wrong.
    """

    faults: Faults = field(default_factory=Faults)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


class Records:
    """The rows of one of a site's tables.

    Args:
        source: Where the table is.
        table: Its cells.
        findings: Collects the faults and notes.
        site_settings: The site's "decimal" and "date_order", which the source's own replace.

    Attributes:
        table: The rows that are not blank, and that match the source's `where`.
        columns: The index in `table` of each of the site's columns that it has.
        settings: How its numbers and dates are written.
    """

    def __init__(
        self,
        source: TableSource,
        table: Table,
        findings: Findings,
        site_settings: Mapping[str, str],
    ) -> None:
        self.source = source
        self.settings = {**site_settings, **source.settings}
        self._findings = findings
        self._facts = TABLES[source.name]
        self.columns = self._find_columns(table)
        self.table = self._selected(table)
        self.note(*table.notes)
        self._check_other_titles()

    def __len__(self) -> int:
        return len(self.table.rows)

    def __iter__(self) -> Iterator[tuple[int, Record]]:
        """Yield each row's index and its filled cells. A faulty number stands as NaN."""
        cells = {key: self._cells(key) for key in self.columns}
        for row in range(len(self)):
            record = {key: column[row] for key, column in cells.items() if column[row] is not None}
            missing = [key for key in cells if self._facts[key].is_required and key not in record]
            for key in missing:
                self.fault(row, key, "the cell is empty. Fill it in, or remove the row.")
            for key in missing:
                if self._facts[key].holds in ("amount", "number"):
                    record[key] = math.nan
            if all(key in record for key in missing):
                yield row, record

    def fault(self, row: int, column: str | int, problem: str) -> None:
        """Collect a fault in one cell, whose column is given by its key or its index."""
        place = self.table.place(row, self.columns[column] if isinstance(column, str) else column)
        self._findings.faults.add(f"{self.source.origin}: {place}: {problem}")

    def note(self, *notes: str) -> None:
        """Collect remarks on this table."""
        self._findings.notes += [f"{self.source.origin}: {note}" for note in notes]

    def is_known(self, row: int, key: str, known: Collection[str], table: str) -> bool:
        """Return whether a cell names one of those listed in another table, or collect a fault."""
        name = text_of(self.table.columns[self.columns[key]][row])
        if name in known:
            return True
        # Looking for a similar name is slow, and only the first faults are shown.
        remedy = _hint(name, known) if len(self._findings.faults.found) < MAX_FAULTS else "Add it."
        self.fault(row, key, f"{name!r} is not in the table {table!r}. {remedy}")
        return False

    def numbers(self, column: int) -> Floats:
        """Return a column's numbers, with NaN for an empty cell, and collect a fault for text."""
        values = np.full(len(self), np.nan)
        with self._findings.faults.at(self.source.origin):
            numbers = parse_number_column(self.table, column, self.settings.get("decimal"))
            self.note(*numbers.notes)
            values = numbers.values
            refuse_text(self.table, column, numbers, np.arange(len(self)))
        return values

    def days(self, *keys: str) -> list[dict[int, int]]:
        """Return, for each of these columns, the `day_number` of each row with a valid date."""
        # The columns are read as one, so that each helps to tell days from months in the others.
        cells = [cell for key in keys for cell in self.table.columns[self.columns[key]].raw]
        title = " or ".join(self.table.header[self.columns[key]] for key in keys)
        rows = np.tile(self.table.rows, len(keys))
        timeline = self.timeline(Table(header=[title], columns=[Column(cells)], rows=rows), 0)
        days = (timeline.ticks // MINUTES_PER_DAY).reshape(len(keys), -1)
        are_valid = timeline.has_tick.reshape(len(keys), -1)
        return [
            {row: int(column[row]) for row in np.flatnonzero(is_valid).tolist()}
            for column, is_valid in zip(days, are_valid, strict=True)
        ]

    def timeline(self, table: Table, column: int) -> Timeline:
        """Read a column of dates, and collect a fault for each that is invalid or ambiguous."""
        faults = self._findings.faults
        origin = self.source.origin
        timeline = read_dates(table, column, self.settings.get("date_order"))
        if timeline.alternatives:
            faults.add(f"{origin}: {describe_ambiguity(table, timeline, timeline.alternatives[0])}")
            return timeline.without(timeline.has_tick)
        if not timeline.has_dates:
            timeline = timeline.without(timeline.has_tick)
        cells = table.columns[column]
        for row in np.flatnonzero(~timeline.has_tick & cells.mask(str))[:MAX_FAULTS].tolist():
            faults.add(
                f"{origin}: {table.place(row, column)}: {text_of(cells[row])!r} is not a date like "
                "the others. Write it like 2027-01-31."
            )
        return timeline

    def check_units(self, key: str, units: Mapping[str, str]) -> None:
        """Collect a fault where an item's unit of measure is not its own, or not always the same.

        `key` is the column of the items, and `units` has the unit of those that state one.
        """
        if "unit" not in self.columns:
            return
        items = self.table.columns[self.columns[key]]
        stated = self.table.columns[self.columns["unit"]]
        pairs = items.codes.astype(np.int64) * stated.distinct_count + stated.codes
        usual = dict(units)
        for row in np.sort(np.unique(pairs, return_index=True)[1]).tolist():
            item = text_of(items[row])
            unit = text_of(stated[row])
            if unit and _plain_unit(usual.setdefault(item, unit)) != _plain_unit(unit):
                self.fault(
                    row,
                    "unit",
                    f"{item!r} is in {unit!r} here, and in {usual[item]!r} elsewhere. Convert its "
                    "quantities to one unit.",
                )

    def _cells(self, key: str) -> list[Any]:
        """Return a column as its kind of value, with None for an empty cell."""
        column = self.columns[key]
        cells = self.table.columns[column]
        holds = self._facts[key].holds
        if holds in ("text", "cell"):
            distinct = [text_of(cell) if holds == "text" else cell for cell in cells.distinct]
            return [None if distinct[code] == "" else distinct[code] for code in cells.codes]
        fault_count = len(self._findings.faults.found)
        values = self.numbers(column)
        has_text = len(self._findings.faults.found) > fault_count
        is_blank = ~cells.mask(str) if has_text else np.isnan(values)
        is_invalid = np.isinf(values) & (key != "max_stock") | (values < 0) & (holds == "amount")
        for row in np.flatnonzero(is_invalid).tolist():
            self.fault(row, key, f"it cannot be {values[row]:g}. Correct it.")
        values = np.where(is_invalid, np.nan, values)
        return [None if blank else x for blank, x in zip(is_blank, values.tolist(), strict=True)]

    def _find_columns(self, table: Table) -> dict[str, int]:
        titles = self.source.titles
        columns = {key: table.require(title) for key, title in titles.items()}
        for key in self._facts.keys() - titles.keys():
            column = table.find(key)
            if column is not None and column not in columns.values():
                columns[key] = column
        return {key: columns[key] for key in self._facts if key in columns}

    def _selected(self, table: Table) -> Table:
        """Return the table without blank rows and the rows that `where` leaves out."""
        is_kept: Bools = np.zeros(len(table.rows), bool)
        is_wide = self.source.name == "forecast"
        read_columns = range(len(table.header)) if is_wide else self.columns.values()
        for column in read_columns:
            if not is_kept.all():
                is_kept |= table.columns[column].mask(lambda cell: str(cell).strip("-= "))
        if "parent" in self.columns:
            table = _filled_down(table, self.columns["parent"])
        rows: Ints = np.flatnonzero(is_kept)
        if self.source.where:
            rows, notes = select_rows(table, self.source.where, is_kept)
            self.note(*notes)
        return table if len(rows) == len(table.rows) else table.take(rows)

    def _check_other_titles(self) -> None:
        """Note the columns that are not read, and refuse one that looks like a misspelt title."""
        if self.source.titles:  # an export, of which only the named columns are wanted
            return
        used = set(self.columns.values())
        others = [
            title
            for i, title in enumerate(self.table.header)
            if title and i not in used and title not in self.source.where
        ]
        if self.source.name == "forecast":
            others = [title for title in others if not names_a_period(title)]
        for title in others:
            meant = close_match(title, self._facts.keys() - self.columns.keys())
            if meant:
                self._findings.faults.add(
                    f"{self.source.origin}: the column {title!r} is not read. Call it {meant!r} "
                    "or, if it is something else, give it a title that is less like that."
                )
        if others and self.source.name not in ("orders", "stock"):
            self.note(f"these columns are not used: {join_names(others)}.")


def read_dates(table: Table, column: int, date_order: str | None) -> Timeline:
    """Read a column of days, weeks or months in any spelling. Ambiguous ones have alternatives."""
    orders = [DATE_ORDERS["day-first"], DATE_ORDERS["month-first"]]
    if date_order:
        orders = [DATE_ORDERS[one_of(date_order, "date_order", DATE_ORDERS)]]
    timeline = from_dates(table, column, [*orders, "week", "serial"])
    for reading in (timeline, *timeline.alternatives):
        days = np.unique(reading.ticks[reading.has_tick]).astype("datetime64[m]")
        if len(days) >= _MIN_MONTH_STARTS and (days == days.astype("datetime64[M]")).all():
            return replace(reading, alternatives=())
    return timeline


def twin_of(name: str, known: Collection[str]) -> str | None:
    """Return a known code that differs from this one only in letter case or leading zeros."""
    keys = set(match_keys(name))
    return next((other for other in known if not keys.isdisjoint(match_keys(other))), None)


def _hint(name: str, known: Collection[str]) -> str:
    """Return a sentence on what an unknown name may have been meant to be."""
    twin = twin_of(name, known)
    if twin:
        return (
            f"Codes are text, so it is not {twin!r}. Write both alike, in cells formatted as text."
        )
    suggestion = suggest(name, known)
    return f"{suggestion} Otherwise add it there." if "?" in suggestion else "Add it there."


def open_records(
    source: TableSource, findings: Findings, site_settings: Mapping[str, str]
) -> Records | None:
    """Return a table's rows, or None if it has none.

    Raises:
        InputError: The table cannot be read at all.
    """
    table = source.read()
    if table is None:
        return None
    with within(source.origin):
        records = Records(source, table, findings, site_settings)
    return records if len(records) else None


def _plain_unit(unit: str) -> str:
    return fold(unit).removesuffix("s")  # "ton" and "tons"


def _filled_down(table: Table, column: int) -> Table:
    """Return the table with each blank cell of a column replaced by the one above it."""
    cells = table.columns[column]
    last_filled = np.maximum.accumulate(np.where(cells.mask(str), np.arange(len(cells)), 0))
    columns = list(table.columns)
    columns[column] = Column([cells.raw[row] for row in last_filled.tolist()])
    return replace(table, columns=columns)
