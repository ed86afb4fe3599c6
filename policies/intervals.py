"""Means, their confidence intervals, and fill rates."""

from __future__ import annotations

import numpy as np
from scipy import special

from lpkit.arrays import Floats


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
