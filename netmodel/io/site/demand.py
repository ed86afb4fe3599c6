"""Turns a site's orders and forecast into the demand of its items."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from lpkit.arrays import Floats
from netmodel.core.calendar import PERIOD_DAYS, PlanningCalendar, date_of_day
from netmodel.core.errors import join_names
from netmodel.core.schedule import Schedule
from netmodel.io.site.draft import SiteDraft
from netmodel.io.site.forecast import read_forecasts
from netmodel.io.site.orders import read_orders
from netmodel.tables.forecasts import DatedForecast
from netmodel.tables.series import Series
from netmodel.uncertainty.smoothing import MIN_FITTED_PERIODS

_USUAL_WEEKLY_CV = 0.5  # the spread of an item without a history, if no other item has one
_MIN_CV = 0.05


def add_demand(draft: SiteDraft) -> None:
    """Give each item with orders or a forecast its demand, and settle the calendar's start."""
    histories = read_orders(draft)
    forecasts = read_forecasts(draft)
    if draft.calendar.start is None:
        _infer_start(draft, histories, forecasts)
    histories = {item: series for item, series in histories.items() if series.values.any()}
    long_enough = {item for item in histories if len(histories[item].values) >= MIN_FITTED_PERIODS}
    spread = _usual_spread([histories[item].values for item in long_enough], draft.period)
    without_errors = []
    for item in draft.items:
        demand: dict[str, Any]
        if item in long_enough:
            demand = {"kind": "history", "data": histories[item]}
            demand |= {"forecast": forecasts[item]} if item in forecasts else {"trend": True}
        elif item in forecasts or item in histories:
            without_errors.append(item)
            demand = {"kind": "gamma", "cv": spread}
            with draft.findings.faults.at(f"the forecast of {item!r}"):
                demand["mean"] = _mean_of(forecasts.get(item), histories.get(item), draft.calendar)
        else:
            continue
        draft.materials[item]["demand"] = demand
    _note_assumptions(draft, long_enough, forecasts)
    if without_errors:
        basis = "as for the median item" if long_enough else "for want of any history"
        draft.findings.notes.append(
            f"There are under {MIN_FITTED_PERIODS} {draft.period}s of orders for "
            f"{join_names(without_errors)}, so the spread is assumed: a standard deviation of "
            f"{spread:.0%} of a {draft.period}'s mean demand, {basis}."
        )


def _mean_of(
    forecast: DatedForecast | None, history: Series | None, calendar: PlanningCalendar
) -> Schedule | float:
    if forecast:
        return forecast.by_period(calendar)
    assert history
    return float(history.values.mean())


def _infer_start(
    draft: SiteDraft, histories: dict[str, Series], forecasts: dict[str, DatedForecast]
) -> None:
    """Start after the orders, or else with the forecast."""
    if histories:
        start = next(iter(histories.values())).next_date
        reason = f"after the last whole {draft.period} of orders"
    elif forecasts:
        start = date_of_day(min(forecast.edges[0] for forecast in forecasts.values()))
        reason = "with the forecast"
    else:
        return
    draft.calendar = replace(draft.calendar, start=start)
    draft.findings.notes.append(
        f"The plan starts on {start}, {reason}. The setting 'start' changes that."
    )


def _usual_spread(histories: list[Floats], period: str) -> float:
    """Return the median coefficient of variation, judged by the changes from period to period."""
    if not histories:
        return round(_USUAL_WEEKLY_CV * math.sqrt(PERIOD_DAYS["week"] / PERIOD_DAYS[period]), 2)
    spreads = [np.sqrt((np.diff(values) ** 2).mean() / 2) / values.mean() for values in histories]
    return max(round(float(np.median(spreads)), 2), _MIN_CV)


def _note_assumptions(
    draft: SiteDraft, with_history: set[str], forecasts: dict[str, DatedForecast]
) -> None:
    notes = draft.findings.notes
    by_trend = [item for item in draft.items if item in with_history and item not in forecasts]
    if forecasts:
        last_day = date_of_day(min(forecast.edges[-1] for forecast in forecasts.values()) - 1)
        notes.append(
            f"The demand of {join_names(list(forecasts))} follows the forecast, spread evenly over "
            f"its days. After {last_day}, the last daily rate goes on."
        )
    if by_trend:
        notes.append(
            f"The demand of {join_names(by_trend)} follows the level, trend and season of the "
            "orders."
        )
    if with_history:
        notes.append(
            "Each item's history begins with its first order, and gives the spread of its demand."
        )
