"""Subgradient descent on the levels, which the cost depends on piecewise linearly."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from lpkit.arrays import Floats, Ints
from policies.engine.simulator import Run, Simulator
from policies.rule.choices import Choices
from policies.rule.positions import positions
from policies.rule.steps import Rule
from policies.rule.structure import Structure

_MEMORY = 0.85
_SMALLEST_PART = 256
_SETTLED = 1e-4  # the share of the cost that a further step could still gain


@dataclass(frozen=True, eq=False)
class Candidate:
    """Choices and levels by period, and their mean cost."""

    choices: Choices
    levels: Floats
    cost: float

    def beats(self, other: Candidate, margin: float = 1e-9) -> bool:
        return self.cost + margin * abs(self.cost) < other.cost


class Descent:
    """Improves levels on one simulator's scenarios, until a deadline.

    Periods of the same `group` share their levels.
    """

    def __init__(
        self,
        structure: Structure,
        simulator: Simulator,
        scale: Floats,
        group: Ints,
        deadline: float,
        tick: Callable[[], object],
    ) -> None:
        self.simulator, self.scale, self._deadline, self._tick = simulator, scale, deadline, tick
        self._group, self._firsts = group, np.unique(group, return_index=True)[1]
        self._members = (np.arange(len(self._firsts))[:, None] == group).astype(float)
        self.structure, self.evaluations = structure, 0
        structure, index = structure, simulator.network.index
        # Below 0 a level means "tolerate a backlog", which only an end product made at once cannot.
        network = simulator.network
        late = network.outputs.T @ network.lead_time > 0
        signed = [bool(structure.topology.weights[m]) or late[index[m]] for m in structure.stocked]
        signed += [False] * (len(scale) - len(signed))
        self._floor = np.where(
            signed, -np.inf, 1e-9 * scale
        )  # just off the kink, so the slope shows

    @property
    def out_of_time(self) -> bool:
        return time.perf_counter() > self._deadline

    def on_a_part(self) -> Descent:
        """The same descent on a quarter of a large sample, which is enough to get near."""
        whole = self.simulator
        if not whole.scenarios.sampled or len(whole.scenarios) < 2 * _SMALLEST_PART:
            return self
        part = whole.scenarios.head(max(len(whole.scenarios) // 4, _SMALLEST_PART))
        simulator = Simulator(
            whole.network, part, whole.state, whole.warmup, whole.threads, whole.values
        )
        return Descent(
            self.structure, simulator, self.scale, self._group, self._deadline, self._tick
        )

    def rule(self, choices: Choices) -> Rule:
        return Rule(self.structure, choices)

    def price(self, choices: Choices, levels: Floats) -> Candidate:
        return Candidate(choices, levels, self.simulator.run(self.rule(choices), levels).mean_cost)

    def lift_idle_limits(self, best: Candidate, high: Floats) -> Candidate:
        """Move the disposal levels and ceilings that never act up to `high`, out of harm's way."""
        count = len(self.structure.stocked)
        if count == len(self.scale):
            return best
        idle = (
            self._slope(self.simulator.run(self.rule(best.choices), best.levels, slopes=True)) == 0
        )
        idle[:, :count] = False
        raised = np.maximum(best.levels, high.max(axis=0))
        lifted = self.price(best.choices, np.where(idle[self._group], raised, best.levels))
        return best if best.beats(lifted) else lifted

    def close_in(self, start: Candidate, rounds: int, step: float) -> Candidate:
        """Follow the slopes' signs. Each level's step grows on a plain and halves at a kink."""
        return self._descend(start, rounds, step, along_ridges=False)

    def drift(self, start: Candidate, rounds: int, step: float) -> Candidate:
        """Follow slopes averaged over the last steps, so that levels can move along a ridge."""
        return self._descend(start, rounds, step, along_ridges=True)

    def _descend(self, start: Candidate, rounds: int, step: float, along_ridges: bool) -> Candidate:
        point, best = np.maximum(start.levels[self._firsts], self._floor), start
        steps = np.tile(step * self.scale, (len(point), 1))
        mean, size, last = np.zeros((3, *point.shape))
        idle = np.ones(point.shape, bool)
        if not start.choices.has_ceilings:
            idle[:, len(self.scale) - len(self.structure.co_products) :] = False
        for done in range(rounds):
            levels = point[self._group]
            run = self.simulator.run(self.rule(start.choices), levels, slopes=True)
            self.evaluations += 1
            self._tick()
            if (here := Candidate(start.choices, levels, run.mean_cost)).beats(best, 1e-13):
                best = here
            if self.out_of_time or not point.size or best.cost == 0:
                break
            slope = self._slope(run)
            sign, reach = np.sign(slope), 0.0 * steps
            idle &= slope == 0
            if idle.any():  # a level that has not acted yet is drawn to where it would
                slack = self._slack(levels, run) * idle
                idle &= np.abs(slack) > 1e-7 * self.scale  # the others act, but to no effect
                sign += np.sign(slack) * idle
                reach = 0.5 * np.abs(slack)
            free = (point > self._floor) | (sign < 0)
            settled = np.abs(slope * steps * free).sum() < _SETTLED * abs(best.cost)
            if settled and (along_ridges or (done > 1 and not (idle & free).any())):
                break
            turn = sign * last * free
            if along_ridges:
                mean, size = _MEMORY * mean + slope, _MEMORY * size + np.abs(slope)
                steps *= np.where(turn * (slope != 0) > 0, 1.05, 1)
                direction = np.where(slope == 0, 0.2 * sign, mean / np.where(size > 0, size, 1))
                move, last = steps * direction * min(1, 2 * (1 - done / rounds)), sign
            else:
                steps *= np.where(turn > 0, 1.25, np.where(turn < 0, 0.5, 1))
                move, last = sign * np.maximum(steps, reach), np.where(turn < 0, 0, sign)
            np.minimum(steps, 20 * self.scale, out=steps)
            point = np.maximum(point - move, self._floor)
        return best

    def _slope(self, run: Run) -> Floats:
        slope = self._members @ run.slopes
        noise = 1e-12 * abs(run.mean_cost) / self.scale
        return np.where(np.abs(slope) > noise, slope, 0)

    def _slack(self, levels: Floats, run: Run) -> Floats:
        """How far each level lies above the mean position that it governs."""
        simulator = self.simulator
        mean = simulator.mean_trajectory(run)
        reached, stock = positions(self.structure, simulator.state, mean)[:, 0], mean.stock[:, 0]
        columns, count = self.structure.column_materials, len(self.structure.stocked)
        slack = levels - np.hstack([reached[:, columns[:count]], stock[:, columns[count:]]])
        return np.asarray(self._members @ slack / self._members.sum(axis=1, keepdims=True))
