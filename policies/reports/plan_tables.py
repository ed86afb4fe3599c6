"""A plan's decision and policy as tables."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from netmodel.core.schedule import Schedule
from policies.reports.sentences import sentences
from policies.reports.tables import ReportTable
from policies.reports.wording import calendar_of
from policies.results.plan import Plan
from policies.rule.binding import bind_rule
from policies.rule.keys import schedules_in


def rates_table(plan: Plan) -> ReportTable:
    return ReportTable("Run now", ("Unit", "Rate"), list(plan.decision.rates.items()))


def stock_table(plan: Plan) -> ReportTable:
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
    return ReportTable("Materials now", [header[i] for i in used], kept)


def policy_tables(plan: Plan) -> list[ReportTable]:
    assert plan.policy
    steps = [(text,) for text in sentences(plan.policy, plan.problem.network)]
    shared = bind_rule(plan.policy, plan.problem.network).layout.sourcing.shared
    varying = {
        " / ".join(key): level
        for key, level in schedules_in(plan.policy).items()
        if np.ptp(level.entries) and (key[0] != "basestocks" or shared[key[1]])
    }
    return [
        ReportTable(
            "The policy: in each period",
            ("Step",),
            steps,
            numbered=True,
            tab="Policy",
            pictures=["levels"] * (not varying),
        ),
        replace(
            _by_period(plan, "Its figures", "Level", varying),
            tab="Levels",
            pictures=["levels"] * bool(varying),
        ),
    ]


def levels_table(plan: Plan) -> ReportTable:
    """What each material is raised to: its basestock, or its max."""
    levels = schedules_in(plan.policy) if plan.policy else {}
    tops = {
        key[1]: level
        for key, level in levels.items()
        if key[0] == "basestocks" or (key[0] == "min_max" and key[2] == "max")
    }
    counts_own_stock = plan.policy and (plan.policy.min_max or plan.policy.mrp_order)
    title = "Order-up-to levels" if counts_own_stock else "Echelon basestock levels"
    return _by_period(plan, title, "Material", tops)


def _by_period(plan: Plan, title: str, kind: str, levels: Mapping[str, Schedule]) -> ReportTable:
    cycle, periods = plan.problem.level_cycle, plan.problem.scenarios.periods
    if plan.policy and not plan.strategy:  # one that was evaluated has its own
        listed = min((level.horizon for level in levels.values()), default=np.inf)
        cycle = plan.policy.cycle if listed == np.inf else None
        periods = range(
            plan.policy.start,
            plan.policy.start + int(min(listed, periods.stop - plan.policy.start)),
        )
    if cycle and plan.policy:
        periods = range(plan.policy.start, plan.policy.start + cycle)
    rows = [(name, *level.over(range(len(periods))).tolist()) for name, level in levels.items()]
    if cycle == 1:
        return ReportTable(title, (kind, "Level"), rows)
    return ReportTable(
        f"{title}, by period{' of a cycle that repeats' * bool(cycle)}",
        (kind, *map(str, periods)),
        rows,
        remark=calendar_of(plan.problem.network).strip(),
    )
