"""What follows from the shape of a network alone."""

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


class Shape(Protocol):
    """What a topology needs to know of a network."""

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
    """Storable materials, none upstream of another, that compete for the same resources."""

    resources: tuple[str, ...]
    materials: tuple[str, ...]


class Topology:
    """A network's recycles, paths, arrangements and echelons, from `Network.topology`.

    Attributes:
        recycles: The (unit, material) edges that lead back upstream.
        flow: The graph without them, with a `ratio` on each edge.
        order: Materials and units, upstream first.
        stocked: The materials that have a basestock: storable ones, and those fed with a lead time.

    A `neutral` one, as rule 2 uses, depends neither on the order of the nodes nor on their units.
    Its `transfers`, units that ship both ways between tanks, belong to no echelon.

    Example:
        >>> import netmodel
        >>> topology = netmodel.read_case("series").network.topology
        >>> topology.path_count, list(topology.chains()), topology.weights["m1"]
        (3, [['m3', 'm1']], {'m3': 1.333})
    """

    def __init__(self, network: Shape, *, neutral: bool = False) -> None:
        self._network = network
        self.graph: nx.DiGraph[str] = nx.DiGraph()
        self._neutral, arranged = neutral, sorted if neutral else list
        self.graph.add_nodes_from([*arranged(network.materials), *arranged(network.units)])
        self.graph.add_edges_from(
            (*e, {"ratio": network.ratios[e]}) for e in arranged(network.ratios)
        )
        self._storable = self._named(network.storable)
        self._sources = self._named(network.supplied) | {
            n for n in self.graph if not self.graph.pred[n]
        }
        self.transfers = self._transfers() if neutral else []
        self._without_transfers = self.graph.copy() if self.transfers else self.graph
        for unit in self.transfers:
            self._without_transfers.remove_edges_from(
                [*self.graph.in_edges(unit), *self.graph.out_edges(unit)]
            )
        self.flow, self.recycles = self._cut_recycles()
        self.order = list(nx.topological_sort(self.flow))
        late = network.outputs.T @ (network.lead_time > 0) > 0
        self.stocked = tuple(network.materials[i] for i in np.flatnonzero(network.storable | late))
        self.useful = self._named(network.demanded)
        for node in reversed(self.order):
            if not self.useful.isdisjoint(self.flow[node]):
                self.useful.add(node)

    @cached_property
    def weights(self) -> dict[str, dict[str, float]]:
        """For each stocked material, how much of it each unit of the next ones downstream holds."""
        return echelon_weights(
            self.flow,
            self.order,
            set(self._network.units),
            self.stocked,
            self.useful,
            self._neutral,
        )

    @cached_property
    def parallel(self) -> list[Arrangement]:
        """The parallel arrangements. Resources reach them also through what cannot be stored."""
        network, flow = self._network, self.flow
        makers: dict[str, dict[str, frozenset[str]]] = {}  # node: {next storable: its last units}
        for node in reversed(self.order):
            found: dict[str, frozenset[str]] = defaultdict(frozenset)
            for after in flow[node]:
                reached = {after: frozenset([node])} if after in self._storable else makers[after]
                for material, units in reached.items():
                    found[material] |= units
            makers[node] = found
        groups = defaultdict(list)
        rank, below = (
            {node: i for i, node in enumerate(self.order)},
            _descendants(self._without_transfers, self.order),
        )
        for resource in network.materials:
            members, bits, beneath = [], 0, 0
            for material in sorted(makers[resource], key=rank.__getitem__, reverse=True):
                if not (below[material] & bits or beneath >> rank[material] & 1):
                    members.append(material)
                    bits, beneath = bits | 1 << rank[material], beneath | below[material]
            # Co-products of one unit come together, so they do not compete.
            if len({makers[resource][material] for material in members}) > 1:
                groups[tuple(sorted(members, key=network.index.__getitem__))].append(resource)
        return [Arrangement(tuple(resources), members) for members, resources in groups.items()]

    @cached_property
    def next_storable(self) -> dict[str, list[str]]:
        """For each storable material, those that it feeds directly or through unstorable ones."""
        ahead: dict[str, set[str]] = {}
        for node in reversed(self.order):
            ahead[node] = set().union(
                *({n} if n in self._storable else ahead[n] for n in self.flow[node])
            )
        index = self._network.index.__getitem__
        return {name: sorted(ahead[name], key=index) for name in sorted(self._storable, key=index)}

    def chains(self) -> Iterator[list[str]]:
        """The maximal chains of two or more storable materials, each downstream first."""
        rank, below = (
            {node: i for i, node in enumerate(self.order)},
            _descendants(self.flow, self.order),
        )
        direct: dict[str, list[str]] = {}
        for name, after in self.next_storable.items():
            indirect = 0
            for other in after:
                indirect |= below[other]
            direct[name] = [other for other in after if not indirect >> rank[other] & 1]
        fed = {other for after in direct.values() for other in after}
        stack = [[name] for name in reversed(direct) if direct[name] and name not in fed]
        while stack:
            chain = stack.pop()
            stack += [[after, *chain] for after in reversed(direct[chain[0]])]
            if not direct[chain[0]]:
                yield chain

    def paths(self) -> Iterator[list[str]]:
        """Each processing path from a supply or purchase to a demand, one at a time."""
        demanded = self._named(self._network.demanded)
        stack = [[node] for node in reversed(self.order) if node in self._sources & self.useful]
        while stack:
            path = stack.pop()
            if path[-1] in demanded:
                yield path
            stack += [[*path, node] for node in self.flow[path[-1]] if node in self.useful]

    @cached_property
    def path_count(self) -> int:
        """How many processing paths there are, with recycles cut."""
        count: dict[str, int] = {}
        for node in self.order:
            count[node] = (node in self._sources) + sum(count[n] for n in self.flow.pred[node])
        return sum(count[name] for name in self._named(self._network.demanded))

    def accumulate(self, weights: dict[str, dict[str, float]]) -> sparse.csr_array:
        """Entry (m, k) sums the products of `weights` over all chains from m to k; (m, m) is 1."""
        rows: dict[str, dict[str, float]] = {}
        for material in (name for name in reversed(self.order) if name in weights):
            row = rows[material] = {material: 1.0}
            for downstream, weight in weights[material].items():
                for name, amount in rows.get(downstream, {downstream: 1.0}).items():
                    row[name] = row.get(name, 0) + weight * amount
        index, size = self._network.index, len(self._network.materials)
        entries = [(index[m], index[k], w) for m, row in rows.items() for k, w in row.items()]
        first, second, values = np.reshape(entries, (-1, 3)).T
        return sparse.csr_array((values, (first.astype(int), second.astype(int))), (size, size))

    def _named(self, which: np.ndarray) -> set[str]:
        return {self._network.materials[i] for i in np.flatnonzero(which)}

    def _transfers(self) -> list[str]:
        """Units that move stock to and fro between tanks that are fed and used without them."""
        graph, units, found = self.graph, set(self._network.units), []
        demanded = self._named(self._network.demanded)
        for loop in (loop for loop in nx.strongly_connected_components(graph) if len(loop) > 1):
            movers, tanks = loop & units, loop - units
            simple = all(
                len(graph[u]) == 1 and len(loop.intersection(graph.pred[u])) == 1 for u in movers
            )
            fed = all(m in self._sources or set(graph.pred[m]) - loop for m in tanks)
            drawn = all(m in demanded or set(graph[m]) - loop for m in tanks)
            found += sorted(movers) if simple and fed and drawn and len(tanks) > 1 else []
        return found

    def _cut_recycles(self) -> tuple[nx.DiGraph[str], list[tuple[str, str]]]:
        """An output is a recycle if it closes a cycle to a material that was there earlier."""
        flow, graph = self._without_transfers.copy(), self._without_transfers
        if nx.is_directed_acyclic_graph(graph):
            return flow, []
        units, when = set(self._network.units), self._start_up()
        backward = [(u, m) for u, m in graph.edges if u in units and when[m] < when[u]]
        flow.remove_edges_from(backward)
        recycles = []
        for unit, material in backward:
            if nx.has_path(flow, material, unit):
                recycles.append((unit, material))
            else:
                flow.add_edge(unit, material, **graph.edges[unit, material])
        return flow, recycles

    def _start_up(self) -> dict[str, int]:
        """The order in which nodes come alive when the plant starts from empty."""
        graph, units = self._without_transfers, set(self._network.units)
        when: dict[str, int] = {}
        queue = [node for node in graph if node in self._sources or node in self.transfers]
        while len(when) < len(graph):
            if not queue:  # a loop that feeds itself: enter it where a live material waits for it
                waiting = [u for u in graph if u in units and u not in when]
                waiting.sort(key=lambda unit: not any(m in when for m in graph.pred[unit]))
                queue = [m for m in graph.pred[waiting[0]] if m not in when][:1]
            node = queue.pop(0)
            if node not in when:
                when[node] = len(when)
                ready = (
                    n for n in graph[node] if node in units or all(m in when for m in graph.pred[n])
                )
                queue += ready
        return when


def _descendants(graph: nx.DiGraph[str], order: list[str]) -> dict[str, int]:
    """Each node's descendants, as one bit for each place in `order`."""
    below = dict.fromkeys(order, 0)
    bit = {node: 1 << i for i, node in enumerate(order)}
    changed = True
    while changed:  # one pass, and more only for recycles
        changed = False
        for node in reversed(order):
            bits = below[node]
            for after in graph[node]:
                bits |= below[after] | bit[after]
            changed |= bits != below[node]
            below[node] = bits
    return below
