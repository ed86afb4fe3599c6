"""Turns each of a site's lines into a material whose supply is its hours, less its downtime."""

from __future__ import annotations

from collections import defaultdict
from typing import Any

import numpy as np

from lpkit.arrays import Floats, Ints
from netmodel.core.calendar import PERIOD_DAYS, date_of_day
from netmodel.core.errors import join_names
from netmodel.core.limits import MAX_PERIODS
from netmodel.io.site.draft import SiteDraft
from netmodel.tables.periods import weekday_of

_DAYS_PER_WEEK = 7
_HOURS_PER_DAY = 24
_COUNTED_MONTHS = 36  # have the hours of their own working days; later ones have the mean

Stop = tuple[int, int]  # the first and last `day_number` of a downtime


def add_lines(draft: SiteDraft) -> set[str]:
    """Add a material for each line, and return the names of the lines."""
    records = draft.tables.get("lines")
    lines: dict[str, tuple[float, float]] = {}  # the hours a day and the days a week
    for row, record in records or ():
        assert records
        line = record["line"]
        days = record.get("days", _DAYS_PER_WEEK)
        if line in lines:
            records.fault(row, "line", f"{line!r} is listed twice. Keep one of the rows.")
        if line in draft.items:
            records.fault(row, "line", f"an item is called {line!r} too. Rename the line.")
        if record["hours"] == 0:
            records.fault(row, "hours", f"the line {line!r} has no hours. Give those of a day.")
        if days > _DAYS_PER_WEEK or days == 0:
            records.fault(row, "days", f"a line works on 1 to 7 days a week, not on {days:g}.")
        lines[line] = (record["hours"], days)
    stops = _read_downtime(draft, set(lines))
    for line, (hours, days) in lines.items():
        if line not in draft.items:
            draft.materials[line] = {
                "unit": "h",
                "supply": _supply(draft, hours, days, stops[line]),
            }
    overlong = [line for line, (hours, _) in lines.items() if hours > _HOURS_PER_DAY]
    if overlong:
        draft.findings.warnings.append(
            f"{join_names(overlong)} has more than 24 hours a day. That is right only for several "
            "machines that count as one line; the column is not for the hours of a week."
        )
    return set(lines)


def _read_downtime(draft: SiteDraft, lines: set[str]) -> dict[str, list[Stop]]:
    stops: dict[str, list[Stop]] = defaultdict(list)
    records = draft.tables.get("downtime")
    if records is None or not draft.has_start_for(records):
        return stops
    first_days, last_days = records.days("from", "to")
    past = []
    for row, record in records:
        is_known = records.is_known(row, "line", lines, "lines")
        if row not in first_days or row not in last_days:
            continue
        if last_days[row] < first_days[row]:
            records.fault(row, "to", "it is before the date in 'from'. Swap the two.")
        elif draft.calendar.position_of(last_days[row]) > MAX_PERIODS:
            records.fault(
                row, "to", f"{date_of_day(last_days[row])} is too far off. Check the year."
            )
        elif is_known:
            stops[record["line"]].append((first_days[row], last_days[row]))
            if draft.calendar.position_of(last_days[row]) < 0:
                past.append(f"{record['line']} until {date_of_day(last_days[row])}")
    if past:
        records.note(f"this ended before the start, and has no effect: {join_names(past)}.")
    return stops


def _supply(draft: SiteDraft, hours: float, days: float, stops: list[Stop]) -> Any:
    """Return a line's hours by period, as a case file would state them."""
    calendar = draft.calendar
    usual: Any = hours * days / _DAYS_PER_WEEK * PERIOD_DAYS[draft.period]
    if draft.period == "day" and days < _DAYS_PER_WEEK and calendar.start:
        first_week = calendar.first_days(np.arange(_DAYS_PER_WEEK))
        usual = {"cycle": (hours * _worked(first_week, days)).tolist()}
    count = _COUNTED_MONTHS if draft.period == "month" and calendar.start else 0
    if stops:
        count = max(count, int(calendar.position_of(max(last for _, last in stops))) + 1)
    if not count:
        return usual
    edges = calendar.first_days(np.arange(count + 1))
    all_days = np.arange(edges[0], edges[-1])
    is_down = np.zeros(len(all_days), bool)
    for first, last in stops:
        is_down |= (all_days >= first) & (all_days <= last)
    period = np.searchsorted(edges, all_days, "right") - 1
    worked = _worked(all_days, days)
    available = hours * np.bincount(period, worked * ~is_down)
    differs = (np.bincount(period, worked * is_down) > 0) | (draft.period == "month")
    exceptions = [
        {"from": t, "to": t, "value": float(available[t])} for t in np.flatnonzero(differs).tolist()
    ]
    return {"value": usual, "except": exceptions}


def _worked(days: Ints, days_per_week: float) -> Floats:
    """Return the share of each day that is worked, in a working week that begins on Monday."""
    return np.asarray(np.clip(days_per_week - weekday_of(days), 0, 1), np.float64)
