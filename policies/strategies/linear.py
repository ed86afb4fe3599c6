"""This module has the strategies `deterministic`, `two-stage` and `multistage`.

Each solves the material balances as one LP (a MILP if the plant has lots) on a scenario tree. They
differ only in the tree, which says which scenarios must share a decision. None gives a policy.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

import lpkit
from netmodel import Balance, Network, Scenarios, fan, history_tree
from netmodel.lp.balance import PartialBalance, require_memory_for_model
from netmodel.scenarios.scenarios import mean_scenario
from netmodel.scenarios.tree import Tree
from policies.core.problem import Problem
from policies.results.plan import Plan
from policies.strategies.formulation import Formulation

_CONTINUOUS_KINDS = ("normal", "gamma")  # distributions of which no two draws are equal


class _CachedModel(NamedTuple):
    """The last problem's model, which is still loaded in its solver."""

    tree: Tree
    balance: Balance
    loaded: lpkit.LoadedModel

    def fits(self, problem: Problem, tree: Tree) -> bool:
        """Return whether new data alone would turn this into the model of `problem`."""
        return (
            self.balance.is_revisable
            and np.array_equal(self.tree.node, tree.node)
            and self.balance.network is problem.network
        )


class _Linear:
    """A planner that solves the balances on the tree that `make_tree` builds.

    While the tree keeps its shape from one problem to the next, the model stays loaded in the
    solver and only its data change.
    """

    default_scenarios = 100
    make_tree: Callable[[Scenarios], Tree]

    def __init__(self) -> None:
        self._cached: _CachedModel | None = None

    @classmethod
    def check_size(cls, network: Network, count: int, periods: int) -> None:
        """Refuse a sample whose model would not fit in memory.

        If all distributions are discrete, a tree of histories merges scenarios. Its size is then
        not known before the sample is drawn, and is not checked here.
        """
        if cls.make_tree is fan or any(
            distribution.kind in _CONTINUOUS_KINDS for distribution in network.uncertain.values()
        ):
            require_memory_for_model(network, count * (periods - 1) + 1)

    def formulate(self, problem: Problem) -> Formulation:
        """Build the problem's model without solving it."""
        problem = self._prepare(problem)
        return Formulation(problem, _balance(problem, self.make_tree(problem.scenarios)))

    def plan(self, problem: Problem) -> Plan:
        """Solve the problem's model, reusing the last one where it fits, and return the plan."""
        problem = self._prepare(problem)
        tree = self.make_tree(problem.scenarios)
        if self._cached and self._cached.fits(problem, tree):
            _, balance, loaded = self._cached
            balance.revise(loaded, problem.scenarios, problem.state)
        else:
            balance = _balance(problem, tree)
            loaded = balance.model.load(problem.settings.solver)
            self._cached = _CachedModel(tree, balance, loaded)
        formulation = Formulation(problem, balance)
        return formulation.plan(formulation.solve(loaded))

    def _prepare(self, problem: Problem) -> Problem:
        """Return the problem to model. A subclass may replace its scenarios."""
        return problem


class TwoStage(_Linear):
    """The two-stage model: all scenarios share the present decision, then each sees its future."""

    make_tree = staticmethod(fan)


class Multistage(_Linear):
    """The multistage model: scenarios share their decisions while their histories agree."""

    make_tree = staticmethod(history_tree)


class Deterministic(_Linear):
    """The deterministic model, which plans on one scenario of mean values."""

    default_scenarios = 1
    make_tree = staticmethod(fan)

    @classmethod
    def check_size(cls, network: Network, count: int, periods: int) -> None:
        """Refuse a horizon whose model would not fit in memory."""
        require_memory_for_model(network, periods)

    def _prepare(self, problem: Problem) -> Problem:
        """Return the problem with the mean scenario in place of its scenarios."""
        # The distributions' means are known, so those of a sample would only add noise.
        if problem.scenarios.sampled:
            means = mean_scenario(
                problem.network, len(problem.scenarios.periods), state=problem.state
            )
            return replace(problem, scenarios=means)
        return replace(problem, scenarios=problem.scenarios.mean())


def _balance(problem: Problem, tree: Tree) -> Balance:
    """Build the problem's material balances on a tree."""
    settings = problem.settings
    return PartialBalance(
        problem.network,
        problem.scenarios,
        tree,
        problem.state,
        explicit=settings.explicit,
        ending=settings.ending,
    )
