"""This module is the back end for Gurobi, which it calls through `gurobipy`."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import pairwise
from typing import Any

import gurobipy
import numpy as np
from gurobipy import GRB
from scipy import sparse

from lpkit.arrays import Floats, Ints
from lpkit.errors import SolverError
from lpkit.program import Program, stated_lower
from lpkit.result import Outcome, Status
from lpkit.solvers.base import (
    NO_SOLUTION_STATUSES,
    STRICT_TOLERANCE,
    Backend,
    Capabilities,
    SolveOptions,
    column_types,
    senses_and_rhs,
    unconditional_row_upper,
    with_infinities,
)

_STATUS_BY_CODE = {
    GRB.OPTIMAL: Status.OPTIMAL,
    GRB.INFEASIBLE: Status.INFEASIBLE,
    GRB.UNBOUNDED: Status.UNBOUNDED,
    GRB.INF_OR_UNBD: Status.INFEASIBLE_OR_UNBOUNDED,
    GRB.TIME_LIMIT: Status.TIME_LIMIT,
    GRB.INTERRUPTED: Status.INTERRUPTED,
}


@contextmanager
def _translate_errors() -> Iterator[None]:
    """Raise Gurobi's errors as `SolverError`, with advice if the licence is too small."""
    try:
        yield
    except gurobipy.GurobiError as error:
        if error.errno == GRB.Error.SIZE_LIMIT_EXCEEDED:
            raise SolverError(
                "The model is too large for this size-limited Gurobi licence. "
                "Use a full licence, or the solver 'highs'."
            ) from error
        raise SolverError(f"Gurobi: {error}") from error


