"""This module defines the form in which the search holds a policy."""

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
    """A rule with values for its levels.

    Attributes:
        rule: The discrete choices, and the keys of the levels.
        levels: The values, with a column for each of `rule.keys`. There is a row for each period,
            or fewer if periods share their levels (see `Objective.row_of_period`).
        varying: The keys, besides the basestocks, whose levels may differ by row.
        cost: The mean cost, or infinity if the candidate has not been evaluated.
    """

    rule: Rule
    levels: Floats
    varying: frozenset[Key] = frozenset()
    cost: float = np.inf

    @property
    def choices(self) -> Choices:
        return self.rule.choices

    @cached_property
    def columns(self) -> dict[Key, Floats]:
        """The levels by key, each with one value for each row."""
        return dict(zip(self.rule.keys, self.levels.T, strict=True))

    def beats(self, other: Candidate, margin: float = 1e-9) -> bool:
        """Return whether this candidate is cheaper than `other` by a relative margin."""
        return self.cost + margin * abs(self.cost) < other.cost

    def with_levels(self, levels: Floats, cost: float = np.inf) -> Candidate:
        """Return a candidate with the same rule and another table of levels."""
        return Candidate(self.rule, levels, self.varying, cost)

    def changed(
        self,
        levels: Mapping[Any, Floats | float] | None = None,
        without: Collection[Key] = (),
        **choices: Any,
    ) -> Candidate:
        """Return an unevaluated copy with other levels or choices.

        Args:
            levels: The levels to set or add, by key.
            without: The keys of the levels to remove.
            **choices: The fields of `Choices` to replace.
        """
        merged = {**self.columns, **(levels or {})}
        columns = {key: column for key, column in merged.items() if key not in without}
        extras = tuple(sorted(key for key in columns if key[0] != "basestocks"))
        new_choices = replace(self.choices, extras=extras, **choices)
        rule = self.rule if new_choices == self.choices else Rule(self.rule.structure, new_choices)
        table = np.empty((len(self.levels), rule.width))
        for position, key in enumerate(rule.keys):
            table[:, position] = columns[key]
        varying = (key for key in extras if key in self.varying or np.ptp(columns[key]))
        return Candidate(rule, table, frozenset(varying))
