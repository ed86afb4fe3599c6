"""Subgradient descent on the levels, which the cost depends on piecewise linearly."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from lpkit.arrays import Floats, Ints
from netmodel import Scenarios
from policies.engine.simulator import Run, Simulator
from policies.rule.positions import positions
from policies.strategies.search.candidate import Candidate
from policies.strategies.search.penalty import Penalty, missed_shares
from policies.strategies.search.start import Guess

_MEMORY = 0.85
_WIDE_STEP = 0.2
_SETTLED = 1e-4  # the share of the stake that a further step could still gain
_SMOOTHING = 2.0  # against the noise in a slope
_OVERHEAD, _TRACING = 30_000, 1_000  # of a run, and for each step traced, in kernel steps


@dataclass
class Effort:
    """What all descents of one search share. Work is in kernel steps, the same on any machine."""

    deadline: float
    tick: Callable[[], object]
    work: float = 0.0

    @property
    def out_of_time(self) -> bool:
        return time.perf_counter() > self.deadline

    def trace(self, steps: int) -> None:
        self.work += _TRACING * steps


class Descent:
    """Improves levels on one simulator's scenarios. Periods of the same `group` share theirs.

    Attributes:
        stake: The part of the cost that a policy can change; gains are measured against it.
        profile: If set, the basestocks' usual course. Jumps from it that noise could explain
            are charged for.
        penalty: If set, it is part of every cost.
    """

    def __init__(self, guess: Guess, simulator: Simulator, group: Ints, effort: Effort) -> None:
        self.guess, self.simulator, self.group, self.effort = guess, simulator, group, effort
        self._members = (np.arange(group.max() + 1)[:, None] == group).astype(float)
        self._by_period = len(self._members) == len(group)
        # Levels have good reason to change as a horizon begins and ends.
        self._jump_weights = np.ones((len(self._members) - 1, 1))
        if self._by_period:
            self._jump_weights[:1] = self._jump_weights[-2 - simulator.network.delay :] = 0.15
        self.stake = 0.0
        self.profile: Floats | None = None
        self.penalty: Penalty | None = None

    def on(self, scenarios: Scenarios) -> Descent:
        whole = self.simulator
        if scenarios is whole.scenarios:
            return self
        simulator = Simulator(
            whole.network, scenarios, whole.state, whole.warmup, whole.threads, whole.values
        )
        other = Descent(self.guess, simulator, self.group, self.effort)
        other.stake, other.profile, other.penalty = self.stake, self.profile, self.penalty
        return other

    def run(self, candidate: Candidate, slopes: bool = False, means: bool = False) -> Run:
        levels = candidate.levels if self._by_period else candidate.levels[self.group]
        if self.penalty:
            run = self.penalty.run(self.simulator, candidate.rule, levels, slopes)
        else:
            run = self.simulator.run(candidate.rule, levels, slopes, means=means)
        self.effort.work += _OVERHEAD + self.simulator.work(candidate.rule) * (1 + 2 * slopes)
        self.effort.tick()
        return run

    def price(self, candidate: Candidate) -> Candidate:
        return candidate.at(candidate.levels, self.run(candidate).mean_cost)

    def stake_of(self, candidate: Candidate) -> float:
        """Holding and shortage, and a little of what is mostly a bill that comes anyway."""
        run, columns = self.run(candidate, means=True), self.simulator.form.columns
        paid = np.abs(run.means * self.simulator.prices).sum(axis=0)
        own = sum(paid[columns[name]].sum() for name in ("stock", "backlog", "lost"))
        if self.penalty:
            own += self.penalty.fines @ np.multiply(*missed_shares(self.simulator, run))
        return float(own + 0.05 * abs(run.mean_cost))

    def close_in(
        self, start: Candidate, rounds: int, step: float, by_period: bool = True
    ) -> Candidate:
        """Follow the slopes' signs. Each level's step grows on a plain and halves at a kink."""
        return self._descend(start, rounds, step, by_period, along_ridges=False)

    def drift(
        self, start: Candidate, rounds: int, step: float, by_period: bool = True
    ) -> Candidate:
        """Follow slopes averaged over the last steps, so that levels can move along a ridge."""
        return self._descend(start, rounds, step, by_period, along_ridges=True)

    def _descend(
        self, start: Candidate, rounds: int, step: float, by_period: bool, along_ridges: bool
    ) -> Candidate:
        """Unless `by_period`, whole columns shift, which is quick and fits no noise."""
        scale, low, high = self.guess.ranges(start.rule)
        stocked, levels = len(start.rule.structure.stocked), np.clip(start.levels, low, high)
        varies = np.array(
            [key[0] == "basestocks" or key in start.varying for key in start.rule.keys], bool
        )
        steps = np.tile(step * scale, (len(levels) if by_period else 1, 1))
        mean, size, last = np.zeros((3, *steps.shape))
        any_idle = step >= _WIDE_STEP and not along_ridges and len(steps) == len(levels)
        idle = np.tile(np.arange(len(scale)) < stocked, (len(steps), 1))
        best, lowest, longest, all_vary = start, np.inf, 20 * scale, varies.all()
        for done in range(rounds):
            here = start.at(levels)
            run = self.run(here, slopes=True, means=any_idle and done % 2 == 1)
            slope = run.slopes if self._by_period else self._members @ run.slopes
            slope = slope * (np.abs(slope) * scale > 1e-12 * abs(run.mean_cost))
            if any_idle:
                idle &= slope == 0
            charge = self._charge(levels, scale, slope) if by_period else 0.0
            if run.mean_cost + charge < lowest - 1e-13 * abs(run.mean_cost):
                best, lowest = start.at(levels, run.mean_cost), run.mean_cost + charge
            if self.effort.out_of_time or not levels.size or run.mean_cost == 0:
                break
            if not all_vary:
                slope = np.where(varies, slope, slope.mean(axis=0))
            free = np.where(slope > 0, levels > low, levels < high)
            if not by_period:
                slope, free = (
                    (slope * (free | ~varies)).sum(axis=0, keepdims=True),
                    np.asarray(free.any(axis=0)),
                )
            sign, reach = np.sign(slope), steps
            if any_idle and done % 2:  # a level that has not acted yet is drawn to where it would
                slack = self._slack(here, run) * idle
                idle &= np.abs(slack) > 1e-7 * scale  # the others act, but to no effect
                idle &= np.where(slack > 0, levels > low, levels < high)
                sign, reach = (
                    np.where(idle, np.sign(slack), sign),
                    np.maximum(steps, 0.7 * np.abs(slack)),
                )
            any_idle = any_idle and bool(idle.any())
            settled = np.abs(slope * steps * free).sum() < _SETTLED * self.stake
            if settled and not (any_idle and done < 6):
                break
            turn = sign * last * free
            if along_ridges:
                mean, size = _MEMORY * mean + slope, _MEMORY * size + np.abs(slope)
                steps *= 1 + 0.05 * (turn > 0)
                move, last = steps * mean / (size + 1e-300) * min(1, 2 * (1 - done / rounds)), sign
            else:
                steps *= np.where(turn < 0, 0.5, 1 + 0.25 * turn)
                move, last = sign * reach, sign * (turn >= 0)
            np.minimum(steps, longest, out=steps)
            levels = np.minimum(np.maximum(levels - move, low), high)
        return best

    def _charge(self, levels: Floats, scale: Floats, slope: Floats) -> float:
        """The price of the levels' jumps, whose slope is added. It fades as the sample grows."""
        if self.profile is None or not levels[1:].size:
            return 0.0
        jumps = levels[1:] - levels[:-1]
        jumps[:, : self.profile.shape[1]] -= self.profile[1:] - self.profile[:-1]
        jumps /= scale
        price = _SMOOTHING * self.stake / levels.size / np.sqrt(len(self.simulator.scenarios))
        price = price * self._jump_weights
        sizes = np.sqrt(jumps * jumps + 0.04)
        pull = jumps / sizes * (price / scale)
        slope[1:] += pull
        slope[:-1] -= pull
        return float((price * sizes).sum())

    def _slack(self, candidate: Candidate, run: Run) -> Floats:
        """How far each basestock lies above the mean position that it governs."""
        simulator, structure = self.simulator, candidate.rule.structure
        reached = positions(structure, simulator.state, simulator.mean_trajectory(run))[:, 0]
        reached = self._members @ reached / self._members.sum(axis=1, keepdims=True)
        slack = candidate.levels.copy()
        slack[:, : len(structure.stocked)] -= reached[
            :, [structure.index[m] for m in structure.stocked]
        ]
        return slack
