"""Gathers the data from which the report's page draws a chosen item, and each line's load."""

from __future__ import annotations

import math
from collections import defaultdict
from itertools import groupby
from typing import Any

from netmodel import Network
from policies.reports.planner_tables import items_table
from policies.reports.tables import Amount, format_cell
from policies.reports.vocabulary import Vocabulary
from policies.results.plan import Plan
from policies.results.stock_settings import ECHELON, main_source
from policies.rule.binding import bind_rule

# These limits keep the page small. The workbook has everything.
_MAX_PERIODS = 60
_MAX_HISTORY = 104
_MAX_RESOURCES = 60
_DRAWN_DIGITS = 4


def explorer_data(plan: Plan) -> dict[str, Any]:
    """Return the list of items, and as `data` all that the page's script needs."""
    network = plan.network
    words = Vocabulary(network)
    periods = plan._outlook.data.periods[:_MAX_PERIODS]
    tables = {
        name: frame[frame.period < periods.stop] if "period" in frame else frame
        for name, frame in plan.tables.items()
    }
    orders = list(tables["planned_orders"].itertuples())
    orders_of = defaultdict(list)
    for order in orders:
        dates = [network.calendar.label(period) for period in (order.period, order.due)]
        for item in network.topology.graph[order.unit]:
            amount = order.rate * network.ratios[order.unit, item]
            if amount:
                orders_of[item].append([*dates, order.unit, _amount(amount)])
    settings = {row.item: row for row in tables["stock_settings"].itertuples()}
    items = [
        {
            "name": item,
            "unit": network.measures.get(item, ""),
            "rule": _rule_sentence(network, settings.get(item), plan),
            "orders": orders_of[item],
            **_history(network, item, periods.start),
            **{key: _drawn(rows[key]) for key in ("demand", "used", "stock", "low", "high")},
            **_neighbours(network, item),
        }
        for item, rows in tables["projection"].groupby("item", sort=False)
    ]

    def importance(item: str) -> tuple[bool, float]:
        value = settings[item].value if item in settings else 0.0
        return bool(network.demanded[network.index[item]]), value

    past = range(periods.start - _MAX_HISTORY - _MAX_PERIODS, periods.stop)
    data = {
        "period": words.period,
        "labels": [network.calendar.label(period) for period in past],
        "today": past.index(periods.start),
        "items": items,
        "first": max(range(len(items)), key=lambda i: importance(items[i]["name"]), default=0),
        "resources": _resources(network, tables["loads"], orders),
    }
    is_cut = len(periods) < len(plan._outlook.data.periods)
    return {"table": items_table(plan), "data": data, "periods": len(periods) if is_cut else None}


def _rule_sentence(network: Network, settings: Any, plan: Plan) -> str:
    """Return an item's rule for the present period in one sentence, given its row of settings."""
    if not plan.policy:
        return "This plan comes from a model, and has no rule."
    if settings is None or math.isnan(settings.order_up_to):
        return "It is not stored, and is made as it is needed."
    item = settings.item
    measure = f" {network.measures[item]}" if item in network.measures else ""
    position = "its stock and open orders"
    if settings.position == ECHELON:
        position = "its stock, its open orders and what has gone into other items"
    up_to = _amount(settings.order_up_to) + measure
    line = next(
        (x for x, units in plan.policy.campaigns.items() if _makes(network, units, item)), ""
    )
    i = network.index[item]
    is_pulled = item in plan.policy.mrp_order and not network.demanded[i]
    if is_pulled and settings.reorder_point <= network.min_stock[i]:
        return "It is made only when a run lacks it, in whole lots."
    below = _amount(settings.reorder_point) + measure
    if line:
        return (
            f"It is made in campaigns on {line}. One starts early enough to keep {position} above "
            f"{below}, or when the line's turn comes, and raises them to {up_to} at most."
        )
    sentence = f"In each {Vocabulary(network).period}, raise {position} to {up_to}"
    if settings.reorder_point < settings.order_up_to:
        sentence = f"When {position} come to less than {below}, raise them to {up_to}"
    if item in plan.policy.source_levels:
        source = main_source(bind_rule(plan.policy, network), item)
        return f"{sentence}, by {source}. Its other sources have levels of their own."
    return f"{sentence}."


