"""This module tunes levels by stochastic approximation: many cheap steps, each on new paths.

The steps are those of Adam (Kingma and Ba, 2015), and the last iterates are averaged (Polyak and
Juditsky, 1992). The number of steps is fixed, so the work grows in proportion to the plant.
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
    Iterate,
    PerturbationAnalysis,
    simultaneous_perturbation,
)
from policies.strategies.search.feedback import FillRateFeedback
from policies.strategies.search.objective import BACKWARD_WORK, Objective
from policies.strategies.search.settings import SETTINGS, Pace

_TINY = 1e-300  # avoids a division by 0


class StochasticApproximation:
    """A tuner for the levels of any rule on one problem.

    Args:
        objective: The objective on which results are evaluated.
        batches: The source of the paths for each step.
        coordinates_of: A function that returns the coordinates in which a rule's levels move.
        feedback: The controller of the reorder points that have a fill-rate target, or None.
    """

    def __init__(
        self,
        objective: Objective,
        batches: Batches,
        coordinates_of: Callable[[Rule], Coordinates],
        feedback: FillRateFeedback | None,
    ) -> None:
        self.objective = objective
        self._batches = batches
        self._coordinates_of = coordinates_of
        self._feedback = feedback
        self._has_lots = bool(objective.simulator.network.lots)

    def tune(self, start: Candidate, pace: Pace, by_period: bool = True) -> Candidate:
        """Return the cheaper of `start` and its tuned version, with its cost.

        `pace` is meant for Rprop, so more rounds are run. Each level shifts alike in all periods,
        whatever `by_period` says.
        """
        pace = Pace(int(SETTINGS.noisy_rounds * pace.rounds), pace.step)
        tuned = self.objective.evaluate(self.descend(start, pace))
        return min(tuned, self.objective.evaluate(start), key=lambda candidate: candidate.cost)

    def work(self, candidate: Candidate, pace: Pace) -> float:
        """Return an estimate of the work that `descend` takes."""
        steps = len(self.objective.simulator.code(candidate.rule).steps)
        passes = 2 if self._has_lots else BACKWARD_WORK
        return self._rounds(pace) * (passes * self._batches.work(steps) + SETTINGS.run_overhead)

    def descend(self, start: Candidate, pace: Pace, by_row: bool = False) -> Candidate:
        """Take steps that shrink from round to round, and return the unevaluated result.

        With `by_row`, each row of levels moves separately.
        """
        coordinates = self._coordinates_of(start.rule)
        effort = self.objective.effort
        estimator = simultaneous_perturbation if self._has_lots else PerturbationAnalysis()
        rounds = self._rounds(pace) if start.rule.width else 0
        no_multipliers = np.zeros(len(start.rule.structure.materials))
        adam = _Adam()
        levels = average = start.levels
        averaged = 0
        for iteration in range(rounds):
            if effort.must_stop:
                break
            progress = iteration / rounds
            size = SETTINGS.perturbation * pace.step * (1 - SETTINGS.perturbation_fade * progress)
            iterate = Iterate(
                candidate=start.with_levels(levels),
                coordinates=coordinates,
                multipliers=self._feedback.multipliers if self._feedback else no_multipliers,
                by_row=by_row,
                size=size,
            )
            estimate = estimator(self._batches, iterate)
            effort.count_simulation(estimate.work)
            steps = adam.direction(estimate.slopes)
            if self._feedback:
                steps = self._feedback.steer(estimate, coordinates, steps)
            steps *= pace.step * (1 - SETTINGS.step_fade * progress)
            levels = coordinates.moved(levels, steps)
            if progress >= 1 - SETTINGS.averaged_share:
                averaged += 1
            average = average + (levels - average) / max(averaged, 1)
        return start.with_levels(average)

    def _rounds(self, pace: Pace) -> int:
        """Return the number of steps, which is smaller where slopes are exact."""
        return pace.rounds if self._has_lots else int(SETTINGS.derivative_rounds * pace.rounds)


class _Adam:
    """Adam's moving averages, which give steps of about 1 where noisy slopes agree."""

    def __init__(self) -> None:
        self._mean: Floats | float = 0.0
        self._mean_square: Floats | float = 0.0
        self._bias_correction = 0.0

    def direction(self, slopes: Floats) -> Floats:
        """Update the averages with these slopes, and return the direction of descent."""
        beta1 = SETTINGS.adam_beta1
        beta2 = SETTINGS.adam_beta2
        self._mean = beta1 * self._mean + (1 - beta1) * slopes
        self._mean_square = beta2 * self._mean_square + (1 - beta2) * slopes**2
        self._bias_correction = beta2 * self._bias_correction + (1 - beta2)
        return np.asarray(-self._mean / np.sqrt(self._mean_square / self._bias_correction + _TINY))
