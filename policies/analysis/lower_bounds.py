"""This module bounds from below the expected cost of any policy that cannot see the future.

There are four methods, and each relaxes lots to continuous rates:

- "mean values" solves the LP on the mean scenario, which is a bound by Jensen's inequality.
- "perfect information" solves each scenario with its future known, and averages the costs.
- "sddp" is usually the tightest, but needs a lattice and a plant with a small state.
- "multistage" solves the whole scenario tree, where a table of scenarios is the distribution.

A bound that is estimated from a sample is lowered by a margin, and states its confidence.
"""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from lpkit.arrays import Floats
from netmodel import Balance, InputError, Scenarios, fan, history_tree
from netmodel.core.cycles import whole_cycles
from netmodel.dynamics.matrices import matrices_of
from netmodel.dynamics.operation import as_observed
from netmodel.lp.balance import PartialBalance
from netmodel.scenarios.scenarios import expected_scenario, mean_scenario
from netmodel.scenarios.tree import Tree
from policies.core.problem import Problem
from policies.simulation.simulation import RecordedRun, with_fresh_scenarios
from policies.strategies.sddp.fitting import (
    SAMPLED_OUTCOMES,
    is_accurate,
    merged_lattice,
    train_on,
    train_on_a_sample,
)
from policies.strategies.sddp.lattice import lattice_obstacle
from policies.strategies.sddp.training import Budget, Training

_RISK = 0.01  # the probability that one estimated bound is too high

# SDDP. The size of the state is its number of stocks, ages and orders in transit.
_SMALL_STATE_SIZE = 25  # beyond this SDDP is slow, so perfect information is tried as well
_MAX_STATE_SIZE = 150  # beyond this SDDP is not tried
_SAMPLED_LATTICES = 5  # trained where the merged lattice is too coarse
_MERGED_SHARE = 0.15  # of the budget, which the merged lattice then gets
_TIE_TOLERANCE = 1e-9  # relative: SDDP wins a tie with another method

# Perfect information. Its scenarios are solved in batches, each as one LP.
_PERFECT_INFORMATION_SHARE = 0.25  # of the budget, where SDDP is tried too
_MIN_SCENARIOS = 5  # for an estimate of the spread
_MAX_SCENARIOS = 4000  # after which no batch is begun
_COLUMNS_PER_BATCH = 20_000
_MAX_BATCH_SIZE = 200  # scenarios
_WORK_PER_COLUMN = 5e4  # arithmetic operations
_FIRST_BATCH = 1000  # keeps its random streams apart from those that price the policy

# The long run, for which a short horizon is compared with one twice as long.
_MIN_HORIZON = 10  # periods
_PERIODS_BEYOND_DELAYS = 6  # that the short horizon has beyond twice the network's delay
_SHORT_HORIZON_SHARE = 0.3  # of the budget


@dataclass(frozen=True, kw_only=True)
class Bound:
    """A lower bound on the expected cost.

    Attributes:
        value: The bound.
        estimate: The bound before any margin for sampling error was taken off.
        method: The name of the method that gave it.
        confidence: The probability that it holds.
        progress: For SDDP, the bound after each pass.
        why_weak: Why it may be far below the optimum, as a clause for the user, or else "".
    """

    value: float
    estimate: float
    method: str
    confidence: float = 1.0
    progress: Sequence[float] = ()
    why_weak: str = ""


def best_bound(problem: Problem, budget: Budget) -> Bound:
    """Return the highest bound of the methods that suit the problem, within the budget."""
    scenarios = problem.scenarios
    network = problem.network
    if not (scenarios.sampled or scenarios.exact) or scenarios.varies_now().any():
        return _table_bound(problem, budget)

    candidates: list[Bound | None] = []
    # An uncertain arrival multiplies a decision, so its mean gives no bound.
    if not network.deliveries:
        present = as_observed(problem.state, scenarios)
        mean = expected_scenario(network, len(scenarios.periods), present)
        if mean is not None:
            candidates.append(_lp_bound(problem, mean, fan(mean), "mean values"))
    if not network.uncertain and candidates[0]:
        return replace(candidates[0], method="deterministic")

    state_size = len(matrices_of(network).state_lag)
    difficulty = lattice_obstacle(network)
    can_use_sddp = not difficulty and state_size <= _MAX_STATE_SIZE
    if not difficulty and state_size > _SMALL_STATE_SIZE:
        difficulty = f"the plant has {state_size:,} stocks, ages and orders to follow"
    try:
        if difficulty:
            share = budget.share(_PERFECT_INFORMATION_SHARE if can_use_sddp else 1)
            candidates.append(_perfect_information_bound(problem, share, is_needed=not candidates))
        if can_use_sddp and not budget.interrupted:
            candidates += _sddp_bounds(problem, budget)
    except KeyboardInterrupt:
        if not any(candidates):
            raise
        budget.interrupted.append(True)

    best = _highest([bound for bound in candidates if bound])
    if best.method != "sddp" or state_size > _SMALL_STATE_SIZE:
        return replace(best, why_weak=difficulty or "the time was short")
    return best


