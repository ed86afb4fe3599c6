"""The rule itself: one period, from the state and the data to every rate.

Policy files name this rule by `VERSION`. A change to any decision needs a new version.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from functools import reduce

from netmodel import Network
from policies.rule.choices import Choices, layout_of
from policies.rule.plant import Plant
from policies.rule.rationing import proportional_quotas
from policies.rule.recipes import Recipe, supply_of
from policies.rule.routes import Route, routes_of
from policies.rule.tape import Tape, Value

VERSION = 1


@dataclass(frozen=True)
class Given:
    """What a period starts from. A capacity, supply or tank that is absent has no limit."""

    net: dict[str, Value]
    in_progress: dict[str, list[Value]]
    demand: dict[str, Value]
    limits: dict[str, Value]
    room: dict[str, Value]
    levels: dict[str, Value]
    disposal_levels: dict[str, Value]
    ceilings: dict[str, Value]


class Period:
    """Traces the rule. Afterwards `flows` and `in_progress` hold what it decided."""

    def __init__(self, network: Network, choices: Choices, tape: Tape, given: Given) -> None:
        self._network, self._choices, self._tape, self._given = network, choices, tape, given
        self._layout = layout_of(network)
        self._weights: dict[str, dict[str, float]] = defaultdict(dict)
        for material, downstream, weight in choices.weights:
            self._weights[material][downstream] = weight
        self._order = self._layout.stock_order(choices.priorities)
        self._for_demand, self._for_stock = self._usable(()), self._usable(choices.demand_only)
        # With one route to everything, only making a material changes its position.
        self._conserves_positions = (
            self._layout.has_single_routes and choices.weights == self._layout.default.weights
        )

        self._receive()
        for _ in range(self._sweeps()):
            self._serve_demand()
            self._replenish()
        self._close()

    def _receive(self) -> None:
        """Due outputs arrive, and stock serves its own demand, unless that is served last."""
        network, given, zero = self._network, self._given, self._tape.zero
        net = {m: given.net.get(m, zero) - given.demand.get(m, zero) for m in network.materials}
        self._waiting: dict[str, Value] = {}
        for material in self._choices.served_last:
            on_hand = given.net.get(material, zero).positive()
            self._waiting[material], net[material] = on_hand - net[material], on_hand
        self._under_way: dict[str, Value] = defaultdict(lambda: zero)
        for unit, (due, *later) in given.in_progress.items():
            for material, edge in network.topology.graph[unit].items():
                net[material] += edge["ratio"] * due
                self._under_way[material] += edge["ratio"] * self._tape.total(later)
        strict = {
            m: room for m, room in given.room.items() if not network.disposable[network.index[m]]
        }
        self._plant = Plant(self._tape, net, dict(given.limits), strict, set(given.demand))
        self._plant.ceilings = given.ceilings if self._choices.has_ceilings else {}
        spilled = self._layout.spilled
        self._plant.barren = {
            m
            for m in network.materials
            if m not in given.levels and (m in strict or m not in spilled)
        }
        self._blocking = self._choices.has_ceilings or any(m in strict for m in spilled)

    def _sweeps(self) -> int:
        """A second sweep takes up what the first has freed: a recycle, or room for a co-product."""
        return 2 if self._blocking or self._network.topology.recycles else 1

    def _serve_demand(self) -> None:
        """Make what is still owed, by every route that has no lead time."""
        order = self._layout.demand_order(self._choices.priorities)
        for material in sorted(order, key=self._choices.served_last.__contains__):
            if material in self._given.demand:
                self._plant.net[material] -= self._waiting.pop(material, self._tape.zero)
                recipes = [r for r in self._for_demand[0][material] if r.is_instant_for(material)]
                self._obtain(material, -self._plant.net[material], recipes, self._for_demand[1], {})

    def _replenish(self) -> None:
        """Raise each echelon position to its level, downstream first and in priority order."""
        plant, levels = self._plant, self._given.levels
        recipes, instant = self._for_stock
        start: dict[str, Value] = {}
        for material in self._order:
            start[material] = self._position(material, start)
        made = {material: plant.made[material] for material in self._order}
        gaps = {material: levels[material] - start[material] for material in self._order}
        # On a line, nothing is made beyond a level, not even to pass it on (Clark and Scarf).
        capped = () if self._choices.pass_through else self._layout.on_lines
        allowance = {material: made[material] + gaps[material] for material in capped}
        for quotas in (self._first_claims(gaps, start), gaps):
            positions: dict[str, Value] = {}
            for material in self._order:
                if material in quotas:
                    wanted = quotas[material] - (plant.made[material] - made[material])
                    if not self._conserves_positions:
                        gap = levels[material] - self._position(material, positions)
                        wanted = gap if quotas is gaps else wanted.at_most(gap)
                    self._obtain(material, wanted, recipes[material], instant, allowance)
                positions[material] = self._position(material, positions)

    def _first_claims(
        self, gaps: dict[str, Value], positions: dict[str, Value]
    ) -> dict[str, Value]:
        """What each material gets before any is filled up: its fair share, or just its backlog."""
        recipes = self._for_stock[0]
        if self._choices.rationing == "proportional":
            return proportional_quotas(self._plant, gaps, recipes, self._layout.rank)
        return {
            material: gaps[material].at_most(-positions[material])
            for order in self._choices.priorities
            for material in order
            if self._network.backordered[self._network.index[material]]
            and not all(recipe.is_instant_for(material) for recipe in recipes[material])
        }

    def _close(self) -> None:
        """What is still owed is backlogged or lost, and an excess is thrown away."""
        network, given, plant, zero = self._network, self._given, self._plant, self._tape.zero
        self.flows: dict[str, dict[str, Value]] = defaultdict(dict)
        self.flows["rates"] = {unit: plant.rates[unit] for unit in network.units}
        for i, material in enumerate(network.materials):
            left = zero if material in plant.barren else plant.net[material].positive()
            if network.supplied[i]:
                self.flows["supply"][material] = plant.rates[supply_of(material)]
            if network.disposable[i]:
                kept = left.at_most(given.room[material]) if material in given.room else left
                if material in given.disposal_levels:
                    kept = kept.at_most(given.disposal_levels[material])
                self.flows["disposal"][material], left = left - kept, kept
            if network.storable[i]:
                self.flows["stock"][material] = left
            if network.demanded[i]:
                unmet = (-plant.net[material]).positive()
                self.flows["backlog" if network.backordered[i] else "lost"][material] = unmet
                self.flows["served"][material] = (given.demand[material] - unmet).positive()
        self.in_progress = {
            unit: [*later, plant.rates[unit]] for unit, (_, *later) in given.in_progress.items()
        }

    def _obtain(
        self,
        material: str,
        wanted: Value,
        recipes: list[Recipe],
        instant: Mapping[str, list[Recipe]],
        allowance: Mapping[str, Value],
    ) -> None:
        plant, room = self._plant, self._given.room.get(material)

        def run(route: Route, amount: Value) -> Value:
            if room is not None and route[0][1].is_instant_for(material):
                amount = amount.at_most(room - plant.net[material])
            return plant.run(route, amount, allowance)

        for recipe in recipes[1:] if self._choices.surplus_first else ():
            if covered := [
                self._surplus(m) / r for m, r in recipe.uses.items() if m in self._given.levels
            ]:
                route = next(routes_of(material, recipe, instant, self._layout.rank))
                wanted -= run(route, reduce(Value.at_most, covered, wanted))
        for recipe in recipes:
            for route in routes_of(material, recipe, instant, self._layout.rank):
                wanted -= run(route, wanted)

    def _surplus(self, material: str) -> Value:
        """Its stock beyond the part of its level that is not meant for the tanks downstream."""
        levels = self._given.levels
        passed_on = self._tape.total(
            w * levels[name] for name, w in self._weights[material].items()
        )
        return self._plant.available(material) - (levels[material] - passed_on).positive()

    def _position(self, material: str, downstream: Mapping[str, Value]) -> Value:
        network, i = self._network, self._network.index[material]
        own = self._plant.net[material]
        if not network.storable[i]:
            own = own.at_most(self._tape.zero)
        if network.lost_sales[i]:
            own = own.positive()
        echelon = self._tape.total(
            w * downstream[name] for name, w in self._weights[material].items()
        )
        return echelon + self._under_way[material] + self._plant.sent[material] + own

    def _usable(
        self, excluded: tuple[tuple[str, str], ...]
    ) -> tuple[dict[str, list[Recipe]], dict[str, list[Recipe]]]:
        """Each material's recipes in order, and those of them that can feed another on the spot."""
        layout, recipes = self._layout, {}
        instant: dict[str, list[Recipe]] = {}
        for material, sources in layout.sources(self._choices).items():
            listed = layout.recipes(material, [s for s in sources if (material, s) not in excluded])
            recipes[material] = listed
            instant[material] = []
            for recipe in listed:
                upstream = all(layout.rank[name] < layout.rank[material] for name in recipe.uses)
                if upstream and recipe.is_instant_for(material):
                    instant[material].append(recipe)
                    if (
                        not recipe.uses
                        and len(recipe.gives) == 1
                        and self._given.limits.keys().isdisjoint(recipe.rates)
                    ):
                        break  # it never runs out, so later ones would never be reached
        return recipes, instant
