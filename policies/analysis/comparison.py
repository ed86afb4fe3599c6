"""Compares a plan with today's policy on the same scenarios."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from netmodel.core.cycles import common_cycle, whole_cycles
from netmodel.lp.closing import replacement_costs
from policies.core.problem import Problem
from policies.simulation.policy import Policy
from policies.simulation.simulation import PricedRun, Pricer, Simulation, with_fresh_scenarios
from policies.simulation.statistics import half_width
from policies.simulation.warmup import Window, find_settled_window, orders_in_lots, with_long_paths

_TIE = 1e-9  # a saving of a smaller share of the cost is rounding
_FIGURES_OF_TODAY = (
    "cost",
    "cost_per_period",
    "holding",
    "stockout",
    "operating",
    "service_level",
    "service_levels",
    "tanks",
)


def compare(run: PricedRun, price: Pricer, today: Policy) -> dict[str, Any]:
    """Return what the policy `today` costs, and what a plan saves against it.

    Args:
        run: The plan on the scenarios to compare on.
        price: Prices the plan on other scenarios, in case today's policy takes longer to settle.
        today: Today's policy.
    """
    problem = run.problem
    is_settled = True
    if problem.long_run:
        today = replace(today, first_period=None)
        problem, is_settled = _where_both_have_settled(problem, today)
        if problem is not run.problem:
            run = price(problem)
    todays_run = Simulation(problem, today)
    width: float | None = 0.0
    if problem.network.uncertain and not problem.scenarios.exact:
        width = half_width(todays_run.costs - run.costs, problem.scenarios.probability)
    # A sale that is lost for less than it costs to make would pass for a saving.
    further_lost = (run.mean.lost - todays_run.mean.lost)[problem.warmup :, 0]
    unit_costs = replacement_costs(problem.network, problem.scenarios)
    gain_by_losing = unit_costs - problem.network.known("lost_sale_cost", problem.counted)
    unmade = float((further_lost * gain_by_losing.clip(0)).sum())
    saving = todays_run.cost - run.cost - unmade
    figures = todays_run.evaluation()
    return {
        "saving": saving,
        "half_width": width,
        "saving_per_period": saving / figures.periods,
        "significant": width is not None and abs(saving) > width + _TIE * abs(todays_run.cost),
        "unmade": unmade,
        "periods": figures.periods,
        "settled": is_settled,
        **{key: getattr(figures, key) for key in _FIGURES_OF_TODAY},
    }


def _where_both_have_settled(problem: Problem, today: Policy) -> tuple[Problem, bool]:
    """Return the problem, moved on if today's policy needs that, and whether it settles."""
    network = problem.network
    cycle = common_cycle({network.cycle, today.cycle})
    counted = whole_cycles(len(problem.counted), cycle)
    window = Window(state=problem.state, warmup=problem.warmup, counted=counted, cycle=cycle)
    if orders_in_lots(network, today):
        window = with_long_paths(network, window)
    later, is_settled = find_settled_window(network, today, window, problem.settings)
    if later is window and window.counted == len(problem.counted):
        return problem, is_settled
    moved = later.problem(network, problem.settings, 1)
    return with_fresh_scenarios(moved, moved.state), is_settled
