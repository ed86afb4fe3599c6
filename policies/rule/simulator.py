"""Runs the rule on scenarios: the cost, its gradient, and what happens on the way."""

from __future__ import annotations

import math
import os
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from lpkit.arrays import Floats, Ints
from netmodel import Network, Scenarios, State, Trajectory
from netmodel.limits import require_memory
from netmodel.period import period_of
from netmodel.steady import LIMITED
from policies.rule import kernel
from policies.rule.choices import Choices, layout_of
from policies.rule.lanes import LANES
from policies.rule.period import Given, Period
from policies.rule.tape import DATA, SCALAR, STATE, Code, Tape, Value

_WORK_PER_PART = 400_000  # steps on a block of lanes: a few milliseconds
_MOST_PARTS = 8
_MOST_COMPILED = 256


@dataclass(frozen=True, eq=False)
class Run:
    """Costs by scenario, mean flows by period and output, and slopes if they were asked for.

    The costs are reduced by the closing values, so they leave out what no decision can change.
    """

    costs: Floats
    mean_cost: float
    means: Floats
    end: Floats  # the mean final state
    level_slopes: Floats
    state_slopes: Floats


class Simulator:
    """The rule on one set of scenarios from one state, for any choices and levels.

    Levels are an array by period and by `layout.columns`.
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
        self.network, self.scenarios, self.state = network, scenarios, state
        self.layout, self.threads = layout_of(network), threads or os.cpu_count() or 1
        self.width = len(self.layout.column_materials)
        self.warmup, periods = warmup, scenarios.periods

        # Certain data are numbers of the period, after the levels.
        known = {kind: network.known(kind, periods) for kind in ("supply", "demand", "capacity")}
        certain = {
            name: known[name.partition(".")[0]][:, network.index[name.partition(".")[2]]]
            for name in network.quantities
            if name not in scenarios.quantities
        }
        certain = {name: values for name, values in certain.items() if np.isfinite(values).any()}
        for i in np.flatnonzero(np.isfinite(network.room) & (network.room > 0)):
            certain[f"room.{network.materials[i]}"] = np.full(len(periods), network.room[i])
        self._certain = tuple(certain)
        self._scalars = np.column_stack([np.zeros((len(periods), self.width)), *certain.values()])

        self._held = np.flatnonzero(network.storable | network.backordered)
        self._slots = np.arange(state.in_progress.shape[1]) < network.lead_time[:, None]
        period, self.values = period_of(network), values
        masks = {name: flow.mask for name, flow in period.flows.items()}
        masks["served"] = network.demanded
        self.columns: dict[str, Ints] = {name: np.flatnonzero(mask) for name, mask in masks.items()}
        edges = np.cumsum([0, *map(len, self.columns.values())])
        self._spans = dict(zip(self.columns, map(slice, edges, edges[1:]), strict=True))
        self.prices = np.zeros((len(periods), edges[-1]))
        for name, price in period.prices(periods, values).items():
            self.prices[warmup:, self._spans[name]] = price[warmup:, self.columns[name]]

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

    def work(self, choices: Choices) -> int:
        """The steps of one simulation, as a measure of time that is the same on any machine."""
        return len(self.code(choices).steps) * len(self._data) * len(self._scalars)

    def run(
        self, choices: Choices, levels: Floats, slopes: bool = False, state: State | None = None
    ) -> Run:
        return self._run(choices, levels, slopes, state, np.empty((0, 0, 0, 0)))

    def trajectory(
        self, choices: Choices, levels: Floats, state: State | None = None
    ) -> Trajectory:
        count, (periods, outputs) = len(self.scenarios), self.prices.shape
        require_memory(
            64.0 * count * periods * (len(self.network.materials) + len(self.network.units)),
            "The trajectories",
            "Simulate fewer scenarios.",
        )
        record = np.empty((len(self._data), periods, outputs, LANES))
        self._run(choices, levels, False, state, record)
        flat = record.transpose(1, 0, 3, 2).reshape(periods, -1, outputs)[:, :count]
        steps = np.arange(periods)[:, None], np.arange(count)
        demand = self.scenarios.data(self.network, "demand", *steps)
        flows = {name: self.flow(flat, name) for name in period_of(self.network).flows}
        return Trajectory(**flows, demand=demand)

    def flow(self, outputs: Floats, name: str) -> Floats:
        """One kind of output over all units or materials, from an array that ends in outputs."""
        size = len(self.network.units if name == "rates" else self.network.materials)
        values = np.zeros((*outputs.shape[:-1], size))
        values[..., self.columns[name]] = outputs[..., self._spans[name]]
        return values

    def split_state(self, vector: Floats) -> tuple[Floats, Floats]:
        """A state vector's entries by material, and by unit and periods until arrival."""
        net, in_progress = np.zeros(len(self.network.materials)), np.zeros(self._slots.shape)
        net[self._held], in_progress[self._slots] = np.split(vector, [len(self._held)])
        return net, in_progress

    def state_at(self, vector: Floats) -> State:
        net, in_progress = self.split_state(vector)
        stock, backlog = np.maximum(net, 0), np.maximum(-net, 0)
        return replace(self.state, stock=stock, backlog=backlog, in_progress=in_progress)

    @cached_property
    def _rents(self) -> float:
        """What limited flows with a negative reduced price can earn: no cost lies far below."""
        if not (self.prices < 0).any():
            return 0.0
        mean, steps = self.scenarios.mean(), np.arange(len(self.prices))
        rents = 0.0
        for kind, name in (*LIMITED.items(), ("demand", "lost")):
            limit = np.nan_to_num(mean.data(self.network, kind, steps, steps * 0), posinf=0)
            rents -= (np.minimum(self.flow(self.prices, name), 0) * limit).sum()
        return rents

    @cached_property
    def _start(self) -> Floats:
        return self._vector(self.state)

    def _vector(self, state: State) -> Floats:
        return np.append((state.stock - state.backlog)[self._held], state.in_progress[self._slots])

    def _run(
        self, choices: Choices, levels: Floats, slopes: bool, state: State | None, record: Floats
    ) -> Run:
        code, blocks = self.code(choices), len(self._data)
        start = self._start if state is None else self._vector(state)
        self._scalars[:, : self.width] = levels
        # The parts depend on the problem alone, so sums are the same for any number of threads.
        parts = max(
            1,
            min(
                blocks,
                _MOST_PARTS,
                len(code.steps) * blocks * len(self._scalars) * (1 + 2 * slopes) // _WORK_PER_PART,
            ),
        )
        edges = [blocks * part // parts for part in range(parts + 1)]
        cost, means = np.zeros((blocks, LANES)), np.zeros((parts, *self.prices.shape))
        d_levels = np.zeros((parts, len(self._scalars) * slopes, self.width))
        d_start, end = np.zeros((2, parts, len(start)))
        threads = min(self.threads, parts)

        def work(thread: int) -> None:
            kept = len(self._scalars) if slopes else 1
            room = (
                self._scratch((thread, "registers"), code.registers),
                self._scratch((thread, "slopes"), code.registers),
                self._scratch((thread, "state"), len(start)),
                np.empty((kept, len(code.steps)), np.uint64),
                self._scratch((thread, "operands"), kept, 2 * code.products),
            )
            for part, (first, last) in list(enumerate(pairwise(edges)))[thread::threads]:
                own = slice(first, last)
                kernel.run(
                    *(code.steps, code.constants, code.next_state, code.outputs),
                    *(
                        start,
                        self._scalars,
                        self.prices,
                        self._data[own],
                        self._weights[own],
                        *room,
                    ),
                    *(
                        cost[own],
                        means[part],
                        end[part],
                        record[own],
                        d_levels[part],
                        d_start[part],
                    ),
                )

        if threads == 1:
            work(0)
        else:
            with ThreadPoolExecutor(threads) as pool:
                list(pool.map(work, range(threads)))
        mean_cost = float((cost * self._weights).sum()) + self._rents
        costs = cost.reshape(-1)[: len(self.scenarios)]
        return Run(costs, mean_cost, means.sum(0), end.sum(0), d_levels.sum(0), d_start.sum(0))

    def _scratch(self, key: tuple[int, str], *shape: int) -> Floats:
        """Room for rows of lanes, kept from run to run."""
        size = math.prod(shape) * LANES
        if key not in self._work or len(self._work[key]) < size:
            require_memory(8.0 * size, "The simulation", "Look fewer periods ahead.")
            raw = np.zeros(size + 8)
            self._work[key] = raw[-raw.ctypes.data % 64 // 8 :][:size]  # on whole cache lines
        return self._work[key][:size].reshape(*shape, LANES)

    def code(self, choices: Choices) -> Code:
        compiled, key = self.layout.compiled, (choices, self.scenarios.quantities, self._certain)
        if (code := compiled.get(key)) is None:
            if len(compiled) >= _MOST_COMPILED:
                compiled.clear()
            code = compiled[key] = self._trace(choices)
        return code

    def _trace(self, choices: Choices) -> Code:
        network, layout, tape = self.network, self.layout, Tape()
        state = (tape.step(STATE, i) for i in range(len(self._start)))
        scalars = (tape.step(SCALAR, i) for i in range(self._scalars.shape[1]))
        net = {network.materials[i]: next(state) for i in self._held}
        in_progress = {
            unit: [next(state) for _ in range(lead_time)]
            for unit, lead_time in zip(network.units, network.lead_time, strict=True)
            if lead_time
        }
        levels, disposal_levels, ceilings, data = (
            {name: next(scalars) for name in names}
            for names in (*layout.columns.values(), self._certain)
        )
        data |= {name: tape.step(DATA, i) for i, name in enumerate(self.scenarios.quantities)}

        def of_kind(kind: str) -> dict[str, Value]:
            return {
                n.partition(".")[2]: value for n, value in data.items() if n.startswith(f"{kind}.")
            }

        limits = of_kind("capacity") | {
            n: value for n, value in data.items() if n.startswith("supply.")
        }
        room = {
            network.materials[i]: tape.zero for i in np.flatnonzero(network.room == 0)
        } | of_kind("room")
        given = Given(
            net, in_progress, of_kind("demand"), limits, room, levels, disposal_levels, ceilings
        )
        period = Period(network, choices, tape, given)
        stock, backlog = period.flows["stock"], period.flows["backlog"]
        after = [stock.get(m, tape.zero) - backlog.get(m, tape.zero) for m in net]
        after += [rate for rates in period.in_progress.values() for rate in rates]
        return tape.finish(after, [v for name in self.columns for v in period.flows[name].values()])
