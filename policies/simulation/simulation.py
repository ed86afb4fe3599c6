"""This module runs a plant on a problem's scenarios, and reports what that costs.

A `PricedRun` is one way of running the plant, with its costs. It is either the `Simulation` of a
policy or a `RecordedRun`, such as an LP's solution. Its summary for the user is an `Evaluation`.
"""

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
from netmodel.dynamics.trajectory import gained, part_of
from netmodel.lp.closing import closing_values, replacement_costs
from netmodel.lp.steady import least_operating_cost
from netmodel.scenarios.scenarios import select_scenarios
from policies.core.problem import Problem, fresh_seed
from policies.core.sources import products_of
from policies.engine.lanes import LANES
from policies.engine.simulator import Simulator
from policies.rule.binding import bind_levels, bind_rule
from policies.simulation.control_variate import demand_control_variate
from policies.simulation.policy import Policy
from policies.simulation.statistics import fill_rate, fill_rate_errors, half_width, is_met
from policies.simulation.tanks import Tanks, tank_figures

_HOLDOUT_STREAM = 1  # keeps fresh scenarios apart from those drawn for other purposes
_TYPICAL_PERIODS = 130  # in the long run, a longer scenario counts as several of this length

# The default number of fresh scenarios fills this many cells, within limits. A cell is one value
# in one period of one scenario.
_FRESH_CELLS = 3e7
_MIN_FRESH = 500
_MAX_FRESH = 10_000

# The number of scenarios whose whole trajectories are kept, for quantiles and figures, likewise.
_SAMPLE_CELLS = 1e6
_MIN_SAMPLE = 48
_MAX_SAMPLE = 2048


@dataclass(frozen=True)
class Evaluation:
    """A policy's mean cost and service over a set of scenarios, after any warm-up.

    Attributes:
        cost: The mean total cost, which is the sum of `holding`, `stockout` and `operating`.
        cost_per_period: `cost` divided by `periods`.
        half_width: The half-width of the 95% confidence interval for `cost`. It is 0 if the
            scenarios are all that can occur, and None for a sample of one.
        holding: The mean cost of holding stock.
        stockout: The mean cost of backorders and lost sales.
        operating: The mean of all other costs, such as those of buying and making.
        service_level: The fill rate: the share of demand served in the period in which it arose.
        service_levels: The fill rate of each material that has demand.
        scenarios: The number of scenarios that were simulated.
        periods: The number of periods that count towards the cost.
        assumed: The quantities that were not observed in the first period, and took their mean.
        closing: The part of `operating` that is the fall in the value of what the plant holds.
        notes: Sentences on what distorts these figures, each with the setting that mends it.
        certificate: A lower bound and the gap to it, as in `Plan`, if one was asked for.
        tanks: By storable material, figures on the stock on hand: its `mean`, its `low` and `high`
            (the 5% and 95% quantiles), the periods of outflow that the mean would `cover` (None
            without outflow), and the shares of periods in which the tank is `empty` and `full`.
        unavoidable: The part of `operating` that no policy could avoid for these sales.
        targets: By material with a fill-rate target: the `target`, the fill rate `reached`, and
            whether the target is `met`, allowing for sampling error.
        against: The comparison with another policy, as in `Plan`, if one was asked for.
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
        """Convert the evaluation to plain data.

        Returns:
            A copy of the attributes by name, as `basestock evaluate --json` prints them.
        """
        return asdict(self)


def with_fresh_scenarios(
    problem: Problem, state: State, count: Any = None, batch: int = 0
) -> Problem:
    """Return the problem on new scenarios, which are independent of those it was planned on.

    Args:
        problem: The problem.
        state: The state from which the scenarios start.
        count: The number of scenarios. By default it depends on the size of the problem.
        batch: Each number gives another set of scenarios, independent of the rest.
    """
    if count is None:
        count = _default_fresh_count(problem)
    stream = (_HOLDOUT_STREAM, batch) if batch > 0 else (_HOLDOUT_STREAM,)
    scenarios = netmodel.sample(
        problem.network,
        count,
        problem.settings.periods,
        seed=fresh_seed(problem.settings.seed, *stream),
        method="monte-carlo",
        state=state,
    )
    return replace(problem, scenarios=scenarios, fresh=True)


def _default_fresh_count(problem: Problem) -> int:
    """Return the number of fresh scenarios that is quick to simulate and still precise."""
    network = problem.network
    if not network.uncertain:
        return 1
    cells = problem.settings.periods * (len(network.units) + len(network.uncertain) + 1)
    min_count = max(equivalent_scenario_count(problem, _MIN_FRESH), LANES)
    max_count = max(equivalent_scenario_count(problem, _MAX_FRESH), min_count)
    return int(np.clip(_FRESH_CELLS // cells, min_count, max_count))


def equivalent_scenario_count(problem: Problem, count: int) -> int:
    """Return how many of the problem's scenarios tell as much as `count` of a typical length."""
    if not problem.long_run:
        return count
    return math.ceil(count * min(_TYPICAL_PERIODS / len(problem.counted), 1))


