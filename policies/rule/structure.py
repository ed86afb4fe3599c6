"""What a network's shape gives the rule to work with. Prices play no part here."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property, lru_cache

from scipy import sparse

from netmodel import Network
from policies.rule.recipes import Recipe, Recipes

VERSIONS = (1,)  # of the rule


class Structure:
    def __init__(self, network: Network, version: int) -> None:
        self.network, self.version = network, version
        self.topology, self.index, self.materials = (
            network.topology,
            network.index,
            network.materials,
        )
        self.recipes = Recipes(network)
        self.rank = {name: place for place, name in enumerate(self.topology.order)}
        self.stocked = self.topology.stocked
        self.disposable = tuple(
            m
            for i, m in enumerate(network.materials)
            if network.disposable[i] and network.storable[i]
        )
        self.has_single_routes = (
            all(len(sources) <= 1 for sources in self.recipes.sources.values())
            and all(len(self.topology.graph[unit]) == 1 for unit in network.units)
            and self.topology.useful.issuperset(network.units)
            and not self.topology.recycles
            and all(network.storable[network.index[m]] for m in self.stocked)
        )
        self.by_products = {  # what comes out when something else is made
            name
            for (material, _), recipes in self.recipes.of.items()
            for recipe in recipes
            for name in recipe.gives
            if name != material
        }
        room = network.storable | network.disposable
        self.co_products = tuple(
            m for m in self.materials if m in self.by_products and room[self.index[m]]
        )
        # The columns of an array of levels.
        self.columns = {
            "basestocks": self.stocked,
            "disposal_levels": self.disposable,
            "ceilings": self.co_products,
        }
        self.column_materials = [self.index[m] for names in self.columns.values() for m in names]
        self.sold_and_used = [
            m for m in self.stocked if network.demanded[network.index[m]] and self.topology.flow[m]
        ]

    def recipes_by(self, material: str, sources: Sequence[str]) -> list[Recipe]:
        return [recipe for source in sources for recipe in self.recipes.of[material, source]]

    @cached_property
    def echelons(self) -> sparse.csr_array:
        """Entry (m, k) is what a unit of k adds to the echelon position of m."""
        return self.topology.accumulate(self.topology.weights)

    @cached_property
    def on_lines(self) -> list[str]:
        """The stocked materials whose only use is the only way to make one other."""
        graph, sources, found = self.topology.graph, self.recipes.sources, []
        for material in self.stocked:
            node = material
            while len(graph[node]) == 1 and self.topology.flow[node]:
                node = next(iter(graph[node]))
                if node in sources and (len(sources[node]) > 1 or node in self.topology.weights):
                    found += [material] * (len(sources[node]) == 1)
                    break
        return found


@lru_cache(maxsize=16)
def structure_of(network: Network, version: int) -> Structure:
    return Structure(network, version)
