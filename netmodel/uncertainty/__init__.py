"""Uncertain quantities. A new kind is a `Distribution` in its own file, and a line in `KINDS`."""

from collections.abc import Callable, Mapping
from typing import Any

from netmodel.core.errors import InputError, one_of
from netmodel.core.schedule import Schedule
from netmodel.uncertainty.base import Distribution, Spec
from netmodel.uncertainty.custom import Frozen, Sampled
from netmodel.uncertainty.finite import Discrete, Markov
from netmodel.uncertainty.history import History
from netmodel.uncertainty.parametric import Gamma, Normal, Poisson

KINDS: dict[str, Callable[[Spec], Distribution]] = {
    "normal": Normal,
    "gamma": Gamma,
    "poisson": Poisson,
    "discrete": Discrete,
    "markov": Markov,
    "history": History,
    "scipy": Frozen,
    "sampler": Sampled,
}

__all__: list[str] = []


def parse_quantity(raw: Any, name: str, period: str | None = None) -> Schedule | Distribution:
    """A supply, capacity or demand, named like `demand.m3`. `period` is the case's."""
    if hasattr(raw, "ppf") or hasattr(raw, "icdf"):
        raw = {"kind": "scipy", "distribution": raw}
    elif callable(raw):
        raw = {"kind": "sampler", "function": raw}
    if not isinstance(raw, Mapping) or set(raw) == {"cycle"}:
        return Schedule.parse(raw, infinite=not name.startswith("demand."))
    if "kind" not in raw:
        raise InputError(f"a table here needs the key 'cycle', or a 'kind': {', '.join(KINDS)}.")
    return KINDS[one_of(raw["kind"], "kind", KINDS)](Spec(raw, name, period))
