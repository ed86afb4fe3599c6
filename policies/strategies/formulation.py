"""This module solves a strategy's optimisation model, and turns a solution of it into a plan.

The two steps are separate, so that the solution can also come from a solver that ran elsewhere.
"""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import lpkit
from netmodel import Balance, Decision, Trajectory
from netmodel.lp.balance import is_at_estimated_big_m
from policies.core.problem import Problem
from policies.core.settings import Settings
from policies.results.plan import Plan, make_plan
from policies.simulation.policy import Policy

_ASSUMED_LIMIT_NOTE = (
    "A unit with lots runs at the limit that was assumed for its rate, so a cheaper plan may "
    "exist. Give it a capacity."
)


class Formulation:
    """A problem's material balances as an LP or MILP, to which a subclass may add a policy.

    Attributes:
        problem: The problem that the model stands for.
        balance: The balances on the scenario tree. `balance.model` is the model itself.
        start: A MIP start, as values by variable, or None if there is none.
    """

    start: Mapping[lpkit.Variable, Any] | None = None

    def __init__(self, problem: Problem, balance: Balance) -> None:
        self.problem = problem
        self.balance = balance

    def solve(
        self, loaded: lpkit.LoadedModel | None = None, settings: Settings | None = None
    ) -> lpkit.Result:
        """Solve the model.

        Args:
            loaded: The model, if it is loaded in a solver already.
            settings: The solver and its limits, in place of the problem's own settings.
        """
        settings = settings or self.problem.settings
        loaded = loaded or self.balance.model.load(settings.solver)
        return loaded.solve(
            time_limit=settings.time_limit,
            gap=self.solver_gap(settings.gap),
            threads=settings.threads,
            start=self.start,
            log=settings.log,
        )

    def solver_gap(self, asked: float | None) -> float | None:
        """Return the relative MIP gap at which the solver may stop, or None for its default."""
        return asked

    def policy(
        self, result: lpkit.Result, trajectory: Trajectory, first: Decision
    ) -> Policy | None:
        """Return the policy that a solution describes. The balances alone describe none."""
        return None

    def plan(self, result: lpkit.Result) -> Plan:
        """Return the plan that a result of the model describes.

        Raises:
            lpkit.NoSolutionError: If the result has no solution.
        """
        _require_solution(result)
        problem = self.problem
        probability = problem.scenarios.probability
        trajectory = self.balance.trajectory(result)
        first = trajectory.first_decision(problem.network)
        costs = trajectory.costs(problem.network, problem.state.period, self.balance.values)
        closing = trajectory.closing(problem.network, self.balance.values)

        # Where a big-M that was only assumed binds, the model's optimum proves nothing.
        at_assumed_limit = is_at_estimated_big_m(self.balance, result)
        status = str(result.status)
        if at_assumed_limit and result.status == "optimal":
            status = "feasible"
        return make_plan(
            problem,
            status,
            first,
            {name: float(cost.sum(0) @ probability) for name, cost in costs.items()},
            closing=float(closing.sum(0) @ probability),
            bound=None if at_assumed_limit else result.bound,
            notes=(_ASSUMED_LIMIT_NOTE,) if at_assumed_limit else (),
            policy=self.policy(result, trajectory, first),
            size=result.program.size,
            _recorded=trajectory,
            _marginal_values=None if problem.closed_loop else self._marginal_values(result),
        )

    def _marginal_values(self, result: lpkit.Result) -> dict[str, float] | None:
        """Return the marginal value of each limit, or None if there are no duals, as in a MILP."""
        with suppress(lpkit.NoSolutionError):
            return self.balance.marginal_values(result)
        return None


def _require_solution(result: lpkit.Result) -> None:
    """Refuse a result that has no solution, with a remedy if the solver was stopped early."""
    if result.objective is not None:
        return
    message = f"there is no plan: the solver ended with the status '{result.status}'."
    if result.status in ("time_limit", "limit", "interrupted"):
        message += " Allow more time, or use the strategy 'search'."
    raise lpkit.NoSolutionError(message)
