"""What is physically in each tank."""

from __future__ import annotations

import numpy as np

from lpkit.arrays import Floats
from netmodel import Network, Trajectory
from netmodel.network.sizes import typical_sizes

Tanks = dict[str, dict[str, float | None]]
_TRACE = 1e-6  # of the typical flow


def tank_figures(network: Network, mean: Trajectory, stock: Floats, chance: Floats) -> Tanks:
    """`stock` is by period, scenario and material, in a sample of the scenarios behind `mean`."""
    own = np.flatnonzero(network.storable)
    if not len(own):
        return {}
    usual = {name: flows[:, 0].mean(axis=0) for name, flows in vars(mean).items()}
    drawn = usual["rates"] @ network.inputs + usual["setups"] @ network.lots.inputs
    outflow, trace = (
        drawn + usual["demand"] - usual["lost"],
        _TRACE * typical_sizes(network).materials,
    )
    held = np.ascontiguousarray(stock[:, :, own].reshape(-1, len(own)).T)
    weights = np.tile(chance, len(stock)) / len(stock)
    low, high = quantiles(held, [0.05, 0.95], weights)
    empty = (held <= (network.min_stock + trace)[own, None]) @ weights
    full = (held >= (network.room - trace)[own, None]) @ weights
    return {
        network.materials[i]: {
            "mean": float(usual["stock"][i]),
            "low": float(low[place]),
            "high": float(high[place]),
            "cover": float(usual["stock"][i] / outflow[i]) if outflow[i] > trace[i] else None,
            "empty": min(float(empty[place]), 1.0),
            "full": min(float(full[place]), 1.0),
        }
        for place, i in enumerate(own.tolist())
    }


def quantiles(values: Floats, shares: list[float], weights: Floats) -> Floats:
    """Along the last axis. Equal weights need no full sort."""
    given = weights if np.ptp(weights) else None
    return np.asarray(np.quantile(values, shares, axis=-1, weights=given, method="inverted_cdf"))
