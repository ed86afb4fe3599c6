"""One column of history: in order, with gaps, repeats and returns dealt with as the user says."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from lpkit.arrays import Bools, Floats, Ints
from netmodel.errors import InputError, Problems, one_of, within
from netmodel.tables.dates import parse_date
from netmodel.tables.numbers import read_numbers
from netmodel.tables.table import Table, read_table
from netmodel.tables.timeline import Timeline, find_timeline

_TREATMENTS = {  # the default comes first
    "missing": ("error", "zero", "skip"),
    "repeated": ("error", "sum"),
    "negative": ("zero", "net", "error"),
}
SETTINGS = (*_TREATMENTS, "before", "date", "date_order", "decimal", "encoding", "sheet")


@dataclass(frozen=True, eq=False)
class Series:
    """Values at rising calendar `steps`. `end` is the step that follows the history."""

    values: Floats
    steps: Ints
    end: int
    timeline: Timeline
    source: Hashable
    origin: str
    notes: tuple[str, ...] = ()

    def keep(self, rows: Bools) -> Series:
        return replace(self, values=self.values[rows], steps=self.steps[rows])

    def step_of(self, date: Any) -> int:
        """The first step on or after a date, or a number of the column that counts the rows."""
        if self.timeline.numbers is not None and str(date).isdecimal():
            return int(self.timeline.steps[self.timeline.numbers < int(date)].max(initial=-1)) + 1
        readings = {parse_date(date, order) for order in ("dmy", "mdy")} - {None}
        if len(readings) != 1 or (moment := readings.pop()) is None:
            raise InputError(f"{date!r} is not a clear date. Write it like 2024-01-31.")
        if self.timeline.dates is None:
            raise InputError(f"{self.origin} cannot be cut at a date: {self.timeline.why_no_dates}")
        days = np.array([*self.timeline.dates, moment], "datetime64[m]").astype(np.float64)
        order = np.argsort(days[:-1])
        steps = self.timeline.steps[order]
        return int(np.ceil(np.interp(days[-1], days[order], steps, right=steps[-1] + 1) - 1e-9))

    def before(self, date: Any) -> Series:
        end = min(self.step_of(date), self.end)
        return replace(self.keep(self.steps < end), end=end)


def read_series(raw: Mapping[str, Any], order_matters: bool) -> Series:
    how = {key: one_of(raw.get(key, ways[0]), key, ways) for key, ways in _TREATMENTS.items()}
    table, name, source, origin = _open(raw)
    with within(origin):
        column = table.require(name)
        notes = []
        problems, timeline = Problems(), Timeline(np.arange(len(table.rows)))
        with problems.at():
            if (date := raw.get("date")) is not False:
                date = None if date is None else str(date)
                timeline = find_timeline(table, column, date, raw.get("date_order"), order_matters)
        with problems.at():
            values = read_numbers(table, column, raw.get("decimal"))
            _check(table, column, values, timeline, how, problems)
        problems.stop()
    if "data" in raw:  # equal indexes make two frames one source only if their dates agree too
        source = source, hash(tuple(timeline.dates or ()))
    size = int(timeline.steps.max()) + 1
    totals = np.bincount(timeline.steps, np.nan_to_num(values), size).astype(np.float64)
    known = np.bincount(timeline.steps, ~np.isnan(values), size) > 0
    if (count := int((totals < 0).sum())) and how["negative"] == "zero":
        notes.append(
            f"column {name!r} has {count} negative value(s), which count as 0. "
            "To offset returns against the next orders, set negative = 'net'."
        )
    if how["negative"] == "net":
        totals = np.diff(np.maximum.accumulate(np.maximum(np.cumsum(totals), 0)), prepend=0)
    steps = np.flatnonzero(known | (how["missing"] == "zero"))
    noted = tuple(f"{origin}: {note}" for note in notes)
    series = Series(np.maximum(totals[steps], 0), steps, size, timeline, source, origin, noted)
    return series.before(raw["before"]) if "before" in raw else series


def _check(
    table: Table,
    column: int,
    values: Floats,
    timeline: Timeline,
    how: dict[str, str],
    problems: Problems,
) -> None:
    def report(rows: Any, where: int, text: str) -> None:
        problems.found += [f"{table.place(row, where)}: {text}" for row in rows]

    gaps = "set missing = 'zero' (nothing was ordered) or 'skip' (it is unknown)."
    report(np.flatnonzero(np.isinf(values)), column, "a history must be finite.")
    if how["missing"] == "error":
        report(
            np.flatnonzero(np.isnan(values)),
            column,
            f"the cell is empty or has no value. Fill it in, or {gaps}",
        )
    if how["negative"] == "error":
        report(
            np.flatnonzero(values < 0), column, "it is negative. Set negative = 'zero' or 'net'."
        )
    if timeline.column is not None:
        order = np.argsort(timeline.steps, kind="stable")
        jumps = np.diff(timeline.steps[order])
        if how["repeated"] == "error":
            text = "this date has come before. Remove the row, or set repeated = 'sum'."
            report(order[1:][jumps == 0], timeline.column, text)
        if how["missing"] == "error":
            text = f"dates are missing before this one. Add them, or {gaps}"
            report(order[1:][jumps > 1], timeline.column, text)
        if timeline.steps.max() > 10_000_000:
            report(order[-1:], timeline.column, "this lies too far from the other rows.")


def _open(raw: Mapping[str, Any]) -> tuple[Table, str, Hashable, str]:
    """The table, the column's name, what identifies rows drawn together, and a name for errors."""
    if ("file" in raw) == ("data" in raw):
        raise InputError("a history needs 'file' (or, in Python, 'data').")
    name = str(raw.get("column", ""))
    if "file" in raw:
        if not isinstance(raw["file"], str | Path) or not name:
            raise InputError("a history needs 'file' as a path, and 'column'.")
        path, sheet = Path(raw["file"]), raw.get("sheet")
        table = read_table(path, [name], encoding=raw.get("encoding"), sheet=sheet)
        return table, name, (path.resolve(), tuple(table.header), sheet), str(path)
    data = raw["data"]
    if hasattr(data, "to_frame"):  # a Series: its index ties it to the other columns of its frame
        name, data = "value", data.to_frame("value")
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
    table = Table(header, columns, range(len(columns[0])), ",")
    return table, name or (header[0] if len(header) == 1 else ""), source, "the data"
