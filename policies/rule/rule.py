"""The rule itself: one period, from the state and the data to every rate.

Rule 1 is the special case that has no levels but basestocks, disposal levels and ceilings.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce

from scipy import sparse

from policies.engine.ledger import Ledger
from policies.engine.tape import Value
from policies.rule.choices import BY_SHARES, Choices, Key
from policies.rule.defaults import defaults_of
from policies.rule.explosion import Explosion
from policies.rule.mrp import Orders
from policies.rule.pulling import Puller
from policies.rule.rationing import fair_quotas
from policies.rule.recipes import Recipe
from policies.rule.routes import Route, routes_of
from policies.rule.sourcing import Feeders, Sourcing
from policies.rule.structure import Structure


@dataclass(frozen=True)
class Rule:
    """A network's structure and a policy's choices: all that the engine traces."""

    structure: Structure
    choices: Choices

    @cached_property
    def keys(self) -> tuple[Key, ...]:
        """What each parameter is."""
        return *(("basestocks", m) for m in self.structure.stocked), *self.choices.extras

    @cached_property
    def sourcing(self) -> Sourcing:
        return Sourcing(self.structure, self.choices)

    @cached_property
    def mrp_items(self) -> frozenset[str]:
        """The materials that go by their own position, and are pulled in lots by their users."""
        return frozenset(self.choices.mrp_order)

    @cached_property
    def echelons(self) -> sparse.csr_array:
        """Entry (m, k) is what a unit of k adds to the echelon position of m, by its weights."""
        if self.choices.weights == defaults_of(self.structure).choices.weights:
            return self.structure.echelons
        weights: dict[str, dict[str, float]] = {m: {} for m in self.structure.stocked}
        for material, downstream, weight in self.choices.weights:
            weights[material][downstream] = weight
        return self.structure.topology.accumulate(weights)

    @property
    def width(self) -> int:
        return len(self.keys)

    @property
    def demand_order(self) -> list[str]:
        network, order = (
            self.structure.network,
            defaults_of(self.structure).demand_order(self.choices.priorities),
        )
        sold = [m for m in order if network.demanded[network.index[m]]]
        sold = [m for m in sold if m not in self.mrp_items]
        return sorted(sold, key=self.choices.served_last.__contains__)

    @cached_property
    def pooled(self) -> list[str]:
        """The products whose customers share a shortfall."""
        if self.choices.rationing != "pooled":
            return []
        apart = {*self.choices.served_last, *self.choices.served_after_stock, *self.mrp_items}
        return [m for m in self.structure.made_to_order if m not in apart]

    @property
    def stock_order(self) -> list[str]:
        """The stocked materials, downstream first and otherwise the most urgent first."""
        orders: Sequence[Sequence[str]] = self.choices.priorities
        if self.mrp_items:
            others = ([m for m in order if m not in self.mrp_items] for order in orders)
            orders = [self.choices.mrp_order, *others]
        return defaults_of(self.structure).stock_order(orders)

    @property
    def sweeps(self) -> int:
        """A second sweep takes up what the first has freed: a recycle, a lot, or room in a tank."""
        structure = self.structure
        has_ceilings = any(key[0] == "ceilings" for key in self.choices.extras)
        blocking = has_ceilings or not structure.hard_limited.isdisjoint(structure.by_products)
        awaited = set(structure.made_in_lots)
        if self.mrp_items:  # these are pulled in turn, so none of them has to wait for a sweep
            not_pulled = structure.made_at_once - self.mrp_items
            awaited &= not_pulled
            blocking = blocking and bool(not_pulled)
        feeds_on = any(structure.topology.flow[m] for m in awaited)
        return 2 if blocking or feeds_on or structure.topology.recycles else 1

    def decide(self, ledger: Ledger, parameters: Sequence[Value]) -> None:
        tables: dict[str, dict[Key, Value]] = defaultdict(dict)
        for key, value in zip(self.keys, parameters, strict=True):
            tables[key[0]][key[1:]] = value
        _Steps(self, ledger, tables).run()


class _Steps:
    def __init__(self, rule: Rule, ledger: Ledger, tables: dict[str, dict[Key, Value]]) -> None:
        structure, choices = self._structure, self._choices = rule.structure, rule.choices
        self._rule, self._ledger, self._tape, self._tables = rule, ledger, ledger.tape, tables
        self._sourcing, self._order = rule.sourcing, rule.stock_order
        self._weights: dict[str, dict[str, float]] = defaultdict(dict)
        for material, downstream, weight in choices.weights:
            self._weights[material][downstream] = weight
        # With one route to everything, only making a material changes its position.
        usual_weights = choices.weights == defaults_of(structure).choices.weights
        self._conserves_positions = structure.has_single_routes and usual_weights
        self._conserves_positions &= not rule.mrp_items
        for (material, chain, state), amount in tables["shifts"].items():
            shift = ledger.in_state(chain, structure.chains[chain].index(state), amount)
            for table in (tables["basestocks"], tables["source_levels"]):
                table.update(
                    {key: level + shift for key, level in table.items() if key[0] == material}
                )
        self._levels = self._by_name("basestocks")
        for source, cap in self._by_name("caps").items():
            ledger.spare[source] = (
                ledger.spare[source].at_most(cap) if source in ledger.spare else cap
            )
        ledger.keep_at_least = self._by_name("held_back")
        for material, level in self._by_name("disposal_levels").items():
            ledger.keep_at_most[material] = (
                level.at_least(ledger.min_stock[material]) if ledger.min_stock[material] else level
            )
        self._puller = Puller(ledger, structure, self._by_name("ceilings"), tables["reserves"])
        self._puller.least_runs = self._by_name("least_runs")
        every = {material: list(sources) for material, sources in self._sourcing.sources.items()}
        self._for_demand = self._sourcing.feeders_among(every, set(ledger.spare))
        self._for_stock = self._sourcing.feeders_among(self._sourcing.shared, set(ledger.spare))
        self._recipes = self._sourcing.recipes_of(self._sourcing.shared)
        self._orders = Orders(self._puller)
        self._joint_orders = self._sourcing.joint_orders(self._order)
        self._waiting: dict[str, Value] = {}  # demand that is kept off the books until its turn

    def run(self) -> None:
        late, order = self._choices.served_after_stock, self._rule.demand_order
        for material in dict.fromkeys([*self._choices.served_last, *late]):
            if material not in self._rule.mrp_items:
                self._set_demand_aside(material)
        for _ in range(self._rule.sweeps):
            self._put_feeders_on_call()
            self._share_out_demand()
            self._serve_demand(material for material in order if material not in late)
            self._raise_to_first_levels()
            self._serve_demand(material for material in order if material in late)
            self._replenish()
            self._top_up()
            self._make_up_feeders()
            self._run_outlets()
        self._trade()

    def _set_demand_aside(self, material: str) -> None:
        ledger, zero = self._ledger, self._tape.zero
        stock, backlog = (
            ledger.past.get((flow, material, 1), zero) for flow in ("stock", "backlog")
        )
        if self._structure.version == 1:
            backlog = (backlog - stock + ledger.min_stock[material]).positive()
        self._waiting[material] = ledger.demand[material] + backlog
        ledger.net[material] += self._waiting[material]

    def _share_out_demand(self) -> None:
        """Where not all that is owed can be made, each product is left short by its share."""
        if not (owed := {material: self._ledger.owed(material) for material in self._rule.pooled}):
            return
        rank, shares = self._structure.rank, self._by_name("shares")
        for material, quota in fair_quotas(self._puller, owed, self._recipes, rank, shares).items():
            wanted = quota.at_most(self._ledger.owed(material))
            self._obtain(material, wanted, self._recipes[material], self._for_stock, {})

    def _serve_demand(self, materials: Iterable[str]) -> None:
        """Make what is still owed, by every route that has no lead time."""
        ledger, sourcing = self._ledger, self._sourcing
        for material in materials:
            ledger.net[material] -= self._waiting.pop(material, self._tape.zero)
            if not sourcing.with_own_level[material]:
                recipes = [
                    r for s in sourcing.sources[material] for r in sourcing.recipes(material, s)
                ]
                instant = [recipe for recipe in recipes if recipe.is_instant_for(material)]
                self._obtain(material, ledger.owed(material), instant, self._for_demand, {})
                continue
            for source in sourcing.sources[material]:
                if instant := [
                    r for r in sourcing.recipes(material, source) if r.is_instant_for(material)
                ]:
                    wanted = ledger.owed(material)
                    if source in sourcing.with_own_level[material]:
                        wanted = wanted.at_most(self._own_gap(material, source, {}))
                    self._obtain(material, wanted, instant, self._for_demand, {})

    def _raise_to_first_levels(self) -> None:
        firsts = self._by_name("first_levels")
        for material in (material for material in self._order if material in firsts):
            if material in self._rule.mrp_items:
                self._reorder(material, firsts[material].at_most(self._levels[material]))
                continue
            gap = firsts[material].at_most(self._levels[material]) - self._main_position(
                material, {}
            )
            self._refill(material, gap, {})

    def _replenish(self) -> None:
        """Raise each echelon position to its level, downstream first and in priority order."""
        puller, levels, sourcing = self._puller, self._levels, self._sourcing
        for material in self._order:
            for source in sourcing.with_own_level[material]:
                if sourcing.goes_first(material, source):
                    self._order_from(material, source)
        start: dict[str, Value] = {}
        gaps = {
            material: levels[material] - self._main_position(material, start)
            for material in self._order
            if material not in self._rule.mrp_items
        }
        made = {material: puller.made[material] for material in self._order}
        # On a line, nothing is made beyond a level, not even to pass it on (Clark and Scarf).
        capped = () if self._choices.pass_through else self._structure.on_lines
        allowance = {
            material: made[material] + gaps[material] for material in capped if material in gaps
        }
        for quotas in (self._first_claims(gaps), gaps):
            if not quotas and quotas is not gaps:
                continue
            positions: dict[str, Value] = {}
            for material in self._order:
                if material in self._rule.mrp_items and quotas is gaps:
                    self._reorder(material, levels[material])
                    self._use_last_resorts(material)
                elif material in quotas:
                    wanted = quotas[material] - (puller.made[material] - made[material])
                    if not self._conserves_positions:
                        gap = levels[material] - self._main_position(material, positions)
                        wanted = gap if quotas is gaps else wanted.at_most(gap)
                    self._refill(material, wanted, allowance)
                if not self._conserves_positions:
                    positions[material] = self._echelon(material, positions)

    def _first_claims(self, gaps: dict[str, Value]) -> dict[str, Value]:
        """What each material gets before any is filled up: its fair share, or just its backlog."""
        network, rationing = self._structure.network, self._choices.rationing
        if rationing != "priority":
            shares = self._by_name("shares") if rationing in BY_SHARES else None
            return fair_quotas(self._puller, gaps, self._recipes, self._structure.rank, shares)
        return {
            material: gaps[material].at_most(
                gaps[material] - self._levels[material] + self._ledger.min_stock[material]
            )
            for order in self._choices.priorities
            for material in order
            if network.backordered[network.index[material]]
            and material in gaps
            and not all(recipe.is_instant_for(material) for recipe in self._recipes[material])
        }

    def _reorder(self, material: str, level: Value) -> None:
        """Raise an MRP item to `level`, if it is below its reorder point or has been started."""
        for unit, recipes in self._joint_orders.items():
            if material in recipes:
                if material == next(iter(recipes)):
                    self._reorder_jointly(unit, recipes)
                return
        if self._recipes[material]:
            position = self._reorder_position(material)
            self._orders.whole_lots[material] = self._levels[material] - position
            wanted = level - position
            self._refill(material, wanted.where(self._is_triggered(material)), {})

    def _reorder_jointly(self, unit: str, recipes: Mapping[str, Recipe]) -> None:
        """When one of them is due, all are raised to their levels."""
        is_due = reduce(Value.at_least, map(self._is_triggered, recipes))
        wanted = {m: (self._levels[m] - self._reorder_position(m)).where(is_due) for m in recipes}
        self._orders.place_jointly(unit, recipes, wanted, self._for_stock.with_lots)

    def _is_triggered(self, material: str) -> Value:
        """Positive for an MRP item that is below its reorder point, or has been started."""
        gap = self._tables["reorder_gaps"].get((material,), self._tape.zero)
        below = self._levels[material] - self._reorder_position(material) - gap
        return below.at_least(self._orders.ordered[material])

    def _reorder_position(self, material: str) -> Value:
        is_instant = any(recipe.is_instant_for(material) for recipe in self._recipes[material][:1])
        window = self._sourcing.window(material, *self._sourcing.shared[material])
        return self._position(material, {}, window, can_still_sell=is_instant)

    def _use_last_resorts(self, material: str) -> None:
        """What is still owed of an MRP item comes from the sources that never build stock."""
        for name, source in self._choices.demand_only:
            if name == material:
                recipes = self._sourcing.recipes(material, source)
                instant = [recipe for recipe in recipes if recipe.is_instant_for(material)]
                self._obtain(material, self._ledger.owed(material), instant, self._for_demand, {})

    def _top_up(self) -> None:
        """The other sources with a level of their own get what the main ones have left."""
        for material in self._order:
            for source in self._sourcing.with_own_level[material]:
                if not self._sourcing.goes_first(material, source):
                    self._order_from(material, source)

    def _run_outlets(self) -> None:
        for unit, material, recipe in self._sourcing.outlets:
            levels = {key[1]: x for key, x in self._tables["outlets"].items() if key[0] == unit}
            amount = self._within(recipe, levels)
            self._puller.run(
                next(
                    routes_of(material, recipe, self._for_stock.without_lots, self._structure.rank)
                ),
                amount,
                {},
            )

    def _trade(self) -> None:
        trades = self._tables["trades"]
        for pair in dict.fromkeys(key[:2] for key in trades):
            recipe = self._structure.recipes.trading(*pair)
            assert recipe
            amount = self._within(
                recipe, {key[2]: x for key, x in trades.items() if key[:2] == pair}
            )
            for source in (source for source, rate in recipe.rates.items() if rate < 0):
                amount = amount.at_most(self._ledger.rates[source] / -recipe.rates[source])
            self._puller.run([("", recipe)], amount, {})

    def _within(self, recipe: Recipe, levels: Mapping[str, Value]) -> Value:
        """How far a recipe can run before an input is down, or an output up, to its level."""
        ledger, limits = self._ledger, []
        for material, level in levels.items():
            if material in recipe.uses:
                limits.append((ledger.net[material] - level) / recipe.uses[material])
            elif ratio := recipe.gives.get(material, 0) + recipe.sends.get(material, 0):
                limits.append((level - ledger.net[material] - ledger.under_way[material]) / ratio)
        return reduce(Value.at_most, limits)

    def _put_feeders_on_call(self) -> None:
        """On a long line, pulling each tank from the far end would take time by the square."""
        for material in self._sourcing.feeders:
            most = self._puller.most([(material, self._feeding(material))])
            plenty = self._tape.constant(1e200) if most is None else most
            self._puller.on_call[material] = self._puller.made[material] + plenty

    def _make_up_feeders(self) -> None:
        for material in reversed(self._sourcing.feeders):
            owed, recipe = self._ledger.owed(material).positive(), self._feeding(material)
            self._ledger.run(recipe, owed)
            self._puller.made[material] += owed
        self._puller.on_call.clear()

    def _feeding(self, material: str) -> Recipe:
        return self._sourcing.recipes(material, self._sourcing.sources[material][0])[0]

    def _refill(self, material: str, wanted: Value, allowance: Mapping[str, Value]) -> None:
        """From the sources that follow the basestock."""
        if (limit := self._tables["stock_limits"].get((material,))) is not None:
            own = self._ledger.available(material) + self._ledger.min_stock[material]
            wanted = wanted.at_most(limit - own - self._ledger.under_way[material])
        self._obtain(material, wanted, self._recipes[material], self._for_stock, allowance)

    def _order_from(self, material: str, source: str) -> None:
        recipes = self._sourcing.recipes(material, source)
        wanted = self._own_gap(material, source, {})
        for (name, rival), level in self._tables["relief_levels"].items():
            if name == material and self._sourcing.lead_time(source):
                lacking = (level - self._position(rival, {})).positive()
                wanted += self._structure.rivals_of(material)[rival] * lacking
        self._obtain(material, wanted, recipes, self._for_stock, {})

    def _obtain(
        self,
        material: str,
        wanted: Value,
        recipes: list[Recipe],
        feeders: Feeders,
        allowance: Mapping[str, Value],
    ) -> None:
        room, rank = self._ledger.room.get(material), self._structure.rank

        is_mrp_item = material in self._rule.mrp_items
        has_gap = (material,) in self._tables["reorder_gaps"] and not is_mrp_item
        # Where some sources have lots, the gap holds back only those.
        gates_all = material not in self._structure.made_in_lots

        def routes(recipe: Recipe) -> Iterator[Route | None]:
            """None stands for an explosion, which covers all routes at once."""
            if self._rule.mrp_items and (
                is_mrp_item
                or Explosion(self._puller, {material: recipe}, feeders.with_lots).pulls_lots
            ):
                return iter([None])
            return routes_of(material, recipe, feeders.without_lots, rank)

        def run(recipe: Recipe, route: Route | None, amount: Value) -> Value:
            if room is not None and recipe.is_instant_for(material):
                amount = amount.at_most(self._ledger.free_room(material))
            if has_gap and (recipe.lots or gates_all):
                amount = amount.where(self._is_due(material, recipe))
            if route is None:
                return self._orders.place(material, recipe, amount, feeders.with_lots)
            return self._puller.run(route, amount, allowance)

        for recipe in recipes[1:] if self._choices.surplus_first else ():
            if covered := [
                self._surplus(m) / r for m, r in recipe.uses.items() if m in self._levels
            ]:
                wanted -= run(recipe, next(routes(recipe)), reduce(Value.at_most, covered, wanted))
        for recipe in recipes:
            for route in routes(recipe):
                wanted -= run(recipe, route, wanted)

    def _is_due(self, material: str, recipe: Recipe) -> Value:
        """Positive below the reorder point, and where the unit is running anyway."""
        source = next(iter(recipe.rates))
        if source in self._sourcing.with_own_level[material]:
            gap = self._own_gap(material, source, {})
        else:
            gap = self._levels[material] - self._position(
                material, {}, can_still_sell=recipe.is_instant_for(material)
            )
        beyond = gap - self._tables["reorder_gaps"][material,]
        if recipe.lots:
            return beyond.at_least(self._ledger.setups[recipe.lots[0]])
        return beyond.at_least(self._puller.made[material])

    def _surplus(self, material: str) -> Value:
        """Its stock beyond the part of its level that is not meant for the tanks downstream."""
        levels, ledger = self._levels, self._ledger
        passed_on = self._tape.total(
            w * levels[name] for name, w in self._weights[material].items()
        )
        return (
            ledger.available(material)
            - (levels[material] - passed_on - ledger.min_stock[material]).positive()
        )

    def _own_gap(self, material: str, source: str, known: dict[str, Value]) -> Value:
        window, instant = (
            self._sourcing.window(material, source),
            not self._sourcing.lead_time(source),
        )
        return self._tables["source_levels"][material, source] - self._position(
            material, known, window, instant
        )

    def _main_position(self, material: str, known: dict[str, Value]) -> Value:
        return self._position(
            material, known, self._sourcing.window(material, *self._sourcing.shared[material])
        )

    def _position(
        self,
        material: str,
        known: dict[str, Value],
        window: int | None = None,
        can_still_sell: bool = False,
    ) -> Value:
        """What its levels are set against: an MRP item's own position, or else the echelon's."""
        if material in self._rule.mrp_items:
            return self._on_hand(material, can_still_sell) + self._on_order(material, window)
        return self._echelon(material, known, window, can_still_sell)

    def _echelon(
        self,
        material: str,
        known: dict[str, Value],
        window: int | None = None,
        can_still_sell: bool = False,
    ) -> Value:
        """`known` has echelon positions downstream, and gains those that had to be worked out."""
        position = self._on_hand(material, can_still_sell)
        for name, weight in self._weights[material].items():
            if name not in known:
                known[name] = self._echelon(name, known)
            position += weight * known[name]
        return position + self._on_order(material, window)

    def _on_hand(self, material: str, can_still_sell: bool) -> Value:
        """Its net stock, without what is lost or expires before it can be of use."""
        ledger = self._ledger
        network = self._structure.network
        stock = ledger.net[material]
        if not network.storable[network.index[material]]:
            stock = stock.at_most(self._tape.zero)
        if network.lost_sales[network.index[material]] and not can_still_sell:
            stock = stock.at_least(ledger.min_stock[material])
        if (young := ledger.keeps(material)) is not None:
            stock = stock.at_most(young)
        if (usage := self._tables["usage_rates"].get((material,))) is not None:
            lead_time = self._sourcing.lead_time(*self._sourcing.shared[material][:1])
            for wait in range(1, lead_time):
                if (young := ledger.keeps(material, further=wait)) is not None:
                    stock = stock.at_most(young + wait * usage)
            if network.lost_sales[network.index[material]]:  # no order can serve what is lost first
                stock = stock.at_least((lead_time - 1) * usage - ledger.under_way[material])
        return stock

    def _on_order(self, material: str, window: int | None) -> Value:
        """An open order counts once it is due before a new one could arrive."""
        ledger = self._ledger
        if window is None:
            lead_time = self._sourcing.lead_time(*self._sourcing.sources[material])
            return ledger.under_way[material] + ledger.due_within(material, lead_time)
        return ledger.arriving(material, window) + ledger.due_within(material, window)

    def _by_name(self, table: str) -> dict[str, Value]:
        return {key[0]: value for key, value in self._tables[table].items()}
