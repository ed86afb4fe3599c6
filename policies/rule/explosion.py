"""Explodes an order into the runs that make its inputs in the same period, as in MRP.

Each input comes from stock first. What is missing, the net requirement, is made at once and
rounded up to a lot, and so on up the bill of materials. The materials that are ordered are called
heads, and the inputs that can be made for them are called stages.

An order is first limited as if its stages shared nothing. Where they do compete for a material or
a capacity, it is then cut back by bisection and a final linear interpolation.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable, Mapping, Sequence
from functools import reduce

from netmodel.network.sizes import typical_sizes
from policies.engine.tape import Value
from policies.rule.lots import LotSizes
from policies.rule.pulling import UNLIMITED, Puller
from policies.rule.recipes import Recipe

# The bisection steps before the interpolation. Each puts another explosion on the tape.
# Stored policies depend on this value.
_BISECTION_STEPS = 2
# An excess below this share of a typical amount is rounding error.
# Stored policies depend on this value.
_TOLERANCE = 1e-10
# The excess, in typical amounts, that is reported when no limit is nearer.
# Stored policies depend on this value.
_MIN_EXCESS = -1.0

Run = tuple[str, Recipe, Value]  # a material, the recipe that makes it, and the amount


class Requirements:
    """The runs that a trial amount calls for. They are not yet booked on the ledger.

    Attributes:
        runs: The runs, downstream first.
        consumed: By material, what the runs and their set-ups use.
        produced: By material, what the runs give in this period.
        loads: By source, the total rate of the runs.
        setups: The period's set-ups, with those of these runs.
    """

    def __init__(self, puller: Puller) -> None:
        zero = puller.tape.zero
        self.runs: list[Run] = []
        self.consumed: dict[str, Value] = defaultdict(lambda: zero)
        self.produced: dict[str, Value] = defaultdict(lambda: zero)
        self.loads: dict[str, Value] = defaultdict(lambda: zero)
        self.setups = puller.ledger.setups.trial()

    def add(self, material: str, recipe: Recipe, amount: Value) -> None:
        """Add a run, with any set-ups that it needs, to the totals."""
        self.runs.append((material, recipe, amount))
        for unit in recipe.lots:
            for name, used in self.setups.start(unit, amount).items():
                self.consumed[name] += used
        for name, ratio in recipe.uses.items():
            self.consumed[name] += ratio * amount
        for name, ratio in recipe.gives.items():
            self.produced[name] += ratio * amount
        for source, rate in recipe.rates.items():
            self.loads[source] += rate * amount


class Explosion:
    """The bill of materials behind one order, which is for one or more head materials.

    Args:
        puller: Knows what may be drawn, and counts what is made.
        heads: By ordered material, the recipe that is to make it.
        feeders: By material, the recipes that can make it at once for another unit, best first.
    """

    def __init__(
        self, puller: Puller, heads: Mapping[str, Recipe], feeders: Mapping[str, Sequence[Recipe]]
    ) -> None:
        self._puller = puller
        self._ledger = puller.ledger
        self._heads = heads
        self._feeders = feeders
        self._stages = self._find_stages()
        self._recipes = list(heads.items())
        self._recipes += [(name, recipe) for name in self._stages for recipe in feeders[name]]
        self._max_amounts: dict[Recipe, Value | None] = {}

    @property
    def pulls_lots(self) -> bool:
        """Whether a stage behind the heads has lots."""
        return any(recipe.lots for name in self._stages for recipe in self._feeders[name])

    def max_amount(self, material: str, recipe: Recipe) -> Value | None:
        """Return the most that a recipe could make if its stages shared nothing.

        The result is None if there is no limit.
        """
        if recipe in self._max_amounts:
            return self._max_amounts[recipe]
        ledger = self._ledger
        # This ends the recursion where a set-up needs its own product, which must be in stock.
        self._max_amounts[recipe] = ledger.tape.zero
        limits = [
            ledger.spare[source] / rate
            for source, rate in recipe.rates.items()
            if source in ledger.spare and rate > 0
        ]
        for name, ratio in recipe.gives.items():
            if name != material or material in self._heads:
                rooms = self._puller.room_limits(name, as_by_product=name != material)
                limits += [room / ratio for room in rooms]
        for name, ratio in self._puller.later_outputs_to_fit(recipe).items():
            limits.append(ledger.room_for_orders(name) / ratio)
        can_set_up = []
        for_setups = ledger.setups.inputs_to_start(recipe.lots)
        for name in dict.fromkeys([*recipe.uses, *recipe.setup]):
            obtainable = self._obtainable(name)
            if obtainable is None:
                continue
            left = obtainable - for_setups[name]
            if name in recipe.uses:
                limits.append(left / recipe.uses[name])
            else:
                can_set_up.append(left + self._tolerance(name))
        limit = reduce(Value.at_most, limits).positive() if limits else None
        for condition in can_set_up:
            if limit is None:
                limit = ledger.tape.constant(UNLIMITED)
            limit = limit.where(condition)
        if limit is not None and recipe.lots:
            limit = LotSizes(ledger.network, recipe, ledger.setups.not_started).rounded_down(limit)
        self._max_amounts[recipe] = limit
        return limit

    def cut_back(self, wanted: Value, amounts: Callable[[Value], Mapping[str, Value]]) -> Value:
        """Return the largest size found, up to `wanted`, that all stages together can complete.

        `amounts` turns a size into the amount of each head. The caller keeps `wanted` within
        `max_amount`, which is enough unless two stages compete for something.
        """
        if not self._stages_compete():
            return wanted

        def excess_at(size: Value) -> Value:
            return self._excess(self.requirements(amounts(size)))

        tape = self._ledger.tape
        margin = tape.constant(_TOLERANCE)
        low = tape.zero
        low_excess = excess_at(low)
        high = wanted
        high_excess = excess_at(high)
        for _ in range(_BISECTION_STEPS):
            middle = (low + high) / 2
            excess = excess_at(middle)
            fits = margin - excess
            low = middle.chosen(fits, otherwise=low)
            low_excess = excess.chosen(fits, otherwise=low_excess)
            high = high.chosen(fits, otherwise=middle)
            high_excess = high_excess.chosen(fits, otherwise=excess)
        # The interpolation is exact where the requirements are linear between the two sizes.
        width = high - low
        interpolated = low + width.times((-low_excess).share_of(high_excess - low_excess))
        for size in (interpolated, wanted):
            fits = margin - excess_at(size)
            low = size.chosen(fits, otherwise=low)
        return low

    def requirements(self, amounts: Mapping[str, Value]) -> Requirements:
        """Return all the runs that it takes to make these amounts of the heads."""
        needs = Requirements(self._puller)
        for material, amount in amounts.items():
            needs.add(material, self._heads[material], amount)
        for material in self._stages:
            on_hand = self._available(material) + needs.produced[material]
            missing = needs.consumed[material]
            if on_hand:
                missing = (missing - on_hand).positive()
            recipes = self._feeders[material]
            for recipe in recipes:
                amount = missing
                if recipe is not recipes[-1]:  # the last recipe takes all the rest
                    limit = self.max_amount(material, recipe)
                    if limit is not None:
                        amount = amount.at_most(limit)
                if recipe.lots:
                    sizes = LotSizes(self._ledger.network, recipe, needs.setups.not_started)
                    amount = sizes.rounded_up(amount).where(amount - self._tolerance(material))
                needs.add(material, recipe, amount)
                missing = (missing - amount).positive()
        return needs

    def _find_stages(self) -> list[str]:
        """Return the materials that can be made for the heads, each before its own inputs."""
        seen = set(self._heads)
        upstream_first = []
        pending = [
            (name, False)
            for recipe in self._heads.values()
            for name in (*recipe.uses, *recipe.setup)
        ]
        while pending:
            material, inputs_done = pending.pop()
            if inputs_done:
                upstream_first.append(material)
            elif material not in seen and self._feeders[material]:
                seen.add(material)
                pending.append((material, True))
                for recipe in self._feeders[material]:
                    pending += [(name, False) for name in (*recipe.uses, *recipe.setup)]
        return upstream_first[::-1]

    def _stages_compete(self) -> bool:
        """Return whether `max_amount` may be too high, as when recipes share an input."""
        recipe_counts: Counter[tuple[str, str]] = Counter()
        lines = self._ledger.network.lines
        for material, recipe in self._recipes:
            touched = {
                *recipe.uses,
                *recipe.setup,
                *recipe.gives,
                *self._puller.later_outputs_to_fit(recipe),
            }
            if material not in self._heads:
                touched.discard(material)
                # Only the lot of a single unit, with no stock reserved, is sure to fit its tank.
                if recipe.lots and (len(recipe.rates) > 1 or self._puller.has_reserves):
                    return True
                if material in recipe.setup:
                    return True
            recipe_counts.update(("material", name) for name in touched)
            recipe_counts.update(("source", name) for name in recipe.rates)
            # One unit's set-up can change what that of the next one on its line takes.
            on_lines = {lines.line_of[unit] for unit in recipe.lots if unit in lines.line_of}
            recipe_counts.update(
                ("line", line) for line in on_lines if lines.depends_on_order(line)
            )
        return max(recipe_counts.values()) > 1

    def _excess(self, needs: Requirements) -> Value:
        """Return the largest excess over any limit, in typical amounts. Slack is negative."""
        ledger = self._ledger
        excesses = [ledger.tape.constant(_MIN_EXCESS)]
        for name, used in needs.consumed.items():
            if name not in self._stages or name in self._needed_by_later_setups:
                shortage = used - needs.produced[name] - self._available(name)
                excesses.append(shortage / self._typical_amount(name))
        for source, load in needs.loads.items():
            if source in ledger.spare:
                excesses.append((load - ledger.spare[source]) / self._typical_rate(source))
        for _, recipe, amount in needs.runs:
            for name, ratio in self._puller.later_outputs_to_fit(recipe).items():
                gain = ratio * amount + needs.produced[name] - needs.consumed[name]
                overflow = gain - ledger.room_for_orders(name).positive()
                excesses.append(overflow / self._typical_amount(name))
        for name in self._may_pile_up():
            gain = needs.produced[name] - needs.consumed[name]
            is_by_product = any(name in r.gives and name != m for m, r in self._recipes)
            for room in self._puller.room_limits(name, is_by_product):
                excesses.append((gain - room.positive()) / self._typical_amount(name))
        return reduce(Value.at_least, excesses)

    @property
    def _needed_by_later_setups(self) -> set[str]:
        """The stages that are drawn on by their own run or by one upstream, as for a set-up."""
        needed = set()
        for place, material in enumerate(self._stages):
            for recipe in self._feeders[material]:
                needed |= {*recipe.uses, *recipe.setup}.intersection(self._stages[: place + 1])
        return needed

    def _may_pile_up(self) -> list[str]:
        """Return the materials of which more can be made than the runs use."""
        names = [
            name
            for material, recipe in self._recipes
            for name in recipe.gives
            if name != material or recipe.lots or material in self._heads
        ]
        return list(dict.fromkeys(names))

    def _obtainable(self, material: str) -> Value | None:
        """Return a material's stock plus the most that can be made, or None without a limit."""
        total = self._available(material)
        if material in self._stages:
            for recipe in self._feeders[material]:
                limit = self.max_amount(material, recipe)
                if limit is None:
                    return None
                total += limit
        return total

    def _available(self, material: str) -> Value:
        """Return how much of a material the units of this explosion may draw."""
        return self._puller.available(material, self._recipes)

    def _tolerance(self, material: str) -> Value:
        """Return the amount of a material that counts as rounding error."""
        return self._ledger.tape.constant(_TOLERANCE * self._typical_amount(material))

    def _typical_amount(self, material: str) -> float:
        network = self._ledger.network
        return float(typical_sizes(network).materials[network.index[material]])

    def _typical_rate(self, source: str) -> float:
        """Return the typical rate of a unit, or of a supply, which is named after its material."""
        network = self._ledger.network
        if source in network.index:
            return float(typical_sizes(network).units[network.index[source]])
        return self._typical_amount(source.partition(".")[2])
