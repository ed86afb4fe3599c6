"""This module finds a window of periods in which a simulated plant has forgotten its start.

The test is a coupling. The policy is simulated twice on the same random data: once from the start
of the window's warm-up, and once from much earlier. If the two runs agree within the window, the
start no longer matters. If they do not, the window restarts from where the longer run ended, and
its warm-up is lengthened.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

import netmodel
from lpkit.arrays import Floats
from netmodel import InputError, Network, State
from netmodel.core.cycles import common_cycle, whole_cycles
from netmodel.lp.checkup import require_long_run
from netmodel.network.sizes import typical_sizes
from netmodel.scenarios.scenarios import mean_scenario
from policies.core.problem import Problem, draw_scenarios, fresh_seed
from policies.core.settings import Settings
from policies.simulation.policy import Policy
from policies.simulation.simulation import Simulation
from policies.simulation.statistics import half_width

UNSETTLED_NOTE = (
    "The tanks had not settled after thousands of periods, so this is no long-run cost: under "
    "this policy some stock or backlog keeps moving."
)

_STREAM = 5  # keeps these random numbers apart from those drawn for other purposes

# The lengths of a window, in periods.
_MIN_COUNTED = 100
_WARMUP_BEYOND_DELAYS = 16  # the first warm-up has at least this, plus twice the network's delay
_MAX_WARMUP = 2048  # a plant that has not settled by then is given up on
_CHAIN_HORIZON = 512  # within which Markov chains are taken to reach their steady state
_CHAIN_TOLERANCE = 0.002  # relative: a chain whose mean is this close to steady has settled

# Windows of long paths.
_LONG_PATH_PERIODS = 2000
_MIN_LONG_PATH_PERIODS = 480  # also the part of a long path on which its drift is measured
_MIN_LONG_PATH_WARMUP = 60
_MAX_LONG_PATH_DRAWS = 2e7  # of all uncertain quantities on all paths, which bounds the memory
_ORDER_CYCLE_MULTIPLE = 12  # cycles of the data, to hold whole order cycles of 1, 2, 3, 4 or 6

# The test of whether a plant has settled.
_DRIFT_SCENARIOS = 128
_MAX_BIAS = 0.004  # in a settled window; see `Drift.bias`
_NOISE_HALF_WIDTHS = 1.3  # of the difference in cost, which are put down to noise
_OPERATING_WEIGHT = 1e-6  # so that rounding in a large operating cost is not taken for bias
_SERVICE_WEIGHT = 0.2  # so that the demand that is missed must settle to within 2%
_MIN_ALLOWED_MISS = 0.005  # of demand: a higher target is measured as if it allowed this much
_LOTS_STANDARD_ERRORS = 3  # of the difference in missed demand, which are noise if there are lots
_STOCK_TOLERANCE = 0.1  # of a typical flow or stock: a smaller fall in stock is no trend
_TINY = 1e-300  # keeps a divisor from being 0


@dataclass(frozen=True, kw_only=True)
class Window:
    """A span of periods that stands for the long run.

    Attributes:
        state: The state in which the warm-up begins.
        warmup: The number of periods that are left out of the cost.
        counted: The number of periods after those, which count.
        cycle: The number of periods after which the data and the policy's levels repeat.
        long_paths: Whether there are few scenarios, each of very many periods. Lots need that,
            since all scenarios order in step, and a short window would cut through an order cycle.
    """

    LONG_PATHS: ClassVar[int] = 64  # the default number of scenarios with `long_paths`

    state: State
    warmup: int
    counted: int
    cycle: int = 1
    long_paths: bool = False

    def problem(self, network: Network, settings: Settings, count: int) -> Problem:
        """Return the long-run problem on `count` scenarios that span this window."""
        settings = replace(settings, periods=self.warmup + self.counted)
        return Problem(
            network=network,
            scenarios=draw_scenarios(network, self.state, settings, count),
            state=self.state,
            settings=settings,
            warmup=self.warmup,
            long_run=True,
        )


@dataclass(frozen=True, kw_only=True)
class Drift:
    """How a run in a window differs from one that started much earlier.

    Attributes:
        bias: The difference in cost beyond noise, as a share of the holding, stockout and set-up
            cost; or the weighted difference in service at a fill-rate target, if that is larger.
        is_draining: Whether some stock is still falling, or some backlog is still rising.
        end_state: A typical state at the end of the longer run, from which to start again.
    """

    bias: float
    is_draining: bool
    end_state: State

    @property
    def is_settled(self) -> bool:
        """Whether the difference is so small that the window stands for the long run."""
        return self.bias <= _MAX_BIAS and not self.is_draining


def first_window(
    network: Network,
    state: State,
    warmup: int | None,
    periods: int | None,
    cycle: int = 1,
    long_paths: bool = False,
    count: int | None = None,
) -> Window:
    """Return the first window to try, or refuse a network that has no long run.

    The window begins after all data that are listed by period. Its warm-up outlasts the lead times
    and the memory of the Markov chains.

    Args:
        network: The plant.
        state: Where the plant stands now.
        warmup: The shortest warm-up allowed, if the caller asks for one.
        periods: The fewest periods allowed, warm-up included, if the caller asks for a number.
        cycle: The number of periods after which the policy's levels repeat.
        long_paths: Whether to lengthen the window by `with_long_paths`.
        count: The number of scenarios, if the caller asks for one.
    """
    require_long_run(network)
    cycle = common_cycle({network.cycle, cycle})
    start = state.period + whole_cycles(max(network.lists_end - state.period, 0), cycle)
    observed_chains = {
        name: value
        for name, value in state.observed.items()
        if name in network.uncertain and network.uncertain[name].kind == "markov"
    }
    state = replace(state, period=start, observed=observed_chains, receipts={})
    warmup = max(
        warmup or 0,
        2 * network.delay + _WARMUP_BEYOND_DELAYS,
        _chain_memory(network.continued, state),
    )
    counted = whole_cycles(max((periods or 0) - warmup, _MIN_COUNTED, warmup), cycle)
    window = Window(state=state, warmup=warmup, counted=counted, cycle=cycle)
    return with_long_paths(network, window, count) if long_paths else window


def with_long_paths(network: Network, window: Window, count: int | None = None) -> Window:
    """Return the window, lengthened so that it averages over many order cycles.

    If `count` scenarios are more than the default number, the paths are shorter in proportion.
    """
    draws_per_period = Window.LONG_PATHS * max(len(network.uncertain), 1)
    default_periods = min(_LONG_PATH_PERIODS, _MAX_LONG_PATH_DRAWS / draws_per_period)
    periods = default_periods * Window.LONG_PATHS / max(count or 0, Window.LONG_PATHS)
    counted = max(int(periods), _MIN_LONG_PATH_PERIODS, window.counted)
    multiple = window.cycle * _ORDER_CYCLE_MULTIPLE
    if multiple >= counted:
        multiple = window.cycle
    return replace(
        window,
        state=with_drawn_present(network.continued, window.state),
        warmup=max(window.warmup, _MIN_LONG_PATH_WARMUP),
        counted=whole_cycles(counted, multiple),
        long_paths=True,
    )


def with_drawn_present(network: Network, state: State) -> State:
    """Return the state with a drawn value for each quantity that has not been observed.

    Otherwise the present would take the mean. That may be a fraction of a piece, which whole packs
    and whole demands would then keep in stock for ever.
    """
    seed = fresh_seed(0, _STREAM)
    drawn = netmodel.sample(network, 1, 1, seed=seed, state=state, draw_present=True)
    return replace(state, observed=drawn.at(0))


def orders_in_lots(network: Network, policy: Policy) -> bool:
    """Return whether the plant or the policy has order cycles, which only long paths can price."""
    return bool(network.lots or policy.reorder_gaps or policy.min_max)


def find_settled_window(
    network: Network, policy: Policy, window: Window, settings: Settings
) -> tuple[Window, bool]:
    """Restart and lengthen the window until the plant settles in it under the policy.

    Returns:
        The last window tried, and whether the plant settles in it. If the first needs no change,
        it is the very object that was passed in.
    """
    has_restarted = False
    while True:
        drift = measure_drift(network, policy, window, settings)
        if drift.is_settled:
            return window, True
        if window.warmup >= _MAX_WARMUP:
            return window, False
        # The first time, a better start alone may be enough.
        warmup = 2 * window.warmup if has_restarted else window.warmup
        counted = max(window.counted, whole_cycles(warmup, window.cycle))
        window = replace(window, state=drift.end_state, warmup=warmup, counted=counted)
        has_restarted = True


def measure_drift(network: Network, policy: Policy, window: Window, settings: Settings) -> Drift:
    """Measure how much a policy's run in the window still depends on the window's start.

    Raises:
        InputError: If the policy's levels are lists, which come to an end.
    """
    if policy.periods < np.inf:
        raise InputError(
            "a long run needs levels that are constant or cyclic, and these are lists."
        )
    measured = window
    if window.long_paths:  # only its first part remembers the start
        counted = whole_cycles(max(_MIN_LONG_PATH_PERIODS, window.warmup), window.cycle)
        measured = replace(window, counted=min(counted, window.counted))
    early, late = _coupled_runs(network, policy, measured, settings)
    bias = max(_cost_bias(early, late), _SERVICE_WEIGHT * _service_bias(early, late))
    return Drift(
        bias=bias * measured.counted / window.counted,
        is_draining=_is_draining(early, late, measured),
        end_state=early.end,
    )


def _coupled_runs(
    network: Network, policy: Policy, window: Window, settings: Settings
) -> tuple[Simulation, Simulation]:
    """Return a run that starts early, and a late one that has only the window's warm-up.

    Both start from the window's stocks and count the same periods. They meet the same data there,
    so their difference has little noise.
    """
    count = Window.LONG_PATHS if window.long_paths else _DRIFT_SCENARIOS
    length = window.warmup + window.counted
    head_start = whole_cycles(length, window.cycle)
    scenarios = netmodel.sample(
        network,
        count if network.uncertain else 1,
        head_start + length,
        seed=fresh_seed(settings.seed, _STREAM),
        method="monte-carlo",
        state=window.state,
    )
    policy = replace(policy, first_period=None)

    def run_after(skipped: int) -> Simulation:
        problem = Problem(
            network=network,
            scenarios=scenarios.tail(skipped),
            state=replace(window.state, period=window.state.period + skipped),
            settings=replace(settings, ending="continue"),
            warmup=head_start + window.warmup - skipped,
        )
        return Simulation(problem, policy)

    return run_after(0), run_after(head_start)


def _cost_bias(early: Simulation, late: Simulation) -> float:
    """Return the runs' difference in cost beyond noise, as a share of the controllable cost."""
    counted = early.problem.counted
    difference = late.costs - early.costs
    excess = abs(difference.mean()) - _NOISE_HALF_WIDTHS * (half_width(difference) or 0)
    controllable = early.accounts["holding"] + early.accounts["stockout"]
    setup_costs = early.problem.network.known("setup_cost", counted)
    controllable += float((early.mean.setups[-len(counted) :, 0] * setup_costs).sum())
    controllable += float(early.mean.changeover_costs[-len(counted) :].sum())
    controllable += _OPERATING_WEIGHT * abs(early.accounts["operating"]) + _TINY
    return float(max(excess, 0) / controllable)


