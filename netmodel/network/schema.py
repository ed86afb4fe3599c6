"""Checks a process graph's nodes and edges, and turns their attributes into values."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import networkx as nx
import numpy as np

from netmodel.core.errors import Faults, InputError, one_of, whole_number, within
from netmodel.core.limits import MOST_LEAD_TIME
from netmodel.core.schedule import Schedule, parse_number, parse_numbers
from netmodel.network.arrivals import mean_of, parse_lead_time, parse_yield
from netmodel.network.feasibility import check_lots, check_must_take
from netmodel.network.lots import LOT_KEYS
from netmodel.network.receipts import check_in_progress, parse_receipts
from netmodel.tables.cells import reading_once
from netmodel.tables.periods import STEPS
from netmodel.uncertainty import parse_quantity
from netmodel.uncertainty.base import Distribution

MATERIAL_COSTS = (
    "supply_cost",
    "holding_cost",
    "backorder_cost",
    "lost_sale_cost",
    "disposal_cost",
)
SHORTAGE_COSTS = ("backorder_cost", "lost_sale_cost")
KEYS = {
    "material": (
        "supply",
        "demand",
        "initial",
        "receipts",
        "min_stock",
        "max_stock",
        "shelf_life",
        "must_take",
        "fill_rate",
        "unit",
        *MATERIAL_COSTS,
    ),
    "unit": ("capacity", "cost", "lead_time", "in_progress", "yield_factor", *LOT_KEYS),
}
LABELS = ("name", "currency", "period")
Attributes = dict[str, Any]


@dataclass(frozen=True)
class Parsed:
    """Valid attributes by node name, ratios by (from, to) at the mean yield, and labels."""

    materials: dict[str, Attributes]
    units: dict[str, Attributes]
    ratios: dict[tuple[str, str], float]
    labels: dict[str, str]


@reading_once()
def parse_graph(graph: nx.DiGraph[Any]) -> Parsed:
    if not isinstance(graph, nx.DiGraph) or graph.is_multigraph():
        raise InputError(
            f"a network is made from a networkx.DiGraph, not a {type(graph).__name__}."
        )
    faults, parsed = Faults(), Parsed(materials={}, units={}, ratios={}, labels={})
    for key in (key for key in LABELS if graph.graph.get(key)):
        with faults.at():
            given = graph.graph[key]
            parsed.labels[key] = one_of(given, key, STEPS) if key == "period" else str(given)
    for name, count in Counter(map(str, graph)).items():
        if count > 1 or not name.strip():
            faults.add(f"node {name!r}: each node needs a name of its own.")
    for node, given in graph.nodes(data=True):
        with faults.at(f"node {node!r}"):
            kind = one_of(given.get("kind"), "kind", KEYS)
            table = parsed.materials if kind == "material" else parsed.units
            table[str(node)] = _attributes(
                kind, str(node), given, parsed.labels.get("period"), faults
            )
    for tail, head, given in graph.edges(data=True):
        place, kinds = (
            f"edge {tail!r} -> {head!r}",
            [graph.nodes[n].get("kind") for n in (tail, head)],
        )
        faults.check_keys(given, ["ratio"], place)
        if kinds[0] == kinds[1] is not None:
            faults.add(f"{place}: an edge joins a material and a unit, not two of one kind.")
        with faults.at(f"{place}, ratio"):
            parsed.ratios[str(tail), str(head)] = 1.0  # stays if it is faulty, for the checks below
            if (ratio := parse_number(given.get("ratio", 1))) == 0:
                raise InputError("must be above 0; otherwise remove the edge.")
            parsed.ratios[str(tail), str(head)] = ratio
    if not graph:
        faults.add("the network has no materials.")
    for unit, material in (edge for edge in parsed.ratios if edge[0] in parsed.units):
        parsed.ratios[unit, material] *= mean_of(parsed.units[unit].get("yield_factor") or 1.0)
    _check_flows(parsed, faults)
    check_lots(parsed.materials, parsed.units, parsed.ratios, faults)
    faults.raise_if_any()
    return parsed


def _attributes(
    kind: str, name: str, given: Mapping[str, Any], period: str | None, faults: Faults
) -> Attributes:
    place = f"{kind} {name!r}"
    faults.check_keys(given, ("kind", *KEYS[kind]), place)
    # A key that is given but faulty stays, as None, so that it causes no further complaints.
    values: Attributes = {key: None for key in KEYS[kind] if given.get(key) is not None}
    for key in values:
        with faults.at(f"{place}, {key}"):
            values[key] = _value(key, given[key], name, period)
    with faults.at(place):
        if {"demand", "fill_rate"} <= values.keys() and values.keys().isdisjoint(SHORTAGE_COSTS):
            values["backorder_cost"] = Schedule.parse(0)
        (_check_material if kind == "material" else _check_unit)(values)
    return values


def _value(key: str, raw: Any, node: str, period: str | None) -> Any:
    if key in ("supply", "demand", "capacity"):
        return parse_quantity(raw, f"{key}.{node}", period)
    if key == "lead_time":
        return parse_lead_time(raw)
    if key == "yield_factor":
        return parse_yield(raw)
    if key == "receipts":
        return parse_receipts(raw)
    if key == "shelf_life":
        return whole_number(raw, "it", 1, MOST_LEAD_TIME)
    if key == "fill_rate":
        return parse_fill_rate(raw)
    if key == "unit":
        if not isinstance(raw, str):
            raise InputError(f'expected a label in quotes, such as "t", not {raw!r}.')
        return raw
    if key == "must_take":
        if not isinstance(raw, bool | np.bool_):
            raise InputError(f"expected true or false, not {raw!r}.")
        return bool(raw)
    if key == "setup_inputs":
        if not isinstance(raw, Mapping):
            raise InputError(f"expected a table such as {{ hours = 3 }}, not {raw!r}.")
        return {str(name): parse_number(amount) for name, amount in raw.items()}
    if key == "in_progress":
        return parse_numbers(raw, "expected a number or a list of numbers")
    if key in ("initial", "min_stock", "max_stock", "min_rate", "batch"):
        return parse_number(raw, infinite=key == "max_stock", negative=key == "initial")
    return Schedule.parse(raw)


def parse_fill_rate(raw: Any) -> float:
    if not 0 < (share := parse_number(raw)) <= 1:
        raise InputError(f"it is a share above 0 and up to 1, such as 0.98, not {share:g}.")
    return share


def with_fill_rate(graph: nx.DiGraph[Any], fill_rate: Any) -> nx.DiGraph[Any]:
    """A copy in which each material with demand has this target, unless it has its own."""
    if fill_rate is None or not isinstance(graph, nx.DiGraph):
        return graph
    with within("fill_rate"):
        target, graph = parse_fill_rate(fill_rate), graph.copy()
    for given in graph.nodes.values():
        if given.get("demand") is not None and given.get("fill_rate") is None:
            given["fill_rate"] = target
    return graph


def _check_material(values: Attributes) -> None:
    initial, storable = values.get("initial") or 0, "holding_cost" in values
    penalties = ("backorder_cost" in values) + ("lost_sale_cost" in values)
    tank = np.inf if values.get("max_stock") is None else values["max_stock"]
    min_stock = values.get("min_stock") or 0
    conditions = {
        "demand needs exactly one of backorder_cost and lost_sale_cost"
        f"{', or a fill_rate (--fill-rate)' * (not penalties)}.": (
            "demand" in values and penalties != 1
        ),
        "it has a fill_rate, but no demand.": "fill_rate" in values and "demand" not in values,
        "it has a cost for unmet demand, but no demand.": penalties and "demand" not in values,
        "what outlives its shelf_life is thrown away, so it needs a disposal_cost; it may be 0.": (
            "shelf_life" in values and "disposal_cost" not in values
        ),
        "it has a supply_cost, but no supply.": "supply_cost" in values and "supply" not in values,
        "only a material with a holding_cost can be stored. Add one; it may be 0.": (
            not storable
            and (initial > 0 or min_stock > 0 or "max_stock" in values or "shelf_life" in values)
        ),
        "a negative initial stock is a backlog, which needs demand with a backorder_cost.": (
            initial < 0 and "backorder_cost" not in values
        ),
        f"the initial stock of {initial:g} does not fit its max_stock.": initial > tank,
        f"its min_stock of {min_stock:g} does not fit its max_stock.": min_stock > tank,
        f"the initial stock of {initial:g} is below its min_stock, which it includes.": (
            values.get("initial") is not None and 0 <= initial < min_stock
        ),
    }
    if found := [text for text, fault in conditions.items() if fault]:
        raise InputError(*found)
    check_must_take(values)


def _check_unit(values: Attributes) -> None:
    lead_time, under_way = values.get("lead_time", 0), values.get("in_progress")
    if lead_time is None:
        return
    lead_time = longest_lead_time(lead_time)
    if isinstance(values.get("yield_factor"), Distribution) and not lead_time:
        raise InputError(
            "an uncertain yield_factor is learnt on arrival. Give the unit a lead_time of 1 or "
            "more."
        )
    if under_way is not None:
        check_in_progress(under_way, lead_time)


def longest_lead_time(lead_time: Any) -> int:
    """A lead time is a number, or the chances of 1, 2 and so on."""
    return len(lead_time) if isinstance(lead_time, np.ndarray) else int(lead_time or 0)


def _check_flows(parsed: Parsed, faults: Faults) -> None:
    flows: nx.DiGraph[str] = nx.DiGraph(list(parsed.ratios))
    flows.add_nodes_from([*parsed.materials, *parsed.units])
    for unit in parsed.units:
        if not flows.degree(unit):
            faults.add(f"unit {unit!r}: it has neither inputs nor outputs.")
    stocked = {
        m
        for m, values in parsed.materials.items()
        if "supply" in values or values.get("receipts") or (values.get("initial") or 0) > 0
    }
    for unit, values in parsed.units.items():
        stocked |= set(flows[unit]) if np.any(values.get("in_progress")) else set()
    obtainable = _obtainable(flows, stocked, parsed)
    for name, values in parsed.materials.items():
        if "demand" in values and name not in obtainable:
            upstream = sorted(
                m
                for m in nx.ancestors(flows, name) & parsed.materials.keys()
                if m not in obtainable
            )
            roots = [m for m in upstream if not flows.pred[m]] or upstream or [name]
            faults.add(
                f"material {name!r}: it has demand, but nothing can supply it. "
                f"Give {roots[0]!r} a supply, or a unit that makes it."
            )


def _obtainable(flows: nx.DiGraph[str], stocked: set[str], parsed: Parsed) -> set[str]:
    """What can be reached from a source through units that lack no input (a recycle may be one)."""
    flows = flows.copy()
    while True:
        sources = stocked | {
            unit for unit in parsed.units if unit in flows and not flows.pred[unit]
        }
        reached = {node for layer in nx.bfs_layers(flows, list(sources)) for node in layer}
        starved = [u for u in parsed.units if u in flows and not reached.issuperset(flows.pred[u])]
        if not starved:
            return reached
        flows.remove_nodes_from(starved)
