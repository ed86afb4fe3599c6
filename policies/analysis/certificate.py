"""Sets a policy's cost beside a lower bound."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Any

import numpy as np

import lpkit
from netmodel.core.errors import within
from netmodel.core.schedule import parse_number
from netmodel.dynamics.operation import as_observed
from policies.analysis.lower_bounds import best_bound, long_run_bound
from policies.core.problem import Problem
from policies.core.progress import progress_bar, show_bound
from policies.simulation.simulation import PricedRun, with_fresh_scenarios
from policies.strategies.sddp.training import WORK_A_SECOND, Budget

_USUAL_SECONDS = 12
_PRECISION = 0.005
_MOST_BATCHES = 60
_POINTS = 80
_INCONCLUSIVE = 0.25  # of the controllable cost: a wider gap says more of the bound than the policy
_BEYOND_NOISE = 3  # half-widths
_ROUNDING = 1e-6  # of the cost
_RELAXED = (
    "the bound leaves out set-ups, least rates and batches, so the gap includes their whole cost"
)


def seconds_of(certify: Any) -> float | None:
    """How long it may take: inf for no limit, or None if no certificate is wanted."""
    if certify is None or isinstance(certify, bool):
        return np.inf if certify else None
    with within("certify"):
        return parse_number(certify, infinite=True)


def certificate(
    problem: Problem, tally: Callable[[Problem], PricedRun] | None, seconds: float
) -> dict[str, Any]:
    """`tally` prices the policy on any scenarios. Without one there is a bound, but no gap."""
    budget = Budget(deadline=time.perf_counter() + seconds)
    budget.work = _USUAL_SECONDS * WORK_A_SECOND if seconds == np.inf else np.inf
    priced = None if tally is None else _price(problem, tally, budget.share(0.15))
    counted = len(problem.counted)

    def price(part: Problem) -> float:
        assert tally and priced
        return (priced if part is problem else _price(part, tally, budget.share(0.03)))[0]

    with progress_bar(problem.settings.progress, "certificate", "passes") as bar:
        budget.report = lambda bound: show_bound(bar, bound)
        if problem.warmup:
            bound = long_run_bound(problem, budget.share(0.95), price if priced else None)
        else:
            bound = best_bound(problem, budget.share(0.95))
    # In the long run all figures are for one period. After a stated warm-up they are for the rest.
    scale = counted if problem.warmup and not problem.long_run else 1
    lower, per = bound.value * scale, counted if problem.long_run else 1
    found: dict[str, Any] = dict.fromkeys(
        ("gap", "cost", "half_width", "saving", "stake", "inconclusive")
    )
    if priced:
        cost, width, stake, controllable = (figure / per for figure in priced)
        if problem.warmup:  # an estimate, whose errors are not bounded
            lower = min(lower, cost)
        _require_below(lower, cost, width, bound.method)
        found = {
            "gap": cost / lower - 1 if lower > 0 else None,
            "cost": cost,
            "half_width": width / lower if lower > 0 else None,
            "saving": max(cost - lower, 0),
            "stake": stake,
            "inconclusive": cost - lower > _INCONCLUSIVE * controllable + _ROUNDING * abs(cost),
        }
    reasons = filter(None, [bound.why_weak, _RELAXED * bool(problem.network.lots)])
    places = np.unique(np.geomspace(1, max(len(bound.progress), 1), _POINTS).round().astype(int))
    return {
        "lower_bound": lower,
        "gap": found.pop("gap"),
        "confidence": None if problem.warmup else bound.confidence,
        "method": bound.method,
        **found,
        "implied_costs": problem.network.implied_costs or None,
        "per_period": problem.long_run,
        "weak_because": ", and ".join(reasons) or None,
        "certain_gap": None,  # a key of earlier releases
        "interrupted": bool(budget.interrupted),
        "convergence": [
            [n, bound.progress[n - 1] * scale] for n in places.tolist() if bound.progress
        ],
    }


def _price(
    problem: Problem, tally: Callable[[Problem], PricedRun], budget: Budget
) -> tuple[float, float, float, float]:
    """The cost, its half-width, holding plus stockout cost, and all that a policy can change."""
    scenarios = problem.scenarios
    if not scenarios.sampled or scenarios.varies_now().any():  # all the futures that there are
        one = tally(problem)
        stake = one.accounts["holding"] + one.accounts["stockout"]
        return one.cost, 0.0, stake, max(one.controllable_cost, stake)
    present, batches = as_observed(problem.state, scenarios), list[tuple[float, float, float]]()
    while True:
        one = tally(with_fresh_scenarios(problem, present, batch=len(batches)))
        batches.append(
            (
                one.cost,
                (one.half_width or 0) ** 2,
                one.accounts["holding"] + one.accounts["stockout"],
            )
        )
        cost, variance, stake = np.mean(batches, axis=0).tolist()
        width = (variance / len(batches)) ** 0.5
        budget.work -= 400.0 * len(one.costs) * len(scenarios.periods) * len(problem.network.index)
        if (
            width <= 0.9 * _PRECISION * min(stake or abs(cost), abs(cost))
            or len(batches) == _MOST_BATCHES
            or budget.is_spent
        ):
            return cost, width, stake, max(one.controllable_cost, stake)


def _require_below(lower: float, cost: float, width: float, method: str) -> None:
    """A bound above what a policy attains is no bound, and must never be shown as one."""
    if lower - cost > _BEYOND_NOISE * width + _ROUNDING * max(abs(lower), abs(cost)):
        raise lpkit.NoSolutionError(
            f"internal error: the lower bound of {lower:,.8g} by {method} is above the policy's "
            f"own cost of {cost:,.8g}, so there is no certificate. Unless the case has events too "
            "rare to be sampled, please report it. The plan itself needs no --certify."
        )
