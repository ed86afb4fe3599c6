"""A policy on a problem's scenarios: what it does, and what that costs."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field, fields, replace
from typing import Any

import numpy as np

import netmodel
from lpkit.arrays import Floats, Ints
from netmodel import Decision, Network, State, Trajectory, advance
from netmodel.dynamics.operation import as_observed
from netmodel.dynamics.period import ACCOUNTS
from netmodel.dynamics.trajectory import part_of
from netmodel.lp.closing import closing_values
from netmodel.lp.steady import least_operating_cost
from netmodel.scenarios.scenarios import some_of
from policies.core.problem import Problem, fresh_seed
from policies.core.sources import products_of
from policies.engine.lanes import LANES
from policies.engine.simulator import Simulator
from policies.rule.binding import bind_levels, bind_rule
from policies.simulation.policy import Policy
from policies.simulation.statistics import fill_rate, fill_rate_errors, half_width, is_met
from policies.simulation.tanks import Tanks, tank_figures

_HOLDOUT = 1  # its random stream
_MOST_FRESH, _FEWEST_FRESH, _FRESH_CELLS = 10_000, 500, 3e7
_MOST_SAMPLED, _FEWEST_SAMPLED, _SAMPLED_CELLS = 2048, 48, 1e6
_USUAL_PATH = 130  # periods. In the long run, a longer path stands for several of these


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
        closing: The part of `operating` that is the fall in the value held.
        notes: What distorts these figures, and the setting that mends it.
        certificate: As in `Plan`, if one was asked for.
        tanks: By material, stock on hand: its `mean`, `low` and `high` (5% and 95%), the periods of
            outflow that the mean would `cover`, and the shares of periods `empty` and `full`.
        unavoidable: The part of `operating` that no policy could avoid for these sales.
        targets: By material with a fill rate: its `target`, what is `reached`, and if it is `met`.
        against: As in `Plan`, if there was a policy to compare with.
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
    closing: float = 0.0
    notes: list[str] = field(default_factory=list)
    certificate: Mapping[str, Any] | None = None
    tanks: Tanks = field(default_factory=dict)
    unavoidable: float = 0.0
    targets: dict[str, dict[str, Any]] = field(default_factory=dict)
    against: Mapping[str, Any] | None = None

    def to_dict(self) -> dict[str, Any]:
        """As the command prints it with `--json`."""
        return asdict(self)


def with_fresh_scenarios(
    problem: Problem, state: State, count: Any = None, batch: int = 0
) -> Problem:
    """The problem on independent scenarios from `state`, other than those it was planned on."""
    network, periods = problem.network, problem.settings.periods
    if count is None:
        cells = periods * (len(network.units) + len(network.uncertain) + 1)
        fewest = max(paths_worth(problem, _FEWEST_FRESH), LANES)
        count = int(
            np.clip(_FRESH_CELLS // cells, fewest, max(paths_worth(problem, _MOST_FRESH), fewest))
        )
        count = count if network.uncertain else 1
    seed = fresh_seed(problem.settings.seed, _HOLDOUT, *[batch] * (batch > 0))
    futures = netmodel.sample(network, count, periods, seed=seed, method="monte-carlo", state=state)
    return replace(problem, scenarios=futures, fresh=True)


def paths_worth(problem: Problem, count: int) -> int:
    """How many of the problem's scenarios tell as much as `count` of the usual length."""
    if not problem.long_run:
        return count
    return math.ceil(count * min(_USUAL_PATH / len(problem.counted), 1))


def simulator_of(problem: Problem, network: Network | None = None) -> Simulator:
    """`network` is the same plant at other shortage costs."""
    return Simulator(
        network or problem.network,
        problem.scenarios,
        problem.state,
        problem.warmup,
        problem.settings.threads,
        problem.values,
    )


