"""Proportional rationing: all who claim a short material get the same fraction of their claim."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from functools import reduce

from policies.engine.tape import Value
from policies.rule.pulling import Puller
from policies.rule.recipes import Recipe


def proportional_quotas(
    puller: Puller,
    gaps: Mapping[str, Value],
    recipes: Mapping[str, list[Recipe]],
    rank: Mapping[str, int],
) -> dict[str, Value]:
    """Claims travel upstream along first-choice routes, and the fractions met travel back."""
    zero = puller.tape.zero
    order = sorted(recipes, key=rank.__getitem__)
    claims: dict[str, list[Value]] = defaultdict(list)
    wishes: dict[str, Value] = {}
    for material in reversed(order):
        if not recipes[material]:
            continue
        recipe = recipes[material][0]
        wish = gaps.get(material, zero)
        if claims[material] and recipe.is_instant_for(material):
            wish = wish.at_least(puller.tape.total(claims[material]) - puller.available(material))
        if wish:
            for name in (name for name in recipe.rates if name in puller.ledger.spare):
                wish = wish.at_most(puller.ledger.spare[name] / recipe.rates[name])
            wishes[material] = wish = wish.positive()
            for name, ratio in recipe.uses.items():
                claims[name].append(ratio * wish)

    fractions: dict[str, Value] = {}
    contested: set[str] = set()
    quotas = {}
    for material in order:
        cover = puller.available(material)
        if material in wishes:
            recipe = recipes[material][0]
            met = [fractions[name] for name in recipe.uses if name in fractions]
            quota = wishes[material].times(reduce(Value.at_most, met)) if met else wishes[material]
            rivalled = not contested.isdisjoint(recipe.uses)
            if rivalled and material in gaps:
                quotas[material] = quota
            if recipe.is_instant_for(material):
                cover += quota
                contested |= {material} if rivalled else set()
        if claims[material]:
            fractions[material] = cover.share_of(puller.tape.total(claims[material]))
            contested |= {material} if len(claims[material]) > 1 else set()
    return quotas
