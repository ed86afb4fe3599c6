"""The search from above: against optima and bounds, and however the plant is written down."""

import csv
from dataclasses import replace

import networkx as nx
import numpy as np
import pytest

import netmodel
import policies
from benchmarks.plants import PERIODS, realistic_plant
from policies.rule.keys import levels_in
from tests.networks import either, network_of, product

HORIZON = {"periods": PERIODS, "ending": "continue", "holdout": 0}


def known(folder):
    rows = csv.DictReader((folder / "answers.csv").read_text().splitlines())
    return [(folder / f"{row.pop('case')}.toml", row) for row in rows]


def test_certain_cases_reach_the_optimum(shared):
    for case, row in known(shared / "cases" / "certain"):
        assert policies.plan(case).cost < 1.005 * float(row["optimum"]), case.stem


@pytest.mark.slow
def test_the_reference_plants_are_near_the_best_known(shared):
    gaps = {
        case.stem: policies.evaluate(case, policies.plan(case, holdout=0).policy, 100_000).cost
        / float(row["best_known"])
        - 1
        for case, row in known(shared / "cases" / "plants")
    }
    assert np.median(list(gaps.values())) < 0.02
    assert max(gaps.values()) < 0.06, gaps


@pytest.mark.slow
def test_published_instances(shared):
    for case, row in known(shared / "cases" / "published")[:13:3]:
        policy = policies.plan(case, long_run=True, holdout=0).policy
        found = policies.evaluate(case, policy, 2000, periods=600, warmup=100).cost_per_period
        assert found < 1.02 * float(row["cost_per_period"]), case.stem


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_generated_plants_without_uncertainty_reach_the_lp(seed):
    plant = realistic_plant(seed, certain=True)
    found, best = (
        policies.plan(plant, name, **HORIZON).cost for name in ("search", "deterministic")
    )
    assert best - 1e-6 <= found < 1.002 * best


@pytest.mark.slow
@pytest.mark.parametrize("seed", [3, 22])  # wastes that arrive late, or that choke the plant
def test_hard_generated_plants_are_certified(seed):
    assert policies.plan(realistic_plant(seed), certify=True, **HORIZON).certificate["gap"] < 0.015


def test_overtime_is_worth_less_than_stock_built_ahead():
    demand = either(100, 300) | {"now": 100}
    network = network_of(
        {"p": {"demand": demand, "holding_cost": 50, "max_stock": 100, "lost_sale_cost": 10_000}},
        {
            "day": {"outputs": {"p": 1}, "capacity": 200, "cost": 100},
            "overtime": {"outputs": {"p": 1}, "cost": 300},
        },
    )
    assert policies.plan(network, scenarios="all", periods=3, ending="stop").cost == pytest.approx(
        62_500
    )


def test_a_plain_line_gets_plain_and_steady_basestocks():
    network = network_of(
        {
            "feed": {"holding_cost": 0.5, "initial": 20},
            "p": product({"kind": "normal", "mean": 20, "sd": 5}, initial=30),
        },
        {
            "buy": {"outputs": {"feed": 1}, "lead_time": 1, "in_progress": 20},
            "make": {"inputs": {"feed": 1}, "outputs": {"p": 1}, "lead_time": 1, "in_progress": 20},
        },
    )
    policy = policies.plan(network, periods=20, ending="continue", holdout=0).policy
    assert {key[0] for key in levels_in(policy)} == {"basestocks"}
    assert all(np.ptp(levels[1:16]) < 1 for levels in policy.basestocks.values())


def test_no_level_lies_beyond_the_tank():
    network = network_of(
        {"p": product(either(0, 30), 0.01, 50, max_stock=12)},
        {"u": {"outputs": {"p": 1}, "capacity": 20}},
    )
    assert max(policies.plan(network, holdout=0).policy.basestocks["p"]) == pytest.approx(12)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 8, 15])
def test_order_names_and_units_do_not_matter(seed):
    plant = realistic_plant(seed)
    table = netmodel.sample(netmodel.Network(plant), 600, PERIODS)
    other = nx.DiGraph()
    other.add_nodes_from(reversed(list(plant.nodes(data=True))))
    other.add_edges_from(reversed(list(plant.edges(data=True))))
    feed = other.nodes["feed"]
    feed |= {key: 1000 * feed[key] for key in ("initial", "max_stock") if key in feed}
    feed |= {key: feed[key] / 1000 for key in ("holding_cost", "disposal_cost") if key in feed}
    for edge in (*other.in_edges("feed"), *other.out_edges("feed")):
        other.edges[edge]["ratio"] *= 1000
    other = nx.relabel_nodes(other, {"feed": "z", "ship": "a", "make_0": "y"})
    costs = [
        policies.plan(g, scenarios=replace(table, sampled=False), **HORIZON).cost
        for g in (plant, other)
    ]
    assert costs[0] == pytest.approx(costs[1], rel=0.005)


def test_a_policy_for_two_sites_fits_either_order():
    sites = {name: product(either(0, 20, 40), 1, 15, initial=30) for name in ("east", "west")}
    units = {f"order_{name}": {"outputs": {name: 1}, "lead_time": 2} for name in sites}
    moves = [
        (f"to_{b}", {"inputs": {a: 1}, "outputs": {b: 1}, "cost": 1})
        for a, b in (("east", "west"), ("west", "east"))
    ]
    one, other = (network_of(sites, units | dict(order)) for order in (moves, moves[::-1]))
    plans = [policies.plan(network, periods=8, ending="stop") for network in (one, other)]
    assert plans[0].cost == pytest.approx(plans[1].cost, rel=0.005)
    assert policies.evaluate(
        other, plans[0].policy, plans[0].scenarios, ending="stop"
    ).cost == pytest.approx(plans[0].cost)
