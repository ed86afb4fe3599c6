"""This module explains an infeasible program by an irreducible infeasible subsystem (IIS).

The search has two stages. An elastic LP, which minimises the total violation of the rows, narrows
the candidates to the rows with a nonzero dual. Junker's QuickXplain then removes rows and bounds,
by divide and conquer, until every one that is left is needed for infeasibility. If the LP
relaxation is feasible, the second stage starts from all rows and keeps integrality.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from lpkit import display
from lpkit.arrays import Ints
from lpkit.errors import ModelError, SolverError
from lpkit.program import Program
from lpkit.result import Status
from lpkit.solvers import open_backend
from lpkit.solvers.base import SolveOptions
from lpkit.special import restated

_VIOLATION_TOLERANCE = 1e-6  # a total violation up to this is within solvers' own tolerances
_DUAL_TOLERANCE = 1e-12  # a dual up to this size is rounding noise
# Seconds for one test of a MIP with rows removed, which might otherwise never finish.
_MIP_TEST_TIME_LIMIT = 10


@dataclass(frozen=True)
class Conflict:
    """A set of rows and bounds that cannot all hold, as returned by `Model.find_conflict`.

    Printing a conflict lists its members, one on each line.

    Attributes:
        rows: A dict from each row's name, such as `balance[3]`, to its algebra as text.
        bounds: The variable bounds as text, such as `make[3] <= 5`.
        integers: The names of the integer variables in those rows, if integrality may be part of
            the cause. It is empty if the LP relaxation is infeasible too.
    """

    rows: dict[str, str]
    bounds: tuple[str, ...]
    integers: tuple[str, ...]

    def __str__(self) -> str:
        lines = ["These cannot all hold:"]
        lines += [f"{name}: {text}" for name, text in self.rows.items()]
        lines += self.bounds
        lines += [f"{name} is integer" for name in self.integers]
        return "\n  ".join(lines)


def find_conflict(program: Program, solver: str) -> Conflict:
    """Return an irreducible conflict in `program`, or raise `ModelError` if it is feasible."""
    if len(program.indicators.row):
        raise ModelError("A conflict is found with logic='big-m' or logic='hull'.")
    program = restated(replace(program, hessian=None), keep_sets=False, keep_thresholds=False)
    crossed = program.lower > program.upper
    if crossed.any():
        column = int(np.argmax(crossed))
        name = program.column_name(column)
        bounds = display.format_limits(name, program.lower[column], program.upper[column])
        return Conflict(rows={}, bounds=(bounds,), integers=())

    rows = _rows_in_infeasibility_proof(program, solver)
    if len(rows):
        # The relaxation is already infeasible, so integrality plays no part.
        program = replace(program, integer=np.zeros_like(program.integer))
    else:
        rows = np.arange(len(program.row_lower))
    columns = np.unique(program.matrix[rows].indices)

    is_infeasible = _make_infeasibility_test(program, rows, columns, solver)
    is_finite = np.isfinite(np.concatenate([program.lower[columns], program.upper[columns]]))
    members = np.concatenate([np.arange(len(rows)), len(rows) + np.flatnonzero(is_finite)])
    if not is_infeasible(members):
        raise ModelError("The model is feasible, so it has no conflict.")
    members = np.sort(_quickxplain(is_infeasible, members[:0], members))
    return _describe_conflict(program, rows, columns, members)


def _rows_in_infeasibility_proof(program: Program, solver: str) -> Ints:
    """Return the rows with a nonzero dual in the elastic LP; none if the relaxation is feasible."""
    row_count, column_count = program.matrix.shape
    slack = sparse.eye_array(row_count, format="csr")
    slack_count = 2 * row_count
    elastic = replace(
        program,
        cost=np.append(np.zeros(column_count), np.ones(slack_count)),
        constant=0.0,
        maximize=False,
        lower=np.append(program.lower, np.zeros(slack_count)),
        upper=np.append(program.upper, np.full(slack_count, np.inf)),
        integer=np.zeros(column_count + slack_count, bool),
        matrix=sparse.csr_array(sparse.hstack([program.matrix, slack, -slack])),
    )
    outcome = open_backend(solver, elastic).solve(SolveOptions())
    if (
        outcome.duals is None
        or outcome.values is None
        or outcome.values[column_count:].sum() <= _VIOLATION_TOLERANCE
    ):
        return np.empty(0, np.intp)
    return np.flatnonzero(np.abs(outcome.duals) > _DUAL_TOLERANCE)


def _make_infeasibility_test(
    program: Program, rows: Ints, columns: Ints, solver: str
) -> Callable[[Ints], bool]:
    """Return a function that tells whether a subsystem of `program` is infeasible.

    The function takes the subsystem's members, numbered in one sequence: first `rows`, then the
    lower bounds of `columns`, then their upper bounds. It relaxes all other rows and bounds.
    """
    subprogram = replace(
        program,
        cost=np.zeros(len(columns)),
        lower=program.lower[columns],
        upper=program.upper[columns],
        integer=program.integer[columns],
        matrix=program.matrix[rows][:, columns],
        row_lower=program.row_lower[rows],
        row_upper=program.row_upper[rows],
    )
    backend = open_backend(solver, subprogram)

    def is_infeasible(members: Ints) -> bool:
        active = np.zeros(len(rows) + 2 * len(columns), bool)
        active[members] = True
        has_row, has_lower, has_upper = np.split(active, [len(rows), len(rows) + len(columns)])
        backend.set_row_bounds(
            np.arange(len(rows)),
            np.where(has_row, subprogram.row_lower, -np.inf),
            np.where(has_row, subprogram.row_upper, np.inf),
        )
        backend.set_bounds(
            np.arange(len(columns)),
            np.where(has_lower, subprogram.lower, -np.inf),
            np.where(has_upper, subprogram.upper, np.inf),
        )
        # A test that times out counts as feasible, so the members left out stay in the conflict.
        may_not_finish = subprogram.integer.any() and not has_row.all()
        time_limit = _MIP_TEST_TIME_LIMIT if may_not_finish else None
        status = backend.solve(SolveOptions(time_limit=time_limit)).status
        if status == Status.INTERRUPTED:
            raise SolverError("The search for a conflict was interrupted.")
        return status in (Status.INFEASIBLE, Status.INFEASIBLE_OR_UNBOUNDED)

    return is_infeasible


def _quickxplain(is_infeasible: Callable[[Ints], bool], kept: Ints, candidates: Ints) -> Ints:
    """Return a minimal subset of `candidates` that is infeasible together with `kept`."""
    if len(kept) and is_infeasible(kept):
        return candidates[:0]
    if len(candidates) <= 1:
        return candidates
    first, second = np.array_split(candidates, 2)
    second = _quickxplain(is_infeasible, np.concatenate([kept, first]), second)
    first = _quickxplain(is_infeasible, np.concatenate([kept, second]), first)
    return np.concatenate([first, second])


def _describe_conflict(program: Program, rows: Ints, columns: Ints, members: Ints) -> Conflict:
    """Put `members`, numbered as in `_make_infeasibility_test`, into the user's own names."""
    is_row = members < len(rows)
    conflict_rows = rows[members[is_row]]
    row_texts = {
        program.row_name(i): display.format_row(
            program.column_blocks, program.matrix, i, program.row_lower[i], program.row_upper[i]
        )
        for i in conflict_rows
    }

    sides, positions = np.divmod(members[~is_row] - len(rows), max(len(columns), 1))
    bounds = []
    for is_upper, column in zip(sides, columns[positions], strict=True):
        name = program.column_name(column)
        if is_upper:
            bounds.append(display.format_limits(name, -np.inf, program.upper[column]))
        else:
            bounds.append(display.format_limits(name, program.lower[column], np.inf))

    involved = np.unique(program.matrix[conflict_rows].indices)
    integers = tuple(program.column_name(i) for i in involved[program.integer[involved]])
    return Conflict(row_texts, tuple(bounds), integers)
