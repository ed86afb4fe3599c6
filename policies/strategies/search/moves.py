"""The neighbours of a set of choices: one swap or switch away. Each is the choices that differ."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from policies.rule.choices import Choices
from policies.rule.defaults import defaults_of
from policies.rule.structure import Structure

Change = dict[str, Any]


def neighbours(structure: Structure, choices: Choices) -> Iterator[Change]:
    """All of them."""
    yield from neighbours_in_order(structure, choices)
    has_own_level = {key[1:] for key in choices.extras if key[0] == "source_levels"}
    for material, sources in choices.routes:
        for source in defaults_of(structure).dear_sources(material):
            switched = set(choices.demand_only) ^ {(material, source)}
            apart = switched | has_own_level
            one_builds_stock = any((material, other) not in apart for other in sources)
            if one_builds_stock and (material, source) not in has_own_level:
                yield {"demand_only": tuple(sorted(switched))}


def neighbours_in_order(structure: Structure, choices: Choices) -> Iterator[Change]:
    """Those that differ only in who goes first, which is all that the paper's logic leaves open."""
    is_mrp_item = set(choices.mrp_order).__contains__
    for order in _swaps(choices.mrp_order):
        first, second = (m for m, old in zip(order, choices.mrp_order, strict=True) if m != old)
        if structure.low_level_codes[first] == structure.low_level_codes[second]:
            yield {"mrp_order": order}
    for material in structure.sold_and_used:
        if not is_mrp_item(material):
            yield {"served_last": tuple(sorted(set(choices.served_last) ^ {material}))}
    if choices.routes:
        yield {"surplus_first": not choices.surplus_first}
    for place, (material, sources) in enumerate(choices.routes):
        fronted = ((source, *(s for s in sources if s != source)) for source in sources[2:])
        for order in (*_swaps(sources), *fronted):
            routes = list(choices.routes)
            routes[place] = (material, order)
            yield {"routes": tuple(routes)}
    for place, materials in enumerate(choices.priorities):
        # Where shares are fair and no demand is served at once, the order hardly matters.
        matters = choices.rationing == "priority" or not structure.made_at_once.isdisjoint(
            materials
        )
        if matters and not all(map(is_mrp_item, materials)):
            for order in _swaps(materials):
                orders = [*choices.priorities[:place], order, *choices.priorities[place + 1 :]]
                yield {"priorities": defaults_of(structure).reconcile(orders)}


def _swaps(order: tuple[str, ...]) -> Iterator[tuple[str, ...]]:
    for i in range(len(order) - 1):
        yield (*order[:i], order[i + 1], order[i], *order[i + 2 :])
