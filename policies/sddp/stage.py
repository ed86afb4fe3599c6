"""One period's LP, in units of typical size, with cuts in place of the later periods."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from lpkit.arrays import Floats
from netmodel import Network, Scenarios, State
from netmodel.matrices import matrices_of
from netmodel.network import QUANTITY_KINDS

_FIRST_ROOM = 32


class Outcomes(NamedTuple):
    """A row for each outcome: the flows' bounds, and the equations' right sides."""

    lower: Floats
    upper: Floats
    right: Floats
    probability: Floats

    def take(self, rows: slice | np.ndarray) -> Outcomes:
        return Outcomes(*(array[rows] for array in self))


class Solved(NamedTuple):
    """A row for each outcome, and the mean slope of `values` in the state."""

    values: Floats
    flows: Floats
    states: Floats
    slope: Floats
    work: float  # about the arithmetic operations that it took


class Solver(Protocol):
    def solve(self, states: Floats, outcomes: Outcomes) -> Solved:
        """`states` has one row for all outcomes, or one for each."""


class Stage:
    """What all periods share. Costs are reduced by the closing values, and counted in `money`."""

    def __init__(self, network: Network, periods: range, state: State, values: Floats) -> None:
        form = self.form = matrices_of(network)
        self.network, self.successor = network, form.successor
        self.state_sizes = form.column_sizes[form.state_column]
        self.matrix = form.by_lag[0] * form.column_sizes / form.row_sizes[:, None]
        self.carried = form.carried * self.state_sizes / form.row_sizes[:, None]
        self.start = form.vector(state) / self.state_sizes
        costs = form.pack(form.period.prices(periods, values)) * form.column_sizes
        self.money = float(np.median(costs[costs > 0])) if (costs > 0).any() else 1.0
        self.costs = costs / self.money
        # No optimal flow comes near this, and with it no period is unbounded before it has cuts.
        self.most = 300.0 * (len(periods) + self.start.sum()) * np.ones(len(form.column_sizes))
        inflow = (abs(self.matrix).sum(axis=1) + abs(self.carried).sum(axis=1)).max(initial=1)
        for name in {
            "stock",
            "disposal",
            "received",
        } & form.columns.keys():  # they must take up all that the others can bring
            self.most[form.columns[name]] *= inflow * (1 + len(periods))

    def outcomes(self, scenarios: Scenarios, step: int) -> Outcomes:
        form, every = self.form, np.arange(len(scenarios))
        data = {
            kind: scenarios.data(self.network, kind, step + 0 * every, every)
            for kind in QUANTITY_KINDS
        }
        lower, upper = (
            np.ascontiguousarray(bound / form.column_sizes) for bound in form.bounds(data)
        )
        right = np.ascontiguousarray(form.right_sides(data) / form.row_sizes)
        most = self.most * max(np.abs(right).max(initial=0) / 10, 1) + lower
        return Outcomes(lower, np.minimum(upper, most), right, scenarios.probability)


@dataclass(eq=False)
class Cuts:
    """The later periods cost at least `levels[k] + state @ slopes[:, k]`, for k below `count`."""

    levels: Floats
    slopes: Floats
    used: np.ndarray  # the pass in which each last bound
    count: int = 1
    now: int = 0

    @classmethod
    def above(cls, floor: float, states: int) -> Cuts:
        levels = np.full(_FIRST_ROOM, floor)
        return cls(levels, np.zeros((states, _FIRST_ROOM)), np.zeros(_FIRST_ROOM, np.int64))

    def at(self, state: Floats) -> float:
        return float((self.levels[: self.count] + state @ self.slopes[:, : self.count]).max())

    def add(self, value: float, slope: Floats, state: Floats) -> None:
        """The plane with this value and slope at `state`, unless it adds nothing there."""
        if value <= self.at(state) + 1e-9 * (1 + abs(value)):
            return
        if self.count == len(self.levels):
            self.levels, self.slopes, self.used = (
                np.concatenate([array, array], axis=-1)
                for array in (self.levels, self.slopes, self.used)
            )
        self.levels[self.count], self.slopes[:, self.count] = value - slope @ state, slope
        self.used[self.count] = self.now
        self.count += 1
