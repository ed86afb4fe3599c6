"""This module chooses the search method for a plant, and turns the result into a plan."""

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
from policies.strategies.search.present import improve_first_decision
from policies.strategies.search.settings import SETTINGS
from policies.strategies.search.sites import SiteSearch
from policies.strategies.search.small_plants import SmallPlantSearch
from policies.strategies.search.start import FormulaStart
from policies.strategies.search.targets import Targets

_SCENARIO_COPIES = 3  # that the simulators keep in memory


class Search:
    """The strategy that optimises the rule's parameters by simulation.

    An instance remembers its last result. If it is then asked to plan the next period, it keeps
    that rule and only adjusts the levels.
    """

    default_scenarios = 1000

    def __init__(self) -> None:
        self._mean_value_lp = Deterministic()
        self._full_search_work = 0.0
        self._previous: tuple[int, Candidate] | None = None  # the period and its result
        self._previous_targets: Targets | None = None

    @classmethod
    def check_size(cls, network: Network, count: int, periods: int) -> None:
        """Refuse a sample of `count` scenarios that would not fit into memory."""
        require_memory_for_sample(_SCENARIO_COPIES * len(network.uncertain), periods, count)

    def plan(self, problem: Problem) -> Plan:
        """Return the plan of the best policy found within the problem's time limit."""
        with effort_for(problem.settings) as effort:
            return self.plan_within(problem, effort)

    def plan_within(self, problem: Problem, effort: Effort) -> Plan:
        """Plan as part of a larger task, sharing the time limit and progress bar of `effort`."""
        targets = Targets(problem) if problem.network.targets else None
        present_is_free = not problem.warmup
        objective = _make_objective(problem, VERSIONS[-1], effort, present_is_free, targets)
        notes: list[str] = []
        warm_start = self._warm_start(problem, objective)
        if uses_approximation(problem.network, problem.settings.min_max):
            site = SiteSearch(problem, objective, targets)
            best = site.replan(warm_start) if warm_start else site.search()
            notes = site.notes
        else:
            best = self._search_small_plant(problem, objective, targets, warm_start)
        if not warm_start:
            self._full_search_work = effort.work
        self._previous = (problem.state.period, best)
        self._previous_targets = targets

        # Another first decision would move the fill rates off their targets.
        may_improve = not (targets or problem.settings.min_max)
        policy = _policy_of(problem, objective, best, present_is_free, may_improve)
        plan = replace(priced_plan(problem, policy, effort.status), notes=tuple(notes))
        if not targets:
            return plan
        return replace(
            plan,
            implied_costs=targets.costs,
            _multipliers=targets.multipliers,
            _out_of_reach=targets.out_of_reach,
        )

    def _search_small_plant(
        self,
        problem: Problem,
        objective: Objective,
        targets: Targets | None,
        warm_start: Candidate | None,
    ) -> Candidate:
        """Search a small plant, starting from an earlier result if there is a suitable one."""
        search = SmallPlantSearch(problem, objective, targets, self._mean_value_lp)
        if targets and self._previous_targets and self._previous and problem.long_run:
            targets.set_multipliers(self._previous_targets.penalty.multipliers)
            return search.resume(self._previous[1])
        if warm_start:
            return search.replan(warm_start, SETTINGS.replan_work * self._full_search_work)
        return search.search()

    def _warm_start(self, problem: Problem, objective: Objective) -> Candidate | None:
        """Return the previous period's result, shifted by one period, or None if it does not fit.

        The late levels may reflect the end of the horizon, which moves along with the present. So
        shifting only the first half is tried as well as shifting all, and the cheaper is taken.
        """
        if not self._previous or len(problem.scenarios) == 1:
            return None
        period, previous = self._previous
        count = len(previous.levels)
        if (
            previous.rule.structure is not objective.formula_start.structure
            or period != problem.state.period - 1
            or count != objective.row_of_period.max() + 1
        ):
            return None
        starts = []
        for shifted_rows in ((count - 1) // 2, count - 1):
            rows = np.arange(count)
            rows[:shifted_rows] += 1
            starts.append(objective.evaluate(previous.with_levels(previous.levels[rows])))
        return min(starts, key=lambda start: start.cost)


def uses_approximation(network: Network, min_max: bool) -> bool:
    """Return whether a plant is searched by stochastic approximation, not on a fixed sample."""
    is_large = len(network.topology.stocked) >= SETTINGS.min_site_materials and bool(
        network.uncertain
    )
    return is_large or min_max or bool(network.lots)


def paper_policy(problem: Problem, mean_value_lp: Deterministic) -> Policy:
    """Return the best policy found for version 1 of the rule, with strict priorities.

    That is the logic which the strategy `logic` models, and this policy starts its MILP.
    """
    present_is_free = not problem.warmup and 0 not in problem.enforced
    objective = _make_objective(problem, VERSIONS[0], Effort(), present_is_free, None)
    best = SmallPlantSearch(problem, objective, None, mean_value_lp).search_paper_logic()
    return _policy_of(problem, objective, best, present_is_free, may_improve=True)


def priced_plan(problem: Problem, policy: Policy, status: str) -> Plan:
    """Simulate a policy on the problem's scenarios, and return its plan with this status."""
    run = Simulation(problem, policy)
    decision = run.first_decision()
    return make_plan(problem, status, decision, run.accounts, policy=policy, closing=run.closing)


def _make_objective(
    problem: Problem, version: int, effort: Effort, present_is_free: bool, targets: Targets | None
) -> Objective:
    """Return the objective on all the problem's scenarios, for this version of the rule."""
    simulator = simulator_of(problem, targets.network if targets else None)
    formula_start = FormulaStart(structure_of(problem.network, version), simulator)
    objective = Objective(
        formula_start, simulator, _rows_of_levels(problem, present_is_free), effort
    )
    objective.penalty = targets.penalty if targets else None
    return objective


def _rows_of_levels(problem: Problem, present_is_free: bool) -> Ints:
    """Return, for each period, the row of levels that it uses.

    If the present decision is free of the rule, the first period gets a separate row even where the
    levels are otherwise constant.
    """
    steps = np.arange(len(problem.scenarios.periods))
    if not problem.level_cycle:
        return steps
    if present_is_free and not problem.settings.min_max:
        return np.minimum(steps, 1)
    return steps % problem.level_cycle


def _policy_of(
    problem: Problem,
    objective: Objective,
    best: Candidate,
    present_is_free: bool,
    may_improve: bool,
) -> Policy:
    """Return a candidate as a policy, with an explicit first decision if the present is free.

    That decision is the rule's, unless `may_improve` is set and a better one is found.
    """
    levels = best.levels[objective.row_of_period]
    first = None
    if present_is_free:
        is_worth_trying = may_improve and best.cost != 0 and not objective.effort.must_stop
        simulated_levels = levels if is_worth_trying else levels[:1]
        first = improve_first_decision(
            problem, best.rule, simulated_levels, objective.formula_start
        )
    return make_policy(problem, best.rule, levels, first)
