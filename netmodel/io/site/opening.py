"""Turns a site's stock and open orders into the state in which its plan begins."""

from __future__ import annotations

import math
from collections import defaultdict

import numpy as np

from lpkit.arrays import Floats
from netmodel.core.calendar import DAYS_PER_YEAR, date_of_day
from netmodel.core.errors import join_names, one_of
from netmodel.io.site.draft import SiteDraft
from netmodel.io.site.records import Records
from netmodel.tables.cells import text_of
from netmodel.tables.stock_rows import ROW_TREATMENTS, check_addable, find_superseded
from netmodel.tables.totals import count_total_words, find_group_subtotals


def add_stock(draft: SiteDraft) -> None:
    """Give each item its initial stock."""
    records = draft.tables.get("stock")
    if records is None:
        draft.findings.warnings.append(
            "There is no table of stock, so the plan starts without any. --long-run gives levels "
            "that do not depend on the start."
        )
        return
    records.check_units("item", draft.measures)
    rows_of: dict[str, list[int]] = defaultdict(list)
    quantities = np.zeros(len(records))
    for row, record in records:
        item = record["item"]
        is_total = item not in draft.items and count_total_words(item)
        if not is_total and records.is_known(row, "item", draft.items, "items"):
            rows_of[item].append(row)
            quantities[row] = record["quantity"]
    raised = []
    for item, rows in _rows_to_add(draft, records, rows_of, quantities).items():
        material = draft.materials[item]
        stock = float(quantities[rows].sum())
        is_backlog = stock < 0 and "demand" in material and "lost_sale_cost" not in material
        if stock > material.get("max_stock", math.inf):
            problem = f"{item!r} has {stock:g}, which is above its max_stock. Correct one of them."
            records.fault(rows[-1], "quantity", problem)
        if stock < material.get("min_stock", 0) and not is_backlog:
            raised.append(item)
        else:
            material["initial"] = stock
    absent = [item for item in draft.items if item not in rows_of]
    if absent:
        records.note(f"there is no row for {join_names(absent)}, so there is none to draw.")
    if raised:
        records.note(f"the stock of {join_names(raised)} is below its minimum, and counts as that.")


def _rows_to_add(
    draft: SiteDraft, records: Records, rows_of: dict[str, list[int]], quantities: Floats
) -> dict[str, list[int]]:
    """Return each item's rows without subtotals and earlier snapshots."""
    groups = {item: np.array(rows) for item, rows in rows_of.items() if len(rows) > 1}
    if not groups or np.isnan(quantities).any():
        return rows_of
    table = records.table
    column = records.columns["quantity"]
    with draft.findings.faults.at(records.source.origin):
        treatment = one_of(records.settings.get("rows", ROW_TREATMENTS[0]), "rows", ROW_TREATMENTS)
        if treatment == "latest":
            left_out = find_superseded(table, column, groups.values())
        else:
            left_out = find_group_subtotals(table, column, quantities, list(groups.values()))
        groups = {item: rows[~left_out[rows]] for item, rows in groups.items()}
        checked = [i for key, i in records.columns.items() if key != "quantity"]
        records.note(*check_addable(table, checked, column, groups, treatment))
    return rows_of | {item: rows.tolist() for item, rows in groups.items()}


def add_receipts(draft: SiteDraft) -> None:
    """Give each item its open orders."""
    records = draft.tables.get("receipts")
    if records is None or not draft.has_start_for(records):
        return
    records.check_units("item", draft.measures)
    items = records.table.columns[records.columns["item"]]
    has_no_date = ~records.table.columns[records.columns["due"]].mask(str)
    is_total = items.mask(lambda cell: text_of(cell) not in draft.items and count_total_words(cell))
    records.table = records.table.take(np.flatnonzero(~(is_total & has_no_date)))
    (days,) = records.days("due")
    distant = []
    start = int(draft.calendar.first_days(0))
    for row, record in records:
        if records.is_known(row, "item", draft.items, "items") and row in days:
            receipt = {"due": date_of_day(days[row]), "amount": record["quantity"]}
            draft.materials[record["item"]].setdefault("receipts", []).append(receipt)
            if days[row] - start > DAYS_PER_YEAR:
                distant.append(f"{record['item']} on {receipt['due']}")
    if distant:
        draft.findings.warnings.append(
            f"{records.source.origin}: this is due over a year after the start: "
            f"{join_names(distant)}. Check the year."
        )
