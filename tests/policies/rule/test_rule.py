import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import netmodel
import policies
from netmodel import InputError
from policies import Policy
from tests.networks import either, network_of, product

TANK = {"holding_cost": 1}
seeds = st.integers(0, 10**6)


def make(output, *inputs, **more):
    return {"inputs": dict.fromkeys(inputs, 1), "outputs": {output: 1}, **more}


def rates(materials, units, levels, periods=1, **choices):
    """Each unit's rate in each period, under a fixed policy."""
    network = network_of(materials, units)
    state, history = network.state, []
    for _ in range(periods):
        decision = Policy(levels, **choices).decide(network, state)
        history.append(decision.rates)
        state, _ = netmodel.advance(network, state, decision)
    return {unit: pytest.approx([step[unit] for step in history]) for unit in units}


@given(seeds)
def test_a_line_follows_clark_and_scarf(seed):
    rng = np.random.default_rng(seed)
    leads, levels, demand = (
        rng.integers(0, 3, 3).tolist(),
        rng.uniform(0, 20, 3),
        rng.uniform(0, 6, 12),
    )
    leads[2] = max(leads[2], 1)  # otherwise demand would pull through the levels
    names = ["a", "b", "c"]
    units = {f"u{i}": make(names[i], *names[i - 1 : i], lead_time=leads[i]) for i in range(3)}
    net, pipes, expected = [0.0] * 3, [[0.0] * lead for lead in leads], {unit: [] for unit in units}
    for d in demand:
        net[2] -= d
        for i in range(3):
            order = max(levels[i] - sum(net[i:]) - sum(map(sum, pipes[i:])), 0)
            if i:
                order = min(order, net[i - 1])
                net[i - 1] -= order
            pipes[i].append(order)
            net[i] += pipes[i].pop(0)
            expected[f"u{i}"].append(order)
    materials = {"a": TANK, "b": TANK, "c": product(demand)}
    assert expected == rates(materials, units, dict(zip(names, levels, strict=True)), 12)


def test_demand_comes_first_and_then_stock_in_priority_order():
    materials = {"feed": {"supply": [12, 3]}, "a": product(4), "b": product(4)}
    units = {"ua": make("a", "feed"), "ub": make("b", "feed")}
    priorities = [{"resources": ["feed"], "order": ["b", "a"]}]
    assert rates(materials, units, {"a": 3, "b": 3}, 2, priorities=priorities) == {
        "ua": [5, 2],
        "ub": [7, 1],
    }
    assert rates(materials, units, {"a": 6, "b": 2}, rationing="proportional") == {
        "ua": [7],
        "ub": [5],
    }


def test_a_backlog_is_ordered_on_top_of_the_level():
    assert rates({"p": product(0, initial=-10)}, {"u": make("p", lead_time=1)}, {"p": 10}) == {
        "u": [20]
    }


def test_two_suppliers_share_one_order():
    units = {"cheap": make("p", capacity=4), "dear": make("p", cost=1)}
    assert rates({"p": product(6)}, units, {"p": 0}) == {"cheap": [4], "dear": [2]}
    assert rates({"p": product(6)}, units, {"p": 9}, demand_only={"p": ["dear"]})["dear"] == [2]


def test_echelon_stock_counts_conversion():
    materials = {"a": TANK | {"initial": 10}, "b": product(0, initial=5)}
    units = {"buy": make("a"), "u": {"inputs": {"a": 2}, "outputs": {"b": 1}}}
    assert rates(materials, units, {"a": 23, "b": 5}) == {"buy": [3], "u": [0]}


def test_what_is_under_way_is_not_ordered_again():
    assert rates({"p": product(0)}, {"u": make("p", lead_time=3)}, {"p": 10}, 4) == {
        "u": [10, 0, 0, 0]
    }


def test_a_backlog_feeds_no_unit():
    materials = {"mid": product(3, supply=0), "end": product(5)}
    assert rates(materials, {"u": make("end", "mid")}, {"mid": 9, "end": 9}) == {"u": [0]}


