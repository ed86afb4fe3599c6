"""The steps that set the period's levels and limits before anything runs."""

from __future__ import annotations

from collections.abc import Iterator

from netmodel.network.sizes import typical_sizes
from policies.rule.steps.wording import Sentence, Wording
from policies.rule.steps.workspace import Workspace


class ShiftLevels:
    """Change a material's levels while a Markov chain is in a certain state."""

    def run(self, work: Workspace) -> None:
        chains = work.layout.structure.chains
        source_levels = work.tables["source_levels"]
        for (material, chain, state), amount in work.tables["shifts"].items():
            shift = work.ledger.in_state(chain, chains[chain].index(state), amount)
            work.basestocks[material] += shift
            for names in source_levels:
                if names[0] == material:
                    source_levels[names] += shift

    def describe(self, words: Wording) -> Iterator[Sentence]:
        for material, chain, state in words.names_under("shifts"):
            kind, _, node = chain.partition(".")
            amount = words.level("shifts", material, chain, state)
            condition = f"While the {kind} of {node} is {state}"
            yield Sentence(f"{condition}, change the levels of {material} by {amount}", "shifts")


class CapSources:
    """Use no unit or supply beyond its cap."""

    def run(self, work: Workspace) -> None:
        spare = work.ledger.spare
        for source, cap in work.by_name("caps").items():
            spare[source] = spare[source].at_most(cap) if source in spare else cap

    def describe(self, words: Wording) -> Iterator[Sentence]:
        for (source,) in words.names_under("caps"):
            cap = words.level("caps", source)
            if cap == "0":
                yield Sentence(f"Do not use {words.source(source)}", "caps")
            else:
                yield Sentence(f"Use {words.source(source)} for at most {cap} a period", "caps")


class RequireLeastRuns:
    """Start no run that is too small to be worth its set-up."""

    def run(self, work: Workspace) -> None:
        work.puller.least_runs = work.by_name("least_runs")

    def describe(self, words: Wording) -> Iterator[Sentence]:
        for (material,) in words.names_under("least_runs"):
            least = words.level("least_runs", material)
            if material in words.layout.mrp_items:
                text = f"Do not cut a run of {material} to less than {least}, unless some is owed"
            else:
                text = f"Make {material} in runs of at least {least}, or not at all"
            yield Sentence(text, "least_runs")


class EndOnLargestUnit:
    """Leave each line set up for its largest unit, which is the likeliest to run again.

    That holds where the order does not matter, and a campaign does not say otherwise.
    """

    def run(self, work: Workspace) -> None:
        network = work.ledger.network
        sizes = typical_sizes(network).units
        for units in network.lines.units.values():
            largest_first = sorted(units, key=lambda unit: (-sizes[network.index[unit]], unit))
            for rank, unit in enumerate(largest_first):
                work.ledger.setups.end_ranks[unit] = work.ledger.tape.constant(float(rank))

    def describe(self, words: Wording) -> Iterator[Sentence]:
        lines = words.layout.structure.network.lines
        in_campaigns = dict(words.layout.choices.campaigns)
        for line in lines.units:
            if line not in in_campaigns and not lines.depends_on_order(line):
                yield Sentence(f"Run the largest unit of {line} last, so that it stays set up")


class ProtectStock:
    """Hold stock back from demand.

    It also describes the other limits on stock, which the workspace applies to every run.
    """

    def run(self, work: Workspace) -> None:
        work.ledger.keep_at_least = work.by_name("held_back")

    def describe(self, words: Wording) -> Iterator[Sentence]:
        return words.from_template("usage_rates", "reserves", "held_back", "ceilings")
