"""Pulls a material along a route: finds how much the route can make, and books that amount.

Each input comes from stock first, and only the rest is made. So the need for any input, capacity
or tank room is a convex, piecewise linear function of the amount at the head of the route. Every
linear piece gives one upper bound on that amount, and the route can make the smallest of them.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Container, Mapping
from functools import reduce

from policies.engine.effects import effects_of
from policies.engine.ledger import Ledger
from policies.engine.tape import Value
from policies.rule.lots import round_to_lot
from policies.rule.recipes import Recipe
from policies.rule.routes import Route
from policies.rule.structure import Structure

# The need for something when an amount x is made, as (slope, covered) pairs. It is the highest
# `slope * x - covered`, or 0 if that is more.
_Need = list[tuple[float, Value]]

# Stands in for infinity where the tape needs a number for an amount that nothing limits.
# Stored policies depend on this value.
UNLIMITED = 1e200
# Two needs whose sum would have more pairs of pieces than this are each reduced to one piece.
# Stored policies depend on this value.
_MAX_PIECES = 16
# A set-up's need does not grow with the amount. This slope is nearly 0, but can be divided by.
# Stored policies depend on this value.
_SETUP_SLOPE = 1e-30
# A set-up's need is understated by this share, so that exactly enough stock allows the run.
# Stored policies depend on this value.
_SETUP_TOLERANCE = 1e-12


class Puller:
    """Runs routes on the ledger of one period, and counts what they make.

    Args:
        ledger: The period's materials and capacities.
        structure: The structure of the network.
        ceilings: By material, the stock beyond which it may not be made as a by-product.
        reserves: By material and unit, the stock that the unit may not draw.

    Attributes:
        made: By material, how much has been made in this period, on hand or under way.
        least_runs: By material, the smallest run that is worth a set-up. The caller sets it.
        on_call: By material that may be drawn now and made later in the period, the total that
            `made` could reach. The caller sets it.
    """

    def __init__(
        self,
        ledger: Ledger,
        structure: Structure,
        ceilings: Mapping[str, Value],
        reserves: Mapping[tuple[str, ...], Value],
    ) -> None:
        self.ledger = ledger
        self.tape = ledger.tape
        self.made: dict[str, Value] = defaultdict(lambda: ledger.tape.zero)
        self.least_runs: dict[str, Value] = {}
        self.on_call: dict[str, Value] = {}
        self._never_in_stock = structure.never_in_stock
        self._ceilings = ceilings
        self._reserves = reserves
        self._setup_inputs = effects_of(ledger.network).setup
        self._hard_limited = structure.hard_limited.intersection(ledger.room)

    def available(self, material: str, route: Route | None = None) -> Value:
        """Return how much of a material may be drawn, less any reserves against a route's units."""
        if material in self.on_call:
            return self.ledger.available(material) + self.on_call[material] - self.made[material]
        if material in self._never_in_stock:
            return self.tape.zero
        free = self.ledger.available(material)
        if route and self._reserves:
            keys = ((material, unit) for _, recipe in route for unit in recipe.rates)
            reserves = [self._reserves[key] for key in keys if key in self._reserves]
            if reserves:
                free = (free - reduce(Value.at_least, reserves)).positive()
        return free

    def most(self, route: Route) -> Value | None:
        """Return the most that a route could make if its product had room, or None if unlimited."""
        bounds = self._upper_bounds(route, {}, needs_room=False)
        return reduce(Value.at_most, bounds) if bounds else None

    def run(self, route: Route, wanted: Value, allowance: Mapping[str, Value]) -> Value:
        """Make as much of `wanted` as the route allows, and return that amount.

        Each input comes from stock first, and the rest from its recipe in the route. No more
        than `allowance` may be made of a material in all.
        """
        bounds = self._upper_bounds(route, allowance, needs_room=True)
        product, head = route[0]
        if head.lots:
            limit = reduce(Value.at_most, bounds) if bounds else None
            amount = round_to_lot(self.ledger, head, wanted, limit, self.least_runs.get(product))
        else:
            amount = reduce(Value.at_most, bounds, wanted).positive()

        stocks = {material: self.available(material, route) for material, _ in route[1:]}
        consumed: dict[str, Value] = defaultdict(lambda: self.tape.zero)
        for unit in head.lots:
            for name, used in self.ledger.start(unit, amount).items():
                consumed[name] += used
        for material, recipe in route:
            if material == product:
                size = amount
            elif stocks[material]:
                size = (consumed[material] - stocks[material]).positive()
            else:
                size = consumed[material]
            for name, ratio in recipe.uses.items():
                consumed[name] += ratio * size
            self.make(recipe, size)
        return amount

    def make(self, recipe: Recipe, amount: Value) -> None:
        """Book an amount of one recipe. The caller must see to it that the inputs are there."""
        for name, ratio in (*recipe.gives.items(), *recipe.sends.items()):
            self.made[name] += ratio * amount
        self.ledger.run(recipe, amount)

    def room_limits(self, material: str, as_by_product: bool) -> list[Value]:
        """Return the room below a material's hard limit and, for a by-product, its ceiling."""
        rooms = [self.ledger.free_room(material)] if material in self._hard_limited else []
        if as_by_product and material in self._ceilings:
            rooms.append(self._ceilings[material] - self.ledger.net[material])
        return rooms

    def later_outputs_to_fit(self, recipe: Recipe) -> dict[str, float]:
        """Return the ratios of the outputs that arrive later and must be sure to fit their tank."""
        network = self.ledger.network
        return {m: ratio for m, ratio in recipe.sends.items() if network.must_fit[network.index[m]]}

    @property
    def has_reserves(self) -> bool:
        """Whether the policy reserves any stock against any unit."""
        return bool(self._reserves)

    def _upper_bounds(
        self, route: Route, allowance: Mapping[str, Value], *, needs_room: bool
    ) -> list[Value]:
        """Return the bounds on a route's amount, one for each linear piece of each need."""
        constraints = self._constraints(route, allowance, needs_room)
        return [(left + covered) / slope for need, left in constraints for slope, covered in need]

    def _constraints(
        self, route: Route, allowance: Mapping[str, Value], needs_room: bool
    ) -> list[tuple[_Need, Value]]:
        """Return each need along a route, with what is left to meet it.

        `needs_room` says whether the route's own product must fit its tank.
        """
        ledger = self.ledger
        product, head = route[0]
        inputs = self._setup_needs(head)
        loads: dict[str, _Need] = {}
        tank_room: dict[str, _Need] = {}
        ceiling_room: dict[str, _Need] = {}
        later_room: dict[str, _Need] = {}
        constraints = []
        for material, recipe in route:
            size: _Need = [(1.0, self.tape.zero)]
            if material != product:
                stock = self.available(material, route)
                size = [(slope, covered + stock) for slope, covered in inputs.pop(material)]
                if material in allowance:
                    allowed = (allowance[material] - self.made[material]).positive()
                    constraints.append((size, allowed))
            by_products = {m: ratio for m, ratio in recipe.gives.items() if m != material}
            # An intermediate is used as soon as it is made, so it takes no room.
            stored = recipe.gives if material == product and needs_room else by_products
            rates = {source: rate for source, rate in recipe.rates.items() if rate > 0}
            _accumulate(inputs, recipe.uses, size)
            _accumulate(loads, _restricted(rates, ledger.spare), size)
            _accumulate(tank_room, _restricted(stored, self._hard_limited), size)
            _accumulate(ceiling_room, _restricted(by_products, self._ceilings), size)
            _accumulate(later_room, self.later_outputs_to_fit(recipe), size)

        for name, need in inputs.items():
            constraints.append((need, self.available(name, route)))
        for source, need in loads.items():
            constraints.append((need, ledger.spare[source]))
        for name, need in ceiling_room.items():
            constraints.append((need, (self._ceilings[name] - ledger.net[name]).positive()))
        for name, need in later_room.items():
            constraints.append((need, ledger.room_for_orders(name).positive()))
        for name, need in tank_room.items():
            constraints.append((need, ledger.free_room(name)))
        return constraints

    def _setup_needs(self, recipe: Recipe) -> dict[str, _Need]:
        """Return, by material, the need of the set-ups that a recipe has yet to make."""
        needs: dict[str, _Need] = {}
        for_setups = self.ledger.setups.inputs_to_start(recipe.lots)
        for unit in recipe.lots:
            for name, largest in self._setup_inputs.get(unit, {}).items():
                covered = -for_setups[name] * (1 - _SETUP_TOLERANCE)
                needs[name] = [(_SETUP_SLOPE * largest, covered)]
        return needs


