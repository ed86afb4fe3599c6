"""This module draws the small batches of paths on which stochastic approximation steps."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from lpkit.arrays import Floats
from netmodel.core.cycles import whole_cycles
from netmodel.scenarios.scenarios import select_scenarios
from policies.core.problem import Problem, fresh_seed
from policies.engine.lanes import LANES
from policies.engine.simulator import MiniBatch, Simulator
from policies.strategies.search.objective import Objective
from policies.strategies.search.settings import SETTINGS

_RANDOM_STREAM = 15  # keeps the batches independent of other random draws


class Batches:
    """A source of random stretches of a problem's scenarios.

    Over a finite horizon, a batch is some of the scenarios, run from the present state. In the long
    run it is a random part of a few long paths, and starts in the state where the last batch ended.

    Args:
        problem: The problem to plan.
        objective: The objective on all its scenarios.
        lot_cycle: The periods that a large lot lasts. The warm-up must be longer, since a larger
            lot costs its holding at once, and saves a set-up only when it is used up.

    Attributes:
        simulator: A simulator on equally likely scenarios, which fill at least one block.
        row_of_period: For each period, the row of levels that it uses.
        random: The generator of the batches, which also draws the perturbations.
    """

    def __init__(self, problem: Problem, objective: Objective, lot_cycle: float) -> None:
        self.random = np.random.default_rng(fresh_seed(problem.settings.seed, _RANDOM_STREAM))
        simulator = objective.simulator
        self.row_of_period = objective.row_of_period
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
        """Return the work of simulating one batch, for a rule of so many steps a period."""
        return float(steps * self._blocks(steps) * self._length)

    def draw(self, steps: int) -> MiniBatch:
        """Return the next batch, for a rule of so many steps a period."""
        available = len(self.simulator.scenarios) // LANES
        count = self._blocks(steps)
        blocks = self.random.choice(available, count, replace=count > available)
        first = 0
        if self._is_stationary:
            last = (self._periods - self._length) // self._cycle
            first = self._cycle * int(self.random.integers(last + 1))
        periods = slice(first, first + self._length)
        return MiniBatch(blocks=blocks, periods=periods, warmup=self._warmup, start=self._start)

    def continue_from(self, end: Floats) -> None:
        """Start the next long-run batch in the state `end`.

        The backlog is dropped, since a bad perturbation may have caused it.
        """
        if self._is_stationary:
            self._start = np.where(self._is_backlog, 0, end)

    def _blocks(self, steps: int) -> int:
        """Return the blocks of paths in a batch. Short or cheap batches get more."""
        for_feedback = SETTINGS.batch_periods / (LANES * self._length)
        for_speed = SETTINGS.batch_work / (steps * self._length)
        return int(np.clip(max(for_feedback, for_speed), 1, SETTINGS.max_batch_blocks))


def _in_whole_blocks(simulator: Simulator) -> Simulator:
    """Return the simulator, on a systematic resample if its scenarios are few or weighted."""
    scenarios = simulator.scenarios
    if len(scenarios) >= LANES and not np.ptp(scenarios.probability):
        return simulator
    count = LANES * (1 if len(scenarios) == 1 else SETTINGS.max_batch_blocks**2)
    count = min(count, LANES * len(scenarios))
    points = np.random.default_rng(0).permutation(count) + 0.5
    picked = np.searchsorted(scenarios.probability.cumsum(), points / count)
    resampled = select_scenarios(scenarios, picked.clip(max=len(scenarios) - 1))
    return simulator.on(replace(resampled, probability=np.full(count, 1 / count)))