def _service_bias(early: Simulation, late: Simulation) -> float:
    """Return the runs' largest relative difference in missed demand at any fill-rate target.

    A material with a target may have no shortage cost, so that `_cost_bias` cannot see this.
    """
    network = early.problem.network
    if not network.targets:
        return 0.0
    counted = len(early.problem.counted)
    targeted = [network.index[name] for name in network.targets]
    demand = early.mean.demand[-counted:, 0, targeted].sum(axis=0)
    early_missed = demand - early.served[-counted:, targeted].sum(axis=0)
    late_missed = demand - late.served[-counted:, targeted].sum(axis=0)
    early_by_scenario = early.missed_and_demand()[0][targeted]
    late_by_scenario = late.missed_and_demand()[0][targeted]
    noise = (late_by_scenario - early_by_scenario).std(axis=1) / early_by_scenario.shape[1] ** 0.5
    if network.lots:  # the runs never fall into step, so most of their difference is noise
        noise = noise * _LOTS_STANDARD_ERRORS
    excess = np.abs(late_missed - early_missed) - noise
    allowed = demand * np.maximum(1 - np.array([*network.targets.values()]), _MIN_ALLOWED_MISS)
    return float((excess / (np.maximum(early_missed, allowed) + _TINY)).max(initial=0))


