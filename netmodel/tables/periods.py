"""Places a table's rows on a calendar of equal periods, whose length is stated or inferred.

The calendar has two levels. Each row falls into a slot, which is the stretch of time for which the
file should have data, and each slot belongs to a period of the history. The two coincide unless
days are added up to weeks or months. A slot without a row is thus a gap in the data, even if other
slots of its period have rows.

In this module, `days` are counted from 1 January 1970, and `ticks` are those of a `Timeline`.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from lpkit.arrays import Bools, Ints
from netmodel.core.errors import InputError
from netmodel.tables.dates import MINUTES_PER_DAY
from netmodel.tables.timeline import Timeline

STEPS = ("day", "week", "month")  # the period lengths that a user can state

_MINUTES_PER_WEEK = 7 * MINUTES_PER_DAY
_EPOCH_WEEKDAY = 3  # 1 January 1970 was a Thursday, and Monday is 0
_EVERY_DAY = (True,) * 7
_MAX_SLOTS = 10_000_000  # more than this points to a mistyped date, and would fill memory

# A holiday may move a regular report's date, so its spacing may vary by this much.
_SPACING_TOLERANCE = 0.3  # as a share of the median spacing
_WEEK_TOLERANCE = 2  # days
_MONTH_TOLERANCE = 4  # days, exclusive
_DAYS_PER_MONTH = 30.5

# Several rows a day are periods, and not orders, if they are this regular and this far apart.
_MIN_REGULAR_SHARE = 0.6  # of the gaps between them, exclusive
_MIN_PERIOD_MINUTES = 15

_MIN_DAYS_TO_COMPARE = 5  # to tell that the first or last day has fewer readings than is usual
_MIN_SPAN_FOR_DAYS_OFF = 14  # days, to tell that a day from Monday to Friday is never worked
_MIN_WORKDAYS = 4  # in a week; rows on fewer weekdays are sparse orders, not a working week


@dataclass(frozen=True, eq=False, kw_only=True)
class Calendar:
    """The assignment of rows to slots, and of slots to periods.

    Attributes:
        slot: Each row's slot, or -1 for a row that has no tick.
        period: Each slot's period, or -1 if the file covers that period only in part.
        ticks: Each slot's date in minutes, or its running number.
        length: The length of a period in words, such as "2 weeks".
        workdays: How many days of the week are periods, if periods are days; otherwise 7.
        sums_times: Whether rows at different times of one day are meant to be added up.
        notes: Remarks for the user on what was assumed.
    """

    slot: Ints
    period: Ints
    ticks: Ints
    length: str
    workdays: int = 7
    sums_times: bool = False
    notes: tuple[str, ...] = ()

    @property
    def period_count(self) -> int:
        """The number of whole periods."""
        return int(self.period.max(initial=-1)) + 1


def make_calendar(
    timeline: Timeline, step: str | None, missing_is_zero: bool, season: int
) -> Calendar:
    """Return the calendar of a timeline. Refuse a `step` that its rows cannot be added up to.

    Args:
        timeline: The position in time of each row.
        step: One of `STEPS`, or None to infer the period length from the spacing of the rows.
        missing_is_zero: Whether a date without a row means that nothing was ordered.
        season: The number of periods in a seasonal cycle, or 1.
    """
    ticks = timeline.ticks[timeline.has_tick]
    can_be_summed = timeline.unit == "day" and timeline.has_dates
    if step and timeline.unit not in (None, step) and not can_be_summed:
        kind = f"{timeline.unit}s" if timeline.has_dates else f"numbered {timeline.unit}s"
        raise InputError(
            f"its rows are {kind}, which cannot be made into {step}s. Export it by {step} or "
            f"with each day's date, or plan by {timeline.unit}."
        )
    if not timeline.has_dates:
        exact = bool(timeline.unit and (step or missing_is_zero))
        calendar = _evenly_spaced(ticks, 1, timeline.unit or "row", exact)
    elif step:
        calendar = _with_stated_step(ticks, step, timeline.unit == "day", missing_is_zero, season)
    else:
        calendar = _with_inferred_step(ticks, timeline.unit or "day", missing_is_zero)
    slot = np.full(len(timeline.ticks), -1)
    slot[timeline.has_tick] = calendar.slot
    return replace(calendar, slot=slot)


def format_tick(tick: int) -> str:
    """Return a tick as an ISO date, with the time of day unless that is midnight."""
    return str(np.datetime64(int(tick), "m")).removesuffix("T00:00").replace("T", " ")


def _with_inferred_step(ticks: Ints, unit: str, missing_is_zero: bool) -> Calendar:
    """Return the calendar that the spacing of the dates suggests, with a note if in doubt."""
    days = ticks // MINUTES_PER_DAY
    distinct_days = np.unique(days)
    moments = np.unique(ticks)
    several_a_day = 2 * len(distinct_days) <= len(moments)
    if unit in ("month", "quarter") or (unit == "day" and is_monthly(distinct_days)):
        calendar = _monthly(days, exact=missing_is_zero and unit == "month")
    elif unit == "week":
        calendar = _evenly_spaced(ticks, _MINUTES_PER_WEEK, "week", exact=missing_is_zero)
    elif several_a_day and _are_regular_readings(moments):
        calendar = _evenly_spaced(ticks, 1, "minute")
    elif several_a_day or _has_consecutive_days(distinct_days):
        calendar = _daily(days, _working_weekdays(distinct_days))
    else:
        calendar = _evenly_spaced(days * MINUTES_PER_DAY, MINUTES_PER_DAY, "day")

    has_no_gaps = len(np.unique(calendar.slot)) == len(calendar.ticks)
    is_evident = calendar.length in STEPS and (has_no_gaps or calendar.length == unit)
    if is_evident and len(moments) == len(distinct_days):
        return calendar
    if calendar.workdays < 7:
        note = (
            f"only {calendar.workdays} days of the week occur, so the others are no periods. To "
            "count them as 0, set step = 'day' and missing = 'zero'."
        )
    else:
        note = (
            f"a period was taken to be: {calendar.length}. If it is not, set step = 'day', 'week' "
            "or 'month'."
        )
    return replace(calendar, notes=(note,))


def _with_stated_step(
    ticks: Ints, step: str, cells_are_days: bool, missing_is_zero: bool, season: int
) -> Calendar:
    """Return the calendar whose periods are `step` long, adding up days where that is needed."""
    days = ticks // MINUTES_PER_DAY
    distinct_days = np.unique(days)
    if step == "month" and (not cells_are_days or is_monthly(distinct_days)):
        return _monthly(days, exact=True)
    is_weekly = are_weeks_apart(distinct_days)
    one_a_week = is_weekly and len(np.unique(_week_number(distinct_days))) == len(distinct_days)
    if step == "week" and (not cells_are_days or one_a_week):
        mondays = _week_number(days) * 7 - _EPOCH_WEEKDAY
        return _evenly_spaced(mondays * MINUTES_PER_DAY, _MINUTES_PER_WEEK, "week", exact=True)
    if (is_weekly or is_monthly(distinct_days)) and not missing_is_zero:
        spacing = "week" if is_weekly else "month"
        raise InputError(
            f"it has a row a {spacing}, which cannot be made into {step}s. Export it by {step}, or "
            f"plan by {spacing}. Only if nothing was ordered in between, set missing = 'zero'."
        )
    weekmask = _working_weekdays(distinct_days)
    if step == "day":
        return _drop_partial_days(_stated_days(days, weekmask, missing_is_zero, season), ticks)
    return _days_added_up(days, weekmask, step)


def _stated_days(
    days: Ints, weekmask: tuple[bool, ...], missing_is_zero: bool, season: int
) -> Calendar:
    """Return the calendar for step = "day", in which days off either count as 0 or are left out."""
    workdays = sum(weekmask)
    season_counts_workdays = season > 1 and season % workdays == 0 and season % 7 != 0
    counts_days_off = missing_is_zero and not season_counts_workdays
    calendar = _daily(days, _EVERY_DAY if counts_days_off else weekmask)
    notes: tuple[str, ...] = ()
    if workdays < 7:
        treatment = "count as 0" if counts_days_off else "are no periods"
        notes = (f"only {workdays} days of the week occur. The others {treatment}.",)
    return replace(calendar, sums_times=True, notes=notes)


def _days_added_up(days: Ints, weekmask: tuple[bool, ...], step: str) -> Calendar:
    """Return the calendar whose slots are working days, and whose periods are weeks or months."""
    calendar = _daily(days, weekmask)
    slot_days = calendar.ticks // MINUTES_PER_DAY
    period_number = _week_number if step == "week" else _month_number
    period = period_number(slot_days)
    # A period at either end is partial if the next working day outside the data belongs to it.
    end_days = slot_days[[0, -1]].astype("datetime64[D]")
    days_outside = np.busday_offset(end_days, [-1, 1], weekmask=weekmask).astype(int)
    end_periods = period[[0, -1]]
    partial = end_periods[end_periods == period_number(days_outside)].tolist()
    calendar = replace(calendar, period=period, length=step, workdays=7, sums_times=True)
    return _drop_periods(calendar, partial)


def _drop_partial_days(calendar: Calendar, ticks: Ints) -> Calendar:
    """Leave out a first or last day that has fewer readings than the days between, if all agree."""
    rows_with_new_tick = np.unique(ticks, return_index=True)[1]
    counts = np.bincount(calendar.slot[rows_with_new_tick])
    if len(counts) < _MIN_DAYS_TO_COMPARE or np.ptp(counts[1:-1]):
        return calendar
    return _drop_periods(calendar, [day for day in (0, len(counts) - 1) if counts[day] < counts[1]])


def _drop_periods(calendar: Calendar, partial: list[int]) -> Calendar:
    """Leave out the `partial` periods at the ends, with a note, and number the rest from 0."""
    is_whole: Bools = ~np.isin(calendar.period, partial)
    if not is_whole.any():
        raise InputError(f"its rows cover no whole {calendar.length}. Export a longer time.")
    period = np.where(is_whole, calendar.period - calendar.period[is_whole].min(), -1)
    ends = " and the ".join(name for name, i in (("first", 0), ("last", -1)) if not is_whole[i])
    notes = calendar.notes
    if ends:
        notes += (
            f"the rows cover the {ends} {calendar.length} only in part, so that is left out.",
        )
    return replace(calendar, period=period, notes=notes)


def _evenly_spaced(ticks: Ints, unit_ticks: int, unit: str, exact: bool = False) -> Calendar:
    """Return a calendar of evenly spaced slots, for a `unit` that is `unit_ticks` long.

    If `exact`, a slot is one unit. Otherwise each distinct tick is a slot if they are about evenly
    spaced, and failing that the spacing is the greatest common divisor of their gaps.
    """
    distinct = np.unique(ticks)
    gaps = np.diff(distinct)
    infers_spacing = not exact and len(gaps) > 0
    if infers_spacing and (np.abs(gaps / np.median(gaps) - 1) <= _SPACING_TOLERANCE).all():
        spacing = int(np.median(gaps))
        slot = np.searchsorted(distinct, ticks)
        starts = distinct
    else:
        spacing = int(np.gcd.reduce(gaps)) if infers_spacing else unit_ticks
        slot = (ticks - distinct[0]) // spacing
        if slot.max() > _MAX_SLOTS:
            raise InputError(f"{distinct[-1]} lies too far from the other rows. Correct it.")
        starts = distinct[0] + spacing * np.arange(slot.max() + 1)
    length = _length_in_words(max(round(spacing / unit_ticks), 1), unit)
    return Calendar(slot=slot, period=np.arange(len(starts)), ticks=starts, length=length)


def _length_in_words(count: int, unit: str) -> str:
    """Return a period's length in the largest unit that fits, such as "2 weeks" for 14 days."""
    if unit == "day" and count % 7 == 0:
        return _length_in_words(count // 7, "week")
    if unit == "minute" and count % 60 == 0:
        return _length_in_words(count // 60, "hour")
    return unit if count == 1 or unit == "row" else f"{count} {unit}s"


def _monthly(days: Ints, exact: bool) -> Calendar:
    """Return a calendar of months. A slot is dated as its rows are, or else on the first."""
    calendar = _evenly_spaced(_month_number(days), 1, "month", exact)
    starts = calendar.ticks.astype("datetime64[M]").astype("datetime64[m]").astype(np.int64)
    starts[calendar.slot] = days * MINUTES_PER_DAY
    return replace(calendar, ticks=starts)


def _daily(days: Ints, weekmask: tuple[bool, ...]) -> Calendar:
    """Return a calendar with a slot for each working day from the first row to the last."""
    all_days = np.arange(days.min(), days.max() + 1)
    slot_days = all_days[np.array(weekmask)[weekday_of(all_days)]]
    return Calendar(
        slot=np.searchsorted(slot_days, days),
        period=np.arange(len(slot_days)),
        ticks=slot_days * MINUTES_PER_DAY,
        length="day" if all(weekmask) else "working day",
        workdays=sum(weekmask),
    )


def _working_weekdays(distinct_days: Ints) -> tuple[bool, ...]:
    """Return whether each weekday, from Monday on, is worked.

    A weekday that never occurs is a day off, provided that there are enough rows to tell.
    """
    is_worked = np.isin(np.arange(7), weekday_of(distinct_days))
    span = np.ptp(distinct_days)
    is_long_and_dense = _MIN_SPAN_FOR_DAYS_OFF <= span < 2 * len(distinct_days)
    if not is_long_and_dense:
        is_worked[:5] = True
    spans_weekend = span >= 7 or _week_number(distinct_days[:1]) != _week_number(distinct_days[-1:])
    if is_worked.sum() >= _MIN_WORKDAYS and _has_consecutive_days(distinct_days) and spans_weekend:
        return tuple(is_worked.tolist())
    return _EVERY_DAY


def _has_consecutive_days(distinct_days: Ints) -> bool:
    return len(distinct_days) > 1 and bool(np.diff(distinct_days).min() == 1)


def _are_regular_readings(moments: Ints) -> bool:
    """Return whether times of day follow a fixed interval, such as an hour or a shift."""
    gaps = np.diff(moments)
    regular_share = (gaps == np.gcd.reduce(gaps)).mean()
    return bool(regular_share > _MIN_REGULAR_SHARE and gaps.min() >= _MIN_PERIOD_MINUTES)


def are_weeks_apart(distinct_days: Ints) -> bool:
    """Return whether the days are whole weeks apart, or all about one week."""
    gaps = np.diff(distinct_days)
    if not len(gaps):
        return False
    return bool((gaps % 7 == 0).all() or (np.abs(gaps - 7) <= _WEEK_TOLERANCE).all())


def is_monthly(distinct_days: Ints) -> bool:
    """Return whether the days are month ends, one day of the month, or about a month apart."""
    if len(distinct_days) <= 1:
        return False
    months = _month_number(distinct_days)
    month_starts = months.astype("datetime64[M]").astype("datetime64[D]").astype(np.int64)
    are_month_ends = (_month_number(distinct_days + 1) != months).all()
    are_same_day = np.ptp(distinct_days - month_starts) == 0
    are_month_apart = (np.abs(np.diff(distinct_days) - _DAYS_PER_MONTH) < _MONTH_TOLERANCE).all()
    return bool(
        are_month_ends or are_same_day or (are_month_apart and (np.diff(months) == 1).all())
    )


def weekday_of(days: Ints) -> Ints:
    return np.asarray((days + _EPOCH_WEEKDAY) % 7)


def _week_number(days: Ints) -> Ints:
    """Return each day's week, counted from 1970. Weeks start on Monday."""
    return np.asarray((days + _EPOCH_WEEKDAY) // 7)


def _month_number(days: Ints) -> Ints:
    """Return each day's month, counted from January 1970."""
    return days.astype("datetime64[D]").astype("datetime64[M]").astype(np.int64)
