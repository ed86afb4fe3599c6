"""Rprop on the levels, which the cost depends on piecewise linearly where there are no lots."""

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
    """Follows the slopes' signs. Each level's step grows on a plain, and halves at a kink."""

    def __init__(self, objective: Objective) -> None:
        self.objective = objective
        group = objective.group
        self._members = (np.arange(group.max() + 1)[:, None] == group).astype(float)
        self._jump_weights = np.ones((len(self._members) - 1, 1))
        if len(self._members) == len(group):
            last = 2 + objective.simulator.network.delay
            self._jump_weights[:1] = SETTINGS.smoothing_at_ends
            self._jump_weights[-last:] = SETTINGS.smoothing_at_ends

    def tune(self, start: Candidate, pace: Pace, by_period: bool = True) -> Candidate:
        """The best candidate seen. Unless `by_period`, whole columns shift, which fits no noise."""
        objective = self.objective
        scale, low, high = objective.guess.ranges(start.rule)
        levels = np.clip(start.levels, low, high)
        is_basestock = np.arange(len(scale)) < len(start.rule.structure.stocked)
        varies = is_basestock | np.array([key in start.varying for key in start.rule.keys], bool)
        steps = np.tile(pace.step * scale, (len(levels) if by_period else 1, 1))
        last_sign = np.zeros(steps.shape)
        # A level that has not acted yet has no slope, so it is drawn to where it would act.
        draws_in = pace.step >= SETTINGS.wide_step and len(steps) == len(levels)
        idle = np.tile(is_basestock & draws_in, (len(steps), 1))
        best = start
        lowest = np.inf
        for done in range(pace.rounds):
            here = start.at(levels)
            looks_at_idle = done % 2 == 1 and bool(idle.any())
            run = objective.run(here, slopes=True, means=looks_at_idle)
            rounding = _ROUNDING * abs(run.mean_cost)
            slope = self._members @ run.slopes
            slope[np.abs(slope) * scale <= rounding] = 0
            if draws_in:
                idle &= slope == 0
            charge = self._charge_for_jumps(levels, scale, slope) if by_period else 0.0
            if run.mean_cost + charge < lowest - rounding:
                best = start.at(levels, run.mean_cost)
                lowest = run.mean_cost + charge
            if objective.effort.must_stop or not levels.size or run.mean_cost == 0:
                break
            if not varies.all():
                slope = np.where(varies, slope, slope.mean(axis=0))
            is_free: Bools = np.where(slope > 0, levels > low, levels < high)
            if not by_period:
                slope = (slope * (is_free | ~varies)).sum(axis=0, keepdims=True)
                is_free = np.asarray(is_free.any(axis=0))
            sign = np.sign(slope)
            reach = steps
            if looks_at_idle:
                slack = self._slack(here, run) * idle
                idle &= np.abs(slack) > _TOUCHING * scale  # the others act, but to no effect
                idle &= np.where(slack > 0, levels > low, levels < high)
                sign = np.where(idle, np.sign(slack), sign)
                reach = np.maximum(steps, SETTINGS.idle_pull * np.abs(slack))
            within_reach = np.abs(slope * steps * is_free).sum()
            is_settled = within_reach < SETTINGS.settled * objective.controllable_cost
            if is_settled and not (done < SETTINGS.idle_rounds and idle.any()):
                break
            turn = sign * last_sign * is_free
            steps *= np.where(turn < 0, SETTINGS.step_decay, SETTINGS.step_growth**turn)
            last_sign = sign * (turn >= 0)
            levels = np.minimum(np.maximum(levels - sign * reach, low), high)
            np.minimum(steps, SETTINGS.longest_step * scale, out=steps)
        return best

    def _charge_for_jumps(self, levels: Floats, scale: Floats, slope: Floats) -> float:
        """The price of the levels' jumps, whose slope is added. It fades as the sample grows."""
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
        """How far each basestock lies above the mean position that it governs."""
        simulator = self.objective.simulator
        structure = candidate.rule.structure
        reached = positions(structure, simulator.state, simulator.mean_trajectory(run))[:, 0]
        reached = self._members @ reached / self._members.sum(axis=1, keepdims=True)
        stocked = [structure.index[material] for material in structure.stocked]
        slack = candidate.levels.copy()
        slack[:, : len(stocked)] -= reached[:, stocked]
        return slack
