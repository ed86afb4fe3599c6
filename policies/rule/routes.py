"""Routes: a recipe, and one for each input that can be made on the spot if stock runs out."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

from policies.rule.recipes import Recipe

Route = list[tuple[str, Recipe]]  # downstream first
_MOST_ROUTES = 32


def routes_of(
    material: str, recipe: Recipe, instant: Mapping[str, Sequence[Recipe]], rank: Mapping[str, int]
) -> Iterator[Route]:
    """Every combination of `instant` recipes behind `recipe`, the preferred ones first.

    Where there are too many, the list ends with all second choices, all third choices and so on.
    """

    def build(picks: list[int], otherwise: int) -> tuple[Route, list[int]]:
        route, options = [(material, recipe)], list[int]()
        pending, seen = {*recipe.uses, *recipe.setup}, {material}
        while pending := pending - seen:
            name = max(pending, key=rank.__getitem__)
            seen.add(name)
            if instant[name]:
                pick = picks[len(options)] if len(options) < len(picks) else otherwise
                route.append((name, instant[name][min(pick, len(instant[name]) - 1)]))
                options.append(len(instant[name]))
                pending |= route[-1][1].uses.keys()
        return route, options

    picks: list[int] = []
    widest = 1
    for _ in range(_MOST_ROUTES):
        route, options = build(picks, 0)
        yield route
        widest = max([widest, *options])
        picks += [0] * (len(options) - len(picks))
        while picks and picks[-1] + 1 == options[len(picks) - 1]:
            picks.pop()
        if not picks:
            return
        picks[-1] += 1
    for choice in range(1, widest):
        yield build([], choice)[0]
