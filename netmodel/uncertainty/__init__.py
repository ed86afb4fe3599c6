"""This package describes the distributions of uncertain supplies, capacities and demands.

To add a kind of uncertainty, subclass `Distribution` and register the subclass in `KINDS`.
"""

from collections.abc import Callable, Mapping
from typing import Any

from netmodel.core.errors import InputError, one_of
from netmodel.core.schedule import Schedule
from netmodel.uncertainty.base import Distribution, Spec, may_be_infinite
from netmodel.uncertainty.custom import Sampler, ScipyDistribution, is_scipy_distribution
from netmodel.uncertainty.finite import Discrete, Markov
from netmodel.uncertainty.forecast import history_or_forecast
from netmodel.uncertainty.parametric import Gamma, Normal, Poisson

KINDS: dict[str, Callable[[Spec], Distribution]] = {
    "normal": Normal,
    "gamma": Gamma,
    "poisson": Poisson,
    "discrete": Discrete,
    "markov": Markov,
    "history": history_or_forecast,
    "scipy": ScipyDistribution,
    "sampler": Sampler,
}

__all__: list[str] = []


def parse_quantity(raw: Any, name: str, period: str | None = None) -> Schedule | Distribution:
    """Return a `Schedule` for a known quantity, or a `Distribution` for an uncertain one.

    Args:
        raw: A number, a list by period, a table with the key `cycle` or `kind`, a SciPy
            distribution, or a sampler function.
        name: The quantity's name, such as `demand.m3`.
        period: The case's label for the length of a period, such as "week", if it has one.
    """
    if is_scipy_distribution(raw):
        raw = {"kind": "scipy", "distribution": raw}
    elif callable(raw):
        raw = {"kind": "sampler", "function": raw}
    if not isinstance(raw, Mapping) or set(raw) == {"cycle"}:
        return Schedule.parse(raw, infinite=may_be_infinite(name))
    if "kind" not in raw:
        raise InputError(f"a table here needs the key 'cycle', or a 'kind': {', '.join(KINDS)}.")
    kind = one_of(raw["kind"], "kind", KINDS)
    return KINDS[kind](Spec(raw, name, period))
