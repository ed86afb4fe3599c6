"""Runs a rule on scenarios: the cost, its gradient, and what happens on the way."""

from __future__ import annotations

import copy
import math
import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Protocol

import numpy as np

from lpkit.arrays import Floats, Ints
from netmodel import Network, Scenarios, State, Trajectory
from netmodel.core.limits import require_memory
from netmodel.dynamics.matrices import matrices_of
from netmodel.dynamics.period import period_of
from netmodel.network.network import QUANTITY_KINDS
from policies.engine.lanes import LANES, WIDTH
from policies.engine.ledger import Ledger, chain_thresholds, fixed_limits, open_orders
from policies.engine.runner import Job, Perturbation, Runner
from policies.engine.tape import DATA, SCALAR, STATE, Code, Tape, Value


class Traceable(Protocol):
    @property
    def width(self) -> int: ...

    def decide(self, ledger: Ledger, parameters: Sequence[Value]) -> None: ...

    def __hash__(self) -> int: ...


@dataclass(frozen=True, eq=False, kw_only=True)
class Run:
    """Costs by scenario, mean flows by period and output, and slopes if they were asked for.

    The costs are reduced by the closing values, so they leave out what no decision can change.
    """

    costs: Floats
    mean_cost: float
    means: Floats
    end: Floats  # the mean final state
    first_end: Floats  # the final state of the first scenario
    totals: Floats  # if asked for, by output and scenario: each flow's cost, then missed demand
    slopes: Floats  # by period and parameter
    raw_data_slopes: Floats  # for `Simulator.data_slopes`
    state_slopes: Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class Stretch:
    """A part of a simulator's scenarios: some blocks of `LANES` paths, over some periods."""

    blocks: Ints
    periods: slice
    warmup: int
    start: Floats  # the state, as a vector


@dataclass(frozen=True, eq=False, kw_only=True)
class Sample:
    """What the paths of a stretch gave, all weighted alike. The fields are as in `Run`."""

    totals: Floats
    first_end: Floats
    slopes: Floats


