"""Reads the history of one quantity as a series with a value for each period.

The rows that `where` selects are added up by period. The history's settings say how to treat
missing dates, repeated dates and negative values, and which periods to leave out.
"""

from __future__ import annotations

import datetime as dt
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lpkit.arrays import Bools, Floats, Ints
from netmodel.core.calendar import PERIOD_DAYS, PlanningCalendar, date_of_day, day_number
from netmodel.core.errors import InputError, one_of, within
from netmodel.tables.cells import cached
from netmodel.tables.dates import MINUTES_PER_DAY, parse_date
from netmodel.tables.periods import STEPS, Calendar, format_tick
from netmodel.tables.selection import parse_where, select_rows
from netmodel.tables.series_checks import check_rows
from netmodel.tables.sources import open_table
from netmodel.tables.transactions import ReadOptions, read_transactions

_TREATMENTS = {  # the choices for each kind of irregular row, with the default first
    "missing": ("error", "zero", "skip"),
    "repeated": ("error", "sum"),
    "negative": ("zero", "net", "cancel", "error"),
    "totals": ("skip", "keep"),
}
_LAYOUT_SETTINGS = ("date", "date_order", "decimal")
SETTINGS = (  # the optional keys of a history that say how to read its table
    *_TREATMENTS,
    *_LAYOUT_SETTINGS,
    "before",
    "after",
    "ignore",
    "sign",
    "encoding",
    "sheet",
    "step",
    "where",
)


