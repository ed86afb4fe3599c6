"""This module parses the solution files of Gurobi, CPLEX, HiGHS, SCIP, CBC and GLPK.

The parsers assume a well-formed file. On a damaged one they raise whatever error Python does, and
`lpkit.formats.solutions` turns that into a message.
"""

from __future__ import annotations

import json
import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from xml.etree import ElementTree

from lpkit.result import Status
from lpkit.rows import INFINITE
from lpkit.solvers.base import NO_SOLUTION_STATUSES

# The significant digits that can be relied on in the values of each kind of file.
_FULL_DIGITS = 13
_CBC_DIGITS = 8
_TABLE_DIGITS = 6  # the tables that HiGHS and GLPK print for people to read


@dataclass(frozen=True)
class ReportedSolution:
    """The contents of a solution file, before they are checked against a model.

    Attributes:
        status: How the solve ended.
        values: The values by column name, or by position if the file has no names, if any.
        objective: The objective value, if the file states it.
        bound: The best bound on the objective, if the file states it.
        omits_zeros: Whether the file leaves out the columns whose value is 0.
        digits: The number of significant digits in the values.
        duals: The duals by row name, if the file has them.
        reduced_costs: The reduced costs by column name, which come with the duals.
    """

    status: Status
    values: dict[str, float] | list[float] | None = None
    objective: float | None = None
    bound: float | None = None
    omits_zeros: bool = False
    digits: int = _FULL_DIGITS
    duals: dict[str, float] | None = None
    reduced_costs: dict[str, float] | None = None


# The first phrase that occurs wins, so "non-optimal", for example, must come before "optimal".
_STATUS_BY_PHRASE = {
    "infeasible or unbounded": Status.INFEASIBLE_OR_UNBOUNDED,
    "time": Status.TIME_LIMIT,
    "limit": Status.LIMIT,
    "non-optimal": Status.FEASIBLE,
    "infeasible": Status.INFEASIBLE,
    "empty": Status.INFEASIBLE,
    "unbounded": Status.UNBOUNDED,
    "undefined": Status.LIMIT,
    "stopped": Status.LIMIT,
    "interrupt": Status.INTERRUPTED,
    "optimal": Status.OPTIMAL,
    "gap": Status.OPTIMAL,
}
_STATUS_BY_GUROBI_CODE = {
    2: Status.OPTIMAL,
    3: Status.INFEASIBLE,
    4: Status.INFEASIBLE_OR_UNBOUNDED,
    5: Status.UNBOUNDED,
    9: Status.TIME_LIMIT,
    11: Status.INTERRUPTED,
}
# This matches an index, a name, an optional integer mark or basis status, and a value. A long name
# pushes the rest onto the next line.
_GLPK_REPORT_COLUMN = re.compile(r"^ {0,5}\d+ (\S+)\s+(?:\*|B|N[LUFS])?\s*(\S+)", re.MULTILINE)


def _parse_status(text: str) -> Status:
    """Return the status that a solver's words describe, or FEASIBLE if none is recognised."""
    for phrase, status in _STATUS_BY_PHRASE.items():
        if phrase in text.lower():
            return status
    return Status.FEASIBLE


def _find_text(pattern: str, text: str) -> str:
    """Return the first group of the pattern's first match, or "" if there is no match."""
    match = re.search(pattern, text, re.MULTILINE)
    return match[1] if match else ""


def _find_number(pattern: str, text: str) -> float | None:
    """Return the number in the first group of the pattern's first match, or None."""
    number = _find_text(pattern, text)
    return float(number) if number else None


def _values_by_name(
    lines: list[str], name_field: int = 0, value_field: int = 1
) -> dict[str, float]:
    """Return the name and the value on each non-blank line of space-separated fields."""
    rows = map(str.split, lines)
    return {fields[name_field]: float(fields[value_field]) for fields in rows if fields}


def _parse_gurobi_sol(text: str) -> ReportedSolution:
    """Parse Gurobi's `.sol` format, which states no status."""
    values = _values_by_name([line for line in text.splitlines() if not line.startswith("#")])
    objective = _find_number(r"^# Objective value = (\S+)", text)
    return ReportedSolution(Status.FEASIBLE, values, objective)


