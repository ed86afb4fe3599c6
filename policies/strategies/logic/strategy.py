"""This module builds and solves the logic model, and reads the policy from its solution.

The search first finds a good policy, which becomes the MIP start. The start's cost then tightens
the bounds, and the model is built again with the smaller big-Ms.
"""

from __future__ import annotations

import time
from dataclasses import replace

import numpy as np

import lpkit
from lpkit.arrays import Floats
from netmodel import Decision, InputError, Trajectory, history_tree
from netmodel.lp.balance import PartialBalance
from policies.core.problem import Problem
from policies.core.settings import first_given
from policies.results.plan import Plan
from policies.rule.binding import bind_levels, bind_rule
from policies.rule.defaults import defaults_of
from policies.rule.rule import Rule
from policies.rule.structure import structure_of
from policies.simulation.policy import Policy, make_policy
from policies.simulation.simulation import Simulation
from policies.strategies.formulation import Formulation
from policies.strategies.linear import Deterministic, Multistage
from policies.strategies.logic import cuts
from policies.strategies.logic.bounds import Bounder
from policies.strategies.logic.sources import Sources
from policies.strategies.logic.start import find_start, solve_with_fixed
from policies.strategies.logic.statements import Statements
from policies.strategies.search.strategy import paper_policy

_DEFAULT_GAP = 1e-4  # relative MIP gap, where the settings give none
_OPTIMALITY_TOLERANCE = 1e-9  # relative: a start this close to the lower bound is optimal
_MIN_SOLVER_SHARE = 0.05  # of the time limit, which the solver gets however long the start took
# Slack on the start's cost where it tightens the bounds, so that rounding cannot cut the start off.
_RELATIVE_SLACK = 1e-6
_ABSOLUTE_SLACK = 1e-9


class Logic:
    """The planner that solves the balances and the policy logic on a scenario tree, as one MILP.

    Args:
        tighten: Whether to tighten the bounds and add cuts. The optimum is the same either way.
    """

    default_scenarios = 10
    check_size = Multistage.check_size

    def __init__(self, tighten: bool = True) -> None:
        self._tighten = tighten
        self._deterministic = Deterministic()

    def formulate(self, problem: Problem) -> LogicFormulation:
        """Build the problem's MILP and its start, without solving it."""
        return LogicFormulation(problem, self._deterministic, self._tighten)

    def plan(self, problem: Problem) -> Plan:
        """Return the best policy found within the time limit, with a lower bound on its cost."""
        began = time.perf_counter()
        formulation = self.formulate(problem)
        # No policy beats the multistage optimum, so a start that is as good needs no branching.
        multistage_cost = Multistage().plan(formulation.untimed_problem).cost
        tolerance = _OPTIMALITY_TOLERANCE * abs(multistage_cost)
        if formulation.start and formulation.start_cost - multistage_cost <= tolerance:
            plan = formulation.plan(formulation.solve_start())
            return replace(plan, bound=min(multistage_cost, plan.cost))

        time_limit = problem.settings.time_limit
        if time_limit is not None:
            elapsed = time.perf_counter() - began
            time_limit = max(time_limit - elapsed, _MIN_SOLVER_SHARE * time_limit)
        result = formulation.solve(settings=replace(problem.settings, time_limit=time_limit))
        was_stopped = result.status in ("time_limit", "interrupted")
        if result.objective is None and formulation.start and was_stopped:
            plan = replace(formulation.plan(formulation.solve_start()), status=str(result.status))
        else:
            plan = formulation.plan(result)
        bound = max(multistage_cost, first_given(result.bound, multistage_cost))
        return replace(plan, bound=min(bound, plan.cost))