@dataclass(frozen=True, eq=False, kw_only=True)
class Series:
    """The values of one quantity in the periods of a calendar, oldest first.

    A step is the index of a period in the calendar. Periods whose value is unknown or left out have
    no entry in `values` and `steps`. A tick is a time in minutes since 1970, or a running number.

    Attributes:
        values: The quantity in each period that is used.
        steps: The step of each of those periods, in ascending order.
        end: The step that follows the history, at which planning starts.
        source: Where the periods come from. Histories with one source are sampled together.
        table: The same, but also for a history that leaves out some of those periods.
        origin: The name of the file, or "the data", for messages.
        notes: Remarks for the user on how the table was read.
        spans: The tick of the first (row 0) and last (row 1) calendar slot of each step.
        has_dates: Whether the ticks are unambiguous dates.
        why_no_dates: Why periods cannot be looked up by date or running number, or "" if they can.
        rows: How many rows of the table went into each step.
        facts: The "column", "where", "step" length and number of "rows", for `summary`.
    """

    values: Floats
    steps: Ints
    end: int
    source: Hashable
    table: Hashable
    origin: str
    notes: tuple[str, ...]
    spans: Ints
    has_dates: bool
    why_no_dates: str
    rows: Ints
    facts: Mapping[str, Any]

    @property
    def next_date(self) -> dt.date | None:
        """The day on which the period after the history begins, if that is known."""
        step = self.facts["step"]
        if not self.has_dates or step not in PERIOD_DAYS:
            return None
        last = date_of_day(self.spans[0, self.end - 1] // MINUTES_PER_DAY)
        if step == "month":
            last = last.replace(day=1)
        elif step == "week":
            last -= dt.timedelta(days=last.weekday())
        return PlanningCalendar(step, last).date_of(1)

    def periods_until(self, calendar: PlanningCalendar) -> int:
        """Return the periods between the history's end and the start; negative if they overlap."""
        end = self.next_date
        if end is None or calendar.start is None:
            return 0
        return round(-calendar.position_of(day_number(end)))

    def keep(self, rows: Bools) -> Series:
        """Return the series with only the values that the mask `rows` selects."""
        return replace(self, values=self.values[rows], steps=self.steps[rows])

    def step_of(self, date: Any) -> int:
        """Return the first step whose span ends on or after a date or running number."""
        return int(np.searchsorted(self.spans[1], self.tick_of(date)))

    def tick_of(self, date: Any) -> int:
        """Return the tick of a date or running number. Refuse an unclear or unsuitable one."""
        is_numbered = not self.has_dates and not self.why_no_dates
        if is_numbered and str(date).isdecimal():
            return int(date)
        readings = {parse_date(date, order) for order in ("dmy", "mdy")} - {None}
        if len(readings) != 1:
            raise InputError(f"{date!r} is not a clear date. Write it like 2024-01-31.")
        if not self.has_dates:
            reason = self.why_no_dates or "its rows are numbered. Give such a number."
            raise InputError(f"{self.origin} cannot be cut at a date: {reason}")
        return int(np.datetime64(readings.pop(), "m").astype(np.int64))

    def before(self, date: Any) -> Series:
        """Return the series as if the history had ended before a date or running number."""
        end = min(self.step_of(date), self.end)
        return replace(self.keep(self.steps < end), end=end)

    def summary(self) -> dict[str, Any]:
        """Return the facts from which a user can tell whether the table was read as intended."""
        first = None
        last = None
        if self.has_dates:
            first = format_tick(self.spans[0, self.steps[0]])
            last = format_tick(self.spans[1, self.steps[-1]])
        rows_used = int(self.rows[self.steps].sum())
        return {
            "file": self.origin,
            **{key: self.facts[key] for key in ("column", "where", "step")},
            "first": first,
            "last": last,
            "periods": len(self.steps),
            "rows_used": rows_used,
            "rows_left_out": self.facts["rows"] - rows_used,
            "mean": float(self.values.mean()),
            "least": float(self.values.min()),
            "greatest": float(self.values.max()),
        }


def read_series(raw: Mapping[str, Any], period: str | None, season: int, block: int) -> Series:
    """Read the series that a history's settings describe.

    Args:
        raw: The settings as the user wrote them: "file" or "data", "column", and any of `SETTINGS`.
        period: The length of the case's period, if it states one. It is the default of "step".
        season: The number of periods in a seasonal cycle, or 1.
        block: The number of consecutive periods that are sampled together.

    Raises:
        InputError: A setting is invalid, or the table cannot be read as the settings say.
    """
    if isinstance(raw.get("data"), Series):  # a site's orders, which are read for all items at once
        return _leave_out_periods(raw["data"], raw)
    treatments = {
        key: one_of(raw.get(key, choices[0]), key, choices) for key, choices in _TREATMENTS.items()
    }
    step = one_of(raw["step"], "step", STEPS) if "step" in raw else period
    options = ReadOptions(
        step=step,
        missing_is_zero=treatments["missing"] == "zero",
        keep_totals=treatments["totals"] == "keep",
        season=season,
        in_blocks=block > 1,
    )
    where = parse_where(raw.get("where", {}))
    hints = [*where, *(value for values in where.values() for value in values)]
    table, title, origin = open_table(raw, hints)
    with within(origin):
        column = table.require(title)
        layout = {key: raw.get(key) for key in _LAYOUT_SETTINGS}
        cache_key = ("transactions", table, column, repr(layout), options)
        transactions = cached(cache_key, read_transactions, table, column, layout, options)
        rows, notes = select_rows(table, where, transactions.timeline.has_tick)
        values = _parse_sign(raw.get("sign", 1)) * transactions.numbers.values[rows]
        where_columns = {table.require(name) for name in where}
        notes += check_rows(transactions, rows, values, treatments, where_columns)
    if period and step != period:
        notes.append(
            f"its step is a {step}, but the case's period is a {period}. Each {step} stands for "
            "one period."
        )

    calendar = transactions.calendar
    sums, row_counts, is_complete = _add_up_by_period(calendar, rows, values)
    sums = _treat_negatives(sums, treatments["negative"], title, notes)
    steps = np.flatnonzero(is_complete | options.missing_is_zero)
    source = table.source if "file" in raw else (table.source, calendar.ticks.tobytes())
    series = Series(
        values=sums[steps],
        steps=steps,
        end=calendar.period_count,
        source=source,
        table=source,
        origin=origin,
        notes=tuple(f"{origin}: {note}" for note in (*transactions.notes, *notes)),
        spans=period_spans(calendar),
        has_dates=transactions.timeline.has_dates and not transactions.why_no_dates,
        why_no_dates=transactions.why_no_dates,
        rows=row_counts,
        facts={"column": title, "where": where, "step": calendar.length, "rows": len(table.rows)},
    )
    return _leave_out_periods(series, raw)


def _parse_sign(sign: Any) -> Any:
    if sign not in (1, -1) or sign is True:
        raise InputError(f"sign must be 1 or -1, not {sign!r}.")
    return sign


def _add_up_by_period(calendar: Calendar, rows: Ints, values: Floats) -> tuple[Floats, Ints, Bools]:
    """Return each period's sum, its number of rows, and whether all its slots have a value."""
    count = calendar.period_count
    slots = calendar.slot[rows]
    periods = calendar.period[slots]
    is_used = periods >= 0
    sums = np.bincount(periods[is_used], np.nan_to_num(values[is_used]), count).astype(np.float64)
    row_counts = np.bincount(periods[is_used], minlength=count)
    slot_has_value = np.bincount(slots, ~np.isnan(values), len(calendar.period)) > 0
    is_complete = ~np.isin(np.arange(count), calendar.period[~slot_has_value])
    return sums, row_counts, is_complete


def period_spans(calendar: Calendar) -> Ints:
    """Return the ticks of each period's first and last slot, as two rows."""
    is_used = calendar.period >= 0
    periods = np.arange(calendar.period_count)
    first = np.searchsorted(calendar.period[is_used], periods, "left")
    last = np.searchsorted(calendar.period[is_used], periods, "right") - 1
    return calendar.ticks[is_used][[first, last]]


def _treat_negatives(sums: Floats, treatment: str, title: str, notes: list[str]) -> Floats:
    """Return the periods' sums without negative values, and add to `notes` what that did.

    The treatment "zero" drops a negative sum. "net" deducts it from the following periods, as for
    returned goods, and "cancel" deducts it from the preceding ones, as for cancelled orders.
    """
    negative_count = int((sums < 0).sum())
    if not negative_count:
        return sums
    cancel_hint = "If they cancel earlier orders, set negative = 'cancel'."
    if treatment == "zero":
        notes.append(
            f"column {title!r} has {negative_count} negative value(s), which count as 0. "
            f"{cancel_hint} If they are returns that serve the next orders, set negative = 'net'."
        )
        return np.maximum(sums, 0)
    if treatment != "net":
        return _carry_negatives_forward(sums[::-1])[::-1]
    netted = _carry_negatives_forward(sums)
    emptied_count = int(((netted == 0) & (sums > 0)).sum())
    if emptied_count > negative_count:
        notes.append(
            f"negative values in {title!r} wipe out the next {emptied_count} periods' orders. "
            f"{cancel_hint}"
        )
    return netted


def _carry_negatives_forward(values: Floats) -> Floats:
    """Return by how much each value raises the highest cumulative sum so far."""
    highest = np.maximum.accumulate(np.maximum(np.cumsum(values), 0))
    return np.asarray(np.diff(highest, prepend=0))


def _leave_out_periods(series: Series, settings: Mapping[str, Any]) -> Series:
    """Apply the settings "before", "after" and "ignore" to a series."""
    if "before" in settings:
        series = series.before(settings["before"])
    is_kept = np.ones(len(series.steps), bool)
    if settings.get("after") is not None:
        with within("after"):
            is_kept &= series.steps >= series.step_of(settings["after"])
    ignore = settings.get("ignore", ())
    entries = ignore if isinstance(ignore, list | tuple) else [ignore]
    with within("ignore"):
        for entry in entries:
            is_kept &= ~_overlaps(series, entry)
    if is_kept.all():
        return series
    # A new source, so that the file's other histories keep the periods that this one drops.
    return replace(series.keep(is_kept), source=(series.source, is_kept.tobytes()))


def _overlaps(series: Series, entry: Any) -> Bools:
    """Return which periods overlap a date or a range [from, to]. Refuse one that none overlaps."""
    ends = entry if isinstance(entry, list | tuple) else [entry, entry]
    if len(ends) != 2 or series.tick_of(ends[0]) > series.tick_of(ends[1]):
        raise InputError(f"expected a date, or [from, to] in that order, not {entry!r}.")
    start = series.tick_of(ends[0])
    stop = series.tick_of(ends[1])
    if series.has_dates:
        stop += MINUTES_PER_DAY - 1  # the last day counts in full
    first, last = series.spans[:, series.steps]
    overlaps: Bools = (last >= start) & (first <= stop)
    if not overlaps.any():
        raise InputError(f"the history has no period at {ends[0]}. Check the date.")
    return overlaps
