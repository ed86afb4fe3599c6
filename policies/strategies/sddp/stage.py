"""One period's LP, in units of typical size, with cuts in place of the later periods."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse

import lpkit
from lpkit.arrays import Bools, Floats
from netmodel import Network, Scenarios, State
from netmodel.dynamics.matrices import matrices_of
from netmodel.network.network import QUANTITY_KINDS
from netmodel.network.receipts import DUE, due_in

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


class StageSolver(Protocol):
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
        self._state = state

    def outcomes(self, scenarios: Scenarios, step: int, owed: Floats) -> tuple[Outcomes, Floats]:
        """One step of the scenarios. No limit in it is a guess: a flow without one keeps none.

        `owed` is, by material, the most that can be owed before the step. The same after the step
        is returned too, and bounds the backlog.
        """
        form = self.form
        every = np.arange(len(scenarios))
        data = {
            kind: scenarios.data(self.network, kind, step + 0 * every, every)
            for kind in QUANTITY_KINDS
        }
        period = scenarios.periods[step : step + 1]
        data[DUE] = due_in(self.network, self._state, period)[0]
        owed = owed + data["demand"].max(axis=0)
        lower, upper = (np.array(bound, float, order="C") for bound in form.bounds(data))
        upper[:, form.columns["backlog"]] = owed[form.column_nodes["backlog"]]
        right = np.ascontiguousarray(form.right_sides(data) / form.row_sizes)
        sizes = form.column_sizes
        return Outcomes(lower / sizes, upper / sizes, right, scenarios.probability), owed

    def without_rays(self, unlimited: Bools, mean_rights: Floats) -> tuple[Floats, float]:
        """Costs by period under which no flow without a limit earns anything, and their offset.

        Such a flow can have a negative cost that only later periods make up for, as when buying
        is cheap and holding is dear. Its period alone would then be unbounded. Adding multiples of
        the balances moves those later costs forward, and changes every plan's cost by the same
        amount. The offset, in the user's money, is what must be added to undo that.

        Args:
            unlimited: By period and column, whether the flow has no limit in some outcome.
            mean_rights: By period and row, the mean right side.
        """
        if (self.costs >= 0)[unlimited].all():
            return self.costs, 0.0
        form = self.form
        periods = len(self.costs)
        equations = np.flatnonzero(form.is_equality)
        model = lpkit.Model()
        prices = model.add_variables(
            "prices", {"period": periods, "row": len(equations)}, lower=-np.inf
        )
        parts = []
        for lag, matrix in form.by_lag.items():
            later = np.arange(periods) + lag
            scaled = sparse.csr_array(matrix * form.column_sizes / form.row_sizes[:, None])
            lagged = prices.gather("period", later.clip(max=periods - 1), {"step": periods})
            parts.append(
                lagged.dot("row", scaled[equations], "column") * (later < periods)[:, None]
            )
        worth = sum(parts[1:], parts[0])
        model.add_constraints("rays", worth <= self.costs, mask=unlimited)
        sizes = model.add_variables("sizes", prices.axes)
        model.add_constraints("above", prices <= sizes)
        model.add_constraints("below", -prices <= sizes)
        model.minimize(sizes.sum())
        result = model.solve()
        if result.status != "optimal":
            raise lpkit.NoSolutionError(
                "the cost has no lower bound: buying without limit earns more than it costs."
            )
        costs = self.costs - result.value(worth)
        offset = 0.0
        state = self.start
        for own, right in zip(result.value(prices), mean_rights, strict=True):
            offset += float(own @ (right - self.carried @ state)[equations])
            state = np.append(np.zeros(costs.shape[1]), state)[self.successor]
        return np.where(unlimited, costs.clip(0), costs), offset * self.money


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
