"""The last step towards targets: Newton's method on a few knobs, against fresh scenarios.

Each product has a knob that shifts its levels and those upstream. Where customers share a
shortfall, its share is another.
"""

from __future__ import annotations

import numpy as np

from lpkit.arrays import Bools, Floats
from policies.rule.choices import ON_POSITIONS
from policies.strategies.search.candidate import Candidate
from policies.strategies.search.descent import Descent
from policies.strategies.search.penalty import missed_shares
from policies.strategies.search.tidying import rounded_levels

_MOST_STEPS, _LONGEST_STEP = 10, 0.6
_CLOSE = 0.008  # of the share that may be missed


class Knobs:
    """What turning each does to the cost, and by material to the shortage and the missed demand."""

    def __init__(self, best: Candidate, descent: Descent, products: Bools) -> None:
        self._best, rule, simulator = best, best.rule, descent.simulator
        structure, keys = rule.structure, rule.keys
        self._scale, self._low, self._high = descent.guess.ranges(rule)
        rows = np.array([structure.index[k[1]] if k[0] in ON_POSITIONS else -1 for k in keys], int)
        echelons, knobs = structure.echelons[rows].tocsc(), list[tuple[Floats, int, bool]]()
        for i in np.flatnonzero(products).tolist():
            name = structure.materials[i]
            scale, own = descent.guess.scale[name], best.columns.get(("basestocks", name), 0)
            shift = echelons[:, [i]].toarray()[:, 0] * (rows >= 0) * scale
            if name in rule.pooled:
                knobs.append((-best.levels[-1] * [k == ("shares", name) for k in keys], i, True))
            # Stock of its own is then a last resort.
            is_usual = name not in rule.pooled or bool(np.median(own) > 0.01 * scale)
            knobs.append((shift * (1 if is_usual else 0.2), i, is_usual))
        self._ways, self._owners, self._usual = map(np.array, zip(*knobs, strict=True))
        size = 0.25 if structure.network.lots else 0.05

        def outcome(turns: Floats) -> Floats:
            run = simulator.run(rule, self._levels(turns)[descent.group])
            mean = simulator.mean_trajectory(run)
            flows = np.hstack([(mean.backlog + mean.lost)[:, 0], simulator.missed(run)])
            return np.append(run.mean_cost, flows[simulator.warmup :].sum(axis=0))

        slopes = [
            (outcome(turn) - outcome(-turn)) / (2 * size) for turn in size * np.eye(len(knobs))
        ]
        cost, self.shortage, self.missed = np.split(
            np.array(slopes), [1, 1 + len(products)], axis=1
        )
        self._cost, self._outcome = cost[:, 0], outcome

    def thresholds(self, products: Bools, allowed: Floats) -> Floats:
        """Where a little less stock would break a target, the shortage cost that prevents that."""
        found, here = np.zeros(len(products)), self._outcome(np.zeros(len(self._ways)))
        for knob in np.flatnonzero(products[self._owners] & self._usual).tolist():
            i, there = self._owners[knob], self._outcome(-0.25 * np.eye(len(self._ways))[knob])
            saved, short = here[0] - there[0], there[1 + i] - here[1 + i]
            if short > 0 and there[1 + len(products) + i] > allowed[i]:
                found[i] = max(found[i], saved / short)
        return found

    def prices(self, effects: Floats, near: Floats) -> Floats:
        """Those at which no knob would gain by a turn. What that leaves open stays `near`."""
        acting, own = (near[self._owners] > 0) & self._usual, near > 0
        scaled, cost = (effects * near)[acting][:, own], self._cost[acting]
        sizes = np.maximum(np.abs(scaled).sum(axis=1), np.abs(cost)) + 1e-300
        prices = near.copy()
        change = _least_squares(
            scaled / sizes[:, None], -(cost + scaled.sum(axis=1)) / sizes, 0.003
        )
        prices[own] *= np.clip(1 + change, 0.05, 5)
        return prices

    def trimmed(self, fresh: Descent, aim: Floats, slack: Floats, binding: Bools) -> Candidate:
        """The cheapest that misses no more than `aim`; just that much, where it is `binding`."""
        turns, step, slopes = *np.zeros((2, len(self._ways))), None
        trial = best = self._best
        found, before, longest = (np.inf, np.inf), np.zeros(len(aim)), _LONGEST_STEP
        for _ in range(_MOST_STEPS):
            run = fresh.run(trial, means=True)
            shares, demand = missed_shares(fresh.simulator, run)
            excess = np.maximum(shares - aim - slack - 1e-12, 0) / aim
            if (merit := (float(excess.sum()), run.mean_cost)) < found:
                best, found = trial, merit
            errors = np.log(np.maximum(shares / aim, 0.02)) + 0.002 * (slack == 0)
            binding = binding | (errors > 0)
            if (not merit[0] and (errors * binding).min() > -_CLOSE) or fresh.effort.out_of_time:
                break
            if slopes is None:
                slopes = (self.missed / (np.maximum(shares, 0.3 * aim) * demand + 1e-300)).T
            else:  # Broyden's update
                slopes = slopes + np.outer(errors - before - slopes @ step, step) / (step @ step)
                longest *= (
                    0.6 if np.abs(errors[binding]).max() > np.abs(before[binding]).max() else 1
                )
            free, step, before = binding[self._owners], np.zeros(len(turns)), errors
            step[free] = _least_squares(slopes[binding][:, free], -errors[binding], 0.01)
            if not step.any():
                break
            step *= min(longest / np.abs(step).max(), 1)
            turns = turns + step
            levels = rounded_levels(moved := self._levels(turns), self._scale, 3)
            trial = best.at(np.where(moved == self._best.levels, moved, levels))
        return best

    def _levels(self, turns: Floats) -> Floats:
        start = self._best.levels
        low, high = np.minimum(start, self._low), np.maximum(start, self._high)
        return np.asarray(np.clip(start + turns @ self._ways, low, high))


def _least_squares(matrix: Floats, right: Floats, ridge: float) -> Floats:
    square = matrix.T @ matrix + ridge * np.eye(matrix.shape[1])
    return np.asarray(np.linalg.solve(square, matrix.T @ right), float)
