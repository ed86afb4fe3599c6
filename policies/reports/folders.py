"""Writes a result into a folder: one self-contained page, JSON, CSV and a workbook."""

from __future__ import annotations

import base64
import json
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import jinja2
import numpy as np

from netmodel.dynamics.period import ACCOUNTS
from policies.core.storage.answer_folder import AnswerFolder
from policies.core.storage.json_files import digest, dump_json
from policies.reports import plan_tables, sheet, wording
from policies.reports.figures import pictures, plot
from policies.reports.style import render
from policies.reports.tables import ReportTable, Summary, show
from policies.reports.workbook import workbook
from policies.results.frontier import Frontier
from policies.results.plan import Plan
from policies.results.rev import Rev
from policies.results.study import Study

_PAGES = jinja2.Environment(
    loader=jinja2.PackageLoader(__package__ or ""), autoescape=True, trim_blocks=True
)


def save_plan(plan: Plan, path: Path) -> list[str]:
    """Returns a note for each file that was in the way."""
    case = digest(plan.problem.network.plain())
    tables = {"rates": plan_tables.rates_table(plan), "stock": plan_tables.stock_table(plan)}
    further = {}
    if plan.policy:
        further["policy.json"] = dump_json(plan.policy.to_dict())
        tables["levels"] = plan_tables.levels_table(plan)
    doubtful = () if _holds_policy_for(path, case) else ("policy.json",)
    document = {**plan.to_dict(), "network": case}
    return _save(path, "plan", plan, document, sheet.plan_sheet(plan), tables, further, doubtful)


def save_decision(summary: Summary, document: Mapping[str, Any], folder: Path) -> list[str]:
    """Returns a note for each file that was in the way."""
    return _save(folder, "decision", None, document, summary, {"rates": summary.tables[0]})


def save_evaluation(made: Plan, folder: Path) -> None:
    _save(folder, "evaluation", made, made.evaluation.to_dict(), sheet.plan_sheet(made), {})


def save_frontier(curve: Frontier, folder: Path) -> list[str]:
    summary = sheet.frontier_sheet(curve)
    return _save(
        folder, "frontier", curve, curve.to_dict(), summary, {"frontier": summary.tables[0]}
    )


def _holds_policy_for(folder: Path, case: str) -> bool:
    """Whether its policy file is just what an earlier plan of this case wrote."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        earlier = json.loads((folder / "plan.json").read_bytes())
        policy = json.loads((folder / "policy.json").read_bytes())
        return bool(earlier["network"] == case and earlier["policy"] == policy)
    return False


def save_study(study: Study, folder: Path) -> list[str]:
    rows = [
        (label, number, period, *costs)
        for label in study.labels
        for number, by_period in zip(
            sorted(study.records),
            np.stack([study.series(label, a) for a in ACCOUNTS], -1),
            strict=True,
        )
        for period, costs in enumerate(by_period.tolist())
    ]
    costs = ReportTable("", ("Strategy", "Replication", "Period", *map(str.title, ACCOUNTS)), rows)
    tables = {"summary": wording.strategies_table(study), "costs": costs}
    return _save(folder, "study", study, study.to_dict(), wording.study_summary(study), tables)


def save_rev(result: Rev, folder: Path) -> list[str]:
    summary = wording.rev_summary(result)
    return _save(folder, "rev", result, result.to_dict(), summary, {"rev": summary.tables[0]})


def _save(
    folder: Path,
    name: str,
    item: Any,
    document: Mapping[str, Any],
    summary: Summary,
    tables: Mapping[str, ReportTable],
    further: Mapping[str, bytes] | None = None,
    doubtful: tuple[str, ...] = (),
) -> list[str]:
    """All is made before anything is written. Returns notes on files that were in the way."""
    files = {f"{stem}.csv": table.csv() for stem, table in tables.items()} | dict(further or {})
    figures = {}
    for kind, (caption, _) in pictures(item).items() if item else ():
        files[f"{kind}.svg"] = render(plot(item, kind), "svg")
        figures[kind] = (caption, base64.b64encode(files[f"{kind}.svg"]).decode())
    has_workbook = any(table.tab for table in summary.tables[:1])
    names = [*files, f"{name}.json", "report.html", *([f"{name}.xlsx"] if has_workbook else [])]
    # A policy is set aside even where the new answer has none, so that it is not taken for its own.
    names += [name for name in doubtful if name not in names and (folder / "plan.json").exists()]
    answer = AnswerFolder(folder, names, doubtful)

    summary = replace(summary, notes=[*summary.notes, *answer.notes])
    files[f"{name}.json"] = dump_json({**document, "notes": [*document["notes"], *answer.notes]})
    if has_workbook:
        files[f"{name}.xlsx"] = workbook(summary)
    placed = {kind for table in summary.tables if table.rows for kind in table.pictures}
    page = _PAGES.get_template("report.html").render(
        summary=summary, figures=figures, placed=placed, show=show
    )
    answer.write(files | {"report.html": page.encode(errors="replace")})
    return answer.notes
