"""What each result says, in words and tables. Each leads with the answer."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from netmodel import Decision, Network, State
from netmodel.errors import listed
from netmodel.period import ACCOUNTS
from netmodel.schedule import Schedule
from policies.distortions import assumption
from policies.intervals import standard_deviation
from policies.reports import proof
from policies.reports.sentences import sentences
from policies.reports.tables import Percent, Summary, Table, show
from policies.results.residual import Residuals
from policies.results.solution import Solution, relative_gap, total_cost
from policies.results.study import Outcomes, difference, statistics
from policies.results.study import labels as labels_of
from policies.rule.binding import bind_rule
from policies.rule.parameters import levels_in
from policies.simulation import Evaluation

_SERVICE_DIFFERS = 0.01


def description_summary(facts: Mapping[str, Any]) -> Summary:
    counts = [
        _count(len(facts[key]), word)
        for key, word in (("materials", "material"), ("units", "unit"))
    ]
    lead = [
        *(f"Warning: {warning}" for warning in facts["warnings"]),
        f"{', '.join(counts)}, {_count(facts['path_count'], 'processing path')}. "
        f"Uncertain: {listed(facts['uncertain']) or 'nothing'}.",
    ]
    if facts["bottleneck"] and facts["headroom"]:
        lead.append(
            f"Bottleneck: {listed(facts['bottleneck'])}, "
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
        (name, listed([f"{weight:.4g} x {other}" for other, weight in row.items()]))
        for name, row in facts["weights"].items()
        if row
    ]
    tables = [
        histories_table(facts["histories"]),
        Table(
            "Mean load",
            ("Resource", "Load", "Limit", "Use"),
            sorted(loads, key=lambda row: -row[3]),
        ),
        Table(
            "Parallel arrangements",
            ("Resources", "Materials"),
            [(listed(a["resources"]), listed(a["materials"])) for a in facts["parallel"]],
        ),
        Table(
            f"Chains in series{cut}",
            ("Downstream first",),
            [(" < ".join(chain),) for chain in facts["series"]],
        ),
        Table("Recycles", ("From", "To"), [tuple(edge.values()) for edge in facts["recycles"]]),
        Table("Echelon weights", ("Material", "Its position also counts"), weights),
    ]
    return Summary("Network", lead, tables, facts["notes"])


def histories_of(network: Network) -> dict[str, dict[str, Any]]:
    return {name: history.series.summary() for name, history in network.histories.items()}


def histories_table(histories: Mapping[str, Mapping[str, Any]]) -> Table:
    keys = "first last step rows_used rows_left_out mean least greatest"
    rows = [
        (name, Path(own["file"]).name, *(own[key] for key in keys.split()))
        for name, own in histories.items()
    ]
    header = "Quantity,File,From,To,Period,Rows used,Left out,Mean,Least,Greatest"
    return Table("Histories, as read", header.split(","), rows)


def evaluation_summary(result: Evaluation) -> Summary:
    costs = Table(
        "Mean cost",
        ("Holding", "Stockout", "Operating"),
        [[getattr(result, name) for name in ACCOUNTS]],
    )
    return Summary(
        "Evaluation",
        [_priced(result, "scenario"), *_proved(result.certificate)],
        [costs, _fill_rates(result)],
        [*result.notes, *assumption(result.assumed)],
    )


def plan_summary(plan: Solution) -> Summary:
    share = relative_gap(plan) or 0
    gap = f", within {share:.2%} of the model's optimum" * (share >= 1e-6)
    lead = [
        f"{plan.strategy} ({plan.status}): expected cost {show(total_cost(plan))} on its own "
        f"{_count(len(plan.problem.scenarios), 'scenario')}{gap}."
    ]
    if plan.holdout:
        lead.insert(0, _priced(plan.holdout, "fresh scenario"))
    lead += _proved(plan.certificate, plan.strategy) or [proof.UNKNOWN] * (
        plan.strategy == "search"
    )
    tables = [rates_table(plan), stock_table(plan)]
    if plan.policy:
        tables += policy_tables(plan)
    costs = [("Own scenarios", *plan.costs.values(), total_cost(plan))]
    if plan.holdout:
        costs.append(
            ("Fresh scenarios", *(getattr(plan.holdout, name) for name in (*ACCOUNTS, "cost")))
        )
    tables.append(Table("Expected cost", ("", "Holding", "Stockout", "Operating", "Total"), costs))
    if plan.holdout and len(plan.holdout.service_levels) > 1:
        tables.append(_fill_rates(plan.holdout))
    tables.append(histories_table(histories_of(plan.problem.network)))
    return Summary("Plan", lead, tables, plan.notes)


def decision_summary(
    network: Network, state: State, decision: Decision, notes: Sequence[str]
) -> Summary:
    rows = [
        (name, *amounts)
        for name in network.materials
        if any(
            amounts := [
                part.get(name) for part in (decision.supply, decision.disposal, decision.unmet)
            ]
        )
    ]
    tables = [
        Table("Run now", ("Unit", "Rate"), list(decision.rates.items())),
        Table("Materials now", ("Material", "Supply taken", "Thrown away", "Demand unmet"), rows),
    ]
    return Summary(
        "Decision", [f"For {network.labels.get('period', 'period')} {state.period}:"], tables, notes
    )


def rates_table(plan: Solution) -> Table:
    return Table("Run now", ("Unit", "Rate"), list(plan.decision.rates.items()))


def stock_table(plan: Solution) -> Table:
    rows = [
        (
            name,
            plan.decision.supply.get(name),
            plan.decision.disposal.get(name),
            plan.stock.get(name),
        )
        for name in plan.problem.network.materials
    ]
    used = [0, *(i for i in (1, 2, 3) if i == 3 or any(row[i] for row in rows))]
    header = ("Material", "Supply taken", "Thrown away", "Net stock after")
    kept = [[row[i] for i in used] for row in rows if any(row[i] is not None for i in used[1:])]
    return Table("Materials now", [header[i] for i in used], kept)


def policy_tables(plan: Solution) -> list[Table]:
    assert plan.policy
    steps = [(text,) for text in sentences(plan.policy, plan.problem.network)]
    shared = bind_rule(plan.policy, plan.problem.network).sourcing.shared
    varying = {
        " / ".join(key): level
        for key, level in levels_in(plan.policy).items()
        if np.ptp(level.entries) and (key[0] != "basestocks" or shared[key[1]])
    }
    return [
        Table("The policy: in each period", ("Step",), steps, numbered=True),
        _by_period(plan, "Its figures", "Level", varying),
    ]


def levels_table(plan: Solution) -> Table:
    levels = levels_in(plan.policy) if plan.policy else {}
    basestocks = {key[1]: level for key, level in levels.items() if key[0] == "basestocks"}
    return _by_period(plan, "Echelon basestock levels", "Material", basestocks)


def _by_period(plan: Solution, title: str, kind: str, levels: Mapping[str, Schedule]) -> Table:
    cycle, periods = plan.problem.level_cycle, plan.problem.scenarios.periods
    if cycle and plan.policy:
        periods = range(plan.policy.start, plan.policy.start + cycle)
    rows = [(name, *level.over(range(len(periods))).tolist()) for name, level in levels.items()]
    if cycle == 1:
        return Table(title, (kind, "Level"), rows)
    return Table(
        f"{title}, by period{' of a cycle that repeats' * bool(cycle)}",
        (kind, *map(str, periods)),
        rows,
    )


def study_summary(study: Outcomes) -> Summary:
    results, labels = statistics(study), labels_of(study)
    best, *others = sorted(labels, key=lambda label: results[label]["mean"])
    lead = [
        f"{best} cost {show(results[best]['mean'])} on average, over "
        f"{_count(len(study.records), 'replication')} of "
        f"{_count(study.settings['length'], 'period')}."
    ]
    for other in others:
        change, service = difference(study, best, other), _service_verdict(results, best, other)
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
        Table(
            f"Paired difference from {labels[0]}",
            ("Strategy", "Difference", "95% +/-", "Relative", "Significant"),
            differences,
        ),
        Table(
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


def service_table(study: Outcomes) -> Table:
    rates = [result["service_levels"] for result in statistics(study).values()]
    rows = [(name, *(Percent(own[name]) for own in rates)) for name in rates[0]]
    return Table(
        "Demand served on time",
        ("Material", *labels_of(study)),
        sorted(rows, key=lambda row: min(row[1:])),
    )


def strategies_table(study: Outcomes) -> Table:
    rows = [
        (
            label,
            r["mean"],
            r["sd"],
            *(r[name] for name in ACCOUNTS),
            Percent(r["service_level"]),
            r["wins"],
        )
        for label, r in statistics(study).items()
    ]
    header = ("Strategy", "Mean", "SD", "Holding", "Stockout", "Operating", "Fill rate", "Wins")
    return Table("Cost of a replication", header, rows)


def rev_summary(result: Residuals) -> Summary:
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
        f"{name} on {_count(size, 'scenario')} makes the best first decisions: "
        f"{show(excess)} above the optimum of {show(result.optimum)}.",
        f"The value of the stochastic solution is {show(result.vss)}; "
        f"that of perfect information is {show(result.evpi)}.",
    ]
    table = Table(
        "Residual expected value", ("Strategy", "Scenarios", "Mean", "SD", "Above optimum"), rows
    )
    return Summary("Residual expected value", lead, [table], result.notes)


def _proved(certificate: Mapping[str, Any] | None, strategy: str = "") -> list[str]:
    return (
        [proof.verdict(certificate), *proof.details(certificate, strategy)] if certificate else []
    )


def _priced(result: Evaluation, kind: str) -> str:
    return (
        f"The policy costs {_interval(result.cost, result.half_width)} "
        f"over {_count(result.periods, 'period')} "
        f"({show(result.cost_per_period)} each) on {_count(result.scenarios, kind)}, "
        f"and serves {result.service_level:.1%} of demand on time."
    )


def _fill_rates(result: Evaluation) -> Table:
    rows = sorted(
        ((name, Percent(share)) for name, share in result.service_levels.items()),
        key=lambda row: row[1],
    )
    return Table("Demand served on time", ("Material", "Fill rate"), rows)


def _interval(value: float, half_width: float | None) -> str:
    return f"{show(value)} +/- {show(half_width)}" if half_width else show(value)


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"
