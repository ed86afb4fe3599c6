"""This module summarises the stock that is physically in each tank during a simulation."""

from __future__ import annotations

import numpy as np

from lpkit.arrays import Floats
from netmodel import Network, Trajectory
from netmodel.network.sizes import typical_sizes

Tanks = dict[str, dict[str, float | None]]  # by material, the figures of `Evaluation.tanks`

NEGLIGIBLE = 1e-6  # of a material's typical flow: a smaller amount counts as none
LOW_AND_HIGH = [0.05, 0.95]  # the quantiles of the stock that are reported


def tank_figures(network: Network, mean: Trajectory, stock: Floats, probability: Floats) -> Tanks:
    """Return the figures of `Evaluation.tanks` for each storable material.

    Args:
        network: The plant.
        mean: The mean trajectory over all scenarios.
        stock: The stock by period, scenario and material, in a sample of those scenarios.
        probability: The weight of each scenario in that sample.
    """
    tanks = np.flatnonzero(network.storable)
    if not len(tanks):
        return {}
    average = {name: flows[:, 0].mean(axis=0) for name, flows in vars(mean).items()}
    consumed = average["rates"] @ network.inputs + average["setups"] @ network.lots.inputs
    consumed += average["changeover_inputs"]
    outflow = consumed + average["demand"] - average["lost"]
    negligible = NEGLIGIBLE * typical_sizes(network).materials

    # A row for each tank, and a column for each pair of a period and a scenario.
    observed = np.ascontiguousarray(stock[:, :, tanks].reshape(-1, len(tanks)).T)
    weights = np.tile(probability, len(stock)) / len(stock)
    low, high = quantiles(observed, LOW_AND_HIGH, weights)
    empty = (observed <= (network.min_stock + negligible)[tanks, None]) @ weights
    full = (observed >= (network.room - negligible)[tanks, None]) @ weights
    return {
        network.materials[i]: {
            "mean": float(average["stock"][i]),
            "low": float(low[row]),
            "high": float(high[row]),
            "cover": float(average["stock"][i] / outflow[i])
            if outflow[i] > negligible[i]
            else None,
            "empty": min(float(empty[row]), 1.0),
            "full": min(float(full[row]), 1.0),
        }
        for row, i in enumerate(tanks.tolist())
    }


def quantiles(values: Floats, shares: list[float], weights: Floats) -> Floats:
    """Return weighted quantiles along the last axis of `values`, with a row for each share."""
    unequal = weights if np.ptp(weights) else None  # without weights, NumPy needs no full sort
    return np.asarray(np.quantile(values, shares, axis=-1, weights=unequal, method="inverted_cdf"))
