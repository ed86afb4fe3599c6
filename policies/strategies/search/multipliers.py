"""Meets the targets of a small plant without lots, by the method of multipliers."""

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
from policies.strategies.search.tidying import tidied

_BATCH = 999  # of fresh scenarios; the holdout is another
_BETTER_AIMS = 0.01  # by which another shape's aims must be lower in all, as shares of them


class Multipliers:
    """Moves the multipliers of `targets` and a candidate's levels in turn."""

    def __init__(self, targets: Targets) -> None:
        self._targets = targets
        self._penalty = targets.penalty

    def meet(self, best: Candidate, objective: Objective, tolerance: float) -> Candidate:
        """Go on until each target is met or its multiplier is 0. Give up those out of reach."""
        targets = self._targets
        penalty = self._penalty
        highest = SETTINGS.multiplier_range[1] * targets.first_guess
        for _ in range(2):  # the second time with the aims that can be reached
            best = self._iterate(best, objective, tolerance, highest)
            shares = objective.missed(best)
            is_beyond = (shares > penalty.aim) & (penalty.multipliers > highest / 2)
            if not is_beyond.any():
                break
            targets.set_multipliers(
                np.where(
                    is_beyond, targets.first_guess / SETTINGS.nearly_best, penalty.multipliers
                ),
                aim=np.where(
                    is_beyond, shares + SETTINGS.nearly_best * targets.allowed, penalty.aim
                ),
            )
            best = followed(followed(best, objective), objective)
        return objective.price(best)

    def finish(
        self, best: Candidate, objective: Objective, reshaped: Callable[[], Candidate]
    ) -> Candidate:
        """Meet the targets for good, now that the rule's shape is chosen, and price them.

        `reshaped` chooses the shape again, in case a target turns out to need another.
        """
        targets = self._targets
        _, near, exact = SETTINGS.tolerances
        targets.set_multipliers(self._penalty.multipliers, aim=targets.allowed)
        if self._pooled(best, objective):
            scenarios = objective.simulator.scenarios
            few = scenarios.head(SETTINGS.training_size[0]) if scenarios.sampled else scenarios
            rough = objective.on(few)
            best = self._or_pooled(self.meet(best, rough, near), rough)
        best = self.meet(best, objective, exact)
        if targets.out_of_reach and not objective.effort.must_stop:
            best = self._or_reshaped(best, objective, reshaped)
        if not objective.effort.may_finish:
            return best
        best = tidied(objective, best)

        sensitivities = Sensitivities(best, objective, targets.has_target)
        multipliers = self._penalty.multipliers
        self._find_implied_costs(
            sensitivities, missed_shares(objective.simulator, objective.run(best))[1]
        )
        fresh, margin = self._on_fresh_scenarios(best, objective)
        # Without a multiplier, its stock is there for a stated cost, or for other products' sake.
        binding = targets.in_reach & (multipliers > 0 if multipliers.any() else ~targets.is_stated)
        aim = np.where(targets.in_reach, targets.allowed - margin, 2.0)
        return sensitivities.newton(fresh, aim, SETTINGS.newton_slack * margin, binding)

    def _iterate(
        self, best: Candidate, objective: Objective, tolerance: float, highest: Floats
    ) -> Candidate:
        targets = self._targets
        penalty = self._penalty
        damping = np.ones(len(highest))
        last_change = np.zeros(len(highest))
        for _ in range(SETTINGS.multiplier_rounds):
            most = np.minimum(SETTINGS.multiplier_growth * targets.sizes, highest)
            change = np.minimum(penalty.at(objective.missed(best)), most) - penalty.multipliers
            damping *= np.where(change * last_change < 0, SETTINGS.multiplier_damping, 1)
            last_change = change
            error = float((np.abs(damping * change) / targets.sizes).max()) / SETTINGS.stiffness
            if error < tolerance or objective.effort.must_stop:
                break
            targets.set_multipliers(penalty.multipliers + damping * change)
            best = followed(best, objective, error)
        return best

    def _find_implied_costs(self, sensitivities: Sensitivities, demand: Floats) -> None:
        targets = self._targets
        multipliers = self._penalty.multipliers
        missed = np.abs(sensitivities.missed).sum(axis=0)
        ratios = missed / (np.abs(sensitivities.shortage).sum(axis=0) + 1e-300)
        near = multipliers * np.where(ratios > 0, ratios, 1)
        targets.added_costs = sensitivities.prices(sensitivities.shortage, near)
        self._penalty.multipliers = sensitivities.prices(sensitivities.missed, multipliers)
        if not multipliers.any():
            # On a kink any cost beyond a threshold keeps the levels, and the multiplier can be 0.
            unpriced = targets.has_target & ~targets.is_stated
            targets.added_costs += 2 * sensitivities.thresholds(unpriced, targets.allowed * demand)

    def _or_reshaped(
        self, best: Candidate, objective: Objective, reshaped: Callable[[], Candidate]
    ) -> Candidate:
        """A shape that was chosen at a low multiplier may have a source switched off."""
        targets = self._targets
        multipliers = self._penalty.multipliers
        aim = self._penalty.aim
        weight = SETTINGS.unreached_weight * targets.first_guess
        targets.least_sizes = targets.least_sizes + weight * (aim > targets.allowed)
        targets.set_multipliers(multipliers, aim=targets.allowed)
        other = self.meet(reshaped(), objective, SETTINGS.tolerances[-1])
        if (1 - self._penalty.aim / aim).sum() > _BETTER_AIMS:
            return other
        targets.set_multipliers(multipliers, aim)
        return best

    def _or_pooled(self, best: Candidate, objective: Objective) -> Candidate:
        pooled = self._pooled(best, objective)
        if not pooled:
            return best
        targets = self._targets
        multipliers = self._penalty.multipliers
        aim = self._penalty.aim
        to_beat = self._cost_at_aim(best, objective)
        to_beat -= SETTINGS.pooling_gain * objective.controllable_cost
        least = np.minimum(targets.first_guess, SETTINGS.pooled_multiplier * multipliers.max())
        targets.set_multipliers(np.maximum(multipliers, least))
        pooled = self.meet(followed(pooled, objective), objective, SETTINGS.tolerances[1])
        if self._cost_at_aim(pooled, objective) < to_beat:
            return pooled
        targets.set_multipliers(multipliers, aim)
        return best

    def _pooled(self, best: Candidate, objective: Objective) -> Candidate | None:
        """In a strict order the first gets more than its target asks, at the others' expense."""
        targets = self._targets
        structure = best.rule.structure
        guess = objective.guess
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
        parts = np.array([*guess.flow.values()]) * targets.allowed * targets.has_target
        parts = parts * sum(guess.scale[m] for m in structure.sharing) / (parts.sum() or 1)
        shares = {("shares", m): parts[structure.index[m]] for m in structure.sharing}
        return best.changed(shares, rationing="pooled")

    def _cost_at_aim(self, best: Candidate, objective: Objective) -> float:
        """Its cost if it were to meet the targets exactly, to first order."""
        run = objective.run(best)
        demand = missed_shares(objective.simulator, run)[1]
        return run.mean_cost - float(self._penalty.multipliers @ (self._penalty.aim * demand))

    def _on_fresh_scenarios(
        self, best: Candidate, objective: Objective
    ) -> tuple[Objective, Floats]:
        """An objective without the penalty, and a margin for the noise in its fill rates."""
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


def followed(best: Candidate, objective: Objective, error: float = 1.0) -> Candidate:
    """The levels after the multipliers have changed. `error` is how far off the shares were."""
    objective.measure_controllable_cost(best)
    shortest, longest = SETTINGS.follow_step
    step = float(np.clip(longest * error, shortest, longest))
    whole_rounds, period_rounds = SETTINGS.follow_rounds
    rprop = Rprop(objective)
    best = rprop.tune(best, Pace(whole_rounds, step), by_period=False)
    return rprop.tune(best, Pace(period_rounds, step / 2))
