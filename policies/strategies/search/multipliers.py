"""This module meets the fill-rate targets of a small plant by the method of multipliers.

Rprop minimises the augmented Lagrangian of `penalty`, each multiplier is set to the marginal charge
at the resulting fill rate, and the two steps repeat. Newton's method then corrects the fill rates
on fresh scenarios, since the levels have been fitted to the sample.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from lpkit.arrays import Floats
from netmodel.dynamics.operation import as_observed
from policies.simulation.simulation import with_fresh_scenarios
from policies.simulation.statistics import fill_rate_errors
from policies.strategies.search.candidate import Candidate
from policies.strategies.search.newton import Sensitivities
from policies.strategies.search.objective import Objective
from policies.strategies.search.penalty import missed_shares
from policies.strategies.search.rprop import Rprop
from policies.strategies.search.settings import SETTINGS, Pace
from policies.strategies.search.targets import Targets
from policies.strategies.search.tidying import tidy_levels

_BATCH = 999  # numbers the fresh sample, so that it differs from the holdout
_MIN_AIM_GAIN = 0.01  # the sum of the relative falls in missed demand that justifies another rule
_NO_AIM = 2.0  # a missed share above 1, which never binds
_TINY = 1e-300  # avoids a division by 0


class MethodOfMultipliers:
    """An optimiser that updates the multipliers of `targets` and a candidate's levels in turn."""

    def __init__(self, targets: Targets) -> None:
        self._targets = targets
        self._penalty = targets.penalty

    def meet(self, best: Candidate, objective: Objective, tolerance: float) -> Candidate:
        """Return the candidate tuned until each target is met or has a multiplier of 0.

        `tolerance` is relative to the share of demand that may be missed. Targets that prove out of
        reach are given up.
        """
        targets = self._targets
        penalty = self._penalty
        max_multipliers = SETTINGS.multiplier_range[1] * targets.reference_multipliers
        for _ in range(2):  # the second time with the aims that can be reached
            best = self._iterate(best, objective, tolerance, max_multipliers)
            shares = objective.missed(best)
            is_unreachable = (shares > penalty.aim) & (penalty.multipliers > max_multipliers / 2)
            if not is_unreachable.any():
                break
            restarted = targets.reference_multipliers / SETTINGS.unreachable_slack
            reachable = shares + SETTINGS.unreachable_slack * targets.allowed
            targets.set_multipliers(
                np.where(is_unreachable, restarted, penalty.multipliers),
                aim=np.where(is_unreachable, reachable, penalty.aim),
            )
            best = retune(retune(best, objective), objective)
        return objective.evaluate(best)

    def finish(
        self, best: Candidate, objective: Objective, choose_rule: Callable[[], Candidate]
    ) -> Candidate:
        """Return the final candidate, which meets the targets, and set their implied costs.

        `choose_rule` runs the search for a rule again, in case a target is out of reach of this
        one.
        """
        targets = self._targets
        _, medium, final = SETTINGS.tolerances
        targets.set_multipliers(self._penalty.multipliers, aim=targets.allowed)
        if self._pooled(best, objective):
            scenarios = objective.simulator.scenarios
            few = scenarios.head(SETTINGS.training_size[0]) if scenarios.sampled else scenarios
            rough = objective.on(few)
            best = self._or_pooled(self.meet(best, rough, medium), rough)
        best = self.meet(best, objective, final)
        if targets.out_of_reach and not objective.effort.must_stop:
            best = self._or_other_rule(best, objective, choose_rule)
        if not objective.effort.may_finish:
            return best
        best = tidy_levels(objective, best)

        sensitivities = Sensitivities(best, objective, targets.has_target)
        multipliers = self._penalty.multipliers
        _, demand = missed_shares(objective.simulator, objective.run(best))
        self._find_implied_costs(sensitivities, demand)
        fresh, margin = self._on_fresh_scenarios(best, objective)
        # A product without a multiplier has its stock for a stated cost, or for others' sake.
        binding = targets.in_reach & (multipliers > 0 if multipliers.any() else ~targets.is_stated)
        aim = np.where(targets.in_reach, targets.allowed - margin, _NO_AIM)
        return sensitivities.newton(fresh, aim, SETTINGS.newton_slack * margin, binding)

    def _iterate(
        self, best: Candidate, objective: Objective, tolerance: float, max_multipliers: Floats
    ) -> Candidate:
        """Alternate damped updates of the multipliers with retuning, until they converge."""
        targets = self._targets
        penalty = self._penalty
        damping = np.ones(len(max_multipliers))
        last_change = np.zeros(len(max_multipliers))
        for _ in range(SETTINGS.multiplier_rounds):
            limit = np.minimum(
                SETTINGS.multiplier_growth * targets.multiplier_sizes, max_multipliers
            )
            change = (
                np.minimum(penalty.charges_at(objective.missed(best)), limit) - penalty.multipliers
            )
            damping *= np.where(change * last_change < 0, SETTINGS.multiplier_damping, 1)
            last_change = change
            error = (
                float((np.abs(damping * change) / targets.multiplier_sizes).max())
                / SETTINGS.stiffness
            )
            if error < tolerance or objective.effort.must_stop:
                break
            targets.set_multipliers(penalty.multipliers + damping * change)
            best = retune(best, objective, error)
        return best

    def _find_implied_costs(self, sensitivities: Sensitivities, demand: Floats) -> None:
        """Fit the shortage costs, and the multipliers, at which the levels are stationary."""
        targets = self._targets
        multipliers = self._penalty.multipliers
        missed = np.abs(sensitivities.missed).sum(axis=0)
        ratios = missed / (np.abs(sensitivities.shortage).sum(axis=0) + _TINY)
        estimates = multipliers * np.where(ratios > 0, ratios, 1)
        targets.added_costs = sensitivities.prices(sensitivities.shortage, estimates)
        self._penalty.multipliers = sensitivities.prices(sensitivities.missed, multipliers)
        if not multipliers.any():
            # On a kink any cost beyond a threshold keeps the levels, and the multiplier can be 0.
            unpriced = targets.has_target & ~targets.is_stated
            targets.added_costs += 2 * sensitivities.thresholds(unpriced, targets.allowed * demand)

    def _or_other_rule(
        self, best: Candidate, objective: Objective, choose_rule: Callable[[], Candidate]
    ) -> Candidate:
        """Choose the rule again with more weight on missed targets, and keep it if it gets closer.

        A rule that was chosen at a low multiplier may have a source switched off.
        """
        targets = self._targets
        multipliers = self._penalty.multipliers
        aim = self._penalty.aim
        weight = SETTINGS.unreached_weight * targets.reference_multipliers
        targets.min_multiplier_sizes = targets.min_multiplier_sizes + weight * (
            aim > targets.allowed
        )
        targets.set_multipliers(multipliers, aim=targets.allowed)
        other = self.meet(choose_rule(), objective, SETTINGS.tolerances[-1])
        if (1 - self._penalty.aim / aim).sum() > _MIN_AIM_GAIN:
            return other
        targets.set_multipliers(multipliers, aim)
        return best

    def _or_pooled(self, best: Candidate, objective: Objective) -> Candidate:
        """Return the candidate with pooled rationing if that meets the targets for less."""
        pooled = self._pooled(best, objective)
        if not pooled:
            return best
        targets = self._targets
        multipliers = self._penalty.multipliers
        aim = self._penalty.aim
        to_beat = self._cost_at_aim(best, objective)
        to_beat -= SETTINGS.pooling_gain * objective.controllable_cost
        floor = np.minimum(
            targets.reference_multipliers, SETTINGS.pooled_multiplier * multipliers.max()
        )
        targets.set_multipliers(np.maximum(multipliers, floor))
        pooled = self.meet(retune(pooled, objective), objective, SETTINGS.tolerances[1])
        if self._cost_at_aim(pooled, objective) < to_beat:
            return pooled
        targets.set_multipliers(multipliers, aim)
        return best

    def _pooled(self, best: Candidate, objective: Objective) -> Candidate | None:
        """Return the candidate with pooled rationing, or None if that cannot help.

        In a strict order the first product gets more than its target asks, at the others' expense.
        """
        targets = self._targets
        structure = best.rule.structure
        formula_start = objective.formula_start
        rivals = [structure.index[m] for m in structure.made_to_order]
        could_gain = (
            targets.has_target[rivals].sum() > 1 and self._penalty.multipliers[rivals].any()
        )
        if (
            not could_gain
            or best.rule.layout.pooled
            or targets.out_of_reach
            or objective.effort.must_stop
        ):
            return None
        allowances = np.array([*formula_start.flow.values()]) * targets.allowed * targets.has_target
        allowances = (
            allowances
            * sum(formula_start.scale[m] for m in structure.sharing)
            / (allowances.sum() or 1)
        )
        shares = {("shares", m): allowances[structure.index[m]] for m in structure.sharing}
        return best.changed(shares, rationing="pooled")

    def _cost_at_aim(self, best: Candidate, objective: Objective) -> float:
        """Return the cost that a candidate would have at exactly the targets, to first order."""
        run = objective.run(best)
        demand = missed_shares(objective.simulator, run)[1]
        return run.mean_cost - float(self._penalty.multipliers @ (self._penalty.aim * demand))

    def _on_fresh_scenarios(
        self, best: Candidate, objective: Objective
    ) -> tuple[Objective, Floats]:
        """Return an objective on fresh scenarios without penalty, and a margin for its noise."""
        problem = self._targets.problem
        scenarios = problem.scenarios.head()
        is_sample = scenarios.sampled and bool(problem.network.uncertain)
        if is_sample:
            present = as_observed(problem.state, scenarios)
            scenarios = with_fresh_scenarios(problem, present, batch=_BATCH).scenarios
        fresh = objective.on(scenarios)
        fresh.penalty = None
        demand = fresh.simulator.demand_by_scenario()
        errors = fill_rate_errors(fresh.missed_by_path(best), demand) * is_sample
        return fresh, self._targets.margin(SETTINGS.margin_errors * errors)


def retune(best: Candidate, objective: Objective, error: float = 1.0) -> Candidate:
    """Return the candidate retuned after the multipliers have changed.

    `error` is the relative error of the missed shares, and sets the first step.
    """
    objective.measure_controllable_cost(best)
    shortest, longest = SETTINGS.retune_step
    step = float(np.clip(longest * error, shortest, longest))
    whole_rounds, period_rounds = SETTINGS.retune_rounds
    rprop = Rprop(objective)
    best = rprop.tune(best, Pace(whole_rounds, step), by_period=False)
    return rprop.tune(best, Pace(period_rounds, step / 2))
