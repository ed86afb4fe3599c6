"""Tabulates a plan's policy: the steps of its rule in words, and its levels by period."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from netmodel.core.schedule import Schedule
from policies.reports.histories import calendar_sentence
from policies.reports.sentences import sentences
from policies.reports.tables import Amount, ReportTable
from policies.results.plan import Plan
from policies.results.stock_settings import ECHELON, present_levels
from policies.rule.binding import bind_rule
from policies.rule.keys import schedules_in

SETTINGS_TITLE = "The policy now"


def policy_tables(plan: Plan) -> list[ReportTable]:
    """Return the policy's steps, and the levels that vary by period; nothing without a policy."""
    if not plan.policy:
        return []
    network = plan.problem.network
    steps = sentences(plan.policy, network)
    # A basestock level acts only if its material has a source without a level of its own.
    shared_sources = bind_rule(plan.policy, network).layout.sourcing.shared
    varying = {
        f"{' / '.join(key[1:])}: {_in_words(key[0])}": schedule
        for key, schedule in schedules_in(plan.policy).items()
        if np.ptp(schedule.entries) and (key[0] != "basestocks" or shared_sources[key[1]])
    }
    header = ("Step", "Its keys in the policy file")
    rule = ReportTable("The policy: in each period", header, steps, numbered=True, tab="Policy")
    levels = replace(_table_by_period(plan, "Its figures", "Level", varying), tab="Levels")
    # The picture of the levels follows the last table that is shown.
    if varying:
        return [rule, replace(levels, pictures=["levels"])]
    return [replace(rule, pictures=["levels"]), levels]


def settings_table(plan: Plan) -> ReportTable:
    """Return the policy as a table, with each item's levels in the present period."""
    rows = []
    if plan.policy:
        levels = present_levels(plan.policy, plan.network, plan._present.period)
        for item, (reorder_point, order_up_to, position) in levels.items():
            counts = "its echelon" if position == ECHELON else "its own stock"
            rows.append((item, Amount(reorder_point), Amount(order_up_to), counts))
    return ReportTable(SETTINGS_TITLE, ("Item", "Reorder point", "Order up to", "Counts"), rows)


def _in_words(key: str) -> str:
    return "min and max" if key == "min_max" else key.replace("_", " ").removesuffix("s")


def levels_table(plan: Plan) -> ReportTable:
    """Return each material's order-up-to level: its basestock, or the max of its min/max pair."""
    assert plan.policy
    order_up_to = {
        key[1]: schedule
        for key, schedule in schedules_in(plan.policy).items()
        if key[0] == "basestocks" or (key[0] == "min_max" and key[2] == "max")
    }
    counts_local_stock = plan.policy.min_max or plan.policy.mrp_order
    title = "Order-up-to levels" if counts_local_stock else "Echelon basestock levels"
    return _table_by_period(plan, title, "Material", order_up_to)


def _table_by_period(
    plan: Plan, title: str, first_column: str, levels: Mapping[str, Schedule]
) -> ReportTable:
    """Return a table with a row for each level, and a column for each period that can differ."""
    periods, cycle = _periods_to_show(plan, levels)
    rows = [(name, *map(Amount, level.over(range(len(periods))))) for name, level in levels.items()]
    if cycle == 1:
        return ReportTable(title, (first_column, "Level"), rows)
    title += ", by period of a cycle that repeats" if cycle else ", by period"
    network = plan.problem.network
    header = (first_column, *map(network.calendar.label, periods))
    remark = "" if network.calendar.start else calendar_sentence(network)
    return ReportTable(title, header, rows, remark=remark, label_columns=1)


def _periods_to_show(plan: Plan, levels: Mapping[str, Schedule]) -> tuple[range, int | None]:
    """Return the periods to tabulate, and the length of the cycle if the levels repeat."""
    assert plan.policy
    start = plan.policy.start
    periods = plan.problem.scenarios.periods
    cycle = plan.problem.level_cycle
    if not plan.strategy:  # a policy that was only evaluated brings its own horizon and cycle
        horizon = min((level.horizon for level in levels.values()), default=np.inf)
        cycle = plan.policy.cycle if horizon == np.inf else None
        periods = range(start, start + int(min(horizon, periods.stop - start)))
    if cycle:
        periods = range(start, start + cycle)
    return periods, cycle
