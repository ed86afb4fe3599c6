"""Rations a scarce material among the materials that are made from it.

Under proportional rationing, each claimant gets the same fraction of its request. Under balanced
rationing, each is left short by the same multiple of its share, so that all end up equally well
covered. Requests travel upstream along each material's first recipe, and what is granted then
travels back downstream.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from functools import reduce

from policies.engine.tape import Value
from policies.rule.pulling import Puller
from policies.rule.recipes import Recipe

# Each round of balancing lengthens the tape, and this many are exact for as many claimants.
# Stored policies depend on this value.
_MAX_NEWTON_ROUNDS = 3


def fair_quotas(
    puller: Puller,
    gaps: Mapping[str, Value],
    recipes: Mapping[str, list[Recipe]],
    rank: Mapping[str, int],
    shares: Mapping[str, Value] | None,
) -> dict[str, Value]:
    """Return how much may be made of each material in `gaps` that competes for an input.

    Args:
        puller: Knows how much of each material may be drawn.
        gaps: By material, the amount that is wanted.
        recipes: By material, its recipes. Only the first one counts.
        rank: Each material's place in the topological order, upstream first.
        shares: By material, its share of a shortfall, or None for proportional rationing.
    """
    upstream_first = sorted(recipes, key=rank.__getitem__)
    rationing = _Rationing(puller, gaps, shares)
    for material in reversed(upstream_first):
        if recipes[material]:
            rationing.request(material, recipes[material][0])
    for material in upstream_first:
        rationing.allocate(material)
    return rationing.quotas


class _Rationing:
    """The requests and grants of one call of `fair_quotas`, whose result is `quotas`."""

    def __init__(
        self, puller: Puller, gaps: Mapping[str, Value], shares: Mapping[str, Value] | None
    ) -> None:
        self._puller = puller
        self._gaps = gaps
        self._is_balanced = shares is not None
        self._shares = dict(shares or {})
        self._requests: dict[str, Value] = {}
        self._recipes: dict[str, Recipe] = {}  # of the materials with a request
        # By material, how much of it goes into a unit of each claimant.
        self._claims: dict[str, dict[str, float]] = defaultdict(dict)
        # By material, the fraction of the claims that is met or, if balanced, the multiple of its
        # share by which each claimant is left short.
        self._scarcity: dict[str, Value] = {}
        self._contested: set[str] = set()
        self.quotas: dict[str, Value] = {}

    def request(self, material: str, recipe: Recipe) -> None:
        """Work out how much of a material is asked for, and claim the inputs for that."""
        zero = self._puller.tape.zero
        spare = self._puller.ledger.spare
        claims = self._claims[material]
        request = self._gaps.get(material, zero)
        if claims and recipe.is_instant_for(material):
            claimed = _weighted_sum(claims, self._requests)
            request = request.at_least(claimed - self._puller.available(material))
        if not request:
            return
        for source, rate in recipe.rates.items():
            if source in spare:
                request = request.at_most(spare[source] / rate)
        self._requests[material] = request.positive()
        self._recipes[material] = recipe
        if self._is_balanced and material not in self._shares:
            self._shares[material] = _weighted_sum(claims, self._shares) if claims else zero
        for name, ratio in recipe.uses.items():
            self._claims[name][material] = ratio

    def allocate(self, material: str) -> None:
        """Grant a material its quota, and work out how far it can meet the claims on it."""
        supply = self._puller.available(material)
        if material in self._requests:
            recipe = self._recipes[material]
            quota = self._quota(material, recipe)
            has_rivals = not self._contested.isdisjoint(recipe.uses)
            if has_rivals and material in self._gaps:
                self.quotas[material] = quota
            if recipe.is_instant_for(material):
                supply += quota
                if has_rivals:
                    self._contested.add(material)
        claims = self._claims[material]
        if not claims:
            return
        if self._is_balanced:
            self._scarcity[material] = self._shortfall_multiple(claims, supply)
        else:
            self._scarcity[material] = supply.share_of(_weighted_sum(claims, self._requests))
        if len(claims) > 1:
            self._contested.add(material)

    def _quota(self, material: str, recipe: Recipe) -> Value:
        """Return a material's request, cut to what its scarcest input allows."""
        request = self._requests[material]
        scarcities = [self._scarcity[name] for name in recipe.uses if name in self._scarcity]
        if not scarcities:
            return request
        if self._is_balanced:
            return self._balanced_grant(material, reduce(Value.at_least, scarcities))
        return request.times(reduce(Value.at_most, scarcities))

    def _balanced_grant(self, material: str, multiple: Value) -> Value:
        """Return a material's request less a multiple of its share, but no less than 0."""
        return (self._requests[material] - self._shares[material].times(multiple)).positive()

    def _shortfall_multiple(self, claims: Mapping[str, float], supply: Value) -> Value:
        """Return the multiple of the shares at which the claimants' grants use up the supply.

        This is Newton's method, in which each round leaves out those who would get nothing.
        """
        multiple = supply.tape.zero
        grants = {name: self._requests[name] for name in claims}
        for _ in range(min(len(claims), _MAX_NEWTON_ROUNDS)):
            if multiple:
                grants = {name: self._balanced_grant(name, multiple) for name in claims}
            active_shares = {name: self._shares[name].where(grants[name]) for name in claims}
            slope = _weighted_sum(claims, active_shares)
            multiple += (_weighted_sum(claims, grants) - supply).positive().over(slope)
        return multiple


def _weighted_sum(ratios: Mapping[str, float], amounts: Mapping[str, Value]) -> Value:
    """Return the sum of ratio times amount over the names in `ratios`, which has at least one."""
    first, *rest = (ratio * amounts[name] for name, ratio in ratios.items())
    return sum(rest, first)
