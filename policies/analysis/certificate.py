"""This module certifies a policy, by comparing its cost with a lower bound on any policy's cost."""

from __future__ import annotations

import time
from typing import Any, NamedTuple

import numpy as np

import lpkit
from netmodel.core.errors import within
from netmodel.core.progress import progress_bar, show_bound
from netmodel.core.schedule import parse_number
from netmodel.dynamics.operation import as_observed
from policies.analysis.lower_bounds import Bound, best_bound, long_run_bound
from policies.core.problem import Problem
from policies.simulation.simulation import PricedRun, Pricer, with_fresh_scenarios
from policies.strategies.sddp.training import WORK_PER_SECOND, Budget

_DEFAULT_SECONDS = 12  # without a time limit, the budget is about this much work

# Shares of what is left of the budget.
_PRICING_SHARE = 0.15  # for the policy's cost
_BOUND_SHARE = 0.95  # for the lower bound
_REPRICING_SHARE = 0.03  # for the policy's cost on each other horizon of a long-run bound

# The policy is simulated on batches of scenarios, until the half-width of its cost is this share of
# its holding and stockout cost. The aim is a little under 0.5%.
_PRECISION = 0.9 * 0.005
_MAX_BATCHES = 60
_WORK_PER_CELL = 400.0  # of simulating one material or unit in one period of one scenario

_CONVERGENCE_POINTS = 80  # the most passes whose bounds are reported
_INCONCLUSIVE_GAP = 0.25  # of the controllable cost: a wider gap may be the bound's fault
_NOISE_HALF_WIDTHS = 3  # by which sampling error may put the cost below the bound
_ROUNDING = 1e-6  # of the cost
_LOTS_RELAXED = (
    "the bound leaves out set-ups, least rates and batches, so the gap includes their whole cost"
)


class _PolicyCost(NamedTuple):
    """An estimate of a policy's expected cost.

    Attributes:
        total: The whole cost.
        half_width: The half-width of the 95% confidence interval for `total`.
        inventory: The holding and stockout cost.
        controllable: The part that a policy can change, and at least `inventory`.
    """

    total: float
    half_width: float
    inventory: float
    controllable: float


def certificate_seconds_of(certify: Any) -> float | None:
    """Return the time limit in the option `certify`: inf for True, and None for no certificate."""
    if certify is None or isinstance(certify, bool):
        return np.inf if certify else None
    with within("certify"):
        return parse_number(certify, infinite=True)


def certificate(problem: Problem, pricer: Pricer | None, seconds: float) -> dict[str, Any]:
    """Return a lower bound on the problem's cost and a policy's gap to it, as `Plan.certificate`.

    Args:
        problem: The problem to bound.
        pricer: Prices the policy on any scenarios. Without it there is a bound, but no gap.
        seconds: The time limit. With inf, a fixed amount of work is done instead.

    Raises:
        lpkit.NoSolutionError: If the bound is clearly above the policy's cost, and so is wrong.
    """
    budget = Budget(deadline=time.perf_counter() + seconds)
    if seconds == np.inf:
        budget.work = _DEFAULT_SECONDS * WORK_PER_SECOND
    cost = None if pricer is None else _policy_cost(problem, pricer, budget.share(_PRICING_SHARE))

    def total_cost_on(other: Problem) -> float:
        assert pricer and cost
        if other is problem:
            return cost.total
        return _policy_cost(other, pricer, budget.share(_REPRICING_SHARE)).total

    with progress_bar(problem.settings.progress, "certificate", "passes") as bar:
        budget.report = lambda bound: show_bound(bar, bound)
        bound_budget = budget.share(_BOUND_SHARE)
        if problem.warmup:
            bound = long_run_bound(problem, bound_budget, total_cost_on if cost else None)
        else:
            bound = best_bound(problem, bound_budget)
    return _as_dict(problem, bound, cost, bool(budget.interrupted))


