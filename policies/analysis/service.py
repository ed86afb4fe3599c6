"""Targets beyond the search: their costs for the other strategies, and why one is missed."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import netmodel
from netmodel import InputError, Network
from netmodel.core.errors import join_names
from netmodel.dynamics.operation import as_observed
from policies.analysis.marginal_values import in_the_way, limit_name
from policies.core.problem import Problem, Settings, make_problem
from policies.results.plan import Solution
from policies.simulation.simulation import PricedRun
from policies.strategies.long_run import plan_long_run
from policies.strategies.search.strategy import Search
from policies.strategies.search.targets import Targets

_NAMED, _OFTEN_FULL = 5, 0.2
_AT_THE_START = (
    "too little stock and orders under way at the start (--long-run leaves the start out)"
)


def implied_costs(problem: Problem, cautious: bool = True) -> dict[str, float]:
    """The shortage costs at which the search meets the targets; none if there are none."""
    network, scenarios, settings = problem.network, problem.scenarios, problem.settings
    if not network.targets:
        return {}
    if scenarios.sampled:
        count = Search.default_scenarios if network.uncertain else 1
        Search.check_size(network, count, settings.periods)
        state = as_observed(problem.state, scenarios)
        scenarios = netmodel.sample(
            network, count, len(scenarios.periods), seed=settings.seed, state=state
        )
    # No clock may shape them: a solution file must fit the model built again later.
    settings = replace(
        settings,
        time_limit=None,
        min_max=False,
        levels="constant" if problem.warmup and not problem.long_run else settings.levels,
    )
    own = replace(problem, scenarios=scenarios, settings=settings, fresh=False)
    costs = _implied_by(Search().plan(own))
    return Targets(own).cautious(costs) if cautious else costs


def lasting_costs(network: Network, settings: Settings) -> dict[str, float]:
    """The same for a plant that is replanned in every period, which knows no opening stock."""
    if not network.targets:
        return {}
    problem = make_problem(
        network,
        {},
        1,
        None,
        {"periods": settings.periods, "ending": settings.ending, "seed": settings.seed},
    )
    with suppress(InputError):  # it has no long run
        found = plan_long_run(network, {}, None, network.state, None, {"seed": settings.seed})
        return Targets(problem).cautious(_implied_by(found))
    return implied_costs(problem)


def _implied_by(plan: Solution) -> dict[str, float]:
    if plan.status == "interrupted":  # these costs are only a step towards the user's answer
        raise KeyboardInterrupt
    return dict(plan.implied_costs)


def implied_note(costs: dict[str, float]) -> list[str]:
    each = join_names([f"{name} {cost:.3g}" for name, cost in costs.items()])
    text = f"The targets enter as the shortage costs that they imply for the search: {each}."
    return [text] if costs else []


def with_reasons(plan: Solution, run: PricedRun) -> Solution:
    """With a warning for each target that the search missed: its best, and what is in the way."""
    assert plan.policy
    problem, targets, notes, obstacles = run.problem, plan.targets, [], list[str]()
    network, missed = problem.network, [name for name, own in targets.items() if not own["met"]]
    span = "in the long run" if problem.long_run else f"over these {len(problem.counted)} periods"
    was_stopped = plan.status in ("time_limit", "interrupted")
    for name in missed[:_NAMED]:
        i, target, reached = network.index[name], targets[name]["target"], targets[name]["reached"]
        digits = 1 + (target - reached < 0.001) + (target - reached < 0.0001)
        start, best = f"The target of {target * 100:g}% for {name}", f"{reached:.{digits}%}"
        if name not in plan._out_of_reach or was_stopped:
            why = " Allow more time." * was_stopped
            why += " The given scenarios are milder than the case's laws." * (
                not why and run.problem.fresh and not plan.problem.scenarios.sampled
            )
            notes.append(f"{start} was not met: the search reached {best}.{why}")
            continue
        limits = in_the_way(problem, plan.policy, name)
        if (plan._outlook.tanks.get(name, {}).get("full") or 0) > _OFTEN_FULL and network.room[i]:
            limits = list(dict.fromkeys([*limits, f"max_stock.{name}"]))
        obstacles += limits
        causes, demand = (
            [f"the {limit_name(limit)}" for limit in limits],
            run.mean.demand[problem.warmup :, 0, i],
        )
        unserved = demand - run.served[problem.warmup :, i]
        lead_in = unserved[: network.delay].sum() * (not problem.warmup)
        if (
            lead_in
            > max(unserved.sum() - (1 - target) * demand.sum(), 0.5 * unserved.sum()) * 0.999
        ):
            causes.insert(0, _AT_THE_START)
        elif not causes and (network.shelf_life[i] or not network.storable[i]):
            causes = ["that it does not keep"]
        others = " along with the others" * (len(targets) > 1)
        notes.append(
            f"{start} cannot be met {span}{others}: the best found is {best}."
            + f" In the way: {', and '.join(causes)}." * bool(causes)
        )
    if rest := missed[_NAMED:]:
        notes.append(f"The targets for {join_names(rest)} are not met either.")
    return replace(plan, _warnings=(*notes, *plan._warnings), _obstacles=tuple(obstacles))
