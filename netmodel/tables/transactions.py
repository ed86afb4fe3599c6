"""A column of figures on its file's calendar: all that the items taken from it have in common."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from netmodel.core.errors import InputError
from netmodel.tables import totals
from netmodel.tables.cells import Column, Table, once, text_of
from netmodel.tables.numbers import Numbers, parse_numbers
from netmodel.tables.periods import Calendar, make_calendar
from netmodel.tables.table import read_table
from netmodel.tables.timeline import Timeline, doubt, find_timeline, in_file_order

_MOST_FAULTS, _MOST_NAMED = 100, 3


@dataclass(frozen=True, eq=False, kw_only=True)
class Transactions:
    table: Table
    column: int
    numbers: Numbers
    timeline: Timeline
    calendar: Calendar
    why_no_dates: str
    faults: list[str]
    notes: list[str]


def read_ledger(
    table: Table,
    column: int,
    layout: Mapping[str, Any],
    step: str | None,
    zero_fills: bool,
    keep_totals: bool,
    season: int,
    in_blocks: bool,
) -> Transactions:
    numbers, date = parse_numbers(table, column, layout["decimal"]), layout["date"]
    name, order = None if date is None else str(date), layout["date_order"]
    timeline = in_file_order(table)
    keep_totals |= (
        not isinstance(table.source, tuple) and len(table.header) == 1
    )  # a bare array has none
    if date is not False:
        timeline = find_timeline(table, column, name, order, in_blocks or season > 1)
    faults: list[str] = []
    skipped = dated = np.zeros(len(table.rows), bool)
    if timeline.column is None:
        if not keep_totals:
            skipped = totals.without_dates(table, column, numbers.values, numbers.is_text)
        timeline = replace(timeline, ticks=np.cumsum(~skipped) - 1, placed=~skipped)
    else:
        skipped = totals.among_undated(table, numbers.values, timeline.placed)
        cells = table.columns[timeline.column]
        faults = [
            f"{table.place(row, timeline.column)}: {cells[row]!r} is not a date like the others. "
            "Correct it, or remove the row."
            for row in np.flatnonzero(~timeline.placed & ~skipped)[:_MOST_FAULTS]
        ]
        if not keep_totals:
            dated = totals.among_dated(table, numbers.values, timeline.placed)
            skipped, timeline = skipped | dated, _without(timeline, dated)
    timeline, calendar, why = _likeliest(table, timeline, step, zero_fills, season)
    if calendar.workdays < 7 and season % 7 == 0 and season % calendar.workdays:
        raise InputError(
            f"only {calendar.workdays} days of the week occur, so season = {season} would mix up "
            f"the weekdays. Set season = {season // 7 * calendar.workdays} to plan those days "
            "alone, "
            "or step = 'day' and missing = 'zero' to count the others as 0."
        )
    notes = [*table.notes, *numbers.notes, *timeline.notes, *calendar.notes]
    if len(summed := np.flatnonzero(skipped & ~np.isnan(numbers.values))):
        named = ", ".join(
            f"{table.rows[r]} ({text_of(table.columns[table.across or 0][r]) or 'no label'})"
            for r in summed[:_MOST_NAMED]
        )
        more = f" and {len(summed) - _MOST_NAMED} more" * (len(summed) > _MOST_NAMED)
        keep = " If they are data, set totals = 'keep'." * bool(
            timeline.column is None or dated.any()
        )
        notes.append(f"left out as totals: row {named}{more}.{keep}")
    if timeline.column is None:
        why = "it has no date column. Name one with 'date'."
        if date is not False and (zero_fills or step):
            gaps = ", and missing = 'zero' found no gaps to fill" * zero_fills
            notes.append(
                f"no dates could be read, so each row is one period{gaps}. To name their column, "
                "set 'date'."
            )
    return Transactions(
        table=table,
        column=column,
        numbers=numbers,
        timeline=timeline,
        calendar=calendar,
        why_no_dates=why,
        faults=faults,
        notes=notes,
    )


def _without(timeline: Timeline, rows: Any) -> Timeline:
    rivals = tuple(_without(rival, rows) for rival in timeline.rivals)
    return replace(timeline, placed=timeline.placed & ~rows, rivals=rivals)


def _likeliest(
    table: Table, timeline: Timeline, step: str | None, zero_fills: bool, season: int
) -> tuple[Timeline, Calendar, str]:
    """Of several readings of the dates, only one that leaves far fewer holes is believed."""
    readings = [timeline, *timeline.rivals]
    if timeline.rivals:
        found = [make_calendar(reading, None, False, season) for reading in readings]
        holes = [len(c.ticks) - len(np.unique(c.slot[c.slot >= 0])) for c in found]
        likely = [i for i in range(len(readings)) if holes[i] <= 3 * min(holes)]
        readings = [readings[i] for i in likely]
        if len(readings) > 1:
            if step or any((found[i].slot != found[likely[0]].slot).any() for i in likely):
                raise InputError(doubt(table, *readings[:2]))
            return readings[0], found[likely[0]], doubt(table, *readings[:2])
    return readings[0], make_calendar(readings[0], step, zero_fills, season), ""


def open_table(raw: Mapping[str, Any], hints: Sequence[str]) -> tuple[Table, str, str]:
    """A history's table, its column's name, and a name for it in messages."""
    if ("file" in raw) == ("data" in raw):
        raise InputError("a history needs 'file' (or, in Python, 'data').")
    name = text_of(raw.get("column", ""))
    if "file" in raw:
        if not isinstance(raw["file"], str | Path) or not name:
            raise InputError("a history needs 'file' as a path, and 'column'.")
        encoding = None if raw.get("encoding") is None else str(raw["encoding"])
        table = read_table(raw["file"], [name], hints, encoding, raw.get("sheet"))
        return table, name, str(raw["file"])
    table = once(("data", id(raw["data"])), lambda: _from_memory(raw["data"]))
    if hasattr(raw["data"], "to_frame"):
        name = "value"
    return table, name or (table.header[0] if len(table.header) == 1 else ""), "the data"


def _from_memory(data: Any) -> Table:
    if hasattr(data, "to_frame"):  # a Series: its index ties it to the other columns of its frame
        data = data.to_frame("value")
    if hasattr(data, "columns"):
        source: Hashable = hash(tuple(map(str, data.index)))
        if data.index.dtype.kind not in "iu" or data.index.name:
            data = data.reset_index()
        header = list(map(str, data.columns))
        columns = data.astype(object).where(data.notna(), "").to_numpy().T.tolist()
    else:
        try:
            array = np.asarray(data, np.float64)
            columns = array.reshape(len(array), -1).T.tolist()
        except (TypeError, ValueError):
            raise InputError("'data' is an array, a Series or a DataFrame of numbers.") from None
        header, source = [str(i) for i in range(len(columns))], id(data)
    if not columns or not columns[0]:
        raise InputError("'data' has no rows.")
    rows = np.arange(len(columns[0]))
    return Table(
        header=header, columns=list(map(Column, columns)), rows=rows, delimiter=",", source=source
    )
