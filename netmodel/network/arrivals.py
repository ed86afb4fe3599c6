"""Uncertain lead times and yields are modelled as data of the period in which they are revealed.

The age of a run is the number of periods since it started. The quantity `arrival_3.ship` is 1 if
the run of `ship` that has age 3 arrives now, provided that it is still under way. Its probability
is therefore the hazard rate of the lead time. The quantity `yield_3.ship` is the yield factor with
which that run arrives. Both are sampled, observed and branched on like a demand, so that no
decision can depend on them before they are known.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from lpkit.arrays import Bools, Floats
from netmodel.core.errors import InputError, one_of, whole_number
from netmodel.core.limits import MAX_LEAD_TIME
from netmodel.core.schedule import parse_number
from netmodel.uncertainty import parse_quantity
from netmodel.uncertainty.base import Distribution
from netmodel.uncertainty.custom import is_scipy_distribution

# The probability at which each tail of a Poisson lead time is cut off. It sets the longest one.
# Stored policies depend on this value.
_NEGLIGIBLE_TAIL = 1e-5
_HIGHEST_LIKELY_YIELD = 2  # a higher factor is probably a percentage


def arrival(age: int) -> str:
    """Return the kind of the quantities that say whether a run of this age arrives now."""
    return f"arrival_{age}"


def yield_kind(age: int) -> str:
    """Return the kind of the quantities that give the yield of a run that arrives at this age."""
    return f"yield_{age}"


@dataclass(frozen=True, eq=False)
class Delivery:
    """The lead time and yield of a unit for which at least one of the two is uncertain.

    Attributes:
        chances: The probabilities of the lead times 1, 2 and so on, up to the longest.
        yields: The distribution of the yield factor, or None if it is certain.
        mean_yield: The mean of the yield factor.
    """

    chances: Floats
    yields: Distribution | None
    mean_yield: float

    @property
    def ages(self) -> list[int]:
        """The ages at which a run can arrive, which are its possible lead times, in order."""
        return [int(age) for age in np.flatnonzero(self.chances) + 1]

    @property
    def under_way(self) -> Floats:
        """The probabilities that the lead time is at least 1, at least 2 and so on."""
        return np.asarray(self.chances[::-1].cumsum()[::-1])

    @property
    def mean_lead_time(self) -> float:
        return float(self.under_way.sum())

    def most_likely_lead_time(self, minimum: int = 1) -> int:
        """Return the most likely lead time of a run that takes at least `minimum` periods."""
        return minimum + int(np.argmax(self.chances[minimum - 1 :]))

    def quantities(self, unit: str) -> dict[str, Distribution]:
        """Return the distributions of the unit's `arrival_` and `yield_` quantities, by name."""
        distributions = {}
        hazard_rates = self.chances / self.under_way
        for age in self.ages[:-1]:  # At the last age, the arrival is certain.
            name = f"{arrival(age)}.{unit}"
            hazard = float(hazard_rates[age - 1])
            table = {"kind": "discrete", "values": [0, 1], "probabilities": [1 - hazard, hazard]}
            distributions[name] = _parse_distribution(table, name)
        if self.yields:
            for age in self.ages:
                distributions[f"{yield_kind(age)}.{unit}"] = self.yields
        return distributions

    def arrival_paths(
        self, unit: str, lead_times: Floats | None, yields: Floats | None
    ) -> dict[str, Floats]:
        """Convert the lead times and yields of runs to paths of `arrival_` and `yield_` quantities.

        `lead_times` and `yields` are arrays by starting period and scenario, or None if they are
        not given. They say nothing of runs that started before their first period. Those arrive
        when they are most likely to, with the mean yield.
        """
        # At every age but that of its arrival, a run has fixed values. These reveal nothing, so a
        # scenario tree does not branch on a run that has already arrived.
        paths = {}
        for age in self.ages:
            if lead_times is not None and age < len(self.chances):
                earlier_runs_arrive = age == self.most_likely_lead_time(age)
                paths[f"{arrival(age)}.{unit}"] = _delayed(
                    lead_times == age, age, earlier_runs_arrive
                )
            if yields is not None:
                revealed = yields
                if lead_times is not None:
                    revealed = np.where(lead_times == age, yields, self.mean_yield)
                paths[f"{yield_kind(age)}.{unit}"] = _delayed(revealed, age, self.mean_yield)
        return paths


