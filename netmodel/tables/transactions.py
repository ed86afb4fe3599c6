"""Reads a column of quantities, sets its totals aside, and places its rows on a calendar.

This is done for the whole table, before the rows of any one item are selected. All items in a
column thus share the work, and they share one calendar, even if some were ordered only rarely.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from lpkit.arrays import Bools, Ints
from netmodel.core.errors import InputError
from netmodel.tables import totals
from netmodel.tables.cells import MAX_FAULTS, Table, text_of
from netmodel.tables.numbers import Numbers, parse_number_column
from netmodel.tables.periods import Calendar, make_calendar
from netmodel.tables.selection import MAX_LISTED
from netmodel.tables.time_column import find_timeline
from netmodel.tables.timeline import Timeline, describe_ambiguity, from_file_order

# A reading of the dates is ruled out if it leaves more than this many times the fewest empty slots.
_MAX_EMPTY_SLOT_RATIO = 3


class ReadOptions(NamedTuple):
    """The settings of a history that decide which rows are data, and in which periods they fall.

    Attributes:
        step: The length of a period, or None to infer it.
        missing_is_zero: Whether a date without a row means that nothing was ordered.
        keep_totals: Whether rows that may be data are kept even if they look like totals.
        season: The number of periods in a seasonal cycle, or 1.
        in_blocks: Whether the history is sampled in blocks of consecutive periods.
    """

    step: str | None
    missing_is_zero: bool
    keep_totals: bool
    season: int
    in_blocks: bool


@dataclass(frozen=True, eq=False, kw_only=True)
class Transactions:
    """A column of quantities, with the time of each row.

    Attributes:
        table: The whole table.
        column: The index of the column of quantities.
        numbers: That column, parsed.
        timeline: Each row's position in time. Only rows of data have one.
        calendar: Each row's slot and period.
        why_no_dates: Why the rows cannot be looked up by date or running number, or "" if they can.
        faults: Messages on the rows whose date cannot be read.
        notes: Remarks for the user on how the table was read.
    """

    table: Table
    column: int
    numbers: Numbers
    timeline: Timeline
    calendar: Calendar
    why_no_dates: str
    faults: list[str]
    notes: list[str]


def read_transactions(
    table: Table, column: int, layout: Mapping[str, Any], options: ReadOptions
) -> Transactions:
    """Read a column of quantities and the times of its rows.

    `layout` has the settings "decimal", "date" and "date_order", each None if it is to be
    detected. If "date" is False, the rows are taken in the file's order.
    """
    numbers = parse_number_column(table, column, layout["decimal"])
    seeks_dates = layout["date"] is not False
    if seeks_dates:
        name = None if layout["date"] is None else str(layout["date"])
        order_matters = options.in_blocks or options.season > 1
        timeline = find_timeline(table, column, name, layout["date_order"], order_matters)
    else:
        timeline = from_file_order(table)

    timeline, is_total, total_notes = _set_totals_aside(table, column, numbers, timeline, options)
    faults = _date_faults(table, timeline, is_total)
    timeline, calendar, why_no_dates = _choose_reading(table, timeline, options)
    _check_season(calendar, options.season)

    notes = [*table.notes, *numbers.notes, *timeline.notes, *calendar.notes, *total_notes]
    if timeline.column is None:
        why_no_dates = "it has no date column. Name one with 'date'."
        if seeks_dates and (options.missing_is_zero or options.step):
            gaps = ", and missing = 'zero' found no gaps to fill" if options.missing_is_zero else ""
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
        why_no_dates=why_no_dates,
        faults=faults,
        notes=notes,
    )


def _set_totals_aside(
    table: Table, column: int, numbers: Numbers, timeline: Timeline, options: ReadOptions
) -> tuple[Timeline, Bools, list[str]]:
    """Return the timeline without totals and remarks, a mask of those rows, and a note on them."""
    # The source of a file's table is a tuple. A single column in memory has no totals.
    is_bare_array = not isinstance(table.source, tuple) and len(table.header) == 1
    keep_totals = options.keep_totals or is_bare_array
    if timeline.column is None:
        is_total = np.zeros(len(table.rows), bool)
        if not keep_totals:
            is_total = totals.find_totals_by_position(
                table, column, numbers.values, numbers.is_text
            )
        timeline = replace(timeline, ticks=np.cumsum(~is_total) - 1, has_tick=~is_total)
        may_be_data = True
    else:
        is_total = totals.find_undated_totals(table, numbers.values, timeline.has_tick)
        may_be_data = False
        if not keep_totals:
            is_grand_total = totals.find_dated_grand_total(table, numbers.values, timeline.has_tick)
            is_total |= is_grand_total
            timeline = timeline.without(is_grand_total)
            may_be_data = bool(is_grand_total.any())
    with_value = np.flatnonzero(is_total & ~np.isnan(numbers.values))
    notes = [_describe_totals(table, with_value, may_be_data)] if len(with_value) else []
    return timeline, is_total, notes


def _describe_totals(table: Table, rows: Ints, may_be_data: bool) -> str:
    """Return the note that these rows were left out, with the remedy if they `may_be_data`."""
    labels = table.columns[table.unpivoted_dates or 0]
    listed = ", ".join(
        f"{table.rows[row]} ({text_of(labels[row]) or 'no label'})" for row in rows[:MAX_LISTED]
    )
    if len(rows) > MAX_LISTED:
        listed += f" and {len(rows) - MAX_LISTED} more"
    remedy = " If they are data, set totals = 'keep'." if may_be_data else ""
    return f"left out as totals: row {listed}.{remedy}"


def _date_faults(table: Table, timeline: Timeline, is_total: Bools) -> list[str]:
    """Return a message for each row that has no valid date, and is no total or remark either."""
    if timeline.column is None:
        return []
    cells = table.columns[timeline.column]
    return [
        f"{table.place(row, timeline.column)}: {cells[row]!r} is not a date like the others. "
        "Correct it, or remove the row."
        for row in np.flatnonzero(~timeline.has_tick & ~is_total)[:MAX_FAULTS]
    ]


def _choose_reading(
    table: Table, timeline: Timeline, options: ReadOptions
) -> tuple[Timeline, Calendar, str]:
    """Choose among the readings of ambiguous dates by how few slots they leave empty.

    If several remain, they must put each row in the same slot, and no step may be stated.
    Otherwise the dates are refused.

    Returns:
        The reading, its calendar, and a message on any ambiguity that remains, or else "".
    """
    if timeline.alternatives:
        readings = [timeline, *timeline.alternatives]
        calendars = [make_calendar(reading, None, False, options.season) for reading in readings]
        empty_slots = [len(c.ticks) - len(np.unique(c.slot[c.slot >= 0])) for c in calendars]
        limit = _MAX_EMPTY_SLOT_RATIO * min(empty_slots)
        best, *others = (i for i, count in enumerate(empty_slots) if count <= limit)
        timeline = readings[best]
        if others:
            ambiguity = describe_ambiguity(table, timeline, readings[others[0]])
            if options.step or any(
                (calendars[i].slot != calendars[best].slot).any() for i in others
            ):
                raise InputError(ambiguity)
            return timeline, calendars[best], ambiguity
    calendar = make_calendar(timeline, options.step, options.missing_is_zero, options.season)
    return timeline, calendar, ""


def _check_season(calendar: Calendar, season: int) -> None:
    """Refuse a season of whole seven-day weeks on a calendar that leaves out days off."""
    if calendar.workdays < 7 and season % 7 == 0 and season % calendar.workdays:
        raise InputError(
            f"only {calendar.workdays} days of the week occur, so season = {season} would mix up "
            f"the weekdays. Set season = {season // 7 * calendar.workdays} to plan those days "
            "alone, or step = 'day' and missing = 'zero' to count the others as 0."
        )