class Solver(Backend):
    """A program that is loaded in Gurobi.

    A Gurobi constraint has only one right-hand side. A ranged row therefore keeps its lower limit,
    and gets a second constraint for its upper limit.
    """

    capabilities = Capabilities(
        indicators=True,
        keeps_basis=True,
        threads=True,
        smallest_coefficient=1e-13,
        sos=True,
        semicontinuous=True,
    )

    def __init__(self, program: Program) -> None:
        with _translate_errors():
            model = gurobipy.Model(env=gurobipy.Env(params={"OutputFlag": 0}))
        self._model: Any = model
        self._matrix = program.matrix
        self._original_parameters: dict[str, Any] = {}  # of those that any solve has changed
        self._upper_constraints: dict[int, Any] = {}  # by row, for rows that are or were ranged
        self._variables = model.addMVar(
            len(program.cost),
            lb=stated_lower(program),
            ub=program.upper,
            vtype=column_types(program),
        )
        self.native = model
        if program.hessian is not None:
            model.setMObjective(program.hessian / 2, None, 0.0, self._variables, self._variables)
        model.ModelSense = GRB.MAXIMIZE if program.maximize else GRB.MINIMIZE
        self.set_costs(program.cost, program.constant)
        self._constraints = self._add_constraints(self._matrix)
        upper = unconditional_row_upper(program)
        self.set_row_bounds(np.arange(len(upper)), program.row_lower, upper)
        variables = self._variables.tolist()
        for kind, members in program.sos.split():
            weights = list(range(1, 1 + len(members)))
            model.addSOS(kind, [variables[column] for column in members], weights)
        for row, column, value in zip(*program.indicators, strict=True):
            model.addGenConstrIndicator(
                variables[column], bool(value), self._expression(row), "<", program.row_upper[row]
            )

    def set_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        self._variables[columns].LB = lower
        self._variables[columns].UB = upper

    def set_row_bounds(self, rows: Ints, lower: Floats, upper: Floats) -> None:
        if not len(rows):
            return
        senses, rhs = senses_and_rhs(lower, upper, GRB.INFINITY)
        symbols = np.select([senses == "L", senses == "E"], ["<", "="], ">")
        self._model.setAttr("Sense", self._constraints[rows].tolist(), symbols.tolist())
        self._constraints[rows].RHS = rhs
        is_ranged = senses == "R"
        was_ranged = np.isin(rows, list(self._upper_constraints))
        for i in np.flatnonzero(is_ranged | was_ranged):
            row = int(rows[i])
            if row not in self._upper_constraints:
                self._upper_constraints[row] = self._model.addLConstr(self._expression(row), "<", 0)
            self._upper_constraints[row].RHS = upper[i] if is_ranged[i] else GRB.INFINITY

    def set_costs(self, cost: Floats, constant: float) -> None:
        self._variables.Obj = cost
        self._model.ObjCon = constant

    def add_rows(self, matrix: sparse.csr_array, lower: Floats, upper: Floats) -> None:
        first_row = self._matrix.shape[0]
        added = self._add_constraints(matrix)
        self._constraints = gurobipy.MConstr.fromlist(self._constraints.tolist() + added.tolist())
        self._matrix = sparse.vstack([self._matrix, matrix], format="csr")
        self.set_row_bounds(first_row + np.arange(len(lower)), lower, upper)

    def add_columns(self, matrix: sparse.csc_array, lower: Floats, upper: Floats) -> bool:
        if self._upper_constraints:
            return False
        added = []
        for i, (start, stop) in enumerate(pairwise(matrix.indptr)):
            constraints = self._constraints[matrix.indices[start:stop]].tolist()
            column = gurobipy.Column(matrix.data[start:stop].tolist(), constraints)
            added.append(self._model.addVar(lower[i], upper[i], column=column))
        self._variables = gurobipy.MVar.fromlist(self._variables.tolist() + added)
        self._matrix = sparse.hstack([self._matrix, matrix], format="csr")
        return True

    def cost_ranges(self) -> tuple[Floats, Floats]:
        with _translate_errors():
            return with_infinities(self._variables.SAObjLow), with_infinities(
                self._variables.SAObjUp
            )

    def rhs_ranges(self) -> tuple[Floats, Floats]:
        with _translate_errors():
            constraints = self._constraints
            return with_infinities(constraints.SARHSLow), with_infinities(constraints.SARHSUp)

    def solve(self, options: SolveOptions) -> Outcome:
        with _translate_errors():
            self._apply_options(options)
            self._model.optimize()
        return self._read_outcome()

    def _add_constraints(self, matrix: sparse.csr_array) -> Any:
        """Add and return the constraints `matrix @ x <= 0`, for `set_row_bounds` to complete."""
        rhs = np.zeros(matrix.shape[0])
        return self._model.addMConstr(matrix.copy(), self._variables, "<", rhs)

    def _expression(self, row: int) -> Any:
        """Return the left-hand side of a row as a Gurobi expression."""
        entries = slice(self._matrix.indptr[row], self._matrix.indptr[row + 1])
        variables = self._variables[self._matrix.indices[entries]].tolist()
        return gurobipy.LinExpr(self._matrix.data[entries].tolist(), variables)

    def _apply_options(self, options: SolveOptions) -> None:
        """Undo the settings of earlier solves, then pass on those of this one and its start."""
        model = self._model
        model.Params.OutputFlag = 0
        # Resetting all parameters would also discard the user's settings in gurobi.env.
        for name, value in self._original_parameters.items():
            model.setParam(name, value)
        parameters = options.as_parameters(time_limit="TimeLimit", gap="MIPGap", threads="Threads")
        if options.gap is None and "MIPGap" not in options.native:
            del parameters["MIPGap"]  # lpkit's default must not override gurobi.env either
        if options.strict_integrality:
            parameters["IntFeasTol"] = STRICT_TOLERANCE
            parameters["IntegralityFocus"] = 1
        for name, value in parameters.items():
            info = model.getParamInfo(name)
            if info is None:
                raise SolverError(f"Gurobi has no option {name!r}.")
            canonical_name, _, current_value = info[:3]
            self._original_parameters.setdefault(canonical_name, current_value)
            model.setParam(name, value)
        model.Params.OutputFlag = int(options.log)
        if options.start is not None:
            self._variables.Start = np.nan_to_num(options.start, nan=GRB.UNDEFINED)

    def _read_outcome(self) -> Outcome:
        """Return the outcome of the solve that has just ended."""
        model = self._model
        if model.Status in (GRB.NUMERIC, GRB.SUBOPTIMAL):
            raise SolverError("Gurobi met numerical trouble. Solve with log=True to see it.")
        status = _STATUS_BY_CODE.get(model.Status, Status.LIMIT)
        if status in NO_SOLUTION_STATUSES:
            return Outcome(status)
        # Gurobi also branches on a quadratic objective that is not convex, and then has no duals.
        has_branched = model.IsMIP or (model.IsQP and not hasattr(model.getVars()[0], "RC"))
        duals = None
        if status == Status.OPTIMAL and not has_branched:
            duals = np.array(self._constraints.Pi) if self._matrix.shape[0] else np.empty(0)
            upper_duals = [constraint.Pi for constraint in self._upper_constraints.values()]
            duals[list(self._upper_constraints)] += upper_duals
        values = np.array(self._variables.X) if model.SolCount else None
        bound = getattr(model, "ObjBound", None) if has_branched else None
        return Outcome(status, values, bound, duals)
