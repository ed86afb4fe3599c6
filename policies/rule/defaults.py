"""Derives from a network's prices the choices that a policy may leave open.

A material's sources are ranked by their cost all the way upstream, the cheapest first. Materials
that compete for an input are ranked by urgency, which is their shortage cost per unit of the
inputs that would avert the shortage. Both use the prices of period 0.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property, lru_cache
from itertools import pairwise

import networkx as nx
import numpy as np
from scipy import sparse

from netmodel import Network
from netmodel.network.sizes import typical_sizes
from policies.engine.effects import supply_of
from policies.rule.choices import RATIONING, Choices
from policies.rule.structure import Structure

# The cost of one unit of a material, and the raw material in it, counted in typical amounts.
_Merit = tuple[float, float]
_Priorities = tuple[tuple[str, ...], ...]


class Defaults:
    """The default routes, priorities and other choices of the rule for one network.

    Args:
        structure: The structure of the network.
        priced: A copy of the network whose prices are to be used in place of its own.

    Attributes:
        costs: By material and source, the cost of one unit, with all costs upstream. It is empty
            until the routes are first needed, for example by `choices`.
    """

    def __init__(self, structure: Structure, priced: Network | None = None) -> None:
        network = priced or structure.network
        self.structure = structure
        self.topology = structure.topology
        self.materials = network.materials
        self.costs: dict[tuple[str, str], float] = {}
        if structure.version == 1:
            # Rule 1 adds amounts in whatever units they have, and breaks ties by the listed order.
            sizes = np.ones(len(self.materials))
            self._tie_break = network.index
        else:
            sizes = typical_sizes(network).materials
            self._tie_break = {node: i for i, node in enumerate(self.topology.graph)}
        self._size = dict(zip(self.materials, sizes.tolist(), strict=True))
        self._stock_orders: dict[_Priorities, list[str]] = {}
        self._demand_orders: dict[_Priorities, list[str]] = {}

        first_period = range(1)
        backorder_costs = network.known("backorder_cost", first_period)[0]
        lost_sale_costs = network.known("lost_sale_cost", first_period)[0]
        self._shortage_costs = backorder_costs + lost_sale_costs
        unit_costs = network.known("cost", first_period)[0]
        supply_costs = network.known("supply_cost", first_period)[0]
        self._price = dict(zip(network.units, unit_costs, strict=True))
        self._price.update(zip(map(supply_of, self.materials), supply_costs, strict=True))

    @cached_property
    def choices(self) -> Choices:
        """The default choices, which put cheap sources and urgent materials first."""
        topology = self.topology
        orders = [sorted(group.materials, key=self._sort_key) for group in topology.parallel]
        routes = tuple((m, sources) for m, sources in self._routes.items() if len(sources) > 1)
        weights = tuple(
            (material, downstream, weight)
            for material, row in topology.weights.items()
            for downstream, weight in row.items()
        )
        transfers = [(m, unit) for unit in topology.transfers for m in topology.graph[unit]]
        return Choices(
            priorities=self.reconcile(orders),
            rationing=RATIONING[0],
            routes=routes,
            demand_only=tuple(sorted(transfers)),
            surplus_first=bool(routes),
            pass_through=True,
            served_last=(),
            weights=weights,
        )

    def standby_sources(self, material: str) -> list[str]:
        """Return the sources of a stocked material that may be best used for demand only.

        Such a source costs more than another, is quicker than another, or has a co-product.
        """
        if material not in self.topology.weights:
            return []
        sources = self._routes[material]
        lead_time = self.structure.lead_time
        lowest_cost = min((self.costs[material, source] for source in sources), default=0)
        longest_lead_time = max((lead_time.get(source, 0) for source in sources), default=0)

        def has_co_product(source: str) -> bool:
            recipes = self.structure.recipes.of[material, source]
            return any(len(recipe.gives) + len(recipe.sends) > 1 for recipe in recipes)

        return [
            source
            for source in sources
            if self.costs[material, source] > lowest_cost
            or has_co_product(source)
            or lead_time.get(source, 0) < longest_lead_time
        ]

    def sources(self, choices: Choices) -> dict[str, tuple[str, ...]]:
        """Return each material's sources, in the order that `choices` gives or else by cost."""
        return self._routes | dict(choices.routes)

    def reconcile(self, orders: Sequence[Sequence[str]]) -> tuple[tuple[str, ...], ...]:
        """Return the priority orders as the rule follows them, with contradictions resolved."""
        place = {name: i for i, name in enumerate(self.stock_order(orders))}
        return tuple(tuple(sorted(order, key=place.__getitem__)) for order in orders)

    def stock_order(self, priorities: Sequence[Sequence[str]]) -> list[str]:
        """Return the stocked materials, downstream first and otherwise in priority order."""
        key = tuple(map(tuple, priorities))
        if key not in self._stock_orders:
            order = self._sort(list(self.topology.flow), self.topology.flow.succ, priorities)
            self._stock_orders[key] = [name for name in order if name in self.topology.weights]
        return self._stock_orders[key]

    def demand_order(self, priorities: Sequence[Sequence[str]]) -> list[str]:
        """Return all materials in priority order, and otherwise the most urgent first."""
        key = tuple(map(tuple, priorities))
        if key not in self._demand_orders:
            unconstrained = dict.fromkeys(self.materials, ())
            self._demand_orders[key] = self._sort(self.materials, unconstrained, priorities)
        return self._demand_orders[key]

    @cached_property
    def explosion(self) -> sparse.csr_array:
        """The exploded bill of materials: entry (m, k) is how much of m goes into a unit of k."""
        rank = self.structure.rank
        content: dict[str, dict[str, float]] = {material: {} for material in self.materials}
        for material, sources in self._routes.items():
            # Every recipe counts in full, so that the inputs of a standby source have a flow too.
            # Where two share an input, the preferred one is written last and sets the ratio.
            for recipe in reversed(self.structure.recipes_by(material, sources)):
                if not recipe.rates.keys().isdisjoint(self.topology.transfers):
                    continue
                for name, ratio in recipe.uses.items():
                    if rank[name] < rank[material]:
                        content[name][material] = ratio
        return self.topology.accumulate(content)

    @cached_property
    def _routes(self) -> dict[str, tuple[str, ...]]:
        """Each material's sources, sorted by cost and then by the raw material that they take."""
        best_merits: dict[str, _Merit] = {}
        routes = {}
        for material in sorted(self.materials, key=self.structure.rank.__getitem__):
            sources = self.structure.recipes.sources[material]
            merits = {source: self._merit(material, source, best_merits) for source in sources}
            self.costs |= {(material, source): cost for source, (cost, _) in merits.items()}
            routes[material] = tuple(sorted(merits, key=merits.__getitem__))
            best_merits[material] = min(merits.values(), default=self._raw_merit(material))
        return routes

    def _merit(self, material: str, source: str, best_merits: Mapping[str, _Merit]) -> _Merit:
        """Return the merit of a source's first recipe, given the merits of those upstream."""
        recipes = self.structure.recipes.of[material, source]
        if not recipes or source in self.topology.transfers:
            return float("inf"), 0
        recipe = recipes[0]
        inputs = [
            (ratio, *best_merits.get(name, self._raw_merit(name)))
            for name, ratio in recipe.uses.items()
        ]
        direct_cost = sum(rate * self._price[name] for name, rate in recipe.rates.items())
        input_cost = sum(ratio * cost for ratio, cost, _ in inputs)
        raw_content = sum(ratio * content for ratio, _, content in inputs)
        return direct_cost + input_cost, raw_content or 1 / self._size[material]

    def _raw_merit(self, material: str) -> _Merit:
        """Return the merit of a material that counts as a free raw material."""
        return 0, 1 / self._size[material]

    @cached_property
    def _urgency(self) -> dict[str, float]:
        """By material, what a shortage costs per typical amount of the inputs that would avert it.

        An input is at least as costly to run out of as the most urgent material made from it.
        """
        shortage_cost = dict(zip(self.materials, self._shortage_costs.tolist(), strict=True))
        urgency = {}
        for material in sorted(self.materials, key=self.structure.rank.__getitem__, reverse=True):
            recipes = self.structure.recipes_by(material, self._routes[material])
            uses = recipes[0].uses if recipes else {}
            input_amount = sum(ratio / self._size[name] for name, ratio in uses.items())
            urgency[material] = shortage_cost[material] / (input_amount or 1 / self._size[material])
            for name in uses:
                shortage_cost[name] = max(shortage_cost[name], urgency[material] / self._size[name])
        return urgency

    def _sort_key(self, node: str) -> tuple[float, int]:
        """Return a key that puts units first, and then materials by falling urgency."""
        return -self._urgency.get(node, float("inf")), self._tie_break[node]

    def _sort(
        self,
        nodes: Sequence[str],
        predecessors: Mapping[str, Iterable[str]],
        priorities: Sequence[Sequence[str]],
    ) -> list[str]:
        """Sort the nodes after their predecessors and, as far as possible, by priority.

        A priority is dropped if it contradicts the predecessors or an earlier priority.
        """
        graph: nx.DiGraph[str] = nx.DiGraph(
            (first, node) for node in nodes for first in predecessors[node]
        )
        graph.add_nodes_from(nodes)
        preferences = [
            pair for order in priorities for pair in pairwise(order) if not graph.has_edge(*pair)
        ]
        graph.add_edges_from(preferences)
        if not nx.is_directed_acyclic_graph(graph):
            graph.remove_edges_from(preferences)
            for first, second in preferences:
                if not nx.has_path(graph, second, first):
                    graph.add_edge(first, second)
        return list(nx.lexicographical_topological_sort(graph, key=self._sort_key))


@lru_cache(maxsize=16)
def defaults_of(structure: Structure) -> Defaults:
    """Return the `Defaults` at the network's own prices. They are cached and shared."""
    return Defaults(structure)
