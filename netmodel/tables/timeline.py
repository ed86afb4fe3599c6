"""Finds the column that places a history's rows in time, and reads it."""

from __future__ import annotations

import datetime as dt
import re
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from lpkit.arrays import Bools, Ints
from netmodel.core.errors import InputError, one_of
from netmodel.tables.cells import Column, Table, fold, once, text_of
from netmodel.tables.dates import ORDERS, Stamp, read_stamp, split_time, title_means

DAY = 1440
_EPOCH = dt.datetime(1970, 1, 1)
_SETTLE = "Set 'date_order' to 'day-first', 'month-first' or 'year-first'."
_MANY = 5000  # rows, from which days and times of day are read apart


@dataclass(frozen=True, eq=False, kw_only=True)
class Timeline:
    """Each row's `ticks`: minutes since 1970 if it `has_dates`, else a running number."""

    ticks: Ints
    placed: Bools  # totals and remarks have no place
    column: int | None = None
    has_dates: bool = False
    unit: str | None = None  # what each cell names, such as a week
    rivals: tuple[Timeline, ...] = ()  # other readings that fit as many cells
    notes: tuple[str, ...] = ()


def in_file_order(table: Table) -> Timeline:
    return Timeline(ticks=np.arange(len(table.rows)), placed=np.ones(len(table.rows), bool))


def find_timeline(
    table: Table, skip: int, name: str | None, order: str | None, order_matters: bool
) -> Timeline:
    """From the named column, or the first with dates or a running number; else the file's order."""
    orders = [ORDERS[one_of(order, "date_order", ORDERS)]] if order else list(ORDERS.values())
    candidates = [i for i in range(len(table.header)) if i != skip]
    if name or table.across is not None:
        candidates = [table.across if table.across is not None else table.require(name or "")]
    meanings = {i: title_means(table.header[i]) for i in candidates}
    is_named = len(candidates) == 1 and bool(name or table.across)
    dated = {}
    for i in candidates:  # each of a wide table's histories asks about all the other columns
        if ways := once(("ways", table, i, order, is_named), _ways, table, i, orders, is_named):
            dated[i] = ways
    # A column of days beats helper columns that give their week or month.
    ranked = sorted(dated, key=lambda i: _unit(table.columns[i].sample(), dated[i][0]) != "day")
    if ranked and (
        _unit(table.columns[ranked[0]].sample(), dated[ranked[0]][0]) == "day"
        or not _parts(meanings)
    ):
        found = _from_dates(table.columns[ranked[0]], ranked[0], dated[ranked[0]])
        if found.has_dates or _counts_on(found, "week"):
            others = [
                i for i in ranked[1:] if _unit(table.columns[i].sample(), dated[i][0]) == found.unit
            ]
            note = (
                f"the dates are those of column {table.header[ranked[0]]!r}. To use "
                f"{table.header[others[0]]!r}, set 'date'."
                if others
                else ""
            )
            return replace(found, notes=(*found.notes, *[note] * bool(note)))
    if name and meanings[candidates[0]] in ("week", "month"):
        meanings |= {
            i: "year" for i, title in enumerate(table.header) if title_means(title) == "year"
        }
    if combined := _from_parts(table, _parts(meanings)):
        return combined
    if (
        ranked
        and (found := _from_dates(table.columns[ranked[0]], ranked[0], dated[ranked[0]])).has_dates
    ):
        return found
    titled = [i for i in candidates if name or (meanings[i] and len(table.header[i].split()) <= 2)]
    for column in titled:
        found = _from_numbers(table.columns[column], column, meanings[column])
        distinct = len(np.unique(found.ticks[found.placed])) == found.placed.sum()
        if _counts_on(found, meanings[column]) and (len(titled) == 1 or distinct):
            return found
    if titled and (name or order_matters):
        raise InputError(
            f"column {table.header[titled[0]]!r} holds neither dates nor a running number, "
            "so the rows cannot be put in order. Write dates such as 2024-01-31, or set "
            "date = false to take the rows as they stand, oldest first."
        )
    return in_file_order(table)


