"""Meets the targets of a site: each product's reorder point follows its own fill rate."""

from __future__ import annotations

import numpy as np

from lpkit.arrays import Floats
from netmodel.dynamics.operation import as_observed
from policies.engine.lanes import LANES
from policies.simulation.simulation import with_fresh_scenarios
from policies.simulation.statistics import fill_rate_errors, leeway
from policies.strategies.search.candidate import Candidate
from policies.strategies.search.coordinates import Coordinates
from policies.strategies.search.estimators import Estimate
from policies.strategies.search.objective import Objective
from policies.strategies.search.settings import SETTINGS
from policies.strategies.search.targets import Targets
from policies.strategies.search.tidying import rounded_levels

_FIRST_BATCH = 900  # of fresh scenarios; the holdout is another
_TINY = 1e-300
_ROUNDING = 1e-9  # of demand
_LEAST_RAISE = 0.01  # scales


class Feedback:
    """Steers all reorder points at once, and measures what each target costs.

    Args:
        targets: The fill rates to meet.
        covers: By material, for how many periods one scale of stock lasts.

    Attributes:
        multipliers: By material, what a unit that is served on time is worth at present.
    """

    def __init__(self, targets: Targets, covers: Floats) -> None:
        self._targets = targets
        worth = targets.first_guess * np.maximum(covers, 1) * SETTINGS.highest_worth
        self._highest = worth + targets.least_sizes
        self.multipliers: Floats = self._within_limits(targets.penalty.multipliers)
        count = len(self.multipliers)
        self._point_costs = np.zeros(count)
        self._point_services = np.zeros(count)
        self._point_harms = np.zeros(count)
        self._missed = np.zeros(count)
        self._mean_errors = np.zeros(count)
        self._unavoidable = np.zeros(count)  # the share of demand that no stock could serve

    def steer(self, estimate: Estimate, coordinates: Coordinates, steps: Floats) -> Floats:
        """Learn from a batch, and replace the steps of the products' reorder points."""
        targets = self._targets
        memory = SETTINGS.service_memory
        self._point_costs = memory * self._point_costs + estimate.point_costs
        self._point_services = memory * self._point_services + estimate.point_services
        self._missed = memory * self._missed + estimate.missed
        self._point_harms = memory * self._point_harms + estimate.point_harms
        errors = self._errors(estimate.missed / np.maximum(estimate.demand, _TINY))
        self._mean_errors = memory * self._mean_errors + (1 - memory) * errors

        is_measured = self._point_services > 0
        paid = self.multipliers * self._point_services
        ratio = np.clip(self._point_costs, paid / 2, 2 * paid) / np.maximum(paid, _TINY)
        # Where the batches show no trade-off, the multiplier at least moves the right way.
        ratio = np.where(is_measured, ratio, 2.0**errors)
        ratio = np.where(self._mean_errors > SETTINGS.lasting_error, 2, ratio)
        self.multipliers = self._within_limits(self.multipliers * ratio**SETTINGS.multiplier_gain)

        products = np.flatnonzero(targets.has_target & (coordinates.points >= 0))
        columns = coordinates.points[products]
        by_cost = steps[:, columns].mean(axis=0)
        wanted = SETTINGS.feedback_gain * errors[products]
        # A stated shortage cost may ask for more than the target does.
        wanted = np.where(self._point_costs[products] < 0, np.maximum(wanted, by_cost), wanted)
        # On a full line, products that only push each other aside must not race to higher levels.
        is_futile = self._point_costs + self._point_harms > self._highest * self._point_services
        is_futile &= self._mean_errors > SETTINGS.lasting_error
        wanted = np.where(is_futile[products], np.minimum(wanted, by_cost), wanted)
        steps[:, columns] += wanted - by_cost
        return steps

    def publish(self) -> None:
        """Put the multipliers into the penalty, by which candidates are compared."""
        self._targets.set_multipliers(self.multipliers)

    def find_reach(self, objective: Objective, best: Candidate, coordinates: Coordinates) -> None:
        """Give up the targets that much more stock would not meet, and aim near their best."""
        targets = self._targets
        least = objective.missed(best)
        for probe in SETTINGS.reach_probes:
            is_missed = targets.has_target & (least > targets.allowed)
            if not is_missed.any():
                break
            raised = best.at(
                coordinates.with_stock_added(best.levels, np.where(is_missed, probe, 0))
            )
            least = np.minimum(least, objective.missed(raised))
        is_beyond = targets.has_target & (least > targets.allowed)
        self._unavoidable = least * is_beyond
        aim = np.where(is_beyond, least + SETTINGS.nearly_best * targets.allowed, targets.allowed)
        targets.set_multipliers(self.multipliers, aim)

    def give_up_dear_targets(self, objective: Objective, best: Candidate) -> None:
        """Aim for what is reached, where even the highest multiplier has not met a target."""
        targets = self._targets
        shares = objective.missed(best)
        is_dear = self.multipliers > self._highest / 2
        is_dear &= self._errors(shares) > SETTINGS.lasting_error
        self._unavoidable = np.where(is_dear, shares - targets.avoidable, self._unavoidable).clip(0)
        targets.set_multipliers(self.multipliers, np.where(is_dear, shares, targets.penalty.aim))

    def trim(self, objective: Objective, best: Candidate, coordinates: Coordinates) -> Candidate:
        """Bring each fill rate to its target, by Robbins and Monro's method on fresh scenarios."""
        targets = self._targets
        rounds = SETTINGS.trim_rounds
        errors_above = SETTINGS.trim_margin_errors / np.sqrt(rounds - SETTINGS.trim_full_steps + 1)
        if objective.effort.must_stop:  # fewer rounds leave more noise
            rounds = SETTINGS.trim_full_steps + 1
            errors_above = SETTINGS.trim_margin_errors
        # Among many targets the unluckiest is further off, so each gets a wider margin.
        errors_above *= np.clip(np.sqrt(targets.has_target.sum() / SETTINGS.few_targets), 1, 2)
        is_slack = self._point_costs < 0  # its stated cost wants the stock in any case
        for done in range(rounds):
            shares, noise = self._measure(self._fresh(objective, done), best)
            margin = targets.margin(errors_above * noise)
            errors = self._errors(shares + margin * targets.in_reach)
            errors = np.where(is_slack, errors.clip(0), errors)
            gain = 1 / max(done + 2 - SETTINGS.trim_full_steps, 1)
            steps = gain * np.log1p(errors.clip(-1 / 2)) / self._elasticities
            best = best.at(coordinates.with_points_moved(best.levels, steps))
            if objective.effort.must_stop and done >= SETTINGS.trim_full_steps:
                break
        return objective.price(best)

    def secure(self, objective: Objective, best: Candidate, coordinates: Coordinates) -> Candidate:
        """Raise the reorder points of the products that still clearly miss their targets."""
        targets = self._targets
        fresh = self._fresh(objective, SETTINGS.trim_rounds)
        boldness = np.ones(len(self.multipliers))
        count = int(targets.has_target.sum())
        least_excess = np.inf
        trial = best
        for _ in range(SETTINGS.raise_rounds):
            shares, noise = self._measure(fresh, trial)
            alarm = targets.allowed + leeway(targets.allowed, noise, count) + _ROUNDING
            is_missed = targets.in_reach & (shares > alarm)
            excess = float((shares / alarm - 1)[is_missed].sum())
            if excess < least_excess:
                best = trial
                least_excess = excess
            if not is_missed.any():
                break
            errors = np.log1p(self._errors(shares).clip(0))
            steps = boldness * np.maximum(errors / self._elasticities, _LEAST_RAISE) * is_missed
            boldness *= np.where(is_missed, SETTINGS.raise_growth, 1)
            moved = coordinates.with_points_moved(trial.levels, steps)
            rounded = rounded_levels(moved, coordinates.ranges.scale, SETTINGS.safe_digits)
            trial = trial.at(np.where(moved == trial.levels, moved, rounded))
        return best

    def find_implied_costs(
        self, objective: Objective, best: Candidate, coordinates: Coordinates
    ) -> None:
        """Turn the charges for a missed unit into ones for each period that a unit waits."""
        targets = self._targets
        simulator = objective.simulator
        changes = []
        for step in (-SETTINGS.kink_probe, SETTINGS.kink_probe):
            levels = coordinates.with_points_moved(
                best.levels, np.where(targets.has_target, step, 0)
            )
            run = objective.run(best.at(levels), means=True)
            mean = simulator.mean_trajectory(run)
            flows = np.array([simulator.missed(run), (mean.backlog + mean.lost)[:, 0]])
            changes.append(flows[:, simulator.warmup :].sum(axis=1))
        missed, shortage = changes[0] - changes[1]
        is_measured = (missed > 0) & (shortage > 0)
        ratios = np.where(is_measured, missed / np.maximum(shortage, _TINY), 1).clip(max=1)
        lowest = 2 * SETTINGS.multiplier_range[0] * targets.first_guess
        targets.set_multipliers(self.multipliers * (self.multipliers > lowest))
        targets.added_costs = targets.penalty.multipliers * ratios

    @property
    def _elasticities(self) -> Floats:
        """By what share a product's avoidable misses fall if its point rises by one scale."""
        targets = self._targets
        avoidable = self._missed * (1 - self._unavoidable / targets.penalty.aim)
        low, high = SETTINGS.elasticity_range
        services = np.clip(self._point_services, low * avoidable, high * avoidable)
        return np.asarray(np.where(avoidable > 0, services / np.maximum(avoidable, _TINY), 1))

    def _errors(self, shares: Floats) -> Floats:
        """By how much each missed share exceeds its aim, as a share of what is avoidable there."""
        targets = self._targets
        errors = (shares - targets.penalty.aim) / targets.avoidable
        return np.asarray(errors.clip(-1, SETTINGS.largest_error) * targets.has_target)

    def _within_limits(self, multipliers: Floats) -> Floats:
        targets = self._targets
        lowest = SETTINGS.multiplier_range[0] * targets.first_guess
        return np.asarray(np.clip(multipliers, lowest, self._highest) * targets.has_target)

    def _fresh(self, objective: Objective, batch: int) -> Objective:
        """The objective on new scenarios, unless the problem's own are all that is known."""
        problem = self._targets.problem
        scenarios = problem.scenarios
        if not (scenarios.sampled and problem.network.uncertain):
            return objective
        blocks = max(int(SETTINGS.trim_periods / len(problem.counted) / LANES), 1)
        present = as_observed(problem.state, scenarios)
        fresh = with_fresh_scenarios(problem, present, blocks * LANES, _FIRST_BATCH + batch)
        return objective.on(fresh.scenarios)

    def _measure(self, objective: Objective, best: Candidate) -> tuple[Floats, Floats]:
        """By material, the share of demand that is missed, and its standard error."""
        simulator = objective.simulator
        scenarios = simulator.scenarios
        missed = objective.missed_by_path(best)
        demand = simulator.demand_by_scenario()
        shares = missed @ scenarios.probability / np.maximum(demand @ scenarios.probability, _TINY)
        return shares, fill_rate_errors(missed, demand) * scenarios.sampled
