"""Shares a short material among all who claim it.

In proportion, each gets the same fraction of its claim. Balanced, each is left short of its level
by the same multiple of its share, so that all end up equally well covered.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from functools import reduce

from policies.engine.tape import Value
from policies.rule.pulling import Puller
from policies.rule.recipes import Recipe

_MOST_ROUNDS = 3


def fair_quotas(
    puller: Puller,
    gaps: Mapping[str, Value],
    recipes: Mapping[str, list[Recipe]],
    rank: Mapping[str, int],
    shares: Mapping[str, Value] | None,
) -> dict[str, Value]:
    """Claims travel upstream along first-choice routes, and what is granted travels back."""
    tape, spare = puller.tape, puller.ledger.spare
    order = sorted(recipes, key=rank.__getitem__)
    claims: dict[str, dict[str, float]] = defaultdict(dict)  # by material, each claimant's ratio
    wishes: dict[str, Value] = {}
    weights = dict(shares or {})
    for material in reversed(order):
        if not recipes[material]:
            continue
        recipe, wish = recipes[material][0], gaps.get(material, tape.zero)
        if claims[material] and recipe.is_instant_for(material):
            wish = wish.at_least(_total(claims[material], wishes) - puller.available(material))
        if wish:
            for name in (name for name in recipe.rates if name in spare):
                wish = wish.at_most(spare[name] / recipe.rates[name])
            wishes[material] = wish.positive()
            if shares is not None and material not in weights:
                weights[material] = (
                    _total(claims[material], weights) if claims[material] else tape.zero
                )
            for name, ratio in recipe.uses.items():
                claims[name][material] = ratio

    scarcity: dict[
        str, Value
    ] = {}  # the fraction that is met, or the multiple of a share that is not
    contested: set[str] = set()
    quotas = {}
    for material in order:
        cover = puller.available(material)
        if material in wishes:
            recipe, quota = recipes[material][0], wishes[material]
            if short := [scarcity[name] for name in recipe.uses if name in scarcity]:
                if shares is None:
                    quota = quota.times(reduce(Value.at_most, short))
                else:
                    quota = (
                        quota - weights[material].times(reduce(Value.at_least, short))
                    ).positive()
            rivalled = not contested.isdisjoint(recipe.uses)
            if rivalled and material in gaps:
                quotas[material] = quota
            if recipe.is_instant_for(material):
                cover += quota
                contested |= {material} if rivalled else set()
        if own := claims[material]:
            if shares is None:
                scarcity[material] = cover.share_of(_total(own, wishes))
            else:
                scarcity[material] = _shortfall(own, wishes, weights, cover)
            contested |= {material} if len(own) > 1 else set()
    return quotas


def _total(ratios: Mapping[str, float], amounts: Mapping[str, Value]) -> Value:
    first, *rest = (ratio * amounts[name] for name, ratio in ratios.items())
    return sum(rest, first)


def _shortfall(
    ratios: Mapping[str, float],
    wishes: Mapping[str, Value],
    weights: Mapping[str, Value],
    cover: Value,
) -> Value:
    """Newton's method: each round leaves out the claimants who would get nothing."""
    multiple, left = cover.tape.zero, {name: wishes[name] for name in ratios}
    for _ in range(min(len(ratios), _MOST_ROUNDS)):
        if multiple:
            left = {n: (wishes[n] - weights[n].times(multiple)).positive() for n in ratios}
        active = _total(ratios, {name: weights[name].where(left[name]) for name in ratios})
        multiple += (_total(ratios, left) - cover).positive().over(active)
    return multiple
