"""Explains an infeasible program by an irreducible set of rows and bounds."""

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


@dataclass(frozen=True)
class Conflict:
    """Rows and bounds that cannot all hold, from `Model.find_conflict`.

    Attributes:
        rows: Each row's algebra by its name, such as `balance[3]`.
        bounds: Statements such as `make[3] <= 5`.
        integers: The integer variables among them, whose integrality may be part of the cause.
    """

    rows: dict[str, str]
    bounds: tuple[str, ...]
    integers: tuple[str, ...]

    def __str__(self) -> str:
        lines = [f"{name}: {text}" for name, text in self.rows.items()] + list(self.bounds)
        lines += [f"{name} is integer" for name in self.integers]
        return "\n  ".join(["These cannot all hold:", *lines])


def find_conflict(program: Program, solver: str) -> Conflict:
    if len(program.indicators.row):
        raise ModelError("A conflict is found with logic='big-m' or logic='hull'.")
    if (crossed := program.lower > program.upper).any():
        column = int(np.argmax(crossed))
        name = program.column_name(column)
        return Conflict(
            {}, (display.limited(name, program.lower[column], program.upper[column]),), ()
        )
    rows = _suspects(program, solver)
    if len(rows):
        program = replace(program, integer=np.zeros_like(program.integer))
    else:
        rows = np.arange(len(program.row_lower))
    columns = np.unique(program.matrix[rows].indices)
    infeasible = _test(program, rows, columns, solver)
    # Items are numbered: the rows, then the lower bounds, then the upper bounds.
    finite = np.isfinite(np.concatenate([program.lower[columns], program.upper[columns]]))
    items = np.concatenate([np.arange(len(rows)), len(rows) + np.flatnonzero(finite)])
    if not infeasible(items):
        raise ModelError("The model is feasible, so it has no conflict.")
    items = np.sort(_irreducible(infeasible, items[:0], items))
    chosen = rows[items[items < len(rows)]]
    side, place = np.divmod(items[items >= len(rows)] - len(rows), max(len(columns), 1))
    bounds = [
        display.limited(program.column_name(i), -np.inf, program.upper[i])
        if is_upper
        else display.limited(program.column_name(i), program.lower[i], np.inf)
        for is_upper, i in zip(side, columns[place], strict=True)
    ]
    involved = np.unique(program.matrix[chosen].indices)
    return Conflict(
        {
            program.row_name(i): display.row(
                program.column_blocks, program.matrix, i, program.row_lower[i], program.row_upper[i]
            )
            for i in chosen
        },
        tuple(bounds),
        tuple(program.column_name(i) for i in involved[program.integer[involved]]),
    )


def _suspects(program: Program, solver: str) -> Ints:
    """The rows in a proof that the relaxation is infeasible: those with a price on violation."""
    height, width = program.matrix.shape
    slack = sparse.eye_array(height, format="csr")
    elastic = replace(
        program,
        cost=np.append(np.zeros(width), np.ones(2 * height)),
        constant=0.0,
        maximize=False,
        lower=np.append(program.lower, np.zeros(2 * height)),
        upper=np.append(program.upper, np.full(2 * height, np.inf)),
        integer=np.zeros(width + 2 * height, bool),
        matrix=sparse.csr_array(sparse.hstack([program.matrix, slack, -slack])),
    )
    outcome = open_backend(solver, elastic).solve(SolveOptions())
    if outcome.duals is None or outcome.values is None or outcome.values[width:].sum() <= 1e-6:
        return np.empty(0, np.intp)
    return np.flatnonzero(np.abs(outcome.duals) > 1e-12)


def _test(program: Program, rows: Ints, columns: Ints, solver: str) -> Callable[[Ints], bool]:
    """A function that tells whether the given items, without the others, are infeasible."""
    part = replace(
        program,
        cost=np.zeros(len(columns)),
        lower=program.lower[columns],
        upper=program.upper[columns],
        integer=program.integer[columns],
        matrix=program.matrix[rows][:, columns],
        row_lower=program.row_lower[rows],
        row_upper=program.row_upper[rows],
    )
    backend = open_backend(solver, part)

    def infeasible(items: Ints) -> bool:
        active = np.zeros(len(rows) + 2 * len(columns), bool)
        active[items] = True
        row, lower, upper = np.split(active, [len(rows), len(rows) + len(columns)])
        backend.set_row_bounds(
            np.arange(len(rows)),
            np.where(row, part.row_lower, -np.inf),
            np.where(row, part.row_upper, np.inf),
        )
        backend.set_bounds(
            np.arange(len(columns)),
            np.where(lower, part.lower, -np.inf),
            np.where(upper, part.upper, np.inf),
        )
        # Without its bounds an integer problem may never finish; the item then stays in.
        limit = 10 if part.integer.any() and not row.all() else None
        status = backend.solve(SolveOptions(time_limit=limit)).status
        if status == Status.INTERRUPTED:
            raise SolverError("The search for a conflict was interrupted.")
        return status in (Status.INFEASIBLE, Status.INFEASIBLE_OR_UNBOUNDED)

    return infeasible


def _irreducible(infeasible: Callable[[Ints], bool], kept: Ints, candidates: Ints) -> Ints:
    """Junker's QuickXplain: the candidates that `kept` needs in order to be infeasible."""
    if len(kept) and infeasible(kept):
        return candidates[:0]
    if len(candidates) <= 1:
        return candidates
    first, second = np.array_split(candidates, 2)
    second = _irreducible(infeasible, np.concatenate([kept, first]), second)
    first = _irreducible(infeasible, np.concatenate([kept, second]), first)
    return np.concatenate([first, second])
