"""A schedule holds values that are known in advance but may differ from period to period."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from lpkit.arrays import Floats
from netmodel.core.cycles import whole_cycles
from netmodel.core.errors import InputError, within
from netmodel.core.limits import MAX_QUANTITY

_ENTRY_DESCRIPTIONS = ("a number", "a list of numbers", "a square table of numbers")  # by depth
_MAX_QUOTED_LENGTH = 60  # characters of the user's input that a message repeats


class Override(NamedTuple):
    """An exception to a value, between two times that are counted in periods from the start."""

    begin: float
    end: float
    value: Any


class Overridden(NamedTuple):
    """A value as the user gave it, with exceptions whose dates the calendar has read."""

    value: Any
    overrides: list[Override]


@dataclass(frozen=True, eq=False)
class Schedule:
    """Values by period: a cycle that repeats, or a list that ends. A constant is a cycle of one.

    Attributes:
        entries: The values, with the period on the first axis.
        repeats: Whether the entries are a cycle.
        holds: Whether a list continues at its last value instead of ending.
        extra: How many entries there are beyond the `length` of the cycle or list, to hold dated
            exceptions or a forecast. They come before a cycle, and after a list.
    """

    entries: Floats
    repeats: bool = True
    holds: bool = False
    extra: int = 0

    @classmethod
    def parse(
        cls, raw: Any, depth: int = 0, infinite: bool = False, negative: bool = False
    ) -> Schedule:
        """Return the schedule for a constant, a list by period, or `{"cycle": [...]}`.

        Each period's entry has `depth` axes: 0 for a number, 1 for a vector and 2 for a matrix.
        `infinite` and `negative` allow such values, as in `parse_numbers`.
        """
        if isinstance(raw, Schedule):
            return raw
        if isinstance(raw, Overridden):
            usual = cls.parse(raw.value, depth, infinite, negative)
            with within("except"):
                overrides = [
                    one._replace(value=parse_numbers(one.value, "expected a number", infinite))
                    for one in raw.overrides
                ]
                return usual._overridden(overrides)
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
    def length(self) -> int:
        """The number of periods in the cycle or the list."""
        return len(self.entries) - self.extra

    @property
    def steady_from(self) -> int:
        """The period from which no `extra` entries apply any more."""
        return len(self.entries) if self.extra and not self.repeats else self.extra

    @property
    def horizon(self) -> float:
        """The number of periods covered, which is infinite unless this is a list that ends."""
        return math.inf if self.repeats or self.holds else self.length

    def continued(self) -> Schedule:
        """Return a copy in which a list continues at its last value. A cycle is unchanged."""
        return replace(self, holds=not self.repeats)

    def earlier(self, periods: int) -> Schedule:
        """Return a copy whose period 0 lies `periods` earlier on the same calendar.

        A cycle is rotated, and a list is padded at the front with its first value.
        """
        if self.repeats and not self.extra:
            return replace(self, entries=np.roll(self.entries, periods, axis=0))
        if self.repeats:
            padding = self.over(range(-periods, 0))
            entries = np.concatenate([padding, self.entries])
            return replace(self, entries=entries, extra=self.extra + periods)
        padding = self.entries[:1].repeat(periods, axis=0)
        return replace(self, entries=np.concatenate([padding, self.entries]))

    def over(self, periods: range) -> Floats:
        """Return the entries for these periods, and refuse periods beyond the horizon."""
        if periods.stop > self.horizon:
            raise InputError(
                f"the list has {self.length} periods, but {periods.stop} are needed. "
                "Extend it, write it as { cycle = [...] }, or look fewer periods ahead."
            )
        steps = np.arange(periods.start, periods.stop)
        if not self.repeats:
            return self.entries[np.minimum(steps, len(self.entries) - 1)]
        in_cycle = self.extra + (steps - self.extra) % self.length
        return self.entries[np.where((steps >= 0) & (steps < self.extra), steps, in_cycle)]

    def plain(self) -> Any:
        """Return the schedule as plain data; without `extra` entries, as `parse` reads it."""
        if self.extra:
            return {"entries": self.entries.tolist(), "extra": self.extra, "cycle": self.repeats}
        if self.repeats and len(self.entries) == 1:
            return self.entries[0].tolist()
        return {"cycle": self.entries.tolist()} if self.repeats else self.entries.tolist()

    def _overridden(self, overrides: list[Override]) -> Schedule:
        """Return a copy with exceptions, prorated within a period. A later one wins an overlap."""
        stop = max([0, *(math.ceil(override.end) for override in overrides)])
        if self.repeats:
            count = whole_cycles(stop, self.length) + self.length
        else:
            count = max(stop + 1, self.length)
        usual = self.continued().over(range(count))
        # Cut time into pieces, each of which lies in one period and under one exception at most.
        limits = [time for override in overrides for time in override[:2]]
        cuts = np.union1d(np.arange(count + 1), np.clip(limits, 0, count))
        period = cuts[:-1].astype(np.intp)
        pieces = usual[period]
        for begin, end, value in overrides:
            if value.shape not in ((), usual.shape[1:]):
                raise InputError("an exception's value must be like that of one period.")
            pieces[(cuts[:-1] >= begin) & (cuts[:-1] < end)] = value
        entries = np.zeros_like(usual)
        np.add.at(entries, period, (pieces.T * np.diff(cuts)).T)
        return replace(self, entries=entries, extra=count - self.length)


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
    if type(raw) in (int, float) and 0 <= raw <= MAX_QUANTITY:  # the usual case needs no array
        return float(raw)
    array = parse_numbers(raw, "expected one number", infinite, negative)
    if array.ndim:
        raise InputError(f"expected one number, not {_short_repr(raw)}.")
    return float(array)


def _short_repr(raw: Any) -> str:
    text = repr(raw)
    if len(text) <= _MAX_QUOTED_LENGTH:
        return text
    return text[: _MAX_QUOTED_LENGTH - len("...")] + "..."
