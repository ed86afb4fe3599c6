"""This module is the back end for SCIP, which it calls through PySCIPOpt.

PySCIPOpt has no array interface, so a model is built column by column and row by row.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pyscipopt
from scipy import sparse

from lpkit.arrays import Floats, Ints
from lpkit.errors import SolverError
from lpkit.program import Program, is_mip, with_rows
from lpkit.result import Outcome, Status
from lpkit.solvers.base import (
    NO_SOLUTION_STATUSES,
    STRICT_TOLERANCE,
    Backend,
    Capabilities,
    SolveOptions,
)

_STATUS_BY_NAME = {
    "optimal": Status.OPTIMAL,
    "gaplimit": Status.OPTIMAL,
    "infeasible": Status.INFEASIBLE,
    "unbounded": Status.UNBOUNDED,
    "inforunbd": Status.INFEASIBLE_OR_UNBOUNDED,
    "timelimit": Status.TIME_LIMIT,
    "userinterrupt": Status.INTERRUPTED,
}
_SCIP_INFINITY = 1e20  # the default of numerics/infinity


class Solver(Backend):
    """A program to be solved by SCIP.

    SCIP discards its basis on any change, so changes are made to the stored program and each solve
    builds a new SCIP model from it.
    """

    capabilities = Capabilities(
        indicators=True, keeps_basis=False, threads=False, smallest_coefficient=1e-9, sos=True
    )

    def __init__(self, program: Program) -> None:
        self._program = program

    def set_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        self._replace_entries(columns, lower=lower, upper=upper)

    def set_row_bounds(self, rows: Ints, lower: Floats, upper: Floats) -> None:
        self._replace_entries(rows, row_lower=lower, row_upper=upper)

    def set_costs(self, cost: Floats, constant: float) -> None:
        self._program = replace(self._program, cost=cost, constant=constant)

    def add_rows(self, matrix: sparse.csr_array, lower: Floats, upper: Floats) -> None:
        self._program = with_rows(self._program, matrix, lower, upper)

    def solve(self, options: SolveOptions) -> Outcome:
        program = self._program
        is_lp = not is_mip(program) and program.hessian is None
        model: Any = pyscipopt.Model()
        model.hideOutput(not options.log)
        variables = _add_variables(model, program)
        constraints = _add_constraints(model, program, variables)
        for kind, members in program.sos.split():
            add_set = model.addConsSOS1 if kind == 1 else model.addConsSOS2
            add_set([variables[column] for column in members], list(range(1, 1 + len(members))))
        if program.hessian is not None:
            _add_quadratic_objective(model, program, variables)
        self.native = model
        _set_parameters(model, options, is_lp)
        if not is_lp:
            _add_start(model, options, variables)
        if options.strict_integrality:
            model.setParam("numerics/feastol", STRICT_TOLERANCE)
        try:
            model.optimizeNogil()
        except Exception as error:  # PySCIPOpt has no exception class of its own
            raise SolverError(f"{error} Solve with log=True to see why.") from error

        status = _STATUS_BY_NAME.get(model.getStatus(), Status.LIMIT)
        if status in NO_SOLUTION_STATUSES:
            return Outcome(status)
        values = np.array([model.getVal(x) for x in variables]) if model.getNSols() else None
        duals = None
        if is_lp and status == Status.OPTIMAL:
            sign = -1 if program.maximize else 1  # SCIP minimises internally
            duals = np.zeros(len(program.row_lower))
            duals[list(constraints)] = [
                sign * model.getDualsolLinear(constraint) for constraint in constraints.values()
            ]
        bound = model.getDualbound()
        return Outcome(status, values, None if model.isInfinity(abs(bound)) else bound, duals)

    def _replace_entries(self, indices: Ints, **new_values: Floats) -> None:
        """Replace these entries in each of the program's vectors that a keyword names."""
        vectors = {name: getattr(self._program, name).copy() for name in new_values}
        for name, values in new_values.items():
            vectors[name][indices] = values
        self._program = replace(self._program, **vectors)


