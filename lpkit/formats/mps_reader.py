"""This module reads the free and fixed MPS formats."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable

from lpkit.formats.draft import (
    Draft,
    Guard,
    Malformed,
    Row,
    as_coefficient,
    as_limit,
    check_can_be_finite,
    excerpt,
    parse_double,
    unsupported,
)
from lpkit.rows import INFINITE

_Handlers = dict[str, Callable[[list[str]], None]]  # by section

_UNSUPPORTED_SECTIONS = {
    **dict.fromkeys(("QSECTION", "QCMATRIX"), "quadratic terms outside QUADOBJ and QMATRIX"),
    "CSECTION": "cones",
    "SETS": "SOS constraints outside the section SOS",
    "GENCONS": "general constraints",
    "PWLOBJ": "piecewise-linear objectives",
    "LAZYCONS": "lazy constraints",
    "USERCUTS": "user cuts",
    "SCENARIOS": "multiple scenarios",
}
# The character ranges of the six fields of fixed MPS, and of the blanks between them.
_FIXED_FIELDS = ((1, 3), (4, 12), (14, 22), (24, 36), (39, 47), (49, 61))
_FIXED_GAPS = ((3, 4), (12, 14), (22, 24), (36, 39), (47, 49))
# Gurobi follows each of several objectives with a priority, a weight and two tolerances.
_MULTI_OBJECTIVE_FIELDS = 6


def read(text: str) -> Draft:
    """Return the model in the text of an MPS file, or raise `Malformed` with the line at fault.

    A file does not declare its layout, so it is read as free MPS first and then as fixed MPS. If
    both fail, the error comes from the attempt that got further.
    """
    lines = text.split("\n")
    try:
        return _MpsParser(str.split).parse(lines)
    except Malformed as free_error:
        try:
            return _MpsParser(_split_fixed).parse(lines)
        except Malformed as fixed_error:
            raise (fixed_error if fixed_error.line > free_error.line else free_error) from None


def _split_fixed(line: str) -> list[str]:
    """Return the non-blank fields of a line of fixed MPS, in which names may contain spaces."""
    if any(line[start:end].strip() for start, end in _FIXED_GAPS):
        raise Malformed("a name or number overflows its field")
    fields = [line[start:end].strip() for start, end in _FIXED_FIELDS]
    return [field for field in fields if field]


class _MpsParser:
    """A parser for one pass over a file, which splits data lines with `split_fields`.

    Each section has a handler, which takes the fields of one data line and adds them to the draft.
    """

    def __init__(self, split_fields: Callable[[str], list[str]]) -> None:
        self.split_fields = split_fields
        self.draft = Draft()
        self.section = ""
        self.line_number = 0
        self.objective_name: str | None = None
        self.row_types: dict[str, str] = {}  # N, L, G or E, by row name
        self.row_values: dict[str, dict[str, float]] = {"RHS": {}, "RANGES": {}}
        self.set_names: dict[str, str] = {}  # by section
        self.stated_bounds: dict[str, dict[str, float]] = {}  # by column name, then by side
        self.columns_with_cost: set[str] = set()
        self.marked_integers: set[str] = set()
        self.between_integer_markers = False

    def parse(self, lines: list[str]) -> Draft:
        """Return the model in the lines of a file. Errors are given their line number here."""
        handlers: _Handlers = {
            "OBJSENSE": self.parse_objective_sense,
            "OBJNAME": self.parse_objective_name,
            "ROWS": self.parse_row,
            "COLUMNS": self.parse_entries,
            "RHS": self.parse_rhs_or_range,
            "RANGES": self.parse_rhs_or_range,
            "BOUNDS": self.parse_bound,
            "INDICATORS": self.parse_indicator,
            "SOS": self.parse_set_or_member,
            "QUADOBJ": self.parse_product,
            "QMATRIX": self.parse_product,
        }
        try:
            for line_number, line in enumerate(lines, 1):
                self.line_number = line_number
                if line.startswith("*"):
                    self.draft.comments.add(line[1:].strip())
                    continue
                words = line.split()
                if not words:
                    continue
                keyword = "" if line[0].isspace() else words[0].upper()
                if keyword == "ENDATA":
                    _check_after_endata(lines[line_number:])
                    return self.finish()
                if keyword and self.start_section(keyword, words[1:], handlers):
                    continue
                if not self.section or (keyword and len(words) == 1 and self.row_types):
                    raise Malformed(f"expected a section such as ROWS, not {excerpt(words[0])!r}")
                # OBJSENSE and OBJNAME are extensions, which do not keep to the fixed fields.
                fields = words if self.section.startswith("OBJ") else self.split_fields(line)
                handlers[self.section](fields)
            raise Malformed("the file ends without ENDATA; it may be cut short")
        except Malformed as error:
            raise Malformed(str(error), self.line_number) from None

    def start_section(self, keyword: str, arguments: list[str], handlers: _Handlers) -> bool:
        """Start the section that an unindented line names. Return False if the line is data."""
        _check_section_supported(keyword)
        if keyword == "NAME" and not self.row_types:
            self.section = ""
            return True
        if keyword not in handlers or (arguments and not keyword.startswith("OBJ")):
            return False
        self.section = keyword
        if arguments:
            handlers[keyword](arguments)
        return True

    def parse_objective_sense(self, fields: list[str]) -> None:
        word = " ".join(fields).upper()
        if word not in ("MAX", "MAXIMIZE", "MAXIMISE", "MIN", "MINIMIZE", "MINIMISE"):
            raise Malformed(f"OBJSENSE is MAX or MIN, not {excerpt(word)!r}")
        self.draft.maximize = word.startswith("MAX")

    def parse_objective_name(self, fields: list[str]) -> None:
        if self.row_types:
            raise Malformed("OBJNAME must come before ROWS")
        self.objective_name = " ".join(fields)

    def parse_row(self, fields: list[str]) -> None:
        """Declare a row. The first N row is the objective, unless OBJNAME has named another."""
        fields = self.without_comment(fields)
        if len(fields) == _MULTI_OBJECTIVE_FIELDS and fields[0] == "N":
            raise unsupported("multiple objectives")
        if len(fields) != 2 or fields[0].upper() not in ("N", "L", "G", "E"):
            raise Malformed("a row is a type (N, L, G or E) and a name")
        row_type = fields[0].upper()
        name = fields[1]
        if name in self.row_types:
            raise Malformed(f"row {name!r} is declared twice")
        self.row_types[name] = row_type
        if row_type != "N":
            lower = -math.inf if row_type == "L" else 0
            upper = math.inf if row_type == "G" else 0
            self.draft.rows[name] = Row(lower, upper)
        elif self.objective_name is None:
            self.objective_name = name

    def parse_entries(self, fields: list[str]) -> None:
        """Parse a line of COLUMNS, which is an integer marker or coefficients of one column."""
        if "'MARKER'" in fields[1:]:
            if fields[-1] not in ("'INTORG'", "'INTEND'"):
                raise unsupported(f"the marker {excerpt(fields[-1])} (SOS constraints)")
            self.between_integer_markers = fields[-1] == "'INTORG'"
            return
        pairs = self.row_value_pairs(self.without_comment(fields)[1:])
        name = fields[0]
        column = self.draft.ensure_column(name)
        if self.between_integer_markers:
            column.integer = True
            self.marked_integers.add(name)
        for row_name, value in pairs:
            row = self.draft.rows.get(row_name)
            if row_name == self.objective_name:
                is_repeated = name in self.columns_with_cost
            else:
                is_repeated = row is not None and name in row.terms
            if is_repeated:
                raise Malformed(f"column {name!r} has a second entry in row {row_name!r}")
            if row is not None:
                row.terms[name] = as_coefficient(value)
            elif row_name == self.objective_name:
                column.cost = as_coefficient(value, INFINITE)
                self.columns_with_cost.add(name)

    def parse_rhs_or_range(self, fields: list[str]) -> None:
        """Parse a line of RHS or RANGES, which is an optional set name and values for rows."""
        fields = self.without_comment(fields)
        has_set_name = len(fields) % 2 == 1
        pairs = self.row_value_pairs(fields[1:] if has_set_name else fields)
        if has_set_name:
            self.check_single_set(fields[0])
        for name, value in pairs:
            if name in self.row_values[self.section]:
                raise Malformed(f"row {name!r} has a second entry under {self.section}")
            self.row_values[self.section][name] = as_limit(value)
            if name in self.draft.rows:
                self.update_row_limits(name)
            elif name == self.objective_name and self.section == "RHS":
                self.draft.constant = -as_coefficient(value, INFINITE)

    def update_row_limits(self, name: str) -> None:
        """Set a row's limits from its type and from its right-hand side and range so far."""
        row = self.draft.rows[name]
        row_type = self.row_types[name]
        rhs = self.row_values["RHS"].get(name, 0.0)
        width = self.row_values["RANGES"].get(name, 0.0 if row_type == "E" else math.inf)
        if row_type == "L" or (row_type == "E" and width < 0):
            row.lower = -math.inf if math.isinf(width) else as_limit(rhs - abs(width))
            row.upper = rhs
        else:
            row.lower = rhs
            row.upper = math.inf if math.isinf(width) else as_limit(rhs + abs(width))
        check_can_be_finite(name, row)

    def parse_bound(self, fields: list[str]) -> None:
        """Parse a line of BOUNDS, which is `type [set name] column [number]`."""
        bound_type = fields[0].upper() if fields else ""
        needs_value = bound_type in ("UP", "LO", "FX", "LI", "UI", "SC", "SI")
        if not needs_value and bound_type not in ("FR", "MI", "PL", "BV"):
            raise Malformed(f"unknown bound type {excerpt(bound_type)!r}")
        name, value = self.bound_column_and_value(fields[1:], needs_value)
        column = self.draft.columns[name]
        stated = self.stated_bounds.setdefault(name, {})
        for side, bound in _bounds_by_side(bound_type, value).items():
            if stated.setdefault(side, bound) != bound:
                raise Malformed(f"column {name!r} has two different {side} bounds")
            setattr(column, side, bound)
        if bound_type in ("SC", "SI"):
            column.semicontinuous = True
        if bound_type in ("LI", "UI", "BV", "SI"):
            column.integer = True
        check_can_be_finite(name, column)

    def bound_column_and_value(self, fields: list[str], needs_value: bool) -> tuple[str, float]:
        """Return the column and the number (0 if absent) in the fields after a bound's type."""
        columns = self.draft.columns
        # Some writers put a number even after a type that needs none.
        ends_in_value = (
            needs_value
            or len(fields) == 3
            or (len(fields) == 2 and fields[0] in columns and fields[1] not in columns)
        )
        names = fields
        value = None
        if ends_in_value and len(fields) > 1:
            names = fields[:-1]
            value = as_limit(parse_double(fields[-1]))
        if len(names) not in (1, 2) or (needs_value and value is None):
            raise Malformed("a bound is a type, a set name, a column and (for most types) a number")
        if names[-1] not in columns:
            raise Malformed(f"column {excerpt(names[-1])!r} does not appear under COLUMNS")
        if len(names) == 2:
            self.check_single_set(names[0])
        return names[-1], value or 0.0

    def parse_set_or_member(self, fields: list[str]) -> None:
        """Parse a line of SOS, which is `S1|S2 [name]` or `column weight`."""
        is_member = len(fields) == 2 and fields[0] in self.draft.columns
        if fields[0] in ("S1", "S2") and not (is_member and fields[1][0] in "+-.0123456789"):
            self.draft.sets.append((int(fields[0][1]), {}))
        elif len(fields) == 2:
            self.draft.add_member(fields[0], parse_double(fields[1]))
        else:
            raise Malformed("a member of a set is a column and its weight")

    def parse_product(self, fields: list[str]) -> None:
        """Parse an entry of Q for the objective x'Qx / 2. QUADOBJ lists only one triangle."""
        if len(fields) != 3 or not self.draft.columns.keys() >= set(fields[:2]):
            raise Malformed("a quadratic entry is two declared columns and a number")
        first, second, text = fields
        products = self.draft.products
        stands_for_both = self.section == "QUADOBJ" and first != second
        if (first, second) in products or (stands_for_both and (second, first) in products):
            raise Malformed(f"the columns {first!r} and {second!r} have a second quadratic entry")
        value = as_coefficient(parse_double(text), INFINITE)
        products[first, second] = value if stands_for_both else value / 2

    def parse_indicator(self, fields: list[str]) -> None:
        """Parse a line of INDICATORS, which is `IF row column 0|1`."""
        if len(fields) != 4 or fields[0] != "IF" or fields[3] not in ("0", "1"):
            raise Malformed("an indicator reads: IF row column 0 (or 1)")
        _, row_name, column_name, value = fields
        row = self.draft.rows.get(row_name)
        if row is None or row.guard or column_name not in self.draft.columns:
            raise Malformed("an indicator needs a declared column and a row of its own")
        row.guard = Guard(column_name, int(value), self.line_number)

    def without_comment(self, fields: list[str]) -> list[str]:
        """Drop a comment. From the third field on, `$` starts one unless the field is a row."""
        for index in range(2, len(fields)):
            if fields[index][0] == "$" and fields[index] not in self.row_types:
                return fields[:index]
        return fields

    def row_value_pairs(self, fields: list[str]) -> list[tuple[str, float]]:
        """Return the one or two pairs of a declared row and a number that the fields hold."""
        if len(fields) not in (2, 4):
            raise Malformed("expected a name, then one or two pairs of a row and a number")
        row_names = fields[::2]
        for name in row_names:
            if name not in self.row_types:
                raise Malformed(f"row {excerpt(name)!r} is not declared under ROWS")
        return list(zip(row_names, map(parse_double, fields[1::2]), strict=True))

    def check_single_set(self, name: str) -> None:
        """Refuse a set name that differs from the first one in the current section."""
        if self.set_names.setdefault(self.section, name) != name:
            raise unsupported(f"a second {self.section} set ({excerpt(name)!r})")

    def finish(self) -> Draft:
        """Apply the default bounds that depend on the whole file, and return the draft."""
        if self.objective_name is not None and self.row_types.get(self.objective_name) != "N":
            raise Malformed(f"the objective {self.objective_name!r} is not an N row")
        # Solvers read an integer column without any stated bound as binary.
        for name in self.marked_integers - self.stated_bounds.keys():
            self.draft.columns[name].upper = 1
        for name, stated in self.stated_bounds.items():
            if stated.get("upper", 0) < 0 and "lower" not in stated:
                self.draft.columns[name].lower = -math.inf
                warnings.warn(
                    f"Column {name!r} has a negative upper bound and no lower one. As in Gurobi "
                    "and CPLEX it is read as unbounded below; add an MI or LO line to be sure.",
                    stacklevel=5,  # the caller of lpkit.read
                )
        return self.draft


