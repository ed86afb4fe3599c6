"""The last step towards a small plant's targets: Newton's method, against fresh scenarios.

Each product has a control that shifts its levels and those upstream. Where customers share a
shortfall, its share is another.
"""

from __future__ import annotations

import numpy as np

from lpkit.arrays import Bools, Floats
from policies.rule.keys import ON_POSITIONS
from policies.strategies.search.candidate import Candidate
from policies.strategies.search.objective import Objective
from policies.strategies.search.penalty import missed_shares
from policies.strategies.search.settings import SETTINGS
from policies.strategies.search.tidying import rounded_levels

_TINY = 1e-300
_HAS_STOCK = 0.01  # scales
_LEAST_RATIO = 0.02  # of the missed share to its aim, so that its logarithm stays finite
_LEAST_FOR_SLOPE = 0.3  # the same, so that a product far above its target has a modest slope
_INSIDE = 0.002  # of the aim: without a margin, Newton's method must not land just outside


class Sensitivities:
    """What each control does, by central differences.

    Attributes:
        shortage: By control and material, the slope of the backlog and the lost sales.
        missed: The same for the demand that is not served on time.
    """

    def __init__(self, best: Candidate, objective: Objective, products: Bools) -> None:
        self._best = best
        self._objective = objective
        self._ranges = objective.guess.ranges(best.rule)
        self._find_controls(products)
        size = SETTINGS.newton_difference
        turns = size * np.eye(len(self._directions))
        slopes = np.array([self._outcome(t) - self._outcome(-t) for t in turns]) / (2 * size)
        self._cost = slopes[:, 0]
        self.shortage, self.missed = np.split(slopes[:, 1:], 2, axis=1)

    def thresholds(self, products: Bools, allowed: Floats) -> Floats:
        """Where a little less stock would break a target, the shortage cost that prevents that."""
        found = np.zeros(len(products))
        controls = np.eye(len(self._directions))
        here = self._outcome(0 * controls[0])
        for control in np.flatnonzero(products[self._owners] & self._is_usual).tolist():
            i = self._owners[control]
            there = self._outcome(-SETTINGS.kink_probe * controls[control])
            saved = here[0] - there[0]
            short = there[1 + i] - here[1 + i]
            if short > 0 and there[1 + len(products) + i] > allowed[i]:
                found[i] = max(found[i], saved / short)
        return found

    def prices(self, effects: Floats, near: Floats) -> Floats:
        """The prices of these effects at which no control would gain by moving.

        Where the controls leave a price open, it stays `near`.
        """
        is_priced = near > 0
        acts = is_priced[self._owners] & self._is_usual
        scaled = (effects * near)[acts][:, is_priced]
        cost = self._cost[acts]
        sizes = np.maximum(np.abs(scaled).sum(axis=1), np.abs(cost)) + _TINY
        residuals = -(cost + scaled.sum(axis=1)) / sizes
        change = _least_squares(scaled / sizes[:, None], residuals, SETTINGS.price_ridge)
        prices = near.copy()
        prices[is_priced] *= np.clip(1 + change, *SETTINGS.price_range)
        return prices

    def newton(self, fresh: Objective, aim: Floats, slack: Floats, binding: Bools) -> Candidate:
        """The cheapest candidate that misses no more than `aim`, and just that where `binding`."""
        turns = np.zeros(len(self._directions))
        step = turns
        slopes = None
        trial = best = self._best
        best_merit = (np.inf, np.inf)
        last_errors = np.zeros(len(aim))
        longest = SETTINGS.newton_longest
        for _ in range(SETTINGS.newton_steps):
            run = fresh.run(trial, means=True)
            shares, demand = missed_shares(fresh.simulator, run)
            excess = float((np.maximum(shares - aim - slack - 1e-12, 0) / aim).sum())
            if (excess, run.mean_cost) < best_merit:
                best = trial
                best_merit = (excess, run.mean_cost)
            errors = np.log(np.maximum(shares / aim, _LEAST_RATIO)) + _INSIDE * (slack == 0)
            binding = binding | (errors > 0)
            is_close = (errors * binding).min() > -SETTINGS.newton_tolerance
            if not excess and (is_close or fresh.effort.must_stop):
                break
            if slopes is None:
                slopes = (
                    self.missed / (np.maximum(shares, _LEAST_FOR_SLOPE * aim) * demand + _TINY)
                ).T
            else:  # Broyden's update
                surprise = errors - last_errors - slopes @ step
                slopes = slopes + np.outer(surprise, step) / (step @ step)
                if np.abs(errors[binding]).max() > np.abs(last_errors[binding]).max():
                    longest *= SETTINGS.multiplier_damping
            last_errors = errors
            is_free = binding[self._owners]
            step = np.zeros(len(turns))
            step[is_free] = _least_squares(
                slopes[binding][:, is_free], -errors[binding], SETTINGS.newton_ridge
            )
            if not step.any():
                break
            step *= min(longest / np.abs(step).max(), 1)
            turns = turns + step
            moved = self._levels(turns)
            rounded = rounded_levels(moved, self._ranges.scale, SETTINGS.safe_digits)
            trial = best.at(np.where(moved == self._best.levels, moved, rounded))
        return best

    def _find_controls(self, products: Bools) -> None:
        best = self._best
        rule = best.rule
        structure = rule.structure
        rows = np.array([structure.index[k[1]] if k[0] in ON_POSITIONS else -1 for k in rule.keys])
        echelons = structure.echelons[rows.astype(int)].tocsc()
        controls: list[tuple[Floats, int, bool]] = []
        for i in np.flatnonzero(products).tolist():
            name = structure.materials[i]
            scale = self._objective.guess.scale[name]
            shift = echelons[:, [i]].toarray()[:, 0] * (rows >= 0) * scale
            is_usual = True
            if name in rule.layout.pooled:
                is_share = [key == ("shares", name) for key in rule.keys]
                controls.append((-best.levels[-1] * is_share, i, True))
                own_level = np.median(best.columns.get(("basestocks", name), 0))
                is_usual = bool(own_level > _HAS_STOCK * scale)
            controls.append((shift * (1 if is_usual else SETTINGS.last_resort_stock), i, is_usual))
        self._directions, self._owners, self._is_usual = map(np.array, zip(*controls, strict=True))

    def _outcome(self, turns: Floats) -> Floats:
        """The cost without the penalty, then each material's shortage, and then what it misses."""
        simulator = self._objective.simulator
        run = simulator.run(self._best.rule, self._levels(turns)[self._objective.group])
        mean = simulator.mean_trajectory(run)
        flows = np.hstack([(mean.backlog + mean.lost)[:, 0], simulator.missed(run)])
        return np.append(run.mean_cost, flows[simulator.warmup :].sum(axis=0))

    def _levels(self, turns: Floats) -> Floats:
        start = self._best.levels
        low = np.minimum(start, self._ranges.low)
        high = np.maximum(start, self._ranges.high)
        return np.asarray(np.clip(start + turns @ self._directions, low, high))


def _least_squares(matrix: Floats, right: Floats, ridge: float) -> Floats:
    square = matrix.T @ matrix + ridge * np.eye(matrix.shape[1])
    return np.asarray(np.linalg.solve(square, matrix.T @ right), float)
