"""This module plans for the long run: it finds the policy that costs least in the steady state.

The search runs on a window of periods that follow a warm-up. If the plant has not settled in that
window under the policy found, the window is moved on and the search is repeated. The decision for
the present period is then chosen separately, from the plant's actual state.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from netmodel import InputError, Network, State
from netmodel.core.cycles import whole_cycles
from netmodel.core.errors import whole_number
from netmodel.dynamics.operation import as_observed
from policies.core.problem import Problem, draw_scenarios, refuse_hours_of_work, unobserved_notes
from policies.core.settings import Options, Settings, first_given, resolve_settings
from policies.results.plan import Plan, stock_after
from policies.rule.binding import bind_levels, bind_rule
from policies.simulation.policy import Policy, starting_with
from policies.simulation.simulation import simulator_of
from policies.simulation.warmup import UNSETTLED_NOTE, Window, find_settled_window, first_window
from policies.strategies.search.effort import Effort, effort_for
from policies.strategies.search.present import adjust_for_listed_data, improve_first_decision
from policies.strategies.search.start import FormulaStart
from policies.strategies.search.strategy import Search, priced_plan, uses_approximation

_MAX_SEARCHES = 4  # each in a later window than the last
_PERIODS_SEARCHED = 150_000  # summed over all scenarios, which sets their default number
_MIN_SCENARIOS = 128  # unless the caller asks for fewer
_MAX_LOOK_AHEAD = 200  # periods over which the present decision is judged


def long_run_settings(
    network: Network, defaults: Mapping[str, Any], options: Options, scenarios: Any
) -> Settings:
    """Return the settings of a long run, refusing an ending or scenarios that it cannot have."""
    if options.get("ending") not in (None, "continue"):
        raise InputError("a long run has no end, so its ending is 'continue'. Drop one of the two.")
    if scenarios is not None and not hasattr(scenarios, "__index__"):
        raise InputError("a long run draws its own scenarios. Give their number, or none.")
    return resolve_settings(network, defaults, {**options, "ending": "continue"})


def plan_long_run(
    network: Network,
    defaults: Mapping[str, Any],
    scenarios: Any,
    state: State,
    warmup: int | None,
    options: Options,
) -> Plan:
    """Return the plan whose policy costs least once the plant has settled.

    The plan's costs and trajectory are those of the settled window. Its decision is for `state`.

    Args:
        network: The plant.
        defaults: The case's `[defaults]`.
        scenarios: The number of scenarios, or None for the default.
        state: Where the plant stands now.
        warmup: The shortest warm-up allowed, in periods, if the caller asks for one.
        options: The caller's options.
    """
    settings = long_run_settings(network, defaults, options, scenarios)
    count = _requested_count(scenarios, defaults)
    refuse_hours_of_work(network, count or 1)
    long_paths = uses_approximation(network, settings.min_max)
    window = first_window(
        network, state, warmup, options.get("periods"), long_paths=long_paths, count=count
    )
    continued = network.continued
    with effort_for(settings) as effort:
        plan, window, is_settled = _search_until_settled(continued, settings, window, count, effort)
        assert plan.policy
        present = _present_problem(network, state, settings, window, count)
        policy = _with_present_decision(network, present, replace(plan.policy, start=state.period))
    decision = policy.decide(continued, as_observed(state, present.scenarios))
    warnings = () if is_settled else (UNSETTLED_NOTE,)
    notes = ["In the long run, each list keeps its last value."] if network.horizons else []
    return replace(
        plan,
        status=effort.status,
        decision=decision,
        stock=stock_after(present, decision),
        policy=policy,
        notes=(*notes, *warnings, *unobserved_notes(present.scenarios)),
        warnings=warnings,
    )


def _requested_count(scenarios: Any, defaults: Mapping[str, Any]) -> int | None:
    """Return the number of scenarios that the caller or the case asks for, if either does."""
    in_case = defaults.get("scenarios")
    count = first_given(scenarios, in_case if isinstance(in_case, int) else None)
    return None if count is None else whole_number(count, "scenarios", 1)


def _search_until_settled(
    network: Network, settings: Settings, window: Window, count: int | None, effort: Effort
) -> tuple[Plan, Window, bool]:
    """Search in one window after another, until the plant settles in the one that was searched.

    Returns:
        The plan, the window in which it is priced, and whether the plant settles under it.
    """
    search = Search()
    # On long paths the search moves its own start on, so one search is enough.
    max_searches = 1 if window.long_paths else _MAX_SEARCHES
    for _ in range(max_searches):
        searched = window
        problem = window.problem(network, settings, count or _default_count(window))
        plan = search.plan_within(problem, effort)
        assert plan.policy
        with effort.stage("warm-up", 100, 1):
            window, is_settled = find_settled_window(network, plan.policy, window, settings)
        if window is searched or not is_settled or effort.must_stop:
            break
    if window is not searched:
        assert plan.policy
        problem = window.problem(network, settings, len(problem.scenarios))
        repriced = priced_plan(problem, plan.policy, plan.status)
        plan = replace(
            plan, problem=repriced.problem, costs=repriced.costs, closing=repriced.closing
        )
    return plan, window, is_settled


def _default_count(window: Window) -> int:
    """Return the number of scenarios to search on, which is smaller for a longer window."""
    if window.long_paths:
        return Window.LONG_PATHS
    affordable = max(_PERIODS_SEARCHED // (window.warmup + window.counted), _MIN_SCENARIOS)
    return min(affordable, Search.default_scenarios)


def _present_problem(
    network: Network, state: State, settings: Settings, window: Window, count: int | None
) -> Problem:
    """Return the problem on which the present decision is chosen.

    It starts from `state` and lasts for as long as that decision matters. If some data are listed
    by period, it also covers a whole cycle beyond the end of the lists.
    """
    listed_periods = max(network.lists_end - state.period, 0)
    look_ahead = min(max(window.warmup, window.cycle, listed_periods), _MAX_LOOK_AHEAD)
    periods = look_ahead + network.delay
    if listed_periods:
        past_lists = whole_cycles(listed_periods + network.delay, window.cycle) + window.cycle
        periods = max(periods, past_lists)
    count = count or max(_default_count(window), _MIN_SCENARIOS)
    settings = replace(settings, periods=periods)
    scenarios = draw_scenarios(network.continued, state, settings, count)
    return Problem(network=network.continued, scenarios=scenarios, state=state, settings=settings)


def _with_present_decision(network: Network, present: Problem, policy: Policy) -> Policy:
    """Return the policy with a first decision that allows for the state and for listed data."""
    rule = bind_rule(policy, present.network)
    levels = bind_levels(policy, rule, present.scenarios.periods)
    if network.lists_end > present.state.period:
        levels = adjust_for_listed_data(present, rule, levels)
    if network.targets or present.settings.min_max:
        # Keep to the rule: another decision, taken in every period, would move the fill rates.
        levels = levels[:1]
    start = FormulaStart(rule.structure, simulator_of(present))
    first = improve_first_decision(present, rule, levels, start)
    observed = as_observed(present.state, present.scenarios)
    return starting_with(policy, first, present.network, observed)
