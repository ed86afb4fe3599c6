"""A plan's outlook from today: one path on the expected data, and the spread around it."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from lpkit.arrays import Floats
from netmodel import Decision, Network, Scenarios, State, Trajectory
from netmodel.dynamics.operation import as_observed
from netmodel.scenarios.scenarios import mean_scenario, select_scenarios
from policies.core.problem import Problem, draw_scenarios
from policies.core.settings import default_periods
from policies.simulation.policy import Policy, starting_with
from policies.simulation.simulation import PricedRun, Simulation

_LONG_RUN_SCENARIOS = 500  # drawn from today on, for a plan whose own scenarios start elsewhere
_MAX_LONG_RUN_PERIODS = 60
_SAMPLE_CELLS = 4e6  # as in `PricedRun.sample`, but enough for a quantile in each single period


@dataclass(frozen=True, eq=False, kw_only=True)
class Outlook:
    """What a plan leads to from today on.

    Attributes:
        network: The plant.
        state: Where it stands today.
        data: The one scenario that `path` follows.
        path: The flows if the data are as expected.
        sample: The flows in a sample of scenarios.
        weights: The probability of each of those.
    """

    network: Network
    state: State
    data: Scenarios
    path: Trajectory
    sample: Trajectory
    weights: Floats


def outlook_of_policy(problem: Problem, today: State, policy: Policy, now: Decision) -> Outlook:
    """Return the outlook of a policy that was planned on `problem`, and decides `now` today."""
    if problem.long_run:
        problem = _from_today(problem, today)
    network = problem.network
    scenarios = problem.scenarios
    if scenarios.sampled or scenarios.exact:
        data = mean_scenario(network, len(scenarios.periods), state=problem.state)
    else:
        data = scenarios.mean()
    data.values[:, 0, 0] = [scenarios.at(0)[name] for name in data.quantities]
    if problem.state.period == policy.start and not policy.first_period:
        policy = starting_with(policy, now, network, as_observed(problem.state, data))
    path = Simulation(replace(problem, scenarios=data), policy).trajectory()
    sample, weights = Simulation(problem, policy).sample(_SAMPLE_CELLS)
    return Outlook(
        network=network, state=problem.state, data=data, path=path, sample=sample, weights=weights
    )


def outlook_of_model(run: PricedRun) -> Outlook:
    """Return the outlook of a model's solution, which has no rule to apply to other data."""
    problem = run.problem
    scenarios = problem.scenarios
    data = scenarios.mean()
    path = run.mean
    if problem.network.lots:  # a mean of lots is no lot, so take the most typical scenario
        values = np.nan_to_num(scenarios.values, posinf=0)
        deviations = values - (values @ scenarios.probability)[:, :, None]
        scales = np.maximum(np.abs(deviations).max(axis=(1, 2), keepdims=True), 1e-300)
        typical = np.argmin(((deviations / scales) ** 2).sum(axis=(0, 1)), keepdims=True)
        data = select_scenarios(scenarios, typical)
        path = run.paths(typical)
    sample, weights = run.sample(_SAMPLE_CELLS)
    return Outlook(
        network=problem.network,
        state=problem.state,
        data=data,
        path=path,
        sample=sample,
        weights=weights,
    )


def _from_today(long_run: Problem, today: State) -> Problem:
    """Return a problem over the usual horizon from today, for a plan that is for the long run."""
    network = long_run.network
    lead_times = default_periods(network, today.period, 0, case_format=1)
    periods = max(lead_times, min(network.cycle, _MAX_LONG_RUN_PERIODS))
    settings = replace(long_run.settings, periods=periods)
    scenarios = draw_scenarios(network, today, settings, _LONG_RUN_SCENARIOS)
    return Problem(network=network, scenarios=scenarios, state=today, settings=settings)
