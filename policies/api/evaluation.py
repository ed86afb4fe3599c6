"""The functions `evaluate` and `decide`, which apply a policy that the caller already has."""

from __future__ import annotations

import os
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Unpack

import numpy as np

from lpkit.files import PathLike
from netmodel import Decision, Scenarios
from netmodel.core.errors import whole_number, within
from netmodel.core.inputs import recording_inputs
from netmodel.scenarios.scenarios import mean_scenario
from policies.analysis import diagnostics
from policies.analysis.marginal_values import marginal_values
from policies.api.request import Request, completed, open_policy, open_request
from policies.core.problem import Problem, make_problem, unobserved_notes
from policies.core.settings import Options
from policies.core.sources import (
    ANY_TARGET,
    ScenarioSource,
    Source,
    StateSource,
    open_source,
    open_state,
)
from policies.core.storage.reservation import reserve_folder
from policies.results.plan import Plan
from policies.simulation.policy import Policy
from policies.simulation.simulation import Evaluation, Simulation, with_fresh_scenarios
from policies.simulation.warmup import (
    UNSETTLED_NOTE,
    find_settled_window,
    first_window,
    orders_in_lots,
    with_drawn_present,
)
from policies.strategies.long_run import long_run_settings
from policies.strategies.search.strategy import uses_approximation


def evaluate(
    source: Source,
    policy: Policy | PathLike,
    scenarios: ScenarioSource | None = None,
    *,
    periods: int | None = None,
    warmup: int | None = None,
    seed: int | None = None,
    state: StateSource | None = None,
    ending: str | None = None,
    long_run: bool | None = None,
    certify: bool | float | None = None,
    progress: bool | None = None,
    fill_rate: float | None = None,
    against: Policy | PathLike | None = None,
    out: PathLike | None = None,
) -> Evaluation:
    """Simulate a policy, or a policy file, on independent scenarios.

    Args:
        source: A network, graph, case, or the path or name of a case.
        policy: The policy.
        scenarios: A count (default: up to 10,000), "all", the path of a table, or `Scenarios`.
        periods: The horizon (default: the case's, or else that of the policy's lists).
        warmup: How many periods are left out of the cost.
        seed: For the scenarios, which differ from those that `plan` optimises on.
        state: Where the plant stands, or a state file (default: as in the network).
        ending: "stop" or "continue" (default: by the case's format).
        long_run: Price it once the tanks have settled; the warm-up and horizon are then chosen.
        certify: True or a limit in seconds, to add a `certificate` as `plan` does.
        progress: Whether to show a progress bar for that.
        fill_rate: The target of every material with demand that has none of its own.
        against: Another policy or its file, to price on the same scenarios.
        out: A folder for the report.

    Returns:
        The policy's mean cost, service and stock.

    Raises:
        netmodel.InputError: The network, the policy or a setting is invalid.

    Examples:
        >>> import policies
        >>> round(policies.evaluate("motivating", policies.Policy({"product": 20}), "all").cost, 2)
        1123.73
    """
    options: Options = {"periods": periods, "seed": seed, "ending": ending, "progress": progress}
    plan = evaluated_plan(
        source,
        policy,
        scenarios,
        warmup=warmup,
        state=state,
        long_run=long_run,
        certify=certify,
        fill_rate=fill_rate,
        against=against,
        out=out,
        **options,
    )
    diagnostics.warn(plan.warnings)
    return plan.evaluation


