"""Fits all the forecasts of a network at once, on every core if there are many."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import networkx as nx

from netmodel.core.calendar import PERIOD_DAYS, PlanningCalendar, day_number
from netmodel.core.errors import Faults, join_names
from netmodel.core.progress import is_progress_shown, progress_bar
from netmodel.network.keys import Attributes
from netmodel.tables.forecasts import DatedForecast
from netmodel.uncertainty.forecast import Forecast
from netmodel.uncertainty.smoothing import (
    MIN_FITTED_PERIODS,
    Fit,
    fit_history,
    needs_statsmodels,
)

_MIN_PARALLEL_FITS = 200  # fewer take less time than it takes to start the processes
_FITS_PER_TASK = 20
_MAX_QUIET_GAP_DAYS = 35  # a history that ends longer before the start gets a warning


class FittedForecasts(NamedTuple):
    """The result of `fit_forecasts`.

    Attributes:
        nodes: The attributes of the nodes that have a forecast, with that fitted.
        calendar: The case's calendar. Without a start of its own, it follows the histories.
        notes: What was assumed.
        warnings: What may make a plan wrong.
    """

    nodes: dict[str, Attributes]
    calendar: PlanningCalendar
    notes: list[str]
    warnings: list[str]


def fit_forecasts(
    nodes: Mapping[str, Attributes],
    edges: Sequence[tuple[str, str]],
    lead_times: Mapping[str, int],
    calendar: PlanningCalendar,
) -> FittedForecasts:
    """Fit every `Forecast` among the attributes of these nodes.

    Args:
        nodes: The attributes of each material and unit.
        edges: The edges of the process graph.
        lead_times: The lead time of each unit.
        calendar: The case's calendar.

    Raises:
        InputError: A forecast has no data for the time of the plan.
    """
    forecasts = {
        (name, key): value
        for name, values in nodes.items()
        for key, value in values.items()
        if isinstance(value, Forecast)
    }
    if not forecasts:
        return FittedForecasts({}, calendar, [], [])
    calendar = _following(list(forecasts.values()), calendar)
    notes, warnings = _remarks(forecasts, calendar)
    faults = Faults()
    for (name, key), forecast in forecasts.items():
        with faults.at(f"{name!r}, {key}"):
            if forecast.series.periods_until(calendar) < 0:
                forecasts[name, key] = forecast.using(forecast.series.before(calendar.start))
    faults.raise_if_any()

    graph: nx.DiGraph[str] = nx.DiGraph(edges)
    fitted: dict[str, Attributes] = {}
    fits = _fit_all(list(forecasts.values()))
    for ((name, key), forecast), fit in zip(forecasts.items(), fits, strict=True):
        lead_time = _replenishment_time(graph, name, lead_times) if key == "demand" else 0
        with faults.at(f"{name!r}, {key}"):
            values = fitted.setdefault(name, dict(nodes[name]))
            values[key] = forecast.fitted(fit, calendar, lead_time)
    faults.raise_if_any()
    return FittedForecasts(fitted, calendar, notes, warnings)


def _following(forecasts: list[Forecast], calendar: PlanningCalendar) -> PlanningCalendar:
    """Return the calendar. If it has no start, it gets the day after the latest history."""
    ends = {one.series.next_date: one.series.facts["step"] for one in forecasts}
    dates = [date for date in ends if date]
    steps = {ends[date] for date in dates}
    if calendar.start or len(steps) != 1 or calendar.period not in (None, *steps):
        return calendar
    start = max(dates)
    return replace(calendar, period=steps.pop(), start=start)


def _remarks(
    forecasts: Mapping[tuple[str, str], Forecast], calendar: PlanningCalendar
) -> tuple[list[str], list[str]]:
    """Return notes and warnings on histories and forecasts that do not join up with the start."""
    overlapping = []
    stale = []
    short = []
    late = []
    first_day = day_number(calendar.start) if calendar.start else math.inf
    for (name, _), forecast in forecasts.items():
        gap = forecast.series.periods_until(calendar)
        if gap < 0:
            overlapping.append(name)
        elif gap * PERIOD_DAYS[calendar.period or "day"] > _MAX_QUIET_GAP_DAYS and not forecast.own:
            stale.append(name)
        if len(forecast.series.values) < MIN_FITTED_PERIODS:
            short.append(name)
        own = forecast.own
        if isinstance(own, DatedForecast) and own.edges[0] > first_day:
            late.append(name)
    notes = []
    if overlapping:
        notes.append(
            f"The history of {join_names(overlapping)} from the start on, {calendar.start}, is "
            "left out."
        )
    if late:
        notes.append(
            f"The forecast of {join_names(late)} begins after the start. Its first daily rate "
            "holds until then."
        )
    warnings = []
    if stale:
        warnings.append(
            f"The history of {join_names(stale)} ends over a month before the start, "
            f"{calendar.start}, so its forecast may be out of date. Check both dates."
        )
    if short:
        warnings.append(
            f"The history of {join_names(short)} has under {MIN_FITTED_PERIODS} periods, which "
            "says little of its spread. Give a longer one, or a distribution such as 'gamma'."
        )
    return notes, warnings


def _fit_all(forecasts: list[Forecast]) -> list[Fit]:
    """Return the model of each history, and show the progress if that is asked for."""
    fits = []
    with progress_bar(is_progress_shown(), "Forecasts", "items", len(forecasts)) as bar:
        for fit in _fits_in_order(forecasts):
            fits.append(fit)
            bar.update()
    return fits


def _fits_in_order(forecasts: list[Forecast]) -> Iterator[Fit]:
    values = [forecast.series.values for forecast in forecasts]
    steps = [forecast.series.steps for forecast in forecasts]
    seasons = [forecast.season_to_try for forecast in forecasts]
    if sum(map(needs_statsmodels, values)) >= _MIN_PARALLEL_FITS:
        import loky  # unlike the standard pool, it needs no main guard

        if loky.cpu_count() > 1:
            one_thread = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
            pool = loky.get_reusable_executor(env=one_thread)
            yield from pool.map(fit_history, values, steps, seasons, chunksize=_FITS_PER_TASK)
            return
    yield from map(fit_history, values, steps, seasons)


def _replenishment_time(
    graph: nx.DiGraph[str], material: str, lead_times: Mapping[str, int]
) -> int:
    """Return the shortest lead time among the nearest units upstream that have one, or else 0."""
    if material not in graph:
        return 0
    for layer in nx.bfs_layers(graph.reverse(copy=False), material):
        waits = [lead_times[node] for node in layer if lead_times.get(node)]
        if waits:
            return min(waits)
    return 0
