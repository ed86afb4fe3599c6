"""A policy as the search holds it: a rule, and a column of levels for each of its keys."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from lpkit.arrays import Floats
from policies.rule.choices import Choices, Key
from policies.rule.rule import Rule


@dataclass(frozen=True, eq=False)
class Candidate:
    """`levels` has a row for each group of periods. Only basestocks and `varying` differ by row."""

    rule: Rule
    levels: Floats
    varying: frozenset[Key] = frozenset()
    cost: float = np.inf

    @property
    def choices(self) -> Choices:
        return self.rule.choices

    @cached_property
    def columns(self) -> dict[Key, Floats]:
        return dict(zip(self.rule.keys, self.levels.T, strict=True))

    def beats(self, other: Candidate, margin: float = 1e-9) -> bool:
        return self.cost + margin * abs(self.cost) < other.cost

    def at(self, levels: Floats, cost: float = np.inf) -> Candidate:
        return Candidate(self.rule, levels, self.varying, cost)

    def changed(
        self,
        levels: Mapping[Any, Floats | float] | None = None,
        without: Collection[Key] = (),
        **choices: Any,
    ) -> Candidate:
        """With these levels set or added, those taken away, and other choices."""
        columns = {k: x for k, x in {**self.columns, **(levels or {})}.items() if k not in without}
        extras = tuple(sorted(key for key in columns if key[0] != "basestocks"))
        wanted = replace(self.choices, extras=extras, **choices)
        rule = self.rule if wanted == self.choices else Rule(self.rule.structure, wanted)
        table = np.empty((len(self.levels), rule.width))
        for place, key in enumerate(rule.keys):
            table[:, place] = columns[key]
        varying = (key for key in extras if key in self.varying or np.ptp(columns[key]))
        return Candidate(rule, table, frozenset(varying))
