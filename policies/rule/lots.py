"""Rounds amounts to the lots that a recipe's set-ups, minimum rates and batch sizes allow."""

from __future__ import annotations

from collections.abc import Callable

from netmodel import Network
from netmodel.network.lots import SMALLEST_RUN
from netmodel.network.sizes import typical_sizes
from policies.engine.ledger import Ledger
from policies.engine.tape import Value
from policies.rule.recipes import Recipe

# An amount that misses a lot by less than this share of it counts as that lot.
# Stored policies depend on this value.
_LOT_TOLERANCE = 1e-10


class LotSizes:
    """The amounts in which a recipe can run.

    Args:
        network: The network that the recipe belongs to.
        recipe: The recipe. If it has no units with lots, none of the attributes is set.
        not_started: Returns 1 for a unit that has yet to start in this period, and otherwise 0.

    Attributes:
        smallest_run: The smallest amount that counts as a run.
        min_lot: The smallest amount that may be added now. A minimum rate no longer counts once
            its unit has started.
        batch: The batch size, of which every amount is a multiple, or 0 if there is none.
    """

    def __init__(self, network: Network, recipe: Recipe, not_started: Callable[[str], Value]):
        if not recipe.lots:
            return
        rates = {network.index[unit]: recipe.rates[unit] for unit in recipe.lots}
        self._tape = not_started(recipe.lots[0]).tape
        typical_amount = max(typical_sizes(network).units[i] / rate for i, rate in rates.items())
        self.smallest_run = self._tape.constant(SMALLEST_RUN * typical_amount)
        self.min_lot = self.smallest_run
        for unit, (i, rate) in zip(recipe.lots, rates.items(), strict=True):
            min_amount = float(network.lots.min_rate[i] / rate)
            if min_amount:
                self.min_lot = self.min_lot.at_least(not_started(unit) * min_amount)
        self.batch = max(float(network.lots.batch[i] / rate) for i, rate in rates.items())

    def rounded_up(self, amount: Value) -> Value:
        """Return the smallest lot that is at least this amount."""
        amount = amount.at_least(self.min_lot)
        if not self.batch:
            return amount
        # The tape has no ceiling operation, so this uses ceil(x) = -floor(-x).
        batches = -(self._tape.constant(_LOT_TOLERANCE) - amount / self.batch).floor()
        return batches * self.batch

    def rounded_down(self, amount: Value) -> Value:
        """Return the largest lot that is at most this amount, or 0 if there is none."""
        if self.batch:
            batches = (amount / self.batch + self._tape.constant(_LOT_TOLERANCE)).floor()
            amount = batches * self.batch
        return amount.where(amount - self.min_lot * (1 - _LOT_TOLERANCE))


def round_to_lot(
    ledger: Ledger, recipe: Recipe, wanted: Value, limit: Value | None, min_run: Value | None
) -> Value:
    """Return the smallest lot that covers `wanted`, or else the largest one within `limit`.

    The result is 0 where next to nothing is wanted. `min_run` is the policy's own minimum for a
    run that needs a new set-up.
    """
    sizes = LotSizes(ledger.network, recipe, ledger.setups.not_started)
    if min_run is not None:
        sizes.min_lot = sizes.min_lot.at_least(
            min_run.where(ledger.setups.not_started(recipe.lots[0]))
        )
    amount = sizes.rounded_up(wanted)
    if limit is not None:
        amount = amount.at_most(sizes.rounded_down(limit))
    return amount.where(wanted - sizes.smallest_run)
