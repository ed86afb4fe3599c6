"""Spreads a planner's forecast by month, week or day over the periods of a plan."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from lpkit.arrays import Floats, Ints
from netmodel.core.calendar import ONE_MONTH, PERIOD_DAYS, PlanningCalendar, date_of_day
from netmodel.core.errors import Faults, InputError
from netmodel.core.schedule import Schedule
from netmodel.tables.dates import MINUTES_PER_DAY
from netmodel.tables.series import SETTINGS, read_series

_BUCKET_OF_STEP = {"month": "month", "week": "week", "day": "day", "working day": "day"}


@dataclass(frozen=True, eq=False, kw_only=True)
class DatedForecast:
    """The expected demand in consecutive buckets of time.

    Attributes:
        edges: The `day_number` on which each bucket begins, and last that after the final one.
        amounts: The demand in each bucket.
        notes: Remarks for the user on how the table was read.
    """

    edges: Ints
    amounts: Floats
    notes: tuple[str, ...] = ()

    def by_period(self, calendar: PlanningCalendar) -> Schedule:
        """Return the demand by period. Outside its dates, the nearest daily rate goes on."""
        count = math.ceil(calendar.position_of(int(self.edges[-1])))
        if count <= 0:
            raise InputError(
                f"the forecast ends on {date_of_day(self.edges[-1] - 1)}, before the plan starts "
                f"on {calendar.start}. Extend it, or correct the start."
            )
        days = calendar.first_days(np.arange(count + 1))
        rates = self.amounts / np.diff(self.edges)
        last_rate = rates[-1]
        if self.edges[-1] - self.edges[-2] == 1:  # a single day may be a day off
            last_rate = rates[-int(PERIOD_DAYS["week"]) :].mean()
        cumulative = np.interp(days, self.edges, np.append(0, self.amounts.cumsum()))
        cumulative += rates[0] * np.minimum(days - self.edges[0], 0)
        cumulative += last_rate * np.maximum(days - self.edges[-1], 0)
        afterwards = last_rate * PERIOD_DAYS[calendar.period or "day"]
        return Schedule(np.append(np.diff(cumulative).clip(0), afterwards), extra=count)


def bucket_edges(days: Ints, bucket: str) -> Ints:
    """Return the edges of the months, weeks or days from the first of `days` to the last."""
    if bucket != "month":
        length = int(PERIOD_DAYS[bucket])
        return np.arange(days.min(), days.max() + length + 1, length)
    months = days.astype("datetime64[D]").astype("datetime64[M]")
    return (
        np.arange(months.min(), months.max() + 2 * ONE_MONTH)
        .astype("datetime64[D]")
        .astype(np.int64)
    )


def read_forecast(settings: Mapping[str, Any]) -> DatedForecast:
    """Read a forecast from a table, which is described by the same keys as a history's."""
    faults = Faults()
    faults.check_keys(settings, ("file", "data", "column", *SETTINGS))
    faults.raise_if_any()
    series = read_series(settings, None, season=1, block=1)
    bucket = _BUCKET_OF_STEP.get(series.facts["step"])
    if not series.has_dates or bucket is None:
        raise InputError(
            f"{series.origin} must have a date for each month, week or day. Add those, set "
            "'step', or give the forecast as a list by period."
        )
    days = series.spans[0, series.steps] // MINUTES_PER_DAY
    edges = bucket_edges(days, bucket)
    buckets = np.searchsorted(edges, days, "right") - 1
    amounts = np.bincount(buckets, series.values, len(edges) - 1).astype(np.float64)
    return DatedForecast(edges=edges, amounts=amounts, notes=series.notes)
