"""This module applies differential evolution to the levels of a few products that share a line.

Which product waits for which gives the cost many local optima, and these differ in several levels
at once, so that compass search cannot move between them.
"""

from __future__ import annotations

import numpy as np

from lpkit.arrays import Floats
from policies.strategies.search.candidate import Candidate
from policies.strategies.search.coordinates import Coordinates
from policies.strategies.search.objective import Objective
from policies.strategies.search.settings import SETTINGS


def evolve_levels(
    objective: Objective, start: Candidate, coordinates: Coordinates, random: np.random.Generator
) -> Candidate:
    """Return the best candidate found by shifting the start's levels. It is not evaluated."""
    from scipy.optimize import differential_evolution  # slow to import, and seldom needed

    scale, low, high = coordinates.ranges
    width = start.rule.width

    def candidate(steps: Floats) -> Candidate:
        return start.with_levels(
            np.clip(start.levels + steps * scale * coordinates.factors, low, high)
        )

    generation_work = SETTINGS.evolution_size * width * objective.work(start)
    result = differential_evolution(
        lambda steps: objective.evaluate(candidate(steps)).cost,
        [(-SETTINGS.evolution_reach, SETTINGS.evolution_reach)] * width,
        strategy="randtobest1bin",
        popsize=SETTINGS.evolution_size,
        maxiter=int(SETTINGS.evolution_work / generation_work),
        tol=0,
        seed=random,
        polish=False,
        callback=lambda *_, **__: objective.effort.must_stop,
    )
    return candidate(result.x)
