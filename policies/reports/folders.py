"""Writes a result into a folder: one self-contained page, JSON and CSV."""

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

from lpkit.files import PathLike, write_atomically
from netmodel import InputError
from netmodel.period import ACCOUNTS
from policies.plans import Plan
from policies.policy import dump_json
from policies.reports import summaries
from policies.reports.figures import pictures, plot
from policies.reports.style import render
from policies.reports.summary import Summary, Table, show
from policies.studies.manifest import digest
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


def save_plan(plan: Plan, folder: PathLike) -> Plan:
    path, case = open_folder(folder), digest(plan.network.plain())
    if kept := _keep_foreign_policy(path, case):
        note = f"{path} held a policy that was edited or is for other data. It is kept as {kept}."
        plan = replace(plan, notes=(*plan.notes, note))
    tables = {"rates": summaries.rates_table(plan), "stock": summaries.stock_table(plan)}
    if plan.policy:
        plan.policy.save(path / "policy.json")
        tables["levels"] = summaries.levels_table(plan)
    _save(path, "plan", plan, summaries.plan_summary(plan), tables, {"network": case})
    return plan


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
    folder: Path,
    name: str,
    item: Any,
    summary: Summary,
    tables: Mapping[str, Table],
    more: Mapping[str, Any] | None = None,
) -> None:
    write_atomically(folder / f"{name}.json", [dump_json({**item.to_dict(), **(more or {})})])
    for stem, table in tables.items():
        write_atomically(folder / f"{stem}.csv", [table.csv()])
    figures = []
    for kind, (caption, _) in pictures(item).items():
        picture = render(plot(item, kind), "svg")
        write_atomically(folder / f"{kind}.svg", [picture])
        figures.append((caption, base64.b64encode(picture).decode()))
    page = _PAGES.get_template("report.html").render(summary=summary, figures=figures, show=show)
    write_atomically(folder / "report.html", [page.encode()])
