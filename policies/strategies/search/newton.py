"""This module makes the last correction of a small plant's fill rates, by Newton's method.

Each product with a target has a *control* that shifts its levels and those upstream. Under pooled
rationing its share of a shortfall is a second control. The Jacobian starts from central
differences, and is kept up to date by Broyden's method.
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

_TINY = 1e-300  # avoids a division by 0
_ROUNDING = 1e-12  # a missed share of demand this small is rounding error
_MIN_STOCK_LEVEL = 0.01  # scales; a product with a lower basestock counts as made to order
_MIN_RATIO = 0.02  # of the missed share to its aim, so that its logarithm stays finite
_MIN_RATIO_FOR_SLOPE = 0.3  # so that a product far above its target has a modest slope
_INSIDE = 0.002  # of the aim: without a margin, Newton's method must not land just outside


class Sensitivities:
    """The effect of each control on cost and service, by central differences.

    Args:
        best: The candidate at which the differences are taken.
        objective: The objective on whose scenarios it is simulated.
        products: By material, whether it gets controls.

    Attributes:
        shortage: By control and material, the slope of the backlog plus the lost sales.
        missed: By control and material, the slope of the demand that is not served on time.
    """

    def __init__(self, best: Candidate, objective: Objective, products: Bools) -> None:
        self._best = best
        self._objective = objective
        self._ranges = objective.formula_start.ranges(best.rule)
        self._find_controls(products)
        size = SETTINGS.newton_difference
        probes = size * np.eye(len(self._directions))
        slopes = np.array([self._outcome(p) - self._outcome(-p) for p in probes]) / (2 * size)
        self._cost = slopes[:, 0]
        self.shortage, self.missed = np.split(slopes[:, 1:], 2, axis=1)

    def thresholds(self, products: Bools, allowed: Floats) -> Floats:
        """Return, by material, the shortage cost at which a little less stock would save nothing.

        It is 0 except for those `products` that would then miss more than the amount `allowed`.
        """
        costs = np.zeros(len(products))
        controls = np.eye(len(self._directions))
        current = self._outcome(0 * controls[0])
        for control in np.flatnonzero(products[self._owners] & self._is_primary).tolist():
            i = self._owners[control]
            lowered = self._outcome(-SETTINGS.kink_probe * controls[control])
            saved = current[0] - lowered[0]
            short = lowered[1 + i] - current[1 + i]
            if short > 0 and lowered[1 + len(products) + i] > allowed[i]:
                costs[i] = max(costs[i], saved / short)
        return costs

    def prices(self, effects: Floats, estimates: Floats) -> Floats:
        """Return the prices of `effects` at which no control would gain by moving.

        This is a least-squares fit. A price that the controls leave open stays near its estimate.
        """
        is_priced = estimates > 0
        is_used = is_priced[self._owners] & self._is_primary
        scaled = (effects * estimates)[is_used][:, is_priced]
        cost = self._cost[is_used]
        sizes = np.maximum(np.abs(scaled).sum(axis=1), np.abs(cost)) + _TINY
        residuals = -(cost + scaled.sum(axis=1)) / sizes
        change = _least_squares(scaled / sizes[:, None], residuals, SETTINGS.price_ridge)
        prices = estimates.copy()
        prices[is_priced] *= np.clip(1 + change, *SETTINGS.price_range)
        return prices

    def newton(self, fresh: Objective, aim: Floats, slack: Floats, binding: Bools) -> Candidate:
        """Return the cheapest iterate that misses no more than `aim + slack` on `fresh`.

        Where `binding`, the missed share is steered to `aim` from both sides. If no iterate meets
        all aims, the closest is returned.
        """
        offsets = np.zeros(len(self._directions))
        step = offsets
        jacobian = None
        best = self._best
        trial = best
        best_merit = (np.inf, np.inf)
        last_errors = np.zeros(len(aim))
        max_step = SETTINGS.newton_max_step
        for _ in range(SETTINGS.newton_steps):
            run = fresh.run(trial, means=True)
            shares, demand = missed_shares(fresh.simulator, run)
            excess = float((np.maximum(shares - aim - slack - _ROUNDING, 0) / aim).sum())
            if (excess, run.mean_cost) < best_merit:
                best = trial
                best_merit = (excess, run.mean_cost)
            errors = np.log(np.maximum(shares / aim, _MIN_RATIO)) + _INSIDE * (slack == 0)
            binding = binding | (errors > 0)
            is_close = (errors * binding).min() > -SETTINGS.newton_tolerance
            if not excess and (is_close or fresh.effort.must_stop):
                break
            if jacobian is None:
                missed = np.maximum(shares, _MIN_RATIO_FOR_SLOPE * aim) * demand + _TINY
                jacobian = (self.missed / missed).T
            else:  # Broyden's update
                residual = errors - last_errors - jacobian @ step
                jacobian = jacobian + np.outer(residual, step) / (step @ step)
                if np.abs(errors[binding]).max() > np.abs(last_errors[binding]).max():
                    max_step *= SETTINGS.newton_damping
            last_errors = errors
            is_free = binding[self._owners]
            step = np.zeros(len(offsets))
            step[is_free] = _least_squares(
                jacobian[binding][:, is_free], -errors[binding], SETTINGS.newton_ridge
            )
            if not step.any():
                break
            step *= min(max_step / np.abs(step).max(), 1)
            offsets = offsets + step
            moved = self._levels(offsets)
            rounded = rounded_levels(moved, self._ranges.scale, SETTINGS.safe_digits)
            trial = best.with_levels(np.where(moved == self._best.levels, moved, rounded))
        return best

    def _find_controls(self, products: Bools) -> None:
        """Set each control's direction in the levels, its product, and whether it is primary.

        The stock of a pooled product that is made to order is not primary, but a last resort.
        """
        best = self._best
        rule = best.rule
        structure = rule.structure
        rows = np.array([structure.index[k[1]] if k[0] in ON_POSITIONS else -1 for k in rule.keys])
        echelons = structure.echelons[rows.astype(int)].tocsc()
        controls: list[tuple[Floats, int, bool]] = []
        for i in np.flatnonzero(products).tolist():
            name = structure.materials[i]
            scale = self._objective.formula_start.scale[name]
            shift = echelons[:, [i]].toarray()[:, 0] * (rows >= 0) * scale
            is_primary = True
            if name in rule.layout.pooled:
                is_share = [key == ("shares", name) for key in rule.keys]
                controls.append((-best.levels[-1] * is_share, i, True))
                basestock = np.median(best.columns.get(("basestocks", name), 0))
                is_primary = bool(basestock > _MIN_STOCK_LEVEL * scale)
            controls.append(
                (shift * (1 if is_primary else SETTINGS.last_resort_stock), i, is_primary)
            )
        self._directions, self._owners, self._is_primary = map(
            np.array, zip(*controls, strict=True)
        )

    def _outcome(self, offsets: Floats) -> Floats:
        """Return one vector of the cost without penalty, the shortages and the missed demands."""
        simulator = self._objective.simulator
        run = simulator.run(self._best.rule, self._levels(offsets)[self._objective.row_of_period])
        mean = simulator.mean_trajectory(run)
        flows = np.hstack([(mean.backlog + mean.lost)[:, 0], simulator.missed(run)])
        return np.append(run.mean_cost, flows[simulator.warmup :].sum(axis=0))

    def _levels(self, offsets: Floats) -> Floats:
        """Return the levels with each control moved by its offset, within their bounds."""
        start = self._best.levels
        low = np.minimum(start, self._ranges.low)
        high = np.maximum(start, self._ranges.high)
        return np.asarray(np.clip(start + offsets @ self._directions, low, high))


def _least_squares(matrix: Floats, right: Floats, ridge: float) -> Floats:
    """Return the ridge-regression solution of `matrix @ x = right`."""
    square = matrix.T @ matrix + ridge * np.eye(matrix.shape[1])
    return np.asarray(np.linalg.solve(square, matrix.T @ right), float)
