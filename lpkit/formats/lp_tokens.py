"""This module splits the text of an LP file into sections, and each section into tokens."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import NamedTuple

from lpkit.formats.draft import UNSIGNED_NUMBER, Malformed

OBJECTIVE_SECTIONS = ("minimize", "maximize")

# The first match wins, so a keyword that starts with another one must come before it.
_SECTION_KEYWORDS = {
    "multiple objectives": r"(?:min|max)\w*\s+multi-objectives",
    "general constraints": r"general\s+constraints?|gencons",
    "lazy constraints": r"lazy\s+constraints",
    "user cuts": r"user\s+cuts",
    "piecewise-linear terms": r"pwlobj|pwl",
    "sets": r"sos",
    "semis": r"semi-continuous|semis?",
    "minimize": r"minimi[sz]e|minimum|min",
    "maximize": r"maximi[sz]e|maximum|max",
    "rows": r"subject\s+to|such\s+that|s\.t\.|st\.?",
    "bounds": r"bounds?",
    "generals": r"generals?|gens?|integers?|ints?",
    "binaries": r"binary|binaries|bin",
    "end": r"end",
}
# A word that is followed by a colon or a comparison is a name, not a keyword.
_KEYWORD_END = r"(?=\s|$)(?!\s*[:<>=])"
_HEADER = re.compile(
    r"\s*(?:" + "|".join(f"({words})" for words in _SECTION_KEYWORDS.values()) + ")" + _KEYWORD_END,
    re.IGNORECASE,
)
_OBJECTIVE_AND_ROWS = re.compile(
    r"\s*(min|max)(imi[sz]e|imum)?\s.*\s(subject\s+to|such\s+that|s\.t\.|st)\s+[^+\-\s]",
    re.IGNORECASE,
)
_INLINE_HEADER = re.compile(
    r"\s(subject\s+to|such\s+that|s\.t\.|st|bounds|generals?|binary|binaries|end)" + _KEYWORD_END,
    re.IGNORECASE,
)
_END_LINE = re.compile(r"^\s*end\b", re.IGNORECASE | re.MULTILINE)
_TOKEN = re.compile(
    rf"(?P<number>{UNSIGNED_NUMBER})"
    r"|(?P<arrow><?->)"
    r"|(?P<sense><=|>=|=<|=>|==|[<>=])"
    r"|(?P<sign>[+-])"
    r"|(?P<colon>:)"
    r"|(?P<quadratic>[\[\]*^])"
    r"|(?P<name>(?:[^\s:<>=+*^\[\]-]|\[[^\s\]]*\])+)"
)


class LpToken(NamedTuple):
    """A word or symbol of an LP file. `kind` is the name of the group of `_TOKEN` that matched."""

    kind: str
    text: str
    line: int


class LpSection(NamedTuple):
    """The tokens between two headers. `name` is a key of `_SECTION_KEYWORDS`."""

    name: str
    tokens: list[LpToken]


def split_sections(text: str) -> tuple[list[LpSection], set[str]]:
    """Return the sections of an LP file in order, and the text of its comments."""
    sections: list[LpSection] = []
    comments: set[str] = set()
    for line_number, line in _numbered_lines(text):
        code, _, comment = line.partition("\\")
        comments.add(comment.strip())
        header = _HEADER.match(code)
        if header:
            rest = code[header.end() :]
            # Once the model has begun, an indented keyword with more on its line is a name.
            is_name = sections and code[0].isspace() and rest.strip()
            if not is_name:
                name = list(_SECTION_KEYWORDS)[(header.lastindex or 0) - 1]
                sections.append(LpSection(name, []))
                code = rest
        tokens = [LpToken(m.lastgroup or "", m[0], line_number) for m in _TOKEN.finditer(code)]
        if tokens:
            if not sections:
                raise Malformed("expected Minimize or Maximize first", line_number)
            sections[-1].tokens.extend(tokens)
        has_section_after_end = len(sections) > 1 and sections[-2].name == "end"
        if has_section_after_end or (tokens and sections[-1].name == "end"):
            raise Malformed("there is more after End", line_number)
        if header and sum(section.name in OBJECTIVE_SECTIONS for section in sections) > 1:
            raise Malformed("there is a second objective", line_number)
    return sections, comments


def _numbered_lines(text: str) -> Iterator[tuple[int, str]]:
    """Yield each line with its number, counting from 1.

    A line that holds both the objective and the constraints is split before each keyword. If the
    file stops after such a line, its `End` is optional.
    """
    lines = text.split("\n")
    for line_number, line in enumerate(lines, 1):
        code = line.partition("\\")[0]
        if not _OBJECTIVE_AND_ROWS.match(code):
            yield line_number, line
            continue
        parts = _INLINE_HEADER.sub(r"\n\1", code.strip()).split("\n")
        has_end = _END_LINE.search("\n".join(parts) + text)
        is_last = not "".join(lines[line_number:]).strip()
        if is_last and not has_end:
            parts.append("end")
        for part in parts:
            yield line_number, part
