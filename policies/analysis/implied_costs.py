"""Turns fill-rate targets into shortage costs, for the strategies that cannot hold a target.

The search meets a target by a Lagrange multiplier on unserved demand. The shortage cost that this
implies is then given to a model in place of the target.
"""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace

import netmodel
from netmodel import InputError, Network
from netmodel.core.errors import join_names
from netmodel.dynamics.operation import as_observed
from policies.core.problem import Problem, make_problem
from policies.core.settings import Options, Settings
from policies.results.plan import Plan
from policies.strategies.long_run import plan_long_run
from policies.strategies.search.strategy import Search
from policies.strategies.search.targets import Targets


def implied_costs(problem: Problem, cautious: bool = True) -> dict[str, float]:
    """Return, by material, the shortage cost at which the search meets its target.

    With `cautious`, each cost is raised until a sale pays for itself. The rule serves what it can
    at any cost, but a model would not.
    """
    network = problem.network
    if not network.targets:
        return {}
    scenarios = problem.scenarios
    settings = problem.settings
    if scenarios.sampled:
        count = Search.default_scenarios if network.uncertain else 1
        Search.check_size(network, count, settings.periods)
        state = as_observed(problem.state, scenarios)
        scenarios = netmodel.sample(
            network, count, len(scenarios.periods), seed=settings.seed, state=state
        )
    levels = "constant" if problem.warmup and not problem.long_run else settings.levels
    # No clock may shape the costs: a solution file must fit the model that is built again later.
    settings = replace(settings, time_limit=None, min_max=False, levels=levels)
    searched = replace(problem, scenarios=scenarios, settings=settings, fresh=False)
    costs = _costs_implied_by(Search().plan(searched))
    return Targets(searched).cautious(costs) if cautious else costs


def long_run_implied_costs(network: Network, settings: Settings) -> dict[str, float]:
    """Return the implied costs for a plant that is planned again in every period.

    They should not depend on the opening stock, so they come from the long run if there is one.
    """
    if not network.targets:
        return {}
    options = Options(periods=settings.periods, ending=settings.ending, seed=settings.seed)
    problem = make_problem(network, {}, 1, None, options)
    with suppress(InputError):  # the plant has no long run
        plan = plan_long_run(network, {}, None, network.state, None, {"seed": settings.seed})
        return Targets(problem).cautious(_costs_implied_by(plan))
    return implied_costs(problem)


def implied_cost_notes(costs: Mapping[str, float]) -> list[str]:
    """Return a note that states these costs, if there are any."""
    if not costs:
        return []
    each = join_names([f"{name} {cost:.3g}" for name, cost in costs.items()])
    return [f"The targets enter as the shortage costs that they imply for the search: {each}."]


def _costs_implied_by(plan: Plan) -> dict[str, float]:
    if plan.status == "interrupted":  # these costs are only a step towards the user's answer
        raise KeyboardInterrupt
    return dict(plan.implied_costs)
