"""The words and figures with which the steps describe a policy."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from policies.engine.effects import supply_of
from policies.rule.choices import Key
from policies.rule.keys import KEYS, PolicyKeys, schedules_in
from policies.rule.layout import Layout

_MAX_NAMED_DOWNSTREAM = 4


class Sentence(NamedTuple):
    """A sentence without its full stop, and the keys of the policy file that it comes from."""

    text: str
    keys: str = ""


class Wording:
    """A policy's levels and names, as they are to appear in sentences.

    Attributes:
        policy: The policy.
        layout: What follows from its choices.
        levels: Each of its levels, by key and names.
        figure: Writes a number for the reader.
    """

    def __init__(self, policy: PolicyKeys, layout: Layout, figure: Callable[[float], str]) -> None:
        self.policy = policy
        self.layout = layout
        self.levels = schedules_in(policy)
        self.figure = figure
        self._supplies = {supply_of(m): f"the supply of {m}" for m in layout.structure.materials}

    def names_under(self, table: str) -> list[Key]:
        """Return the names of each level under a key."""
        return [key[1:] for key in self.levels if key[0] == table]

    def level(self, *key: str) -> str:
        """Write a level, or its range if it varies by period."""
        entries = self.levels[key].entries
        low = self.figure(entries.min())
        high = self.figure(entries.max())
        return low if low == high else f"the period's figure ({low} to {high})"

    def reorder_point(self, material: str) -> str:
        """Say when a material with a basestock and a reorder gap is ordered."""
        basestock = self.levels["basestocks", material].entries
        gap = self.levels["reorder_gaps", material].entries
        if np.ptp(basestock) or np.ptp(gap):
            return f"more than {self.level('reorder_gaps', material)} below that"
        return f"below its reorder point of {self.figure(basestock[0] - gap[0])}"

    def share(self, material: str) -> str:
        """Write a material's share of a shortage, which is 1 unless the policy gives one."""
        return self.level("shares", material) if ("shares", material) in self.levels else "1"

    def source(self, source: str) -> str:
        """Name a unit or a supply."""
        return self._supplies.get(source, source)

    def sources(self, sources: Iterable[str]) -> str:
        """Name units and supplies in the order in which they are used."""
        return in_turn(map(self.source, sources))

    def from_template(self, *tables: str) -> Iterator[Sentence]:
        """Yield the sentence that the table of keys gives for each level under these keys."""
        for table in tables:
            template = KEYS[table].sentence
            assert template
            for names in self.names_under(table):
                yield Sentence(template.format(*names, level=self.level(table, *names)), table)

    def position(self, material: str, *sources: str) -> str:
        """Name a material, with what these sources count in its position besides net stock."""
        layout = self.layout
        sourcing = layout.sourcing
        parts = []
        window = sourcing.window(material, *sources)
        if sourcing.lead_time(*sourcing.sources[material]):
            if window is None:
                parts.append("what is under way")
            elif window == 1:
                parts.append("what arrives within 1 period")
            elif window > 1:
                parts.append(f"what arrives within {window} periods")
        downstream = [name for name, weight in layout.weights[material].items() if weight]
        if downstream and material not in layout.mrp_items:
            named = ", ".join(downstream[:_MAX_NAMED_DOWNSTREAM])
            if len(downstream) > _MAX_NAMED_DOWNSTREAM:
                named += " and others"
            parts.append(f"what has gone into {named}")
        return f"{material} (with {' and '.join(parts)})" if parts else material


def in_turn(names: Iterable[str]) -> str:
    """Join names whose order matters."""
    return ", then ".join(names)
