"""These extensions of the rule change who gets scarce stock or capacity."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import islice, permutations

import numpy as np

from lpkit.arrays import Floats
from policies.rule.choices import Key
from policies.strategies.search.candidate import Candidate
from policies.strategies.search.extensions.incumbent import Incumbent
from policies.strategies.search.settings import SETTINGS


def switch_rationing(incumbent: Incumbent, method: str) -> Candidate | None:
    """Ration by another method: "priority", "proportional" or "balanced"."""
    best = incumbent.candidate
    rivals = incumbent.structure.sharing
    if method == best.choices.rationing or len(set(rivals) - best.rule.layout.mrp_items) < 2:
        return None
    if best.choices.rationing == "priority" and not incumbent.rationing_matters:
        return None
    if method == "balanced":
        return best.changed({("shares", m): incumbent.scale[m] for m in rivals}, rationing=method)
    return best.changed(without=[("shares", m) for m in rivals], rationing=method)


def add_held_back(incumbent: Incumbent) -> Candidate | None:
    """Keep stock from customers where a later shortage costs more, or a unit needs it too."""
    network = incumbent.network
    structure = incumbent.structure
    periods = incumbent.objective.simulator.scenarios.periods
    costs = network.known("lost_sale_cost", periods) + network.known("backorder_cost", periods)
    rows = len(incumbent.candidate.levels)
    levels: dict[Key, Floats] = {}
    for material in structure.stocked:
        i = network.index[material]
        if not (network.demanded[i] and network.storable[i]):
            continue
        if np.ptp(costs[:, i]) or material in structure.sold_and_used:
            level = np.full(rows, SETTINGS.first_held_back * incumbent.scale[material])
            factors = np.where(costs[:, i] < costs[:, i].max(), SETTINGS.cheap_period_factor, 1)
            level[incumbent.objective.row_of_period] *= factors
            levels["held_back", material] = level
    return incumbent.adding(levels)


def add_first_levels(incumbent: Incumbent, deferred: int) -> Candidate | None:
    """Give each rival some stock before any of them is filled up.

    The demand for the `deferred` least urgent products waits until these levels are reached.
    """
    best = incumbent.candidate
    structure = incumbent.structure
    sourcing = incumbent.sourcing
    rivals = {*structure.sharing, *structure.sold_and_used}
    rivals |= {m for sold in structure.sold_and_used for m in structure.topology.weights[sold]}
    deferrable = [
        m
        for m in best.rule.layout.demand_order
        if m in structure.sold_and_used
        or (m in rivals and sourcing.lead_time(*sourcing.sources[m][:1]) == 0)
    ]
    if deferred > min(len(deferrable), len(best.rule.layout.demand_order) - 1):
        return None
    waiting = tuple(sorted(deferrable[len(deferrable) - deferred :]))
    # Rationing follows only first choices, so it cannot show a rivalry for a second source.
    has_second_source = any(len(sourcing.shared[m]) > 1 for m in structure.sharing)
    if not (deferred or has_second_source or incumbent.rationing_matters):
        return None

    eligible = rivals - best.rule.layout.mrp_items - set(waiting)
    levels: dict[Key, float] = {}
    for material in structure.stocked:
        if material in eligible and sourcing.sources[material]:
            gap = SETTINGS.first_level_gap * incumbent.scale[material]
            levels["first_levels", material] = incumbent.median_basestock(material) - gap
    if not levels:
        return None
    extended = incumbent.adding(levels)
    if not extended and waiting == best.choices.served_after_stock:
        return None
    return (extended or best).changed(served_after_stock=waiting or best.choices.served_after_stock)


def add_trades(incumbent: Incumbent) -> Candidate | None:
    """Let one unit run in place of another on the same equipment, within levels of the products.

    Only units whose product has another source take part.
    """
    structure = incumbent.structure
    graph = structure.topology.graph
    flexible = {
        unit
        for sources in incumbent.sourcing.sources.values()
        if len(sources) > 1
        for unit in sources
    }
    pairs: set[tuple[str, str]] = set()
    for material in structure.materials:
        users = flexible & set(graph[material])
        pairs.update(islice(permutations(sorted(users), 2), SETTINGS.max_trades))

    def stocked_products(materials: Iterable[str]) -> list[str]:
        is_sold = incumbent.network.demanded
        return [m for m in materials if m in structure.stocked and is_sold[structure.index[m]]]

    levels: dict[Key, float] = {}
    for less, more in sorted(pairs)[: SETTINGS.max_trades]:
        recipe = structure.recipes.trading(less, more)
        if not recipe:
            continue
        gained = stocked_products(recipe.gives)
        spent = stocked_products(recipe.uses)
        if gained and spent:
            stock = incumbent.mean_stock
            levels |= {("trades", less, more, m): SETTINGS.fill_up_to * stock[m] for m in gained}
            levels |= {("trades", less, more, m): SETTINGS.draw_down_to * stock[m] for m in spent}
    return incumbent.adding(levels)


def swap_route_and_trade(incumbent: Incumbent, material: str) -> Candidate | None:
    """Swap the first two sources of a material, and add the trades that the policy lacks.

    The other order needs other trades, so the swap by itself would lose. This is only tried on a
    policy that has some trades already.
    """
    best = incumbent.candidate
    routes = dict(best.choices.routes)
    has_trades = any(key[0] == "trades" for key in best.choices.extras)
    if not has_trades or len(routes[material]) < 2:
        return None
    first, second, *others = routes[material]
    routes[material] = (second, first, *others)
    swapped = best.changed(routes=tuple(routes.items()))
    return add_trades(Incumbent(incumbent.objective, swapped))
