"""Which sources a policy uses for each material, in which order, and by which recipes."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from policies.rule.choices import Choices
from policies.rule.defaults import defaults_of
from policies.rule.recipes import Recipe
from policies.rule.structure import Structure

_FEWEST_FEEDERS = 8  # with fewer, pulling each along the whole line is the shorter tape


class Outlet(NamedTuple):
    unit: str
    material: str  # that it draws down
    recipe: Recipe


class Feeders(NamedTuple):
    """By material, the recipes that can make it on the spot. Only MRP items are pulled in lots."""

    without_lots: dict[str, list[Recipe]]
    with_lots: dict[str, list[Recipe]]


class Sourcing:
    """Sources without a level of their own share their material's basestock."""

    def __init__(self, structure: Structure, choices: Choices) -> None:
        self._structure, graph = structure, structure.topology.graph
        self.sources = defaults_of(structure).sources(choices)
        own = {key[1:] for key in choices.extras if key[0] == "source_levels"}
        self.with_own_level = {
            m: [s for s in ss if (m, s) in own] for m, ss in self.sources.items()
        }
        self.shared = {
            m: [s for s in sources if (m, s) not in own and (m, s) not in choices.demand_only]
            for m, sources in self.sources.items()
        }
        drawn = [
            key[1:] for key in choices.extras if key[0] == "outlets" and key[1] in graph[key[2]]
        ]
        self.outlets = [
            Outlet(unit, material, recipe)
            for unit, material in sorted(drawn, key=lambda pair: structure.rank[pair[1]])
            if (recipe := structure.recipes.consuming(material, unit))
        ]
        self._vents: dict[str, list[str]] = defaultdict(list)
        for outlet in self.outlets:
            if outlet.material in structure.hard_limited:
                self._vents[outlet.material].append(outlet.unit)
        special = {
            name for key in choices.extras if key[0] not in ("caps", "shifts") for name in key[1:]
        }
        self._mrp_items = set(choices.mrp_order)
        may_defer = structure.version > 1 and choices.pass_through
        may_defer = may_defer and not (self.outlets or self._mrp_items)
        feeders = (
            structure.feeders(special) if may_defer and len(graph) > 2 * _FEWEST_FEEDERS else []
        )
        self.feeders = feeders if len(feeders) >= _FEWEST_FEEDERS else []

    def recipes(self, material: str, source: str) -> list[Recipe]:
        recipes = self._structure.recipes
        plain = recipes.of[material, source]
        if any(m in self._vents and m != material for recipe in plain for m in recipe.gives):
            return [*plain, *recipes.through_outlets(material, source, self._vents)]
        return plain

    def lead_time(self, *sources: str) -> int:
        return max((self._structure.lead_time.get(source, 0) for source in sources), default=0)

    def goes_first(self, material: str, source: str) -> bool:
        """A quicker source orders first, so that the slower ones count what it has ordered."""
        return self.lead_time(source) < self.lead_time(*self.shared[material])

    def window(self, material: str, *sources: str) -> int | None:
        """Within how many periods an arrival must be to count for these sources; None for any."""
        own = self.lead_time(*sources)
        counts_all = not self.with_own_level[material] or own >= self.lead_time(
            *self.sources[material]
        )
        return None if counts_all else own

    def joint_orders(self, order: Sequence[str]) -> dict[str, dict[str, Recipe]]:
        """By unit with lots, the MRP items that it alone orders together, with their recipes."""
        network = self._structure.network
        is_sized = network.lots.min_rate + network.lots.batch > 0
        groups: dict[str, dict[str, Recipe]] = defaultdict(dict)
        for material in order:
            recipes = [r for s in self.sources[material] for r in self.recipes(material, s)]
            if material not in self._mrp_items or len(recipes) != 1:
                continue
            own_unit = self.sources[material][0]
            shared = [unit for unit in recipes[0].lots if unit != own_unit]
            sized = {unit for unit in recipes[0].lots if is_sized[network.index[unit]]}
            if shared and sized <= {shared[0]} and self.shared[material]:
                groups[shared[0]][material] = recipes[0]
        return {unit: members for unit, members in groups.items() if len(members) > 1}

    def recipes_of(self, sources: dict[str, list[str]]) -> dict[str, list[Recipe]]:
        """Each material's recipes by these sources, in their order."""
        return {m: [r for s in own for r in self.recipes(m, s)] for m, own in sources.items()}

    def feeders_among(self, sources: dict[str, list[str]], limited: set[str]) -> Feeders:
        """The recipes by these sources that can make a material on the spot for another unit."""
        feeders = Feeders(without_lots={}, with_lots={})
        for material, recipes in self.recipes_of(sources).items():
            instant = [recipe for recipe in recipes if self._can_feed(material, recipe)]
            plain = [recipe for recipe in instant if not recipe.lots]
            feeders.without_lots[material] = _until_unlimited(plain, limited)
            pulled = instant if material in self._mrp_items else plain
            feeders.with_lots[material] = _until_unlimited(pulled, limited)
        return feeders

    def _can_feed(self, material: str, recipe: Recipe) -> bool:
        rank = self._structure.rank
        return (
            recipe.is_instant_for(material)
            and material not in self.feeders
            and all(rank[name] < rank[material] for name in recipe.uses)
            and recipe.rates.keys().isdisjoint(self._structure.topology.transfers)
        )


def _until_unlimited(recipes: list[Recipe], limited: set[str]) -> list[Recipe]:
    """Without those after one that never runs out, since they would never be reached."""
    for place, recipe in enumerate(recipes):
        needs_nothing = not (recipe.uses or recipe.setup)
        if needs_nothing and len(recipe.gives) == 1 and limited.isdisjoint(recipe.rates):
            return recipes[: place + 1]
    return recipes
