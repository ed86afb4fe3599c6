"""Summarises a closed-loop study: which strategy cost least, and how sure that is."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from netmodel.core.errors import join_names
from netmodel.dynamics.period import ACCOUNTS
from policies.reports.histories import histories_of, histories_table
from policies.reports.tables import Percent, ReportTable, Summary, counted, format_cell
from policies.results.study import Study

_MIN_FILL_RATE_GAP = 0.01  # a smaller difference in fill rate is not worth a sentence
_TOLERATED_EXCESS_SHORTAGE = 0.5  # as a share of the shortage that a target allows


def study_summary(study: Study) -> Summary:
    """Return a summary that compares the cheapest strategy with each of the others."""
    statistics = study.strategies
    best, *others = sorted(study.labels, key=lambda label: statistics[label]["mean"])
    lead = [
        f"{best} cost {format_cell(statistics[best]['mean'])} on average, over "
        f"{counted(len(study.records), 'replication')} of "
        f"{counted(study.settings['length'], 'period')}."
    ]
    for other in others:
        lead.append(_cost_verdict(study, best, other) + _service_verdict(study, best, other))
    lead += _missed_target_sentences(study)
    tables = [
        strategies_table(study),
        _service_table(study),
        _differences_table(study),
        _solves_table(study),
        histories_table(histories_of(study.network) if study.network else {}),
    ]
    return Summary("Closed-loop study", lead, tables, study.notes)


def strategies_table(study: Study) -> ReportTable:
    """Return each strategy's mean cost of a replication, with its parts and its fill rate."""
    rows = [
        (
            label,
            statistics["mean"],
            statistics["sd"],
            *(statistics[account] for account in ACCOUNTS),
            Percent(statistics["service_level"]),
            statistics["wins"],
        )
        for label, statistics in study.strategies.items()
    ]
    header = ("Strategy", "Mean", "SD", "Holding", "Stockout", "Operating", "Fill rate", "Wins")
    return ReportTable("Cost of a replication", header, rows)


def period_costs_table(study: Study) -> ReportTable:
    """Return the costs of a study, with a row for each strategy, replication and period."""
    rows = []
    for label in study.labels:
        costs = np.stack([study.series(label, account) for account in ACCOUNTS], -1)
        for number, by_period in zip(sorted(study.records), costs.tolist(), strict=True):
            rows += [(label, number, period, *cells) for period, cells in enumerate(by_period)]
    header = ("Strategy", "Replication", "Period", *map(str.title, ACCOUNTS))
    return ReportTable("", header, rows)


def _cost_verdict(study: Study, best: str, other: str) -> str:
    """Return sentences on what `best` saves against `other`, and whether that is significant."""
    difference = study.difference(best, other)
    other_cost = f"{other} cost {format_cell(study.strategies[other]['mean'])}."
    if difference["half_width"] is None:
        return f"{other_cost} One replication cannot show a significant difference."
    if not difference["relative"]:
        return f"{other_cost} The difference is not significant."
    saving = format_cell(-difference["mean"])
    if difference["half_width"]:
        saving += f" +/- {format_cell(difference['half_width'])}"
    verdict = "significant" if difference["significant"] else "not significant"
    return (
        f"Against {other} it saves {-difference['relative']:.1%} ({saving}, paired, 95%). "
        f"The difference is {verdict}."
    )


def _service_verdict(study: Study, best: str, other: str) -> str:
    """Return a sentence to append on the product whose fill rates differ most, or else ""."""
    best_rates = study.strategies[best]["service_levels"]
    other_rates = study.strategies[other]["service_levels"]
    gaps = {name: abs(best_rates[name] - other_rates[name]) for name in best_rates}
    product = max(gaps, key=gaps.__getitem__, default=None)
    if product is None or gaps[product] < _MIN_FILL_RATE_GAP:
        return ""
    return (
        f" Service differs: {best} serves {best_rates[product]:.1%} of {product} on time, and "
        f"{other} {other_rates[product]:.1%}."
    )


def _missed_target_sentences(study: Study) -> list[str]:
    """Return a sentence for each strategy that clearly misses a fill-rate target."""
    sentences = []
    for label, statistics in study.strategies.items():
        reached = statistics["service_levels"]
        missed = []
        for name, target in _targets_of(study).items():
            tolerance = min(_MIN_FILL_RATE_GAP, _TOLERATED_EXCESS_SHORTAGE * (1 - target))
            if reached[name] < target - tolerance:
                missed.append(f"{name} ({reached[name]:.1%} for {target:.1%})")
        if missed:
            sentences.append(
                f"{label} misses the target for {join_names(missed)}, which its cost does not show."
            )
    return sentences


def _service_table(study: Study) -> ReportTable:
    """Return each product's fill rate under each strategy, the worst served first."""
    fill_rates = [statistics["service_levels"] for statistics in study.strategies.values()]
    targets = _targets_of(study)
    rows = []
    for name in sorted(fill_rates[0], key=lambda name: min(rates[name] for rates in fill_rates)):
        target = Percent(targets[name]) if name in targets else None
        rows.append((name, *(Percent(rates[name]) for rates in fill_rates), target))
    header = ("Material", *study.labels, "Target")
    return ReportTable("Demand served on time", header, rows).without_blank_columns()


def _differences_table(study: Study) -> ReportTable:
    """Return each strategy's paired difference in cost from the first strategy."""
    baseline, *others = study.labels
    rows = []
    for label in others:
        difference = study.strategies[label]["difference"]
        relative = Percent(difference["relative"] or 0)
        significant = "yes" if difference["significant"] else "no"
        rows.append((label, difference["mean"], difference["half_width"], relative, significant))
    header = ("Strategy", "Difference", "95% +/-", "Relative", "Significant")
    return ReportTable(f"Paired difference from {baseline}", header, rows)


def _solves_table(study: Study) -> ReportTable:
    """Return the number and duration of each strategy's solves, and the size of its model."""
    rows = []
    for label, statistics in study.strategies.items():
        size = statistics["size"] or {}
        keys = ("solves", "solves_at_limit", "mean_seconds", "max_seconds")
        effort = [statistics[key] for key in keys]
        rows.append((label, *effort, size.get("columns"), size.get("integers"), size.get("rows")))
    effort_titles = ("Solves", "At a limit", "Mean s", "Longest s")
    return ReportTable("Solves", ("Strategy", *effort_titles, "Columns", "Integers", "Rows"), rows)


def _targets_of(study: Study) -> Mapping[str, float]:
    """Return the fill-rate targets. A study that was loaded from a folder does not know them."""
    return study.network.targets if study.network else {}
