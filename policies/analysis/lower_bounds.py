"""Lower bounds on the expected cost of any way of running the plant that sees only the past."""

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
from netmodel.scenarios.scenarios import expected_scenario, mean_scenario
from netmodel.scenarios.tree import Tree
from policies.core.problem import Problem
from policies.simulation.simulation import RecordedRun, with_fresh_scenarios
from policies.strategies.sddp.fitting import (
    FAITHFUL,
    SAMPLED_OUTCOMES,
    merged_lattice,
    train_on,
    train_on_a_sample,
)
from policies.strategies.sddp.lattice import obstacle
from policies.strategies.sddp.training import Budget

_RISK = 0.01  # that one estimated bound is too high
_FEW_STATES, _MOST_STATES = 25, 150
_SAMPLES = 5
_COLUMNS_A_BATCH, _WORK_A_COLUMN = 20_000, 5e4
_FEWEST_FORESEEN, _MOST_FORESEEN = 5, 4000
_FIRST_BATCH = 1000  # of the random streams for perfect information


@dataclass(frozen=True, kw_only=True)
class Bound:
    value: float
    estimate: float  # the same without its margin for sampling error
    method: str
    confidence: float = 1.0
    progress: Sequence[float] = ()
    why_weak: str = ""


def best_bound(problem: Problem, budget: Budget) -> Bound:
    """The highest of those that apply and can get somewhere within the budget."""
    scenarios, network = problem.scenarios, problem.network
    if not (scenarios.sampled or scenarios.exact) or scenarios.varies_now().any():
        return _for_a_table(problem, budget)
    present = as_observed(problem.state, scenarios)
    # An uncertain arrival multiplies a decision, so its mean gives no bound.
    mean = (
        None if network.deliveries else expected_scenario(network, len(scenarios.periods), present)
    )
    found = [] if mean is None else [_solved(problem, mean, fan(mean), "mean values")]
    if not network.uncertain and found[0]:
        return replace(found[0], method="deterministic")
    states = len(matrices_of(network).state_lag)
    why = obstacle(network) or (
        f"the plant has {states:,} stocks, ages and orders to follow" * (states > _FEW_STATES)
    )
    try:
        if why:
            only = obstacle(network) or states > _MOST_STATES
            found.append(_with_foresight(problem, budget.share(1 if only else 0.25), not found))
        if not (obstacle(network) or states > _MOST_STATES or budget.interrupted):
            found += _by_sddp(problem, budget)
    except KeyboardInterrupt:
        if not any(found):
            raise
        budget.interrupted.append(True)
    bounds = [bound for bound in found if bound]
    best = max(
        reversed(bounds),
        key=lambda bound: bound.value + 1e-9 * abs(bound.value) * (bound.method == "sddp"),
    )
    risk = sum(1 - bound.confidence for bound in bounds) * (best.confidence < 1)
    weak = best.method != "sddp" or states > _FEW_STATES
    return replace(
        best, confidence=round(1 - risk, 6), why_weak=(why or "the time was short") * weak
    )


def _by_sddp(problem: Problem, budget: Budget) -> list[Bound]:
    lattice = merged_lattice(problem)
    is_faithful = lattice.variance_kept >= FAITHFUL
    merged = train_on(problem, lattice, budget.share(1 if is_faithful else 0.15))
    found = [
        Bound(value=merged.bound, estimate=merged.bound, method="sddp", progress=merged.bounds)
    ]
    samples = []
    for number in range(_SAMPLES * (not is_faithful)):
        if not budget.interrupted:
            samples.append(
                train_on_a_sample(problem, number, budget.share(1 / (_SAMPLES - number)))
            )
    if len(samples) > 1:
        passes = min(len(sample.bounds) for sample in samples)
        progress = np.mean([sample.bounds[:passes] for sample in samples], axis=0).tolist()
        values = np.array([sample.bound for sample in samples])
        avoidable = float(np.mean([sample.bound - sample.bill for sample in samples]))
        estimate = _estimated(values, "sddp", len(samples) * SAMPLED_OUTCOMES, avoidable)
        found.append(replace(estimate, progress=progress))
    return found


