"""This module keeps a model inside a solver, so that it can be changed and solved again."""

from __future__ import annotations

import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from lpkit.arrays import Bools, Floats, power_of_ten_scale
from lpkit.assembly import widen
from lpkit.constraint import Constraint
from lpkit.errors import ModelError
from lpkit.expression import Expression
from lpkit.logic.repair import solve_as_stated
from lpkit.logic.statements import Guarded
from lpkit.program import Program, with_rows
from lpkit.result import Result, Scope
from lpkit.rows import Rows, check_limits, make_rows, objective_of
from lpkit.solvers import open_backend
from lpkit.solvers.base import SolveOptions
from lpkit.variable import Variable, round_integer_bounds

# A MIP start, as values by variable or as an earlier result.
Start = Mapping[Variable, Any] | Result


class LoadedModel:
    """A copy of a model inside a solver, as returned by `Model.load`.

    Changes to this copy do not affect the `Model`, nor the other way round. After a change, an LP
    restarts from its last basis if the solver supports that; see `capabilities`.

    Example:
        >>> import lpkit
        >>> m = lpkit.Model()
        >>> x = m.add_variables("x")
        >>> demand = m.add_constraints("demand", x >= 2)
        >>> m.minimize(x)
        >>> loaded = m.load("highs")
        >>> loaded.set_rhs(demand, 5)
        >>> loaded.solve().objective
        5.0
    """

    def __init__(
        self,
        scope: Scope,
        program: Program,
        relied_on: Bools,
        solver: str,
        logic: Sequence[Guarded] = (),
    ) -> None:
        self._scope = scope
        self._program = program  # kept in step with each change that is sent to the solver
        self._logic = logic
        self._bounds_relied_on = relied_on  # the columns whose bounds a reformulation has used
        self._original_lower = program.lower
        self._original_upper = program.upper
        self._backend = open_backend(solver, self._scaled_program())

    def set_bounds(self, variable: Variable, lower: Any = None, upper: Any = None) -> None:
        """Change the bounds of a variable.

        Args:
            variable: A whole variable, as `add_variables` returned it.
            lower: The new lower bounds, as a number or as data that aligns with the variable's
                axes. None keeps the current ones.
            upper: The new upper bounds, in the same forms.

        Raises:
            ModelError: The variable is not in the loaded model; a bound is NaN, crossed, too large
                or does not align; or the logic was reformulated with a bound, as for a big-M, and
                the new one is wider than it was at loading.
            TypeError: `variable` is not a whole variable.
        """
        self._scope.check(variable)
        if not isinstance(variable, Variable):
            raise TypeError("set_bounds takes a whole variable, as add_variables returned it.")
        program = self._program
        block = variable._block
        span = block.span
        lower = program.lower[span] if lower is None else block.to_column_units(lower)
        upper = program.upper[span] if upper is None else block.to_column_units(upper)
        check_limits(variable._subject, block, lower, upper)
        lower, upper = round_integer_bounds(lower, upper, program.integer[span])

        is_wider = (lower < self._original_lower[span]) | (upper > self._original_upper[span])
        breaks_logic = is_wider & self._bounds_relied_on[span]
        if breaks_logic.any():
            name = block.entry_name(block.start + int(np.argmax(breaks_logic)))
            raise ModelError(
                f"The logic was reformulated with the bounds of {name}, so they cannot widen. "
                "Build the model with the widest bounds that you need."
            )

        self._backend.set_bounds(np.arange(span.start, span.stop), lower, upper)
        self._program = replace(
            program,
            lower=_replace_span(program.lower, span, lower),
            upper=_replace_span(program.upper, span, upper),
        )

    def set_rhs(self, rows: Rows, value: Any) -> None:
        """Change the right-hand sides of constraints, which keep their sense.

        The right-hand side is what remains there once all variables are moved to the left and all
        constants to the right. For `x + 1 <= y + 5`, it is 4.

        Args:
            rows: The constraints, as `add_constraints` returned them.
            value: The new right-hand sides, as a number or as data that aligns with the
                constraints' axes. Ranged constraints take a tuple `(lower, upper)` of those.

        Raises:
            ModelError: The constraints are not in the loaded model; a range is not given a pair; a
                value is NaN, crossed, too large or does not align; or a cell that has no variables
                could not meet its new limit.
        """
        program = self._program
        if not isinstance(rows, Rows) or rows.block not in program.row_blocks:
            raise ModelError("Pass what add_constraints returned, for the model that was loaded.")
        block = rows.block
        subject = f"Constraints {block.name!r}"
        if rows.sense == "range":
            if not (isinstance(value, tuple) and len(value) == 2):
                raise ModelError(f"{subject} are ranges: give a pair (lower, upper).")
            lower, upper = value
        else:
            lower = -np.inf if rows.sense == "<=" else value
            upper = np.inf if rows.sense == ">=" else value
        rows._check_omitted_cells(lower, upper)
        lower = block.flatten(lower) / rows.scale
        upper = block.flatten(upper) / rows.scale
        check_limits(subject, block, lower, upper)

        span = block.span
        self._backend.set_row_bounds(np.arange(span.start, span.stop), lower, upper)
        self._program = replace(
            program,
            row_lower=_replace_span(program.row_lower, span, lower),
            row_upper=_replace_span(program.row_upper, span, upper),
        )

    def add_constraints(self, name: str, constraint: Constraint, *, mask: Any = None) -> Rows:
        """Add an array of constraints, such as cuts, on the variables that are already loaded.

        Args:
            name: A name that no other constraints in the loaded model have.
            constraint: A comparison of expressions, or the result of `Expression.between`.
            mask: Booleans that align with the constraint's axes. Cells where it is false are left
                out. By default all are included.

        Returns:
            The handle to pass to `Result.dual` and `set_rhs`.

        Raises:
            ModelError: The name is taken, a variable is not in the loaded model, the mask does not
                align, or a coefficient or limit is NaN or too large.
        """
        self._scope.check(constraint.body)
        if any(block.name == name for block in self._program.row_blocks):
            raise ModelError(f"The name {name!r} is taken; choose another.")
        rows = make_rows(name, constraint, mask, start=len(self._program.row_lower))
        matrix = widen(rows.matrix, len(self._program.cost))
        self._backend.add_rows(matrix, rows.lower, rows.upper)
        program = with_rows(self._program, matrix, rows.lower, rows.upper)
        self._program = replace(program, row_blocks=(*program.row_blocks, rows.block))
        return rows

    def set_objective(self, objective: Expression) -> None:
        """Replace the objective. It is still minimised or maximised as before.

        Args:
            objective: An expression without axes.

        Raises:
            ModelError: The expression has axes, has a variable that is not in the loaded model, or
                has a number that is NaN or too large.
            TypeError: The objective is not an expression.
        """
        self._scope.check(objective)
        model_cost, constant = objective_of(objective, self._scope.columns)
        # The model may have gained columns since it was loaded, and the program has auxiliary ones.
        width = self._scope.width
        cost = np.zeros(len(self._program.cost))
        cost[:width] = model_cost[:width]
        self._program = replace(self._program, cost=cost, constant=constant)
        scaled = self._scaled_program()
        self._backend.set_costs(scaled.cost, scaled.constant)

    def solve(
        self,
        *,
        time_limit: float | None = None,
        gap: float | None = None,
        threads: int | None = None,
        start: Start | None = None,
        log: bool = False,
        options: Mapping[str, Any] | None = None,
    ) -> Result:
        """Solve the model as it now stands. Ctrl-C returns the best solution so far.

        The arguments apply to this solve only.

        Args:
            time_limit: The time limit in seconds. By default there is none.
            gap: The relative gap at which a MIP counts as solved. The default is 1e-4.
            threads: The maximum number of threads. By default the solver chooses.
            start: A MIP start, as a dict from whole variables to values or as an earlier result of
                this model. The solver fills in variables that are left out and cells that are NaN.
            log: Whether the solver prints its log.
            options: Further options, under the solver's native names.

        Returns:
            The result. Check its `status`: an infeasible or unbounded model raises no error.

        Raises:
            ModelError: A limit is out of range, or the start does not fit this model.
            SolverError: The solver refuses an option, or fails.
            TypeError: A key of `start` is not a whole variable.
        """
        start_values = None if start is None else start_vector(start, self._scope, self._program)
        settings = SolveOptions(time_limit, gap, threads, start_values, log, options or {})
        started_at = time.perf_counter()
        outcome = solve_as_stated(self._backend, self._scaled_program(), self._logic, settings)
        scale = self._objective_scale()
        if scale != 1:
            bound = None if outcome.bound is None else outcome.bound * scale
            duals = None if outcome.duals is None else outcome.duals * scale
            outcome = replace(outcome, bound=bound, duals=duals)
        return Result(self._scope, self._program, outcome, time.perf_counter() - started_at)

    def _objective_scale(self) -> float:
        """Return the power of ten by which the objective is divided for the solver.

        It follows the geometric mean of the nonzero costs, and is 1 unless some variable was given
        a typical size.
        """
        program = self._program
        if all(block.scale is None for block in program.column_blocks) or not program.cost.any():
            return 1.0
        geometric_mean = np.exp(np.log(np.abs(program.cost[program.cost != 0])).mean())
        return float(power_of_ten_scale(geometric_mean))

    def _scaled_program(self) -> Program:
        """Return the program as the solver holds it, with the objective scaled."""
        program = self._program
        scale = self._objective_scale()
        if scale == 1:
            return program
        return replace(program, cost=program.cost / scale, constant=program.constant / scale)


def start_vector(start: Start, scope: Scope, program: Program) -> Floats:
    """Convert a MIP start to one value per column, with NaN where the solver is to fill one in."""
    values = np.full(len(program.cost), np.nan)
    if isinstance(start, Result):
        if start._scope.columns is not scope.columns or start._outcome.values is None:
            raise ModelError("A result serves as a start if it has a solution to this model.")
        width = min(scope.width, start._scope.width)
        values[:width] = start._outcome.values[:width]
        return values
    for variable, value in start.items():
        scope.check(variable)
        if not isinstance(variable, Variable):
            raise TypeError("A start maps whole variables to values; use NaN to leave a cell open.")
        values[variable._block.span] = variable._block.to_column_units(value)
    return values


def _replace_span(array: Floats, span: slice, values: Floats) -> Floats:
    """Return a copy of `array` with `values` in `span`."""
    result = array.copy()
    result[span] = values
    return result
