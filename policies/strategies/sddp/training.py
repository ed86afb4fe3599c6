"""Forward passes find states worth knowing about, and backward passes add a cut at each."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from lpkit.arrays import Floats
from netmodel import Scenarios, Trajectory
from netmodel.core.limits import require_memory
from netmodel.network.receipts import due_in
from policies.core.problem import Problem
from policies.strategies.sddp.lattice import Lattice, chain_states
from policies.strategies.sddp.solvers import solver_for
from policies.strategies.sddp.stage import Cuts, Outcomes, Stage, StageSolver

WORK_A_SECOND = 2e9  # roughly; effort is counted in work, so that a seed gives one answer
_WORK_OF_A_VISIT = 1.2e5  # Python's share
_FEWEST_PASSES = 120
_EXPLORING = 12  # one pass in so many takes all outcomes as equally likely, to see the rare ones


@dataclass(kw_only=True)
class Budget:
    """When to stop: after so much work or so many passes, at a deadline, or on Ctrl-C."""

    work: float = np.inf
    deadline: float = np.inf
    passes: float = np.inf
    report: Callable[[float], object] = field(default=lambda bound: None)
    interrupted: list[bool] = field(default_factory=list)  # shared with its parts

    def share(self, part: float) -> Budget:
        """A part of what is left, which is taken off this budget's work."""
        now, work = time.perf_counter(), self.work * part
        self.work -= work if work < np.inf else 0
        deadline = now + (self.deadline - now) * part
        return Budget(
            work=work,
            deadline=deadline,
            passes=self.passes,
            report=self.report,
            interrupted=self.interrupted,
        )

    @property
    def is_spent(self) -> bool:
        return self.work <= 0 or time.perf_counter() >= self.deadline or bool(self.interrupted)


class _Node(NamedTuple):
    outcomes: Outcomes
    cuts: Cuts
    solver: StageSolver


