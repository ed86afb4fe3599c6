"""Says which of a network's names can stand under each key of a policy.

Each function takes the network's `Structure`, and then the names that come before it under the key.
"""

from __future__ import annotations

from collections.abc import Collection

from policies.rule.campaigns import FACTORS, grades_of
from policies.rule.structure import Structure


def materials(structure: Structure) -> Collection[str]:
    return structure.materials


def units(structure: Structure) -> Collection[str]:
    return structure.network.units


def stocked(structure: Structure) -> Collection[str]:
    return structure.topology.weights


def sold(structure: Structure) -> Collection[str]:
    return [m for m in structure.materials if structure.network.demanded[structure.index[m]]]


def sold_from_a_tank(structure: Structure) -> Collection[str]:
    qualifies = structure.network.demanded & structure.network.storable
    return [m for m in structure.stocked if qualifies[structure.index[m]]]


def made_from_stock(structure: Structure) -> Collection[str]:
    """Return the stocked materials that lie in the echelon of another."""
    downstream = {name for weights in structure.topology.weights.values() for name in weights}
    return [material for material in structure.stocked if material in downstream]


def perishable(structure: Structure) -> Collection[str]:
    return [m for m in structure.stocked if structure.network.shelf_life[structure.index[m]]]


def all_sources(structure: Structure) -> Collection[str]:
    """Return the units, and the supplies by names such as `supply.feed`."""
    by_material = structure.recipes.sources.values()
    return {*structure.network.units, *(source for sources in by_material for source in sources)}


def sources_of(structure: Structure, material: str) -> Collection[str]:
    return structure.recipes.sources[material]


def users_of(structure: Structure, material: str) -> Collection[str]:
    return list(structure.topology.graph[material])


def next_stocked(structure: Structure, material: str) -> Collection[str]:
    return structure.topology.weights[material]


def outlet_materials(structure: Structure, unit: str) -> Collection[str]:
    """Return a unit's outputs, and those of its inputs that can be in stock."""
    graph = structure.topology.graph
    inputs = [m for m in graph.pred[unit] if m not in structure.never_in_stock or m in graph[unit]]
    return [*inputs, *graph[unit]]


def substitutes(structure: Structure, unit: str) -> Collection[str]:
    """Return the units that can run in place of this one."""
    return [other for other in structure.network.units if structure.recipes.trading(unit, other)]


def traded_materials(structure: Structure, unit: str, substitute: str) -> Collection[str]:
    recipe = structure.recipes.trading(unit, substitute)
    return [*recipe.uses, *recipe.gives] if recipe else []


def chains(structure: Structure, _material: str) -> Collection[str]:
    return structure.chains


def states_of_chain(structure: Structure, _material: str, chain: str) -> Collection[str]:
    return structure.chains[chain]


def lines(structure: Structure) -> Collection[str]:
    return structure.network.lines.units


def grades(structure: Structure, line: str) -> Collection[str]:
    """Return the units of a line that can run in campaigns."""
    return grades_of(structure, line)


def factors(_structure: Structure, _line: str) -> Collection[str]:
    return FACTORS
