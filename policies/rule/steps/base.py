"""The contract of a step of the rule."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Protocol

from policies.rule.steps.wording import Sentence, Wording
from policies.rule.steps.workspace import Workspace


class Step(Protocol):
    """One thing that the rule does in every period."""

    def run(self, work: Workspace) -> None:
        """Record what the step decides."""

    def describe(self, words: Wording) -> Iterator[Sentence]:
        """Yield what the step does, in the plant's own names. A technical step yields nothing."""
