"""What happens in a network over time, and what it costs."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from lpkit.arrays import Floats, Ints
from netmodel.dynamics.period import ACCOUNTS, period_of
from netmodel.network.network import Network
from netmodel.network.state import Decision


@dataclass(frozen=True, eq=False)
class Trajectory:
    """Arrays by period, scenario, and unit (`rates`, `setups`) or material (all others).

    Attributes:
        rates: Each unit's rate.
        supply: The supply taken.
        disposal: The amount thrown away.
        stock: The amount on hand at the end of the period.
        backlog: The backlog at the end of the period.
        lost: The sales lost in the period.
        demand: The period's demand.
        setups: 1 where a unit with lots runs.
        received: What came in, of a material with a shelf life.
    """

    rates: Floats
    supply: Floats
    disposal: Floats
    stock: Floats
    backlog: Floats
    lost: Floats
    demand: Floats
    setups: Floats = field(default_factory=lambda: np.zeros(()))
    received: Floats = field(default_factory=lambda: np.zeros(()))

    def __post_init__(self) -> None:
        for name, like in (("setups", self.rates), ("received", self.stock)):
            if not getattr(self, name).ndim:
                object.__setattr__(self, name, np.broadcast_to(0.0, np.shape(like)))

    @property
    def served(self) -> Floats:
        """Demand served in the period in which it arose; older backlog goes first."""
        return np.maximum(self.demand - self.backlog - self.lost, 0)

    def costs(
        self, network: Network, first_period: int, values: Floats | None = None
    ) -> dict[str, Floats]:
        """Holding, stockout and operating cost, by period and scenario.

        With closing `values` by material, the operating cost includes `closing`.
        """
        period = period_of(network)
        prices = period.prices(range(first_period, first_period + len(self.stock)))
        costs = {account: np.zeros(self.stock.shape[:2]) for account in ACCOUNTS}
        for name, flow in period.flows.items():
            costs[flow.account] += np.einsum("tsn,tn->ts", getattr(self, name), prices[name])
        if values is not None:
            costs["operating"] += self.closing(network, values)
        return costs

    def closing(self, network: Network, values: Floats) -> Floats:
        """By period and scenario, the fall in value of stock and work under way, less backlog."""
        return np.asarray(0.0 - gained(network, self) @ values)

    def averaged(self, probability: Floats) -> Trajectory:
        """One scenario of mean flows."""
        return Trajectory(**{k: (probability @ v)[:, None] for k, v in vars(self).items()})

    def first_decision(self, network: Network) -> Decision:
        """The decision of the first period, which all scenarios share."""

        def named(values: Floats, which: np.ndarray) -> dict[str, float]:
            return {network.materials[i]: float(values[0, 0, i]) for i in np.flatnonzero(which)}

        return Decision(
            dict(zip(network.units, self.rates[0, 0].tolist(), strict=True)),
            named(self.supply, network.supplied),
            named(self.disposal, network.disposable),
            named(self.backlog[:1] + self.lost[:1], network.demanded),
        )


def gained(network: Network, run: Trajectory) -> Floats:
    """By period, scenario and material, the rise in what is on hand or under way, less backlog."""
    total = -run.demand.reshape(-1, len(network.materials))
    for name, matrix in period_of(network).gains.items():
        if matrix.count_nonzero():
            total = total + getattr(run, name).reshape(len(total), matrix.shape[0]) @ matrix
    return np.asarray(total.reshape(run.demand.shape))


def part_of(
    run: Trajectory, periods: slice = slice(None), scenarios: slice | Ints = slice(None)
) -> Trajectory:
    return Trajectory(**{name: flows[periods, scenarios] for name, flows in vars(run).items()})
