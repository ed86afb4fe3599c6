"""Compares mean load with mean capacity and supply, before any planning."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

import lpkit
from lpkit.arrays import Bools, Floats
from netmodel.network import QUANTITY_KINDS, Network
from netmodel.scenarios import mean_scenario

_LONG_RUN = 840  # a whole number of cycles of most usual lengths
_AMPLE = 1000.0


@dataclass(frozen=True)
class Checkup:
    """Whether a network can meet its demand on average.

    Attributes:
        headroom: The multiple of mean demand that capacity and supply allow; inf from 1000 on.
        loads: For each limited capacity or supply, its mean load and its mean limit.
        bottleneck: The capacities and supplies that set the headroom.
        warnings: What a planner should know first.
    """

    headroom: float
    loads: dict[str, tuple[float, float]]
    bottleneck: tuple[str, ...]
    warnings: tuple[str, ...]


def check_up(network: Network) -> Checkup:
    """Route mean demand through the network so that its busiest resource is least loaded.

    Example:
        >>> import netmodel
        >>> netmodel.check_up(netmodel.read_case("parallel").network).bottleneck
        ('supply.m0',)
    """
    periods = int(min([_LONG_RUN, *network.horizons.values()]))
    means = mean_scenario(network, periods)
    steps = np.arange(periods // 2 if periods == _LONG_RUN else 0, periods)  # past the start-up
    mean = {
        kind: means.data(network, kind, steps, np.zeros(1, int)).mean(0) for kind in QUANTITY_KINDS
    }
    size = max(mean["demand"].max(), 1e-9)
    mean = {kind: values / size for kind, values in mean.items()}

    # Capacity alone: a surplus of any co-product may go anywhere.
    steady = _SteadyState(network, mean, np.ones(len(network.materials), bool))
    multiple = steady.model.add_variables("multiple", upper=_AMPLE)
    wanted = multiple.expand(steady.served.axes) * mean["demand"]
    steady.model.add_constraints("demand", steady.served == wanted)
    steady.model.maximize(multiple)
    loaded = steady.model.load()
    best = loaded.solve()
    headroom, bottleneck = float(best.value(multiple)), steady.binding(best)
    loaded.set_bounds(multiple, lower=headroom * (1 - 1e-9))
    loaded.set_objective(-steady.flows["capacity"].sum() - steady.flows["supply"].sum())
    lean = loaded.solve()
    loads = {}
    for kind, flow in steady.flows.items():
        load = lean.value(flow) / (headroom or 1) + 0.0
        for i, name in enumerate(f"{kind}.{node}" for node in network.names_of(kind)):
            if name in network.quantities and np.isfinite(mean[kind][i]):
                loads[name] = float(load[i] * size), float(mean[kind][i] * size)
    warnings = _shortfall(network, mean)
    if not warnings and headroom < 1 + 1e-6 and network.uncertain:
        warnings = (
            f"Mean demand takes all of {', '.join(bottleneck)}, so a backlog is slow to clear.",
        )
    return Checkup(headroom if headroom < _AMPLE else np.inf, loads, bottleneck, warnings)


def _shortfall(network: Network, mean: dict[str, Floats]) -> tuple[str, ...]:
    """Serve as much as can be, backorders first, and say what is left and why."""
    steady, demand = (
        _SteadyState(network, mean, network.disposable | np.isinf(network.room)),
        mean["demand"],
    )
    steady.model.add_constraints("demand", steady.served <= demand)
    steady.model.maximize((steady.served * np.where(network.backordered, 1000, 1)).sum())
    result = steady.model.solve()
    served = result.value(steady.served)
    short = np.flatnonzero(served < demand * (1 - 1e-6) - 1e-7)
    if not len(short):
        return ()
    stuck = np.flatnonzero(result.dual(steady.balance) > 1e-9)
    causes = [
        *steady.binding(result),
        *(f"{network.materials[i]} having nowhere to go" for i in stuck),
    ]
    shares = [f"{served[i] / demand[i] + 0:.0%} of {network.materials[i]}" for i in short[:5]]
    effect = (
        "backlog will grow without end"
        if network.backordered[short].any()
        else "sales will be lost"
    )
    return (
        f"Demand cannot be met on average. At best, {', '.join(shares)} can be served, limited by "
        f"{', '.join(causes[:5]) or 'a lack of supply'}. Whatever the policy, {effect}.",
    )


class _SteadyState:
    """One period of mean flows, in which the materials with a `vent` may pile up."""

    def __init__(self, network: Network, mean: dict[str, Floats], vent: Bools) -> None:
        self._network, materials = network, {"material": network.materials}
        model = self.model = lpkit.Model()
        rates = model.add_variables("rates", {"unit": network.units})
        supply = model.add_variables("supply", materials, mask=network.supplied)
        surplus = model.add_variables("surplus", materials, mask=vent)
        self.served = model.add_variables("served", materials)
        made = rates.dot("unit", network.outputs - network.inputs, materials)
        self.balance = model.add_constraints("balance", supply + made - surplus == self.served)
        self.flows = {"capacity": rates, "supply": supply}
        self._limits = {k: model.add_constraints(k, x <= mean[k]) for k, x in self.flows.items()}

    def binding(self, result: lpkit.Result) -> tuple[str, ...]:
        return tuple(
            f"{kind}.{self._network.names_of(kind)[i]}"
            for kind, rows in self._limits.items()
            for i in np.flatnonzero(result.dual(rows) > 1e-9)
        )
