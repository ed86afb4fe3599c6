"""The rule itself: one period, from the state and the data to every rate."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import reduce

from policies.engine.ledger import Ledger
from policies.engine.tape import Value
from policies.rule.choices import Choices
from policies.rule.defaults import defaults_of
from policies.rule.pulling import Puller
from policies.rule.rationing import proportional_quotas
from policies.rule.recipes import Recipe
from policies.rule.routes import Route, routes_of
from policies.rule.structure import Structure


@dataclass(frozen=True)
class Rule:
    """A network's structure and a policy's choices: all that the engine traces."""

    structure: Structure
    choices: Choices

    @property
    def width(self) -> int:
        return len(self.structure.column_materials)

    def decide(self, ledger: Ledger, parameters: Sequence[Value]) -> None:
        values = iter(parameters)
        levels = {
            key: {m: next(values) for m in names} for key, names in self.structure.columns.items()
        }
        _Steps(self, ledger, levels).run()


class _Steps:
    def __init__(self, rule: Rule, ledger: Ledger, levels: Mapping[str, dict[str, Value]]) -> None:
        structure, choices, network = rule.structure, rule.choices, ledger.network
        self._structure, self._choices, self._network = structure, choices, network
        self._ledger, self._tape, self._levels = ledger, ledger.tape, levels["basestocks"]
        self._defaults = defaults_of(structure)
        self._weights: dict[str, dict[str, float]] = defaultdict(dict)
        for material, downstream, weight in choices.weights:
            self._weights[material][downstream] = weight
        self._order = self._defaults.stock_order(choices.priorities)
        self._for_demand, self._for_stock = self._usable(()), self._usable(choices.demand_only)
        # With one route to everything, only making a material changes its position.
        self._conserves_positions = (
            structure.has_single_routes and choices.weights == self._defaults.choices.weights
        )
        hard_limits = {m for m in ledger.room if not network.disposable[network.index[m]]}
        never_in_stock = {
            m
            for m in network.materials
            if m not in self._levels and (m in hard_limits or m not in structure.by_products)
        }
        self._puller = Puller(
            ledger, never_in_stock, levels["ceilings"] if choices.has_ceilings else {}
        )
        self._blocking = choices.has_ceilings or not hard_limits.isdisjoint(structure.by_products)
        ledger.keep_at_most = {
            m: x.at_least(ledger.heel[m]) if ledger.heel[m] else x
            for m, x in levels["disposal_levels"].items()
        }

    def run(self) -> None:
        ledger, zero = self._ledger, self._tape.zero
        self._waiting: dict[str, Value] = {}  # demand that is kept off the books until its turn
        for material in self._choices.served_last:
            stock, backlog = (
                ledger.past.get((flow, material, 1), zero) for flow in ("stock", "backlog")
            )
            self._waiting[material] = (
                ledger.demand[material] + (backlog - stock + ledger.heel[material]).positive()
            )
            ledger.net[material] += self._waiting[material]
        # A second sweep takes up what the first has freed: a recycle, or room for a co-product.
        for _ in range(2 if self._blocking or self._structure.topology.recycles else 1):
            self._serve_demand()
            self._replenish()

    def _serve_demand(self) -> None:
        """Make what is still owed, by every route that has no lead time."""
        order = self._defaults.demand_order(self._choices.priorities)
        for material in sorted(order, key=self._choices.served_last.__contains__):
            if material in self._ledger.demand:
                self._ledger.net[material] -= self._waiting.pop(material, self._tape.zero)
                recipes = [r for r in self._for_demand[0][material] if r.is_instant_for(material)]
                self._obtain(
                    material, self._ledger.owed(material), recipes, self._for_demand[1], {}
                )

    def _replenish(self) -> None:
        """Raise each echelon position to its level, downstream first and in priority order."""
        puller, levels = self._puller, self._levels
        recipes, instant = self._for_stock
        start: dict[str, Value] = {}
        for material in self._order:
            start[material] = self._position(material, start)
        made = {material: puller.made[material] for material in self._order}
        gaps = {material: levels[material] - start[material] for material in self._order}
        # On a line, nothing is made beyond a level, not even to pass it on (Clark and Scarf).
        capped = () if self._choices.pass_through else self._structure.on_lines
        allowance = {material: made[material] + gaps[material] for material in capped}
        for quotas in (self._first_claims(gaps, start), gaps):
            positions: dict[str, Value] = {}
            for material in self._order:
                if material in quotas:
                    wanted = quotas[material] - (puller.made[material] - made[material])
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
            return proportional_quotas(self._puller, gaps, recipes, self._structure.rank)
        return {
            material: gaps[material].at_most(self._ledger.heel[material] - positions[material])
            for order in self._choices.priorities
            for material in order
            if self._network.backordered[self._network.index[material]]
            and not all(recipe.is_instant_for(material) for recipe in recipes[material])
        }

    def _obtain(
        self,
        material: str,
        wanted: Value,
        recipes: list[Recipe],
        instant: Mapping[str, list[Recipe]],
        allowance: Mapping[str, Value],
    ) -> None:
        puller, room = self._puller, self._ledger.room.get(material)

        def run(route: Route, amount: Value) -> Value:
            if room is not None and route[0][1].is_instant_for(material):
                amount = amount.at_most(room - self._ledger.net[material])
            return puller.run(route, amount, allowance)

        for recipe in recipes[1:] if self._choices.surplus_first else ():
            if covered := [
                self._surplus(m) / r for m, r in recipe.uses.items() if m in self._levels
            ]:
                route = next(routes_of(material, recipe, instant, self._structure.rank))
                wanted -= run(route, reduce(Value.at_most, covered, wanted))
        for recipe in recipes:
            for route in routes_of(material, recipe, instant, self._structure.rank):
                wanted -= run(route, wanted)

    def _surplus(self, material: str) -> Value:
        """Its stock beyond the part of its level that is not meant for the tanks downstream."""
        levels = self._levels
        passed_on = self._tape.total(
            w * levels[name] for name, w in self._weights[material].items()
        )
        return (
            self._puller.available(material)
            - (levels[material] - passed_on - self._ledger.heel[material]).positive()
        )

    def _position(self, material: str, downstream: Mapping[str, Value]) -> Value:
        network, i = self._network, self._network.index[material]
        own = self._ledger.net[material]
        if not network.storable[i]:
            own = own.at_most(self._tape.zero)
        if network.lost_sales[i]:
            own = own.at_least(self._ledger.heel[material])
        echelon = self._tape.total(
            w * downstream[name] for name, w in self._weights[material].items()
        )
        return echelon + self._ledger.under_way[material] + own

    def _usable(
        self, excluded: tuple[tuple[str, str], ...]
    ) -> tuple[dict[str, list[Recipe]], dict[str, list[Recipe]]]:
        """Each material's recipes in order, and those of them that can feed another on the spot."""
        structure, recipes = self._structure, {}
        instant: dict[str, list[Recipe]] = {}
        for material, sources in self._defaults.sources(self._choices).items():
            listed = structure.recipes_by(
                material, [s for s in sources if (material, s) not in excluded]
            )
            recipes[material] = listed
            instant[material] = []
            for recipe in listed:
                upstream = all(
                    structure.rank[name] < structure.rank[material] for name in recipe.uses
                )
                if upstream and recipe.is_instant_for(material):
                    instant[material].append(recipe)
                    if (
                        not recipe.uses
                        and len(recipe.gives) == 1
                        and self._ledger.spare.keys().isdisjoint(recipe.rates)
                    ):
                        break  # it never runs out, so later ones would never be reached
        return recipes, instant
