"""What the steps share while they decide one period, and the way in which they obtain material."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping
from functools import cached_property, reduce

from policies.engine.ledger import Ledger
from policies.engine.tape import Value
from policies.rule.choices import Key
from policies.rule.explosion import Explosion
from policies.rule.layout import Layout
from policies.rule.mrp import Orders
from policies.rule.pulling import Puller
from policies.rule.recipes import Recipe
from policies.rule.routes import Route, routes_of
from policies.rule.sourcing import Feeders
from policies.rule.steps.inventory_position import Positions


class Workspace:
    """One period while it is being decided.

    Attributes:
        layout: The orders, sources and weights of the rule.
        ledger: What is there and what is left.
        tables: The levels, by key and then by their names.
        basestocks: The basestock levels, by material.
        puller: Runs routes, and counts what they have made.
        orders: Carries out the orders of MRP items.
        positions: Works out inventory positions.
        waiting: By material, the demand that is kept off the ledger until its turn.
    """

    def __init__(self, layout: Layout, ledger: Ledger, levels: Mapping[Key, Value]) -> None:
        self.layout = layout
        self.ledger = ledger
        self.tables: dict[str, dict[Key, Value]] = defaultdict(dict)
        for key, level in levels.items():
            self.tables[key[0]][key[1:]] = level
        self.basestocks = self.by_name("basestocks")
        ceilings = self.by_name("ceilings")
        self.puller = Puller(ledger, layout.structure, ceilings, self.tables["reserves"])
        self.orders = Orders(self.puller)
        self.positions = Positions(
            layout,
            ledger,
            self.basestocks,
            self.by_name("usage_rates"),
            self.by_name("surplus_limits"),
        )
        self.waiting: dict[str, Value] = {}

    def by_name(self, table: str) -> dict[str, Value]:
        """Return the levels under a key whose levels have one name each."""
        return {names[0]: level for names, level in self.tables[table].items()}

    @cached_property
    def recipes(self) -> dict[str, list[Recipe]]:
        """By material, the recipes of the sources that refill it outside any campaign."""
        return self.layout.sourcing.recipes_of(self.layout.refilling_sources)

    @cached_property
    def feeders_for_demand(self) -> Feeders:
        """The recipes that can make an input on the spot to serve demand: those of any source."""
        sourcing = self.layout.sourcing
        sources = {material: list(sources) for material, sources in sourcing.sources.items()}
        return sourcing.feeders_among(sources, set(self.ledger.spare))

    @cached_property
    def feeders_for_stock(self) -> Feeders:
        """The recipes that can make an input on the spot to build stock."""
        sourcing = self.layout.sourcing
        return sourcing.feeders_among(sourcing.shared, set(self.ledger.spare))

    @cached_property
    def joint_orders(self) -> dict[str, dict[str, Recipe]]:
        """By unit with lots, the MRP items that it orders together, with their recipes."""
        return self.layout.sourcing.joint_orders(self.layout.stock_order)

    def instant_recipes(self, material: str, *sources: str) -> list[Recipe]:
        """Return the recipes of these sources that give the material without a lead time."""
        sourcing = self.layout.sourcing
        recipes = [recipe for source in sources for recipe in sourcing.recipes(material, source)]
        return [recipe for recipe in recipes if recipe.is_instant_for(material)]

    def gap_to_own_level(self, material: str, source: str) -> Value:
        """Return how far a material is below the level that one of its sources has for it."""
        sourcing = self.layout.sourcing
        window = sourcing.window(material, source)
        is_instant = not sourcing.lead_time(source)
        position = self.positions.of(material, window=window, can_still_sell=is_instant)
        return self.tables["source_levels"][material, source] - position

    def refill(
        self, material: str, wanted: Value, allowance: Mapping[str, Value] | None = None
    ) -> None:
        """Obtain stock from the sources that follow the basestock, within its stock limit."""
        ledger = self.ledger
        limit = self.tables["stock_limits"].get((material,))
        if limit is not None:
            on_hand = ledger.available(material) + ledger.min_stock[material]
            wanted = wanted.at_most(limit - on_hand - ledger.under_way[material])
        self.obtain(material, wanted, self.recipes[material], self.feeders_for_stock, allowance)

    def obtain(
        self,
        material: str,
        wanted: Value,
        recipes: list[Recipe],
        feeders: Feeders,
        allowance: Mapping[str, Value] | None = None,
    ) -> None:
        """Make as much of `wanted` as can be, trying each recipe and each of its routes in turn.

        Args:
            material: What is to be made.
            wanted: The amount. Nothing is made where it is negative.
            recipes: The ways to make it, the preferred one first.
            feeders: The recipes that can make its inputs on the spot.
            allowance: By input, the most that may be made of it in this period.
        """

        def run(recipe: Recipe, route: Route | None, amount: Value) -> Value:
            amount = self._allowed(material, recipe, amount)
            if route is None:
                return self.orders.place(material, recipe, amount, feeders.with_lots)
            return self.puller.run(route, amount, allowance or {})

        if self.layout.choices.surplus_first:
            for recipe in recipes[1:]:
                covered_by_surplus = [
                    self._surplus(name) / ratio
                    for name, ratio in recipe.uses.items()
                    if name in self.basestocks
                ]
                if covered_by_surplus:
                    route = next(self._routes(material, recipe, feeders))
                    wanted -= run(recipe, route, reduce(Value.at_most, covered_by_surplus, wanted))
        for recipe in recipes:
            for route in self._routes(material, recipe, feeders):
                wanted -= run(recipe, route, wanted)

    def _routes(self, material: str, recipe: Recipe, feeders: Feeders) -> Iterator[Route | None]:
        """Return the routes behind a recipe. None stands for an explosion, which covers all."""
        mrp_items = self.layout.mrp_items
        if material in mrp_items:
            return iter([None])
        if mrp_items and Explosion(self.puller, {material: recipe}, feeders.with_lots).pulls_lots:
            return iter([None])
        return routes_of(material, recipe, feeders.without_lots, self.layout.structure.rank)

    def _allowed(self, material: str, recipe: Recipe, amount: Value) -> Value:
        """Cut an amount to what fits the tank, and to 0 while the reorder point is not reached."""
        if material in self.ledger.room and recipe.is_instant_for(material):
            amount = amount.at_most(self.ledger.free_room(material))
        if (material,) not in self.tables["reorder_gaps"] or material in self.layout.mrp_items:
            return amount
        # Where some of the sources have lots, the gap holds back only those.
        if recipe.lots or material not in self.layout.structure.made_in_lots:
            return amount.where(self._is_due(material, recipe))
        return amount

    def _is_due(self, material: str, recipe: Recipe) -> Value:
        """Return a value that is positive below the reorder point, or if the unit runs anyway."""
        source = next(iter(recipe.rates))
        if source in self.layout.sourcing.with_own_level[material]:
            gap = self.gap_to_own_level(material, source)
        else:
            position = self.positions.of(material, can_still_sell=recipe.is_instant_for(material))
            gap = self.basestocks[material] - position
        below_reorder_point = gap - self.tables["reorder_gaps"][material,]
        if recipe.lots:
            return below_reorder_point.at_least(self.ledger.setups.started(recipe.lots[0]))
        return below_reorder_point.at_least(self.puller.made[material])

    def _surplus(self, material: str) -> Value:
        """Return the stock beyond the part of its level that is not meant for tanks downstream."""
        ledger = self.ledger
        weights = self.layout.weights[material]
        for_downstream = ledger.tape.total(w * self.basestocks[name] for name, w in weights.items())
        available = ledger.available(material)
        own_level = self.basestocks[material] - for_downstream - ledger.min_stock[material]
        return available - own_level.positive()
