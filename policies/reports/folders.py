"""Writes a result into a folder: a self-contained HTML page, JSON, CSV, figures and a workbook."""

from __future__ import annotations

import base64
import json
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from policies.core.storage.answer_folder import AnswerFolder
from policies.core.storage.json_files import digest, dump_json
from policies.reports.decision_tables import rates_table, stock_table
from policies.reports.explorer import explorer_data
from policies.reports.frontier_sheet import frontier_sheet
from policies.reports.pages import html_page
from policies.reports.planner_tables import long_tables, wide_tables
from policies.reports.policy_tables import SETTINGS_TITLE, levels_table
from policies.reports.rev_summary import rev_summary
from policies.reports.sheet import is_site, plan_sheet
from policies.reports.study_summary import period_costs_table, strategies_table, study_summary
from policies.reports.tables import ReportTable, Summary
from policies.reports.workbook import workbook
from policies.results.frontier import Frontier
from policies.results.plan import Plan
from policies.results.rev import Rev
from policies.results.study import Study


def save_plan(plan: Plan, folder: Path) -> list[str]:
    """Write a plan's report and policy file, and return a note for each file in the way."""
    network_digest = digest(plan.problem.network.plain())
    tables = {"rates": rates_table(plan), "stock": stock_table(plan)}
    extra_files = {}
    if plan.policy:
        extra_files["policy.json"] = dump_json(plan.policy.to_dict())
        tables["levels"] = levels_table(plan)
    preserved = () if _holds_unedited_policy(folder, network_digest) else ("policy.json",)
    document = {**plan.to_dict(), "network": network_digest}
    return _save(folder, "plan", plan, document, plan_sheet(plan), tables, extra_files, preserved)


def save_decision(summary: Summary, document: Mapping[str, Any], folder: Path) -> list[str]:
    """Write a decision's sheet and JSON document, and return a note for each file in the way."""
    return _save(folder, "decision", None, document, summary, {"rates": summary.tables[0]})


def save_evaluation(plan: Plan, folder: Path) -> None:
    """Write the report of an evaluated policy, which comes as a plan without a strategy."""
    _save(folder, "evaluation", plan, plan.evaluation.to_dict(), plan_sheet(plan), {})


def save_frontier(frontier: Frontier, folder: Path) -> list[str]:
    """Write a frontier's report, and return a note for each file in the way."""
    summary = frontier_sheet(frontier)
    tables = {"frontier": summary.tables[0]}
    return _save(folder, "frontier", frontier, frontier.to_dict(), summary, tables)


def save_study(study: Study, folder: Path) -> list[str]:
    """Write a study's report, and return a note for each file in the way."""
    tables = {"summary": strategies_table(study), "costs": period_costs_table(study)}
    return _save(folder, "study", study, study.to_dict(), study_summary(study), tables)


def save_rev(result: Rev, folder: Path) -> list[str]:
    """Write the report of residual expected values, and return a note for each file in the way."""
    summary = rev_summary(result)
    return _save(folder, "rev", result, result.to_dict(), summary, {"rev": summary.tables[0]})


def _holds_unedited_policy(folder: Path, network_digest: str) -> bool:
    """Return whether `policy.json` is just what an earlier plan of the same network wrote."""
    try:
        earlier_plan = json.loads((folder / "plan.json").read_bytes())
        policy = json.loads((folder / "policy.json").read_bytes())
        return bool(earlier_plan["network"] == network_digest and earlier_plan["policy"] == policy)
    except (OSError, ValueError, KeyError, TypeError):
        return False


def _save(
    folder: Path,
    kind: str,
    result: Plan | Study | Rev | Frontier | None,
    document: Mapping[str, Any],
    summary: Summary,
    csv_tables: Mapping[str, ReportTable],
    extra_files: Mapping[str, bytes] | None = None,
    preserved: tuple[str, ...] = (),
) -> list[str]:
    """Render all files of a report, write them at once, and return notes on files in the way.

    Args:
        folder: The folder, which exists.
        kind: The stem of the JSON file and the workbook, such as "plan".
        result: The result whose figures are drawn, or None for no figures.
        document: The contents of the JSON file. It has the key "notes".
        summary: The contents of the page and the workbook.
        csv_tables: The tables to write as CSV, by the stem of their file.
        extra_files: The contents of any further files, by name.
        preserved: The files whose present version must be kept, even if it is unedited.
    """
    planner_tables = long_tables(result) if isinstance(result, Plan) else {}
    files = {f"{stem}.csv": table.csv() for stem, table in {**csv_tables, **planner_tables}.items()}
    files.update(extra_files or {})
    figures = {}
    for name, (caption, svg) in _drawings(result).items():
        files[f"{name}.svg"] = svg
        figures[name] = (caption, base64.b64encode(svg).decode())

    # The notes on files in the way go into the remaining files, so those are only named for now.
    names = [*files, f"{kind}.json", "report.html"]
    has_workbook = bool(summary.tables and summary.tables[0].tab)
    if has_workbook:
        names.append(f"{kind}.xlsx")
    if (folder / "plan.json").exists():
        # An old policy is set aside even if the new plan has none, lest it pass for the new one's.
        names += [name for name in preserved if name not in names]
    answer = AnswerFolder(folder, names, preserved)

    summary = replace(summary, notes=[*summary.notes, *answer.notes])
    files[f"{kind}.json"] = dump_json({**document, "notes": [*document["notes"], *answer.notes]})
    explorer = None
    further_sheets = []
    if isinstance(result, Plan):
        explorer = explorer_data(result)
        further_sheets = [*wide_tables(result), *planner_tables.values()]
    if has_workbook:
        files[f"{kind}.xlsx"] = workbook(summary, further_sheets)
    # The page's list of items has the same levels.
    on_page = [table for table in summary.tables if table.title != SETTINGS_TITLE]
    files["report.html"] = html_page(replace(summary, tables=on_page), figures, explorer)
    answer.write(files)
    return answer.notes


def _drawings(result: Plan | Study | Rev | Frontier | None) -> dict[str, tuple[str, bytes]]:
    """Return the caption and the SVG of each figure. A site's page draws its items by itself."""
    is_large = isinstance(result, Plan) and is_site(result)
    if result is None or (isinstance(result, Plan) and is_large and not result.certificate):
        return {}
    from policies.reports.figures import pictures_of, plot  # matplotlib is slow to import
    from policies.reports.style import render

    return {
        kind: (picture.caption, render(plot(result, kind), "svg"))
        for kind, picture in pictures_of(result).items()
        if kind == "bound" or not is_large
    }
