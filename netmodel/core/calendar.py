"""The planning calendar ties a case's periods to dates."""

from __future__ import annotations

import datetime as dt
import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from lpkit.arrays import Ints
from netmodel.core.errors import InputError, whole_number, within
from netmodel.core.limits import MAX_PERIODS
from netmodel.core.schedule import Overridden, Override

DAYS_PER_YEAR = 365.25
PERIOD_DAYS = {"day": 1.0, "week": 7.0, "month": DAYS_PER_YEAR / 12}  # the mean lengths
ONE_MONTH = np.timedelta64(1, "M")
_EPOCH = dt.date(1970, 1, 1)
_EXAMPLE = "{ value = 168, except = [{ from = 2027-02-17, to = 2027-02-23, value = 0 }] }"


def day_number(date: dt.date) -> int:
    """Return the days from 1 January 1970 to a date."""
    return (date - _EPOCH).days


def date_of_day(day: int) -> dt.date:
    """Return the date that lies so many days after 1 January 1970."""
    return _EPOCH + dt.timedelta(days=int(day))


def as_date(raw: Any) -> dt.date:
    """Return a date, a time stamp or text such as "2027-01-04" as a date."""
    if isinstance(raw, np.datetime64):
        raw = str(raw.astype("datetime64[D]"))
    with suppress(ValueError, TypeError):
        if isinstance(raw, dt.date):
            return dt.date(raw.year, raw.month, raw.day)
        if isinstance(raw, str) and "-" in raw:
            return dt.datetime.fromisoformat(raw.strip()).date()
    raise InputError(f"expected a date such as 2027-01-04, not {raw!r}.")


@dataclass(frozen=True)
class PlanningCalendar:
    """The length of a period and the date on which period 0 begins, as far as a case has them.

    Attributes:
        period: "day", "week", "month" or None.
        start: The first day of period 0, or None.
    """

    period: str | None = None
    start: dt.date | None = None

    def first_days(self, periods: Any) -> Ints:
        """Return the `day_number` on which each of these periods begins."""
        if self.start is None or self.period is None:
            raise InputError(
                "a date needs the case's 'start' and 'period'. Set those, or give a period number."
            )
        periods = np.asarray(periods, np.int64)
        if self.period != "month":
            return np.asarray(day_number(self.start) + periods * int(PERIOD_DAYS[self.period]))
        months = np.datetime64(self.start, "M") + periods * ONE_MONTH
        first = months.astype("datetime64[D]").astype(np.int64)
        last = (months + ONE_MONTH).astype("datetime64[D]").astype(np.int64) - 1
        return np.asarray(np.minimum(first + self.start.day - 1, last))

    def date_of(self, period: int) -> dt.date:
        """Return the date on which a period begins."""
        return date_of_day(int(self.first_days(period)))

    def position_of(self, day: int) -> float:
        """Return the periods from the start until a day begins, with a fraction within a period."""
        if self.period != "month":
            return (day - int(self.first_days(0))) / PERIOD_DAYS[self.period or "day"]
        guess = math.floor((day - self.first_days(0)) / PERIOD_DAYS["month"])
        nearby = np.arange(guess - 2, guess + 4)
        return float(np.interp(day, self.first_days(nearby), nearby))

    def period_of(self, raw: Any) -> int:
        """Return the period of a date, or a period number as it is. The past is negative."""
        return math.floor(self._span(raw)[0])

    def label(self, period: int) -> str:
        """Return a period's first date if there is a start, and otherwise its number."""
        return str(self.date_of(period) if self.start else period)

    def with_exceptions_read(self, raw: Any) -> Any:
        """Return a case's value, with its dated exceptions or those of its parameters read."""
        if not isinstance(raw, Mapping):
            return raw
        if "kind" in raw:
            read = {}
            for key, value in raw.items():
                with within(key):
                    read[key] = self.with_exceptions_read(value)
            return read
        if "except" not in raw:
            return raw
        entries = raw["except"]
        is_list = isinstance(entries, list | tuple)
        if set(raw) != {"value", "except"} or not is_list:
            raise InputError(f"a value with exceptions is written like {_EXAMPLE}.")
        if isinstance(raw["value"], Mapping) and "kind" in raw["value"]:
            raise InputError(
                "exceptions go on a distribution's parameters, such as mean = { value = 90, "
                "except = [...] }, and not around it."
            )
        return Overridden(raw["value"], [self._override(entry) for entry in entries])

    def _override(self, entry: Any) -> Override:
        if not isinstance(entry, Mapping) or set(entry) != {"from", "to", "value"}:
            raise InputError(f"each exception has 'from', 'to' and 'value', as in {_EXAMPLE}.")
        begin = self._span(entry["from"])[0]
        end = self._span(entry["to"])[1]
        if end <= begin:
            raise InputError(
                f"an exception goes from {entry['from']} back to {entry['to']}. Swap the two."
            )
        return Override(begin, end, entry["value"])

    def _span(self, raw: Any) -> tuple[float, float]:
        """Return where a day or a numbered period begins and ends, in periods from the start."""
        if isinstance(raw, int | float | np.number):
            period = whole_number(raw, "a period", -MAX_PERIODS, MAX_PERIODS)
            return period, period + 1
        day = day_number(as_date(raw))
        begin = self.position_of(day)
        if begin > MAX_PERIODS:
            raise InputError(f"{raw} is more than {MAX_PERIODS:,} periods away. Check the year.")
        return begin, self.position_of(day + 1)
