"""Scenario trees: which scenarios must act alike, and until when."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from lpkit.arrays import Bools, Floats, Ints
from netmodel.scenarios.scenarios import Scenarios


@dataclass(frozen=True, eq=False)
class Tree:
    """Nodes in order of period. `node[step, scenario]` is where a scenario is at each step."""

    node: Ints
    step: Ints
    scenario: Ints  # one of the scenarios that pass through each node
    probability: Floats

    def __len__(self) -> int:
        return len(self.step)

    def ancestor(self, generations: int = 1) -> Ints:
        """Each node's ancestor, or -1 where that lies before the first period."""
        step = self.step - generations
        return np.where(step >= 0, self.node[np.maximum(step, 0), self.scenario], -1)

    def weighted(self, scenarios: Scenarios) -> Tree:
        """The same nodes, with the probabilities of these scenarios."""
        weights = np.bincount(self.node.reshape(-1), np.tile(scenarios.probability, len(self.node)))
        return replace(self, probability=weights.astype(np.float64))


def history_tree(scenarios: Scenarios) -> Tree:
    """Scenarios share a node for as long as their data are equal."""
    quantities, periods, count = scenarios.values.shape
    paths = np.ascontiguousarray(scenarios.values.T + 0.0)
    order = np.arange(count)
    if quantities:  # sorting whole paths as bytes puts equal histories side by side
        order = np.argsort(
            paths.reshape(count, -1).view(f"V{8 * quantities * periods}")[:, 0], kind="stable"
        )
    differs = (paths[order[1:]] != paths[order[:-1]]).any(axis=2).T
    return _tree(scenarios, np.logical_or.accumulate(differs), order)


def fan(scenarios: Scenarios, shared_periods: int = 1) -> Tree:
    """Scenarios share the first `shared_periods`, and each knows its own future after that."""
    apart = np.arange(len(scenarios.periods))[:, None] >= shared_periods
    return _tree(scenarios, apart.repeat(len(scenarios) - 1, axis=1), np.arange(len(scenarios)))


def _tree(scenarios: Scenarios, apart: Bools, order: Ints) -> Tree:
    """`apart[step, i]` tells whether scenarios `order[i]` and `order[i + 1]` have parted."""
    new = np.insert(apart, 0, True, axis=1)
    node = np.empty(new.shape, np.intp)
    node[:, order] = new.cumsum().reshape(new.shape) - 1
    step, place = np.nonzero(new)
    return Tree(node=node, step=step, scenario=order[place], probability=np.empty(0)).weighted(
        scenarios
    )
