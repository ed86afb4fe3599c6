"""This module chooses the lattices on which SDDP trains for a problem.

A merged lattice replaces groups of outcomes by their means. Its bound is certain, but is the weaker
the more quantities have to share the outcomes. A sampled lattice draws its outcomes, and its bound
holds only on average over samples.
"""

from __future__ import annotations

import numpy as np

from netmodel.dynamics.operation import as_observed
from netmodel.scenarios.scenarios import mean_scenario
from policies.core.problem import Problem, fresh_seed
from policies.strategies.sddp.lattice import Lattice, make_lattice
from policies.strategies.sddp.training import Budget, Training

_STREAM = 6  # keeps SDDP's random numbers apart from those drawn for other purposes
_MERGED_OUTCOMES = 400  # in each period of a merged lattice, at most
SAMPLED_OUTCOMES = 96  # in each period of a sampled lattice, at most
_MIN_VARIANCE_KEPT = 0.93  # the share that a merged lattice must keep to be relied on alone


def merged_lattice(problem: Problem) -> Lattice:
    """Return the problem's merged lattice, whose bound has no sampling error."""
    return _lattice(problem, _MERGED_OUTCOMES, None)


def is_accurate(lattice: Lattice) -> bool:
    """Return whether a merged lattice keeps so much variance that no sampled one is needed."""
    return lattice.variance_kept >= _MIN_VARIANCE_KEPT


def train_on(problem: Problem, lattice: Lattice, budget: Budget) -> Training:
    """Train cuts on a lattice until the bound converges or the budget is spent."""
    training = Training(problem, lattice, _generator(problem, 0))
    training.train(budget)
    return training


def train_on_a_sample(problem: Problem, number: int, budget: Budget) -> Training:
    """Train cuts on a sampled lattice. Each `number` gives an independent sample."""
    lattice = _lattice(problem, SAMPLED_OUTCOMES, _generator(problem, 1 + number))
    return train_on(problem, lattice, budget)


def _lattice(problem: Problem, outcomes: int, generator: np.random.Generator | None) -> Lattice:
    """Return a lattice from the problem's present: sampled with a `generator`, or else merged."""
    present = as_observed(problem.state, problem.scenarios)
    mean = mean_scenario(problem.network, len(problem.scenarios.periods), state=present)
    return make_lattice(problem.network, mean, outcomes, generator)


def _generator(problem: Problem, number: int) -> np.random.Generator:
    """Return a random stream: number 0 is for the forward passes, and the others for lattices."""
    return np.random.default_rng(fresh_seed(problem.settings.seed, _STREAM, number))
