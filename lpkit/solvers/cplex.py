"""This module is the back end for CPLEX, which it calls through the `cplex` package."""

from __future__ import annotations

import itertools
import sys
from functools import reduce
from typing import Any

import cplex
import numpy as np
from scipy import sparse

from lpkit.arrays import Floats, Ints
from lpkit.errors import SolverError
from lpkit.program import Program, is_mip, stated_lower
from lpkit.result import Outcome, Status
from lpkit.solvers.base import (
    NO_SOLUTION_STATUSES,
    Backend,
    Capabilities,
    SolveOptions,
    column_types,
    senses_and_rhs,
    unconditional_row_upper,
    with_infinities,
)

# CPLEX's solution status codes: CPX_STAT_* (below 100) for LPs, and CPXMIP_* for MIPs.
_CODES_BY_STATUS = {
    Status.OPTIMAL: (1, 101, 102),
    Status.INFEASIBLE: (3, 103),
    Status.UNBOUNDED: (2, 118),
    Status.INFEASIBLE_OR_UNBOUNDED: (4, 119),
    Status.TIME_LIMIT: (11, 25, 107, 108, 131, 132),
    Status.INTERRUPTED: (13, 113, 114),
    Status.LIMIT: (10, 12, 104, 105, 106, 111, 112, 128),
}
_STATUS_BY_CODE = {code: status for status, codes in _CODES_BY_STATUS.items() for code in codes}
_FIRST_MIP_CODE = 101  # CPXMIP_OPTIMAL
_OPTIMAL_BUT_INFEASIBLE_UNSCALED = 115  # CPXMIP_OPTIMAL_INFEAS
_SIZE_LIMIT_ERROR = 1016  # CPXERR_RESTRICTED_VERSION