@recording_inputs()
def evaluated_plan(
    source: Source,
    policy: Policy | PathLike,
    scenarios: ScenarioSource | None = None,
    *,
    warmup: int | None = None,
    state: StateSource | None = None,
    long_run: bool | None = None,
    certify: bool | float | None = None,
    fill_rate: float | None = None,
    against: Policy | PathLike | None = None,
    out: PathLike | None = None,
    **options: Unpack[Options],
) -> Plan:
    """Evaluate a policy as `evaluate` does, and return it as a plan for the planner's sheet.

    The plan has no strategy, and its holdout is the evaluation.
    """
    request = open_request(source, fill_rate, state, certify)
    network = request.network
    policy, place = open_policy(policy, network)
    request = request.comparing_with(against)
    if out is not None:
        reserve_folder(out, "evaluation")

    if request.setting("long_run", long_run):
        simulated_policy = replace(policy, first_period=None)
        problem, warnings = _long_run_problem(request, policy, place, scenarios, warmup, options)
        options = {"ending": "continue"}
    else:
        simulated_policy = policy
        problem, warnings = _horizon_problem(request, policy, scenarios, warmup, options)
    if not isinstance(scenarios, Scenarios | str | os.PathLike):
        problem = with_fresh_scenarios(problem, problem.state, scenarios)
    with within(place):
        run = Simulation(problem, simulated_policy)

    warnings += diagnostics.simulation_notes(run, simulated_policy, options, request.defaults)
    notes = diagnostics.weight_notes(network, policy)
    notes += diagnostics.state_notes(network, request.state)
    if problem.long_run:  # its window starts elsewhere, so today's decision is not its first
        today = replace(request.state, period=max(request.state.period, policy.start))
        present = mean_scenario(problem.network, 1, state=today)
        decision = policy.decide(network, today)
    else:
        notes += diagnostics.list_notes(network, problem, horizon_is_stated=True)
        present = problem.scenarios
        decision = run.first_decision()
    evaluation = replace(run.evaluation(), notes=[*warnings, *notes])
    notes += [*network.notes, *unobserved_notes(present)]

    plan = Plan(problem, "feasible", decision, {}, run.accounts, policy=simulated_policy)
    if not network.targets:
        plan = replace(plan, _marginal_values=partial(marginal_values, problem, simulated_policy))
    price = partial(Simulation, policy=simulated_policy)
    plan = completed(plan, request, problem, run, price, warnings, notes)
    evaluation = replace(evaluation, certificate=plan.certificate, against=plan.against)
    plan = replace(plan, holdout=evaluation)
    if out is not None:
        from policies.reports.folders import save_evaluation  # it is slow to import

        save_evaluation(plan, Path(out))
    return plan


def decide(source: Source, policy: Policy | PathLike, state: StateSource | None = None) -> Decision:
    """Apply a policy to one period.

    Args:
        source: A network, a graph, a case, or the path or name of a case.
        policy: The policy, or its file.
        state: Where the plant stands, or a state file (default: as in the network).

    Returns:
        What to run, take and throw away in the present period.

    Raises:
        netmodel.InputError: The network, the policy or the state is invalid.

    Examples:
        >>> import policies
        >>> policies.decide("motivating", policies.Policy({"product": 20})).rates
        {'plant': 20.0}
    """
    network, defaults = open_source(source, ANY_TARGET)
    policy, place = open_policy(policy, network)
    state = open_state(network, state, defaults)
    with within(place):
        return policy.decide(network, state)


def _long_run_problem(
    request: Request,
    policy: Policy,
    place: str,
    scenarios: ScenarioSource | None,
    warmup: int | None,
    options: Options,
) -> tuple[Problem, list[str]]:
    """Return a problem in which the plant has settled, and a warning if it never does."""
    network = request.network
    settings = long_run_settings(network, request.defaults, options, scenarios)
    state = replace(request.state, period=max(request.state.period, policy.start))
    long_paths = orders_in_lots(network, policy) or uses_approximation(network, min_max=False)
    count = None if scenarios is None else whole_number(scenarios, "scenarios", 1)
    periods = options.get("periods")
    window = first_window(network, state, warmup, periods, policy.cycle, long_paths, count)
    with within(place):
        window, is_settled = find_settled_window(network.continued, policy, window, settings)
    return window.problem(network.continued, settings, 1), [] if is_settled else [UNSETTLED_NOTE]


def _horizon_problem(
    request: Request,
    policy: Policy,
    scenarios: ScenarioSource | None,
    warmup: int | None,
    options: Options,
) -> tuple[Problem, list[str]]:
    """Return a problem over a finite horizon, and warnings on that horizon.

    If `scenarios` is a count, the problem has only one, and the caller draws them afresh.
    """
    network = request.network
    defaults = request.defaults
    if policy.periods < np.inf and "periods" not in defaults:
        covered = int(policy.periods) + policy.start - request.state.period
        defaults = {**defaults, "periods": max(covered, 1)}
    is_count = not isinstance(scenarios, Scenarios | str | os.PathLike)
    source: Any = 1 if is_count else scenarios
    periods_left_out = request.setting("warmup", warmup, 0)
    problem = make_problem(
        network, defaults, source, request.state, options, periods_left_out, one_present=False
    )
    warnings = diagnostics.horizon_notes(problem, options, defaults)
    if is_count and problem.warmup and network.lots.batch.any():
        problem = replace(problem, state=with_drawn_present(network, problem.state))
    return problem, warnings
