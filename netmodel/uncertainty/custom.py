"""Uncertainty given as Python objects: a frozen SciPy distribution, or the user's sampler."""

import re
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from lpkit.arrays import Floats
from netmodel.core.errors import InputError
from netmodel.core.schedule import parse_numbers
from netmodel.uncertainty.base import SLICES, Distribution, Draw, Spec

_PATHS_FOR_MEAN = 1000
_NODES = 4096  # of the midpoint rule, for the part of a law that lies below 0


class Frozen(Distribution):
    """Independent draws from `distribution`; negative ones become 0."""

    def __init__(self, spec: Spec) -> None:
        with spec.keys("distribution"):
            self.distribution: Any = spec.raw.get("distribution", "")
            try:
                self.average = float(self.distribution.mean())
                self.quantile = (
                    self.distribution.ppf
                    if hasattr(self.distribution, "ppf")
                    else self.distribution.icdf
                )
            except (AttributeError, TypeError, ValueError):
                raise InputError("expected a frozen distribution such as norm(50, 8).") from None
            if not np.isfinite(self.average):
                raise InputError("the distribution must have a finite mean; check its parameters.")
        super().__init__(spec)

    def draw(self, draw: Draw) -> Floats:
        return np.maximum(np.asarray(self.quantile(draw.uniforms()), np.float64), 0)

    def mean(self, periods: range, observed: Mapping[str, float]) -> Floats:
        return np.full(len(periods), max(self.average, 0))

    def expectation(self, periods: range, observed: Mapping[str, float]) -> Floats:
        negative = float(self.distribution.cdf(0)) * (np.arange(_NODES) + 0.5) / _NODES
        clipped = -np.minimum(self.quantile(negative), 0).mean() if negative[-1] > 1e-12 else 0
        return np.full(len(periods), self.average + clipped * float(self.distribution.cdf(0)))

    def atoms(self, period: int) -> tuple[Floats, Floats]:
        return self._slice_means, np.diff(SLICES)

    @cached_property
    def _slice_means(self) -> Floats:
        inside = SLICES[:-1, None] + np.diff(SLICES)[:, None] * (np.arange(16) + 0.5) / 16
        return np.asarray(np.maximum(self.quantile(inside), 0).mean(axis=1))

    def plain(self) -> dict[str, Any]:
        quantiles = self.quantile(np.linspace(0.05, 0.95, 7))
        return super().plain() | {"quantiles": [f"{value:.9g}" for value in quantiles]}


class Sampled(Distribution):
    """`function(generator, count, periods, observed)` gives {quantity: array, path by period}."""

    def __init__(self, spec: Spec) -> None:
        with spec.keys("function"):
            self.function: Any = spec.raw.get("function")
            if not callable(self.function):
                raise InputError("a sampler needs 'function', and is given in Python.")
        super().__init__(spec)

    def draw(self, draw: Draw) -> Floats:
        arguments = draw.generator, draw.count, draw.periods, dict(draw.observed)
        paths = draw.once(self.function, lambda: self.function(*arguments))
        if not isinstance(paths, Mapping) or self.name not in paths:
            raise InputError(f"the sampler must return a dict with the key {self.name!r}.")
        infinite = not self.name.startswith("demand.")
        values = parse_numbers(paths[self.name], "the sampler must give numbers", infinite)
        if values.shape != draw.shape[::-1]:
            raise InputError(f"the sampler gave the shape {values.shape}, not {draw.shape[::-1]}.")
        return values.T

    def mean(self, periods: range, observed: Mapping[str, float]) -> Floats:
        draw = Draw(np.random.default_rng(0), _PATHS_FOR_MEAN, periods, observed, False)
        return np.asarray(self.draw(draw).mean(axis=1))

    def expectation(self, periods: range, observed: Mapping[str, float]) -> None:
        return None

    def plain(self) -> dict[str, Any]:
        return super().plain() | {"function": re.sub(r" at 0x\w+", "", repr(self.function))}
