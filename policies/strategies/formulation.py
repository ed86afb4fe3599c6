"""A strategy's model, which can be solved here or elsewhere, and the way back to a plan."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import lpkit
from netmodel import Balance, Decision, Trajectory
from netmodel.lp.balance import is_held_by_a_guess
from policies.core.problem import Problem
from policies.results.plan import Plan, make_plan
from policies.simulation.policy import Policy

_HELD = (
    "A unit with lots runs at the limit that was assumed for its rate, so a cheaper plan may "
    "exist. Give it a capacity."
)


class Formulation:
    """The balances, to which a subclass may add a policy."""

    start: Mapping[lpkit.Variable, Any] | None = None

    def __init__(self, problem: Problem, balance: Balance) -> None:
        self.problem, self.balance = problem, balance

    def solve(
        self, loaded: lpkit.LoadedModel | None = None, time_limit: float | None = None
    ) -> lpkit.Result:
        settings = self.problem.settings
        return (loaded or self.balance.model.load(settings.solver)).solve(
            time_limit=settings.time_limit if time_limit is None else time_limit,
            gap=self.gap(),
            threads=settings.threads,
            start=self.start,
            log=settings.log,
        )

    def gap(self) -> float | None:
        return self.problem.settings.gap

    def policy(
        self, result: lpkit.Result, trajectory: Trajectory, first: Decision
    ) -> Policy | None:
        return None

    def plan(self, result: lpkit.Result) -> Plan:
        if result.objective is None:
            stopped = result.status in ("time_limit", "limit", "interrupted")
            raise lpkit.NoSolutionError(
                f"there is no plan: the solver ended with the status '{result.status}'."
                + " Allow more time, or use the strategy 'search'." * stopped
            )
        problem, trajectory = self.problem, self.balance.trajectory(result)
        first = trajectory.first_decision(problem.network)
        costs = trajectory.costs(problem.network, problem.state.period, self.balance.values)
        closing = trajectory.closing(problem.network, self.balance.values)

        is_held = is_held_by_a_guess(self.balance, result)
        return make_plan(
            problem,
            "feasible" if is_held and result.status == "optimal" else str(result.status),
            first,
            {
                name: float(cost.sum(0) @ problem.scenarios.probability)
                for name, cost in costs.items()
            },
            closing=float(closing.sum(0) @ problem.scenarios.probability),
            bound=None if is_held else result.bound,
            notes=(_HELD,) if is_held else (),
            policy=self.policy(result, trajectory, first),
            size=result.program.size,
            _recorded=trajectory,
            _marginal_values=None if problem.closed_loop else self._marginal_values(result),
        )

    def _marginal_values(self, result: lpkit.Result) -> dict[str, float] | None:
        with suppress(lpkit.NoSolutionError):  # a MILP has none
            return self.balance.marginal_values(result)
        return None