def _restricted(ratios: Mapping[str, float], names: Container[str]) -> dict[str, float]:
    return {name: ratio for name, ratio in ratios.items() if name in names}


def _accumulate(needs: dict[str, _Need], ratios: Mapping[str, float], size: _Need) -> None:
    """Add to `needs` what a recipe with these ratios takes when it runs at `size`."""
    for name, ratio in ratios.items():
        scaled = [(ratio * slope, ratio * covered) for slope, covered in size]
        needs[name] = _add(needs[name], scaled) if name in needs else scaled


def _add(first: _Need, second: _Need) -> _Need:
    """Return the sum of two needs.

    It has a piece for every pair of pieces, and those of one need alone where the other can be 0.
    """
    if len(first) * len(second) > _MAX_PIECES:
        first = _overestimate(first)
        second = _overestimate(second)
    pieces = [
        (slope + other_slope, covered + other_covered)
        for slope, covered in first
        for other_slope, other_covered in second
    ]
    for one, other in ((first, second), (second, first)):
        if all(covered for _, covered in other):
            pieces += one
    return pieces


def _overestimate(need: _Need) -> _Need:
    """Return one piece that is nowhere below a need, so that any amount it allows is feasible."""
    min_covered = reduce(Value.at_most, (covered for _, covered in need))
    return [(max(slope for slope, _ in need), min_covered)]
