"""Rounds an amount to what a recipe's set-ups, least rates and batches allow."""

from __future__ import annotations

from collections.abc import Callable

from netmodel import Network
from netmodel.network.lots import SMALLEST_RUN
from netmodel.network.sizes import typical_sizes
from policies.engine.ledger import Ledger
from policies.engine.tape import Value
from policies.rule.recipes import Recipe

_ROUNDING = 1e-10  # of a lot; stored policies depend on it


class LotSizes:
    """The amounts in which a recipe can run.

    Args:
        network: The network.
        recipe: The recipe. If it has no units with lots, none of the attributes is set.
        not_set_up: Gives 1 for a unit that has yet to start in this period, and otherwise 0.

    Attributes:
        tiny: The smallest amount that counts as a run.
        least: The smallest amount that may be added now.
        batch: What every amount is a multiple of, or 0.
    """

    def __init__(self, network: Network, recipe: Recipe, not_set_up: Callable[[str], Value]):
        if not recipe.lots:
            return
        rates = {network.index[unit]: recipe.rates[unit] for unit in recipe.lots}
        self._tape = not_set_up(recipe.lots[0]).tape
        typical = max(typical_sizes(network).units[i] / rate for i, rate in rates.items())
        self.tiny = self._tape.constant(SMALLEST_RUN * typical)
        self.least = self.tiny
        for unit, (i, rate) in zip(recipe.lots, rates.items(), strict=True):
            if min_rate := float(network.lots.min_rate[i] / rate):
                self.least = self.least.at_least(not_set_up(unit) * min_rate)
        self.batch = max(float(network.lots.batch[i] / rate) for i, rate in rates.items())

    def rounded_up(self, amount: Value) -> Value:
        """The smallest lot that is at least this amount."""
        amount = amount.at_least(self.least)
        if not self.batch:
            return amount
        return -(self._tape.constant(_ROUNDING) - amount / self.batch).floor() * self.batch

    def rounded_down(self, amount: Value) -> Value:
        """The largest lot that is at most this amount, or 0 if there is none."""
        if self.batch:
            amount = (amount / self.batch + self._tape.constant(_ROUNDING)).floor() * self.batch
        return amount.where(amount - self.least * (1 - _ROUNDING))


def in_lots(
    ledger: Ledger, recipe: Recipe, wanted: Value, most: Value | None, worthwhile: Value | None
) -> Value:
    """At least `wanted` if `most` allows, or else as much as can be; and nothing for no need."""
    sizes = LotSizes(ledger.network, recipe, ledger.not_set_up)
    if worthwhile is not None:
        sizes.least = sizes.least.at_least(worthwhile.where(ledger.not_set_up(recipe.lots[0])))
    amount = sizes.rounded_up(wanted)
    if most is not None:
        amount = amount.at_most(sizes.rounded_down(most))
    return amount.where(wanted - sizes.tiny)
