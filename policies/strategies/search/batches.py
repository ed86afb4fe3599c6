"""Draws the small batches of paths on which stochastic approximation takes its steps."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from lpkit.arrays import Floats
from netmodel.core.cycles import whole_cycles
from netmodel.scenarios.scenarios import some_of
from policies.core.problem import Problem, fresh_seed
from policies.engine.lanes import LANES
from policies.engine.simulator import Simulator, Stretch
from policies.strategies.search.objective import Objective
from policies.strategies.search.settings import SETTINGS

_STREAM = 15  # of random numbers


class Batches:
    """Random stretches of a problem's scenarios.

    Over a horizon, a batch is some of the scenarios from the present state. In the long run it is
    a random part of a few long paths, and starts where the last batch ended.

    Args:
        problem: What is planned.
        objective: Holds all the problem's scenarios.
        lot_cycle: The periods that a large lot lasts. A warm-up must outlast it, since a larger
            lot costs its holding at once, and saves its set-up only when it is used up.

    Attributes:
        simulator: Simulates equally likely scenarios, in whole blocks.
        group: For each period, its row of levels.
        random: The generator behind the batches, for the perturbations too.
    """

    def __init__(self, problem: Problem, objective: Objective, lot_cycle: float) -> None:
        self.random = np.random.default_rng(fresh_seed(problem.settings.seed, _STREAM))
        simulator = objective.simulator
        self.group = objective.group
        self.simulator = _in_whole_blocks(simulator)
        self._periods = len(problem.scenarios.periods)
        self._cycle = problem.network.cycle
        self._start = self.simulator.start
        warmup = np.clip(lot_cycle, *SETTINGS.batch_warmup)
        self._warmup = int(max(warmup, 2 * problem.network.delay))
        counted = whole_cycles(SETTINGS.counted_per_warmup * self._warmup, self._cycle)
        self._length = whole_cycles(self._warmup, self._cycle) + counted
        self._is_stationary = problem.long_run and self._length < self._periods
        if not self._is_stationary:
            self._warmup = problem.warmup
            self._length = self._periods
        form = simulator.form
        backlog = form.columns["backlog"]
        self._is_backlog = (form.state_column >= backlog.start) & (form.state_column < backlog.stop)

    def work(self, steps: int) -> float:
        """That of simulating one batch, for a rule that takes so many steps a period."""
        return float(steps * self._blocks(steps) * self._length)

    def draw(self, steps: int) -> Stretch:
        """The next batch for such a rule."""
        available = len(self.simulator.scenarios) // LANES
        count = self._blocks(steps)
        blocks = self.random.choice(available, count, replace=count > available)
        first = 0
        if self._is_stationary:
            last = (self._periods - self._length) // self._cycle
            first = self._cycle * int(self.random.integers(last + 1))
        periods = slice(first, first + self._length)
        return Stretch(blocks=blocks, periods=periods, warmup=self._warmup, start=self._start)

    def continue_from(self, end: Floats) -> None:
        """Take a batch's final state, less its backlog: that may be a bad perturbation's doing."""
        if self._is_stationary:
            self._start = np.where(self._is_backlog, 0, end)

    def _blocks(self, steps: int) -> int:
        """Short or cheap batches get more paths."""
        for_feedback = SETTINGS.batch_periods / (LANES * self._length)
        for_speed = SETTINGS.batch_work / (steps * self._length)
        return int(np.clip(max(for_feedback, for_speed), 1, SETTINGS.most_batch_blocks))


def _in_whole_blocks(simulator: Simulator) -> Simulator:
    """The simulator, or one on a systematic resample if its scenarios are few or weighted."""
    scenarios = simulator.scenarios
    if len(scenarios) >= LANES and not np.ptp(scenarios.probability):
        return simulator
    count = LANES * (1 if len(scenarios) == 1 else SETTINGS.most_batch_blocks**2)
    count = min(count, LANES * len(scenarios))
    points = np.random.default_rng(0).permutation(count) + 0.5
    picked = np.searchsorted(scenarios.probability.cumsum(), points / count)
    resampled = some_of(scenarios, picked.clip(max=len(scenarios) - 1))
    return simulator.on(replace(resampled, probability=np.full(count, 1 / count)))
