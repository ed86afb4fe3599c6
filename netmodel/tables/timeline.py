"""Reads the position in time of each row of a table, from dates or from running numbers.

A position is an integer called a tick: the minutes since 1970 for a date, or else the row's running
number. `time_column` decides which column to read.
"""

from __future__ import annotations

import datetime as dt
import re
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from lpkit.arrays import Bools, Ints
from netmodel.tables.cells import Column, Table, fold, text_of
from netmodel.tables.dates import MINUTES_PER_DAY, Stamp, parse_stamp, split_time

_EPOCH = dt.datetime(1970, 1, 1)
_WEEKS_PER_YEAR = 52  # every year has at least these
_MAX_ROWS_PARSED_WHOLE = 5000  # beyond this, it is faster to parse days and times of day apart


@dataclass(frozen=True, eq=False, kw_only=True)
class Timeline:
    """The position in time of each row of a table.

    Attributes:
        ticks: Each row's minutes since 1970 if `has_dates`, and otherwise its running number.
        has_tick: Whether each row's tick is valid. Totals, remarks and bad dates have none.
        column: The column that was read, or None if the rows are taken in the file's order.
        has_dates: Whether the ticks are dates.
        unit: What each cell names, such as "week", or None if that is unknown.
        alternatives: Other readings that fit the same cells, such as month-first for day-first.
        notes: Remarks for the user on how the column was read.
    """

    ticks: Ints
    has_tick: Bools
    column: int | None = None
    has_dates: bool = False
    unit: str | None = None
    alternatives: tuple[Timeline, ...] = ()
    notes: tuple[str, ...] = ()

    def without(self, excluded: Bools) -> Timeline:
        """Return a copy in which the `excluded` rows have no tick, in any reading."""
        alternatives = tuple(reading.without(excluded) for reading in self.alternatives)
        return replace(self, has_tick=self.has_tick & ~excluded, alternatives=alternatives)


def from_file_order(table: Table) -> Timeline:
    """Return the timeline that numbers a table's rows as they stand."""
    return Timeline(ticks=np.arange(len(table.rows)), has_tick=np.ones(len(table.rows), bool))


def from_dates(table: Table, column: int, styles: list[str]) -> Timeline:
    """Read a column of dates in the first of the `styles` that parses the most rows.

    Styles that parse the same rows to other dates become the result's `alternatives`.
    """
    cells = table.columns[column]
    minutes: Ints = np.zeros(len(cells), np.int64)
    if len(cells) > _MAX_ROWS_PARSED_WHOLE:
        cells, minutes = _split_days_and_times(cells)
    # Styles often agree on every cell, and one reading of all the rows then serves them all.
    parsings = (tuple(parse_stamp(cell, style) for cell in cells.distinct) for style in styles)
    readings = []
    for stamps in dict.fromkeys(parsings):
        reading = _from_stamps(list(stamps), cells.codes, column)
        readings.append(replace(reading, ticks=reading.ticks + minutes))
    if len(readings) == 1:
        return readings[0]
    best = max(readings, key=lambda reading: int(reading.has_tick.sum()))
    as_good = [r for r in readings if r.unit == best.unit and (r.has_tick == best.has_tick).all()]
    # Reversed, so that the first of several identical readings is the one that remains.
    distinct = {reading.ticks.tobytes(): reading for reading in reversed(as_good)}
    return replace(best, alternatives=tuple(r for r in distinct.values() if r is not best))


def from_date_parts(table: Table, parts: dict[str, int]) -> Timeline | None:
    """Read dates that are spread over several columns. Return None unless most rows have one.

    `parts` has the column of the "year", followed by that of the "week", or by those of the
    "month" and perhaps the "day".
    """
    columns = list(parts.values())
    combined = Column(list(zip(*(table.columns[column].raw for column in columns), strict=True)))
    style = "week" if "week" in parts else "ymd"
    stamps = []
    for cells in combined.distinct:
        year, *rest = (fold(text_of(cell)) for cell in cells)
        year = "20" + year[-2:] if re.fullmatch(r"(fy)? ?\d\d", year) else year.removeprefix("fy")
        stamps.append(parse_stamp(" ".join([year, *rest]), style))
    timeline = _from_stamps(stamps, combined.codes, columns[-1])
    return timeline if 2 * timeline.has_tick.sum() > len(combined) else None


def from_running_numbers(table: Table, column: int, title_unit: str | None) -> Timeline:
    """Read a column of whole numbers, which count the `title_unit` if that is a period."""
    cells = table.columns[column]
    numbers = np.full(len(cells.distinct), -1)
    for code, cell in enumerate(cells.distinct):
        if match := re.fullmatch(r"(\d{1,12})(\.0*)?", text_of(cell)):
            numbers[code] = int(match[1])
    ticks = numbers[cells.codes]
    unit = title_unit if title_unit in ("day", "week", "month") else None
    return Timeline(ticks=ticks, has_tick=ticks >= 0, column=column, unit=unit)