def _makes(network: Network, units: Any, item: str) -> bool:
    return any((unit, item) in network.ratios for unit in units)


def _history(network: Network, item: str, today: int) -> dict[str, Any]:
    """Return the latest values of an item's history, and how many periods before today it ends."""
    history = network.histories.get(f"demand.{item}")
    if history is None:
        return {"history": [], "gap": 0}
    series = history.series
    by_step = dict(zip(series.steps.tolist(), series.values.tolist(), strict=True))
    steps = range(max(series.end - _MAX_HISTORY, int(series.steps[0])), series.end)
    gap = today + series.periods_until(network.calendar)
    values = _drawn(by_step.get(step, math.nan) for step in steps)
    return {"history": values if 0 <= gap <= _MAX_PERIODS else [], "gap": max(gap, 0)}


def _neighbours(network: Network, item: str) -> dict[str, list[Any]]:
    """Return the units that make an item with their inputs, and those that use it with theirs."""
    graph = network.topology.graph
    if item not in graph:
        return {"sources": [], "uses": []}
    return {
        "sources": [[unit, list(graph.pred[unit])] for unit in graph.pred[item]],
        "uses": [[unit, list(graph[unit])] for unit in graph[item]],
    }


def _resources(network: Network, loads: Any, orders: list[Any]) -> list[dict[str, Any]]:
    """Return the load and the campaigns of the lines and other limits, the busiest first."""
    resources = []
    for name, rows in loads.groupby("resource", sort=False):
        available = rows.available.where(rows.available < math.inf)
        load = (rows.used + rows.setups)[available.notna()].sum()
        resources.append(
            {
                "name": name,
                "unit": network.measures.get(name, ""),
                "share": round(float(load / available.sum()), 3) if available.sum() else 0,
                "available": _drawn(available),
                **{key: _drawn(rows[key]) for key in ("used", "setups")},
            }
        )
    resources.sort(key=lambda resource: -resource["share"])
    shown = resources[:_MAX_RESOURCES]
    listed = {resource["name"] for resource in shown}
    graph = network.topology.graph
    equipment = {
        name
        for name in listed.intersection(network.materials)
        if not network.storable[network.index[name]]
    }
    runs_on = defaultdict(list)
    for order in orders:
        # The runs of a line stand under the hours that they draw on, if there are such.
        names = [name for name in graph.pred[order.unit] if name in equipment]
        if not names and isinstance(order.line, str):
            names = [order.line]
        if order.quantity and network.lots.mask[network.index[order.unit]]:
            for name in names:
                runs_on[name].append(order)
    shown += [{"name": name} for name in runs_on if name not in listed]
    for resource in shown:
        if resource["name"] in runs_on:
            resource["campaigns"] = _campaigns(network, runs_on[resource["name"]])
    return shown


def _campaigns(network: Network, runs: list[Any]) -> list[list[str]]:
    """Return the first period, the item and the amount of each unbroken series of runs."""
    campaigns = []
    for _, group in groupby(runs, key=lambda run: run.unit):
        parts = list(group)
        item = parts[0].item if isinstance(parts[0].item, str) else parts[0].unit
        amount = f"{_amount(sum(run.quantity for run in parts))} {network.measures.get(item, '')}"
        campaigns.append([network.calendar.label(parts[0].period), item, amount.strip()])
    return campaigns


def _amount(value: float) -> str:
    return format_cell(Amount(value))


def _drawn(values: Any) -> list[float | None]:
    return [float(f"{x:.{_DRAWN_DIGITS}g}") if math.isfinite(x) else None for x in values]
