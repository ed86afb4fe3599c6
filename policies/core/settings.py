"""The settings of a planning task: the caller's options, completed from the case and checked."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypedDict

import lpkit
from netmodel import InputError, Network
from netmodel.core.errors import Faults, one_of, parse_flag, whole_number
from netmodel.core.limits import MAX_PERIODS
from netmodel.core.schedule import parse_number
from netmodel.lp.closing import ENDINGS
from netmodel.scenarios.scenarios import SAMPLING

LEVELS = ("per-period", "constant")
_PERIODS_PAST_LEAD_TIMES = 12  # in the default horizon
_PERIODS_PAST_WARMUP = 100  # in the default horizon, if there is a warm-up


class Options(TypedDict, total=False):
    """The keywords that `plan`, `export`, `frontier`, `study` and `rev` share.

    A keyword that is left out or None takes its value from the case's `[defaults]`, or else the
    default that is given here.

    Attributes:
        periods: The horizon. By default it ends 12 periods after the longest chain of lead times.
        ending: "stop" counts nothing after the horizon, and "continue" values what is left. The
            default is "continue" for a case of format 2, and "stop" otherwise.
        seed: The seed of all random draws (default: 0).
        sampling: "latin-hypercube" (the default) or "monte-carlo".
        solver: "highs" (the default), "gurobi", "cplex" or "scip".
        time_limit: The seconds after which a search or a solver stops with its best plan.
        gap: The relative gap at which a MILP counts as solved.
        levels: "per-period" (the default) or "constant".
        min_max: Whether to search only min/max settings, which an ERP system can run.
        enforce: The first and last period in which `logic` imposes the policy, as a pair or as
            "FIRST:LAST" (default: all periods but the present).
        explicit: Whether a model has variables for each scenario, tied by non-anticipativity rows.
        threads: The most threads to use (default: one for each core).
        log: Whether to show the log of the solver or the search.
        progress: Whether to show a progress bar for long work.
    """

    periods: int | None
    ending: str | None
    seed: int | None
    sampling: str | None
    solver: str | None
    time_limit: float | None
    gap: float | None
    levels: str | None
    min_max: bool | None
    enforce: str | tuple[int, int] | None
    explicit: bool | None
    threads: int | None
    log: bool | None
    progress: bool | None


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The `Options` of one task, checked and with every default filled in."""

    periods: int
    ending: str = "stop"
    seed: int = 0
    sampling: str = "latin-hypercube"
    solver: str = "highs"
    time_limit: float | None = None
    gap: float | None = None
    levels: str = "per-period"
    min_max: bool = False
    enforce: tuple[int, int] | None = None
    explicit: bool = False
    threads: int | None = None
    log: bool = False
    progress: bool = False


def first_given(*values: Any) -> Any:
    """Return the first of the values that is not None, or None if all are."""
    return next((value for value in values if value is not None), None)


def resolve_settings(
    network: Network, defaults: Mapping[str, Any], options: Options, start: int = 0, warmup: int = 0
) -> Settings:
    """Combine the caller's options with the case's defaults, and report all faults at once.

    `start` and `warmup` are needed for the default horizon.
    """
    faults = Faults()
    faults.check_keys(options, Options.__annotations__, "options")
    values: dict[str, Any] = {}
    for key in Options.__annotations__:
        value = first_given(options.get(key), defaults.get(key))
        if value is not None:
            values[key] = value
    values.setdefault("periods", default_periods(network, start, warmup, network.format))
    values.setdefault("ending", "continue" if network.format >= 2 else "stop")
    for key in _PARSERS.keys() & values.keys():
        with faults.at(key):
            values[key] = _PARSERS[key](values[key])
    faults.found.sort()
    faults.raise_if_any()
    return Settings(**values)


def default_periods(network: Network, start: int, warmup: int, case_format: int) -> int:
    """Return the horizon to use when none is stated.

    It reaches well past the warm-up, or else past the longest chain of lead times. From case
    format 2 on it also covers the lists and one whole cycle. It ends where the shortest list does.
    """
    periods = warmup + _PERIODS_PAST_WARMUP if warmup else network.delay + _PERIODS_PAST_LEAD_TIMES
    list_lengths = [end - start for end in network.horizons.values()]
    if case_format >= 2:
        periods = int(max([periods, warmup + network.cycle, *list_lengths]))
    return int(max(1, min([periods, MAX_PERIODS, *list_lengths])))


def check_enforce(settings: Settings) -> None:
    """Refuse an `enforce` that ends after the horizon."""
    if settings.enforce is None:
        return
    _, last = settings.enforce
    if last >= settings.periods:
        raise InputError(
            f"enforce ends at period {last}, but the last one is {settings.periods - 1}."
        )


def _parse_solver(name: str) -> str:
    try:
        lpkit.capabilities(name)
    except lpkit.SolverError as error:
        raise InputError(str(error)) from None
    return name


def _parse_period_range(value: Any) -> tuple[int, int]:
    text = ":".join(map(str, value)) if isinstance(value, tuple | list) else str(value)
    match = re.fullmatch(r"(\d+):(\d+)", text)
    if not match or int(match[1]) > int(match[2]):
        raise InputError(f"expected FIRST:LAST, such as 1:4, not {value!r}.")
    return int(match[1]), int(match[2])


_PARSERS: dict[str, Callable[[Any], Any]] = {
    "periods": lambda value: whole_number(value, "it", 1, MAX_PERIODS),
    "seed": lambda value: whole_number(value, "it"),
    "threads": lambda value: whole_number(value, "it", 1),
    "sampling": lambda value: one_of(value, "it", SAMPLING),
    "ending": lambda value: one_of(value, "it", ENDINGS),
    "levels": lambda value: one_of(value, "it", LEVELS),
    "time_limit": lambda value: parse_number(value, infinite=True),
    "gap": parse_number,
    "min_max": parse_flag,
    "enforce": _parse_period_range,
    "solver": _parse_solver,
}
