"""This module is the strategy `sddp`, which trains cuts and then runs the plant by them."""

from __future__ import annotations

import time

import numpy as np

from netmodel import InputError, Network
from netmodel.core.progress import progress_bar, show_bound
from netmodel.scenarios.scenarios import require_memory_for_sample
from policies.core.problem import Problem
from policies.results.plan import Plan, make_plan
from policies.simulation.simulation import RecordedRun
from policies.strategies.sddp.fitting import (
    is_accurate,
    merged_lattice,
    train_on,
    train_on_a_sample,
)
from policies.strategies.sddp.lattice import lattice_obstacle
from policies.strategies.sddp.training import WORK_PER_SECOND, Budget

# Without a time limit, training stops after this much work or this many passes.
_DEFAULT_SECONDS = 20
_PASSES_PER_SCENARIO = 3
_MIN_PASS_LIMIT = 30

_BOUND_SHARE = 0.2  # of the budget, for a merged lattice that is too coarse to decide by
_VALUES_PER_MATERIAL = 8  # about how many a trajectory holds in each period and scenario


class Sddp:
    """The planner that solves one LP a period, with cuts for the expected cost of the later ones.

    The cuts are trained on the case's distributions. The problem's scenarios only give the plan's
    `cost`, and their number limits the passes where there is no time limit.
    """

    default_scenarios = 1000

    @classmethod
    def check_size(cls, network: Network, count: int, periods: int) -> None:
        """Refuse a network to which SDDP does not apply, or a sample too large for memory."""
        obstacle = lattice_obstacle(network)
        units_with_lots = np.flatnonzero(network.lots.mask)
        if not obstacle and network.lines:
            obstacle = f"{next(iter(network.lines.line_of))!r} is on a line"
        if not obstacle and len(units_with_lots):
            obstacle = f"{network.units[units_with_lots[0]]!r} has lots"
        if obstacle:
            raise InputError(f"the strategy 'sddp' cannot be used, since {obstacle}. Use 'search'.")
        require_memory_for_sample(len(network.materials) * _VALUES_PER_MATERIAL, periods, count)

    def plan(self, problem: Problem) -> Plan:
        """Train the cuts, and return what they decide on the problem's scenarios.

        The bound always comes from the merged lattice. If that lattice is too coarse, the decisions
        come from other cuts, which are trained on a sampled lattice.
        """
        scenarios = problem.scenarios
        self.check_size(problem.network, len(scenarios), len(scenarios.periods))
        if not (scenarios.sampled or scenarios.exact):
            raise InputError(
                "the strategy 'sddp' needs the case's own distributions. "
                "For a table, use 'multistage'."
            )
        with progress_bar(problem.settings.progress, "sddp", "passes") as bar:
            budget = _budget_for(problem)
            budget.report = lambda bound: show_bound(bar, bound)
            lattice = merged_lattice(problem)
            share = 1 if is_accurate(lattice) else _BOUND_SHARE
            merged = train_on(problem, lattice, budget.share(share))
            training = merged
            if not is_accurate(lattice) and not budget.interrupted:
                training = train_on_a_sample(problem, 0, budget)
        trajectory = training.trajectory(scenarios)
        run = RecordedRun(problem, trajectory)
        self._training = training
        return make_plan(
            problem,
            _status(budget),
            trajectory.first_decision(problem.network),
            run.accounts,
            closing=run.closing,
            bound=merged.bound,
            _recorded=trajectory,
        )

    def price(self, problem: Problem) -> RecordedRun:
        """Run the plant on other scenarios by the last plan's cuts, which stand in for a policy."""
        return RecordedRun(problem, self._training.trajectory(problem.scenarios))


def _budget_for(problem: Problem) -> Budget:
    """Return the problem's time limit as a budget, or the default budget if it has none."""
    time_limit = problem.settings.time_limit
    if time_limit is not None:
        return Budget(deadline=time.perf_counter() + time_limit)
    passes = max(_PASSES_PER_SCENARIO * len(problem.scenarios), _MIN_PASS_LIMIT)
    return Budget(
        work=_DEFAULT_SECONDS * WORK_PER_SECOND,
        passes=np.inf if problem.scenarios.exact else passes,
    )


def _status(budget: Budget) -> str:
    """Return the status of a plan that was trained within this budget."""
    if budget.interrupted:
        return "interrupted"
    if time.perf_counter() > budget.deadline:
        return "time_limit"
    return "feasible"
