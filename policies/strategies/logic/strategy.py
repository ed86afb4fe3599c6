"""Builds the logic model, starts it from the search, tightens it, and reads the policy back."""

from __future__ import annotations

import time
from dataclasses import replace

import numpy as np

import lpkit
from lpkit.arrays import Floats
from netmodel import Balance, Decision, InputError, Trajectory, history_tree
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
from policies.strategies.logic.start import find_start, solve_with
from policies.strategies.logic.statements import Statements
from policies.strategies.search.strategy import paper_policy

_USUAL_GAP = 1e-4


class Logic:
    """The balances and the policy logic on the scenario tree, as one MILP."""

    default_scenarios = 10
    check_size = Multistage.check_size

    def __init__(self, tighten: bool = True) -> None:
        self._tighten = tighten
        self._on_means = Deterministic()

    def formulate(self, problem: Problem) -> LogicFormulation:
        return LogicFormulation(problem, self._on_means, self._tighten)

    def plan(self, problem: Problem) -> Plan:
        began, limit = time.perf_counter(), problem.settings.time_limit
        formulation = self.formulate(problem)
        # No policy beats the multistage optimum. A start that is as good needs no search tree.
        floor = Multistage().plan(formulation.unhurried).cost
        if formulation.start and formulation.start_cost - floor <= 1e-9 * abs(floor):
            made = formulation.plan(formulation.solve_start())
            return replace(made, bound=min(floor, made.cost))
        left = None if limit is None else max(limit - (time.perf_counter() - began), 0.05 * limit)
        result = formulation.solve(time_limit=left)
        if (
            result.objective is None
            and formulation.start
            and result.status in ("time_limit", "interrupted")
        ):
            made = replace(formulation.plan(formulation.solve_start()), status=str(result.status))
        else:
            made = formulation.plan(result)
        return replace(made, bound=min(max(floor, first_given(result.bound, floor)), made.cost))


class LogicFormulation(Formulation):
    """The MILP, with the search's best strict-priority policy as its start."""

    def __init__(self, problem: Problem, on_means: Deterministic, tighten: bool) -> None:
        if problem.state.receipts:
            raise InputError(
                "the strategy 'logic' does not cover receipts. Use 'search' for a policy, and "
                "'two-stage' or 'multistage' for a model to export."
            )
        self.problem, self._tighten = problem, tighten
        self._sources, self._tree = Sources(problem.network), history_tree(problem.scenarios)
        self._constant = problem.settings.levels == "constant"
        bounder = Bounder(
            self._sources, problem.scenarios, self._tree, problem.state, problem.enforced
        )
        self._bounds = bounder.basic()
        if tighten:
            bounder.propagate(self._bounds)
            bounder.fix_binaries(self._bounds)
        bounder.find_least_gains(self._bounds)
        self._build()

        # No clock may shape the model: a solution file must fit the model built again later.
        self.unhurried = replace(
            problem, settings=replace(problem.settings, time_limit=None, log=False)
        )
        self._searched = paper_policy(self.unhurried, on_means)
        network, scenarios = problem.network, problem.scenarios
        run = Simulation(problem, self._searched).trajectory()
        levels = self._by_material(
            bind_levels(self._searched, bind_rule(self._searched, network), scenarios.periods)
        )
        rows = levels[-1:] if self._constant else levels[problem.enforced]
        if found := find_start(self._logic, bind_rule(self._searched, network).choices, rows, run):
            values, self.start_cost = found
            if tighten and not problem.values.any():  # else a price may be negative
                prices = {name: self.balance.prices(name) for name in ("stock", "backlog")}
                bounder.respect_cost(self._bounds, prices, self.start_cost * (1 + 1e-6) + 1e-9)
                self._build()
            self.start = {
                x: np.clip(values[name], x.lower, x.upper)
                for name, x in self.balance.model.variables.items()
            }

    def gap(self) -> float | None:
        """The gap is meant of what a policy can change, which a large bill would dwarf."""
        if not (self.start and self.balance.bill and self.start_cost):
            return super().gap()
        share = min(abs(1 - self.balance.bill / self.start_cost), 1)
        return float(first_given(super().gap(), _USUAL_GAP) * share)

    def solve_start(self) -> lpkit.Result:
        """The start as a result of the model."""
        return solve_with(self.balance.model, self.start or {})

    def _build(self) -> None:
        problem, bounds, sources = self.problem, self._bounds, self._sources
        units = len(problem.network.units)
        supply = np.zeros(bounds.stock.shape)
        supply[:, sources.supplied] = bounds.flow[:, units:]
        upper = {
            "rates": bounds.flow[:, :units],
            "supply": supply,
            "stock": bounds.stock,
            "backlog": bounds.backlog,
        }
        self.balance = Balance(
            problem.network,
            problem.scenarios,
            self._tree,
            problem.state,
            upper=upper,
            ending=problem.settings.ending,
        )
        self._logic = Statements(self.balance, sources, bounds, problem.enforced, self._constant)
        if self._tighten:
            cuts.remove_ties(self._logic)
            cuts.add_valid_inequalities(self._logic, bounds)

    def policy(self, result: lpkit.Result, trajectory: Trajectory, first: Decision) -> Policy:
        """The model's levels and priorities; the search fills in what the model leaves open."""
        problem, logic = self.problem, self._logic
        network, structure = problem.network, structure_of(problem.network, 1)
        levels = self._by_material(
            bind_levels(
                self._searched, bind_rule(self._searched, network), problem.scenarios.periods
            )
        )
        if len(problem.enforced):
            levels[slice(None) if self._constant else problem.enforced] = result.value(logic.level)
        orders = [
            [
                arrangement.materials[i]
                for i in np.argsort(result.value(first_of).round().sum(axis=0))
            ]
            for first_of, arrangement in zip(logic.first, network.topology.parallel, strict=True)
        ]
        choices = replace(
            bind_rule(self._searched, network).choices,
            priorities=defaults_of(structure).reconcile(orders),
        )
        return make_policy(problem, Rule(structure, choices), levels[:, network.storable], first)

    def _by_material(self, levels: Floats) -> Floats:
        spread = np.zeros((len(levels), len(self.problem.network.materials)))
        spread[:, self.problem.network.storable] = levels
        return spread
