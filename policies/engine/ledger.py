"""Keeps the books of one period in symbolic values, while a rule decides what to run.

Creating a `Ledger` opens the period: it books the stock, the arrivals, the supply that must be
taken and the demand. The rule then reads what is available and books its runs. `Ledger.close`
settles the disposal, the stock and the unmet demand, and gives the next state.

Arithmetic on a `Value` records steps on the tape, so reordering it can change results by rounding.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from netmodel import Network
from netmodel.dynamics.matrices import matrices_of
from netmodel.dynamics.period import Bound, period_of
from netmodel.network.arrivals import arrival, yield_kind
from netmodel.network.receipts import DUE
from policies.engine.effects import Mix, effects_of, supply_of, usual_lead_times
from policies.engine.known_data import due_later_name, threshold_name
from policies.engine.setups import SetUps
from policies.engine.tape import Tape, Value


class _NamedColumns(NamedTuple):
    """The columns and the state vector of a network's matrix form, by name."""

    columns: list[tuple[str, str]]  # flow and node
    state_entries: list[tuple[str, str, int]]  # flow, node and lag
    carried: list[tuple[str, int, float]]  # material, state entry, and coefficient in the balance


class Ledger:
    """The materials and capacities of one period, updated as a rule books its decisions.

    Args:
        network: The network.
        tape: The tape that records the arithmetic.
        state: The entries of the state vector at the start of the period.
        data: The period's known and uncertain inputs, by names such as `demand.m3`.

    Attributes:
        past: The state by flow, node and lag, less the uncertain runs that have just arrived.
        demand: This period's demand, for the materials that have any.
        net: By material, the stock less what is owed, including this period's demand.
        min_stock: By material, the stock that is never drawn.
        room: By material, the maximum stock. A material that is absent has no limit.
        spare: By source, the capacity or supply still unused. One that is absent has no limit.
        rates: By source, the rate booked so far.
        setups: Which units have been started, and in which sequence on their lines.
        under_way: By material, what arrives in later periods, at the mean yield.
        keep_at_most: Set by the rule: stock above it is thrown away, where that is allowed.
        keep_at_least: Set by the rule: demand is served only from the stock above it.
    """

    def __init__(
        self, network: Network, tape: Tape, state: Sequence[Value], data: Mapping[str, Value]
    ) -> None:
        self.network = network
        self.tape = tape
        self._data = data
        self._names = _named_columns_of(network)
        self._effects = effects_of(network)
        zero = tape.zero
        flows = period_of(network).flows

        self.past = dict(zip(self._names.state_entries, state, strict=True))
        self.demand = self._inputs("demand", "material")
        self.min_stock: dict[str, Value] = defaultdict(
            lambda: zero, self._limits(flows["stock"].lower, "material", "min_stock")
        )
        self.room = self._limits(network.room, "material", "max_stock")
        self.spare = self._limits(flows["rates"].upper, "unit", "capacity")
        for material, supply in self._limits(flows["supply"].upper, "material", "supply").items():
            self.spare[supply_of(material)] = supply
        self.net = dict.fromkeys(network.materials, zero)
        self.rates: dict[str, Value] = defaultdict(lambda: zero)
        was_set_up = {unit: self.past["set_up", unit, 1] for unit in network.lines.line_of}
        self.setups = SetUps(network, tape, was_set_up)
        self.under_way: dict[str, Value] = defaultdict(lambda: zero)
        self.keep_at_most: dict[str, Value] = {}
        self.keep_at_least: dict[str, Value] = {}
        self._arrivals: dict[str, Value] = defaultdict(lambda: zero)  # used for shelf lives

        self._book_stock_and_arrivals(state)
        for i in np.flatnonzero(network.must_take):
            source = supply_of(network.materials[i])
            self.run(self._effects.of({source: 1.0}), self.spare[source])
        for material, demand in self.demand.items():
            self.net[material] -= demand
        self._book_runs_under_way()

    def available(self, material: str) -> Value:
        """Return how much of a material the units may draw."""
        free = self.net[material] - self.min_stock[material]
        return free.positive() if material in self.demand else free

    def owed(self, material: str) -> Value:
        """Return a material's shortage, which is negative where there is stock to spare."""
        return self.min_stock[material] - self.net[material]

    def arriving(self, material: str, within: int) -> Value:
        """Return the part of `under_way` that is expected within the given number of periods."""
        total = self.tape.zero
        for unit in self.network.topology.graph.pred[material]:
            ratio = self._effects.later[unit].get(material)
            if ratio:
                new_run = (usual_lead_times(self.network)[unit], self.rates[unit])
                runs = [*self._earlier_runs(unit), new_run]
                total += ratio * self.tape.total(rate for wait, rate in runs if wait <= within)
        return total

    def due_within(self, material: str, periods: int) -> Value:
        """Return the open orders that are due in the given number of periods after this one."""
        names = (due_later_name(material, wait) for wait in range(1, periods + 1))
        return self.tape.total(self._data.get(name, self.tape.zero) for name in names)

    def free_room(self, material: str) -> Value:
        """Return how much more fits a limited tank, after any orders that must be sure to fit."""
        free = self.room[material] - self.net[material]
        if self.network.must_fit[self.network.index[material]]:
            return free - self.under_way[material]
        return free

    def room_for_orders(self, material: str) -> Value:
        """Return the free room for what arrives later, to which a lost sale adds nothing."""
        free = self.free_room(material)
        if self.network.lost_sales[self.network.index[material]]:
            return free - self.owed(material).positive()
        return free

    def keeps(self, material: str, further: int = 0) -> Value | None:
        """Return the most stock that is fresh enough to last `1 + further` more periods.

        The result is None if the material has no shelf life.
        """
        life = int(self.network.shelf_life[self.network.index[material]])
        if not life:
            return None
        life -= further
        earlier_receipts = self.tape.total(
            self.past["received", material, lag] for lag in range(1, life - 1)
        )
        unexpired = self.min_stock[material] + earlier_receipts
        received = self._received(material)  # recorded even if unused, to keep the steps' order
        return unexpired + received if life > 1 else unexpired

    def start(self, unit: str, amount: Value) -> dict[str, Value]:
        """Start a unit with lots where `amount` is positive, and return what its set-up uses."""
        return self._consume(self.setups.start(unit, amount))

    def prepare(self, unit: str, condition: Value) -> dict[str, Value]:
        """Set a line up for a unit where `condition` is positive, and return what that uses."""
        return self._consume(self.setups.prepare(unit, condition))

    def in_state(self, chain: str, state: int, amount: Value) -> Value:
        """Return `amount` while a Markov chain is in the given state, and 0 otherwise."""
        observed = self._data[chain]
        below = self._data.get(threshold_name(chain, state, "below"))
        above = self._data.get(threshold_name(chain, state, "above"))
        if below is not None:
            amount = amount.where(observed - below)
        if above is not None:
            amount = amount.where(above - observed)
        return amount

    def run(self, mix: Mix, amount: Value) -> None:
        """Book `amount` units of a mix of sources.

        Nothing is checked. The rule must keep within `spare`, within `available` and, where
        nothing can be thrown away, within `room`.
        """
        for source, rate in mix.rates.items():
            self.rates[source] += rate * amount
            if source in self.spare:
                self.spare[source] -= rate * amount
        for material, ratio in mix.uses.items():
            self.net[material] -= ratio * amount
        for material, ratio in mix.gives.items():
            self.net[material] += ratio * amount
        for material, ratio in mix.sends.items():
            self.under_way[material] += ratio * amount

    def close(self) -> tuple[list[Value], list[Value]]:
        """End the period, and return the next state vector and the outputs.

        The outputs are the columns of the network's matrix form, followed by the demand that was
        not served on time, for each material that has demand.
        """
        network = self.network
        # An arrival that neither fits its tank nor can be thrown away goes on to the next unit.
        for material, unit in network.passed_on_by.items():
            excess = (self.net[material] - self.room[material]).positive()
            self.run(self._effects.of({unit: 1.0}), excess / network.ratios[material, unit])

        flows = self.setups.flows()
        flows["rates"] = {unit: self.rates[unit] for unit in network.units}
        for material in network.materials:
            self._close_material(material, flows)
        columns = [flows[name][node] for name, node in self._names.columns]
        columns_and_state = [*columns, *self.past.values()]
        next_state = [columns_and_state[i] for i in matrices_of(network).successor]
        return next_state, [*columns, *flows["missed"].values()]

    def _consume(self, amounts: dict[str, Value]) -> dict[str, Value]:
        for material, amount in amounts.items():
            self.net[material] -= amount
        return amounts

    def _close_material(self, material: str, flows: dict[str, dict[str, Value]]) -> None:
        """Settle a material's stock, disposal and unmet demand, and enter them in `flows`."""
        reserve = self._reserve(material)
        before_disposal = self.net[material].at_least(reserve)
        stock = before_disposal
        if self.network.disposable[self.network.index[material]]:
            for limits in (self.room, self.keep_at_most):
                if material in limits:
                    stock = stock.at_most(limits[material])
        unexpired = self.keeps(material)
        if unexpired is not None:
            stock = stock.at_most(unexpired)
            flows["received"][material] = self._received(material)
        flows["supply"][material] = self.rates[supply_of(material)]
        flows["disposal"][material] = before_disposal - stock
        flows["stock"][material] = stock
        if material in self.demand:
            unmet = (reserve - self.net[material]).positive()
            # The material has a column for at most one of these two.
            flows["backlog"][material] = unmet
            flows["lost"][material] = unmet
            flows["missed"][material] = unmet.at_most(self.demand[material])

    def _reserve(self, material: str) -> Value:
        """Return the stock withheld from demand: the minimum, or more if the rule holds back."""
        if material not in self.keep_at_least:
            return self.min_stock[material]
        claims = self.demand[material] + self.past.get(("backlog", material, 1), self.tape.zero)
        on_hand = self.net[material] + claims
        held_back = self.keep_at_least[material].at_most(on_hand)
        if material in self.room:
            room = self.room[material]
            if self.network.must_fit[self.network.index[material]]:
                room -= self.under_way[material]
            held_back = held_back.at_most(room)
        return self.min_stock[material].at_least(held_back)

    def _book_stock_and_arrivals(self, state: Sequence[Value]) -> None:
        """Add to `net` the stock less backlog, the runs that arrive, and the orders due."""
        entries = self._resolve_deliveries() if self.network.deliveries else state
        for material, entry, ratio in self._names.carried:
            self.net[material] += ratio * entries[entry]
        if self.network.shelf_life.any():
            for material, entry, ratio in self._names.carried:
                flow, _, _ = self._names.state_entries[entry]
                if flow == "rates":
                    self._arrivals[material] += ratio * entries[entry]
        for material, amount in self._inputs(DUE, "material").items():
            self.net[material] += amount
            self._arrivals[material] += amount

    def _resolve_deliveries(self) -> list[Value]:
        """Apply this period's uncertain arrivals and yields, and take what arrives out of `past`.

        Return the state vector, with each uncertain run rescaled so that its mean coefficient in
        the balance gives the actual arrival.
        """
        entries = dict(self.past)
        for unit, delivery in self.network.deliveries.items():
            for age in delivery.ages:
                amount = self.past["rates", unit, age]
                share = self._data.get(f"{arrival(age)}.{unit}")
                if share is not None:
                    amount = amount.times(share.at_most(self.tape.constant(1.0)))
                    self.past["rates", unit, age] -= amount
                if delivery.yields:
                    actual_yield = self._data[f"{yield_kind(age)}.{unit}"]
                    amount = amount.times(actual_yield) / delivery.mean_yield
                entries["rates", unit, age] = amount / float(delivery.chances[age - 1])
        return list(entries.values())

    def _book_runs_under_way(self) -> None:
        """Add to `under_way` the outputs of the earlier runs that have not yet arrived."""
        for unit, lead_time in zip(self.network.units, self.network.lead_time, strict=True):
            if lead_time > 1:
                started = self.tape.total(rate for _, rate in self._earlier_runs(unit))
                for material, ratio in self._effects.later[unit].items():
                    self.under_way[material] += ratio * started

    def _received(self, material: str) -> Value:
        """Return the inflow of a perishable material so far in this period."""
        network = self.network
        total = self._arrivals[material] + self.rates[supply_of(material)]
        for unit in network.topology.graph.pred[material]:
            if not network.lead_time[network.index[unit]]:
                total += network.ratios[unit, material] * self.rates[unit]
        return total

    def _earlier_runs(self, unit: str) -> list[tuple[int, Value]]:
        """Return the expected wait and the rate of each of a unit's runs still under way."""
        longest = self.network.lead_time[self.network.index[unit]]
        usual = usual_lead_times(self.network)[unit]
        return [(max(usual - lag, 1), self.past["rates", unit, lag]) for lag in range(1, longest)]

    def _inputs(self, kind: str, axis: str) -> dict[str, Value]:
        """Return the inputs of one kind, such as "demand", for the nodes that have one."""
        names = {node: f"{kind}.{node}" for node in period_of(self.network).nodes[axis]}
        return {node: self._data[name] for node, name in names.items() if name in self._data}

    def _limits(self, bound: Bound, axis: str, kind: str) -> dict[str, Value]:
        """Return a bound for the nodes at which it is finite.

        A bound of fixed numbers is read from the inputs of the given `kind`, except where it is 0.
        """
        if isinstance(bound, str):
            return self._inputs(bound, axis)
        nodes = period_of(self.network).nodes[axis]
        zeros = {nodes[i]: self.tape.zero for i in np.flatnonzero(bound == 0)}
        return zeros | self._inputs(kind, axis)


@lru_cache(maxsize=16)
def _named_columns_of(network: Network) -> _NamedColumns:
    """Return the network's layout, which is worked out once for all its tapes."""
    matrices = matrices_of(network)
    columns = [
        (name, matrices.period.nodes[flow.axis][i])
        for name, flow in matrices.period.flows.items()
        for i in matrices.column_nodes[name]
    ]
    lags = matrices.state_lag.tolist()
    cells = matrices.carried[matrices.rows["balance"]].tocoo()
    return _NamedColumns(
        columns=columns,
        state_entries=[
            (*columns[column], lag) for column, lag in zip(matrices.state_column, lags, strict=True)
        ],
        carried=[
            (network.materials[row], int(entry), float(ratio))
            for row, entry, ratio in zip(cells.row, cells.col, cells.data, strict=True)
        ],
    )
