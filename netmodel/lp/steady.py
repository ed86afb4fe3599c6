"""Steady operation: one period of mean flows, in which no stock changes."""

from __future__ import annotations

import numpy as np
from scipy import sparse

import lpkit
from lpkit.arrays import Bools, Floats
from netmodel.dynamics.matrices import matrices_of
from netmodel.dynamics.period import Data
from netmodel.network.network import Network, whole_cycles

LIMITED = {"capacity": "rates", "supply": "supply"}  # each kind of limit, and its flow


def mean_data(network: Network, periods: range) -> dict[str, Floats]:
    """Supply, demand and capacity by node, averaged over `periods`, with the present forgotten."""
    network = network.continued
    means = {kind: network.known(kind, periods).mean(axis=0) for kind in network.kinds}
    for name, distribution in network.uncertain.items():
        kind, _, node = name.partition(".")
        means[kind][network.index[node]] = distribution.settled_mean(
            periods, network.state.observed
        ).mean()
    return means


def usual_periods(network: Network) -> range:
    """The periods that stand for the plant's usual load: its lists, in whole cycles."""
    return range(whole_cycles(max(network.lists_end, 1), network.cycle))


def ever_freer(network: Network, mean: Data) -> list[tuple[Data, Bools]]:
    """Data and vents to try in turn: as they are, without limits, and with any surplus let go."""
    free = {**mean, **{kind: np.full(len(mean[kind]), np.inf) for kind in LIMITED}}
    free["supply"][network.must_take] = mean["supply"][network.must_take]
    nowhere = np.zeros(len(network.materials), bool)
    return [(mean, nowhere), (free, nowhere), (free, ~nowhere)]


def least_operating_cost(network: Network, periods: range, sales: Floats) -> float:
    """The least that buying and making these sales can cost in a period, at mean prices."""
    form = matrices_of(network)
    prices = form.pack(form.period.prices(periods)).mean(axis=0) * form.column_sizes
    for name, flow in form.period.flows.items():
        prices[form.columns[name]] *= flow.account == "operating"
    if not prices.any():
        return 0.0
    money = float(np.median(prices[prices > 0]))
    for data, vent in ever_freer(network, mean_data(network, periods) | {"demand": sales}):
        steady = Steady(network, data, vent)
        steady.model.add_constraints("demand", steady.served == steady.demand)
        steady.model.minimize((steady.flows * (prices / money)).sum())
        if (result := steady.model.solve()).status == "optimal" and result.objective is not None:
            return money * result.objective
    return 0.0


class Steady:
    """A period's flows and equations when every period is alike, all in units of typical size.

    The caller says how much of the `demand` is `served`. Materials with a `vent` may pile up.
    With `lose_sales`, as much may be lost as the targets allow.
    """

    def __init__(
        self, network: Network, mean: Data, vent: Bools, *, lose_sales: bool = False
    ) -> None:
        form = self.form = matrices_of(network)
        self._network, self.balances = network, form.rows["balance"]
        self.lower, self.upper = (bound / form.column_sizes for bound in form.bounds(mean))
        allowed = [(1 - network.targets.get(m, 0)) * lose_sales for m in network.materials]
        self.upper[form.columns["lost"]] *= np.array(allowed)[network.lost_sales]
        self.matrix = sparse.csr_array(
            sum(form.by_lag.values()) * form.column_sizes / form.row_sizes[:, None]
        )
        self.right = form.right_sides(mean) / form.row_sizes
        self.demand = self.right[self.balances].copy()
        self.right[self.balances] = 0
        model = self.model = lpkit.Model()
        materials, rows = {"material": network.materials}, {"row": len(self.right)}
        self.flows = model.add_variables(
            "flows", {"column": len(self.lower)}, lower=self.lower, upper=self.upper
        )
        self.served = model.add_variables("served", materials)
        self.surplus = model.add_variables("surplus", materials, mask=vent)
        into_rows = sparse.eye_array(len(self.right), format="csr")[self.balances]
        self.left = self.flows.dot("column", self.matrix.T, rows)
        self.left -= (self.served + self.surplus).dot("material", into_rows, rows)
        lowest = np.where(form.is_equality, self.right, -np.inf)
        self.rows = model.add_constraints("rows", self.left.between(lowest, self.right))

    def flow(self, result: lpkit.Result, name: str) -> Floats:
        """One flow by node, in the user's units."""
        return self.form.unpack(result.value(self.flows) * self.form.column_sizes, name)

    def binding(self, result: lpkit.Result) -> tuple[str, ...]:
        """The capacities and supplies of which more would raise a maximised objective."""
        gain = -(self.matrix.T @ result.dual(self.rows))
        return tuple(
            f"{kind}.{self._network.names_of(kind)[i]}"
            for kind, flow in LIMITED.items()
            for i in np.flatnonzero(self.form.unpack(gain, flow) > 1e-9)
        )
