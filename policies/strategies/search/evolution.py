"""Differential evolution, for the few levels of two or three products that share a line.

Who waits for whom gives their cost many local optima, which differ in several levels at once.
"""

from __future__ import annotations

import numpy as np

from lpkit.arrays import Floats
from policies.strategies.search.candidate import Candidate
from policies.strategies.search.coordinates import Coordinates
from policies.strategies.search.objective import Objective
from policies.strategies.search.settings import SETTINGS


def evolved(
    objective: Objective, start: Candidate, coordinates: Coordinates, random: np.random.Generator
) -> Candidate:
    """The best candidate found near the start, by shifts of its levels. It is not priced."""
    from scipy.optimize import differential_evolution  # slow to import, and seldom needed

    scale, low, high = coordinates.ranges
    width = start.rule.width

    def candidate(steps: Floats) -> Candidate:
        return start.at(np.clip(start.levels + steps * scale * coordinates.factors, low, high))

    generation_work = SETTINGS.evolution_size * width * objective.work(start)
    found = differential_evolution(
        lambda steps: objective.price(candidate(steps)).cost,
        [(-SETTINGS.evolution_reach, SETTINGS.evolution_reach)] * width,
        strategy="randtobest1bin",
        popsize=SETTINGS.evolution_size,
        maxiter=int(SETTINGS.evolution_work / generation_work),
        tol=0,
        seed=random,
        polish=False,
        callback=lambda *_, **__: objective.effort.must_stop,
    )
    return candidate(found.x)
