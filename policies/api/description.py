"""The function `describe`: what a network is made of, and whether it can meet its demand."""

from __future__ import annotations

import math
from collections.abc import Mapping
from itertools import islice
from typing import Any

import numpy as np

from netmodel import Case, Network, check_up
from netmodel.core.schedule import Schedule
from netmodel.dynamics.operation import net_stock
from netmodel.scenarios.scenarios import mean_scenario
from netmodel.uncertainty.base import Distribution
from netmodel.uncertainty.forecast import Forecast
from policies.analysis.diagnostics import short_horizon_notes
from policies.core.settings import default_periods
from policies.core.sources import Source, open_case, open_source
from policies.reports.histories import histories_of
from policies.rule.structure import VERSIONS, structure_of

_MAX_CHAINS = 100  # that are listed; their number can grow exponentially


def describe(source: Source, *, fill_rate: float | None = None) -> dict[str, Any]:
    """Describe a network's structure, and check whether it can meet its mean demand.

    Args:
        source: A network, a graph, a case, or the path or name of a case.
        fill_rate: The target of every material with demand that has none of its own.

    Returns:
        Plain data, as the command prints it with `--json`: the materials and units, the parallel
        arrangements and chains, the echelon weights, the loads and bottleneck, each stored
        item's sources and demand, the tables that a site came from, and notes.

    Raises:
        netmodel.InputError: The network is invalid.

    Examples:
        >>> import policies
        >>> policies.describe("parallel")["parallel"]
        [{'resources': ['m0'], 'materials': ['m1', 'm2', 'm3', 'm4']}]
    """
    case = open_case(source, fill_rate)
    network, defaults = open_source(case, fill_rate)
    topology = network.topology
    checkup = check_up(network)
    chains = list(islice(topology.chains(), _MAX_CHAINS + 1))
    weights = structure_of(network, VERSIONS[-1]).topology.weights
    return {
        "materials": list(network.materials),
        "units": list(network.units),
        "uncertain": list(network.uncertain),
        "parallel": [
            {"resources": list(arrangement.resources), "materials": list(arrangement.materials)}
            for arrangement in topology.parallel
        ],
        "series": chains[:_MAX_CHAINS],
        "series_truncated": len(chains) > _MAX_CHAINS,
        "path_count": topology.path_count,
        "recycles": [{"unit": unit, "material": material} for unit, material in topology.recycles],
        "weights": {material: dict(row) for material, row in weights.items()},
        "loads": {
            name: {"load": load, "limit": limit} for name, (load, limit) in checkup.loads.items()
        },
        "headroom": checkup.headroom if checkup.headroom < math.inf else None,
        "bottleneck": list(checkup.bottleneck),
        "targets": dict(network.targets),
        "start": str(network.calendar.start) if network.calendar.start else None,
        "tables": dict(case.tables) if isinstance(case, Case) else {},
        "items": _items_of(network),
        "histories": histories_of(network),
        "warnings": list(checkup.warnings),
        "notes": [*network.notes, *_horizon_notes(network, defaults)],
    }


def _items_of(network: Network) -> dict[str, dict[str, Any]]:
    """Return, for each stored material, how it is replenished and what is known of its demand."""
    graph = network.topology.graph
    holding_costs = network.known("holding_cost", range(1))[0].tolist()
    stock = net_stock(network, network.state).tolist()
    under_way = (network.state.in_progress.sum(axis=1) @ network.outputs).tolist()
    receipts = network.state.receipts
    present = mean_scenario(network, 1).at(0)
    known_demand = network.known("demand", range(1))[0].tolist()
    items = {}
    for i in np.flatnonzero(network.storable).tolist():
        name = network.materials[i]
        units = list(graph.pred[name]) if name in graph else []
        demand = present.get(f"demand.{name}", known_demand[i])
        items[name] = {
            "units": units,
            "lead_time": int(network.lead_time[network.index[units[0]]]) if units else None,
            "holding_cost": holding_costs[i],
            "stock": stock[i],
            "on_order": under_way[i] + sum(amount for _, amount in receipts.get(name, ())),
            "demand": demand if network.demanded[i] else None,
            "demand_model": _demand_model(network.quantities.get(f"demand.{name}")),
        }
    return items


def _demand_model(demand: Schedule | Distribution | None) -> str | None:
    if isinstance(demand, Forecast):
        return "forecast" if demand.own else demand.fit.description
    if isinstance(demand, Distribution):
        return str(demand.kind)
    return None if demand is None else "known"


def _horizon_notes(network: Network, defaults: Mapping[str, Any]) -> list[str]:
    """Return a note if a list would cut the default horizon short."""
    periods = default_periods(network, 0, 0, network.format)
    if "periods" in defaults or periods >= default_periods(network.continued, 0, 0, network.format):
        return []
    return short_horizon_notes(network, range(periods))
