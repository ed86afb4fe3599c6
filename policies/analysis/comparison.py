"""Today's policy beside a new one, on the same scenarios."""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from lpkit.files import PathLike
from netmodel import InputError, Network
from netmodel.core.errors import within
from netmodel.network.network import common_cycle, whole_cycles
from policies.core.problem import Problem
from policies.rule.binding import bind_rule
from policies.simulation.policy import Policy
from policies.simulation.simulation import PricedRun, Simulation, with_fresh_scenarios
from policies.simulation.statistics import half_width
from policies.simulation.warmup import Window, find_settled_window, orders_in_lots, with_long_paths

_SHOWN = "cost cost_per_period holding stockout operating service_level service_levels tanks"


def open_policy(policy: Policy | PathLike, network: Network) -> tuple[Policy, object]:
    """One that fits the network, and the place to name in a message about it."""
    if not isinstance(policy, Policy | str | os.PathLike):
        raise InputError(
            "expected a Policy, such as plan.policy or Policy(levels), or a path, not a "
            f"{type(policy).__name__}."
        )
    origin = "the policy" if isinstance(policy, Policy) else policy
    policy = policy if isinstance(policy, Policy) else Policy.load(policy)
    with within(origin):
        bind_rule(policy, network)
    return policy, origin


def comparer(
    against: Policy | PathLike | None, network: Network
) -> Callable[[PricedRun, Callable[[Problem], PricedRun]], dict[str, Any]] | None:
    """The comparison with a policy, whose names are checked now, before the work."""
    if against is None:
        return None
    policy, origin = open_policy(against, network)

    def compare(new: PricedRun, tally: Callable[[Problem], PricedRun]) -> dict[str, Any]:
        with within(origin):
            return _comparison(new, tally, policy)

    return compare


def _comparison(
    new: PricedRun, tally: Callable[[Problem], PricedRun], today: Policy
) -> dict[str, Any]:
    """What `today` costs, and what the way that `tally` prices saves against it."""
    problem, settled = new.problem, True
    if problem.long_run:  # today's way may take longer to settle
        today = replace(today, first_period=None)
        cycle = common_cycle({problem.network.cycle, today.cycle})
        counted = whole_cycles(len(problem.counted), cycle)
        window = Window(state=problem.state, warmup=problem.warmup, counted=counted, cycle=cycle)
        if orders_in_lots(problem.network, today):
            window = with_long_paths(problem.network, window)
        later, settled = find_settled_window(problem.network, today, window, problem.settings)
        if later is not window or window.counted != len(problem.counted):
            problem = later.problem(problem.network, problem.settings, 1)
            problem = with_fresh_scenarios(problem, problem.state)
            new = tally(problem)
    old, scenarios = Simulation(problem, today), problem.scenarios
    width = (
        0.0
        if scenarios.exact or not problem.network.uncertain
        else half_width(old.costs - new.costs, scenarios.probability)
    )
    # A sale that is lost for less than its making costs would pass for a saving.
    lost = (new.mean.lost - old.mean.lost)[problem.warmup :, 0]
    unpaid = problem.values - problem.network.known("lost_sale_cost", problem.counted)
    unmade = float((lost * unpaid.clip(0)).sum())
    saving, figures = old.cost - new.cost - unmade, old.evaluation()
    return {
        "saving": saving,
        "half_width": width,
        "saving_per_period": saving / figures.periods,
        "significant": width is not None and abs(saving) > width + 1e-9 * abs(old.cost),
        "unmade": unmade,
        "periods": figures.periods,
        "settled": settled,
        **{key: getattr(figures, key) for key in _SHOWN.split()},
    }
