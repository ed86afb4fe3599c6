"""Resampling of observed history, in blocks and by season."""

from __future__ import annotations

import copy
from collections.abc import Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np

from lpkit.arrays import Floats, Ints
from netmodel.core.errors import InputError, whole_number
from netmodel.tables.series import SETTINGS, Series, read_series
from netmodel.uncertainty.base import Distribution, Draw, Spec


class History(Distribution):
    """Period 0 follows the last row. A run of `block` rows wraps around at the end."""

    def __init__(self, spec: Spec) -> None:
        with spec.keys("file", "data", "column", "block", "season", *SETTINGS):
            self.block = whole_number(spec.raw.get("block", 1), "block", 1)
            self.season = whole_number(spec.raw.get("season", 1), "season", 1)
            series = read_series(spec.raw, spec.period, self.season, self.block)
        super().__init__(spec)
        self._use(series)

    def _use(self, series: Series) -> None:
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

    def using(self, series: Series) -> History:
        other = copy.copy(self)
        other._use(series)
        return other

    def draw(self, draw: Draw) -> Floats:
        return self.series.values[draw.once(self.series.source, lambda: self._rows(draw))]

    def _rows(self, draw: Draw) -> Ints:
        by_place = np.argsort(self.places, kind="stable")
        sizes = np.bincount(self.places)
        first = np.cumsum(sizes) - sizes
        place = np.array(draw.periods)[:, None] % self.season
        rows: Ints = by_place[first[place] + (draw.uniforms() * sizes[place]).astype(np.intp)]
        following = self._following()
        for step in range(1, min(self.block, len(rows))):
            run = rows[step :: self.block]
            run[:] = following[rows[step - 1 :: self.block][: len(run)]]
        return rows

    def _following(self) -> Ints:
        """A run goes on with the next row that has the next place in the season."""
        count, wanted = len(self.places), (self.places + 1) % self.season
        keys = np.sort(self.places * count + np.arange(count))
        later = np.searchsorted(keys, wanted * count + np.arange(count), "right")
        first, end = (np.searchsorted(keys, (wanted + i) * count) for i in (0, 1))
        return np.asarray(keys[np.where(later < end, later, first)] % count)

    @property
    def cycles(self) -> list[int]:
        return [self.season]

    def expectation(self, periods: range, observed: Mapping[str, float]) -> Floats:
        rows, following, means = np.arange(len(self.places)), self._following(), []
        for _ in range(min(self.block, len(periods))):  # by the place in which a run started
            totals = np.bincount(self.places, self.series.values[rows])
            means.append(totals / np.bincount(self.places))
            rows = following[rows]
        into = np.arange(len(periods)) % self.block
        return np.asarray(np.array(means)[into, (np.array(periods) - into) % self.season])

    def mean(self, periods: range, observed: Mapping[str, float]) -> Floats:
        means = np.bincount(self.places, self.series.values) / np.bincount(self.places)
        return np.asarray(means[np.array(periods) % self.season])

    def plain(self) -> dict[str, Any]:
        rows = {"values": self.series.values.tolist(), "places": self.places.tolist()}
        return super().plain() | rows | {"block": self.block}


def align(histories: Sequence[History]) -> list[History]:
    """Columns of one source keep only the rows that they all have, to be drawn together."""
    first = histories[0]
    for other in histories:
        if (other.block, other.season, other.series.end) != (
            first.block,
            first.season,
            first.series.end,
        ):
            raise InputError(
                f"{first.name} and {other.name} are drawn together from {first.series.origin}, so "
                "they need the same 'block', 'season', 'step' and 'before'."
            )
    common = reduce(np.intersect1d, [history.series.steps for history in histories])
    return [h.using(h.series.keep(np.isin(h.series.steps, common))) for h in histories]