def _with_foresight(problem: Problem, budget: Budget, is_needed: bool) -> Bound | None:
    """Each scenario planned by itself, knowing its future."""
    network, present = problem.network, as_observed(problem.state, problem.scenarios)
    columns = len(matrices_of(network).column_sizes) * len(problem.scenarios.periods)
    size = int(np.clip(_COLUMNS_A_BATCH // columns, 1, 200))
    costs: list[float] = []
    avoidable: list[float] = []  # the same without the bill for the demand
    try:
        while len(costs) < _MOST_FORESEEN:
            if budget.is_spent and (len(costs) >= _FEWEST_FORESEEN or not is_needed):
                break
            batch = with_fresh_scenarios(problem, present, size, _FIRST_BATCH + len(costs))
            balance = _balance(problem, batch.scenarios, fan(batch.scenarios, 0))
            result = balance.model.solve(time_limit=None if is_needed else _left(budget))
            if result.status == "interrupted":
                raise KeyboardInterrupt
            if result.status != "optimal":
                break
            tally = RecordedRun(batch, balance.trajectory(result))
            costs += (tally.costs - tally.costs.mean() + sum(tally.accounts.values())).tolist()
            avoidable += tally.costs.tolist()
            budget.work -= _WORK_A_COLUMN * columns * size
            budget.report(float(np.mean(costs)))
    except KeyboardInterrupt:
        budget.interrupted.append(True)
        if is_needed and len(costs) < _FEWEST_FORESEEN:
            raise
    if len(costs) < _FEWEST_FORESEEN:
        return None
    return _estimated(np.array(costs), "perfect information", len(costs), float(np.mean(avoidable)))


def _for_a_table(problem: Problem, budget: Budget) -> Bound:
    """A table is its own law, so its multistage optimum is the best possible."""
    scenarios = problem.scenarios
    with suppress(InputError):  # too large
        if exact := _solved(
            problem, scenarios, history_tree(scenarios), "multistage", _left(budget)
        ):
            return exact
    if problem.network.deliveries:
        bound = _solved(problem, scenarios, fan(scenarios, 0), "perfect information")
    else:
        bound = _solved(problem, scenarios.mean(), fan(scenarios.mean()), "mean values")
    assert bound
    return replace(bound, why_weak="the table's tree is too large for the time")


def _solved(
    problem: Problem, scenarios: Scenarios, tree: Tree, method: str, seconds: float | None = None
) -> Bound | None:
    result = _balance(problem, scenarios, tree).model.solve(time_limit=seconds)
    if result.status == "interrupted" and method == "mean values":
        raise KeyboardInterrupt
    return (
        None
        if result.bound is None
        else Bound(value=result.bound, estimate=result.bound, method=method)
    )


def _balance(problem: Problem, scenarios: Scenarios, tree: Tree) -> Balance:
    return Balance(
        problem.network,
        scenarios,
        tree,
        problem.state,
        ending=problem.settings.ending,
        relaxed=True,
    )


def _estimated(values: Floats, method: str, draws: int, avoidable: float) -> Bound:
    """The mean of the values, less a margin for their spread and for what they have not seen.

    Equal values do not prove that there is no spread. Events that are rarer than a few in `draws`
    may all have been missed, and the margin lets them save the whole `avoidable` cost.
    """
    margin = special.stdtrit(len(values) - 1, 1 - _RISK) * values.std(ddof=1) / len(values) ** 0.5
    margin = max(margin, (1 - _RISK ** (1 / draws)) * abs(avoidable))
    mean = float(values.mean())
    return Bound(value=mean - float(margin), estimate=mean, method=method, confidence=1 - _RISK)


def _left(budget: Budget) -> float:
    return max(budget.deadline - time.perf_counter(), 0)


def long_run_bound(
    problem: Problem, budget: Budget, price: Callable[[Problem], float] | None
) -> Bound:
    """An estimate for one period: what a horizon twice as long adds, in which the ends cancel.

    Where the start lingers it does not cancel. It moves the policy's `price` too, so the bound is
    lowered by as much as that overshoots the policy's settled cost.
    """
    network, state = problem.network, problem.state
    periods = whole_cycles(max(2 * network.delay + 6, 10), network.cycle)
    bounds, prices = [], []
    for length, share in ((periods, 0.3), (2 * periods, 1.0)):
        mean = replace(mean_scenario(network.continued, length, state=state), sampled=True)
        settings = replace(problem.settings, periods=length, ending="continue")
        part = Problem(network=network.continued, scenarios=mean, state=state, settings=settings)
        prices.append(price(part) if price else 0.0)
        bounds.append(best_bound(part, budget.share(share)))
    settled = price(problem) / len(problem.counted) * periods if price else 0.0
    start = bounds[0].estimate + max(prices[1] - prices[0] - settled, 0)
    estimate = (bounds[1].estimate - start) / periods
    progress = [(bound - start) / periods for bound in bounds[1].progress]
    return replace(bounds[1], value=estimate, estimate=estimate, progress=progress)
