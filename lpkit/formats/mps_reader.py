"""Reads free and fixed MPS."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable

from lpkit.formats.draft import (
    Draft,
    Malformed,
    Row,
    as_coefficient,
    as_limit,
    check_limits,
    parse_number,
    unsupported,
)
from lpkit.rows import INFINITE

_UNSUPPORTED = {
    **dict.fromkeys(("QUADOBJ", "QMATRIX", "QSECTION", "QCMATRIX"), "quadratic terms"),
    "CSECTION": "cones",
    "SOS": "SOS constraints",
    "SETS": "SOS constraints",
    "GENCONS": "general constraints",
    "PWLOBJ": "piecewise-linear objectives",
    "LAZYCONS": "lazy constraints",
    "USERCUTS": "user cuts",
    "SCENARIOS": "multiple scenarios",
}
_FIELDS = ((1, 3), (4, 12), (14, 22), (24, 36), (39, 47), (49, 61))
_GAPS = ((3, 4), (12, 14), (22, 24), (36, 39), (47, 49))


def read(text: str) -> Draft:
    """Nothing in a file declares its layout, so fixed is tried where free fails."""
    lines = text.split("\n")
    try:
        return _Reader(str.split).read(lines)
    except Malformed as free:
        try:
            return _Reader(_fixed_fields).read(lines)
        except Malformed as fixed:
            raise (fixed if fixed.line > free.line else free) from None


def _fixed_fields(line: str) -> list[str]:
    if any(line[start:end].strip() for start, end in _GAPS):
        raise Malformed("a name or number overflows its field")
    return [field for start, end in _FIELDS if (field := line[start:end].strip())]


class _Reader:
    def __init__(self, split: Callable[[str], list[str]]) -> None:
        self.split, self.draft = split, Draft()
        self.kinds: dict[str, str] = {}
        self.objective: str | None = None
        self.values: dict[str, dict[str, float]] = {"RHS": {}, "RANGES": {}}
        self.costs: set[str] = set()
        self.set_names: dict[str, str] = {}
        self.bounds: dict[str, dict[str, float]] = {}
        self.marked: set[str] = set()
        self.in_integers = False
        self.section, self.line = "", 0

    def read(self, lines: list[str]) -> Draft:
        handlers: dict[str, Callable[[list[str]], None]] = {
            "OBJSENSE": self.sense,
            "OBJNAME": self.objective_name,
            "ROWS": self.row,
            "COLUMNS": self.entries,
            "RHS": self.row_values,
            "RANGES": self.row_values,
            "BOUNDS": self.bound,
            "INDICATORS": self.indicator,
        }
        try:
            for self.line, line in enumerate(lines, 1):
                if line.startswith("*"):
                    self.draft.comments.add(line[1:].strip())
                elif words := line.split():
                    title = "" if line[0].isspace() else words[0].upper()
                    if title == "ENDATA":
                        rest = (
                            later.split()[0].upper()
                            for later in lines[self.line :]
                            if later.strip()
                        )
                        if found := next((word for word in rest if word in _UNSUPPORTED), None):
                            raise unsupported(f"{_UNSUPPORTED[found]} (section {found})")
                        return self.finish()
                    if title in _UNSUPPORTED:
                        raise unsupported(f"{_UNSUPPORTED[title]} (section {title})")
                    if title == "NAME" and not self.kinds:
                        self.section = ""
                    elif title in handlers and (len(words) == 1 or title.startswith("OBJ")):
                        self.section = title
                        if len(words) > 1:
                            handlers[title](words[1:])
                    elif not self.section or (title and len(words) == 1 and self.kinds):
                        raise Malformed(f"expected a section such as ROWS, not {words[0][:40]!r}")
                    else:
                        short = self.section.startswith("OBJ")
                        handlers[self.section](words if short else self.split(line))
            raise Malformed("the file ends without ENDATA; it may be cut short")
        except Malformed as fault:
            raise Malformed(str(fault), self.line) from None

    def sense(self, fields: list[str]) -> None:
        word = " ".join(fields).upper()
        if word not in ("MAX", "MAXIMIZE", "MAXIMISE", "MIN", "MINIMIZE", "MINIMISE"):
            raise Malformed(f"OBJSENSE is MAX or MIN, not {word[:40]!r}")
        self.draft.maximize = word.startswith("MAX")

    def objective_name(self, fields: list[str]) -> None:
        if self.kinds:
            raise Malformed("OBJNAME must come before ROWS")
        self.objective = " ".join(fields)

    def row(self, fields: list[str]) -> None:
        fields = self.uncommented(fields)
        if len(fields) == 6 and fields[0] == "N":
            raise unsupported("multiple objectives")
        if len(fields) != 2 or fields[0].upper() not in ("N", "L", "G", "E"):
            raise Malformed("a row is a type (N, L, G or E) and a name")
        kind, name = fields[0].upper(), fields[1]
        if name in self.kinds:
            raise Malformed(f"row {name!r} is declared twice")
        self.kinds[name] = kind
        if kind != "N":
            self.draft.rows[name] = Row(
                -math.inf if kind == "L" else 0, math.inf if kind == "G" else 0
            )
        elif self.objective is None:
            self.objective = name

    def uncommented(self, fields: list[str]) -> list[str]:
        """From the third field on, $ starts a comment, unless it starts a row's name."""
        starts = (i for i, f in enumerate(fields) if i > 1 and f[0] == "$" and f not in self.kinds)
        return fields[: next(starts, None)]

    def pairs(self, fields: list[str]) -> list[tuple[str, float]]:
        if len(fields) not in (2, 4):
            raise Malformed("expected a name, then one or two pairs of a row and a number")
        if unknown := [row for row in fields[::2] if row not in self.kinds]:
            raise Malformed(f"row {unknown[0][:40]!r} is not declared under ROWS")
        return list(zip(fields[::2], map(parse_number, fields[1::2]), strict=True))

    def entries(self, fields: list[str]) -> None:
        if "'MARKER'" in fields[1:]:
            if fields[-1] not in ("'INTORG'", "'INTEND'"):
                raise unsupported(f"the marker {fields[-1][:40]} (SOS constraints)")
            self.in_integers = fields[-1] == "'INTORG'"
            return
        pairs = self.pairs(self.uncommented(fields)[1:])
        name = fields[0]
        column = self.draft.column(name)
        if self.in_integers:
            column.integer = True
            self.marked.add(name)
        for row, value in pairs:
            terms = self.draft.rows[row].terms if row in self.draft.rows else None
            if name in (self.costs if row == self.objective else terms or ()):
                raise Malformed(f"column {name!r} has a second entry in row {row!r}")
            if terms is not None:
                terms[name] = as_coefficient(value)
            elif row == self.objective:
                column.cost = as_coefficient(value, INFINITE)
                self.costs.add(name)

    def one_set(self, name: str) -> None:
        if self.set_names.setdefault(self.section, name) != name:
            raise unsupported(f"a second {self.section} set ({name[:40]!r})")

    def row_values(self, fields: list[str]) -> None:
        fields = self.uncommented(fields)
        pairs = self.pairs(fields[len(fields) % 2 :])
        if len(fields) % 2:
            self.one_set(fields[0])
        for name, value in pairs:
            if name in self.values[self.section]:
                raise Malformed(f"row {name!r} has a second entry under {self.section}")
            self.values[self.section][name] = as_limit(value)
            if name in self.draft.rows:
                self.set_limits(name)
            elif name == self.objective and self.section == "RHS":
                self.draft.constant = -as_coefficient(value, INFINITE)

    def set_limits(self, name: str) -> None:
        row, kind = self.draft.rows[name], self.kinds[name]
        value = self.values["RHS"].get(name, 0.0)
        width = self.values["RANGES"].get(name, 0.0 if kind == "E" else math.inf)
        downward = kind == "L" or (kind == "E" and width < 0)
        step = -abs(width) if downward else abs(width)
        other = step if math.isinf(step) else as_limit(value + step)
        row.lower, row.upper = (other, value) if downward else (value, other)
        check_limits(name, row)

    def bound(self, fields: list[str]) -> None:
        kind, rest = fields[0].upper() if fields else "", fields[1:]
        if kind in ("SC", "SI"):
            raise unsupported("semi-continuous columns")
        valued = kind in ("UP", "LO", "FX", "LI", "UI")
        if not valued and kind not in ("FR", "MI", "PL", "BV"):
            raise Malformed(f"unknown bound type {kind[:40]!r}")
        known = self.draft.columns
        trailing = (
            valued
            or len(rest) == 3
            or (len(rest) == 2 and rest[0] in known and rest[1] not in known)
        )
        value = as_limit(parse_number(rest.pop())) if trailing and len(rest) > 1 else None
        if len(rest) not in (1, 2) or (valued and value is None):
            raise Malformed("a bound is a type, a set name, a column and (for most types) a number")
        name = rest[-1]
        if name not in known:
            raise Malformed(f"column {name[:40]!r} does not appear under COLUMNS")
        if len(rest) == 2:
            self.one_set(rest[0])
        column, value = known[name], value or 0.0
        sides = {
            "lower": {
                "LO": value,
                "LI": value,
                "FX": value,
                "FR": -math.inf,
                "MI": -math.inf,
                "BV": 0,
            },
            "upper": {
                "UP": value,
                "UI": value,
                "FX": value,
                "FR": math.inf,
                "PL": math.inf,
                "BV": 1,
            },
        }
        given = self.bounds.setdefault(name, {})
        for side, values in sides.items():
            if kind in values:
                if given.setdefault(side, values[kind]) != values[kind]:
                    raise Malformed(f"column {name!r} has two different {side} bounds")
                setattr(column, side, values[kind])
        column.integer |= kind in ("LI", "UI", "BV")
        check_limits(name, column)

    def indicator(self, fields: list[str]) -> None:
        if len(fields) != 4 or fields[0] != "IF" or fields[3] not in ("0", "1"):
            raise Malformed("an indicator reads: IF row column 0 (or 1)")
        row = self.draft.rows.get(fields[1])
        if row is None or row.guard or fields[2] not in self.draft.columns:
            raise Malformed("an indicator needs a declared column and a row of its own")
        row.guard = (fields[2], int(fields[3]), self.line)

    def finish(self) -> Draft:
        if self.objective is not None and self.kinds.get(self.objective) != "N":
            raise Malformed(f"the objective {self.objective!r} is not an N row")
        for name in self.marked - self.bounds.keys():
            self.draft.columns[name].upper = 1  # the convention of every solver
        for name, given in self.bounds.items():
            if given.get("upper", 0) < 0 and "lower" not in given:
                self.draft.columns[name].lower = -math.inf
                warnings.warn(
                    f"Column {name!r} has a negative upper bound and no lower one. As in Gurobi "
                    "and CPLEX it is read as unbounded below; add an MI or LO line to be sure.",
                    stacklevel=5,
                )
        return self.draft
