"""Rounds an amount to what a recipe's set-ups, least rates and batches allow."""

from __future__ import annotations

from netmodel.lots import SMALLEST_RUN
from netmodel.sizes import typical_sizes
from policies.engine.ledger import Ledger
from policies.engine.tape import Value
from policies.rule.recipes import Recipe

_ROUNDING = 1e-10


def in_lots(
    ledger: Ledger, recipe: Recipe, wanted: Value, most: Value | None, worthwhile: Value | None
) -> Value:
    """At least `wanted` if `most` allows, or else as much as can be; and nothing for no need."""
    network, tape = ledger.network, ledger.tape
    rates = {network.index[unit]: recipe.rates[unit] for unit in recipe.lots}
    tiny = tape.constant(
        SMALLEST_RUN * max(typical_sizes(network).units[i] / rate for i, rate in rates.items())
    )
    least = tiny
    for unit, (i, rate) in zip(recipe.lots, rates.items(), strict=True):
        least = least.at_least(ledger.not_set_up(unit) * float(network.lots.min_rate[i] / rate))
    if worthwhile is not None:
        least = least.at_least(worthwhile.where(ledger.not_set_up(recipe.lots[0])))
    amount = wanted.at_least(least)
    if batch := max(float(network.lots.batch[i] / rate) for i, rate in rates.items()):
        margin = tape.constant(_ROUNDING)
        amount = -(margin - amount / batch).floor() * batch
        most = None if most is None else (most / batch + margin).floor() * batch
    amount = amount if most is None else amount.at_most(most)
    return amount.where(wanted - tiny).where(amount - least * (1 - _ROUNDING))
