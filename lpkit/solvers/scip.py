"""SCIP, through PySCIPOpt."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pyscipopt
from scipy import sparse

from lpkit.arrays import Floats, Ints
from lpkit.errors import SolverError
from lpkit.program import Program, with_rows
from lpkit.result import Outcome, Status
from lpkit.solvers.base import Backend, Capabilities, SolveOptions

_STATUS = {
    "optimal": Status.OPTIMAL,
    "gaplimit": Status.OPTIMAL,
    "infeasible": Status.INFEASIBLE,
    "unbounded": Status.UNBOUNDED,
    "inforunbd": Status.INFEASIBLE_OR_UNBOUNDED,
    "timelimit": Status.TIME_LIMIT,
    "userinterrupt": Status.INTERRUPTED,
}


class Solver(Backend):
    """SCIP discards its basis on any change, so each solve builds its model afresh."""

    capabilities = Capabilities(
        indicators=True, keeps_basis=False, threads=False, smallest_coefficient=1e-9
    )

    def __init__(self, program: Program) -> None:
        self._program = program

    def set_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        self._change(columns, lower=lower, upper=upper)

    def set_row_bounds(self, rows: Ints, lower: Floats, upper: Floats) -> None:
        self._change(rows, row_lower=lower, row_upper=upper)

    def set_costs(self, cost: Floats, constant: float) -> None:
        self._program = replace(self._program, cost=cost, constant=constant)

    def add_rows(self, matrix: sparse.csr_array, lower: Floats, upper: Floats) -> None:
        self._program = with_rows(self._program, matrix, lower, upper)

    def _change(self, indices: Ints, **vectors: Floats) -> None:
        changed = {name: getattr(self._program, name).copy() for name in vectors}
        for name, values in vectors.items():
            changed[name][indices] = values
        self._program = replace(self._program, **changed)

    def solve(self, options: SolveOptions) -> Outcome:
        program = self._program
        model: Any = pyscipopt.Model()
        model.hideOutput(not options.log)
        columns, rows = _build(model, program)
        is_lp = not program.integer.any()
        if is_lp:  # duals survive only if the LP is solved as given
            model.setPresolve(pyscipopt.SCIP_PARAMSETTING.OFF)
            model.setHeuristics(pyscipopt.SCIP_PARAMSETTING.OFF)
            model.disablePropagation()
        for name, value in options.named("limits/time", "limits/gap", "lp/threads").items():
            try:
                model.setParam(name, value)
            except (KeyError, TypeError, ValueError) as error:
                raise SolverError(f"SCIP refused the option {name}={value!r}.") from error
        started, values = options.started()
        if len(started) and not is_lp:
            complete = len(started) == model.getNVars()
            start = model.createSol() if complete else model.createPartialSol()
            for column, value in zip(started, values, strict=True):
                model.setSolVal(start, columns[column], value)
            model.addSol(start)
        if options.exacting:
            model.setParam("numerics/feastol", 1e-9)
        try:
            model.optimizeNogil()
        except Exception as error:  # PySCIPOpt has no class of its own
            raise SolverError(f"{error} Solve with log=True to see why.") from error
        status = _STATUS.get(model.getStatus(), Status.LIMIT)
        if status in (Status.INFEASIBLE, Status.UNBOUNDED, Status.INFEASIBLE_OR_UNBOUNDED):
            return Outcome(status)
        solution = np.array([model.getVal(x) for x in columns]) if model.getNSols() else None
        duals = None
        if is_lp and status == Status.OPTIMAL:
            duals = np.zeros(len(program.row_lower))
            sign = -1 if program.maximize else 1
            duals[list(rows)] = [sign * model.getDualsolLinear(row) for row in rows.values()]
        bound = model.getDualbound()
        return Outcome(status, solution, None if model.isInfinity(abs(bound)) else bound, duals)


def _build(model: Any, program: Program) -> tuple[list[Any], dict[Any, Any]]:
    """PySCIPOpt has no array interface, so this goes column by column and row by row."""
    binary = program.integer & (program.lower >= 0) & (program.upper <= 1)
    kinds = np.select([binary, program.integer], ["B", "I"], "C").tolist()
    data = zip(kinds, program.lower, program.upper, program.cost, strict=True)
    columns = [
        model.addVar(vtype=kind, lb=low, ub=high, obj=cost) for kind, low, high, cost in data
    ]
    model.addObjoffset(program.constant)
    if program.maximize:
        model.setMaximize()
    matrix = program.matrix
    guards = {row: rest for row, *rest in zip(*program.indicators, strict=True)}
    rows = {}
    # SCIP turns a row with one term into a bound and loses its dual; a column fixed at 0 stops it.
    padding = [] if program.integer.any() else [(model.addVar(lb=0, ub=0), 1.0)]
    for row in np.flatnonzero(np.isfinite(program.row_lower) | np.isfinite(program.row_upper)):
        span = slice(matrix.indptr[row], matrix.indptr[row + 1])
        terms = [
            (columns[i], a) for i, a in zip(matrix.indices[span], matrix.data[span], strict=True)
        ]
        body = pyscipopt.quicksum(a * x for x, a in terms + padding)
        lower, upper = float(program.row_lower[row]), float(program.row_upper[row])
        if row in guards:
            column, value = guards[row]
            model.addConsIndicator(body <= upper, columns[column], activeone=bool(value))
        else:
            rows[row] = model.addCons(pyscipopt.ExprCons(body, max(lower, -1e20), min(upper, 1e20)))
    return columns, rows
