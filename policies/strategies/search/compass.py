"""Compass search: moves one local quantity at a time, and keeps what lowers the cost.

It finds the corners that whole demands and whole packs leave in the cost, which a perturbation
smooths over. Its work grows with the square of the plant, so it serves only small ones.
"""

from __future__ import annotations

from collections.abc import Callable
from itertools import product

import numpy as np

from policies.rule.rule import Rule
from policies.strategies.search.candidate import Candidate
from policies.strategies.search.coordinates import Coordinates
from policies.strategies.search.objective import Objective
from policies.strategies.search.settings import SETTINGS, Pace

_GAIN = 1e-7  # of the cost: anything less may be rounding


class CompassSearch:
    """Tunes levels by comparing costs on common random numbers.

    Args:
        objective: Prices each move.
        coordinates_of: Gives the local quantities behind a rule's levels.
    """

    def __init__(self, objective: Objective, coordinates_of: Callable[[Rule], Coordinates]) -> None:
        self.objective = objective
        self._coordinates_of = coordinates_of

    def is_affordable(self, candidate: Candidate) -> bool:
        sweep_work = 2 * candidate.rule.width * self.objective.work(candidate)
        return SETTINGS.compass_sweeps * sweep_work <= SETTINGS.compass_work

    def tune(self, start: Candidate, pace: Pace, by_period: bool = True) -> Candidate:
        """Halve the step whenever no move pays, down to the pace's. Whole columns shift."""
        objective = self.objective
        effort = objective.effort
        last_work = effort.work + SETTINGS.compass_work
        coordinates = self._coordinates_of(start.rule)
        best = objective.price(start)
        step = SETTINGS.first_compass_step
        while step >= pace.step:
            before = best
            for move, size in product(coordinates.single_moves(), (step, -step)):
                while effort.work < last_work and not effort.must_stop:
                    levels = coordinates.moved(best.levels, size * move)
                    if np.array_equal(levels, best.levels):
                        break
                    trial = objective.price(best.at(levels))
                    if not trial.beats(best, _GAIN):
                        break
                    best = trial
                    size *= SETTINGS.compass_growth
            if best is before:
                step /= 2
        return best
