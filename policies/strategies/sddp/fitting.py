"""Chooses the lattices for a problem, and trains on them."""

from __future__ import annotations

import numpy as np

from netmodel.dynamics.operation import as_observed
from netmodel.scenarios.scenarios import mean_scenario
from policies.core.problem import Problem, fresh_seed
from policies.strategies.sddp.lattice import Lattice, make_lattice
from policies.strategies.sddp.training import Budget, Training

_STREAM = 6
_MERGED_OUTCOMES, SAMPLED_OUTCOMES = 400, 96
FAITHFUL = 0.93  # the share of the variance that merged outcomes must keep to be relied on alone


def merged_lattice(problem: Problem) -> Lattice:
    """Its bound is exact, but lies lower the more quantities have to share the outcomes."""
    return _lattice(problem, _MERGED_OUTCOMES, None)


def train_on(problem: Problem, lattice: Lattice, budget: Budget) -> Training:
    training = Training(problem, lattice, _generator(problem, 0))
    training.train(budget)
    return training


def train_on_a_sample(problem: Problem, number: int, budget: Budget) -> Training:
    """Its bound is true on average over samples."""
    return train_on(
        problem, _lattice(problem, SAMPLED_OUTCOMES, _generator(problem, 1 + number)), budget
    )


def _lattice(problem: Problem, outcomes: int, generator: np.random.Generator | None) -> Lattice:
    present = as_observed(problem.state, problem.scenarios)
    mean = mean_scenario(problem.network, len(problem.scenarios.periods), state=present)
    return make_lattice(problem.network, mean, outcomes, generator)


def _generator(problem: Problem, number: int) -> np.random.Generator:
    return np.random.default_rng(fresh_seed(problem.settings.seed, _STREAM, number))