def _is_draining(early: Simulation, late: Simulation, window: Window) -> bool:
    """Return whether some net stock is clearly lower in the run that has lasted longer."""

    def window_mean(by_period: Floats) -> Floats:
        return np.asarray(by_period[-window.counted :, 0].mean(0))

    network = early.problem.network
    early_net = window_mean(early.mean.stock - early.mean.backlog)
    late_net = window_mean(late.mean.stock - late.mean.backlog)
    margin = _STOCK_TOLERANCE * typical_sizes(network).materials
    if network.uncertain or window.long_paths:  # the stock fluctuates
        margin = margin + _STOCK_TOLERANCE * np.abs(late_net)
    if window.long_paths:  # the net stock may swing about 0 by the size of a lot
        margin = margin + _STOCK_TOLERANCE * window_mean(early.mean.stock + early.mean.backlog)
    return bool((late_net - early_net > margin).any())


def _chain_memory(network: Network, state: State) -> int:
    """Return the periods until the means of the Markov chains have forgotten their present state.

    `state` must have observations of Markov chains only.
    """
    if not state.observed:
        return 0
    means = mean_scenario(network, whole_cycles(_CHAIN_HORIZON, network.cycle), state=state)
    chains = [means.quantities.index(name) for name in state.observed]
    paths = np.nan_to_num(means.values[chains, :, 0], posinf=0)
    steady = np.tile(paths[:, -network.cycle :], paths.shape[1] // network.cycle)
    unsettled = (np.abs(paths - steady) > _CHAIN_TOLERANCE * np.abs(steady)).any(axis=0)
    return int(np.flatnonzero(unsettled).max(initial=0))
