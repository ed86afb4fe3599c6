"""Uncertain lead times and yields, as data of the period in which they are learnt.

`arrival_3.ship` is 1 if the run of `ship` that began three periods ago arrives now, should it still
be under way. `yield_3.ship` is the yield factor that it then has. Being data of the present like
any demand, they are sampled, observed and branched on like any demand, and never seen early.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from lpkit.arrays import Floats
from netmodel.core.errors import InputError, one_of, whole_number
from netmodel.core.limits import MOST_LEAD_TIME
from netmodel.core.schedule import parse_number
from netmodel.uncertainty import parse_quantity
from netmodel.uncertainty.base import Distribution

_NEGLIGIBLE_TAIL = 1e-5


def arrival(age: int) -> str:
    return f"arrival_{age}"


def yield_of(age: int) -> str:
    return f"yield_{age}"


@dataclass(frozen=True, eq=False)
class Delivery:
    """How one unit's runs arrive. `chances[k]` is that of a lead time of k + 1."""

    chances: Floats
    yields: Distribution | None
    mean_yield: float

    @property
    def ages(self) -> list[int]:
        """Those at which a run can arrive."""
        return [int(age) for age in np.flatnonzero(self.chances) + 1]

    @property
    def under_way(self) -> Floats:
        """By age, the chance that a run has not arrived before."""
        return np.asarray(self.chances[::-1].cumsum()[::-1])

    @property
    def mean_lead_time(self) -> float:
        return float(self.under_way.sum())

    def likeliest(self, least: int = 1) -> int:
        """The likeliest lead time of a run that takes at least so long."""
        return least + int(np.argmax(self.chances[least - 1 :]))

    def quantities(self, unit: str) -> dict[str, Distribution]:
        found, hazards = {}, self.chances / self.under_way
        for age in self.ages[:-1]:
            name, chance = f"{arrival(age)}.{unit}", float(hazards[age - 1])
            distribution = {
                "kind": "discrete",
                "values": [0, 1],
                "probabilities": [1 - chance, chance],
            }
            found[name] = _distribution(distribution, name)
        return found | {f"{yield_of(age)}.{unit}": self.yields for age in self.ages if self.yields}

    def from_starts(
        self, unit: str, lead_times: Floats | None, yields: Floats | None
    ) -> dict[str, Floats]:
        """The quantities, from a table by period of the start and scenario.

        The table says nothing of runs begun before it. They arrive when they are most likely to,
        with the mean yield.
        """
        found = {}
        for age in self.ages:
            if lead_times is not None and age < len(self.chances):
                likeliest = self.likeliest(age)
                # A run that has arrived tells nothing more, so that trees do not branch on it.
                found[f"{arrival(age)}.{unit}"] = _delayed(lead_times == age, age, age == likeliest)
            if yields is not None:
                shown = (
                    yields
                    if lead_times is None
                    else np.where(lead_times == age, yields, self.mean_yield)
                )
                found[f"{yield_of(age)}.{unit}"] = _delayed(shown, age, self.mean_yield)
        return found


def parse_lead_time(raw: Any) -> int | Floats:
    """A number of periods, or the chances of 1, 2 and so on."""
    if not isinstance(raw, Mapping):
        return whole_number(raw, "it", 0, MOST_LEAD_TIME)
    kind = one_of(raw.get("kind"), "kind", ("discrete", "poisson"))
    distribution = _steady(_distribution(raw, "lead_time"))
    if distribution.now is not None:
        raise InputError("a lead time has no 'now'. List the runs under way in in_progress.")
    if kind == "poisson":
        below = special.pdtr(np.arange(1, MOST_LEAD_TIME + 1), distribution.mean(range(1), {})[0])
        if below[-1] < 1 - _NEGLIGIBLE_TAIL:
            raise InputError(f"it must stay below {MOST_LEAD_TIME} periods.")
        below = below[: np.searchsorted(below, 1 - _NEGLIGIBLE_TAIL)]
        return np.diff([0, *np.where(below < _NEGLIGIBLE_TAIL, 0, below), 1])
    values, chances = distribution.outcomes(0, np.zeros(1))
    periods = np.array(
        [whole_number(value, "each of its values", 1, MOST_LEAD_TIME) for value in values.tolist()]
    )
    table = np.trim_zeros(np.bincount(periods, chances[0])[1:], "b")
    return len(table) if np.count_nonzero(table) == 1 else table.astype(float)


def parse_yield(raw: Any) -> float | Distribution:
    if not isinstance(raw, Mapping) and not hasattr(raw, "ppf") and not hasattr(raw, "icdf"):
        factor: float | Distribution = parse_number(raw)
    else:
        if isinstance(raw, Mapping):
            one_of(raw.get("kind"), "kind", ("normal", "gamma", "discrete", "scipy"))
        factor = _steady(_distribution(raw, "yield_factor"))
    if not 0 < mean_of(factor) < np.inf:
        raise InputError("its mean must be above 0, and finite.")
    return factor


def mean_of(factor: float | Distribution) -> float:
    return (
        float(factor.settled_mean(range(1), {})[0]) if isinstance(factor, Distribution) else factor
    )


def _distribution(raw: Any, name: str) -> Distribution:
    distribution = parse_quantity(raw, name)
    assert isinstance(distribution, Distribution)
    return distribution


def _steady(distribution: Distribution) -> Distribution:
    if any(
        len(schedule.entries) > 1 or not schedule.repeats
        for schedule in distribution.schedules.values()
    ):
        raise InputError("its law must be the same in every period. Give no list or cycle.")
    return distribution


def _delayed(by_start: Any, periods: int, before: float) -> Floats:
    earlier = np.full((periods, by_start.shape[1]), float(before))
    return np.vstack([earlier, by_start])[: len(by_start)]
