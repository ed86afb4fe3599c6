"""CPLEX, through its Python package."""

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
from lpkit.program import Program
from lpkit.result import Outcome, Status
from lpkit.solvers.base import Backend, Capabilities, SolveOptions, senses

_CODES = {
    Status.OPTIMAL: (1, 101, 102),
    Status.INFEASIBLE: (3, 103),
    Status.UNBOUNDED: (2, 118),
    Status.INFEASIBLE_OR_UNBOUNDED: (4, 119),
    Status.TIME_LIMIT: (11, 25, 107, 108, 131, 132),
    Status.INTERRUPTED: (13, 113, 114),
    Status.LIMIT: (10, 12, 104, 105, 106, 111, 112, 128),
}
_SIZE_LIMIT, _UNSCALED_INFEASIBILITY = 1016, 115


class Solver(Backend):
    capabilities = Capabilities(
        indicators=True, keeps_basis=True, threads=True, smallest_coefficient=0.0
    )

    def __init__(self, program: Program) -> None:
        self._model: Any = cplex.Cplex()
        model, matrix = self._model, program.matrix
        self._show_log(False)
        self._is_mip = bool(program.integer.any())
        model.variables.add(
            lb=_finite(program.lower),
            ub=_finite(program.upper),
            types="".join(np.where(program.integer, "I", "C")) if self._is_mip else "",
        )
        sense = model.objective.sense
        model.objective.set_sense(sense.maximize if program.maximize else sense.minimize)
        self.set_costs(program.cost, program.constant)
        bodies = _bodies(matrix)
        model.linear_constraints.add(lin_expr=bodies)
        upper = program.row_upper.copy()
        upper[program.indicators.row] = np.inf
        self.set_row_bounds(np.arange(len(upper)), program.row_lower, upper)
        for row, column, value in zip(*program.indicators, strict=True):
            model.variables.set_types(int(column), "B")
            model.indicator_constraints.add(
                bodies[row], "L", program.row_upper[row], int(column), int(not value)
            )
        used = np.unique(program.indicators.column)
        self.set_bounds(used, program.lower[used], program.upper[used])

    def set_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        if len(columns):
            self._model.variables.set_lower_bounds(_pairs(columns, _finite(lower)))
            self._model.variables.set_upper_bounds(_pairs(columns, _finite(upper)))

    def set_row_bounds(self, rows: Ints, lower: Floats, upper: Floats) -> None:
        if len(rows):
            kind, value = senses(lower, upper, cplex.infinity)
            constraints = self._model.linear_constraints
            constraints.set_senses(_pairs(rows, kind.tolist()))
            constraints.set_rhs(_pairs(rows, value.tolist()))
            if (ranged := kind == "R").any():
                widths = upper[ranged] - lower[ranged]
                constraints.set_range_values(_pairs(rows[ranged], widths.tolist()))

    def set_costs(self, cost: Floats, constant: float) -> None:
        self._model.objective.set_linear(list(enumerate(cost.tolist())))
        self._model.objective.set_offset(constant)

    def add_rows(self, matrix: sparse.csr_array, lower: Floats, upper: Floats) -> None:
        rows = self._model.linear_constraints.add(lin_expr=_bodies(matrix))
        self.set_row_bounds(np.array(rows, np.intp), lower, upper)

    def solve(self, options: SolveOptions) -> Outcome:
        model = self._model
        self._show_log(options.log)
        model.parameters.reset()
        if options.exacting:
            model.parameters.mip.tolerances.integrality.set(0)
        for name, value in options.named("timelimit", "mip.tolerances.mipgap", "threads").items():
            try:
                reduce(getattr, name.split("."), model.parameters).set(value)
            except (AttributeError, TypeError, cplex.exceptions.CplexError) as error:
                raise SolverError(f"CPLEX refused the option {name}={value!r}.") from error
        columns, values = options.started()
        if self._is_mip and len(columns):
            effort = model.MIP_starts.effort_level.auto
            model.MIP_starts.add([columns.tolist(), values.tolist()], effort)
        try:
            model.solve()
        except cplex.exceptions.CplexSolverError as error:
            if error.args[2] == _SIZE_LIMIT:
                raise SolverError(
                    "The model is too large for this size-limited CPLEX licence. "
                    "Use a full licence, or the solver 'highs'."
                ) from error
            raise SolverError(str(error).strip()) from error
        solution = model.solution
        status = next(
            (key for key, codes in _CODES.items() if solution.get_status() in codes), None
        )
        # The repair that asks for this tolerance checks the answer itself.
        inexact = options.exacting and solution.get_status() == _UNSCALED_INFEASIBILITY
        status = Status.OPTIMAL if inexact else status
        if status is None:
            raise SolverError(f"CPLEX failed: {solution.get_status_string()}.")
        if status in (Status.INFEASIBLE, Status.UNBOUNDED, Status.INFEASIBLE_OR_UNBOUNDED):
            return Outcome(status)
        has_duals = status == Status.OPTIMAL and not self._is_mip
        bound = solution.MIP.get_best_objective() if self._is_mip else np.inf
        return Outcome(
            status,
            np.array(solution.get_values()) if inexact or solution.is_primal_feasible() else None,
            bound if abs(bound) < cplex.infinity else None,
            np.array(solution.get_dual_values()) if has_duals else None,
        )

    def _show_log(self, show: bool) -> None:
        for stream in ("log", "results", "warning", "error"):
            getattr(self._model, f"set_{stream}_stream")(sys.stdout if show else None)


def _bodies(matrix: sparse.csr_array) -> list[list[Any]]:
    """The package takes one Python list per row."""
    columns, values = matrix.indices.tolist(), matrix.data.tolist()
    return [[columns[a:b], values[a:b]] for a, b in itertools.pairwise(matrix.indptr)]


def _finite(values: Floats) -> list[float]:
    return list(np.clip(values, -cplex.infinity, cplex.infinity).tolist())


def _pairs(indices: Ints, values: list[Any]) -> list[tuple[int, Any]]:
    return list(zip(indices.tolist(), values, strict=True))
