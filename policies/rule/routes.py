"""Enumerates the routes by which a material can be made.

A route is a recipe for the material, followed by one recipe for each input, direct or indirect,
that can be made on the spot if its stock runs out.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

from policies.rule.recipes import Recipe

Route = list[tuple[str, Recipe]]  # materials with their recipes, downstream first

# The combinations of recipes grow exponentially, so only this many are enumerated.
# Stored policies depend on this value.
_MAX_ROUTES = 32


def routes_of(
    material: str, recipe: Recipe, instant: Mapping[str, Sequence[Recipe]], rank: Mapping[str, int]
) -> Iterator[Route]:
    """Yield the routes that start with a recipe, the preferred ones first.

    If there are more than `_MAX_ROUTES`, the rest are replaced by the route of all second choices,
    that of all third choices, and so on.

    Args:
        material: The material to be made.
        recipe: The recipe that makes it.
        instant: By material, the recipes that can make it on the spot, the preferred one first.
        rank: Each material's place in the topological order, upstream first.
    """

    def build(picks: list[int], default_pick: int) -> tuple[Route, list[int]]:
        """Return the route with these picks of recipes, and the number of options at each pick."""
        route = [(material, recipe)]
        option_counts: list[int] = []
        seen = {material}
        pending = {*recipe.uses, *recipe.setup} - seen
        while pending:
            name = max(pending, key=rank.__getitem__)
            seen.add(name)
            options = instant[name]
            if options:
                depth = len(option_counts)
                pick = picks[depth] if depth < len(picks) else default_pick
                feeder = options[min(pick, len(options) - 1)]
                route.append((name, feeder))
                option_counts.append(len(options))
                pending |= feeder.uses.keys()
            pending = pending - seen
        return route, option_counts

    picks: list[int] = []
    max_options = 1
    for _ in range(_MAX_ROUTES):
        route, option_counts = build(picks, default_pick=0)
        yield route
        max_options = max([max_options, *option_counts])
        # Advance like an odometer, on which the pick furthest upstream turns fastest.
        picks += [0] * (len(option_counts) - len(picks))
        while picks and picks[-1] + 1 == option_counts[len(picks) - 1]:
            picks.pop()
        if not picks:
            return
        picks[-1] += 1
    for pick in range(1, max_options):
        route, _counts = build([], default_pick=pick)
        yield route
