"""Demand histories that are not stationary get a warning, since resampling would misjudge them.

A history is seasonally adjusted and then tested, in this order, for a long run of zeros, for a
single outlier, and for a recent shift in its mean. The first finding is reported, together with
the setting that would leave out the rows concerned.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from lpkit.arrays import Floats, Ints
from netmodel.core.errors import join_names
from netmodel.tables.periods import format_tick
from netmodel.tables.series import Series
from netmodel.uncertainty.forecast import Forecast
from netmodel.uncertainty.history import History
from netmodel.uncertainty.smoothing import OUTLIER_FACTOR

_MIN_PERIODS = 12  # A shorter history is not tested.
_MIN_SEASONS = 3  # With fewer, a seasonal pattern cannot be told from a change.
_MAX_SEPARATE_NOTES = 3  # More findings than this share one note.
_MAX_LISTED = 12  # findings in that note

_GAP_SIGNIFICANCE = 1e-4  # the highest p-value at which a run of zeros is reported
_MIN_GAP_PERIODS = 4
_MIN_GAP_SHARE = 0.08  # of the history, so that a holiday is not reported

_OUTLIER_QUANTILE = 0.95  # of the other periods with demand, which is their usual peak
_MIN_PERIODS_FOR_OUTLIER = 10  # other periods with demand

_MIN_SHIFT_Z_SCORE = 4.2  # standard errors between the recent and the earlier mean rank
_MIN_SHIFT_SHARE = 0.12  # of the overall mean, by which the recent mean must differ from it
_RECENT_SHARES = (0.15, 0.33, 0.5)  # of the history, each tried as its recent part
_MIN_RECENT_PERIODS = 6


class _Finding(NamedTuple):
    """A description of what is wrong with a history, and a sentence on how to correct it."""

    description: str
    remedy: str


class _TestedRows:
    """The rows of a history that are tested.

    Attributes:
        values: Their values as observed, for messages.
        adjusted: Their seasonally adjusted values, for the tests.
    """

    def __init__(self, series: Series, rows: Ints, adjusted: Floats) -> None:
        self._series = series
        self._steps = series.steps[rows]
        self.values = series.values[rows]
        self.adjusted = adjusted

    def date(self, row: int) -> str:
        """Return a row's date, or its number if there are no dates, as the settings take it."""
        tick = self._series.spans[0, self._steps[row]]
        return str(format_tick(tick)) if self._series.has_dates else str(int(tick))


def unsteady_histories(histories: Mapping[str, History]) -> list[str]:
    """Return a note for each demand history that is not stationary, or one note if many are not."""
    findings = {}
    for name, history in histories.items():
        finding = _examine(history) if name.startswith("demand.") else None
        if finding:
            findings[name.partition(".")[2]] = finding
    if len(findings) <= _MAX_SEPARATE_NOTES:
        return [
            f"The history of {item} is not steady: {description}. The plan draws from all of it, "
            f"and may be far off. {remedy}"
            for item, (description, remedy) in findings.items()
        ]
    listed = join_names(
        [f"{item} ({one.description})" for item, one in findings.items()], _MAX_LISTED
    )
    return [
        f"The histories of {len(findings)} items are not steady, so their plans may be far off. In "
        "each history, 'after' keeps only the rows from a date on, and 'ignore' leaves out dates "
        f"or ranges. They are: {listed}."
    ]


def _examine(history: History) -> _Finding | None:
    """Return the first sign that a history is not stationary, or None if there is none."""
    values = history.series.values
    if isinstance(history, Forecast):  # it follows a shift, but not a gap or a one-off
        return _examine_errors(history)
    if len(values) < max(_MIN_PERIODS, _MIN_SEASONS * history.season) or not values.any():
        return None
    seasonal_means = history.means_by_position(values)[history.places]
    # Positions in the season that never have demand, such as Sundays, are not gaps.
    rows = np.flatnonzero(seasonal_means > 0)
    tested = _TestedRows(history.series, rows, values[rows] / seasonal_means[rows])
    return _find_gap(tested) or _find_outlier(tested) or _find_shift(tested)


def _examine_errors(forecast: Forecast) -> _Finding | None:
    """Return a gap or an outlier among the periods whose errors a forecast draws."""
    series = forecast.series
    is_drawn = series.steps >= series.end - len(forecast.errors)
    rows = np.flatnonzero(np.isin(series.steps, forecast.fit.steps) & is_drawn)
    if len(rows) < _MIN_PERIODS or not series.values[rows].any():
        return None
    tested = _TestedRows(series, rows, series.values[rows])
    return _find_gap(tested) or _find_outlier(tested)


