"""Compares mean load with mean capacity and supply, before any planning."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

import lpkit
from netmodel.network import QUANTITY_KINDS, Network
from netmodel.scenarios import mean_scenario

_LONG_RUN = 840  # a whole number of cycles of most usual lengths
_AMPLE = 1000.0


@dataclass(frozen=True)
class Checkup:
    """Whether a network can meet its demand on average.

    Attributes:
        headroom: The largest multiple of mean demand that can be met; inf if it is 1000 or more.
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
    unit_of_size = max(mean["demand"].max(), 1e-9)
    model, materials = lpkit.Model(), {"material": network.materials}
    rates = model.add_variables("rates", {"unit": network.units})
    supply = model.add_variables("supply", materials, mask=network.supplied)
    surplus = model.add_variables(
        "surplus", materials, mask=network.disposable | np.isinf(network.room)
    )
    multiple = model.add_variables("multiple", upper=_AMPLE)
    demand = multiple.expand(materials) * mean["demand"] / unit_of_size
    made = rates.dot("unit", network.outputs - network.inputs, materials)
    model.add_constraints("balance", supply + made - surplus == demand)
    flows = {"capacity": rates, "supply": supply}
    limits = {
        kind: model.add_constraints(kind, x <= mean[kind] / unit_of_size)
        for kind, x in flows.items()
    }
    model.maximize(multiple)
    loaded = model.load()
    best = loaded.solve()
    headroom = float(best.value(multiple))
    loaded.set_bounds(multiple, lower=headroom * (1 - 1e-9))
    loaded.set_objective(-rates.sum() - supply.sum())
    lean = loaded.solve()
    loads, bottleneck = {}, []
    for kind, flow in flows.items():
        load = lean.value(flow) * unit_of_size / (headroom or 1) + 0.0
        for i, name in enumerate(f"{kind}.{node}" for node in network.names_of(kind)):
            if name in network.quantities and np.isfinite(mean[kind][i]):
                loads[name] = float(load[i]), float(mean[kind][i])
        binding = np.flatnonzero(best.dual(limits[kind]) > 1e-9)
        bottleneck += [f"{kind}.{network.names_of(kind)[i]}" for i in binding]
    cause = ", ".join(bottleneck) or "stock or co-products that have nowhere to go"
    effect = "backlog will grow without end" if network.backordered.any() else "sales will be lost"
    warnings = []
    if headroom < 1 - 1e-6:
        warnings.append(
            f"Demand cannot be met on average: only {headroom:.1%} of it can, limited by {cause}. "
            f"Whatever the policy, {effect}."
        )
    elif headroom < 1 + 1e-6 and network.uncertain:
        warnings.append(
            f"Mean demand takes all of {cause}, so a shortfall is never made up on average."
        )
    return Checkup(
        headroom if headroom < _AMPLE else np.inf, loads, tuple(bottleneck), tuple(warnings)
    )