def _parse_gurobi_json(text: str) -> ReportedSolution:
    """Parse Gurobi's JSON solution format."""
    data = json.loads(text)
    info = data["SolutionInfo"]
    status = _STATUS_BY_GUROBI_CODE.get(info["Status"], Status.LIMIT)
    if "ObjVal" not in info or status in NO_SOLUTION_STATUSES or not info.get("SolCount", 1):
        return ReportedSolution(status)
    if status != Status.OPTIMAL and "Vars" not in data and "SolCount" not in info:
        return ReportedSolution(status)
    values = {entry["VarName"]: float(entry["X"]) for entry in data.get("Vars", [])}
    stated_bound = float(info.get("ObjBound", INFINITE))
    bound = stated_bound if abs(stated_bound) < INFINITE else None
    return ReportedSolution(status, values, float(info["ObjVal"]), bound, omits_zeros=True)


def _parse_cplex_xml(text: str) -> ReportedSolution:
    """Parse CPLEX's XML format. Of a solution pool, take the first solution, which is the best."""
    if "<!DOCTYPE" in text:  # it could define entities that expand without limit
        raise ValueError("CPLEX writes no DOCTYPE")
    solution = next(ElementTree.fromstring(text).iter("CPLEXSolution"))
    header = next(solution.iter("header")).attrib
    status = _parse_status(header.get("solutionStatusString", ""))
    if status in NO_SOLUTION_STATUSES or header.get("primalFeasible") == "0":
        return ReportedSolution(status)
    values = {v.attrib["name"]: float(v.attrib["value"]) for v in solution.iter("variable")}
    objective = float(header["objectiveValue"]) if "objectiveValue" in header else None
    if status != Status.OPTIMAL or header.get("dualFeasible") != "1":
        return ReportedSolution(status, values, objective)

    def numbers(tag: str, key: str) -> dict[str, float]:
        return {x.attrib["name"]: float(x.get(key, "nan")) for x in solution.iter(tag)}

    duals = numbers("constraint", "dual")
    reduced_costs = numbers("variable", "reducedCost")
    return ReportedSolution(status, values, objective, duals=duals, reduced_costs=reduced_costs)


def _parse_highs_raw(text: str) -> ReportedSolution:
    """Parse HiGHS's raw solution format, or its sparse one, which negates the column count."""
    lines = text.splitlines()
    status = _parse_status(lines[1])
    is_feasible = _find_text(r"^# Primal solution values\s+(\w+)", text) == "Feasible"
    if status in NO_SOLUTION_STATUSES or not is_feasible:
        return ReportedSolution(status)
    header = next(i for i, line in enumerate(lines) if line.startswith("# Columns"))
    count = int(lines[header].split()[2])
    values = _values_by_name(lines[header + 1 : header + 1 + abs(count)])
    objective = _find_number(r"^Objective (\S+)", text)
    bound = _find_number(r"^Objective_bound (\S+)", text)
    return ReportedSolution(status, values, objective, bound, omits_zeros=count <= 0)


def _parse_highs_table(text: str) -> ReportedSolution:
    """Parse HiGHS's "pretty" format, with lines `index [basis] lower upper value ... name`."""
    status = _parse_status(_find_text(r"^Model status: (.*)", text))
    if status in NO_SOLUTION_STATUSES:
        return ReportedSolution(status)
    columns_table = text.split("\nRows")[0]
    rows = [line.split() for line in columns_table.splitlines()[2:]]
    if status != Status.OPTIMAL and not all(map(_highs_row_has_value, rows)):
        return ReportedSolution(status)
    values = {}
    for fields in rows:
        has_basis_status = fields[1].isupper()  # it is blank for a MIP
        values[fields[-1]] = float(fields[4 if has_basis_status else 3])
    objective = _find_number(r"^Objective value: (\S+)", text)
    bound = _find_number(r"^Objective bound: (\S+)", text)
    return ReportedSolution(status, values, objective, bound, digits=_TABLE_DIGITS)


def _highs_row_has_value(fields: list[str]) -> bool:
    """Return whether a line of HiGHS's table has a third number after the two bounds."""
    numbers = [field for field in fields[1:-1] if field[-1] in "0123456789f"]  # f ends "inf"
    return len(numbers) >= 3


