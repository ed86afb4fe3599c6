"""The neighbours of a set of choices: one swap or switch away."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from policies.rule.choices import RATIONING, Choices
from policies.rule.defaults import defaults_of
from policies.rule.structure import Structure


def other_rationing(structure: Structure, choices: Choices) -> Iterator[Choices]:
    graph = structure.topology.graph
    if any(len(graph[material]) > 1 for material in structure.materials):
        yield from (
            replace(choices, rationing=way) for way in RATIONING if way != choices.rationing
        )


def neighbours(structure: Structure, choices: Choices, paper_only: bool) -> Iterator[Choices]:
    """`paper_only` keeps to what the paper's logic allows: every route also builds stock."""
    for material in structure.sold_and_used:
        yield replace(choices, served_last=tuple(sorted(set(choices.served_last) ^ {material})))
    if choices.routes:
        yield replace(choices, surplus_first=not choices.surplus_first)
    for place, (material, sources) in enumerate(choices.routes):
        fronted = ((source, *(s for s in sources if s != source)) for source in sources[2:])
        for order in (*_swaps(sources), *fronted):
            routes = (*choices.routes[:place], (material, order), *choices.routes[place + 1 :])
            yield replace(choices, routes=routes)
        for source in defaults_of(structure).dear_sources(material) if not paper_only else ():
            switched = set(choices.demand_only) ^ {(material, source)}
            if any((material, other) not in switched for other in sources):
                yield replace(choices, demand_only=tuple(sorted(switched)))
    for place, materials in enumerate(choices.priorities):
        recipes = (
            (m, r) for m in materials for r in structure.recipes_by(m, structure.recipes.sources[m])
        )
        if choices.rationing == "proportional" and not any(r.is_instant_for(m) for m, r in recipes):
            continue  # shares are fair and no demand is served at once, so the order hardly matters
        for order in _swaps(materials):
            orders = [*choices.priorities[:place], order, *choices.priorities[place + 1 :]]
            yield replace(choices, priorities=defaults_of(structure).reconcile(orders))


def _swaps(order: tuple[str, ...]) -> Iterator[tuple[str, ...]]:
    for i in range(len(order) - 1):
        yield (*order[:i], order[i + 1], order[i], *order[i + 2 :])
