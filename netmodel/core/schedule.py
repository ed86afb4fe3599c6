"""Values that are known in advance, but may differ by period."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lpkit.arrays import Floats
from netmodel.core.errors import InputError
from netmodel.core.limits import MOST_QUANTITY


@dataclass(frozen=True, eq=False)
class Schedule:
    """Entries by period along the first axis: a list that ends, or a cycle that repeats."""

    entries: Floats
    repeats: bool = True
    holds: bool = False  # a list that goes on at its last value

    @classmethod
    def parse(
        cls, raw: Any, depth: int = 0, infinite: bool = False, negative: bool = False
    ) -> Schedule:
        """Read a constant, a list by period or `{"cycle": [...]}` of entries with `depth` axes."""
        cycle = isinstance(raw, Mapping) and set(raw) == {"cycle"}
        entry = ("a number", "a list of numbers", "a square table of numbers")[depth]
        expected = f"expected {entry}, a list of them by period, or {{ cycle = [...] }}"
        array = parse_numbers(raw["cycle"] if cycle else raw, expected, infinite, negative)
        if not array.size or array.ndim not in ((depth + 1,) if cycle else (depth, depth + 1)):
            raise InputError(f"{expected}, not {_brief(raw)}.")
        return cls(array, cycle) if array.ndim > depth else cls(array[None])

    @property
    def horizon(self) -> float:
        """How many periods it covers."""
        return math.inf if self.repeats or self.holds else len(self.entries)

    def continued(self) -> Schedule:
        return replace(self, holds=not self.repeats)

    def earlier(self, periods: int) -> Schedule:
        """The same calendar, from `periods` before its start. A list had its first value then."""
        if self.repeats:
            return replace(self, entries=np.roll(self.entries, periods, axis=0))
        before = self.entries[:1].repeat(periods, axis=0)
        return replace(self, entries=np.concatenate([before, self.entries]))

    def over(self, periods: range) -> Floats:
        if periods.stop > self.horizon:
            raise InputError(
                f"the list has {len(self.entries)} periods, but {periods.stop} are needed. "
                "Extend it, write it as { cycle = [...] }, or look fewer periods ahead."
            )
        steps = np.arange(periods.start, periods.stop)
        count = len(self.entries)
        return self.entries[steps % count if self.repeats else np.minimum(steps, count - 1)]

    def plain(self) -> Any:
        """The form that `parse` reads."""
        if self.repeats and len(self.entries) == 1:
            return self.entries[0].tolist()
        return {"cycle": self.entries.tolist()} if self.repeats else self.entries.tolist()


def parse_numbers(
    raw: Any, expected: str, infinite: bool = False, negative: bool = False
) -> Floats:
    try:
        given = np.asarray(raw)
        if given.dtype.kind not in "iuf" or (isinstance(raw, list) and bool in map(type, raw)):
            raise ValueError
    except ValueError:
        raise InputError(f"{expected}, not {_brief(raw)}.") from None
    array = given.astype(np.float64)
    valid = (np.abs(array) <= MOST_QUANTITY) | ((array == np.inf) & infinite)
    if not valid.all():
        limit = f"a number up to {MOST_QUANTITY:g}{', or inf' if infinite else ''}"
        raise InputError(f"must be {limit}, not {array[~valid].flat[0]:g}.")
    if not negative and (array < 0).any():
        raise InputError(f"must not be negative, but has {array.min():g}.")
    return array


def parse_number(raw: Any, infinite: bool = False, negative: bool = False) -> float:
    array = parse_numbers(raw, "expected one number", infinite, negative)
    if array.ndim:
        raise InputError(f"expected one number, not {_brief(raw)}.")
    return float(array)


def _brief(raw: Any) -> str:
    text = repr(raw)
    return text if len(text) <= 60 else text[:57] + "..."
