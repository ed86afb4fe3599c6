"""Echelon weights say how much of a material is embodied in the stocks downstream of it.

A material's echelon stock is its own stock plus what has already been converted into stock further
downstream. In a chain, the weights are the conversion ratios. Where the network splits or merges,
the ratios are shared out so that each ton of the material counts once.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Sequence

import networkx as nx


def echelon_weights(
    flow: nx.DiGraph[str],
    order: Sequence[str],
    units: Collection[str],
    stocked: Sequence[str],
    useful: Collection[str],
    equal_shares: bool,
) -> dict[str, dict[str, float]]:
    """Return how much of each stocked material is in one unit of each next stocked material.

    Stored policies depend on these weights, and on the order of their keys.

    Args:
        flow: The process graph without its recycles, with a `ratio` on each edge.
        order: Its nodes in topological order.
        units: The nodes that are process units.
        stocked: The materials that have a basestock.
        useful: The nodes that lead to a demand. Other outputs bear no share of the inputs.
        equal_shares: Whether co-products share their unit's inputs equally, which does not depend
            on their units of measure. Otherwise they share them in proportion to their amounts.

    Returns:
        The weights, as `weights[upstream][downstream]`. Alternative routes that draw on stock are
        taken to make equal shares of their product.
    """
    # For each node, the stocked materials that are embodied in one unit of it.
    content: dict[str, dict[str, float]] = {}
    weights: dict[str, dict[str, float]] = {name: {} for name in stocked}
    for node in order:
        if node in units:
            shares = _input_shares(flow, node, useful, equal_shares)
        elif node in useful:
            routes = [unit for unit in flow.pred[node] if content[unit]]
            shares = _route_shares(flow, node, routes, equal_shares)
        else:
            shares = {}
        embodied: dict[str, float] = defaultdict(float)
        for predecessor, share in shares.items():
            # A stocked material hides what lies upstream of it: that is in its own weights.
            upstream = {predecessor: 1.0} if predecessor in weights else content[predecessor]
            for name, amount in upstream.items():
                embodied[name] += share * amount
        content[node] = embodied
        if node in weights:
            for name, amount in embodied.items():
                weights[name][node] = amount
    return weights


def _input_shares(
    flow: nx.DiGraph[str], unit: str, useful: Collection[str], equal_shares: bool
) -> dict[str, float]:
    """Return a unit's inputs per useful product (if `equal_shares`) or per ton of useful output."""
    ratios = [edge["ratio"] for material, edge in flow[unit].items() if material in useful]
    output = len(ratios) if equal_shares else sum(ratios)
    if not output:
        return {}
    return {material: edge["ratio"] / output for material, edge in flow.pred[unit].items()}


def _route_shares(
    flow: nx.DiGraph[str], material: str, routes: Sequence[str], equal_shares: bool
) -> dict[str, float]:
    """Return the factor by which each route's `_input_shares` enter one ton of `material`."""
    if equal_shares:
        return {unit: 1 / len(routes) / flow[unit][material]["ratio"] for unit in routes}
    return {unit: 1 / len(routes) for unit in routes}
