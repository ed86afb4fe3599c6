"""This module trains SDDP's cuts on a lattice, and runs the plant by them.

Each pass has two halves. The forward pass follows one random path through the lattice under the
present cuts, which gives a trial state for each period. The backward pass goes from the last period
to the first. It solves every outcome at the trial state, and adds the expected cost and its slope
as a cut to the period before. The cost of the first period's LP is then a lower bound.
"""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from lpkit.arrays import Bools, Floats
from netmodel import Scenarios, Trajectory
from netmodel.core.limits import require_memory
from netmodel.network.receipts import due_in
from policies.core.problem import Problem
from policies.strategies.sddp.lattice import Lattice, chain_states
from policies.strategies.sddp.solvers import solver_for
from policies.strategies.sddp.stage import Cuts, Outcomes, Stage, StageSolver

# Effort is counted in arithmetic operations rather than in time, so that a seed gives one answer.
WORK_PER_SECOND = 2e9  # roughly
_WORK_PER_SOLVE = 1.2e5  # Python's overhead for one call of a solver

_BYTES_PER_COLUMN = 40.0  # for each outcome of the lattice
_EXPLORATION_INTERVAL = 12  # one pass in so many draws outcomes uniformly, to see the rare ones

# The bound has converged when the later half of the passes raised it by less than a tolerance,
# which is a share of the controllable cost. It grows with the square of the number of passes.
_MIN_PASSES = 120
_REFERENCE_PASSES = 1500
_REFERENCE_TOLERANCE = 1e-3  # after the reference number of passes
_MAX_TOLERANCE = 2e-3
_ROUNDING = 1e-12  # in money, for a controllable cost of 0

SolverFactory = Callable[[Stage, Floats, Cuts], StageSolver]


@dataclass(kw_only=True)
class Budget:
    """The limits at which a computation stops.

    Attributes:
        work: The arithmetic operations that are left. Whoever does work subtracts it.
        deadline: The value of `time.perf_counter()` at which to stop.
        passes: The most passes that one training may make.
        report: Called with the bound whenever there is a new one.
        interrupted: Not empty once Ctrl-C was pressed. It is a list so that a budget and its shares
            all see the same flag.
    """

    work: float = np.inf
    deadline: float = np.inf
    passes: float = np.inf
    report: Callable[[float], object] = field(default=lambda bound: None)
    interrupted: list[bool] = field(default_factory=list)

    def share(self, fraction: float) -> Budget:
        """Return a budget with this fraction of the work and time left, and deduct its work."""
        now = time.perf_counter()
        work = self.work * fraction
        if work < np.inf:
            self.work -= work
        return replace(self, work=work, deadline=now + (self.deadline - now) * fraction)

    @property
    def is_spent(self) -> bool:
        """Whether the work or the time has run out, or Ctrl-C was pressed."""
        return self.work <= 0 or time.perf_counter() >= self.deadline or bool(self.interrupted)


class _Node(NamedTuple):
    """One period in one chain state: its outcomes, the cuts for what follows, and its solver."""

    outcomes: Outcomes
    cuts: Cuts
    solver: StageSolver


class _StageData(NamedTuple):
    """A layer of the lattice as LP data.

    Attributes:
        outcomes: The outcomes of each chain state that can be reached.
        unlimited: By column, whether the flow has no upper limit in some outcome.
        mean_right: By row, the mean right-hand side.
    """

    outcomes: dict[int, Outcomes]
    unlimited: Bools
    mean_right: Floats


