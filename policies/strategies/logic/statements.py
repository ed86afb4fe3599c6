"""The paper's policy logic, statement by statement. Numbers are its equations'."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

import lpkit
from netmodel import Balance
from netmodel.network.sizes import typical_sizes
from netmodel.network.topology import Arrangement
from policies.strategies.logic.bounds import Bounds
from policies.strategies.logic.sources import Sources


class Statements:
    """Adds levels, priorities and their logic to a balance model, at the enforced nodes."""

    def __init__(
        self, balance: Balance, sources: Sources, bounds: Bounds, enforced: range, constant: bool
    ) -> None:
        self.balance, self.sources, self.model = balance, sources, balance.model
        network, tree = balance.network, balance.tree
        self.on = np.isin(tree.step, enforced)[:, None]
        self.materials, self.by_source = {"material": network.materials}, {"source": sources.names}
        self.limit = sources.join(balance.data["capacity"], balance.data["supply"])
        rates, supply, _, self.stock, self.backlog, self.lost = balance.variables.values()
        pick = np.eye(len(sources.names))
        self.flow = rates.dot("unit", pick[: len(network.units)], self.by_source)
        self.flow += supply.isel(material=sources.supplied).dot(
            "material", pick[len(network.units) :], self.by_source
        )
        self.inflow = self.flow.dot("source", sources.feeds, self.materials)
        self.previous = self.stock.gather("node", tree.ancestor()) + np.outer(
            tree.step == 0, balance.state.stock
        )

        highest = bounds.level[enforced]
        self.level = self.model.add_variables(
            "level",
            {"period": ["all"] if constant else enforced, **self.materials},
            lower=np.where(sources.consumed, -(bounds.backlog @ sources.echelons.T).max(axis=0), 0),
            upper=highest.max(axis=0, initial=0) if constant else highest,
            mask=network.storable,
            size=typical_sizes(network).materials,
        )
        row = np.where(self.on[:, 0], 0 if constant else tree.step - enforced.start, -1)
        # (44)-(45): echelon positions.
        position = (self.stock - self.backlog).dot("material", sources.echelons.T, self.materials)
        self.node_level = self.level.gather("period", row, {"node": len(tree)})
        self.excess = position - self.node_level

        self.binaries: list[lpkit.Variable] = []
        self._shortages(bounds)
        self._basestocks(bounds)
        self.first: list[lpkit.Variable] = []
        self.rises: list[lpkit.Variable] = []
        for number, arrangement in enumerate(network.topology.parallel):
            self._priorities(number, arrangement)

    def binary(
        self, name: str, axes: Mapping[str, Any], mask: Any = True, lower: Any = 0
    ) -> lpkit.Variable:
        grid = {"node": len(self.on), **axes}
        where = self.on & mask
        self.binaries.append(
            self.model.add_variables(name, grid, lower=lower, upper=1, integer=True, mask=where)
        )
        return self.binaries[-1]

    def _shortages(self, bounds: Bounds) -> None:
        """When a source is excused from running: it is flat out, or an input is short."""
        sources, imply = self.sources, self.model.add_implications
        # (35), (40). A limit that cannot be reached is never exhausted.
        reachable = bounds.flow >= self.limit * (1 - 1e-9)
        self.busy = self.binary("busy", self.by_source, reachable, lower=self.limit == 0)
        imply("flat_out", self.busy == 1, self.flow >= np.where(reachable, self.limit, 0))
        # (29): a material is short only if none is in stock and none of its sources can do more.
        self.short = self.binary("short", self.materials, sources.consumed)
        imply("short_of_stock", self.short == 1, self.stock <= 0)
        self.blocked = self.busy + self.short.dot("material", sources.draws.T > 0, self.by_source)
        self.model.add_constraints(
            "short_of_supply",
            self.blocked >= self.of_product(self.short),
            mask=self.on & sources.consumed[sources.product],
        )

    def _basestocks(self, bounds: Bounds) -> None:
        network, sources, imply = self.balance.network, self.sources, self.model.add_implications
        storable = network.storable
        # (11), (15), (46): demand goes unmet only when the tank is empty.
        self.empty = self.binary(
            "empty", self.materials, storable & (network.demanded | sources.consumed)
        )
        imply("no_stock", self.empty == 1, self.stock <= 0)
        imply(
            "no_stockout", self.empty == 0, self.backlog + self.lost <= 0, mask=self.on & storable
        )
        # (12), (49): the position stays within the level, or else nothing is made for this tank.
        self.above = self.binary("above", self.materials, storable & bounds.can_exceed)
        imply("within_level", self.above == 0, self.excess <= 0, mask=self.on & storable)
        passes_on = self.empty.where(sources.consumed)
        imply("nothing_above", (self.above == 1) & (passes_on == 0), self.inflow <= 0)
        # (13), (50): replenishment is done at the level, or when the tank is full.
        self.reached = self.binary("reached", self.materials, storable)
        imply("at_level", self.reached == 1, self.excess >= self.lost)
        fillable = storable & (bounds.stock >= network.room)
        self.full = self.binary("full", self.materials, fillable)
        top = np.where(fillable, network.room, 0)
        imply("at_top", self.full == 1, self.stock - self.backlog - self.lost >= top)
        self.done = self.reached + self.full
        # (10), (47): until then, no source idles without an excuse.
        self.model.add_constraints(
            "no_idling",
            self.of_product(self.done) + self.blocked >= 1,
            mask=self.on & sources.must_run[sources.product],
        )

    def _priorities(self, number: int, arrangement: Arrangement) -> None:
        network, sources, model = self.balance.network, self.sources, self.model
        members = list(arrangement.materials)
        own, pairs = {"material": members}, {"material": members, "other": members}
        distinct = ~np.eye(len(members), dtype=bool)
        # (25)-(26) as a strict order: of each two materials one comes first, without a cycle.
        first = model.add_variables(f"first_{number}", pairs, upper=1, integer=True, mask=distinct)
        second = first.rename(material="swap").rename(other="material", swap="other")
        model.add_constraints(f"one_first_{number}", first + second == 1, mask=np.triu(distinct))
        cycle = (
            first
            + first.rename(other="third", material="other")
            + first.rename(material="third", other="material")
        )
        i, j, k = np.ogrid[: len(members), : len(members), : len(members)]
        model.add_constraints(f"no_cycle_{number}", cycle <= 2, mask=(i < j) & (i < k) & (j != k))
        self.first.append(first)
        self.binaries.append(first)
        # (28): replenishment is complete only if it is done, or blocked by more than the resources.
        # It is whole wherever that matters once the binaries are, so it need not be one itself.
        complete = model.add_variables(
            f"complete_{number}", {"node": len(self.on), **own}, upper=1, mask=self.on
        )
        private = (sources.draws > 0) & ~np.isin(network.materials, arrangement.resources)
        excused = (
            self.of_product(self.done)
            + self.busy
            + self.short.dot("material", private.T, self.by_source)
        )
        makes = (sources.feeds > 0)[:, [network.index[m] for m in members]]
        claimed = complete.dot("material", makes.T, self.by_source)
        model.add_constraints(
            f"completion_{number}", excused >= claimed, mask=self.on & makes.any(axis=1)
        )
        # (30)-(31): stock rises only once all that come before it are complete.
        rises = self.binary(f"rises_{number}", own)
        self.rises.append(rises)
        growth = (self.stock - self.previous).sel(material=members)
        model.add_implications(f"no_rise_{number}", rises == 0, growth <= 0, mask=self.on)
        waits = (
            complete.expand({"node": len(self.on), **pairs})
            >= first + rises.rename(material="other") - 1
        )
        model.add_constraints(f"in_order_{number}", waits, mask=self.on[:, :, None] & distinct)

    def of_product(self, by_material: lpkit.Expression) -> lpkit.Expression:
        return by_material.gather("material", self.sources.product, self.by_source)
