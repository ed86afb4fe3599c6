"""The plant within a period, on the tape: what is left, and how far a route can run."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping

from policies.rule.routes import Route
from policies.rule.tape import Tape, Value

# A need that grows with the amount x being made: the highest of `slope * x - relief`, or 0.
Need = list[tuple[float, Value]]
_MOST_PIECES = 16


class Plant:
    """Net stock (negative while demand is owed), and the capacity and supply still unused."""

    def __init__(
        self,
        tape: Tape,
        net: dict[str, Value],
        spare: dict[str, Value],
        room: Mapping[str, Value],
        demanded: set[str],
    ) -> None:
        self.tape, self.net, self.spare = tape, net, spare
        self._room, self._demanded = room, demanded  # `room` is for what cannot be thrown away
        self.rates: dict[str, Value] = defaultdict(lambda: tape.zero)
        self.made: dict[str, Value] = defaultdict(lambda: tape.zero)  # on hand or under way
        self.sent: dict[str, Value] = defaultdict(lambda: tape.zero)  # under way
        self.ceilings: Mapping[str, Value] = {}  # on what comes out as a co-product
        self.barren: set[str] = set()  # never on hand, so there is no stock to draw first

    def available(self, material: str) -> Value:
        if material in self.barren:
            return self.tape.zero
        return self.net[material].positive() if material in self._demanded else self.net[material]

    def run(self, route: Route, wanted: Value, allowance: Mapping[str, Value]) -> Value:
        """Make as much of `wanted` as the route allows, and return that amount.

        Each input comes from stock first, and the rest from its recipe in the route. No more
        than `allowance` may be made of a material in all.
        """
        amount = wanted
        for need, left in self._limits(route, allowance):
            for slope, relief in need:
                amount = amount.at_most((left + relief) / slope)
        amount = amount.positive()
        used: dict[str, Value] = defaultdict(lambda: self.tape.zero)
        changes: dict[str, Value] = defaultdict(lambda: self.tape.zero)
        for place, (material, recipe) in enumerate(route):
            size = amount
            if place:
                stock = self.available(material)
                size = (used[material] - stock).positive() if stock else used[material]
            for name, ratio in recipe.uses.items():
                used[name] += ratio * size
            for name, rate in recipe.rates.items():
                self.rates[name] += rate * size
                if name in self.spare:
                    self.spare[name] -= rate * size
            for ledger, yields in ((changes, recipe.gives), (self.sent, recipe.sends)):
                for name, ratio in yields.items():
                    ledger[name] += ratio * size
                    self.made[name] += ratio * size
        for name in dict.fromkeys([*used, *changes]):
            self.net[name] += changes[name] - used[name]
        return amount

    def _limits(self, route: Route, allowance: Mapping[str, Value]) -> list[tuple[Need, Value]]:
        """Each need along the route, with what is left to meet it."""
        inputs: dict[str, Need] = {}
        loads: dict[str, Need] = {}
        fills: dict[str, Need] = {}
        extras: dict[str, Need] = {}
        limits = []
        for place, (material, recipe) in enumerate(route):
            size: Need = [(1.0, self.tape.zero)]
            if place:
                stock = self.available(material)
                size = [(slope, relief + stock) for slope, relief in inputs.pop(material)]
                if material in allowance:
                    limits.append((size, (allowance[material] - self.made[material]).positive()))
            spills = {
                m: r
                for m, r in recipe.gives.items()
                if m in self._room and not (place and m == material)
            }
            bounded = {name: rate for name, rate in recipe.rates.items() if name in self.spare}
            capped = {m: r for m, r in recipe.gives.items() if m in self.ceilings and m != material}
            ledgers = (inputs, recipe.uses), (loads, bounded), (fills, spills), (extras, capped)
            for ledger, ratios in ledgers:
                for name, ratio in ratios.items():
                    scaled = [(ratio * slope, ratio * relief) for slope, relief in size]
                    ledger[name] = _add(ledger[name], scaled) if name in ledger else scaled
        limits += [(need, self.available(name)) for name, need in inputs.items()]
        limits += [(need, self.spare[name]) for name, need in loads.items()]
        limits += [
            (need, (self.ceilings[m] - self.net[m]).positive()) for m, need in extras.items()
        ]
        return limits + [(need, self._room[name] - self.net[name]) for name, need in fills.items()]


def _add(first: Need, second: Need) -> Need:
    """The sum of two needs: every pair of pieces, and each alone where the other can be 0."""
    if len(first) * len(second) > _MOST_PIECES:
        first, second = _bound(first), _bound(second)
    pieces = [(a + b, x + y) for a, x in first for b, y in second]
    for one, other in ((first, second), (second, first)):
        if all(relief for _, relief in other):
            pieces += one
    return pieces


def _bound(need: Need) -> Need:
    """One piece that is nowhere lower, so that a wide assembly errs on the safe side."""
    relief = need[0][1]
    for _, other in need[1:]:
        relief = relief.at_most(other) if relief and other else relief.tape.zero
    return [(max(slope for slope, _ in need), relief)]
