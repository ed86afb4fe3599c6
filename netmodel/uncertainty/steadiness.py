"""Notices demand histories that are not steady, which resampling would plan for wrongly."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from lpkit.arrays import Floats
from netmodel.core.errors import join_names
from netmodel.tables.periods import day_of
from netmodel.uncertainty.history import History

_FEWEST_PERIODS = 12
_MOST_SEPARATE = 3  # notes; more findings share one
_CHANCE = 1e-4  # that a steady history shows such a run of zeros
_SHORTEST_GAP = 4  # periods
_GAP_SHARE = 0.08  # of the history; a holiday is shorter
_ONE_OFF = 6.0  # times the 95th percentile of the other periods with demand
_FEWEST_FOR_ONE_OFF = 10  # such periods
_STANDARD_ERRORS = 4.2  # of a shift in the mean
_LEAST_SHIFT = 0.12  # of the mean
_RECENT_SHARES = (0.15, 0.33, 0.5)  # of the history, that are compared with the rest
_FEWEST_RECENT = 6  # periods


class Finding(NamedTuple):
    """What was seen, with its dates, and the setting that mends it."""

    seen: str
    remedy: str


def unsteady_histories(histories: Mapping[str, History]) -> list[str]:
    """A note for each demand history that is not steady, or one for all if they are many."""
    findings = {
        name.partition(".")[2]: finding
        for name, history in histories.items()
        if name.startswith("demand.") and (finding := _finding(history))
    }
    if len(findings) <= _MOST_SEPARATE:
        return [
            f"The history of {item} is not steady: {seen}. The plan draws from all of it, and may "
            f"be far off. {remedy}"
            for item, (seen, remedy) in findings.items()
        ]
    each = join_names(
        [f"{item} ({finding.seen})" for item, finding in findings.items()], len(findings)
    )
    return [
        f"The histories of {len(findings)} items are not steady, so their plans may be far off. In "
        "each history, 'after' keeps only the rows from a date on, and 'ignore' leaves out dates "
        f"or ranges. They are: {each}."
    ]


def _finding(history: History) -> Finding | None:
    values = history.series.values
    if len(values) < _FEWEST_PERIODS or not values.any():
        return None
    # Places of a season that never have demand, such as Sundays, are no gaps.
    place_means = np.bincount(history.places, values) / np.bincount(history.places)
    rows = np.flatnonzero(place_means[history.places] > 0)
    has_cycles = len(values) >= 3 * history.season
    adjusted = values[rows] / (place_means[history.places[rows]] if has_cycles else 1)
    dates = _Dates(history, rows)
    if history.season > 1 and not has_cycles:
        return None  # a season cannot be told from a change
    return _gap(adjusted, dates) or _one_off(adjusted, dates) or _shift(adjusted, dates)


class _Dates:
    """Names the rows of a history as its settings would."""

    def __init__(self, history: History, rows: np.ndarray) -> None:
        self._series = history.series
        self._steps = history.series.steps[rows]
        self.values = history.series.values[rows]

    def __getitem__(self, row: int) -> str:
        tick = self._series.spans[0, self._steps[row]]
        return str(day_of(tick)) if self._series.has_dates else str(int(tick))


def _gap(values: Floats, dates: _Dates) -> Finding | None:
    """The longest run of zeros, if the zeros elsewhere cannot explain it."""
    edges = np.flatnonzero(np.diff(np.concatenate([[0], values == 0, [0]])))
    if not len(edges):
        return None
    longest = int(np.argmax(edges[1::2] - edges[::2]))
    first = int(edges[2 * longest])
    end = int(edges[2 * longest + 1])
    length = end - first
    zero_share = (np.count_nonzero(values == 0) - length + 1) / (len(values) - length + 2)
    places = 1 if first == 0 or end == len(values) else len(values)
    is_long = length >= max(_SHORTEST_GAP, _GAP_SHARE * len(values))
    if not is_long or places * zero_share**length > _CHANCE:
        return None
    if first == 0:
        return Finding(
            f"it has no demand before {dates[end]}",
            f"If the item is new, set after = {dates[end]}.",
        )
    if end == len(values):
        return Finding(
            f"it has no demand from {dates[first]} on",
            f"If the item is withdrawn, set after = {dates[first]}; if it was sold out, set "
            f"ignore = [[{dates[first]}, {dates[end - 1]}]].",
        )
    return Finding(
        f"it has no demand from {dates[first]} to {dates[end - 1]}",
        f"If it was sold out or shut down, set ignore = [[{dates[first]}, {dates[end - 1]}]].",
    )


def _one_off(values: Floats, dates: _Dates) -> Finding | None:
    row = int(np.argmax(values))
    others = np.delete(values, row)
    others = others[others > 0]
    if len(others) < _FEWEST_FOR_ONE_OFF or values[row] < _ONE_OFF * np.quantile(others, 0.95):
        return None
    usual = np.median(dates.values[dates.values > 0])
    return Finding(
        f"it has {dates.values[row]:,.6g} on {dates[row]}, against a usual {usual:,.3g}",
        f"If that was a one-off, set ignore = [{dates[row]}].",
    )


def _shift(values: Floats, dates: _Dates) -> Finding | None:
    """The clearest difference between the mean of the last periods and that of the earlier ones."""
    # Ranks are not swayed by a few large orders.
    ordered = np.sort(values)
    ranks = np.searchsorted(ordered, values, "left") + np.searchsorted(ordered, values, "right")
    best = (_STANDARD_ERRORS, 0)
    for share in _RECENT_SHARES:
        recent = max(round(share * len(values)), _FEWEST_RECENT)
        first = len(values) - recent
        error = ranks.std() * np.sqrt(1 / recent + 1 / max(first, 1))
        is_large = abs(values[first:].mean() - values.mean()) > _LEAST_SHIFT * values.mean()
        if first > 0 and error > 0 and is_large:
            best = max(best, (abs(ranks[first:].mean() - ranks[:first].mean()) / error, first))
    first = best[1]
    if not first:
        return None
    earlier = dates.values[:first].mean()
    later = dates.values[first:].mean()
    return Finding(
        f"its mean has {'grown' if later > earlier else 'fallen'} from {earlier:,.3g} to "
        f"{later:,.3g} since {dates[first]}",
        f"To plan for the recent demand, set after = {dates[first]}, or a later date.",
    )
