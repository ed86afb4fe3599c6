"""This module keeps a model inside a solver, so that it can be changed and solved again."""

from __future__ import annotations

import dataclasses
import time
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from lpkit.additions import check_name, checked_rows, column_entries
from lpkit.arrays import Bools, Floats, join, power_of_ten_scale
from lpkit.constraint import Constraint
from lpkit.entries import Entries, entries_in
from lpkit.errors import ModelError, NoSolutionError
from lpkit.expression import Expression
from lpkit.logic.repair import solve_as_stated
from lpkit.logic.statements import Guarded
from lpkit.piecewise import Piecewise
from lpkit.program import Program, squared_up, with_columns, with_rows
from lpkit.quadratic import Quadratic
from lpkit.result import Result, Scope
from lpkit.rows import Rows, check_limits, objective_of
from lpkit.solvers import capabilities, open_backend
from lpkit.solvers.base import SolveOptions
from lpkit.special import restated
from lpkit.variable import Variable, round_integer_bounds

# A MIP start, as values by variable or as an earlier result.
Start = Mapping[Variable, Any] | Result


class LoadedModel:
    """A copy of a model inside a solver, as returned by `Model.load`.

    Changes to this copy do not affect the `Model`, nor the other way round. After a change, an LP
    restarts from its last basis if the solver supports that; see `capabilities`.

    Examples:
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
        functions: Sequence[Piecewise] = (),
        *,
        is_relaxed: bool = False,
    ) -> None:
        self._scope = scope
        self._is_relaxed = is_relaxed
        features = capabilities(solver)
        self._solver = solver
        self._logic = logic
        # Each function, and which of its entries were loaded with a special ordered set.
        self._functions = [(function, function.needs_set(program)) for function in functions]
        self._bounds_relied_on = relied_on.copy()  # the columns whose bounds a reformulation used
        if not features.sos:
            self._bounds_relied_on[program.sos.column] = True
        self._semicontinuous = program.semicontinuous.column
        program = restated(program, features.sos, features.semicontinuous)
        self._sent = program  # kept in step with each change that is sent to the solver
        self._unsent: list[Rows] = []  # they go to the solver together, when they are next needed
        self._row_count = len(program.row_lower)
        self._row_blocks = {block.name: block for block in program.row_blocks}
        self._original_lower = program.lower
        self._original_upper = program.upper
        self._solved: Result | None = None
        self._backend = open_backend(solver, self._scaled_program())

    @property
    def native(self) -> Any:
        """The solver's own model object, whose columns and rows are those of `Result.program`.

        Changes that are made through it are unknown to lpkit. SCIP's is built anew for each solve,
        and is None before the first.
        """
        self._send_rows()
        return self._backend.native

    @property
    def _program(self) -> Program:
        """The program as it now stands."""
        self._send_rows()
        return self._sent

    @_program.setter
    def _program(self, program: Program) -> None:
        self._sent = program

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
        if ((self._semicontinuous >= span.start) & (self._semicontinuous < span.stop)).any():
            raise ModelError(f"{variable._subject} is semi-continuous. Load it with other bounds.")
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
        self._program = dataclasses.replace(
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
        span = self._span_of(rows)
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

        self._set_row_bounds(span, lower, upper)

    def _set_row_bounds(self, span: slice, lower: Floats, upper: Floats) -> None:
        program = self._program
        self._backend.set_row_bounds(np.arange(span.start, span.stop), lower, upper)
        self._program = dataclasses.replace(
            program,
            row_lower=_replace_span(program.row_lower, span, lower),
            row_upper=_replace_span(program.row_upper, span, upper),
        )

    def add_constraints(
        self, name: str, constraint: Constraint, *, mask: Any = None, replace: bool = False
    ) -> Rows:
        """Add an array of constraints, such as cuts, on the variables that are already loaded.

        Args:
            name: A name that no other constraints in the loaded model have.
            constraint: A comparison of expressions, or the result of `Expression.between`.
            mask: Booleans that align with the constraint's axes. Cells where it is false are left
                out. By default all are included.
            replace: Whether to remove any constraints that have this name.

        Returns:
            The handle to pass to `Result.dual` and `set_rhs`.

        Raises:
            ModelError: The name is taken, a variable is not in the loaded model, the mask does not
                align, or a coefficient or limit is NaN or too large.
        """
        is_replaced = replace and name in self._row_blocks
        if not is_replaced:
            check_name(name, self._row_blocks)
        rows = checked_rows(name, constraint, mask, self._scope, self._row_count)
        if is_replaced:
            self.remove_constraints(name)
        self._unsent.append(rows)
        self._row_blocks[name] = rows.block
        self._row_count += rows.block.count
        return rows

    def remove_constraints(self, name: str) -> None:
        """Remove an array of linear constraints. Their rows stay in the solver, without limits.

        Args:
            name: The name under which they were added.

        Raises:
            ModelError: There are no such constraints, or they are part of the model's logic.
        """
        if name not in self._row_blocks:
            raise ModelError(f"The loaded model has no constraints named {name!r}.")
        owners = [guarded.rows.block.name for guarded in self._logic]
        owners += [function.value.name for function, _ in self._functions]
        if any(
            f"{owner}.".startswith(f"{name}.") or name.startswith(f"{owner}.") for owner in owners
        ):
            raise ModelError(f"{name!r} is part of the model's logic. Load the model without it.")
        block = self._row_blocks.pop(name)
        no_limit = np.full(block.count, np.inf)
        self._set_row_bounds(block.span, -no_limit, no_limit)

    def add_columns(
        self, variable: Variable, cost: Any = 0.0, entries: Mapping[Rows, Any] | None = None
    ) -> None:
        """Load a variable that was added to the model after loading, as in column generation.

        Args:
            variable: The variable, as `Model.add_variables` returned it. Variables are loaded in
                the order in which they were added. A relaxed model drops their integrality.
            cost: Its coefficients in the objective, as data that aligns with its axes.
            entries: By constraints, what it adds to their left sides. That is an expression in the
                variable or, for a single variable, its coefficient in each row.

        Raises:
            ModelError: The variable is not the next one; the loaded model has columns of a
                reformulation; or an entry does not align, has other terms, or lies in a cell that
                has no row.
            TypeError: `variable` is not a whole variable.
        """
        if not isinstance(variable, Variable):
            raise TypeError("add_columns takes a whole variable, as add_variables returned it.")
        program = self._program
        block = variable._block
        if variable._columns is not self._scope.columns or block.start != self._scope.width:
            raise ModelError(f"{variable._subject} is not the model's next variable to be loaded.")
        if block.start != len(program.cost) or not block.start or variable._is_semicontinuous:
            raise ModelError(
                "Columns cannot be added to a model that has none, or has those of a "
                "reformulation, and cannot be semi-continuous. Load the model again."
            )
        costs = objective_of((variable * cost).sum(), self._scope.columns).cost[block.span]
        matrix = sparse.csr_array((len(program.row_lower), block.count))
        for rows, entry in (entries or {}).items():
            matrix = matrix + column_entries(
                variable, entry, rows, self._span_of(rows), matrix.shape
            )
        bounds = (variable._lower, variable._upper)
        integer = np.asarray(variable._integer) & (not self._is_relaxed)
        whole = sparse.csr_array(sparse.hstack([program.matrix, matrix]))
        self._program = with_columns(program, block, whole, costs, *bounds, integer)
        self._scope = Scope(self._scope.columns, block.span.stop)
        self._bounds_relied_on = np.append(self._bounds_relied_on, np.zeros(block.count, bool))
        self._original_lower = np.append(self._original_lower, variable._lower)
        self._original_upper = np.append(self._original_upper, variable._upper)
        scaled = self._scaled_program()
        # New costs can change the objective's scale, and a back end cannot rescale its Hessian.
        must_reload = integer.any() or scaled.hessian is not None
        if must_reload or not self._backend.add_columns(matrix.tocsc(), *bounds):
            self._backend = open_backend(self._solver, scaled)
        else:
            self._backend.set_costs(scaled.cost, scaled.constant)

    def set_objective(self, objective: Expression | Quadratic | float) -> None:
        """Replace the objective. It is still minimised or maximised as before.

        Args:
            objective: An expression without axes, which may be quadratic, or a number.

        Raises:
            ModelError: The expression has axes, has a variable that is not in the loaded model, or
                has a number that is NaN or too large.
            TypeError: The objective is neither an expression nor a number.
        """
        if not isinstance(objective, int | float | np.number):
            self._scope.check(objective)
        model_cost, constant, hessian = objective_of(objective, self._scope.columns)
        # The model may have gained columns since it was loaded, and the program has auxiliary ones.
        width = self._scope.width
        before = self._program
        cost = np.zeros(len(before.cost))
        cost[:width] = model_cost[:width]
        hessian = squared_up(hessian, len(cost))
        program = dataclasses.replace(before, cost=cost, constant=constant, hessian=hessian)
        scaled = _with_scaled_objective(program)
        if hessian is None and before.hessian is None:
            self._backend.set_costs(scaled.cost, scaled.constant)
        else:
            self._backend = open_backend(self._solver, scaled)
        self._program = program

    def cost_ranging(self, variable: Variable) -> tuple[Floats, Floats]:
        """Return the range of each objective coefficient in which the last basis stays optimal.

        Args:
            variable: A whole variable, as `add_variables` returned it.

        Returns:
            The lowest and the highest coefficient, each as an array of the variable's shape.

        Raises:
            NoSolutionError: The model as it stands is no LP that was solved to optimality.
            SolverError: The solver is SCIP, which has no ranging.
        """
        self._require_basis().reduced_cost(variable)  # this checks the argument
        block = variable._block
        factor = _objective_scale(self._program) / variable._scale
        low, high = (ends[block.span] * factor for ends in self._backend.cost_ranges())
        return block.unflatten(low), block.unflatten(high)

    def rhs_ranging(self, rows: Rows) -> tuple[Floats, Floats]:
        """Return the range of each right-hand side in which the last basis, and its duals, hold.

        Args:
            rows: The constraints, as `add_constraints` returned them. They cannot be ranges.

        Returns:
            The lowest and the highest right-hand side, each as an array of the constraints' shape.

        Raises:
            ModelError: The constraints are ranges, or are not in the loaded model.
            NoSolutionError: The model as it stands is no LP that was solved to optimality.
            SolverError: The solver is SCIP, which has no ranging.
        """
        self._require_basis()
        span = self._span_of(rows)
        if rows.sense == "range":
            raise ModelError(f"Constraints {rows.block.name!r} have two limits. State them apart.")
        low, high = (ends[span] * rows.scale for ends in self._backend.rhs_ranges())
        return rows.block.unflatten(low), rows.block.unflatten(high)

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
        for function, has_set in self._functions:
            if (function.needs_set(self._program) & ~has_set).any():
                raise ModelError(
                    f"{function.value.name!r} was loaded as a convex cost, and is none after these "
                    "changes. Make them in the model, and load it again."
                )
        start_values = None if start is None else start_vector(start, self._scope, self._program)
        settings = SolveOptions(time_limit, gap, threads, start_values, log, options or {})
        started_at = time.perf_counter()
        outcome = solve_as_stated(self._backend, self._scaled_program(), self._logic, settings)
        scale = _objective_scale(self._program)
        if scale != 1:
            bound = None if outcome.bound is None else outcome.bound * scale
            duals = None if outcome.duals is None else outcome.duals * scale
            outcome = dataclasses.replace(outcome, bound=bound, duals=duals)
        self._solved = Result(self._scope, self._program, outcome, time.perf_counter() - started_at)
        return self._solved

    def _send_rows(self) -> None:
        """Pass the rows that were added since the last time on to the solver."""
        if not self._unsent:
            return
        added = self._unsent
        matrix = Entries.stack([entries_in(rows) for rows in added], len(self._sent.cost)).by_row
        lower = join([rows.lower for rows in added], np.float64)
        upper = join([rows.upper for rows in added], np.float64)
        self._backend.add_rows(matrix, lower, upper)
        blocks = (*self._sent.row_blocks, *(rows.block for rows in added))
        self._sent = dataclasses.replace(
            with_rows(self._sent, matrix, lower, upper), row_blocks=blocks
        )
        self._unsent = []

    def _span_of(self, rows: Rows) -> slice:
        block = self._row_blocks.get(rows.block.name) if isinstance(rows, Rows) else None
        if block is None or block.key is not rows.block.key:
            raise ModelError("Pass what add_constraints returned, for the model that was loaded.")
        return block.span

    def _require_basis(self) -> Result:
        solved = self._solved
        is_current = solved is not None and solved.program is self._program
        if (
            not (solved and is_current)
            or solved._outcome.duals is None
            or self._sent.hessian is not None
        ):
            raise NoSolutionError("Ranging needs an LP that has just been solved to optimality.")
        return solved

    def _scaled_program(self) -> Program:
        """Return the program as the solver holds it."""
        return _with_scaled_objective(self._program)


def _objective_scale(program: Program) -> float:
    """Return the power of ten by which the objective is divided for the solver.

    It follows the geometric mean of the nonzero costs, and is 1 unless some variable was given a
    typical size.
    """
    if all(block.scale is None for block in program.column_blocks) or not program.cost.any():
        return 1.0
    geometric_mean = np.exp(np.log(np.abs(program.cost[program.cost != 0])).mean())
    return float(power_of_ten_scale(geometric_mean))


def _with_scaled_objective(program: Program) -> Program:
    scale = _objective_scale(program)
    if scale == 1:
        return program
    hessian = None if program.hessian is None else program.hessian / scale
    return dataclasses.replace(
        program, cost=program.cost / scale, constant=program.constant / scale, hessian=hessian
    )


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
