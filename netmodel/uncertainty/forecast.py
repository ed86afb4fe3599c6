"""A quantity with a forecast is its mean by period, times an error drawn from its history.

The mean is the planner's own, or comes from exponential smoothing. The errors are the history's
ratios to that model's forecasts, so zeros stay zeros. Histories of one table draw the errors of the
same past period, which keeps their correlation.
"""

from __future__ import annotations

import copy
from collections.abc import Mapping
from typing import Any

import numpy as np

from lpkit.arrays import Floats
from netmodel.core.calendar import (
    DAYS_PER_YEAR,
    PERIOD_DAYS,
    PlanningCalendar,
)
from netmodel.core.cycles import whole_cycles
from netmodel.core.errors import InputError, parse_flag, within
from netmodel.core.schedule import Schedule
from netmodel.tables.forecasts import DatedForecast, read_forecast
from netmodel.tables.series import Series
from netmodel.uncertainty.base import Draw, Spec
from netmodel.uncertainty.history import History
from netmodel.uncertainty.smoothing import Fit

_USUAL_SEASONS = {"day": 7, "week": 52, "month": 12}  # tried unless the history names its own
_ERROR_PERIODS = {"day": 364, "month": 36}  # the latest periods whose errors are drawn
_USUAL_ERROR_PERIODS = 156  # the same for weeks, and for periods of unknown length
_USUAL_TREND_PERIODS = 52  # for which a trend is followed, if the length of a year is unknown


def history_or_forecast(spec: Spec) -> History:
    """Return the distribution of the kind "history" that the keys of `spec` ask for."""
    with within("trend"):
        has_trend = parse_flag(spec.raw.get("trend", False))
    return Forecast(spec) if has_trend or "forecast" in spec.raw else History(spec)


class Forecast(History):
    """A forecast with the errors of a history. It can be used once it has been `fitted`.

    Attributes:
        own: The planner's forecast, or None if the mean comes from the history.
        season_to_try: The length of the season that the fit may use.
        fit: The model of the history.
        errors: The factors on the mean, one for each recent period. Their mean is 1.
    """

    fit: Fit
    errors: Floats

    def __init__(self, spec: Spec) -> None:
        super().__init__(spec)
        usual_season = _USUAL_SEASONS.get(self.series.facts["step"], 1)
        self.season_to_try = self.season if "season" in spec.raw else usual_season
        self.season = 1  # the season is in the mean, so an error can come from any period
        self.own: Schedule | DatedForecast | None = None
        raw = spec.raw.get("forecast")
        with within("forecast"):
            if isinstance(raw, Mapping) and "cycle" not in raw:
                self.own = read_forecast(raw)
            elif raw is not None:
                self.own = raw if isinstance(raw, DatedForecast) else Schedule.parse(raw)

    def _set_series(self, series: Series) -> None:
        if not len(series.steps):
            raise InputError(f"{series.origin} has no usable rows from before the plan starts.")
        self.series = series

    def fitted(self, fit: Fit, calendar: PlanningCalendar, lead_time: int) -> Forecast:
        """Return a copy with its means, and with errors whose spread suits this lead time."""
        other = copy.copy(self)
        other.fit = fit
        if isinstance(self.own, DatedForecast):
            means = self.own.by_period(calendar)
        else:
            means = self.own or self._fitted_means(fit, calendar)
        other.schedules = {"mean": means}
        other.errors = self._recent_errors(fit, fit.spread_over(lead_time))
        other.places = np.zeros(len(other.errors), np.intp)
        return other

    def _fitted_means(self, fit: Fit, calendar: PlanningCalendar) -> Schedule:
        """Return the forecast by period. The trend stops after a year, and the season goes on."""
        season = len(fit.indices)
        step = self.series.facts["step"]
        year = DAYS_PER_YEAR / PERIOD_DAYS[step] if step in PERIOD_DAYS else _USUAL_TREND_PERIODS
        trend_periods = whole_cycles(round(year), season) if fit.slope else 0
        periods = np.arange(trend_periods + season)
        first_step = self.series.end + self.series.periods_until(calendar)
        ahead = first_step - fit.steps[-1] + np.minimum(periods, trend_periods)
        means = fit.levels(ahead) * fit.indices[(first_step + periods) % season]
        return Schedule(means, extra=trend_periods)

    def _recent_errors(self, fit: Fit, spread: float) -> Floats:
        """Return an error for each of the table's latest periods, oldest first."""
        end = self.series.end
        count = min(_ERROR_PERIODS.get(self.series.facts["step"], _USUAL_ERROR_PERIODS), end)
        # Where this history has no value, as before an item's first order, its others stand in.
        errors = np.resize(fit.ratios[::-1][:count], count)[::-1].copy()
        is_recent = fit.steps >= end - count
        errors[fit.steps[is_recent] - (end - count)] = fit.ratios[is_recent]
        if not errors.any():
            errors = np.resize(fit.ratios, count) if fit.ratios[:count].any() else np.ones(count)
        errors = np.where(errors > 0, 1 + spread * (errors / errors.mean() - 1), 0).clip(0)
        return np.asarray(errors / errors.mean())

    @property
    def notes(self) -> tuple[str, ...]:
        return (*self.series.notes, *getattr(self.own, "notes", ()))

    @property
    def source(self) -> Any:
        return ("errors", self.series.table, self.series.end, len(self.errors), self.block)

    def draw(self, draw: Draw) -> Floats:
        rows = draw.shared(self.source, lambda: self._draw_rows(draw))
        return np.asarray(self.mean(draw.periods, {})[:, None] * self.errors[rows])

    def mean(self, periods: range, observed: Mapping[str, float]) -> Floats:
        return self.schedules["mean"].over(periods)

    def expectation(self, periods: range, observed: Mapping[str, float]) -> Floats:
        return self.mean(periods, observed)

    def values_in(self, period: int) -> Floats:
        return np.asarray(self.mean(range(period, period + 1), {}) * self.errors)

    @property
    def cycles(self) -> list[int]:
        means = self.schedules["mean"]
        return [means.length] if means.repeats else []

    def plain(self) -> dict[str, Any]:
        # The inputs identify it. The fit's last digits may differ from machine to machine.
        return {
            "kind": self.kind,
            "now": self.now,
            "values": self.series.values.tolist(),
            "steps": self.series.steps.tolist(),
            "block": self.block,
            "season": self.season_to_try,
            "forecast": self.schedules["mean"].plain() if self.own else None,
        }
