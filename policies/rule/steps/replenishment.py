"""The steps that raise each material's position to its levels."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

from netmodel.core.errors import join_names
from policies.engine.tape import Value
from policies.rule.choices import BY_SHARES
from policies.rule.rationing import fair_quotas
from policies.rule.steps.campaign import describe_campaigns, run_campaigns
from policies.rule.steps.reordering import reorder, use_last_resorts
from policies.rule.steps.wording import Sentence, Wording, in_turn
from policies.rule.steps.workspace import Workspace


class RaiseToFirstLevels:
    """Give each material with a first level that much, before any tank is filled up."""

    def run(self, work: Workspace) -> None:
        first_levels = work.by_name("first_levels")
        for material in work.layout.stock_order:
            if material not in first_levels:
                continue
            level = first_levels[material].at_most(work.basestocks[material])
            if material in work.layout.mrp_items:
                reorder(work, material, level)
            else:
                work.refill(material, level - work.positions.for_basestock(material))

    def describe(self, words: Wording) -> Iterator[Sentence]:
        layout = words.layout
        materials = [m for m in layout.stock_order if ("first_levels", m) in words.levels]
        if not materials:
            return
        aims = [
            f"{words.position(m, *layout.sourcing.shared[m])} to {words.level('first_levels', m)}"
            for m in materials
        ]
        text = f"Before anything is filled up, raise {in_turn(aims)}"
        highest = {m: words.levels["first_levels", m].entries.max() for m in materials}
        if any(highest[material] > _lowest_basestock(words, material) for material in materials):
            text += ", but never beyond the level that a later step gives"
        if not layout.mrp_items.isdisjoint(materials):
            text += "; one with a reorder point only if it is below that"
        yield Sentence(text, "first_levels")


class Replenish:
    """Raise each position to its basestock, downstream first and in the order of priority.

    A first pass gives each material its first claim on what is short, and a second fills it up.
    """

    def run(self, work: Workspace) -> None:
        layout = work.layout
        known: dict[str, Value] = {}
        gaps = {
            material: work.basestocks[material] - work.positions.for_basestock(material, known)
            for material in layout.stock_order
            if material not in layout.mrp_items
        }
        made_before = {material: work.puller.made[material] for material in layout.stock_order}
        allowance = {}
        if not layout.choices.pass_through:
            # In a series, nothing is made beyond a level, not even to pass it on (Clark and Scarf).
            allowance = {
                m: made_before[m] + gaps[m] for m in layout.structure.in_series if m in gaps
            }
        claims = _first_claims(work, gaps)
        if claims:
            _one_pass(work, claims, made_before, allowance, is_last=False)
        _one_pass(work, gaps, made_before, allowance, is_last=True)

    def describe(self, words: Wording) -> Iterator[Sentence]:
        layout = words.layout
        choices = layout.choices
        order = layout.stock_order
        shared = layout.refilling_sources
        yield from _describe_rationing(words)
        yield from _describe_pulling(words)
        yield from words.from_template("surplus_limits")
        for material in order:
            for wheel in layout.wheels.get(material, ()):
                yield from describe_campaigns(words, wheel)
            if shared[material]:
                yield from _describe_refill(words, material)
        for material, sources in choices.routes:
            if material not in order:
                yield Sentence(f"Get {material} from {words.sources(sources)}", "routes")
        if choices.surplus_first and any(len(shared[material]) > 1 for material in order):
            text = "In those steps a later source goes first while its inputs are in surplus"
            yield Sentence(text, "surplus_first")
        if not choices.pass_through and layout.structure.in_series:
            text = "Feed no tank on a line beyond its own level, even to pass it on"
            yield Sentence(text, "pass_through")


def _first_claims(work: Workspace, gaps: dict[str, Value]) -> dict[str, Value]:
    """Return what each material gets before any is filled up: its fair share, or its backlog."""
    structure = work.layout.structure
    choices = work.layout.choices
    if choices.rationing != "priority":
        shares = work.by_name("shares") if choices.rationing in BY_SHARES else None
        return fair_quotas(work.puller, gaps, work.recipes, structure.rank, shares)
    claims = {}
    for order in choices.priorities:
        for material in order:
            if material not in gaps or not structure.network.backordered[structure.index[material]]:
                continue
            # What is made at once has had its turn when demand was served.
            if not all(recipe.is_instant_for(material) for recipe in work.recipes[material]):
                gap = gaps[material]
                backlog = gap - work.basestocks[material] + work.ledger.min_stock[material]
                claims[material] = gap.at_most(backlog)
    return claims


def _one_pass(
    work: Workspace,
    quotas: Mapping[str, Value],
    made_before: Mapping[str, Value],
    allowance: Mapping[str, Value],
    is_last: bool,
) -> None:
    """Give each material what it still lacks of its quota. MRP items order in the last pass."""
    layout = work.layout
    # With one route to everything, only making a material changes its position.
    positions_are_conserved = (
        layout.structure.has_single_routes
        and layout.has_default_weights
        and not (layout.mrp_items or layout.has("surplus_limits"))
    )
    known: dict[str, Value] = {}
    for material in layout.stock_order:
        if material in layout.mrp_items and is_last:
            for wheel in layout.wheels.get(material, ()):
                run_campaigns(work, wheel)
            reorder(work, material, work.basestocks[material])
            use_last_resorts(work, material)
        elif material in quotas:
            wanted = quotas[material] - (work.puller.made[material] - made_before[material])
            if not positions_are_conserved:
                gap = work.basestocks[material] - work.positions.for_basestock(material, known)
                wanted = gap if is_last else wanted.at_most(gap)
            work.refill(material, wanted, allowance)
        if not positions_are_conserved:
            known[material] = work.positions.seen_from_upstream(material, known)


def _describe_rationing(words: Wording) -> Iterator[Sentence]:
    rationing = words.layout.choices.rationing
    condition = "If an input is short for the next steps"
    if rationing == "proportional":
        yield Sentence(f"{condition}, give each the same fraction of what it asks", "rationing")
    elif rationing in BY_SHARES:
        shares = [f"{m} {words.level('shares', m)}" for (m,) in words.names_under("shares")]
        manner = f"as {', '.join(shares)}" if shares else "equally"
        yield Sentence(f"{condition}, share the shortfall {manner}", "shares")


def _describe_pulling(words: Wording) -> Iterator[Sentence]:
    layout = words.layout
    structure = layout.structure
    made_at_once = layout.mrp_items & structure.made_at_once
    pulled = [m for m in layout.stock_order if m in made_at_once and structure.topology.weights[m]]
    if pulled:
        text = (
            f"If a run in the next steps lacks {join_names(pulled)}, make what is missing at once, "
            "in whole lots; cut the run back to what all its stages can complete"
        )
        yield Sentence(text, "mrp_order" if words.policy.mrp_order else "")


def _describe_refill(words: Wording, material: str) -> Iterator[Sentence]:
    shared = words.layout.sourcing.shared[material]
    position = words.position(material, *shared)
    sources = words.sources(words.layout.refilling_sources[material])
    if material in words.policy.min_max:
        low = words.level("min_max", material, "min")
        high = words.level("min_max", material, "max")
        text = f"When {position} is below {low}, raise it to {high}, by {sources}"
        yield Sentence(text, "min_max")
        return
    if ("basestocks", material) not in words.levels:
        yield Sentence(f"Make {material} lot for lot, by {sources}")
        return
    basestock = words.levels["basestocks", material].entries
    if material not in words.layout.structure.needed and not basestock.any():
        return
    text = f"Raise {position} to {words.level('basestocks', material)}, by {sources}"
    keys = ["basestocks"]
    if ("stock_limits", material) in words.levels:
        limit = words.level("stock_limits", material)
        text += f", but stop at {limit} of its own on hand and under way"
        keys.append("stock_limits")
    if ("reorder_gaps", material) in words.levels:
        text += f"; start a lot only when it is {words.reorder_point(material)}"
        keys.append("reorder_gaps")
    if basestock.min() < 0:
        text += "; below 0 means to stock none until that much is owed"
    if len(shared) > 1:
        keys.append("routes")
    yield Sentence(text, ", ".join(keys))


def _lowest_basestock(words: Wording, material: str) -> float:
    """Return the least to which a material is raised in any period."""
    for key in (("basestocks", material), ("min_max", material, "max")):
        if key in words.levels:
            return float(words.levels[key].entries.min())
    return 0.0
