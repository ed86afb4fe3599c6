"""This module describes the LP of one period, in which cuts stand in for the later periods.

For a given state and outcome, the LP is:

    minimise    cost @ flows + cost_to_go
    subject to  matrix @ flows + carried @ state <= right    (== in the equality rows)
                lower <= flows <= upper
                cost_to_go >= each cut at the next state

The next state is `concatenate([flows, state])[successor]`. Flows, states, rows and costs are all
divided by their typical sizes, so that the solvers can use absolute tolerances.
"""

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

_INITIAL_CAPACITY = 32  # cuts for which there is room at first; the arrays double when full
_MIN_IMPROVEMENT = 1e-9  # relative: a cut that raises the cost to go by less is not added


class Outcomes(NamedTuple):
    """The data of a period's LP that depend on the outcome, with one row for each outcome.

    Attributes:
        lower: The flows' lower bounds.
        upper: The flows' upper bounds.
        right: The rows' right-hand sides, without what the state adds to the rows.
        probability: Each outcome's probability.
    """

    lower: Floats
    upper: Floats
    right: Floats
    probability: Floats

    def take(self, rows: slice | np.ndarray) -> Outcomes:
        """Return some of the outcomes, with their probabilities unchanged."""
        return Outcomes(*(array[rows] for array in self))


class Solved(NamedTuple):
    """The solutions of a period's LP for several outcomes.

    Attributes:
        values: By outcome, the optimal cost, which includes the cost to go.
        flows: By outcome, the optimal flows.
        states: By outcome, the next state.
        slope: A subgradient in the state of the probability-weighted sum of `values`.
        work: About how many arithmetic operations the solutions took.
    """

    values: Floats
    flows: Floats
    states: Floats
    slope: Floats
    work: float


class StageSolver(Protocol):
    """A solver for the LP of one node of the lattice, which sees each cut added to that node."""

    def solve(self, states: Floats, outcomes: Outcomes) -> Solved:
        """Solve the LP for each outcome. `states` has one row for all outcomes, or one for each."""


class Stage:
    """The scaled data of the one-period LP that do not depend on the outcome.

    Attributes:
        network: The plant.
        form: The period's matrices before scaling.
        matrix: The coefficients of the period's flows, by row and column.
        carried: The coefficients of the state, by row and entry of the state.
        successor: For each entry of the next state, its index among the flows and then the state.
        start: The state in the first period.
        costs: By period and column, the cost of a flow, reduced by the closing values.
        cost_unit: The amount of the user's money that a scaled cost of 1 stands for.
    """

    def __init__(
        self, network: Network, periods: range, state: State, closing_values: Floats
    ) -> None:
        form = matrices_of(network)
        self.form = form
        self.network = network
        self.successor = form.successor
        state_sizes = form.column_sizes[form.state_column]
        self.matrix = form.by_lag[0] * form.column_sizes / form.row_sizes[:, None]
        self.carried = form.carried * state_sizes / form.row_sizes[:, None]
        self.start = form.vector(state) / state_sizes
        costs = form.pack(form.period.prices(periods, closing_values)) * form.column_sizes
        self.cost_unit = float(np.median(costs[costs > 0])) if (costs > 0).any() else 1.0
        self.costs = costs / self.cost_unit
        self._state = state

    def outcomes(
        self, scenarios: Scenarios, step: int, max_owed: Floats
    ) -> tuple[Outcomes, Floats]:
        """Return one step of the scenarios as outcomes, and the most that can be owed after it.

        `max_owed` is, by material, the most that can be owed before the step. The amount after it
        bounds the backlog. No other limit is added, since a guess could make the bound invalid.
        """
        form = self.form
        indices = np.arange(len(scenarios))
        steps = np.full_like(indices, step)
        data = {kind: scenarios.data(self.network, kind, steps, indices) for kind in QUANTITY_KINDS}
        data[DUE] = due_in(self.network, self._state, scenarios.periods[step : step + 1])[0]
        max_owed = max_owed + data["demand"].max(axis=0)
        lower, upper = (np.array(bound, float, order="C") for bound in form.bounds(data))
        upper[:, form.columns["backlog"]] = max_owed[form.column_nodes["backlog"]]
        right = np.ascontiguousarray(form.right_sides(data) / form.row_sizes)
        sizes = form.column_sizes
        return Outcomes(lower / sizes, upper / sizes, right, scenarios.probability), max_owed

    def bounded_costs(self, unlimited: Bools, mean_rights: Floats) -> tuple[Floats, float]:
        """Return equivalent costs under which no period's LP is unbounded, and their offset.

        A flow without a limit can have a negative cost that only later periods make up for, as
        when buying is cheap and holding is dear. Its period alone would then be unbounded. Adding
        multiples of the balances to the objective moves those later costs forward, and changes
        every plan's expected cost by the same amount.

        Args:
            unlimited: By period and column, whether the flow has no limit in some outcome.
            mean_rights: By period and row, the mean right-hand side.

        Returns:
            The costs by period and column, and the amount of the user's money that must be added to
            a total under them to give the true total.

        Raises:
            lpkit.NoSolutionError: If the problem as a whole is unbounded.
        """
        if (self.costs >= 0)[unlimited].all():
            return self.costs, 0.0
        equations = np.flatnonzero(self.form.is_equality)
        multipliers, cost_shifts = self._smallest_multipliers(equations, unlimited)
        costs = self.costs - cost_shifts
        offset = 0.0
        state = self.start  # followed through the periods with all flows at 0
        for multiplier, right in zip(multipliers, mean_rights, strict=True):
            offset += float(multiplier @ (right - self.carried @ state)[equations])
            state = np.append(np.zeros(costs.shape[1]), state)[self.successor]
        return np.where(unlimited, costs.clip(0), costs), offset * self.cost_unit

    def _smallest_multipliers(
        self, equations: np.ndarray, unlimited: Bools
    ) -> tuple[Floats, Floats]:
        """Find the multipliers of least 1-norm that leave no unlimited flow a negative cost.

        Returns:
            The multipliers by period and equation, and what they take off each cost.
        """
        form = self.form
        periods = len(self.costs)
        model = lpkit.Model()
        multipliers = model.add_variables(
            "prices", {"period": periods, "row": len(equations)}, lower=-np.inf
        )
        terms = []
        for lag, matrix in form.by_lag.items():
            later = np.arange(periods) + lag
            scaled = sparse.csr_array(matrix * form.column_sizes / form.row_sizes[:, None])
            lagged = multipliers.gather("period", later.clip(max=periods - 1), {"step": periods})
            in_horizon = (later < periods)[:, None]
            terms.append(lagged.dot("row", scaled[equations], "column") * in_horizon)
        cost_shifts = sum(terms[1:], terms[0])
        model.add_constraints("rays", cost_shifts <= self.costs, mask=unlimited)
        magnitudes = model.add_variables("sizes", multipliers.axes)
        model.add_constraints("above", multipliers <= magnitudes)
        model.add_constraints("below", -multipliers <= magnitudes)
        model.minimize(magnitudes.sum())
        result = model.solve()
        if result.status != "optimal":
            raise lpkit.NoSolutionError(
                "the cost has no lower bound: buying without limit earns more than it costs."
            )
        return result.value(multipliers), result.value(cost_shifts)


