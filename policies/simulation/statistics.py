"""Means, their confidence intervals, and fill rates."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import special

from lpkit.arrays import Floats

LEAST_MISSED = 1e-5  # the share of demand that a target of 100% allows to be missed
_FALSE_ALARMS = 0.006  # the chance that noise alone makes any of the targets seem missed
_LARGEST_ERROR = 0.002  # a noisier fill rate gets no more leeway
_LEEWAY_SHARE = 0.25  # of what the target allows, at most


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


def fill_rate_errors(missed: Floats, demand: Floats) -> Floats:
    """By material, the standard error of its fill rate, from totals by material and scenario."""
    mean = np.maximum(demand.mean(axis=1, keepdims=True), 1e-300)
    residuals = (missed - demand * missed.mean(axis=1, keepdims=True) / mean) / mean
    return np.asarray(residuals.std(axis=1) / np.sqrt(demand.shape[1]))


def leeway(allowed: Any, error: Any, targets: int) -> Any:
    """By how much a fill rate with this standard error may fall short of its target by chance.

    `allowed` is the share of demand that may be missed. Among many `targets`, some would seem
    missed by chance alone, so each gets more leeway.
    """
    errors = -special.ndtri(_FALSE_ALARMS / targets)
    return np.minimum(errors * np.minimum(error, _LARGEST_ERROR), _LEEWAY_SHARE * allowed)


def is_met(target: float, reached: float, error: float, targets: int) -> bool:
    """Whether a fill rate is at its target, as far as one can tell."""
    return bool(reached + leeway(1 - target, error, targets) + 3 * LEAST_MISSED >= target)
