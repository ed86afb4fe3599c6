"""The strategies that solve the balance LP: deterministic, two-stage and multistage."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

import lpkit
from netmodel import Balance, Network, Scenarios, fan, history_tree
from netmodel.lp.balance import require_memory_for_model
from netmodel.scenarios.scenarios import mean_scenario
from netmodel.scenarios.tree import Tree
from policies.core.problem import Problem
from policies.results.plan import Plan
from policies.strategies.formulation import Formulation

_CONTINUOUS = ("normal", "gamma")


class _Linear:
    """While the tree keeps its shape, the model stays loaded and only its data change."""

    default_scenarios = 100
    shape: Callable[[Scenarios], Tree]

    def __init__(self) -> None:
        self._kept: tuple[Tree, Balance, lpkit.LoadedModel] | None = None

    @classmethod
    def check_size(cls, network: Network, count: int, periods: int) -> None:
        """Refuse a sample whose model could not be held. Only finite laws let a tree be smaller."""
        if cls.shape is fan or any(
            distribution.kind in _CONTINUOUS for distribution in network.uncertain.values()
        ):
            require_memory_for_model(network, count * (periods - 1) + 1)

    def formulate(self, problem: Problem) -> Formulation:
        problem = self._prepare(problem)
        return Formulation(problem, _balance(problem, self.shape(problem.scenarios)))

    def plan(self, problem: Problem) -> Plan:
        problem = self._prepare(problem)
        tree = self.shape(problem.scenarios)
        if (
            self._kept
            and self._kept[1].is_revisable
            and np.array_equal(self._kept[0].node, tree.node)
            and self._kept[1].network is problem.network
        ):
            _, balance, loaded = self._kept
            balance.revise(loaded, problem.scenarios, problem.state)
        else:
            balance = _balance(problem, tree)
            loaded = balance.model.load(problem.settings.solver)
            self._kept = tree, balance, loaded
        formulation = Formulation(problem, balance)
        return formulation.plan(formulation.solve(loaded))

    def _prepare(self, problem: Problem) -> Problem:
        return problem


class TwoStage(_Linear):
    """The present is shared, and each scenario is free afterwards."""

    shape = staticmethod(fan)


class Multistage(_Linear):
    """Scenarios act alike for as long as their histories agree."""

    shape = staticmethod(history_tree)


class Deterministic(_Linear):
    """One scenario of mean values."""

    default_scenarios = 1
    shape = staticmethod(fan)

    @classmethod
    def check_size(cls, network: Network, count: int, periods: int) -> None:
        require_memory_for_model(network, periods)

    def _prepare(self, problem: Problem) -> Problem:
        # The laws' own means are known, so a sample's would only add noise.
        if problem.scenarios.sampled:
            means = mean_scenario(
                problem.network, len(problem.scenarios.periods), state=problem.state
            )
            return replace(problem, scenarios=means)
        return replace(problem, scenarios=problem.scenarios.mean())


def _balance(problem: Problem, tree: Tree) -> Balance:
    settings = problem.settings
    return Balance(
        problem.network,
        problem.scenarios,
        tree,
        problem.state,
        explicit=settings.explicit,
        ending=settings.ending,
    )
