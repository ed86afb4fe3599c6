"""This module reads the CPLEX LP format, including the variants that other solvers write.

`lp_tokens` splits the file into sections, and each section is parsed here by recursive descent.
"""

from __future__ import annotations

import math

from lpkit.formats.draft import (
    Draft,
    DraftColumn,
    Guard,
    Malformed,
    Row,
    as_coefficient,
    as_limit,
    check_can_be_finite,
    excerpt,
    unsupported,
)
from lpkit.formats.lp_tokens import OBJECTIVE_SECTIONS, LpToken, split_sections
from lpkit.rows import INFINITE, MAX_COEFFICIENT

_FLIPPED_SENSE = {"<": ">", ">": "<", "=": "="}


def read(text: str) -> Draft:
    """Return the model in the text of an LP file, or raise `Malformed` with the line at fault."""
    sections, comments = split_sections(text)
    draft = Draft(comments=comments)
    binaries: list[str] = []
    for name, tokens in sections:
        parser = _LpSectionParser(draft, tokens, binaries)
        try:
            parser.parse_section(name)
        except Malformed as error:
            token = tokens[min(parser.position, len(tokens) - 1)]
            raise Malformed(str(error), token.line) from None
    if not sections or sections[-1].name != "end":
        last_line = text.rstrip().count("\n") + 1
        raise Malformed("the file ends without End; it may be cut short", last_line)
    # This comes last because Bounds may follow Binaries.
    for name in binaries:
        column = draft.columns[name]
        column.lower = max(column.lower, 0)
        column.upper = min(column.upper, 1)
    return draft


