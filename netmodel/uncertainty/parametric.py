"""Normal, gamma and Poisson quantities are drawn independently in each period.

Their `atoms` use the partial expectation E[X; X <= x], which each has in closed form. Its increase
over a slice, divided by the slice's probability, is the conditional mean in that slice.
"""

from collections.abc import Mapping

import numpy as np
from scipy import special

from lpkit.arrays import Floats
from netmodel.core.errors import InputError
from netmodel.uncertainty.base import SLICE_COUNT, SLICE_EDGES, Distribution, Draw, Spec

_SUSPICIOUS_CV = 5  # A coefficient of variation this high was probably meant as a percentage.
_MAX_NORMAL_CV = 0.6  # Above this, about 5% or more of normal draws are negative.
_CHECKED_PERIODS = 1000  # in which a normal distribution is checked against that limit
_MAX_Z_SCORE = 40  # The normal density underflows to 0 before this.
_POISSON_Z_RANGE = (-6, 7)  # standard deviations that the slices span; the right tail is longer
_MIN_SLICE_PROBABILITY = 1e-13  # The mean of a less likely slice would be mostly rounding error.
_MAX_INVERTED_MEAN = 1e6  # Above this, the inverse of the Poisson CDF loses accuracy.


class _WithMean(Distribution):
    """A distribution that has the parameter `mean`."""

    def mean(self, periods: range, observed: Mapping[str, float]) -> Floats:
        return self.schedules["mean"].over(periods)


class _WithSpread(_WithMean):
    """A distribution that also has a standard deviation `sd` or a coefficient of variation `cv`."""

    def __init__(self, spec: Spec) -> None:
        with spec.reading("mean", "sd", "cv"):
            spec.read_schedule("mean")
            if ("sd" in spec.raw) == ("cv" in spec.raw):
                raise InputError("give exactly one of 'sd' and 'cv'.")
            spec.read_schedule("sd" if "sd" in spec.raw else "cv")
        super().__init__(spec)

    @property
    def notes(self) -> tuple[str, ...]:
        cv = self.schedules["cv"].entries.max() if "cv" in self.schedules else 0
        if cv < _SUSPICIOUS_CV:
            return ()
        return (
            f"{self.name} has cv = {cv:g}. A cv is a fraction: for {cv:g}%, write {cv / 100:g}.",
        )

    def _mean_and_sd(self, periods: range) -> tuple[Floats, Floats]:
        """Return the mean and standard deviation, as column vectors with one row a period."""
        mean = self.mean(periods, {})[:, None]
        if "sd" in self.schedules:
            return mean, self.schedules["sd"].over(periods)[:, None]
        return mean, mean * self.schedules["cv"].over(periods)[:, None]

    def _mean_and_sd_in(self, period: int) -> tuple[float, float]:
        """Return the mean and standard deviation in a single period."""
        mean, sd = self._mean_and_sd(range(period, period + 1))
        return mean.item(), sd.item()


class Normal(_WithSpread):
    """A normal distribution whose negative draws are clipped to 0."""

    @property
    def notes(self) -> tuple[str, ...]:
        mean, sd = self._mean_and_sd(range(int(min(self.horizon, _CHECKED_PERIODS))))
        if super().notes or (sd <= _MAX_NORMAL_CV * mean).all():
            return super().notes
        return (
            f"{self.name} is often drawn negative, and then counts as 0, which raises its mean "
            "above the stated one. Check its spread (a cv of 20% is 0.2), or use the kind 'gamma'.",
        )

    def draw(self, draw: Draw) -> Floats:
        mean, sd = self._mean_and_sd(draw.periods)
        return np.asarray(np.maximum(mean + sd * special.ndtri(draw.uniforms()), 0))

    def expectation(self, periods: range, observed: Mapping[str, float]) -> Floats:
        """Return E[max(X, 0)] = mean * Phi(z) + sd * phi(z), where z = mean / sd."""
        mean, sd = self._mean_and_sd(periods)
        mean = mean[:, 0]
        sd = sd[:, 0]
        z = np.divide(mean, sd, out=np.full(len(sd), np.inf), where=sd > 0)
        z = np.minimum(z, _MAX_Z_SCORE)
        return np.asarray(mean * special.ndtr(z) + sd * np.exp(-z * z / 2) / np.sqrt(2 * np.pi))

    def atoms(self, period: int) -> tuple[Floats, Floats]:
        mean, sd = self._mean_and_sd_in(period)
        if not sd:
            return np.array([mean]), np.ones(1)
        z = np.maximum(special.ndtri(SLICE_EDGES), -mean / sd)  # Values below 0 add nothing.
        partial_means = mean * special.ndtr(z) - sd * np.exp(-z * z / 2) / np.sqrt(2 * np.pi)
        probabilities = np.diff(SLICE_EDGES)
        return np.maximum(np.diff(partial_means), 0) / probabilities, probabilities


