"""This module matches a solver's solution file to a program, and checks that it solves it.

A solution file does not say which model it belongs to. Its values are therefore checked against
the program's bounds, rows and objective, allowing for the digits that the file rounds away.
"""

from __future__ import annotations

import re
import warnings
from xml.etree.ElementTree import ParseError

import numpy as np

from lpkit.arrays import Floats
from lpkit.errors import FileFormatError
from lpkit.files import PathLike, read_solver_file
from lpkit.formats.names import CONSTANT, UPPER_END, column_file_names, row_file_names
from lpkit.formats.solution_parsers import SOLUTION_FORMATS, ReportedSolution
from lpkit.program import Program, is_mip, objective_at
from lpkit.result import Outcome, Status
from lpkit.special import AUXILIARY, broken_column

_SOLVER_TOLERANCE = 1e-5  # the loosest default among the solvers, for feasibility and integrality
_MIN_RELATIVE_ERROR = 1e-7  # allowed in each value, however many digits the file has
_OBJECTIVE_TOLERANCE = 1e-7  # absolute, for an objective whose terms are all near 0
_OBJECTIVE_ERROR_FACTOR = 10  # a margin, since the stated objective is rounded as well
_SCIP_OBJECTIVE = ("quadobjvar", "qmatrixvar")  # the columns that bound a quadratic objective
# These start the names of columns added by lpkit's writers, Gurobi's ranges and SCIP's indicators.
_AUXILIARY_PREFIXES = (
    CONSTANT,
    f"_{AUXILIARY}",
    "MPS_Rg",
    "indslack_",
    "indlin_",
    *_SCIP_OBJECTIVE,
)
_STOPPED_EARLY = (Status.TIME_LIMIT, Status.LIMIT, Status.INTERRUPTED)


class _Mismatch(Exception):
    """The file does not solve the program. The message is a clause that says why."""


def read_outcome(path: PathLike, program: Program) -> Outcome:
    """Return the status, values and bound in a solution file for this program.

    Raises:
        FileFormatError: The file is damaged, of an unknown kind, or does not solve the program.
    """
    reported = _parse_file(path)
    if reported.values is None:
        return Outcome(reported.status)
    relative_error = max(10.0 ** (1 - reported.digits), _MIN_RELATIVE_ERROR)
    try:
        values = _values_by_column(reported, program)
        try:
            _check_columns(program, values, relative_error)
            _check_rows(program, values, relative_error)
        except _Mismatch as mismatch:
            # A simplex method that was stopped reports its last point, which may be infeasible.
            if reported.status in _STOPPED_EARLY:
                warnings.warn(
                    f"{path} is from a solve that was stopped, and its last point is not a "
                    f"solution to this model: {mismatch}.",
                    stacklevel=3,
                )
                return Outcome(reported.status)
            raise
        sign = _match_objective(program, values, reported.objective, relative_error)
    except _Mismatch as mismatch:
        raise FileFormatError(
            f"{path} is not a solution to this model: {mismatch}. Build the model with the same "
            "data and settings as the file that was solved."
        ) from None
    bound = None if reported.bound is None else sign * reported.bound
    return Outcome(reported.status, values, bound, _duals_by_row(reported, program))


def _duals_by_row(reported: ReportedSolution, program: Program) -> Floats | None:
    """Return the reported duals in the program's row order, if they explain its costs."""
    if reported.duals is None or reported.reduced_costs is None or is_mip(program):
        return None
    # A row without any limit is not written, and an LP file has two rows for a range.
    written = np.flatnonzero(np.isfinite(program.row_lower) | np.isfinite(program.row_upper))
    for style in ("readable", "short"):
        rows = row_file_names(program.row_blocks, style)[written].astype(str).tolist()
        columns = column_file_names(program.column_blocks, style).astype(str).tolist()
        duals = np.zeros(len(program.row_lower))
        duals[written] = [
            reported.duals.get(name, np.nan) + reported.duals.get(f"{UPPER_END}.{i}", 0.0)
            for i, name in enumerate(rows)
        ]
        reduced_costs = np.array([reported.reduced_costs.get(name, np.nan) for name in columns])
        explained = duals @ program.matrix + reduced_costs
        tolerance = _SOLVER_TOLERANCE * (
            1 + np.abs(duals) @ abs(program.matrix) + abs(program.cost)
        )
        for sign in (1, -1):  # a maximisation may have been written as a negated minimisation
            if (np.abs(sign * explained - program.cost) <= tolerance).all():
                return sign * duals + 0.0
    return None


