"""Reads a site's forecast, which has a column for each month or week, or a row for each."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lpkit.arrays import Floats, Ints
from netmodel.core.calendar import date_of_day
from netmodel.core.errors import InputError, join_names
from netmodel.io.site.draft import SiteDraft
from netmodel.io.site.records import Records
from netmodel.tables.cells import MAX_FAULTS, Column, Table, text_of
from netmodel.tables.dates import MINUTES_PER_DAY, parse_stamp
from netmodel.tables.forecasts import DatedForecast, bucket_edges
from netmodel.tables.periods import are_weeks_apart, is_monthly
from netmodel.tables.timeline import Timeline
from netmodel.tables.totals import count_total_words


class _Entries(NamedTuple):
    """The cells of a forecast, each with its row, its date and its amount, which may be NaN."""

    rows: Ints
    timeline: Timeline
    amounts: Floats


def read_forecasts(draft: SiteDraft) -> dict[str, DatedForecast]:
    """Return the forecast of each item that has one."""
    records = draft.tables.get("forecast")
    if records is not None:
        with draft.findings.faults.at(records.source.origin):
            records.check_units("item", draft.measures)
            is_long = {"date", "quantity"} <= records.columns.keys()
            item_of_row = _items_of_rows(draft, records, is_long)
            entries = _long_entries(records) if is_long else _wide_entries(records)
            if entries.timeline.has_tick.all():
                return _by_item(draft, records, item_of_row[entries.rows], entries)
    return {}


def _items_of_rows(draft: SiteDraft, records: Records, is_long: bool) -> Ints:
    """Return the index of each row's item, or -1 for a total or a fault."""
    column = records.table.columns[records.columns["item"]]
    index = {item: i for i, item in enumerate(draft.items)}
    names = [text_of(cell) for cell in column.distinct]
    item_of_row = np.array([index.get(name, -1) for name in names])[column.codes]
    for code, name in enumerate(names):
        rows = column.rows_with(code).tolist()
        if name not in index and not count_total_words(name):
            records.is_known(rows[0], "item", index, "items")
        elif name in index and len(rows) > 1 and not is_long:
            earlier = records.table.rows[rows[0]]
            records.fault(rows[1], "item", f"{name!r} is also in row {earlier}. Add the two up.")
    return np.asarray(item_of_row)


def _long_entries(records: Records) -> _Entries:
    timeline = records.timeline(records.table, records.columns["date"])
    amounts = _amounts(records, records.columns["quantity"])
    is_undated = ~records.table.columns[records.columns["date"]].mask(str)
    is_total = records.table.columns[records.columns["item"]].mask(count_total_words) & is_undated
    for row in np.flatnonzero(is_undated & ~is_total)[:MAX_FAULTS].tolist():
        records.fault(row, "date", "the cell is empty. Fill it in, or remove the row.")
    rows = np.flatnonzero(~is_total)
    return _Entries(rows, _at(timeline, rows), amounts[rows])


def _wide_entries(records: Records) -> _Entries:
    table = records.table
    styles = ("dmy", "mdy", "week", "serial")
    columns = [
        i for i, title in enumerate(table.header) if any(parse_stamp(title, s) for s in styles)
    ]
    if not columns:
        raise InputError(
            "it needs a column for each month or week, with a title such as 2027-01 or 2027-W05, "
            "or else the columns 'date' and 'quantity'."
        )
    titles = Table(
        header=["the titles"],
        columns=[Column([table.header[i] for i in columns])],
        rows=np.full(len(columns), table.rows[0] - 1),
    )
    timeline = records.timeline(titles, 0)
    if timeline.has_tick.all() and len(np.unique(timeline.ticks)) < len(columns):
        raise InputError("two of its columns have the same date. Remove one, or correct its title.")
    amounts = np.concatenate([_amounts(records, column) for column in columns])
    rows = np.tile(np.arange(len(records)), len(columns))
    return _Entries(rows, _at(timeline, np.arange(len(columns)).repeat(len(records))), amounts)


def _at(timeline: Timeline, rows: Ints) -> Timeline:
    return replace(timeline, ticks=timeline.ticks[rows], has_tick=timeline.has_tick[rows])


def _amounts(records: Records, column: int) -> Floats:
    amounts = records.numbers(column)
    rows = np.flatnonzero((amounts < 0) | np.isinf(amounts))[:MAX_FAULTS].tolist()
    for row in rows:
        records.fault(row, column, f"a forecast cannot be {amounts[row]:g}. Correct it.")
    return amounts


def _by_item(
    draft: SiteDraft, records: Records, items: Ints, entries: _Entries
) -> dict[str, DatedForecast]:
    days = entries.timeline.ticks // MINUTES_PER_DAY
    if not len(days):
        return {}
    distinct_days = np.unique(days)
    bucket = _bucket(entries.timeline.unit, distinct_days, draft.period)
    edges = bucket_edges(distinct_days, bucket)
    buckets = np.searchsorted(edges, days, "right") - 1
    shape = (len(draft.items), len(edges) - 1)
    absent = np.setdiff1d(np.arange(shape[1]), buckets)
    if bucket != "day" and len(absent):
        raise InputError(
            f"it lacks the {bucket} from {date_of_day(edges[absent[0]])} on. Add that, with 0 if "
            "nothing is expected."
        )
    is_filled = (items >= 0) & ~np.isnan(entries.amounts)
    cells = items[is_filled] * shape[1] + buckets[is_filled]
    amounts = np.bincount(cells, entries.amounts[is_filled], np.prod(shape)).reshape(shape)
    has_amount = np.bincount(cells, minlength=np.prod(shape)).reshape(shape) > 0
    names = list(draft.items)
    with_forecast = np.flatnonzero(has_amount.any(axis=1)).tolist()
    with_gaps = [names[i] for i in with_forecast if not has_amount[i].all()]
    if with_gaps:
        draft.findings.warnings.append(
            f"The forecast of {join_names(with_gaps)} has gaps, in which no demand is expected. "
            "Fill them in, with 0 if that is right."
        )
    return {names[i]: DatedForecast(edges=edges, amounts=amounts[i]) for i in with_forecast}


def _bucket(unit: str | None, distinct_days: Ints, period: str) -> str:
    """Return whether a forecast's dates stand for months, weeks or days."""
    if unit == "quarter":
        raise InputError("it is by quarter. Give it by month, week or day.")
    if unit in ("month", "week"):
        return unit
    if len(distinct_days) == 1:
        return period
    if is_monthly(distinct_days):
        return "month"
    return "week" if are_weeks_apart(distinct_days) else "day"
