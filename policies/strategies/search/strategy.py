"""The strategy `search`: chooses the method for a plant, and turns its result into a plan."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from lpkit.arrays import Ints
from netmodel import Network
from netmodel.scenarios.scenarios import require_memory_for_sample
from policies.core.problem import Problem
from policies.results.plan import Plan, make_plan
from policies.rule.structure import VERSIONS, structure_of
from policies.simulation.policy import Policy, make_policy
from policies.simulation.simulation import Simulation, simulator_of
from policies.strategies.linear import Deterministic
from policies.strategies.search.candidate import Candidate
from policies.strategies.search.effort import Effort, effort_for
from policies.strategies.search.objective import Objective
from policies.strategies.search.present import improve_present
from policies.strategies.search.settings import SETTINGS
from policies.strategies.search.sites import SiteSearch
from policies.strategies.search.small_plants import SmallPlantSearch
from policies.strategies.search.start import FormulaStart
from policies.strategies.search.targets import Targets

_COPIES = 3  # of the scenarios, that the simulators keep


class Search:
    """Optimises the rule's parameters by simulation.

    A plan for the next period keeps the last one's shape, and only adjusts its levels.
    """

    default_scenarios = 1000

    def __init__(self) -> None:
        self._on_means = Deterministic()
        self._first_work = 0.0
        self._last: tuple[int, Candidate] | None = None
        self._last_targets: Targets | None = None

    @classmethod
    def check_size(cls, network: Network, count: int, periods: int) -> None:
        require_memory_for_sample(_COPIES * len(network.uncertain), periods, count)

    def plan(self, problem: Problem) -> Plan:
        with effort_for(problem.settings) as effort:
            return self.plan_within(problem, effort)

    def plan_within(self, problem: Problem, effort: Effort) -> Plan:
        """The same as part of a larger task, whose time limit and progress bar it shares."""
        targets = Targets(problem) if problem.network.targets else None
        objective = _objective(problem, VERSIONS[-1], effort, not problem.warmup, targets)
        notes: list[str] = []
        moved_on = self._last_plan_moved_on(problem, objective)
        if uses_approximation(problem.network, problem.settings.min_max):
            site = SiteSearch(problem, objective, targets)
            best = site.replan(moved_on) if moved_on else site.search()
            notes = site.notes
        else:
            best = self._search_small_plant(problem, objective, targets, moved_on)
        if not moved_on:
            self._first_work = effort.work
        self._last = (problem.state.period, best)
        self._last_targets = targets

        # Another first decision would move the fill rates off their targets.
        may_improve = not (targets or problem.settings.min_max)
        policy = _policy(problem, objective, best, not problem.warmup, may_improve)
        made = replace(priced_plan(problem, policy, effort.status), notes=tuple(notes))
        if not targets:
            return made
        return replace(
            made,
            implied_costs=targets.costs,
            _multipliers=targets.multipliers,
            _out_of_reach=targets.out_of_reach,
        )

    def _search_small_plant(
        self,
        problem: Problem,
        objective: Objective,
        targets: Targets | None,
        moved_on: Candidate | None,
    ) -> Candidate:
        search = SmallPlantSearch(problem, objective, targets, self._on_means)
        if targets and self._last_targets and self._last and problem.long_run:
            targets.set_multipliers(self._last_targets.penalty.multipliers)
            return search.resume(self._last[1])
        if moved_on:
            return search.replan(moved_on, SETTINGS.replan_work * self._first_work)
        return search.search()

    def _last_plan_moved_on(self, problem: Problem, objective: Objective) -> Candidate | None:
        """The last period's levels, a period on: with those at the horizon's end, or without."""
        if not self._last or len(problem.scenarios) == 1:
            return None
        period, last = self._last
        count = len(last.levels)
        fits = last.rule.structure is objective.guess.structure
        if not fits or period != problem.state.period - 1 or count != objective.group.max() + 1:
            return None
        rows = np.arange(count)
        moved = (last.levels[rows + (rows < kept)] for kept in ((count - 1) // 2, count - 1))
        return min((objective.price(last.at(x)) for x in moved), key=lambda start: start.cost)


def uses_approximation(network: Network, min_max: bool) -> bool:
    """Whether a plant is searched by stochastic approximation, and not on a fixed sample."""
    is_large = len(network.topology.stocked) >= SETTINGS.site_size and bool(network.uncertain)
    return is_large or min_max or bool(network.lots)


def paper_policy(problem: Problem, on_means: Deterministic) -> Policy:
    """The best policy found within the paper's logic, for the start of its MILP."""
    present_is_free = not problem.warmup and 0 not in problem.enforced
    objective = _objective(problem, VERSIONS[0], Effort(), present_is_free, None)
    best = SmallPlantSearch(problem, objective, None, on_means).search_paper_logic()
    return _policy(problem, objective, best, present_is_free, may_improve=True)


def priced_plan(problem: Problem, policy: Policy, status: str) -> Plan:
    run = Simulation(problem, policy)
    decision = run.first_decision()
    return make_plan(problem, status, decision, run.accounts, policy=policy, closing=run.closing)


def _objective(
    problem: Problem, version: int, effort: Effort, present_is_free: bool, targets: Targets | None
) -> Objective:
    simulator = simulator_of(problem, targets.network if targets else None)
    guess = FormulaStart(structure_of(problem.network, version), simulator)
    objective = Objective(guess, simulator, _rows_of_levels(problem, present_is_free), effort)
    objective.penalty = targets.penalty if targets else None
    return objective


def _rows_of_levels(problem: Problem, present_is_free: bool) -> Ints:
    """For each period, its row of levels. A free present has its own, even among constant ones."""
    steps = np.arange(len(problem.scenarios.periods))
    if not problem.level_cycle:
        return steps
    if present_is_free and not problem.settings.min_max:
        return np.minimum(steps, 1)
    return steps % problem.level_cycle


def _policy(
    problem: Problem,
    objective: Objective,
    best: Candidate,
    present_is_free: bool,
    may_improve: bool,
) -> Policy:
    levels = best.levels[objective.group]
    first = None
    if present_is_free:
        is_worth_trying = may_improve and best.cost != 0 and not objective.effort.must_stop
        considered = levels if is_worth_trying else levels[:1]
        first = improve_present(problem, best.rule, considered, objective.guess)
    return make_policy(problem, best.rule, levels, first)
