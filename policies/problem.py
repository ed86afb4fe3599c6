"""One planning problem: what the caller asked for, completed from the case and checked."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, TypedDict

import networkx as nx
import numpy as np

import lpkit
import netmodel
from lpkit.files import PathLike
from netmodel import Case, InputError, Network, Scenarios, State
from netmodel.errors import Problems, one_of, whole, within
from netmodel.limits import MOST_PERIODS
from netmodel.scenarios import SAMPLING
from netmodel.schedule import number

Source = Network | Case | nx.DiGraph | PathLike  # type: ignore[type-arg]
ScenarioSource = int | Scenarios | PathLike
LEVELS = ("per-period", "constant")


class Options(TypedDict, total=False):
    """Settings shared by `plan`, `export`, `study` and `rev`. None means the default."""

    periods: int | None
    seed: int | None
    sampling: str | None
    solver: str | None
    time_limit: float | None
    gap: float | None
    levels: str | None
    enforce: str | tuple[int, int] | None
    explicit: bool | None
    threads: int | None
    log: bool | None
    progress: bool | None


@dataclass(frozen=True)
class Settings:
    """`Options`, with every default filled in."""

    periods: int
    seed: int = 0
    sampling: str = SAMPLING[0]
    solver: str = "highs"
    time_limit: float | None = None
    gap: float | None = None
    levels: str = LEVELS[0]
    enforce: tuple[int, int] | None = None
    explicit: bool = False
    threads: int | None = None
    log: bool = False
    progress: bool = False


@dataclass(frozen=True, eq=False)
class Problem:
    """What a strategy is given."""

    network: Network
    scenarios: Scenarios
    state: State
    settings: Settings
    warmup: int = 0

    @property
    def enforced(self) -> range:
        """The steps in which a policy is imposed."""
        periods = len(self.scenarios.periods)
        first, last = self.settings.enforce or (1, periods - 1)
        return range(first, last + 1)


def open_source(source: Source) -> tuple[Network, Mapping[str, Any]]:
    """The network, and the defaults of its case file if it has one."""
    if isinstance(source, str | os.PathLike):
        source = netmodel.read_case(source)
    if isinstance(source, Case):
        return source.network, source.defaults
    return source if isinstance(source, Network) else Network(source), {}


def first_given(*values: Any) -> Any:
    return next((value for value in values if value is not None), None)


def settle(
    network: Network, defaults: Mapping[str, Any], options: Options, start: int = 0, warmup: int = 0
) -> Settings:
    known = Options.__annotations__
    problems = Problems()
    problems.check_keys(options, known, "options")
    given: dict[str, Any] = {key: first_given(options.get(key), defaults.get(key)) for key in known}
    given = {key: value for key, value in given.items() if value is not None}
    given.setdefault("periods", _default_periods(network, start, warmup))
    checks: dict[str, Callable[[Any], Any]] = {
        "periods": lambda value: whole(value, "it", 1, MOST_PERIODS),
        "seed": lambda value: whole(value, "it"),
        "threads": lambda value: whole(value, "it", 1),
        "sampling": lambda value: one_of(value, "it", SAMPLING),
        "levels": lambda value: one_of(value, "it", LEVELS),
        "time_limit": lambda value: number(value, infinite=True),
        "gap": number,
        "enforce": _span,
        "solver": _solver,
    }
    for key in checks.keys() & given.keys():
        with problems.at(key):
            given[key] = checks[key](given[key])
    problems.found.sort()
    problems.stop()
    return Settings(**given)


def make_problem(
    network: Network,
    defaults: Mapping[str, Any],
    scenarios: ScenarioSource,
    state: State | None,
    options: Options,
    warmup: int = 0,
    one_present: bool = True,
) -> Problem:
    state, warmup = state or network.state, whole(warmup, "warmup")
    settings = settle(network, defaults, options, state.period, warmup)
    if isinstance(scenarios, str) and scenarios == "all":
        scenarios = netmodel.enumerate_scenarios(network, settings.periods, state=state)
    elif not isinstance(scenarios, Scenarios | str | os.PathLike):
        count = whole(scenarios, "scenarios", 1)
        scenarios = netmodel.sample(
            network,
            count if network.uncertain else 1,
            settings.periods,
            seed=settings.seed,
            method=settings.sampling,
            state=state,
        )
    else:
        origin = "the scenarios" if isinstance(scenarios, Scenarios) else scenarios
        if not isinstance(scenarios, Scenarios):
            scenarios = netmodel.read_scenarios(network, scenarios, state=state)
        with within(origin):
            scenarios.validate()
            scenarios = _cut(scenarios, options.get("periods"), state)
            if one_present:
                scenarios.require_one_present()
        settings = replace(settings, periods=len(scenarios.periods))
    scenarios.check(network)
    check_enforce(settings)
    network.check_horizon(scenarios.periods.stop)
    if warmup >= settings.periods:
        raise InputError(
            f"a warm-up of {warmup} leaves none of the {settings.periods} periods. Ask for more."
        )
    return Problem(network, scenarios, state, settings, warmup)


def check_enforce(settings: Settings) -> None:
    if settings.enforce and (last := settings.enforce[1]) >= settings.periods:
        raise InputError(
            f"enforce ends at period {last}, but the last one is {settings.periods - 1}."
        )


def fresh_seed(seed: int, *purpose: int) -> np.random.SeedSequence:
    """A stream that is independent of the plain seed's, and of that for any other purpose."""
    return np.random.SeedSequence(seed, spawn_key=purpose)


def _cut(scenarios: Scenarios, periods: int | None, state: State) -> Scenarios:
    if scenarios.first_period != state.period:
        raise InputError(
            f"they start in period {scenarios.first_period}, and the state is at {state.period}."
        )
    if periods and periods > len(scenarios.periods):
        raise InputError(f"it has {len(scenarios.periods)} periods, and {periods} were asked for.")
    return scenarios.head(periods=periods) if periods else scenarios


def _default_periods(network: Network, start: int, warmup: int) -> int:
    """Twelve periods past the longest chain of lead times; a hundred past a warm-up."""
    lead_time = dict(zip(network.units, network.lead_time.tolist(), strict=True))
    delay: dict[str, int] = {}
    for node in network.topology.order:
        before = (delay[other] for other in network.topology.flow.pred[node])
        delay[node] = max(before, default=0) + lead_time.get(node, 0)
    periods = warmup + 100 if warmup else max(delay.values()) + 12
    return int(max(1, min([periods, *(end - start for end in network.horizons.values())])))


def _solver(name: str) -> str:
    try:
        lpkit.capabilities(name)
    except lpkit.SolverError as error:
        raise InputError(str(error)) from None
    return name


def _span(value: Any) -> tuple[int, int]:
    text = ":".join(map(str, value)) if isinstance(value, tuple | list) else str(value)
    match = re.fullmatch(r"(\d+):(\d+)", text)
    if not match or int(match[1]) > int(match[2]):
        raise InputError(f"expected FIRST:LAST, such as 1:4, not {value!r}.")
    return int(match[1]), int(match[2])
