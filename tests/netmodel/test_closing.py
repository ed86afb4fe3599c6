import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import netmodel
from netmodel.lp.closing import closing_values
from tests.networks import network_of, product, random_graph

seeds = st.integers(0, 10**6)


def values_of(materials, units, periods=6):
    network = network_of(materials, units)
    values = closing_values(network, netmodel.sample(network, 2, periods))
    return pytest.approx(dict(zip(network.materials, values, strict=True)))


def buy(cost, **more):
    return {"outputs": {"p": 1}, "cost": cost, **more}


def test_a_value_is_the_cost_of_one_more_unit():
    materials = {"feed": {"supply": np.inf, "supply_cost": 3}, "p": product(10)}
    make = {"inputs": {"feed": 2}, "outputs": {"p": 1}, "cost": 1, "capacity": 12}
    assert values_of(materials, {"make": make, "spot": buy(20)}) == {"feed": 3, "p": 7}
    make["capacity"] = 8
    assert values_of(materials, {"make": make, "spot": buy(20)}) == {"feed": 3, "p": 20}
    make["capacity"] = 10  # any value from 7 to 20 is optimal
    assert values_of(materials, {"make": make, "spot": buy(20)}) == {"feed": 3, "p": 7}


def test_a_waste_has_a_negative_value():
    materials = {"p": product(10), "tar": {"holding_cost": 1, "disposal_cost": 4}}
    units = {"u": {"outputs": {"p": 1, "tar": 0.5}, "cost": 1}}
    assert values_of(materials, units) == {"p": 3, "tar": -4}


def test_a_plant_short_of_capacity_goes_by_its_prices():
    assert values_of({"p": product(10)}, {"u": buy(5, capacity=3)}) == {"p": 5}


def test_cyclic_prices_are_averaged_unless_that_is_a_free_profit():
    assert values_of({"p": product(10)}, {"u": buy({"cycle": [2, 8]}, capacity=30)}) == {"p": 5}
    # Bought for 2 in period 4, it is held twice.
    assert values_of({"p": product(10)}, {"u": buy({"cycle": [2, 8]})}) == {"p": 4}


@pytest.mark.slow
@given(seeds, st.sampled_from(["rising", "falling", "cyclic"]), st.booleans())
def test_no_model_is_unbounded(seed, shape, unlimited):
    rng, graph = np.random.default_rng(seed), random_graph(seed)
    for own in graph.nodes.values():
        keys = ["cost"] if own["kind"] == "unit" else ["supply_cost"] * ("supply" in own)
        for key in keys + ["disposal_cost"] * ("disposal_cost" in own):
            prices = np.sort(rng.uniform(0, 50, 5)).tolist()
            own[key] = {
                "rising": prices,
                "falling": prices[::-1],
                "cyclic": {"cycle": prices[::2]},
            }[shape]
        if unlimited:
            own.pop("capacity", None)
            own |= {"supply": np.inf} if "supply" in own else {}
    network = netmodel.Network(graph)
    scenarios = netmodel.sample(network, 3, 5, seed=seed)
    balance = netmodel.Balance(network, scenarios, netmodel.fan(scenarios), ending="continue")
    result = balance.model.solve()
    assert result.status == "optimal"

    # The objective is what is paid, plus the value held at the start, less that at the end.
    run, state, values = balance.trajectory(result), network.state, balance.values
    started = np.concatenate([np.zeros((2, 3, len(network.units))), run.rates])
    under_way = sum(started[-1 - age] * (network.lead_time > age) for age in range(2))
    end = (run.stock[-1] - run.backlog[-1] + under_way @ network.outputs) @ values
    start = (state.stock - state.backlog + state.in_progress.sum(1) @ network.outputs) @ values
    paid = sum(run.costs(network, 0).values()).sum(0)
    assert result.objective == pytest.approx((paid + start - end).mean(), rel=1e-7, abs=1e-5)
