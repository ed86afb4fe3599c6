"""The steps that deal with what is left when all levels have had their turn."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import reduce

from policies.engine.tape import Value
from policies.rule.recipes import Recipe
from policies.rule.routes import routes_of
from policies.rule.steps.wording import Sentence, Wording
from policies.rule.steps.workspace import Workspace


class RunOutlets:
    """Run a unit further, to use up an input that is in surplus."""

    def run(self, work: Workspace) -> None:
        outlets = work.tables["outlets"]
        for unit, material, recipe in work.layout.sourcing.outlets:
            levels = {name: level for (owner, name), level in outlets.items() if owner == unit}
            amount = _until_a_level(work, recipe, levels)
            feeders = work.feeders_for_stock.without_lots
            route = next(routes_of(material, recipe, feeders, work.layout.structure.rank))
            work.puller.run(route, amount, {})

    def describe(self, words: Wording) -> Iterator[Sentence]:
        for unit, drawn, _ in words.layout.sourcing.outlets:
            ends = [
                _describe_end(words, ("outlets", unit, material), is_input=material == drawn)
                for owner, material in words.names_under("outlets")
                if owner == unit
            ]
            text = f"Run {unit} further, until {' or '.join(ends)}"
            if words.levels["outlets", unit, drawn].entries.min() < 0:
                text += f"; below 0 means that so much {drawn} is made for it"
            yield Sentence(text, "outlets")


class Trade:
    """Run one unit in place of another that shares its equipment."""

    def run(self, work: Workspace) -> None:
        trades = work.tables["trades"]
        for pair in dict.fromkeys(names[:2] for names in trades):
            recipe = work.layout.structure.recipes.trading(*pair)
            assert recipe
            levels = {names[2]: level for names, level in trades.items() if names[:2] == pair}
            amount = _until_a_level(work, recipe, levels)
            for source, rate in recipe.rates.items():
                if rate < 0:  # a source can give up no more than it has run
                    amount = amount.at_most(work.ledger.rates[source] / -rate)
            work.puller.run([("", recipe)], amount, {})

    def describe(self, words: Wording) -> Iterator[Sentence]:
        trades = sorted(words.names_under("trades"))
        for replaced, substitute in dict.fromkeys(names[:2] for names in trades):
            recipe = words.layout.structure.recipes.trading(replaced, substitute)
            assert recipe
            ends = [
                _describe_end(words, ("trades", *names), is_input=names[2] in recipe.uses)
                for names in trades
                if names[:2] == (replaced, substitute)
            ]
            text = f"Run {substitute} in place of {replaced}, until {' or '.join(ends)}"
            yield Sentence(text, "trades")


class ThrowAway:
    """Throw away the stock above each disposal level, but never the minimum stock."""

    def run(self, work: Workspace) -> None:
        ledger = work.ledger
        for material, level in work.by_name("disposal_levels").items():
            min_stock = ledger.min_stock[material]
            ledger.keep_at_most[material] = level.at_least(min_stock) if min_stock else level

    def describe(self, words: Wording) -> Iterator[Sentence]:
        return words.from_template("disposal_levels")


def _until_a_level(work: Workspace, recipe: Recipe, levels: Mapping[str, Value]) -> Value:
    """Return how far a recipe can run before an input is down, or an output up, to its level."""
    ledger = work.ledger
    limits = []
    for material, level in levels.items():
        output = recipe.gives.get(material, 0) + recipe.sends.get(material, 0)
        if material in recipe.uses:
            limits.append((ledger.net[material] - level) / recipe.uses[material])
        elif output:
            limits.append((level - ledger.net[material] - ledger.under_way[material]) / output)
    return reduce(Value.at_most, limits)


def _describe_end(words: Wording, key: tuple[str, ...], is_input: bool) -> str:
    return f"{key[-1]} is {'down' if is_input else 'up'} to {words.level(*key)}"
