"""Works out which sources a policy uses for each material, in which order and by which recipes."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from policies.rule.choices import Choices
from policies.rule.defaults import defaults_of
from policies.rule.recipes import Recipe
from policies.rule.structure import Structure

# With fewer deferred feeders than this, pulling each along its whole route gives a shorter tape.
# Stored policies depend on this value.
_MIN_DEFERRED_FEEDERS = 8


class Outlet(NamedTuple):
    """A unit that is run to use up a surplus of a material, with its recipe for doing so."""

    unit: str
    material: str
    recipe: Recipe


class Feeders(NamedTuple):
    """By material, the recipes that can make it on the spot for another unit.

    Attributes:
        without_lots: The recipes that can run in any amount.
        with_lots: Those recipes and, for MRP items only, the ones that run in lots.
    """

    without_lots: dict[str, list[Recipe]]
    with_lots: dict[str, list[Recipe]]


class Sourcing:
    """The sources of each material, sorted by the part that a policy's choices give them.

    Attributes:
        sources: By material, all its sources, the preferred one first.
        with_own_level: By material, the sources that order up to a level of their own.
        shared: By material, the sources that order up to its basestock.
        outlets: The outlets, sorted by their materials with the upstream ones first.
        feeders: The deferred feeders, upstream first. These materials are drawn first and made
            afterwards, as `steps/feeders.py` explains.
    """

    def __init__(self, structure: Structure, choices: Choices) -> None:
        self._structure = structure
        self._mrp_items = set(choices.mrp_order)
        self.sources = defaults_of(structure).sources(choices)
        source_levels = {key[1:] for key in choices.extras if key[0] == "source_levels"}
        not_shared = source_levels.union(choices.demand_only)
        self.with_own_level = {
            material: [source for source in sources if (material, source) in source_levels]
            for material, sources in self.sources.items()
        }
        self.shared = {
            material: [source for source in sources if (material, source) not in not_shared]
            for material, sources in self.sources.items()
        }
        self.outlets = self._find_outlets(choices)
        # By material that must not overflow, the units that can use it up as it is made.
        self._overflow_outlets: dict[str, list[str]] = defaultdict(list)
        for outlet in self.outlets:
            if outlet.material in structure.hard_limited:
                self._overflow_outlets[outlet.material].append(outlet.unit)
        self.feeders = self._find_deferred_feeders(choices)

    def _find_outlets(self, choices: Choices) -> list[Outlet]:
        """Return the outlets for which the policy has a level on one of the unit's inputs."""
        structure = self._structure
        graph = structure.topology.graph
        pairs = [key[1:] for key in choices.extras if key[0] == "outlets"]
        on_inputs = [(unit, material) for unit, material in pairs if unit in graph[material]]
        outlets = []
        for unit, material in sorted(on_inputs, key=lambda pair: structure.rank[pair[1]]):
            recipe = structure.recipes.consuming(material, unit)
            if recipe is not None:
                outlets.append(Outlet(unit, material, recipe))
        return outlets

    def _find_deferred_feeders(self, choices: Choices) -> list[str]:
        """Return the materials that are made after they are drawn, if there are enough of them."""
        structure = self._structure
        if structure.version == 1 or not choices.pass_through or self.outlets or self._mrp_items:
            return []
        if len(structure.topology.graph) <= 2 * _MIN_DEFERRED_FEEDERS:
            return []
        with_extra_levels = {
            name for key in choices.extras if key[0] not in ("caps", "shifts") for name in key[1:]
        }
        feeders = structure.feeders(excluded=with_extra_levels)
        return feeders if len(feeders) >= _MIN_DEFERRED_FEEDERS else []

    def recipes(self, material: str, source: str) -> list[Recipe]:
        """Return a source's recipes, followed by those that send a co-product to an outlet."""
        recipes = self._structure.recipes
        outlets = self._overflow_outlets
        direct = recipes.of[material, source]
        if any(m in outlets and m != material for recipe in direct for m in recipe.gives):
            return [*direct, *recipes.through_outlets(material, source, outlets)]
        return direct

    def lead_time(self, *sources: str) -> int:
        """Return the longest lead time of these sources, or 0 if there are none."""
        return max((self._structure.lead_time.get(source, 0) for source in sources), default=0)

    def goes_first(self, material: str, source: str) -> bool:
        """Return whether a source is quicker than the slowest that follows the basestock.

        Such a source orders first, so that the slower ones count what it has ordered.
        """
        return self.lead_time(source) < self.lead_time(*self.shared[material])

    def window(self, material: str, *sources: str) -> int | None:
        """Return within how many periods an arrival counts towards these sources' position.

        The result is None if every arrival counts.
        """
        lead_time = self.lead_time(*sources)
        if self.with_own_level[material] and lead_time < self.lead_time(*self.sources[material]):
            return lead_time
        return None

    def joint_orders(self, order: Sequence[str]) -> dict[str, dict[str, Recipe]]:
        """Return, by unit, the MRP items that share its lot, each with its recipe.

        An item joins a group if its only recipe runs that unit besides its own source, and no
        other unit of the recipe has a minimum rate or a batch size. Groups follow `order`.
        """
        network = self._structure.network
        has_lot_size = network.lots.min_rate + network.lots.batch > 0
        groups: dict[str, dict[str, Recipe]] = defaultdict(dict)
        for material in order:
            recipes = [r for s in self.sources[material] for r in self.recipes(material, s)]
            if material not in self._mrp_items or len(recipes) != 1:
                continue
            recipe = recipes[0]
            other_units = [unit for unit in recipe.lots if unit != self.sources[material][0]]
            sized_units = {unit for unit in recipe.lots if has_lot_size[network.index[unit]]}
            if other_units and sized_units <= {other_units[0]} and self.shared[material]:
                groups[other_units[0]][material] = recipe
        return {unit: members for unit, members in groups.items() if len(members) > 1}

    def recipes_of(self, sources: dict[str, list[str]]) -> dict[str, list[Recipe]]:
        """Return each material's recipes from the listed sources, in the order of the list."""
        return {
            material: [recipe for source in listed for recipe in self.recipes(material, source)]
            for material, listed in sources.items()
        }

    def feeders_among(self, sources: dict[str, list[str]], limited: set[str]) -> Feeders:
        """Return the recipes of the listed sources that can make a material on the spot.

        `limited` holds the sources that have a capacity or a cap.
        """
        feeders = Feeders(without_lots={}, with_lots={})
        for material, recipes in self.recipes_of(sources).items():
            instant = [recipe for recipe in recipes if self._can_feed(material, recipe)]
            lot_free = [recipe for recipe in instant if not recipe.lots]
            feeders.without_lots[material] = _until_unlimited(lot_free, limited)
            pulled = instant if material in self._mrp_items else lot_free
            feeders.with_lots[material] = _until_unlimited(pulled, limited)
        return feeders

    def _can_feed(self, material: str, recipe: Recipe) -> bool:
        """Return whether a recipe may be run on the spot, when another unit lacks the material."""
        rank = self._structure.rank
        return (
            recipe.is_instant_for(material)
            and material not in self.feeders
            and all(rank[name] < rank[material] for name in recipe.uses)
            and recipe.rates.keys().isdisjoint(self._structure.topology.transfers)
        )


def _until_unlimited(recipes: list[Recipe], limited: set[str]) -> list[Recipe]:
    """Return the recipes up to the first that never runs out. No later one would be reached."""
    for place, recipe in enumerate(recipes):
        needs_nothing = not (recipe.uses or recipe.setup)
        if needs_nothing and len(recipe.gives) == 1 and limited.isdisjoint(recipe.rates):
            return recipes[: place + 1]
    return recipes
