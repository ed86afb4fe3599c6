"""Matches a solution file to a program, and checks that it solves it."""

from __future__ import annotations

import re
from xml.etree.ElementTree import ParseError

import numpy as np

from lpkit.arrays import Floats
from lpkit.errors import FileFormatError
from lpkit.files import PathLike, read_text
from lpkit.formats.names import CONSTANT, file_names
from lpkit.formats.solution_parsers import PARSERS, Reported
from lpkit.program import Program
from lpkit.result import Outcome, Status

_TOLERANCE = 1e-5  # the loosest default among the solvers, for feasibility and integrality
# Columns that lpkit's portable forms, Gurobi's ranges and SCIP's indicators add.
_HELPERS = (CONSTANT, "MPS_Rg", "indslack_", "indlin_")


class _Mismatch(Exception):
    pass


def read_outcome(path: PathLike, program: Program) -> Outcome:
    reported = _parse(path)
    if reported.values is None:
        return Outcome(reported.status)
    try:
        values = _align(reported, program)
        precision = max(10.0 ** (1 - reported.digits), 1e-7)
        try:
            _check_feasible(program, values, precision)
        except _Mismatch:
            if reported.status in (Status.TIME_LIMIT, Status.LIMIT, Status.INTERRUPTED):
                return Outcome(reported.status)  # the point at which the simplex was stopped
            raise
        sign = _check_objective(program, values, reported.objective, precision)
    except _Mismatch as mismatch:
        raise FileFormatError(
            f"{path} is not a solution to this model: {mismatch}. Build the model with the same "
            "data and settings as the file that was solved."
        ) from None
    return Outcome(
        reported.status, values, None if reported.bound is None else sign * reported.bound
    )


def _parse(path: PathLike) -> Reported:
    text = read_text(path).lstrip()
    for pattern, solver, parser in PARSERS:
        if re.match(pattern, text):
            try:
                return parser(text)
            except (ValueError, LookupError, TypeError, StopIteration, ParseError) as error:
                raise FileFormatError(
                    f"{path} starts like a solution from {solver}, but is damaged or cut short "
                    f"({error}). Write it again."
                ) from None
    raise FileFormatError(
        f"{path} is not a solution file of Gurobi, CPLEX, HiGHS, SCIP, CBC or GLPK."
    )


def _align(reported: Reported, program: Program) -> Floats:
    width = len(program.cost)
    if not isinstance(reported.values, dict):
        listed = reported.values or []
        if len(listed) != width and listed[width:] != [1]:  # the constant's column comes last
            raise _Mismatch(f"it has {len(listed)} columns, and the model {width}")
        return np.array(listed[:width])
    problems = []
    for style in ("readable", "short"):
        names = file_names(program.column_blocks, style, "x").astype(str).tolist()
        unknown = sorted(n for n in reported.values.keys() - names if not n.startswith(_HELPERS))
        missing = [] if reported.omits_zeros else [n for n in names if n not in reported.values]
        if not unknown and not missing:
            return np.array([reported.values.get(name, 0.0) for name in names])
        problems.append(
            f"the model has no column {unknown[0]}" if unknown else f"it lacks {missing[0]}"
        )
    raise _Mismatch(problems[0])


def _check_feasible(program: Program, values: Floats, precision: float) -> None:
    if not (finite := np.isfinite(values)).all():
        raise _Mismatch(f"{program.column_name(int(np.argmin(finite)))} is not a number")
    slack = _TOLERANCE + precision * np.abs(values)
    outside = np.maximum(program.lower - values, values - program.upper) > slack
    fractional = program.integer & (np.abs(values - np.round(values)) > slack)
    for wrong, problem in ((outside, "is outside its bounds"), (fractional, "is not whole")):
        if wrong.any():
            i = int(np.argmax(wrong))
            raise _Mismatch(f"{program.column_name(i)} = {values[i]:g} {problem}")
    activity = program.matrix @ values
    excess = np.maximum(program.row_lower - activity, activity - program.row_upper)
    row, column, when = program.indicators
    excess[row[np.round(values[column]) != when]] = 0
    error = precision * np.abs(values) + _TOLERANCE * program.integer
    if (broken := excess > _TOLERANCE + abs(program.matrix) @ error).any():
        i = int(np.argmax(np.where(broken, excess, 0)))
        raise _Mismatch(f"it misses {program.row_name(i)} by {excess[i]:g}")


def _check_objective(
    program: Program, values: Floats, stated: float | None, precision: float
) -> int:
    """Returns -1 if the solver saw the negated objective."""
    if stated is None:
        return 1
    own = float(program.cost @ values + program.constant)
    scale = float(np.abs(program.cost) @ np.abs(values)) + abs(program.constant)
    for sign in (1, -1) if program.maximize else (1,):
        if abs(sign * stated - own) <= 1e-7 + 10 * precision * scale:
            return sign
    raise _Mismatch(f"it states the objective {stated:.10g}, but its values give {own:.10g}")
