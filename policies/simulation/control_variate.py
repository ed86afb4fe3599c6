"""This module removes from a simulated cost the noise that no decision can influence.

Part of each scenario's cost is its demand times the closing value of the material demanded. That
part is the same under every policy, and it can be far noisier than the rest. Where its exact mean
is known, that mean replaces the sample's.
"""

from __future__ import annotations

import numpy as np

from lpkit.arrays import Floats
from policies.core.problem import Problem


def demand_control_variate(problem: Problem) -> tuple[Floats, float]:
    """Split the closing value of the uncertain demand into noise that stays and a correction.

    An exact mean is used only on fresh scenarios, and only where the distribution gives one.

    Returns:
        By scenario, the value of the demands for which no exact mean is used; and, for all other
        demands, the amount to add to the mean cost to replace their sample mean by the exact one.
    """
    network = problem.network
    scenarios = problem.scenarios
    noise = np.zeros(len(scenarios))
    correction = 0.0
    first_step = problem.warmup
    if problem.fresh:  # the present of fresh scenarios is observed, not drawn
        first_step = max(first_step, 1)
    for name, paths in zip(scenarios.quantities, scenarios.values, strict=True):
        kind, _, material = name.partition(".")
        if kind != "demand":
            continue
        value = problem.values[network.index[material]]
        if not value:
            continue
        totals = value * paths[first_step:].sum(axis=0)
        exact_means = None
        distribution = network.uncertain.get(name)
        if problem.fresh and distribution:
            exact_means = distribution.expectation(scenarios.periods, problem.state.observed)
        if exact_means is None:
            noise += totals
        else:
            exact_total = value * exact_means[first_step:].sum()
            correction += float(exact_total - totals @ scenarios.probability)
    return noise, correction