class Training:
    """The cuts of one lattice, and the lower bound that they give.

    Args:
        problem: The problem, whose scenarios give only the periods and the closing values.
        lattice: The outcomes to train on.
        generator: Draws the paths of the forward passes.
        solver: Makes each node's solver from the stage, the period's costs and the node's cuts.

    Attributes:
        bounds: The best bound after each pass, in the user's money.
        unavoidable_cost: The part of the bound that no decision changes: the expected demand at
            the closing values.
    """

    def __init__(
        self,
        problem: Problem,
        lattice: Lattice,
        generator: np.random.Generator,
        solver: SolverFactory = solver_for,
    ) -> None:
        stage = Stage(problem.network, problem.scenarios.periods, problem.state, problem.values)
        self._stage = stage
        self._layers = lattice.layers
        self._generator = generator
        self._problem = problem
        outcome_count = sum(
            layer.values[0].size if len(layer.values) else 1 for layer in lattice.layers
        )
        require_memory(
            _BYTES_PER_COLUMN * outcome_count * stage.costs.shape[1],
            "The lattice",
            "Look fewer periods ahead.",
        )
        periods = _periods_of(problem, lattice, stage)
        self.unavoidable_cost = _unavoidable_cost(problem, stage, periods)
        costs, self._offset = stage.bounded_costs(
            np.array([period.unlimited for period in periods]),
            np.array([period.mean_right for period in periods]),
        )
        self._nodes = _make_nodes(stage, costs, periods, solver)
        self.bounds: list[float] = []
        self._added_no_cut = False  # in the last pass

    @property
    def bound(self) -> float:
        """The best lower bound so far, in the user's money."""
        return self.bounds[-1]

    @property
    def has_converged(self) -> bool:
        """Whether more passes are unlikely to raise the bound by much."""
        passes = len(self.bounds)
        if self._added_no_cut and not self._problem.network.uncertain:
            return True
        if passes < _MIN_PASSES:
            return False
        gain = self.bound - self.bounds[passes // 2]
        tolerance = min(_REFERENCE_TOLERANCE * (passes / _REFERENCE_PASSES) ** 2, _MAX_TOLERANCE)
        return gain <= tolerance * abs(self.bound - self.unavoidable_cost) + _ROUNDING

    def train(self, budget: Budget) -> None:
        """Make passes until the bound converges or the budget is spent, but at least one.

        Ctrl-C ends the training and is noted in the budget. It is raised again only if there is no
        bound yet.
        """
        try:
            while not self.bounds or not self._should_stop(budget):
                budget.work -= self.one_pass()
                budget.report(self.bound)
        except KeyboardInterrupt:
            budget.interrupted.append(True)
            if not self.bounds:
                raise

    def one_pass(self) -> float:
        """Make a forward and a backward pass, record the bound, and return the work it took."""
        states, work = self._forward_pass()
        first_period_cost, work = self._backward_pass(states, work)
        bound = first_period_cost * self._stage.cost_unit + self.unavoidable_cost + self._offset
        if self.bounds:  # dropping idle cuts can lower it
            bound = max(bound, self.bound)
        self.bounds.append(bound)
        return work

    def trajectory(self, scenarios: Scenarios) -> Trajectory:
        """Return what the cuts decide on scenarios that follow the network's distributions."""
        stage = self._stage
        network = self._problem.network
        count = len(scenarios)
        flows = np.empty((len(self._layers), count, stage.costs.shape[1]))
        states = stage.start[None]
        max_owed = self._problem.state.backlog
        for step, nodes in enumerate(self._nodes):
            outcomes, max_owed = stage.outcomes(scenarios, step, max_owed)
            chain_state_of = chain_states(network, scenarios, step)
            next_states = np.empty((count, len(stage.start)))
            for chain_state in np.unique(chain_state_of).tolist():
                rows = np.flatnonzero(chain_state_of == chain_state)
                solver = nodes[chain_state].solver
                if step:
                    solved = solver.solve(states[rows], outcomes.take(rows))
                else:  # all scenarios share the present
                    solved = solver.solve(states, outcomes.take(rows[:1]))
                flows[step, rows] = solved.flows
                next_states[rows] = solved.states
            states = next_states
        unscaled = flows * stage.form.column_sizes
        by_name = {name: stage.form.unpack(unscaled, name) for name in stage.form.columns}
        steps = np.arange(len(self._layers))[:, None]
        demand = scenarios.data(network, "demand", steps, np.arange(count))
        return Trajectory(**by_name, demand=demand)

    def _should_stop(self, budget: Budget) -> bool:
        return budget.is_spent or len(self.bounds) >= budget.passes or self.has_converged

    def _forward_pass(self) -> tuple[list[Floats], float]:
        """Follow a random path, and return each period's opening state and the work it took."""
        states = [self._stage.start[None]]
        chain_state = 0
        work = 0.0
        is_exploring = len(self.bounds) % _EXPLORATION_INTERVAL == _EXPLORATION_INTERVAL - 1
        uniforms = self._generator.random((len(self._layers), 2))
        for layer, nodes, (for_chains, for_outcome) in zip(
            self._layers[:-1], self._nodes, uniforms, strict=False
        ):
            chain_state = _draw_index(layer.transitions[chain_state], for_chains)
            if is_exploring:
                outcome = int(for_outcome * len(layer.probability))
            else:
                outcome = _draw_index(layer.probability, for_outcome)
            node = nodes[chain_state]
            solved = node.solver.solve(states[-1], node.outcomes.take(slice(outcome, outcome + 1)))
            states.append(solved.states)
            work += solved.work + _WORK_PER_SOLVE
        return states, work

    def _backward_pass(self, states: list[Floats], work: float) -> tuple[float, float]:
        """Add cuts at each period's trial state, from the last period to the first.

        Returns:
            The scaled cost of the first period's LP, and `work` plus the work that this took.
        """
        self._added_no_cut = True
        for step in reversed(range(len(self._layers))):
            state = states[step]
            transitions = self._layers[step].transitions
            # A row for each chain state: the expected cost from here on, and then its slope.
            tangents = np.zeros((transitions.shape[1], 1 + state.shape[1]))
            for chain_state, node in self._nodes[step].items():
                node.cuts.current_pass = len(self.bounds)
                solved = node.solver.solve(state, node.outcomes)
                tangents[chain_state, 0] = solved.values @ node.outcomes.probability
                tangents[chain_state, 1:] = solved.slope
                work += solved.work + _WORK_PER_SOLVE
            expected = transitions @ tangents  # by the chain state of the period before
            if step:
                for chain_state, node in self._nodes[step - 1].items():
                    count = node.cuts.count
                    node.cuts.add(expected[chain_state, 0], expected[chain_state, 1:], state[0])
                    self._added_no_cut &= node.cuts.count == count
        return float(expected[0, 0]), work


def _periods_of(problem: Problem, lattice: Lattice, stage: Stage) -> list[_StageData]:
    """Turn each layer of the lattice into the data of its LPs."""
    periods = []
    chain_probability = np.ones(1)
    max_owed = problem.state.backlog
    for period, layer in zip(problem.scenarios.periods, lattice.layers, strict=True):
        chain_probability = chain_probability @ layer.transitions
        count = len(layer.probability)
        # Each pair of a chain state and an outcome becomes a scenario of one period.
        values = layer.values.reshape(len(layer.values), 1, len(chain_probability) * count)
        weights = np.tile(layer.probability, len(chain_probability))
        scenarios = Scenarios(lattice.quantities, values, weights, period)
        outcomes, max_owed = stage.outcomes(scenarios, 0, max_owed)
        by_chain_state = {
            chain_state: outcomes.take(slice(chain_state * count, (chain_state + 1) * count))
            for chain_state in np.flatnonzero(chain_probability).tolist()
        }
        unlimited = np.asarray(np.isinf(outcomes.upper).any(axis=0))
        mean_right = (chain_probability.repeat(count) * outcomes.probability) @ outcomes.right
        periods.append(_StageData(by_chain_state, unlimited, mean_right))
    return periods


def _unavoidable_cost(problem: Problem, stage: Stage, periods: list[_StageData]) -> float:
    """Return the constant that reducing the costs by the closing values leaves out of the LPs."""
    balances = stage.form.rows["balance"]
    cost = 0.0
    for period in periods:
        net_demand = period.mean_right[balances] * stage.form.row_sizes[balances]
        cost += float(net_demand @ problem.values)
    due = due_in(problem.network, problem.state, problem.scenarios.periods).sum(axis=0)
    return cost + float(due @ problem.values)


def _make_nodes(
    stage: Stage, costs: Floats, periods: list[_StageData], solver: SolverFactory
) -> list[dict[int, _Node]]:
    """Return the nodes by period and chain state, each with a floor as its only cut.

    The floor is the cost of the later periods if every flow that earns money ran at its limit.
    """
    nodes_by_period: list[dict[int, _Node]] = []
    floor = 0.0
    for cost, period in zip(costs[::-1], periods[::-1], strict=True):
        nodes = {}
        for chain_state, outcomes in period.outcomes.items():
            cuts = Cuts.from_floor(floor, len(stage.start))
            nodes[chain_state] = _Node(outcomes, cuts, solver(stage, cost, cuts))
        nodes_by_period.insert(0, nodes)
        earns = cost < 0
        floor += min(
            float((outcomes.upper[:, earns] @ cost[earns]).min())
            for outcomes in period.outcomes.values()
        )
    return nodes_by_period


def _draw_index(probability: Floats, uniform: float) -> int:
    """Return the index that a uniform number in [0, 1) picks from a discrete distribution."""
    if len(probability) == 1:
        return 0
    cumulative = probability.cumsum()
    return int(cumulative.searchsorted(uniform * cumulative[-1], "right"))
