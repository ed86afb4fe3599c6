"""What every kind of uncertainty provides."""

from __future__ import annotations

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, Self, TypeVar

import numpy as np
from scipy import special

from lpkit.arrays import Floats
from netmodel.core.errors import Faults, InputError
from netmodel.core.schedule import Schedule, parse_number

T = TypeVar("T")

# Quantiles that cut a law into slices, thinner in the tails.
SLICES: Floats = np.concatenate([[0], special.ndtr(np.linspace(-5.5, 5.5, 1023)), [1]])


class Spec:
    """The keys given for one uncertain quantity, read so that all their faults come out at once."""

    def __init__(self, raw: Mapping[str, Any], name: str, period: str | None = None) -> None:
        self.raw, self.name, self.period = raw, name, period
        self.infinite = not name.startswith("demand.")
        self.schedules: dict[str, Schedule] = {}
        self.now: float | None = None
        self._faults = Faults()

    @contextmanager
    def keys(self, *known: str) -> Iterator[None]:
        """Read the keys inside this block; leaving it raises what was wrong with them."""
        self._faults.check_keys(self.raw, ("kind", "now", *known))
        if "now" in self.raw:
            with self._faults.at("now"):
                self.now = parse_number(self.raw["now"], self.infinite)
        with self._faults.at():
            yield
        self._faults.raise_if_any()

    def schedule(self, key: str, depth: int = 0, infinite: bool = False) -> Schedule:
        with self._faults.at(key):
            if key not in self.raw:
                raise InputError(f"the kind {self.raw['kind']!r} needs this key.")
            self.schedules[key] = Schedule.parse(self.raw[key], depth, infinite)
        return self.schedules.get(key, Schedule(np.zeros(1)))  # a stand-in until the block ends


@dataclass
class Draw:
    """One request for `count` paths over `periods`, the first of which is the present."""

    generator: np.random.Generator
    count: int
    periods: range
    observed: Mapping[str, float]
    stratified: bool
    _shared: dict[Hashable, Any] = field(default_factory=dict)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.periods), self.count

    def uniforms(self) -> Floats:
        """Numbers in (0, 1), period by path: a Latin hypercube if `stratified`."""
        values = self.generator.random(self.shape)
        if self.stratified:
            strata = self.generator.permuted(
                np.broadcast_to(np.arange(self.count), self.shape), axis=1
            )
            values = (strata + values) / self.count
        return np.clip(values, 1e-16, 1 - 1e-16)

    def once(self, source: Hashable, make: Callable[[], T]) -> T:
        """The one result of `make` for all quantities that are drawn together from `source`."""
        if source not in self._shared:
            self._shared[source] = make()
        result: T = self._shared[source]
        return result


class Distribution(ABC):
    """The law of one supply, capacity or demand over time."""

    def __init__(self, spec: Spec) -> None:
        self.name, self.kind, self.now = spec.name, spec.raw["kind"], spec.now
        self.schedules = spec.schedules

    @abstractmethod
    def draw(self, draw: Draw) -> Floats:
        """Paths, period by path. The caller overwrites the present, if it has been observed."""

    @abstractmethod
    def mean(self, periods: range, observed: Mapping[str, float]) -> Floats:
        """The expected value in each period, given what is observed in the first."""

    def expectation(self, periods: range, observed: Mapping[str, float]) -> Floats | None:
        """The exact mean of the draws, which clipping can raise above `mean`; None if unknown."""
        return self.mean(periods, observed)

    def settled_mean(self, periods: range, observed: Mapping[str, float]) -> Floats:
        """The mean once the present is forgotten."""
        exact = self.expectation(periods, observed)
        return self.mean(periods, observed) if exact is None else exact

    def atoms(self, period: int) -> tuple[Floats, Floats] | None:
        """Rising values and their probabilities, if periods are independent; else None.

        A continuous law gives the exact means of thin slices, so no convex cost is overstated.
        """
        return None

    def outcomes(self, period: int, previous: Floats) -> tuple[Floats, Floats]:
        """The possible values in `period`, and their probabilities after each previous value."""
        raise InputError(
            f"{self.name} is of the kind {self.kind!r}, so its scenarios cannot all be listed. "
            "Ask for a number of scenarios instead, such as 1000."
        )

    @property
    def notes(self) -> tuple[str, ...]:
        """What the user should know about how it was understood."""
        return ()

    @property
    def horizon(self) -> float:
        return min((schedule.horizon for schedule in self.schedules.values()), default=math.inf)

    @property
    def cycles(self) -> list[int]:
        """The lengths after which its parameters repeat."""
        return [len(s.entries) for s in self.schedules.values() if s.repeats]

    def rescheduled(self, change: Callable[[Schedule], Schedule]) -> Self:
        """A copy with `change` applied to each of its schedules."""
        other = copy.copy(self)
        vars(other).update({k: change(v) for k, v in vars(self).items() if isinstance(v, Schedule)})
        other.schedules = {key: change(schedule) for key, schedule in self.schedules.items()}
        return other

    def plain(self) -> dict[str, Any]:
        """Plain data that tells this distribution from any other."""
        parameters = {key: schedule.plain() for key, schedule in self.schedules.items()}
        return {"kind": self.kind, "now": self.now, **parameters}
