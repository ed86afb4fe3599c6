"""Levels to keep: those that cost least once the tanks have settled."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import netmodel
from netmodel import InputError, Network, State
from netmodel.core.cycles import whole_cycles
from netmodel.core.errors import whole_number
from netmodel.dynamics.operation import as_observed
from policies.core.problem import Problem, refuse_hours_of_work, unobserved_notes
from policies.core.settings import Options, Settings, first_given, resolve_settings
from policies.results.plan import Plan, stock_after
from policies.rule.binding import bind_levels, bind_rule
from policies.simulation.policy import Policy, starting_with
from policies.simulation.simulation import simulator_of
from policies.simulation.warmup import UNSETTLED_NOTE, Window, find_settled_window, first_window
from policies.strategies.search.effort import Effort, effort_for
from policies.strategies.search.present import following_the_lists, improve_present
from policies.strategies.search.start import FormulaStart
from policies.strategies.search.strategy import Search, priced_plan, uses_approximation

_MOST_SEARCHES = 4
_PERIODS_SEARCHED = 150_000  # over all scenarios
_FEWEST_SCENARIOS = 128
_LONGEST_LOOK_AHEAD = 200  # periods over which the present decision is judged


def long_run_settings(
    network: Network, defaults: Mapping[str, Any], options: Options, scenarios: Any
) -> Settings:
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
    """Search in a window, and move the window on for as long as the policy found is unsettled.

    The plan's costs and trajectory are those of that window; its decision is for `state`.
    """
    settings = long_run_settings(network, defaults, options, scenarios)
    usual = defaults.get("scenarios")
    count = first_given(scenarios, usual if isinstance(usual, int) else None)
    count = None if count is None else whole_number(count, "scenarios", 1)
    refuse_hours_of_work(network, count or 1)
    long_paths = uses_approximation(network, settings.min_max)
    window = first_window(network, state, warmup, options.get("periods"), 1, long_paths, count)
    continued = network.continued
    with effort_for(settings) as effort:
        plan, window, is_settled = _search(continued, settings, window, count, effort)
        assert plan.policy
        now = _present(network, state, settings, window, count)
        policy = _with_present_decision(network, now, replace(plan.policy, start=state.period))
    decision = policy.decide(continued, as_observed(state, now.scenarios))
    alerts = () if is_settled else (UNSETTLED_NOTE,)
    notes = ["In the long run, each list keeps its last value."] if network.horizons else []
    return replace(
        plan,
        status=effort.status,
        decision=decision,
        stock=stock_after(now, decision),
        policy=policy,
        notes=(*notes, *alerts, *unobserved_notes(now.scenarios)),
        warnings=alerts,
    )


def _search(
    network: Network, settings: Settings, window: Window, count: int | None, effort: Effort
) -> tuple[Plan, Window, bool]:
    """The plan, the window in which it is priced, and whether the plant settles under it."""
    search = Search()
    # Along long paths the search moves its own start on, so one is enough.
    for _ in range(1 if window.long_paths else _MOST_SEARCHES):
        searched = window
        problem = window.problem(network, settings, count or _usual_count(window))
        plan = search.plan_within(problem, effort)
        assert plan.policy
        with effort.stage("warm-up", 100, 1):
            window, is_settled = find_settled_window(network, plan.policy, window, settings)
        if window is searched or not is_settled or effort.must_stop:
            break
    if window is not searched:
        assert plan.policy
        problem = window.problem(network, settings, len(problem.scenarios))
        later = priced_plan(problem, plan.policy, plan.status)
        plan = replace(
            plan,
            problem=later.problem,
            costs=later.costs,
            closing=later.closing,
        )
    return plan, window, is_settled


def _usual_count(window: Window) -> int:
    if window.long_paths:
        return Window.LONG_PATHS
    fitting = max(_PERIODS_SEARCHED // (window.warmup + window.counted), _FEWEST_SCENARIOS)
    return min(fitting, Search.default_scenarios)


def _present(
    network: Network, state: State, settings: Settings, window: Window, count: int | None
) -> Problem:
    """From today, for as long as today's decision matters, and a whole cycle past the lists."""
    listed = max(network.lists_end - state.period, 0)
    periods = min(max(window.warmup, window.cycle, listed), _LONGEST_LOOK_AHEAD) + network.delay
    if listed:
        periods = max(periods, whole_cycles(listed + network.delay, window.cycle) + window.cycle)
    count = count or max(_usual_count(window), _FEWEST_SCENARIOS)
    scenarios = netmodel.sample(
        network.continued,
        count if network.uncertain else 1,
        periods,
        seed=settings.seed,
        method=settings.sampling,
        state=state,
    )
    settings = replace(settings, periods=periods)
    return Problem(network=network.continued, scenarios=scenarios, state=state, settings=settings)


def _with_present_decision(network: Network, now: Problem, policy: Policy) -> Policy:
    """The policy, with a decision for today that allows for the lists and for today's state."""
    rule = bind_rule(policy, now.network)
    levels = bind_levels(policy, rule, now.scenarios.periods)
    if network.lists_end > now.state.period:
        levels = following_the_lists(now, rule, levels)
    if network.targets or now.settings.min_max:
        levels = levels[:1]  # another decision, taken each day, would move the fill rates
    first = improve_present(now, rule, levels, FormulaStart(rule.structure, simulator_of(now)))
    return starting_with(policy, first, now.network, as_observed(now.state, now.scenarios))
