"""This module tunes levels by Rprop, for plants without lots, whose cost is piecewise linear.

Rprop (Riedmiller and Braun, 1993) uses only the signs of the slopes. Each level has a step size,
which grows while the sign stays the same and shrinks when it changes, so that the level closes in
on a kink. Two things are added here. An *idle* basestock, which never binds and so has no slope, is
drawn towards the position that it governs. And jumps of a level from period to period are
penalised, since they tend to fit the noise of the sample.
"""

from __future__ import annotations

import numpy as np

from lpkit.arrays import Bools, Floats
from policies.engine.simulator import Run
from policies.rule.positions import positions
from policies.strategies.search.candidate import Candidate
from policies.strategies.search.objective import Objective
from policies.strategies.search.settings import SETTINGS, Pace

_ROUNDING = 1e-12  # of the cost: a slope or a gain this small is none
_TOUCHING = 1e-7  # scales between a level and the position that it governs


class Rprop:
    """A tuner that follows the signs of exact slopes on the objective's fixed scenarios."""

    def __init__(self, objective: Objective) -> None:
        self.objective = objective
        row_of_period = objective.row_of_period
        rows = np.arange(row_of_period.max() + 1)
        self._row_members = (rows[:, None] == row_of_period).astype(float)  # row by period
        self._jump_weights = np.ones((len(self._row_members) - 1, 1))
        if len(self._row_members) == len(row_of_period):
            last = 2 + objective.simulator.network.delay
            self._jump_weights[:1] = SETTINGS.smoothing_at_ends
            self._jump_weights[-last:] = SETTINGS.smoothing_at_ends

    def tune(self, start: Candidate, pace: Pace, by_period: bool = True) -> Candidate:
        """Return the best candidate seen, with its cost.

        Unless `by_period` is set, each level shifts alike in all periods, which fits less noise.
        """
        objective = self.objective
        scale, low, high = objective.formula_start.ranges(start.rule)
        levels = np.clip(start.levels, low, high)
        is_basestock = np.arange(len(scale)) < len(start.rule.structure.stocked)
        varies = is_basestock | np.array([key in start.varying for key in start.rule.keys], bool)
        steps = np.tile(pace.step * scale, (len(levels) if by_period else 1, 1))
        last_sign = np.zeros(steps.shape)
        # A level that has not acted yet has no slope, so it is drawn to where it would act.
        moves_idle = pace.step >= SETTINGS.wide_step and len(steps) == len(levels)
        idle = np.tile(is_basestock & moves_idle, (len(steps), 1))
        best = start
        best_merit = np.inf
        for iteration in range(pace.rounds):
            current = start.with_levels(levels)
            checks_idle = iteration % 2 == 1 and bool(idle.any())
            run = objective.run(current, slopes=True, means=checks_idle)
            rounding = _ROUNDING * abs(run.mean_cost)
            slope = self._row_members @ run.slopes
            slope[np.abs(slope) * scale <= rounding] = 0
            if moves_idle:
                idle &= slope == 0
            jump_penalty = self._penalise_jumps(levels, scale, slope) if by_period else 0.0
            if run.mean_cost + jump_penalty < best_merit - rounding:
                best = start.with_levels(levels, run.mean_cost)
                best_merit = run.mean_cost + jump_penalty
            if objective.effort.must_stop or not levels.size or run.mean_cost == 0:
                break

            slope, is_free = _pool_slopes(slope, levels > low, levels < high, varies, by_period)
            sign = np.sign(slope)
            distance = steps
            if checks_idle:
                slack = self._slack(current, run) * idle
                idle &= np.abs(slack) > _TOUCHING * scale  # the others act, but to no effect
                idle &= np.where(slack > 0, levels > low, levels < high)
                sign = np.where(idle, np.sign(slack), sign)
                distance = np.maximum(steps, SETTINGS.idle_pull * np.abs(slack))
            possible_gain = np.abs(slope * steps * is_free).sum()
            min_gain = SETTINGS.convergence_tolerance * objective.controllable_cost
            if possible_gain < min_gain and not (iteration < SETTINGS.idle_rounds and idle.any()):
                break

            agreement = sign * last_sign * is_free
            steps *= np.where(agreement < 0, SETTINGS.step_decay, SETTINGS.step_growth**agreement)
            last_sign = sign * (agreement >= 0)
            levels = np.minimum(np.maximum(levels - sign * distance, low), high)
            np.minimum(steps, SETTINGS.max_step * scale, out=steps)
        return best

    def _penalise_jumps(self, levels: Floats, scale: Floats, slope: Floats) -> float:
        """Return the penalty on jumps between periods, and add its gradient to `slope`.

        The penalty is a smoothed absolute value, and fades as the sample grows.
        """
        objective = self.objective
        profile = objective.profile
        if profile is None or not levels[1:].size:
            return 0.0
        jumps = levels[1:] - levels[:-1]
        jumps[:, : profile.shape[1]] -= profile[1:] - profile[:-1]
        jumps /= scale
        noise = objective.controllable_cost / np.sqrt(len(objective.simulator.scenarios))
        price = SETTINGS.smoothing * noise / levels.size * self._jump_weights
        sizes = np.sqrt(jumps * jumps + SETTINGS.smoothing_width**2)
        pull = jumps / sizes * (price / scale)
        slope[1:] += pull
        slope[:-1] -= pull
        return float((price * sizes).sum())

    def _slack(self, candidate: Candidate, run: Run) -> Floats:
        """Return how far each basestock lies above the mean position that it governs."""
        simulator = self.objective.simulator
        structure = candidate.rule.structure
        reached = positions(structure, simulator.state, simulator.mean_trajectory(run))[:, 0]
        reached = self._row_members @ reached / self._row_members.sum(axis=1, keepdims=True)
        stocked = [structure.index[material] for material in structure.stocked]
        slack = candidate.levels.copy()
        slack[:, : len(stocked)] -= reached[:, stocked]
        return slack


def _pool_slopes(
    slope: Floats, can_fall: Bools, can_rise: Bools, varies: Bools, by_period: bool
) -> tuple[Floats, Bools]:
    """Pool the slopes of rows that move together. Also return which levels can move downhill."""
    if not varies.all():
        slope = np.where(varies, slope, slope.mean(axis=0))
    is_free: Bools = np.where(slope > 0, can_fall, can_rise)
    if not by_period:
        slope = (slope * (is_free | ~varies)).sum(axis=0, keepdims=True)
        is_free = np.asarray(is_free.any(axis=0))
    return slope, is_free