class Solver(Backend):
    """A program that is loaded in CPLEX."""

    capabilities = Capabilities(
        indicators=True,
        keeps_basis=True,
        threads=True,
        smallest_coefficient=0.0,
        sos=True,
        semicontinuous=True,
    )

    def __init__(self, program: Program) -> None:
        model = cplex.Cplex()
        self._model: Any = model
        _show_log(model, False)
        self._is_mip = is_mip(program)
        self.native = model
        # Passing types makes the problem a MIP, even if they are all continuous.
        types = "".join(column_types(program)) if self._is_mip else ""
        model.variables.add(
            lb=_clipped_bounds(stated_lower(program)),
            ub=_clipped_bounds(program.upper),
            types=types,
        )
        sense = model.objective.sense
        model.objective.set_sense(sense.maximize if program.maximize else sense.minimize)
        self.set_costs(program.cost, program.constant)
        if program.hessian is not None:
            model.objective.set_quadratic(_row_expressions(program.hessian))
        for kind, members in program.sos.split():
            model.SOS.add(type=str(kind), SOS=[members, list(range(1, 1 + len(members)))])
        expressions = _row_expressions(program.matrix)
        model.linear_constraints.add(lin_expr=expressions)
        upper = unconditional_row_upper(program)
        self.set_row_bounds(np.arange(len(upper)), program.row_lower, upper)
        for row, column, value in zip(*program.indicators, strict=True):
            model.variables.set_types(int(column), "B")
            model.indicator_constraints.add(
                lin_expr=expressions[row],
                sense="L",
                rhs=program.row_upper[row],
                indvar=int(column),
                complemented=int(not value),
            )
        # A change of type to binary may have replaced a column's bounds.
        binaries = np.unique(program.indicators.column)
        self.set_bounds(binaries, program.lower[binaries], program.upper[binaries])

    def set_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        if len(columns):
            self._model.variables.set_lower_bounds(_indexed(columns, _clipped_bounds(lower)))
            self._model.variables.set_upper_bounds(_indexed(columns, _clipped_bounds(upper)))

    def set_row_bounds(self, rows: Ints, lower: Floats, upper: Floats) -> None:
        if not len(rows):
            return
        senses, rhs = senses_and_rhs(lower, upper, cplex.infinity)
        constraints = self._model.linear_constraints
        constraints.set_senses(_indexed(rows, senses.tolist()))
        constraints.set_rhs(_indexed(rows, rhs.tolist()))
        is_ranged = senses == "R"
        if is_ranged.any():
            widths = upper[is_ranged] - lower[is_ranged]
            constraints.set_range_values(_indexed(rows[is_ranged], widths.tolist()))

    def set_costs(self, cost: Floats, constant: float) -> None:
        self._model.objective.set_linear(list(enumerate(cost.tolist())))
        self._model.objective.set_offset(constant)

    def add_rows(self, matrix: sparse.csr_array, lower: Floats, upper: Floats) -> None:
        rows = self._model.linear_constraints.add(lin_expr=_row_expressions(matrix))
        self.set_row_bounds(np.array(rows, np.intp), lower, upper)

    def add_columns(self, matrix: sparse.csc_array, lower: Floats, upper: Floats) -> bool:
        columns = _row_expressions(sparse.csr_array(matrix.T))
        bounds = {"lb": _clipped_bounds(lower), "ub": _clipped_bounds(upper)}
        self._model.variables.add(columns=columns, **bounds)
        return True

    def cost_ranges(self) -> tuple[Floats, Floats]:
        solved = self._model
        is_ranged = np.array(solved.linear_constraints.get_senses(), str) == "R"
        if is_ranged.any():
            solved = self._solved_without_ranges(np.flatnonzero(is_ranged))
        low, high = with_infinities(solved.solution.sensitivity.objective()).T
        return low, high

    def _solved_without_ranges(self, rows: Ints) -> Any:
        """Return a copy at the same basis, in which these ranged rows keep only their nearer limit.

        Where a ranged row binds, CPLEX can report cost ranges in which the basis is not optimal.
        """
        model = self._model
        lower = np.array(model.linear_constraints.get_rhs())[rows]
        upper = lower + np.array(model.linear_constraints.get_range_values())[rows]
        activity = np.array(model.solution.get_activity_levels())[rows]
        keeps_upper = upper - activity < activity - lower
        column_status, row_status = model.solution.basis.get_basis()
        statuses = model.start.status
        row_status = np.where(
            np.equal(row_status, statuses.basic), row_status, statuses.at_lower_bound
        )

        copy = cplex.Cplex(model)
        _show_log(copy, False)
        constraints = copy.linear_constraints
        constraints.set_senses(_indexed(rows, np.where(keeps_upper, "L", "G").tolist()))
        constraints.set_rhs(_indexed(rows, np.where(keeps_upper, upper, lower).tolist()))
        copy.start.set_start(column_status, row_status.tolist(), [], [], [], [])
        copy.solve()
        return copy

    def rhs_ranges(self) -> tuple[Floats, Floats]:
        low, high = with_infinities(self._model.solution.sensitivity.rhs()).T
        return low, high

    def solve(self, options: SolveOptions) -> Outcome:
        self._apply_options(options)
        try:
            self._model.solve()
        except cplex.exceptions.CplexSolverError as error:
            if error.args[2] == _SIZE_LIMIT_ERROR:
                raise SolverError(
                    "The model is too large for this size-limited CPLEX licence. "
                    "Use a full licence, or the solver 'highs'."
                ) from error
            raise SolverError(str(error).strip()) from error
        return self._read_outcome(options)

    def _apply_options(self, options: SolveOptions) -> None:
        """Reset the parameters, then pass on the settings and the start of this solve."""
        model = self._model
        _show_log(model, options.log)
        model.parameters.reset()
        if options.strict_integrality:
            model.parameters.mip.tolerances.integrality.set(0)
        parameters = options.as_parameters(
            time_limit="timelimit", gap="mip.tolerances.mipgap", threads="threads"
        )
        for name, value in parameters.items():
            try:
                parameter = reduce(getattr, name.split("."), model.parameters)
                parameter.set(value)
            except (AttributeError, TypeError, cplex.exceptions.CplexError) as error:
                raise SolverError(f"CPLEX refused the option {name}={value!r}.") from error
        columns, values = options.start_entries()
        if self._is_mip and len(columns):
            effort = model.MIP_starts.effort_level.auto
            model.MIP_starts.add([columns.tolist(), values.tolist()], effort)

    def _read_outcome(self, options: SolveOptions) -> Outcome:
        """Return the outcome of the solve that has just ended."""
        solution = self._model.solution
        code = solution.get_status()
        # Only the repair asks for strict integrality, and it checks the solution itself.
        accept_inexact = options.strict_integrality and code == _OPTIMAL_BUT_INFEASIBLE_UNSCALED
        status = Status.OPTIMAL if accept_inexact else _STATUS_BY_CODE.get(code)
        if status is None:
            raise SolverError(f"CPLEX failed: {solution.get_status_string()}.")
        if status in NO_SOLUTION_STATUSES:
            return Outcome(status)
        # With optimalitytarget=3, CPLEX also branches on an objective that is not convex.
        has_branched = self._is_mip or code >= _FIRST_MIP_CODE
        best_bound = solution.MIP.get_best_objective() if has_branched else np.inf
        has_values = accept_inexact or solution.is_primal_feasible()
        has_duals = status == Status.OPTIMAL and not has_branched
        return Outcome(
            status,
            values=np.array(solution.get_values()) if has_values else None,
            bound=best_bound if abs(best_bound) < cplex.infinity else None,
            duals=np.array(solution.get_dual_values()) if has_duals else None,
        )


def _show_log(model: Any, show: bool) -> None:
    """Send all of a CPLEX model's output to standard output, or silence it."""
    stream = sys.stdout if show else None
    model.set_log_stream(stream)
    model.set_results_stream(stream)
    model.set_warning_stream(stream)
    model.set_error_stream(stream)


def _row_expressions(matrix: sparse.csr_array) -> list[list[Any]]:
    """Return each row as the Python lists `[columns, coefficients]` that the package takes."""
    columns = matrix.indices.tolist()
    coefficients = matrix.data.tolist()
    return [
        [columns[start:stop], coefficients[start:stop]]
        for start, stop in itertools.pairwise(matrix.indptr)
    ]


def _clipped_bounds(bounds: Floats) -> list[float]:
    """Return the bounds as a list, with infinity replaced by the number that CPLEX uses for it."""
    return list(np.clip(bounds, -cplex.infinity, cplex.infinity).tolist())


def _indexed(indices: Ints, values: list[Any]) -> list[tuple[int, Any]]:
    """Return the (index, value) pairs that the package's setters take."""
    return list(zip(indices.tolist(), values, strict=True))