def _bounds_by_side(bound_type: str, value: float) -> dict[str, float]:
    """Return the "lower" and "upper" bounds that a line of BOUNDS sets."""
    if bound_type in ("LO", "LI"):
        return {"lower": value}
    if bound_type in ("UP", "UI", "SC", "SI"):
        return {"upper": value}
    if bound_type == "FX":
        return {"lower": value, "upper": value}
    if bound_type == "FR":
        return {"lower": -math.inf, "upper": math.inf}
    if bound_type == "MI":
        return {"lower": -math.inf}
    if bound_type == "PL":
        return {"upper": math.inf}
    return {"lower": 0, "upper": 1}  # BV


def _check_section_supported(keyword: str) -> None:
    if keyword in _UNSUPPORTED_SECTIONS:
        raise unsupported(f"{_UNSUPPORTED_SECTIONS[keyword]} (section {keyword})")


def _check_after_endata(lines: list[str]) -> None:
    """Refuse an unsupported section after ENDATA, where some files put their quadratic terms."""
    for line in lines:
        if line.strip():
            keyword = line.split()[0].upper()
            _check_section_supported(keyword)
            if keyword in ("QUADOBJ", "QMATRIX", "SOS"):
                raise unsupported(f"quadratic terms or sets after ENDATA (section {keyword})")
