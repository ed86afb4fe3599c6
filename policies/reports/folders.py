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
from policies.reports import wording
from policies.reports.figures import pictures, plot
from policies.reports.style import render
from policies.reports.tables import Summary, Table, show
from policies.results.residual import Residuals
from policies.results.solution import Solution
from policies.results.study import Outcomes, series
from policies.results.study import labels as labels_of
from policies.storage.json_files import digest, dump_json
from policies.storage.study_folder import MANIFEST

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


def save_plan(plan: Solution, document: Mapping[str, Any], folder: PathLike) -> tuple[str, ...]:
    """Returns the plan's notes, with one more if a policy had to be set aside."""
    path, case = open_folder(folder), digest(plan.problem.network.plain())
    if kept := _keep_foreign_policy(path, case):
        note = f"{path} held a policy that was edited or is for other data. It is kept as {kept}."
        plan = replace(plan, notes=(*plan.notes, note))
    tables = {"rates": wording.rates_table(plan), "stock": wording.stock_table(plan)}
    if plan.policy:
        plan.policy.save(path / "policy.json")
        tables["levels"] = wording.levels_table(plan)
    document = {**document, "notes": plan.notes, "network": case}
    _save(path, "plan", plan, document, wording.plan_summary(plan), tables)
    return plan.notes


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


def save_rev(result: Residuals, document: Mapping[str, Any], folder: PathLike) -> None:
    summary = wording.rev_summary(result)
    _save(open_folder(folder), "rev", result, document, summary, {"rev": summary.tables[0]})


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
    figures = []
    for kind, (caption, _) in pictures(item).items():
        picture = render(plot(item, kind), "svg")
        write_atomically(folder / f"{kind}.svg", [picture])
        figures.append((caption, base64.b64encode(picture).decode()))
    page = _PAGES.get_template("report.html").render(summary=summary, figures=figures, show=show)
    write_atomically(folder / "report.html", [page.encode()])
