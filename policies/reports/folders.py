"""Writes a result into a folder: one self-contained page, JSON and CSV."""

from __future__ import annotations

import base64
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import jinja2
import numpy as np

from lpkit.files import PathLike, write_atomically
from netmodel import InputError
from netmodel.trajectory import ACCOUNTS
from policies.plans import Plan
from policies.policy import dump_json
from policies.reports import summaries
from policies.reports.figures import pictures, plot
from policies.reports.style import render
from policies.reports.summary import Summary, Table, show
from policies.studies.residual import Rev
from policies.studies.results import Study
from policies.studies.store import MANIFEST

_PAGES = jinja2.Environment(
    loader=jinja2.PackageLoader(__package__ or ""), autoescape=True, trim_blocks=True
)


def open_folder(folder: PathLike) -> Path:
    """A folder for a plan or an REV result, whose report must not replace a study's."""
    path = Path(folder)
    if (path / MANIFEST).exists():
        raise InputError(f"{folder} holds a study. Choose another folder.")
    path.mkdir(parents=True, exist_ok=True)
    return path


def save_plan(plan: Plan, folder: PathLike) -> None:
    path = open_folder(folder)
    tables = {"rates": summaries.rates_table(plan), "stock": summaries.stock_table(plan)}
    if plan.policy:
        plan.policy.save(path / "policy.json")
        tables["levels"] = summaries.levels_table(plan)
    _save(path, "plan", plan, summaries.plan_summary(plan), tables)


def save_study(study: Study, folder: Path) -> None:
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
    costs = Table("", ("Strategy", "Replication", "Period", *map(str.title, ACCOUNTS)), rows)
    tables = {"summary": summaries.strategies_table(study), "costs": costs}
    _save(folder, "study", study, summaries.study_summary(study), tables)


def save_rev(result: Rev, folder: PathLike) -> None:
    summary = summaries.rev_summary(result)
    _save(open_folder(folder), "rev", result, summary, {"rev": summary.tables[0]})


def _save(
    folder: Path, name: str, item: Any, summary: Summary, tables: Mapping[str, Table]
) -> None:
    write_atomically(folder / f"{name}.json", [dump_json(item.to_dict())])
    for stem, table in tables.items():
        write_atomically(folder / f"{stem}.csv", [table.csv()])
    figures = []
    for kind, (caption, _) in pictures(item).items():
        picture = render(plot(item, kind), "svg")
        write_atomically(folder / f"{kind}.svg", [picture])
        figures.append((caption, base64.b64encode(picture).decode()))
    page = _PAGES.get_template("report.html").render(summary=summary, figures=figures, show=show)
    write_atomically(folder / "report.html", [page.encode()])