def _as_dict(
    problem: Problem, bound: Bound, cost: _PolicyCost | None, interrupted: bool
) -> dict[str, Any]:
    """Return the certificate's entries.

    In the long run its figures are for one period, and otherwise for all the counted periods.
    """
    counted = len(problem.counted)
    # After a warm-up the bound is for one period, while the cost is always for all of them.
    bound_scale = counted if problem.warmup and not problem.long_run else 1
    lower = bound.value * bound_scale
    comparison: dict[str, Any] = dict.fromkeys(
        ("gap", "cost", "half_width", "saving", "stake", "inconclusive")
    )
    if cost:
        if problem.long_run:
            cost = _PolicyCost(*(figure / counted for figure in cost))
        if problem.warmup:  # this bound is an estimate, and may overshoot by any amount
            lower = min(lower, cost.total)
        _require_below(lower, cost, bound.method)
        comparison = _compare(lower, cost)

    weaknesses = [bound.why_weak] if bound.why_weak else []
    if problem.network.lots:
        weaknesses.append(_LOTS_RELAXED)
    return {
        "lower_bound": lower,
        "gap": comparison.pop("gap"),
        "confidence": None if problem.warmup else bound.confidence,
        "method": bound.method,
        **comparison,
        "implied_costs": problem.network.implied_costs or None,
        "per_period": problem.long_run,
        "weak_because": ", and ".join(weaknesses) or None,
        "certain_gap": None,  # a key of earlier releases
        "interrupted": interrupted,
        "convergence": _convergence(bound, bound_scale),
    }


def _compare(lower: float, cost: _PolicyCost) -> dict[str, Any]:
    """Return the certificate's entries that compare the policy's cost with the bound."""
    excess = cost.total - lower
    max_conclusive = _INCONCLUSIVE_GAP * cost.controllable + _ROUNDING * abs(cost.total)
    return {
        "gap": cost.total / lower - 1 if lower > 0 else None,
        "cost": cost.total,
        "half_width": cost.half_width / lower if lower > 0 else None,
        "saving": max(excess, 0),
        "stake": cost.inventory,
        "inconclusive": excess > max_conclusive,
    }


def _convergence(bound: Bound, scale: int) -> list[list[float]]:
    """Return pairs of a pass's number and its bound times `scale`, spaced logarithmically."""
    if not bound.progress:
        return []
    spaced = np.geomspace(1, len(bound.progress), _CONVERGENCE_POINTS)
    numbers = np.unique(spaced.round().astype(int)).tolist()
    return [[number, bound.progress[number - 1] * scale] for number in numbers]


def _policy_cost(problem: Problem, pricer: Pricer, budget: Budget) -> _PolicyCost:
    """Estimate the policy's cost on fresh scenarios, until it is precise or the budget is spent."""
    scenarios = problem.scenarios
    if not scenarios.sampled or scenarios.varies_now().any():  # there are no others to draw
        run = pricer(problem)
        inventory = _inventory_cost(run)
        return _PolicyCost(run.cost, 0.0, inventory, max(run.controllable_cost, inventory))
    present = as_observed(problem.state, scenarios)
    periods = len(scenarios.periods)
    batches: list[tuple[float, float, float]] = []
    while True:
        run = pricer(with_fresh_scenarios(problem, present, batch=len(batches)))
        batches.append((run.cost, (run.half_width or 0) ** 2, _inventory_cost(run)))
        total, squared_half_width, inventory = np.mean(batches, axis=0).tolist()
        half_width = (squared_half_width / len(batches)) ** 0.5
        budget.work -= _WORK_PER_CELL * len(run.costs) * periods * len(problem.network.index)
        is_precise = half_width <= _PRECISION * min(inventory or abs(total), abs(total))
        if is_precise or len(batches) == _MAX_BATCHES or budget.is_spent:
            return _PolicyCost(total, half_width, inventory, max(run.controllable_cost, inventory))


def _inventory_cost(run: PricedRun) -> float:
    return run.accounts["holding"] + run.accounts["stockout"]


def _require_below(lower: float, cost: _PolicyCost, method: str) -> None:
    """Refuse a bound that is above the policy's cost by more than noise and rounding explain."""
    tolerance = _NOISE_HALF_WIDTHS * cost.half_width + _ROUNDING * max(abs(lower), abs(cost.total))
    if lower - cost.total > tolerance:
        raise lpkit.NoSolutionError(
            f"internal error: the lower bound of {lower:,.8g} by {method} is above the policy's "
            f"own cost of {cost.total:,.8g}, so there is no certificate. Unless the case has "
            "events too rare to be sampled, please report it. The plan itself needs no --certify."
        )
