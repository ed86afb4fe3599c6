"""These extensions of the rule use up, throw away or prevent surplus stock."""

from __future__ import annotations

from policies.rule.choices import Key
from policies.strategies.search.candidate import Candidate
from policies.strategies.search.extensions.incumbent import Incumbent
from policies.strategies.search.settings import SETTINGS


def add_outlets(incumbent: Incumbent, for_waste: bool) -> Candidate | None:
    """Let units run in order to draw down a co-product.

    With `for_waste` these are the units that make nothing useful, and otherwise all the others.
    """
    structure = incumbent.structure
    topology = structure.topology
    taken = {outlet.unit for outlet in incumbent.sourcing.outlets}
    levels: dict[Key, float] = {}
    for material in sorted(structure.side_products - structure.never_in_stock):
        for unit in topology.graph[material]:
            if unit in taken or unit in topology.transfers:
                continue
            treats_waste = unit not in topology.useful
            if treats_waste != for_waste or not structure.recipes.consuming(material, unit):
                continue
            taken.add(unit)
            if treats_waste:
                levels["outlets", unit, material] = 0.0
            else:
                stock = incumbent.mean_stock[material]
                levels["outlets", unit, material] = SETTINGS.draw_down_to * stock
                levels |= _output_levels(incumbent, unit)
    return incumbent.adding(levels)


def _output_levels(incumbent: Incumbent, unit: str) -> dict[Key, float]:
    """Return the levels up to which an outlet may fill its stocked products."""
    structure = incumbent.structure
    graph = structure.topology.graph
    outputs = set(graph[unit]) - set(graph.pred[unit])
    levels: dict[Key, float] = {}
    for product in outputs.intersection(structure.stocked):
        room = incumbent.scale[product] + structure.lead_time[unit] * incumbent.flow[product]
        levels["outlets", unit, product] = incumbent.mean_stock[product] + room
    return levels


def add_disposal_levels(incumbent: Incumbent) -> Candidate | None:
    """Throw away the stock of disposable materials that lies well above its mean."""
    levels: dict[Key, float] = {}
    for material in incumbent.structure.disposable:
        stock = incumbent.mean_stock[material]
        if stock > 0:
            room = SETTINGS.disposal_room * incumbent.scale[material]
            levels["disposal_levels", material] = stock + room
    return incumbent.adding(levels)


def add_ceilings(incumbent: Incumbent) -> Candidate | None:
    """Stop the runs that would take the stock of a co-product above a level."""
    levels = {
        ("ceilings", m): SETTINGS.fill_up_to * (incumbent.mean_stock[m] + incumbent.scale[m])
        for m in incumbent.structure.co_products
    }
    return incumbent.adding(levels)