class LogicFormulation(Formulation):
    """The logic MILP, with the search's best policy of strict priorities as its start.

    Args:
        problem: The problem to model.
        deterministic: The planner that the search uses for its plan on mean values.
        tighten: Whether to tighten the bounds and add cuts.

    Attributes:
        untimed_problem: The problem without its time limit and its solver log.
        start_cost: The cost of `start`. It is set only if there is a start.
    """

    def __init__(self, problem: Problem, deterministic: Deterministic, tighten: bool) -> None:
        if problem.state.receipts:
            raise InputError(
                "the strategy 'logic' does not cover receipts. Use 'search' for a policy, and "
                "'two-stage' or 'multistage' for a model to export."
            )
        self.problem = problem
        self._tighten = tighten
        self._sources = Sources(problem.network)
        self._tree = history_tree(problem.scenarios)
        self._has_constant_levels = problem.settings.levels == "constant"
        bounder = Bounder(
            self._sources, problem.scenarios, self._tree, problem.state, problem.enforced
        )
        self._bounds = bounder.basic()
        if tighten:
            bounder.propagate(self._bounds)
            bounder.fix_binaries(self._bounds)
        bounder.find_min_gains(self._bounds)
        self._build()

        # No clock may shape the model: a solution file must fit the model built again later.
        self.untimed_problem = replace(
            problem, settings=replace(problem.settings, time_limit=None, log=False)
        )
        self._search_policy = paper_policy(self.untimed_problem, deterministic)
        self._search_rule = bind_rule(self._search_policy, problem.network)
        self._set_start(bounder)

    def solver_gap(self, asked: float | None) -> float | None:
        """Return the MIP gap, scaled so that it refers to the cost that a policy can change.

        The objective includes the closing value of all demand, a constant that may dwarf the rest.
        """
        if not (self.start and self.balance.bill and self.start_cost):
            return asked
        controllable_share = min(abs(1 - self.balance.bill / self.start_cost), 1)
        return float(first_given(asked, _DEFAULT_GAP) * controllable_share)

    def solve_start(self) -> lpkit.Result:
        """Return the start as a result of the model."""
        return solve_with_fixed(self.balance.model, self.start or {})

    def policy(self, result: lpkit.Result, trajectory: Trajectory, first: Decision) -> Policy:
        """Return the solution's levels and priorities, and the search's where it has none."""
        problem = self.problem
        network = problem.network
        levels = self._search_levels()
        if len(problem.enforced):
            rows = slice(None) if self._has_constant_levels else problem.enforced
            levels[rows] = result.value(self._logic.level)
        orders = []
        for precedes, arrangement in zip(
            self._logic.precedences, network.topology.parallel, strict=True
        ):
            predecessor_counts = result.value(precedes).round().sum(axis=0)
            orders.append([arrangement.materials[i] for i in np.argsort(predecessor_counts)])
        structure = structure_of(network, 1)
        priorities = defaults_of(structure).reconcile(orders)
        choices = replace(self._search_rule.choices, priorities=priorities)
        return make_policy(problem, Rule(structure, choices), levels[:, network.storable], first)

    def _build(self) -> None:
        """Build the balances and the logic from the present bounds."""
        problem = self.problem
        bounds = self._bounds
        unit_count = len(problem.network.units)
        max_supply = np.zeros(bounds.stock.shape)
        max_supply[:, self._sources.supplied] = bounds.flow[:, unit_count:]
        upper = {
            "rates": bounds.flow[:, :unit_count],
            "supply": max_supply,
            "stock": bounds.stock,
            "backlog": bounds.backlog,
        }
        self.balance = PartialBalance(
            problem.network,
            problem.scenarios,
            self._tree,
            problem.state,
            upper=upper,
            ending=problem.settings.ending,
        )
        self._logic = Statements(
            self.balance, self._sources, bounds, problem.enforced, self._has_constant_levels
        )
        if self._tighten:
            cuts.break_symmetry(self._logic)
            cuts.add_valid_inequalities(self._logic, bounds)

    def _set_start(self, bounder: Bounder) -> None:
        """Make a start from the search's policy if possible, and tighten the model by its cost."""
        problem = self.problem
        trajectory = Simulation(problem, self._search_policy).trajectory()
        levels = self._search_levels()
        levels = levels[-1:] if self._has_constant_levels else levels[problem.enforced]
        solution = find_start(self._logic, self._search_rule.choices, levels, trajectory)
        if solution is None:
            return
        values, self.start_cost = solution
        # With closing values a price may be negative, and the total then bounds no single term.
        if self._tighten and not problem.values.any():
            prices = {name: self.balance.prices(name) for name in ("stock", "backlog")}
            max_cost = self.start_cost * (1 + _RELATIVE_SLACK) + _ABSOLUTE_SLACK
            bounder.limit_by_cost(self._bounds, prices, max_cost)
            self._build()
        self.start = {
            variable: np.clip(values[name], variable.lower, variable.upper)
            for name, variable in self.balance.model.variables.items()
        }

    def _search_levels(self) -> Floats:
        """Return the search's levels by period and material, with 0 where there is no tank."""
        network = self.problem.network
        by_tank = bind_levels(
            self._search_policy, self._search_rule, self.problem.scenarios.periods
        )
        levels = np.zeros((len(by_tank), len(network.materials)))
        levels[:, network.storable] = by_tank
        return levels
