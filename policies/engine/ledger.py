"""One period of the plant, on the tape: opened and closed here, and run by a rule in between."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from lpkit.arrays import Floats
from netmodel import Network, State
from netmodel.dynamics.matrices import matrices_of
from netmodel.dynamics.period import Bound, period_of
from netmodel.network.arrivals import arrival, yield_of
from netmodel.network.receipts import DUE, due_in
from netmodel.uncertainty.finite import Markov
from policies.engine.effects import Mix, effects_of, supply_of, usual_lead_times
from policies.engine.tape import Tape, Value


class _Opening(NamedTuple):
    """A network's state vector in names, worked out once for all its tapes."""

    entries: list[tuple[str, str, int]]  # flow, node and lag
    carried: list[tuple[str, int, float]]  # material, entry and ratio


class Ledger:
    """What is there and what is left, as a rule decides.

    Attributes:
        net: Stock less what is owed, this period's demand included.
        spare: The capacity and supply still unused, by source. One that is absent has no limit.
        heel: The stock that is never drawn.
        room: The most stock there may be. A material that is absent has no limit.
        under_way: By material, what arrives in later periods, at the mean yield.
        setups: 1 for a unit with lots that has been started.
        keep_at_most: Set by the rule: stock above it is thrown away.
        keep_at_least: Set by the rule: demand is served only from stock above it.
    """

    def __init__(
        self, network: Network, tape: Tape, state: Sequence[Value], data: Mapping[str, Value]
    ) -> None:
        self.network, self.tape, self._data = network, tape, data
        zero, opening, flows = tape.zero, _opening(network), period_of(network).flows
        self.past = dict(zip(opening.entries, state, strict=True))
        self.demand = self._limits("demand", "material", "")
        self.min_stock: dict[str, Value] = defaultdict(
            lambda: zero, self._limits(flows["stock"].lower, "material", "min_stock")
        )
        self.room = self._limits(network.room, "material", "max_stock")
        self.spare = self._limits(flows["rates"].upper, "unit", "")
        self.spare |= {
            supply_of(m): x for m, x in self._limits(flows["supply"].upper, "material", "").items()
        }
        self.rates: dict[str, Value] = defaultdict(lambda: zero)
        self.under_way: dict[str, Value] = defaultdict(lambda: zero)
        self.keep_at_most: dict[str, Value] = {}
        self.keep_at_least: dict[str, Value] = {}
        self.net = dict.fromkeys(network.materials, zero)
        arrived = self._arrive() if network.deliveries else state
        for material, entry, ratio in opening.carried:
            self.net[material] += ratio * arrived[entry]
        self._arrivals: dict[str, Value] = defaultdict(lambda: zero)
        for material, entry, ratio in opening.carried if network.shelf_life.any() else ():
            self._arrivals[material] += (
                ratio * arrived[entry] * (opening.entries[entry][0] == "rates")
            )
        for material, amount in self._limits(DUE, "material", "").items():
            self.net[material] += amount
            self._arrivals[material] += amount
        self.setups: dict[str, Value] = defaultdict(lambda: zero)
        for material in (network.materials[i] for i in np.flatnonzero(network.must_take)):
            source = supply_of(material)
            self.run(effects_of(network).of({source: 1.0}), self.spare[source])
        for material, demand in self.demand.items():
            self.net[material] -= demand
        for unit in (
            unit
            for unit, lead_time in zip(network.units, network.lead_time, strict=True)
            if lead_time > 1
        ):
            started = tape.total(rate for _, rate in self._started(unit))
            for material, ratio in effects_of(network).later[unit].items():
                self.under_way[material] += ratio * started

    def available(self, material: str) -> Value:
        """What a unit may draw."""
        free = self.net[material] - self.min_stock[material]
        return free.positive() if material in self.demand else free

    def owed(self, material: str) -> Value:
        """Negative where there is stock to spare."""
        return self.min_stock[material] - self.net[material]

    def arriving(self, material: str, within: int) -> Value:
        """The part of `under_way` that arrives within so many periods."""
        total, later = self.tape.zero, effects_of(self.network).later
        for unit in self.network.topology.graph.pred[material]:
            if ratio := later[unit].get(material):
                runs = (
                    *self._started(unit),
                    (usual_lead_times(self.network)[unit], self.rates[unit]),
                )
                total += ratio * self.tape.total(rate for wait, rate in runs if wait <= within)
        return total

    def due_within(self, material: str, periods: int) -> Value:
        """The open orders that are due after this period, within so many."""
        waits = range(1, periods + 1)
        zero = self.tape.zero
        return self.tape.total(self._data.get(f"{DUE}_{wait}.{material}", zero) for wait in waits)

    def free_room(self, material: str) -> Value:
        """How much more fits into its limited room, beside the orders that must be sure to fit."""
        network = self.network
        i = network.index[material]
        if not network.must_fit[i]:
            return self.room[material] - self.net[material]
        return self.room[material] - self.net[material] - self.under_way[material]

    def room_for_orders(self, material: str) -> Value:
        """The same for what arrives later, for which a lost sale frees no room."""
        free = self.free_room(material)
        if self.network.lost_sales[self.network.index[material]]:
            return free - self.owed(material).positive()
        return free

    def keeps(self, material: str, further: int = 0) -> Value | None:
        """The most of it that is young enough to keep for the next period, and so many `further`.

        None means that all of it keeps.
        """
        life = int(self.network.shelf_life[self.network.index[material]])
        if not life:
            return None
        life -= further
        earlier = self.tape.total(
            self.past["received", material, lag] for lag in range(1, life - 1)
        )
        return self.min_stock[material] + earlier + self._received(material) * (life > 1)

    def not_set_up(self, unit: str) -> Value:
        return self.tape.constant(1.0) - self.setups[unit]

    def set_up(self, unit: str, amount: Value) -> Value:
        """Start a unit where `amount` is positive. Returns 1 where that takes a set-up."""
        started = self.not_set_up(unit).where(amount)
        self.setups[unit] += started
        for material, needed in effects_of(self.network).setup.get(unit, {}).items():
            self.net[material] -= needed * started
        return started

    def in_state(self, chain: str, state: int, amount: Value) -> Value:
        """The amount while a Markov chain is in that state, and 0 otherwise."""
        seen = self._data[chain]
        if (below := self._data.get(f"below.{state}.{chain}")) is not None:
            amount = amount.where(seen - below)
        if (above := self._data.get(f"above.{state}.{chain}")) is not None:
            amount = amount.where(above - seen)
        return amount

    def run(self, mix: Mix, amount: Value) -> None:
        """The rule must keep within `spare`, `available` and, where nothing can be thrown away,
        `room`.
        """
        for source, rate in mix.rates.items():
            self.rates[source] += rate * amount
            if source in self.spare:
                self.spare[source] -= rate * amount
        for ledger, sign, ratios in (
            (self.net, -1, mix.uses),
            (self.net, 1, mix.gives),
            (self.under_way, 1, mix.sends),
        ):
            for material, ratio in ratios.items():
                ledger[material] += sign * ratio * amount

    def close(self) -> tuple[list[Value], list[Value]]:
        """The next state, and each column's flow followed by the demand not served on time."""
        network, form = self.network, matrices_of(self.network)
        for material, unit in network.passed_on_by.items():  # what has arrived must go somewhere
            excess = (self.net[material] - self.room[material]).positive()
            self.run(effects_of(network).of({unit: 1.0}), excess / network.ratios[material, unit])
        flows: dict[str, dict[str, Value]] = defaultdict(dict)
        flows["rates"] = {unit: self.rates[unit] for unit in network.units}
        flows["setups"] = self.setups
        for material in network.materials:
            floor = self.min_stock[material]
            if material in self.keep_at_least:
                claims = self.demand[material] + self.past.get(
                    ("backlog", material, 1), self.tape.zero
                )
                held = self.keep_at_least[material].at_most(self.net[material] + claims)
                if material in self.room:
                    must_fit = network.must_fit[network.index[material]]
                    held = held.at_most(
                        self.room[material] - self.under_way[material] * float(must_fit)
                    )
                floor = floor.at_least(held)
            left = kept = self.net[material].at_least(floor)
            for limits in (
                (self.room, self.keep_at_most)
                if network.disposable[network.index[material]]
                else ()
            ):
                kept = kept.at_most(limits[material]) if material in limits else kept
            if (young := self.keeps(material)) is not None:
                kept, flows["received"][material] = kept.at_most(young), self._received(material)
            flows["supply"][material] = self.rates[supply_of(material)]
            flows["disposal"][material], flows["stock"][material] = left - kept, kept
            if material in self.demand:
                flows["backlog"][material] = flows["lost"][material] = unmet = (
                    floor - self.net[material]
                ).positive()
                flows["missed"][material] = unmet.at_most(self.demand[material])
        columns = [
            flows[name][form.period.nodes[flow.axis][i]]
            for name, flow in form.period.flows.items()
            for i in form.column_nodes[name]
        ]
        sources = [*columns, *self.past.values()]
        return [sources[i] for i in form.successor], [*columns, *flows["missed"].values()]

    def _arrive(self) -> list[Value]:
        """What each entry of the state counts for, against its mean. `past` keeps what is left."""
        counted = dict(self.past)
        for unit, delivery in self.network.deliveries.items():
            for age in delivery.ages:
                amount = self.past["rates", unit, age]
                if (share := self._data.get(f"{arrival(age)}.{unit}")) is not None:
                    amount = amount.times(share.at_most(self.tape.constant(1.0)))
                    self.past["rates", unit, age] -= amount
                if delivery.yields:
                    amount = (
                        amount.times(self._data[f"{yield_of(age)}.{unit}"]) / delivery.mean_yield
                    )
                counted["rates", unit, age] = amount / float(delivery.chances[age - 1])
        return list(counted.values())

    def _received(self, material: str) -> Value:
        network, total = self.network, self._arrivals[material] + self.rates[supply_of(material)]
        for unit in (
            u
            for u in network.topology.graph.pred[material]
            if not network.lead_time[network.index[u]]
        ):
            total += network.ratios[unit, material] * self.rates[unit]
        return total

    def _started(self, unit: str) -> Iterator[tuple[int, Value]]:
        """Earlier runs that are still under way, with the periods until each is expected."""
        longest, usual = (
            self.network.lead_time[self.network.index[unit]],
            usual_lead_times(self.network)[unit],
        )
        return ((max(usual - lag, 1), self.past["rates", unit, lag]) for lag in range(1, longest))

    def _limits(self, bound: Bound, axis: str, name: str) -> dict[str, Value]:
        """A bound by node, where it is finite: a kind of data, or the fixed limit `name`."""
        nodes = period_of(self.network).nodes[axis]
        kind = bound if isinstance(bound, str) else name
        zeros = (
            {}
            if isinstance(bound, str)
            else {nodes[i]: self.tape.zero for i in np.flatnonzero(bound == 0)}
        )
        return zeros | {n: self._data[key] for n in nodes if (key := f"{kind}.{n}") in self._data}


