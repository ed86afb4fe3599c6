"""Picks out what needs a planner's attention: shortages, full lines, excess and waste."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from netmodel.core.errors import join_names
from netmodel.network.receipts import OVERDUE_NOTE_START
from policies.reports.tables import ZERO_TOLERANCE, counted
from policies.reports.vocabulary import Vocabulary
from policies.results.plan import Plan

LIKELY_SHORTAGE = 0.5  # the risk in one period from which an item is named
_FULL_LOAD = 0.99
_MAX_NAMED = 4


def attention_items(plan: Plan) -> list[str]:
    """Return a sentence for each kind of trouble in a plan's outlook."""
    words = Vocabulary(plan.network)
    overdue = [note for note in plan.notes if note.startswith(OVERDUE_NOTE_START)]
    return [
        *_shortages(plan, words),
        *_full_resources(plan, words),
        *overdue,
        *_excess(plan, words),
        *_waste(plan, words),
    ]


def _shortages(plan: Plan, words: Vocabulary) -> Iterator[str]:
    rows = plan.tables["projection"]
    likely = rows[rows.shortage_risk >= LIKELY_SHORTAGE].sort_values("period", kind="stable")
    named = [
        f"{row.item} ({row.shortage_risk:.0%} {words.when(row.period)})"
        for row in likely.drop_duplicates("item").itertuples()
    ]
    if named:
        yield f"A shortage is likely of {join_names(named, _MAX_NAMED)}."


def _full_resources(plan: Plan, words: Vocabulary) -> Iterator[str]:
    rows = plan.tables["loads"]
    is_full = (rows.used + rows.setups >= _FULL_LOAD * rows.available) & (rows.available > 0)
    counts = rows[is_full].groupby("resource").size().sort_values(ascending=False, kind="stable")
    if len(counts):
        named = [f"{name} in {count}" for name, count in counts.items()]
        named[0] += f" of the next {counted(rows.period.nunique(), words.period)}"
        yield f"Fully loaded: {join_names(named, _MAX_NAMED)}."


def _excess(plan: Plan, words: Vocabulary) -> Iterator[str]:
    """Name the stock of which more than a lot is left after the whole horizon's demand and use."""
    network = plan.network
    rows = plan.tables["projection"]
    outflow = (rows.demand + rows.used).groupby(rows["item"]).sum()
    stock = plan._outlook.state.stock
    excess = {}
    for row in plan.tables["stock_settings"].itertuples():
        i = network.index[row.item]
        lot = np.nan_to_num(row.order_up_to - row.reorder_point)
        amount = stock[i] - network.min_stock[i] - outflow[row.item]
        if amount > lot + ZERO_TOLERANCE and not network.shelf_life[i]:
            excess[words.amount(amount, row.item)] = amount * plan._prices[i]
    if excess:
        named = sorted(excess, key=excess.__getitem__, reverse=True)
        horizon = counted(rows.period.nunique(), words.period)
        yield f"More stock than {horizon} will use: {join_names(named, _MAX_NAMED)}."


def _waste(plan: Plan, words: Vocabulary) -> Iterator[str]:
    network = plan.network
    rows = plan.tables["projection"]
    wasted = rows[rows.disposed > ZERO_TOLERANCE].groupby("item", sort=False)
    expiring: list[str] = []
    surplus: list[str] = []
    for row in wasted.agg(amount=("disposed", "sum"), first=("period", "min")).itertuples():
        text = f"{words.amount(row.amount, row.Index)} (first {words.when(row.first)})"
        (expiring if network.shelf_life[network.index[row.Index]] else surplus).append(text)
    if expiring:
        yield f"Likely to expire: {join_names(expiring, _MAX_NAMED)}."
    if surplus:
        yield f"To be thrown away: {join_names(surplus, _MAX_NAMED)}."
