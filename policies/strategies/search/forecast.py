"""This module forecasts gross requirements: the demand for a material and all that it goes into."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np
from scipy import sparse

from lpkit.arrays import Floats
from netmodel.network.network import QUANTITY_KINDS
from netmodel.scenarios.scenarios import mean_scenario
from policies.core.problem import Problem
from policies.rule.recipes import Recipe
from policies.rule.structure import Structure
from policies.strategies.search.settings import SETTINGS


def expected_data(problem: Problem) -> dict[str, Floats]:
    """Return the mean demand, supply and capacity by period and node, well past the horizon.

    If nothing counts after the horizon, the demand there is 0.
    """
    network = problem.network.continued
    horizon = len(problem.scenarios.periods)
    steps = np.arange(horizon + network.delay + SETTINGS.look_ahead)
    if problem.scenarios.sampled:  # the distributions' own means have no noise
        means = mean_scenario(network, len(steps), state=problem.state)
    else:
        means = problem.scenarios.mean()
        steps = np.minimum(steps, horizon - 1)
    data = {kind: means.data(network, kind, steps, 0 * steps) for kind in QUANTITY_KINDS}
    if problem.settings.ending == "stop" and not problem.level_cycle:
        data["demand"][horizon:] = 0
    return data


class Forecast:
    """The gross requirements when each material comes from one recipe.

    Args:
        problem: The problem to plan.
        structure: The structure of its network.
        recipes: The recipe of each material that is made.
        demand: The mean external demand, by period and material.

    Attributes:
        direct: A matrix whose entry (m, k) is the amount of m that goes directly into a unit of k.
        explosion: The matrix of these amounts summed through all stages.
        by_period: The mean requirement by period and material, for some way past the horizon.
        mean: By material, the average requirement over the horizon.
        deviation: By material, the standard deviation of one period's requirement.
    """

    def __init__(
        self, problem: Problem, structure: Structure, recipes: Mapping[str, Recipe], demand: Floats
    ) -> None:
        content: dict[str, dict[str, float]] = {material: {} for material in structure.materials}
        for material, recipe in recipes.items():
            for name, ratio in recipe.uses.items():
                if structure.rank[name] < structure.rank[material]:
                    content[name][material] = ratio
        index = structure.index
        direct = sparse.dok_array((len(content), len(content)))
        for name, users in content.items():
            for material, ratio in users.items():
                direct[index[name], index[material]] = ratio
        self.direct = sparse.csr_array(direct)
        self.explosion: sparse.csr_array = structure.topology.accumulate(content)
        self.by_period: Floats = (self.explosion @ demand.T).T
        self.mean: Floats = self.by_period[: len(problem.scenarios.periods)].mean(axis=0)
        self.deviation = self._deviation(problem)
        self._cumulative = np.cumsum(self.by_period, axis=0)

    def between(self, material: int, first: Floats, last: Floats) -> Floats:
        """Return the requirement after period `first` up to `last`. Both may be fractions."""
        total = self._cumulative[:, material]
        periods = np.arange(len(total))
        beyond = np.maximum(last - periods[-1], 0) - np.maximum(first - periods[-1], 0)
        within = np.interp(last, periods, total) - np.interp(first, periods, total)
        return np.asarray(within + beyond * self.by_period[-1, material])

    def _deviation(self, problem: Problem) -> Floats:
        """Estimate the standard deviations from the scenarios, so that correlations count."""
        scenarios = problem.scenarios
        rows = [i for i, name in enumerate(scenarios.quantities) if name.startswith("demand.")]
        if not rows or len(scenarios.periods) == 1:
            return np.zeros(len(self.mean))
        columns = [problem.network.index[scenarios.quantities[i].partition(".")[2]] for i in rows]
        periods = math.ceil(SETTINGS.spread_sample / len(scenarios))
        drawn = scenarios.values[:, 1 : 1 + periods][rows]
        errors = drawn - (drawn @ scenarios.probability)[..., None]
        exploded = self.explosion[:, columns] @ errors.reshape(len(rows), -1)
        variance = exploded.reshape(-1, *errors.shape[1:]) ** 2 @ scenarios.probability
        return np.asarray(np.sqrt(variance.mean(axis=1)))
