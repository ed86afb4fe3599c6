"""Lays a plan's DataFrames out as tables of a report: as they are, and with periods across."""

from __future__ import annotations

import math
from typing import Any

from policies.reports.tables import Amount, Percent, ReportTable
from policies.reports.vocabulary import Vocabulary
from policies.results.plan import Plan
from policies.results.stock_settings import ECHELON

_SHARES = ("shortage_risk", "fill_rate", "target")


def long_tables(plan: Plan) -> dict[str, ReportTable]:
    """Return each of `plan.tables` with its own titles, for its CSV file and its sheet."""
    return {
        name: ReportTable(name, list(frame.columns), _rows_of(frame), tab=name)
        for name, frame in plan.tables.items()
    }


def wide_tables(plan: Plan) -> list[ReportTable]:
    """Return the orders, the stock and the loads with items down and periods across."""
    tables = plan.tables
    loads = tables["loads"]
    share = (loads.used + loads.setups) / loads.available.where(loads.available > 0)
    orders = tables["planned_orders"].assign(item=lambda rows: rows["item"].fillna(""))
    period = Vocabulary(plan.network).period
    return [
        _across(plan, f"Orders by {period}", orders, ["item", "unit"], "quantity", Amount),
        _across(plan, f"Stock by {period}", tables["projection"], ["item"], "stock", Amount),
        _across(plan, f"Load by {period}", loads.assign(x=share), ["resource"], "x", Percent),
    ]


def items_table(plan: Plan) -> ReportTable:
    """Return a row for each item that is stored or sold, with its stock, levels and service."""
    network = plan.network
    state = plan._outlook.state
    settings = plan.tables["stock_settings"].set_index("item")
    risks = plan.tables["projection"].groupby("item", sort=False).shortage_risk.max()
    rows = []
    for item, row in zip(risks.index, settings.reindex(risks.index).itertuples(), strict=True):
        i = network.index[item]
        amounts = (state.stock[i] - state.backlog[i], row.typical, row.value or math.nan)
        levels = (row.safety_stock, row.reorder_point, row.order_up_to)
        service = (
            plan.evaluation.service_levels.get(item, math.nan),
            network.targets.get(item, math.nan),
            risks[item] if network.demanded[i] else math.nan,
        )
        rows.append(
            (
                item,
                network.measures.get(item),
                *(_cell(value, Amount) for value in (*amounts, *levels)),
                "echelon" if row.position == ECHELON else None,
                *(_cell(value, Percent) for value in service),
            )
        )
    header = (
        *("Item", "Unit", "Stock now", "Typical stock", "Its value"),
        *("Safety stock", "Reorder point", "Order up to", "Levels count"),
        *("Fill rate", "Target", "Highest risk"),
    )
    return ReportTable("Items", header, rows).without_blank_columns()


def _across(
    plan: Plan, title: str, frame: Any, labels: list[str], column: str, kind: type[float]
) -> ReportTable:
    periods = plan._outlook.data.periods
    calendar = plan.network.calendar
    header = [label.capitalize() for label in labels]
    titles = [calendar.date_of(period) if calendar.start else period for period in periods]
    if frame.empty:
        return ReportTable(title, header, [])
    wide = frame.pivot(index=labels, columns="period", values=column).reindex(columns=periods)
    rows = [
        (*row[: len(labels)], *(_cell(value, kind) for value in row[len(labels) :]))
        for row in wide.reset_index().itertuples(index=False, name=None)
    ]
    return ReportTable(title, [*header, *titles], rows, tab=title, label_columns=len(labels))


def _rows_of(frame: Any) -> list[tuple[Any, ...]]:
    columns = []
    for title, values in frame.items():
        if values.dtype.kind == "M":
            columns.append(values.dt.date.tolist())
        elif values.dtype.kind == "f":
            kind = Percent if title in _SHARES else Amount
            columns.append([_cell(value, kind) for value in values.tolist()])
        else:
            columns.append(values.astype(object).where(values.notna(), None).tolist())
    return list(zip(*columns, strict=True))


def _cell(value: float, kind: type[float]) -> float | None:
    return None if math.isnan(value) else kind(value)
