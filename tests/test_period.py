"""Holds every consumer of a period's description to it, on the same random trajectories."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import netmodel
import policies
from netmodel import InputError
from netmodel.dynamics.matrices import matrices_of
from netmodel.lp.steady import SteadyLP, mean_data
from tests.networks import either, network_of, product, random_network
from tests.rules import random_setting

seeds = st.integers(0, 10**6)
often = settings(max_examples=max(settings().max_examples, 150))


def replayed(network, scenarios, run, scenario=0):
    """Each period of one scenario, carried out by `advance`."""
    state = network.state
    for step in range(len(scenarios.periods)):
        state = replace(state, observed=scenarios.at(step, scenario))
        one = netmodel.Trajectory(
            **{k: v[step : step + 1, [scenario]] for k, v in vars(run).items()}
        )
        after, happened = netmodel.advance(network, state, one.first_decision(network))
        yield state, one, after, happened
        state = after


@pytest.mark.slow
@often
@given(seeds)
def test_what_the_simulator_does_is_feasible_in_the_tree_lp_at_the_same_cost(seed):
    simulator, rule, levels = random_setting(seed)
    tree = netmodel.history_tree(simulator.scenarios)
    balance = netmodel.Balance(simulator.network, simulator.scenarios, tree)
    run, loaded = simulator.trajectory(rule, levels), balance.model.load()
    for name, variable in balance.variables.items():
        values = getattr(run, name)[tree.step, tree.scenario]
        assert (variable.lower - 1e-9 <= values).all() and (values <= variable.upper + 1e-9).all()
        loaded.set_bounds(variable, values, values)
    assert loaded.solve().objective == pytest.approx(
        simulator.run(rule, levels).mean_cost, abs=1e-6
    )


@pytest.mark.slow
@often
@given(seeds)
def test_advance_carries_out_what_the_simulator_does(seed):
    simulator, rule, levels = random_setting(seed)
    run = simulator.trajectory(rule, levels)
    for _, expected, _, happened in replayed(simulator.network, simulator.scenarios, run):
        for name, values in vars(expected).items():
            np.testing.assert_allclose(getattr(happened, name), values, atol=1e-8, err_msg=name)


@given(seeds)
def test_the_flat_form_holds_for_what_the_tree_lp_does(seed):
    network = random_network(seed, "more")
    scenarios, form = netmodel.sample(network, 3, 5, seed=seed), matrices_of(network)
    balance = netmodel.Balance(network, scenarios, netmodel.history_tree(scenarios))
    run = balance.trajectory(balance.model.solve())
    for state, _, after, happened in replayed(network, scenarios, run):
        data = netmodel.dynamics.operation.present_data(network, state)
        flows, before = form.pack(vars(happened))[0, 0], form.vector(state)
        excess = form.by_lag[0] @ flows + form.carried @ before - form.right_sides(data)
        assert np.where(form.is_equality, np.abs(excess), excess).max() < 1e-6
        np.testing.assert_allclose(np.append(flows, before)[form.successor], form.vector(after))
        np.testing.assert_allclose(form.vector(form.state(0, before)), before)


@given(seeds)
def test_a_steady_state_stays_as_it_is(seed):
    network = random_network(seed, "more")
    mean, form = mean_data(network, range(1)), matrices_of(network)
    steady = SteadyLP(network, mean, np.zeros(len(network.materials), bool), lose_sales=True)
    steady.model.add_constraints("demand", steady.served == steady.demand)
    steady.model.minimize(steady.flows.sum())
    if (result := steady.model.solve()).status == "optimal":
        flows = result.value(steady.flows) * form.column_sizes
        named = {name: form.unpack(flows, name)[None, None] for name in form.columns}
        decision = netmodel.Trajectory(**named, demand=mean["demand"]).first_decision(network)
        state = form.state(1, flows[form.state_column])
        after, _ = netmodel.advance(network, state, decision)
        np.testing.assert_allclose(form.vector(after), form.vector(state), atol=1e-6)


@pytest.mark.parametrize("strategy", ["search", "two-stage", "multistage"])
def test_a_heel_only_adds_its_holding_cost(strategy):
    def plant(min_stock):
        materials = {
            "feed": {
                "holding_cost": 1,
                "min_stock": min_stock,
                "max_stock": 30 + min_stock,
                "supply": either(0, 25),
            },
            "p": product(either(4, 12), 2, min_stock=2 * min_stock),
        }
        return network_of(
            materials, {"u": {"inputs": {"feed": 1}, "outputs": {"p": 1}, "lead_time": 1}}
        )

    plain, heeled = (
        policies.plan(plant(min_stock), strategy, "all", periods=4) for min_stock in (0, 7)
    )
    assert heeled.cost - plain.cost == pytest.approx(4 * (7 + 2 * 14), abs=0.002 * plain.cost)
    assert heeled.trajectory.stock.min(axis=(0, 1)) == pytest.approx([7, 14])


def test_a_heel_is_never_drawn():
    network = network_of(
        {"feed": {"holding_cost": 1, "min_stock": 5, "initial": 8}, "p": product(9)},
        {"u": {"inputs": {"feed": 1}, "outputs": {"p": 1}}},
    )
    assert policies.Policy({"feed": 0, "p": 0}).decide(network).rates == {"u": 3}
    with pytest.raises(InputError, match="stock of 'feed' would be 4, outside 5"):
        netmodel.advance(network, network.state, netmodel.Decision({"u": 4}))
    low = netmodel.observe(network, stock={"feed": 2})
    assert low.stock[network.index["feed"]] == network.min_stock[network.index["feed"]]
    assert "feed (2)" in low.notes[0]
    with pytest.raises(InputError, match="below its min_stock"):
        network_of({"feed": {"holding_cost": 1, "min_stock": 5, "initial": 2}}, {})
