"""A model held by a solver, to be changed and solved again."""

from __future__ import annotations

import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from lpkit.arrays import Bools, Floats, round_scale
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
from lpkit.variable import Variable

Start = Mapping[Variable, Any] | Result


class LoadedModel:
    """A model inside a solver, from `Model.load`. After a change, an LP restarts from its basis.

    Changes affect this copy only, not the `Model`.

    Example:
        >>> import lpkit
        >>> m = lpkit.Model()
        >>> x = m.add_variables("x")
        >>> least = m.add_constraints("least", x >= 2)
        >>> m.minimize(x)
        >>> loaded = m.load("highs")
        >>> loaded.set_rhs(least, 5)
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
        self._scope, self._program, self._relied_on, self._logic = scope, program, relied_on, logic
        self._first_bounds = program.lower, program.upper
        self._backend = open_backend(solver, self._as_solved())

    def set_bounds(self, variable: Variable, lower: Any = None, upper: Any = None) -> None:
        """Change a variable's bounds. Those behind a big-M or a hull may only be narrowed."""
        self._scope.check(variable)
        if not isinstance(variable, Variable):
            raise TypeError("set_bounds takes a whole variable, as add_variables returned it.")
        block, program = variable._block, self._program
        span = block.span
        low = program.lower[span] if lower is None else block.in_columns(lower)
        high = program.upper[span] if upper is None else block.in_columns(upper)
        check_limits(variable._owner, block, low, high)
        low, high = round_inward(low, high, program.integer[span])
        wider = (low < self._first_bounds[0][span]) | (high > self._first_bounds[1][span])
        if (wider := wider & self._relied_on[span]).any():
            raise ModelError(
                f"The logic was reformulated with the bounds of "
                f"{block.entry_name(block.start + int(np.argmax(wider)))}, so they cannot widen. "
                "Build the model with the widest bounds that you need."
            )
        self._backend.set_bounds(np.arange(span.start, span.stop), low, high)
        self._program = replace(
            program, lower=_with(program.lower, span, low), upper=_with(program.upper, span, high)
        )

    def set_rhs(self, rows: Rows, value: Any) -> None:
        """Change right-hand sides, with all constants moved right. Each row keeps its sense.

        Ranged rows take a pair `(lower, upper)`.
        """
        program = self._program
        if not isinstance(rows, Rows) or rows.block not in program.row_blocks:
            raise ModelError("Pass what add_constraints returned, for the model that was loaded.")
        block, owner = rows.block, f"Constraints {rows.block.name!r}"
        if rows.sense == "range" and not (isinstance(value, tuple) and len(value) == 2):
            raise ModelError(f"{owner} are ranges: give a pair (lower, upper).")
        ends = {"<=": (-np.inf, value), ">=": (value, np.inf), "==": (value, value), "range": value}
        lower, upper = ends[rows.sense]
        rows._check_left_out(lower, upper)
        low, high = block.flatten(lower) / rows.scale, block.flatten(upper) / rows.scale
        check_limits(owner, block, low, high)
        self._backend.set_row_bounds(np.arange(block.start, block.span.stop), low, high)
        self._program = replace(
            program,
            row_lower=_with(program.row_lower, block.span, low),
            row_upper=_with(program.row_upper, block.span, high),
        )

    def add_constraints(self, name: str, constraint: Constraint, *, mask: Any = None) -> Rows:
        """Add rows over the variables that it has, such as cuts. An LP keeps its basis."""
        self._scope.check(constraint.body)
        if any(block.name == name for block in self._program.row_blocks):
            raise ModelError(f"The name {name!r} is taken; choose another.")
        rows = make_rows(name, constraint, mask, len(self._program.row_lower))
        matrix = widen(rows.matrix, len(self._program.cost))
        self._backend.add_rows(matrix, rows.lower, rows.upper)
        program = with_rows(self._program, matrix, rows.lower, rows.upper)
        self._program = replace(program, row_blocks=(*program.row_blocks, rows.block))
        return rows

    def set_objective(self, objective: Expression) -> None:
        """Change the costs and the constant. Whether it is minimised or maximised stays."""
        self._scope.check(objective)
        own, constant = objective_of(objective, self._scope.columns)
        cost = np.zeros(len(self._program.cost))
        cost[: self._scope.width] = own[: self._scope.width]
        self._program = replace(self._program, cost=cost, constant=constant)
        solved = self._as_solved()
        self._backend.set_costs(solved.cost, solved.constant)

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
        """Solve, as `Model.solve` does."""
        values = None if start is None else start_vector(start, self._scope, self._program)
        settings = SolveOptions(time_limit, gap, threads, values, log, options or {})
        began = time.perf_counter()
        outcome = solve_as_stated(self._backend, self._as_solved(), self._logic, settings)
        if (scale := self._objective_scale()) != 1:
            bound, duals = (x if x is None else x * scale for x in (outcome.bound, outcome.duals))
            outcome = replace(outcome, bound=bound, duals=duals)  # type: ignore[arg-type]
        return Result(self._scope, self._program, outcome, time.perf_counter() - began)

    def _objective_scale(self) -> float:
        """In a model that states its scales, costs too are brought to a size that solvers suit."""
        program = self._program
        if all(block.scale is None for block in program.column_blocks) or not program.cost.any():
            return 1.0
        typical = np.exp(np.log(np.abs(program.cost[program.cost != 0])).mean())
        return float(round_scale(typical))

    def _as_solved(self) -> Program:
        program, scale = self._program, self._objective_scale()
        if scale == 1:
            return program
        return replace(program, cost=program.cost / scale, constant=program.constant / scale)


def round_inward(lower: Floats, upper: Floats, integer: Bools) -> tuple[Floats, Floats]:
    """Whole bounds for integer columns: solvers treat fractional ones in different ways."""
    if not integer.any():
        return lower, upper
    low = np.where(integer, np.ceil(lower - 1e-9) + 0.0, lower)
    return low, np.where(integer, np.floor(upper + 1e-9), upper)


def start_vector(start: Start, scope: Scope, program: Program) -> Floats:
    """A value for each column, with NaN where the solver is to fill one in."""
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
        values[variable._block.span] = variable._block.in_columns(value)
    return values


def _with(array: Floats, span: slice, values: Floats) -> Floats:
    result = array.copy()
    result[span] = values
    return result
