"""What rule 2 can add to plain basestocks: where each may help, and levels to start it from.

Each starts where it only just acts, so that the slopes can tell whether more of it is better.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from functools import cached_property, partial
from itertools import islice, permutations
from typing import Any

import numpy as np

from lpkit.arrays import Floats
from netmodel import Trajectory
from policies.engine.effects import supply_of
from policies.rule.choices import Key
from policies.rule.defaults import defaults_of
from policies.strategies.search.candidate import Candidate
from policies.strategies.search.objective import Objective
from policies.strategies.search.settings import SETTINGS

Move = Callable[["Ingredients"], Candidate | None]
_IN_USE = 1e-4  # scales: a source that runs less is not used


class Ingredients:
    """Additions to one candidate. Each is None where it does not apply, or is there already."""

    def __init__(self, objective: Objective, best: Candidate) -> None:
        self._objective, self._best, self._structure = objective, best, best.rule.structure
        self._network, self._graph = self._structure.network, self._structure.topology.graph
        self._scale, self._flow, self._sourcing = (
            objective.guess.scale,
            objective.guess.flow,
            best.rule.layout.sourcing,
        )

    def rationing(self, way: str) -> Candidate | None:
        best, sharing = self._best, self._structure.sharing
        if way == best.choices.rationing or len(set(sharing) - best.rule.layout.mrp_items) < 2:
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
        for source in (s for s in others if s not in sourcing.with_own_level[material]):
            gap = (
                before - sourcing.lead_time(source)
            ) * flow + SETTINGS.source_level_gap * self._scale[material]
            levels["source_levels", material, source] = float(np.median(level)) - gap
        return best.changed(
            levels,
            [("source_levels", material, main), *self._lapsing_reliefs(material, others)],
            demand_only=tuple(pair for pair in best.choices.demand_only if pair[0] != material),
            routes=tuple(
                (m, (main, *others) if m == material else order) for m, order in best.choices.routes
            ),
        )

    def standby(self, material: str, source: str) -> Candidate | None:
        """A source that is slower than the usual one gets a low level of its own."""
        best = self._best
        shared = self._sourcing.shared[material]
        if source not in shared[1:] or not self._rates[source]:
            return None
        if self._sourcing.lead_time(source) <= self._sourcing.lead_time(shared[0]):
            return None
        usual = float(np.median(best.columns["basestocks", material]))
        level = usual - SETTINGS.standby_gap * self._scale[material]
        levels: dict[Key, Floats] = {}
        # It can also take over some of the load while a rival for the equipment is short.
        rivals = self._structure.rivals_of(material)
        if 0 < len(rivals) <= SETTINGS.most_reversed:
            level -= SETTINGS.source_level_gap * self._scale[material]
            for rival in rivals:
                relief = self._while_useful(0.0, source, self._scale[rival])
                levels["relief_levels", material, rival] = relief
        own = self._while_useful(level, source, self._scale[material])
        return best.changed({("source_levels", material, source): own, **levels})

    def _lapsing_reliefs(self, material: str, sources: list[str]) -> list[Key]:
        """The material's relief levels, if none of these sources is slow enough to act on them."""
        if self._sourcing.lead_time(*sources):
            return []
        return [key for key in self._best.columns if key[:2] == ("relief_levels", material)]

    def _while_useful(self, level: float, source: str, scale: float) -> Floats:
        """A level by row that is out of reach once the source's orders would come too late."""
        by_row = np.full(len(self._best.levels), level)
        simulator = self._objective.simulator
        if len(by_row) == len(simulator.prices) and not np.any(simulator.values):
            by_row[-self._sourcing.lead_time(source) :] -= SETTINGS.longest_step * scale
        return by_row

    def never(self, source: str) -> Candidate | None:
        used = self._rates[source] > _IN_USE * self._scale[source]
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
                    is_main = source == sources[0]
                    share = SETTINGS.main_cap_room if is_main else SETTINGS.standby_cap_room
                    levels["caps", source] = self._rates[source] + share * self._scale[source]
        return self._adding(levels)

    def stock_limits(self) -> Candidate | None:
        """A shortage further down is no reason to pile up what cannot be worked off any faster."""
        levels = dict[Key, Any]()
        for material in (m for m, below in self._structure.topology.weights.items() if below):
            if lead_time := self._sourcing.lead_time(*self._sourcing.shared[material]):
                usual = self._stock[material] + lead_time * self._flow[material]
                levels["stock_limits", material] = (
                    usual + SETTINGS.stock_limit_room * self._scale[material]
                )
        return self._adding(levels)

    def shifts(self) -> Candidate | None:
        """For every state of a chain but its most usual one."""
        levels, scenarios = dict[Key, Any](), self._objective.simulator.scenarios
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
                    levels["outlets", unit, material] = (
                        0.0 if idle else SETTINGS.draw_down_to * self._stock[material]
                    )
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
                {
                    (table, m): SETTINGS.fill_up_to * (self._stock[m] + self._scale[m])
                    for m in structure.co_products
                }
            )
        surplus = (m for m in structure.disposable if self._stock[m] > 0)
        return self._adding(
            {(table, m): self._stock[m] + SETTINGS.disposal_room * self._scale[m] for m in surplus}
        )

    def held_back(self) -> Candidate | None:
        """Where a later shortage costs more than one now, or the tank also feeds a unit."""
        network, periods, levels = (
            self._network,
            self._objective.simulator.scenarios.periods,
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
                level = np.full(
                    len(self._best.levels), SETTINGS.first_held_back * self._scale[material]
                )
                level[self._objective.group] *= np.where(
                    penalty[:, i] < penalty[:, i].max(), SETTINGS.cheap_period_factor, 1
                )
                levels["held_back", material] = level
        return self._adding(levels)

    def first_levels(self, deferred: int) -> Candidate | None:
        """Some stock for each before any is filled up, and before the least urgent demand."""
        structure, best = self._structure, self._best
        rivals = {*structure.sharing, *structure.sold_and_used}
        rivals |= {m for sold in structure.sold_and_used for m in structure.topology.weights[sold]}
        quick = [
            m
            for m in best.rule.layout.demand_order
            if m in structure.sold_and_used
            or (m in rivals and self._sourcing.lead_time(*self._sourcing.sources[m][:1]) == 0)
        ]
        late = tuple(sorted(quick[len(quick) - deferred :]))
        if deferred > min(len(quick), len(best.rule.layout.demand_order) - 1):
            return None
        # Rationing follows only first choices, so it cannot show a rivalry for a second source.
        has_second_source = any(len(self._sourcing.shared[m]) > 1 for m in structure.sharing)
        if not (deferred or has_second_source or self._runs_short):
            return None
        levels = {
            ("first_levels", m): float(np.median(best.columns["basestocks", m]))
            - SETTINGS.first_level_gap * self._scale[m]
            for m in structure.stocked
            if m in rivals - best.rule.layout.mrp_items
            and m not in late
            and self._sourcing.sources[m]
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
            for pair in islice(
                permutations(flexible & set(self._graph[m]), 2), SETTINGS.most_trades
            )
        }
        for less, more in sorted(pairs)[: SETTINGS.most_trades]:
            if recipe := structure.recipes.trading(less, more):
                gained, spent = (
                    [
                        m
                        for m in side
                        if m in structure.stocked and self._network.demanded[structure.index[m]]
                    ]
                    for side in (recipe.gives, recipe.uses)
                )
                levels |= {
                    ("trades", less, more, m): SETTINGS.fill_up_to * self._stock[m]
                    for m in gained
                    if spent
                }
                levels |= {
                    ("trades", less, more, m): SETTINGS.draw_down_to * self._stock[m]
                    for m in spent
                    if gained
                }
        return self._adding(levels)

    def by_period(self) -> Candidate | None:
        best = self._best
        keys = {
            key for key in best.choices.extras if key[0] != "shares" and best.columns[key].any()
        }
        varies = len(best.levels) > 2 and not keys <= best.varying
        return Candidate(best.rule, best.levels, best.varying | keys) if varies else None

    def _adding(self, levels: Mapping[Any, Floats | float]) -> Candidate | None:
        new = {key: level for key, level in levels.items() if key not in self._best.columns}
        return self._best.changed(new) if new else None

    @cached_property
    def _runs_short(self) -> bool:
        """Whether it matters how stock is shared out."""
        objective, best = self._objective, self._best
        if len(self._structure.sharing) < 2 or best.choices.rationing != "priority":
            return False
        change = (
            objective.run(best.changed(rationing="proportional")).costs - objective.run(best).costs
        )
        return bool(
            np.abs(change).mean() > SETTINGS.rationing_matters * objective.controllable_cost
        )

    @cached_property
    def _mean(self) -> Trajectory:
        return self._objective.simulator.mean_trajectory(
            self._objective.run(self._best, means=True)
        )

    @cached_property
    def _stock(self) -> dict[str, float]:
        stock = self._mean.stock[self._objective.simulator.warmup :, 0].mean(axis=0)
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


def with_essentials(objective: Objective, start: Candidate) -> Candidate:
    """A start with what a plant cannot do without, since lacking it would mislead the levels.

    A plant may choke on its waste, and in a strict order the last of many rivals would starve.
    Stock that expires within the lead time is seldom seen in a simulation, but must not count.
    """
    structure = start.rule.structure
    network = structure.network
    sourcing = start.rule.layout.sourcing
    for material in structure.stocked:
        lead_time = sourcing.lead_time(*sourcing.shared[material][:1])
        if network.shelf_life[network.index[material]] and lead_time > 1:
            start = start.changed({("usage_rates", material): objective.guess.flow[material]})
    if len(set(structure.sharing) - start.rule.layout.mrp_items) > SETTINGS.many_rivals:
        start = start.changed(rationing="proportional")
        start = Ingredients(objective, start).rationing("balanced") or start
    drained = Ingredients(objective, start).outlets(wastes=True)
    if drained and objective.price(drained).cost < objective.price(start).cost:
        return drained
    return start


def additions(best: Candidate) -> Iterator[Move]:
    """Those that usually gain most come first."""
    structure = best.rule.structure
    yield lambda own: own.outlets(wastes=True)
    yield lambda own: own.limits("disposal_levels")
    yield lambda own: own.rationing("proportional")
    yield lambda own: own.rationing("balanced")
    yield lambda own: own.rationing("priority")
    yield Ingredients.shifts
    for material, sources in defaults_of(structure).choices.routes:
        dear = defaults_of(structure).dear_sources(material)
        for source in dear:
            yield partial(Ingredients.standby, material=material, source=source)
        if dear:
            mains = [s for s in sources if s not in structure.topology.transfers]
            for main in mains[: SETTINGS.most_main_sources]:
                yield partial(Ingredients.own_levels, material=material, main=main)
        for source in (s for s in sources[1:] if s in dear or material not in structure.stocked):
            yield partial(Ingredients.never, source=source)
    yield Ingredients.stock_limits
    yield Ingredients.caps
    yield lambda own: own.outlets(wastes=False)
    yield lambda own: own.limits("ceilings")
    for deferred in (*range(1, 1 + SETTINGS.most_deferred), 0):
        yield partial(Ingredients.first_levels, deferred=deferred)
    yield Ingredients.trades
    yield Ingredients.held_back