def _parse_scip(text: str) -> ReportedSolution:
    """Parse SCIP's solution format."""
    status_text = _find_text(r"^solution status: (.*)", text)
    # "gap limit reached" counts as solved, not as stopped by a limit.
    status = Status.OPTIMAL if "gap" in status_text else _parse_status(status_text)
    if "no solution available" in text or status in NO_SOLUTION_STATUSES:
        return ReportedSolution(status if status_text else Status.INFEASIBLE_OR_UNBOUNDED)
    lines = [line for line in text.splitlines() if "(obj:" in line]
    objective = _find_number(r"^objective value:\s+(\S+)", text)
    return ReportedSolution(status, _values_by_name(lines), objective, omits_zeros=True)


def _parse_cbc(text: str) -> ReportedSolution:
    """Parse CBC's solution format, in which `**` marks a value that is infeasible."""
    status_line, *lines = text.splitlines()
    status = _parse_status(status_line)
    if status in NO_SOLUTION_STATUSES or "no integer solution" in status_line:
        return ReportedSolution(status)
    lines = [line.strip().removeprefix("**") for line in lines if line.strip()]
    # With `printingOptions all` the rows come first, and the index restarts at the columns.
    first_column = max((i for i, line in enumerate(lines) if line.split()[0] == "0"), default=0)
    objective = _find_number(r"objective value (\S+)", status_line)
    values = _values_by_name(lines[first_column:], name_field=1, value_field=2)
    return ReportedSolution(status, values, objective, omits_zeros=True, digits=_CBC_DIGITS)


def _parse_glpk_raw(text: str) -> ReportedSolution:
    """Parse the output of `glpsol -w`, which lists the values without names."""
    status_text = _find_text(r"^c Status:(.*)", text)
    status = _parse_status(status_text)
    if status in NO_SOLUTION_STATUSES or "UNDEFINED" in status_text:
        return ReportedSolution(status)
    summary = _find_text(r"^s (.*)", text).split()
    value_field = 3 if summary[0] == "bas" else 2  # a basic solution has a basis status first
    column_lines = [line for line in text.splitlines() if line.startswith("j ")]
    values = [float(line.split()[value_field]) for line in column_lines]
    return ReportedSolution(status, values, objective=float(summary[-1]))


def _parse_glpk_report(text: str) -> ReportedSolution:
    """Parse the output of `glpsol -o`, and warn if it may have rounded a value."""
    status_text = _find_text(r"^Status:(.*)", text)
    status = _parse_status(status_text)
    if status in NO_SOLUTION_STATUSES or "UNDEFINED" in status_text:
        return ReportedSolution(status)
    table = text.split("Column name")[1].replace("\r", "").split("\n\n")[0]
    entries = _GLPK_REPORT_COLUMN.findall(table)
    values = {name: float(value) for name, value in entries}
    if any(_may_be_rounded(value) for _, value in entries):
        warnings.warn(
            "GLPK's -o report rounds values to 6 digits. Write the solution with -w for all of "
            "them.",
            stacklevel=5,  # the caller of Model.read_solution
        )
    objective = _find_number(r"^Objective:.*= (\S+)", text)
    return ReportedSolution(status, values, objective, digits=_TABLE_DIGITS)


def _may_be_rounded(number: str) -> bool:
    """Return whether a number in GLPK's report uses all its digits or has a positive exponent."""
    significant_digits = re.sub(r"e.*|\D", "", number).lstrip("0")
    return len(significant_digits) >= _TABLE_DIGITS or "e+" in number


# Each entry has a pattern for the start of a file, the solver and the parser. The first match wins.
SOLUTION_FORMATS: list[tuple[str, str, Callable[[str], ReportedSolution]]] = [
    (r"\{", "Gurobi", _parse_gurobi_json),
    (r"<", "CPLEX", _parse_cplex_xml),
    (r"#", "Gurobi", _parse_gurobi_sol),
    (r"Model status", "HiGHS", _parse_highs_raw),
    (r"Columns\s+Index", "HiGHS", _parse_highs_table),
    (r"solution status:|objective value:|no solution available", "SCIP", _parse_scip),
    (r".* - objective value", "CBC", _parse_cbc),
    (r"c Problem", "GLPK", _parse_glpk_raw),
    (r"Problem:", "GLPK", _parse_glpk_report),
]
