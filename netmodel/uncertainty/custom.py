"""In Python, uncertainty can also be given as a SciPy distribution or as a sampler function."""

import re
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from lpkit.arrays import Floats
from netmodel.core.errors import InputError
from netmodel.core.schedule import parse_numbers
from netmodel.uncertainty.base import SLICE_EDGES, Distribution, Draw, Spec, may_be_infinite

# The size of the sample from which a sampler's mean is estimated. Typical sizes use that mean.
# Stored policies depend on this value.
_PATHS_FOR_MEAN = 1000

# The random seed of that sample.
# Stored policies depend on this value.
_SEED_FOR_MEAN = 0

_NEGATIVE_TAIL_POINTS = 4096  # of the midpoint rule, over the part of a distribution below 0
_POINTS_PER_SLICE = 16  # of the midpoint rule, for the mean of one slice
_NEGLIGIBLE_CLIPPING = 1e-12  # the probability of a negative draw up to which it is ignored
_FINGERPRINT_LEVELS = np.linspace(0.05, 0.95, 7)  # whose quantiles identify a distribution


def is_scipy_distribution(value: Any) -> bool:
    """Return whether `value` has a quantile function, under either of SciPy's names for it."""
    return hasattr(value, "ppf") or hasattr(value, "icdf")


class ScipyDistribution(Distribution):
    """Independent draws from a frozen SciPy distribution. Negative draws are clipped to 0."""

    def __init__(self, spec: Spec) -> None:
        with spec.reading("distribution"):
            frozen: Any = spec.raw.get("distribution", "")
            try:
                self._unclipped_mean = float(frozen.mean())
                self._quantile = frozen.ppf if hasattr(frozen, "ppf") else frozen.icdf
            except (AttributeError, TypeError, ValueError):
                raise InputError("expected a frozen distribution such as norm(50, 8).") from None
            if not np.isfinite(self._unclipped_mean):
                raise InputError("the distribution must have a finite mean; check its parameters.")
        self._frozen = frozen
        super().__init__(spec)

    def draw(self, draw: Draw) -> Floats:
        return np.maximum(np.asarray(self._quantile(draw.uniforms()), np.float64), 0)

    def mean(self, periods: range, observed: Mapping[str, float]) -> Floats:
        return np.full(len(periods), max(self._unclipped_mean, 0))

    def expectation(self, periods: range, observed: Mapping[str, float]) -> Floats:
        """Return E[max(X, 0)] = E[X] + P(X <= 0) E[-X | X <= 0] for each period."""
        tail_probability = float(self._frozen.cdf(0))
        levels = tail_probability * (np.arange(_NEGATIVE_TAIL_POINTS) + 0.5) / _NEGATIVE_TAIL_POINTS
        mean_clipped = 0.0
        if levels[-1] > _NEGLIGIBLE_CLIPPING:
            mean_clipped = -np.minimum(self._quantile(levels), 0).mean()
        return np.full(len(periods), self._unclipped_mean + mean_clipped * tail_probability)

    def atoms(self, period: int) -> tuple[Floats, Floats]:
        return self._slice_means, np.diff(SLICE_EDGES)

    @cached_property
    def _slice_means(self) -> Floats:
        """The conditional mean of the clipped distribution in each slice, by the midpoint rule."""
        widths = np.diff(SLICE_EDGES)[:, None]
        midpoints = np.arange(_POINTS_PER_SLICE) + 0.5
        levels = SLICE_EDGES[:-1, None] + widths * midpoints / _POINTS_PER_SLICE
        return np.asarray(np.maximum(self._quantile(levels), 0).mean(axis=1))

    def plain(self) -> dict[str, Any]:
        quantiles = self._quantile(_FINGERPRINT_LEVELS)
        return super().plain() | {"quantiles": [f"{value:.9g}" for value in quantiles]}


class Sampler(Distribution):
    """Paths from the user's `function(generator, count, periods, observed)`.

    The function returns a dict from quantity names to arrays by path and period. Quantities that
    share a function are drawn in one call, so they can be correlated.
    """

    def __init__(self, spec: Spec) -> None:
        with spec.reading("function"):
            self.function: Any = spec.raw.get("function")
            if not callable(self.function):
                raise InputError("a sampler needs 'function', and is given in Python.")
        super().__init__(spec)

    def draw(self, draw: Draw) -> Floats:
        arguments = (draw.generator, draw.count, draw.periods, dict(draw.observed))
        paths = draw.shared(self.function, lambda: self.function(*arguments))
        if not isinstance(paths, Mapping) or self.name not in paths:
            raise InputError(f"the sampler must return a dict with the key {self.name!r}.")
        infinite = may_be_infinite(self.name)
        values = parse_numbers(paths[self.name], "the sampler must give numbers", infinite)
        expected_shape = (draw.count, len(draw.periods))
        if values.shape != expected_shape:
            raise InputError(f"the sampler gave the shape {values.shape}, not {expected_shape}.")
        return values.T

    def mean(self, periods: range, observed: Mapping[str, float]) -> Floats:
        """Return an estimate of the mean in each period, from a sample with a fixed seed."""
        generator = np.random.default_rng(_SEED_FOR_MEAN)
        draw = Draw(generator, _PATHS_FOR_MEAN, periods, observed, stratified=False)
        return np.asarray(self.draw(draw).mean(axis=1))

    def expectation(self, periods: range, observed: Mapping[str, float]) -> None:
        return None

    def plain(self) -> dict[str, Any]:
        # The function's memory address is left out, since it differs from run to run.
        return super().plain() | {"function": re.sub(r" at 0x\w+", "", repr(self.function))}
