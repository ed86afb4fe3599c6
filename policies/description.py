"""What a network is made of, and whether it can meet its demand."""

from __future__ import annotations

import math
from itertools import islice
from typing import Any

from netmodel import check_up
from policies.problem import Source, open_source
from policies.reports.wording import histories_of

_MOST_CHAINS = 100


def describe(source: Source, *, fill_rate: float | None = None) -> dict[str, Any]:
    """A network's arrangements, chains, echelon weights and check-up, as plain data.

    Example:
        >>> import policies
        >>> policies.describe("parallel")["parallel"]
        [{'resources': ['m0'], 'materials': ['m1', 'm2', 'm3', 'm4']}]
    """
    network = open_source(source, fill_rate)[0]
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
        "weights": {material: dict(row) for material, row in topology.weights.items()},
        "loads": {
            name: {"load": load, "limit": limit} for name, (load, limit) in checkup.loads.items()
        },
        "headroom": checkup.headroom if checkup.headroom < math.inf else None,
        "bottleneck": list(checkup.bottleneck),
        "targets": dict(network.targets),
        "histories": histories_of(network),
        "warnings": list(checkup.warnings),
        "notes": list(network.notes),
    }
