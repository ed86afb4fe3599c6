"""What happens in a network over time, and what it costs."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from lpkit.arrays import Floats
from netmodel.state import Decision

if TYPE_CHECKING:
    from netmodel.network import Network

# Each field of a trajectory that is paid for: its price, and the account that it goes to.
CHARGES = {
    "stock": ("holding_cost", "holding"),
    "backlog": ("backorder_cost", "stockout"),
    "lost": ("lost_sale_cost", "stockout"),
    "rates": ("cost", "operating"),
    "supply": ("supply_cost", "operating"),
    "disposal": ("disposal_cost", "operating"),
}
ACCOUNTS = ("holding", "stockout", "operating")


@dataclass(frozen=True, eq=False)
class Trajectory:
    """Arrays by period, scenario, and unit (`rates`) or material (all others).

    Attributes:
        rates: Each unit's rate.
        supply: The supply taken.
        disposal: The amount thrown away.
        stock: The amount on hand at the end of the period.
        backlog: The backlog at the end of the period.
        lost: The sales lost in the period.
        demand: The period's demand.
    """

    rates: Floats
    supply: Floats
    disposal: Floats
    stock: Floats
    backlog: Floats
    lost: Floats
    demand: Floats

    @property
    def served(self) -> Floats:
        """Demand served in the period in which it arose; older backlog goes first."""
        return np.maximum(self.demand - self.backlog - self.lost, 0)

    def costs(self, network: Network, first_period: int) -> dict[str, Floats]:
        """Holding, stockout and operating cost, by period and scenario."""
        periods = range(first_period, first_period + len(self.stock))
        costs = {account: np.zeros(self.stock.shape[:2]) for account in ACCOUNTS}
        for name, (price, account) in CHARGES.items():
            costs[account] += np.einsum(
                "tsn,tn->ts", getattr(self, name), network.known(price, periods)
            )
        return costs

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
