"""A validated process network, as arrays over its materials and units."""

from __future__ import annotations

import copy
import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

import networkx as nx
import numpy as np
from scipy import sparse

from lpkit.arrays import Bools, Floats, Ints
from netmodel.core.calendar import PlanningCalendar
from netmodel.core.cycles import common_cycle
from netmodel.core.errors import Faults, InputError, within
from netmodel.core.schedule import Schedule
from netmodel.network.arrivals import deliveries_of, doubtful_yield_notes
from netmodel.network.forecasting import FittedForecasts, fit_forecasts
from netmodel.network.keys import LOT_KEYS, PRICES, SHORTAGE_COSTS, UNIT_KEYS, Attributes
from netmodel.network.lines import lines_of
from netmodel.network.lots import Lots
from netmodel.network.overflow import overflow_guards
from netmodel.network.receipts import runs_under_way, with_receipts
from netmodel.network.schema import ParsedGraph, longest_lead_time, parse_graph
from netmodel.network.state import State
from netmodel.network.topology import Topology
from netmodel.uncertainty.base import Distribution
from netmodel.uncertainty.forecast import Forecast
from netmodel.uncertainty.history import History, align_histories
from netmodel.uncertainty.steadiness import unsteady_histories

QUANTITY_KINDS = {"supply": 0.0, "demand": 0.0, "capacity": math.inf}  # with their defaults
_FOR_REPORTS = ("unit", "price", "min_max", "priority")  # keys that change no plan
_DERIVED_FROM_NODES = ("horizons", "lists_end", "cycle", "continued", "_tables")  # cached


