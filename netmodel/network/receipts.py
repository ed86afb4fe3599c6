"""Open orders: amounts that are paid for and due in known periods, whatever the lead time."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Protocol

import numpy as np
from scipy import sparse

from lpkit.arrays import Bools, Floats, Ints
from netmodel.core.errors import Faults, InputError, join_names, whole_number
from netmodel.core.schedule import parse_number
from netmodel.network.state import State

DUE = "due"  # the kind of data that holds a period's receipts, by material
Orders = dict[str, list[tuple[int, float]]]  # by material, each due period with its amount
Receipts = Mapping[str, tuple[tuple[int, float], ...]]
_ROUNDING = 1e-9  # of a tank


class Plant(Protocol):
    """What this module needs of a network."""

    materials: tuple[str, ...]
    index: dict[str, int]
    outputs: sparse.csr_array
    lead_time: Ints
    room: Floats
    disposable: Bools
    must_fit: Bools
    passed_on_by: dict[str, str]

    @property
    def units(self) -> tuple[str, ...]: ...

    @property
    def deliveries(self) -> Mapping[str, Any]: ...

    def under_way(self, unit: str, rates: Floats | float) -> Floats | float: ...


def parse_receipts(raw: Any) -> list[tuple[int, float]]:
    """The due period and the amount of each entry. An overdue one may lie before period 0."""
    is_list = isinstance(raw, Sequence) and all(isinstance(entry, Mapping) for entry in raw)
    if not is_list or any(set(entry) != {"due", "amount"} for entry in raw):
        raise InputError(f"expected a list such as [{{ due = 3, amount = 96 }}], not {raw!r}.")
    found = []
    for entry in raw:
        due = entry["due"]
        is_early = isinstance(due, int) and due < 0
        found.append(
            (
                due if is_early else whole_number(due, "due, a period,"),
                parse_number(entry["amount"]),
            )
        )
    return found


def check_in_progress(rates: Floats, lead_time: int) -> None:
    is_listed = rates.ndim == 1 and len(rates) >= lead_time
    if not (is_listed or (rates.ndim == 0 and (lead_time or not rates))):
        raise InputError(
            f"in_progress needs one rate for each period of the lead time, {lead_time}. Further "
            "entries arrive in the periods after that."
        )


def runs_under_way(
    network: Plant, unit: str, rates: Floats, period: int, orders: Orders
) -> Floats | float:
    """A unit's runs within its lead time. What is listed beyond that is added to `orders`."""
    if not rates.ndim:
        return network.under_way(unit, rates)
    lead_time = network.lead_time[network.index[unit]]
    outputs = network.outputs[[network.index[unit]]]
    for wait in lead_time + np.flatnonzero(rates[lead_time:]):
        for i, ratio in zip(outputs.indices, outputs.data, strict=True):
            order = (period + int(wait), float(ratio * rates[wait]))
            orders.setdefault(network.materials[i], []).append(order)
    return rates[:lead_time]


def due_in(network: Plant, state: State, periods: range) -> Floats:
    """What arrives from a state's open orders, by period and material."""
    due = np.zeros((len(periods), len(network.materials)))
    for material, orders in state.receipts.items():
        for period, amount in orders:
            if period in periods:
                due[period - periods.start, network.index[material]] += amount
    return due


def due_after(receipts: Receipts, period: int) -> Receipts:
    later = {m: tuple(order for order in own if order[0] > period) for m, own in receipts.items()}
    return {material: orders for material, orders in later.items() if orders}


def with_receipts(network: Plant, state: State, orders: Orders) -> State:
    """The state with these open orders. Overdue ones arrive now, with a note.

    Raises:
        InputError: What is on order could overflow a tank from which nothing may be thrown away.
    """
    faults = Faults()
    in_progress = state.in_progress.copy()
    receipts = {}
    overdue = []
    for material, own in orders.items():
        by_period: dict[int, float] = defaultdict(float)
        for due, amount in own:
            by_period[max(due, state.period)] += amount
        if any(due < state.period and amount for due, amount in own):
            overdue.append(material)
        with faults.at(f"receipts of {material!r}"):
            if _could_overflow(network, material):
                _add_as_runs(network, material, by_period, state.period, in_progress)
            elif any(by_period.values()):
                receipts[material] = tuple(sorted(by_period.items()))
    held = state.stock - state.backlog + in_progress.sum(axis=1) @ network.outputs
    for i in np.flatnonzero(network.must_fit & (held > (1 + _ROUNDING) * network.room)):
        faults.add(
            f"material {network.materials[i]!r}: its stock and what is under way come to "
            f"{held[i]:g}, and its max_stock is {network.room[i]:g}, so it can overflow. Give it a "
            "disposal_cost, the price of that."
        )
    faults.raise_if_any()
    notes = (
        [f"Overdue receipts of {join_names(overdue)} are taken to arrive now."] if overdue else []
    )
    return replace(state, in_progress=in_progress, receipts=receipts, notes=(*state.notes, *notes))


def _could_overflow(network: Plant, material: str) -> bool:
    i = network.index[material]
    has_outlet = network.disposable[i] or material in network.passed_on_by
    return bool(np.isfinite(network.room[i]) and not has_outlet)


def _add_as_runs(
    network: Plant, material: str, by_period: Mapping[int, float], now: int, in_progress: Floats
) -> None:
    """Count them as runs under way, for which later orders leave room."""
    i = network.index[material]
    carriers = [
        u
        for u in network.outputs[:, [i]].nonzero()[0]
        if network.outputs[[u]].nnz == 1 and network.units[u] not in network.deliveries
    ]
    for due, amount in by_period.items():
        fitting = [u for u in carriers if due - now < network.lead_time[u]]
        if amount and not fitting:
            raise InputError(
                f"its room is limited, and the one due in period {due} is beyond any lead time, so "
                "it can overflow. Give it a disposal_cost, the price of that."
            )
        for unit in fitting[:1]:
            in_progress[unit, due - now] += amount / network.outputs[unit, i]
