"""What a description, a study and an REV result say. Each leads with the answer."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from datetime import date
from pathlib import Path
from typing import Any

from netmodel import Network
from netmodel.core.errors import join_names
from netmodel.dynamics.period import ACCOUNTS
from policies.reports.tables import Percent, ReportTable, Summary, counted, show
from policies.results.rev import Rev
from policies.results.study import Study
from policies.simulation.statistics import standard_deviation

_SERVICE_DIFFERS = 0.01


def description_summary(facts: Mapping[str, Any]) -> Summary:
    counts = [
        counted(len(facts[key]), word)
        for key, word in (("materials", "material"), ("units", "unit"))
    ]
    lead = [
        *(f"Warning: {warning}" for warning in facts["warnings"]),
        f"{', '.join(counts)}, {counted(facts['path_count'], 'processing path')}. "
        f"Uncertain: {join_names(facts['uncertain']) or 'nothing'}.",
    ]
    if facts["bottleneck"] and facts["headroom"]:
        lead.append(
            f"Bottleneck: {join_names(facts['bottleneck'])}, "
            f"which allows {facts['headroom']:.2f} times the mean demand."
        )
    loads = [
        (
            name,
            entry["load"],
            entry["limit"],
            Percent(entry["load"] / entry["limit"] if entry["limit"] else 0),
        )
        for name, entry in facts["loads"].items()
    ]
    cut = (
        f" (the first {len(facts['series'])}; there are more)" if facts["series_truncated"] else ""
    )
    weights = [
        (name, join_names([f"{weight:.4g} x {other}" for other, weight in row.items()]))
        for name, row in facts["weights"].items()
        if row
    ]
    tables = [
        histories_table(facts["histories"]),
        ReportTable(
            "Mean load",
            ("Resource", "Load", "Limit", "Use"),
            sorted(loads, key=lambda row: -row[3]),
        ),
        ReportTable(
            "Parallel arrangements",
            ("Resources", "Materials"),
            [(join_names(a["resources"]), join_names(a["materials"])) for a in facts["parallel"]],
        ),
        ReportTable(
            f"Chains in series{cut}",
            ("Downstream first",),
            [(" < ".join(chain),) for chain in facts["series"]],
        ),
        ReportTable(
            "Recycles", ("From", "To"), [tuple(edge.values()) for edge in facts["recycles"]]
        ),
        ReportTable("Echelon weights", ("Material", "Its position also counts"), weights),
    ]
    return Summary("Network", lead, tables, facts["notes"])


def histories_of(network: Network) -> dict[str, dict[str, Any]]:
    return {name: history.series.summary() for name, history in network.histories.items()}


def calendar_of(network: Network) -> str:
    """A sentence that ties period 0 to a date, if a history does."""
    for own in histories_of(network).values():
        with suppress(ValueError):
            last = date.fromisoformat(str(own["last"]))
            return (
                " Period 0 follows the history's last, "
                f"{f'{last:%A} ' * (own['step'] == 'day')}{last}."
            )
    return ""


def histories_table(histories: Mapping[str, Mapping[str, Any]]) -> ReportTable:
    keys = "first last step rows_used rows_left_out mean least greatest"
    rows = [
        (name, Path(own["file"]).name, *(own[key] for key in keys.split()))
        for name, own in histories.items()
    ]
    header = "Quantity,File,From,To,Period,Rows used,Left out,Mean,Least,Greatest"
    return ReportTable("Histories, as read", header.split(","), rows, tab="Histories")


def study_summary(study: Study) -> Summary:
    results, labels = study.strategies, study.labels
    best, *others = sorted(labels, key=lambda label: results[label]["mean"])
    lead = [
        f"{best} cost {show(results[best]['mean'])} on average, over "
        f"{counted(len(study.records), 'replication')} of "
        f"{counted(study.settings['length'], 'period')}."
    ]
    for other in others:
        change, service = study.difference(best, other), _service_verdict(results, best, other)
        if change["half_width"] is None or not change["relative"]:
            verdict = "One replication cannot show a significant difference."
            verdict = (
                verdict if change["half_width"] is None else "The difference is not significant."
            )
            lead.append(f"{other} cost {show(results[other]['mean'])}. {verdict}{service}")
            continue
        verdict = "significant" if change["significant"] else "not significant"
        lead.append(
            f"Against {other} it saves {-change['relative']:.1%} "
            f"({_interval(-change['mean'], change['half_width'])}, paired, 95%). "
            f"The difference is {verdict}.{service}"
        )
    lead += _target_verdicts(results, study.network.targets if study.network else {})
    differences = [
        (
            label,
            change["mean"],
            change["half_width"],
            Percent(change["relative"] or 0),
            "yes" if change["significant"] else "no",
        )
        for label in labels[1:]
        for change in [results[label]["difference"]]
    ]
    solves = [
        (
            label,
            r["solves"],
            r["solves_at_limit"],
            r["mean_seconds"],
            r["max_seconds"],
            *((r["size"] or {}).get(k) for k in ("columns", "integers", "rows")),
        )
        for label, r in results.items()
    ]
    tables = [
        strategies_table(study),
        service_table(study),
        ReportTable(
            f"Paired difference from {labels[0]}",
            ("Strategy", "Difference", "95% +/-", "Relative", "Significant"),
            differences,
        ),
        ReportTable(
            "Solves",
            (
                "Strategy",
                "Solves",
                "At a limit",
                "Mean s",
                "Longest s",
                "Columns",
                "Integers",
                "Rows",
            ),
            solves,
        ),
    ]
    tables.append(histories_table(histories_of(study.network) if study.network else {}))
    return Summary("Closed-loop study", lead, tables, study.notes)


def _service_verdict(results: Mapping[str, Any], best: str, other: str) -> str:
    """The product on which two strategies' fill rates differ most, if they do."""
    own, theirs = (results[label]["service_levels"] for label in (best, other))
    name = max(own, key=lambda name: abs(own[name] - theirs[name]), default=None)
    if name is None or abs(own[name] - theirs[name]) < _SERVICE_DIFFERS:
        return ""
    return (
        f" Service differs: {best} serves {own[name]:.1%} of {name} on time, and {other} "
        f"{theirs[name]:.1%}."
    )


