"""Reads a column of dates in one consistent spelling, and places them on a regular calendar."""

from __future__ import annotations

import calendar
import datetime as dt
import re
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from lpkit.arrays import Ints

_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split()  # noqa: SIM905
_ALSO = {
    "mrz": 3,
    "mär": 3,
    "mai": 5,
    "okt": 10,
    "dez": 12,
    "ene": 1,
    "abr": 4,
    "ago": 8,
    "dic": 12,
}
_MONTH_NUMBERS = {name: number for number, name in enumerate(_MONTHS, 1)} | _ALSO
_TIME = re.compile(r"(?:t|,? +)(\d{1,2}):(\d\d)(?::[\d.]+)? ?([ap]m)? ?(?:z|utc|[+-]\d\d:?\d\d)?$")
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*[.,]? ")
ORDERS = {"day-first": "dmy", "month-first": "mdy", "year-first": "ymd"}


def parse_date(cell: Any, order: str) -> dt.datetime | None:
    """`order` ("dmy", "mdy" or "ymd") applies only where the spelling leaves it open."""
    if isinstance(cell, dt.date):
        return dt.datetime(*cell.timetuple()[:5])
    text, hour, minute = _WEEKDAY.sub("", str(cell).strip().lower()), 0, 0
    if time := _TIME.search(text):
        text, hour, minute = text[: time.start()], int(time[1]), int(time[2])
        hour = hour % 12 + 12 * (time[3] == "pm") if time[3] else hour
    with suppress(ValueError, KeyError, OverflowError):
        return dt.datetime.combine(_day(text, order), dt.time(hour, minute))
    return None


def _day(text: str, order: str) -> dt.date:
    if week := re.fullmatch(r"(\d{4})[- ]?w(\d\d?)", text):
        return dt.date.fromisocalendar(int(week[1]), int(week[2]), 1)
    if quarter := re.fullmatch(r"(?:(\d{4})[- ]?)?q([1-4])(?:[- /](\d{4}))?", text):
        return dt.date(int(quarter[1] or quarter[3] or 0), 3 * int(quarter[2]) - 2, 1)
    if packed := re.fullmatch(r"((?:19|20)\d\d)(\d\d)(\d\d)?", text):
        return dt.date(int(packed[1]), int(packed[2]), int(packed[3] or 1))
    if re.fullmatch(r"\d+(\.0+|,0+)?", text):
        raise ValueError
    parts = re.findall(r"\d+|[a-zä]+", re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text))
    digits = [part for part in parts if part.isdigit()]
    if len(parts) not in (2, 3) or len(parts) - len(digits) > 1 or re.search(r"[+:%]", text):
        raise ValueError
    fields = {"d": "1"}
    if len(parts) > len(digits):
        fields["m"] = str(_MONTH_NUMBERS[next(p for p in parts if not p.isdigit())[:3]])
        layout = "y" if len(digits) == 1 else "yd" if len(digits[0]) == 4 else "dy"
    elif len(digits) == 2:
        layout = "ym" if len(digits[0]) == 4 else "my" if len(digits[1]) == 4 else ""
    else:
        layout = "ymd" if len(digits[0]) == 4 else order
    fields |= dict(zip(layout, digits, strict=True))
    year = int(fields["y"])
    if len(fields["y"]) == 2:
        year += 2000 if year < 50 else 1900
    if not 1800 < year < 2200 or max(len(fields["m"]), len(fields["d"])) > 2:
        raise ValueError
    return dt.date(year, int(fields["m"]), int(fields["d"]))


def calendar_steps(dates: Sequence[dt.datetime]) -> Ints:
    """Each date's number on the calendar that they follow: months, workdays, or a fixed step."""
    days = np.array(dates, "datetime64[D]")
    ticks = np.array(dates, "datetime64[m]").astype(np.intp)
    distinct = np.unique(days)
    month_ends = all(d.day == calendar.monthrange(d.year, d.month)[1] for d in dates)
    if len(distinct) > 1 and (month_ends or len({date.day for date in dates}) == 1):
        ticks = days.astype("datetime64[M]").astype(np.intp)
    elif 2 * len(distinct) > len(np.unique(ticks)):  # about a row a day or fewer: ignore the time
        ticks = days.astype(np.intp)
        worked = np.isin(np.arange(7), [date.weekday() for date in dates])
        worked[:5] |= not 14 <= np.ptp(ticks) < 2 * len(distinct)  # too few rows to tell a day off
        if worked.sum() >= 4 and np.diff(distinct).astype(int).min(initial=7) == 1:
            ticks = np.busday_count(days.min(), days, weekmask=worked.tolist()).astype(np.intp)
    return regular_steps(ticks)


def regular_steps(ticks: Ints) -> Ints:
    """Ticks counted in the longest step that they all fit; a date moved by a holiday may stray."""
    gaps = np.diff(np.unique(ticks))
    spacing = int(np.gcd.reduce(gaps)) if len(gaps) else 1
    if len(gaps) and (np.abs(gaps / np.median(gaps) - 1) <= 0.3).all():
        return np.searchsorted(np.unique(ticks), ticks)
    return np.asarray((ticks - ticks.min()) // spacing)
