"""Targets beyond the search: their costs for the other strategies, and why one is missed."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np

import netmodel
from netmodel import InputError, Network
from netmodel.errors import listed
from netmodel.operation import as_observed
from policies.investment import in_the_way, limit_name
from policies.long_run import plan_long_run
from policies.policy import Policy
from policies.problem import Problem, Settings, make_problem
from policies.simulation import Evaluation, Tally
from policies.strategies.search.strategy import Search
from policies.strategies.search.targets import Targets

_NAMED = 5


def implied_costs(problem: Problem, cautious: bool = True) -> dict[str, float]:
    """The shortage costs at which the search meets the targets; none if there are none."""
    network, scenarios, settings = problem.network, problem.scenarios, problem.settings
    if not network.targets:
        return {}
    if scenarios.sampled:
        count = Search.default_scenarios if network.uncertain else 1
        Search.require_room(network, count, settings.periods)
        state = as_observed(problem.state, scenarios)
        scenarios = netmodel.sample(
            network, count, len(scenarios.periods), seed=settings.seed, state=state
        )
    # No clock may shape them: a solution file must fit the model built again later.
    settings = replace(
        settings,
        time_limit=None,
        levels="constant" if problem.warmup and not problem.long_run else settings.levels,
    )
    own = replace(problem, scenarios=scenarios, settings=settings, fresh=False)
    costs = dict(Search().plan(own).implied_costs)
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
        return Targets(problem).cautious(dict(found.implied_costs))
    return implied_costs(problem)


def implied_note(costs: dict[str, float]) -> list[str]:
    each = listed([f"{name} {cost:.3g}" for name, cost in costs.items()])
    text = f"The targets enter as the shortage costs that they imply for the search: {each}."
    return [text] if costs else []


def missed_notes(run: Tally, result: Evaluation, policy: Policy) -> list[str]:
    """For each target that the search could not meet: its best, and what is in the way."""
    problem, notes = run.problem, []
    network, periods = problem.network, len(problem.counted)
    missed = [name for name, own in result.targets.items() if not own["met"]]
    for name in missed[:_NAMED]:
        i, own = network.index[name], result.targets[name]
        unserved = (run.mean.demand[:, 0, i] - run.served[:, i])[problem.warmup :]
        lead_in = unserved[: max(network.delay, 1)].sum() * (not problem.warmup)
        causes = [f"the {limit_name(limit)}" for limit in in_the_way(problem, policy, name)]
        allowed = (1 - own["target"]) * run.mean.demand[problem.warmup :, 0, i].sum()
        if (
            network.delay
            and lead_in > max(unserved.sum() - allowed, 0.5 * unserved.sum()) - 1e-9 * allowed
        ):
            causes.insert(
                0,
                "too little stock and orders under way at the start (--long-run leaves the "
                "start out)",
            )
        elif not causes and (network.shelf_life[i] or not network.storable[i]):
            causes = ["that it does not keep"]
        span = "in the long run" if problem.long_run else f"over these {periods} periods"
        notes.append(
            f"The target of {own['target'] * 100:g}% for {name} cannot be met {span}"
            f"{' along with the others' * (len(network.targets) > 1)}: the best found is "
            f"{np.floor(own['reached'] * 1000) / 10:.1f}%."
            + f" In the way: {', and '.join(causes)}."
            * bool(causes)
        )
    if rest := missed[_NAMED:]:
        notes.append(f"The targets for {listed(rest)} cannot be met either.")
    return notes
