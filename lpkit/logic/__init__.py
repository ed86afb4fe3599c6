"""This package turns implications and disjunctions into constraints that a MILP solver takes.

Each reformulation has a module whose `reformulate` appends columns and rows to an `Assembly`.
"""

from collections.abc import Callable

from lpkit.assembly import Assembly
from lpkit.logic import big_m, hull, indicator
from lpkit.logic.statements import Disjunction, Implication

# The keys are the values of the `logic` argument of `Model`'s methods.
REFORMULATIONS: dict[str, Callable[[Implication | Disjunction, Assembly], None]] = {
    "big-m": big_m.reformulate,
    "hull": hull.reformulate,
    "indicator": indicator.reformulate,
}

__all__: list[str] = []
