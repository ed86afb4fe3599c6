"""Each ingredient of rule 2, worked out by hand; and its words."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from netmodel import InputError
from policies import Policy
from policies.core.problem import Problem
from policies.core.settings import Settings
from policies.reports.sentences import sentences
from policies.rule.binding import bind_levels, bind_rule
from policies.simulation.policy import make_policy
from tests.networks import network_of, product
from tests.policies.rule.test_rule import TANK, make, rates
from tests.rules import random_setting

SHIP_AND_TRUCK = {
    "ship": make("p", lead_time=3, in_progress=[0, 0, 50]),
    "truck": make("p", lead_time=1, cost=2),
}


def test_a_quick_source_counts_only_what_arrives_in_time():
    found = rates(
        {"p": product(0)}, SHIP_AND_TRUCK, {"p": 70}, rule=2, source_levels={"p": {"truck": 8}}
    )
    assert found == {"truck": [8], "ship": [12]}


def test_a_cap_spreads_an_order():
    assert rates(
        {"p": product(0)}, {"u": make("p", lead_time=4)}, {"p": 10}, 3, rule=2, caps={"u": 4}
    ) == {"u": [4, 4, 2]}


def test_a_stock_limit_ignores_the_backlog_downstream():
    materials = {"a": TANK | {"initial": 9}, "b": product(0, initial=-100)}
    units = {"buy": make("a", lead_time=1), "u": make("b", "a", capacity=5)}
    assert rates(materials, units, {"a": 10, "b": 0}, rule=2, stock_limits={"a": 12}) == {
        "u": [5],
        "buy": [8],
    }


def test_balanced_rationing_shares_the_shortfall():
    materials = {"feed": {"supply": 10}, "a": product(0), "b": product(0)}
    units = {"ua": make("a", "feed"), "ub": make("b", "feed")}
    found = rates(
        materials, units, {"a": 10, "b": 8}, rule=2, rationing="balanced", shares={"a": 1, "b": 3}
    )
    assert found == {"ua": [8], "ub": [2]}


def test_a_first_level_goes_before_cheap_demand():
    materials = {"hours": {"supply": 15}, "fine": product(0), "coarse": product(10)}
    units = {"uf": make("fine", "hours", lead_time=1), "uc": make("coarse", "hours")}
    found = rates(
        materials,
        units,
        {"fine": 20, "coarse": 0},
        rule=2,
        first_levels={"fine": 9},
        served_after_stock=["coarse"],
    )
    assert found == {"uf": [9], "uc": [6]}


def test_a_reserve_is_left_in_the_tank():
    materials = {"a": TANK | {"initial": 10, "supply": 0}, "b": product(9)}
    assert rates(
        materials, {"u": make("b", "a")}, {"a": 0, "b": 0}, rule=2, reserves={"a": {"u": 4}}
    ) == {"u": [6]}


def test_an_outlet_draws_a_waste_down():
    materials = {"p": product(10), "waste": TANK | {"initial": 3}}
    units = {"u": {"outputs": {"p": 1, "waste": 0.5}}, "treat": {"inputs": {"waste": 1}}}
    found = rates(materials, units, {"p": 0, "waste": 0}, rule=2, outlets={"treat": {"waste": 2}})
    assert found == {"u": [10], "treat": [6]}


def test_a_level_shifts_with_the_state_of_a_chain():
    chain = {"kind": "markov", "values": [90, 80], "transitions": [[0.5, 0.5], [0.5, 0.5]]}
    for now, expected in ((90, 5), (80, 25)):
        network = network_of({"p": product(0)}, {"u": make("p", capacity=chain | {"now": now})})
        policy = Policy({"p": 5}, rule=2, shifts={"p": {"capacity.u": {"80": 20}}})
        assert policy.decide(network).rates == {"u": expected}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"caps": {"ship": 1}, "rule": 1}, "Set 'rule' to 2"),
        ({"caps": {"shop": 1}}, "'shop' is not in the network"),
        ({"source_levels": {"p": {"ship": 1, "truck": 1}}}, "leave out one source"),
        ({"source_levels": {"p": {"truck": 1}}, "demand_only": {"p": ["truck"]}}, "Remove one"),
        ({"shares": {"p": 2}}, "cannot hold such a level"),
    ],
)
def test_an_edit_that_cannot_act_is_refused(change, message):
    with pytest.raises(InputError, match=message):
        Policy({"p": 5}, **{"rule": 2} | change).decide(
            network_of({"p": product(1)}, SHIP_AND_TRUCK)
        )


@given(st.integers(0, 10**6))
def test_a_rule_survives_its_file_and_is_put_into_words(seed):
    simulator, rule, levels = random_setting(seed)
    network, scenarios = simulator.network, simulator.scenarios
    problem = Problem(
        network=network, scenarios=scenarios, state=network.state, settings=Settings(periods=5)
    )
    policy = Policy.from_dict(make_policy(problem, rule, levels, None).to_dict())
    assert bind_rule(policy, network) == rule
    np.testing.assert_array_equal(bind_levels(policy, rule, scenarios.periods), levels)
    text = " ".join(map(" ".join, sentences(policy, network)))
    for table, *names in rule.choices.extras:
        assert table in text
        assert names[0].removeprefix("supply.") in text


def test_the_sentences_say_that_a_first_level_stops_at_the_basestock():
    materials = {"hours": {"supply": 200}, "a": product(50), "b": product(30)}
    units = {f"make {m}": {"inputs": {"hours": 1}, "outputs": {m: 1}} for m in "ab"}
    network = network_of(materials, units)
    for first, is_cut in ((5, False), (40, True)):
        policy = Policy({"a": 9, "b": 9}, rule=2, first_levels={"a": first})
        assert policy.decide(network).rates["make a"] == pytest.approx(59)
        assert ("never beyond" in str(sentences(policy, network))) == is_cut


def test_pooled_customers_share_a_shortfall_by_their_shares():
    materials = {"hours": {"supply": 60}, "a": product(50), "b": product(30)}
    units = {f"make {m}": {"inputs": {"hours": 1}, "outputs": {m: 1}} for m in "ab"}
    policy = Policy({"a": 9, "b": 9}, rule=2, rationing="pooled", shares={"a": 1, "b": 3})
    assert policy.decide(network_of(materials, units)).unmet == pytest.approx({"a": 5, "b": 15})


def test_a_slow_source_orders_more_while_a_rival_is_short():
    units = {
        "make_a": {"inputs": {"hours": 2}, "outputs": {"a": 1}},
        "make_b": {"inputs": {"hours": 1}, "outputs": {"b": 1}},
        "toller": {"outputs": {"a": 1}, "lead_time": 2, "cost": 4},
    }
    network = network_of({"hours": {"supply": 10}, "a": product(5), "b": product(8)}, units)
    policy = Policy({"a": 0, "b": 0}, rule=2, source_levels={"a": {"toller": 0}})
    policy = replace(policy, priorities=[{"resources": ["hours"], "order": ["a", "b"]}])
    assert policy.decide(network).rates["toller"] == 0
    # b is 8 owed and 2 more below its level. Those 10 hours would make 5 of a.
    assert replace(policy, relief_levels={"a": {"b": 2}}).decide(network).rates["toller"] == 5
    with pytest.raises(InputError, match="needs a source with a lead time"):
        replace(policy, relief_levels={"b": {"a": 2}}).decide(network)


def test_pooled_rationing_without_shares_is_told_as_equal_shares():
    materials = {"feed": {"supply": 5}, "a": product(4), "b": product(4)}
    units = {f"make_{m}": {"inputs": {"feed": 1}, "outputs": {m: 1}} for m in "ab"}
    policy = Policy({"a": 0, "b": 0}, rule=2, rationing="pooled")
    assert (
        "share the shortfall as a 1, b 1" in sentences(policy, network_of(materials, units))[0].text
    )


def test_a_policy_equals_itself_after_its_file_has_been_read():
    policy = Policy({"p": (4, 5)}, rule=2)
    policy.save("policy.json")
    assert Policy.load("policy.json") == policy
    assert policy.with_levels({"p": [4, 6]}) != policy
