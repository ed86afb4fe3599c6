"""Every kind of uncertainty is a `Distribution`, built from a `Spec` and sampled for a `Draw`."""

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

SLICE_COUNT = 1024  # into which `Distribution.atoms` cuts a continuous distribution
_TAIL_Z_SCORE = 5.5  # beyond which each tail is a single slice
_UNIFORM_MARGIN = 1e-16  # keeps uniform numbers off 0 and 1, where quantiles can be infinite

# The cumulative probabilities at the edges of the slices. They are evenly spaced in z-score, so
# that the tails, where shortages arise, have the slices of least probability.
SLICE_EDGES: Floats = np.concatenate(
    [[0], special.ndtr(np.linspace(-_TAIL_Z_SCORE, _TAIL_Z_SCORE, SLICE_COUNT - 1)), [1]]
)


def may_be_infinite(name: str) -> bool:
    """Return whether the quantity `name` may be unlimited, as any but a demand may."""
    return not name.startswith("demand.")


class Spec:
    """The user's table for one uncertain quantity, with readers that collect all its faults.

    Attributes:
        raw: The table as it was given.
        name: The quantity's name, such as `demand.m3`.
        period: The case's label for the length of a period, if it has one.
        infinite: Whether the quantity may be infinite.
        schedules: The parameters that `read_schedule` has read, by key.
        now: The value observed in period 0, if the table has one. `reading` sets it.
    """

    def __init__(self, raw: Mapping[str, Any], name: str, period: str | None = None) -> None:
        self.raw = raw
        self.name = name
        self.period = period
        self.infinite = may_be_infinite(name)
        self.schedules: dict[str, Schedule] = {}
        self.now: float | None = None
        self._faults = Faults()

    @contextmanager
    def reading(self, *keys: str) -> Iterator[None]:
        """Open a block in which to read the table, and raise all its faults when the block ends.

        `keys` are the keys that the table may have, besides `kind` and `now`.
        """
        self._faults.check_keys(self.raw, ("kind", "now", *keys))
        if "now" in self.raw:
            with self._faults.at("now"):
                self.now = parse_number(self.raw["now"], self.infinite)
        with self._faults.at():
            yield
        self._faults.raise_if_any()

    def read_schedule(self, key: str, depth: int = 0, infinite: bool = False) -> Schedule:
        """Read a required parameter with `Schedule.parse`, store it in `schedules` and return it.

        If it is missing or invalid, a placeholder is returned so that the other keys can still be
        checked. The enclosing `reading` block raises the fault.
        """
        with self._faults.at(key):
            if key not in self.raw:
                raise InputError(f"the kind {self.raw['kind']!r} needs this key.")
            self.schedules[key] = Schedule.parse(self.raw[key], depth, infinite)
        return self.schedules.get(key, Schedule(np.zeros(1)))


@dataclass
class Draw:
    """A request for sample paths, which all the quantities of one sample share.

    Attributes:
        generator: The source of random numbers.
        count: The number of paths.
        periods: The calendar periods to cover, the first of which is the present.
        observed: The values observed in the present, by quantity.
        stratified: Whether to use Latin hypercube sampling rather than plain Monte Carlo.
    """

    generator: np.random.Generator
    count: int
    periods: range
    observed: Mapping[str, float]
    stratified: bool
    _cache: dict[Hashable, Any] = field(default_factory=dict)

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of one quantity's paths: periods by paths."""
        return len(self.periods), self.count

    def uniforms(self) -> Floats:
        """Draw uniform numbers in (0, 1) by period and path, as a Latin hypercube if stratified."""
        values = self.generator.random(self.shape)
        if self.stratified:
            strata = self.generator.permuted(
                np.broadcast_to(np.arange(self.count), self.shape), axis=1
            )
            values = (strata + values) / self.count
        return np.clip(values, _UNIFORM_MARGIN, 1 - _UNIFORM_MARGIN)

    def shared(self, source: Hashable, make: Callable[[], T]) -> T:
        """Return the result of `make`, which is called only once for each `source`.

        Quantities with the same source, such as two columns of one history, are thereby drawn
        jointly and keep their correlation.
        """
        if source not in self._cache:
            self._cache[source] = make()
        result: T = self._cache[source]
        return result


class Distribution(ABC):
    """The distribution of one uncertain quantity over time.

    In every method, `periods` are calendar periods that start with the present, and `observed`
    holds the values observed in the present, by quantity.

    Attributes:
        name: The quantity's name, such as `demand.m3`.
        kind: The key under which the class is registered in `KINDS`.
        now: The value observed in period 0, or None.
        schedules: The parameters that can vary by period, by key.
    """

    def __init__(self, spec: Spec) -> None:
        self.name = spec.name
        self.kind = spec.raw["kind"]
        self.now = spec.now
        self.schedules = spec.schedules

    @abstractmethod
    def draw(self, draw: Draw) -> Floats:
        """Return sample values by period and path. The caller overwrites an observed present."""

    @abstractmethod
    def mean(self, periods: range, observed: Mapping[str, float]) -> Floats:
        """Return the stated mean in each period, conditional on what has been observed."""

    def expectation(self, periods: range, observed: Mapping[str, float]) -> Floats | None:
        """Return the exact mean of `draw` in each period, or None if it is unknown.

        It can differ from `mean`, for example when negative draws are clipped to 0.
        """
        return self.mean(periods, observed)

    def long_run_mean(self, periods: range, observed: Mapping[str, float]) -> Floats:
        """Return the long-run mean in each period, once the present has lost its influence."""
        expectation = self.expectation(periods, observed)
        return self.mean(periods, observed) if expectation is None else expectation

    def atoms(self, period: int) -> tuple[Floats, Floats] | None:
        """Return a discrete approximation for one period: increasing values and probabilities.

        A continuous distribution is cut into thin slices, each represented by its conditional
        mean. By Jensen's inequality, this never overstates the expectation of a convex cost.
        The result is None for a kind whose periods may depend on each other.
        """
        return None

    def outcomes(self, period: int, previous: Floats) -> tuple[Floats, Floats]:
        """Return the possible values in `period`, and their conditional probabilities.

        The probabilities have one row for each of the `previous` values, which are those of the
        period before. A kind that cannot list its values raises `InputError`.
        """
        raise InputError(
            f"{self.name} is of the kind {self.kind!r}, so its scenarios cannot all be listed. "
            "Ask for a number of scenarios instead, such as 1000."
        )

    @property
    def notes(self) -> tuple[str, ...]:
        """Messages for the user about how the input was interpreted."""
        return ()

    @property
    def horizon(self) -> float:
        """The number of periods for which all the parameters are defined, which may be infinite."""
        return min((schedule.horizon for schedule in self.schedules.values()), default=math.inf)

    @property
    def cycles(self) -> list[int]:
        """The cycle length, in periods, of each parameter that repeats."""
        return [schedule.length for schedule in self.schedules.values() if schedule.repeats]

    def rescheduled(self, change: Callable[[Schedule], Schedule]) -> Self:
        """Return a copy with `change` applied to every schedule, including those in attributes."""
        other = copy.copy(self)
        for attribute, value in vars(self).items():
            if isinstance(value, Schedule):
                setattr(other, attribute, change(value))
        other.schedules = {key: change(schedule) for key, schedule in self.schedules.items()}
        return other

    def plain(self) -> dict[str, Any]:
        """Return plain data that identifies this distribution, for comparing networks."""
        parameters = {key: schedule.plain() for key, schedule in self.schedules.items()}
        return {"kind": self.kind, "now": self.now, **parameters}
