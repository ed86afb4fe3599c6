import csv
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import netmodel
import policies
from policies.rule.keys import LEVEL_RANGES as TABLES
from policies.rule.keys import levels_in
from tests.networks import either, network_of, product, random_network

TABLE_1 = [30, 20, 20, 20, 20, 20, 20, 10, 10, 10, 0]


@pytest.mark.parametrize(
    ("strategy", "cost", "stock"),
    [
        ("two-stage", 711.865234375, 40),
        *((name, 1054.98046875, 30) for name in ("multistage", "logic", "search")),
    ],
)
def test_the_motivating_example(strategy, cost, stock):
    plan = policies.plan("motivating", strategy, "all")
    assert (plan.cost, plan.stock["product"]) == pytest.approx((cost, stock), abs=1e-6)
    if strategy in ("logic", "search"):
        assert plan.policy.basestocks["product"] == pytest.approx(TABLE_1, abs=1e-6)
        assert abs(plan.holdout.cost - cost) < 2 * plan.holdout.half_width
        assert plan.costs["holding"] == pytest.approx(605.27, abs=0.01)


def long_run_cost(graph, levels, caps):
    """A line under echelon levels, simulated without the product."""
    rng, count, periods, warmup = np.random.default_rng(1), 12_000 // len(levels), 700, 100
    materials, units = ([graph.nodes[f"{k}{i + 1}"] for i in range(len(levels))] for k in "mu")
    last, distribution = materials[-1], materials[-1]["demand"]
    draws = {
        "normal": lambda: np.maximum(
            rng.normal(distribution["mean"], distribution["sd"], count), 0
        ),
        "gamma": lambda: rng.exponential(distribution["mean"], count),
        "poisson": lambda: rng.poisson(distribution["mean"], count),
    }
    net, pipes = np.zeros((len(levels), count)), [[0] * unit.get("lead_time", 0) for unit in units]
    up, total = np.ones(count, bool), 0
    for t in range(periods):
        for i, pipe in enumerate(pipes):
            net[i] += pipe.pop(0) if pipe else 0
        net[-1] -= draws[distribution["kind"]]() if isinstance(distribution, dict) else distribution
        cost = last.get("lost_sale_cost", 0) * np.maximum(-net[-1], 0)
        net[-1] = np.maximum(net[-1], 0) if "lost_sale_cost" in last else net[-1]
        for i, unit in enumerate(units):
            capacity = unit.get("capacity", np.inf)
            if isinstance(capacity, dict):
                up = rng.random(count) < np.where(up, *np.array(capacity["transitions"])[:, 0])
                capacity = np.where(up, *capacity["values"])
            position = net[i:].sum(0) + sum(sum(pipe) for pipe in pipes[i:])
            order = np.clip(levels[i] - position, 0, net[i - 1] if i else capacity)
            order = np.minimum(order, caps.get(f"u{i + 1}", np.inf))
            net[i - 1] -= order if i else 0
            if unit.get("lead_time"):
                pipes[i].append(order)
            else:
                net[i] += order
        cost = cost + np.array([m["holding_cost"] for m in materials]) @ np.maximum(net, 0)
        total += (cost + last.get("backorder_cost", 0) * np.maximum(-net[-1], 0)).mean() * (
            t >= warmup
        )
    return total / (periods - warmup)


@pytest.mark.slow
def test_textbook_cases(shared):
    folder = shared / "cases" / "textbook"
    for row in csv.DictReader((folder / "answers.csv").read_text().splitlines()):
        case = netmodel.read_case(folder / f"{row['case']}.toml")
        plan = policies.plan(case, levels="constant", warmup=50, periods=250, holdout=0)
        cost = long_run_cost(case.graph, list(plan.policy.basestocks.values()), plan.policy.caps)
        if case.network.lost_sales.any():  # the answer is the best basestock, which a cap can beat
            assert cost < 1.01 * float(row["cost_per_period"]), row["case"]
        else:
            assert cost == pytest.approx(float(row["cost_per_period"]), rel=0.01), row["case"]
            assert {key[0] for key in levels_in(plan.policy)} == {"basestocks"}


@pytest.mark.parametrize("size", [1, 10_000])
def test_a_lumpy_demand_at_any_scale(size):
    network = network_of(
        {"p": product(either(0, size), 1, 2)}, {"u": {"outputs": {"p": 1}, "lead_time": 1}}
    )
    plan = policies.plan(network, levels="constant", warmup=5)
    assert plan.policy.basestocks == {"p": size}
    assert plan.holdout.cost_per_period == pytest.approx(size / 2, rel=0.01)


