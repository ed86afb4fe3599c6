"""Prices a plan on fresh scenarios, since its cost on those it was optimised on is too low."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from netmodel import Scenarios
from netmodel.dynamics.operation import as_observed
from policies.core.problem import Problem
from policies.simulation.simulation import PricedRun, Pricer, with_fresh_scenarios

_COMPARED_SCENARIOS = 2000  # drawn from the case, to compare a table with
_STANDARD_ERRORS = 4  # by which a table's mean may differ by chance; twice that in one period
_SPREAD_TOLERANCE = 0.3  # the share by which a table's standard deviation may always differ
_ROUNDING = 1e-9  # of the mean
_UNLIMITED = 1e100  # stands for an infinite supply or capacity, so that means stay finite


def price_on_holdout(
    problem: Problem, price: Pricer, count: int | None
) -> tuple[PricedRun | None, list[str]]:
    """Return the run on `count` fresh scenarios with the same present, and notes on it.

    There is no run if `count` is 0, or if the problem's scenarios come from a table that is unlike
    the case's distributions.
    """
    if count == 0:
        return None, []
    scenarios = problem.scenarios
    present = as_observed(problem.state, scenarios)
    notes = []
    if not (scenarios.sampled or scenarios.exact):
        drawn = with_fresh_scenarios(problem, present, _COMPARED_SCENARIOS).scenarios
        name = _first_unlike_quantity(scenarios, drawn)
        if name:
            return None, [f"There is no holdout: {name} in these scenarios is not as in the case."]
        notes.append(
            "The holdout is drawn from the case's distributions, which these scenarios resemble."
        )
    fresh = with_fresh_scenarios(problem, present, count)
    fresh = replace(fresh, scenarios=replace(fresh.scenarios, assumed=scenarios.assumed))
    return price(fresh), notes


def _first_unlike_quantity(table: Scenarios, drawn: Scenarios) -> str | None:
    """Return a quantity whose mean or spread differs between the two by more than chance."""
    if len(table.periods) == 1:
        return None
    # A tree's scenarios share their beginnings, so only its first branches count as independent.
    _, branch = np.unique(table.values[:, 1].T, axis=0, return_inverse=True)
    effective_count = 1 / (np.bincount(branch.reshape(-1), table.probability) ** 2).sum()
    margin = _STANDARD_ERRORS / np.sqrt(effective_count)  # in standard deviations
    for name, paths in zip(table.quantities, table.values, strict=True):
        observed = np.minimum(paths[1:], _UNLIMITED)
        expected = np.minimum(drawn.values[drawn.quantities.index(name), 1:], _UNLIMITED)
        means = observed @ table.probability
        shifts = means - expected.mean(axis=1)
        rounding = _ROUNDING * expected.mean(axis=1)
        if abs(shifts.mean()) > margin * expected.mean(axis=0).std() + rounding.mean():
            return name
        if (np.abs(shifts) > 2 * margin * expected.std(axis=1) + rounding).any():
            return name
        spread = np.sqrt(((observed - means[:, None]) ** 2 @ table.probability).mean())
        expected_spread = np.sqrt(expected.var(axis=1).mean())
        allowed = max(margin, _SPREAD_TOLERANCE) * expected_spread + rounding.mean()
        if abs(spread - expected_spread) > allowed:
            return name
    return None
