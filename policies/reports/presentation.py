"""Chooses the summary and the report files for each kind of result."""

from __future__ import annotations

from pathlib import Path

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
            are_at_hand = not callable(result._marginal_values)
            return plan_sheet(result, with_marginal_values=may_simulate or are_at_hand)
        case Study():
            return study_summary(result)
        case Rev():
            return rev_summary(result)
        case Frontier():
            return frontier_sheet(result)


def write_report(result: Plan | Study | Rev | Frontier, folder: Path) -> list[str]:
    """Write a result's files, and return a note for each file that was in the way."""
    from policies.reports import folders  # it imports matplotlib, which is slow

    match result:
        case Plan():
            return folders.save_plan(result, folder)
        case Study():
            return folders.save_study(result, folder)
        case Rev():
            return folders.save_rev(result, folder)
        case Frontier():
            return folders.save_frontier(result, folder)