class Gamma(_WithSpread):
    """A gamma distribution. It is constant in any period whose mean or spread is 0."""

    def atoms(self, period: int) -> tuple[Floats, Floats]:
        mean, sd = self._mean_and_sd_in(period)
        if not (mean and sd):
            return np.array([mean]), np.ones(1)
        shape = (mean / sd) ** 2
        partial_means = mean * special.gammainc(shape + 1, special.gammaincinv(shape, SLICE_EDGES))
        probabilities = np.diff(SLICE_EDGES)
        return np.diff(partial_means) / probabilities, probabilities

    def draw(self, draw: Draw) -> Floats:
        mean, sd = self._mean_and_sd(draw.periods)
        varies = (mean > 0) & (sd > 0)
        shape = np.where(varies, mean / np.where(varies, sd, 1), 1) ** 2
        if draw.stratified:
            standard = special.gammaincinv(shape, draw.uniforms())
        else:
            standard = draw.generator.standard_gamma(shape, draw.shape)
        return np.where(varies, standard * mean / shape, mean)


class Poisson(_WithMean):
    """A Poisson distribution."""

    def __init__(self, spec: Spec) -> None:
        with spec.reading("mean"):
            spec.read_schedule("mean")
        super().__init__(spec)

    def atoms(self, period: int) -> tuple[Floats, Floats]:
        mean = self.mean(range(period, period + 1), {}).item()
        z = np.linspace(*_POISSON_Z_RANGE, SLICE_COUNT - 1)
        upper_edges = np.unique(np.maximum(np.floor(mean + np.sqrt(mean + 1) * z), 0))
        cdf = np.concatenate([[0], special.pdtr(upper_edges, mean), [1]])
        # For a Poisson variable, E[X; X <= k] = mean * P(X <= k - 1).
        shifted_cdf = np.where(
            upper_edges > 0, special.pdtr(np.maximum(upper_edges - 1, 0), mean), 0
        )
        partial_means = mean * np.concatenate([[0], shifted_cdf, [1]])
        probabilities = np.diff(cdf)
        kept = probabilities > _MIN_SLICE_PROBABILITY
        return np.diff(partial_means)[kept] / probabilities[kept], probabilities[kept]

    def draw(self, draw: Draw) -> Floats:
        mean = self.mean(draw.periods, {})[:, None]
        if not draw.stratified or mean.max() > _MAX_INVERTED_MEAN:
            return draw.generator.poisson(mean, draw.shape).astype(np.float64)
        return _poisson_quantiles(mean, draw.uniforms())


def _poisson_quantiles(mean: Floats, levels: Floats) -> Floats:
    """Return the smallest counts at which the Poisson CDF reaches `levels`.

    The search starts from the Cornish-Fisher approximation and steps to the exact quantile.
    """
    z = special.ndtri(levels)
    count = np.maximum(np.floor(mean + np.sqrt(mean) * z + (z**2 - 1) / 6), 0)
    while True:
        too_low = special.pdtr(count, mean) < levels
        if not too_low.any():
            break
        count += too_low
    while True:
        too_high = (count > 0) & (special.pdtr(np.maximum(count - 1, 0), mean) >= levels)
        if not too_high.any():
            return np.asarray(count)
        count -= too_high
