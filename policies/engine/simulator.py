"""Runs a rule on scenarios: the cost, its gradient, and what happens on the way."""

from __future__ import annotations

import copy
import math
import os
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cache, cached_property, lru_cache
from typing import Any, Protocol

import numpy as np

from lpkit.arrays import Floats
from netmodel import Network, Scenarios, State, Trajectory
from netmodel.limits import require_memory
from netmodel.matrices import matrices_of
from netmodel.network import QUANTITY_KINDS
from netmodel.period import period_of
from policies.engine import kernel
from policies.engine.lanes import LANES, PARTS
from policies.engine.ledger import Ledger, chain_thresholds, fixed_limits
from policies.engine.tape import DATA, SCALAR, STATE, Code, Tape, Value

_WORK_PER_PART = 60_000  # steps on a block of lanes: under a millisecond
_MOST_PARTS = 8
_NO_RECORD = np.empty((0, 0, 0, 0))


class Rule(Protocol):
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
    slopes: Floats  # by period and parameter
    raw_data_slopes: Floats  # for `Simulator.data_slopes`
    state_slopes: Floats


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
        periods, self._start = scenarios.periods, form.vector(state)

        known = {kind: network.known(kind, periods) for kind in QUANTITY_KINDS}
        certain = {
            name: known[name.partition(".")[0]][:, network.index[name.partition(".")[2]]]
            for name in network.quantities
            if name not in scenarios.quantities
        }
        certain = {name: values for name, values in certain.items() if np.isfinite(values).any()}
        certain |= {name: np.full(len(periods), x) for name, x in fixed_limits(network).items()}
        certain |= chain_thresholds(network, periods)
        self._certain, self.data_names = tuple(certain), (*certain, *scenarios.quantities)
        self._numbers = np.column_stack([np.zeros((len(periods), 0)), *certain.values()])

        prices = form.pack(period_of(network).prices(periods, values))
        self.prices = np.pad(prices, ((0, 0), (0, network.demanded.sum())))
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
        self._work: dict[tuple[int, str], Floats] = {}
        self._ready: tuple[Rule, Code, dict[tuple[int, int], Any]] | None = None

    def scaled(self, factors: Floats) -> Simulator:
        """The same, with these multiples of its `data_names`."""
        other, (certain, uncertain) = copy.copy(self), np.split(factors, [len(self._certain)])
        other._numbers, other._rents = self._numbers * certain, self._rents
        if (uncertain != 1).any():
            other._data = self._data * uncertain[:, None]
        return other

    def work(self, rule: Rule) -> int:
        """The steps of one simulation, as a measure of time that is the same on any machine."""
        return len(self._prepared(rule)[0].steps) * len(self._data) * len(self.prices)

    def code(self, rule: Rule) -> Code:
        return _traced(self.network.stated, rule, self.scenarios.quantities, self._certain)

    def run(
        self,
        rule: Rule,
        parameters: Floats,
        slopes: bool = False,
        state: State | None = None,
        means: bool = True,
        fines: Floats | None = None,
    ) -> Run:
        """`fines` are charged, by material, for each unit of demand that is not served on time."""
        prices = self.prices
        if fines is not None:
            prices = prices.copy()
            prices[self.warmup :, len(self.form.column_sizes) :] = fines[self.network.demanded]
        return self._run(rule, parameters, prices, slopes, state, means, _NO_RECORD)

    def trajectory(self, rule: Rule, parameters: Floats) -> Trajectory:
        count, (periods, outputs) = len(self.scenarios), self.prices.shape
        require_memory(
            64.0 * count * periods * (len(self.network.materials) + len(self.network.units)),
            "The trajectories",
            "Simulate fewer scenarios.",
        )
        record = np.empty((len(self._data), periods, outputs, LANES))
        self._run(rule, parameters, self.prices, False, None, False, record)
        flat = record.transpose(1, 0, 3, 2).reshape(periods, len(record) * LANES, outputs)[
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
        """The mean final state, moved back to the first period."""
        state = self.form.state(self.state.period, run.end)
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
        rule: Rule,
        parameters: Floats,
        prices: Floats,
        slopes: bool,
        state: State | None,
        with_means: bool,
        record: Floats,
    ) -> Run:
        code, rooms = self._prepared(rule)
        blocks, (periods, outputs) = len(self._data), self.prices.shape
        start = self._start if state is None else self.form.vector(state)
        scalars = np.concatenate([parameters, self._numbers], axis=1)
        # The parts depend on the problem alone, so sums are the same for any number of threads.
        work = len(code.steps) * blocks * periods * (1 + 2 * slopes)
        parts = max(1, min(blocks, _MOST_PARTS, work // _WORK_PER_PART))
        parts -= parts % 2 * (parts > 1)
        cost, means = np.zeros((blocks, LANES)), np.zeros((parts, periods * with_means, outputs))
        d_scalars = np.zeros((parts, periods * slopes, scalars.shape[1] + self._data.shape[2]))
        ends = np.zeros((parts, 2, len(start)))
        threads, kept = min(self.threads, parts), periods if slopes else 1

        def run_parts(thread: int) -> None:
            if (thread, kept) not in rooms:
                rooms[thread, kept] = (
                    self._scratch((thread, "registers"), code.registers),
                    self._scratch((thread, "slopes"), code.registers),
                    self._scratch((thread, "state"), len(start)),
                    np.empty((kept, PARTS * len(code.steps)), np.uint8),
                    self._scratch((thread, "operands"), kept, 2 * code.products),
                )
            for part in range(thread, parts, threads):
                own = slice(blocks * part // parts, blocks * (part + 1) // parts)
                kernel.run(
                    *(code.steps, code.constants, code.next_state, code.outputs),
                    *(start, scalars, prices, self._data[own], self._weights[own]),
                    *rooms[thread, kept],
                    *(cost[own], means[part], ends[part, 0], record[own]),
                    *(d_scalars[part], ends[part, 1]),
                )

        others = [_pool(os.getpid()).submit(run_parts, thread) for thread in range(1, threads)]
        run_parts(0)
        for other in others:
            other.result()
        means, d_scalars, ends = (
            x[0] if parts == 1 else x.sum(0) for x in (means, d_scalars, ends)
        )
        costs = cost.reshape(-1)[: len(self.scenarios)]
        return Run(
            costs=costs,
            mean_cost=float(np.add.reduce(costs * self.scenarios.probability)) + self._rents,
            means=means,
            end=ends[0],
            slopes=d_scalars[:, : parameters.shape[1]],
            raw_data_slopes=d_scalars[:, parameters.shape[1] :],
            state_slopes=ends[1],
        )

    def _prepared(self, rule: Rule) -> tuple[Code, dict[tuple[int, int], Any]]:
        if self._ready is None or self._ready[0] is not rule:
            self._ready = rule, self.code(rule), {}
        return self._ready[1:]

    def _scratch(self, key: tuple[int, str], *shape: int) -> Floats:
        """Room for rows of lanes, kept from run to run."""
        size = math.prod(shape) * LANES
        if key not in self._work or len(self._work[key]) < size:
            require_memory(8.0 * size, "The simulation", "Look fewer periods ahead.")
            raw = np.zeros(size + 8)
            self._work[key] = raw[-raw.ctypes.data % 64 // 8 :][:size]  # on whole cache lines
        return self._work[key][:size].reshape(*shape, LANES)


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One for each process, since a fork leaves the threads behind."""
    return ThreadPoolExecutor(_MOST_PARTS)


@lru_cache(maxsize=256)
def _traced(
    network: Network, rule: Rule, uncertain: tuple[str, ...], certain: tuple[str, ...]
) -> Code:
    tape = Tape()
    state = [tape.step(STATE, i) for i in range(len(matrices_of(network).state_lag))]
    data = {name: tape.step(SCALAR, rule.width + i) for i, name in enumerate(certain)}
    data |= {name: tape.step(DATA, i) for i, name in enumerate(uncertain)}
    ledger = Ledger(network, tape, state, data)
    rule.decide(ledger, [tape.step(SCALAR, i) for i in range(rule.width)])
    return tape.finish(*ledger.close())