class PricedRun(ABC):
    """What a way of running the plant costs on a problem's scenarios.

    `mean` is its mean trajectory, `served` the mean demand served on time, and `costs` each
    scenario's cost without closing value times demand, up to an amount that all share.
    """

    def __init__(self, problem: Problem, mean: Trajectory, served: Floats, costs: Floats) -> None:
        self.problem, self.mean, self.served = problem, mean, served
        network, values, counted = problem.network, problem.values, problem.warmup
        paid = mean.costs(network, problem.state.period, values)
        self.accounts = {name: float(paid[name][counted:].sum()) for name in ACCOUNTS}
        self.closing = float(mean.closing(network, values)[counted:].sum())
        noise, correction = _control_variate(problem)
        self.accounts["operating"] += correction
        self.costs = costs + noise

    @property
    def cost(self) -> float:
        return sum(self.accounts.values())

    @property
    def controllable_cost(self) -> float:
        """The cost without what is bought and made in any case."""
        counted = part_of(self.mean, periods=slice(self.problem.warmup, None))
        return self.cost - self._unavoidable(counted)

    @property
    def half_width(self) -> float | None:
        scenarios = self.problem.scenarios
        return 0.0 if scenarios.exact else half_width(self.costs, scenarios.probability)

    @abstractmethod
    def paths(self, picked: Ints) -> Trajectory:
        """What happens in some of the scenarios."""

    def sample(self) -> tuple[Trajectory, Floats]:
        """As many scenarios as are quick to look at and stand for them all, and their weights."""
        network, chance = self.problem.network, self.problem.scenarios.probability
        cells = len(self.served) * len(network.index)
        fewest = paths_worth(self.problem, _FEWEST_SAMPLED)
        count = int(np.clip(_SAMPLED_CELLS // cells, fewest, _MOST_SAMPLED))
        if count >= len(chance):
            return self.paths(np.arange(len(chance))), chance
        points = (np.arange(count) + np.random.default_rng(0).random(count)) / count
        picked = np.searchsorted(chance.cumsum(), points).clip(max=len(chance) - 1)
        return self.paths(picked), np.full(count, 1 / count)

    def missed_and_demand(self) -> tuple[Floats, Floats]:
        """The demand not served on time, and all demand, by material and for some scenarios."""
        some = part_of(self.sample()[0], periods=slice(self.problem.warmup, None))
        return (some.demand - some.served).sum(axis=0).T, some.demand.sum(axis=0).T

    def evaluation(self) -> Evaluation:
        network, scenarios, warmup = (
            self.problem.network,
            self.problem.scenarios,
            self.problem.warmup,
        )
        mean = part_of(self.mean, periods=slice(warmup, None))
        served, demand = self.served[warmup:].sum(0), mean.demand[:, 0].sum(0)
        (some, chance), periods = self.sample(), len(scenarios.periods) - warmup
        levels = {
            m: fill_rate(served[network.index[m]], demand[network.index[m]])
            for m in products_of(network)
        }
        errors = np.zeros(len(network.materials))
        if network.targets and not scenarios.exact:
            missed, totals = self.missed_and_demand()
            errors = fill_rate_errors(missed, totals) * np.sqrt(missed.shape[1] / len(scenarios))
        return Evaluation(
            cost=self.cost,
            cost_per_period=self.cost / periods,
            half_width=self.half_width,
            holding=self.accounts["holding"],
            stockout=self.accounts["stockout"],
            operating=self.accounts["operating"],
            closing=self.closing,
            service_level=fill_rate(served.sum(), demand.sum()),
            service_levels=levels,
            scenarios=len(scenarios),
            periods=periods,
            assumed=list(scenarios.assumed),
            tanks=tank_figures(network, mean, some.stock[warmup:], chance),
            unavoidable=self._unavoidable(mean),
            targets={
                name: {
                    "target": target,
                    "reached": levels[name],
                    "met": is_met(
                        target,
                        levels[name],
                        float(errors[network.index[name]]),
                        len(network.targets),
                    ),
                }
                for name, target in network.targets.items()
            },
        )

    def _unavoidable(self, mean: Trajectory) -> float:
        """The operating cost, less what is paid beyond the cheapest steady way to these sales."""
        network, counted, paid = (
            self.problem.network,
            self.problem.counted,
            self.accounts["operating"],
        )
        if paid <= 0:
            return 0.0
        values = closing_values(network, self.problem.scenarios)
        replaced = mean.costs(network, counted.start, values)["operating"].sum()
        least = least_operating_cost(
            network, counted, (mean.demand - mean.lost)[:, 0].mean(axis=0).clip(0)
        )
        return float(np.clip(paid - (replaced - least * len(counted)), 0, paid)) if least else 0.0


Pricer = Callable[[Problem], PricedRun]  # prices one way of running the plant on any scenarios


class RecordedRun(PricedRun):
    """Trajectories that are there already, such as an LP's."""

    def __init__(self, problem: Problem, run: Trajectory) -> None:
        paid = sum(run.costs(problem.network, problem.state.period, problem.values).values())
        costs = (paid - run.demand @ problem.values)[problem.warmup :].sum(axis=0)
        self._run, chance = run, problem.scenarios.probability
        super().__init__(problem, run.averaged(chance), chance @ run.served, costs)

    def paths(self, picked: Ints) -> Trajectory:
        return part_of(self._run, scenarios=picked)


class Simulation(PricedRun):
    """A policy on scenarios: its stored first decision if that applies, and then the rule."""

    def __init__(self, problem: Problem, policy: Policy) -> None:
        network, scenarios, state = problem.network, problem.scenarios, problem.state
        self._rule = bind_rule(policy, network)
        self._levels = bind_levels(policy, self._rule, scenarios.periods)
        self._first: Trajectory | None = None
        present, warmup, values = as_observed(state, scenarios), problem.warmup, problem.values
        if not scenarios.varies_now().any() and (
            planned := policy.planned_decision(network, present)
        ):
            state, self._first = advance(network, present, planned)
            scenarios, self._levels, warmup = scenarios.tail(), self._levels[1:], max(warmup - 1, 0)
        self._rest = scenarios, state
        simulator = Simulator(network, scenarios, state, warmup, problem.settings.threads, values)
        run = simulator.run(self._rule, self._levels, totals=bool(network.targets))
        self._totals = None
        if network.targets:
            self._totals = (simulator.missed_by_path(run.totals), simulator.demand_by_scenario())
        self.end = simulator.end_state(run)
        served = simulator.mean_data["demand"] - simulator.missed(run)
        served = served if self._first is None else np.vstack([self._first.served[0], served])
        # Costs are linear in the flows, so the mean trajectory carries all of them.
        super().__init__(
            problem, self._with_first(simulator.mean_trajectory(run)), served, run.costs
        )

    def missed_and_demand(self) -> tuple[Floats, Floats]:
        return self._totals or super().missed_and_demand()

    def first_decision(self) -> Decision:
        return self.trajectory(1, 1).first_decision(self.problem.network)

    def trajectory(self, count: int | None = None, periods: int | None = None) -> Trajectory:
        scenarios, state = self._rest
        simulator = Simulator(self.problem.network, scenarios.head(count, periods), state)
        return self._with_first(simulator.trajectory(self._rule, self._levels[:periods]))

    def paths(self, picked: Ints) -> Trajectory:
        scenarios, state = self._rest
        simulator = Simulator(self.problem.network, some_of(scenarios, picked), state)
        return self._with_first(simulator.trajectory(self._rule, self._levels))

    def _with_first(self, rest: Trajectory) -> Trajectory:
        if self._first is None:
            return rest
        parts = [(getattr(self._first, f.name), getattr(rest, f.name)) for f in fields(Trajectory)]
        return Trajectory(
            *(np.concatenate([first.repeat(later.shape[1], 1), later]) for first, later in parts)
        )


def _control_variate(problem: Problem) -> tuple[Floats, float]:
    """Closing value times demand, which no decision changes: its noise, and how to remove it.

    On fresh scenarios a law's exact mean stands in for the sample's. Returns what is left of the
    bill in each scenario, and the change to its mean.
    """
    network, scenarios = problem.network, problem.scenarios
    noise, correction = np.zeros(len(scenarios)), 0.0
    drawn = slice(max(problem.warmup, int(problem.fresh)), None)  # a fresh present is not drawn
    for name, paths in zip(scenarios.quantities, scenarios.values, strict=True):
        kind, _, node = name.partition(".")
        if kind == "demand" and (value := problem.values[network.index[node]]):
            totals = value * paths[drawn].sum(axis=0)
            distribution = network.uncertain.get(name) if problem.fresh else None
            exact = (
                distribution.expectation(scenarios.periods, problem.state.observed)
                if distribution
                else None
            )
            if exact is None:
                noise += totals
            else:
                correction += float(value * exact[drawn].sum() - totals @ scenarios.probability)
    return noise, correction
