"""Orders that pull their dependent demand: for one material, or for several that share a lot."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence

from policies.engine.tape import Value
from policies.rule.explosion import Explosion, Requirements
from policies.rule.lots import LotSizes
from policies.rule.pulling import Puller
from policies.rule.recipes import Recipe

Pullable = Mapping[str, Sequence[Recipe]]


class Orders:
    """Carries out orders on a puller's ledger.

    Attributes:
        ordered: By material, what has been ordered for it or pulled of it in this period.
        whole_lots: By material, all that it lacks, of which an order may be only the first part.
    """

    def __init__(self, puller: Puller) -> None:
        self._puller = puller
        self._ledger = puller.ledger
        self.ordered: dict[str, Value] = defaultdict(lambda: puller.tape.zero)
        self.whole_lots: dict[str, Value] = {}

    def place(self, material: str, recipe: Recipe, wanted: Value, feeders: Pullable) -> Value:
        """Make `wanted`, rounded up to the recipe's lots, or else as much as can be completed.

        Returns:
            The amount that is made.
        """
        explosion = Explosion(self._puller, {material: recipe}, feeders)
        sizes = LotSizes(self._ledger.network, recipe, self._ledger.not_set_up)

        def amounts(size: Value) -> dict[str, Value]:
            return {material: sizes.rounded_up(size).where(size) if recipe.lots else size}

        size = wanted.where(wanted - sizes.tiny) if recipe.lots else wanted.positive()
        most = explosion.most(material, recipe)
        if most is not None:
            size = size.at_most(most)
        amount = amounts(explosion.cut_back(size, amounts))[material]
        least_run = self._puller.least_runs.get(material)
        if recipe.lots and least_run is not None:
            # A run that would be cut short is not worth its set-up, unless enough is owed.
            worthwhile = least_run.at_most(self.whole_lots.get(material, wanted)).times(
                self._ledger.not_set_up(recipe.lots[0])
            )
            waiting = self._ledger.owed(material).positive()
            ceiling = self._ledger.tape.constant(1e200) if most is None else most
            possible = amount.at_least(ceiling.where(amount + sizes.tiny - size))
            amount = amount.where(possible + waiting + sizes.tiny - worthwhile)
        self._carry_out(explosion.requirements({material: amount}))
        return amount

    def place_jointly(
        self,
        unit: str,
        recipes: Mapping[str, Recipe],
        wanted: Mapping[str, Value],
        feeders: Pullable,
    ) -> None:
        """Order several materials through one unit, whose lot they fill in proportion."""
        ledger = self._ledger
        explosion = Explosion(self._puller, recipes, feeders)
        claims = {}
        for material, recipe in recipes.items():
            amount = wanted[material]
            most = explosion.most(material, recipe.without_lots)
            if most is not None:
                amount = amount.at_most(most)
            claims[material] = amount.where(
                amount - LotSizes(ledger.network, recipe, ledger.not_set_up).tiny
            )
        total = ledger.tape.total(claims[m] * recipes[m].rates[unit] for m in recipes)
        parts = {material: claim.over(total) for material, claim in claims.items()}
        alone = Recipe(rates={unit: 1.0}, uses={}, gives={}, sends={}, lots=(unit,))
        sizes = LotSizes(ledger.network, alone, ledger.not_set_up)

        def amounts(size: Value) -> dict[str, Value]:
            lot = sizes.rounded_up(size).where(size)
            return {material: part.times(lot) for material, part in parts.items()}

        self._carry_out(explosion.requirements(amounts(explosion.cut_back(total, amounts))))

    def _carry_out(self, needs: Requirements) -> None:
        for material, recipe, amount in needs.runs:
            for unit in recipe.lots:
                self._ledger.set_up(unit, amount)
            self._puller.make(recipe, amount)
            self.ordered[material] += amount