def _target_verdicts(results: Mapping[str, Any], targets: Mapping[str, float]) -> list[str]:
    verdicts = []
    for label, result in results.items():
        reached = result["service_levels"]
        if short := [
            f"{name} ({reached[name]:.1%} for {target:.1%})"
            for name, target in targets.items()
            if reached[name] < target - min(_SERVICE_DIFFERS, 0.5 * (1 - target))
        ]:
            verdicts.append(
                f"{label} misses the target for {join_names(short)}, which its cost does not show."
            )
    return verdicts


def service_table(study: Study) -> ReportTable:
    rates = [result["service_levels"] for result in study.strategies.values()]
    rows = [(name, *(Percent(own[name]) for own in rates)) for name in rates[0]]
    targets = study.network.targets if study.network else {}
    rows.sort(key=lambda row: min(row[1:]))
    rows = [(*row, Percent(targets[row[0]]) if row[0] in targets else None) for row in rows]
    header = ("Material", *study.labels, "Target")
    return ReportTable("Demand served on time", header, rows).without_blanks()


def strategies_table(study: Study) -> ReportTable:
    rows = [
        (
            label,
            r["mean"],
            r["sd"],
            *(r[name] for name in ACCOUNTS),
            Percent(r["service_level"]),
            r["wins"],
        )
        for label, r in study.strategies.items()
    ]
    header = ("Strategy", "Mean", "SD", "Holding", "Stockout", "Operating", "Fill rate", "Wins")
    return ReportTable("Cost of a replication", header, rows)


def rev_summary(result: Rev) -> Summary:
    rows = [
        (
            name,
            int(size),
            float(values.mean()),
            standard_deviation(values),
            Percent(max(float(values.mean()) / result.optimum - 1, 0) if result.optimum else 0),
        )
        for name, by_size in result.values.items()
        for size, values in by_size.items()
    ]
    name, size, _, _, excess = min(rows, key=lambda row: row[2])
    lead = [
        f"{name} on {counted(size, 'scenario')} makes the best first decisions: "
        f"{show(excess)} above the optimum of {show(result.optimum)}.",
        f"The value of the stochastic solution is {show(result.vss)}; "
        f"that of perfect information is {show(result.evpi)}.",
    ]
    table = ReportTable(
        "Residual expected value", ("Strategy", "Scenarios", "Mean", "SD", "Above optimum"), rows
    )
    return Summary("Residual expected value", lead, [table], result.notes)


def _interval(value: float, half_width: float | None) -> str:
    return f"{show(value)} +/- {show(half_width)}" if half_width else show(value)