def _add_variables(model: Any, program: Program) -> list[Any]:
    """Add the program's columns and objective to a SCIP model, and return its variables."""
    is_binary = program.integer & (program.lower >= 0) & (program.upper <= 1)
    types = np.select([is_binary, program.integer], ["B", "I"], "C").tolist()
    columns = zip(types, program.lower, program.upper, program.cost, strict=True)
    variables = [
        model.addVar(vtype=vtype, lb=lower, ub=upper, obj=cost)
        for vtype, lower, upper, cost in columns
    ]
    model.addObjoffset(program.constant)
    if program.maximize:
        model.setMaximize()
    return variables


def _add_quadratic_objective(model: Any, program: Program, variables: list[Any]) -> None:
    """Add the quadratic terms through a variable that bounds them, since SCIP's goal is linear."""
    entries = program.hessian.tocoo()
    triples = zip(entries.row, entries.col, entries.data, strict=True)
    terms = pyscipopt.quicksum(value / 2 * variables[i] * variables[j] for i, j, value in triples)
    bound = model.addVar(lb=None, obj=1.0)
    model.addCons(terms >= bound if program.maximize else terms <= bound)


def _add_constraints(model: Any, program: Program, variables: list[Any]) -> dict[Any, Any]:
    """Add the rows that have a finite limit, and return the unconditional constraints by row."""
    matrix = program.matrix
    indicators = {
        row: (column, value) for row, column, value in zip(*program.indicators, strict=True)
    }
    # SCIP turns a row with one term into a bound and loses its dual. To prevent that, every row of
    # an LP gets one more term, in a column that is fixed at 0.
    padding = []
    if not program.integer.any():
        padding.append((model.addVar(lb=0, ub=0), 1.0))
    constraints = {}
    for row in np.flatnonzero(np.isfinite(program.row_lower) | np.isfinite(program.row_upper)):
        span = slice(matrix.indptr[row], matrix.indptr[row + 1])
        entries = zip(matrix.indices[span], matrix.data[span], strict=True)
        terms = [(variables[column], coefficient) for column, coefficient in entries]
        body = pyscipopt.quicksum(coefficient * x for x, coefficient in terms + padding)
        lower = float(program.row_lower[row])
        upper = float(program.row_upper[row])
        if row in indicators:
            column, value = indicators[row]
            model.addConsIndicator(body <= upper, variables[column], activeone=bool(value))
        else:
            constraints[row] = model.addCons(
                pyscipopt.ExprCons(body, max(lower, -_SCIP_INFINITY), min(upper, _SCIP_INFINITY))
            )
    return constraints


def _set_parameters(model: Any, options: SolveOptions, is_lp: bool) -> None:
    """Pass on the limits and native options. An LP is left unreduced, so that it has duals."""
    if is_lp:
        model.setPresolve(pyscipopt.SCIP_PARAMSETTING.OFF)
        model.setHeuristics(pyscipopt.SCIP_PARAMSETTING.OFF)
        model.disablePropagation()
    parameters = options.as_parameters(
        time_limit="limits/time", gap="limits/gap", threads="lp/threads"
    )
    for name, value in parameters.items():
        try:
            model.setParam(name, value)
        except (KeyError, TypeError, ValueError) as error:
            raise SolverError(f"SCIP refused the option {name}={value!r}.") from error


def _add_start(model: Any, options: SolveOptions, variables: list[Any]) -> None:
    """Pass on the MIP start, if there is one, for SCIP to complete where it lacks values."""
    columns, values = options.start_entries()
    if not len(columns):
        return
    is_complete = len(columns) == model.getNVars()
    start = model.createSol() if is_complete else model.createPartialSol()
    for column, value in zip(columns, values, strict=True):
        model.setSolVal(start, variables[column], value)
    model.addSol(start)
