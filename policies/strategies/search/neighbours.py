"""This module lists the discrete choices that are one swap or switch away from given ones.

Each neighbour is a `Change`: the fields of `Choices` that differ, with their new values.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from policies.rule.choices import Choices
from policies.rule.defaults import defaults_of
from policies.rule.structure import Structure

Change = dict[str, Any]


def neighbours(structure: Structure, choices: Choices) -> Iterator[Change]:
    """Yield all neighbours: other priorities, and costlier sources that only serve demand."""
    yield from priority_neighbours(structure, choices)
    with_source_level = {key[1:] for key in choices.extras if key[0] == "source_levels"}
    for material, sources in choices.routes:
        for source in defaults_of(structure).standby_sources(material):
            switched = set(choices.demand_only) ^ {(material, source)}
            not_sharing_basestock = switched | with_source_level
            one_builds_stock = any(
                (material, other) not in not_sharing_basestock for other in sources
            )
            if one_builds_stock and (material, source) not in with_source_level:
                yield {"demand_only": tuple(sorted(switched))}


def priority_neighbours(structure: Structure, choices: Choices) -> Iterator[Change]:
    """Yield the neighbours that differ only in which material, source or demand goes first."""
    mrp_items = set(choices.mrp_order)
    graph = structure.topology.graph
    in_campaigns = {m for _, units in choices.campaigns for unit in units for m in graph[unit]}
    for position, (line, units) in enumerate(choices.campaigns):
        if structure.network.lines.depends_on_order(line) and len(units) > 2:
            for order in _swaps(units):
                campaigns = list(choices.campaigns)
                campaigns[position] = (line, order)
                yield {"campaigns": tuple(campaigns)}
    for order in _swaps(choices.mrp_order):
        first, second = (m for m, old in zip(order, choices.mrp_order, strict=True) if m != old)
        is_same_level = structure.low_level_codes[first] == structure.low_level_codes[second]
        if is_same_level and not {first, second} <= in_campaigns:
            yield {"mrp_order": order}
    for material in structure.sold_and_used:
        if material not in mrp_items:
            yield {"served_last": tuple(sorted(set(choices.served_last) ^ {material}))}
    if choices.routes:
        yield {"surplus_first": not choices.surplus_first}
    for position, (material, sources) in enumerate(choices.routes):
        fronted = ((source, *(s for s in sources if s != source)) for source in sources[2:])
        for order in (*_swaps(sources), *fronted):
            routes = list(choices.routes)
            routes[position] = (material, order)
            yield {"routes": tuple(routes)}
    for position, materials in enumerate(choices.priorities):
        # Where shares are fair and no demand is served at once, the order hardly matters.
        serves_at_once = not structure.made_at_once.isdisjoint(materials)
        matters = choices.rationing == "priority" or serves_at_once
        if matters and not mrp_items.issuperset(materials):
            for order in _swaps(materials):
                orders = [
                    *choices.priorities[:position],
                    order,
                    *choices.priorities[position + 1 :],
                ]
                yield {"priorities": defaults_of(structure).reconcile(orders)}


def _swaps(order: tuple[str, ...]) -> Iterator[tuple[str, ...]]:
    """Yield each order that results from swapping two adjacent entries."""
    for i in range(len(order) - 1):
        yield (*order[:i], order[i + 1], order[i], *order[i + 2 :])
