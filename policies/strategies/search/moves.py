"""The neighbours of a set of choices: one swap or switch away."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from policies.rule.choices import Choices
from policies.rule.defaults import defaults_of
from policies.rule.structure import Structure


def neighbours(
    structure: Structure, choices: Choices, paper_only: bool
) -> Iterator[dict[str, Any]]:
    """Each as the choices that differ. In the paper's logic, every route also builds stock."""
    for material in structure.sold_and_used:
        yield {"served_last": tuple(sorted(set(choices.served_last) ^ {material}))}
    if choices.routes:
        yield {"surplus_first": not choices.surplus_first}
    for place, (material, sources) in enumerate(choices.routes):
        fronted = ((source, *(s for s in sources if s != source)) for source in sources[2:])
        for order in (*_swaps(sources), *fronted):
            yield {
                "routes": (*choices.routes[:place], (material, order), *choices.routes[place + 1 :])
            }
        own = {key[1:] for key in choices.extras if key[0] == "source_levels"}
        for source in defaults_of(structure).dear_sources(material) if not paper_only else ():
            switched = set(choices.demand_only) ^ {(material, source)}
            if (material, source) not in own and any(
                (material, other) not in switched | own for other in sources
            ):
                yield {"demand_only": tuple(sorted(switched))}
    for place, materials in enumerate(choices.priorities):
        recipes = (
            (m, r) for m in materials for r in structure.recipes_by(m, structure.recipes.sources[m])
        )
        if choices.rationing != "priority" and not any(r.is_instant_for(m) for m, r in recipes):
            continue  # shares are fair and no demand is served at once, so the order hardly matters
        for order in _swaps(materials):
            orders = [*choices.priorities[:place], order, *choices.priorities[place + 1 :]]
            yield {"priorities": defaults_of(structure).reconcile(orders)}


def _swaps(order: tuple[str, ...]) -> Iterator[tuple[str, ...]]:
    for i in range(len(order) - 1):
        yield (*order[:i], order[i + 1], order[i], *order[i + 2 :])
