"""Simulates a rule on a set of scenarios, giving its cost, the gradient and the flows.

The outputs of a period are the columns of the network's matrix form, which are its flows, followed
by the missed demand: the demand not served on time, for each material that has demand.
"""

from __future__ import annotations

import copy
import math
import os
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lpkit.arrays import Floats, Ints
from netmodel import Network, Scenarios, State, Trajectory
from netmodel.core.limits import require_memory
from netmodel.dynamics.matrices import matrices_of
from netmodel.dynamics.period import period_of
from netmodel.network.network import QUANTITY_KINDS
from policies.engine.kernel import INFINITE
from policies.engine.known_data import known_data
from policies.engine.lanes import LANES, WIDTH
from policies.engine.runner import BYTES_PER_FLOAT, Job, Perturbation, Runner
from policies.engine.tape import Code
from policies.engine.tracing import Traceable, trace

_TRAJECTORY_BYTES = 64.0  # an estimate, for each node in each period of each scenario


@dataclass(frozen=True, eq=False, kw_only=True)
class Run:
    """The results of `Simulator.run`. One that was not asked for is empty or 0.

    Costs are at prices reduced by the closing values, which leaves out the unavoidable cost.

    Attributes:
        costs: Each scenario's total cost after the warm-up.
        mean_cost: The mean of `costs`, plus a constant that offsets any negative prices.
        means: The mean outputs, by period and output.
        end: The mean final state vector, which comes with the means.
        first_end: The final state vector of the first scenario.
        totals: By output and scenario, each flow's cost and then the amounts of missed demand.
        slopes: The slopes of the mean cost, by period and parameter.
        raw_data_slopes: The slopes in the data, for `Simulator.data_slopes` to interpret.
        state_slopes: The slopes in the initial state vector.
    """

    costs: Floats
    mean_cost: float
    means: Floats
    end: Floats
    first_end: Floats
    totals: Floats
    slopes: Floats
    raw_data_slopes: Floats
    state_slopes: Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class MiniBatch:
    """A mini-batch of a simulator's scenarios: some of their blocks, over some of the periods.

    Attributes:
        blocks: The indices of the blocks, each of `LANES` scenarios.
        periods: The periods, counted from the simulator's first.
        warmup: The number of periods at the start of the stretch that do not count.
        start: The state vector at the start of the stretch.
    """

    blocks: Ints
    periods: slice
    warmup: int
    start: Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class MiniBatchResult:
    """The results of a mini-batch, with all paths weighted alike. The fields are as in `Run`."""

    totals: Floats
    first_end: Floats
    slopes: Floats