@pytest.mark.slow
def test_fresh_scenarios_expose_overfitting():
    plans = [policies.plan("parallel", scenarios=5, seed=seed, holdout=2000) for seed in range(12)]
    assert np.mean([plan.holdout.cost - plan.cost for plan in plans]) > 0


def test_stock_is_built_ahead_of_a_peak():
    network = network_of(
        {"p": product([1] * 9 + [90])}, {"u": {"outputs": {"p": 1}, "capacity": 15}}
    )
    best = policies.plan(network, "deterministic").cost
    assert policies.plan(network).cost == pytest.approx(best, rel=1e-3)


def test_constant_levels_leave_the_present_free():
    plan = policies.plan("motivating", scenarios="all", levels="constant")
    assert (plan.policy.basestocks, plan.rates) == ({"product": 20}, {"plant": 30})
    edited = plan.policy.with_levels({"product": 10})
    assert edited.decide("motivating").rates == {"plant": 10}


@pytest.mark.slow
@given(st.integers(0, 10**6))
def test_the_strategies_are_ordered(seed):
    network = random_network(seed)
    names = ("two-stage", "multistage", "search")
    two_stage, multistage, search = (
        policies.plan(network, name, 12, periods=4, holdout=0) for name in names
    )
    assert two_stage.cost <= multistage.cost + 1e-6 <= search.cost + 2e-6
    costs = search.trajectory.costs(network, 0)
    assert sum(costs.values()).sum(0).mean() == pytest.approx(search.cost, abs=1e-9)


def times(table, factor):
    if isinstance(table, dict):
        return {name: times(inner, factor) for name, inner in table.items()}
    return np.multiply(table, factor)


@pytest.mark.slow
@settings(max_examples=15)
@given(
    st.integers(0, 10**6), st.sampled_from([1e6, 1e-3]), st.sampled_from(["search", "multistage"])
)
def test_the_answer_scales_with_the_quantities(seed, scale, strategy):
    plain, scaled = (
        policies.plan(random_network(seed, scale=s), strategy, 12, periods=4, holdout=0)
        for s in (1, scale)
    )
    # Rounding can send the search to a neighbouring local optimum; the rule itself is exact.
    tolerance = 0.03 if plain.policy else 1e-6
    assert scaled.cost / scale == pytest.approx(plain.cost, rel=tolerance, abs=1e-3 * tolerance)
    if plain.policy:
        rule = replace(plain.policy, first_period=None)
        levels = {key: times(getattr(rule, key), scale) for key in TABLES}
        found = policies.evaluate(scaled.network, replace(rule, **levels), scaled.scenarios).cost
        expected = policies.evaluate(plain.network, rule, plain.scenarios).cost
        assert found / scale == pytest.approx(expected, rel=1e-9, abs=1e-9)


def test_a_time_limit_still_gives_a_policy():
    plan = policies.plan("kondili", time_limit=0)
    assert plan.status == "time_limit"
    assert plan.holdout.cost > policies.plan("kondili").holdout.cost


def test_only_constant_levels_take_a_warm_up():
    with pytest.raises(netmodel.InputError, match="constant"):
        policies.plan("motivating", warmup=2)


def test_a_sale_is_let_go_when_its_co_product_costs_more_to_hold():
    materials = {
        "a": product(10, 1, 5, max_stock=50),
        "b": {"holding_cost": 1, "lost_sale_cost": 5, "demand": 12},
    }
    network = network_of(materials, {"u": {"outputs": {"a": 1, "b": 1}}})
    best = policies.plan(network, "deterministic", periods=30).cost
    assert policies.plan(network, periods=30).cost < 1.05 * best
    assert policies.plan(
        network, levels="constant", warmup=20
    ).holdout.cost_per_period == pytest.approx(10)
    (warning,) = netmodel.check_up(network).warnings
    assert "83% of b can be served, limited by a having nowhere to go" in warning
    assert "sales will be lost" in warning


def test_scenarios_made_by_hand_are_checked():
    scenarios = netmodel.enumerate_scenarios(netmodel.read_case("motivating").network, 4)
    for change in ({"probability": np.ones(8)}, {"values": scenarios.values * np.nan}):
        with pytest.raises(netmodel.InputError, match="the scenarios"):
            policies.plan("motivating", scenarios=replace(scenarios, **change))