def long_run_bound(
    problem: Problem, budget: Budget, policy_cost: Callable[[Problem], float] | None
) -> Bound:
    """Estimate a bound on the long-run cost of one period.

    It is the difference between the bounds on two horizons, one twice as long as the other, in
    which the effects of the start and of the end cancel. A start whose effect lingers does not
    cancel, but it shows in the policy's cost too. So the estimate is lowered by as much as the
    policy's own difference exceeds its settled cost.

    Args:
        problem: A problem with a warm-up.
        budget: The budget for both horizons.
        policy_cost: Returns the policy's expected cost on a problem, if there is a policy.
    """
    network = problem.network
    periods = max(2 * network.delay + _PERIODS_BEYOND_DELAYS, _MIN_HORIZON)
    periods = whole_cycles(periods, network.cycle)
    bounds = []
    costs = []
    for length, share in ((periods, _SHORT_HORIZON_SHARE), (2 * periods, 1.0)):
        horizon = _with_horizon(problem, length)
        costs.append(policy_cost(horizon) if policy_cost else 0.0)
        bounds.append(best_bound(horizon, budget.share(share)))
    short_bound, long_bound = bounds
    short_cost, long_cost = costs
    settled_cost = policy_cost(problem) / len(problem.counted) * periods if policy_cost else 0.0
    baseline = short_bound.estimate + max(long_cost - short_cost - settled_cost, 0)
    estimate = (long_bound.estimate - baseline) / periods
    progress = [(value - baseline) / periods for value in long_bound.progress]
    return replace(long_bound, value=estimate, estimate=estimate, progress=progress)


def _with_horizon(problem: Problem, periods: int) -> Problem:
    """Return the problem on this many periods, without a warm-up.

    Its one scenario only carries the present. It is marked as sampled, so that bounds and costs
    are computed from the distributions.
    """
    network = problem.network.continued
    mean = replace(mean_scenario(network, periods, state=problem.state), sampled=True)
    settings = replace(problem.settings, periods=periods, ending="continue")
    return Problem(network=network, scenarios=mean, state=problem.state, settings=settings)


def _highest(bounds: list[Bound]) -> Bound:
    """Return the highest bound, or the last of equal ones.

    If that is an estimate, its confidence allows for any of the estimates being too high.
    """

    def rank(bound: Bound) -> float:
        if bound.method == "sddp":
            return bound.value + _TIE_TOLERANCE * abs(bound.value)
        return bound.value

    best = max(reversed(bounds), key=rank)
    if best.confidence < 1:
        risk = sum(1 - bound.confidence for bound in bounds)
        return replace(best, confidence=round(1 - risk, 6))
    return best


def _sddp_bounds(problem: Problem, budget: Budget) -> list[Bound]:
    """Return the merged lattice's bound and, if that is coarse, an estimate from sampled ones."""
    lattice = merged_lattice(problem)
    merged = train_on(problem, lattice, budget.share(1 if is_accurate(lattice) else _MERGED_SHARE))
    bounds = [
        Bound(value=merged.bound, estimate=merged.bound, method="sddp", progress=merged.bounds)
    ]
    if is_accurate(lattice):
        return bounds
    trainings = []
    for number in range(_SAMPLED_LATTICES):
        if budget.interrupted:
            break
        equal_share = budget.share(1 / (_SAMPLED_LATTICES - number))
        trainings.append(train_on_a_sample(problem, number, equal_share))
    if len(trainings) > 1:
        bounds.append(_sampled_sddp_bound(trainings))
    return bounds


def _sampled_sddp_bound(trainings: list[Training]) -> Bound:
    """Return the bound that trainings on independently sampled lattices give together."""
    passes = min(len(training.bounds) for training in trainings)
    progress = np.mean([training.bounds[:passes] for training in trainings], axis=0).tolist()
    values = np.array([training.bound for training in trainings])
    controllable = [training.bound - training.unavoidable_cost for training in trainings]
    draws = len(trainings) * SAMPLED_OUTCOMES
    bound = _estimated_bound(values, "sddp", draws, float(np.mean(controllable)))
    return replace(bound, progress=progress)


