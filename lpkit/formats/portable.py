"""This module rewrites a program so that its file means the same to every solver that reads it.

Solvers disagree on the objective's constant and on maximisation. Unless the target solver reads
these correctly, the constant becomes the cost of a column fixed at 1, and a maximisation becomes
the minimisation of the negated objective. A comment in the file records each change, so that
`lpkit.read` can undo it.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from lpkit.arrays import Ints
from lpkit.assembly import widen
from lpkit.errors import ModelError
from lpkit.formats.names import CONSTANT, column_file_names, row_file_names
from lpkit.formats.text import Texts
from lpkit.program import Program, warn_of_small_coefficients, with_columns
from lpkit.special import restated

# The comments that record a change. The reader recognises them by their exact text.
NEGATED = "lpkit: the objective is negated; the original is maximised"
CONSTANT_COLUMN = f"lpkit: the cost of {CONSTANT} is the objective's constant"
EXTRA_ROWS = "lpkit: rows named lpkit.* complete the row before them"

_SMALL_COEFFICIENT = 1e-9  # by default, HiGHS and SCIP drop matrix entries up to this size


@dataclass(frozen=True)
class Dialect:
    """The features of model files that one solver reads correctly.

    Attributes:
        maximize_formats: The file formats in which it reads a maximisation.
        constant_formats: The file formats in which it reads a constant in the objective.
        indicators: Whether it reads indicator constraints.
        quadratic: Whether it reads a quadratic objective.
        sos: Whether it reads special ordered sets. Otherwise it gets binaries.
        semicontinuous: Whether it reads semi-continuous columns. Otherwise it gets binaries.
    """

    maximize_formats: tuple[str, ...] = ("lp",)
    constant_formats: tuple[str, ...] = ()
    indicators: bool = False
    quadratic: bool = True
    sos: bool = False
    semicontinuous: bool = False


_BOTH_FORMATS = ("lp", "mps")
_DIALECTS = {
    "gurobi": Dialect(_BOTH_FORMATS, ("mps",), indicators=True, sos=True, semicontinuous=True),
    "cplex": Dialect(_BOTH_FORMATS, _BOTH_FORMATS, indicators=True, sos=True, semicontinuous=True),
    "highs": Dialect(_BOTH_FORMATS, _BOTH_FORMATS),
    "scip": Dialect(_BOTH_FORMATS, _BOTH_FORMATS, indicators=True, sos=True),
    "cbc": Dialect(constant_formats=("mps",), quadratic=False),
    "glpk": Dialect(quadratic=False),
}


@dataclass(frozen=True, eq=False)
class PortableProgram:
    """A program that is ready to write, with its names and the comments that record its changes."""

    program: Program
    column_names: Texts
    row_names: Texts
    comments: tuple[str, ...]


def dialect_of(target: str | None) -> Dialect:
    """Return what the solver `target` reads, or the common subset if `target` is None."""
    if target is None:
        return Dialect(indicators=True)  # a program has indicators only if the user asked for them
    if target not in _DIALECTS:
        raise ModelError(f"target is one of {', '.join(_DIALECTS)}, not {target!r}.")
    return _DIALECTS[target]


def make_portable(
    program: Program, file_format: str, target: str | None, name_style: str
) -> PortableProgram:
    """Return the program as it must be written for `target` in the format "lp" or "mps".

    The result has at least one column, and no row without a finite limit.
    """
    dialect = dialect_of(target)
    if len(program.indicators.row) and not dialect.indicators:
        raise ModelError(f"{target} has no indicator constraints; use logic='big-m' or 'hull'.")
    if program.hessian is not None and not dialect.quadratic:
        raise ModelError(f"{target} has no quadratic objectives; choose another target.")
    program = restated(program, dialect.sos, dialect.semicontinuous)
    is_crossed = program.lower > program.upper
    if is_crossed.any():
        name = program.column_name(int(np.argmax(is_crossed)))
        raise ModelError(f"No value fits the bounds of {name}, and not every solver reads that.")
    warn_of_small_coefficients(program, _SMALL_COEFFICIENT, "A solver that reads this file")

    column_names = column_file_names(program.column_blocks, name_style)
    row_names = row_file_names(program.row_blocks, name_style)
    comments = []
    is_free_row = np.isinf(program.row_lower) & np.isinf(program.row_upper)
    if is_free_row.any():
        kept_rows = np.flatnonzero(~is_free_row)
        row_names = row_names[kept_rows]
        program = _keep_rows(program, kept_rows)
    if (program.constant and file_format not in dialect.constant_formats) or not len(column_names):
        comments.append(CONSTANT_COLUMN)
        column_names = np.append(column_names, CONSTANT.encode())
        program = _move_constant_to_column(program)
    if program.maximize and file_format not in dialect.maximize_formats:
        comments.append(NEGATED)
        hessian = None if program.hessian is None else -program.hessian
        program = replace(program, cost=-program.cost, constant=-program.constant, hessian=hessian)
        program = replace(program, maximize=False)
    return PortableProgram(program, column_names, row_names, tuple(comments))


def _keep_rows(program: Program, rows: Ints) -> Program:
    """Return the program with only these rows, which are sorted and include every indicator row."""
    return replace(
        program,
        matrix=program.matrix[rows],
        row_lower=program.row_lower[rows],
        row_upper=program.row_upper[rows],
        indicators=program.indicators._replace(row=np.searchsorted(rows, program.indicators.row)),
    )


def _move_constant_to_column(program: Program) -> Program:
    """Return the program with its objective's constant as the cost of a last column fixed at 1."""
    one = np.ones(1)
    matrix = widen(program.matrix, len(program.cost) + 1)
    program = with_columns(program, None, matrix, one * program.constant, one, one, one == 0)
    return replace(program, constant=0.0)
