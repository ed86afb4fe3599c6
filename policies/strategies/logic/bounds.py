"""This module bounds the variables of the logic model. Every big-M is derived from these bounds.

The basic bounds are part of the model's definition: they allow no stock beyond what all demand
could use. Each tightening of them keeps every solution that is no worse than the incumbent.

A source is *blocked* when it runs at its limit or one of its inputs has run out.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from lpkit.arrays import Bools, Floats
from netmodel import Scenarios, State
from netmodel.network.network import QUANTITY_KINDS
from netmodel.scenarios.tree import Tree
from policies.strategies.logic.sources import Sources

_ROUNDING = 1e-12  # a smaller net effect of a source on an echelon is taken as none


@dataclass
class Bounds:
    """What is known about the logic model's variables before it is solved.

    Attributes:
        stock: By node and material, an upper bound on the stock.
        backlog: By node and material, an upper bound on the backlog.
        flow: By node and source, an upper bound on the flow.
        level: By period and material, an upper bound on the basestock level.
        can_exceed: By node and material, whether the position can lie above the level.
        min_gain: By node and material, the least that the position gains in a period in which
            all the material's sources are blocked.
    """

    stock: Floats
    backlog: Floats
    flow: Floats
    level: Floats
    can_exceed: Bools
    min_gain: Floats


class Bounder:
    """Derives `Bounds` from the data on a scenario tree.

    `basic` makes the bounds, and each of the other public methods tightens them in place.
    `enforced` has the periods, counted from the present, in which the policy is imposed.
    """

    def __init__(
        self, sources: Sources, scenarios: Scenarios, tree: Tree, state: State, enforced: range
    ) -> None:
        self.sources = sources
        self.tree = tree
        self.state = state
        self.enforced = enforced
        data = {
            kind: scenarios.data(sources.network, kind, tree.step, tree.scenario)
            for kind in QUANTITY_KINDS
        }
        self.demand = data["demand"]
        self.limit = sources.join(data["capacity"], data["supply"])
        edges = np.searchsorted(tree.step, np.arange(len(scenarios.periods) + 1))
        self._nodes_by_period = list(map(slice, edges, edges[1:]))
        self._parent = tree.ancestor()

    def basic(self) -> Bounds:
        """Return bounds under which nothing is made beyond the highest total demand."""
        sources = self.sources
        network = sources.network
        first_nodes = [nodes.start for nodes in self._nodes_by_period]
        max_owed = self.state.backlog + np.maximum.reduceat(self.demand, first_nodes).sum(0)
        # Stock that is there already may be better off further downstream.
        inherited = self.state.stock.copy()
        for material in sources.order:
            for source in sources.makers_of(material):
                inputs = np.flatnonzero(sources.inputs[source])
                possible_flow = (inherited[inputs] / sources.inputs[source, inputs]).sum()
                inherited[material] += sources.output_ratio[source] * possible_flow
        useful, _ = self._explode(max_owed + inherited)
        stock = np.minimum(useful, network.room)
        _, flow = self._explode(max_owed + stock)  # within one period, every tank may be refilled
        each_node = (len(self.tree), 1)
        return Bounds(
            stock=np.tile(stock, each_node),
            backlog=np.tile(max_owed * network.backordered, each_node),
            flow=np.minimum(self.limit, flow),
            level=np.tile(useful * network.storable, (len(self._nodes_by_period), 1)),
            can_exceed=np.ones(self.demand.shape, bool),
            min_gain=np.zeros(self.demand.shape),
        )

    def propagate(self, bounds: Bounds) -> None:
        """Tighten the bounds by carrying each scenario's data forward, period by period."""
        sources = self.sources
        for step, nodes in enumerate(self._nodes_by_period):
            demand = self.demand[nodes]
            if step:
                stock = bounds.stock[self._parent[nodes]]
                backlog = bounds.backlog[self._parent[nodes]]
            else:
                stock = np.broadcast_to(self.state.stock, demand.shape)
                backlog = np.broadcast_to(self.state.backlog, demand.shape)
            available = self._tighten_flows(bounds.flow[nodes], stock)
            unmet = backlog + demand
            if step in self.enforced:
                # The policy serves a material's demand before it keeps any stock of it.
                available = available - demand
                # An end product that must run is owed only while all its sources are blocked.
                is_replenished = sources.must_run & ~sources.consumed
                min_inflow = np.where(is_replenished, self._min_inflow(nodes, bounds), 0)
                unmet = np.maximum(unmet - min_inflow, 0)
            bounds.stock[nodes] = np.minimum(bounds.stock[nodes], np.maximum(available, 0))
            max_backlog = unmet * sources.network.backordered
            bounds.backlog[nodes] = np.minimum(bounds.backlog[nodes], max_backlog)
            max_position = (bounds.stock[nodes] @ sources.echelons.T).max(axis=0)
            bounds.level[step] = np.minimum(bounds.level[step], max_position)

    def limit_by_cost(self, bounds: Bounds, prices: dict[str, Floats], max_cost: float) -> None:
        """Tighten the bounds so that no single stock or backlog costs more than `max_cost`.

        `prices` has the objective's coefficients of "stock" and "backlog", by node and material.
        """
        for name in ("stock", "backlog"):
            upper = getattr(bounds, name)
            is_priced = prices[name] > 0
            upper[is_priced] = np.minimum(upper[is_priced], max_cost / prices[name][is_priced])

    def fix_binaries(self, bounds: Bounds) -> None:
        """Narrow `can_exceed`, which removes binaries from the model.

        An end product lies above its level only if its stock outlasts demand with nothing made.
        """
        is_root = self._parent[:, None] < 0
        opening_stock = np.where(is_root, self.state.stock, bounds.stock[self._parent])
        bounds.can_exceed = self.sources.consumed | (opening_stock > self.demand)

    def find_min_gains(self, bounds: Bounds) -> None:
        """Set `min_gain`.

        It is the material's least inflow, or more where the rivals for an input all raise the same
        echelon position, since it then does not matter which of them gets the input.
        """
        sources = self.sources
        min_inflow = self._min_inflow(slice(None), bounds)
        bounds.min_gain = min_inflow.copy()
        # By source and echelon, the change in the position per unit of flow.
        effects = (sources.outputs - sources.inputs) @ sources.echelons.T
        effects[np.abs(effects) < _ROUNDING] = 0
        for material in np.flatnonzero(sources.must_run).tolist():
            makers = sources.makers_of(material)
            if (effects[:, material] < 0).any():
                bounds.min_gain[:, material] = 0
                continue
            pooled = self.limit[:, makers] @ sources.output_ratio[makers]
            for feed in np.flatnonzero(sources.inputs[makers].any(axis=0)):
                users = np.flatnonzero(sources.inputs[:, feed])
                worst_yield = (effects[users, material] / sources.inputs[users, feed]).min()
                if worst_yield and not sources.network.demanded[feed]:
                    pooled = np.minimum(pooled, min_inflow[:, feed] * worst_yield)
                else:  # all of the input may go elsewhere
                    pooled = np.minimum(pooled, 0)
            bounds.min_gain[:, material] = np.maximum(min_inflow[:, material], pooled)

    def _explode(self, wanted: Floats) -> tuple[Floats, Floats]:
        """Return the most of each material, and of each source's flow, that `wanted` can require.

        This is a bill-of-materials explosion which, for each input, takes the route that uses most.
        """
        sources = self.sources
        required = wanted.copy()
        flow = np.zeros(len(sources.names))
        for material in reversed(sources.order):
            makers = sources.makers_of(material)
            flow[makers] = required[material] / sources.output_ratio[makers]
            required += (sources.inputs[makers] * flow[makers, None]).max(axis=0, initial=0)
        return required, flow

    def _tighten_flows(self, flow: Floats, opening_stock: Floats) -> Floats:
        """Lower one period's `flow` bounds, in place, to what their inputs can feed.

        Returns:
            By node and material, the most that can be available in the period.
        """
        sources = self.sources
        available = opening_stock.copy()
        for material in sources.order:
            for source in sources.makers_of(material):
                for feed in np.flatnonzero(sources.inputs[source]):
                    fed = available[:, feed] / sources.inputs[source, feed]
                    flow[:, source] = np.minimum(flow[:, source], fed)
            available[:, material] += self._max_inflow(material, flow, available)
        return available

    def _max_inflow(self, material: int, flow: Floats, available: Floats) -> Floats:
        """Return, by node, the most of a material that its sources can make together."""
        sources = self.sources
        makers = sources.makers_of(material)
        inflow = flow[:, makers] @ sources.output_ratio[makers]
        if len(makers):
            # An input that all of them need limits their total.
            for feed in np.flatnonzero(sources.inputs[makers].all(axis=0)):
                best_yield = (sources.output_ratio[makers] / sources.inputs[makers, feed]).max()
                inflow = np.minimum(inflow, available[:, feed] * best_yield)
        return np.asarray(inflow)

    def _min_inflow(self, nodes: slice, bounds: Bounds) -> Floats:
        """Return, by node and material, the least that is made while all its sources are blocked.

        Either they all run at their limits, or they have used up what rivals left of an input.
        """
        sources = self.sources
        limit = self.limit[nodes]
        flow = bounds.flow[nodes]
        inflow = np.zeros(self.demand[nodes].shape)
        for material in sources.order:
            makers = sources.makers_of(material)
            inflow[:, material] = limit[:, makers] @ sources.output_ratio[makers]
            for feed in np.flatnonzero(sources.inputs[makers].any(axis=0)):
                users = makers[sources.inputs[makers, feed] > 0]
                rivals = np.setdiff1d(np.arange(len(sources.names)), makers)
                left = inflow[:, feed] - flow[:, rivals] @ sources.inputs[rivals, feed]
                if sources.network.demanded[feed]:  # its own demand may take any finite amount
                    left = np.where(np.isinf(left), left, 0)
                worst_yield = (sources.output_ratio[users] / sources.inputs[users, feed]).min()
                from_feed = np.maximum(left, 0) * worst_yield
                inflow[:, material] = np.minimum(inflow[:, material], from_feed)
        return inflow
