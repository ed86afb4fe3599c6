"""Min/max levels and dependent demand: worked out by hand, and held to the plant's physics."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import netmodel
import policies
from netmodel import InputError
from policies import Policy
from policies.engine.lanes import LANES
from policies.engine.runner import Perturbation
from policies.engine.simulator import MiniBatch, Simulator
from policies.reports.sentences import sentences
from policies.rule.binding import bind_levels, bind_rule
from policies.rule.names import made_from_stock
from policies.rule.structure import structure_of
from tests.networks import either, network_of, product, random_network
from tests.test_period import replayed

TANK = {"holding_cost": 1}


def runs(network, policy, periods=1):
    """Each unit's rates in the first periods, with `advance` checking that they are feasible."""
    state = network.state
    found = {unit: [] for unit in network.units}
    for _ in range(periods):
        decision = policy.decide(network, state)
        state = netmodel.advance(network, state, decision)[0]
        for unit, rate in decision.rates.items():
            found[unit].append(round(rate, 7))
    return found


@pytest.mark.parametrize(
    ("lots", "orders"),
    [
        ({}, [0, 0, 15, 0, 0, 15]),
        ({"batch": 4}, [0, 0, 16, 0, 0, 16]),
        ({"min_rate": 25}, [0, 0, 25, 0, 0, 0]),
    ],
)
def test_below_the_minimum_an_item_is_raised_to_its_maximum(lots, orders):
    units = {"buy": {"outputs": {"p": 1}, "lead_time": 2, **lots}}
    network = network_of({"p": product(5, initial=20)}, units)
    policy = Policy.from_dict({"format": 1, "min_max": {"p": [10, 20]}})
    assert runs(network, policy, 6) == {"buy": orders}


def test_a_reorder_gap_needs_no_lots():
    network = network_of({"p": product(5, initial=20)}, {"buy": {"outputs": {"p": 1}}})
    policy = Policy({"p": 20}, rule=2, reorder_gaps={"p": 10})
    assert runs(network, policy, 4) == {"buy": [0, 0, 15, 0]}


def two_levels(**cook):
    materials = {"reactor": {"supply": 100}, "base": TANK | {"initial": 4}, "p": product(10)}
    setup = {"setup_inputs": {"reactor": 10}}
    units = {
        "cook": {"inputs": {"reactor": 1}, "outputs": {"base": 1}, **setup, **cook},
        "fill": {"inputs": {"base": 2}, "outputs": {"p": 1}, "setup_cost": 1},
    }
    return network_of(materials, units)


@pytest.mark.parametrize(
    ("cook", "min_max", "expected"),
    [
        ({}, {"p": [0, 20]}, (56, 30)),  # lot for lot, net of the 4 in stock
        ({"batch": 25}, {"p": [0, 20]}, (75, 30)),
        ({}, {"p": [0, 20], "base": [0, 15]}, (71, 30)),  # once started, it is filled up
        ({}, {"p": [0, 90]}, (90, 47)),  # cut back to the reactor's hours, less its set-up
        ({"batch": 25}, {"p": [0, 90]}, (75, 39.5)),
        ({}, {"p": [-15, 20]}, (0, 0)),  # a small backlog waits for the next lot
    ],
)
def test_a_run_pulls_its_intermediate(cook, min_max, expected):
    found = runs(two_levels(**cook), Policy(min_max=min_max))
    assert (found["cook"][0], found["fill"][0]) == expected


def test_stages_that_share_a_line_are_cut_back_together():
    materials = {
        "mixer": {"supply": 200},
        "a": TANK | {"initial": 30},
        "b": TANK,
        "kit": product(300),
    }
    mixing = {"inputs": {"mixer": 1}, "setup_inputs": {"mixer": 7}}
    units = {f"mix_{name}": {"outputs": {name: 1}, **mixing} for name in "ab"}
    units["pack"] = {"inputs": {"a": 1, "b": 1}, "outputs": {"kit": 1}, "setup_cost": 1}
    found = runs(network_of(materials, units), Policy(min_max={"kit": [0, 0]}))
    assert found == {"mix_a": [78], "mix_b": [108], "pack": [108]}


