"""Finds the column that places a table's rows in time.

The candidates are tried from the most to the least informative: a column of days; a date that is
spread over columns, such as a year and a week; a column of weeks or months; and a running number.
A table that has none of them is taken in the order of its rows.
"""

from __future__ import annotations

import datetime as dt
import re
from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np

from netmodel.core.errors import InputError, one_of
from netmodel.tables.cells import Table, cached
from netmodel.tables.dates import (
    DATE_ORDERS,
    MAX_WEEK_NUMBER,
    parse_date,
    parse_stamp,
    time_unit_in_title,
)
from netmodel.tables.timeline import (
    Timeline,
    from_date_parts,
    from_dates,
    from_file_order,
    from_running_numbers,
)

# A hyphen, three numbers with separators, or a digit beside a letter: no plain quantity has these.
_DATE_LIKE = re.compile(r"-|\d[./]\d+[./]\d|\d ?[^\W\d]|[^\W\d] ?\d")
_MAX_TITLE_WORDS = 2  # "Week no" is the title of a running number, and "Sales per week" is not


def find_timeline(
    table: Table, value_column: int, name: str | None, date_order: str | None, order_matters: bool
) -> Timeline:
    """Return the position in time of each row of a table.

    Args:
        table: The table.
        value_column: The column of quantities, which is not searched.
        name: The title of the time column, or None to search for it.
        date_order: A key of `DATE_ORDERS`, or None to try all of them.
        order_matters: Whether to refuse a column that has a title such as "Week" but cannot be
            read, and not fall back on the file's order. A named column is always refused then.
    """
    orders = list(DATE_ORDERS.values())
    if date_order:
        orders = [DATE_ORDERS[one_of(date_order, "date_order", DATE_ORDERS)]]
    if table.unpivoted_dates is not None:
        candidates = [table.unpivoted_dates]
    elif name:
        candidates = [table.require(name)]
    else:
        candidates = [i for i in range(len(table.header)) if i != value_column]
    title_units = {i: time_unit_in_title(table.header[i]) for i in candidates}

    is_named = bool(name) or table.unpivoted_dates is not None
    styles_by_column = {}
    for i in candidates:
        # Cached, because the history in each column of a table asks about all the others.
        key = ("date styles", table, i, date_order, is_named)
        if styles := cached(key, _fitting_styles, table, i, orders, is_named):
            styles_by_column[i] = styles

    timeline = _find_dates(table, styles_by_column, title_units, bool(name))
    if timeline is not None:
        return timeline

    titled = [
        i
        for i in candidates
        if name or (title_units[i] and len(table.header[i].split()) <= _MAX_TITLE_WORDS)
    ]
    for i in titled:
        timeline = from_running_numbers(table, i, title_units[i])
        if _is_running(timeline, title_units[i]) and (len(titled) == 1 or _is_unique(timeline)):
            return timeline
    if titled and (name or order_matters):
        raise InputError(
            f"column {table.header[titled[0]]!r} holds neither dates nor a running number, "
            "so the rows cannot be put in order. Write dates such as 2024-01-31, or set "
            "date = false to take the rows as they stand, oldest first."
        )
    return from_file_order(table)


def _find_dates(
    table: Table,
    styles_by_column: dict[int, list[str]],
    title_units: dict[int, str | None],
    has_name: bool,
) -> Timeline | None:
    """Return the timeline from the best column of dates, or from a date's parts, or None.

    Args:
        table: The table.
        styles_by_column: For each candidate column that holds dates, the styles that fit it.
        title_units: For each candidate column, the unit of time that its title names, if any.
        has_name: Whether the user named the time column, which is then the only candidate.
    """
    units = {
        i: _commonest_unit(table.columns[i].sample(), styles[0])
        for i, styles in styles_by_column.items()
    }
    # A column of days beats helper columns that give their week or month.
    ranked = sorted(units, key=lambda i: units[i] != "day")
    if ranked and (units[ranked[0]] == "day" or not _date_part_columns(title_units)):
        best = ranked[0]
        timeline = from_dates(table, best, styles_by_column[best])
        if timeline.has_dates or _is_running(timeline, "week"):
            others = [i for i in ranked[1:] if units[i] == timeline.unit]
            if not others:
                return timeline
            note = (
                f"the dates are those of column {table.header[best]!r}. To use "
                f"{table.header[others[0]]!r}, set 'date'."
            )
            return replace(timeline, notes=(*timeline.notes, note))

    if has_name and any(unit in ("week", "month") for unit in title_units.values()):
        # A named column of weeks or months takes its year from another column.
        years = [i for i, title in enumerate(table.header) if time_unit_in_title(title) == "year"]
        title_units = title_units | dict.fromkeys(years, "year")
    if parts := _date_part_columns(title_units):
        combined = from_date_parts(table, parts)
        if combined is not None:
            return combined

    if ranked:
        timeline = from_dates(table, ranked[0], styles_by_column[ranked[0]])
        if timeline.has_dates:
            return timeline
    return None


def _fitting_styles(table: Table, column: int, orders: list[str], is_named: bool) -> list[str]:
    """Return the styles, if any, that parse most of a sample of a column's cells as dates."""
    cells = table.columns[column].sample()
    title_unit = time_unit_in_title(table.header[column])
    first = cells[0] if cells else ""
    expects_dates = bool(is_named or title_unit or column == 0)
    if not (expects_dates or isinstance(first, dt.date) or _DATE_LIKE.search(str(first))):
        return []
    styles = ["week", *orders] if title_unit == "week" else [*orders, "week"]
    if title_unit in ("date", "day"):
        styles.append("serial")
    counts = {style: sum(bool(parse_stamp(cell, style)) for cell in cells) for style in styles}
    best = max(styles, key=counts.__getitem__)
    if 2 * counts[best] <= len(cells):
        return []
    if not expects_dates and not parse_date(first, best):
        return []  # such as a warehouse called W1
    if best not in orders:
        return [best]
    fitting = [order for order in orders if 2 * counts[order] > len(cells)]
    if _commonest_unit(cells, best) == "month":
        fitting.append("week")  # 2024-05 may also be week 5
    return fitting


def _commonest_unit(cells: list[Any], style: str) -> str:
    stamps = (parse_stamp(cell, style) for cell in cells)
    return Counter(stamp.unit for stamp in stamps if stamp).most_common(1)[0][0]


def _date_part_columns(title_units: dict[int, str | None]) -> dict[str, int]:
    """Return the columns of a year and a week, or of a year, a month and perhaps a day, if any."""
    first_column = {unit: column for column, unit in reversed(title_units.items())}
    for parts in (("year", "month", "day"), ("year", "week"), ("year", "month")):
        if all(part in first_column for part in parts):
            return {part: first_column[part] for part in parts}
    return {}


def _is_running(timeline: Timeline, unit: str | None) -> bool:
    """Return whether most rows have a number, and these do not restart each week, month or year."""
    ticks = timeline.ticks[timeline.has_tick]
    changes = np.diff(ticks)
    may_restart = unit in ("day", "week", "month") and ticks.max(initial=0) <= MAX_WEEK_NUMBER
    restarts = may_restart and (changes > 0).any() and (changes < 0).any()
    return 2 * len(ticks) > len(timeline.ticks) and not restarts


def _is_unique(timeline: Timeline) -> bool:
    """Return whether no two rows have the same tick."""
    ticks = timeline.ticks[timeline.has_tick]
    return len(np.unique(ticks)) == len(ticks)
