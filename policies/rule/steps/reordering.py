"""Reorders the MRP items, which go by a reorder point on their own position."""

from __future__ import annotations

from collections.abc import Mapping
from functools import reduce

from policies.engine.tape import Value
from policies.rule.recipes import Recipe
from policies.rule.steps.workspace import Workspace


def reorder(work: Workspace, material: str, level: Value) -> None:
    """Raise an MRP item to `level`, if it is below its reorder point or has been started."""
    for unit, recipes in work.joint_orders.items():
        if material in recipes:
            if material == next(iter(recipes)):  # the first of the group orders for all
                _reorder_jointly(work, unit, recipes)
            return
    if not work.recipes[material]:
        return
    position = _position(work, material)
    work.orders.whole_lots[material] = work.basestocks[material] - position
    wanted = level - position
    work.refill(material, wanted.where(_is_triggered(work, material)))


def use_last_resorts(work: Workspace, material: str) -> None:
    """Obtain what is still owed of an MRP item from the sources that never build stock."""
    for name, source in work.layout.choices.demand_only:
        if name == material:
            recipes = work.instant_recipes(material, source)
            work.obtain(material, work.ledger.owed(material), recipes, work.feeders_for_demand)


def _reorder_jointly(work: Workspace, unit: str, recipes: Mapping[str, Recipe]) -> None:
    """When one of the items that share a unit's lot is due, raise all of them to their levels."""
    is_due = reduce(Value.at_least, (_is_triggered(work, material) for material in recipes))
    wanted = {
        material: (work.basestocks[material] - _position(work, material)).where(is_due)
        for material in recipes
    }
    work.orders.place_jointly(unit, recipes, wanted, work.feeders_for_stock.with_lots)


def _is_triggered(work: Workspace, material: str) -> Value:
    """Return a value that is positive below the reorder point, or once the item is started."""
    gap = work.tables["reorder_gaps"].get((material,), work.ledger.tape.zero)
    below_reorder_point = work.basestocks[material] - _position(work, material) - gap
    return below_reorder_point.at_least(work.orders.ordered[material])


def _position(work: Workspace, material: str) -> Value:
    recipes = work.recipes[material]
    is_instant = bool(recipes) and recipes[0].is_instant_for(material)
    return work.positions.for_basestock(material, can_still_sell=is_instant)
