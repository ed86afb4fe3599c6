"""A planning problem: the network, scenarios, state and settings that a strategy is given."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

import netmodel
from lpkit.arrays import Floats
from lpkit.files import PathLike
from netmodel import InputError, Network, Scenarios, State
from netmodel.core.errors import join_names, whole_number, within
from netmodel.core.limits import MAX_PLANNED, MAX_UNCERTAIN_LEAD_TIME
from netmodel.lp.closing import closing_values
from netmodel.network.targets import at_implied_costs
from policies.core.settings import Options, Settings, check_enforce, resolve_settings
from policies.core.sources import ScenarioSource

_MAX_NAMED_QUANTITIES = 4

SizeCheck = Callable[[Network, int, int], None]  # takes the number of scenarios and of periods


@dataclass(frozen=True, eq=False, kw_only=True)
class Problem:
    """All that a strategy is given.

    Attributes:
        network: The plant.
        scenarios: The scenarios to optimise on, which begin with the present period.
        state: Where the plant stands.
        settings: The checked options.
        warmup: How many periods at the start are left out of the cost.
        long_run: Whether the state is one in which the plant has settled.
        fresh: Whether the scenarios are independent draws, made only to price a policy.
        closed_loop: Whether only the present decision is used, so that a strategy can leave out
            what merely explains it.
    """

    network: Network
    scenarios: Scenarios
    state: State
    settings: Settings
    warmup: int = 0
    long_run: bool = False
    fresh: bool = False
    closed_loop: bool = False

    @cached_property
    def values(self) -> Floats:
        """The closing value of each material, at which what is left after the horizon counts."""
        return closing_values(self.network, self.scenarios, self.settings.ending)

    def priced(self, implied_costs: Mapping[str, float]) -> Problem:
        """Return the problem with these shortage costs in place of its fill-rate targets."""
        if not implied_costs:
            return self
        return replace(self, network=at_implied_costs(self.network, dict(implied_costs)))

    @property
    def counted(self) -> range:
        """The calendar periods that count towards the cost."""
        return self.scenarios.periods[self.warmup :]

    @property
    def level_cycle(self) -> int | None:
        """The number of periods after which levels repeat, or None if each period has its own."""
        if self.settings.levels == "constant":
            return 1
        return self.network.cycle if self.long_run else None

    @property
    def enforced(self) -> range:
        """The periods, counted from the present, in which `logic` imposes the policy."""
        periods = len(self.scenarios.periods)
        first, last = self.settings.enforce or (1, periods - 1)
        return range(first, last + 1)


def make_problem(
    network: Network,
    defaults: Mapping[str, Any],
    scenarios: ScenarioSource,
    state: State | None,
    options: Options,
    warmup: int = 0,
    one_present: bool = True,
    check_size: SizeCheck | None = None,
) -> Problem:
    """Check a request, and draw, enumerate or read its scenarios.

    Args:
        network: The plant.
        defaults: The case's `[defaults]`.
        scenarios: A count, "all", the path of a table, or `Scenarios`.
        state: Where the plant stands (default: as in the network).
        options: The caller's options.
        warmup: How many periods are left out of the cost.
        one_present: Whether given scenarios must agree on their first period.
        check_size: Refuses a sample that is too large. It is called before the sample is drawn,
            which alone can take minutes.
    """
    state = state or network.state
    warmup = whole_number(warmup, "warmup")
    settings = resolve_settings(network, defaults, options, state.period, warmup)
    if state.period + settings.periods > min(network.horizons.values(), default=np.inf):
        network = network.continued
    if isinstance(scenarios, str) and scenarios == "all":
        scenarios = netmodel.enumerate_scenarios(network, settings.periods, state=state)
    elif isinstance(scenarios, Scenarios | str | os.PathLike):
        scenarios = _given_scenarios(network, scenarios, state, options.get("periods"), one_present)
        settings = replace(settings, periods=len(scenarios.periods))
    else:
        count = whole_number(scenarios, "scenarios", 1)
        if check_size and network.uncertain:
            check_size(network, count, settings.periods)
            refuse_hours_of_work(network, count)
        scenarios = draw_scenarios(network, state, settings, count)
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


def draw_scenarios(network: Network, state: State, settings: Settings, count: int) -> Scenarios:
    """Draw the sample to optimise on. One scenario is enough if nothing is uncertain."""
    return netmodel.sample(
        network,
        count if network.uncertain else 1,
        settings.periods,
        seed=settings.seed,
        method=settings.sampling,
        state=state,
    )


def refuse_hours_of_work(network: Network, count: int) -> None:
    """Refuse a plan on `count` scenarios that would take hours."""
    for unit, delivery in network.deliveries.items():
        if len(delivery.ages) > 1 and len(delivery.chances) > MAX_UNCERTAIN_LEAD_TIME:
            raise InputError(
                f"unit {unit!r}: its uncertain lead time can be {len(delivery.chances)} periods, "
                f"and a plan takes at most {MAX_UNCERTAIN_LEAD_TIME}. Plan in longer periods."
            )
    if count > MAX_PLANNED:
        raise InputError(
            f"{count:,} scenarios are too many: a plan takes at most "
            f"{MAX_PLANNED:,}. Ask for fewer scenarios."
        )


def fresh_seed(seed: int, *purpose: int) -> np.random.SeedSequence:
    """Return a random stream that is independent of the seed's own, and of any other purpose's."""
    return np.random.SeedSequence(seed, spawn_key=purpose)


def unobserved_notes(scenarios: Scenarios) -> list[str]:
    """Return a note on the quantities that took their mean in the present period, if any did."""
    if not scenarios.assumed:
        return []
    note = (
        f"The present period assumes the mean of {join_names(scenarios.assumed)}. "
        "Set 'now' to what is observed."
    )
    if len(scenarios.assumed) > _MAX_NAMED_QUANTITIES:
        note = "The present period assumes its mean demand and supply, unless a state gives them."
    arrivals = [name for name in scenarios.assumed if name.startswith("arrival_")]
    if arrivals:
        kind, _, unit = arrivals[0].partition(".")
        age = kind.removeprefix("arrival_")
        note += (
            f" ({arrivals[0]} is 1 if what {unit} began {age} periods ago arrives now, "
            "and 0 if not.)"
        )
    return [note]


def _given_scenarios(
    network: Network,
    source: Scenarios | PathLike,
    state: State,
    periods: int | None,
    one_present: bool,
) -> Scenarios:
    """Read and check the caller's own scenarios, and cut them to `periods` if that is given."""
    if isinstance(source, Scenarios):
        scenarios = source
        place = "the scenarios"
    else:
        scenarios = netmodel.read_scenarios(network, source, state=state)
        place = str(source)
    with within(place):
        scenarios.validate()
        scenarios = scenarios.possible()
        if scenarios.first_period != state.period:
            raise InputError(
                f"they start in period {scenarios.first_period}, and the state is at "
                f"{state.period}."
            )
        if periods and periods > len(scenarios.periods):
            raise InputError(
                f"it has {len(scenarios.periods)} periods, and {periods} were asked for."
            )
        if periods:
            scenarios = scenarios.head(periods=periods)
        if one_present:
            scenarios.require_one_present()
    return scenarios
