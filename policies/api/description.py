"""What a network is made of, and whether it can meet its demand."""

from __future__ import annotations

import math
from collections.abc import Mapping
from itertools import islice
from typing import Any

from netmodel import Network, check_up
from policies.core.problem import Source, default_periods, open_source
from policies.reports.wording import histories_of
from policies.rule.structure import VERSIONS, structure_of

_MOST_CHAINS = 100


def describe(source: Source, *, fill_rate: float | None = None) -> dict[str, Any]:
    """A network's arrangements, chains, echelon weights and check-up, as plain data.

    Example:
        >>> import policies
        >>> policies.describe("parallel")["parallel"]
        [{'resources': ['m0'], 'materials': ['m1', 'm2', 'm3', 'm4']}]
    """
    network, defaults = open_source(source, fill_rate)
    topology, checkup = network.topology, check_up(network)
    chains = list(islice(topology.chains(), _MOST_CHAINS + 1))
    return {
        "materials": list(network.materials),
        "units": list(network.units),
        "uncertain": list(network.uncertain),
        "parallel": [
            {"resources": list(a.resources), "materials": list(a.materials)}
            for a in topology.parallel
        ],
        "series": chains[:_MOST_CHAINS],
        "series_truncated": len(chains) > _MOST_CHAINS,
        "path_count": topology.path_count,
        "recycles": [{"unit": unit, "material": material} for unit, material in topology.recycles],
        "weights": {
            material: dict(row)
            for material, row in structure_of(network, VERSIONS[-1]).topology.weights.items()
        },
        "loads": {
            name: {"load": load, "limit": limit} for name, (load, limit) in checkup.loads.items()
        },
        "headroom": checkup.headroom if checkup.headroom < math.inf else None,
        "bottleneck": list(checkup.bottleneck),
        "targets": dict(network.targets),
        "histories": histories_of(network),
        "warnings": list(checkup.warnings),
        "notes": [*network.notes, *_horizon_note(network, defaults)],
    }


def _horizon_note(network: Network, defaults: Mapping[str, Any]) -> list[str]:
    periods = default_periods(network, 0, 0, network.format)
    if "periods" in defaults or periods >= default_periods(network.continued, 0, 0, network.format):
        return []
    return [
        f"The default horizon is only {periods} periods, because the shortest list ends there. Set "
        "periods (--periods) to look further; a list then keeps its last value."
    ]
