"""One quantity's history: in order, with gaps, repeats and returns dealt with as the user says."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lpkit.arrays import Bools, Floats, Ints
from netmodel.core.errors import Faults, InputError, one_of, within
from netmodel.tables.cells import once
from netmodel.tables.dates import parse_date
from netmodel.tables.transactions import Transactions, open_table, read_ledger
from netmodel.tables.numbers import refuse_text
from netmodel.tables.periods import STEPS, day_of
from netmodel.tables.selection import check_where, mixed_units, mixture, select
from netmodel.tables.timeline import DAY

_TREATMENTS = {  # the default comes first
    "missing": ("error", "zero", "skip"),
    "repeated": ("error", "sum"),
    "negative": ("zero", "net", "cancel", "error"),
    "totals": ("skip", "keep"),
}
_LAYOUT = ("date", "date_order", "decimal")
SETTINGS = (
    *_TREATMENTS,
    *_LAYOUT,
    "before",
    "after",
    "ignore",
    "sign",
    "encoding",
    "sheet",
    "step",
    "where",
)
_MOST_FAULTS = 100


@dataclass(frozen=True, eq=False, kw_only=True)
class Series:
    """Values at rising calendar `steps`. `end` is the step that follows the history."""

    values: Floats
    steps: Ints
    end: int
    source: Hashable
    origin: str
    notes: tuple[str, ...]
    spans: Ints  # by step: the first and last tick that it covers
    has_dates: bool
    why_no_dates: str
    rows: Ints  # by step: how many rows went into it
    facts: Mapping[str, Any]

    def keep(self, rows: Bools) -> Series:
        return replace(self, values=self.values[rows], steps=self.steps[rows])

    def step_of(self, date: Any) -> int:
        """The first step that reaches a date, or a number of the column that counts the rows."""
        return int(np.searchsorted(self.spans[1], self.tick_of(date)))

    def tick_of(self, date: Any) -> int:
        """A date in minutes, or such a number as it is."""
        if not self.has_dates and not self.why_no_dates and str(date).isdecimal():
            return int(date)
        readings = {parse_date(date, order) for order in ("dmy", "mdy")} - {None}
        if len(readings) != 1 or (moment := readings.pop()) is None:
            raise InputError(f"{date!r} is not a clear date. Write it like 2024-01-31.")
        if not self.has_dates:
            why = self.why_no_dates or "its rows are numbered. Give such a number."
            raise InputError(f"{self.origin} cannot be cut at a date: {why}")
        return int(np.datetime64(moment, "m").astype(np.int64))

    def before(self, date: Any) -> Series:
        end = min(self.step_of(date), self.end)
        return replace(self.keep(self.steps < end), end=end)

    def summary(self) -> dict[str, Any]:
        """How it was read, so that a misreading shows."""
        ends = self.spans[0, self.steps[0]], self.spans[1, self.steps[-1]]
        first, last = map(day_of, ends) if self.has_dates else (None, None)
        used = int(self.rows[self.steps].sum())
        return {
            "file": self.origin,
            **{key: self.facts[key] for key in ("column", "where", "step")},
            "first": first,
            "last": last,
            "periods": len(self.steps),
            "rows_used": used,
            "rows_left_out": self.facts["rows"] - used,
            "mean": float(self.values.mean()),
            "least": float(self.values.min()),
            "greatest": float(self.values.max()),
        }


def read_series(raw: Mapping[str, Any], period: str | None, season: int, block: int) -> Series:
    """`period` is the case's, which `step` defaults to."""
    how = {key: one_of(raw.get(key, ways[0]), key, ways) for key, ways in _TREATMENTS.items()}
    step = one_of(raw["step"], "step", STEPS) if "step" in raw else period
    where = check_where(raw.get("where", {}))
    table, name, origin = open_table(raw, [*where, *(v for vs in where.values() for v in vs)])
    with within(origin):
        column, layout = table.require(name), {key: raw.get(key) for key in _LAYOUT}
        options = (step, how["missing"] == "zero", how["totals"] == "keep", season, block > 1)
        ledger = once(
            ("ledger", table, column, repr(layout), options),
            lambda: read_ledger(table, column, layout, *options),
        )
        rows, notes = select(table, where, ledger.timeline.placed)
        sign = raw.get("sign", 1)
        if sign not in (1, -1) or sign is True:
            raise InputError(f"sign must be 1 or -1, not {sign!r}.")
        values = sign * ledger.numbers.values[rows]
        notes += _check(ledger, rows, values, how, {table.require(title) for title in where})
    if period and step != period:
        notes.append(
            f"its step is a {step}, but the case's period is a {period}. Each {step} stands for "
            "one period."
        )
    calendar = ledger.calendar
    slots, size = calendar.slot[rows], calendar.size
    periods = calendar.period[slots]
    inside = periods >= 0
    totals = np.bincount(periods[inside], np.nan_to_num(values[inside]), size).astype(np.float64)
    filled = np.bincount(slots, ~np.isnan(values), len(calendar.period)) > 0
    known = ~np.isin(np.arange(size), calendar.period[~filled]) | (how["missing"] == "zero")
    totals = _treat_returns(totals, how["negative"], name, notes)
    steps, whole = np.flatnonzero(known), calendar.period >= 0
    first, last = (
        np.searchsorted(calendar.period[whole], np.arange(size), side) for side in ("left", "right")
    )
    source = table.source if "file" in raw else (table.source, calendar.ticks.tobytes())
    series = Series(
        values=totals[steps],
        steps=steps,
        end=size,
        source=source,
        origin=origin,
        notes=tuple(f"{origin}: {note}" for note in (*ledger.notes, *notes)),
        spans=calendar.ticks[whole][[first, last - 1]],
        has_dates=ledger.timeline.has_dates and not ledger.why_no_dates,
        why_no_dates=ledger.why_no_dates,
        rows=np.bincount(periods[inside], minlength=size),
        facts={"column": name, "where": where, "step": calendar.length, "rows": len(table.rows)},
    )
    if "before" in raw:
        series = series.before(raw["before"])
    return _cut(series, raw.get("after"), raw.get("ignore", ()))


