"""HiGHS, through highspy."""

from __future__ import annotations

import threading
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from lpkit.arrays import Floats, Ints
from lpkit.entries import entries_in
from lpkit.errors import SolverError
from lpkit.program import Program
from lpkit.result import Outcome, Status
from lpkit.solvers.base import (
    Backend,
    Capabilities,
    SolveOptions,
    is_left_running,
    run_interruptibly,
)

_STATUS = {
    "kOptimal": Status.OPTIMAL,
    "kInfeasible": Status.INFEASIBLE,
    "kUnbounded": Status.UNBOUNDED,
    "kUnboundedOrInfeasible": Status.INFEASIBLE_OR_UNBOUNDED,
    "kTimeLimit": Status.TIME_LIMIT,
    "kIterationLimit": Status.LIMIT,
    "kSolutionLimit": Status.LIMIT,
    "kObjectiveBound": Status.LIMIT,
    "kObjectiveTarget": Status.LIMIT,
    "kMemoryLimit": Status.LIMIT,
    "kInterrupt": Status.INTERRUPTED,
    "kHighsInterrupt": Status.INTERRUPTED,
}
_BASE_OPTIONS = {"output_flag": False, "small_matrix_value": 1e-12}
# A smaller LP ends before Ctrl-C matters, and polling for it would slow every iteration.
_POLL_FROM_NONZEROS = 20_000


class Solver(Backend):
    capabilities = Capabilities(
        indicators=False, keeps_basis=True, threads=True, smallest_coefficient=1e-12
    )

    def __init__(self, program: Program) -> None:
        self._highs: Any = highspy.Highs()
        self._set(_BASE_OPTIONS)
        self._is_mip = bool(program.integer.any())
        matrix = entries_in(program).by_column
        self._poll = self._is_mip or matrix.nnz >= _POLL_FROM_NONZEROS
        status = self._highs.passModel(
            *matrix.shape[::-1],
            matrix.nnz,
            highspy.MatrixFormat.kColwise,
            highspy.ObjSense.kMaximize if program.maximize else highspy.ObjSense.kMinimize,
            program.constant,
            program.cost,
            program.lower,
            program.upper,
            program.row_lower,
            program.row_upper,
            matrix.indptr,
            matrix.indices,
            matrix.data,
            program.integer.astype(np.int32)
            if self._is_mip
            else np.zeros(matrix.shape[1], np.int32),
        )
        _check(status, "the model")

    def set_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        _check(self._highs.changeColsBounds(len(columns), columns, lower, upper), "the bounds")

    def set_row_bounds(self, rows: Ints, lower: Floats, upper: Floats) -> None:
        _check(self._highs.changeRowsBounds(len(rows), rows, lower, upper), "the right-hand sides")

    def set_costs(self, cost: Floats, constant: float) -> None:
        _check(self._highs.changeColsCost(len(cost), np.arange(len(cost)), cost), "the costs")
        _check(self._highs.changeObjectiveOffset(constant), "the constant")

    def add_rows(self, matrix: sparse.csr_array, lower: Floats, upper: Floats) -> None:
        entries = matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data
        _check(self._highs.addRows(len(lower), lower, upper, *entries), "the rows")

    def solve(self, options: SolveOptions) -> Outcome:
        highs = self._highs
        highs.resetOptions()
        settings = options.named("time_limit", "mip_rel_gap", "threads")
        settings |= {"mip_feasibility_tolerance": 1e-9} if options.exacting else {}
        if "time_limit" in settings and not self._is_mip:
            settings["time_limit"] += highs.getRunTime()  # an LP's clock runs on across solves
        self._set(_BASE_OPTIONS | {"output_flag": options.log} | settings)
        columns, values = options.started()
        if self._is_mip and len(columns):
            highs.setSolution(len(columns), columns.astype(np.int32), values)
        self._run()
        name = highs.getModelStatus().name
        if name not in _STATUS:
            raise SolverError(f"HiGHS failed ({name[1:]}). Solve with log=True to see why.")
        status, info = _STATUS[name], highs.getInfo()
        if status in (Status.INFEASIBLE, Status.UNBOUNDED, Status.INFEASIBLE_OR_UNBOUNDED):
            return Outcome(status)
        solution = highs.getSolution()
        feasible = info.primal_solution_status == highspy.kSolutionStatusFeasible
        solved = status == Status.OPTIMAL
        return Outcome(
            status,
            np.array(solution.col_value) if feasible or solved else None,
            info.mip_dual_bound if self._is_mip else None,
            np.array(solution.row_dual) if solved and solution.dual_valid else None,
        )

    def _run(self) -> None:
        highs, stop = self._highs, threading.Event()
        hooks = [highs.cbMipInterrupt]
        if not self._is_mip:
            hooks = [highs.cbSimplexInterrupt, highs.cbIpmInterrupt]
        if not self._poll:
            self._run_here()
            return

        def poll(event: Any) -> None:
            event.interrupt(stop.is_set())

        for hook in hooks:
            hook.subscribe(poll)
        try:
            run_interruptibly(self._run_here, stop)
        finally:
            for hook in hooks if not is_left_running() else ():
                hook.unsubscribe(poll)

    def _run_here(self) -> None:
        highs = self._highs
        if highs.run() == highspy.HighsStatus.kError and highs.getModelStatus().name == "kNotset":
            highspy.Highs.resetGlobalScheduler(True)  # it keeps the first count of threads it gets
            highs.run()

    def _set(self, settings: dict[str, Any]) -> None:
        for name, value in settings.items():
            _check(self._highs.setOptionValue(name, value), f"the option {name}={value!r}")


def _check(status: Any, what: str) -> None:
    if status == highspy.HighsStatus.kError:
        raise SolverError(f"HiGHS refused {what}.")
