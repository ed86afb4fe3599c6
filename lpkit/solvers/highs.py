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
_CONVEXITY_TOLERANCE = 1e-9  # a negative eigenvalue below this share of the largest entry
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
        self.native = self._highs
        if program.hessian is not None:
            self._pass_hessian(program)

    def _pass_hessian(self, program: Program) -> None:
        if self._is_mip:
            raise SolverError(
                "HiGHS takes no quadratic objective together with integers, sets or "
                "semi-continuous variables. Use the solver 'scip', 'gurobi' or 'cplex'."
            )
        if not _is_positive_semidefinite(-program.hessian if program.maximize else program.hessian):
            raise SolverError(
                "HiGHS needs a quadratic objective that is convex, or concave if it is maximised. "
                "Use the solver 'scip' or 'gurobi'."
            )
        triangle = sparse.tril(program.hessian, format="csc")
        status = self._highs.passHessian(
            triangle.shape[0],
            triangle.nnz,
            highspy.HessianFormat.kTriangular,
            triangle.indptr,
            triangle.indices,
            triangle.data,
        )
        _check_accepted(status, "the quadratic objective")

    def add_columns(self, matrix: sparse.csc_array, lower: Floats, upper: Floats) -> bool:
        entries = (matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data)
        status = self._highs.addCols(len(lower), np.zeros(len(lower)), lower, upper, *entries)
        _check_accepted(status, "the columns")
        return True

    def cost_ranges(self) -> tuple[Floats, Floats]:
        if not self._highs.getNumNz():
            return self._cost_ranges_without_entries()
        ranging = self._ranging()
        return np.array(ranging.col_cost_dn.value_), np.array(ranging.col_cost_up.value_)

    def _cost_ranges_without_entries(self) -> tuple[Floats, Floats]:
        """Range an LP whose matrix is empty, which HiGHS refuses. Only a cost's sign matters."""
        lp = self._highs.getLp()
        values = np.array(self._highs.getSolution().col_value)
        can_rise = values < lp.col_upper_
        can_fall = values > lp.col_lower_
        is_maximised = lp.sense_ == highspy.ObjSense.kMaximize
        low = np.where(can_fall if is_maximised else can_rise, 0.0, -np.inf)
        high = np.where(can_rise if is_maximised else can_fall, 0.0, np.inf)
        return low, high

    def rhs_ranges(self) -> tuple[Floats, Floats]:
        ranging = self._ranging()
        low = np.array(ranging.row_bound_dn.value_)
        high = np.array(ranging.row_bound_up.value_)
        # For a row that does not bind, HiGHS ranges the activity, and the others the limit.
        statuses = self._highs.getBasis().row_status
        is_basic = np.array(
            [status == highspy.HighsBasisStatus.kBasic for status in statuses], bool
        )
        activity = np.array(self._highs.getSolution().row_value)
        lp = self._highs.getLp()
        low[is_basic] = np.where(np.isinf(lp.row_upper_), -np.inf, activity)[is_basic]
        high[is_basic] = np.where(np.isinf(lp.row_lower_), np.inf, activity)[is_basic]
        return low, high

    def _ranging(self) -> Any:
        status, ranging = self._highs.getRanging()
        _check_accepted(status, "ranging, which needs a basis")
        return ranging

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


def _is_positive_semidefinite(matrix: sparse.csr_array) -> bool:
    """Return whether a symmetric matrix is. HiGHS itself looks only at the diagonal."""
    from scipy.sparse.linalg import splu

    shift = _CONVEXITY_TOLERANCE * np.abs(matrix.data).max() * sparse.eye_array(matrix.shape[0])
    try:
        # Without pivoting, the signs on the diagonal of U are those of the eigenvalues.
        factors = splu(
            sparse.csc_array(matrix + shift), diag_pivot_thresh=0, options={"SymmetricMode": True}
        )
    except RuntimeError:
        return False
    return bool((factors.perm_r == factors.perm_c).all() and (factors.U.diagonal() > 0).all())


def _check_accepted(status: Any, subject: str) -> None:
    """Raise a `SolverError` that names `subject` if a call to HiGHS returned an error."""
    if status == highspy.HighsStatus.kError:
        raise SolverError(f"HiGHS refused {subject}.")
