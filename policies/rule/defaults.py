"""The choices that a policy may leave open, made from the prices: cheap first, and urgent first."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property, lru_cache
from itertools import pairwise
from typing import Any

import networkx as nx
import numpy as np
from scipy import sparse

from netmodel import Network
from netmodel.network.sizes import typical_sizes
from policies.engine.effects import supply_of
from policies.rule.choices import RATIONING, Choices
from policies.rule.structure import Structure


class Defaults:
    def __init__(self, structure: Structure, priced: Network | None = None) -> None:
        self.structure, network = structure, priced or structure.network
        self.topology, self.index, self.materials = (
            structure.topology,
            network.index,
            network.materials,
        )
        self._lead_time = structure.lead_time
        # Rule 1 adds up amounts in whatever units they have, and settles ties by the nodes' order.
        sizes = (
            typical_sizes(network).materials
            if structure.version > 1
            else np.ones(len(self.materials))
        )
        self._size = dict(zip(self.materials, sizes.tolist(), strict=True))
        self._place = (
            network.index
            if structure.version == 1
            else {n: i for i, n in enumerate(self.topology.graph)}
        )
        self._orders: dict[tuple[bool, Any], list[str]] = {}
        self.costs: dict[tuple[str, str], float] = {}  # by material and source, all upstream
        now = range(1)
        self._penalty = (
            network.known("backorder_cost", now) + network.known("lost_sale_cost", now)
        )[0]
        self._price = dict(zip(network.units, network.known("cost", now)[0], strict=True))
        supply = network.known("supply_cost", now)[0]
        self._price |= {
            supply_of(m): price for m, price in zip(network.materials, supply, strict=True)
        }

    @cached_property
    def choices(self) -> Choices:
        """Cheap routes first, and first served the material whose shortage hurts most."""
        orders = [sorted(a.materials, key=self._sort_key) for a in self.topology.parallel]
        routes = tuple((m, order) for m, order in self._routes.items() if len(order) > 1)
        weights = tuple(
            (m, k, w) for m, row in self.topology.weights.items() for k, w in row.items()
        )
        return Choices(
            priorities=self.reconcile(orders),
            rationing=RATIONING[0],
            routes=routes,
            demand_only=tuple(
                sorted((m, u) for u in self.topology.transfers for m in self.topology.graph[u])
            ),
            surplus_first=bool(routes),
            pass_through=True,
            served_last=(),
            weights=weights,
        )

    def dear_sources(self, material: str) -> list[str]:
        """The sources that may be best kept for demand: dearer, quicker, or with a co-product."""
        sources = self._routes[material] if material in self.topology.weights else ()
        return [
            source
            for source in sources
            if self.costs[material, source] > min(self.costs[material, other] for other in sources)
            or any(
                len(r.gives) + len(r.sends) > 1 for r in self.structure.recipes.of[material, source]
            )
            or self._lead_time.get(source, 0)
            < max(self._lead_time.get(other, 0) for other in sources)
        ]

    def sources(self, choices: Choices) -> dict[str, tuple[str, ...]]:
        return self._routes | dict(choices.routes)

    def reconcile(self, orders: Sequence[Sequence[str]]) -> tuple[tuple[str, ...], ...]:
        """The orders as the rule follows them; they differ only if they contradict each other."""
        place = {name: i for i, name in enumerate(self.stock_order(orders))}
        return tuple(tuple(sorted(order, key=place.__getitem__)) for order in orders)

    def stock_order(self, priorities: Sequence[Sequence[str]]) -> list[str]:
        """Stocked materials, downstream first and in priority order."""
        if (key := (True, tuple(map(tuple, priorities)))) not in self._orders:
            order = self._sort(list(self.topology.flow), self.topology.flow.succ, priorities)
            self._orders[key] = [name for name in order if name in self.topology.weights]
        return self._orders[key]

    def demand_order(self, priorities: Sequence[Sequence[str]]) -> list[str]:
        """All materials in priority order, and otherwise by what their shortage costs."""
        if (key := (False, tuple(map(tuple, priorities)))) not in self._orders:
            self._orders[key] = self._sort(
                self.materials, dict.fromkeys(self.materials, ()), priorities
            )
        return self._orders[key]

    @cached_property
    def explosion(self) -> sparse.csr_array:
        """Entry (m, k) is how much of m goes into a unit of k."""
        content: dict[str, dict[str, float]] = {material: {} for material in self.materials}
        for material, sources in self._routes.items():
            recipes = self.structure.recipes_by(material, sources)
            # Every route counts as if it were the first, so that a standby has a flow too.
            for recipe in reversed(recipes):
                for name, ratio in recipe.uses.items():
                    moved = not recipe.rates.keys().isdisjoint(self.topology.transfers)
                    if self.structure.rank[name] < self.structure.rank[material] and not moved:
                        content[name][material] = ratio
        return self.topology.accumulate(content)

    @cached_property
    def _routes(self) -> dict[str, tuple[str, ...]]:
        """Sources by their cost all the way upstream, then by how much raw material they take."""
        cost: dict[str, tuple[float, float]] = {}
        routes = {}

        def merit(material: str, source: str) -> tuple[float, float]:
            recipe = next(iter(self.structure.recipes.of[material, source]), None)
            if recipe is None or source in self.topology.transfers:
                return float("inf"), 0
            parts = [
                (amount, cost.get(m, (0, 1 / self._size[m]))) for m, amount in recipe.uses.items()
            ]
            money = sum(rate * self._price[name] for name, rate in recipe.rates.items())
            return money + sum(a * c[0] for a, c in parts), sum(
                a * c[1] for a, c in parts
            ) or 1 / self._size[material]

        for material in sorted(self.materials, key=self.structure.rank.__getitem__):
            merits = {
                source: merit(material, source)
                for source in self.structure.recipes.sources[material]
            }
            self.costs |= {(material, source): money for source, (money, _) in merits.items()}
            routes[material] = tuple(sorted(merits, key=merits.__getitem__))
            cost[material] = min(merits.values(), default=(0, 1 / self._size[material]))
        return routes

    @cached_property
    def _urgency(self) -> dict[str, float]:
        """What a shortage costs per unit of the inputs that would avert it."""
        worth = dict(zip(self.materials, self._penalty.tolist(), strict=True))
        urgency = {}
        for material in sorted(self.materials, key=self.structure.rank.__getitem__, reverse=True):
            recipes = self.structure.recipes_by(material, self._routes[material])
            uses = recipes[0].uses if recipes else {}
            urgency[material] = worth[material] / (
                sum(a / self._size[m] for m, a in uses.items()) or 1 / self._size[material]
            )
            for name in uses:
                worth[name] = max(worth[name], urgency[material] / self._size[name])
        return urgency

    def _sort_key(self, node: str) -> tuple[float, int]:
        return -self._urgency.get(node, float("inf")), self._place[node]

    def _sort(
        self, nodes: Sequence[str], after: Mapping[str, Any], priorities: Sequence[Sequence[str]]
    ) -> list[str]:
        """Each node follows those in `after` and, as far as possible, those of higher priority."""
        graph: nx.DiGraph[str] = nx.DiGraph(
            (first, node) for node in nodes for first in after[node]
        )
        graph.add_nodes_from(nodes)
        soft = [
            pair for order in priorities for pair in pairwise(order) if not graph.has_edge(*pair)
        ]
        graph.add_edges_from(soft)
        if not nx.is_directed_acyclic_graph(graph):
            graph.remove_edges_from(soft)
            for first, second in soft:
                if not nx.has_path(graph, second, first):
                    graph.add_edge(first, second)
        return list(nx.lexicographical_topological_sort(graph, key=self._sort_key))


@lru_cache(maxsize=16)
def defaults_of(structure: Structure) -> Defaults:
    return Defaults(structure)
