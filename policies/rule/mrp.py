"""Places the orders of MRP items, which make their dependent demand in the same period.

An order is for one material, or for several that share the lot of one unit. `explosion.py` works
out what must run upstream, and this module sizes the order and books the runs.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence

from policies.engine.tape import Value
from policies.rule.explosion import Explosion, Requirements
from policies.rule.lots import LotSizes
from policies.rule.pulling import UNLIMITED, Puller
from policies.rule.recipes import Recipe

# By material, the recipes that can make it on the spot, the preferred one first.
FeederRecipes = Mapping[str, Sequence[Recipe]]


class Orders:
    """Sizes the orders of one period, and books them on a puller's ledger.

    Attributes:
        ordered: By material, how much has been made in this period, for its own orders or as an
            input to others.
        whole_lots: By material, the whole gap to its basestock, of which an order may be only the
            first part. The caller sets it.
    """

    def __init__(self, puller: Puller) -> None:
        self._puller = puller
        self._ledger = puller.ledger
        self.ordered: dict[str, Value] = defaultdict(lambda: puller.tape.zero)
        self.whole_lots: dict[str, Value] = {}

    def place(self, material: str, recipe: Recipe, wanted: Value, feeders: FeederRecipes) -> Value:
        """Make `wanted`, rounded up to the recipe's lots, or else as much as can be completed.

        Returns:
            The amount that is made.
        """
        explosion = Explosion(self._puller, {material: recipe}, feeders)
        sizes = LotSizes(self._ledger.network, recipe, self._ledger.setups.not_started)

        def amounts(size: Value) -> dict[str, Value]:
            return {material: sizes.rounded_up(size).where(size) if recipe.lots else size}

        size = wanted.where(wanted - sizes.smallest_run) if recipe.lots else wanted.positive()
        limit = explosion.max_amount(material, recipe)
        if limit is not None:
            size = size.at_most(limit)
        amount = amounts(explosion.cut_back(size, amounts))[material]
        min_run = self._puller.least_runs.get(material)
        if recipe.lots and min_run is not None:
            # A run that would be cut short is not worth its set-up, unless enough is owed.
            worthwhile = min_run.at_most(self.whole_lots.get(material, wanted))
            worthwhile = worthwhile.times(self._ledger.setups.not_started(recipe.lots[0]))
            owed = self._ledger.owed(material).positive()
            if limit is None:
                limit = self._ledger.tape.constant(UNLIMITED)
            was_not_cut_back = amount + sizes.smallest_run - size
            possible = amount.at_least(limit.where(was_not_cut_back))
            amount = amount.where(possible + owed + sizes.smallest_run - worthwhile)
        self._carry_out(explosion.requirements({material: amount}))
        return amount

    def place_jointly(
        self,
        unit: str,
        recipes: Mapping[str, Recipe],
        wanted: Mapping[str, Value],
        feeders: FeederRecipes,
    ) -> None:
        """Order several materials as one lot of a unit, split in proportion to their needs."""
        ledger = self._ledger
        explosion = Explosion(self._puller, recipes, feeders)
        claims = {}
        for material, recipe in recipes.items():
            amount = wanted[material]
            limit = explosion.max_amount(material, recipe.without_lots)
            if limit is not None:
                amount = amount.at_most(limit)
            smallest_run = LotSizes(ledger.network, recipe, ledger.setups.not_started).smallest_run
            claims[material] = amount.where(amount - smallest_run)
        total_rate = ledger.tape.total(claims[m] * recipes[m].rates[unit] for m in recipes)
        per_rate = {material: claim.over(total_rate) for material, claim in claims.items()}
        unit_alone = Recipe(rates={unit: 1.0}, uses={}, gives={}, sends={}, lots=(unit,))
        sizes = LotSizes(ledger.network, unit_alone, ledger.setups.not_started)

        def amounts(size: Value) -> dict[str, Value]:
            lot = sizes.rounded_up(size).where(size)
            return {material: part.times(lot) for material, part in per_rate.items()}

        feasible_rate = explosion.cut_back(total_rate, amounts)
        self._carry_out(explosion.requirements(amounts(feasible_rate)))

    def _carry_out(self, needs: Requirements) -> None:
        """Book the runs and their set-ups on the ledger."""
        for material, recipe, amount in needs.runs:
            for unit in recipe.lots:
                self._ledger.start(unit, amount)
            self._puller.make(recipe, amount)
            self.ordered[material] += amount
