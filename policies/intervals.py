"""Means, their confidence intervals, and fill rates."""

from __future__ import annotations

import numpy as np
from scipy import special

from lpkit.arrays import Floats
from netmodel import Trajectory

LEAST_MISSED = 1e-5  # the share of demand that a target of 100% allows to be missed


def half_width(values: Floats, weights: Floats | None = None) -> float | None:
    """Half the 95% confidence interval for the mean of independent values."""
    weights = np.full(len(values), 1 / len(values)) if weights is None else weights
    count = 1 / (weights**2).sum()
    if count < 1 + 1e-9:
        return None
    variance = weights @ (values - weights @ values) ** 2 / (count - 1)
    return float(special.stdtrit(max(count - 1, 1), 0.975) * np.sqrt(variance))


def standard_deviation(values: Floats) -> float:
    """That of a sample; 0 for a single value."""
    return float(values.std(ddof=1)) if len(values) > 1 else 0.0


def fill_rate(served: float, demand: float) -> float:
    return float(min(served / demand, 1)) if demand > 0 else 1.0


def fill_rate_spreads(run: Trajectory, warmup: int) -> Floats:
    """By material, the standard error that a fill rate would have on one scenario."""
    served, demand = run.served[warmup:].sum(axis=0), run.demand[warmup:].sum(axis=0)
    mean = np.maximum(demand.mean(axis=0), 1e-300)
    return np.asarray((served - demand * (served.mean(axis=0) / mean)).std(axis=0) / mean)


def is_met(target: float, reached: float, error: float) -> bool:
    """Whether a fill rate with this standard error is at its target, as far as one can tell."""
    return reached + min(2.5 * error, 0.005, 0.25 * (1 - target)) + 3 * LEAST_MISSED >= target
