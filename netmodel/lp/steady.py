"""Builds the steady-state LP of a network, in which every period has the same mean flows.

When all periods are alike, a flow has the same value at every lag. The equations of a period then
reduce to one matrix, the sum of the matrices of all lags, and stocks drop out of the balances.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

import lpkit
from lpkit.arrays import Bools, Floats
from netmodel.core.cycles import whole_cycles
from netmodel.dynamics.matrices import matrices_of
from netmodel.dynamics.period import Data
from netmodel.network.network import Network

LIMITED = {"capacity": "rates", "supply": "supply"}  # each kind of limit, and the flow it limits
DUAL_TOLERANCE = 1e-9  # a smaller dual value or reduced cost of the scaled LP counts as 0


def mean_data(network: Network, periods: range) -> dict[str, Floats]:
    """Return the data by kind and node, averaged over `periods`.

    Lists continue at their last value. An uncertain quantity takes the mean that it settles at
    once the present observation has lost its effect.
    """
    network = network.continued
    means = {kind: network.known(kind, periods).mean(axis=0) for kind in network.kinds}
    for name, distribution in network.uncertain.items():
        kind, _, node = name.partition(".")
        by_period = distribution.long_run_mean(periods, network.state.observed)
        means[kind][network.index[node]] = by_period.mean()
    return means


def usual_periods(network: Network) -> range:
    """Return the periods that represent the usual load: those of the lists, in whole cycles."""
    return range(whole_cycles(max(network.lists_end, 1), network.cycle))


def relaxations(network: Network, mean: Data) -> list[tuple[Data, Bools]]:
    """Return ever looser pairs of data and `may_accumulate`, to try until the LP is feasible.

    The first is the plant as it is. The second lifts the limits on capacity and on any supply
    that need not be taken. The third also lets a surplus of any material accumulate.
    """
    unlimited = {**mean, **{kind: np.full(len(mean[kind]), np.inf) for kind in LIMITED}}
    unlimited["supply"][network.must_take] = mean["supply"][network.must_take]
    nowhere = np.zeros(len(network.materials), bool)
    return [(mean, nowhere), (unlimited, nowhere), (unlimited, ~nowhere)]


def least_operating_cost(network: Network, periods: range, sales: Floats) -> float:
    """Return the minimum operating cost per period of these sales, at the periods' mean prices.

    It uses the first of the `relaxations` that can be solved, and is 0 if none can.
    """
    matrices = matrices_of(network)
    prices = matrices.pack(matrices.period.prices(periods)).mean(axis=0) * matrices.column_sizes
    for name, flow in matrices.period.flows.items():
        if flow.account != "operating":
            prices[matrices.columns[name]] = 0
    if not prices.any():
        return 0.0
    cost_scale = float(np.median(prices[prices > 0]))
    mean = mean_data(network, periods) | {"demand": sales}
    for data, may_accumulate in relaxations(network, mean):
        steady = SteadyLP(network, data, may_accumulate)
        result = steady.minimize_cost(prices / cost_scale)
        if result.status == "optimal" and result.objective is not None:
            return cost_scale * result.objective
    return 0.0


class SteadyLP:
    """The steady-state constraints of a network, with rows and columns scaled to typical size.

    The model has no objective, and nothing ties `served` to `demand`: the caller adds both.

    Args:
        network: The network.
        mean: The data of the one period, as from `mean_data`.
        may_accumulate: The materials of which a surplus may build up without limit.
        lose_sales: Allow lost sales, as far as the fill-rate targets do.

    Attributes:
        matrices: The network's matrix form, which defines the rows and columns.
        matrix: The scaled coefficients, by row and column.
        lower: The lower bound of each column.
        upper: The upper bound of each column.
        balance_rows: The range of rows that holds the material balances.
        demand: The mean demand by material.
        model: The `lpkit.Model`.
        flows: The variables for the columns.
        served: The variables for the demand that is served, by material.
        surplus: The variables for the amount that accumulates in a period, by material.
        left_side: The expression of each row.
        right_side: The limit of each row. It is 0 for the balances.
        rows: The constraints that relate the two sides.
    """

    def __init__(
        self, network: Network, mean: Data, may_accumulate: Bools, *, lose_sales: bool = False
    ) -> None:
        matrices = matrices_of(network)
        self._network = network
        self.matrices = matrices
        self.balance_rows = matrices.rows["balance"]

        lower, upper = matrices.bounds(mean)
        self.lower = lower / matrices.column_sizes
        self.upper = upper / matrices.column_sizes
        if lose_sales:
            max_lost_share = np.array([1 - network.targets.get(m, 0) for m in network.materials])
            self.upper[matrices.columns["lost"]] *= max_lost_share[network.lost_sales]
        else:
            self.upper[matrices.columns["lost"]] = 0
        self.matrix = sparse.csr_array(
            sum(matrices.by_lag.values()) * matrices.column_sizes / matrices.row_sizes[:, None]
        )
        self.right_side = matrices.right_sides(mean) / matrices.row_sizes
        self.demand = self.right_side[self.balance_rows].copy()
        self.right_side[self.balance_rows] = 0

        self.model = lpkit.Model()
        material_axis = {"material": network.materials}
        row_axis = {"row": len(self.right_side)}
        self.flows = self.model.add_variables(
            "flows", {"column": len(self.lower)}, lower=self.lower, upper=self.upper
        )
        self.served = self.model.add_variables("served", material_axis)
        self.surplus = self.model.add_variables("surplus", material_axis, mask=may_accumulate)
        material_to_row = sparse.eye_array(len(self.right_side), format="csr")[self.balance_rows]
        self.left_side = self.flows.dot("column", self.matrix.T, row_axis)
        self.left_side -= (self.served + self.surplus).dot("material", material_to_row, row_axis)
        row_lower = np.where(matrices.is_equality, self.right_side, -np.inf)
        self.rows = self.model.add_constraints(
            "rows", self.left_side.between(row_lower, self.right_side)
        )

    def minimize_cost(self, prices: Floats) -> lpkit.Result:
        """Require all demand to be served, and solve for the minimum cost at these prices."""
        self.model.add_constraints("demand", self.served == self.demand)
        self.model.minimize((self.flows * prices).sum())
        return self.model.solve()

    def flow_by_node(self, result: lpkit.Result, name: str) -> Floats:
        """Return one flow of a solution by node, in the user's units."""
        return self.matrices.unpack(result.value(self.flows) * self.matrices.column_sizes, name)

    def balance_duals(self, result: lpkit.Result) -> Floats:
        """Return the dual value of each material's scaled balance."""
        return result.dual(self.rows)[self.balance_rows]

    def binding_limits(self, result: lpkit.Result) -> tuple[str, ...]:
        """Name the capacities and supplies of which more would raise a maximised objective."""
        gain = -(self.matrix.T @ result.dual(self.rows))
        return tuple(
            f"{kind}.{self._network.names_of(kind)[i]}"
            for kind, flow in LIMITED.items()
            for i in np.flatnonzero(self.matrices.unpack(gain, flow) > DUAL_TOLERANCE)
        )
