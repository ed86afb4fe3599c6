"""Sets a policy's cost beside a lower bound."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from netmodel.errors import within
from netmodel.operation import as_observed
from netmodel.scenarios import mean_scenario
from netmodel.schedule import number
from policies.certificates.bounds import best_bound, long_run_bound
from policies.problem import Problem
from policies.progress import progress_bar, show_bound
from policies.results.solution import total_cost
from policies.sddp.training import WORK_A_SECOND, Budget
from policies.simulation import Tally, with_fresh_scenarios
from policies.strategies.linear import Deterministic
from policies.strategies.search.strategy import Search

_USUAL_SECONDS = 12
_PRECISION = 0.005
_MOST_BATCHES = 60
_POINTS = 80
_RELAXED = (
    "the bound leaves out set-ups, least rates and batches, so the gap includes their whole cost"
)


def seconds_of(certify: Any) -> float | None:
    """How long it may take: inf for no limit, or None if no certificate is wanted."""
    if certify is None or isinstance(certify, bool):
        return np.inf if certify else None
    with within("certify"):
        return number(certify, infinite=True)


def certificate(
    problem: Problem, tally: Callable[[Problem], Tally] | None, seconds: float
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
    found: dict[str, Any] = dict.fromkeys(("gap", "cost", "half_width", "saving", "stake"))
    if priced:
        cost, width, stake = (figure / per for figure in priced)
        lower = min(lower, cost) if problem.warmup else lower
        found = {
            "gap": cost / lower - 1 if lower > 0 else None,
            "cost": cost,
            "half_width": width / lower if lower > 0 else None,
            "saving": max(cost - lower, 0),
            "stake": stake,
        }
    checks_rule = (
        bound.why_weak
        and tally
        and not (budget.interrupted or problem.warmup or problem.network.lots)
    )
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
        "certain_gap": _certain_gap(problem, seconds) if checks_rule else None,
        "interrupted": bool(budget.interrupted),
        "convergence": [
            [n, bound.progress[n - 1] * scale] for n in places.tolist() if bound.progress
        ],
    }


def _price(
    problem: Problem, tally: Callable[[Problem], Tally], budget: Budget
) -> tuple[float, float, float]:
    """The cost, its half-width, and holding plus stockout cost, to which the precision relates."""
    scenarios = problem.scenarios
    if not scenarios.sampled or scenarios.varies_now().any():  # all the futures that there are
        own = tally(problem).accounts
        return sum(own.values()), 0.0, own["holding"] + own["stockout"]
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
            return cost, width, stake


def _certain_gap(problem: Problem, seconds: float) -> float | None:
    """The search against the LP, without uncertainty: a rule that does not fit shows here."""
    network, present = problem.network, as_observed(problem.state, problem.scenarios)
    mean = mean_scenario(network, len(problem.scenarios.periods), state=present)
    limit = None if seconds == np.inf else seconds / 2
    certain = replace(
        problem,
        scenarios=mean,
        fresh=False,
        settings=replace(problem.settings, time_limit=limit, levels="per-period", min_max=False),
    )
    best, found = Deterministic().plan(certain), Search().plan(certain)
    if best.status != "optimal" or found.status != "feasible":
        return None
    stake = found.costs["holding"] + found.costs["stockout"]
    excess = max(total_cost(found) - total_cost(best), 0)
    return excess / abs(total_cost(best)) if abs(total_cost(best)) > 1e-6 * stake + 1e-12 else None