class _LpSectionParser:
    """A parser that adds one section to a draft, and the names of its binaries to a list.

    The `take` methods consume tokens and return their meaning. The `parse` methods consume tokens
    and change the draft. After an error, `position` is the index of the token at fault.
    """

    def __init__(self, draft: Draft, tokens: list[LpToken], binaries: list[str]) -> None:
        self.draft = draft
        self.tokens = tokens
        self.binaries = binaries
        self.position = 0
        self.words = {token.text for token in tokens}

    def parse_section(self, name: str) -> None:
        """Parse all the tokens as the section of this name."""
        if name in OBJECTIVE_SECTIONS:
            self.draft.maximize = name == "maximize"
            self.parse_objective()
        while self.peek():
            if name == "rows":
                self.parse_row()
            elif name == "bounds":
                self.parse_bound()
            elif name in ("generals", "binaries"):
                column_name = self.take("name")
                self.draft.ensure_column(column_name).integer = True
                if name == "binaries":
                    self.binaries.append(column_name)
            elif name == "semis":
                self.draft.ensure_column(self.take("name")).semicontinuous = True
            elif name == "sets":
                self.parse_set_or_member()
            elif name in OBJECTIVE_SECTIONS:
                self.take("sign")  # raises: the objective ended at a token that is not a sign
            else:
                raise unsupported(name)

    def parse_objective(self) -> None:
        """Parse `[label:] expression` into the costs and the objective's constant."""
        self.take_label()
        terms, self.draft.constant = self.take_expression(INFINITE, is_objective=True)
        for name, cost in terms.items():
            self.draft.columns[name].cost = cost

    def parse_products(self, sign: float) -> None:
        """Parse `[ 2 x ^ 2 + 3 x * y ] / 2` into the objective."""
        self.position += 1
        while self.peek_text() != "]":
            coefficient = sign * self.take_signs() / 2
            if self.peek() == "number":
                coefficient *= as_coefficient(float(self.take("number")), INFINITE)
            first = second = self.take("name")
            if self.peek_text() not in ("*", "^"):
                raise Malformed("a quadratic term reads x ^ 2 or x * y")
            is_square = self.peek_text() == "^"
            self.position += 1
            if not is_square:
                second = self.take("name")
            elif self.take("number") != "2":
                raise Malformed("a quadratic term reads x ^ 2 or x * y")
            for name in (first, second):
                self.draft.ensure_column(name)
            products = self.draft.products
            products[first, second] = products.get((first, second), 0.0) + coefficient
        self.position += 1
        divisor = (
            self.peek_text() if self.peek_text() == "/2" else self.peek_text() + self.peek_text(1)
        )
        if divisor != "/2":
            raise Malformed("the objective's quadratic terms must end in ] / 2")
        self.position += 1 if self.peek_text() == "/2" else 2

    def parse_set_or_member(self) -> None:
        """Parse `[label:] S1::` or `S2::`, which start a set, or a member's `column:weight`."""
        name = self.take("name")
        self.take("colon")
        if name.upper() in ("S1", "S2") and self.peek() == "colon":
            self.position += 1
            self.draft.sets.append((int(name[1]), {}))
        elif self.peek_text() not in ("s1", "s2"):  # otherwise it was the label of the next set
            self.draft.ensure_column(name)
            self.draft.add_member(name, self.take_value())

    def parse_row(self) -> None:
        """Parse `[label:] [column = 0|1 ->] [value sense] expression sense value`."""
        name = self.take_label()
        if name in self.draft.rows:
            raise Malformed(f"row {name!r} is declared twice")
        row = Row(-math.inf, math.inf)
        if self.peek(3) == "arrow":
            row.guard = self.take_guard()
        limits = []
        if self.at_range():
            limits.append(self.take_left_limit())
        row.terms, constant = self.take_expression(MAX_COEFFICIENT)
        limits.append((self.take_sense(), self.take_value()))
        # Only another labelled row may follow on the same line.
        if self.on_same_line(0) and "colon" not in (self.peek(1), self.peek(2)):
            raise Malformed("the right-hand side must be one number; move variables left")
        for sense, value in limits:
            _apply_limit(row, sense, as_limit(value - constant))
        if name is None:
            name = f"R{len(self.draft.rows) + 1}"
            while name in self.draft.rows or name in self.words:
                name += "_"
        self.check_just_parsed(name, row)
        self.draft.rows[name] = row

    def parse_bound(self) -> None:
        """Parse `column free`, or a column with a limit on either side of it or on both."""
        limits = []
        if self.peek() == "sign" or self.at_value():
            limits.append(self.take_left_limit())
        name = self.take("name")
        column = self.draft.ensure_column(name)
        if not limits and self.peek_text() == "free":
            self.position += 1
            limits = [(">", -math.inf), ("<", math.inf)]
        elif not limits or self.peek() == "sense":
            limits.append((self.take_sense(), self.take_value()))
        for sense, value in limits:
            _apply_limit(column, sense, value)
        self.check_just_parsed(name, column)

    def check_just_parsed(self, name: str, item: DraftColumn | Row) -> None:
        """Refuse limits that only infinity meets, and blame the last token that was consumed."""
        self.position -= 1
        check_can_be_finite(name, item)
        self.position += 1

    def peek(self, ahead: int = 0) -> str:
        """Return the kind of an upcoming token, or "" beyond the end of the section."""
        index = self.position + ahead
        return self.tokens[index].kind if index < len(self.tokens) else ""

    def peek_text(self, ahead: int = 0) -> str:
        """Return an upcoming token in lower case, or "" beyond the end of the section."""
        return self.tokens[self.position + ahead].text.lower() if self.peek(ahead) else ""

    def on_same_line(self, ahead: int) -> bool:
        """Return whether an upcoming token exists and shares a line with the token before it."""
        index = self.position + ahead
        return index < len(self.tokens) and self.tokens[index].line == self.tokens[index - 1].line

    def at_value(self, ahead: int = 0) -> bool:
        """Return whether an upcoming token is a number or a word for infinity."""
        return self.peek(ahead) == "number" or self.peek_text(ahead) in ("inf", "infinity")

    def at_range(self) -> bool:
        """Return whether the upcoming row starts with a limit, as in `2 <= x + y <= 5`."""
        ahead = 1 if self.peek() == "sign" else 0
        if not self.at_value(ahead) or self.peek(ahead + 1) != "sense":
            return False
        ahead += 2
        if self.peek(ahead) not in ("name", "sign", "number"):
            return False
        if self.peek(ahead) == "sign":
            ahead += 1
        if self.peek(ahead) != "number":
            return True
        # SCIP writes an empty row as `0 <= 5`, so a number starts a term only if a name follows.
        return self.peek(ahead + 1) == "name" and self.on_same_line(ahead + 1)

    def take(self, kind: str) -> str:
        """Return the text of the next token, which must be of this kind."""
        next_kind = self.peek()
        if next_kind == "quadratic":
            raise unsupported("quadratic terms outside the objective")
        if next_kind != kind:
            expected = {"sense": "<=, >= or =", "sign": "+ or -"}.get(kind, f"a {kind}")
            actual = "the section's end"
            if next_kind:
                actual = repr(excerpt(self.tokens[self.position].text))
            raise Malformed(f"expected {expected}, not {actual}")
        self.position += 1
        return self.tokens[self.position - 1].text

    def take_label(self) -> str | None:
        """Return the name in an upcoming `name:`, or None if there is no such label."""
        if self.peek() in ("name", "number") and self.peek(1) == "colon":
            label = self.tokens[self.position].text
            self.position += 2
            return label
        # Gurobi also writes labels that start with a digit, which arrive as two tokens.
        if self.peek() == "number" and self.peek(2) == "colon" and self.on_same_line(1):
            label = self.tokens[self.position].text + self.tokens[self.position + 1].text
            self.position += 3
            return label
        return None

    def take_guard(self) -> Guard:
        """Return the condition `column = 0|1 ->` that starts an indicator constraint."""
        if self.peek_text(3) != "->":
            raise unsupported("two-way indicators (<->)")
        line = self.tokens[self.position].line
        name = self.take("name")
        sense = self.take_sense()
        value = self.take_value()
        if sense != "=" or value not in (0, 1):
            raise Malformed("an indicator reads: column = 0 (or 1) -> row")
        self.take("arrow")
        self.draft.ensure_column(name)
        return Guard(name, int(value), line)

    def take_signs(self) -> float:
        """Return the product of the upcoming signs, which is 1 if there are none."""
        sign = 1.0
        while self.peek() == "sign":
            if self.take("sign") == "-":
                sign = -sign
        return sign

    def take_value(self) -> float:
        """Return a signed limit, which may be infinite."""
        sign = self.take_signs()
        kind = self.peek() if self.at_value() else "number"
        return as_limit(sign * float(self.take(kind)))

    def take_sense(self) -> str:
        """Return a comparison as "<", ">" or "=", however it is spelled."""
        text = self.take("sense")
        if "<" in text:
            return "<"
        return ">" if ">" in text else "="

    def take_left_limit(self) -> tuple[str, float]:
        """Return a leading `2 <=` as the sense and value that it would have on the right."""
        value = self.take_value()
        return _FLIPPED_SENSE[self.take_sense()], value

    def take_expression(
        self, max_coefficient: float, is_objective: bool = False
    ) -> tuple[dict[str, float], float]:
        """Return a linear expression's coefficients by column name, and its constant."""
        terms: dict[str, float] = {}
        constant = 0.0
        start = self.position
        # Only the first term may come without a sign.
        while self.peek() == "sign" or (
            self.position == start and self.peek() not in ("", "sense")
        ):
            coefficient = self.take_signs()
            if is_objective and self.peek_text() == "[":
                self.parse_products(coefficient)
                continue
            if self.peek() == "number":
                coefficient *= float(self.take("number"))
                if self.peek() != "name":
                    constant = as_coefficient(constant + coefficient, INFINITE)
                    continue
            name = self.take("name")
            self.draft.ensure_column(name)
            terms[name] = as_coefficient(terms.get(name, 0.0) + coefficient, max_coefficient)
        return terms, constant


def _apply_limit(item: DraftColumn | Row, sense: str, value: float) -> None:
    """Set the lower limit for the sense ">", the upper limit for "<", and both for "="."""
    if sense != "<":
        item.lower = value
    if sense != ">":
        item.upper = value
