"""Dependent demand, as in MRP: a run makes its intermediates in the same period, in their lots.

Each input comes from stock first. What is missing, the net requirement, is made at once and
rounded up to a lot, and so on up the bill of materials.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable, Mapping, Sequence
from functools import reduce

from netmodel.network.sizes import typical_sizes
from policies.engine.effects import effects_of
from policies.engine.tape import Value
from policies.rule.lots import LotSizes
from policies.rule.pulling import Puller
from policies.rule.recipes import Recipe

# Stored policies depend on these two: a change to either changes their decisions.
_HALVINGS = 2  # of a run whose stages compete, before the last step interpolates
_TOLERANCE = 1e-10  # of a typical amount: an excess this small is rounding

Run = tuple[str, Recipe, Value]  # a material, the recipe that makes it, and the amount


class Requirements:
    """The runs that a trial amount calls for, and their totals by material and by source."""

    def __init__(self, puller: Puller) -> None:
        self._ledger = puller.ledger
        zero = puller.tape.zero
        self.runs: list[Run] = []
        self.used: dict[str, Value] = defaultdict(lambda: zero)
        self.given: dict[str, Value] = defaultdict(lambda: zero)
        self.loads: dict[str, Value] = defaultdict(lambda: zero)
        self._started: dict[str, Value] = defaultdict(lambda: zero)

    def not_set_up(self, unit: str) -> Value:
        """1 unless the unit has run in this period, or one of these runs starts it."""
        return self._ledger.not_set_up(unit) - self._started[unit]

    def add(self, material: str, recipe: Recipe, amount: Value) -> None:
        self.runs.append((material, recipe, amount))
        setup_inputs = effects_of(self._ledger.network).setup
        for unit in recipe.lots:
            starts = self.not_set_up(unit).where(amount)
            self._started[unit] += starts
            for name, needed in setup_inputs.get(unit, {}).items():
                self.used[name] += needed * starts
        for name, ratio in recipe.uses.items():
            self.used[name] += ratio * amount
        for name, ratio in recipe.gives.items():
            self.given[name] += ratio * amount
        for source, rate in recipe.rates.items():
            self.loads[source] += rate * amount


class Explosion:
    """The stages behind one or more `heads`, which are the recipes that are asked to run.

    Args:
        puller: Knows what may be drawn, and counts what is made.
        heads: By material, the recipe that is to make it.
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
        self._most: dict[Recipe, Value | None] = {}

    @property
    def pulls_lots(self) -> bool:
        """Whether a stage behind the heads has lots."""
        return any(recipe.lots for name in self._stages for recipe in self._feeders[name])

    def most(self, material: str, recipe: Recipe) -> Value | None:
        """How far a recipe could run if its stages shared nothing; None if there is no limit."""
        if recipe in self._most:
            return self._most[recipe]
        ledger = self._ledger
        self._most[recipe] = ledger.tape.zero  # a set-up that needs its own product cannot wait
        limits = [
            ledger.spare[source] / rate
            for source, rate in recipe.rates.items()
            if source in ledger.spare and rate > 0
        ]
        for name, ratio in recipe.gives.items():
            if name != material or material in self._heads:
                limits += [room / ratio for room in self._puller.rooms(name, name != material)]
        for name, ratio in self._puller.sure_to_fit(recipe).items():
            limits.append(ledger.room_for_orders(name) / ratio)
        can_set_up = []
        for name in dict.fromkeys([*recipe.uses, *recipe.setup]):
            obtainable = self._obtainable(name)
            if obtainable is None:
                continue
            left = obtainable - self._setup_need(recipe, name)
            if name in recipe.uses:
                limits.append(left / recipe.uses[name])
            else:
                can_set_up.append(left + self._rounding(name))
        most = reduce(Value.at_most, limits).positive() if limits else None
        for condition in can_set_up:
            most = (ledger.tape.constant(1e200) if most is None else most).where(condition)
        if most is not None and recipe.lots:
            most = LotSizes(ledger.network, recipe, ledger.not_set_up).rounded_down(most)
        self._most[recipe] = most
        return most

    def cut_back(self, wanted: Value, amounts: Callable[[Value], Mapping[str, Value]]) -> Value:
        """The largest size, up to `wanted`, that all stages together can complete.

        `amounts` turns a size into the amount of each head. The caller keeps `wanted` within
        what `most` allows, which is enough unless two stages compete for something.
        """
        if not self._stages_compete():
            return wanted
        tape = self._ledger.tape
        margin = tape.constant(_TOLERANCE)
        low = tape.zero
        low_excess = self._excess(self.requirements(amounts(low)))
        high = wanted
        high_excess = self._excess(self.requirements(amounts(high)))
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            excess = self._excess(self.requirements(amounts(middle)))
            fits = margin - excess
            low = middle.chosen(fits, otherwise=low)
            low_excess = excess.chosen(fits, otherwise=low_excess)
            high = high.chosen(fits, otherwise=middle)
            high_excess = high_excess.chosen(fits, otherwise=excess)
        # Between two jumps the needs are linear in the size, and then this is exact.
        between = low + (high - low).times((-low_excess).share_of(high_excess - low_excess))
        for size in (between, wanted):
            fits = margin - self._excess(self.requirements(amounts(size)))
            low = size.chosen(fits, otherwise=low)
        return low

    def requirements(self, amounts: Mapping[str, Value]) -> Requirements:
        """All that must run so that the heads can make these amounts."""
        needs = Requirements(self._puller)
        for material, amount in amounts.items():
            needs.add(material, self._heads[material], amount)
        for material in self._stages:
            on_hand = self._available(material) + needs.given[material]
            missing = needs.used[material]
            if on_hand:
                missing = (missing - on_hand).positive()
            recipes = self._feeders[material]
            for recipe in recipes:
                amount = missing
                most = None if recipe is recipes[-1] else self.most(material, recipe)
                if most is not None:
                    amount = amount.at_most(most)
                if recipe.lots:
                    sizes = LotSizes(self._ledger.network, recipe, needs.not_set_up)
                    amount = sizes.rounded_up(amount).where(amount - self._rounding(material))
                needs.add(material, recipe, amount)
                missing = (missing - amount).positive()
        return needs

    def _find_stages(self) -> list[str]:
        """The materials that can be made for the heads, each before its own inputs."""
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
        """Whether two recipes meet at one material or source, so that `most` may be too much."""
        meetings: Counter[tuple[str, str]] = Counter()
        for material, recipe in self._recipes:
            touched = {
                *recipe.uses,
                *recipe.setup,
                *recipe.gives,
                *self._puller.sure_to_fit(recipe),
            }
            if material not in self._heads:
                touched.discard(material)
                # Only a plain lot is sure to fit into the tank that was emptied for it.
                if recipe.lots and (len(recipe.rates) > 1 or self._puller.has_reserves):
                    return True
                if material in recipe.setup:
                    return True
            meetings.update(("material", name) for name in touched)
            meetings.update(("source", name) for name in recipe.rates)
        return max(meetings.values()) > 1

    def _excess(self, needs: Requirements) -> Value:
        """By how much the tightest limit is exceeded, in typical amounts; negative if none is."""
        ledger = self._ledger
        network = ledger.network
        excesses = [ledger.tape.constant(-1.0)]
        for name, used in needs.used.items():
            if name not in self._stages or name in self._needed_by_later_setups:
                short = used - needs.given[name] - self._available(name)
                excesses.append(short / self._size(name))
        for source, load in needs.loads.items():
            if source in ledger.spare:
                if source in network.index:
                    size = float(typical_sizes(network).units[network.index[source]])
                else:
                    size = self._size(source.partition(".")[2])
                excesses.append((load - ledger.spare[source]) / size)
        for _, recipe, amount in needs.runs:
            for name, ratio in self._puller.sure_to_fit(recipe).items():
                gain = ratio * amount + needs.given[name] - needs.used[name]
                excesses.append((gain - ledger.room_for_orders(name).positive()) / self._size(name))
        for name in self._may_pile_up():
            gain = needs.given[name] - needs.used[name]
            is_by_product = any(name in r.gives and name != m for m, r in self._recipes)
            for room in self._puller.rooms(name, is_by_product):
                excesses.append((gain - room.positive()) / self._size(name))
        return reduce(Value.at_least, excesses)

    @property
    def _needed_by_later_setups(self) -> set[str]:
        """The stages that the set-up of their own run, or of a stage behind them, draws on."""
        found = set()
        for place, material in enumerate(self._stages):
            for recipe in self._feeders[material]:
                found |= {*recipe.uses, *recipe.setup}.intersection(self._stages[: place + 1])
        return found

    def _may_pile_up(self) -> list[str]:
        """The materials of which more can be made than the runs use."""
        names = [
            name
            for material, recipe in self._recipes
            for name in recipe.gives
            if name != material or recipe.lots or material in self._heads
        ]
        return list(dict.fromkeys(names))

    def _obtainable(self, material: str) -> Value | None:
        """Its stock and the most that can be made of it; None if there is no limit."""
        total = self._available(material)
        if material in self._stages:
            for recipe in self._feeders[material]:
                most = self.most(material, recipe)
                if most is None:
                    return None
                total += most
        return total

    def _setup_need(self, recipe: Recipe, material: str) -> Value:
        setup_inputs = effects_of(self._ledger.network).setup
        return self._ledger.tape.total(
            self._ledger.not_set_up(unit) * setup_inputs.get(unit, {}).get(material, 0.0)
            for unit in recipe.lots
        )

    def _available(self, material: str) -> Value:
        return self._puller.available(material, self._recipes)

    def _rounding(self, material: str) -> Value:
        return self._ledger.tape.constant(_TOLERANCE * self._size(material))

    def _size(self, material: str) -> float:
        network = self._ledger.network
        return float(typical_sizes(network).materials[network.index[material]])
