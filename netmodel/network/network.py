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
from netmodel.core.errors import Faults, InputError, within
from netmodel.core.schedule import Schedule
from netmodel.network.arrivals import Delivery, mean_of
from netmodel.network.lots import LOT_KEYS, Lots
from netmodel.network.receipts import runs_under_way, with_receipts
from netmodel.network.schema import (
    MATERIAL_COSTS,
    SHORTAGE_COSTS,
    Attributes,
    longest_lead_time,
    parse_graph,
)
from netmodel.network.state import State
from netmodel.network.topology import Topology
from netmodel.uncertainty.base import Distribution
from netmodel.uncertainty.history import History, align
from netmodel.uncertainty.steadiness import unsteady_histories

QUANTITY_KINDS = {"supply": 0.0, "demand": 0.0, "capacity": math.inf}  # with their defaults
_HIGHEST_LIKELY_YIELD = 2
_LONGEST_CYCLE = 400  # that several cycles together may have; beyond it the longest one stands in


class Network:
    """A process network, from a bipartite `networkx.DiGraph` of materials and units.

    Attributes:
        materials: The materials' names; arrays over materials follow this order.
        units: The units' names, likewise.
        state: The `State` before period 0.
        labels: The graph's `name`, `currency` and `period`, where it has them.
        format: That of its case file, which sets the defaults; 1 for a bare graph.
        lead_time: By unit; the longest, where it is uncertain.
        targets: The fill rate that each material with a target must reach.
        notes: What was assumed while its data was read.
        warnings: Those of the notes that may make a plan wrong.

    Raises:
        InputError: The graph is invalid. It lists every fault, by node.

    Example:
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
        self.targets = {n: m["fill_rate"] for n, m in parsed.materials.items() if "fill_rate" in m}
        self.measures = {n: m["unit"] for n, m in parsed.materials.items() if m.get("unit")}
        self.implied_costs: dict[str, float] = {}
        self.stated = self  # the same without implied costs
        self.format = 2 if graph.graph.get("format") == 2 else 1
        self._nodes, self.ratios = parsed.materials | parsed.units, parsed.ratios
        self.materials, self.units = tuple(parsed.materials), tuple(parsed.units)
        self.index = {
            name: i for names in (self.materials, self.units) for i, name in enumerate(names)
        }
        self.inputs = self._incidence(
            {(u, m): r for (m, u), r in parsed.ratios.items() if u in parsed.units}
        )
        self.outputs = self._incidence(
            {(u, m): r for (u, m), r in parsed.ratios.items() if u in parsed.units}
        )
        self.lead_time: Ints = np.array(
            [longest_lead_time(u.get("lead_time")) for u in parsed.units.values()], np.intp
        )
        self.deliveries = {
            name: own for name, unit in parsed.units.items() if (own := _delivery(unit))
        }
        self.lots = Lots(
            mask=np.array(
                [any(_acts(u.get(key)) for key in LOT_KEYS) for u in parsed.units.values()], bool
            ),
            min_rate=np.array([u.get("min_rate", 0.0) for u in parsed.units.values()]),
            batch=np.array([u.get("batch", 0.0) for u in parsed.units.values()]),
            inputs=self._incidence(
                {
                    (n, m): x
                    for n, u in parsed.units.items()
                    for m, x in u.get("setup_inputs", {}).items()
                    if x
                }
            ),
        )
        self.must_take: Bools = np.array(
            [m.get("must_take", False) for m in parsed.materials.values()]
        )
        self.shelf_life: Ints = np.array(
            [m.get("shelf_life", 0) for m in parsed.materials.values()]
        )
        self.storable, self.disposable = self._has("holding_cost"), self._has("disposal_cost")
        self.backordered, self.lost_sales = self._has("backorder_cost"), self._has("lost_sale_cost")
        self.supplied, self.demanded = self._has("supply"), self._has("demand")
        tanks = [m.get("max_stock", math.inf) for m in parsed.materials.values()]
        self.room: Floats = np.where(self.storable, tanks, 0.0)
        self.quantities: dict[str, Schedule | Distribution] = {
            f"{kind}.{name}": values[kind]
            for kind in QUANTITY_KINDS
            for name, values in self._nodes.items()
            if kind in values
        }
        for name, delivery in self.deliveries.items():
            self.quantities |= delivery.quantities(name)
        self.kinds = {name.partition(".")[0]: 0.0 for name in self.quantities} | QUANTITY_KINDS
        self._align_histories()
        self.notes = tuple(
            dict.fromkeys(n for distribution in self.uncertain.values() for n in distribution.notes)
        )
        self.min_stock: Floats = np.array(
            [m.get("min_stock", 0.0) for m in parsed.materials.values()]
        )
        initial = np.array(
            [m.get("initial", m.get("min_stock", 0.0)) for m in parsed.materials.values()]
        )
        self.passed_on_by, self.must_fit = _against_overflow(self)
        orders = {
            m: list(own["receipts"]) for m, own in parsed.materials.items() if "receipts" in own
        }
        pipeline = np.zeros((len(self.units), self.lead_time.max(initial=0)))
        for i, (name, unit) in enumerate(parsed.units.items()):
            rates = np.asarray(unit.get("in_progress", 0.0))
            pipeline[i, : self.lead_time[i]] = runs_under_way(self, name, rates, 0, orders)
        seen = {
            name: distribution.now
            for name, distribution in self.uncertain.items()
            if distribution.now is not None
        }
        state = State(
            period=0,
            stock=np.maximum(initial, self.min_stock),
            backlog=np.maximum(-initial, 0),
            in_progress=pipeline,
            observed=seen,
            received=self.as_fresh(np.maximum(initial - self.min_stock, 0)),
        )
        self.state = with_receipts(self, state, orders)
        self.warnings = (*unsteady_histories(self.histories), *_doubtful_yields(parsed.units))
        self.notes += (*self.warnings, *self.state.notes)

    def __repr__(self) -> str:
        return (
            f"Network(materials: {len(self.materials)}, units: {len(self.units)}, "
            f"uncertain quantities: {len(self.uncertain)})"
        )

    @cached_property
    def topology(self) -> Topology:
        """Its arrangements, chains, paths and echelons."""
        return Topology(self)

    @property
    def uncertain(self) -> dict[str, Distribution]:
        """The uncertain quantities, by names such as `demand.m3`."""
        return {name: q for name, q in self.quantities.items() if isinstance(q, Distribution)}

    @property
    def histories(self) -> dict[str, History]:
        """Those of them that resample a history."""
        return {name: q for name, q in self.quantities.items() if isinstance(q, History)}

    def before(self, date: Any) -> Network:
        """The same network with its histories cut to the rows before `date`, for a back-test.

        Period 0 moves to that date. Cycles and lists keep their place in the calendar, and a list
        has its first value until it begins.
        """
        if not self.histories:
            raise InputError("the network has no history to cut at a date.")
        cut = {name: h.using(h.series.before(date)) for name, h in self.histories.items()}
        shift = max(h.series.end - cut[name].series.end for name, h in self.histories.items())
        other = self._rescheduled(lambda schedule: schedule.earlier(shift))
        other.quantities |= cut
        return other

    @cached_property
    def continued(self) -> Network:
        """The same network, with each list going on at its last value."""
        if self.implied_costs and self.horizons:
            return at_implied_costs(self.stated.continued, self.implied_costs)
        return self._rescheduled(Schedule.continued) if self.horizons else self

    @cached_property
    def cycle(self) -> int:
        """The number of periods after which all cyclic data repeat."""
        lengths = {1}
        for value in (value for values in self._nodes.values() for value in values.values()):
            if isinstance(value, Distribution):
                lengths.update(value.cycles)
            elif isinstance(value, Schedule) and value.repeats:
                lengths.add(len(value.entries))
        return common_cycle(lengths)

    @cached_property
    def lists_end(self) -> int:
        """The period from which on every list has ended."""
        return int(max(self.horizons.values(), default=0))

    @cached_property
    def delay(self) -> int:
        """The longest chain of lead times."""
        lead_time = dict(zip(self.units, self.lead_time.tolist(), strict=True))
        delay: dict[str, int] = {}
        for node in self.topology.order:
            before = (delay[other] for other in self.topology.flow.pred[node])
            delay[node] = max(before, default=0) + lead_time.get(node, 0)
        return max(delay.values())

    def names_of(self, key: str) -> tuple[str, ...]:
        """The nodes that can have the attribute `key`."""
        of_units = key in ("capacity", "cost", "setup_cost") or key.startswith(
            ("arrival_", "yield_")
        )
        return self.units if of_units else self.materials

    def under_way(self, unit: str, rates: Floats | float) -> Floats | float:
        """Its runs under way, oldest first. One rate for all leaves out what has arrived."""
        if np.ndim(rates) or unit not in self.deliveries:
            return rates
        return rates * self.deliveries[unit].under_way[::-1]

    def as_fresh(self, stock: Floats) -> Floats | None:
        """`State.received` for stock that all came in the last period."""
        if not self.shelf_life.any():
            return None
        received = np.zeros((max(self.shelf_life.max() - 2, 0), len(stock)))
        received[:1] = stock * (self.shelf_life > 2)
        return received

    @cached_property
    def quantity_names(self) -> list[str]:
        """Every quantity that data may give: also the capacity of a unit that has no limit."""
        return list(dict.fromkeys([*self.quantities, *(f"capacity.{unit}" for unit in self.units)]))

    def known(self, key: str, periods: range) -> Floats:
        """A cost or quantity, period by node. An uncertain quantity is NaN."""
        constant, varying = self._tables[key]
        table = np.tile(constant, (len(periods), 1))
        for column, schedule in varying.items():
            with within(f"{self.names_of(key)[column]!r}, {key}"):
                table[:, column] = schedule.over(periods)
        return table

    def check_horizon(self, periods: int) -> None:
        """Refuse, all at once, the lists that end before `periods` periods."""
        faults = Faults()
        for (name, key), horizon in self.horizons.items():
            if horizon < periods:
                with faults.at(f"{name!r}, {key}"):
                    Schedule(np.zeros(int(horizon)), False).over(range(periods))
        faults.raise_if_any()

    @cached_property
    def horizons(self) -> dict[tuple[str, str], float]:
        """How many periods each (node, attribute) covers, where that is limited."""
        return {
            (name, key): value.horizon
            for name, values in self._nodes.items()
            for key, value in values.items()
            if getattr(value, "horizon", math.inf) < math.inf
        }

    def plain(self) -> dict[str, Any]:
        """Plain data that tells this network from any other."""

        def plain(name: str, key: str) -> Any:
            value: Any = self.quantities.get(f"{key}.{name}") or self._nodes[name][key]
            return value.plain() if hasattr(value, "plain") else np.asarray(value).tolist()

        return {
            "nodes": [
                [name, {key: plain(name, key) for key in keys if key != "unit"}]
                for name, keys in self._nodes.items()
            ],
            "ratios": sorted([*edge, ratio] for edge, ratio in self.ratios.items()),
        }

    @cached_property
    def _tables(self) -> dict[str, tuple[Floats, dict[int, Schedule]]]:
        tables = {}
        for key in (*self.kinds, *MATERIAL_COSTS, "cost", "setup_cost"):
            constant = np.full(len(self.names_of(key)), QUANTITY_KINDS.get(key, 0.0))
            varying = {}
            for column, name in enumerate(self.names_of(key)):
                value = self.quantities.get(f"{key}.{name}") or self._nodes[name].get(key)
                if isinstance(value, Distribution):
                    constant[column] = np.nan
                elif value is not None and value.repeats and len(value.entries) == 1:
                    constant[column] = value.entries[0]
                elif value is not None:
                    varying[column] = value
            tables[key] = constant, varying
        return tables

    def _rescheduled(self, change: Callable[[Schedule], Schedule]) -> Network:
        def changed(value: Any) -> Any:
            if isinstance(value, Distribution):
                return value.rescheduled(change)
            return change(value) if isinstance(value, Schedule) else value

        other = self._with(
            {
                name: {key: changed(value) for key, value in values.items()}
                for name, values in self._nodes.items()
            }
        )
        other.quantities = {name: changed(value) for name, value in self.quantities.items()}
        return other

    def _with(self, nodes: dict[str, Attributes]) -> Network:
        other = copy.copy(self)
        for stale in ("horizons", "lists_end", "cycle", "continued", "_tables"):
            vars(other).pop(stale, None)
        other._nodes, other.stated = self._nodes | nodes, other
        return other

    def _has(self, key: str) -> Bools:
        return np.array([key in self._nodes[name] for name in self.materials])

    def _incidence(self, ratios: dict[tuple[str, str], float]) -> sparse.csr_array:
        """Ratios, unit by material."""
        places = np.array([[self.index[name] for name in pair] for pair in ratios], np.int32)
        shape = (len(self.units), len(self.materials))
        return sparse.csr_array(
            (list(ratios.values()), tuple(places.reshape(-1, 2).T)), shape, np.float64
        )

    def _align_histories(self) -> None:
        groups = defaultdict(list)
        for history in self.histories.values():
            groups[history.series.source].append(history)
        for group in groups.values():
            self.quantities |= {history.name: history for history in align(group)}


def with_targets(network: Network, targets: dict[str, float], costs: bool = True) -> Network:
    """The network with these fill rates to reach, and with or without their shortage `costs`."""
    nodes = {name: network._nodes[name] | {"fill_rate": share} for name, share in targets.items()}
    for values in () if costs else nodes.values():
        values |= dict.fromkeys(values.keys() & SHORTAGE_COSTS, Schedule.parse(0))
    other = network._with(nodes)
    other.targets = network.targets | targets
    return other


def at_implied_costs(network: Network, costs: dict[str, float]) -> Network:
    """The network to optimise: each shortage costs at least so much, in place of its target."""
    if not costs:
        return network
    stated, nodes = network.stated, {}
    for name, cost in costs.items():
        values = nodes[name] = {k: v for k, v in stated._nodes[name].items() if k != "fill_rate"}
        for key in values.keys() & SHORTAGE_COSTS:
            values[key] = replace(values[key], entries=np.maximum(values[key].entries, cost))
    other = stated._with(nodes)
    other.stated, other.implied_costs, other.targets = stated, costs, {}
    return other


def _against_overflow(network: Network) -> tuple[dict[str, str], Bools]:
    """How arrivals are kept from overflowing a limited room in which nothing may be thrown away.

    Returns, by material, a unit that can take any amount at once; and, for each material, whether
    it has no such unit, so that its orders must be sure to fit.
    """
    takes_anything = np.isinf(network.room) | network.disposable
    is_fed_late = network.outputs.T @ network.lead_time > 0
    passed_on_by: dict[str, str] = {}
    must_fit = is_fed_late & ~takes_anything
    faults = Faults()
    for i in np.flatnonzero(must_fit):
        material = network.materials[i]
        for u in network.inputs[:, [i]].nonzero()[0]:
            is_free = (
                "capacity" not in network._nodes[network.units[u]] and not network.lots.mask[u]
            )
            has_homes = takes_anything[network.outputs[[u]].indices].all()
            if is_free and has_homes and network.inputs[[u]].nnz == 1:
                passed_on_by.setdefault(material, network.units[u])
                must_fit[i] = False
        feeding = [network.units[u] for u in network.outputs[:, [i]].nonzero()[0]]
        is_unsure = any(unit in network.deliveries for unit in feeding)
        if must_fit[i] and (is_unsure or network.room[i] <= network.min_stock[i]):
            late = next(unit for unit in feeding if network.lead_time[network.index[unit]])
            faults.add(
                f"material {material!r}: its room is limited and {late!r} feeds it with a lead "
                "time, so it can overflow. Give it a disposal_cost, the price of that."
            )
    faults.raise_if_any()
    return passed_on_by, must_fit


def _doubtful_yields(units: dict[str, Attributes]) -> list[str]:
    return [
        f"The yield_factor of {name!r} has a mean of {mean:g}, so each run gives {mean:g} times "
        f"its outputs. It is a fraction: for {mean:g}%, write {mean / 100:g}."
        for name, unit in units.items()
        if (mean := mean_of(unit.get("yield_factor", 1.0))) > _HIGHEST_LIKELY_YIELD
    ]


def _delivery(unit: Attributes) -> Delivery | None:
    lead_time, factor = unit.get("lead_time", 0), unit.get("yield_factor", 1.0)
    distribution = factor if isinstance(factor, Distribution) else None
    if isinstance(lead_time, np.ndarray):
        return Delivery(lead_time, distribution, mean_of(factor))
    return (
        Delivery(np.append(np.zeros(lead_time - 1), 1), distribution, mean_of(factor))
        if distribution
        else None
    )


def _acts(value: Any) -> bool:
    if isinstance(value, Schedule):
        return bool(value.entries.any())
    return any(value.values()) if isinstance(value, dict) else bool(value)


def whole_cycles(periods: int, cycle: int) -> int:
    return -(-periods // cycle) * cycle


def common_cycle(lengths: set[int]) -> int:
    together = math.lcm(*lengths)
    return together if together <= _LONGEST_CYCLE else max(lengths)