def _find_gap(rows: _TestedRows) -> _Finding | None:
    """Report the longest run of zeros, if the share of zeros elsewhere cannot explain it."""
    is_zero = rows.adjusted == 0
    count = len(is_zero)
    edges = np.flatnonzero(np.diff(np.concatenate([[0], is_zero, [0]])))
    if not len(edges):
        return None
    starts = edges[::2]
    ends = edges[1::2]
    longest = np.argmax(ends - starts)
    start = int(starts[longest])
    end = int(ends[longest])
    length = end - start
    # Laplace's rule of succession estimates the probability of a zero from the other periods.
    zero_probability = (np.count_nonzero(is_zero) - length + 1) / (count - length + 2)
    # A run in the middle could have started anywhere, which makes it likelier to arise by chance.
    possible_starts = 1 if start == 0 or end == count else count
    is_long = length >= max(_MIN_GAP_PERIODS, _MIN_GAP_SHARE * count)
    if not is_long or possible_starts * zero_probability**length > _GAP_SIGNIFICANCE:
        return None
    if start == 0:
        return _Finding(
            f"it has no demand before {rows.date(end)}",
            f"If the item is new, set after = {rows.date(end)}.",
        )
    first_date = rows.date(start)
    last_date = rows.date(end - 1)
    if end == count:
        return _Finding(
            f"it has no demand from {first_date} on",
            f"If the item is withdrawn, set after = {first_date}; if it was sold out, set "
            f"ignore = [[{first_date}, {last_date}]].",
        )
    return _Finding(
        f"it has no demand from {first_date} to {last_date}",
        f"If it was sold out or shut down, set ignore = [[{first_date}, {last_date}]].",
    )


def _find_outlier(rows: _TestedRows) -> _Finding | None:
    """Report the largest value, if it is far above nearly all the other nonzero values."""
    peak = int(np.argmax(rows.adjusted))
    others = np.delete(rows.adjusted, peak)
    others = others[others > 0]
    if len(others) < _MIN_PERIODS_FOR_OUTLIER:
        return None
    # This is `np.quantile`, which is slow enough to matter with a thousand items.
    usual_peak = np.interp(
        _OUTLIER_QUANTILE * (len(others) - 1), range(len(others)), np.sort(others)
    )
    if rows.adjusted[peak] < OUTLIER_FACTOR * usual_peak:
        return None
    median = np.median(rows.values[rows.values > 0])
    return _Finding(
        f"it has {rows.values[peak]:,.6g} on {rows.date(peak)}, against a usual {median:,.3g}",
        f"If that was a one-off, set ignore = [{rows.date(peak)}], or take it out of the table.",
    )


def _find_shift(rows: _TestedRows) -> _Finding | None:
    """Report the most significant shift in level between the recent and the earlier periods.

    This is a rank-sum test, so that a few large orders do not sway it.
    """
    values = rows.adjusted
    ordered = np.sort(values)
    # Up to scale and offset, these are ranks in which ties get their average.
    ranks = np.searchsorted(ordered, values, "left") + np.searchsorted(ordered, values, "right")
    shifts = []  # each with its z-score and its first recent row
    for share in _RECENT_SHARES:
        recent_count = max(round(share * len(values)), _MIN_RECENT_PERIODS)
        split = len(values) - recent_count
        standard_error = ranks.std() * np.sqrt(1 / recent_count + 1 / max(split, 1))
        is_large = abs(values[split:].mean() - values.mean()) > _MIN_SHIFT_SHARE * values.mean()
        if split > 0 and standard_error > 0 and is_large:
            z_score = abs(ranks[split:].mean() - ranks[:split].mean()) / standard_error
            if z_score >= _MIN_SHIFT_Z_SCORE:
                shifts.append((z_score, split))
    if not shifts:
        return None
    _, split = max(shifts)
    earlier_mean = rows.values[:split].mean()
    recent_mean = rows.values[split:].mean()
    direction = "grown" if recent_mean > earlier_mean else "fallen"
    return _Finding(
        f"its mean has {direction} from {earlier_mean:,.3g} to {recent_mean:,.3g} since "
        f"{rows.date(split)}",
        f"To plan for the recent demand, set trend = true, or set after = {rows.date(split)}, or a "
        "later date.",
    )
