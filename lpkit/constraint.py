"""Comparisons of expressions, and conjunctions of them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, NoReturn

import numpy as np

from lpkit import display
from lpkit.arrays import Floats
from lpkit.axes import Axes

if TYPE_CHECKING:
    from lpkit.expression import Expression

Sense = Literal["<=", ">=", "==", "range"]


@dataclass(frozen=True, eq=False, repr=False)
class Constraint:
    """An array of linear constraints, made by comparing expressions or by `between`.

    `a & b` joins constraints into the condition or the consequence of an implication.

    Example:
        >>> import lpkit
        >>> x = lpkit.Model().add_variables("x")
        >>> 3 * x + 1 <= x + 5
        Constraint: 2 x <= 4
    """

    body: Expression
    sense: Sense
    ends: tuple[Floats, Floats] | None = None

    def _limits(self) -> tuple[Floats, Floats]:
        """The lower and upper limit on the body's terms, with its constant moved across."""
        constant = self.body._constant
        if self.ends is not None:
            return self.ends[0] - constant, self.ends[1] - constant
        free = np.full((1,) * constant.ndim, np.inf)
        value = 0.0 - constant
        return -free if self.sense == "<=" else value, free if self.sense == ">=" else value

    def _broadcast(self, axes: Axes) -> Constraint:
        """The same constraint on `axes`, which include all of its own."""
        body = self.body
        if self.ends is None:
            return Constraint(body._broadcast(axes), self.sense)
        lower, upper = (body._with(body._axes, (), end)._broadcast(axes) for end in self.ends)
        return Constraint(body._broadcast(axes), "range", (lower._constant, upper._constant))

    def __and__(self, other: Constraint | Conjunction) -> Conjunction:
        return Conjunction((self,)) & other

    def __bool__(self) -> NoReturn:
        raise TypeError(
            "A constraint is neither true nor false. Write the range `1 <= x <= 5` as "
            "`x.between(1, 5)`, and join conditions with `&`, not `and`."
        )

    def __repr__(self) -> str:
        return display.constraint(self)


@dataclass(frozen=True, eq=False)
class Conjunction:
    """Constraints that hold together."""

    parts: tuple[Constraint, ...]

    def __and__(self, other: Constraint | Conjunction) -> Conjunction:
        return Conjunction(self.parts + parts_of(other, "The operand of &"))

    __bool__ = Constraint.__bool__


def parts_of(statement: object, owner: str) -> tuple[Constraint, ...]:
    if isinstance(statement, Conjunction):
        return statement.parts
    if isinstance(statement, Constraint):
        return (statement,)
    if isinstance(statement, list | tuple) and statement:
        return tuple(part for item in statement for part in parts_of(item, owner))
    raise TypeError(f"{owner} must be a constraint such as `x <= 5`, not {statement!r}.")
