"""Which sources a policy uses for each material, in which order, and by which recipes."""

from __future__ import annotations

from collections import defaultdict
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
        may_defer = structure.version > 1 and choices.pass_through and not self.outlets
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

    def usable(
        self, sources: dict[str, list[str]], limited: set[str]
    ) -> tuple[dict[str, list[Recipe]], dict[str, list[Recipe]]]:
        """Each material's recipes in order, and those of them that can feed another on the spot."""
        rank, transfers = self._structure.rank, self._structure.topology.transfers
        recipes = {m: [r for s in own for r in self.recipes(m, s)] for m, own in sources.items()}
        instant: dict[str, list[Recipe]] = {material: [] for material in recipes}
        for material in recipes.keys() - self.feeders:
            for recipe in recipes[material]:
                upstream = all(rank[name] < rank[material] for name in recipe.uses)
                if (
                    upstream
                    and not recipe.lots
                    and recipe.is_instant_for(material)
                    and recipe.rates.keys().isdisjoint(transfers)
                ):
                    instant[material].append(recipe)
                    if (
                        not recipe.uses
                        and len(recipe.gives) == 1
                        and limited.isdisjoint(recipe.rates)
                    ):
                        break  # it never runs out, so later ones would never be reached
        return recipes, instant
