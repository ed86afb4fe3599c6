"""Fits a level, a damped trend and a season to a history, by exponential smoothing.

The season is a set of indices from a classical decomposition. The seasonally adjusted history is
smoothed by statsmodels, with and without a damped trend, and AICc chooses among the models. See
Hyndman and Athanasopoulos, *Forecasting: Principles and Practice*, chapters 3 and 8.

Intermittent demand gets neither a trend nor a yearly season, only a weighted mean.
"""

from __future__ import annotations

import warnings
from dataclasses import dataclass, replace

import numpy as np

from lpkit.arrays import Floats, Ints

MIN_FITTED_PERIODS = 8  # a shorter history only gives its mean
OUTLIER_FACTOR = 6.0  # times the usual peak of a history, from which a value is an outlier
_MIN_TREND_PERIODS = 12
_MIN_SEASONS = 2  # whole cycles in a history, for a season to be tried
_MAX_FREE_SEASON = 12  # the indices of a longer season are smoothed
_HARMONICS = 4  # the sine waves that make up such a smoothed season
_WEEK = 7  # a season this short may have days without any demand
_MAX_ZERO_SHARE = 0.2  # a history with more zeros is intermittent
_INTERMITTENT_MEMORY = 0.25  # the mean age of its weights, as a share of the history
_DAMPING = 0.95  # the share of a trend that is left after each period
_FIRST_PERIODS = 6  # whose mean is the initial level
_START_SMOOTHING = (0.2, 0.05)  # of the level and the trend, from which the optimiser starts
_SMOOTHING_DIGITS = 3
_MIN_BASE = 0.25  # of the mean; errors are measured relative to at least this
_TINY = 1e-300


@dataclass(frozen=True, eq=False, kw_only=True)
class Fit:
    """A fitted model of one history.

    Attributes:
        level: The seasonally adjusted level in the last period that was fitted.
        slope: The trend in that period, or 0.
        indices: The factor of each position in the season. Step `t` has the position
            `t % len(indices)`.
        steps: The steps that have an error.
        ratios: In each of those steps, the actual value over its forecast of one period before.
        smoothing: The shares of an error that go into the level and into the slope.
        is_intermittent: Whether the history has so many zeros that it only got a weighted mean.
    """

    level: float
    slope: float = 0.0
    indices: Floats
    steps: Ints
    ratios: Floats
    smoothing: tuple[float, float] = (0.0, 0.0)
    is_intermittent: bool = False

    def levels(self, ahead: Ints) -> Floats:
        """Return the seasonally adjusted forecast for so many periods after the last one fitted."""
        floor = _MIN_BASE * self.level  # a falling trend is not followed down to nothing
        return np.maximum(self.level + self.slope * _damped_sum(ahead), floor)

    def spread_over(self, lead_time: int) -> float:
        """Return the factor that gives independent errors the true spread over a lead time.

        An error moves all later forecasts, so the errors of successive periods add up to more
        than independent ones would. The lead time begins after the present period, whose error
        is not yet in the forecast either.
        """
        if not lead_time:
            return 1.0
        to_level, to_slope = self.smoothing
        effects = to_level + to_slope * _damped_sum(np.arange(1, lead_time + 1))
        of_later_errors = 1 + np.cumsum(effects) - effects
        return float(np.sqrt(((of_later_errors**2).sum() + effects.sum() ** 2) / lead_time))

    @property
    def description(self) -> str:
        """The model in a few words."""
        parts = ["intermittent" if self.is_intermittent else "level"]
        if self.slope:
            parts.append("trend")
        if len(self.indices) > 1:
            parts.append("season")
        return ", ".join(parts)


def needs_statsmodels(values: Floats) -> bool:
    """Return whether fitting this history is likely to take more than a moment."""
    return len(values) >= MIN_FITTED_PERIODS and not _is_intermittent(values)


def fit_history(values: Floats, steps: Ints, season: int) -> Fit:
    """Return the best model of a history.

    Args:
        values: The quantity in each period, oldest first.
        steps: The number of each of those periods. There may be gaps.
        season: The length of the season to try, or 1.
    """
    peak = _one_off(values)
    if peak is None:
        return _best_model(values, steps, season)
    # A one-off would become the level if it is recent, and would hide the season in any case.
    clipped = values.copy()
    clipped[peak] = np.delete(values, peak).max()
    fit = _best_model(clipped, steps, season)
    factors = np.where(fit.steps == steps[peak], values[peak] / clipped[peak], 1)
    return replace(fit, ratios=fit.ratios * factors)


def _one_off(values: Floats) -> int | None:
    """Return the place of a value that dwarfs all the others in a regular history, or None."""
    if len(values) < _MIN_TREND_PERIODS or _is_intermittent(values):
        return None
    second, first = np.partition(values, -2)[-2:]
    return int(values.argmax()) if first > OUTLIER_FACTOR * second else None


