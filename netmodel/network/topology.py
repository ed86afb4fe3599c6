"""The topology is the structure that follows from a network's graph, without costs or amounts.

Recycles are cut first, which leaves an acyclic graph. To decide which edge of a cycle is the
recycle, the plant is imagined to start up from empty: the recycle is the output that returns to a
material which was available before its unit could run. Paths, chains and echelons are then found
in passes over the topological order.

Stored policies depend on the orders and weights computed here, including how ties are broken.
Sorting the nodes or edges differently would change their decisions.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import networkx as nx
import numpy as np
from scipy import sparse

from lpkit.arrays import Bools, Ints
from netmodel.network.echelons import echelon_weights


class NetworkStructure(Protocol):
    """The attributes of a `Network` that its topology is computed from."""

    materials: tuple[str, ...]
    units: tuple[str, ...]
    index: dict[str, int]
    ratios: dict[tuple[str, str], float]
    outputs: sparse.csr_array
    lead_time: Ints
    storable: Bools
    supplied: Bools
    demanded: Bools


@dataclass(frozen=True)
class Arrangement:
    """A parallel arrangement: storable materials that compete for the same resources.

    Attributes:
        resources: The materials that they are made from.
        materials: The competing materials, none of which is upstream of another.
    """

    resources: tuple[str, ...]
    materials: tuple[str, ...]


class Topology:
    """The recycles, paths, parallel arrangements and echelons of a network.

    Get one from `Network.topology`.

    Args:
        network: The network to analyse.
        neutral: Whether to make the results independent of the order in which the nodes were
            listed and of their units of measure, as version 2 of the policy rule requires. Only a
            neutral topology recognises `transfers`.

    Attributes:
        graph: The bipartite graph of materials and units, with a `ratio` on each edge.
        transfers: The units that ship stock back and forth between tanks. They belong to no
            echelon.
        recycles: The (unit, material) edges that lead back upstream.
        flow: The acyclic graph that remains without the recycles and the edges of the transfers.
        order: The materials and units in a topological order of `flow`, upstream first.
        stocked: The materials that have a basestock: those that are storable, and those that a unit
            with a lead time produces.
        useful: The materials and units that have a demand or lead to one in `flow`.

    Examples:
        >>> import netmodel
        >>> topology = netmodel.read_case("series").network.topology
        >>> topology.path_count, list(topology.chains()), topology.weights["m1"]
        (3, [['m3', 'm1']], {'m3': 1.333})
    """

    def __init__(self, network: NetworkStructure, *, neutral: bool = False) -> None:
        self._network = network
        self._neutral = neutral
        self.graph = _build_graph(network, sort=neutral)
        self._units = set(network.units)
        self._storable = self._materials_where(network.storable)
        self._demanded = self._materials_where(network.demanded)
        without_inputs = {node for node in self.graph if not self.graph.pred[node]}
        self._sources = self._materials_where(network.supplied) | without_inputs

        self.transfers = self._find_transfers() if neutral else []
        self._without_transfers = self.graph.copy() if self.transfers else self.graph
        for unit in self.transfers:
            self._without_transfers.remove_edges_from(
                [*self.graph.in_edges(unit), *self.graph.out_edges(unit)]
            )
        self.flow, self.recycles = self._cut_recycles()
        self.order = list(nx.topological_sort(self.flow))

        has_lead_time = network.outputs.T @ (network.lead_time > 0) > 0  # by material
        is_stocked = network.storable | has_lead_time
        self.stocked = tuple(network.materials[i] for i in np.flatnonzero(is_stocked))
        self.useful = self._materials_where(network.demanded)
        for node in reversed(self.order):
            if not self.useful.isdisjoint(self.flow[node]):
                self.useful.add(node)

    @cached_property
    def weights(self) -> dict[str, dict[str, float]]:
        """The echelon weights between each stocked material and the next ones downstream.

        `weights[upstream][downstream]` is the amount of `upstream` in one unit of `downstream`.
        """
        return echelon_weights(
            self.flow, self.order, self._units, self.stocked, self.useful, self._neutral
        )

    @cached_property
    def parallel(self) -> list[Arrangement]:
        """The parallel arrangements: groups of storable materials that compete for resources.

        Each has the `materials` that compete and their `resources`. A resource may reach the
        materials through intermediates that cannot be stored.
        """
        network = self._network
        producers = self._producers_of_next_storable()
        rank = {node: i for i, node in enumerate(self.order)}
        descendants = _descendant_bits(self._without_transfers, self.order)
        resources_by_group = defaultdict(list)
        for resource in network.materials:
            # From downstream up, take each material that is unrelated to all those taken so far.
            members = []
            member_bits = 0
            downstream_bits = 0
            for material in sorted(producers[resource], key=rank.__getitem__, reverse=True):
                bit = 1 << rank[material]
                is_upstream = descendants[material] & member_bits
                is_downstream = downstream_bits & bit
                if not is_upstream and not is_downstream:
                    members.append(material)
                    member_bits |= bit
                    downstream_bits |= descendants[material]
            # Co-products of one unit are made together, so they do not compete.
            if len({producers[resource][material] for material in members}) > 1:
                group = tuple(sorted(members, key=network.index.__getitem__))
                resources_by_group[group].append(resource)
        return [
            Arrangement(tuple(resources), group) for group, resources in resources_by_group.items()
        ]

    @cached_property
    def next_storable(self) -> dict[str, list[str]]:
        """For each storable material, the storable ones that it feeds with no storage between."""
        reached: dict[str, set[str]] = {}
        for node in reversed(self.order):
            reached[node] = set()
            for successor in self.flow[node]:
                reached[node] |= {successor} if successor in self._storable else reached[successor]
        index = self._network.index.__getitem__
        return {
            name: sorted(reached[name], key=index) for name in sorted(self._storable, key=index)
        }

    def chains(self) -> Iterator[list[str]]:
        """Iterate over the maximal chains of storable materials in series.

        Yields:
            Lists of two or more materials, downstream first, in which each is made from the next.
        """
        rank = {node: i for i, node in enumerate(self.order)}
        descendants = _descendant_bits(self.flow, self.order)
        # The transitive reduction drops each link that a longer chain also covers.
        direct: dict[str, list[str]] = {}
        for name, successors in self.next_storable.items():
            indirect_bits = 0
            for other in successors:
                indirect_bits |= descendants[other]
            direct[name] = [other for other in successors if not indirect_bits & (1 << rank[other])]
        has_predecessor = {other for successors in direct.values() for other in successors}
        stack = [
            [name] for name in reversed(direct) if direct[name] and name not in has_predecessor
        ]
        while stack:
            chain = stack.pop()
            successors = direct[chain[0]]
            stack += [[successor, *chain] for successor in reversed(successors)]
            if not successors:
                yield chain

    def paths(self) -> Iterator[list[str]]:
        """Iterate over the processing paths, of which there can be exponentially many.

        Yields:
            The materials and units on a path in `flow`, from a supply or purchase to a demand.
        """
        starts = self._sources & self.useful
        stack = [[node] for node in reversed(self.order) if node in starts]
        while stack:
            path = stack.pop()
            if path[-1] in self._demanded:
                yield path
            stack += [[*path, node] for node in self.flow[path[-1]] if node in self.useful]

    @cached_property
    def path_count(self) -> int:
        """The number of paths that `paths` yields, computed without listing them."""
        paths_to: dict[str, int] = {}
        for node in self.order:
            paths_to[node] = sum(paths_to[predecessor] for predecessor in self.flow.pred[node])
            if node in self._sources:
                paths_to[node] += 1
        return sum(paths_to[name] for name in self._demanded)

    def accumulate(self, weights: dict[str, dict[str, float]]) -> sparse.csr_array:
        """Return the total weights between materials, like an exploded bill of materials.

        Args:
            weights: The direct weights, as `weights[upstream][downstream]`. With
                `Topology.weights`, the result maps stocks to echelon stocks.

        Returns:
            A sparse matrix, material by material. Entry (m, k) is the sum, over all chains from m
            to k, of the product of the weights on the chain. Entry (m, m) is 1 for each key of
            `weights`, and the rows of other materials are empty.
        """
        rows: dict[str, dict[str, float]] = {}
        for material in reversed(self.order):
            if material not in weights:
                continue
            row = {material: 1.0}
            rows[material] = row
            for downstream, weight in weights[material].items():
                for name, amount in rows.get(downstream, {downstream: 1.0}).items():
                    row[name] = row.get(name, 0) + weight * amount
        index = self._network.index
        entries = [
            (index[material], index[name], total)
            for material, row in rows.items()
            for name, total in row.items()
        ]
        row_indices, column_indices, values = np.reshape(entries, (-1, 3)).T
        coordinates = (row_indices.astype(int), column_indices.astype(int))
        size = len(self._network.materials)
        return sparse.csr_array((values, coordinates), (size, size))

    def _materials_where(self, mask: Bools) -> set[str]:
        return {self._network.materials[i] for i in np.flatnonzero(mask)}

    def _producers_of_next_storable(self) -> dict[str, dict[str, frozenset[str]]]:
        """Return the first storable materials downstream of each node, with their producers.

        `result[node][material]` holds the units that output `material` on the paths from `node`.
        """
        producers: dict[str, dict[str, frozenset[str]]] = {}
        for node in reversed(self.order):
            producers[node] = defaultdict(frozenset)
            for successor in self.flow[node]:
                if successor in self._storable:
                    producers[node][successor] |= {node}
                else:
                    for material, units in producers[successor].items():
                        producers[node][material] |= units
        return producers

    def _find_transfers(self) -> list[str]:
        """Return the units that only move stock back and forth between tanks.

        They are the units of a strongly connected component in which every unit moves one of its
        materials to another, and every material is also fed and drawn from outside the component.
        """
        graph = self.graph
        transfers = []
        for component in nx.strongly_connected_components(graph):
            tanks = component - self._units
            if len(tanks) < 2:
                continue
            units = component & self._units
            only_moves = all(
                len(graph[unit]) == 1 and len(component.intersection(graph.pred[unit])) == 1
                for unit in units
            )
            fed_from_outside = all(
                tank in self._sources or set(graph.pred[tank]) - component for tank in tanks
            )
            drawn_from_outside = all(
                tank in self._demanded or set(graph[tank]) - component for tank in tanks
            )
            if only_moves and fed_from_outside and drawn_from_outside:
                transfers += sorted(units)
        return transfers

    def _cut_recycles(self) -> tuple[nx.DiGraph[str], list[tuple[str, str]]]:
        """Return the graph without transfers and recycles, and the recycle edges.

        An output is a recycle if it closes a cycle, and its material comes before its unit in the
        start-up order.
        """
        graph = self._without_transfers
        flow = graph.copy()
        if nx.is_directed_acyclic_graph(graph):
            return flow, []
        rank = self._start_up_ranks()
        backward_edges = [
            (tail, head)
            for tail, head in graph.edges
            if tail in self._units and rank[head] < rank[tail]
        ]
        flow.remove_edges_from(backward_edges)
        recycles = []
        for unit, material in backward_edges:
            if nx.has_path(flow, material, unit):
                recycles.append((unit, material))
            else:
                flow.add_edge(unit, material, **graph.edges[unit, material])
        return flow, recycles

    def _start_up_ranks(self) -> dict[str, int]:
        """Return each node's rank in the order in which an empty plant would start up.

        This is a breadth-first search from the sources. A material is available once any unit has
        made it, and a unit can run once all its inputs are available.
        """
        graph = self._without_transfers
        rank: dict[str, int] = {}
        queue = [node for node in graph if node in self._sources or node in self.transfers]
        while len(rank) < len(graph):
            if not queue:
                # A loop needs its own output in order to start. Prime it with a missing input,
                # preferably of a unit that already has another of its inputs.
                waiting = [node for node in graph if node in self._units and node not in rank]
                waiting.sort(key=lambda unit: not any(name in rank for name in graph.pred[unit]))
                queue = [name for name in graph.pred[waiting[0]] if name not in rank][:1]
            node = queue.pop(0)
            if node in rank:
                continue
            rank[node] = len(rank)
            for successor in graph[node]:
                if node in self._units or all(name in rank for name in graph.pred[successor]):
                    queue.append(successor)
        return rank


def _build_graph(network: NetworkStructure, sort: bool) -> nx.DiGraph[str]:
    """Return the network's graph, with nodes and edges sorted by name or in the network's order."""
    arrange = sorted if sort else list
    graph: nx.DiGraph[str] = nx.DiGraph()
    graph.add_nodes_from([*arrange(network.materials), *arrange(network.units)])
    graph.add_edges_from(
        (*edge, {"ratio": network.ratios[edge]}) for edge in arrange(network.ratios)
    )
    return graph


def _descendant_bits(graph: nx.DiGraph[str], order: list[str]) -> dict[str, int]:
    """Return each node's descendants as a bit set, in which bit `i` stands for `order[i]`."""
    descendants = dict.fromkeys(order, 0)
    bit = {node: 1 << i for i, node in enumerate(order)}
    changed = True
    while changed:  # The first pass finds them all, unless the graph has recycles.
        changed = False
        for node in reversed(order):
            bits = descendants[node]
            for successor in graph[node]:
                bits |= descendants[successor] | bit[successor]
            changed |= bits != descendants[node]
            descendants[node] = bits
    return descendants