def doubt(table: Table, one: Timeline, other: Timeline) -> str:
    row = int(np.argmax(one.ticks != other.ticks))
    first, second = (np.datetime64(int(t.ticks[row]) // DAY, "D") for t in (one, other))
    cell = table.columns[one.column or 0][row]
    return f"{table.place(row, one.column or 0)}: {cell!r} may be {first} or {second}. {_SETTLE}"


def _ways(table: Table, column: int, orders: list[str], named: bool) -> list[str]:
    """The readings under which most of a column's cells are dates."""
    cells, meaning = table.columns[column].sample(), title_means(table.header[column])
    first = cells[0] if cells else ""
    spelt_out = isinstance(first, dt.date) or re.search(
        r"-|\d[./]\d+[./]\d|\d ?[^\W\d]|[^\W\d] ?\d", str(first)
    )
    if not (named or meaning or column == 0 or spelt_out):
        return []
    ways = ["week", *orders] if meaning == "week" else [*orders, "week"]
    ways += ["serial"] * (meaning in ("date", "day"))
    counts = {way: sum(bool(read_stamp(cell, way)) for cell in cells) for way in ways}
    best = max(ways, key=counts.__getitem__)
    if 2 * counts[best] <= len(cells):
        return []
    if (
        not (meaning or named or column == 0)
        and not (read_stamp(first, best) or Stamp(None)).moment
    ):
        return []  # such as a warehouse called W1
    return (
        [best]
        if best not in orders
        else [way for way in orders if 2 * counts[way] > len(cells)]
        + ["week"] * (_unit(cells, best) == "month")
    )


def _unit(cells: list[object], way: str) -> str:
    units = Counter(stamp.unit for cell in cells if (stamp := read_stamp(cell, way)))
    return units.most_common(1)[0][0]


def _from_dates(cells: Column, column: int, ways: list[str]) -> Timeline:
    minutes: Ints = np.zeros(len(cells), np.int64)
    if len(cells) > _MANY:
        cells, minutes = _days_and_times(cells)
    readings = []
    for way in ways:
        reading = _timeline([read_stamp(cell, way) for cell in cells.distinct], cells.codes, column)
        readings.append(replace(reading, ticks=reading.ticks + minutes))
    best = max(readings, key=lambda reading: int(reading.placed.sum()))
    rivals = [r for r in readings if r.unit == best.unit and (r.placed == best.placed).all()]
    distinct = {reading.ticks.tobytes(): reading for reading in reversed(rivals)}
    return replace(best, rivals=tuple(r for r in distinct.values() if r is not best))


def _days_and_times(cells: Column) -> tuple[Column, Ints]:
    """A million time stamps have few different days, and few different times of day."""
    example = cells.raw[len(cells) // 2]
    if not re.search(r"[ T]\d\d?:\d\d", str(example)):
        return cells, np.zeros(len(cells), np.int64)
    texts = list(map(str, cells.raw))
    times = Column([text[text.find(":") - 2 :] for text in texts])
    split = [split_time(f" {time.lower()}") for time in times.distinct]
    minutes = np.array([-1 if rest else time for rest, time in split])[times.codes]
    days = [text[: text.find(":") - 2].rstrip("T, ") for text in texts]
    for row in np.flatnonzero(minutes < 0):
        days[row] = texts[row]
    return Column(days), np.maximum(minutes, 0)


def _timeline(stamps: list[Stamp | None], codes: Ints, column: int) -> Timeline:
    """A cell that names a longer period than the others, such as a month among days, is a total."""
    counts: Counter[tuple[str, bool]] = Counter()
    for stamp, count in zip(stamps, np.bincount(codes, minlength=len(stamps)), strict=True):
        if stamp:
            counts[stamp.unit, bool(stamp.moment)] += count
    unit, has_dates = max(counts, key=counts.__getitem__, default=("day", True))
    stamps = [s if s and (s.unit, bool(s.moment)) == (unit, has_dates) else None for s in stamps]
    ticks = np.array([_tick(stamp) for stamp in stamps], np.int64)
    weeks, notes = [stamp.week for stamp in stamps if stamp], ()
    if (
        unit == "week"
        and has_dates
        and (odd := [w for w in weeks if not 1 <= w[1] <= _iso_weeks(w[0])])
    ):
        years = range(min(weeks)[0], max(weeks)[0] + 1)
        every = sorted({*weeks, *((year, number) for year in years for number in range(1, 53))})
        place = {week: number - every.index(min(weeks)) for number, week in enumerate(every)}
        start = min(_tick(stamp) for stamp in stamps if stamp)
        ticks = np.array([start + 7 * DAY * place[s.week] if s else 0 for s in stamps], np.int64)
        notes = (
            f"{odd[0][0]} has a week {odd[0][1]}, so these are not ISO weeks. Each counts as a "
            "whole week.",
        )  # type: ignore[assignment]
    placed = np.array([stamp is not None for stamp in stamps])
    return Timeline(
        ticks=ticks[codes],
        placed=placed[codes],
        column=column,
        has_dates=has_dates,
        unit=unit,
        notes=notes,
    )


def _tick(stamp: Stamp | None) -> int:
    if stamp is None or stamp.moment is None:
        return stamp.week[1] if stamp else 0
    return (stamp.moment - _EPOCH) // dt.timedelta(minutes=1)


def _iso_weeks(year: int) -> int:
    return dt.date(year, 12, 28).isocalendar().week


def _parts(meanings: dict[int, str | None]) -> dict[str, int]:
    """The columns of a year and a week, or of a year, a month and perhaps a day."""
    first = {meaning: column for column, meaning in reversed(meanings.items())}
    for parts in (("year", "month", "day"), ("year", "week"), ("year", "month")):
        if all(part in first for part in parts):
            return {part: first[part] for part in parts}
    return {}


def _from_parts(table: Table, parts: dict[str, int]) -> Timeline | None:
    if not parts:
        return None
    rows = Column(list(zip(*(table.columns[column].raw for column in parts.values()), strict=True)))
    stamps = []
    for cells in rows.distinct:
        year, *rest = (fold(text_of(cell)) for cell in cells)
        year = "20" + year[-2:] if re.fullmatch(r"(fy)? ?\d\d", year) else year.removeprefix("fy")
        stamps.append(read_stamp(" ".join([year, *rest]), "week" if "week" in parts else "ymd"))
    found = _timeline(stamps, rows.codes, list(parts.values())[-1])
    return found if 2 * found.placed.sum() > len(rows) else None


def _from_numbers(cells: Column, column: int, meaning: str | None) -> Timeline:
    numbers = np.full(len(cells.distinct), -1)
    for i, cell in enumerate(cells.distinct):
        with suppress(TypeError):
            numbers[i] = int(re.fullmatch(r"(\d{1,12})(\.0*)?", text_of(cell))[1])  # type: ignore[index]
    ticks = numbers[cells.codes]
    unit = meaning if meaning in ("day", "week", "month") else None
    return Timeline(ticks=ticks, placed=ticks >= 0, column=column, unit=unit)


def _counts_on(found: Timeline, meaning: str | None) -> bool:
    """Whether these numbers run on, rather than start again each week or year."""
    ticks = found.ticks[found.placed]
    jumps = np.diff(ticks)
    wraps = meaning in ("day", "week", "month") and ticks.max(initial=0) <= 54
    return 2 * len(ticks) > len(found.ticks) and not (
        wraps and (jumps > 0).any() and (jumps < 0).any()
    )
