"""Whether a plant has forgotten its start, and a window of periods in which it has."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

import netmodel
from netmodel import InputError, Network, State
from netmodel.core.cycles import common_cycle, whole_cycles
from netmodel.lp.checkup import require_long_run
from netmodel.network.sizes import typical_sizes
from netmodel.scenarios.scenarios import mean_scenario
from policies.core.problem import Problem, fresh_seed
from policies.core.settings import Settings
from policies.simulation.policy import Policy
from policies.simulation.simulation import Simulation
from policies.simulation.statistics import half_width

_STREAM = 5
_SCENARIOS = 128  # on which a window's drift is measured
_FEWEST_COUNTED = 100
_LONGEST_WARMUP = 2048
_LONG_PATH = 2000  # periods
_LONG_WARMUP = 60
_SHORTEST_LONG_PATH = 480  # also the part of a long path on which its drift is measured
_LONG_PATH_DRAWS = 2e7  # of all uncertain quantities on all paths, which bounds the memory
_ORDER_CYCLES = 12  # of the data, so that a path holds whole order cycles of 1, 2, 3, 4 or 6
_CHAIN_PERIODS = 512
_SERVICE_WEIGHT = 0.2  # so what is missed settles to 2%
SETTLED = 0.004  # of holding plus stockout cost
UNSETTLED_NOTE = (
    "The tanks had not settled after thousands of periods, so this is no long-run cost: under "
    "this policy some stock or backlog keeps moving."
)


@dataclass(frozen=True, kw_only=True)
class Window:
    """Periods that stand for the long run: from `state`, `counted` ones follow a `warmup`.

    With `long_paths` there are few scenarios, each of very many periods. Lots need that, since
    all scenarios order in step with each other, and a short window would cut through a cycle.
    """

    LONG_PATHS: ClassVar[int] = 64  # the usual number of such scenarios

    state: State
    warmup: int
    counted: int
    cycle: int = 1
    long_paths: bool = False

    def problem(self, network: Network, settings: Settings, count: int) -> Problem:
        periods = self.warmup + self.counted
        scenarios = netmodel.sample(
            network,
            count if network.uncertain else 1,
            periods,
            seed=settings.seed,
            method=settings.sampling,
            state=self.state,
        )
        return Problem(
            network=network,
            scenarios=scenarios,
            state=self.state,
            settings=replace(settings, periods=periods),
            warmup=self.warmup,
            long_run=True,
        )


@dataclass(frozen=True, kw_only=True)
class Drift:
    """How a window differs from the same periods after a much earlier start."""

    bias: float  # in cost, as a share of holding plus stockout cost, beyond the noise
    draining: bool  # some stock is still falling, or some backlog rising
    later: State  # the mean state at the end of the longer run

    def within(self, tolerance: float) -> bool:
        return self.bias <= tolerance and not self.draining


def first_window(
    network: Network,
    state: State,
    warmup: int | None,
    periods: int | None,
    cycle: int = 1,
    long_paths: bool = False,
    count: int | None = None,
) -> Window:
    """Past the lists, the lead times and the chains' memory; at least what was asked for.

    Long paths are the shorter, the larger their `count`.
    """
    require_long_run(network)
    cycle = common_cycle({network.cycle, cycle})
    start = state.period + whole_cycles(max(network.lists_end - state.period, 0), cycle)
    distributions = network.uncertain
    chains = {
        k: v
        for k, v in state.observed.items()
        if k in distributions and distributions[k].kind == "markov"
    }
    state = replace(state, period=start, observed=chains, receipts={})
    warmup = max(warmup or 0, 2 * network.delay + 16, _chain_memory(network.continued, state))
    counted = whole_cycles(max((periods or 0) - warmup, _FEWEST_COUNTED, warmup), cycle)
    window = Window(state=state, warmup=warmup, counted=counted, cycle=cycle)
    return with_long_paths(network, window, count) if long_paths else window


def with_long_paths(network: Network, window: Window, count: int | None = None) -> Window:
    """The window, lengthened so that it averages over many order cycles."""
    draws = Window.LONG_PATHS * max(len(network.uncertain), 1)
    periods = min(_LONG_PATH, _LONG_PATH_DRAWS / draws) * Window.LONG_PATHS
    periods /= max(count or 0, Window.LONG_PATHS)
    counted = max(int(periods), _SHORTEST_LONG_PATH, window.counted)
    multiple = window.cycle * (_ORDER_CYCLES if window.cycle * _ORDER_CYCLES < counted else 1)
    warmup = max(window.warmup, _LONG_WARMUP)
    return replace(
        window,
        state=with_drawn_present(network.continued, window.state),
        warmup=warmup,
        counted=whole_cycles(counted, multiple),
        long_paths=True,
    )


def with_drawn_present(network: Network, state: State) -> State:
    """The state, with a possible value for each quantity that has not been observed.

    Otherwise the present would take the mean. That may be a fraction of a piece, which whole packs
    and whole demands would then keep in stock for ever.
    """
    seed = fresh_seed(0, _STREAM)
    drawn = netmodel.sample(network, 1, 1, seed=seed, state=state, draw_present=True)
    return replace(state, observed=drawn.at(0))


def orders_in_lots(network: Network, policy: Policy) -> bool:
    """Whether the plant or the policy has order cycles, which only long paths can price."""
    return bool(network.lots or policy.reorder_gaps or policy.min_max)


def find_settled_window(
    network: Network, policy: Policy, window: Window, settings: Settings
) -> tuple[Window, bool]:
    """The window, moved on and lengthened until the policy settles in it; and whether it does."""
    moved = False
    while not (drift := drift_of(network, policy, window, settings)).within(SETTLED):
        if window.warmup >= _LONGEST_WARMUP:
            return window, False
        warmup = window.warmup * (2 if moved else 1)  # a better start alone may be enough
        counted = max(window.counted, whole_cycles(warmup, window.cycle))
        window, moved = replace(window, state=drift.later, warmup=warmup, counted=counted), True
    return window, True


def drift_of(network: Network, policy: Policy, window: Window, settings: Settings) -> Drift:
    """Two runs meet the same data, so their difference has little noise."""
    if policy.periods < np.inf:
        raise InputError(
            "a long run needs levels that are constant or cyclic, and these are lists."
        )
    whole_window = window
    if window.long_paths:  # only its first part remembers the start
        counted = whole_cycles(max(_SHORTEST_LONG_PATH, window.warmup), window.cycle)
        window = replace(window, counted=min(counted, window.counted))
    count = Window.LONG_PATHS if window.long_paths else _SCENARIOS
    state = window.state
    length = window.warmup + window.counted
    lead = whole_cycles(length, window.cycle)
    futures = netmodel.sample(
        network,
        count if network.uncertain else 1,
        lead + length,
        seed=fresh_seed(settings.seed, _STREAM),
        method="monte-carlo",
        state=state,
    )
    policy, runs = replace(policy, first_period=None), []
    for skipped in (0, lead):
        problem = Problem(
            network=network,
            scenarios=futures.tail(skipped),
            state=replace(state, period=state.period + skipped),
            settings=replace(settings, ending="continue"),
            warmup=lead + window.warmup - skipped,
        )
        runs.append(Simulation(problem, policy))
    early, late = runs
    difference = late.costs - early.costs
    excess = abs(difference.mean()) - 1.3 * (half_width(difference) or 0)
    stake = early.accounts["holding"] + early.accounts["stockout"]
    setup_costs = network.known("setup_cost", early.problem.counted)
    stake += float((early.mean.setups[-window.counted :, 0] * setup_costs).sum())
    stake += 1e-6 * abs(early.accounts["operating"]) + 1e-300
    settled, young = ((r.mean.stock - r.mean.backlog)[-window.counted :, 0].mean(0) for r in runs)
    swings = bool(network.uncertain) or window.long_paths
    margin = 0.1 * typical_sizes(network).materials + 0.1 * np.abs(young) * swings
    if window.long_paths:  # its net stock swings about 0 by the size of a lot
        margin += 0.1 * (early.mean.stock + early.mean.backlog)[-window.counted :, 0].mean(0)
    bias = max(float(max(excess, 0) / stake), _SERVICE_WEIGHT * _service_bias(early, late))
    return Drift(
        bias=bias * window.counted / whole_window.counted,
        draining=bool((young - settled > margin).any()),
        later=early.end,
    )


def _service_bias(*runs: Simulation) -> float:
    """No cost may show a target's shortage. So this is its change, as a share of what is missed."""
    network, counted = runs[0].problem.network, len(runs[0].problem.counted)
    if not (own := [network.index[name] for name in network.targets]):
        return 0.0
    demand = runs[0].mean.demand[-counted:, 0, own].sum(axis=0)
    early, late = (demand - run.served[-counted:, own].sum(axis=0) for run in runs)
    first, second = (run.missed_and_demand()[0][own] for run in runs)
    # With lots the two runs never fall into step, so that most of their difference is noise.
    noise = (second - first).std(axis=1) / first.shape[1] ** 0.5 * (3 if network.lots else 1)
    excess = np.abs(late - early) - noise
    allowed = demand * np.maximum(1 - np.array([*network.targets.values()]), 0.005)
    return float((excess / (np.maximum(early, allowed) + 1e-300)).max(initial=0))


def _chain_memory(network: Network, state: State) -> int:
    """The periods until the means of the Markov chains have forgotten their present state."""
    if not state.observed:
        return 0
    means = mean_scenario(network, whole_cycles(_CHAIN_PERIODS, network.cycle), state=state)
    chains = [means.quantities.index(name) for name in state.observed]
    paths = np.nan_to_num(means.values[chains, :, 0], posinf=0)
    limit = np.tile(paths[:, -network.cycle :], paths.shape[1] // network.cycle)
    unsettled = (np.abs(paths - limit) > 0.002 * np.abs(limit)).any(axis=0)
    return int(np.flatnonzero(unsettled).max(initial=0))
