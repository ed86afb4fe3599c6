from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import netmodel
from policies.engine.effects import effects_of
from policies.engine.simulator import Simulator
from tests.networks import either, network_of, product
from tests.rules import random_setting

seeds = st.integers(0, 10**6)


@pytest.mark.slow
@given(seeds)
def test_the_future_never_changes_an_earlier_decision(seed):
    simulator, rule, levels = random_setting(seed)
    values = simulator.scenarios.values.copy()
    values[:, 3:] *= 0.3
    other = Simulator(
        simulator.network, replace(simulator.scenarios, values=values), simulator.state
    )
    np.testing.assert_array_equal(
        *(s.trajectory(rule, levels).rates[:3] for s in (simulator, other))
    )


@pytest.mark.slow
@given(seeds)
def test_the_reverse_pass_equals_finite_differences(seed):
    simulator, rule, levels = random_setting(seed, 70)
    step = 1e-6 * np.random.default_rng(seed).normal(size=levels.shape)
    run = simulator.run(rule, levels, slopes=True)
    change = simulator.run(rule, levels + step).mean_cost - run.mean_cost
    assert change == pytest.approx((run.slopes * step).sum(), abs=1e-9)


class StandingOrder:
    """A rule that has nothing to do with basestocks."""

    width = 1

    def decide(self, ledger, parameters):
        ledger.run(
            effects_of(ledger.network).of({"u": 1}), parameters[0].at_most(ledger.spare["u"])
        )


def test_any_rule_on_any_number_of_threads_gives_the_same_bits():
    unit = {"outputs": {"p": 1}, "capacity": either(5, 20), "lead_time": 1}
    network = network_of({"p": product(either(0, 10))}, {"u": unit})
    scenarios, rule = netmodel.sample(network, 100_000, 8), StandingOrder()
    runs = [
        Simulator(network, scenarios, network.state, threads=n).run(
            rule, np.full((8, 1), 6.0), True
        )
        for n in (1, 2, 3)
    ]
    assert len({(run.mean_cost, run.slopes.tobytes()) for run in runs}) == 1
    assert runs[0].means[1:, 0] == pytest.approx(5.5)
