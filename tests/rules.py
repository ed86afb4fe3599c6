"""Random rules on random networks."""

from dataclasses import replace

import numpy as np

import netmodel
from policies.engine.simulator import Simulator
from policies.rule.defaults import defaults_of
from policies.rule.steps import Rule
from policies.rule.structure import structure_of
from policies.strategies.search.moves import neighbours
from tests.networks import random_network


def random_setting(seed, count=3):
    """A simulator, a rule, and levels for five periods."""
    rng, network = np.random.default_rng(seed), random_network(seed, "more")
    simulator = Simulator(network, netmodel.sample(network, count, 5, seed=seed), network.state)
    structure = structure_of(network, 1)
    choices = replace(
        defaults_of(structure).choices,
        rationing=rng.choice(["priority", "proportional"]).item(),
        has_ceilings=bool(seed % 2),
        pass_through=bool(seed % 3),
    )
    for _ in range(2):
        options = [choices, *neighbours(structure, choices, False)]
        choices = options[rng.integers(len(options))]
    rule = Rule(structure, choices)
    return simulator, rule, rng.uniform(0, 20, (5, rule.width))