def simulator_of(problem: Problem, network: Network | None = None) -> Simulator:
    """Return a simulator for the problem. `network` may give the plant other shortage costs."""
    return Simulator(
        network or problem.network,
        problem.scenarios,
        problem.state,
        problem.warmup,
        problem.settings.threads,
        problem.values,
    )


class PricedRun(ABC):
    """One way of running the plant on a problem's scenarios, with what it costs.

    The argument `costs` leaves out the closing value of the demand. What is noisy in that value is
    added here, by `demand_control_variate`.

    Attributes:
        problem: The problem, whose warm-up is left out of all costs.
        mean: The mean trajectory over the scenarios, warm-up included.
        served: By period and material, the mean demand that is served on time.
        accounts: The mean "holding", "stockout" and "operating" cost.
        closing: The part of the operating cost that is the fall in the value held.
        costs: Each scenario's cost, up to an amount that all scenarios share.
    """

    def __init__(self, problem: Problem, mean: Trajectory, served: Floats, costs: Floats) -> None:
        self.problem = problem
        self.mean = mean
        self.served = served
        warmup = problem.warmup
        by_period = mean.costs(problem.network, problem.state.period, problem.values)
        self.accounts = {name: float(by_period[name][warmup:].sum()) for name in ACCOUNTS}
        self.closing = float(mean.closing(problem.network, problem.values)[warmup:].sum())
        noise, correction = demand_control_variate(problem)
        self.accounts["operating"] += correction
        self.costs = costs + noise

    @property
    def cost(self) -> float:
        """The mean total cost."""
        return sum(self.accounts.values())

    @property
    def controllable_cost(self) -> float:
        """The mean cost without what has to be bought and made under any policy."""
        return self.cost - self._unavoidable_cost(self._after_warmup(self.mean))

    @property
    def half_width(self) -> float | None:
        """The half-width of the 95% confidence interval for `cost`; None for a sample of one."""
        scenarios = self.problem.scenarios
        return 0.0 if scenarios.exact else half_width(self.costs, scenarios.probability)

    @abstractmethod
    def paths(self, indices: Ints) -> Trajectory:
        """Return the trajectories of the scenarios with these indices."""

    def sample(self, max_cells: float = _SAMPLE_CELLS) -> tuple[Trajectory, Floats]:
        """Return the trajectories of a representative subset of the scenarios, and their weights.

        The subset is all the scenarios if they are few, and otherwise a fixed, stratified sample
        of about `max_cells` values, one for each node, period and scenario.
        """
        probability = self.problem.scenarios.probability
        cells = len(self.served) * len(self.problem.network.index)
        min_count = equivalent_scenario_count(self.problem, _MIN_SAMPLE)
        count = int(np.clip(max_cells // cells, min_count, _MAX_SAMPLE))
        if count >= len(probability):
            return self.paths(np.arange(len(probability))), probability
        uniforms = (np.arange(count) + np.random.default_rng(0).random(count)) / count
        indices = np.searchsorted(probability.cumsum(), uniforms).clip(max=len(probability) - 1)
        return self.paths(indices), np.full(count, 1 / count)

    def missed_and_demand(self) -> tuple[Floats, Floats]:
        """Return the demand not served on time and all demand, each by material and scenario.

        They are totals after the warm-up. The scenarios may be only those of `sample`.
        """
        paths = self._after_warmup(self.sample()[0])
        return (paths.demand - paths.served).sum(axis=0).T, paths.demand.sum(axis=0).T

    def evaluation(self) -> Evaluation:
        """Return the summary of the run's costs, service and stocks after the warm-up."""
        network = self.problem.network
        scenarios = self.problem.scenarios
        warmup = self.problem.warmup
        periods = len(scenarios.periods) - warmup
        mean = self._after_warmup(self.mean)
        served = self.served[warmup:].sum(0)
        demand = mean.demand[:, 0].sum(0)
        paths, weights = self.sample()
        fill_rates = {
            name: fill_rate(served[network.index[name]], demand[network.index[name]])
            for name in products_of(network)
        }
        return Evaluation(
            cost=self.cost,
            cost_per_period=self.cost / periods,
            half_width=self.half_width,
            holding=self.accounts["holding"],
            stockout=self.accounts["stockout"],
            operating=self.accounts["operating"],
            closing=self.closing,
            service_level=fill_rate(served.sum(), demand.sum()),
            service_levels=fill_rates,
            scenarios=len(scenarios),
            periods=periods,
            assumed=list(scenarios.assumed),
            tanks=tank_figures(network, mean, paths.stock[warmup:], weights),
            unavoidable=self._unavoidable_cost(mean),
            targets=self._target_results(fill_rates),
        )

    def _after_warmup(self, trajectory: Trajectory) -> Trajectory:
        return part_of(trajectory, periods=slice(self.problem.warmup, None))

    def _target_results(self, fill_rates: Mapping[str, float]) -> dict[str, dict[str, Any]]:
        """Return `Evaluation.targets`, given each material's fill rate."""
        network = self.problem.network
        scenarios = self.problem.scenarios
        errors = np.zeros(len(network.materials))
        if network.targets and not scenarios.exact:
            missed, demand = self.missed_and_demand()
            # These may be from a subset of the scenarios, while the fill rates are from all.
            errors = fill_rate_errors(missed, demand) * np.sqrt(missed.shape[1] / len(scenarios))
        results = {}
        for name, target in network.targets.items():
            error = float(errors[network.index[name]])
            met = is_met(target, fill_rates[name], error, len(network.targets))
            results[name] = {"target": target, "reached": fill_rates[name], "met": met}
        return results

    def _unavoidable_cost(self, mean: Trajectory) -> float:
        """Return the operating cost, less its excess over the cheapest steady way to these sales.

        `mean` is the mean trajectory after the warm-up. Whatever the problem's ending, the excess
        is measured with a rise in stock at its closing value, and a fall at its replacement cost.
        """
        network = self.problem.network
        counted = self.problem.counted
        operating = self.accounts["operating"]
        if operating <= 0:
            return 0.0
        scenarios = self.problem.scenarios
        has_fallen = gained(network, mean).sum(axis=(0, 1)) < 0
        values = np.where(
            has_fallen, replacement_costs(network, scenarios), closing_values(network, scenarios)
        )
        with_stock_valued = mean.costs(network, counted.start, values)["operating"].sum()
        sales = (mean.demand - mean.lost)[:, 0].mean(axis=0).clip(0)
        min_per_period = least_operating_cost(network, counted, sales)
        if not min_per_period:
            return 0.0
        excess = with_stock_valued - min_per_period * len(counted)
        return float(np.clip(operating - excess, 0, operating))


Pricer = Callable[[Problem], PricedRun]  # prices one way of running the plant on any scenarios


class RecordedRun(PricedRun):
    """A run whose trajectories are already known, such as an LP's solution."""

    def __init__(self, problem: Problem, trajectory: Trajectory) -> None:
        self._trajectory = trajectory
        accounts = trajectory.costs(problem.network, problem.state.period, problem.values)
        by_period = sum(accounts.values()) - trajectory.demand @ problem.values
        costs = by_period[problem.warmup :].sum(axis=0)
        probability = problem.scenarios.probability
        mean = trajectory.averaged(probability)
        super().__init__(problem, mean, probability @ trajectory.served, costs)

    def paths(self, indices: Ints) -> Trajectory:
        """Return the trajectories of the scenarios with these indices."""
        return part_of(self._trajectory, scenarios=indices)


class Simulation(PricedRun):
    """A policy's run on a problem's scenarios.

    The first period follows the policy's stored decision, if that was planned for this state. All
    other periods follow its rule. Only means and totals are kept, so `trajectory` and `paths`
    simulate again.

    Attributes:
        end: A typical final state, moved back in time, from which another run can start.
    """

    def __init__(self, problem: Problem, policy: Policy) -> None:
        network = problem.network
        scenarios = problem.scenarios
        state = problem.state
        warmup = problem.warmup
        self._rule = bind_rule(policy, network)
        self._levels = bind_levels(policy, self._rule, scenarios.periods)

        self._first_period: Trajectory | None = None
        present = as_observed(state, scenarios)
        planned = (
            None if scenarios.varies_now().any() else policy.planned_decision(network, present)
        )
        if planned:
            state, self._first_period = advance(network, present, planned)
            scenarios = scenarios.tail()
            self._levels = self._levels[1:]
            warmup = max(warmup - 1, 0)
        # The scenarios and the state from which the rule takes over.
        self._scenarios = scenarios
        self._state = state

        threads = problem.settings.threads
        simulator = Simulator(network, scenarios, state, warmup, threads, problem.values)
        run = simulator.run(self._rule, self._levels, totals=bool(network.targets))
        self._totals = None
        if network.targets:
            self._totals = (simulator.missed_by_path(run.totals), simulator.demand_by_scenario())
        self.end = simulator.end_state(run)
        served = simulator.mean_data["demand"] - simulator.missed(run)
        if self._first_period is not None:
            served = np.vstack([self._first_period.served[0], served])
        # Costs are linear in the flows, so the mean trajectory carries all of them.
        mean = self._with_first_period(simulator.mean_trajectory(run))
        super().__init__(problem, mean, served, run.costs)

    def missed_and_demand(self) -> tuple[Floats, Floats]:
        """Return the missed and the total demand, for every scenario if the plant has targets."""
        return self._totals or super().missed_and_demand()

    def first_decision(self) -> Decision:
        """Return what the policy does in the first period of the first scenario."""
        return self.trajectory(1, 1).first_decision(self.problem.network)

    def trajectory(self, count: int | None = None, periods: int | None = None) -> Trajectory:
        """Return the trajectories of the first `count` scenarios, or of all by default.

        `periods` limits the periods that follow the rule. A stored first decision adds one more.
        """
        scenarios = self._scenarios.head(count, periods)
        simulator = Simulator(self.problem.network, scenarios, self._state)
        return self._with_first_period(simulator.trajectory(self._rule, self._levels[:periods]))

    def paths(self, indices: Ints) -> Trajectory:
        """Return the trajectories of the scenarios with these indices."""
        simulator = Simulator(
            self.problem.network, select_scenarios(self._scenarios, indices), self._state
        )
        return self._with_first_period(simulator.trajectory(self._rule, self._levels))

    def _with_first_period(self, rest: Trajectory) -> Trajectory:
        """Put the period of the stored decision, if there is one, before each of these paths."""
        if self._first_period is None:
            return rest
        arrays = []
        for flow in fields(Trajectory):
            later = getattr(rest, flow.name)
            first = getattr(self._first_period, flow.name).repeat(later.shape[1], 1)
            arrays.append(np.concatenate([first, later]))
        return Trajectory(*arrays)
