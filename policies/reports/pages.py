"""Renders a summary as HTML: a page that stands alone, or a fragment for a notebook."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import jinja2

from policies.reports.tables import Summary, format_cell

_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader(__package__ or ""), autoescape=True, trim_blocks=True
)
_TEMPLATES.globals["format_cell"] = format_cell
_TEMPLATES.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
_NOTEBOOK_ROWS = 20


def html_page(
    summary: Summary, figures: Mapping[str, tuple[str, str]], explorer: Mapping[str, Any] | None
) -> bytes:
    """Return the report's page.

    Args:
        summary: Its sentences and tables.
        figures: The caption and the base64 SVG of each kind of figure.
        explorer: For a plan, what `explorer_data` gives.
    """
    tables = [table for table in summary.tables if table.rows and table.is_shown]
    placed = {kind for table in tables for kind in table.pictures}
    page = _TEMPLATES.get_template("report.html").render(
        summary=summary, tables=tables, figures=figures, placed=placed, explorer=explorer
    )
    return page.encode(errors="replace")


def html_fragment(summary: Summary) -> str:
    """Return the sentences and the first rows of the tables, without any style or script."""
    return _TEMPLATES.get_template("notebook.html").render(summary=summary, limit=_NOTEBOOK_ROWS)
