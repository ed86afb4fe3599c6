"""This module searches a small plant without lots, by Rprop on a fixed sample of scenarios.

The stages are a first tuning of the formula start, forward selection of the rule, polishing on all
scenarios, and then either tidying or the method of multipliers for fill-rate targets.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from netmodel import Trajectory
from policies.core.problem import Problem
from policies.core.settings import Settings
from policies.rule.defaults import defaults_of
from policies.rule.rule import Rule
from policies.strategies.linear import Deterministic
from policies.strategies.search.candidate import Candidate
from policies.strategies.search.extensions.catalogue import (
    extensions_for,
    free_by_period,
    with_essentials,
)
from policies.strategies.search.imitation import (
    imitate_plan,
    may_build_ahead,
    with_stock_built_ahead,
)
from policies.strategies.search.multipliers import MethodOfMultipliers, retune
from policies.strategies.search.neighbours import neighbours, priority_neighbours
from policies.strategies.search.objective import Objective
from policies.strategies.search.rprop import Rprop
from policies.strategies.search.selection import ForwardSelection, training_and_validation
from policies.strategies.search.settings import SETTINGS
from policies.strategies.search.targets import Targets
from policies.strategies.search.tidying import tidy_levels


class SmallPlantSearch:
    """The stages of the search for one small plant.

    Args:
        problem: The problem to plan.
        objective: The objective on all its scenarios.
        targets: Its fill-rate targets, or None.
        mean_value_lp: The solver of the LP on mean values, which stays loaded between plans.
    """

    def __init__(
        self,
        problem: Problem,
        objective: Objective,
        targets: Targets | None,
        mean_value_lp: Deterministic,
    ) -> None:
        self._problem = problem
        self._objective = objective
        self._effort = objective.effort
        self._targets = targets
        self._mean_value_lp = mean_value_lp
        self._plain = self._plain_start()
        scenarios = problem.scenarios
        if len(scenarios) > 1 and not scenarios.exact and problem.level_cycle != 1:
            objective.profile = self._plain.levels

    def search(self) -> Candidate:
        """Return the best candidate found from the formula start."""
        return self._finish(self._choose_rule_and_levels())

    def search_paper_logic(self) -> Candidate:
        """Return the best candidate with only basestocks and strict priorities.

        It starts a MILP on the same scenarios, so it is fitted to them without smoothing or
        validation.
        """
        objective = self._objective
        objective.profile = None
        best = self._tune_best_start(objective, self._starts()[0])
        selection = ForwardSelection(
            Rprop(objective), objective, self._selection_work, requires_significance=False
        )
        best = selection.improve(best, [], priority_neighbours)
        return tidy_levels(objective, self._polish(best))

    def resume(self, last: Candidate) -> Candidate:
        """Retune the result for the same plant and targets from an earlier long-run window."""
        return self._finish(retune(last, self._objective))

    def replan(self, start: Candidate, max_work: float) -> Candidate:
        """Retune the previous period's levels, until that stops paying or `max_work` is spent."""
        objective = self._objective
        rprop = Rprop(objective)
        objective.measure_controllable_cost(start)
        best = rprop.tune(start, SETTINGS.replan)
        while self._effort.work < max_work and not self._effort.must_stop:
            before = best
            best = rprop.tune(best, SETTINGS.replan_further)
            if before.cost - best.cost <= SETTINGS.min_pass_gain * objective.controllable_cost:
                break
        return self._finish(best)

    @property
    def _selection_work(self) -> float:
        runs = SETTINGS.selection_runs * self._objective.work(self._plain)
        return max(SETTINGS.selection_work, runs)

    def _plain_start(self) -> Candidate:
        """Return the formula basestocks with the default choices."""
        formula_start = self._objective.formula_start
        row_of_period = self._objective.row_of_period
        structure = formula_start.structure
        levels = formula_start.levels
        cycle = self._problem.level_cycle
        if cycle:  # take the rows from the middle of the horizon
            middle = len(row_of_period) // 2 // cycle * cycle
            levels = levels[middle + np.arange(row_of_period.max() + 1) % cycle]
        plain = Candidate(Rule(structure, defaults_of(structure).choices), levels)
        if not self._targets:
            return plain
        return plain.changed(priorities=self._targets.default_priorities(structure))

    def _starts(self) -> tuple[list[Candidate], Trajectory | None]:
        """Return the starts, and the plan of the mean-value LP if it was solved.

        The LP gives a second start, with the stock that it builds ahead.
        """
        problem = self._problem
        plain = self._plain
        if problem.level_cycle or plain.levels.size > SETTINGS.max_levels_for_lp:
            return [plain], None
        if len(problem.scenarios) > 1 and not may_build_ahead(self._objective, plain):
            return [plain], None
        settings = Settings(
            periods=problem.settings.periods, ending=problem.settings.ending, threads=1
        )
        priced = problem.priced(self._targets.costs if self._targets else {})
        plan = self._mean_value_lp.plan(replace(priced, settings=settings)).trajectory
        return [plain, with_stock_built_ahead(plain, plan)], plan

    def _choose_rule_and_levels(self) -> Candidate:
        """Run all stages up to the finish, and return the best candidate."""
        objective = self._objective
        effort = self._effort
        starts, lp_plan = self._starts()
        training, validation = map(objective.on, training_and_validation(self._problem))
        with effort.stage("rprop", 15, SETTINGS.polish_rounds[0] * training.work(starts[0])):
            best = self._tune_best_start(
                training, [with_essentials(training, start) for start in starts]
            )
            if self._targets:
                best = MethodOfMultipliers(self._targets).meet(
                    best, training, SETTINGS.tolerances[0]
                )
        with effort.stage("forward selection", 55, self._selection_work):
            selection = ForwardSelection(Rprop(training), validation, self._selection_work)
            extensions = [*extensions_for(best.rule.structure), free_by_period]
            best = selection.improve(best, extensions, neighbours)
        with effort.stage("polishing", 80, SETTINGS.polish_rounds[1] * objective.work(best)):
            best = self._polish(best)
        if lp_plan and len(self._problem.scenarios) == 1 and not effort.must_stop:
            with effort.stage("copying the LP's plan", 90, objective.work(best)):
                margin = SETTINGS.min_pass_gain * min(objective.controllable_cost, abs(best.cost))
                copy = imitate_plan(
                    objective, self._plain, lp_plan, SETTINGS.pruning_share * margin
                )
                if copy.cost < best.cost - margin:
                    best = copy
        return best

    def _tune_best_start(self, objective: Objective, starts: list[Candidate]) -> Candidate:
        """Tune the cheapest start, restarting Rprop while the levels are far from an optimum."""
        rprop = Rprop(objective)
        best = min(map(objective.evaluate, starts), key=lambda start: start.cost)
        objective.measure_controllable_cost(best)
        objective.controllable_cost *= SETTINGS.opening_precision
        best = rprop.tune(best, SETTINGS.opening)
        objective.measure_controllable_cost(best)
        for _ in range(SETTINGS.max_restarts):
            before = best
            best = rprop.tune(best, SETTINGS.check)
            if before.cost - best.cost < SETTINGS.restart_gain * objective.controllable_cost:
                break
            best = rprop.tune(best, SETTINGS.restart)
        return best

    def _polish(self, best: Candidate) -> Candidate:
        """Tune the levels on all the scenarios, for as long as that pays."""
        objective = self._objective
        rprop = Rprop(objective)
        objective.measure_controllable_cost(best)
        best = rprop.tune(best, SETTINGS.settle)
        rounds_left = np.clip(SETTINGS.polish_work / objective.work(best), *SETTINGS.polish_rounds)
        has_long_ridges = any(key[0] != "shares" for key in best.choices.extras)
        pace = SETTINGS.polish_long if has_long_ridges else SETTINGS.polish
        while rounds_left > pace.rounds and not self._effort.must_stop:
            before = best
            best = rprop.tune(best, pace)
            rounds_left -= pace.rounds
            if before.cost - best.cost < SETTINGS.min_pass_gain * objective.controllable_cost:
                if pace is SETTINGS.polish:
                    break
                pace = SETTINGS.polish
        return best if objective.profile is not None else rprop.tune(best, SETTINGS.finish)

    def _finish(self, best: Candidate) -> Candidate:
        """Tidy the levels, and meet the fill-rate targets if there are any."""
        objective = self._objective
        if not self._targets:
            return tidy_levels(objective, best)
        expected_work = SETTINGS.polish_rounds[1] * objective.work(best)
        with self._effort.stage("multipliers", 100, expected_work):
            return MethodOfMultipliers(self._targets).finish(
                best, objective, self._choose_rule_and_levels
            )