@dataclass(eq=False)
class Cuts:
    """A piecewise linear lower bound on the cost to go, as a function of the next state.

    The cost to go is at least `intercepts[k] + state @ slopes[:, k]` for each k below `count`.
    The arrays have spare room beyond that. Cut 0 is a constant floor.

    Attributes:
        intercepts: Each cut's value at the state 0.
        slopes: The slopes, by entry of the state and cut.
        last_binding: The pass in which each cut was last binding, or else was added.
        count: The number of cuts.
        current_pass: The number of the pass that is under way.
    """

    intercepts: Floats
    slopes: Floats
    last_binding: np.ndarray
    count: int = 1
    current_pass: int = 0

    @classmethod
    def from_floor(cls, floor: float, state_size: int) -> Cuts:
        """Return a single cut, which says that the cost to go is at least `floor`."""
        return cls(
            intercepts=np.full(_INITIAL_CAPACITY, floor),
            slopes=np.zeros((state_size, _INITIAL_CAPACITY)),
            last_binding=np.zeros(_INITIAL_CAPACITY, np.int64),
        )

    def value_at(self, state: Floats) -> float:
        """Return the highest of the cuts at a state."""
        return float((self.intercepts[: self.count] + state @ self.slopes[:, : self.count]).max())

    def add(self, value: float, slope: Floats, state: Floats) -> None:
        """Add the cut that has this value and slope at `state`, if it raises the bound there."""
        if value <= self.value_at(state) + _MIN_IMPROVEMENT * (1 + abs(value)):
            return
        if self.count == len(self.intercepts):
            self.intercepts = _doubled(self.intercepts)
            self.slopes = _doubled(self.slopes)
            self.last_binding = _doubled(self.last_binding)
        self.intercepts[self.count] = value - slope @ state
        self.slopes[:, self.count] = slope
        self.last_binding[self.count] = self.current_pass
        self.count += 1

    def drop_idle(self, max_idle_passes: float) -> None:
        """Drop the cuts that have not been binding for more passes than this. The floor stays."""
        keep = self.last_binding[: self.count] >= self.current_pass - max_idle_passes
        keep[0] = True
        kept_count = int(keep.sum())
        for array in (self.intercepts, self.slopes, self.last_binding):
            array[..., :kept_count] = array[..., : self.count][..., keep]
        self.count = kept_count


def _doubled(array: np.ndarray) -> np.ndarray:
    return np.concatenate([array, array], axis=-1)