def _cut(series: Series, after: Any, ignore: Any) -> Series:
    """Without the periods before `after`, and without those that `ignore` names."""
    kept = np.ones(len(series.steps), bool)
    if after is not None:
        with within("after"):
            kept &= series.steps >= series.step_of(after)
    with within("ignore"):
        for entry in ignore if isinstance(ignore, list | tuple) else [ignore]:
            ends = entry if isinstance(entry, list | tuple) else [entry, entry]
            if len(ends) != 2 or series.tick_of(ends[0]) > series.tick_of(ends[1]):
                raise InputError(f"expected a date, or [from, to] in that order, not {entry!r}.")
            first, last = series.spans[:, series.steps]
            to = series.tick_of(ends[1]) + (DAY - 1 if series.has_dates else 0)
            is_named = (last >= series.tick_of(ends[0])) & (first <= to)
            if not is_named.any():
                raise InputError(f"the history has no period at {ends[0]}. Check the date.")
            kept &= ~is_named
    if kept.all():
        return series
    # Its own source, so that the file's other histories keep the periods that it drops.
    return replace(series.keep(kept), source=(series.source, kept.tobytes()))


def _treat_returns(totals: Floats, way: str, name: str, notes: list[str]) -> Floats:
    cancel = "If they cancel earlier orders, set negative = 'cancel'."
    if not (count := int((totals < 0).sum())):
        return totals
    if way == "zero":
        notes.append(
            f"column {name!r} has {count} negative value(s), which count as 0. {cancel} If they "
            "are returns that serve the next orders, set negative = 'net'."
        )
        return np.maximum(totals, 0)
    order = slice(None, None, 1 if way == "net" else -1)
    netted = np.diff(np.maximum.accumulate(np.maximum(np.cumsum(totals[order]), 0)), prepend=0)[
        order
    ]
    if way == "net" and (emptied := int(((netted == 0) & (totals > 0)).sum())) > count:
        notes.append(
            f"negative values in {name!r} wipe out the next {emptied} periods' orders. {cancel}"
        )
    return np.asarray(netted)


def _check(
    ledger: Transactions, rows: Ints, values: Floats, how: Mapping[str, str], chosen: set[int]
) -> list[str]:
    """Refuse what the settings do not allow. Returns notes on what they do."""
    table, column, timeline, calendar = (
        ledger.table,
        ledger.column,
        ledger.timeline,
        ledger.calendar,
    )
    faults = Faults()
    if (
        np.count_nonzero(values < 0) > np.count_nonzero(values > 0)
        and how["negative"] != "error"
        and (how["negative"] == "zero" or not (values > 0).any())
    ):
        faults.add(
            f"most values of {table.header[column]!r} would be negative, and count as 0. If what "
            "goes out is recorded as negative, set sign = -1; otherwise leave 'sign' out."
        )

    def report(faulty: Any, where: int, text: str) -> None:
        faults.found += [f"{table.place(row, where)}: {text}" for row in faulty[:_MOST_FAULTS]]

    faults.found += ledger.faults
    with faults.at():
        refuse_text(table, column, ledger.numbers, rows)
    gaps = "set missing = 'zero' (nothing was ordered) or 'skip' (it is unknown)."
    report(rows[np.isinf(values)], column, "a history must be finite.")
    if how["missing"] == "error":
        empty = np.isnan(values) & ~ledger.numbers.is_text[rows]
        report(rows[empty], column, f"the cell is empty or has no value. Fill it in, or {gaps}")
    if how["negative"] == "error":
        report(
            rows[values < 0], column, "it is negative. Set negative = 'zero', 'net' or 'cancel'."
        )
    slots = None if timeline.column is None else calendar.slot[rows]
    mixed = mixture(table, rows, slots, {column, timeline.column, *chosen})
    if timeline.column is not None and slots is not None:
        keys = timeline.ticks[rows] if calendar.sums_times else slots
        order = np.argsort(keys, kind="stable")
        again = rows[order[1:][np.diff(keys[order]) == 0]]
        if how["repeated"] == "error" and mixed:
            text = (
                f"this date has come before. Such rows {mixed}. Only orders of one item should be "
                "added, by repeated = 'sum'."
            )
            report(again[:1], timeline.column, text)
        elif how["repeated"] == "error":
            text = (
                "this date has come before. Remove the row or, if each row is an order, set "
                "repeated = 'sum'."
            )
            report(again, timeline.column, text)
        absent = np.setdiff1d(np.flatnonzero(calendar.period >= 0), slots)
        if how["missing"] == "error" and len(absent) and not ledger.faults:
            after = np.unique(np.searchsorted(slots[order], absent))
            step = f"A period is taken to be: {calendar.length}; if not, set 'step'. " * bool(
                calendar.notes
            )
            text = f"dates are missing {{}} this one. {step}Add them, or {gaps}"
            report(rows[order[after[after < len(rows)]]], timeline.column, text.format("before"))
            report(
                rows[order[-1:]] if after[-1] == len(rows) else [],
                timeline.column,
                text.format("after"),
            )
    faults.raise_if_any()
    notes = []
    if mixed:
        notes.append(
            f"rows that are {'taken as one history' if slots is None else 'added up'} {mixed}."
        )
    if units := mixed_units(table, rows, {column, timeline.column}):
        notes.append(f"its rows {units}, but all count alike. Give all amounts in one unit.")
    return notes
