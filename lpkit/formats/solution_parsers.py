"""Parses the solution files of Gurobi, CPLEX, HiGHS, SCIP, CBC and GLPK."""

from __future__ import annotations

import json
import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from xml.etree import ElementTree

from lpkit.result import Status
from lpkit.rows import INFINITE


@dataclass(frozen=True)
class Reported:
    """What a file says, before it is checked. `values` are by name, or by position."""

    status: Status
    values: dict[str, float] | list[float] | None = None
    objective: float | None = None
    bound: float | None = None
    omits_zeros: bool = False
    digits: int = 13


_WORDS = {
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
_NO_VALUES = (Status.INFEASIBLE, Status.UNBOUNDED, Status.INFEASIBLE_OR_UNBOUNDED)


def _status(text: str) -> Status:
    return next(
        (status for word, status in _WORDS.items() if word in text.lower()), Status.FEASIBLE
    )


def _find(pattern: str, text: str) -> str:
    match = re.search(pattern, text, re.MULTILINE)
    return match[1] if match else ""


def _figure(pattern: str, text: str) -> float | None:
    found = _find(pattern, text)
    return float(found) if found else None


def _pairs(lines: list[str], name: int = 0, value: int = 1) -> dict[str, float]:
    return {words[name]: float(words[value]) for words in map(str.split, lines) if words}


def _gurobi(text: str) -> Reported:
    values = _pairs([line for line in text.splitlines() if not line.startswith("#")])
    return Reported(Status.FEASIBLE, values, _figure(r"^# Objective value = (\S+)", text))


def _gurobi_json(text: str) -> Reported:
    data = json.loads(text)
    info = data["SolutionInfo"]
    codes = {2: "optimal", 3: "infeasible", 4: "infeasible_or_unbounded", 5: "unbounded"}
    status = Status((codes | {9: "time_limit", 11: "interrupted"}).get(info["Status"], "limit"))
    if "ObjVal" not in info or status in _NO_VALUES or not info.get("SolCount", 1):
        return Reported(status)
    if status != Status.OPTIMAL and "Vars" not in data and "SolCount" not in info:
        return Reported(status)
    values = {entry["VarName"]: float(entry["X"]) for entry in data.get("Vars", [])}
    bound = float(info["ObjBound"]) if "ObjBound" in info else None
    bound = bound if bound is not None and abs(bound) < INFINITE else None
    return Reported(status, values, float(info["ObjVal"]), bound, omits_zeros=True)


def _cplex(text: str) -> Reported:
    if "<!DOCTYPE" in text:
        raise ValueError("CPLEX writes no DOCTYPE")
    solution = next(ElementTree.fromstring(text).iter("CPLEXSolution"))  # a pool's best is first
    header = next(solution.iter("header")).attrib
    status = _status(header.get("solutionStatusString", ""))
    if status in _NO_VALUES or header.get("primalFeasible") == "0":
        return Reported(status)
    values = {v.attrib["name"]: float(v.attrib["value"]) for v in solution.iter("variable")}
    objective = float(header["objectiveValue"]) if "objectiveValue" in header else None
    return Reported(status, values, objective)


def _highs(text: str) -> Reported:
    lines = text.splitlines()
    status = _status(lines[1])
    if status in _NO_VALUES or _find(r"^# Primal solution values\s+(\w+)", text) != "Feasible":
        return Reported(status)
    first = next(i for i, line in enumerate(lines) if line.startswith("# Columns"))
    count = int(lines[first].split()[2])
    return Reported(
        status,
        _pairs(lines[first + 1 : first + 1 + abs(count)]),
        _figure(r"^Objective (\S+)", text),
        _figure(r"^Objective_bound (\S+)", text),
        omits_zeros=count <= 0,
    )


def _highs_table(text: str) -> Reported:
    status = _status(_find(r"^Model status: (.*)", text))
    if status in _NO_VALUES:
        return Reported(status)
    rows = list(map(str.split, text.split("\nRows")[0].splitlines()[2:]))
    if status != Status.OPTIMAL and any(
        len([w for w in words[1:-1] if w[-1] in "0123456789f"]) < 3 for words in rows
    ):
        return Reported(status)  # it lists the bounds, but no values
    # The basis status is blank for a MIP.
    values = {words[-1]: float(words[4 if words[1].isupper() else 3]) for words in rows}
    objective, bound = (_figure(rf"^Objective {word}: (\S+)", text) for word in ("value", "bound"))
    return Reported(status, values, objective, bound, digits=6)


def _scip(text: str) -> Reported:
    words = _find(r"^solution status: (.*)", text)
    status = Status.OPTIMAL if "gap" in words else _status(words)
    if "no solution available" in text or status in _NO_VALUES:
        return Reported(status if words else Status.INFEASIBLE_OR_UNBOUNDED)
    lines = [line for line in text.splitlines() if "(obj:" in line]
    objective = _figure(r"^objective value:\s+(\S+)", text)
    return Reported(status, _pairs(lines), objective, omits_zeros=True)


def _cbc(text: str) -> Reported:
    first, *lines = text.splitlines()
    status = _status(first)
    if status in _NO_VALUES or "no integer solution" in first:
        return Reported(status)
    lines = [line.strip().removeprefix("**") for line in lines if line.strip()]
    # With all printing options the rows come first, and the index starts again.
    restart = max((i for i, line in enumerate(lines) if line.split()[0] == "0"), default=0)
    objective = _figure(r"objective value (\S+)", first)
    return Reported(status, _pairs(lines[restart:], 1, 2), objective, omits_zeros=True, digits=8)


def _glpk(text: str) -> Reported:
    status = _status(words := _find(r"^c Status:(.*)", text))
    if status in _NO_VALUES or "UNDEFINED" in words:
        return Reported(status)
    summary = _find(r"^s (.*)", text).split()
    place = 3 if summary[0] == "bas" else 2
    values = [float(line.split()[place]) for line in text.splitlines() if line.startswith("j ")]
    return Reported(status, values, float(summary[-1]))


def _glpk_report(text: str) -> Reported:
    status = _status(words := _find(r"^Status:(.*)", text))
    if status in _NO_VALUES or "UNDEFINED" in words:
        return Reported(status)
    table = text.split("Column name")[1].replace("\r", "").split("\n\n")[0]
    # A long name pushes its figures to the next line.
    found = re.findall(r"^ {0,5}\d+ (\S+)\s+(?:\*|B|N[LUFS])?\s*(\S+)", table, re.MULTILINE)
    values = {name: float(value) for name, value in found}
    if any(
        len(re.sub(r"e.*|\D", "", value).lstrip("0")) >= 6 or "e+" in value for _, value in found
    ):
        warnings.warn(
            "GLPK's -o report rounds values to 6 digits. Write the solution with -w for all of "
            "them.",
            stacklevel=5,
        )
    return Reported(status, values, _figure(r"^Objective:.*= (\S+)", text), digits=6)


# The first pattern that the start of a file matches chooses its parser.
PARSERS: list[tuple[str, str, Callable[[str], Reported]]] = [
    (r"\{", "Gurobi", _gurobi_json),
    (r"<", "CPLEX", _cplex),
    (r"#", "Gurobi", _gurobi),
    (r"Model status", "HiGHS", _highs),
    (r"Columns\s+Index", "HiGHS", _highs_table),
    (r"solution status:|objective value:|no solution available", "SCIP", _scip),
    (r".* - objective value", "CBC", _cbc),
    (r"c Problem", "GLPK", _glpk),
    (r"Problem:", "GLPK", _glpk_report),
]
