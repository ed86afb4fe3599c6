"""A scenario tree says which scenarios must share a decision in each period.

Scenarios that pass through the same node cannot be told apart in that period, so a stochastic
program gives them one set of variables. This enforces non-anticipativity without constraints.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from lpkit.arrays import Bools, Floats, Ints
from netmodel.scenarios.scenarios import Scenarios


@dataclass(frozen=True, eq=False)
class Tree:
    """A scenario tree whose nodes are numbered in order of period.

    A step counts the periods from the first period of the scenarios.

    Attributes:
        node: The node that each scenario passes through, by step and scenario.
        step: The step of each node.
        scenario: For each node, one of the scenarios that pass through it.
        probability: For each node, the total probability of the scenarios that pass through it.
    """

    node: Ints
    step: Ints
    scenario: Ints
    probability: Floats

    def __len__(self) -> int:
        return len(self.step)

    def ancestor(self, generations: int = 1) -> Ints:
        """Return each node's ancestor `generations` steps earlier, or -1 where there is none."""
        step = self.step - generations
        return np.where(step >= 0, self.node[np.maximum(step, 0), self.scenario], -1)

    def weighted(self, scenarios: Scenarios) -> Tree:
        """Return a copy whose node probabilities are computed from those of `scenarios`."""
        weights = np.bincount(self.node.reshape(-1), np.tile(scenarios.probability, len(self.node)))
        return replace(self, probability=weights.astype(np.float64))


def history_tree(scenarios: Scenarios) -> Tree:
    """Return the multistage tree, in which scenarios share nodes until their data first differ.

    Args:
        scenarios: The scenarios to arrange.

    Returns:
        A tree with one node for each distinct history up to each period.
    """
    quantity_count, period_count, scenario_count = scenarios.values.shape
    # Adding 0.0 turns -0.0 into 0.0, so that equal numbers have equal bytes.
    paths = np.ascontiguousarray(scenarios.values.T + 0.0)
    order = np.arange(scenario_count)
    if quantity_count:
        # Sorting whole paths as byte strings puts equal histories side by side.
        path_dtype = f"V{8 * quantity_count * period_count}"
        byte_strings = paths.reshape(scenario_count, -1).view(path_dtype)[:, 0]
        order = np.argsort(byte_strings, kind="stable")
    differs = (paths[order[1:]] != paths[order[:-1]]).any(axis=2).T
    return _build_tree(scenarios, np.logical_or.accumulate(differs), order)


def fan(scenarios: Scenarios, shared_periods: int = 1) -> Tree:
    """Return the two-stage tree, in which scenarios share their first periods and then all split.

    Args:
        scenarios: The scenarios to arrange.
        shared_periods: The number of periods in the first stage. With 0, every scenario is
            planned with perfect information.

    Returns:
        A tree with one node in each shared period, and one for each scenario in each later period.
    """
    is_second_stage = np.arange(len(scenarios.periods))[:, None] >= shared_periods
    has_split = is_second_stage.repeat(len(scenarios) - 1, axis=1)
    return _build_tree(scenarios, has_split, np.arange(len(scenarios)))


def _build_tree(scenarios: Scenarios, has_split: Bools, order: Ints) -> Tree:
    """Return the tree in which neighbours in `order` share nodes until they split.

    `has_split[step, i]` tells whether scenarios `order[i]` and `order[i + 1]` are at different
    nodes in that step.
    """
    starts_node = np.insert(has_split, 0, True, axis=1)
    node = np.empty(starts_node.shape, np.intp)
    node[:, order] = starts_node.cumsum().reshape(starts_node.shape) - 1
    step, position = np.nonzero(starts_node)
    unweighted = Tree(node=node, step=step, scenario=order[position], probability=np.empty(0))
    return unweighted.weighted(scenarios)
