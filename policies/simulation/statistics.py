"""This module computes confidence intervals and fill rates, and judges fill rates by targets."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import special

from lpkit.arrays import Floats

MIN_MISSED_SHARE = 1e-5  # the share of demand that a target of 100% allows to be missed
_TARGET_TOLERANCE = 3 * MIN_MISSED_SHARE  # by which even an exact fill rate may fall short
_FALSE_ALARM_PROBABILITY = 0.006  # that noise alone makes any of the targets seem missed
_MAX_STANDARD_ERROR = 0.002  # a noisier fill rate gets no more leeway
_MAX_LEEWAY_SHARE = 0.25  # of the shortfall that the target allows
_ROUNDING = 1e-9  # of the effective sample size
_TINY = 1e-300  # keeps a divisor from being 0


def half_width(values: Floats, weights: Floats | None = None) -> float | None:
    """Return half the width of the 95% confidence interval for the mean of independent values.

    `weights` add up to 1, and are equal by default. The result is None if the effective sample size
    is 1.
    """
    if weights is None:
        weights = np.full(len(values), 1 / len(values))
    effective_count = 1 / (weights**2).sum()
    if effective_count < 1 + _ROUNDING:
        return None
    variance_of_mean = weights @ (values - weights @ values) ** 2 / (effective_count - 1)
    return float(special.stdtrit(max(effective_count - 1, 1), 0.975) * np.sqrt(variance_of_mean))


def standard_deviation(values: Floats) -> float:
    """Return the sample standard deviation, or 0 for a single value."""
    return float(values.std(ddof=1)) if len(values) > 1 else 0.0


def fill_rate(served: float, demand: float) -> float:
    """Return the share of the demand that was served, or 1 if there was no demand."""
    return float(min(served / demand, 1)) if demand > 0 else 1.0


def fill_rate_errors(missed: Floats, demand: Floats) -> Floats:
    """Return the standard error of each material's fill rate, as that of a ratio estimator.

    `missed` and `demand` are totals by material and scenario.
    """
    mean = np.maximum(demand.mean(axis=1, keepdims=True), _TINY)
    residuals = (missed - demand * missed.mean(axis=1, keepdims=True) / mean) / mean
    return np.asarray(residuals.std(axis=1) / np.sqrt(demand.shape[1]))


def leeway(allowed: Any, error: Any, targets: int) -> Any:
    """Return by how much a sampled fill rate may fall short of its target through noise alone.

    Args:
        allowed: The share of demand that the target allows to be missed; a number or an array.
        error: The fill rate's standard error, likewise.
        targets: The number of targets that are tested together. The more there are, the more leeway
            each gets (a Bonferroni correction).
    """
    z_score = -special.ndtri(_FALSE_ALARM_PROBABILITY / targets)
    return np.minimum(z_score * np.minimum(error, _MAX_STANDARD_ERROR), _MAX_LEEWAY_SHARE * allowed)


def is_met(target: float, reached: float, error: float, targets: int) -> bool:
    """Return whether the fill rate `reached` meets its target, given its `leeway` for noise."""
    return bool(reached + leeway(1 - target, error, targets) + _TARGET_TOLERANCE >= target)