def _parse_file(path: PathLike) -> ReportedSolution:
    """Recognise a solution file's format by how it starts, and parse it."""
    text = read_solver_file(path).lstrip()
    for start_pattern, solver, parse in SOLUTION_FORMATS:
        if re.match(start_pattern, text):
            try:
                return parse(text)
            except (ValueError, LookupError, TypeError, StopIteration, ParseError) as error:
                raise FileFormatError(
                    f"{path} starts like a solution from {solver}, but is damaged or cut short "
                    f"({error}). Write it again."
                ) from None
    raise FileFormatError(
        f"{path} is not a solution file of Gurobi, CPLEX, HiGHS, SCIP, CBC or GLPK."
    )


def _values_by_column(reported: ReportedSolution, program: Program) -> Floats:
    """Return the reported values in the program's column order, trying both styles of names."""
    width = len(program.cost)
    if not isinstance(reported.values, dict):
        listed = reported.values or []
        ends_in_constant_column = listed[width:] == [1]
        has_switches = len(listed) > width and _may_be_restated(program)
        if len(listed) != width and not (ends_in_constant_column or has_switches):
            raise _Mismatch(f"it has {len(listed)} columns, and the model {width}")
        return np.array(listed[:width])
    problems = []
    for style in ("readable", "short"):
        names = column_file_names(program.column_blocks, style).astype(str).tolist()
        extra = reported.values.keys() - names
        if style == "short" and _may_be_restated(program):
            extra = {name for name in extra if not re.fullmatch(r"x\d+", name)}
        unknown = sorted(name for name in extra if not name.startswith(_AUXILIARY_PREFIXES))
        missing = []
        if not reported.omits_zeros:
            missing = [name for name in names if name not in reported.values]
        if unknown:
            problems.append(f"the model has no column {unknown[0]}")
        elif missing:
            problems.append(f"it lacks {missing[0]}")
        else:
            return np.array([reported.values.get(name, 0.0) for name in names])
    raise _Mismatch(problems[0])


def _may_be_restated(program: Program) -> bool:
    """Return whether the program's file may have had binaries after the program's own columns."""
    return bool(len(program.sos.kind) or len(program.semicontinuous.column))


def _check_columns(program: Program, values: Floats, relative_error: float) -> None:
    """Refuse values that are not finite, break their bounds, or should be whole and are not."""
    is_finite = np.isfinite(values)
    if not is_finite.all():
        raise _Mismatch(f"{program.column_name(int(np.argmin(is_finite)))} is not a number")
    tolerance = _SOLVER_TOLERANCE + relative_error * np.abs(values)
    outside = np.maximum(program.lower - values, values - program.upper) > tolerance
    fractional = program.integer & (np.abs(values - np.round(values)) > tolerance)
    for is_wrong, problem in ((outside, "is outside its bounds"), (fractional, "is not whole")):
        if is_wrong.any():
            column = int(np.argmax(is_wrong))
            raise _Mismatch(f"{program.column_name(column)} = {values[column]:g} {problem}")
    # A binary that stands in for a set is 0 only up to the solver's tolerance.
    reach = np.nan_to_num(np.maximum(program.upper, -program.lower), posinf=0)
    broken = broken_column(
        program, values, np.abs(values) <= _SOLVER_TOLERANCE * (1 + reach), tolerance
    )
    if broken is not None:
        raise _Mismatch(f"{program.column_name(broken)} = {values[broken]:g} must be 0")


def _check_rows(program: Program, values: Floats, relative_error: float) -> None:
    """Refuse values that violate a row by more than rounding and a solver's tolerances explain."""
    activity = program.matrix @ values
    violation = np.maximum(program.row_lower - activity, activity - program.row_upper)
    indicators = program.indicators
    is_inactive = np.round(values[indicators.column]) != indicators.value
    violation[indicators.row[is_inactive]] = 0
    value_error = relative_error * np.abs(values) + np.where(program.integer, _SOLVER_TOLERANCE, 0)
    is_violated = violation > _SOLVER_TOLERANCE + abs(program.matrix) @ value_error
    if is_violated.any():
        row = int(np.argmax(np.where(is_violated, violation, 0)))
        raise _Mismatch(f"it misses {program.row_name(row)} by {violation[row]:g}")


def _match_objective(
    program: Program, values: Floats, stated: float | None, relative_error: float
) -> int:
    """Refuse a stated objective that the values do not give, and return the sign that matches.

    The sign is -1 if the solver was given a maximisation as a negated minimisation, and else 1.
    """
    if stated is None:
        return 1
    computed = objective_at(program, values)
    magnitude = float(np.abs(program.cost) @ np.abs(values)) + abs(program.constant)
    if program.hessian is not None:
        magnitude += float(np.abs(values) @ (abs(program.hessian) @ np.abs(values)))
    tolerance = _OBJECTIVE_TOLERANCE + _OBJECTIVE_ERROR_FACTOR * relative_error * magnitude
    if abs(stated - computed) <= tolerance:
        return 1
    if program.maximize and abs(-stated - computed) <= tolerance:
        return -1
    raise _Mismatch(f"it states the objective {stated:.10g}, but its values give {computed:.10g}")
