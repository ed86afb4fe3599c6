"""A schedule holds values that are known in advance but may differ from period to period."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lpkit.arrays import Floats
from netmodel.core.errors import InputError
from netmodel.core.limits import MAX_QUANTITY

_ENTRY_DESCRIPTIONS = ("a number", "a list of numbers", "a square table of numbers")  # by depth
_MAX_QUOTED_LENGTH = 60  # characters of the user's input that a message repeats


@dataclass(frozen=True, eq=False)
class Schedule:
    """Values by period: a cycle that repeats, or a list that ends. A constant is a cycle of one.

    Attributes:
        entries: The values, with the period on the first axis.
        repeats: Whether the entries are a cycle.
        holds: Whether a list continues at its last value instead of ending.
    """

    entries: Floats
    repeats: bool = True
    holds: bool = False

    @classmethod
    def parse(
        cls, raw: Any, depth: int = 0, infinite: bool = False, negative: bool = False
    ) -> Schedule:
        """Return the schedule for a constant, a list by period, or `{"cycle": [...]}`.

        Each period's entry has `depth` axes: 0 for a number, 1 for a vector and 2 for a matrix.
        `infinite` and `negative` allow such values, as in `parse_numbers`.
        """
        is_cycle = isinstance(raw, Mapping) and set(raw) == {"cycle"}
        entry = _ENTRY_DESCRIPTIONS[depth]
        expected = f"expected {entry}, a list of them by period, or {{ cycle = [...] }}"
        array = parse_numbers(raw["cycle"] if is_cycle else raw, expected, infinite, negative)
        is_by_period = array.ndim == depth + 1
        is_constant = array.ndim == depth and not is_cycle
        if not array.size or not (is_by_period or is_constant):
            raise InputError(f"{expected}, not {_short_repr(raw)}.")
        return cls(array[None]) if is_constant else cls(array, repeats=is_cycle)

    @property
    def horizon(self) -> float:
        """The number of periods covered, which is infinite unless this is a list that ends."""
        return math.inf if self.repeats or self.holds else len(self.entries)

    def continued(self) -> Schedule:
        """Return a copy in which a list continues at its last value. A cycle is unchanged."""
        return replace(self, holds=not self.repeats)

    def earlier(self, periods: int) -> Schedule:
        """Return a copy whose period 0 lies `periods` earlier on the same calendar.

        A cycle is rotated, and a list is padded at the front with its first value.
        """
        if self.repeats:
            return replace(self, entries=np.roll(self.entries, periods, axis=0))
        padding = self.entries[:1].repeat(periods, axis=0)
        return replace(self, entries=np.concatenate([padding, self.entries]))

    def over(self, periods: range) -> Floats:
        """Return the entries for these periods, and refuse periods beyond the horizon."""
        if periods.stop > self.horizon:
            raise InputError(
                f"the list has {len(self.entries)} periods, but {periods.stop} are needed. "
                "Extend it, write it as { cycle = [...] }, or look fewer periods ahead."
            )
        steps = np.arange(periods.start, periods.stop)
        count = len(self.entries)
        rows = steps % count if self.repeats else np.minimum(steps, count - 1)
        return self.entries[rows]

    def plain(self) -> Any:
        """Return the schedule as plain data, in the form that `parse` reads."""
        if self.repeats and len(self.entries) == 1:
            return self.entries[0].tolist()
        return {"cycle": self.entries.tolist()} if self.repeats else self.entries.tolist()


def parse_numbers(
    raw: Any, expected: str, infinite: bool = False, negative: bool = False
) -> Floats:
    """Return a number, or nested lists of numbers, as a float array.

    Args:
        raw: The user's input.
        expected: The start of the message if `raw` is not numeric, such as "expected numbers".
        infinite: Whether positive infinity is allowed.
        negative: Whether negative numbers are allowed.

    Raises:
        InputError: The input is ragged or not numeric, or a value is NaN or out of range.
    """
    try:
        untyped = np.asarray(raw)
        # NumPy would silently turn a boolean among numbers into 0 or 1.
        has_boolean = isinstance(raw, list) and bool in map(type, raw)
        if untyped.dtype.kind not in "iuf" or has_boolean:
            raise ValueError
    except ValueError:
        raise InputError(f"{expected}, not {_short_repr(raw)}.") from None
    array = untyped.astype(np.float64)
    valid = (np.abs(array) <= MAX_QUANTITY) | ((array == np.inf) & infinite)
    if not valid.all():
        allowed = f"a number up to {MAX_QUANTITY:g}"
        if infinite:
            allowed += ", or inf"
        raise InputError(f"must be {allowed}, not {array[~valid].flat[0]:g}.")
    if not negative and (array < 0).any():
        raise InputError(f"must not be negative, but has {array.min():g}.")
    return array


def parse_number(raw: Any, infinite: bool = False, negative: bool = False) -> float:
    """Return a single number as a float, with the checks of `parse_numbers`."""
    array = parse_numbers(raw, "expected one number", infinite, negative)
    if array.ndim:
        raise InputError(f"expected one number, not {_short_repr(raw)}.")
    return float(array)


def _short_repr(raw: Any) -> str:
    text = repr(raw)
    if len(text) <= _MAX_QUOTED_LENGTH:
        return text
    return text[: _MAX_QUOTED_LENGTH - len("...")] + "..."
