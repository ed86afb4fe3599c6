"""What rule 2 can add to plain basestocks: where each may help, and levels to start it from.

Each starts where it only just acts, so that the slopes can tell whether more of it is better.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from itertools import islice, permutations
from typing import Any

import numpy as np

from lpkit.arrays import Floats
from netmodel import Trajectory
from policies.engine.effects import supply_of
from policies.rule.choices import Key
from policies.rule.defaults import defaults_of
from policies.strategies.search.candidate import Candidate
from policies.strategies.search.descent import Descent

Move = Callable[["Ingredients"], Candidate | None]
_MOST_TRADES = 12
_MOST_DEFERRED = 3
_MATTERS = 0.003  # of the stake


class Ingredients:
    """Additions to one candidate. Each is None where it does not apply, or is there already."""

    def __init__(self, descent: Descent, best: Candidate) -> None:
        self._descent, self._best, self._structure = descent, best, best.rule.structure
        self._network, self._graph = self._structure.network, self._structure.topology.graph
        self._scale, self._flow, self._sourcing = (
            descent.guess.scale,
            descent.guess.flow,
            best.rule.sourcing,
        )

    def rationing(self, way: str) -> Candidate | None:
        best, sharing = self._best, self._structure.sharing
        if way == best.choices.rationing or len(sharing) < 2:
            return None
        if best.choices.rationing == "priority" and not self._runs_short:
            return None
        if way == "balanced":
            return best.changed({("shares", m): self._scale[m] for m in sharing}, rationing=way)
        return best.changed(without=[("shares", m) for m in sharing], rationing=way)

    def own_levels(self, material: str, main: str) -> Candidate | None:
        """`main` follows the basestock, and the other sources get levels of their own."""
        best, sourcing, flow = self._best, self._sourcing, self._flow[material]
        others = [s for s in sourcing.sources[material] if s != main]
        if sourcing.with_own_level[material] == others:
            return None
        before, level = (
            sourcing.lead_time(*sourcing.shared[material][:1]),
            best.columns["basestocks", material],
        )
        levels: dict[Key, Floats | float] = {
            ("basestocks", material): level + (sourcing.lead_time(main) - before) * flow
        }
        for source in others:
            gap = (before - sourcing.lead_time(source)) * flow + 0.5 * self._scale[material]
            levels["source_levels", material, source] = float(np.median(level)) - gap
        return best.changed(
            levels,
            [("source_levels", material, main)],
            demand_only=tuple(pair for pair in best.choices.demand_only if pair[0] != material),
            routes=tuple(
                (m, (main, *others) if m == material else order) for m, order in best.choices.routes
            ),
        )

    def never(self, source: str) -> Candidate | None:
        used = self._rates[source] > 1e-4 * self._scale[source]
        return self._best.changed({("caps", source): 0.0}) if used else None

    def caps(self) -> Candidate | None:
        """Steady orders pay where lost sales do not come back, or another source can catch up."""
        network, structure, levels = self._network, self._structure, dict[Key, Any]()
        loses = structure.echelons @ network.lost_sales > 0
        for material, sources in self._sourcing.sources.items():
            for source in (s for s in sources if structure.lead_time.get(s) and self._rates[s]):
                if (
                    len(sources) > 1
                    or loses[network.index[material]]
                    or network.shelf_life[network.index[material]]
                ):
                    share = 0.4 if source == sources[0] else 4
                    levels["caps", source] = self._rates[source] + share * self._scale[source]
        return self._adding(levels)

    def stock_limits(self) -> Candidate | None:
        """A shortage further down is no reason to pile up what cannot be worked off any faster."""
        levels = dict[Key, Any]()
        for material in (m for m, below in self._structure.topology.weights.items() if below):
            if lead_time := self._sourcing.lead_time(*self._sourcing.shared[material]):
                usual = self._stock[material] + lead_time * self._flow[material]
                levels["stock_limits", material] = usual + 0.7 * self._scale[material]
        return self._adding(levels)

    def least_runs(self) -> Candidate | None:
        """What is left of shared equipment may be too little to pay for a set-up."""
        rivals = set(self._structure.made_in_lots).intersection(self._structure.sharing)
        return self._adding({("least_runs", m): self._flow[m] for m in rivals})

    def shifts(self) -> Candidate | None:
        """For every state of a chain but its most usual one."""
        levels, scenarios = dict[Key, Any](), self._descent.simulator.scenarios
        for chain in (name for name in self._structure.chains if name in scenarios.quantities):
            states, seen = (
                self._structure.chains[chain],
                scenarios.values[scenarios.quantities.index(chain)],
            )
            usual = min(states, key=lambda state: np.abs(seen - float(state)).mean())
            levels |= {
                ("shifts", m, chain, s): 0.0
                for m in self._structure.stocked
                for s in states
                if s != usual
            }
        return self._adding(levels)

    def outlets(self, wastes: bool) -> Candidate | None:
        """Units that draw down a co-product: those that do nothing else, or all."""
        structure, levels, taken = (
            self._structure,
            {},
            {unit for unit, _, _ in self._sourcing.outlets},
        )
        for material in sorted(structure.side_products - structure.never_in_stock):
            for unit in (
                u
                for u in self._graph[material]
                if u not in taken and u not in structure.topology.transfers
            ):
                idle = unit not in structure.topology.useful
                if idle == wastes and structure.recipes.consuming(material, unit):
                    taken.add(unit)
                    levels["outlets", unit, material] = 0.0 if idle else 0.7 * self._stock[material]
                    made_only = (
                        set() if idle else set(self._graph[unit]) - set(self._graph.pred[unit])
                    )
                    for made in made_only.intersection(structure.stocked):
                        reach = self._scale[made] + structure.lead_time[unit] * self._flow[made]
                        levels["outlets", unit, made] = self._stock[made] + reach
        return self._adding(levels)

    def limits(self, table: str) -> Candidate | None:
        """Disposal levels, or ceilings."""
        structure = self._structure
        if table == "ceilings":
            return self._adding(
                {(table, m): 0.5 * (self._stock[m] + self._scale[m]) for m in structure.co_products}
            )
        surplus = (m for m in structure.disposable if self._stock[m] > 0)
        return self._adding({(table, m): self._stock[m] + 0.5 * self._scale[m] for m in surplus})

    def held_back(self) -> Candidate | None:
        """Where a later shortage costs more than one now, or the tank also feeds a unit."""
        network, periods, levels = (
            self._network,
            self._descent.simulator.scenarios.periods,
            dict[Key, Any](),
        )
        penalty = network.known("lost_sale_cost", periods) + network.known(
            "backorder_cost", periods
        )
        for material in self._structure.stocked:
            i = network.index[material]
            if (
                network.demanded[i]
                and network.storable[i]
                and (np.ptp(penalty[:, i]) or material in self._structure.sold_and_used)
            ):
                level = np.full(len(self._best.levels), 0.1 * self._scale[material])
                level[self._descent.group] *= np.where(penalty[:, i] < penalty[:, i].max(), 5, 1)
                levels["held_back", material] = level
        return self._adding(levels)

    def reserves(self) -> Candidate | None:
        """Where several draw on one tank."""
        network, levels = self._network, dict[Key, Any]()
        for material in self._structure.stocked:
            units, i = self._graph[material], network.index[material]
            if network.storable[i] and len(units) + network.demanded[i] > 1:
                levels |= {
                    ("reserves", material, unit): 0.05 * self._scale[material] for unit in units
                }
        return self._adding(levels)

    def first_levels(self, deferred: int) -> Candidate | None:
        """Some stock for each before any is filled up, and before the least urgent demand."""
        structure, best = self._structure, self._best
        rivals = {*structure.sharing, *structure.sold_and_used}
        rivals |= {m for sold in structure.sold_and_used for m in structure.topology.weights[sold]}
        quick = [
            m
            for m in best.rule.demand_order
            if m in structure.sold_and_used
            or (m in rivals and self._sourcing.lead_time(*self._sourcing.sources[m][:1]) == 0)
        ]
        late = tuple(sorted(quick[len(quick) - deferred :]))
        if deferred > min(len(quick), len(best.rule.demand_order) - 1) or not (
            deferred or self._runs_short
        ):
            return None
        levels = {
            ("first_levels", m): float(np.median(best.columns["basestocks", m]))
            - 0.5 * self._scale[m]
            for m in structure.stocked
            if m in rivals and m not in late and self._sourcing.sources[m]
        }
        if not (added := self._adding(levels)) and late == best.choices.served_after_stock:
            return None
        return (
            (added or best).changed(served_after_stock=late or best.choices.served_after_stock)
            if levels
            else None
        )

    def trades(self) -> Candidate | None:
        """Units that share equipment, where one of them has another way to its product."""
        structure, levels = self._structure, dict[Key, Any]()
        sources = self._sourcing.sources
        flexible = {u for own in sources.values() if len(own) > 1 for u in own}
        pairs = {
            pair
            for m in structure.materials
            for pair in islice(permutations(flexible & set(self._graph[m]), 2), _MOST_TRADES)
        }
        for less, more in sorted(pairs)[:_MOST_TRADES]:
            if recipe := structure.recipes.trading(less, more):
                gained, spent = (
                    [
                        m
                        for m in side
                        if m in structure.stocked and self._network.demanded[structure.index[m]]
                    ]
                    for side in (recipe.gives, recipe.uses)
                )
                levels |= {("trades", less, more, m): 0.5 * self._stock[m] for m in gained if spent}
                levels |= {("trades", less, more, m): 0.7 * self._stock[m] for m in spent if gained}
        return self._adding(levels)

    def by_period(self) -> Candidate | None:
        best = self._best
        keys = {
            key
            for key in best.choices.extras
            if key[0] not in ("shares", "reorder_gaps", "least_runs") and best.columns[key].any()
        }
        varies = len(best.levels) > 2 and not keys <= best.varying
        return Candidate(best.rule, best.levels, best.varying | keys) if varies else None

    def _adding(self, levels: Mapping[Any, Floats | float]) -> Candidate | None:
        new = {key: level for key, level in levels.items() if key not in self._best.columns}
        return self._best.changed(new) if new else None

    @cached_property
    def _runs_short(self) -> bool:
        """Whether it matters how stock is shared out."""
        descent, best = self._descent, self._best
        if len(self._structure.sharing) < 2 or best.choices.rationing != "priority":
            return False
        change = descent.run(best.changed(rationing="proportional")).costs - descent.run(best).costs
        return bool(np.abs(change).mean() > _MATTERS * descent.stake)

    @cached_property
    def _mean(self) -> Trajectory:
        return self._descent.simulator.mean_trajectory(self._descent.run(self._best, means=True))

    @cached_property
    def _stock(self) -> dict[str, float]:
        stock = self._mean.stock[self._descent.simulator.warmup :, 0].mean(axis=0)
        return dict(zip(self._network.materials, stock.tolist(), strict=True))

    @cached_property
    def _rates(self) -> dict[str, float]:
        """By source, in the periods in which it runs at all."""
        flows = np.hstack([self._mean.rates[:, 0], self._mean.supply[:, 0]])
        means = flows.sum(axis=0) / np.maximum((flows > 0).sum(axis=0), 1)
        return dict(
            zip(
                [*self._network.units, *map(supply_of, self._network.materials)],
                means.tolist(),
                strict=True,
            )
        )


def additions(best: Candidate) -> Iterator[Move]:
    """Those that usually gain most come first."""
    structure = best.rule.structure
    yield lambda own: own.outlets(wastes=True)
    yield lambda own: own.limits("disposal_levels")
    yield lambda own: own.rationing("proportional")
    yield lambda own: own.rationing("balanced")
    yield lambda own: own.rationing("priority")
    yield Ingredients.least_runs
    yield Ingredients.shifts
    for material, sources in defaults_of(structure).choices.routes:
        dear = defaults_of(structure).dear_sources(material)
        if dear:
            mains = [s for s in sources if s not in structure.topology.transfers]
            for main in mains[:3]:
                yield lambda own, material=material, main=main: own.own_levels(material, main)  # type: ignore[misc]
        for source in (s for s in sources[1:] if s in dear or material not in structure.stocked):
            yield lambda own, source=source: own.never(source)  # type: ignore[misc]
    yield Ingredients.stock_limits
    yield Ingredients.caps
    yield lambda own: own.outlets(wastes=False)
    yield lambda own: own.limits("ceilings")
    for deferred in (*range(1, 1 + _MOST_DEFERRED), 0):
        yield lambda own, deferred=deferred: own.first_levels(deferred)  # type: ignore[misc]
    yield Ingredients.trades
    yield Ingredients.held_back
    yield Ingredients.reserves
