"""Copies of a network with other fill-rate targets, or with shortage costs in their place."""

from __future__ import annotations

from netmodel.core.schedule import Schedule
from netmodel.network.keys import SHORTAGE_COSTS
from netmodel.network.network import Network


def with_targets(network: Network, targets: dict[str, float], costs: bool = True) -> Network:
    """Return the network with these fill rates to reach, with or without their shortage `costs`."""
    nodes = {}
    for name, target in targets.items():
        nodes[name] = network._nodes[name] | {"fill_rate": target}
        if not costs:
            nodes[name] |= dict.fromkeys(nodes[name].keys() & SHORTAGE_COSTS, Schedule.parse(0))
    changed = network._with_nodes(nodes)
    changed.targets = network.targets | targets
    return changed


def at_implied_costs(network: Network, costs: dict[str, float]) -> Network:
    """Return the network to optimise: each shortage costs at least so much, and has no target."""
    return network._at_implied_costs(costs) if costs else network
