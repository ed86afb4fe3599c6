"""Turns the rows of a site's `items` into materials."""

from __future__ import annotations

from typing import Any

from netmodel.core.calendar import DAYS_PER_YEAR, PERIOD_DAYS
from netmodel.core.errors import join_names
from netmodel.core.limits import MAX_LEAD_TIME
from netmodel.io.site.draft import SiteDraft
from netmodel.io.site.records import Record, Records

_USUAL_HOLDING_RATE = 0.2  # of the price, a year
_PERCENT = 100
_COPIED_KEYS = (
    "unit",
    "price",
    "holding_cost",
    "min_stock",
    "max_stock",
    "disposal_cost",
    "priority",
)
_SERVICE_KEYS = ("fill_rate", "backorder_cost", "lost_sale_cost")


def read_items(draft: SiteDraft) -> None:
    """Add a material for each item."""
    records = draft.tables["items"]
    first_rows: dict[str, int] = {}
    for row, record in records:
        item = record["item"]
        if item in first_rows:
            earlier = records.table.rows[first_rows[item]]
            problem = (
                f"{item!r} is also in row {earlier}. Keep one of the two. A second supplier goes "
                "in the table 'suppliers'."
            )
            records.fault(row, "item", problem)
            continue
        first_rows[item] = row
        _check_item(draft, records, row, record)
        draft.items[item] = record
        material = {key: record[key] for key in _COPIED_KEYS if key in record}
        if record.get("shelf_days"):
            material["shelf_life"] = draft.whole_periods(record["shelf_days"])
            material.setdefault("disposal_cost", 0.0)
        if "min" in record or "max" in record:
            low = record.get("min", record.get("max"))
            material["min_max"] = [low, record.get("max", low)]
        draft.materials[item] = material
    _note_assumptions(draft)


def add_service(draft: SiteDraft) -> None:
    """Give the items with demand their targets and shortage costs."""
    without_demand = []
    for item, record in draft.items.items():
        service = {key: record[key] for key in _SERVICE_KEYS if key in record}
        if "demand" in draft.materials[item]:
            draft.materials[item] |= service
        elif service:
            without_demand.append(item)
    if without_demand:
        draft.findings.notes.append(
            f"There are no orders and no forecast for {join_names(without_demand)}, so the fill "
            "rate or shortage cost is not used."
        )


def add_holding_costs(draft: SiteDraft, holding_rate: float | None) -> None:
    """Give each item without a holding cost one that follows from its price."""
    rate = _USUAL_HOLDING_RATE if holding_rate is None else holding_rate
    rate_per_period = rate * PERIOD_DAYS[draft.period] / DAYS_PER_YEAR
    by_price = [item for item in draft.items if "holding_cost" not in draft.materials[item]]
    prices = _Prices(draft)
    for item in by_price:
        draft.materials[item]["holding_cost"] = rate_per_period * prices.of(item)
    rolled_up = [item for item in by_price if "price" not in draft.items[item] and prices.of(item)]
    free = [item for item in by_price if not prices.of(item)]
    findings = draft.findings
    if holding_rate is None and len(by_price) > len(free):
        findings.notes.append(
            f"Holding stock is taken to cost {rate:.0%} of its price a year. The setting "
            "'holding_rate' changes that."
        )
    if rolled_up:
        findings.notes.append(
            f"There is no price for {join_names(rolled_up)}, so it is the cost of the components "
            "and the routing."
        )
    if free:
        findings.warnings.append(
            f"There is no price or holding cost for {join_names(free)}, so the plan takes that "
            "stock to be free, and may hold too much."
        )


class _Prices:
    """The stated price of each item, or else the cost of its cheapest unit with the inputs."""

    def __init__(self, draft: SiteDraft) -> None:
        self._known = {item: row["price"] for item, row in draft.items.items() if "price" in row}
        self._makers: dict[str, list[dict[str, Any]]] = {}
        for unit in draft.units.values():
            self._makers.setdefault(next(iter(unit["outputs"])), []).append(unit)

    def of(self, item: str) -> float:
        if item not in self._known:
            self._known[item] = 0.0  # ends a cycle, which is reported elsewhere
            self._known[item] = min(map(self._cost, self._makers.get(item, ())), default=0.0)
        return float(self._known[item])

    def _cost(self, unit: dict[str, Any]) -> float:
        inputs = unit.get("inputs", {}).items()
        return float(unit.get("cost", 0) + sum(ratio * self.of(name) for name, ratio in inputs))


def _check_item(draft: SiteDraft, records: Records, row: int, record: Record) -> None:
    """Collect the faults in how the cells of one row go together."""
    fill_rate = record.get("fill_rate", 1)
    if fill_rate > 1 or fill_rate == 0:
        example = fill_rate / _PERCENT if 1 < fill_rate <= _PERCENT else 0.98
        problem = (
            f"a fill rate is a share above 0 and up to 1. Write {example:g}, not {fill_rate:g}."
        )
        records.fault(row, "fill_rate", problem)
    if "backorder_cost" in record and "lost_sale_cost" in record:
        problem = "customers either wait or go elsewhere. Empty this cell, or the backorder_cost."
        records.fault(row, "lost_sale_cost", problem)
    for low, high in (("min", "max"), ("min_stock", "max_stock")):
        if low in record and high in record and record[low] > record[high]:
            problem = (
                f"{record[low]:g} is above its {high} of {record[high]:g}. Correct one of them."
            )
            records.fault(row, low, problem)
    for key in ("lead_days", "shelf_days"):
        if draft.whole_periods(record.get(key, 0)) > MAX_LEAD_TIME:
            problem = (
                f"that is over {MAX_LEAD_TIME:,} {draft.period}s. Lower it, or leave it empty."
            )
            records.fault(row, key, problem)


def _note_assumptions(draft: SiteDraft) -> None:
    notes = draft.findings.notes
    rows = draft.items.values()
    days = [row[key] for row in rows for key in ("lead_days", "shelf_days") if key in row]
    if any(day % PERIOD_DAYS[draft.period] for day in days):
        notes.append(f"Lead times and shelf lives are rounded up to whole {draft.period}s.")
    perishable = [
        row["item"] for row in rows if row.get("shelf_days") and "disposal_cost" not in row
    ]
    if perishable:
        notes.append(f"What expires of {join_names(perishable)} is thrown away at no further cost.")
    halves = [row["item"] for row in rows if ("min" in row) != ("max" in row)]
    if halves:
        notes.append(
            f"Only one of min and max is given for {join_names(halves)}, so both are that."
        )
