"""Scheduled receipts are open orders that are already paid for and arrive in known periods.

They are kept by material in `State.receipts`, apart from the runs that units have in progress, so
their due dates are not limited by any lead time. The exception is a tank that could overflow. Its
receipts are converted to runs in progress, because later orders leave room for those.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Protocol

import numpy as np
from scipy import sparse

from lpkit.arrays import Bools, Floats, Ints
from netmodel.core.calendar import PlanningCalendar
from netmodel.core.errors import Faults, InputError, join_names, within
from netmodel.core.schedule import parse_number
from netmodel.network.state import State

DUE = "due"  # the key, among a period's data, of its receipts by material
OVERDUE_NOTE_START = "Overdue receipts of"

# Both map a material to pairs of a due period and an amount. `Orders` are as they were entered,
# and `Receipts` are as a `State` holds them: sorted, with one pair for each period.
Orders = dict[str, list[tuple[int, float]]]
Receipts = Mapping[str, tuple[tuple[int, float], ...]]

_OVERFLOW_TOLERANCE = 1e-9  # relative to the size of the tank


class ReceivingNetwork(Protocol):
    """The members of a `Network` that are needed to handle its receipts."""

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


def parse_receipts(raw: Any, calendar: PlanningCalendar) -> list[tuple[int, float]]:
    """Return the due period and amount of each entry in a list of `{due, amount}` tables.

    `due` is a date or a period. The period is negative for an order that was overdue in period 0.
    """
    is_list = isinstance(raw, Sequence) and all(isinstance(entry, Mapping) for entry in raw)
    if not is_list or any(set(entry) != {"due", "amount"} for entry in raw):
        raise InputError(f"expected a list such as [{{ due = 3, amount = 96 }}], not {raw!r}.")
    orders = []
    for entry in raw:
        with within("due"):
            due = calendar.period_of(entry["due"])
        orders.append((due, parse_number(entry["amount"])))
    return orders


def check_in_progress(rates: Floats, lead_time: int) -> None:
    """Refuse a unit's rates in progress unless they cover each period of its lead time.

    A single number stands for all those periods. Without a lead time, it must be 0.
    """
    is_valid_list = rates.ndim == 1 and len(rates) >= lead_time
    is_valid_number = rates.ndim == 0 and (lead_time > 0 or rates == 0)
    if not (is_valid_list or is_valid_number):
        raise InputError(
            f"in_progress needs one rate for each period of the lead time, {lead_time}. Further "
            "entries arrive in the periods after that."
        )


def runs_under_way(
    network: ReceivingNetwork, unit: str, rates: Floats, period: int, orders: Orders
) -> Floats | float:
    """Return a unit's rates in progress within its lead time, oldest first.

    The outputs of any `rates` beyond the lead time are appended to `orders`, in place. Entry `k`
    is then due in `period + k`, where `period` is the present.
    """
    if not rates.ndim:
        return network.under_way(unit, rates)
    lead_time = network.lead_time[network.index[unit]]
    outputs = network.outputs[[network.index[unit]]]
    for wait in lead_time + np.flatnonzero(rates[lead_time:]):
        for i, ratio in zip(outputs.indices, outputs.data, strict=True):
            order = (period + int(wait), float(ratio * rates[wait]))
            orders.setdefault(network.materials[i], []).append(order)
    return rates[:lead_time]


def due_in(network: ReceivingNetwork, state: State, periods: range) -> Floats:
    """Return the amounts that arrive from a state's receipts, by period and material."""
    due = np.zeros((len(periods), len(network.materials)))
    for material, orders in state.receipts.items():
        for period, amount in orders:
            if period in periods:
                due[period - periods.start, network.index[material]] += amount
    return due


def due_after(receipts: Receipts, period: int) -> Receipts:
    """Return the receipts that are due after `period`, without the materials that have none."""
    remaining = {}
    for material, orders in receipts.items():
        later_orders = tuple((due, amount) for due, amount in orders if due > period)
        if later_orders:
            remaining[material] = later_orders
    return remaining


def with_receipts(network: ReceivingNetwork, state: State, orders: Orders) -> State:
    """Return a copy of the state with `orders` as its receipts.

    Overdue orders arrive in the present period, and the state gets a note that says so.

    Raises:
        InputError: What is on order could overflow a tank whose material cannot be disposed of.
    """
    faults = Faults()
    in_progress = state.in_progress.copy()
    receipts = {}
    overdue = []
    for material, material_orders in orders.items():
        by_period: dict[int, float] = defaultdict(float)
        for due, amount in material_orders:
            by_period[max(due, state.period)] += amount
        if any(due < state.period and amount for due, amount in material_orders):
            overdue.append(material)
        with faults.at(f"receipts of {material!r}"):
            if _could_overflow(network, material):
                _add_as_runs(network, material, by_period, state.period, in_progress)
            elif any(by_period.values()):
                receipts[material] = tuple(sorted(by_period.items()))
    position = state.stock - state.backlog + in_progress.sum(axis=1) @ network.outputs
    overflows = network.must_fit & (position > (1 + _OVERFLOW_TOLERANCE) * network.room)
    for i in np.flatnonzero(overflows):
        faults.add(
            f"material {network.materials[i]!r}: its stock and what is under way come to "
            f"{position[i]:g}, and its max_stock is {network.room[i]:g}, so it can overflow. "
            "Give it a disposal_cost, the price of that."
        )
    faults.raise_if_any()
    notes = list(state.notes)
    if overdue:
        notes.append(f"{OVERDUE_NOTE_START} {join_names(overdue)} are taken to arrive now.")
    return replace(state, in_progress=in_progress, receipts=receipts, notes=tuple(notes))


def _could_overflow(network: ReceivingNetwork, material: str) -> bool:
    """Return whether a material has limited storage, and no outlet for an excess."""
    i = network.index[material]
    has_outlet = network.disposable[i] or material in network.passed_on_by
    return bool(np.isfinite(network.room[i]) and not has_outlet)


def _add_as_runs(
    network: ReceivingNetwork,
    material: str,
    by_period: Mapping[int, float],
    present: int,
    in_progress: Floats,
) -> None:
    """Add a material's receipts to `in_progress`, in place, as runs of a unit that makes it.

    The unit must have no other output, a certain yield, and a certain lead time that reaches
    beyond the due period. A receipt for which there is no such unit is refused.
    """
    i = network.index[material]
    producers = [
        unit
        for unit in network.outputs[:, [i]].nonzero()[0]
        if network.outputs[[unit]].nnz == 1 and network.units[unit] not in network.deliveries
    ]
    for due, amount in by_period.items():
        wait = due - present
        eligible = [unit for unit in producers if wait < network.lead_time[unit]]
        if eligible:
            unit = eligible[0]
            in_progress[unit, wait] += amount / network.outputs[unit, i]
        elif amount:
            raise InputError(
                f"its room is limited, and the one due in period {due} is beyond any lead time, so "
                "it can overflow. Give it a disposal_cost, the price of that."
            )
