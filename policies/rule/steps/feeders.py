"""The steps that keep the tape short on a long series of tanks.

Pulling each tank from the far end of such a series would take operations by the square of its
length. So a sweep may draw on what the units upstream could make, and they make it afterwards.
"""

from __future__ import annotations

from collections.abc import Iterator

from policies.rule.pulling import UNLIMITED
from policies.rule.recipes import Recipe
from policies.rule.steps.wording import Sentence, Wording
from policies.rule.steps.workspace import Workspace


class PutFeedersOnCall:
    """Let the sweep draw as much of each feeder as could be made."""

    def run(self, work: Workspace) -> None:
        puller = work.puller
        for material in work.layout.sourcing.feeders:
            most = puller.most([(material, _only_recipe(work, material))])
            if most is None:
                most = work.ledger.tape.constant(UNLIMITED)
            puller.on_call[material] = puller.made[material] + most

    def describe(self, words: Wording) -> Iterator[Sentence]:
        return iter(())


class MakeUpFeeders:
    """Make what the sweep has drawn of each feeder, downstream first."""

    def run(self, work: Workspace) -> None:
        for material in reversed(work.layout.sourcing.feeders):
            owed = work.ledger.owed(material).positive()
            work.ledger.run(_only_recipe(work, material), owed)
            work.puller.made[material] += owed
        work.puller.on_call.clear()

    def describe(self, words: Wording) -> Iterator[Sentence]:
        return iter(())


def _only_recipe(work: Workspace, material: str) -> Recipe:
    sourcing = work.layout.sourcing
    return sourcing.recipes(material, sourcing.sources[material][0])[0]