def test_a_second_line_takes_what_the_first_cannot():
    units = {
        "first": {"outputs": {"base": 1}, "capacity": 25, "batch": 10},
        "second": {"outputs": {"base": 1}, "cost": 1, "min_rate": 15},
        "fill": {"inputs": {"base": 1}, "outputs": {"p": 1}},
    }
    network = network_of({"base": TANK, "p": product(27)}, units)
    policy = Policy({"p": 0}, rule=2, mrp_order=["base"])
    assert runs(network, policy) == {"first": [20], "second": [15], "fill": [27]}


def test_every_item_that_is_due_gets_its_first_level_before_any_is_filled_up():
    materials = {"hours": {"supply": 50}, "a": product(10), "b": product(10), "c": product(0)}
    units = {m: {"inputs": {"hours": 1}, "outputs": {m[-1]: 1}} for m in ("ua", "ub", "uc")}
    policy = Policy(
        dict.fromkeys("abc", 40),
        rule=2,
        mrp_order=["b", "a", "c"],
        reorder_gaps=dict.fromkeys("abc", 45),
        first_levels=dict.fromkeys("abc", 5),
    )
    assert runs(network_of(materials, units), policy) == {"ua": [15], "ub": [35], "uc": [0]}


def test_items_fill_a_joint_least_order_in_proportion():
    materials = {"order": {}, "a": product(0, initial=9), "b": product(0, initial=1)}
    units = {"place": {"outputs": {"order": 1}, "min_rate": 40}}
    units |= {f"buy_{m}": {"inputs": {"order": 1}, "outputs": {m: 1}, "lead_time": 1} for m in "ab"}
    found = runs(network_of(materials, units), Policy(min_max={"a": [5, 24], "b": [2, 6]}))
    assert found == {"place": [40], "buy_a": [30], "buy_b": [10]}


def test_stock_that_expires_before_an_order_arrives_counts_only_as_far_as_it_is_used():
    item = product(0, shelf_life=6, disposal_cost=0)
    network = network_of({"p": item}, {"buy": {"outputs": {"p": 1}, "lead_time": 4}})
    state = netmodel.observe(network, stock={"p": [0, 50, 0, 0, 0]})
    plain = Policy({"p": 30}, rule=2)
    assert plain.decide(network, state).rates == {"buy": 0}
    assert replace(plain, usage_rates={"p": 5}).decide(network, state).rates == {"buy": 25}


@pytest.mark.parametrize(
    ("min_max", "message"),
    [
        ({"p": [30, 20]}, "its min is above its max"),
        ({"p": 20}, r"expected \[min, max\]"),
        ({"q": [1, 2]}, "min_max: unknown key 'q'"),
        ({"p": [1, 2]}, "basestocks, 'raw': its level is missing"),
    ],
)
def test_a_faulty_min_max_is_refused(min_max, message):
    units = {
        "buy": {"outputs": {"raw": 1}, "lead_time": 1},
        "make": {"inputs": {"raw": 1}, "outputs": {"p": 1}},
    }
    with pytest.raises(InputError, match=message):
        Policy(min_max=min_max).decide(network_of({"raw": TANK, "p": product(1)}, units))


def test_a_min_max_policy_survives_its_file_and_is_put_into_words():
    policy = Policy(min_max={"p": [{"cycle": [5, 8]}, 20]})
    policy.save("policy.json")
    assert Policy.load("policy.json") == replace(policy, **vars(Policy.from_dict(policy.to_dict())))
    assert Policy.load("policy.json").cycle == 2
    text = " ".join(map(" ".join, sentences(policy, two_levels())))
    assert "p" in text and "min_max" in text and "lot for lot" in text


