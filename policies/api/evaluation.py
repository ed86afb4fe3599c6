"""Prices a policy by simulation."""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Unpack

import numpy as np

from lpkit.files import PathLike
from netmodel import Decision, Scenarios
from netmodel.core.errors import whole_number, within
from netmodel.core.inputs import recording_inputs
from netmodel.dynamics.operation import as_observed
from netmodel.scenarios.scenarios import mean_scenario
from policies.analysis import diagnostics
from policies.analysis.certificate import certificate, seconds_of
from policies.analysis.comparison import comparer, open_policy
from policies.analysis.marginal_values import marginal_values
from policies.analysis.service import implied_costs
from policies.core.problem import (
    ANY_TARGET,
    Options,
    Problem,
    ScenarioSource,
    Source,
    StateSource,
    first_given,
    make_problem,
    open_source,
    open_state,
)
from policies.results.answers import reserve
from policies.results.plan import Solution
from policies.simulation.policy import Policy
from policies.simulation.simulation import Evaluation, PricedRun, Simulation, with_fresh_scenarios
from policies.simulation.warmup import (
    find_settled_window,
    first_window,
    orders_in_lots,
    with_drawn_present,
)
from policies.strategies.long_run import long_run_settings
from policies.strategies.search.strategy import uses_approximation

_COMPARED = 2000  # scenarios that a table is compared with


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
        scenarios: A count (default: up to 10,000), "all", a table's path, or `Scenarios`.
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

    Example:
        >>> import policies
        >>> round(policies.evaluate("motivating", policies.Policy({"product": 20}), "all").cost, 2)
        1123.73
    """
    options: Options = {"periods": periods, "seed": seed, "ending": ending, "progress": progress}
    made = appraise(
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
    diagnostics.warn(made._warnings)
    return made._outlook


@recording_inputs()
def appraise(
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
) -> Solution:
    """The same, with all that the planner's sheet shows. The evaluation is its holdout."""
    network, defaults = open_source(source, fill_rate)
    (policy, origin), periods = open_policy(policy, network), options.get("periods")
    state = open_state(network, state, defaults)
    seconds = seconds_of(first_given(certify, defaults.get("certify")))
    compare = comparer(first_given(against, defaults.get("against")), network)
    if out is not None:
        reserve(out, "evaluation")
    given_policy = policy
    state_given = state
    is_count = not isinstance(scenarios, Scenarios | str | os.PathLike)
    notes = []
    if first_given(long_run, defaults.get("long_run")):
        settings = long_run_settings(network, defaults, options, scenarios)
        state = replace(state, period=max(state.period, policy.start))
        long_paths = orders_in_lots(network, policy) or uses_approximation(network, min_max=False)
        count = None if scenarios is None else whole_number(scenarios, "scenarios", 1)
        window = first_window(network, state, warmup, periods, policy.cycle, long_paths, count)
        with within(origin):
            policy = replace(policy, first_period=None)
            window, settled = find_settled_window(network.continued, policy, window, settings)
        notes += [diagnostics.UNSETTLED] * (not settled)
        problem, options = window.problem(network.continued, settings, 1), {"ending": "continue"}
    else:
        if policy.periods < np.inf and "periods" not in defaults:
            covered = int(policy.periods) + policy.start - state.period
            defaults = {**defaults, "periods": max(covered, 1)}
        warmup = first_given(warmup, defaults.get("warmup"), 0)
        given: Any = 1 if is_count else scenarios
        problem = make_problem(network, defaults, given, state, options, warmup, one_present=False)
        notes += diagnostics.horizon_notes(problem, options, defaults)
        if is_count and problem.warmup and network.lots.batch.any():
            problem = replace(problem, state=with_drawn_present(network, problem.state))
    if is_count:
        problem = with_fresh_scenarios(problem, problem.state, scenarios)
    with within(origin):
        run = Simulation(problem, policy)
    notes += diagnostics.simulation_notes(run, policy, options, defaults)
    tally, proof = partial(Simulation, policy=policy), None
    if seconds is not None:
        proof = certificate(problem.priced(implied_costs(problem, cautious=False)), tally, seconds)
    remarks = [
        *diagnostics.weight_notes(network, policy),
        *diagnostics.state_notes(network, state_given),
    ]
    if not problem.long_run:
        remarks += diagnostics.list_notes(network, problem, is_stated=True)
    result = replace(run.evaluation(), notes=[*notes, *remarks], certificate=proof)
    result = replace(result, against=compare(run, tally)) if compare else result
    # In the long run the window starts elsewhere, so today's decision is not its first.
    assumed = (
        mean_scenario(problem.network, 1, state=state).assumed
        if problem.long_run
        else result.assumed
    )
    made = Solution(
        problem=problem,
        status="feasible",
        decision=given_policy.decide(network, state) if problem.long_run else run.first_decision(),
        stock={},
        costs=run.accounts,
        policy=policy,
        holdout=result,
        notes=(*notes, *remarks, *network.notes, *diagnostics.assumption(assumed)),
        certificate=proof,
        against=result.against,
        _simulate=run.trajectory,
        _marginal=lambda: None if network.targets else marginal_values(problem, policy),
        _warnings=tuple(notes),
    )
    if out is not None:
        from policies.reports.folders import save_evaluation

        save_evaluation(made, result.to_dict(), Path(out))
    return made


