"""This module meets the fill-rate targets of a site by feedback on each product's reorder point.

During stochastic approximation, a reorder point rises while its product misses too much demand, and
falls otherwise. Its multiplier moves towards the marginal cost of service, so that the other levels
are tuned at the right price. Afterwards, the fill rates are trimmed on fresh scenarios.
"""

from __future__ import annotations

import numpy as np

from lpkit.arrays import Floats
from netmodel.dynamics.operation import as_observed
from policies.engine.lanes import LANES
from policies.simulation.simulation import with_fresh_scenarios
from policies.simulation.statistics import fill_rate_errors, leeway
from policies.strategies.search.candidate import Candidate
from policies.strategies.search.coordinates import Coordinates
from policies.strategies.search.estimators import GradientEstimate
from policies.strategies.search.objective import Objective
from policies.strategies.search.settings import SETTINGS
from policies.strategies.search.targets import Targets
from policies.strategies.search.tidying import rounded_levels

_FIRST_BATCH = 900  # numbers the fresh samples, so that they differ from the holdout
_TINY = 1e-300  # avoids a division by 0
_ROUNDING = 1e-9  # a missed share of demand this small is rounding error
_MIN_RAISE = 0.01  # scales, so that each round makes progress


class FillRateFeedback:
    """A controller that steers all reorder points at once, and measures what each target costs.

    Args:
        targets: The fill rates to meet.
        covers: By material, the periods for which one scale of stock lasts.

    Attributes:
        multipliers: By material, the current value of a unit that is served on time.
    """

    def __init__(self, targets: Targets, covers: Floats) -> None:
        self._targets = targets
        limits = (
            targets.reference_multipliers * np.maximum(covers, 1) * SETTINGS.max_multiplier_factor
        )
        self._max_multipliers = limits + targets.min_multiplier_sizes
        self.multipliers: Floats = self._within_limits(targets.penalty.multipliers)
        count = len(self.multipliers)
        self._cost_slopes = np.zeros(count)
        self._service_slopes = np.zeros(count)
        self._rival_penalty_slopes = np.zeros(count)
        self._missed = np.zeros(count)
        self._mean_errors = np.zeros(count)
        self._unavoidable = np.zeros(count)  # the share of demand that no stock could serve

    def steer(self, estimate: GradientEstimate, coordinates: Coordinates, steps: Floats) -> Floats:
        """Learn from a batch, and return `steps` with feedback in place of the cost's slope.

        Only the reorder points of products with a target are affected. `steps` is changed in place.
        """
        targets = self._targets
        memory = SETTINGS.service_memory
        self._cost_slopes = memory * self._cost_slopes + estimate.cost_slopes
        self._service_slopes = memory * self._service_slopes + estimate.service_slopes
        self._missed = memory * self._missed + estimate.missed
        self._rival_penalty_slopes = (
            memory * self._rival_penalty_slopes + estimate.rival_penalty_slopes
        )
        errors = self._errors(estimate.missed / np.maximum(estimate.demand, _TINY))
        self._mean_errors = memory * self._mean_errors + (1 - memory) * errors

        # At the optimum, the marginal cost of a reorder point equals the value of its service.
        is_measured = self._service_slopes > 0
        service_value = self.multipliers * self._service_slopes
        ratio = np.clip(self._cost_slopes, service_value / 2, 2 * service_value) / np.maximum(
            service_value, _TINY
        )
        # Where the batches show no trade-off, the multiplier at least moves the right way.
        ratio = np.where(is_measured, ratio, 2.0**errors)
        ratio = np.where(self._mean_errors > SETTINGS.persistent_error, 2, ratio)
        self.multipliers = self._within_limits(self.multipliers * ratio**SETTINGS.multiplier_gain)

        products = np.flatnonzero(targets.has_target & (coordinates.point_columns >= 0))
        columns = coordinates.point_columns[products]
        by_cost = steps[:, columns].mean(axis=0)
        by_service = SETTINGS.feedback_gain * errors[products]
        # A stated shortage cost may ask for more than the target does.
        by_service = np.where(
            self._cost_slopes[products] < 0, np.maximum(by_service, by_cost), by_service
        )
        # On a full line, products that only push each other aside must not race to higher levels.
        is_futile = (
            self._cost_slopes + self._rival_penalty_slopes
            > self._max_multipliers * self._service_slopes
        )
        is_futile &= self._mean_errors > SETTINGS.persistent_error
        by_service = np.where(is_futile[products], np.minimum(by_service, by_cost), by_service)
        steps[:, columns] += by_service - by_cost
        return steps

    def update_penalty(self) -> None:
        """Put the multipliers into the penalty, by which candidates are compared."""
        self._targets.set_multipliers(self.multipliers)

    def give_up_unreachable_targets(
        self, objective: Objective, best: Candidate, coordinates: Coordinates
    ) -> None:
        """Give up the targets that much more stock would not meet, and aim near what it reaches."""
        targets = self._targets
        min_missed = objective.missed(best)
        for probe in SETTINGS.reach_probes:
            is_missed = targets.has_target & (min_missed > targets.allowed)
            if not is_missed.any():
                break
            steps = np.where(is_missed, probe, 0)
            raised = best.with_levels(coordinates.with_stock_added(best.levels, steps))
            min_missed = np.minimum(min_missed, objective.missed(raised))
        is_unreachable = targets.has_target & (min_missed > targets.allowed)
        self._unavoidable = min_missed * is_unreachable
        aim = np.where(
            is_unreachable,
            min_missed + SETTINGS.unreachable_slack * targets.allowed,
            targets.allowed,
        )
        targets.set_multipliers(self.multipliers, aim)

    def give_up_costly_targets(self, objective: Objective, best: Candidate) -> None:
        """Aim for the present fill rate where a very high multiplier has not met the target."""
        targets = self._targets
        shares = objective.missed(best)
        is_costly = self.multipliers > self._max_multipliers / 2
        is_costly &= self._errors(shares) > SETTINGS.persistent_error
        self._unavoidable = np.where(is_costly, shares - targets.avoidable, self._unavoidable).clip(
            0
        )
        targets.set_multipliers(self.multipliers, np.where(is_costly, shares, targets.penalty.aim))

    def trim(self, objective: Objective, best: Candidate, coordinates: Coordinates) -> Candidate:
        """Bring each fill rate to its target, by Robbins and Monro's method on fresh scenarios."""
        targets = self._targets
        rounds = SETTINGS.trim_rounds
        margin_errors = SETTINGS.trim_margin_errors / np.sqrt(rounds - SETTINGS.trim_full_steps + 1)
        if objective.effort.must_stop:  # fewer rounds leave more noise
            rounds = SETTINGS.trim_full_steps + 1
            margin_errors = SETTINGS.trim_margin_errors
        elif not targets.problem.long_run:
            margin_errors *= SETTINGS.horizon_margin_factor
        # Among many targets the unluckiest is further off, so each gets a wider margin.
        margin_errors *= np.clip(np.sqrt(targets.has_target.sum() / SETTINGS.few_targets), 1, 2)
        is_slack = self._cost_slopes < 0  # its stated cost wants the stock in any case
        for iteration in range(rounds):
            shares, noise = self._measure(self._fresh(objective, iteration), best)
            margin = targets.margin(margin_errors * noise)
            errors = self._errors(shares + margin * targets.in_reach)
            errors = np.where(is_slack, errors.clip(0), errors)
            gain = 1 / max(iteration + 2 - SETTINGS.trim_full_steps, 1)
            steps = gain * np.log1p(errors.clip(-1 / 2)) / self._elasticities
            best = best.with_levels(coordinates.with_points_moved(best.levels, steps))
            if objective.effort.must_stop and iteration >= SETTINGS.trim_full_steps:
                break
        return objective.evaluate(best)

    def raise_missed_points(
        self, objective: Objective, best: Candidate, coordinates: Coordinates
    ) -> Candidate:
        """Raise the reorder points of the products that still clearly miss their targets."""
        targets = self._targets
        fresh = self._fresh(objective, SETTINGS.trim_rounds)
        step_factors = np.ones(len(self.multipliers))
        count = int(targets.has_target.sum())
        min_excess = np.inf
        trial = best
        for _ in range(SETTINGS.raise_rounds):
            shares, noise = self._measure(fresh, trial)
            threshold = targets.allowed + leeway(targets.allowed, noise, count) + _ROUNDING
            is_missed = targets.in_reach & (shares > threshold)
            excess = float((shares / threshold - 1)[is_missed].sum())
            if excess < min_excess:
                best = trial
                min_excess = excess
            if not is_missed.any():
                break
            errors = np.log1p(self._errors(shares).clip(0))
            steps = step_factors * np.maximum(errors / self._elasticities, _MIN_RAISE) * is_missed
            step_factors *= np.where(is_missed, SETTINGS.raise_growth, 1)
            moved = coordinates.with_points_moved(trial.levels, steps)
            rounded = rounded_levels(moved, coordinates.ranges.scale, SETTINGS.safe_digits)
            trial = trial.with_levels(np.where(moved == trial.levels, moved, rounded))
        return best

    def find_implied_costs(
        self, objective: Objective, best: Candidate, coordinates: Coordinates
    ) -> None:
        """Set the implied shortage costs of the targets from the multipliers.

        A multiplier is charged once for a missed unit, and a backorder cost for each period that it
        waits. Finite differences in the reorder points give the ratio between the two.
        """
        targets = self._targets
        simulator = objective.simulator
        changes = []
        for step in (-SETTINGS.kink_probe, SETTINGS.kink_probe):
            steps = np.where(targets.has_target, step, 0)
            levels = coordinates.with_points_moved(best.levels, steps)
            run = objective.run(best.with_levels(levels), means=True)
            mean = simulator.mean_trajectory(run)
            flows = np.array([simulator.missed(run), (mean.backlog + mean.lost)[:, 0]])
            changes.append(flows[:, simulator.warmup :].sum(axis=1))
        missed, shortage = changes[0] - changes[1]
        is_measured = (missed > 0) & (shortage > 0)
        ratios = np.where(is_measured, missed / np.maximum(shortage, _TINY), 1).clip(max=1)
        lowest = 2 * SETTINGS.multiplier_range[0] * targets.reference_multipliers
        targets.set_multipliers(self.multipliers * (self.multipliers > lowest))
        targets.added_costs = targets.penalty.multipliers * ratios

    @property
    def _elasticities(self) -> Floats:
        """By material, the relative fall in avoidable misses if its reorder point rises a scale."""
        targets = self._targets
        avoidable = self._missed * (1 - self._unavoidable / targets.penalty.aim)
        low, high = SETTINGS.elasticity_range
        services = np.clip(self._service_slopes, low * avoidable, high * avoidable)
        return np.asarray(np.where(avoidable > 0, services / np.maximum(avoidable, _TINY), 1))

    def _errors(self, shares: Floats) -> Floats:
        """Return the excess of each missed share over its aim, relative to the avoidable share."""
        targets = self._targets
        errors = (shares - targets.penalty.aim) / targets.avoidable
        return np.asarray(errors.clip(-1, SETTINGS.max_error) * targets.has_target)

    def _within_limits(self, multipliers: Floats) -> Floats:
        targets = self._targets
        lowest = SETTINGS.multiplier_range[0] * targets.reference_multipliers
        return np.asarray(np.clip(multipliers, lowest, self._max_multipliers) * targets.has_target)

    def _fresh(self, objective: Objective, batch: int) -> Objective:
        """Return the objective on a fresh sample, or as it is if no sample can be drawn."""
        problem = self._targets.problem
        scenarios = problem.scenarios
        if not (scenarios.sampled and problem.network.uncertain):
            return objective
        blocks = max(int(SETTINGS.trim_periods / len(problem.counted) / LANES), 1)
        present = as_observed(problem.state, scenarios)
        fresh = with_fresh_scenarios(problem, present, blocks * LANES, _FIRST_BATCH + batch)
        return objective.on(fresh.scenarios)

    def _measure(self, objective: Objective, best: Candidate) -> tuple[Floats, Floats]:
        """Return, by material, the share of demand that is missed, and its standard error."""
        simulator = objective.simulator
        scenarios = simulator.scenarios
        missed = objective.missed_by_path(best)
        demand = simulator.demand_by_scenario()
        shares = missed @ scenarios.probability / np.maximum(demand @ scenarios.probability, _TINY)
        return shares, fill_rate_errors(missed, demand) * scenarios.sampled
