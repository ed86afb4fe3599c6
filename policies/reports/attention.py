"""Picks out what needs a planner's attention: shortages, full lines, excess and waste."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from lpkit.arrays import Bools
from netmodel.core.errors import join_names
from netmodel.network.receipts import OVERDUE_NOTE_START
from policies.reports.tables import ZERO_TOLERANCE, counted
from policies.reports.vocabulary import Vocabulary
from policies.results.period_tables import Figures, load_figures, projection_figures
from policies.results.plan import Plan
from policies.results.stock_settings import present_levels

LIKELY_SHORTAGE = 0.5  # the risk in one period from which an item is named
_FULL_LOAD = 0.99
_MAX_NAMED = 4


def attention_items(plan: Plan) -> list[str]:
    """Return a sentence for each kind of trouble in a plan's outlook."""
    words = Vocabulary(plan.network)
    projection = projection_figures(plan._outlook)
    overdue = [note for note in plan.notes if note.startswith(OVERDUE_NOTE_START)]
    return [
        *_shortages(plan, projection, words),
        *_full_resources(load_figures(plan._outlook), words),
        *overdue,
        *_excess(plan, projection, words),
        *_waste(plan, projection, words),
    ]


def _shortages(plan: Plan, projection: Figures, words: Vocabulary) -> Iterator[str]:
    risk = projection.columns["shortage_risk"]
    today = plan._outlook.state.period
    named = [
        f"{projection.names[i]} ({risk[step, i]:.0%} {words.when(today + step)})"
        for step, i in _first_steps(risk >= LIKELY_SHORTAGE)
    ]
    if named:
        yield f"A shortage is likely of {join_names(named, _MAX_NAMED)}."
    if named and plan.problem.long_run:
        yield (
            "Long-run levels are for the settled plant. Plan without --long-run for orders that "
            "build stock ahead of a shutdown or a peak."
        )


def _full_resources(loads: Figures, words: Vocabulary) -> Iterator[str]:
    available = loads.columns["available"]
    load = loads.columns["used"] + loads.columns["setups"]
    counts = ((load >= _FULL_LOAD * available) & (available > 0)).sum(axis=0)
    fullest_first = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]
    named = [f"{loads.names[i]} in {counts[i]}" for i in fullest_first]
    if named:
        named[0] += f" of the next {counted(len(load), words.period)}"
        yield f"Fully loaded: {join_names(named, _MAX_NAMED)}."


def _excess(plan: Plan, projection: Figures, words: Vocabulary) -> Iterator[str]:
    """Name the stock of which more than a lot is left after the whole horizon's demand and use."""
    network = plan.network
    state = plan._outlook.state
    outflows = projection.columns["demand"] + projection.columns["used"]
    levels = present_levels(plan.policy, network, state.period) if plan.policy else {}
    lots = {item: high - low for item, (low, high, _) in levels.items()}
    excess = {}
    for item, outflow in zip(projection.names, outflows.sum(axis=0), strict=True):
        i = network.index[item]
        amount = state.stock[i] - network.min_stock[i] - outflow
        if amount > lots.get(item, 0) + ZERO_TOLERANCE and not network.shelf_life[i]:
            excess[words.amount(amount, item)] = amount * plan._prices[i]
    if excess:
        named = sorted(excess, key=excess.__getitem__, reverse=True)
        horizon = counted(len(outflows), words.period)
        yield f"More stock than {horizon} will use: {join_names(named, _MAX_NAMED)}."


def _waste(plan: Plan, projection: Figures, words: Vocabulary) -> Iterator[str]:
    network = plan.network
    today = plan._outlook.state.period
    disposed = projection.columns["disposed"]
    now = [
        words.amount(disposed[0, i], projection.names[i])
        for i in np.flatnonzero(disposed[0] > ZERO_TOLERANCE)
    ]
    if now:
        yield f"Thrown away now, as expired or surplus: {join_names(now, _MAX_NAMED)}."
    expiring: list[str] = []
    surplus: list[str] = []
    later = disposed[1:]
    for step, i in _first_steps(later > ZERO_TOLERANCE):
        item = projection.names[i]
        text = f"{words.amount(later[:, i].sum(), item)} (first {words.when(today + 1 + step)})"
        (expiring if network.shelf_life[network.index[item]] else surplus).append(text)
    if expiring:
        yield f"Likely to expire: {join_names(expiring, _MAX_NAMED)}."
    if surplus:
        yield f"To be thrown away: {join_names(surplus, _MAX_NAMED)}."


def _first_steps(happens: Bools) -> list[tuple[int, int]]:
    """Return the first true row and the index of each column that has one, the earliest first."""
    columns = np.flatnonzero(happens.any(axis=0)).tolist()
    return sorted((int(happens[:, column].argmax()), column) for column in columns)
