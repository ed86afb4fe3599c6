"""Restates a program in the forms that its readers agree on, and marks what was changed."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from lpkit.assembly import widen
from lpkit.errors import ModelError
from lpkit.formats.names import CONSTANT, file_names
from lpkit.formats.text import Texts
from lpkit.program import Program, warn_of_small_coefficients

NEGATED = "lpkit: the objective is negated; the original is maximised"
CONSTANT_COLUMN = f"lpkit: the cost of {CONSTANT} is the objective's constant"
EXTRA_ROWS = "lpkit: rows named lpkit.* complete the row before them"


@dataclass(frozen=True)
class Dialect:
    """The formats in which a solver reads each native form correctly."""

    maximize: tuple[str, ...] = ("lp",)
    constant: tuple[str, ...] = ()
    indicators: bool = False


BOTH = ("lp", "mps")
DIALECTS = {
    "gurobi": Dialect(BOTH, ("mps",), indicators=True),
    "cplex": Dialect(BOTH, BOTH, indicators=True),
    "highs": Dialect(BOTH, BOTH),
    "scip": Dialect(BOTH, BOTH, indicators=True),
    "cbc": Dialect(constant=("mps",)),
    "glpk": Dialect(),
}


@dataclass(frozen=True, eq=False)
class Named:
    """A program as it is written, with its names and the comments that let it be restored."""

    program: Program
    columns: Texts
    rows: Texts
    marks: tuple[str, ...]


def dialect_of(target: str | None) -> Dialect:
    if target is None:
        return Dialect(indicators=True)  # they are there only if the user asked for them
    if target not in DIALECTS:
        raise ModelError(f"target is one of {', '.join(DIALECTS)}, not {target!r}.")
    return DIALECTS[target]


def restate(program: Program, form: str, target: str | None, names: str) -> Named:
    dialect = dialect_of(target)
    if len(program.indicators.row) and not dialect.indicators:
        raise ModelError(f"{target} has no indicator constraints; use logic='big-m' or 'hull'.")
    if (crossed := program.lower > program.upper).any():
        name = program.column_name(int(np.argmax(crossed)))
        raise ModelError(f"No value fits the bounds of {name}, and not every solver reads that.")
    warn_of_small_coefficients(program, 1e-9, "A solver that reads this file")
    columns = file_names(program.column_blocks, names, "x")
    rows = file_names(program.row_blocks, names, "c")
    marks = []
    if (free := np.isinf(program.row_lower) & np.isinf(program.row_upper)).any():
        kept = np.flatnonzero(~free)
        rows = rows[kept]
        program = replace(
            program,
            matrix=program.matrix[kept],
            row_lower=program.row_lower[kept],
            row_upper=program.row_upper[kept],
            indicators=program.indicators._replace(
                row=np.searchsorted(kept, program.indicators.row)
            ),
        )
    if (program.constant and form not in dialect.constant) or not len(columns):
        marks.append(CONSTANT_COLUMN)
        columns = np.append(columns, CONSTANT.encode())
        program = replace(
            program,
            cost=np.append(program.cost, program.constant),
            constant=0.0,
            lower=np.append(program.lower, 1),
            upper=np.append(program.upper, 1),
            integer=np.append(program.integer, False),
            matrix=widen(program.matrix, len(columns)),
        )
    if program.maximize and form not in dialect.maximize:
        marks.append(NEGATED)
        program = replace(program, cost=-program.cost, constant=-program.constant, maximize=False)
    return Named(program, columns, rows, tuple(marks))
