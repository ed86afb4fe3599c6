"""Writes the tables of case keys and policy keys into the reference page.

Run `python -m docs.key_tables` after changing a key. A test fails while the page is out of date.
"""

import re
import textwrap
from pathlib import Path

from netmodel.io.case import DEFAULT_KEYS
from netmodel.network.keys import MATERIAL_KEYS, UNIT_KEYS
from policies.rule.keys import KEYS

PAGE = Path(__file__).with_name("reference") / "files.md"


def markdown_table(header, rows):
    lines = [f"| {' | '.join(row)} |" for row in (header, *rows)]
    lines.insert(1, "|---" * len(header) + "|")
    return "\n".join(lines)


def case_table(title, keys):
    rows = [(f"`{key}`", facts.meaning, facts.default) for key, facts in keys.items()]
    return markdown_table((title, "Meaning", "Default"), rows)


def policy_table():
    rows = [
        (f"`{key}`", f"`{facts.form}`", facts.meaning, facts.default, str(facts.since_rule))
        for key, facts in KEYS.items()
    ]
    return markdown_table(("Key", "Form", "Meaning", "Default", "From rule"), rows)


def with_current_tables(page):
    """Return the page, with what stands between each pair of markers written afresh."""
    defaults = ", ".join(f"`{key}`" for key in sorted(DEFAULT_KEYS))
    tables = {
        "material keys": case_table("Material key", MATERIAL_KEYS),
        "unit keys": case_table("Unit key", UNIT_KEYS),
        "default keys": textwrap.fill(f"{defaults}.", width=100),
        "policy keys": policy_table(),
    }
    return re.sub(
        r"<!-- ([a-z ]+ keys) -->\n.*?<!-- end -->",
        lambda match: f"<!-- {match[1]} -->\n\n{tables[match[1]]}\n\n<!-- end -->",
        page,
        flags=re.DOTALL,
    )


if __name__ == "__main__":
    PAGE.write_text(with_current_tables(PAGE.read_text(encoding="utf-8")), encoding="utf-8")
