"""Whether a plant has forgotten its start, and a window of periods in which it has."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

import netmodel
from netmodel import InputError, Network, State
from netmodel.checkup import require_long_run
from netmodel.network import common_cycle, whole_cycles
from netmodel.scenarios import mean_scenario
from netmodel.sizes import typical_sizes
from policies.intervals import half_width
from policies.policy import Policy
from policies.problem import Problem, Settings, fresh_seed
from policies.simulation import Simulation

_STREAM = 5
_SCENARIOS, _FOR_NOISE = 128, 32
_FEWEST_COUNTED, _LONGEST_WARMUP = 100, 2048
_CHAIN_PERIODS = 512
_SERVICE_WEIGHT = 0.2  # so what is missed settles to 2%
SETTLED = 0.004  # of holding plus stockout cost


@dataclass(frozen=True, kw_only=True)
class Window:
    """Periods that stand for the long run: from `state`, `counted` ones follow a `warmup`."""

    state: State
    warmup: int
    counted: int
    cycle: int = 1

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
    network: Network, state: State, warmup: int | None, periods: int | None, cycle: int = 1
) -> Window:
    """Past the lists, the lead times and the chains' memory; at least what was asked for."""
    require_long_run(network)
    cycle = common_cycle({network.cycle, cycle})
    start = state.period + whole_cycles(max(network.lists_end - state.period, 0), cycle)
    laws = network.uncertain
    chains = {k: v for k, v in state.observed.items() if k in laws and laws[k].kind == "markov"}
    state = replace(state, period=start, observed=chains)
    warmup = max(warmup or 0, 2 * network.delay + 16, _chain_memory(network.continued, state))
    counted = whole_cycles(max((periods or 0) - warmup, _FEWEST_COUNTED, warmup), cycle)
    return Window(state=state, warmup=warmup, counted=counted, cycle=cycle)


def settle_down(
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
    state, length = window.state, window.warmup + window.counted
    lead = whole_cycles(length, window.cycle)
    futures = netmodel.sample(
        network,
        _SCENARIOS if network.uncertain else 1,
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
    stake += 1e-6 * abs(early.accounts["operating"]) + 1e-300
    settled, young = ((r.mean.stock - r.mean.backlog)[-window.counted :, 0].mean(0) for r in runs)
    margin = 0.1 * typical_sizes(network).materials + 0.1 * np.abs(young) * bool(network.uncertain)
    return Drift(
        bias=max(float(max(excess, 0) / stake), _SERVICE_WEIGHT * _service_bias(early, late)),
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
    few = np.arange(min(count := len(runs[0].costs), _FOR_NOISE))
    first, second = (run.paths(few).served[-counted:, :, own].sum(axis=0) for run in runs)
    # With lots the two runs never fall into step, so that most of their difference is noise.
    noise = (second - first).std(axis=0) / count**0.5 * (3 if network.lots else 1)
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
