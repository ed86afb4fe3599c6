"""Echelon weights: how much of a material is embodied in the stocks downstream of it."""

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
    """Conversion ratios, shared out so that each ton counts once.

    Co-products that lead to demand share a unit's inputs in proportion to their amounts, or in
    `equal_shares`.
    Alternative routes that draw on stock take equal shares of their product. Recycles count
    for nothing.
    """
    content: dict[str, dict[str, float]] = {}  # of stocked materials, in one unit of a node
    weights: dict[str, dict[str, float]] = {name: {} for name in stocked}
    for node in order:
        found: dict[str, float] = defaultdict(float)
        if node in units:
            output = sum(edge["ratio"] for m, edge in flow[node].items() if m in useful)
            output = sum(m in useful for m in flow[node]) if equal_shares else output
            shares = {m: edge["ratio"] / output for m, edge in flow.pred[node].items() if output}
        else:
            routes = [unit for unit in flow.pred[node] if content[unit]]
            shares = {unit: 1 / len(routes) for unit in routes if node in useful}
            if equal_shares:
                shares = {unit: share / flow[unit][node]["ratio"] for unit, share in shares.items()}
        for before, share in shares.items():
            for name, amount in ({before: 1.0} if before in weights else content[before]).items():
                found[name] += share * amount
        content[node] = found
        if node in weights:
            for name, amount in found.items():
                weights[name][node] = amount
    return weights
