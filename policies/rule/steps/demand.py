"""The steps that serve demand, from stock and with what can be made at once."""

from __future__ import annotations

from collections.abc import Iterator

from policies.rule.rationing import fair_quotas
from policies.rule.steps.wording import Sentence, Wording, in_turn
from policies.rule.steps.workspace import Workspace


class SetDemandAside:
    """Take the demand that has to wait off the ledger, so that others can draw on its stock."""

    def run(self, work: Workspace) -> None:
        ledger = work.ledger
        layout = work.layout
        choices = layout.choices
        for material in dict.fromkeys([*choices.served_last, *choices.served_after_stock]):
            if material in layout.mrp_items:
                continue
            backlog = ledger.past.get(("backlog", material, 1), ledger.tape.zero)
            if layout.structure.version == 1:  # rule 1 first nets the backlog against the stock
                stock = ledger.past.get(("stock", material, 1), ledger.tape.zero)
                backlog = (backlog - stock + ledger.min_stock[material]).positive()
            work.waiting[material] = ledger.demand[material] + backlog
            ledger.net[material] += work.waiting[material]

    def describe(self, words: Wording) -> Iterator[Sentence]:
        return iter(())  # the steps that serve this demand say so


class ShareOutDemand:
    """Where not all that is owed can be made, leave each pooled product short by its share."""

    def run(self, work: Workspace) -> None:
        if not work.layout.pooled:
            return
        owed = {material: work.ledger.owed(material) for material in work.layout.pooled}
        rank = work.layout.structure.rank
        quotas = fair_quotas(work.puller, owed, work.recipes, rank, work.by_name("shares"))
        for material, quota in quotas.items():
            wanted = quota.at_most(work.ledger.owed(material))
            work.obtain(material, wanted, work.recipes[material], work.feeders_for_stock)

    def describe(self, words: Wording) -> Iterator[Sentence]:
        if words.layout.pooled:
            shares = ", ".join(f"{m} {words.share(m)}" for m in words.layout.pooled)
            text = f"If the next step cannot serve all demand, share the shortfall as {shares}"
            yield Sentence(text, "rationing, shares")


class ServeDemand:
    """Serve all demand but that which waits for the first levels."""

    def run(self, work: Workspace) -> None:
        for material in work.layout.demand_order:
            if material not in work.layout.choices.served_after_stock:
                _serve(work, material)

    def describe(self, words: Wording) -> Iterator[Sentence]:
        choices = words.layout.choices
        served = [m for m in words.layout.demand_order if m not in choices.served_after_stock]
        if served:
            text = (
                f"Serve demand for {in_turn(served)}, from stock and with what can be made at once"
            )
            yield Sentence(text, "priorities" if len(served) > 1 and choices.priorities else "")
        for material in choices.served_last:
            text = f"Customers of {material} wait until the other products have drawn on it"
            yield Sentence(text, "served_last")
        for material, source in choices.demand_only:
            text = f"Use {words.source(source)} only for demand for {material}, never for stock"
            yield Sentence(text, "demand_only")


class ServeLateDemand:
    """Serve the demand that has waited for the first levels."""

    def run(self, work: Workspace) -> None:
        for material in work.layout.demand_order:
            if material in work.layout.choices.served_after_stock:
                _serve(work, material)

    def describe(self, words: Wording) -> Iterator[Sentence]:
        layout = words.layout
        served = [m for m in layout.demand_order if m in layout.choices.served_after_stock]
        if served:
            text = f"Only then serve demand for {in_turn(served)}: those customers may have to wait"
            yield Sentence(text, "served_after_stock")


def _serve(work: Workspace, material: str) -> None:
    """Make what is still owed of a material, by every route that has no lead time."""
    ledger = work.ledger
    sourcing = work.layout.sourcing
    ledger.net[material] -= work.waiting.pop(material, ledger.tape.zero)
    if not sourcing.with_own_level[material]:
        recipes = work.instant_recipes(material, *sourcing.sources[material])
        work.obtain(material, ledger.owed(material), recipes, work.feeders_for_demand)
        return
    for source in sourcing.sources[material]:
        recipes = work.instant_recipes(material, source)
        if not recipes:
            continue
        wanted = ledger.owed(material)
        if source in sourcing.with_own_level[material]:
            wanted = wanted.at_most(work.gap_to_own_level(material, source))
        work.obtain(material, wanted, recipes, work.feeders_for_demand)