class Simulator:
    """One set of scenarios from one state, for any rule and any parameters by period."""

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
        self.network, self.scenarios, self.state = network, scenarios, state
        self.warmup, self.threads, self.values = warmup, threads or os.cpu_count() or 1, values
        form = self.form = matrices_of(network.stated)
        periods = scenarios.periods
        self.start = form.vector(state)

        known = {kind: network.known(kind, periods) for kind in QUANTITY_KINDS}
        certain = {
            name: known[name.partition(".")[0]][:, network.index[name.partition(".")[2]]]
            for name in network.quantities
            if name not in scenarios.quantities
        }
        certain = {name: values for name, values in certain.items() if np.isfinite(values).any()}
        certain |= {name: np.full(len(periods), x) for name, x in fixed_limits(network).items()}
        certain |= chain_thresholds(network, periods)
        certain |= open_orders(network, state, periods)
        self._certain, self.data_names = tuple(certain), (*certain, *scenarios.quantities)
        self._numbers = np.column_stack([np.zeros((len(periods), 0)), *certain.values()])

        prices = form.pack(period_of(network).prices(periods, values))
        self._all_prices = np.pad(prices, ((0, 0), (0, network.demanded.sum())))
        self.prices = self._all_prices.copy()
        self.prices[:warmup] = 0

        blocks = -(-len(scenarios) // LANES)
        require_memory(
            8.0 * blocks * LANES * scenarios.values[..., 0].size,
            "The simulation",
            "Ask for fewer scenarios or periods.",
        )
        self._weights = np.zeros((blocks, LANES))
        self._weights.reshape(-1)[: len(scenarios)] = scenarios.probability
        self._data = np.zeros((blocks, len(periods), len(scenarios.quantities), LANES))
        whole, rest = divmod(len(scenarios), LANES)
        values = scenarios.values
        self._data[:whole] = (
            values[..., : whole * LANES]
            .reshape(*values.shape[:2], whole, LANES)
            .transpose(2, 1, 0, 3)
        )
        self._data[whole:, :, :, :rest] = values[..., whole * LANES :].transpose(1, 0, 2)
        self._runner = Runner(self.threads)
        self._last_traced: tuple[Traceable, Code] | None = None

    def on(self, scenarios: Scenarios) -> Simulator:
        """The same plant, from the same state, on other scenarios."""
        return Simulator(
            self.network, scenarios, self.state, self.warmup, self.threads, self.values
        )

    def scaled(self, factors: Floats) -> Simulator:
        """The same, with these multiples of its `data_names`."""
        other, (certain, uncertain) = copy.copy(self), np.split(factors, [len(self._certain)])
        other._numbers, other._rents = self._numbers * certain, self._rents
        if (uncertain != 1).any():
            other._data = self._data * uncertain[:, None]
        return other

    def work(self, rule: Traceable) -> int:
        """The steps of one simulation, as a measure of time that is the same on any machine."""
        return len(self.code(rule).steps) * len(self._data) * len(self.prices)

    def code(self, rule: Traceable) -> Code:
        if self._last_traced is None or self._last_traced[0] is not rule:  # hashing a rule is slow
            code = _traced(self.network.stated, rule, self.scenarios.quantities, self._certain)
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
        """`multipliers` are charged, by material, for each unit that is not served on time."""
        prices = self.prices
        if multipliers is not None:
            prices = prices.copy()
            prices[self.warmup :, len(self.form.column_sizes) :] = multipliers[
                self.network.demanded
            ]
        return self._run(rule, parameters, prices, slopes, state, means, totals)

    def run_pairs(
        self, rule: Traceable, parameters: Floats, stretch: Stretch, perturbation: Perturbation
    ) -> Sample:
        """Simulate each path of a stretch twice: with its perturbation, and with the opposite.

        The first half of the result's paths has the perturbations, and the second their opposites.
        """
        job = self._job_for(rule, parameters, stretch)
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
        done = self._runner.run(job)
        return Sample(totals=done.totals, first_end=done.first_end, slopes=done.scalar_slopes)

    def run_backward(
        self, rule: Traceable, parameters: Floats, stretch: Stretch, multipliers: Floats
    ) -> Sample:
        """Simulate a stretch with the slopes of its mean cost. `multipliers` are as in `run`."""
        job = self._job_for(rule, parameters, stretch)
        prices = self._all_prices[stretch.periods].copy()
        prices[:, len(self.form.column_sizes) :] = multipliers[self.network.demanded]
        prices[: stretch.warmup] = 0
        done = self._runner.run(replace(job, prices=prices), slopes=True)
        slopes = done.scalar_slopes[:, : parameters.shape[1]]
        return Sample(totals=done.totals, first_end=done.first_end, slopes=slopes)

    def _job_for(self, rule: Traceable, parameters: Floats, stretch: Stretch) -> Job:
        periods = stretch.periods
        prices = self._all_prices[periods]
        paths = len(stretch.blocks) * LANES
        return Job(
            code=self.code(rule),
            start=stretch.start,
            scalars=np.concatenate([parameters[periods], self._numbers[periods]], axis=1),
            prices=np.zeros(prices.shape),
            data=self._data[stretch.blocks, periods],
            weights=np.full((len(stretch.blocks), LANES), 1 / paths),
            tallies=self._tallies(prices, stretch.warmup),
        )

    def demand_in(self, stretch: Stretch) -> Floats:
        """By material, the mean total demand on the paths of a stretch, after its warm-up."""
        periods = slice(stretch.periods.start + stretch.warmup, stretch.periods.stop)
        demand = self.mean_data["demand"][periods].sum(axis=0)
        drawn = self._data[stretch.blocks, periods].sum(axis=1).mean(axis=(0, 2))
        for name, total in zip(self.scenarios.quantities, drawn, strict=True):
            kind, _, node = name.partition(".")
            if kind == "demand":
                demand[self.network.index[node]] = total
        return np.asarray(demand)

    def demand_by_scenario(self) -> Floats:
        """By material and scenario, the total demand after the warm-up."""
        known = self.network.known("demand", self.scenarios.periods[self.warmup :]).sum(axis=0)
        demand = np.repeat(known[:, None], len(self.scenarios), axis=1)
        for name, paths in zip(self.scenarios.quantities, self.scenarios.values, strict=True):
            kind, _, node = name.partition(".")
            if kind == "demand":
                demand[self.network.index[node]] = paths[self.warmup :].sum(axis=0)
        return demand

    def missed_by_path(self, totals: Floats) -> Floats:
        """By material and path, the demand not served on time, from a run's `totals`."""
        missed = np.zeros((len(self.network.materials), totals.shape[1]))
        missed[self.network.demanded] = totals[len(self.form.column_sizes) :]
        return missed

    def trajectory(self, rule: Traceable, parameters: Floats) -> Trajectory:
        count, (periods, outputs) = len(self.scenarios), self.prices.shape
        require_memory(
            64.0 * count * periods * (len(self.network.materials) + len(self.network.units)),
            "The trajectories",
            "Simulate fewer scenarios.",
        )
        lanes = min(math.ceil(count / WIDTH) * WIDTH, LANES)  # a few paths need no whole block
        record = np.empty((len(self._data), periods, outputs, lanes))
        self._run(rule, parameters, self.prices, False, None, False, record=record)
        flat = record.transpose(1, 0, 3, 2).reshape(periods, len(record) * lanes, outputs)[
            :, :count
        ]
        steps = np.arange(periods)[:, None], np.arange(count)
        return self._flows(flat, self.scenarios.data(self.network, "demand", *steps))

    def mean_trajectory(self, run: Run) -> Trajectory:
        return self._flows(run.means[:, None], self.mean_data["demand"][:, None])

    def missed(self, run: Run) -> Floats:
        """The mean demand not served on time, by period and material."""
        missed = np.zeros((len(run.means), len(self.network.materials)))
        missed[:, self.network.demanded] = run.means[:, len(self.form.column_sizes) :]
        return missed

    def data_slopes(self, run: Run) -> dict[str, float]:
        """The cost's slope in the logarithm of each of the `data_names`, over all periods."""
        slopes = run.raw_data_slopes.copy()  # the kernel has weighed the uncertain ones already
        slopes[:, : len(self._certain)] *= np.where(np.abs(self._numbers) < 1e300, self._numbers, 0)
        return dict(zip(self.data_names, slopes.sum(axis=0).tolist(), strict=True))

    def end_state(self, run: Run) -> State:
        """A final state, moved back to the first period: the mean, unless the plant has lots.

        With lots it is that of the first scenario. A mean would hold a fraction of a pack, which
        no whole pack and no whole demand could ever remove.
        """
        state = self.form.state(self.state.period, run.first_end if self.network.lots else run.end)
        overlap = np.minimum(state.stock - self.network.min_stock, state.backlog).clip(0)
        return replace(
            state,
            stock=state.stock - overlap,
            backlog=state.backlog - overlap,
            observed=self.state.observed,
        )

    def _flows(self, outputs: Floats, demand: Floats) -> Trajectory:
        flows = {name: self.form.unpack(outputs, name) for name in self.form.columns}
        return Trajectory(**flows, demand=demand)

    @cached_property
    def mean_data(self) -> dict[str, Floats]:
        steps = np.arange(len(self.prices))
        mean = self.scenarios.mean() if len(steps) else self.scenarios
        return {kind: mean.data(self.network, kind, steps, 0 * steps) for kind in QUANTITY_KINDS}

    @cached_property
    def _rents(self) -> float:
        """What limited flows with a negative reduced price can earn: no cost lies far below."""
        if not (self.prices < 0).any():
            return 0.0
        limits = np.nan_to_num(self.form.bounds(self.mean_data)[1], posinf=0)
        return float(-(np.minimum(self.prices[:, : limits.shape[1]], 0) * limits).sum())

    def _run(
        self,
        rule: Traceable,
        parameters: Floats,
        prices: Floats,
        slopes: bool,
        state: State | None,
        with_means: bool,
        with_totals: bool = False,
        record: Floats | None = None,
    ) -> Run:
        start = self.start if state is None else self.form.vector(state)
        job = Job(
            code=self.code(rule),
            start=start,
            scalars=np.concatenate([parameters, self._numbers], axis=1),
            prices=prices,
            data=self._data,
            weights=self._weights,
            tallies=self._tallies(prices, self.warmup) if with_totals else None,
        )
        done = self._runner.run(job, slopes=slopes, means=with_means, record=record)
        count = len(self.scenarios)
        costs = done.costs[:count]
        return Run(
            costs=costs,
            mean_cost=float(np.add.reduce(costs * self.scenarios.probability)) + self._rents,
            means=done.means,
            end=done.mean_end,
            first_end=done.first_end,
            totals=done.totals[:, :count],
            slopes=done.scalar_slopes[:, : parameters.shape[1]],
            raw_data_slopes=done.scalar_slopes[:, parameters.shape[1] :],
            state_slopes=done.state_slopes,
        )

    def _tallies(self, prices: Floats, warmup: int) -> Floats:
        """Each flow counts at its price, and the demand that is not served on time by amount."""
        tallies = prices.copy()
        tallies[:, len(self.form.column_sizes) :] = 1
        tallies[:warmup] = 0
        return tallies


@lru_cache(maxsize=256)
def _traced(
    network: Network, rule: Traceable, uncertain: tuple[str, ...], certain: tuple[str, ...]
) -> Code:
    tape = Tape()
    state = [tape.step(STATE, i) for i in range(len(matrices_of(network).state_lag))]
    data = {name: tape.step(SCALAR, rule.width + i) for i, name in enumerate(certain)}
    data |= {name: tape.step(DATA, i) for i, name in enumerate(uncertain)}
    ledger = Ledger(network, tape, state, data)
    rule.decide(ledger, [tape.step(SCALAR, i) for i in range(rule.width)])
    return tape.finish(*ledger.close())
