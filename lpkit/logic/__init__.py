"""Implications and disjunctions, and their reformulations (one file each)."""

from collections.abc import Callable

from lpkit.assembly import Assembly
from lpkit.logic import big_m, hull, indicator
from lpkit.logic.statements import Disjunction, Implication

REFORMULATIONS: dict[str, Callable[[Implication | Disjunction, Assembly], None]] = {
    "big-m": big_m.reformulate,
    "hull": hull.reformulate,
    "indicator": indicator.reformulate,
}

__all__: list[str] = []
