"""Bounds on the logic model's variables, from which every big-M is derived.

The basic bounds are part of the model's definition: no stock beyond what all demand could use.
Each tightening keeps every solution that is no worse than the incumbent.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from lpkit.arrays import Bools, Floats
from netmodel import Scenarios, State
from netmodel.network.network import QUANTITY_KINDS
from netmodel.scenarios.tree import Tree
from policies.strategies.logic.sources import Sources


@dataclass
class Bounds:
    """Upper bounds by node, apart from `level` (by period) and `least_gain`."""

    stock: Floats
    backlog: Floats
    flow: Floats
    level: Floats
    can_exceed: Bools  # whether the position can lie above the level
    least_gain: Floats  # what a position gains at least while all its sources are blocked


class Bounder:
    """Derives bounds from the data on a tree."""

    def __init__(
        self, sources: Sources, scenarios: Scenarios, tree: Tree, state: State, enforced: range
    ) -> None:
        self.sources, self.tree, self.state, self.enforced = sources, tree, state, enforced
        data = {
            kind: scenarios.data(sources.network, kind, tree.step, tree.scenario)
            for kind in QUANTITY_KINDS
        }
        self.demand, self.limit = data["demand"], sources.join(data["capacity"], data["supply"])
        edges = np.searchsorted(tree.step, np.arange(len(scenarios.periods) + 1))
        self._periods = list(map(slice, edges, edges[1:]))
        self._parent = tree.ancestor()

    def basic(self) -> Bounds:
        """The same for all nodes: nothing is worth making beyond the highest total demand."""
        sources, network, state = self.sources, self.sources.network, self.state
        owed = state.backlog + np.maximum.reduceat(
            self.demand, [p.start for p in self._periods]
        ).sum(0)
        # Stock that is there already may be better off further downstream.
        inherited = state.stock.copy()
        for m in sources.order:
            for s in sources.of(m):
                inputs = np.flatnonzero(sources.draws[s])
                inherited[m] += (
                    sources.ratio[s] * (inherited[inputs] / sources.draws[s, inputs]).sum()
                )
        useful, _ = self._explode(owed + inherited)
        stock = np.minimum(useful, network.room)
        _, flow = self._explode(owed + stock)  # within one period, every tank may be refilled
        nodes = (len(self.tree), 1)
        return Bounds(
            np.tile(stock, nodes),
            np.tile(owed * network.backordered, nodes),
            np.minimum(self.limit, flow),
            np.tile(useful * network.storable, (len(self._periods), 1)),
            np.ones(self.demand.shape, bool),
            np.zeros(self.demand.shape),
        )

    def propagate(self, bounds: Bounds) -> None:
        """Carry the data of each scenario forward, period by period."""
        sources, network, state = self.sources, self.sources.network, self.state
        for step, nodes in enumerate(self._periods):
            demand, flow = self.demand[nodes], bounds.flow[nodes]
            stock, backlog = (
                np.broadcast_to(v, demand.shape) for v in (state.stock, state.backlog)
            )
            if step:
                stock, backlog = (
                    bounds.stock[self._parent[nodes]],
                    bounds.backlog[self._parent[nodes]],
                )
            there = stock.copy()
            for m in sources.order:
                own = sources.of(m)
                for s in own:
                    for i in np.flatnonzero(sources.draws[s]):
                        flow[:, s] = np.minimum(flow[:, s], there[:, i] / sources.draws[s, i])
                there[:, m] += self._most_inflow(m, flow, there)
            # A policy serves its own demand before it keeps any stock.
            kept = np.maximum(there - demand * (step in self.enforced), 0)
            bounds.stock[nodes] = np.minimum(bounds.stock[nodes], kept)
            unmet = backlog + demand
            if step in self.enforced:  # and what must run is not left lower than it has to be
                helped = sources.must_run & ~sources.consumed
                unmet = np.maximum(
                    unmet - np.where(helped, self._least_inflow(nodes, bounds), 0), 0
                )
            bounds.backlog[nodes] = np.minimum(bounds.backlog[nodes], unmet * network.backordered)
            highest = (bounds.stock[nodes] @ sources.echelons.T).max(axis=0)
            bounds.level[step] = np.minimum(bounds.level[step], highest)

    def respect_cost(self, bounds: Bounds, prices: dict[str, Floats], spare: float) -> None:
        """No single stock or backlog can cost more than `spare`."""
        for name in ("stock", "backlog"):
            limit, priced = getattr(bounds, name), prices[name] > 0
            limit[priced] = np.minimum(limit[priced], spare / prices[name][priced])

    def fix_binaries(self, bounds: Bounds) -> None:
        """An end product lies above its level only if stock outlasts demand with nothing made."""
        before = np.where(self._parent[:, None] < 0, self.state.stock, bounds.stock[self._parent])
        bounds.can_exceed = self.sources.consumed | (before > self.demand)

    def find_least_gains(self, bounds: Bounds) -> None:
        """Where rivals for an input raise the same echelon, it does not matter who gets it."""
        sources = self.sources
        bounds.least_gain = least = self._least_inflow(slice(None), bounds)
        gains = (sources.feeds - sources.draws) @ sources.echelons.T
        gains[np.abs(gains) < 1e-12] = 0
        inflow = least.copy()
        for m in np.flatnonzero(sources.must_run).tolist():
            own = sources.of(m)
            if (gains[:, m] < 0).any():
                least[:, m] = 0
                continue
            pooled = self.limit[:, own] @ sources.ratio[own]
            for i in np.flatnonzero(sources.draws[own].any(axis=0)):
                users = np.flatnonzero(sources.draws[:, i])
                worst = (gains[users, m] / sources.draws[users, i]).min() * (
                    not sources.network.demanded[i]
                )
                pooled = np.minimum(pooled, inflow[:, i] * worst if worst else 0)
            least[:, m] = np.maximum(inflow[:, m], pooled)

    def _explode(self, wanted: Floats) -> tuple[Floats, Floats]:
        """What it takes of each material and source to make `wanted`, by the hungriest routes."""
        sources = self.sources
        total, flow = wanted.copy(), np.zeros(len(sources.names))
        for m in reversed(sources.order):
            own = sources.of(m)
            flow[own] = total[m] / sources.ratio[own]
            total += (sources.draws[own] * flow[own, None]).max(axis=0, initial=0)
        return total, flow

    def _most_inflow(self, material: int, flow: Floats, there: Floats) -> Floats:
        sources, own = self.sources, self.sources.of(material)
        most = flow[:, own] @ sources.ratio[own]
        for i in np.flatnonzero(sources.draws[own].all(axis=0) if len(own) else []):
            best_yield = (sources.ratio[own] / sources.draws[own, i]).max()
            most = np.minimum(most, there[:, i] * best_yield)
        return np.asarray(most)

    def _least_inflow(self, nodes: slice, bounds: Bounds) -> Floats:
        """A blocked source runs flat out, or has used up an input less what rivals can take."""
        sources = self.sources
        limit, flow = self.limit[nodes], bounds.flow[nodes]
        least = np.zeros(self.demand[nodes].shape)
        for m in sources.order:
            own = sources.of(m)
            # Either all of its sources are flat out, or some input has run out.
            least[:, m] = limit[:, own] @ sources.ratio[own]
            for i in np.flatnonzero(sources.draws[own].any(axis=0)):
                users, rivals = (
                    own[sources.draws[own, i] > 0],
                    np.setdiff1d(np.arange(len(flow.T)), own),
                )
                left = least[:, i] - flow[:, rivals] @ sources.draws[rivals, i]
                if sources.network.demanded[i]:
                    left = np.where(np.isinf(left), left, 0)
                worst_yield = (sources.ratio[users] / sources.draws[users, i]).min()
                least[:, m] = np.minimum(least[:, m], np.maximum(left, 0) * worst_yield)
        return least
