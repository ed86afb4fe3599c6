"""Places a file's rows on a calendar of equal periods, of a stated length or of one found."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from lpkit.arrays import Bools, Ints
from netmodel.core.errors import InputError
from netmodel.tables.timeline import DAY, Timeline

STEPS = ("day", "week", "month")
_MOST_SLOTS = 10_000_000
_EVERY_DAY = (True,) * 7


@dataclass(frozen=True, eq=False, kw_only=True)
class Calendar:
    """Rows fall into slots, each of which should have data, and slots into periods."""

    slot: Ints  # by row; -1 for a row without a place
    period: Ints  # by slot; -1 in a period that is covered only in part
    ticks: Ints  # by slot: its start, or its running number
    length: str  # of a period, in words
    workdays: int = 7
    sums_times: bool = False  # rows at different times of a day are meant to be added up
    notes: tuple[str, ...] = ()

    @property
    def size(self) -> int:
        return int(self.period.max(initial=-1)) + 1


def make_calendar(timeline: Timeline, step: str | None, zero_fills: bool, season: int) -> Calendar:
    """`zero_fills` tells that an absent date means nothing was ordered."""
    ticks = timeline.ticks[timeline.placed]
    can_be_summed = timeline.unit == "day" and timeline.has_dates
    if step and timeline.unit not in (None, step) and not can_be_summed:
        kind = f"{timeline.unit}s" if timeline.has_dates else f"numbered {timeline.unit}s"
        raise InputError(
            f"its rows are {kind}, which cannot be made into {step}s. Export it by {step} or "
            f"with each day's date, or plan by {timeline.unit}."
        )
    if not timeline.has_dates:
        unit = timeline.unit or "row"
        calendar = _regular(ticks, 1, unit, exact=bool(timeline.unit and (step or zero_fills)))
    elif step:
        calendar = _stated(ticks, step, timeline.unit == "day", zero_fills, season)
    else:
        calendar = _found(ticks, timeline.unit or "day", zero_fills)
    slot = np.full(len(timeline.ticks), -1)
    slot[timeline.placed] = calendar.slot
    return replace(calendar, slot=slot)


def day_of(tick: int) -> str:
    return str(np.datetime64(int(tick), "m")).removesuffix("T00:00").replace("T", " ")


def _found(ticks: Ints, unit: str, zero_fills: bool) -> Calendar:
    days = ticks // DAY
    distinct, moments = np.unique(days), np.unique(ticks)
    gaps = np.diff(moments)
    if unit in ("month", "quarter") or (unit == "day" and _is_monthly(distinct)):
        calendar = _monthly(days, exact=zero_fills and unit == "month")
    elif unit == "week":
        calendar = _regular(ticks, 7 * DAY, "week", exact=zero_fills)
    elif (
        2 * len(distinct) <= len(moments)
        and (gaps == np.gcd.reduce(gaps)).mean() > 0.6
        and gaps.min() >= 15
    ):
        calendar = _regular(ticks, 1, "minute")
    elif 2 * len(distinct) <= len(moments) or (len(distinct) > 1 and np.diff(distinct).min() == 1):
        calendar = _daily(days, _worked(distinct))
    else:
        calendar = _regular(days * DAY, DAY, "day")
    complete = len(np.unique(calendar.slot)) == len(calendar.ticks) or calendar.length == unit
    if calendar.length in STEPS and complete and len(moments) == len(distinct):
        return calendar
    note = (
        f"a period was taken to be: {calendar.length}. If it is not, set step = 'day', 'week' or "
        "'month'."
    )
    if calendar.workdays < 7:
        note = (
            f"only {calendar.workdays} days of the week occur, so the others are no periods. To "
            "count them as 0, set step = 'day' and missing = 'zero'."
        )
    return replace(calendar, notes=(note,))


def _stated(ticks: Ints, step: str, by_day: bool, zero_fills: bool, season: int) -> Calendar:
    days = ticks // DAY
    distinct = np.unique(days)
    if step == "month" and (not by_day or _is_monthly(distinct)):
        return _monthly(days, exact=True)
    gaps = np.diff(distinct)
    weekly = len(gaps) > 0 and ((gaps % 7 == 0).all() or (np.abs(gaps - 7) <= 2).all())
    if step == "week" and (
        not by_day or (weekly and len(np.unique(_week(distinct))) == len(distinct))
    ):
        return _regular((_week(days) * 7 - 3) * DAY, 7 * DAY, "week", exact=True)
    if (weekly or _is_monthly(distinct)) and not zero_fills:
        own = "week" if weekly else "month"
        raise InputError(
            f"it has a row a {own}, which cannot be made into {step}s. Export it by {step}, or "
            f"plan by {own}. Only if nothing was ordered in between, set missing = 'zero'."
        )
    worked = _worked(distinct)
    if step == "day":
        fills = zero_fills and not (season > 1 and season % sum(worked) == 0 and season % 7)
        calendar = replace(_daily(days, _EVERY_DAY if fills else worked), sums_times=True)
        absent = "count as 0" if fills else "are no periods"
        notes = (f"only {sum(worked)} days of the week occur. The others {absent}.",) * (
            sum(worked) < 7
        )
        return _without_part_days(replace(calendar, notes=notes), ticks)
    calendar = _daily(days, worked)
    own_days = calendar.ticks // DAY
    number = _week if step == "week" else _month
    outside = np.busday_offset(own_days[[0, -1]].astype("datetime64[D]"), [-1, 1], weekmask=worked)
    period = number(own_days)
    partial = [
        p
        for p, beyond in zip(period[[0, -1]], number(outside.astype(int)), strict=True)
        if p == beyond
    ]
    return _only_whole(
        replace(calendar, period=period, length=step, workdays=7, sums_times=True), partial
    )


def _without_part_days(calendar: Calendar, ticks: Ints) -> Calendar:
    """Readings by the hour or the shift cover a day in part if it has fewer than all the others."""
    counts = np.bincount(calendar.slot[np.unique(ticks, return_index=True)[1]])
    if len(counts) < 5 or np.ptp(counts[1:-1]):
        return calendar
    return _only_whole(calendar, [day for day in (0, len(counts) - 1) if counts[day] < counts[1]])


def _only_whole(calendar: Calendar, partial: list[int]) -> Calendar:
    whole: Bools = ~np.isin(calendar.period, partial)
    if not whole.any():
        raise InputError(f"its rows cover no whole {calendar.length}. Export a longer time.")
    period = np.where(whole, calendar.period - calendar.period[whole].min(), -1)
    ends = " and the ".join(name for name, i in (("first", 0), ("last", -1)) if not whole[i])
    note = f"the rows cover the {ends} {calendar.length} only in part, so that is left out."
    return replace(calendar, period=period, notes=(*calendar.notes, *[note] * bool(ends)))


def _regular(ticks: Ints, size: int, unit: str, exact: bool = False) -> Calendar:
    """Steps of `size` if `exact`, else the longest that all ticks fit; a holiday may move one."""
    distinct = np.unique(ticks)
    gaps = np.diff(distinct)
    spacing = size if exact or not len(gaps) else int(np.gcd.reduce(gaps))
    if not exact and len(gaps) and (np.abs(gaps / np.median(gaps) - 1) <= 0.3).all():
        slot, starts, spacing = np.searchsorted(distinct, ticks), distinct, int(np.median(gaps))
    else:
        slot = (ticks - distinct[0]) // spacing
        if slot.max() > _MOST_SLOTS:
            raise InputError(f"{distinct[-1]} lies too far from the other rows. Correct it.")
        starts = distinct[0] + spacing * np.arange(slot.max() + 1)
    count = max(round(spacing / size), 1)
    if (unit == "day" and count % 7 == 0) or (unit == "minute" and count % 60 == 0):
        unit, count = ("week", count // 7) if unit == "day" else ("hour", count // 60)
    length = unit if count == 1 or unit == "row" else f"{count} {unit}s"
    return Calendar(slot=slot, period=np.arange(len(starts)), ticks=starts, length=length)


def _monthly(days: Ints, exact: bool) -> Calendar:
    calendar = _regular(_month(days), 1, "month", exact)
    starts = calendar.ticks.astype("datetime64[M]").astype("datetime64[m]").astype(np.int64)
    starts[calendar.slot] = days * DAY
    return replace(calendar, ticks=starts)


def _daily(days: Ints, worked: tuple[bool, ...]) -> Calendar:
    every = np.arange(days.min(), days.max() + 1)
    every = every[np.array(worked)[(every + 3) % 7]]
    return Calendar(
        slot=np.searchsorted(every, days),
        period=np.arange(len(every)),
        ticks=every * DAY,
        length="day" if all(worked) else "working day",
        workdays=sum(worked),
    )


def _worked(days: Ints) -> tuple[bool, ...]:
    """The weekdays that count. One that never occurs is a day off, if there are rows enough to
    tell.
    """
    worked = np.isin(np.arange(7), (days + 3) % 7)
    worked[:5] |= not 14 <= np.ptp(days) < 2 * len(days)
    consecutive = len(days) > 1 and np.diff(days).min() == 1
    weekend_seen = np.ptp(days) >= 7 or _week(days[:1]) != _week(days[-1:])
    return (
        tuple(worked.tolist()) if worked.sum() >= 4 and consecutive and weekend_seen else _EVERY_DAY
    )


def _is_monthly(days: Ints) -> bool:
    firsts = _month(days).astype("datetime64[M]").astype("datetime64[D]").astype(np.int64)
    at_ends = (_month(days + 1) != _month(days)).all()
    return len(days) > 1 and bool(
        at_ends
        or np.ptp(days - firsts) == 0
        or ((np.abs(np.diff(days) - 30.5) < 4).all() and (np.diff(_month(days)) == 1).all())
    )


def _week(days: Ints) -> Ints:
    return np.asarray((days + 3) // 7)  # 1 January 1970 was a Thursday


def _month(days: Ints) -> Ints:
    return days.astype("datetime64[D]").astype("datetime64[M]").astype(np.int64)
