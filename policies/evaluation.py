"""Prices a policy by simulation."""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from lpkit.files import PathLike
from netmodel import InputError, Scenarios, State
from netmodel.errors import within
from netmodel.operation import as_observed
from policies import distortions
from policies.certificates.certificate import certificate, seconds_of
from policies.long_run import long_run_settings
from policies.policy import Policy
from policies.problem import (
    Options,
    Problem,
    ScenarioSource,
    Source,
    first_given,
    make_problem,
    open_source,
)
from policies.settling import first_window, settle_down
from policies.simulation import Evaluation, Simulation, Tally, with_fresh_scenarios

_COMPARED = 2000  # scenarios that a table is compared with


def evaluate(
    source: Source,
    policy: Policy | PathLike,
    scenarios: ScenarioSource | None = None,
    *,
    periods: int | None = None,
    warmup: int | None = None,
    seed: int | None = None,
    state: State | None = None,
    ending: str | None = None,
    long_run: bool | None = None,
    certify: bool | float | None = None,
    progress: bool | None = None,
) -> Evaluation:
    """Simulate a policy, or a policy file, on independent scenarios.

    Args:
        source: A network, graph, case, or the path or name of a case.
        policy: The policy.
        scenarios: A count (default: up to 10,000), "all", a table's path, or `Scenarios`.
        periods: The horizon (default: the case's, or else that of the policy's lists).
        warmup: How many periods are left out of the cost.
        seed: For the scenarios, which differ from those that `plan` optimises on.
        state: Where the plant stands (default: as in the network).
        ending: "stop" or "continue" (default: by the case's format).
        long_run: Price it once the tanks have settled; the warm-up and horizon are then chosen.
        certify: True or a limit in seconds, to add a `certificate` as `plan` does.
        progress: Whether to show a progress bar for that.

    Example:
        >>> import policies
        >>> round(policies.evaluate("motivating", policies.Policy({"product": 20}), "all").cost, 2)
        1123.73
    """
    network, defaults = open_source(source)
    if not isinstance(policy, Policy | str | os.PathLike):
        raise InputError(
            "evaluate takes a Policy, such as plan.policy or Policy(levels), or a path."
        )
    origin = "the policy" if isinstance(policy, Policy) else policy
    policy = policy if isinstance(policy, Policy) else Policy.load(policy)
    state = state or network.state
    options: Options = {"periods": periods, "seed": seed, "ending": ending, "progress": progress}
    seconds = seconds_of(first_given(certify, defaults.get("certify")))
    is_count = not isinstance(scenarios, Scenarios | str | os.PathLike)
    notes = []
    if first_given(long_run, defaults.get("long_run")):
        settings = long_run_settings(network, defaults, options, scenarios)
        window = first_window(network, state, warmup, periods, policy.cycle)
        with within(origin):
            policy = replace(policy, first_period=None)
            window, settled = settle_down(network.continued, policy, window, settings)
        notes += [distortions.UNSETTLED] * (not settled)
        problem, options = window.problem(network.continued, settings, 1), {"ending": "continue"}
    else:
        if policy.periods < np.inf and "periods" not in defaults:
            covered = int(policy.periods) + policy.start - state.period
            defaults = {**defaults, "periods": max(covered, 1)}
        warmup = first_given(warmup, defaults.get("warmup"), 0)
        given: Any = 1 if is_count else scenarios
        problem = make_problem(network, defaults, given, state, options, warmup, one_present=False)
        notes += distortions.horizon_notes(problem, options, defaults)
    if is_count:
        problem = with_fresh_scenarios(problem, problem.state, scenarios)
    with within(origin):
        run = Simulation(problem, policy)
    notes += distortions.simulation_notes(run, policy, options, defaults)
    distortions.warn(notes)
    proof = (
        None
        if seconds is None
        else certificate(problem, partial(Simulation, policy=policy), seconds)
    )
    return replace(run.evaluation(), notes=notes, certificate=proof)


def holdout(
    problem: Problem, tally: Callable[[Problem], Tally], count: int | None
) -> tuple[Tally | None, list[str]]:
    """The policy on fresh scenarios with the same present, if the network's laws can give them."""
    if count == 0:
        return None, []
    scenarios, present = problem.scenarios, as_observed(problem.state, problem.scenarios)
    notes = []
    if not (scenarios.sampled or scenarios.exact):
        laws = with_fresh_scenarios(problem, present, _COMPARED).scenarios
        if name := _unlike(scenarios, laws):
            return None, [f"There is no holdout: {name} in these scenarios is not as in the case."]
        notes.append(
            "The holdout is drawn from the case's own laws, which these scenarios resemble."
        )
    fresh = with_fresh_scenarios(problem, present, count)
    fresh = replace(fresh, scenarios=replace(fresh.scenarios, assumed=scenarios.assumed))
    return tally(fresh), notes


def _unlike(table: Scenarios, laws: Scenarios) -> str | None:
    """A quantity whose mean or spread in the table is more than chance away from its law's."""
    if len(table.periods) == 1:
        return None
    # A tree's scenarios share their beginnings, so only its first branches count as independent.
    _, branch = np.unique(table.values[:, 1].T, axis=0, return_inverse=True)
    count = 1 / (np.bincount(branch.reshape(-1), table.probability) ** 2).sum()
    for name, paths in zip(table.quantities, table.values, strict=True):
        given = np.minimum(paths[1:], 1e100)
        drawn = np.minimum(laws.values[laws.quantities.index(name), 1:], 1e100)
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
