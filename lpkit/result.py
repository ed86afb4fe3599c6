"""This module defines the result of a solve, which gives the solver's answer by variable."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import Any

import numpy as np

from lpkit.arrays import Floats
from lpkit.blocks import Block, end_of
from lpkit.errors import ModelError, NoSolutionError
from lpkit.expression import Expression
from lpkit.labelled import labelled
from lpkit.program import Program, gradient_at, is_mip, objective_at, row_span
from lpkit.quadratic import Quadratic
from lpkit.rows import Rows
from lpkit.variable import Variable

_ZERO_GAP_TOLERANCE = 1e-9  # absolute, so that rounding at an optimum of 0 is not an infinite gap


class Status(StrEnum):
    """The way in which a solve ended. Each member equals its name as a lower-case string.

    Attributes:
        OPTIMAL: The solution is optimal or, for a MIP, within the requested gap.
        FEASIBLE: The solution comes from a file that does not say whether it is optimal.
        INFEASIBLE: No solution satisfies the constraints.
        UNBOUNDED: The objective can be improved without limit.
        INFEASIBLE_OR_UNBOUNDED: There is no optimum, and the solver did not determine why.
        TIME_LIMIT: The time limit was reached. There may be a solution.
        LIMIT: Another limit was reached, such as one on nodes, iterations, solutions or memory.
            There may be a solution.
        INTERRUPTED: The user stopped the solver. There may be a solution.
    """

    OPTIMAL = "optimal"
    FEASIBLE = "feasible"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    INFEASIBLE_OR_UNBOUNDED = "infeasible_or_unbounded"
    TIME_LIMIT = "time_limit"
    LIMIT = "limit"
    INTERRUPTED = "interrupted"


@dataclass(frozen=True, eq=False)
class Outcome:
    """A solver's raw answer, indexed by column and row.

    Attributes:
        status: The way in which the solve ended.
        values: The value of each column, or None if there is no solution.
        bound: The best proven bound on the optimum, or None.
        duals: The derivative of the objective with respect to each row's limit, or None.
    """

    status: Status
    values: Floats | None = None
    bound: float | None = None
    duals: Floats | None = None


@dataclass(frozen=True, eq=False)
class Scope:
    """The variables that a model had at one moment, such as when it was loaded or solved.

    Attributes:
        columns: The model's own list of column blocks. It identifies the model, and may grow.
        width: The number of columns that the model had at that moment.
    """

    columns: Sequence[Block]
    width: int

    def check(self, expression: Expression | Quadratic) -> None:
        """Refuse anything but an expression in these variables."""
        if isinstance(expression, Quadratic):
            expression = expression._linear  # it has a term, if only of 0, for every variable
        if not isinstance(expression, Expression):
            raise TypeError(f"Expected a variable or an expression, not {expression!r}.")
        if expression._columns is not self.columns:
            raise ModelError(f"{expression._subject} belongs to another model.")
        has_grown = end_of(self.columns) > self.width
        if has_grown and any(c.column.max(initial=-1) >= self.width for c in expression._chunks):
            raise ModelError(f"{expression._subject} has variables added since; solve it again.")

    def check_linear(self, expression: Expression) -> None:
        """Refuse anything but a linear expression in these variables."""
        if isinstance(expression, Quadratic):
            raise TypeError("A product of expressions can only stand in the objective.")
        self.check(expression)


class Result:
    """The result of a solve: its status and, if there is a solution, its values and duals.

    Results come from `Model.solve`, `LoadedModel.solve` and `Model.read_solution`.

    Attributes:
        status: The way in which the solve ended, as a `Status`.
        objective: The objective value of the best solution, or None if there is no solution.
        bound: The best proven bound on the optimum, or None if there is no finite one.
        gap: The relative gap between `objective` and `bound`, or None if either is missing.
        seconds: The wall-clock time of the solve, or 0 for a solution that was read from a file.
        program: The `Program` that was solved.

    Examples:
        >>> import lpkit
        >>> m = lpkit.Model()
        >>> x = m.add_variables("x")
        >>> demand = m.add_constraints("demand", x >= 2)
        >>> m.minimize(3 * x)
        >>> result = m.solve()
        >>> result.objective, float(result.value(x + 1)), float(result.dual(demand))
        (6.0, 3.0, 3.0)
    """

    def __init__(self, scope: Scope, program: Program, outcome: Outcome, seconds: float) -> None:
        self._scope = scope
        self._outcome = outcome
        self.program = program
        self.seconds = seconds
        self.status = outcome.status
        self.objective: float | None = None
        if outcome.values is not None:
            self.objective = objective_at(program, outcome.values)
        self.bound: float | None = None
        # A solver that branches on a quadratic objective stops at a gap, as it does for a MIP.
        may_have_gap = is_mip(program) or not (program.hessian is None or outcome.bound is None)
        if self.status == Status.OPTIMAL and not may_have_gap:
            self.bound = self.objective
        elif outcome.bound is not None and math.isfinite(outcome.bound):
            self.bound = outcome.bound

    @property
    def gap(self) -> float | None:
        """The relative gap `|objective - bound| / |objective|`, or None if either is missing.

        It is 0 if the two agree up to rounding, and otherwise infinite if the objective is 0.
        """
        if self.objective is None or self.bound is None:
            return None
        distance = abs(self.objective - self.bound)
        if distance <= _ZERO_GAP_TOLERANCE:
            return 0.0
        return distance / abs(self.objective) if self.objective else math.inf

    def value(self, expression: Expression | Quadratic) -> Floats:
        """Evaluate a variable or an expression at the solution.

        Args:
            expression: Any expression in the variables of the model that was solved.

        Returns:
            An array of the expression's shape.

        Raises:
            NoSolutionError: The result has no solution.
            ModelError: The expression belongs to another model, or has variables added since.
            TypeError: The argument is not an expression.
        """
        values = self._require_values()
        self._scope.check(expression)
        return expression._evaluate(values)

    def dual(self, rows: Rows) -> Floats:
        """Return the duals (shadow prices) of constraints in an LP.

        Args:
            rows: The constraints, as `add_constraints` returned them.

        Returns:
            The change in the objective per unit added to each right-hand side, whether the model is
            minimised or maximised. The array has the constraints' shape, with 0 in cells that have
            no row.

        Raises:
            NoSolutionError: The result does not come from an LP that was solved to optimality.
            ModelError: The constraints are not part of the model that was solved.
        """
        duals = self._require_duals()
        return rows.block.unflatten(duals[self._span_of(rows)] / rows.scale)

    def slack(self, rows: Rows) -> Floats:
        """Return how far constraints are from their nearest limit.

        Args:
            rows: The constraints, as `add_constraints` returned them.

        Returns:
            An array of the constraints' shape. It is 0 where they bind, and in cells without a row.

        Raises:
            NoSolutionError: The result has no solution.
            ModelError: The constraints are not part of the model that was solved.
        """
        span = self._span_of(rows)
        activity = self.program.matrix[span] @ self._require_values()
        above_lower = activity - self.program.row_lower[span]
        below_upper = self.program.row_upper[span] - activity
        return rows.block.unflatten(np.minimum(above_lower, below_upper) * rows.scale)

    def series(self, expression: Expression | Quadratic) -> Any:
        """Return `value` as a pandas Series, which needs pandas to be installed.

        Args:
            expression: Any expression in the variables of the model that was solved.

        Returns:
            A Series whose index has a level for each axis, or for each level of an axis from a
            MultiIndex. For a variable, masked cells are left out.

        Raises:
            NoSolutionError: The result has no solution.
            ModelError: The expression belongs to another model, or has variables added since.
        """
        values = self.value(expression)
        if isinstance(expression, Variable):
            return labelled(values, expression._axes, expression._block.cells, expression.name)
        linear = expression._linear if isinstance(expression, Quadratic) else expression
        return labelled(values, linear._axes, None, None)

    def dual_series(self, rows: Rows) -> Any:
        """Return `dual` as a pandas Series, which needs pandas to be installed.

        Args:
            rows: The constraints, as `add_constraints` returned them.

        Returns:
            A Series that is indexed as in `series`. Masked cells are left out.

        Raises:
            NoSolutionError: The result does not come from an LP that was solved to optimality.
            ModelError: The constraints are not part of the model that was solved.
        """
        duals = self.dual(rows)
        cells = None if rows.mask is None else np.flatnonzero(rows.mask)
        return labelled(duals, rows.block.axes, cells, rows.block.name)

    def reduced_cost(self, variable: Variable) -> Floats:
        """Return the reduced costs of a variable in an LP.

        Args:
            variable: A whole variable, as `add_variables` returned it.

        Returns:
            The change in the objective per unit added to the active bound of each cell. The array
            has the variable's shape, with 0 in masked cells.

        Raises:
            NoSolutionError: The result does not come from an LP that was solved to optimality.
            ModelError: The argument is not a variable of the model that was solved.
        """
        duals = self._require_duals()
        if not isinstance(variable, Variable):
            raise ModelError("Pass what add_variables returned; an expression has no reduced cost.")
        self._scope.check(variable)
        reduced_costs = (
            gradient_at(self.program, self._require_values()) - duals @ self.program.matrix
        )
        return variable._block.unflatten(reduced_costs[variable._block.span] / variable._scale)

    def __repr__(self) -> str:
        figures = {"objective": self.objective, "bound": self.bound, "gap": self.gap}
        shown = [f"{name}={value:.10g}" for name, value in figures.items() if value is not None]
        return f"Result({', '.join([str(self.status), *shown])})"

    def _require_values(self) -> Floats:
        if self._outcome.values is None:
            raise NoSolutionError(f"There is no solution: the status is '{self.status}'.")
        return self._outcome.values

    def _span_of(self, rows: Rows) -> slice:
        span = row_span(self.program, rows.block) if isinstance(rows, Rows) else None
        if span is None:
            raise ModelError("Pass what add_constraints returned, for the model that was solved.")
        return span

    def _require_duals(self) -> Floats:
        if self._outcome.duals is None:
            raise NoSolutionError("There are no duals: they come with an LP solved to optimality.")
        return self._outcome.duals
