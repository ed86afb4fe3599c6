"""Normal, gamma and Poisson quantities, independent from period to period."""

from collections.abc import Mapping

import numpy as np
from scipy import special

from lpkit.arrays import Floats
from netmodel.core.errors import InputError
from netmodel.uncertainty.base import SLICES, Distribution, Draw, Spec

_MOST_PLAUSIBLE_CV = 5


class _WithMean(Distribution):
    def mean(self, periods: range, observed: Mapping[str, float]) -> Floats:
        return self.schedules["mean"].over(periods)


class _WithSpread(_WithMean):
    def __init__(self, spec: Spec) -> None:
        with spec.keys("mean", "sd", "cv"):
            spec.schedule("mean")
            if ("sd" in spec.raw) == ("cv" in spec.raw):
                raise InputError("give exactly one of 'sd' and 'cv'.")
            spec.schedule("sd" if "sd" in spec.raw else "cv")
        super().__init__(spec)

    @property
    def notes(self) -> tuple[str, ...]:
        cv = self.schedules["cv"].entries.max() if "cv" in self.schedules else 0
        text = f"{self.name} has cv = {cv:g}. A cv is a fraction: for {cv:g}%, write {cv / 100:g}."
        return (text,) if cv >= _MOST_PLAUSIBLE_CV else ()

    def moments(self, periods: range) -> tuple[Floats, Floats]:
        mean = self.mean(periods, {})[:, None]
        if "sd" in self.schedules:
            return mean, self.schedules["sd"].over(periods)[:, None]
        return mean, mean * self.schedules["cv"].over(periods)[:, None]


class Normal(_WithSpread):
    @property
    def notes(self) -> tuple[str, ...]:
        mean, sd = self.moments(range(int(min(self.horizon, 1000))))
        if super().notes or (sd <= 0.6 * mean).all():
            return super().notes
        return (
            f"{self.name} is often drawn negative, and then counts as 0, which raises its mean "
            "above the stated one. Check its spread (a cv of 20% is 0.2), or use the kind 'gamma'.",
        )

    def draw(self, draw: Draw) -> Floats:
        mean, sd = self.moments(draw.periods)
        return np.asarray(np.maximum(mean + sd * special.ndtri(draw.uniforms()), 0))

    def expectation(self, periods: range, observed: Mapping[str, float]) -> Floats:
        mean, sd = (moment[:, 0] for moment in self.moments(periods))
        z = np.minimum(np.divide(mean, sd, out=np.full(len(sd), np.inf), where=sd > 0), 40)
        return np.asarray(mean * special.ndtr(z) + sd * np.exp(-z * z / 2) / np.sqrt(2 * np.pi))

    def atoms(self, period: int) -> tuple[Floats, Floats]:
        mean, sd = (moment.item() for moment in self.moments(range(period, period + 1)))
        if not sd:
            return np.array([mean]), np.ones(1)
        z = np.maximum(special.ndtri(SLICES), -mean / sd)
        partial = mean * special.ndtr(z) - sd * np.exp(-z * z / 2) / np.sqrt(2 * np.pi)
        return np.maximum(np.diff(partial), 0) / np.diff(SLICES), np.diff(SLICES)


class Gamma(_WithSpread):
    def atoms(self, period: int) -> tuple[Floats, Floats]:
        mean, sd = (moment.item() for moment in self.moments(range(period, period + 1)))
        if not (mean and sd):
            return np.array([mean]), np.ones(1)
        shape = (mean / sd) ** 2
        partial = mean * special.gammainc(shape + 1, special.gammaincinv(shape, SLICES))
        return np.diff(partial) / np.diff(SLICES), np.diff(SLICES)

    def draw(self, draw: Draw) -> Floats:
        mean, sd = self.moments(draw.periods)
        varies = (mean > 0) & (sd > 0)
        shape = np.where(varies, mean / np.where(varies, sd, 1), 1) ** 2
        if draw.stratified:
            standard = special.gammaincinv(shape, draw.uniforms())
        else:
            standard = draw.generator.standard_gamma(shape, draw.shape)
        return np.where(varies, standard * mean / shape, mean)


class Poisson(_WithMean):
    def __init__(self, spec: Spec) -> None:
        with spec.keys("mean"):
            spec.schedule("mean")
        super().__init__(spec)

    def atoms(self, period: int) -> tuple[Floats, Floats]:
        mean = self.mean(range(period, period + 1), {}).item()
        tops = np.unique(
            np.maximum(np.floor(mean + np.sqrt(mean + 1) * np.linspace(-6, 7, 1023)), 0)
        )
        below = np.concatenate([[0], special.pdtr(tops, mean), [1]])
        partial = mean * np.concatenate(
            [[0], special.pdtr(np.maximum(tops - 1, 0), mean) * (tops > 0), [1]]
        )
        kept = np.diff(below) > 1e-13
        return np.diff(partial)[kept] / np.diff(below)[kept], np.diff(below)[kept]

    def draw(self, draw: Draw) -> Floats:
        mean = self.mean(draw.periods, {})[:, None]
        if not draw.stratified or mean.max() > 1e6:  # the inverse below loses accuracy there
            return draw.generator.poisson(mean, draw.shape).astype(np.float64)
        uniforms = draw.uniforms()
        normal = special.ndtri(uniforms)
        # Start from the Cornish-Fisher quantile and walk to the exact one.
        count = np.maximum(np.floor(mean + np.sqrt(mean) * normal + (normal**2 - 1) / 6), 0)
        while (low := special.pdtr(count, mean) < uniforms).any():
            count += low
        while (
            high := (count > 0) & (special.pdtr(np.maximum(count - 1, 0), mean) >= uniforms)
        ).any():
            count -= high
        return np.asarray(count)
