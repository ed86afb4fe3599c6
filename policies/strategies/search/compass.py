"""This module polishes levels by compass search, which moves one coordinate at a time.

It finds the corners that integer demands and whole packs leave in the cost, and that random
perturbations smooth over. Its work grows with the square of the plant, so it serves only small
ones.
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

_MIN_GAIN = 1e-7  # of the cost: anything less may be rounding


class CompassSearch:
    """A tuner that needs no slopes, and compares costs on common random numbers.

    Args:
        objective: The objective on which each move is evaluated.
        coordinates_of: A function that returns the coordinates in which a rule's levels move.
    """

    def __init__(self, objective: Objective, coordinates_of: Callable[[Rule], Coordinates]) -> None:
        self.objective = objective
        self._coordinates_of = coordinates_of

    def is_affordable(self, candidate: Candidate) -> bool:
        """Return whether the work budget allows enough sweeps over this candidate's levels."""
        sweep_work = 2 * candidate.rule.width * self.objective.work(candidate)
        return SETTINGS.compass_sweeps * sweep_work <= SETTINGS.compass_work

    def tune(self, start: Candidate, pace: Pace, by_period: bool = True) -> Candidate:
        """Return the best candidate found, halving the step down to `pace.step` when no move pays.

        Each level shifts alike in all periods, whatever `by_period` says.
        """
        objective = self.objective
        effort = objective.effort
        work_limit = effort.work + SETTINGS.compass_work
        coordinates = self._coordinates_of(start.rule)
        best = objective.evaluate(start)
        step = SETTINGS.first_compass_step
        while step >= pace.step:
            before = best
            for move, size in product(coordinates.single_moves(), (step, -step)):
                while effort.work < work_limit and not effort.must_stop:
                    levels = coordinates.moved(best.levels, size * move)
                    if np.array_equal(levels, best.levels):
                        break
                    trial = objective.evaluate(best.with_levels(levels))
                    if not trial.beats(best, _MIN_GAIN):
                        break
                    best = trial
                    size *= SETTINGS.compass_growth
            if best is before:
                step /= 2
        return best
