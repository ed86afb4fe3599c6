"""Pulls a material along a route: how far the route can run, and running it that far."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from functools import reduce

from policies.engine.effects import effects_of
from policies.engine.ledger import Ledger
from policies.engine.tape import Value
from policies.rule.lots import in_lots
from policies.rule.recipes import Recipe
from policies.rule.routes import Route
from policies.rule.structure import Structure

# A net requirement for making an amount x: the highest of `slope * x - covered`, or 0.
Requirement = list[tuple[float, Value]]
_MOST_PIECES = 16
_FLAT = 1e-30


class Puller:
    """Runs routes on a ledger, and counts what they have `made`, on hand or under way."""

    def __init__(
        self,
        ledger: Ledger,
        structure: Structure,
        ceilings: Mapping[str, Value],
        reserves: Mapping[tuple[str, ...], Value],
    ) -> None:
        self.ledger, self.tape, self._never_in_stock = ledger, ledger.tape, structure.never_in_stock
        self._ceilings, self._reserves = ceilings, reserves
        self._setup = effects_of(ledger.network).setup
        self._hard_limits = {m: x for m, x in ledger.room.items() if m in structure.hard_limited}
        self.made: dict[str, Value] = defaultdict(lambda: ledger.tape.zero)
        self.least_runs: dict[str, Value] = {}
        self.on_call: dict[str, Value] = {}  # may be drawn now and made later in the period

    def available(self, material: str, route: Route | None = None) -> Value:
        """What may be drawn, by any route or by the units of this one."""
        if material in self.on_call:
            return self.ledger.available(material) + self.on_call[material] - self.made[material]
        if material in self._never_in_stock:
            return self.tape.zero
        free = self.ledger.available(material)
        if route and self._reserves:
            keys = ((material, unit) for _, recipe in route for unit in recipe.rates)
            if kept := [self._reserves[key] for key in keys if key in self._reserves]:
                free = (free - reduce(Value.at_least, kept)).positive()
        return free

    def most(self, route: Route) -> Value | None:
        """How far a route could run, leaving aside the room for its product; None without limit."""
        limits = self._bounds(route, {}, needs_room=False)
        return reduce(Value.at_most, limits) if limits else None

    def run(self, route: Route, wanted: Value, allowance: Mapping[str, Value]) -> Value:
        """Make as much of `wanted` as the route allows, and return that amount.

        Each input comes from stock first, and the rest from its recipe in the route. No more
        than `allowance` may be made of a material in all.
        """
        limits, head = self._bounds(route, allowance), route[0][1]
        if head.lots:
            most = reduce(Value.at_most, limits) if limits else None
            amount = in_lots(self.ledger, head, wanted, most, self.least_runs.get(route[0][0]))
        else:
            amount = reduce(Value.at_most, limits, wanted).positive()
        used: dict[str, Value] = defaultdict(lambda: self.tape.zero)
        stocks = [self.available(material, route) for material, _ in route[1:]]
        stocks.insert(0, self.tape.zero)
        for unit in head.lots:
            started = self.ledger.set_up(unit, amount)
            for name, needed in self._setup.get(unit, {}).items():
                used[name] += needed * started
        for place, (material, recipe) in enumerate(route):
            size = amount
            if place:
                size = (
                    (used[material] - stocks[place]).positive() if stocks[place] else used[material]
                )
            for name, ratio in recipe.uses.items():
                used[name] += ratio * size
            self.make(recipe, size)
        return amount

    def make(self, recipe: Recipe, amount: Value) -> None:
        """Run one recipe, whose inputs the caller provides."""
        for name, ratio in (*recipe.gives.items(), *recipe.sends.items()):
            self.made[name] += ratio * amount
        self.ledger.run(recipe, amount)

    def rooms(self, material: str, as_by_product: bool) -> list[Value]:
        """How much more of it fits below its tank's limit and, for a by-product, its ceiling."""
        rooms = [self.ledger.free_room(material)] if material in self._hard_limits else []
        if as_by_product and material in self._ceilings:
            rooms.append(self._ceilings[material] - self.ledger.net[material])
        return rooms

    def sure_to_fit(self, recipe: Recipe) -> dict[str, float]:
        """Those of a recipe's later outputs that must not overflow, with their ratios."""
        network = self.ledger.network
        return {m: ratio for m, ratio in recipe.sends.items() if network.must_fit[network.index[m]]}

    @property
    def has_reserves(self) -> bool:
        return bool(self._reserves)

    def _bounds(
        self, route: Route, allowance: Mapping[str, Value], needs_room: bool = True
    ) -> list[Value]:
        needs = self._limits(route, allowance, needs_room)
        return [(left + covered) / slope for need, left in needs for slope, covered in need]

    def _limits(
        self, route: Route, allowance: Mapping[str, Value], needs_room: bool = True
    ) -> list[tuple[Requirement, Value]]:
        """Each need along the route, with what is left to meet it."""
        inputs: dict[str, Requirement] = {}
        loads: dict[str, Requirement] = {}
        fills: dict[str, Requirement] = {}
        extras: dict[str, Requirement] = {}
        orders: dict[str, Requirement] = {}
        limits = []
        for unit in route[0][1].lots:  # a set-up's need does not grow with the amount
            for name, needed in self._setup.get(unit, {}).items():
                covered = inputs.get(name, [(0, self.tape.zero)])[0][1]
                inputs[name] = [
                    (_FLAT * needed, covered - self.ledger.not_set_up(unit) * needed * (1 - 1e-12))
                ]
        for place, (material, recipe) in enumerate(route):
            size: Requirement = [(1.0, self.tape.zero)]
            if place:
                stock = self.available(material, route)
                size = [(slope, covered + stock) for slope, covered in inputs.pop(material)]
                if material in allowance:
                    limits.append((size, (allowance[material] - self.made[material]).positive()))
            by_products = {
                m: r
                for m, r in recipe.gives.items()
                if m in self._hard_limits and not ((place or not needs_room) and m == material)
            }
            bounded = {
                name: rate
                for name, rate in recipe.rates.items()
                if name in self.ledger.spare and rate > 0
            }
            capped = {
                m: r for m, r in recipe.gives.items() if m in self._ceilings and m != material
            }
            tables = (
                (inputs, recipe.uses),
                (loads, bounded),
                (fills, by_products),
                (extras, capped),
                (orders, self.sure_to_fit(recipe)),
            )
            for table, ratios in tables:
                for name, ratio in ratios.items():
                    scaled = [(ratio * slope, ratio * covered) for slope, covered in size]
                    table[name] = _add(table[name], scaled) if name in table else scaled
        limits += [(need, self.available(name, route)) for name, need in inputs.items()]
        limits += [(need, self.ledger.spare[name]) for name, need in loads.items()]
        limits += [
            (need, (self._ceilings[m] - self.ledger.net[m]).positive())
            for m, need in extras.items()
        ]
        limits += [(need, self.ledger.room_for_orders(m).positive()) for m, need in orders.items()]
        return limits + [(need, self.ledger.free_room(name)) for name, need in fills.items()]


def _add(first: Requirement, second: Requirement) -> Requirement:
    """The sum of two needs: every pair of pieces, and each alone where the other can be 0."""
    if len(first) * len(second) > _MOST_PIECES:
        first, second = _bound(first), _bound(second)
    pieces = [(a + b, x + y) for a, x in first for b, y in second]
    for one, other in ((first, second), (second, first)):
        if all(covered for _, covered in other):
            pieces += one
    return pieces


def _bound(need: Requirement) -> Requirement:
    """One piece that is nowhere lower, so that a wide assembly errs on the safe side."""
    covered = need[0][1]
    for _, other in need[1:]:
        covered = covered.at_most(other)
    return [(max(slope for slope, _ in need), covered)]
