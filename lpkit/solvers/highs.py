"""This module is the back end for HiGHS, which it calls through `highspy`."""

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
    NO_SOLUTION_STATUSES,
    STRICT_TOLERANCE,
    Backend,
    Capabilities,
    SolveOptions,
)
from lpkit.solvers.interrupts import is_left_running, run_interruptibly

_STATUS_BY_NAME = {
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
_SMALL_MATRIX_VALUE = 1e-12  # HiGHS drops entries up to this size, and allows no lower setting
_BASE_OPTIONS = {"output_flag": False, "small_matrix_value": _SMALL_MATRIX_VALUE}
# A smaller LP ends before Ctrl-C matters, and polling for it would slow every iteration.
_MIN_NONZEROS_TO_POLL = 20_000


class Solver(Backend):
    """A program that is loaded in HiGHS."""

    capabilities = Capabilities(
        indicators=False, keeps_basis=True, threads=True, smallest_coefficient=_SMALL_MATRIX_VALUE
    )

    def __init__(self, program: Program) -> None:
        self._highs: Any = highspy.Highs()
        self._set_options(_BASE_OPTIONS)
        self._is_mip = bool(program.integer.any())
        matrix = entries_in(program).by_column
        self._is_interruptible = self._is_mip or matrix.nnz >= _MIN_NONZEROS_TO_POLL
        row_count, column_count = matrix.shape
        if self._is_mip:
            integrality = program.integer.astype(np.int32)
        else:
            integrality = np.zeros(column_count, np.int32)
        status = self._highs.passModel(
            column_count,
            row_count,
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
            integrality,
        )
        _check_accepted(status, "the model")

    def set_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        status = self._highs.changeColsBounds(len(columns), columns, lower, upper)
        _check_accepted(status, "the bounds")

    def set_row_bounds(self, rows: Ints, lower: Floats, upper: Floats) -> None:
        status = self._highs.changeRowsBounds(len(rows), rows, lower, upper)
        _check_accepted(status, "the right-hand sides")

    def set_costs(self, cost: Floats, constant: float) -> None:
        status = self._highs.changeColsCost(len(cost), np.arange(len(cost)), cost)
        _check_accepted(status, "the costs")
        status = self._highs.changeObjectiveOffset(constant)
        _check_accepted(status, "the constant")

    def add_rows(self, matrix: sparse.csr_array, lower: Floats, upper: Floats) -> None:
        status = self._highs.addRows(
            len(lower), lower, upper, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data
        )
        _check_accepted(status, "the rows")

    def solve(self, options: SolveOptions) -> Outcome:
        self._apply_options(options)
        if self._is_interruptible:
            self._run_with_polling()
        else:
            self._run()
        return self._read_outcome()

    def _apply_options(self, options: SolveOptions) -> None:
        """Reset the options, then pass on the settings and the start of this solve."""
        highs = self._highs
        highs.resetOptions()
        parameters = options.as_parameters(
            time_limit="time_limit", gap="mip_rel_gap", threads="threads"
        )
        if options.strict_integrality:
            parameters["mip_feasibility_tolerance"] = STRICT_TOLERANCE
        if "time_limit" in parameters and not self._is_mip:
            parameters["time_limit"] += highs.getRunTime()  # an LP's clock runs on across solves
        self._set_options(_BASE_OPTIONS | {"output_flag": options.log} | parameters)
        columns, values = options.start_entries()
        if self._is_mip and len(columns):
            highs.setSolution(len(columns), columns.astype(np.int32), values)

    def _set_options(self, options: dict[str, Any]) -> None:
        for name, value in options.items():
            status = self._highs.setOptionValue(name, value)
            _check_accepted(status, f"the option {name}={value!r}")

    def _run_with_polling(self) -> None:
        """Run HiGHS with callbacks that stop it after Ctrl-C."""
        if self._is_mip:
            callbacks = [self._highs.cbMipInterrupt]
        else:
            callbacks = [self._highs.cbSimplexInterrupt, self._highs.cbIpmInterrupt]
        stop = threading.Event()

        def poll(event: Any) -> None:
            event.interrupt(stop.is_set())

        for callback in callbacks:
            callback.subscribe(poll)
        try:
            run_interruptibly(self._run, stop)
        finally:
            if not is_left_running():  # an abandoned solve still needs its callbacks to stop
                for callback in callbacks:
                    callback.unsubscribe(poll)

    def _run(self) -> None:
        """Run HiGHS on the calling thread."""
        highs = self._highs
        if highs.run() == highspy.HighsStatus.kError and highs.getModelStatus().name == "kNotset":
            # The scheduler keeps the first thread count that it is given, and refuses any other.
            highspy.Highs.resetGlobalScheduler(True)
            highs.run()

    def _read_outcome(self) -> Outcome:
        """Return the outcome of the solve that has just ended."""
        name = self._highs.getModelStatus().name
        if name not in _STATUS_BY_NAME:
            reason = name.removeprefix("k")
            raise SolverError(f"HiGHS failed ({reason}). Solve with log=True to see why.")
        status = _STATUS_BY_NAME[name]
        if status in NO_SOLUTION_STATUSES:
            return Outcome(status)
        info = self._highs.getInfo()
        solution = self._highs.getSolution()
        is_feasible = info.primal_solution_status == highspy.kSolutionStatusFeasible
        is_optimal = status == Status.OPTIMAL
        return Outcome(
            status,
            values=np.array(solution.col_value) if is_feasible or is_optimal else None,
            bound=info.mip_dual_bound if self._is_mip else None,
            duals=np.array(solution.row_dual) if is_optimal and solution.dual_valid else None,
        )


def _check_accepted(status: Any, subject: str) -> None:
    """Raise a `SolverError` that names `subject` if a call to HiGHS returned an error."""
    if status == highspy.HighsStatus.kError:
        raise SolverError(f"HiGHS refused {subject}.")
