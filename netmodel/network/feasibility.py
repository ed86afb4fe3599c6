"""Refuses demand that nothing supplies, lots that can never run, and supply without room."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import networkx as nx
import numpy as np

from netmodel.core.errors import Faults, InputError, suggest
from netmodel.core.schedule import Schedule
from netmodel.uncertainty.finite import Discrete, Markov

Nodes = Mapping[str, Mapping[str, Any]]
Ratios = Mapping[tuple[str, str], float]

_ROUNDING = 1e-9  # the share by which a lot may exceed a limit


def check_flows(materials: Nodes, units: Nodes, ratios: Ratios, faults: Faults) -> None:
    """Find the units without edges, and the demand that no source leads to."""
    graph: nx.DiGraph[str] = nx.DiGraph(list(ratios))
    graph.add_nodes_from([*materials, *units])
    for unit in units:
        if not graph.degree(unit):
            faults.add(f"unit {unit!r}: it has neither inputs nor outputs.")
    at_hand = {
        name
        for name, values in materials.items()
        if "supply" in values or values.get("receipts") or (values.get("initial") or 0) > 0
    }
    for unit, values in units.items():
        if np.any(values.get("in_progress")):
            at_hand.update(graph[unit])
    obtainable = _obtainable(graph, at_hand, units)
    for name, values in materials.items():
        if "demand" in values and name not in obtainable:
            upstream = sorted((nx.ancestors(graph, name) & materials.keys()) - obtainable)
            roots = [material for material in upstream if not graph.pred[material]]
            culprit = (roots or upstream or [name])[0]
            faults.add(
                f"material {name!r}: it has demand, but nothing can supply it. "
                f"Give {culprit!r} a supply, or a unit that makes it."
            )


def check_must_take(material: Mapping[str, Any]) -> None:
    """Refuse a supply that must be taken, unless there is always room for it."""
    if not material.get("must_take"):
        return
    if "supply" not in material:
        raise InputError("must_take needs a supply. Give it one, or remove must_take.")
    if _highest(material["supply"], 0) == math.inf:
        raise InputError(
            "a supply without limit cannot all be taken. Limit it, or remove must_take."
        )
    if _room(material) < math.inf and "disposal_cost" not in material:
        raise InputError(
            "its supply must be taken, and may have nowhere to go. Give it a disposal_cost, or a "
            "tank without a max_stock."
        )


def check_lots(materials: Nodes, units: Nodes, ratios: Ratios, faults: Faults) -> None:
    """Find the units whose smallest run fits neither their capacity, their inputs nor a tank."""
    made = {head for _, head in ratios}
    outputs: dict[str, list[str]] = {}
    for tail, head in ratios:
        outputs.setdefault(tail, []).append(head)
    for unit, values in units.items():
        batch = values.get("batch") or 0
        smallest = values.get("min_rate") or 0
        if batch:
            smallest = batch * max(math.ceil(smallest / batch - _ROUNDING), 1)
        run, key = ("batch", "batch") if smallest == batch else ("smallest run", "min_rate")
        subject = f"unit {unit!r}: its {run} of {smallest:g}"
        capacity = _highest(values.get("capacity"), math.inf)
        if smallest > capacity * (1 + _ROUNDING):
            faults.add(
                f"{subject} is larger than its capacity of {capacity:g}. Lower its {key}, or raise "
                "the capacity."
            )
        _check_setups(unit, values, smallest, materials, ratios, made, faults)
        if not smallest:
            continue
        for name in outputs.get(unit, ()):
            output = smallest * ratios[unit, name]
            room = _room(materials.get(name, {}))
            if room and output > room * (1 + _ROUNDING):
                faults.add(
                    f"{subject} gives {output:g} of {name!r}, which has room for {room:g}. Lower "
                    f"its {key}, or raise the max_stock."
                )


def _check_setups(
    unit: str,
    values: Mapping[str, Any],
    smallest_run: float,
    materials: Nodes,
    ratios: Ratios,
    made: set[str],
    faults: Faults,
) -> None:
    """Find a unit's set-ups that need an unknown material, or more than a period can supply."""
    setups = [("setup_inputs", "a set-up", values.get("setup_inputs") or {})]
    for previous, entry in (values.get("changeovers") or {}).items():
        setups.append(("changeovers", f"the changeover from {previous!r}", entry.get("inputs", {})))
    for key, setup, inputs in setups:
        for name, amount in inputs.items():
            if name not in materials:
                hint = suggest(name, materials)
                faults.add(f"unit {unit!r}, {key}: there is no material {name!r}. {hint}")
                continue
            if name in made or _room(materials[name]):
                continue
            supply = _highest(materials[name].get("supply", Schedule(np.zeros(1))), math.inf)
            limit = supply * (1 + _ROUNDING)
            for_run = smallest_run * ratios.get((name, unit), 0)
            too_much = f"more {name!r} than its supply of {supply:g}"
            if "line" not in values:
                if amount + for_run > limit:
                    faults.add(
                        f"unit {unit!r}: a set-up and its smallest run need {too_much}. Lower "
                        "them, or raise the supply."
                    )
            elif max(amount, for_run) > limit:  # a line can be set up a period before it runs
                subject = setup if amount > limit else "its smallest run"
                faults.add(
                    f"unit {unit!r}: {subject} needs {too_much}, so it never fits into one period. "
                    "Lower it, raise the supply, or plan in longer periods."
                )


def _obtainable(graph: nx.DiGraph[str], at_hand: set[str], units: Nodes) -> set[str]:
    """Return the nodes that a source reaches through units that lack no input.

    A recycle can be such an input, so units are assumed to run until one is found to be starved.
    """
    graph = graph.copy()
    while True:
        running = [unit for unit in units if unit in graph]
        sources = at_hand | {unit for unit in running if not graph.pred[unit]}
        reached = {node for layer in nx.bfs_layers(graph, list(sources)) for node in layer}
        starved = [unit for unit in running if not reached.issuperset(graph.pred[unit])]
        if not starved:
            return reached
        graph.remove_nodes_from(starved)


def _room(material: Mapping[str, Any]) -> float:
    """Return how much of a material can be stored above its minimum stock."""
    if "holding_cost" not in material:
        return 0.0
    if material.get("max_stock") is None:
        return math.inf
    return float(material["max_stock"] - (material.get("min_stock") or 0))


def _highest(quantity: Any, otherwise: float) -> float:
    """Return the most that a supply or capacity can be, or `otherwise` if that is not listed."""
    if isinstance(quantity, Discrete | Markov):
        quantity = quantity.values
    return float(quantity.entries.max()) if isinstance(quantity, Schedule) else otherwise
