"""A model as a reader collects it, entry by entry."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass, field

from lpkit.rows import INFINITE, LARGEST_COEFFICIENT

NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
_SIGNED = re.compile(rf"[+-]?(?:{NUMBER}|inf|infinity)", re.IGNORECASE | re.ASCII)


class Malformed(Exception):
    """A fault in a file, and the line (from 1) where a reader met it."""

    def __init__(self, cause: str, line: int = 0) -> None:
        super().__init__(cause)
        self.line = line


def unsupported(what: str) -> Malformed:
    return Malformed(f"lpkit cannot represent {what}")


@dataclass
class Column:
    index: int
    cost: float = 0.0
    lower: float = 0.0
    upper: float = math.inf
    integer: bool = False


@dataclass
class Row:
    lower: float
    upper: float
    terms: dict[str, float] = field(default_factory=dict)
    guard: tuple[str, int, int] | None = None  # an indicator's column, its value, and the line


@dataclass
class Draft:
    columns: dict[str, Column] = field(default_factory=dict)
    rows: dict[str, Row] = field(default_factory=dict)
    constant: float = 0.0
    maximize: bool = False
    comments: set[str] = field(default_factory=set)

    def column(self, name: str) -> Column:
        if name not in self.columns:
            self.columns[name] = Column(len(self.columns))
        return self.columns[name]


def parse_number(text: str) -> float:
    plain = text.replace("D", "E").replace("d", "e")  # Fortran's exponent
    if not _SIGNED.fullmatch(plain):
        raise Malformed(f"expected a number, not {text[:40]!r}")
    return float(plain)


def as_limit(value: float) -> float:
    """Files write infinity as any large number."""
    return math.copysign(math.inf, value) if abs(value) >= INFINITE else value


def as_coefficient(value: float, largest: float = LARGEST_COEFFICIENT) -> float:
    if not abs(value) < largest:
        raise Malformed(f"the coefficient {value:g} is not below {largest:g} in size")
    return value


def check_limits(name: str, item: Column | Row) -> None:
    if item.lower == math.inf or item.upper == -math.inf:
        raise Malformed(f"{name!r} is required to be infinite")
