"""The planner's sheet: what to run, what to hold, the service, the cost, and where to invest."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from netmodel import Decision, Network, State
from netmodel.core.errors import join_names
from netmodel.dynamics.operation import net_stock
from netmodel.dynamics.period import ACCOUNTS
from policies.analysis.marginal_values import Gains, gains_of, limit_name
from policies.reports import headlines, plan_tables, proof
from policies.reports.headlines import Vocabulary
from policies.reports.tables import Percent, ReportTable, Rough, Summary, counted, rounded, show
from policies.reports.wording import calendar_of, histories_of, histories_table
from policies.results.frontier import Frontier
from policies.results.plan import Plan
from policies.simulation.simulation import Evaluation

_SPENDS_LESS = "Below 0, today's way spends less on buying, making or waste."
_FEW_TANKS = 12  # more are sorted by their cost


def plan_sheet(plan: Plan, with_marginal_values: bool = True) -> Summary:
    """Also for a policy that was only evaluated, which has no strategy."""
    network, result, terms = plan.problem.network, plan.evaluation, Vocabulary(plan.problem.network)
    gains = gains_of(plan) if with_marginal_values else {}
    lead, tiles = headlines.of_plan(plan, gains, terms)
    tables = [
        _run_now(network, plan.decision),
        _service(plan, terms),
        _tanks(plan, terms),
        _costs(result, plan.against, terms),
        _investments(plan, gains, terms),
        replace(plan_tables.stock_table(plan), tab="Materials now")
        if plan.stock
        else _materials_now(network, plan.decision),
        *(plan_tables.policy_tables(plan) if plan.policy else ()),
        histories_table(histories_of(network)),
    ]
    kind = "plan" if plan.strategy else "evaluation"
    span = "the long run" if plan.problem.long_run else counted(result.periods, terms.period)
    return Summary(
        terms.titled(f"{kind} for {span}"),
        lead,
        tables,
        notes=plan.warnings,
        tiles=tiles,
        details=[
            *_method(plan),
            *(proof.details(plan.certificate, plan.strategy) if plan.certificate else ()),
        ],
        footnotes=[note for note in plan.notes if note not in plan.warnings],
    )


def decision_sheet(
    network: Network, state: State, decision: Decision, notes: Sequence[str]
) -> Summary:
    runs = replace(_run_now(network, decision), in_full=True)
    tables = [runs, _materials_now(network, decision, state)]
    lead = f"For {Vocabulary(network).period} {state.period}.{calendar_of(network)}"
    return Summary(
        "Decision",
        [lead] if runs.rows else [lead, runs.remark],
        tables,
        notes,
    )


def frontier_sheet(curve: Frontier) -> Summary:
    terms, points = Vocabulary(curve.network), curve.points
    lead, tiles = headlines.of_frontier(points, terms)
    costs = [
        (
            Percent(point["fill_rate"]),
            Percent(min(point["service_levels"].values())),
            "yes" if point["met"] else "no",
            Rough(point["holding"]),
            Rough(point["cost_per_period"] - point["unavoidable"]),
            Rough(point["cost_per_period"], 0.01 * point["holding"])
            if point["unavoidable"]
            else None,
        )
        for point in points
    ]
    header = ("Target", "Lowest reached", "Met", "Holding", "Can be influenced", "In all")
    stock = [
        (name, curve.network.measures.get(name), *(Rough(point["stock"][name]) for point in points))
        for name in points[0]["stock"]
    ]
    targets = [f"{point['fill_rate'] * 100:g}%" for point in points]
    tables = [
        ReportTable(terms.cost_title, header, costs, tab="Frontier", pictures=["frontier"]),
        ReportTable("Typical stock, by target", ("Tank", "Unit", *targets), stock, tab="Stock"),
    ]
    title = terms.titled("what service costs")
    return Summary(
        title,
        lead,
        [table.without_blanks() for table in tables],
        curve.warnings,
        tiles,
        footnotes=[n for n in curve.notes if n not in curve.warnings],
    )


def _run_now(network: Network, decision: Decision) -> ReportTable:
    terms, graph = Vocabulary(network), network.topology.graph

    def gives(unit: str, rate: float) -> str:
        made = (
            [terms.amount(rate * network.ratios[unit, m], m) for m in graph[unit]]
            if rate > 1e-9
            else []
        )
        own = network.deliveries.get(unit)
        wait = round(own.mean_lead_time) if own else int(network.lead_time[network.index[unit]])
        return (
            join_names(made, 3)
            + f", in {'about ' * bool(own and len(own.ages) > 1)}{counted(wait, terms.period)}"
            * bool(wait and made)
        )

    rows = [(unit, rate, gives(unit, rate)) for unit, rate in decision.rates.items()]
    remark = ""
    if len(rows) > _FEW_TANKS:
        running = [row for row in rows if row[1] > 1e-9]
        if len(running) < len(rows):
            remark = f"{'All other units' if running else 'All units'} stand still."
        rows = running
    table = ReportTable("Run now", ("Unit", "Rate", "Gives"), rows, remark=remark, tab="Run now")
    return table.without_blanks() if rows else table


def _materials_now(network: Network, decision: Decision, state: State | None = None) -> ReportTable:
    held = (
        {}
        if state is None
        else dict(zip(network.materials, net_stock(network, state).tolist(), strict=True))
    )
    parts = (decision.supply, decision.disposal, decision.unmet)
    rows = [
        (name, held.get(name) if is_held else None, *(part.get(name) or None for part in parts))
        for name, is_held in zip(
            network.materials, network.storable | network.backordered, strict=True
        )
    ]
    rows = [row for row in rows if any(cell is not None for cell in row[1:])]
    header = ("Material", "Net stock before", "Supply taken", "Thrown away", "Demand unmet")
    return ReportTable("Materials now", header, rows, tab="Materials now").without_blanks()


def _service(plan: Plan, terms: Vocabulary) -> ReportTable:
    before, targets, rows = (plan.against or {}).get("service_levels", {}), plan.targets, []
    for name, share in sorted(plan.evaluation.service_levels.items(), key=lambda item: item[1]):
        own = targets.get(name, {})
        rows.append(
            (
                name,
                Percent(share),
                Percent(own["target"]) if own else None,
                ("yes" if own["met"] else "NO") if own else None,
                Percent(before[name]) if before else None,
                Rough(own["implied_cost"]) if own.get("implied_cost") else None,
            )
        )
    rows.sort(key=lambda row: row[3] != "NO")
    remark = (
        f"A target acts like this cost{terms.in_money} for each unit that is lost, or that waits "
        f"for a {terms.period}."
    )
    header = ("Product", "Fill rate", "Target", "Met", "Today's way", "Implied cost")
    return ReportTable(
        "Demand served on time",
        header,
        rows,
        remark=remark * bool(plan.implied_costs),
        tab="Service",
    ).without_blanks()


def _tanks(plan: Plan, terms: Vocabulary) -> ReportTable:
    network, tanks, before = (
        plan.problem.network,
        plan.evaluation.tanks,
        (plan.against or {}).get("tanks"),
    )
    rows = []
    for name in headlines.costliest_first(plan) if len(tanks) > _FEW_TANKS else tanks:
        own: Mapping[str, Any] = tanks[name]
        size = float(network.room[network.index[name]])
        rows.append(
            (
                name,
                network.measures.get(name),
                Rough(own["mean"]),
                Rough(before[name]["mean"]) if before else None,
                Rough(own["low"]),
                Rough(own["high"]),
                Rough(size) if size < np.inf else None,
                None if own["cover"] is None else Rough(own["cover"]),
                Percent(own["empty"]),
                Percent(own["full"]) if size < np.inf else None,
            )
        )
    header = (
        "Tank",
        "Unit",
        "Typical",
        "Today's way",
        "Low",
        "High",
        "Size",
        f"{terms.period.title()}s of cover",
        "Empty",
        "Full",
    )
    remark = (
        f"Stock on hand at the end of a {terms.period}. It is between low and high in 9 "
        f"{terms.period}s of 10."
    )
    return ReportTable(
        "What to hold", header, rows, remark=remark, tab="Tanks", pictures=["stock"]
    ).without_blanks()


def _costs(result: Evaluation, against: Mapping[str, Any] | None, terms: Vocabulary) -> ReportTable:
    def parts(own: Mapping[str, Any]) -> list[float]:
        # Today's way is held to the same bill, so that the rest differs by just the saving.
        bill = result.unavoidable / result.periods + own.get("unmade", 0) / own["periods"]
        holding, stockout, operating, cost = (
            own[key] / own["periods"] for key in (*ACCOUNTS, "cost")
        )
        return [
            *map(Rough, (holding, stockout, operating - bill, cost - bill, bill)),
            Rough(cost, 0.01 * abs(cost - bill)),
        ]

    names = (
        "Holding",
        "Shortage",
        "Set-ups, waste and dearer ways",
        "Can be influenced",
        "Bought and made in any case",
        "In all",
    )
    columns = [parts(vars(result)), *([parts(against)] if against else [])]
    rows = [
        row
        for row in zip(names, *columns, strict=True)
        if max(map(abs, row[1:])) > 1e-4 * abs(columns[0][3])
    ]
    rows = rows if result.unavoidable else [row for row in rows if row[0] != "In all"]
    return ReportTable(
        terms.cost_title,
        ("", "This policy", "Today's way") if against else ("", "Cost"),
        rows,
        remark=_SPENDS_LESS * (columns[-1][2] < -1e-4 * abs(columns[0][3])),
        tab="Cost",
    )


def _investments(plan: Plan, gains: Gains, terms: Vocabulary) -> ReportTable:
    rows = []
    for name, (size, value, gain) in gains.items():
        verdict = "no value at the margin" if not value else "less would be better" * (value < 0)
        verdict = "in the way of a target" if name in plan._obstacles else verdict
        rows.append((limit_name(name), Rough(size), Rough(value), Rough(gain), verdict))
    rows.sort(key=lambda row: "target" not in row[-1])
    header = ("More of", "Mean now", "One more unit saves", "1% more saves", "")
    remark = f"Savings are for one {terms.period}{terms.in_money}, and hold for small changes."
    return ReportTable(
        "Where to invest", header, rows, remark=remark, tab="Investment"
    ).without_blanks()


def _method(plan: Plan) -> list[str]:
    share, lines, result = plan.gap or 0, [], plan.holdout
    if result:
        width = f" +/- {rounded(result.half_width)}" if result.half_width else ""
        lines.append(
            f"The policy costs {show(result.cost)}{width} over "
            f"{counted(result.periods, 'period')}, on "
            f"{counted(result.scenarios, 'fresh scenario' if plan.strategy else 'scenario')}."
        )
    if plan.strategy:
        gap = f", within {share:.2%} of the model's optimum" * (share >= 1e-6)
        lines.append(
            f"{plan.strategy} ({plan.status}): expected cost {show(plan.cost)} on its own "
            f"{counted(len(plan.problem.scenarios), 'scenario')}{gap}."
        )
    return lines