class Training:
    """The cuts of one lattice. `bounds` has the bound after each pass, in the user's money."""

    def __init__(
        self,
        problem: Problem,
        lattice: Lattice,
        generator: np.random.Generator,
        solver: Callable[[Stage, Floats, Cuts], StageSolver] = solver_for,
    ) -> None:
        network, periods = problem.network, problem.scenarios.periods
        stage = self._stage = Stage(network, periods, problem.state, problem.values)
        self._layers, self._generator, self._problem = lattice.layers, generator, problem
        cells = sum(layer.values[0].size if len(layer.values) else 1 for layer in lattice.layers)
        require_memory(
            40.0 * cells * stage.costs.shape[1], "The lattice", "Look fewer periods ahead."
        )
        self._nodes: list[dict[int, _Node]] = []
        outcomes = []
        unlimited = []
        mean_rights = []
        chance = np.ones(1)
        owed = problem.state.backlog
        self.bill = 0.0
        for period, layer in zip(periods, lattice.layers, strict=True):
            chance = chance @ layer.transitions
            count = len(layer.probability)
            flat = layer.values.reshape(len(layer.values), 1, len(chance) * count)
            weights = np.tile(layer.probability, len(chance))
            own, owed = stage.outcomes(
                Scenarios(lattice.quantities, flat, weights, period), 0, owed
            )
            reached = np.flatnonzero(chance).tolist()
            outcomes.append({s: own.take(slice(s * count, (s + 1) * count)) for s in reached})
            unlimited.append(np.isinf(own.upper).any(axis=0))
            mean_rights.append((chance.repeat(count) * own.probability) @ own.right)
            balances = stage.form.rows["balance"]
            net_demand = mean_rights[-1][balances] * stage.form.row_sizes[balances]
            self.bill += float(net_demand @ problem.values)
        self.bill += float(due_in(network, problem.state, periods).sum(axis=0) @ problem.values)
        costs, self._offset = stage.without_rays(np.array(unlimited), np.array(mean_rights))
        floor = 0.0
        for cost, by_state in zip(costs[::-1], outcomes[::-1], strict=True):
            nodes = {}
            for state, own in by_state.items():
                cuts = Cuts.above(floor, len(stage.start))
                nodes[state] = _Node(own, cuts, solver(stage, cost, cuts))
            self._nodes.insert(0, nodes)
            earns = cost < 0
            floor += min(
                float((own.upper[:, earns] @ cost[earns]).min()) for own in by_state.values()
            )
        self.bounds: list[float] = []
        self._is_tight = False  # the last pass added no cut

    @property
    def bound(self) -> float:
        return self.bounds[-1]

    @property
    def has_settled(self) -> bool:
        """Whether the later half of the passes gained next to nothing. Patience wears thin."""
        passes = len(self.bounds)
        if self._is_tight and not self._problem.network.uncertain:
            return True
        if passes < _FEWEST_PASSES:
            return False
        gain = self.bound - self.bounds[passes // 2]
        return gain <= min(1e-3 * (passes / 1500) ** 2, 2e-3) * abs(self.bound - self.bill) + 1e-12

    def train(self, budget: Budget) -> None:
        """At least one pass, unless Ctrl-C cuts that short."""
        try:
            while not self.bounds or not (
                budget.is_spent or len(self.bounds) >= budget.passes or self.has_settled
            ):
                budget.work -= self.one_pass()
                budget.report(self.bound)
        except KeyboardInterrupt:
            budget.interrupted.append(True)
            if not self.bounds:
                raise

    def one_pass(self) -> float:
        """Returns the work that it took."""
        states, chain, work = [self._stage.start[None]], 0, 0.0
        draws = self._generator.random((len(self._layers), 2))
        for layer, nodes, (first, second) in zip(
            self._layers[:-1], self._nodes, draws, strict=False
        ):
            chain = _pick(layer.transitions[chain], first)
            outcome = _pick(layer.probability, second)
            if len(self.bounds) % _EXPLORING == _EXPLORING - 1:
                outcome = int(second * len(layer.probability))
            solved = nodes[chain].solver.solve(
                states[-1], nodes[chain].outcomes.take(slice(outcome, outcome + 1))
            )
            states.append(solved.states)
            work += solved.work + _WORK_OF_A_VISIT
        self._is_tight = True
        for step in reversed(range(len(self._layers))):
            state, transitions = states[step], self._layers[step].transitions
            planes = np.zeros((transitions.shape[1], 1 + state.shape[1]))
            for chain, node in self._nodes[step].items():
                node.cuts.now = len(self.bounds)
                solved = node.solver.solve(state, node.outcomes)
                planes[chain, 0], planes[chain, 1:] = (
                    solved.values @ node.outcomes.probability,
                    solved.slope,
                )
                work += solved.work + _WORK_OF_A_VISIT
            planes = transitions @ planes
            for chain, node in self._nodes[step - 1].items() if step else ():
                count = node.cuts.count
                node.cuts.add(planes[chain, 0], planes[chain, 1:], state[0])
                self._is_tight &= node.cuts.count == count
        bound = float(planes[0, 0]) * self._stage.money + self.bill + self._offset
        self.bounds.append(max([bound, *self.bounds[-1:]]))
        return work

    def trajectory(self, scenarios: Scenarios) -> Trajectory:
        """What the cuts decide on scenarios of the case's own laws."""
        stage, network, count = self._stage, self._problem.network, len(scenarios)
        flows, states = (
            np.empty((len(self._layers), count, stage.costs.shape[1])),
            stage.start[None],
        )
        owed = self._problem.state.backlog
        for step, nodes in enumerate(self._nodes):
            outcomes, owed = stage.outcomes(scenarios, step, owed)
            chains = chain_states(network, scenarios, step)
            after = np.empty((count, len(stage.start)))
            for chain in np.unique(chains).tolist():
                rows = np.flatnonzero(chains == chain)
                solved = nodes[chain].solver.solve(
                    states[rows] if step else states, outcomes.take(rows if step else rows[:1])
                )
                flows[step, rows], after[rows] = solved.flows, solved.states
            states = after
        named = {
            name: stage.form.unpack(flows * stage.form.column_sizes, name)
            for name in stage.form.columns
        }
        steps = np.arange(len(self._layers))[:, None], np.arange(count)
        return Trajectory(**named, demand=scenarios.data(network, "demand", *steps))


def _pick(probability: Floats, uniform: float) -> int:
    if len(probability) == 1:
        return 0
    tops = probability.cumsum()
    return int(tops.searchsorted(uniform * tops[-1], "right"))
