"""What a solve gives back."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum

from lpkit.arrays import Floats
from lpkit.blocks import Block
from lpkit.errors import ModelError, NoSolutionError
from lpkit.expression import Expression
from lpkit.program import Program
from lpkit.rows import Rows
from lpkit.variable import Variable


class Status(StrEnum):
    """How a solve ended. Each member equals its lower-case string."""

    OPTIMAL = "optimal"
    FEASIBLE = "feasible"  # a solution from a file that does not say how good it is
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    INFEASIBLE_OR_UNBOUNDED = "infeasible_or_unbounded"
    TIME_LIMIT = "time_limit"
    LIMIT = "limit"  # on nodes, iterations, solutions or memory
    INTERRUPTED = "interrupted"


@dataclass(frozen=True, eq=False)
class Outcome:
    """A solver's answer, by position. Duals are the objective's slope in each row's limit."""

    status: Status
    values: Floats | None = None
    bound: float | None = None
    duals: Floats | None = None


@dataclass(frozen=True, eq=False)
class Scope:
    """The variables that a model had when it was compiled."""

    columns: Sequence[Block]
    width: int

    def check(self, expression: Expression) -> None:
        if not isinstance(expression, Expression):
            raise TypeError(f"Expected a variable or an expression, not {expression!r}.")
        if expression._columns is not self.columns:
            raise ModelError(f"{expression._owner} belongs to another model.")
        if any(chunk.column.max(initial=-1) >= self.width for chunk in expression._chunks):
            raise ModelError(f"{expression._owner} has variables added since; solve it again.")


class Result:
    """The answer to a model: its status and, if there is a solution, values and duals.

    Attributes:
        status: A `Status`.
        objective: The best solution's objective, or None if there is none.
        bound: The best proven bound on the optimum, or None.
        seconds: The time spent in the solver.
        program: The `Program` that was solved.

    Example:
        >>> import lpkit
        >>> m = lpkit.Model()
        >>> x = m.add_variables("x")
        >>> least = m.add_constraints("least", x >= 2)
        >>> m.minimize(3 * x)
        >>> result = m.solve()
        >>> result.objective, float(result.value(x + 1)), float(result.dual(least))
        (6.0, 3.0, 3.0)
    """

    def __init__(self, scope: Scope, program: Program, outcome: Outcome, seconds: float) -> None:
        self._scope, self._outcome = scope, outcome
        self.program, self.seconds, self.status = program, seconds, outcome.status
        self.objective: float | None = None
        if outcome.values is not None:
            self.objective = float(program.cost @ outcome.values + program.constant)
        known = outcome.bound is not None and math.isfinite(outcome.bound)
        self.bound = outcome.bound if known else None
        if self.status == Status.OPTIMAL and not program.integer.any():
            self.bound = self.objective

    @property
    def gap(self) -> float | None:
        """The distance between objective and bound, relative to the objective."""
        if self.objective is None or self.bound is None:
            return None
        distance = abs(self.objective - self.bound)
        if distance <= 1e-9:
            return 0.0
        return distance / abs(self.objective) if self.objective else math.inf

    def value(self, expression: Expression) -> Floats:
        """The value of any expression in the solution, as an array of its shape."""
        values = self._outcome.values
        if values is None:
            raise NoSolutionError(f"There is no solution: the status is '{self.status}'.")
        self._scope.check(expression)
        return expression._evaluate(values)

    def dual(self, rows: Rows) -> Floats:
        """The change in the objective per unit added to each right-hand side (LPs only)."""
        if self._outcome.duals is None:
            raise NoSolutionError("There are no duals: they come with an LP solved to optimality.")
        if not isinstance(rows, Rows) or rows.block not in self.program.row_blocks:
            raise ModelError("Pass what add_constraints returned, for the model that was solved.")
        return rows.block.unflatten(self._outcome.duals[rows.block.span] / rows.scale)

    def reduced_cost(self, variable: Variable) -> Floats:
        """The change in the objective per unit added to the bound that holds it (LPs only)."""
        if self._outcome.duals is None:
            raise NoSolutionError("There are no duals: they come with an LP solved to optimality.")
        if not isinstance(variable, Variable):
            raise ModelError("Pass what add_variables returned; an expression has no reduced cost.")
        self._scope.check(variable)
        reduced = self.program.cost - self._outcome.duals @ self.program.matrix
        return variable._block.unflatten(reduced[variable._block.span] / variable._scale)

    def __repr__(self) -> str:
        figures = {"objective": self.objective, "bound": self.bound, "gap": self.gap}
        shown = [f"{name}={value:.10g}" for name, value in figures.items() if value is not None]
        return f"Result({', '.join([str(self.status), *shown])})"