def test_an_empty_chain_starts():
    units = {"u1": make("a"), "u2": make("b", "a"), "u3": make("c", "b")}
    found = rates({"a": TANK, "b": TANK, "c": product(5)}, units, dict.fromkeys("abc", 0))
    assert found == {unit: [5] for unit in units}


def test_an_outage_orders_nothing():
    assert rates({"p": product(5)}, {"u": make("p", capacity=[0, 99])}, {"p": 2}, 2) == {
        "u": [0, 12]
    }


def test_shared_equipment_is_used_to_the_full_along_a_route():
    materials = {"hours": {"supply": 10}, "mid": TANK | {"initial": 4}, "p": product(20)}
    units = {"first": make("mid", "hours"), "second": make("p", "mid", "hours")}
    assert rates(materials, units, {"mid": 0, "p": 0}) == {"first": [3], "second": [7]}


def test_a_recycle_that_cannot_be_stored_runs_in_a_loop():
    materials = {"feed": {"supply": 99}, "crude": {}, "p": product(6)}
    units = {
        "react": make("crude", "feed"),
        "split": {"inputs": {"crude": 1}, "outputs": {"p": 0.6, "feed": 0.4}},
    }
    assert rates(materials, units, {"p": 0}) == {"react": [10], "split": [10]}


def test_a_co_product_that_cannot_be_stored_is_passed_on():
    materials = {"gas": {}, "p": product(6), "wax": TANK | {"max_stock": 5}}
    units = {"crack": {"outputs": {"p": 1, "gas": 0.5}}, "bind": make("wax", "gas")}
    assert rates(materials, units, {"p": 0, "wax": 0}, 2) == {"crack": [6, 4], "bind": [3, 2]}


def test_the_fill_rate_serves_old_backlog_first():
    network = network_of({"p": product([10, 4])}, {"u": make("p", capacity=6)})
    result = policies.evaluate(network, Policy({"p": 0}), periods=2)
    assert (result.service_level, result.stockout) == pytest.approx(((6 + 2) / 14, 9 * (4 + 2)))
    assert policies.evaluate(network, Policy({"p": 0}), periods=2, warmup=1).cost == 18


def test_the_confidence_interval_covers():
    network, hits = network_of({"p": product(either(0, 10))}, {"u": make("p", lead_time=1)}), 0
    for seed in range(100):
        result = policies.evaluate(network, Policy({"p": 10}), 50, periods=6, warmup=1, seed=seed)
        hits += abs(result.cost - 25) <= result.half_width
    assert 88 <= hits <= 99


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_saved_policy_gives_the_plans_decision_and_holdout(encoding):
    plan = policies.plan("kondili", scenarios=30, holdout=200)
    plan.policy.save("policy.json")
    Path("policy.json").write_text(Path("policy.json").read_text(), encoding, newline="\r\n")
    assert Policy.load("policy.json").decide("kondili").rates == pytest.approx(plan.rates)
    assert policies.evaluate("kondili", "policy.json", 200) == plan.holdout


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format": 2}, "later release"),
        ({"rule": 3}, "later release"),
        ({"basestock": {}}, "Did you mean 'basestocks'"),
        ({"basestocks": {"m1": "3"}}, "basestocks, 'm1': expected a number"),
        ({"basestocks": {"m1": 3}}, "'m2': its level is missing"),
        ({"basestocks": {"m11": 3}}, "Did you mean 'm1'"),
        ({"priorities": [{"order": ["m1", "m2"]}]}, "m1, m2, m3, m4"),
    ],
)
def test_faults_in_a_policy_file(change, message):
    document = {"format": 1, "basestocks": dict.fromkeys(["m1", "m2", "m3", "m4"], 1), **change}
    Path("policy.json").write_text(json.dumps(document))
    with pytest.raises(InputError, match=f"policy.json: .*{message}"):
        policies.evaluate("parallel", "policy.json")
