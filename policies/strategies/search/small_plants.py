"""The search for a small plant without lots: Rprop on a fixed sample, with exact slopes."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from netmodel import Trajectory
from policies.core.problem import Problem
from policies.core.settings import Settings
from policies.rule.defaults import Defaults, defaults_of
from policies.rule.rule import Rule
from policies.strategies.linear import Deterministic
from policies.strategies.search.candidate import Candidate
from policies.strategies.search.imitation import imitation, may_build_ahead, with_stock_built_ahead
from policies.strategies.search.ingredients import Ingredients, additions, with_essentials
from policies.strategies.search.moves import neighbours, neighbours_in_order
from policies.strategies.search.multipliers import Multipliers, followed
from policies.strategies.search.objective import Objective
from policies.strategies.search.rprop import Rprop
from policies.strategies.search.selection import ForwardSelection, training_and_validation
from policies.strategies.search.settings import SETTINGS
from policies.strategies.search.targets import Targets
from policies.strategies.search.tidying import tidied


class SmallPlantSearch:
    """Tunes the levels, chooses the rule's shape, and polishes the result.

    Args:
        problem: What is planned.
        objective: Prices candidates on all its scenarios.
        targets: Its fill rates, if it has any.
        on_means: Solves the LP on mean values, and keeps it loaded from one plan to the next.
    """

    def __init__(
        self,
        problem: Problem,
        objective: Objective,
        targets: Targets | None,
        on_means: Deterministic,
    ) -> None:
        self._problem = problem
        self._objective = objective
        self._effort = objective.effort
        self._targets = targets
        self._on_means = on_means
        self._plain = self._plain_start()
        scenarios = problem.scenarios
        if len(scenarios) > 1 and not scenarios.exact and problem.level_cycle != 1:
            objective.profile = self._plain.levels

    def search(self) -> Candidate:
        """From the first guess."""
        return self._finished(self._shape_and_levels())

    def search_paper_logic(self) -> Candidate:
        """The same with basestocks and strict priorities alone, fitted to the very scenarios."""
        objective = self._objective
        objective.profile = None
        best = self._opening(objective, self._starts()[0])
        selection = ForwardSelection(
            Rprop(objective), objective, self._selection_work, asks_significance=False
        )
        best = selection.improve(best, [], neighbours_in_order)
        return tidied(objective, self._polished(best))

    def resume(self, last: Candidate) -> Candidate:
        """From what was found for the same plant and targets in an earlier long-run window."""
        return self._finished(followed(last, self._objective))

    def replan(self, start: Candidate, most_work: float) -> Candidate:
        """From the last period's plan, whose shape is kept."""
        objective = self._objective
        rprop = Rprop(objective)
        objective.measure_controllable_cost(start)
        best = rprop.tune(start, SETTINGS.replan)
        while self._effort.work < most_work and not self._effort.must_stop:
            before = best
            best = rprop.tune(best, SETTINGS.replan_further)
            if before.cost - best.cost <= SETTINGS.still_gains * objective.controllable_cost:
                break
        return self._finished(best)

    @property
    def _selection_work(self) -> float:
        runs = SETTINGS.selection_runs * self._objective.work(self._plain)
        return max(SETTINGS.selection_work, runs)

    def _plain_start(self) -> Candidate:
        guess = self._objective.guess
        group = self._objective.group
        structure = guess.structure
        levels = guess.levels
        if cycle := self._problem.level_cycle:  # take the rows from the middle of the horizon
            middle = len(group) // 2 // cycle * cycle
            levels = levels[middle + np.arange(group.max() + 1) % cycle]
        plain = Candidate(Rule(structure, defaults_of(structure).choices), levels)
        if not self._targets:
            return plain
        # The default priorities go by the stated costs alone.
        priced = self._problem.priced(self._targets.costs).network
        orders = Defaults(structure, priced).choices.priorities
        return plain.changed(priorities=defaults_of(structure).reconcile(orders))

    def _starts(self) -> tuple[list[Candidate], Trajectory | None]:
        """The plain start, and one with what the LP builds ahead. Also the LP's plan, if any."""
        problem = self._problem
        plain = self._plain
        if problem.level_cycle or plain.levels.size > SETTINGS.most_levels_for_lp:
            return [plain], None
        if len(problem.scenarios) > 1 and not may_build_ahead(self._objective, plain):
            return [plain], None
        settings = Settings(
            periods=problem.settings.periods, ending=problem.settings.ending, threads=1
        )
        priced = problem.priced(self._targets.costs if self._targets else {})
        plan = self._on_means.plan(replace(priced, settings=settings)).trajectory
        return [plain, with_stock_built_ahead(plain, plan)], plan

    def _shape_and_levels(self) -> Candidate:
        objective = self._objective
        effort = self._effort
        starts, lp_plan = self._starts()
        training, validation = map(objective.on, training_and_validation(self._problem))
        with effort.stage("rprop", 15, SETTINGS.polish_rounds[0] * training.work(starts[0])):
            best = self._opening(training, [with_essentials(training, start) for start in starts])
            if self._targets:
                best = Multipliers(self._targets).meet(best, training, SETTINGS.tolerances[0])
        with effort.stage("forward selection", 55, self._selection_work):
            selection = ForwardSelection(Rprop(training), validation, self._selection_work)
            best = selection.improve(best, [*additions(best), Ingredients.by_period], neighbours)
        with effort.stage("polishing", 80, SETTINGS.polish_rounds[1] * objective.work(best)):
            best = self._polished(best)
        if lp_plan and len(self._problem.scenarios) == 1 and not effort.must_stop:
            with effort.stage("copying the LP's plan", 90, objective.work(best)):
                margin = SETTINGS.still_gains * min(objective.controllable_cost, abs(best.cost))
                copy = imitation(objective, self._plain, lp_plan, SETTINGS.pruning_share * margin)
                if copy.cost < best.cost - margin:
                    best = copy
        return best

    def _opening(self, objective: Objective, starts: list[Candidate]) -> Candidate:
        rprop = Rprop(objective)
        best = min(map(objective.price, starts), key=lambda start: start.cost)
        objective.measure_controllable_cost(best)
        objective.controllable_cost *= SETTINGS.opening_precision
        best = rprop.tune(best, SETTINGS.opening)
        objective.measure_controllable_cost(best)
        for _ in range(SETTINGS.most_restarts):
            before = best
            best = rprop.tune(best, SETTINGS.check)
            if before.cost - best.cost < SETTINGS.far_off * objective.controllable_cost:
                break
            best = rprop.tune(best, SETTINGS.restart)
        return best

    def _polished(self, best: Candidate) -> Candidate:
        """On all the scenarios, for as long as it pays."""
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
            if before.cost - best.cost < SETTINGS.still_gains * objective.controllable_cost:
                if pace is SETTINGS.polish:
                    break
                pace = SETTINGS.polish
        return best if objective.profile is not None else rprop.tune(best, SETTINGS.finish)

    def _finished(self, best: Candidate) -> Candidate:
        objective = self._objective
        if not self._targets:
            return tidied(objective, best)
        with self._effort.stage(
            "multipliers", 100, SETTINGS.polish_rounds[1] * objective.work(best)
        ):
            return Multipliers(self._targets).finish(best, objective, self._shape_and_levels)