def decide(source: Source, policy: Policy | PathLike, state: StateSource | None = None) -> Decision:
    """What a policy, or a policy file, does in a state or by a state file.

    Example:
        >>> import policies
        >>> policies.decide("motivating", policies.Policy({"product": 20})).rates
        {'plant': 20.0}
    """
    network, defaults = open_source(source, ANY_TARGET)
    policy, origin = open_policy(policy, network)
    state = open_state(network, state, defaults)
    with within(origin):
        return policy.decide(network, state)


def holdout(
    problem: Problem, tally: Callable[[Problem], PricedRun], count: int | None
) -> tuple[PricedRun | None, list[str]]:
    """The policy on fresh scenarios with the same present, if the network's laws can give them."""
    if count == 0:
        return None, []
    scenarios, present = problem.scenarios, as_observed(problem.state, problem.scenarios)
    notes = []
    if not (scenarios.sampled or scenarios.exact):
        distributions = with_fresh_scenarios(problem, present, _COMPARED).scenarios
        if name := _unlike(scenarios, distributions):
            return None, [f"There is no holdout: {name} in these scenarios is not as in the case."]
        notes.append(
            "The holdout is drawn from the case's own laws, which these scenarios resemble."
        )
    fresh = with_fresh_scenarios(problem, present, count)
    fresh = replace(fresh, scenarios=replace(fresh.scenarios, assumed=scenarios.assumed))
    return tally(fresh), notes


def _unlike(table: Scenarios, distributions: Scenarios) -> str | None:
    """A quantity whose mean or spread in the table is more than chance away from its law's."""
    if len(table.periods) == 1:
        return None
    # A tree's scenarios share their beginnings, so only its first branches count as independent.
    _, branch = np.unique(table.values[:, 1].T, axis=0, return_inverse=True)
    count = 1 / (np.bincount(branch.reshape(-1), table.probability) ** 2).sum()
    for name, paths in zip(table.quantities, table.values, strict=True):
        given = np.minimum(paths[1:], 1e100)
        drawn = np.minimum(distributions.values[distributions.quantities.index(name), 1:], 1e100)
        mean, chance = given @ table.probability, 4 / np.sqrt(count)
        shift, slack = mean - drawn.mean(axis=1), 1e-9 * drawn.mean(axis=1)
        spread = np.sqrt(((given - mean[:, None]) ** 2 @ table.probability).mean())
        expected = np.sqrt(drawn.var(axis=1).mean())
        if (
            abs(shift.mean()) > chance * drawn.mean(axis=0).std() + slack.mean()
            or (np.abs(shift) > 2 * chance * drawn.std(axis=1) + slack).any()
            or abs(spread - expected) > max(chance, 0.3) * expected + slack.mean()
        ):
            return name
    return None
