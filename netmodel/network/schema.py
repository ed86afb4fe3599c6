"""Checks a process graph's nodes and edges, and turns their attributes into values."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import networkx as nx
import numpy as np

from netmodel.core.calendar import PlanningCalendar, as_date
from netmodel.core.errors import Faults, InputError, one_of, within
from netmodel.core.schedule import Schedule, parse_number
from netmodel.network.arrivals import mean_yield_factor
from netmodel.network.feasibility import check_flows, check_lots, check_must_take
from netmodel.network.keys import KEYS_BY_KIND, LABELS, SHORTAGE_COSTS, Attributes, parse_fill_rate
from netmodel.network.lines import check_lines
from netmodel.network.receipts import check_in_progress
from netmodel.tables.cells import caching_tables
from netmodel.tables.periods import STEPS
from netmodel.uncertainty import parse_quantity
from netmodel.uncertainty.base import Distribution


@dataclass(frozen=True)
class ParsedGraph:
    """The checked contents of a graph.

    Attributes:
        materials: The attributes of each material.
        units: The attributes of each unit.
        ratios: The ratio of each edge, at the unit's mean yield.
        labels: The graph's `name`, `currency` and `period`, where it has them.
        calendar: Its `period` and `start`.
    """

    materials: dict[str, Attributes]
    units: dict[str, Attributes]
    ratios: dict[tuple[str, str], float]
    labels: dict[str, str]
    calendar: PlanningCalendar


@caching_tables()
def parse_graph(graph: nx.DiGraph[Any]) -> ParsedGraph:
    """Read a process graph, or raise one `InputError` with all its faults."""
    if not isinstance(graph, nx.DiGraph) or graph.is_multigraph():
        raise InputError(
            f"a network is made from a networkx.DiGraph, not a {type(graph).__name__}."
        )
    faults = Faults()
    labels = _parse_labels(graph, faults)
    calendar = _parse_calendar(graph, labels.get("period"), faults)
    for name, count in Counter(map(str, graph)).items():
        if count > 1 or not name.strip():
            faults.add(f"node {name!r}: each node needs a name of its own.")
    nodes: dict[str, dict[str, Attributes]] = {kind: {} for kind in KEYS_BY_KIND}
    for node, raw in graph.nodes(data=True):
        with faults.at(f"node {node!r}"):
            kind = one_of(raw.get("kind"), "kind", KEYS_BY_KIND)
            nodes[kind][str(node)] = _parse_node(kind, str(node), raw, calendar, faults)
    materials = nodes["material"]
    units = nodes["unit"]
    ratios = _parse_edges(graph, faults)
    if not graph:
        faults.add("the network has no materials.")
    for tail, head in ratios:
        if tail in units:
            ratios[tail, head] *= mean_yield_factor(units[tail].get("yield_factor") or 1.0)
    check_flows(materials, units, ratios, faults)
    check_lines(units, faults)
    check_lots(materials, units, ratios, faults)
    faults.raise_if_any()
    return ParsedGraph(materials, units, ratios, labels, calendar)


def with_fill_rate(graph: nx.DiGraph[Any], fill_rate: Any) -> nx.DiGraph[Any]:
    """Return a copy in which each material with demand has this target, unless it has its own."""
    if fill_rate is None or not isinstance(graph, nx.DiGraph):
        return graph
    with within("fill_rate"):
        target = parse_fill_rate(fill_rate)
    graph = graph.copy()
    for raw in graph.nodes.values():
        if raw.get("demand") is not None and raw.get("fill_rate") is None:
            raw["fill_rate"] = target
    return graph


def longest_lead_time(lead_time: Any) -> int:
    """Return the longest value of a lead time: a number, or the probabilities of 1, 2 and so on."""
    return len(lead_time) if isinstance(lead_time, np.ndarray) else int(lead_time or 0)


def _parse_labels(graph: nx.DiGraph[Any], faults: Faults) -> dict[str, str]:
    labels = {}
    for key in LABELS:
        raw = graph.graph.get(key)
        if raw:
            with faults.at():
                labels[key] = one_of(raw, key, STEPS) if key == "period" else str(raw)
    return labels


def _parse_calendar(graph: nx.DiGraph[Any], period: str | None, faults: Faults) -> PlanningCalendar:
    if graph.graph.get("start") is not None:
        with faults.at("start"):
            if not graph.graph.get("period"):
                raise InputError("it needs the case's period: 'day', 'week' or 'month'.")
            return PlanningCalendar(period, as_date(graph.graph["start"]))
    return PlanningCalendar(period)


def _parse_edges(graph: nx.DiGraph[Any], faults: Faults) -> dict[tuple[str, str], float]:
    ratios = {}
    for tail, head, raw in graph.edges(data=True):
        place = f"edge {tail!r} -> {head!r}"
        faults.check_keys(raw, ["ratio"], place)
        kind = graph.nodes[tail].get("kind")
        if kind is not None and kind == graph.nodes[head].get("kind"):
            faults.add(f"{place}: an edge joins a material and a unit, not two of one kind.")
        ratios[str(tail), str(head)] = 1.0  # it stays if the ratio is faulty, for the later checks
        with faults.at(f"{place}, ratio"):
            ratio = parse_number(raw.get("ratio", 1))
            if ratio == 0:
                raise InputError("must be above 0; otherwise remove the edge.")
            ratios[str(tail), str(head)] = ratio
    return ratios


def _parse_node(
    kind: str, name: str, raw: Mapping[str, Any], calendar: PlanningCalendar, faults: Faults
) -> Attributes:
    keys = KEYS_BY_KIND[kind]
    place = f"{kind} {name!r}"
    faults.check_keys(raw, ("kind", *keys), place)
    # A key that is given but faulty stays, as None, so that it causes no further complaints.
    values: Attributes = {key: None for key in keys if raw.get(key) is not None}
    for key in values:
        parse = keys[key].parse
        with faults.at(f"{place}, {key}"):
            value = raw[key]
            if parse is None or keys[key].is_price:
                value = calendar.with_exceptions_read(value)
            if parse is None:
                values[key] = parse_quantity(value, f"{key}.{name}", calendar.period)
            else:
                values[key] = parse(value, calendar) if keys[key].is_dated else parse(value)
    if {"demand", "fill_rate"} <= values.keys() and values.keys().isdisjoint(SHORTAGE_COSTS):
        values["backorder_cost"] = Schedule.parse(0)  # under a target alone, customers wait
    needs = [keys[key].needs for key in values]
    texts = [text for needed, text in filter(None, needs) if needed not in values]
    with faults.at(place):
        if kind == "material":
            texts += _material_faults(values)
        if texts:
            raise InputError(*texts)
        if kind == "material":
            check_must_take(values)
        else:
            _check_lead_time(values)
    return values


def _material_faults(values: Attributes) -> Iterator[str]:
    """Yield the faults in how a material's keys go together."""
    shortage_costs = values.keys() & SHORTAGE_COSTS
    if "demand" in values and len(shortage_costs) != 1:
        alternative = "" if shortage_costs else ", or a fill_rate (--fill-rate)"
        yield f"demand needs exactly one of backorder_cost and lost_sale_cost{alternative}."
    initial = values.get("initial") or 0
    min_stock = values.get("min_stock") or 0
    max_stock = np.inf if values.get("max_stock") is None else values["max_stock"]
    is_stored = initial > 0 or min_stock > 0 or "max_stock" in values or "shelf_life" in values
    if is_stored and "holding_cost" not in values:
        yield "only a material with a holding_cost can be stored. Add one; it may be 0."
    if initial < 0 and "backorder_cost" not in values:
        yield "a negative initial stock is a backlog, which needs demand with a backorder_cost."
    if initial > max_stock:
        yield f"the initial stock of {initial:g} does not fit its max_stock."
    if min_stock > max_stock:
        yield f"its min_stock of {min_stock:g} does not fit its max_stock."
    if values.get("initial") is not None and 0 <= initial < min_stock:
        yield f"the initial stock of {initial:g} is below its min_stock, which it includes."


def _check_lead_time(values: Attributes) -> None:
    """Refuse a unit whose yield or runs under way do not go with its lead time."""
    if values.get("lead_time", 0) is None:  # it is faulty, and has been reported
        return
    lead_time = longest_lead_time(values.get("lead_time"))
    if isinstance(values.get("yield_factor"), Distribution) and not lead_time:
        raise InputError(
            "an uncertain yield_factor is learnt on arrival. Give the unit a lead_time of 1 or "
            "more."
        )
    if values.get("in_progress") is not None:
        check_in_progress(values["in_progress"], lead_time)