def fixed_limits(network: Network) -> dict[str, float]:
    """The tanks' limits that are neither 0 nor infinite, by names such as `max_stock.glycol`."""
    stock = period_of(network).flows["stock"]
    return {
        f"{name}.{material}": limit
        for name, bound in (("min_stock", stock.lower), ("max_stock", stock.upper))
        for material, limit in zip(network.materials, np.asarray(bound).tolist(), strict=True)
        if 0 < limit < np.inf
    }


def open_orders(network: Network, state: State, periods: range) -> dict[str, Floats]:
    """By period, what is due now (`due.M`), and what so many periods later (`due_3.M`)."""
    longest = int(network.lead_time.max(initial=0))
    due = due_in(network, state, range(periods.start, periods.stop + longest))
    found = {}
    for i in np.flatnonzero(due.any(axis=0)):
        material = network.materials[i]
        found[f"{DUE}.{material}"] = due[: len(periods), i]
        for wait in range(1, longest + 1):
            found[f"{DUE}_{wait}.{material}"] = due[wait : wait + len(periods), i]
    return found


def chain_thresholds(network: Network, periods: range) -> dict[str, Floats]:
    """By period, the values between which a Markov chain counts as being in each state."""
    thresholds = {}
    for name, distribution in network.uncertain.items():
        if isinstance(distribution, Markov):
            values = np.minimum(distribution.values.over(periods), 1e100)
            for state, own in enumerate(values.T[:, :, None]):
                middles = (values + own) / 2
                below = np.where(values < own, middles, -1e300).max(axis=1)
                above = np.where(values > own, middles, 1e300).min(axis=1)
                for side, limit in (("below", below), ("above", above)):
                    if (np.abs(limit) < 1e300).any():
                        thresholds[f"{side}.{state}.{name}"] = limit
    return thresholds


@lru_cache(maxsize=16)
def _opening(network: Network) -> _Opening:
    form = matrices_of(network)
    columns = [
        (name, form.period.nodes[flow.axis][i])
        for name, flow in form.period.flows.items()
        for i in form.column_nodes[name]
    ]
    cells = form.carried[form.rows["balance"]].tocoo()
    return _Opening(
        entries=[
            (*columns[c], lag)
            for c, lag in zip(form.state_column, form.state_lag.tolist(), strict=True)
        ],
        carried=[
            (network.materials[row], int(entry), float(ratio))
            for row, entry, ratio in zip(cells.row, cells.col, cells.data, strict=True)
        ],
    )
