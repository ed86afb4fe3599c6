"""Classifies a network's materials for the rule, from its shape and without regard to prices."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from functools import cached_property, lru_cache

import networkx as nx
import numpy as np
from scipy import sparse

from lpkit.arrays import Bools
from netmodel import Network, Topology
from netmodel.uncertainty.finite import Markov
from policies.engine.effects import effects_of, usual_lead_times
from policies.rule.recipes import Recipe, Recipes

# The versions of the rule, oldest first. Stored policies depend on this value.
VERSIONS = (1, 2)
# The format of the number that names a Markov state. Stored policies depend on this value.
_STATE_NAME_FORMAT = ".12g"


class Structure:
    """The facts about a network that one version of the rule needs. Get one from `structure_of`.

    Attributes:
        network: The network, whose `index` and `materials` are repeated here.
        version: The version of the rule.
        topology: The network's topology. From version 2 it is the neutral one.
        recipes: The sources and recipes of each material.
        rank: Each node's place in the topological order, upstream first.
        lead_time: Each unit's lead time, or its rounded mean where it is uncertain.
        stocked: The materials that have a basestock.
        disposable: The materials that can be both stored and thrown away.
        has_single_routes: Whether the network is a plain one: at most one source a material, one
            output a unit, and no useless units, recycles, shelf lives, lots or unstorable stocks.
        by_products: The materials that come out at once when another one is made.
        side_products: The materials that can arrive unasked: the outputs of another material's
            recipe, at once or later, and the supplies that must be taken.
        co_products: The by-products that can be stored or thrown away.
        hard_limited: The materials that have limited room and cannot be thrown away.
        never_in_stock: The materials of which there is never any to draw unless it is made.
        sold_and_used: The stocked materials that have a demand and also feed a unit.
    """

    def __init__(self, network: Network, version: int) -> None:
        self.network = network
        self.version = version
        self.index = network.index
        self.materials = network.materials
        self.topology = network.topology if version == 1 else Topology(network, neutral=True)
        self.recipes = Recipes(network, self.topology)
        self.rank = {name: place for place, name in enumerate(self.topology.order)}
        self.lead_time = usual_lead_times(network)
        self.stocked = self.topology.stocked
        self.disposable = tuple(self._materials_where(network.disposable & network.storable))
        self.has_single_routes = (
            all(len(sources) <= 1 for sources in self.recipes.sources.values())
            and all(len(self.topology.graph[unit]) == 1 for unit in network.units)
            and self.topology.useful.issuperset(network.units)
            and not self.topology.recycles
            and not (network.shelf_life.any() or network.lots)
            and all(network.storable[network.index[m]] for m in self.stocked)
        )

        self.by_products: set[str] = set()
        later_by_products: set[str] = set()
        for (material, _), recipes in self.recipes.of.items():
            for recipe in recipes:
                self.by_products.update(name for name in recipe.gives if name != material)
                later_by_products.update(name for name in recipe.sends if name != material)
        must_take = set(self._materials_where(network.must_take))
        self.side_products = self.by_products | must_take | later_by_products
        can_be_left_over = self._materials_where(network.storable | network.disposable)
        self.co_products = tuple(m for m in can_be_left_over if m in self.by_products)

        has_hard_limit = (network.room < np.inf) & ~network.disposable
        self.hard_limited = set(self._materials_where(has_hard_limit))
        self.never_in_stock = {
            m
            for m in set(self.materials) - set(self.stocked) - must_take
            if m in self.hard_limited or m not in self.by_products
        }
        self.sold_and_used = [
            m for m in self.stocked if network.demanded[network.index[m]] and self.topology.flow[m]
        ]

    def recipes_by(self, material: str, sources: Sequence[str]) -> list[Recipe]:
        """Return a material's recipes from these sources, in the order of the sources."""
        return [recipe for source in sources for recipe in self.recipes.of[material, source]]

    def rivals_of(self, material: str) -> dict[str, float]:
        """Return the stocked materials that share an input with this one, such as a line's hours.

        Each comes with the amount of the material that takes as much of that input as one unit
        of the rival does. Stored policies depend on these ratios.
        """
        inputs: dict[str, float] = {}
        for recipe in self._all_recipes(material):
            inputs = recipe.uses | inputs  # the earlier recipe sets the ratio
        rivals: dict[str, float] = {}
        for rival in self.sharing:
            if rival == material or rival in inputs:
                continue
            for recipe in self._all_recipes(rival):
                for name in sorted(inputs.keys() & recipe.uses.keys()):
                    rivals.setdefault(rival, recipe.uses[name] / inputs[name])
        return rivals

    @cached_property
    def echelons(self) -> sparse.csr_array:
        """The matrix whose entry (m, k) is what a unit of k adds to the echelon position of m."""
        return self.topology.accumulate(self.topology.weights)

    @cached_property
    def sharing(self) -> list[str]:
        """The stocked materials that are made from something which others need too."""
        flow = self.topology.flow
        contested: set[str] = set()
        for node in self.topology.order:
            is_shared_material = node in self.recipes.sources and len(flow[node]) > 1
            instant_predecessors = (n for n in flow.pred[node] if not self.lead_time.get(n))
            if is_shared_material or not contested.isdisjoint(instant_predecessors):
                contested.add(node)
        return [m for m in self.stocked if not contested.isdisjoint(flow.pred[m])]

    @cached_property
    def made_to_order(self) -> list[str]:
        """The materials in `sharing` that have a demand, and that every recipe gives at once."""
        return [
            material
            for material in self.sharing
            if self.network.demanded[self.index[material]]
            and all(recipe.is_instant_for(material) for recipe in self._all_recipes(material))
        ]

    @cached_property
    def made_in_lots(self) -> list[str]:
        """The stocked materials that are `needed` and have a recipe with lots."""
        return [
            material
            for material in self.stocked
            if material in self.needed and any(r.lots for r in self._all_recipes(material))
        ]

    @cached_property
    def made_at_once(self) -> set[str]:
        """The stocked materials that some source gives without a lead time."""
        return {
            material
            for material in self.stocked
            if any(recipe.is_instant_for(material) for recipe in self._all_recipes(material))
        }

    @cached_property
    def low_level_codes(self) -> dict[str, int]:
        """By node, the largest number of stocked materials on any path downstream of it."""
        stocked = self.topology.weights
        codes: dict[str, int] = {}
        for node in reversed(self.topology.order):
            successors = self.topology.flow[node]
            depths = (codes[n] + 1 if n in stocked else codes[n] for n in successors)
            codes[node] = max(depths, default=0)
        return codes

    @cached_property
    def needed(self) -> set[str]:
        """The materials and units that lead to a demand or to the input of a set-up."""
        upstream = (nx.ancestors(self.topology.flow, m) for m in self._setup_inputs)
        return self.topology.useful.union(self._setup_inputs, *upstream)

    @cached_property
    def chains(self) -> dict[str, list[str]]:
        """By Markov chain, the names of its states, which are their first values."""
        return {
            name: [format(value, _STATE_NAME_FORMAT) for value in distribution.values.entries[0]]
            for name, distribution in self.network.uncertain.items()
            if isinstance(distribution, Markov)
        }

    def feeders(self, excluded: Collection[str]) -> list[str]:
        """Return the materials that may be drawn first and made afterwards, upstream first.

        Such a material has one user and no demand. Its only recipe is a single source without
        lots, which gives it at once, gives nothing else, and uses only other such materials.
        """
        excluded = {*excluded, *self._setup_inputs, *self.by_products}
        feeders: dict[str, None] = {}  # an ordered set
        for material in self.topology.order:
            if material not in self.recipes.sources or material in excluded:
                continue
            has_one_user = len(self.topology.graph[material]) == 1
            has_demand = self.network.demanded[self.index[material]]
            recipes = self._all_recipes(material)
            if not has_one_user or has_demand or len(recipes) != 1:
                continue
            recipe = recipes[0]
            gives_it_alone = list(recipe.gives) == [material] and not recipe.sends
            is_simple = len(recipe.rates) == 1 and gives_it_alone and not recipe.lots
            if is_simple and feeders.keys() >= recipe.uses.keys():
                feeders[material] = None
        return list(feeders)

    @cached_property
    def in_series(self) -> list[str]:
        """The stocked materials whose only use is the only way to make the next stocked one."""
        return [material for material in self.stocked if self._is_in_series(material)]

    def _is_in_series(self, material: str) -> bool:
        """Return whether a path with no branch or second source leads to a stocked material."""
        graph = self.topology.graph
        sources = self.recipes.sources
        node = material
        while len(graph[node]) == 1 and self.topology.flow[node]:
            node = next(iter(graph[node]))
            if node in sources and (len(sources[node]) > 1 or node in self.topology.weights):
                return len(sources[node]) == 1
        return False

    @cached_property
    def _setup_inputs(self) -> set[str]:
        """The materials that any set-up consumes."""
        return {m for inputs in effects_of(self.network).setup.values() for m in inputs}

    def _all_recipes(self, material: str) -> list[Recipe]:
        return self.recipes_by(material, self.recipes.sources[material])

    def _materials_where(self, mask: Bools) -> list[str]:
        return [self.materials[i] for i in np.flatnonzero(mask)]


def structure_of(network: Network, version: int) -> Structure:
    """Return the cached `Structure` of a network for one version of the rule.

    It is built without implied shortage costs, so that a policy decides alike with or without them.
    """
    return _structure_of(network.stated, version)


_structure_of = lru_cache(maxsize=16)(Structure)
