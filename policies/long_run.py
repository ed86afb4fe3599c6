"""Levels to keep: those that cost least once the tanks have settled."""

from __future__ import annotations

import time
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import netmodel
from netmodel import InputError, Network, State
from netmodel.errors import whole
from netmodel.operation import as_observed
from policies import distortions
from policies.engine.simulator import Simulator
from policies.policy import Policy, starting_with
from policies.problem import Options, Problem, Settings, first_given, settle
from policies.results.solution import Solution, stock_after
from policies.rule.binding import bind_levels, bind_rule
from policies.settling import Window, first_window, settle_down
from policies.strategies.search.present import improve_present
from policies.strategies.search.start import Guess
from policies.strategies.search.strategy import Search, priced_solution

_MOST_SEARCHES = 4
_PERIODS_SEARCHED, _FEWEST_SCENARIOS = 150_000, 128
_LONGEST_LOOK_AHEAD = 200


def long_run_settings(
    network: Network, defaults: Mapping[str, Any], options: Options, scenarios: Any
) -> Settings:
    if options.get("ending") not in (None, "continue"):
        raise InputError("a long run has no end, so its ending is 'continue'. Drop one of the two.")
    if scenarios is not None and not hasattr(scenarios, "__index__"):
        raise InputError("a long run draws its own scenarios. Give their number, or none.")
    return settle(network, defaults, {**options, "ending": "continue"})


def plan_long_run(
    network: Network,
    defaults: Mapping[str, Any],
    scenarios: Any,
    state: State,
    warmup: int | None,
    options: Options,
) -> Solution:
    """Search in a window, and move the window on for as long as the policy found is unsettled.

    The plan's costs and trajectory are those of that window; its decision is for `state`.
    """
    settings, began = long_run_settings(network, defaults, options, scenarios), time.perf_counter()
    window = first_window(network, state, warmup, options.get("periods"))
    notes = ["In the long run, each list keeps its last value."] * bool(network.horizons)
    usual = defaults.get("scenarios")
    scenarios = first_given(scenarios, usual if isinstance(usual, int) else None)
    continued, search, left = network.continued, Search(), settings.time_limit
    for _ in range(_MOST_SEARCHES):
        count = _count(scenarios, window)
        plan = search.plan(window.problem(continued, replace(settings, time_limit=left), count))
        assert plan.policy
        used, (window, settled) = window, settle_down(continued, plan.policy, window, settings)
        if settings.time_limit is not None:
            left = settings.time_limit - (time.perf_counter() - began)
        if window is used or not settled or (left is not None and left <= 0):
            break
    assert plan.policy
    policy = plan.policy
    if window is not used:
        later = priced_solution(window.problem(continued, settings, count), policy, plan.status)
        plan = replace(
            plan,
            problem=later.problem,
            costs=later.costs,
            closing=later.closing,
            _simulate=later._simulate,
        )
    alerts = (distortions.UNSETTLED,) * (not settled)
    now = _present(continued, state, settings, window, count, network.lists_end)
    policy = replace(policy, start=state.period)
    if not network.targets:  # another decision, taken each day, would move the fill rates
        policy = _with_free_present(now, policy)
    decision = policy.decide(continued, as_observed(state, now.scenarios))
    return replace(
        plan,
        decision=decision,
        stock=stock_after(now, decision),
        policy=policy,
        notes=(*notes, *alerts, *distortions.assumption(now.scenarios.assumed)),
        _warnings=alerts,
    )


def _count(given: Any, window: Window) -> int:
    fitting = max(_PERIODS_SEARCHED // (window.warmup + window.counted), _FEWEST_SCENARIOS)
    return min(fitting, Search.default_scenarios) if given is None else whole(given, "scenarios", 1)


def _present(
    network: Network, state: State, settings: Settings, window: Window, count: int, lists_end: int
) -> Problem:
    """From today, for as long as today's decision matters."""
    periods = min(max(window.warmup, window.cycle, lists_end - state.period), _LONGEST_LOOK_AHEAD)
    periods += network.delay
    count = count if network.uncertain else 1
    scenarios = netmodel.sample(
        network, count, periods, seed=settings.seed, method=settings.sampling, state=state
    )
    settings = replace(settings, periods=periods)
    return Problem(network=network, scenarios=scenarios, state=state, settings=settings)


def _with_free_present(now: Problem, policy: Policy) -> Policy:
    network, scenarios = now.network, now.scenarios
    rule, simulator = bind_rule(policy, network), Simulator(network, scenarios, now.state)
    first = improve_present(
        now, rule, bind_levels(policy, rule, scenarios.periods), Guess(rule.structure, simulator)
    )
    return starting_with(policy, first, network, as_observed(now.state, scenarios))
