"""Tabulates how a plan performs: its service, its stock, its costs and its marginal values."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from netmodel.dynamics.period import ACCOUNTS
from policies.analysis.marginal_values import Gains, limit_name
from policies.reports.tables import Estimate, Percent, ReportTable
from policies.reports.vocabulary import Vocabulary
from policies.results.plan import Plan

# A total is rounded to this share of its controllable part, which it would otherwise hide.
TOTAL_COST_RESOLUTION = 0.01
_NEGLIGIBLE_COST = 1e-4  # as a share of the controllable cost
_MAX_UNSORTED_TANKS = 12  # more are sorted by their holding cost

_OPERATING_ROW = "Set-ups, waste and dearer ways"
_CONTROLLABLE_ROW = "Can be influenced"
_TOTAL_ROW = "In all"


def service_table(plan: Plan, vocabulary: Vocabulary) -> ReportTable:
    """Return each product's fill rate: first the missed targets, and then from low to high."""
    fill_rates = plan.evaluation.service_levels
    todays_rates = (plan.against or {}).get("service_levels", {})
    targets = plan.targets
    missed = {name for name, target in targets.items() if not target["met"]}
    rows = []
    for name in sorted(fill_rates, key=lambda name: (name not in missed, fill_rates[name])):
        target = targets.get(name, {})
        verdict = "NO" if name in missed else "yes"
        row = (
            name,
            Percent(fill_rates[name]),
            Percent(target["target"]) if target else None,
            verdict if target else None,
            Percent(todays_rates[name]) if todays_rates else None,
            Estimate(target["implied_cost"]) if target.get("implied_cost") else None,
        )
        rows.append(row)
    remark = ""
    if plan.implied_costs:
        remark = (
            f"A target acts like this cost{vocabulary.in_currency} for each unit that is lost, or "
            f"that waits for a {vocabulary.period}."
        )
    header = ("Product", "Fill rate", "Target", "Met", "Today's way", "Implied cost")
    table = ReportTable("Demand served on time", header, rows, remark=remark, tab="Service")
    return table.without_blank_columns()


def tanks_table(plan: Plan, vocabulary: Vocabulary) -> ReportTable:
    """Return each tank's mean stock and range, and how often it is empty or full."""
    network = plan.problem.network
    tanks = plan.evaluation.tanks
    todays_tanks = (plan.against or {}).get("tanks")
    names = costliest_tanks(plan) if len(tanks) > _MAX_UNSORTED_TANKS else list(tanks)
    rows = []
    for name in names:
        tank: Mapping[str, Any] = tanks[name]
        size = float(network.room[network.index[name]])
        row = (
            name,
            network.measures.get(name),
            Estimate(tank["mean"]),
            Estimate(todays_tanks[name]["mean"]) if todays_tanks else None,
            Estimate(tank["low"]),
            Estimate(tank["high"]),
            Estimate(size) if size < math.inf else None,
            None if tank["cover"] is None else Estimate(tank["cover"]),
            Percent(tank["empty"]),
            Percent(tank["full"]) if size < math.inf else None,
        )
        rows.append(row)
    period = vocabulary.period
    cover = f"{period.title()}s of cover"
    header = (
        "Tank",
        "Unit",
        "Typical",
        "Today's way",
        "Low",
        "High",
        "Size",
        cover,
        "Empty",
        "Full",
    )
    remark = (
        f"Stock on hand at the end of a {period}. It is between low and high in 9 {period}s of 10."
    )
    table = ReportTable(
        "What to hold", header, rows, remark=remark, tab="Tanks", pictures=["stock"]
    )
    return table.without_blank_columns()


def costliest_tanks(plan: Plan) -> list[str]:
    """Return the materials that have a tank, the highest mean holding cost first."""
    network = plan.problem.network
    tanks = plan.evaluation.tanks
    unit_costs = network.known("holding_cost", plan.problem.counted).mean(axis=0)
    return sorted(tanks, key=lambda m: -unit_costs[network.index[m]] * (tanks[m]["mean"] or 0))


def costs_table(plan: Plan, vocabulary: Vocabulary) -> ReportTable:
    """Return the parts of the cost per period, beside those of today's policy if it was priced."""
    evaluation = plan.evaluation
    unavoidable = evaluation.unavoidable / evaluation.periods
    columns = [_cost_breakdown(vars(evaluation), unavoidable)]
    if plan.against:
        columns.append(_cost_breakdown(plan.against, unavoidable))
    negligible = _NEGLIGIBLE_COST * abs(columns[0][_CONTROLLABLE_ROW])
    rows = []
    for title in columns[0]:
        costs = [column[title] for column in columns]
        repeats_controllable = title == _TOTAL_ROW and not evaluation.unavoidable
        if max(map(abs, costs)) > negligible and not repeats_controllable:
            rows.append((title, *costs))
    remark = ""
    if columns[-1][_OPERATING_ROW] < -negligible:
        remark = "Below 0, today's way spends less on buying, making or waste."
    header = ("", "This policy", "Today's way") if plan.against else ("", "Cost")
    return ReportTable(vocabulary.cost_title, header, rows, remark=remark, tab="Cost")


def _cost_breakdown(totals: Mapping[str, Any], plans_unavoidable: float) -> dict[str, float]:
    """Return a policy's costs per period, by the title of their row.

    Today's policy is given the plan's unavoidable cost, corrected for what only one of the two
    sells. Their controllable costs then differ by exactly the reported saving.
    """
    periods = totals["periods"]
    unavoidable = plans_unavoidable + totals.get("unmade", 0) / periods
    holding, stockout, operating = (totals[account] / periods for account in ACCOUNTS)
    cost = totals["cost"] / periods
    return {
        "Holding": Estimate(holding),
        "Shortage": Estimate(stockout),
        _OPERATING_ROW: Estimate(operating - unavoidable),
        _CONTROLLABLE_ROW: Estimate(cost - unavoidable),
        "Bought and made in any case": Estimate(unavoidable),
        _TOTAL_ROW: Estimate(cost, TOTAL_COST_RESOLUTION * abs(cost - unavoidable)),
    }


def investments_table(plan: Plan, gains: Gains, vocabulary: Vocabulary) -> ReportTable:
    """Return what more of each limit would save, starting with those that block a target."""
    rows = []
    for name in sorted(gains, key=lambda name: name not in plan._obstacles):
        size, marginal_value, saving = gains[name]
        if name in plan._obstacles:
            verdict = "in the way of a target"
        elif not marginal_value:
            verdict = "no value at the margin"
        elif marginal_value < 0:
            verdict = "less would be better"
        else:
            verdict = ""
        figures = (Estimate(size), Estimate(marginal_value), Estimate(saving))
        rows.append((limit_name(name), *figures, verdict))
    header = ("More of", "Mean now", "One more unit saves", "1% more saves", "")
    remark = (
        f"Savings are for one {vocabulary.period}{vocabulary.in_currency}, and hold for small "
        "changes."
    )
    table = ReportTable("Where to invest", header, rows, remark=remark, tab="Investment")
    return table.without_blank_columns()
