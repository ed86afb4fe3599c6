"""One planning problem: what the caller asked for, completed from the case and checked."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypedDict

import networkx as nx
import numpy as np

import lpkit
import netmodel
from lpkit.arrays import Floats
from lpkit.files import PathLike
from netmodel import Case, InputError, Network, Scenarios, State
from netmodel.core.errors import Faults, one_of, whole_number, within
from netmodel.core.limits import MOST_PERIODS, MOST_PLANNED, MOST_UNCERTAIN_LEAD_TIME
from netmodel.core.schedule import parse_number
from netmodel.lp.closing import ENDINGS, closing_values
from netmodel.network.network import at_implied_costs, with_targets
from netmodel.network.schema import parse_fill_rate, with_fill_rate
from netmodel.scenarios.scenarios import SAMPLING

Source = Network | Case | nx.DiGraph | PathLike  # type: ignore[type-arg]
ScenarioSource = int | Scenarios | PathLike
StateSource = State | PathLike
ANY_TARGET = 0.5  # makes a case without shortage costs valid, for work that reads neither
LEVELS = ("per-period", "constant")


class Options(TypedDict, total=False):
    """Settings shared by `plan`, `export`, `study` and `rev`. None means the default."""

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
    """`Options`, with every default filled in."""

    periods: int
    ending: str = ENDINGS[0]
    seed: int = 0
    sampling: str = SAMPLING[0]
    solver: str = "highs"
    time_limit: float | None = None
    gap: float | None = None
    levels: str = LEVELS[0]
    min_max: bool = False
    enforce: tuple[int, int] | None = None
    explicit: bool = False
    threads: int | None = None
    log: bool = False
    progress: bool = False


@dataclass(frozen=True, eq=False, kw_only=True)
class Problem:
    """What a strategy is given."""

    network: Network
    scenarios: Scenarios
    state: State
    settings: Settings
    warmup: int = 0
    long_run: bool = False  # the state is one in which the plant has settled
    fresh: bool = False  # the scenarios are independent draws, made only to price a policy

    @cached_property
    def values(self) -> Floats:
        """Each material's closing value."""
        return closing_values(self.network, self.scenarios, self.settings.ending)

    def priced(self, implied_costs: Mapping[str, float]) -> Problem:
        """The same with these shortage costs in place of its targets."""
        if not implied_costs:
            return self
        return replace(self, network=at_implied_costs(self.network, dict(implied_costs)))

    @property
    def counted(self) -> range:
        """The calendar periods that count towards the cost."""
        return self.scenarios.periods[self.warmup :]

    @property
    def level_cycle(self) -> int | None:
        """After how many periods levels repeat; None if each period has its own."""
        if self.settings.levels == "constant":
            return 1
        return self.network.cycle if self.long_run else None

    @property
    def enforced(self) -> range:
        """The steps in which a policy is imposed."""
        periods = len(self.scenarios.periods)
        first, last = self.settings.enforce or (1, periods - 1)
        return range(first, last + 1)


def open_source(source: Source, fill_rate: Any = None) -> tuple[Network, Mapping[str, Any]]:
    """The network, and the defaults of its case file if it has one."""
    if isinstance(source, str | os.PathLike):
        source = netmodel.read_case(source, fill_rate=fill_rate)
    elif not isinstance(source, Case | Network):
        source = Network(with_fill_rate(source, fill_rate))
    network, defaults = (
        (source.network, source.defaults) if isinstance(source, Case) else (source, {})
    )
    if fill_rate is not None:
        with within("fill_rate"):
            target = parse_fill_rate(fill_rate)
        if lacking := [name for name in products_of(network) if name not in network.targets]:
            network = with_targets(network, dict.fromkeys(lacking, target))
    return network, defaults


def products_of(network: Network) -> list[str]:
    return [network.materials[i] for i in np.flatnonzero(network.demanded)]


def open_state(network: Network, state: StateSource | None, defaults: Mapping[str, Any]) -> State:
    state = first_given(state, defaults.get("state"), network.state)
    return state if isinstance(state, State) else netmodel.read_state(network, state)


