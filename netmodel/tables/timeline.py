"""Finds the column that orders a history's rows in time."""

from __future__ import annotations

import datetime as dt
from dataclasses import dataclass

import numpy as np

from lpkit.arrays import Ints
from netmodel.errors import InputError, one_of
from netmodel.tables.dates import ORDERS, calendar_steps, parse_date, regular_steps
from netmodel.tables.table import Table, fold

_TITLES = ("date", "datum", "day", "week", "month", "year", "period", "time")
_SPREADSHEET_EPOCH = dt.datetime(1899, 12, 30)
_SETTLE = "Set 'date_order' to 'day-first', 'month-first' or 'year-first'."


@dataclass(frozen=True, eq=False)
class Timeline:
    """Each row's place in time, and its date if the table has dates that are certain."""

    steps: Ints
    column: int | None = None
    dates: list[dt.datetime] | None = None
    why_no_dates: str = "it has no date column. Name one with 'date'."
    numbers: Ints | None = None  # a running number, in place of dates


def find_timeline(
    table: Table, skip: int, name: str | None, order: str | None, order_matters: bool
) -> Timeline:
    """From the named column, or the first with dates or a running number; else the file's order."""
    orders = [ORDERS[one_of(order, "date_order", ORDERS)]] if order else list(ORDERS.values())
    others = [i for i in range(len(table.header)) if i != skip]
    if not name and (numbered := _from_year_and_number(table, skip)):
        return numbered
    candidates = [table.require(name)] if name else others
    for column in candidates:
        cells = table.columns[column][:20]
        dated = sum(any(parse_date(cell, way) for way in ORDERS.values()) for cell in cells)
        titled = name or any(word in fold(table.header[column]) for word in _TITLES)
        if 2 * dated > len(cells) and (
            titled or column == 0 or isinstance(cells[0], dt.date) or "-" in str(cells[0])
        ):
            return _from_dates(table, column, orders)
    titled_columns = [i for i in candidates if name or fold(table.header[i]) in _TITLES]
    for column in titled_columns:
        texts = [str(cell).split(".")[0] for cell in table.columns[column]]
        if all(text.isdecimal() and len(text) < 13 for text in texts):
            ticks = np.array(list(map(int, texts)))
            if "dat" in fold(table.header[column]) and 20_000 < ticks.min() <= ticks.max() < 80_000:
                dates = [_SPREADSHEET_EPOCH + dt.timedelta(tick) for tick in ticks.tolist()]
                return Timeline(calendar_steps(dates), column, dates)
            jumps = np.diff(ticks)
            wraps = fold(table.header[column]) in ("day", "week", "month") and ticks.max() <= 53
            wraps = wraps and (jumps > 0).any() and (jumps < 0).any()
            if not wraps and (len(titled_columns) == 1 or len(set(texts)) == len(texts)):
                return Timeline(regular_steps(ticks), column, numbers=ticks)
    if titled_columns and (name or order_matters):
        raise InputError(
            f"column {table.header[titled_columns[0]]!r} holds neither dates nor a running number, "
            "so the rows cannot be put in order. Write dates such as 2024-01-31, or set "
            "date = false to take the rows as they stand, oldest first."
        )
    return Timeline(np.arange(len(table.rows)))


def _from_year_and_number(table: Table, skip: int) -> Timeline | None:
    """A week or month number with a column of years, or a week written like 202403."""
    titles = {fold(title): i for i, title in enumerate(table.header) if i != skip}
    for word, joint in (("week", "-W"), ("month", "-")):
        if word in titles and not titles.keys() & {"date", "day"}:
            cells = [str(cell).removesuffix(".0") for cell in table.columns[titles[word]]]
            if "year" in titles:
                years = (str(cell).removesuffix(".0") for cell in table.columns[titles["year"]])
                cells = [year + cell for year, cell in zip(years, cells, strict=True)]
            dates = [parse_date(cell[:4] + joint + cell[4:], "ymd") for cell in cells]
            if len(found := [date for date in dates if date]) == len(dates):
                return Timeline(calendar_steps(found), titles[word], found)
    return None


def _from_dates(table: Table, column: int, orders: list[str]) -> Timeline:
    cells = table.columns[column]
    readings = [[parse_date(cell, order) for cell in cells] for order in orders]
    whole = [[date for date in dates if date] for dates in readings if None not in dates]
    if not whole:
        best = min(readings, key=lambda dates: dates.count(None))
        raise InputError(
            *(
                f"{table.place(row, column)}: {cells[row]!r} is not a date like the others. "
                "Correct it, or remove the row."
                for row, date in enumerate(best)
                if date is None
            )
        )
    options = {tuple(dates): calendar_steps(dates) for dates in whole}
    # Of several readings, only one that leaves no holes in the calendar is believed.
    holes = {dates: steps.max() + 1 - len(set(steps.tolist())) for dates, steps in options.items()}
    fewest = min(holes.values())
    best_dates = [dates for dates in options if holes[dates] <= 3 * fewest]
    first, steps = best_dates[0], options[best_dates[0]]
    if len(best_dates) == 1:
        return Timeline(steps, column, list(first))
    row = next(i for i, date in enumerate(first) if date != best_dates[1][i])
    doubt = (
        f"{table.place(row, column)}: {cells[row]!r} may be {first[row]:%Y-%m-%d} or "
        f"{best_dates[1][row]:%Y-%m-%d}. {_SETTLE}"
    )
    if any((options[dates] != steps).any() for dates in best_dates):
        raise InputError(doubt)
    return Timeline(steps, column, None, doubt)