def _perfect_information_bound(problem: Problem, budget: Budget, is_needed: bool) -> Bound | None:
    """Estimate the mean cost of fresh scenarios that are each planned with their future known.

    Returns None if too few scenarios were solved. With `is_needed`, there is no other bound, and
    the minimum number is solved whatever the budget.
    """
    present = as_observed(problem.state, problem.scenarios)
    columns = len(matrices_of(problem.network).column_sizes) * len(problem.scenarios.periods)
    batch_size = int(np.clip(_COLUMNS_PER_BATCH // columns, 1, _MAX_BATCH_SIZE))
    costs: list[float] = []
    controllable: list[float] = []  # the costs without the closing value of the demand
    try:
        while len(costs) < _MAX_SCENARIOS:
            if budget.is_spent and (len(costs) >= _MIN_SCENARIOS or not is_needed):
                break
            batch = with_fresh_scenarios(problem, present, batch_size, _FIRST_BATCH + len(costs))
            balance = _relaxed_balance(problem, batch.scenarios, fan(batch.scenarios, 0))
            result = balance.model.solve(time_limit=None if is_needed else _seconds_left(budget))
            if result.status == "interrupted":
                raise KeyboardInterrupt
            if result.status != "optimal":
                break
            run = RecordedRun(batch, balance.trajectory(result))
            costs += (run.costs - run.costs.mean() + run.cost).tolist()
            controllable += run.costs.tolist()
            budget.work -= _WORK_PER_COLUMN * columns * batch_size
            budget.report(float(np.mean(costs)))
    except KeyboardInterrupt:
        budget.interrupted.append(True)
        if is_needed and len(costs) < _MIN_SCENARIOS:
            raise
    if len(costs) < _MIN_SCENARIOS:
        return None
    return _estimated_bound(
        np.array(costs), "perfect information", len(costs), float(np.mean(controllable))
    )


def _table_bound(problem: Problem, budget: Budget) -> Bound:
    """Return a bound for scenarios that are themselves the distribution.

    Their multistage optimum is the best bound there is. If that takes too much memory or time, a
    weaker one is returned.
    """
    scenarios = problem.scenarios
    with suppress(InputError):  # the model is too large
        tree = history_tree(scenarios)
        bound = _lp_bound(problem, scenarios, tree, "multistage", _seconds_left(budget))
        if bound:
            return bound
    if problem.network.deliveries:
        bound = _lp_bound(problem, scenarios, fan(scenarios, 0), "perfect information")
    else:
        mean = scenarios.mean()
        bound = _lp_bound(problem, mean, fan(mean), "mean values")
    assert bound
    return replace(bound, why_weak="the table's tree is too large for the time")


def _lp_bound(
    problem: Problem, scenarios: Scenarios, tree: Tree, method: str, seconds: float | None = None
) -> Bound | None:
    """Return the bound from the relaxed balances on a tree, or None if the solver proves none."""
    result = _relaxed_balance(problem, scenarios, tree).model.solve(time_limit=seconds)
    if result.status == "interrupted" and method == "mean values":
        raise KeyboardInterrupt  # there is no weaker bound to fall back on
    if result.bound is None:
        return None
    return Bound(value=result.bound, estimate=result.bound, method=method)


def _relaxed_balance(problem: Problem, scenarios: Scenarios, tree: Tree) -> Balance:
    """Build the problem's material balances on a tree, with its lots relaxed."""
    return PartialBalance(
        problem.network,
        scenarios,
        tree,
        problem.state,
        ending=problem.settings.ending,
        relaxed=True,
    )


def _estimated_bound(values: Floats, method: str, draws: int, controllable_cost: float) -> Bound:
    """Return the mean of independent values, less a margin for sampling error.

    The margin is that of a one-sided t-interval, or more. Equal values do not prove that there is
    no spread: events rarer than a few in `draws` may all have been missed. So the margin is at
    least what such events would save if they saved the whole `controllable_cost`.
    """
    t_quantile = special.stdtrit(len(values) - 1, 1 - _RISK)
    margin = t_quantile * values.std(ddof=1) / len(values) ** 0.5
    unseen_probability = 1 - _RISK ** (1 / draws)
    margin = max(margin, unseen_probability * abs(controllable_cost))
    mean = float(values.mean())
    return Bound(value=mean - float(margin), estimate=mean, method=method, confidence=1 - _RISK)


def _seconds_left(budget: Budget) -> float:
    return max(budget.deadline - time.perf_counter(), 0)
