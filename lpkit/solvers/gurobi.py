"""Gurobi, through gurobipy."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import gurobipy
import numpy as np
from gurobipy import GRB
from scipy import sparse

from lpkit.arrays import Floats, Ints
from lpkit.errors import SolverError
from lpkit.program import Program
from lpkit.result import Outcome, Status
from lpkit.solvers.base import Backend, Capabilities, SolveOptions, senses

_STATUS = {
    GRB.OPTIMAL: Status.OPTIMAL,
    GRB.INFEASIBLE: Status.INFEASIBLE,
    GRB.UNBOUNDED: Status.UNBOUNDED,
    GRB.INF_OR_UNBD: Status.INFEASIBLE_OR_UNBOUNDED,
    GRB.TIME_LIMIT: Status.TIME_LIMIT,
    GRB.INTERRUPTED: Status.INTERRUPTED,
}


@contextmanager
def _explained() -> Iterator[None]:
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
    capabilities = Capabilities(
        indicators=True, keeps_basis=True, threads=True, smallest_coefficient=1e-13
    )

    def __init__(self, program: Program) -> None:
        with _explained():
            self._model: Any = gurobipy.Model(env=gurobipy.Env(params={"OutputFlag": 0}))
        model, matrix = self._model, program.matrix
        self._x = model.addMVar(
            len(program.cost),
            lb=program.lower,
            ub=program.upper,
            vtype=np.where(program.integer, GRB.INTEGER, GRB.CONTINUOUS),
        )
        model.ModelSense = GRB.MAXIMIZE if program.maximize else GRB.MINIMIZE
        self.set_costs(program.cost, program.constant)
        # Rows with indicators are added apart; a row that never binds keeps their place.
        guarded = program.indicators.row
        lower, upper = program.row_lower, program.row_upper.copy()
        upper[guarded] = np.inf
        self._matrix = matrix
        self._before: dict[str, Any] = {}  # the parameters that a solve has changed
        self._rows = model.addMConstr(matrix.copy(), self._x, "<", np.zeros(len(lower)))
        self._caps: dict[int, Any] = {}  # second rows, for the upper ends of ranges
        self.set_row_bounds(np.arange(len(lower)), lower, upper)
        columns = self._x.tolist()
        for row, column, value in zip(*program.indicators, strict=True):
            limit = program.row_upper[row]
            model.addGenConstrIndicator(columns[column], bool(value), self._body(row), "<", limit)

    def _body(self, row: int) -> Any:
        span = slice(self._matrix.indptr[row], self._matrix.indptr[row + 1])
        columns = self._x[self._matrix.indices[span]].tolist()
        return gurobipy.LinExpr(self._matrix.data[span].tolist(), columns)

    def set_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        self._x[columns].LB, self._x[columns].UB = lower, upper

    def set_row_bounds(self, rows: Ints, lower: Floats, upper: Floats) -> None:
        if not len(rows):
            return
        kind, value = senses(lower, upper, GRB.INFINITY)
        sense = np.select([kind == "L", kind == "E"], ["<", "="], ">")
        self._model.setAttr("Sense", self._rows[rows].tolist(), sense.tolist())
        self._rows[rows].RHS = value
        for i in np.flatnonzero((kind == "R") | np.isin(rows, list(self._caps))):
            row = int(rows[i])
            if row not in self._caps:
                self._caps[row] = self._model.addLConstr(self._body(row), "<", 0)
            self._caps[row].RHS = upper[i] if kind[i] == "R" else GRB.INFINITY

    def set_costs(self, cost: Floats, constant: float) -> None:
        self._x.Obj, self._model.ObjCon = cost, constant

    def add_rows(self, matrix: sparse.csr_array, lower: Floats, upper: Floats) -> None:
        first = self._matrix.shape[0]
        added = self._model.addMConstr(matrix.copy(), self._x, "<", np.zeros(len(lower)))
        self._rows = gurobipy.MConstr.fromlist(self._rows.tolist() + added.tolist())
        self._matrix = sparse.vstack([self._matrix, matrix], format="csr")
        self.set_row_bounds(first + np.arange(len(lower)), lower, upper)

    def solve(self, options: SolveOptions) -> Outcome:
        model = self._model
        with _explained():
            model.Params.OutputFlag = 0
            for name, value in self._before.items():  # a reset would also wipe gurobi.env's
                model.setParam(name, value)
            settings = options.named("TimeLimit", "MIPGap", "Threads")
            if options.gap is None and "MIPGap" not in options.native:
                del settings["MIPGap"]
            settings |= {"IntFeasTol": 1e-9, "IntegralityFocus": 1} if options.exacting else {}
            for name, value in settings.items():
                if (info := model.getParamInfo(name)) is None:
                    raise SolverError(f"Gurobi has no option {name!r}.")
                self._before.setdefault(info[0], info[2])
                model.setParam(name, value)
            model.Params.OutputFlag = int(options.log)
            if options.start is not None:
                self._x.Start = np.nan_to_num(options.start, nan=GRB.UNDEFINED)
            model.optimize()
        if model.Status in (GRB.NUMERIC, GRB.SUBOPTIMAL):
            raise SolverError("Gurobi met numerical trouble. Solve with log=True to see it.")
        status = _STATUS.get(model.Status, Status.LIMIT)
        if status in (Status.INFEASIBLE, Status.UNBOUNDED, Status.INFEASIBLE_OR_UNBOUNDED):
            return Outcome(status)
        duals = None
        if status == Status.OPTIMAL and not model.IsMIP:
            duals = np.array(self._rows.Pi) if self._matrix.shape[0] else np.empty(0)
            duals[list(self._caps)] += [cap.Pi for cap in self._caps.values()]
        values = np.array(self._x.X) if model.SolCount else None
        return Outcome(
            status, values, getattr(model, "ObjBound", None) if model.IsMIP else None, duals
        )
