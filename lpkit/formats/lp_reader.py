"""Reads the LP format."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from typing import NamedTuple

from lpkit.formats.draft import (
    NUMBER,
    Column,
    Draft,
    Malformed,
    Row,
    as_coefficient,
    as_limit,
    check_limits,
    unsupported,
)
from lpkit.rows import INFINITE, LARGEST_COEFFICIENT

_SECTIONS = {
    "multiple objectives": r"(?:min|max)\w*\s+multi-objectives",
    "general constraints": r"general\s+constraints?|gencons",
    "lazy constraints": r"lazy\s+constraints",
    "user cuts": r"user\s+cuts",
    "piecewise-linear terms": r"pwlobj|pwl",
    "SOS constraints": r"sos",
    "semi-continuous columns": r"semi-continuous|semis?",
    "minimize": r"minimi[sz]e|minimum|min",
    "maximize": r"maximi[sz]e|maximum|max",
    "rows": r"subject\s+to|such\s+that|s\.t\.|st\.?",
    "bounds": r"bounds?",
    "generals": r"generals?|gens?|integers?|ints?",
    "binaries": r"binary|binaries|bin",
    "end": r"end",
}
# A keyword counts at the start of a line, unless an operator shows it to be a name.
_HEADER = re.compile(
    r"\s*(?:" + "|".join(f"({words})" for words in _SECTIONS.values()) + r")(?=\s|$)(?!\s*[:<>=])",
    re.IGNORECASE,
)
_ONE_LINE = re.compile(
    r"\s*(min|max)(imi[sz]e|imum)?\s.*\s(subject\s+to|such\s+that|s\.t\.|st)\s+[^+\-\s]", re.I
)
_INLINE_HEADER = re.compile(
    r"\s(subject\s+to|such\s+that|s\.t\.|st|bounds|generals?|binary|binaries|end)(?=\s|$)(?!\s*[:<>=])",
    re.I,
)
_TOKEN = re.compile(
    rf"(?P<number>{NUMBER})|(?P<arrow><?->)|(?P<sense><=|>=|=<|=>|==|[<>=])|(?P<sign>[+-])"
    r"|(?P<colon>:)|(?P<quadratic>[\[\]*^])|(?P<name>(?:[^\s:<>=+*^\[\]-]|\[[^\s\]]*\])+)"
)
_FLIPPED = {"<": ">", ">": "<", "=": "="}


class _Token(NamedTuple):
    kind: str
    text: str
    line: int


def read(text: str) -> Draft:
    draft = Draft()
    sections: list[tuple[str, list[_Token]]] = []
    for number, line in _lines(text):
        code, _, comment = line.partition("\\")
        draft.comments.add(comment.strip())
        header = _HEADER.match(code)
        # An indented keyword with more on its line is a name, once the model has begun.
        if header and not (sections and code[0].isspace() and code[header.end() :].strip()):
            sections.append((list(_SECTIONS)[(header.lastindex or 0) - 1], []))
            code = code[header.end() :]
        tokens = [_Token(m.lastgroup or "", m[0], number) for m in _TOKEN.finditer(code)]
        if tokens and not sections:
            raise Malformed("expected Minimize or Maximize first", number)
        if tokens:
            sections[-1][1].extend(tokens)
        if (len(sections) > 1 and sections[-2][0] == "end") or (
            tokens and sections[-1][0] == "end"
        ):
            raise Malformed("there is more after End", number)
        if header and sum(name in ("minimize", "maximize") for name, _ in sections) > 1:
            raise Malformed("there is a second objective", number)
    binaries: list[str] = []
    for name, tokens in sections:
        parser = _Parser(draft, tokens, binaries)
        try:
            parser.section(name)
        except Malformed as fault:
            raise Malformed(str(fault), tokens[min(parser.place, len(tokens) - 1)].line) from None
    if not sections or sections[-1][0] != "end":
        raise Malformed(
            "the file ends without End; it may be cut short", text.rstrip().count("\n") + 1
        )
    for column in map(draft.column, binaries):
        column.lower, column.upper = max(column.lower, 0), min(column.upper, 1)
    return draft


def _lines(text: str) -> Iterator[tuple[int, str]]:
    """Numbered lines. One that holds both the objective and the rows is split at its keywords."""
    for number, line in enumerate(text.split("\n"), 1):
        code = line.partition("\\")[0]
        if _ONE_LINE.match(code):
            parts = _INLINE_HEADER.sub(r"\n\1", code.strip()).split("\n")
            is_whole = not re.search(r"^\s*end\b", "\n".join(parts) + text, re.I | re.M)
            last = not "".join(text.split("\n")[number:]).strip()
            yield from ((number, part) for part in (*parts, *["end"] * (is_whole and last)))
        else:
            yield number, line


class _Parser:
    """Parses the tokens of one section."""

    def __init__(self, draft: Draft, tokens: list[_Token], binaries: list[str]) -> None:
        self.draft, self.tokens, self.binaries, self.place = draft, tokens, binaries, 0
        self.words = {token.text for token in tokens}

    def section(self, name: str) -> None:
        if name in ("minimize", "maximize"):
            self.draft.maximize = name == "maximize"
            self.objective()
        while self.peek():
            if name == "rows":
                self.row()
            elif name == "bounds":
                self.bound()
            elif name in ("generals", "binaries"):
                column = self.take("name")
                self.draft.column(column).integer = True
                self.binaries += [column] if name == "binaries" else []
            elif name in ("minimize", "maximize"):
                self.take("sign")
            else:
                raise unsupported(name)

    def peek(self, ahead: int = 0) -> str:
        place = self.place + ahead
        return self.tokens[place].kind if place < len(self.tokens) else ""

    def word(self, ahead: int = 0) -> str:
        return self.tokens[self.place + ahead].text.lower() if self.peek(ahead) else ""

    def take(self, kind: str) -> str:
        if self.peek() == "quadratic":
            raise unsupported("quadratic terms")
        if self.peek() != kind:
            wanted = {"sense": "<=, >= or =", "sign": "+ or -"}.get(kind, f"a {kind}")
            found = repr(self.tokens[self.place].text[:40]) if self.peek() else "the section's end"
            raise Malformed(f"expected {wanted}, not {found}")
        self.place += 1
        return self.tokens[self.place - 1].text

    def label(self) -> str | None:
        """A name and its colon; Gurobi also writes names that start with a digit."""
        for length in (1, 2):
            if self.peek() in ("name", "number") and self.peek(length) == "colon":
                parts = self.tokens[self.place : self.place + length]
                if length == 1 or (parts[0].kind, parts[0].line) == ("number", parts[1].line):
                    self.place += length + 1
                    return "".join(part.text for part in parts)
        return None

    def sign(self) -> float:
        sign = 1.0
        while self.peek() == "sign":
            sign *= -1 if self.take("sign") == "-" else 1
        return sign

    def is_value(self, ahead: int = 0) -> bool:
        return self.peek(ahead) == "number" or self.word(ahead) in ("inf", "infinity")

    def value(self) -> float:
        sign = self.sign()
        kind = self.peek() if self.is_value() else "number"
        return as_limit(sign * float(self.take(kind)))

    def sense(self) -> str:
        text = self.take("sense")
        return "<" if "<" in text else ">" if ">" in text else "="

    def linear(self, largest: float = INFINITE) -> tuple[dict[str, float], float]:
        terms: dict[str, float] = {}
        constant, first = 0.0, self.place
        while self.peek() == "sign" or (self.place == first and self.peek() not in ("", "sense")):
            factor = self.sign()
            if self.peek() == "number":
                factor *= float(self.take("number"))
                if self.peek() != "name":
                    constant = as_coefficient(constant + factor, INFINITE)
                    continue
            name = self.take("name")
            self.draft.column(name)
            terms[name] = as_coefficient(terms.get(name, 0.0) + factor, largest)
        return terms, constant

    def objective(self) -> None:
        self.label()
        terms, self.draft.constant = self.linear()
        for name, cost in terms.items():
            self.draft.column(name).cost = cost

    def row(self) -> None:
        name = self.label()
        if name in self.draft.rows:
            raise Malformed(f"row {name!r} is declared twice")
        row = Row(-math.inf, math.inf)
        if self.peek(3) == "arrow":
            if self.word(3) != "->":
                raise unsupported("two-way indicators (<->)")
            line = self.tokens[self.place].line
            column, sense, value = self.take("name"), self.sense(), self.value()
            if sense != "=" or value not in (0, 1):
                raise Malformed("an indicator reads: column = 0 (or 1) -> row")
            self.take("arrow")
            self.draft.column(column)
            row.guard = (column, int(value), line)
        limits = []
        signed = int(self.peek() == "sign")
        ranged = self.is_value(signed) and self.peek(signed + 1) == "sense"
        if ranged and self.peek(signed + 2) in ("name", "sign", "number") and self.has_two_senses():
            value = self.value()
            limits.append((_FLIPPED[self.sense()], value))
        row.terms, constant = self.linear(LARGEST_COEFFICIENT)
        limits.append((self.sense(), self.value()))
        goes_on = self.peek() and self.tokens[self.place].line == self.tokens[self.place - 1].line
        if goes_on and "colon" not in (self.peek(1), self.peek(2)):
            raise Malformed("the right-hand side must be one number; move variables left")
        for sense, value in limits:
            row.lower = row.lower if sense == "<" else as_limit(value - constant)
            row.upper = row.upper if sense == ">" else as_limit(value - constant)
        if name is None:
            name = f"R{len(self.draft.rows) + 1}"
            while name in self.draft.rows or name in self.words:
                name += "_"
        self.check_last(name, row)
        self.draft.rows[name] = row

    def has_two_senses(self) -> bool:
        """Tells `2 <= x + y <= 5` from `0 <= 5`, which is how SCIP writes an empty row."""
        ahead = int(self.peek() == "sign") + 2
        ahead += self.peek(ahead) == "sign"
        if self.peek(ahead) != "number":
            return True
        token = self.tokens[self.place + ahead]
        return (
            self.peek(ahead + 1) == "name"
            and self.tokens[self.place + ahead + 1].line == token.line
        )

    def bound(self) -> None:
        limits = []
        if self.peek() == "sign" or self.is_value():
            value = self.value()
            limits.append((_FLIPPED[self.sense()], value))
        name = self.take("name")
        column = self.draft.column(name)
        if not limits and self.word() == "free":
            self.place += 1
            limits = [(">", -math.inf), ("<", math.inf)]
        elif not limits or self.peek() == "sense":
            limits.append((self.sense(), self.value()))
        for sense, value in limits:
            column.lower = column.lower if sense == "<" else value
            column.upper = column.upper if sense == ">" else value
        self.check_last(name, column)

    def check_last(self, name: str, item: Column | Row) -> None:
        self.place -= 1  # a fault belongs to the line just read
        check_limits(name, item)
        self.place += 1
