"""Writes a result into a folder: one self-contained page, JSON, CSV and a workbook."""

from __future__ import annotations

import base64
import itertools
import json
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import jinja2
import numpy as np

from lpkit.files import write_atomically
from netmodel.period import ACCOUNTS
from policies.reports import plan_tables, sheet, wording
from policies.reports.figures import pictures, plot
from policies.reports.style import render
from policies.reports.tables import Summary, Table, show
from policies.reports.workbook import workbook
from policies.results.frontier import Curve
from policies.results.residual import Residuals
from policies.results.solution import Solution
from policies.results.study import Outcomes, series
from policies.results.study import labels as labels_of
from policies.storage.json_files import digest, dump_json

_PAGES = jinja2.Environment(
    loader=jinja2.PackageLoader(__package__ or ""), autoescape=True, trim_blocks=True
)


def save_plan(plan: Solution, document: Mapping[str, Any], path: Path) -> tuple[str, ...]:
    """Returns the plan's notes, with one more if a policy had to be set aside."""
    case = digest(plan.problem.network.plain())
    if kept := _keep_foreign_policy(path, case):
        note = f"{path} held a policy that was edited or is for other data. It is kept as {kept}."
        plan = replace(plan, notes=(*plan.notes, note))
    tables = {"rates": plan_tables.rates_table(plan), "stock": plan_tables.stock_table(plan)}
    if plan.policy:
        plan.policy.save(path / "policy.json")
        tables["levels"] = plan_tables.levels_table(plan)
    document = {**document, "notes": plan.notes, "network": case}
    _save(path, "plan", plan, document, sheet.plan_sheet(plan), tables)
    return plan.notes


def save_evaluation(made: Solution, document: Mapping[str, Any], folder: Path) -> None:
    _save(folder, "evaluation", made, document, sheet.plan_sheet(made), {})


def save_frontier(curve: Curve, document: Mapping[str, Any], folder: Path) -> None:
    summary = sheet.frontier_sheet(curve)
    _save(folder, "frontier", curve, document, summary, {"frontier": summary.tables[0]})


def _keep_foreign_policy(folder: Path, case: str) -> str | None:
    """Rename a policy file, unless it is just what an earlier plan of this case wrote."""
    if not (path := folder / "policy.json").exists():
        return None
    with suppress(OSError, ValueError, KeyError, TypeError):
        earlier = json.loads((folder / "plan.json").read_bytes())
        if earlier["network"] == case and earlier["policy"] == json.loads(path.read_bytes()):
            return None
    names = (f"policy.old{number}.json" for number in itertools.count(1))
    name = next(name for name in names if not (folder / name).exists())
    path.rename(folder / name)
    return name


def save_study(study: Outcomes, document: Mapping[str, Any], folder: Path) -> None:
    rows = [
        (label, number, period, *costs)
        for label in labels_of(study)
        for number, by_period in zip(
            sorted(study.records),
            np.stack([series(study, label, a) for a in ACCOUNTS], -1),
            strict=True,
        )
        for period, costs in enumerate(by_period.tolist())
    ]
    costs = Table("", ("Strategy", "Replication", "Period", *map(str.title, ACCOUNTS)), rows)
    tables = {"summary": wording.strategies_table(study), "costs": costs}
    _save(folder, "study", study, document, wording.study_summary(study), tables)


def save_rev(result: Residuals, document: Mapping[str, Any], folder: Path) -> None:
    summary = wording.rev_summary(result)
    _save(folder, "rev", result, document, summary, {"rev": summary.tables[0]})


def _save(
    folder: Path,
    name: str,
    item: Any,
    document: Mapping[str, Any],
    summary: Summary,
    tables: Mapping[str, Table],
) -> None:
    write_atomically(folder / f"{name}.json", [dump_json(document)])
    for stem, table in tables.items():
        write_atomically(folder / f"{stem}.csv", [table.csv()])
    if any(table.tab for table in summary.tables[:1]):
        write_atomically(folder / f"{name}.xlsx", [workbook(summary)])
    figures = {}
    for kind, (caption, _) in pictures(item).items():
        picture = render(plot(item, kind), "svg")
        write_atomically(folder / f"{kind}.svg", [picture])
        figures[kind] = caption, base64.b64encode(picture).decode()
    placed = {kind for table in summary.tables if table.rows for kind in table.pictures}
    page = _PAGES.get_template("report.html").render(
        summary=summary, figures=figures, placed=placed, show=show
    )
    write_atomically(folder / "report.html", [page.encode()])
