"""Prices a policy by simulation."""

from __future__ import annotations

import os
from dataclasses import asdict, dataclass, fields, replace
from typing import Any

import numpy as np
from scipy import special

import netmodel
from lpkit.arrays import Floats
from lpkit.files import PathLike
from netmodel import Decision, InputError, Network, Scenarios, State, Trajectory, advance
from netmodel.errors import within
from netmodel.operation import as_observed
from netmodel.trajectory import ACCOUNTS
from policies.policy import Policy
from policies.problem import (
    Options,
    Problem,
    ScenarioSource,
    Source,
    first_given,
    fresh_seed,
    make_problem,
    open_source,
)
from policies.rule.binding import bind_choices, bind_levels
from policies.rule.simulator import Simulator

_HOLDOUT = 1  # its random stream
_MOST_FRESH, _FEWEST_FRESH, _FRESH_CELLS = 10_000, 500, 3e7


@dataclass(frozen=True)
class Evaluation:
    """A policy's mean cost over scenarios, after any warm-up.

    Attributes:
        cost: The mean total cost, the sum of `holding`, `stockout` and `operating`.
        cost_per_period: The same for one period.
        half_width: Of the 95% confidence interval for `cost`; None for a sample of one.
        service_level: The share of demand served in the period in which it arose.
        service_levels: The same by material.
        scenarios: How many were simulated.
        periods: How many periods count towards the cost.
        assumed: The quantities that were not observed in the first period, and took their mean.
    """

    cost: float
    cost_per_period: float
    half_width: float | None
    holding: float
    stockout: float
    operating: float
    service_level: float
    service_levels: dict[str, float]
    scenarios: int
    periods: int
    assumed: list[str]

    def to_dict(self) -> dict[str, Any]:
        """As the command prints it with `--json`."""
        return asdict(self)


def evaluate(
    source: Source,
    policy: Policy | PathLike,
    scenarios: ScenarioSource | None = None,
    *,
    periods: int | None = None,
    warmup: int | None = None,
    seed: int | None = None,
    state: State | None = None,
) -> Evaluation:
    """Simulate a policy, or a policy file, on independent scenarios.

    Args:
        source: A network, graph, case, or the path or name of a case.
        policy: The policy.
        scenarios: A count (default: up to 10,000), "all", a table's path, or `Scenarios`.
        periods: The horizon (default: the case's, or else that of the policy's lists).
        warmup: How many periods are left out of the cost.
        seed: For the scenarios, which differ from those that `plan` optimises on.
        state: Where the plant stands (default: as in the network).

    Example:
        >>> import policies
        >>> round(policies.evaluate("motivating", policies.Policy({"product": 20}), "all").cost, 2)
        1123.73
    """
    network, defaults = open_source(source)
    if not isinstance(policy, Policy | str | os.PathLike):
        raise InputError(
            "evaluate takes a Policy, such as plan.policy or Policy(levels), or a path."
        )
    origin = "the policy" if isinstance(policy, Policy) else policy
    policy = policy if isinstance(policy, Policy) else Policy.load(policy)
    state = state or network.state
    if policy.periods < np.inf and "periods" not in defaults:
        defaults = {
            **defaults,
            "periods": max(int(policy.periods) + policy.start - state.period, 1),
        }
    options: Options = {"periods": periods, "seed": seed}
    warmup = first_given(warmup, defaults.get("warmup"), 0)
    is_count = not isinstance(scenarios, Scenarios | str | os.PathLike)
    given: Any = 1 if is_count else scenarios
    problem = make_problem(network, defaults, given, state, options, warmup, one_present=False)
    futures = _fresh(problem, state, scenarios) if is_count else problem.scenarios
    with within(origin):
        return Simulation(network, policy, futures, state, warmup).evaluation()


def holdout(problem: Problem, policy: Policy, count: int | None) -> Evaluation | None:
    """The policy on fresh scenarios with the same present, if the network's laws can give them."""
    network, scenarios = problem.network, problem.scenarios
    if count == 0:
        return None
    steps = np.arange(len(scenarios.periods))[:, None], np.arange(len(scenarios))
    for name in set(scenarios.quantities) - network.uncertain.keys():
        kind, _, node = name.partition(".")
        given = scenarios.data(network, kind, *steps)[1:, :, network.index[node]]
        if (given != network.known(kind, scenarios.periods)[1:, [network.index[node]]]).any():
            return None  # the scenarios say something that the network does not
    futures = _fresh(problem, as_observed(problem.state, scenarios), count)
    futures = replace(futures, assumed=scenarios.assumed)
    return Simulation(
        network, policy, futures, problem.state, problem.warmup, problem.settings.threads
    ).evaluation()