def parse_lead_time(raw: Any) -> int | Floats:
    """Return a fixed lead time in periods, or the probabilities of lead times 1, 2 and so on."""
    if not isinstance(raw, Mapping):
        return whole_number(raw, "it", 0, MAX_LEAD_TIME)
    kind = one_of(raw.get("kind"), "kind", ("discrete", "poisson"))
    distribution = _parse_stationary(raw, "lead_time")
    if distribution.now is not None:
        raise InputError("a lead time has no 'now'. List the runs under way in in_progress.")
    if kind == "poisson":
        return _poisson_lead_times(distribution.mean(range(1), {})[0])
    values, probabilities = distribution.outcomes(0, np.zeros(1))
    lead_times = np.array(
        [whole_number(value, "each of its values", 1, MAX_LEAD_TIME) for value in values.tolist()]
    )
    by_lead_time = np.trim_zeros(np.bincount(lead_times, probabilities[0])[1:], "b")
    is_certain = np.count_nonzero(by_lead_time) == 1
    return len(by_lead_time) if is_certain else by_lead_time.astype(float)


def _poisson_lead_times(mean: float) -> Floats:
    """Return the probabilities of lead times 1, 2 and so on, for a Poisson distribution.

    A draw of 0 counts as 1. Each negligible tail is added to the nearest lead time that is kept.
    """
    cdf = special.pdtr(np.arange(1, MAX_LEAD_TIME + 1), mean)
    if cdf[-1] < 1 - _NEGLIGIBLE_TAIL:
        raise InputError(f"it must stay below {MAX_LEAD_TIME} periods.")
    cdf = cdf[: np.searchsorted(cdf, 1 - _NEGLIGIBLE_TAIL)]
    return np.diff([0, *np.where(cdf < _NEGLIGIBLE_TAIL, 0, cdf), 1])


def parse_yield(raw: Any) -> float | Distribution:
    """Return a yield factor, as a number or as a distribution that is the same in every period."""
    factor: float | Distribution
    if isinstance(raw, Mapping):
        one_of(raw.get("kind"), "kind", ("normal", "gamma", "discrete", "scipy"))
        factor = _parse_stationary(raw, "yield_factor")
    elif is_scipy_distribution(raw):
        factor = _parse_stationary(raw, "yield_factor")
    else:
        factor = parse_number(raw)
    if not 0 < mean_yield_factor(factor) < np.inf:
        raise InputError("its mean must be above 0, and finite.")
    return factor


def mean_yield_factor(factor: float | Distribution) -> float:
    """Return the mean of a yield factor, whether it is certain or not."""
    if isinstance(factor, Distribution):
        return float(factor.long_run_mean(range(1), {})[0])
    return factor


def _parse_distribution(raw: Any, name: str) -> Distribution:
    """Parse a quantity that the caller knows to be uncertain."""
    distribution = parse_quantity(raw, name)
    assert isinstance(distribution, Distribution)
    return distribution


def _parse_stationary(raw: Any, name: str) -> Distribution:
    """Parse a distribution, and refuse one whose parameters are given by period."""
    distribution = _parse_distribution(raw, name)
    for schedule in distribution.schedules.values():
        if len(schedule.entries) > 1 or not schedule.repeats:
            raise InputError(
                "its distribution must be the same in every period. Give no list or cycle."
            )
    return distribution


def _delayed(paths: Floats | Bools, periods: int, fill_value: float) -> Floats:
    """Return `paths` shifted `periods` rows later, with `fill_value` in the rows that open up."""
    padding = np.full((periods, paths.shape[1]), float(fill_value))
    return np.vstack([padding, paths])[: len(paths)]


def deliveries_of(units: Mapping[str, Mapping[str, Any]]) -> dict[str, Delivery]:
    """Return how the runs arrive of each unit whose lead time or yield is uncertain."""
    deliveries = {}
    for name, unit in units.items():
        lead_time = unit.get("lead_time", 0)
        factor = unit.get("yield_factor", 1.0)
        yields = factor if isinstance(factor, Distribution) else None
        if isinstance(lead_time, np.ndarray):
            deliveries[name] = Delivery(lead_time, yields, mean_yield_factor(factor))
        elif yields:
            certain = np.append(np.zeros(lead_time - 1), 1)
            deliveries[name] = Delivery(certain, yields, mean_yield_factor(factor))
    return deliveries


def doubtful_yield_notes(units: Mapping[str, Mapping[str, Any]]) -> list[str]:
    """Return a note for each yield factor that looks like a percentage."""
    means = {name: mean_yield_factor(unit.get("yield_factor", 1.0)) for name, unit in units.items()}
    return [
        f"The yield_factor of {name!r} has a mean of {mean:g}, so each run gives {mean:g} times "
        f"its outputs. It is a fraction: for {mean:g}%, write {mean / 100:g}."
        for name, mean in means.items()
        if mean > _HIGHEST_LIKELY_YIELD
    ]
