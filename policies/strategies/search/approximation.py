"""Stochastic approximation: many cheap steps, each on a new batch of paths.

The steps are those of Adam (Kingma and Ba, 2015), and the last ones are averaged (Polyak and
Juditsky, 1992). The number of steps does not grow with the plant, so the work grows in proportion.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from lpkit.arrays import Floats
from policies.rule.rule import Rule
from policies.strategies.search.batches import Batches
from policies.strategies.search.candidate import Candidate
from policies.strategies.search.coordinates import Coordinates
from policies.strategies.search.estimators import (
    PerturbationAnalysis,
    Trial,
    simultaneous_perturbation,
)
from policies.strategies.search.feedback import Feedback
from policies.strategies.search.objective import BACKWARD_WORK, Objective
from policies.strategies.search.settings import SETTINGS, Pace

_TINY = 1e-300


class Approximation:
    """Tunes the levels of any rule for one problem.

    Args:
        objective: Prices the result on all the scenarios.
        batches: Gives the paths for each step.
        coordinates_of: Gives the local quantities behind a rule's levels.
        feedback: Steers the reorder points of products with a target, if there are any.
    """

    def __init__(
        self,
        objective: Objective,
        batches: Batches,
        coordinates_of: Callable[[Rule], Coordinates],
        feedback: Feedback | None,
    ) -> None:
        self.objective = objective
        self._batches = batches
        self._coordinates_of = coordinates_of
        self._feedback = feedback
        self._has_lots = bool(objective.simulator.network.lots)

    def tune(self, start: Candidate, pace: Pace, by_period: bool = True) -> Candidate:
        """Stand in for Rprop in a trial, with more rounds. Levels shift alike in all periods."""
        pace = Pace(int(SETTINGS.noisy_rounds * pace.rounds), pace.step)
        tuned = self.objective.price(self.descend(start, pace))
        return min(tuned, self.objective.price(start), key=lambda candidate: candidate.cost)

    def work(self, candidate: Candidate, pace: Pace) -> float:
        """About what `descend` takes."""
        steps = len(self.objective.simulator.code(candidate.rule).steps)
        passes = 2 if self._has_lots else BACKWARD_WORK
        return self._rounds(pace) * (passes * self._batches.work(steps) + SETTINGS.run_overhead)

    def descend(self, start: Candidate, pace: Pace, by_row: bool = False) -> Candidate:
        """The levels after steps that shrink from round to round. They are not priced."""
        coordinates = self._coordinates_of(start.rule)
        effort = self.objective.effort
        estimator = simultaneous_perturbation if self._has_lots else PerturbationAnalysis()
        rounds = self._rounds(pace) if start.rule.width else 0
        no_fines = np.zeros(len(start.rule.structure.materials))
        adam = _Adam()
        levels = average = start.levels
        averaged = 0
        for done in range(rounds):
            if effort.must_stop:
                break
            progress = done / rounds
            size = SETTINGS.perturbation * pace.step * (1 - SETTINGS.perturbation_fade * progress)
            trial = Trial(
                candidate=start.at(levels),
                coordinates=coordinates,
                multipliers=self._feedback.multipliers if self._feedback else no_fines,
                by_row=by_row,
                size=size,
            )
            estimate = estimator(self._batches, trial)
            effort.count_simulation(estimate.work)
            steps = adam.direction(estimate.slopes)
            if self._feedback:
                steps = self._feedback.steer(estimate, coordinates, steps)
            steps *= pace.step * (1 - SETTINGS.step_fade * progress)
            levels = coordinates.moved(levels, steps)
            if progress >= 1 - SETTINGS.averaged_share:
                averaged += 1
            average = average + (levels - average) / max(averaged, 1)
        return start.at(average)

    def _rounds(self, pace: Pace) -> int:
        return pace.rounds if self._has_lots else int(SETTINGS.derivative_rounds * pace.rounds)


class _Adam:
    """Turns noisy slopes into steps of about 1 where they agree, and shorter ones elsewhere."""

    def __init__(self) -> None:
        self._mean: Floats | float = 0.0
        self._square: Floats | float = 0.0
        self._weight = 0.0

    def direction(self, slopes: Floats) -> Floats:
        memory = SETTINGS.adam_memory
        size_memory = SETTINGS.adam_size_memory
        self._mean = memory * self._mean + (1 - memory) * slopes
        self._square = size_memory * self._square + (1 - size_memory) * slopes**2
        self._weight = size_memory * self._weight + (1 - size_memory)
        return np.asarray(-self._mean / np.sqrt(self._square / self._weight + _TINY))
