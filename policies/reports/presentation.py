"""Chooses the summary and the report files for each kind of result."""

from __future__ import annotations

from pathlib import Path

from policies.reports.first_screen import first_screen
from policies.reports.frontier_sheet import frontier_sheet
from policies.reports.rev_summary import rev_summary
from policies.reports.sheet import plan_sheet
from policies.reports.study_summary import study_summary
from policies.reports.tables import Summary
from policies.results.frontier import Frontier
from policies.results.plan import Plan
from policies.results.rev import Rev
from policies.results.study import Study


def summary_of(result: Plan | Study | Rev | Frontier, may_simulate: bool) -> Summary:
    """Return a result's summary. Without `may_simulate`, it has only what is at hand."""
    match result:
        case Plan():
            return plan_sheet(result, may_simulate)
        case Study():
            return study_summary(result)
        case Rev():
            return rev_summary(result)
        case Frontier():
            return frontier_sheet(result)


def text_of(result: Plan | Study | Rev | Frontier) -> str:
    """Return what the command prints: a plan's first screen, or another result's whole summary."""
    summary = summary_of(result, may_simulate=True)
    return first_screen(summary) if isinstance(result, Plan) else summary.text()


def html_of(result: Plan | Study | Rev | Frontier) -> str:
    """Return a result's summary as HTML for a notebook, without simulating anything."""
    from policies.reports.pages import html_fragment

    return html_fragment(summary_of(result, may_simulate=False))


def write_report(result: Plan | Study | Rev | Frontier, folder: Path) -> list[str]:
    """Write a result's files, and return a note for each file that was in the way."""
    from policies.reports import folders  # its libraries are slow to import

    match result:
        case Plan():
            return folders.save_plan(result, folder)
        case Study():
            return folders.save_study(result, folder)
        case Rev():
            return folders.save_rev(result, folder)
        case Frontier():
            return folders.save_frontier(result, folder)
