"""This module defines the constraints that comparing expressions gives, and their conjunctions."""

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
    """An array of linear constraints, made by comparing expressions or by `Expression.between`.

    A constraint has no effect until it is added to a model. `a & b` joins constraints into one side
    of an implication or one case of a disjunction. A constraint has no truth value, so `a and b`
    and `1 <= x <= 5` raise `TypeError`.

    Attributes:
        body: The left side minus the right side or, for a range, the expression that is limited.
        sense: "<=", ">=" or "==", which compare the body with 0, or "range".
        ends: The lower and upper limits of a range, and None for the other senses.

    Examples:
        >>> import lpkit
        >>> x = lpkit.Model().add_variables("x")
        >>> 3 * x + 1 <= x + 5
        Constraint: 2 x <= 4
    """

    body: Expression
    sense: Sense
    ends: tuple[Floats, Floats] | None = None

    def _limits(self) -> tuple[Floats, Floats]:
        """Return the lower and upper limits on the body's terms, with its constant moved across."""
        constant = self.body._constant
        if self.ends is not None:
            return self.ends[0] - constant, self.ends[1] - constant
        infinity = np.full((1,) * constant.ndim, np.inf)
        right_side = 0.0 - constant  # plain negation would turn 0 into -0
        lower = -infinity if self.sense == "<=" else right_side
        upper = infinity if self.sense == ">=" else right_side
        return lower, upper

    def _broadcast(self, axes: Axes) -> Constraint:
        """Return this constraint repeated over `axes`, which must include all of its axes."""
        body = self.body
        if self.ends is None:
            return Constraint(body._broadcast(axes), self.sense)
        # As expressions without terms, the limits are reordered and expanded just as the body is.
        lower, upper = (body._derive(body._axes, (), end)._broadcast(axes) for end in self.ends)
        return Constraint(body._broadcast(axes), "range", (lower._constant, upper._constant))

    def __and__(self, other: Constraint | Conjunction) -> Conjunction:
        return Conjunction((self,)) & other

    def __bool__(self) -> NoReturn:
        raise TypeError(
            "A constraint is neither true nor false. Write the range `1 <= x <= 5` as "
            "`x.between(1, 5)`, and join conditions with `&`, not `and`."
        )

    def __repr__(self) -> str:
        return display.format_constraint(self)


@dataclass(frozen=True, eq=False)
class Conjunction:
    """Constraints that must all hold, as made by `a & b`."""

    parts: tuple[Constraint, ...]

    def __and__(self, other: Constraint | Conjunction) -> Conjunction:
        return Conjunction(self.parts + constraints_in(other, "The operand of &"))

    __bool__ = Constraint.__bool__


def constraints_in(statement: object, subject: str) -> tuple[Constraint, ...]:
    """Flatten a constraint, a conjunction, or a non-empty list or tuple of them.

    Anything else raises a `TypeError` whose message starts with `subject`.
    """
    if isinstance(statement, Conjunction):
        return statement.parts
    if isinstance(statement, Constraint):
        return (statement,)
    if isinstance(statement, list | tuple) and statement:
        return tuple(part for item in statement for part in constraints_in(item, subject))
    raise TypeError(f"{subject} must be a constraint such as `x <= 5`, not {statement!r}.")
