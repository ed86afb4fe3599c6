"""Summarises the residual expected values (REV) of the strategies' first decisions."""

from __future__ import annotations

from policies.reports.tables import Percent, ReportTable, Summary, counted, format_cell
from policies.results.rev import Rev
from policies.simulation.statistics import standard_deviation

_TITLE = "Residual expected value"


def rev_summary(result: Rev) -> Summary:
    """Return a summary that names the best strategy and sample size, and tabulates them all."""
    rows = []
    for name, by_size in result.values.items():
        for size, values in by_size.items():
            mean = float(values.mean())
            excess = max(mean / result.optimum - 1, 0) if result.optimum else 0
            rows.append((name, int(size), mean, standard_deviation(values), Percent(excess)))
    best_name, best_size, _, _, best_excess = min(rows, key=lambda row: row[2])  # by the mean
    lead = [
        f"{best_name} on {counted(best_size, 'scenario')} makes the best first decisions: "
        f"{format_cell(best_excess)} above the optimum of {format_cell(result.optimum)}.",
        f"The value of the stochastic solution is {format_cell(result.vss)}; "
        f"that of perfect information is {format_cell(result.evpi)}.",
    ]
    table = ReportTable(_TITLE, ("Strategy", "Scenarios", "Mean", "SD", "Above optimum"), rows)
    return Summary(_TITLE, lead, [table], result.notes)
