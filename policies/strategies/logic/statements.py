"""This module adds the paper's policy logic to a balance model, one statement at a time.

Numbers in parentheses are those of the paper's equations.
"""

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

_ROUNDING = 1e-9  # of a source's limit: a bound that close to the limit can still reach it


class Statements:
    """The variables and constraints that make a balance model follow a basestock policy.

    Making an instance adds them to `balance.model`, at the nodes of the `enforced` periods. With
    `constant`, all those periods share one level for each material.

    The variables and expressions below are by node, and by material or source, unless noted.

    Attributes:
        is_enforced: By node, as a column, whether the policy is imposed there.
        limit: Each source's capacity or supply.
        flow: Each source's rate, or the supply taken.
        inflow: The amount of a material that its sources make.
        previous_stock: The stock at the start of the period.
        level: The basestock levels, by period and material.
        node_level: The level that applies at a node.
        excess: The echelon position less the level.
        busy: 1 only if the source runs at its limit.
        short: 1 only if none of the material is in stock and all its sources are blocked.
        blocked: At least 1 only if the source is busy or one of its inputs is short.
        empty: 1 only if none of the material is in stock.
        above: 1 if the position lies above the level.
        reached: 1 only if the position is at the level or above it.
        full: 1 only if the tank is full.
        done: At least 1 only if the level is reached or the tank is full.
        precedences: For each parallel arrangement, a binary by "material" and "other" that is 1 if
            the material has priority over the other.
        rises: For each parallel arrangement, a binary that is 1 if a member's stock rises.
        binaries: All the binary variables.
    """

    def __init__(
        self, balance: Balance, sources: Sources, bounds: Bounds, enforced: range, constant: bool
    ) -> None:
        network = balance.network
        tree = balance.tree
        self.balance = balance
        self.sources = sources
        self.model = balance.model
        self.is_enforced = np.isin(tree.step, enforced)[:, None]
        self.node_axis = {"node": len(tree)}
        self.material_axis = {"material": network.materials}
        self.source_axis = {"source": sources.names}

        self.limit = sources.join(balance.data["capacity"], balance.data["supply"])
        rates, supply, _, self.stock, self.backlog, self.lost = balance.variables.values()
        identity = np.eye(len(sources.names))
        self.flow = rates.dot("unit", identity[: len(network.units)], self.source_axis)
        self.flow += supply.isel(material=sources.supplied).dot(
            "material", identity[len(network.units) :], self.source_axis
        )
        self.inflow = self.flow.dot("source", sources.outputs, self.material_axis)
        initial_stock = np.outer(tree.step == 0, balance.state.stock)
        self.previous_stock = self.stock.gather("node", tree.ancestor()) + initial_stock

        self.binaries: list[lpkit.Variable] = []
        self.precedences: list[lpkit.Variable] = []
        self.rises: list[lpkit.Variable] = []
        self._add_levels(bounds, enforced, constant)
        self._add_shortages(bounds)
        self._add_basestock_logic(bounds)
        for number, arrangement in enumerate(network.topology.parallel):
            self._add_priorities(number, arrangement)

    def of_product(self, by_material: lpkit.Expression) -> lpkit.Expression:
        """Return an expression by source, in which each source has the entry of its product."""
        return by_material.gather("material", self.sources.product, self.source_axis)

    def _add_binary(
        self, name: str, axes: Mapping[str, Any], mask: Any = True, lower: Any = 0
    ) -> lpkit.Variable:
        """Add and return a binary by node and `axes`, at the enforced nodes where `mask` holds."""
        binary = self.model.add_variables(
            name,
            {**self.node_axis, **axes},
            lower=lower,
            upper=1,
            integer=True,
            mask=self.is_enforced & mask,
        )
        self.binaries.append(binary)
        return binary

    def _add_levels(self, bounds: Bounds, enforced: range, constant: bool) -> None:
        """Add the basestock levels, and measure each node's echelon positions against them."""
        network = self.balance.network
        sources = self.sources
        max_level = bounds.level[enforced]
        max_echelon_backlog = (bounds.backlog @ sources.echelons.T).max(axis=0)
        self.level = self.model.add_variables(
            "level",
            {"period": ["all"] if constant else enforced, **self.material_axis},
            lower=np.where(sources.consumed, -max_echelon_backlog, 0),
            upper=max_level.max(axis=0, initial=0) if constant else max_level,
            mask=network.storable,
            size=typical_sizes(network).materials,
        )
        row = 0 if constant else self.balance.tree.step - enforced.start
        row_by_node = np.where(self.is_enforced[:, 0], row, -1)
        # (44)-(45): echelon positions.
        net_stock = self.stock - self.backlog
        position = net_stock.dot("material", sources.echelons.T, self.material_axis)
        self.node_level = self.level.gather("period", row_by_node, self.node_axis)
        self.excess = position - self.node_level

    def _add_shortages(self, bounds: Bounds) -> None:
        """State when a source is blocked: it runs at its limit, or one of its inputs is short."""
        sources = self.sources
        imply = self.model.add_implications
        # (35), (40). A source that cannot reach its limit is never busy.
        reachable = bounds.flow >= self.limit * (1 - _ROUNDING)
        self.busy = self._add_binary("busy", self.source_axis, reachable, lower=self.limit == 0)
        imply("flat_out", self.busy == 1, self.flow >= np.where(reachable, self.limit, 0))
        # (29): a material is short only if none is in stock and none of its sources can do more.
        self.short = self._add_binary("short", self.material_axis, sources.consumed)
        imply("short_of_stock", self.short == 1, self.stock <= 0)
        short_inputs = self.short.dot("material", sources.inputs.T > 0, self.source_axis)
        self.blocked = self.busy + short_inputs
        self.model.add_constraints(
            "short_of_supply",
            self.blocked >= self.of_product(self.short),
            mask=self.is_enforced & sources.consumed[sources.product],
        )

    def _add_basestock_logic(self, bounds: Bounds) -> None:
        """State that each tank serves its demand, and is replenished up to its level only."""
        network = self.balance.network
        sources = self.sources
        imply = self.model.add_implications
        storable = network.storable
        stored = self.is_enforced & storable
        # (11), (15), (46): demand goes unmet only when the tank is empty.
        is_drawn_on = network.demanded | sources.consumed
        self.empty = self._add_binary("empty", self.material_axis, storable & is_drawn_on)
        imply("no_stock", self.empty == 1, self.stock <= 0)
        imply("no_stockout", self.empty == 0, self.backlog + self.lost <= 0, mask=stored)
        # (12), (49): the position stays within the level, or else nothing is made for this tank.
        # An empty tank may still pass on what is made for the units that it feeds.
        self.above = self._add_binary("above", self.material_axis, storable & bounds.can_exceed)
        imply("within_level", self.above == 0, self.excess <= 0, mask=stored)
        passes_on = self.empty.where(sources.consumed)
        imply("nothing_above", (self.above == 1) & (passes_on == 0), self.inflow <= 0)
        # (13), (50): replenishment is done at the level, or when the tank is full.
        self.reached = self._add_binary("reached", self.material_axis, storable)
        imply("at_level", self.reached == 1, self.excess >= self.lost)
        fillable = storable & (bounds.stock >= network.room)
        self.full = self._add_binary("full", self.material_axis, fillable)
        tank_size = np.where(fillable, network.room, 0)
        imply("at_top", self.full == 1, self.stock - self.backlog - self.lost >= tank_size)
        self.done = self.reached + self.full
        # (10), (47): until it is done, every source that must run is blocked.
        self.model.add_constraints(
            "no_idling",
            self.of_product(self.done) + self.blocked >= 1,
            mask=self.is_enforced & sources.must_run[sources.product],
        )

    def _add_priorities(self, number: int, arrangement: Arrangement) -> None:
        """State that the members of a parallel arrangement are replenished in order of priority."""
        members = list(arrangement.materials)
        precedes = self._add_strict_order(number, members)
        complete = self._add_completion(number, arrangement)
        # (30)-(31): a member's stock rises only once all that precede it are complete.
        rises = self._add_binary(f"rises_{number}", {"material": members})
        self.rises.append(rises)
        growth = (self.stock - self.previous_stock).sel(material=members)
        self.model.add_implications(
            f"no_rise_{number}", rises == 0, growth <= 0, mask=self.is_enforced
        )
        by_pair = complete.expand({**self.node_axis, "material": members, "other": members})
        self.model.add_constraints(
            f"in_order_{number}",
            by_pair >= precedes + rises.rename(material="other") - 1,
            mask=self.is_enforced[:, :, None] & ~np.eye(len(members), dtype=bool),
        )

    def _add_strict_order(self, number: int, members: list[str]) -> lpkit.Variable:
        """Add and return binaries that say, of each two members, which one has priority.

        This is (25)-(26) as a linear ordering: each pair has one order, and no three form a cycle.
        """
        model = self.model
        distinct = ~np.eye(len(members), dtype=bool)
        pairs = {"material": members, "other": members}
        precedes = model.add_variables(
            f"first_{number}", pairs, upper=1, integer=True, mask=distinct
        )
        follows = precedes.rename(material="swap").rename(other="material", swap="other")
        model.add_constraints(
            f"one_first_{number}", precedes + follows == 1, mask=np.triu(distinct)
        )
        cycle = (
            precedes
            + precedes.rename(other="third", material="other")
            + precedes.rename(material="third", other="material")
        )
        i, j, k = np.ogrid[: len(members), : len(members), : len(members)]
        model.add_constraints(f"no_cycle_{number}", cycle <= 2, mask=(i < j) & (i < k) & (j != k))
        self.precedences.append(precedes)
        self.binaries.append(precedes)
        return precedes

    def _add_completion(self, number: int, arrangement: Arrangement) -> lpkit.Variable:
        """Add and return variables that say whether a member's replenishment is complete.

        By (28) it is complete only if it is done, or if each of its sources is blocked by something
        other than the resources that the members share. Once the binaries are whole, so is this
        variable wherever that matters, so it can be continuous.
        """
        network = self.balance.network
        sources = self.sources
        members = list(arrangement.materials)
        complete = self.model.add_variables(
            f"complete_{number}",
            {**self.node_axis, "material": members},
            upper=1,
            mask=self.is_enforced,
        )
        unshared_inputs = (sources.inputs > 0) & ~np.isin(network.materials, arrangement.resources)
        excused = (
            self.of_product(self.done)
            + self.busy
            + self.short.dot("material", unshared_inputs.T, self.source_axis)
        )
        makes_member = (sources.outputs > 0)[:, [network.index[m] for m in members]]
        complete_by_source = complete.dot("material", makes_member.T, self.source_axis)
        self.model.add_constraints(
            f"completion_{number}",
            excused >= complete_by_source,
            mask=self.is_enforced & makes_member.any(axis=1),
        )
        return complete