class Simulator:
    """Simulates any rule on one set of scenarios, from one initial state.

    Its methods take the rule's `parameters` as an array by period and parameter.

    Args:
        network: The network.
        scenarios: The scenarios.
        state: The initial state.
        warmup: The number of periods at the start whose cost does not count.
        threads: The most threads to use. By default there is one for each processor.
        values: The closing values by material, by which the prices are reduced.

    Attributes:
        form: The network's matrix form, which defines the columns and the state vector.
        start: The initial state vector.
        data_names: The names of the known inputs, followed by those of the uncertain ones.
        prices: The prices by period and output, which are 0 during the warm-up.
    """

    def __init__(
        self,
        network: Network,
        scenarios: Scenarios,
        state: State,
        warmup: int = 0,
        threads: int | None = None,
        values: Floats | None = None,
    ) -> None:
        scenarios.check(network)
        self.network = network
        self.scenarios = scenarios
        self.state = state
        self.warmup = warmup
        self.threads = threads or os.cpu_count() or 1
        self.values = values
        self.form = matrices_of(network.stated)
        self.start = self.form.vector(state)
        self._missed_outputs = slice(len(self.form.column_sizes), None)

        periods = scenarios.periods
        known = known_data(network, scenarios, state)
        self._known_names = tuple(known)
        self._known_data = np.column_stack([np.zeros((len(periods), 0)), *known.values()])
        self.data_names = (*known, *scenarios.quantities)

        flow_prices = self.form.pack(period_of(network).prices(periods, values))
        self._full_prices = np.pad(flow_prices, ((0, 0), (0, network.demanded.sum())))
        self.prices = self._full_prices.copy()
        self.prices[:warmup] = 0

        self._uncertain_data, self._weights = _in_blocks(scenarios)
        self._runner = Runner(self.threads)
        self._last_traced: tuple[Traceable, Code] | None = None

    def on(self, scenarios: Scenarios) -> Simulator:
        """Return a simulator like this one for other scenarios."""
        return Simulator(
            self.network, scenarios, self.state, self.warmup, self.threads, self.values
        )

    def scaled(self, factors: Floats) -> Simulator:
        """Return a copy in which each input in `data_names` is multiplied by its factor."""
        known_factors, uncertain_factors = np.split(factors, [len(self._known_names)])
        other = copy.copy(self)
        other._known_data = self._known_data * known_factors
        other._cost_offset = self._cost_offset
        if (uncertain_factors != 1).any():
            other._uncertain_data = self._uncertain_data * uncertain_factors[:, None]
        return other

    def work(self, rule: Traceable) -> int:
        """Return the steps of one simulation, as a measure of time that no machine affects."""
        return len(self.code(rule).steps) * len(self._uncertain_data) * len(self.prices)

    def code(self, rule: Traceable) -> Code:
        """Return the code for one period under a rule, tracing the rule if necessary."""
        # Hashing a rule is slow, so the last one is recognised by its identity.
        if self._last_traced is None or self._last_traced[0] is not rule:
            code = trace(self.network.stated, rule, self.scenarios.quantities, self._known_names)
            self._last_traced = (rule, code)
        return self._last_traced[1]

    def run(
        self,
        rule: Traceable,
        parameters: Floats,
        slopes: bool = False,
        state: State | None = None,
        means: bool = True,
        multipliers: Floats | None = None,
        totals: bool = False,
    ) -> Run:
        """Simulate a rule on all scenarios.

        Args:
            rule: The rule.
            parameters: Its parameters, by period and parameter.
            slopes: Also find the slopes of the mean cost.
            state: Start from this state instead. The open orders remain those of the simulator.
            means: Also find the mean outputs and the mean final state.
            multipliers: An extra price on each unit of missed demand, by material.
            totals: Also find each scenario's total of each output.
        """
        prices = self.prices
        if multipliers is not None:
            prices = prices.copy()
            prices[self.warmup :, self._missed_outputs] = multipliers[self.network.demanded]
        start = self.start if state is None else self.form.vector(state)
        job = self._whole_job(rule, parameters, prices, start, totals)
        result = self._runner.run(job, slopes=slopes, means=means)
        count = len(self.scenarios)
        width = parameters.shape[1]
        costs = result.costs[:count]
        return Run(
            costs=costs,
            mean_cost=float(np.add.reduce(costs * self.scenarios.probability)) + self._cost_offset,
            means=result.means,
            end=result.mean_end,
            first_end=result.first_end,
            totals=result.totals[:, :count],
            slopes=result.scalar_slopes[:, :width],
            raw_data_slopes=result.scalar_slopes[:, width:],
            state_slopes=result.state_slopes,
        )

    def run_pairs(
        self, rule: Traceable, parameters: Floats, stretch: MiniBatch, perturbation: Perturbation
    ) -> MiniBatchResult:
        """Simulate each scenario of a stretch twice, with its perturbation and with the opposite.

        The first half of the result's scenarios has the perturbations, and the second half their
        opposites. The result has no slopes.
        """
        job = self._stretch_job(rule, parameters, stretch)
        offsets = perturbation.offsets
        job = replace(
            job,
            data=np.concatenate([job.data, job.data]),
            weights=np.concatenate([job.weights, job.weights]),
            perturbation=replace(
                perturbation,
                offsets=np.concatenate([offsets, -offsets]),
                rows=perturbation.rows[stretch.periods],
                factors=np.ascontiguousarray(perturbation.factors[stretch.periods]),
            ),
        )
        result = self._runner.run(job)
        return MiniBatchResult(
            totals=result.totals, first_end=result.first_end, slopes=result.scalar_slopes
        )

    def run_backward(
        self, rule: Traceable, parameters: Floats, stretch: MiniBatch, multipliers: Floats
    ) -> MiniBatchResult:
        """Simulate a stretch with the slopes of its mean cost. `multipliers` are as in `run`."""
        job = self._stretch_job(rule, parameters, stretch)
        prices = self._full_prices[stretch.periods].copy()
        prices[:, self._missed_outputs] = multipliers[self.network.demanded]
        prices[: stretch.warmup] = 0
        result = self._runner.run(replace(job, prices=prices), slopes=True)
        slopes = result.scalar_slopes[:, : parameters.shape[1]]
        return MiniBatchResult(totals=result.totals, first_end=result.first_end, slopes=slopes)

    def trajectory(self, rule: Traceable, parameters: Floats) -> Trajectory:
        """Simulate a rule, and return every flow in every period of every scenario."""
        count = len(self.scenarios)
        periods, outputs = self.prices.shape
        nodes = len(self.network.materials) + len(self.network.units)
        require_memory(
            _TRAJECTORY_BYTES * count * periods * nodes,
            "The trajectories",
            "Simulate fewer scenarios.",
        )
        blocks = len(self._uncertain_data)
        lanes = min(math.ceil(count / WIDTH) * WIDTH, LANES)  # a few scenarios need no whole block
        record = np.empty((blocks, periods, outputs, lanes))
        job = self._whole_job(rule, parameters, self.prices, self.start, with_totals=False)
        self._runner.run(job, record=record)
        by_scenario = record.transpose(1, 0, 3, 2).reshape(periods, blocks * lanes, outputs)
        steps = np.arange(periods)[:, None]
        demand = self.scenarios.data(self.network, "demand", steps, np.arange(count))
        return self._as_trajectory(by_scenario[:, :count], demand)

    def mean_trajectory(self, run: Run) -> Trajectory:
        """Return the mean flows of a run, as a trajectory with one scenario."""
        return self._as_trajectory(run.means[:, None], self.mean_data["demand"][:, None])

    def demand_in(self, stretch: MiniBatch) -> Floats:
        """Return, by material, the mean total demand in a stretch after its warm-up."""
        periods = slice(stretch.periods.start + stretch.warmup, stretch.periods.stop)
        demand = self.mean_data["demand"][periods].sum(axis=0)
        sampled = self._uncertain_data[stretch.blocks, periods].sum(axis=1).mean(axis=(0, 2))
        for name, total in zip(self.scenarios.quantities, sampled, strict=True):
            kind, _, node = name.partition(".")
            if kind == "demand":
                demand[self.network.index[node]] = total
        return np.asarray(demand)

    def demand_by_scenario(self) -> Floats:
        """Return the total demand after the warm-up, by material and scenario."""
        known = self.network.known("demand", self.scenarios.periods[self.warmup :]).sum(axis=0)
        demand = np.repeat(known[:, None], len(self.scenarios), axis=1)
        for name, paths in zip(self.scenarios.quantities, self.scenarios.values, strict=True):
            kind, _, node = name.partition(".")
            if kind == "demand":
                demand[self.network.index[node]] = paths[self.warmup :].sum(axis=0)
        return demand

    def missed(self, run: Run) -> Floats:
        """Return the mean missed demand of a run, by period and material."""
        missed = np.zeros((len(run.means), len(self.network.materials)))
        missed[:, self.network.demanded] = run.means[:, self._missed_outputs]
        return missed

    def missed_by_path(self, totals: Floats) -> Floats:
        """Return the missed demand by material and scenario, from the `totals` of a run."""
        missed = np.zeros((len(self.network.materials), totals.shape[1]))
        missed[self.network.demanded] = totals[self._missed_outputs]
        return missed

    def data_slopes(self, run: Run) -> dict[str, float]:
        """Return the cost's slope in the logarithm of each input, scaled in all periods alike."""
        slopes = run.raw_data_slopes.copy()
        # The kernel has already multiplied the slopes of the uncertain inputs by their values.
        finite_data = np.where(np.abs(self._known_data) < INFINITE, self._known_data, 0)
        slopes[:, : len(self._known_names)] *= finite_data
        return dict(zip(self.data_names, slopes.sum(axis=0).tolist(), strict=True))

    def end_state(self, run: Run) -> State:
        """Return a typical final state of a run, moved back to the first period.

        It is the mean state, with stock and backlog netted. If the plant has lots, it is the first
        scenario's instead: a mean would hold a fraction of a batch, which whole batches and whole
        demands could never remove.
        """
        vector = run.first_end if self.network.lots else run.end
        state = self.form.state(self.state.period, vector)
        overlap = np.minimum(state.stock - self.network.min_stock, state.backlog).clip(0)
        return replace(
            state,
            stock=state.stock - overlap,
            backlog=state.backlog - overlap,
            observed=self.state.observed,
        )

    @cached_property
    def mean_data(self) -> dict[str, Floats]:
        """The mean supply, demand and capacity over the scenarios, by period and node."""
        steps = np.arange(len(self.prices))
        mean = self.scenarios.mean() if len(steps) else self.scenarios
        scenario = np.zeros_like(steps)
        return {kind: mean.data(self.network, kind, steps, scenario) for kind in QUANTITY_KINDS}

    @cached_property
    def _cost_offset(self) -> float:
        """The most that limited flows with a negative reduced price can earn, at mean limits.

        Adding it keeps a mean cost from lying far below 0.
        """
        if not (self.prices < 0).any():
            return 0.0
        _, upper = self.form.bounds(self.mean_data)
        limits = np.nan_to_num(upper, posinf=0)
        negative_prices = np.minimum(self.prices[:, : limits.shape[1]], 0)
        return float(-(negative_prices * limits).sum())

    def _whole_job(
        self, rule: Traceable, parameters: Floats, prices: Floats, start: Floats, with_totals: bool
    ) -> Job:
        """Return the job that simulates all scenarios over all periods."""
        return Job(
            code=self.code(rule),
            start=start,
            scalars=np.concatenate([parameters, self._known_data], axis=1),
            prices=prices,
            data=self._uncertain_data,
            weights=self._weights,
            total_weights=self._total_weights(prices, self.warmup) if with_totals else None,
        )

    def _stretch_job(self, rule: Traceable, parameters: Floats, stretch: MiniBatch) -> Job:
        """Return the job that finds the totals of a stretch. Its own prices are all 0."""
        periods = stretch.periods
        prices = self._full_prices[periods]
        count = len(stretch.blocks) * LANES
        return Job(
            code=self.code(rule),
            start=stretch.start,
            scalars=np.concatenate([parameters[periods], self._known_data[periods]], axis=1),
            prices=np.zeros(prices.shape),
            data=self._uncertain_data[stretch.blocks, periods],
            weights=np.full((len(stretch.blocks), LANES), 1 / count),
            total_weights=self._total_weights(prices, stretch.warmup),
        )

    def _total_weights(self, prices: Floats, warmup: int) -> Floats:
        """Return weights that count each flow at its price, and missed demand by its amount."""
        weights = prices.copy()
        weights[:, self._missed_outputs] = 1
        weights[:warmup] = 0
        return weights

    def _as_trajectory(self, outputs: Floats, demand: Floats) -> Trajectory:
        flows = {name: self.form.unpack(outputs, name) for name in self.form.columns}
        return Trajectory(**flows, demand=demand)


def _in_blocks(scenarios: Scenarios) -> tuple[Floats, Floats]:
    """Lay out scenarios as `Job.data` and `Job.weights`, padding the last block with zeros."""
    values = scenarios.values
    quantities, periods, count = values.shape
    blocks = math.ceil(count / LANES)
    require_memory(
        BYTES_PER_FLOAT * blocks * LANES * quantities * periods,
        "The simulation",
        "Ask for fewer scenarios or periods.",
    )
    weights = np.zeros((blocks, LANES))
    weights.reshape(-1)[:count] = scenarios.probability
    data = np.zeros((blocks, periods, quantities, LANES))
    full_blocks, remainder = divmod(count, LANES)
    split = full_blocks * LANES
    by_block = values[..., :split].reshape(quantities, periods, full_blocks, LANES)
    data[:full_blocks] = by_block.transpose(2, 1, 0, 3)
    data[full_blocks:, :, :, :remainder] = values[..., split:].transpose(1, 0, 2)
    return data, weights
