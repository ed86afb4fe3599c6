"""The MPS and LP readers collect a model entry by entry in a `Draft`, which is defined here.

This module also holds the checks on numbers that the two readers share.
"""

from __future__ import annotations

import math
import re
from dataclasses import dataclass, field
from typing import NamedTuple

from lpkit.rows import INFINITE, MAX_COEFFICIENT

UNSIGNED_NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
_SIGNED_NUMBER = re.compile(rf"[+-]?(?:{UNSIGNED_NUMBER}|inf|infinity)", re.IGNORECASE | re.ASCII)
_MAX_QUOTED = 40  # characters of a file that a message repeats


class Malformed(Exception):
    """A model file has an error. `line` counts from 1, and is 0 until a reader fills it in."""

    def __init__(self, cause: str, line: int = 0) -> None:
        super().__init__(cause)
        self.line = line


def unsupported(feature: str) -> Malformed:
    """Return the error to raise for a valid feature that lpkit cannot represent."""
    return Malformed(f"lpkit cannot represent {feature}")


def excerpt(text: str) -> str:
    """Return as much of the text as an error message should quote."""
    return text[:_MAX_QUOTED]


@dataclass
class DraftColumn:
    """A variable read from a file. `index` is its position in order of first appearance."""

    index: int
    cost: float = 0.0
    lower: float = 0.0
    upper: float = math.inf
    integer: bool = False
    semicontinuous: bool = False


class Guard(NamedTuple):
    """The condition `column = value` of an indicator constraint, and the line that states it."""

    column: str
    value: int
    line: int


@dataclass
class Row:
    """A constraint read from a file, with its coefficients by column name in `terms`."""

    lower: float
    upper: float
    terms: dict[str, float] = field(default_factory=dict)
    guard: Guard | None = None


@dataclass
class Draft:
    """A model as read from a file, with its columns and rows by name.

    The file's comments are kept because lpkit's writers record their changes in them. `products`
    has the coefficient of each product of two columns in the objective. `sets` has the type of each
    special ordered set, and the weight of each of its members.
    """

    columns: dict[str, DraftColumn] = field(default_factory=dict)
    rows: dict[str, Row] = field(default_factory=dict)
    constant: float = 0.0
    maximize: bool = False
    comments: set[str] = field(default_factory=set)
    products: dict[tuple[str, str], float] = field(default_factory=dict)
    sets: list[tuple[int, dict[str, float]]] = field(default_factory=list)

    def add_member(self, name: str, weight: float) -> None:
        """Add a column to the last special ordered set."""
        if not self.sets or name not in self.columns:
            raise Malformed("a member needs a set, S1 or S2, before it, and a declared column")
        members = self.sets[-1][1]
        if name in members:
            raise Malformed(f"column {name!r} is in one set twice")
        members[name] = weight

    def ensure_column(self, name: str) -> DraftColumn:
        """Return the column with this name, adding it first if it is new."""
        if name not in self.columns:
            self.columns[name] = DraftColumn(len(self.columns))
        return self.columns[name]


def parse_double(text: str) -> float:
    """Return the value of a number, which may be infinite or have a Fortran exponent (`1D3`)."""
    normalized = text.replace("D", "E").replace("d", "e")
    if not _SIGNED_NUMBER.fullmatch(normalized):
        raise Malformed(f"expected a number, not {excerpt(text)!r}")
    return float(normalized)


def as_limit(value: float) -> float:
    """Return a bound or right-hand side, taking a very large number to mean infinity."""
    return math.copysign(math.inf, value) if abs(value) >= INFINITE else value


def as_coefficient(value: float, max_size: float = MAX_COEFFICIENT) -> float:
    """Return the value unchanged, but refuse it unless its magnitude is below `max_size`."""
    if not abs(value) < max_size:
        raise Malformed(f"the coefficient {value:g} is not below {max_size:g} in size")
    return value


def check_can_be_finite(name: str, item: DraftColumn | Row) -> None:
    """Refuse a column or row whose lower limit is +inf or whose upper limit is -inf."""
    if item.lower == math.inf or item.upper == -math.inf:
        raise Malformed(f"{name!r} is required to be infinite")