def first_given(*values: Any) -> Any:
    return next((value for value in values if value is not None), None)


def resolve_settings(
    network: Network, defaults: Mapping[str, Any], options: Options, start: int = 0, warmup: int = 0
) -> Settings:
    known = Options.__annotations__
    faults = Faults()
    faults.check_keys(options, known, "options")
    given: dict[str, Any] = {key: first_given(options.get(key), defaults.get(key)) for key in known}
    given = {key: value for key, value in given.items() if value is not None}
    given.setdefault("periods", default_periods(network, start, warmup, network.format))
    given.setdefault("ending", ENDINGS[network.format >= 2])
    checks: dict[str, Callable[[Any], Any]] = {
        "periods": lambda value: whole_number(value, "it", 1, MOST_PERIODS),
        "seed": lambda value: whole_number(value, "it"),
        "threads": lambda value: whole_number(value, "it", 1),
        "sampling": lambda value: one_of(value, "it", SAMPLING),
        "ending": lambda value: one_of(value, "it", ENDINGS),
        "levels": lambda value: one_of(value, "it", LEVELS),
        "time_limit": lambda value: parse_number(value, infinite=True),
        "gap": parse_number,
        "min_max": _flag,
        "enforce": _span,
        "solver": _solver,
    }
    for key in checks.keys() & given.keys():
        with faults.at(key):
            given[key] = checks[key](given[key])
    faults.found.sort()
    faults.raise_if_any()
    return Settings(**given)


def make_problem(
    network: Network,
    defaults: Mapping[str, Any],
    scenarios: ScenarioSource,
    state: State | None,
    options: Options,
    warmup: int = 0,
    one_present: bool = True,
    check_size: Callable[[Network, int, int], None] | None = None,
) -> Problem:
    state, warmup = state or network.state, whole_number(warmup, "warmup")
    settings = resolve_settings(network, defaults, options, state.period, warmup)
    if state.period + settings.periods > min(network.horizons.values(), default=np.inf):
        network = network.continued
    if isinstance(scenarios, str) and scenarios == "all":
        scenarios = netmodel.enumerate_scenarios(network, settings.periods, state=state)
    elif not isinstance(scenarios, Scenarios | str | os.PathLike):
        count = whole_number(scenarios, "scenarios", 1)
        if check_size and network.uncertain:  # before the sample, which alone can take minutes
            check_size(network, count, settings.periods)
            require_time(network, count)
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
            scenarios = _cut(scenarios.possible(), options.get("periods"), state)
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
    return Problem(
        network=network, scenarios=scenarios, state=state, settings=settings, warmup=warmup
    )


def require_time(network: Network, count: int) -> None:
    """Refuse at once a plan that would take hours."""
    for unit, delivery in network.deliveries.items():
        if len(delivery.ages) > 1 and len(delivery.chances) > MOST_UNCERTAIN_LEAD_TIME:
            raise InputError(
                f"unit {unit!r}: its uncertain lead time can be {len(delivery.chances)} periods, "
                f"and a plan takes at most {MOST_UNCERTAIN_LEAD_TIME}. Plan in longer periods."
            )
    if count > MOST_PLANNED:
        raise InputError(
            f"{count:,} scenarios are too many: a plan takes at most "
            f"{MOST_PLANNED:,}. Ask for fewer scenarios."
        )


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


def default_periods(network: Network, start: int, warmup: int, case_format: int) -> int:
    """Twelve periods past the longest chain of lead times; a hundred past a warm-up.

    From format 2 on, it also covers the lists and one whole cycle. It ends with the first list.
    """
    periods = warmup + 100 if warmup else network.delay + 12
    ends = [end - start for end in network.horizons.values()]
    if case_format >= 2:
        periods = int(max([periods, warmup + network.cycle, *ends]))
    return int(max(1, min([periods, MOST_PERIODS, *ends])))


def _flag(value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"it must be True or False, not {value!r}.")
    return bool(value)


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