def describe_ambiguity(table: Table, one: Timeline, other: Timeline) -> str:
    """Return a message that shows the first cell on which two readings differ, and the remedy."""
    row = int(np.argmax(one.ticks != other.ticks))
    column = one.column or 0
    first = np.datetime64(int(one.ticks[row]) // MINUTES_PER_DAY, "D")
    second = np.datetime64(int(other.ticks[row]) // MINUTES_PER_DAY, "D")
    return (
        f"{table.place(row, column)}: {table.columns[column][row]!r} may be {first} or {second}. "
        "Set 'date_order' to 'day-first', 'month-first' or 'year-first'."
    )


def _split_days_and_times(cells: Column) -> tuple[Column, Ints]:
    """Split time stamps into a column of days, and each row's time of day in minutes.

    A million distinct time stamps have few distinct days and times, which are quick to parse.
    """
    example = cells.raw[len(cells) // 2]
    if not re.search(r"[ T]\d\d?:\d\d", str(example)):
        return cells, np.zeros(len(cells), np.int64)
    texts = list(map(str, cells.raw))
    # The time starts with the two characters of the hour, before the first colon.
    times = Column([text[text.find(":") - 2 :] for text in texts])
    parsed = [split_time(f" {time.lower()}") for time in times.distinct]
    minutes = np.array([-1 if rest else time for rest, time in parsed])[times.codes]
    days = [text[: text.find(":") - 2].rstrip("T, ") for text in texts]
    for row in np.flatnonzero(minutes < 0):  # no time was recognized, so the cell stays whole
        days[row] = texts[row]
    return Column(days), np.maximum(minutes, 0)


def _from_stamps(stamps: list[Stamp | None], codes: Ints, column: int) -> Timeline:
    """Return the timeline of a column, given the stamp of each of its distinct cells.

    Only the commonest kind of stamp gets a tick. A month among days, say, labels a total.
    """
    row_counts: Counter[tuple[str, bool]] = Counter()
    for stamp, count in zip(stamps, np.bincount(codes, minlength=len(stamps)), strict=True):
        if stamp:
            row_counts[stamp.unit, bool(stamp.moment)] += count
    unit, has_dates = max(row_counts, key=row_counts.__getitem__, default=("day", True))
    stamps = [s if s and (s.unit, bool(s.moment)) == (unit, has_dates) else None for s in stamps]
    ticks = np.array([_tick(stamp) for stamp in stamps], np.int64)
    notes: tuple[str, ...] = ()
    if unit == "week" and has_dates:
        non_iso = [stamp.week for stamp in stamps if stamp and not _is_iso_week(*stamp.week)]
        if non_iso:
            ticks = _consecutive_week_ticks(stamps)
            year, number = non_iso[0]
            notes = (
                f"{year} has a week {number}, so these are not ISO weeks. Each counts as a "
                "whole week.",
            )
    has_tick = np.array([stamp is not None for stamp in stamps])
    return Timeline(
        ticks=ticks[codes],
        has_tick=has_tick[codes],
        column=column,
        has_dates=has_dates,
        unit=unit,
        notes=notes,
    )


def _tick(stamp: Stamp | None) -> int:
    if stamp is None:
        return 0
    if stamp.moment is None:
        return stamp.week[1]  # a week without a year is a running number
    return (stamp.moment - _EPOCH) // dt.timedelta(minutes=1)


def _is_iso_week(year: int, number: int) -> bool:
    # 28 December always lies in the last ISO week of its year.
    return 1 <= number <= dt.date(year, 12, 28).isocalendar().week


def _consecutive_week_ticks(stamps: list[Stamp | None]) -> Ints:
    """Return ticks seven days apart for non-ISO weeks. Weeks 0, 53 and 54 count if they occur."""
    weeks = [stamp.week for stamp in stamps if stamp]
    years = range(min(weeks)[0], max(weeks)[0] + 1)
    ordinary = [(year, number) for year in years for number in range(1, _WEEKS_PER_YEAR + 1)]
    all_weeks = sorted({*weeks, *ordinary})
    first = all_weeks.index(min(weeks))
    start = min(_tick(stamp) for stamp in stamps if stamp)
    tick_of = {week: start + 7 * MINUTES_PER_DAY * (i - first) for i, week in enumerate(all_weeks)}
    return np.array([tick_of[stamp.week] if stamp else 0 for stamp in stamps], np.int64)
