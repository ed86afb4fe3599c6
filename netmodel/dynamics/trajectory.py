"""Holds the flows of a network over periods and scenarios, and works out what they cost."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from lpkit.arrays import Bools, Floats, Ints
from netmodel.dynamics.period import ACCOUNTS, period_of
from netmodel.dynamics.sequences import sequences_from
from netmodel.network.network import Network
from netmodel.network.state import Decision

if TYPE_CHECKING:
    import pandas as pd

_OPTIONAL_BY_UNIT = ("setups", "set_up", "sequence", "changeover_costs")
_OPTIONAL_BY_MATERIAL = ("received", "changeover_inputs")


@dataclass(frozen=True, eq=False)
class Trajectory:
    """The flows of a network in each period of each scenario.

    Every array has the axes period, scenario and node. The nodes are the network's units for
    `rates`, `setups`, `set_up`, `sequence` and `changeover_costs`, and its materials for all other
    arrays. Those from `setups` on are all 0 by default.

    Attributes:
        rates: Each unit's rate.
        supply: The supply taken.
        disposal: The amount thrown away.
        stock: The amount on hand at the end of the period.
        backlog: The backlog at the end of the period.
        lost: The sales lost in the period.
        demand: The period's demand.
        setups: 1 where a unit takes its own set-up. Without a line, that is wherever it has lots
            and runs.
        received: The inflow of each material that has a shelf life.
        set_up: 1 where the unit's line is set up for it at the end of the period.
        sequence: The unit's place, from 1, in the sequence that its line runs; otherwise 0.
        changeover_costs: The cost of a changeover that replaces the unit's own set-up.
        changeover_inputs: What such changeovers use of each material.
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
    set_up: Floats = field(default_factory=lambda: np.zeros(()))
    sequence: Floats = field(default_factory=lambda: np.zeros(()))
    changeover_costs: Floats = field(default_factory=lambda: np.zeros(()))
    changeover_inputs: Floats = field(default_factory=lambda: np.zeros(()))

    def __post_init__(self) -> None:
        """Give the optional flows that were left out their full shape."""
        for name in (*_OPTIONAL_BY_UNIT, *_OPTIONAL_BY_MATERIAL):
            if not getattr(self, name).ndim:
                template = self.rates if name in _OPTIONAL_BY_UNIT else self.stock
                object.__setattr__(self, name, np.broadcast_to(0.0, np.shape(template)))

    @property
    def served(self) -> Floats:
        """The demand served in the period in which it arose. Older backlog is served first."""
        return np.maximum(self.demand - self.backlog - self.lost, 0)

    def costs(
        self, network: Network, first_period: int, values: Floats | None = None
    ) -> dict[str, Floats]:
        """Return the holding, stockout and operating costs.

        Args:
            network: The network whose prices apply.
            first_period: The period of the network's calendar in which the trajectory starts.
            values: Closing values by material. If given, the operating cost includes `closing`.

        Returns:
            An array by period and scenario for each of "holding", "stockout" and "operating".

        Raises:
            InputError: A list of prices ends before the trajectory does.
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
        """Return the fall in the value of the inventory: on hand plus under way, less backlog.

        Args:
            network: The network that the trajectory belongs to.
            values: The closing value of one unit of each material.

        Returns:
            The fall in value by period and scenario. It is negative where inventory is built up.
        """
        return np.asarray(0.0 - gained(network, self) @ values)

    def averaged(self, probability: Floats) -> Trajectory:
        """Return the mean over the scenarios.

        Args:
            probability: The probability of each scenario.

        Returns:
            A trajectory with one scenario, which holds the mean flows.
        """
        means = {name: (probability @ flows)[:, None] for name, flows in vars(self).items()}
        return Trajectory(**means)

    def to_frame(self, network: Network, first_period: int = 0) -> pd.DataFrame:
        """Return the flows as a pandas DataFrame.

        Args:
            network: The network that the trajectory belongs to.
            first_period: The period of the network's calendar in which the trajectory starts.

        Returns:
            A row for each `period` and `scenario`, and a column for each `flow` and `node`. So
            `frame["stock"]` has a column for each material. If the network has a start, the rows
            also have a `date`.
        """
        import pandas as pd

        period_count, scenario_count = self.stock.shape[:2]
        periods = (first_period + np.arange(period_count)).repeat(scenario_count)
        labels = {"period": periods, "scenario": np.tile(np.arange(scenario_count), period_count)}
        if network.calendar.start:
            labels["date"] = network.calendar.first_days(periods).astype("datetime64[D]")
        index = pd.MultiIndex.from_frame(pd.DataFrame(labels))
        frames = {}
        for name, flows in vars(self).items():
            nodes = network.units if name in ("rates", *_OPTIONAL_BY_UNIT) else network.materials
            frames[name] = pd.DataFrame(flows.reshape(len(index), len(nodes)), index, list(nodes))
        return pd.concat(frames, axis=1, names=["flow", "node"])

    def first_decision(self, network: Network) -> Decision:
        """Return the decision of the first period, which all scenarios are taken to share.

        Args:
            network: The network that the trajectory belongs to.

        Returns:
            The first scenario's rates, supply, disposal, unmet demand and sequences, by name.
        """

        def by_name(flows: Floats, mask: Bools) -> dict[str, float]:
            return {network.materials[i]: float(flows[0, 0, i]) for i in np.flatnonzero(mask)}

        return Decision(
            rates=dict(zip(network.units, self.rates[0, 0].tolist(), strict=True)),
            supply=by_name(self.supply, network.supplied),
            disposal=by_name(self.disposal, network.disposable),
            unmet=by_name(self.backlog[:1] + self.lost[:1], network.demanded),
            sequences=sequences_from(network, self.sequence[0, 0]),
        )


def gained(network: Network, run: Trajectory) -> Floats:
    """Return the rise in the inventory position, by period, scenario and material."""
    total = -run.demand.reshape(-1, len(network.materials))
    for name, matrix in period_of(network).gains.items():
        if matrix.count_nonzero():
            total = total + getattr(run, name).reshape(len(total), matrix.shape[0]) @ matrix
    return np.asarray(total.reshape(run.demand.shape))


def part_of(
    run: Trajectory, periods: slice = slice(None), scenarios: slice | Ints = slice(None)
) -> Trajectory:
    """Return a trajectory restricted to some of its periods and scenarios."""
    return Trajectory(**{name: flows[periods, scenarios] for name, flows in vars(run).items()})
