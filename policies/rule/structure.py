"""What a network's shape gives the rule to work with. Prices play no part here."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from functools import cached_property, lru_cache

import networkx as nx
import numpy as np
from scipy import sparse

from netmodel import Network, Topology
from netmodel.uncertainty.finite import Markov
from policies.engine.effects import effects_of, usual_lead_times
from policies.rule.recipes import Recipe, Recipes

VERSIONS = (1, 2)  # of the rule


class Structure:
    def __init__(self, network: Network, version: int) -> None:
        self.network, self.version = network, version
        self.topology = network.topology if version == 1 else Topology(network, neutral=True)
        self.index, self.materials = network.index, network.materials
        self.recipes = Recipes(network, self.topology)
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
            and not (network.shelf_life.any() or network.lots)
            and all(network.storable[network.index[m]] for m in self.stocked)
        )
        self.by_products = {  # what comes out when something else is made
            name
            for (material, _), recipes in self.recipes.of.items()
            for recipe in recipes
            for name in recipe.gives
            if name != material
        }
        taken = {self.materials[i] for i in np.flatnonzero(network.must_take)}
        self.side_products = (
            self.by_products
            | taken
            | {  # at once or later
                name
                for (material, _), recipes in self.recipes.of.items()
                for recipe in recipes
                for name in recipe.sends
                if name != material
            }
        )
        room = network.storable | network.disposable
        self.co_products = tuple(
            m for m in self.materials if m in self.by_products and room[self.index[m]]
        )
        self.lead_time = usual_lead_times(network)
        self.hard_limited = {
            m
            for i, m in enumerate(self.materials)
            if network.room[i] < np.inf and not network.disposable[i]
        }
        self.never_in_stock = {
            m
            for m in set(self.materials) - set(self.stocked) - taken
            if m in self.hard_limited or m not in self.by_products
        }
        self.sold_and_used = [
            m for m in self.stocked if network.demanded[network.index[m]] and self.topology.flow[m]
        ]

    def recipes_by(self, material: str, sources: Sequence[str]) -> list[Recipe]:
        return [recipe for source in sources for recipe in self.recipes.of[material, source]]

    def rivals_of(self, material: str) -> dict[str, float]:
        """The stocked materials that draw on one of its inputs, such as a line's hours.

        Each comes with the amount of the material that takes as much of that input as one unit
        of the rival does. Stored policies depend on these ratios.
        """
        sources = self.recipes.sources
        own: dict[str, float] = {}
        for recipe in self.recipes_by(material, sources[material]):
            own = recipe.uses | own
        found: dict[str, float] = {}
        for rival in (m for m in self.sharing if m != material and m not in own):
            for recipe in self.recipes_by(rival, sources[rival]):
                for name in sorted(own.keys() & recipe.uses.keys()):
                    found.setdefault(rival, recipe.uses[name] / own[name])
        return found

    @cached_property
    def echelons(self) -> sparse.csr_array:
        """Entry (m, k) is what a unit of k adds to the echelon position of m."""
        return self.topology.accumulate(self.topology.weights)

    @cached_property
    def sharing(self) -> list[str]:
        """The stocked materials that are made from something which others need too."""
        flow, contested = self.topology.flow, set[str]()
        for node in self.topology.order:
            before = (n for n in flow.pred[node] if not self.lead_time.get(n))
            if (node in self.recipes.sources and len(flow[node]) > 1) or not contested.isdisjoint(
                before
            ):
                contested.add(node)
        return [m for m in self.stocked if not contested.isdisjoint(flow.pred[m])]

    @cached_property
    def made_to_order(self) -> list[str]:
        """Those of them that are sold, and that no source takes time to make."""
        sources, sold = self.recipes.sources, self.network.demanded
        return [
            m
            for m in self.sharing
            if sold[self.index[m]]
            and all(r.is_instant_for(m) for r in self.recipes_by(m, sources[m]))
        ]

    @cached_property
    def made_in_lots(self) -> list[str]:
        sources = self.recipes.sources
        return [
            m
            for m in self.stocked
            if m in self.needed and any(r.lots for r in self.recipes_by(m, sources[m]))
        ]

    @cached_property
    def made_at_once(self) -> set[str]:
        """The stocked materials that some source gives without a lead time."""
        return {
            material
            for material in self.stocked
            for recipe in self.recipes_by(material, self.recipes.sources[material])
            if recipe.is_instant_for(material)
        }

    @cached_property
    def low_level_codes(self) -> dict[str, int]:
        """By node, the most stocked materials that lie between it and the end of a path."""
        codes: dict[str, int] = {}
        for node in reversed(self.topology.order):
            after = self.topology.flow[node]
            codes[node] = max((codes[n] + (n in self.topology.weights) for n in after), default=0)
        return codes

    @cached_property
    def needed(self) -> set[str]:
        """All that leads to a demand, or to a set-up."""
        setup = {m for needs in effects_of(self.network).setup.values() for m in needs}
        return self.topology.useful.union(
            setup, *(nx.ancestors(self.topology.flow, m) for m in setup)
        )

    @cached_property
    def chains(self) -> dict[str, list[str]]:
        """Each Markov chain's states, named by their first values."""
        distributions = self.network.uncertain.items()
        return {
            n: [f"{v:.12g}" for v in distribution.values.entries[0]]
            for n, distribution in distributions
            if isinstance(distribution, Markov)
        }

    def feeders(self, excluded: Collection[str]) -> list[str]:
        """Materials, upstream first, that are made at once for one unit alone, from others like
        them.
        """
        graph, found = self.topology.graph, dict[str, None]()
        excluded = {
            *excluded,
            *(m for needs in effects_of(self.network).setup.values() for m in needs),
        }
        for material in (m for m in self.topology.order if m in self.recipes.sources):
            recipes = self.recipes_by(material, self.recipes.sources[material])
            private = len(graph[material]) == 1 and not self.network.demanded[self.index[material]]
            if (
                private
                and len(recipes) == 1
                and material not in excluded
                and material not in self.by_products
            ):
                simple = len(recipes[0].rates) == 1 and list(recipes[0].gives) == [material]
                if (
                    simple
                    and not (recipes[0].sends or recipes[0].lots)
                    and found.keys() >= recipes[0].uses.keys()
                ):
                    found[material] = None
        return list(found)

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


def structure_of(network: Network, version: int) -> Structure:
    """Implied costs play no part, so that a policy decides alike with or without them."""
    return _structure_of(network.stated, version)


_structure_of = lru_cache(maxsize=16)(Structure)