class Network:
    """A process network, checked and turned into arrays.

    Args:
        graph: A bipartite `networkx.DiGraph`. Each node has a `kind`, "material" or "unit", and the
            keys of a case file as attributes. Each edge may have a `ratio`.

    Attributes:
        materials: The materials' names. Arrays over materials follow this order.
        units: The units' names. Arrays over units follow this order.
        index: The place of each material and unit in its own order.
        state: The `State` before period 0.
        labels: The graph's `name`, `currency` and `period`, where it has them.
        calendar: The length of its periods, and the date of period 0 if there is one.
        format: That of its case file, which sets the defaults; 1 for a bare graph.
        lead_time: By unit; the longest, where it is uncertain.
        targets: The fill rate that each material with a target must reach.
        prices: The `price` of each material that has one.
        min_max: Today's settings, for each material that has them.
        priority: The rank under today's settings, for each material that has one.
        notes: What was assumed while its data was read.
        warnings: Those of the notes that may make a plan wrong.

    Raises:
        InputError: The graph is invalid. It lists every fault, by node.

    Examples:
        >>> import networkx as nx, netmodel
        >>> graph = nx.DiGraph([("plant", "glycol")])
        >>> graph.add_node("plant", kind="unit", capacity=100)
        >>> graph.add_node("glycol", kind="material", holding_cost=5, backorder_cost=15,
        ...                demand={"kind": "normal", "mean": 90, "sd": 10})
        >>> netmodel.Network(graph)
        Network(materials: 1, units: 1, uncertain quantities: 1)
    """

    def __init__(self, graph: nx.DiGraph[Any]) -> None:
        parsed = parse_graph(graph)
        self.labels = parsed.labels
        self.format = 2 if graph.graph.get("format") == 2 else 1
        self.materials = tuple(parsed.materials)
        self.units = tuple(parsed.units)
        self.index = {name: i for i, name in (*enumerate(self.materials), *enumerate(self.units))}
        self.ratios = parsed.ratios
        self.implied_costs: dict[str, float] = {}
        self.stated = self  # the same network without implied costs
        self._nodes = parsed.materials | parsed.units
        self._tabulate_materials(parsed)
        self._tabulate_units(parsed)
        fitted = self._fit_forecasts(self._nodes, parsed.calendar)
        self._nodes |= fitted.nodes
        self.calendar = fitted.calendar
        if self.calendar.period:
            self.labels["period"] = self.calendar.period
        self._collect_quantities()
        has_capacity = np.array(["capacity" in unit for unit in parsed.units.values()], bool)
        self.passed_on_by: dict[str, str]
        self.must_fit: Bools
        self.passed_on_by, self.must_fit = overflow_guards(
            self, self.inputs, ~has_capacity & ~self.lots.mask, self.min_stock
        )
        self.state = self._opening_state(parsed)
        self.warnings = (
            *graph.graph.get("warnings", ()),
            *fitted.warnings,
            *unsteady_histories(self.histories),
            *doubtful_yield_notes(parsed.units),
        )
        notes = [*graph.graph.get("notes", ()), *fitted.notes]
        notes += [note for quantity in self.uncertain.values() for note in quantity.notes]
        self.notes = (*dict.fromkeys(notes), *self.warnings, *self.state.notes)

    def __repr__(self) -> str:
        return (
            f"Network(materials: {len(self.materials)}, units: {len(self.units)}, "
            f"uncertain quantities: {len(self.uncertain)})"
        )

    @cached_property
    def topology(self) -> Topology:
        """The network's arrangements, chains, paths and echelons."""
        return Topology(self)

    @property
    def uncertain(self) -> dict[str, Distribution]:
        """The uncertain quantities, by names such as `demand.m3`."""
        return {name: q for name, q in self.quantities.items() if isinstance(q, Distribution)}

    @property
    def histories(self) -> dict[str, History]:
        """The uncertain quantities that resample a history."""
        return {name: q for name, q in self.quantities.items() if isinstance(q, History)}

    @cached_property
    def quantity_names(self) -> list[str]:
        """Every quantity that data may give, including the capacity of a unit without one."""
        return list(dict.fromkeys([*self.quantities, *(f"capacity.{unit}" for unit in self.units)]))

    @cached_property
    def horizons(self) -> dict[tuple[str, str], float]:
        """By node and key, the number of periods that a list covers."""
        return {
            (name, key): value.horizon
            for name, values in self._nodes.items()
            for key, value in values.items()
            if getattr(value, "horizon", math.inf) < math.inf
        }

    @cached_property
    def lists_end(self) -> int:
        """The period from which on every list, dated exception and forecast has ended."""
        ends = list(self.horizons.values())
        for values in self._nodes.values():
            for value in values.values():
                schedules = value.schedules.values() if isinstance(value, Distribution) else [value]
                ends += [one.steady_from for one in schedules if isinstance(one, Schedule)]
        return int(max(ends, default=0))

    @cached_property
    def continued(self) -> Network:
        """The network with each list going on at its last value."""
        if not self.horizons:
            return self
        if self.implied_costs:
            return self.stated.continued._at_implied_costs(self.implied_costs)
        return self._rescheduled(Schedule.continued)

    @cached_property
    def cycle(self) -> int:
        """The number of periods after which all cyclic data repeat."""
        lengths = {1}
        for values in self._nodes.values():
            for value in values.values():
                if isinstance(value, Distribution):
                    lengths.update(value.cycles)
                elif isinstance(value, Schedule) and value.repeats:
                    lengths.add(value.length)
        return common_cycle(lengths)

    @cached_property
    def delay(self) -> int:
        """The number of periods in the longest chain of lead times."""
        lead_time = dict(zip(self.units, self.lead_time.tolist(), strict=True))
        delay: dict[str, int] = {}
        for node in self.topology.order:
            upstream = [delay[other] for other in self.topology.flow.pred[node]]
            delay[node] = max(upstream, default=0) + lead_time.get(node, 0)
        return max(delay.values())

    def before(self, date: Any) -> Network:
        """Cut the network's histories at a date, for a back-test.

        Period 0 moves to that date. Cycles and lists keep their place in the calendar, and a list
        has its first value until it begins.

        Args:
            date: The first date, or running number, to leave out.

        Returns:
            A copy of the network that knows only the rows before that date.

        Raises:
            InputError: There is no history, or no row lies before the date.
        """
        histories = self.histories
        if not histories:
            raise InputError("the network has no history to cut at a date.")
        cut = {name: h.using(h.series.before(date)) for name, h in histories.items()}
        shift = max(histories[name].series.end - cut[name].series.end for name in histories)
        calendar = self.calendar
        forecasts = {name: h for name, h in histories.items() if isinstance(h, Forecast)}
        if calendar.start:
            shift += max((h.series.periods_until(calendar) for h in forecasts.values()), default=0)
            calendar = replace(calendar, start=calendar.date_of(-shift))
        earlier = self._rescheduled(lambda schedule: schedule.earlier(shift))
        earlier.calendar = calendar
        earlier.quantities |= {name: cut[name] for name in cut.keys() - forecasts.keys()}
        unfitted: dict[str, Attributes] = {}
        for name in forecasts:
            key, _, node = name.partition(".")
            values = unfitted.setdefault(node, dict(earlier._nodes[node]))
            values[key] = values[key].using(cut[name].series)
        for node, values in self._fit_forecasts(unfitted, calendar).nodes.items():
            earlier._nodes[node] = values
            earlier.quantities |= {v.name: v for v in values.values() if isinstance(v, Forecast)}
        return earlier

    def names_of(self, key: str) -> tuple[str, ...]:
        """Tell whether a key belongs to units or to materials.

        Args:
            key: A cost or a kind of quantity, such as "holding_cost" or "capacity".

        Returns:
            The network's `units` or its `materials`.
        """
        is_of_units = key in UNIT_KEYS or key.startswith(("arrival_", "yield_"))
        return self.units if is_of_units else self.materials

    def known(self, key: str, periods: range) -> Floats:
        """Tabulate a cost or a quantity.

        Args:
            key: A cost or a kind of quantity, such as "holding_cost" or "capacity".
            periods: The calendar periods.

        Returns:
            An array by period and node. An uncertain quantity is NaN.

        Raises:
            InputError: A list ends before these periods do.
        """
        constant, varying = self._tables[key]
        table = np.tile(constant, (len(periods), 1))
        for column, schedule in varying.items():
            with within(f"{self.names_of(key)[column]!r}, {key}"):
                table[:, column] = schedule.over(periods)
        return table

    def check_horizon(self, periods: int) -> None:
        """Check that every list is long enough.

        Args:
            periods: How many periods, from period 0, are needed.

        Raises:
            InputError: Some lists are shorter; it names them all.
        """
        faults = Faults()
        for (name, key), horizon in self.horizons.items():
            if horizon < periods:
                with faults.at(f"{name!r}, {key}"):
                    Schedule(np.zeros(int(horizon)), False).over(range(periods))
        faults.raise_if_any()

    def under_way(self, unit: str, rates: Floats | float) -> Floats | float:
        """Work out what is left of a unit's earlier runs.

        Args:
            unit: The unit.
            rates: Its rates under way, oldest first, or the one rate started in every period.

        Returns:
            The rates; but for one rate and an uncertain lead time, the mean that has not arrived.
        """
        if np.ndim(rates) or unit not in self.deliveries:
            return rates
        return rates * self.deliveries[unit].under_way[::-1]

    def as_fresh(self, stock: Floats) -> Floats | None:
        """Give stock the ages that it would have if all of it had come in the last period.

        Args:
            stock: The amount above the minimum stock, by material.

        Returns:
            An array for `State.received`, or None if no material has a shelf life.
        """
        if not self.shelf_life.any():
            return None
        received = np.zeros((max(self.shelf_life.max() - 2, 0), len(stock)))
        received[:1] = stock * (self.shelf_life > 2)
        return received

    def plain(self) -> dict[str, Any]:
        """Return plain data that tells this network from any other. Stored studies depend on it."""

        def plain_value(name: str, key: str) -> Any:
            value = self._value(name, key)
            return value.plain() if hasattr(value, "plain") else np.asarray(value).tolist()

        return {
            "nodes": [
                [name, {key: plain_value(name, key) for key in keys if key not in _FOR_REPORTS}]
                for name, keys in self._nodes.items()
            ],
            "ratios": sorted([*edge, ratio] for edge, ratio in self.ratios.items()),
        }

    def _tabulate_materials(self, parsed: ParsedGraph) -> None:
        materials = parsed.materials

        def has(key: str) -> Bools:
            return np.array([key in values for values in materials.values()])

        def column(key: str, default: Any) -> Any:
            return np.array([values.get(key, default) for values in materials.values()])

        self.targets = {name: m["fill_rate"] for name, m in materials.items() if "fill_rate" in m}
        self.measures = {name: m["unit"] for name, m in materials.items() if m.get("unit")}
        self.prices = {name: m["price"] for name, m in materials.items() if "price" in m}
        self.min_max = {name: m["min_max"] for name, m in materials.items() if "min_max" in m}
        self.priority = {name: m["priority"] for name, m in materials.items() if "priority" in m}
        self.storable = has("holding_cost")
        self.disposable = has("disposal_cost")
        self.backordered = has("backorder_cost")
        self.lost_sales = has("lost_sale_cost")
        self.supplied = has("supply")
        self.demanded = has("demand")
        self.must_take: Bools = column("must_take", False)
        self.shelf_life: Ints = column("shelf_life", 0)
        self.min_stock: Floats = column("min_stock", 0.0)
        self.room: Floats = np.where(self.storable, column("max_stock", math.inf), 0.0)

    def _tabulate_units(self, parsed: ParsedGraph) -> None:
        units = parsed.units
        edges = parsed.ratios.items()
        self.inputs = self._incidence({(u, m): ratio for (m, u), ratio in edges if u in units})
        self.outputs = self._incidence({(u, m): ratio for (u, m), ratio in edges if u in units})
        lead_times = [longest_lead_time(unit.get("lead_time")) for unit in units.values()]
        self.lead_time: Ints = np.array(lead_times, np.intp)
        self.deliveries = deliveries_of(units)
        self.lines = lines_of(units)
        has_lots = [any(_is_set(unit.get(key)) for key in LOT_KEYS) for unit in units.values()]
        setup_inputs = {
            (name, material): amount
            for name, unit in units.items()
            for material, amount in unit.get("setup_inputs", {}).items()
            if amount
        }
        self.lots = Lots(
            mask=np.array(has_lots, bool),
            min_rate=np.array([unit.get("min_rate", 0.0) for unit in units.values()]),
            batch=np.array([unit.get("batch", 0.0) for unit in units.values()]),
            inputs=self._incidence(setup_inputs),
        )

    def _fit_forecasts(
        self, nodes: dict[str, Attributes], calendar: PlanningCalendar
    ) -> FittedForecasts:
        lead_times = dict(zip(self.units, self.lead_time.tolist(), strict=True))
        return fit_forecasts(nodes, list(self.ratios), lead_times, calendar)

    def _collect_quantities(self) -> None:
        """Gather every supply, demand, capacity and arrival, by names such as `demand.m3`."""
        self.quantities: dict[str, Schedule | Distribution] = {
            f"{kind}.{name}": values[kind]
            for kind in QUANTITY_KINDS
            for name, values in self._nodes.items()
            if kind in values
        }
        for unit, delivery in self.deliveries.items():
            self.quantities |= delivery.quantities(unit)
        self.kinds = {name.partition(".")[0]: 0.0 for name in self.quantities} | QUANTITY_KINDS
        by_source = defaultdict(list)
        for history in self.histories.values():
            if not isinstance(history, Forecast):
                by_source[history.source].append(history)
        for group in by_source.values():  # histories from one file are drawn together
            self.quantities |= {history.name: history for history in align_histories(group)}

    def _opening_state(self, parsed: ParsedGraph) -> State:
        materials = parsed.materials
        initial = np.array([m.get("initial", m.get("min_stock", 0.0)) for m in materials.values()])
        orders = {name: list(m["receipts"]) for name, m in materials.items() if "receipts" in m}
        in_progress = np.zeros((len(self.units), self.lead_time.max(initial=0)))
        for i, (name, unit) in enumerate(parsed.units.items()):
            rates = np.asarray(unit.get("in_progress", 0.0))
            in_progress[i, : self.lead_time[i]] = runs_under_way(self, name, rates, 0, orders)
        set_up = {unit["line"]: name for name, unit in parsed.units.items() if unit.get("set_up")}
        state = State(
            period=0,
            stock=np.maximum(initial, self.min_stock),
            backlog=np.maximum(-initial, 0),
            in_progress=in_progress,
            observed={name: q.now for name, q in self.uncertain.items() if q.now is not None},
            received=self.as_fresh(np.maximum(initial - self.min_stock, 0)),
            lines={line: set_up.get(line) for line in self.lines.units},
        )
        return with_receipts(self, state, orders)

    def _incidence(self, ratios: dict[tuple[str, str], float]) -> sparse.csr_array:
        """Return a matrix of ratios by unit and material."""
        places = np.array([[self.index[name] for name in pair] for pair in ratios], np.int32)
        shape = (len(self.units), len(self.materials))
        return sparse.csr_array(
            (list(ratios.values()), tuple(places.reshape(-1, 2).T)), shape, np.float64
        )

    def _value(self, node: str, key: str) -> Any:
        """Return a node's attribute, or None. A history may have been aligned since it was read."""
        return self.quantities.get(f"{key}.{node}") or self._nodes[node].get(key)

    @cached_property
    def _tables(self) -> dict[str, tuple[Floats, dict[int, Schedule]]]:
        """By cost or quantity: a row of the constant values, and the schedules of the others."""
        tables = {}
        for key in (*self.kinds, *PRICES):
            constant = np.full(len(self.names_of(key)), QUANTITY_KINDS.get(key, 0.0))
            varying = {}
            for column, name in enumerate(self.names_of(key)):
                value = self._value(name, key)
                if isinstance(value, Distribution):
                    constant[column] = np.nan
                elif value is not None and value.repeats and len(value.entries) == 1:
                    constant[column] = value.entries[0]
                elif value is not None:
                    varying[column] = value
            tables[key] = (constant, varying)
        return tables

    def _with_nodes(self, nodes: dict[str, Attributes]) -> Network:
        """Return a copy in which these nodes have other attributes."""
        changed = copy.copy(self)
        for name in _DERIVED_FROM_NODES:
            vars(changed).pop(name, None)
        changed._nodes = self._nodes | nodes
        changed.stated = changed
        return changed

    def _rescheduled(self, change: Callable[[Schedule], Schedule]) -> Network:
        """Return a copy in which every schedule, also inside a distribution, has been changed."""

        def changed(value: Any) -> Any:
            if isinstance(value, Distribution):
                return value.rescheduled(change)
            return change(value) if isinstance(value, Schedule) else value

        nodes = {
            name: {key: changed(value) for key, value in values.items()}
            for name, values in self._nodes.items()
        }
        network = self._with_nodes(nodes)
        network.quantities = {name: changed(value) for name, value in self.quantities.items()}
        return network

    def _at_implied_costs(self, costs: dict[str, float]) -> Network:
        """Return a copy without targets, in which each shortage costs at least so much."""
        nodes = {}
        for name, cost in costs.items():
            values = dict(self.stated._nodes[name])
            values.pop("fill_rate", None)
            for key in values.keys() & SHORTAGE_COSTS:
                values[key] = replace(values[key], entries=np.maximum(values[key].entries, cost))
            nodes[name] = values
        network = self.stated._with_nodes(nodes)
        network.stated = self.stated
        network.implied_costs = costs
        network.targets = {}
        return network


def _is_set(value: Any) -> bool:
    """Tell whether an attribute is there, and is not all zeros."""
    if isinstance(value, Schedule):
        return bool(value.entries.any())
    return any(value.values()) if isinstance(value, dict) else bool(value)
