"""Writes the tables of case keys, policy keys and site columns into the reference pages.

Run `python -m docs.key_tables` after changing a key. A test fails while the page is out of date.
"""

import re
import textwrap
from pathlib import Path

from netmodel.io.defaults import DEFAULT_KEYS
from netmodel.io.site.columns import TABLES
from netmodel.network.keys import MATERIAL_KEYS, UNIT_KEYS
from policies.rule.keys import KEYS

PAGES = [
    Path(__file__).with_name("reference") / name
    for name in ("other-files.md", "case-files.md", "site-tables.md")
]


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


def site_tables():
    sections = []
    for name, columns in TABLES.items():
        rows = [
            (f"`{title}`", "yes" if facts.is_required else "", facts.meaning)
            for title, facts in columns.items()
        ]
        sections.append(
            f"### `{name}`\n\n{markdown_table(('Column', 'Required', 'Meaning'), rows)}"
        )
    return "\n\n".join(sections)


def with_current_tables(page):
    """Return the page, with what stands between each pair of markers written afresh."""
    defaults = ", ".join(f"`{key}`" for key in sorted(DEFAULT_KEYS))
    tables = {
        "material keys": case_table("Material key", MATERIAL_KEYS),
        "unit keys": case_table("Unit key", UNIT_KEYS),
        "default keys": textwrap.fill(f"{defaults}.", width=100),
        "column keys": site_tables(),
        "policy keys": policy_table(),
    }
    return re.sub(
        r"<!-- ([a-z ]+ keys) -->\n.*?<!-- end -->",
        lambda match: f"<!-- {match[1]} -->\n\n{tables[match[1]]}\n\n<!-- end -->",
        page,
        flags=re.DOTALL,
    )


if __name__ == "__main__":
    for page in PAGES:
        page.write_text(with_current_tables(page.read_text(encoding="utf-8")), encoding="utf-8")
