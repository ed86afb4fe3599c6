"""An uncertain quantity can be resampled from its history, by a seasonal block bootstrap.

A path is made of blocks of `block` periods. Each block starts at a random row that has the right
position in the season, and continues with the rows that follow it, wrapping around at the end of
the history. Blocks preserve autocorrelation, and columns of one table share their rows, which
preserves their correlation with each other.
"""

from __future__ import annotations

import copy
from collections.abc import Mapping, Sequence
from functools import reduce
from typing import Any, Self

import numpy as np

from lpkit.arrays import Floats, Ints
from netmodel.core.errors import InputError, whole_number
from netmodel.tables.series import SETTINGS, Series, read_series
from netmodel.uncertainty.base import Distribution, Draw, Spec

_KEYS = ("trend", "forecast", *SETTINGS)


class History(Distribution):
    """A quantity that is resampled from its history. Period 0 follows the end of the history.

    Attributes:
        series: The observed values, one a row.
        block: The number of consecutive rows that are drawn together.
        season: The length of the seasonal cycle in periods, or 1 if there is none.
        places: Each row's position in the season. Period `t` has the position `t % season`.
    """

    def __init__(self, spec: Spec) -> None:
        with spec.reading("file", "data", "column", "block", "season", *_KEYS):
            self.block = whole_number(spec.raw.get("block", 1), "block", 1)
            self.season = whole_number(spec.raw.get("season", 1), "season", 1)
            series = read_series(spec.raw, spec.period, self.season, self.block)
        super().__init__(spec)
        self._set_series(series)

    def _set_series(self, series: Series) -> None:
        """Adopt a series, and refuse one that does not fill a block or cover the season."""
        self.series = series
        self.places = (series.steps - series.end) % self.season
        if len(series.steps) < self.block or len(np.unique(self.places)) < self.season:
            raise InputError(
                f"{series.origin} has {len(series.steps)} usable rows: too few for block = "
                f"{self.block} and season = {self.season}."
            )

    @property
    def notes(self) -> tuple[str, ...]:
        return self.series.notes

    def using(self, series: Series) -> Self:
        """Return a copy that resamples `series`, with the same block and season."""
        other = copy.copy(self)
        other._set_series(series)
        return other

    @property
    def source(self) -> Any:
        """Histories with the same source draw the same rows."""
        return self.series.source

    def values_in(self, period: int) -> Floats:
        """Return the equally likely values of one period, in the same order for one `source`."""
        return np.asarray(self.series.values[self.places == period % self.season])

    def draw(self, draw: Draw) -> Floats:
        rows = draw.shared(self.source, lambda: self._draw_rows(draw))
        return self.series.values[rows]

    def _draw_rows(self, draw: Draw) -> Ints:
        """Draw row indices by period and path."""
        # Draw every period independently, from the rows at its position in the season.
        rows_by_position = np.argsort(self.places, kind="stable")
        group_sizes = np.bincount(self.places)
        group_starts = np.cumsum(group_sizes) - group_sizes
        position = np.array(draw.periods)[:, None] % self.season
        choice = (draw.uniforms() * group_sizes[position]).astype(np.intp)
        rows: Ints = rows_by_position[group_starts[position] + choice]
        # Keep the first period of each block, and let the others follow on from it.
        successors = self._successors()
        for offset in range(1, min(self.block, len(rows))):
            current = rows[offset :: self.block]
            previous = rows[offset - 1 :: self.block][: len(current)]
            current[:] = successors[previous]
        return rows

    def _successors(self) -> Ints:
        """Return, for each row, the first later row at the next position in the season.

        If there is no such row, the search wraps around to the start of the history.
        """
        count = len(self.places)
        rows = np.arange(count)
        next_position = (self.places + 1) % self.season
        keys = np.sort(self.places * count + rows)  # ordered by position, and then by row
        later = np.searchsorted(keys, next_position * count + rows, "right")
        group_start = np.searchsorted(keys, next_position * count)
        group_end = np.searchsorted(keys, (next_position + 1) * count)
        return np.asarray(keys[np.where(later < group_end, later, group_start)] % count)

    @property
    def cycles(self) -> list[int]:
        return [self.season]

    def expectation(self, periods: range, observed: Mapping[str, float]) -> Floats:
        """Return the exact mean of the draws, in which blocks may favour some rows over others."""
        rows = np.arange(len(self.places))
        successors = self._successors()
        means = []  # by offset within a block, and by the position at which the block starts
        for _ in range(min(self.block, len(periods))):
            means.append(self.means_by_position(self.series.values[rows]))
            rows = successors[rows]
        offset = np.arange(len(periods)) % self.block
        start_position = (np.array(periods) - offset) % self.season
        return np.asarray(np.array(means)[offset, start_position])

    def mean(self, periods: range, observed: Mapping[str, float]) -> Floats:
        means = self.means_by_position(self.series.values)
        return np.asarray(means[np.array(periods) % self.season])

    def means_by_position(self, values: Floats) -> Floats:
        """Return the mean of `values`, one for each row, at each position in the season."""
        return np.asarray(np.bincount(self.places, values) / np.bincount(self.places))

    def plain(self) -> dict[str, Any]:
        return super().plain() | {
            "values": self.series.values.tolist(),
            "places": self.places.tolist(),
            "block": self.block,
        }


def align_histories(histories: Sequence[History]) -> list[History]:
    """Return histories of one source cut to their common rows, so that they can be drawn jointly.

    Raises:
        InputError: They differ in their block, their season or their end.
    """
    first = histories[0]
    settings = (first.block, first.season, first.series.end)
    for other in histories:
        if (other.block, other.season, other.series.end) != settings:
            raise InputError(
                f"{first.name} and {other.name} are drawn together from {first.series.origin}, so "
                "they need the same 'block', 'season', 'step' and 'before'."
            )
    common_steps = reduce(np.intersect1d, [history.series.steps for history in histories])
    return [
        history.using(history.series.keep(np.isin(history.series.steps, common_steps)))
        for history in histories
    ]