def test_min_max_costs_what_a_separate_simulation_says():
    demand = np.random.default_rng(0).poisson(5, (3000, 400))
    stock, on_order, total = np.zeros(400), np.zeros((3, 400)), 0
    for period, sold in enumerate(demand):
        stock += on_order[period % 3] - sold
        on_order[period % 3] = 0
        position = stock + on_order.sum(axis=0)
        on_order[period % 3] = np.where(position < 20, 60 - position, 0)
        total += np.maximum(0.1 * stock, -3 * stock).mean() * (period >= 200) / 2800
    item = product({"kind": "poisson", "mean": 5}, 0.1, 3)
    network = network_of({"p": item}, {"buy": {"outputs": {"p": 1}, "lead_time": 3}})
    found = policies.evaluate(network, Policy(min_max={"p": [20, 60]}), long_run=True)
    assert found.cost_per_period == pytest.approx(total, rel=0.005)


def random_mrp_policy(network, rng):
    structure = structure_of(network, 2)
    stocked = [m for m in structure.stocked if structure.recipes.sources[m]]
    items = [str(m) for m in rng.permutation(stocked) if rng.random() < 0.8]

    def some(names, high, share=0.5):
        return {name: rng.uniform(0, high) for name in names if rng.random() < share}

    users = {m: structure.topology.graph[m] for m in stocked if rng.random() < 0.15}
    return Policy(
        some(stocked, 20, 1),
        rule=2,
        mrp_order=items,
        reorder_gaps=some(stocked, 8),
        first_levels=some(stocked, 8),
        least_runs=some(structure.made_in_lots, 4),
        ceilings=some(structure.co_products, 8, 0.2),
        reserves={material: some(units, 3) for material, units in users.items()},
        surplus_first=bool(rng.integers(2)),
        surplus_limits=some(made_from_stock(structure), 3, 0.3),
    )


@pytest.mark.slow
@settings(max_examples=max(settings().max_examples, 200))
@given(st.integers(0, 10**6))
def test_whatever_is_pulled_is_feasible(seed):
    network = random_network(seed, "real")
    policy = random_mrp_policy(network, np.random.default_rng(seed))
    scenarios = netmodel.sample(network, 2, 6, seed=seed)
    rule = bind_rule(policy, network)
    levels = bind_levels(policy, rule, scenarios.periods)
    run = Simulator(network, scenarios, network.state).trajectory(rule, levels)
    for _, expected, _, happened in replayed(network, scenarios, run, 1):
        for name, values in vars(expected).items():
            np.testing.assert_allclose(getattr(happened, name), values, atol=1e-7, err_msg=name)


def test_each_path_can_have_levels_of_its_own():
    network = network_of({"p": product(either(2, 9))}, {"u": {"outputs": {"p": 1}, "batch": 3}})
    simulator = Simulator(network, netmodel.sample(network, LANES, 12), network.state)
    rule = bind_rule(Policy(min_max={"p": [4, 9]}), network)
    levels = np.tile([9.0, 5.0], (12, 1))
    offsets = np.random.default_rng(0).normal(0, 4, (1, 1, 2, LANES))
    factors = np.linspace([0.5, 1], [1.5, 1], 12)
    floors = np.array([-np.inf, 0])
    pairs = simulator.run_pairs(
        rule,
        levels,
        MiniBatch(blocks=np.array([0]), periods=slice(0, 12), warmup=0, start=simulator.start),
        Perturbation(offsets=offsets, rows=np.zeros(12, np.intp), factors=factors, floors=floors),
    )
    for lane in range(0, LANES, 7):
        for sign, totals in zip((1, -1), np.split(pairs.totals, 2, axis=1), strict=True):
            own = np.maximum(levels + sign * factors * offsets[0, 0, :, lane], floors)
            assert totals[:-1, lane].sum() == pytest.approx(simulator.run(rule, own).costs[lane])
