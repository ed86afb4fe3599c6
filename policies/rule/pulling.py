"""Pulls a material along a route: how far the route can run, and running it that far."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Mapping

from policies.engine.ledger import Ledger
from policies.engine.tape import Value
from policies.rule.routes import Route

# A net requirement for making an amount x: the highest of `slope * x - covered`, or 0.
Requirement = list[tuple[float, Value]]
_MOST_PIECES = 16


class Puller:
    """Runs routes on a ledger, and counts what they have `made`, on hand or under way."""

    def __init__(
        self, ledger: Ledger, never_in_stock: Collection[str], ceilings: Mapping[str, Value]
    ) -> None:
        self.ledger, self.tape, network = ledger, ledger.tape, ledger.network
        self._never_in_stock, self._ceilings = never_in_stock, ceilings
        self._hard_limits = {
            m: x for m, x in ledger.room.items() if not network.disposable[network.index[m]]
        }
        self.made: dict[str, Value] = defaultdict(lambda: ledger.tape.zero)

    def available(self, material: str) -> Value:
        return (
            self.tape.zero if material in self._never_in_stock else self.ledger.available(material)
        )

    def run(self, route: Route, wanted: Value, allowance: Mapping[str, Value]) -> Value:
        """Make as much of `wanted` as the route allows, and return that amount.

        Each input comes from stock first, and the rest from its recipe in the route. No more
        than `allowance` may be made of a material in all.
        """
        amount = wanted
        for need, left in self._limits(route, allowance):
            for slope, covered in need:
                amount = amount.at_most((left + covered) / slope)
        amount = amount.positive()
        used: dict[str, Value] = defaultdict(lambda: self.tape.zero)
        stocks = [self.available(material) for material, _ in route]
        for place, (material, recipe) in enumerate(route):
            size = amount
            if place:
                size = (
                    (used[material] - stocks[place]).positive() if stocks[place] else used[material]
                )
            for name, ratio in recipe.uses.items():
                used[name] += ratio * size
            for name, ratio in (*recipe.gives.items(), *recipe.sends.items()):
                self.made[name] += ratio * size
            self.ledger.run(recipe, size)
        return amount

    def _limits(
        self, route: Route, allowance: Mapping[str, Value]
    ) -> list[tuple[Requirement, Value]]:
        """Each need along the route, with what is left to meet it."""
        inputs: dict[str, Requirement] = {}
        loads: dict[str, Requirement] = {}
        fills: dict[str, Requirement] = {}
        extras: dict[str, Requirement] = {}
        limits = []
        for place, (material, recipe) in enumerate(route):
            size: Requirement = [(1.0, self.tape.zero)]
            if place:
                stock = self.available(material)
                size = [(slope, covered + stock) for slope, covered in inputs.pop(material)]
                if material in allowance:
                    limits.append((size, (allowance[material] - self.made[material]).positive()))
            by_products = {
                m: r
                for m, r in recipe.gives.items()
                if m in self._hard_limits and not (place and m == material)
            }
            bounded = {
                name: rate for name, rate in recipe.rates.items() if name in self.ledger.spare
            }
            capped = {
                m: r for m, r in recipe.gives.items() if m in self._ceilings and m != material
            }
            tables = (inputs, recipe.uses), (loads, bounded), (fills, by_products), (extras, capped)
            for table, ratios in tables:
                for name, ratio in ratios.items():
                    scaled = [(ratio * slope, ratio * covered) for slope, covered in size]
                    table[name] = _add(table[name], scaled) if name in table else scaled
        limits += [(need, self.available(name)) for name, need in inputs.items()]
        limits += [(need, self.ledger.spare[name]) for name, need in loads.items()]
        limits += [
            (need, (self._ceilings[m] - self.ledger.net[m]).positive())
            for m, need in extras.items()
        ]
        return limits + [
            (need, self._hard_limits[name] - self.ledger.net[name]) for name, need in fills.items()
        ]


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
        covered = covered.at_most(other) if covered and other else covered.tape.zero
    return [(max(slope for slope, _ in need), covered)]