def _best_model(values: Floats, steps: Ints, season: int) -> Fit:
    has_seasons = season > 1 and len(values) >= _MIN_SEASONS * season and values.any()
    flat = np.ones(1)
    if len(values) < MIN_FITTED_PERIODS:
        return _weighted_mean(values, steps, flat, np.inf)
    open_days = np.ones(len(values), bool)
    if has_seasons and season <= _WEEK:
        open_days = np.bincount(steps % season, values, season)[steps % season] > 0
    if _is_intermittent(values[open_days]):
        indices = flat
        if not open_days.all():
            is_open = np.bincount(steps % season, open_days, season) > 0
            indices = is_open / is_open.mean()
        return _weighted_mean(values, steps, indices, _INTERMITTENT_MEMORY * open_days.sum())

    seasons = [(flat, 0)] if open_days.all() else []
    if has_seasons:
        seasons.append(_seasonal_indices(values, steps, season))
    scored = [_smoothed(values, steps, *one, has_trend=False) for one in seasons]
    best = min(range(len(scored)), key=lambda i: scored[i][0])
    if len(values) >= _MIN_TREND_PERIODS:
        scored.append(_smoothed(values, steps, *seasons[best], has_trend=True))
    return min(scored, key=lambda pair: pair[0])[1]


def _is_intermittent(values: Floats) -> bool:
    return bool((values == 0).mean() > _MAX_ZERO_SHARE)


def _damped_sum(ahead: Ints) -> Floats:
    """Return how many periods' worth of trend have built up so many periods ahead."""
    return np.asarray(_DAMPING * (1 - _DAMPING**ahead) / (1 - _DAMPING))


def _weighted_mean(values: Floats, steps: Ints, indices: Floats, memory: float) -> Fit:
    """Return a model whose level is a mean with weights that fall by age, at the rate `memory`."""
    factors = indices[steps % len(indices)]
    is_open = factors > 0
    adjusted = values[is_open] / factors[is_open]
    weights = np.exp(-np.arange(len(adjusted))[::-1] / memory)
    return Fit(
        level=float(np.average(adjusted, weights=weights)),
        indices=indices,
        steps=steps[is_open],
        ratios=adjusted / adjusted.mean() if adjusted.any() else np.ones(len(adjusted)),
        is_intermittent=bool(np.isfinite(memory)),
    )


def _seasonal_indices(values: Floats, steps: Ints, season: int) -> tuple[Floats, int]:
    """Return the ratios to a moving average by position, and how many parameters they have."""
    from statsmodels.tsa.seasonal import seasonal_decompose

    without_gaps = np.interp(np.arange(steps[0], steps[-1] + 1), steps, values)
    decomposition = seasonal_decompose(without_gaps, period=season, extrapolate_trend=season)
    average = decomposition.trend[steps - steps[0]].clip(0)
    positions = steps % season
    expected = np.bincount(positions, average, season)
    indices = np.divide(
        np.bincount(positions, values, season), expected, out=np.ones(season), where=expected > 0
    )
    parameter_count = season - 1
    if season > _MAX_FREE_SEASON:
        indices = np.fft.irfft(np.fft.rfft(indices)[: _HARMONICS + 1], season)
        indices = np.maximum(indices, _MIN_BASE * indices.mean())
        parameter_count = 2 * _HARMONICS
    return indices / indices.mean(), parameter_count


def _smoothed(
    values: Floats, steps: Ints, indices: Floats, index_count: int, has_trend: bool
) -> tuple[float, Fit]:
    """Smooth a seasonally adjusted history, and return the model's AICc and the model."""
    from statsmodels.tsa.holtwinters import ExponentialSmoothing

    factors = indices[steps % len(indices)]
    is_open = factors > 0
    adjusted = values[is_open] / factors[is_open]
    scale = adjusted.mean()  # the optimiser's tolerances suit numbers near 1
    model = ExponentialSmoothing(
        adjusted / scale,
        trend="add" if has_trend else None,
        damped_trend=has_trend,
        initialization_method="known",
        initial_level=adjusted[:_FIRST_PERIODS].mean() / scale,
        initial_trend=0.0 if has_trend else None,
    )
    damping = _DAMPING if has_trend else None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a fit that is not quite converged still competes by AICc
        found = model.fit(
            damping_trend=damping, start_params=_START_SMOOTHING[: 1 + has_trend], use_brute=False
        ).params
        # The optimiser's last digits differ between processors, and a search would amplify them.
        result = model.fit(
            smoothing_level=round(found["smoothing_level"], _SMOOTHING_DIGITS),
            smoothing_trend=round(found["smoothing_trend"], _SMOOTHING_DIGITS)
            if has_trend
            else None,
            damping_trend=damping,
            optimized=False,
        )
    count = len(adjusted)
    parameter_count = 2 + 2 * has_trend + index_count
    errors = adjusted - scale * result.fittedvalues
    aicc = count * np.log(np.mean((errors * factors[is_open]) ** 2) + _TINY)
    aicc += 2 * parameter_count * count / max(count - parameter_count - 1, 1)
    # A model errs less on the history that it was fitted to than it will in the future.
    optimism = np.sqrt((count + parameter_count) / max(count - parameter_count, 1))
    base = np.maximum(scale * result.fittedvalues, _MIN_BASE * scale)
    to_level = float(result.params["smoothing_level"])
    to_slope = to_level * float(result.params["smoothing_trend"]) if has_trend else 0.0
    return aicc, Fit(
        level=max(scale * float(result.level[-1]), 0.0),
        slope=scale * float(result.trend[-1]) if has_trend else 0.0,
        indices=indices,
        steps=steps[is_open],
        ratios=np.where(adjusted > 0, np.maximum(1 + optimism * errors / base, 0), 0),
        smoothing=(to_level, to_slope),
    )