def _fresh(problem: Problem, state: State, count: Any) -> Scenarios:
    network, periods = problem.network, problem.settings.periods
    if count is None:
        cells = periods * (len(network.units) + len(network.uncertain) + 1)
        count = (
            int(np.clip(_FRESH_CELLS // cells, _FEWEST_FRESH, _MOST_FRESH))
            if network.uncertain
            else 1
        )
    seed = fresh_seed(problem.settings.seed, _HOLDOUT)
    return netmodel.sample(network, count, periods, seed=seed, method="monte-carlo", state=state)


def half_width(values: Floats, weights: Floats | None = None) -> float | None:
    """Half the 95% confidence interval for the mean of independent values."""
    weights = np.full(len(values), 1 / len(values)) if weights is None else weights
    count = 1 / (weights**2).sum()
    if count < 1 + 1e-9:
        return None
    variance = weights @ (values - weights @ values) ** 2 / (count - 1)
    return float(special.stdtrit(max(count - 1, 1), 0.975) * np.sqrt(variance))


def standard_deviation(values: Floats) -> float:
    """That of a sample; 0 for a single value."""
    return float(values.std(ddof=1)) if len(values) > 1 else 0.0


def fill_rate(served: float, demand: float) -> float:
    return float(min(served / demand, 1)) if demand > 0 else 1.0


class Simulation:
    """A policy on scenarios: its stored first decision if that applies, and then the rule."""

    def __init__(
        self,
        network: Network,
        policy: Policy,
        scenarios: Scenarios,
        state: State,
        warmup: int = 0,
        threads: int | None = None,
    ) -> None:
        self._network, self._scenarios, self._state, self._warmup = (
            network,
            scenarios,
            state,
            warmup,
        )
        self._choices, self._levels = (
            bind_choices(policy, network),
            bind_levels(policy, network, scenarios.periods),
        )
        self._first: Trajectory | None = None
        present = as_observed(state, scenarios)
        if not scenarios.varies_now().any() and (
            planned := policy.planned_decision(network, present)
        ):
            state, self._first = advance(network, present, planned)
            scenarios, self._levels, warmup = scenarios.tail(), self._levels[1:], max(warmup - 1, 0)
        self._rest = scenarios, state
        simulator = Simulator(network, scenarios, state, warmup, threads)
        self._run = simulator.run(self._choices, self._levels)
        # Costs are linear in the flows, so the mean trajectory carries all of them.
        flows = {
            name: simulator.flow(self._run.means, name)[:, None] for name in network.flow_masks
        }
        steps = np.arange(len(scenarios.periods))[:, None], np.zeros(1, np.intp)
        average = replace(
            scenarios,
            values=np.nan_to_num(scenarios.values, posinf=0) @ scenarios.probability[:, None],
        )
        self._mean = self._with_first(
            Trajectory(**flows, demand=average.data(network, "demand", *steps))
        )
        served = simulator.flow(self._run.means, "served")
        self._served = served if self._first is None else np.vstack([self._first.served[0], served])
        costs = self._mean.costs(network, self._state.period)
        self.accounts = {name: float(costs[name][self._warmup :].sum()) for name in ACCOUNTS}

    def first_decision(self) -> Decision:
        return self.trajectory(1, 1).first_decision(self._network)

    def trajectory(self, count: int | None = None, periods: int | None = None) -> Trajectory:
        scenarios, state = self._rest
        simulator = Simulator(self._network, scenarios.head(count, periods), state)
        return self._with_first(simulator.trajectory(self._choices, self._levels[:periods]))

    def evaluation(self) -> Evaluation:
        network, scenarios, counted = self._network, self._scenarios, slice(self._warmup, None)
        served, demand = self._served[counted].sum(0), self._mean.demand[counted, 0].sum(0)
        cost, periods = sum(self.accounts.values()), len(scenarios.periods) - self._warmup
        return Evaluation(
            cost=cost,
            cost_per_period=cost / periods,
            half_width=0.0
            if scenarios.exact
            else half_width(self._run.costs, scenarios.probability),
            **self.accounts,
            service_level=fill_rate(served.sum(), demand.sum()),
            service_levels={
                network.materials[i]: fill_rate(served[i], demand[i])
                for i in np.flatnonzero(network.demanded)
            },
            scenarios=len(scenarios),
            periods=periods,
            assumed=list(scenarios.assumed),
        )

    def _with_first(self, rest: Trajectory) -> Trajectory:
        if self._first is None:
            return rest
        parts = [(getattr(self._first, f.name), getattr(rest, f.name)) for f in fields(Trajectory)]
        return Trajectory(
            *(np.concatenate([first.repeat(later.shape[1], 1), later]) for first, later in parts)
        )
