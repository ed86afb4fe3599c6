"""What a strategy recommends."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

from netmodel import Decision, Trajectory, advance
from netmodel.dynamics.operation import as_observed, net_stock
from netmodel.dynamics.trajectory import part_of
from policies.core.problem import Problem
from policies.simulation.policy import Policy
from policies.simulation.simulation import Evaluation, PricedRun, RecordedRun, Simulation


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """`Plan` documents each of these."""

    problem: Problem
    status: str
    decision: Decision
    stock: dict[str, float]
    costs: Mapping[str, float]
    _simulate: Callable[[int | None], Trajectory]
    strategy: str = ""
    bound: float | None = None
    policy: Policy | None = None
    holdout: Evaluation | None = None
    size: Mapping[str, int] | None = None
    seconds: float = 0.0
    notes: tuple[str, ...] = ()
    closing: float = 0.0
    certificate: Mapping[str, Any] | None = None
    implied_costs: Mapping[str, float] = field(default_factory=dict)
    against: Mapping[str, Any] | None = None
    _multipliers: Mapping[str, float] = field(default_factory=dict)  # the targets' own multipliers
    _out_of_reach: tuple[str, ...] = ()  # the targets that no fine could enforce
    _obstacles: tuple[str, ...] = ()  # the limits in their way
    _tally: Callable[[Problem], PricedRun] | None = None  # on other scenarios, without a policy
    _marginal: Callable[[], dict[str, float] | None] = lambda: None
    _warnings: tuple[str, ...] = ()  # those of the notes that change how the answer is to be read

    def __getstate__(self) -> dict[str, Any]:
        """Plain data in place of the functions, which may hold on to a solver."""
        simulate = (
            partial(_first_scenarios, self._simulate(None))
            if self._is_a_record
            else partial(_simulated, self.problem, self.policy)
        )
        state = {key: value for key, value in vars(self).items() if key != "_own"}
        marginal = partial(_given, self.marginal_values)
        return state | {"_simulate": simulate, "_marginal": marginal, "_tally": None}

    @property
    def _is_a_record(self) -> bool:
        """Whether its trajectories are a model's solution, which no policy would repeat."""
        return not self.policy or self.strategy == "logic"

    @cached_property
    def marginal_values(self) -> dict[str, float] | None:
        """What one more unit of each capacity, supply and tank saves a period, the most first."""
        values = self._marginal()
        return values and dict(sorted(values.items(), key=lambda item: -item[1]))

    @property
    def targets(self) -> dict[str, dict[str, Any]]:
        """By material: its `target`, what is `reached`, whether it is `met`, its `implied_cost`."""
        found = self._outlook.targets if self.problem.network.targets else {}
        return {m: own | {"implied_cost": self.implied_costs.get(m)} for m, own in found.items()}

    @cached_property
    def _own(self) -> PricedRun:
        """On its own scenarios."""
        if self.policy and not self._is_a_record:
            return Simulation(self.problem, self.policy)
        return RecordedRun(self.problem, self._simulate(None))

    @cached_property
    def _outlook(self) -> Evaluation:
        return self.holdout or self._own.evaluation()


def _first_scenarios(run: Trajectory, count: int | None) -> Trajectory:
    return part_of(run, scenarios=slice(count))


def _simulated(problem: Problem, policy: Any, count: int | None) -> Trajectory:
    return Simulation(problem, policy).trajectory(count)


def _given(values: dict[str, float] | None) -> dict[str, float] | None:
    return values


def total_cost(solution: Solution) -> float:
    return sum(solution.costs.values())


def relative_gap(solution: Solution) -> float | None:
    if solution.bound is None:
        return None
    cost = total_cost(solution)
    return max(cost - solution.bound, 0) / abs(cost) if abs(cost) > 1e-9 else 0.0


def make_solution(
    problem: Problem,
    status: str,
    decision: Decision,
    costs: Mapping[str, float],
    simulate: Callable[[int | None], Trajectory],
    **details: Any,
) -> Solution:
    """A plan whose decision has been checked for feasibility."""
    return Solution(
        problem=problem,
        status=status,
        decision=decision,
        stock=stock_after(problem, decision),
        costs=costs,
        _simulate=simulate,
        **details,
    )


def stock_after(problem: Problem, decision: Decision) -> dict[str, float]:
    network = problem.network
    after, _ = advance(network, as_observed(problem.state, problem.scenarios), decision)
    net = net_stock(network, after).tolist()
    held = network.storable | network.backordered
    return {name: net[i] for i, name in enumerate(network.materials) if held[i]}
