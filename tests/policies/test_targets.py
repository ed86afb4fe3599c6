"""Fill-rate targets against closed forms, and what the other strategies make of them."""

import json
from pathlib import Path

import pytest
from scipy import optimize, stats

import netmodel
import policies
from netmodel import InputError
from policies.cli import main
from tests.networks import network_of

NORMAL = {"kind": "normal", "mean": 100, "sd": 20}


def one_tank(lead_time=2, unit=None, **item):
    buy = {"outputs": {"item": 1}, "lead_time": lead_time, **(unit or {})}
    return network_of({"item": {"holding_cost": 1, "demand": NORMAL, **item}}, {"buy": buy})


def exact(target, lead_time):
    """The level that just meets a fill rate, its holding cost, and the backorder cost behind it."""

    def short(level, periods):
        mean, sd = 100 * periods, 20 * periods**0.5
        z = (level - mean) / sd
        return sd * (stats.norm.pdf(z) - z * stats.norm.sf(z))

    level = optimize.brentq(
        lambda x: short(x, lead_time) - short(x, lead_time - 1) - 100 * (1 - target), 0, 2000
    )
    sure = stats.norm.cdf(level, 100 * lead_time, 20 * lead_time**0.5)
    return level - 100 * lead_time + short(level, lead_time), sure / (1 - sure)


@pytest.mark.parametrize(("target", "lead_time"), [(0.95, 2), (0.99, 4), (0.85, 3)])
def test_one_tank_meets_its_target_at_the_least_cost(target, lead_time):
    plan = policies.plan(one_tank(lead_time, fill_rate=target), long_run=True)
    (cost, implied), found = exact(target, lead_time), plan.targets["item"]
    assert found["met"]
    assert found["reached"] == pytest.approx(target, abs=0.001)
    assert found["implied_cost"] == pytest.approx(implied, rel=0.12)
    assert plan.holdout.cost_per_period == pytest.approx(cost, rel=0.015)
    assert plan.holdout.stockout == plan.costs["stockout"] == 0


def line(lead_time, **item):
    materials, units = {"hours": {"supply": {"kind": "normal", "mean": 113, "cv": 0.1}}}, {}
    for name, mean, holding, target in zip(
        "abcd", (40, 30, 20, 10), (1, 1.5, 2, 3), (0.99, 0.95, 0.9, 0.98), strict=True
    ):
        demand = {"kind": "gamma", "mean": mean, "cv": 0.45}
        materials[name] = {"holding_cost": holding, "fill_rate": target, "demand": demand, **item}
        units[f"make {name}"] = {
            "inputs": {"hours": 1},
            "outputs": {name: 1},
            "lead_time": lead_time,
        }
    return network_of(materials, units)


@pytest.mark.slow
@pytest.mark.parametrize(("lead_time", "item"), [(0, {}), (1, {}), (1, {"lost_sale_cost": 0})])
def test_four_products_on_a_line_each_get_their_own(lead_time, item):
    network = line(lead_time, **item)
    plan = policies.plan(network, long_run=True, scenarios=400)
    plan.policy.save("policy.json")
    again = policies.evaluate(network, "policy.json", long_run=True, seed=7)
    assert again.service_levels == pytest.approx(network.targets, abs=0.005)
    assert all(own["met"] for own in plan.targets.values())


@pytest.mark.parametrize(("cost", "binds"), [(1, True), (40, False)])
def test_with_a_stated_cost_the_target_is_a_floor(cost, binds):
    free, floor = (
        policies.plan(one_tank(backorder_cost=cost), long_run=True, fill_rate=x)
        for x in (None, 0.97)
    )
    assert floor.holdout.stockout > 0
    assert floor.targets["item"]["met"]
    if binds:
        assert free.holdout.service_level < 0.95 < floor.holdout.service_level < 0.973
    else:
        assert floor.holdout.cost == pytest.approx(free.holdout.cost, rel=0.002)
        assert floor.targets["item"]["implied_cost"] == cost


@pytest.mark.parametrize(
    ("network", "long_run", "best", "cause"),
    [
        (
            one_tank(0, {"capacity": 80}, lost_sale_cost=0, fill_rate=0.95),
            True,
            0.8,
            "the capacity of buy",
        ),
        (one_tank(2, fill_rate=0.95), False, 12 / 14, "at the start"),
    ],
)
def test_a_target_out_of_reach_says_what_is_in_the_way(network, long_run, best, cause):
    plan = policies.plan(network, long_run=long_run)
    assert not plan.targets["item"]["met"]
    assert plan.targets["item"]["reached"] == pytest.approx(best, abs=0.008)
    assert any("cannot be met" in note and cause in note for note in plan.notes)


@pytest.mark.parametrize("ending", ["stop", "continue"])
@pytest.mark.parametrize("item", [{}, {"lost_sale_cost": 0}])
@pytest.mark.parametrize("strategy", ["deterministic", "two-stage", "logic", "sddp"])
def test_no_strategy_takes_a_missing_cost_for_leave_not_to_serve(strategy, item, ending):
    network = one_tank(0, {"cost": 500}, fill_rate=0.9, **item)
    plan = policies.plan(network, strategy, 5, periods=4, ending=ending, holdout=200)
    assert plan.rates["buy"] >= 99.999
    assert plan.costs["stockout"] == 0
    assert plan.targets["item"]["reached"] > 0.9
    assert plan.bound is None


@pytest.mark.slow
def test_a_study_serves_the_target_and_charges_no_implied_cost():
    network = one_tank(1, {"cost": 50, "in_progress": 120}, fill_rate=0.97)
    strategies = {"search": "search:200", "idle": policies.Policy({"item": 80})}
    study = policies.study(
        network, strategies, replications=6, length=20, ending="continue", jobs=1
    )
    assert study.strategies["search"]["service_level"] == pytest.approx(0.97, abs=0.015)
    assert study.strategies["search"]["stockout"] == 0
    assert "idle misses the target for item" in repr(study)


def test_the_certificate_charges_the_implied_costs_on_both_sides():
    network = one_tank(1, {"in_progress": 120}, fill_rate=0.97)
    plan = policies.plan(network, periods=6, certify=True)
    proof = plan.certificate
    assert proof["implied_costs"] == plan.implied_costs
    assert proof["cost"] > 1.2 * plan.holdout.cost
    assert -0.01 < proof["gap"] < 0.03
    assert "each target implies" in repr(plan)


CASE = """format = 2
[materials]
item = { holding_cost = 1, demand = { kind = "normal", mean = 100, sd = 20 } }
[units]
buy = { outputs = { item = 1 }, lead_time = 2 }
"""


def test_the_flag_stands_in_for_a_shortage_cost(capfd):
    Path("case.toml").write_text(CASE)
    assert main(["plan", "case.toml"]) == 2
    assert "--fill-rate" in capfd.readouterr().err
    assert main(["plan", "case.toml", "--fill-rate", "95"]) == 2
    assert "such as 0.98" in capfd.readouterr().err
    assert main(["plan", "case.toml", "--fill-rate", "0.95", "--long-run", "--out", "new"]) == 0
    assert main(["decide", "case.toml", "new/policy.json"]) == 0
    assert (
        main(["export", "case.toml", "--fill-rate", "0.8", "--strategy", "two-stage", "-o", "m.lp"])
        == 0
    )
    assert "shortage costs that they imply" in capfd.readouterr().out


def test_a_target_needs_demand():
    with pytest.raises(InputError, match="fill_rate, but no demand"):
        network_of({"a": {"supply": 1, "fill_rate": 0.9}}, {})


@pytest.mark.slow
def test_the_frontier_ignores_stated_costs_and_targets(capfd):
    Path("case.toml").write_text(
        CASE.replace("holding_cost = 1,", "holding_cost = 1, backorder_cost = 99, fill_rate = 0.5,")
    )
    arguments = "frontier case.toml --fill-rates 0.99 0.9 0.95 --long-run --jobs 2 --out out --json"
    assert main(arguments.split()) == 0
    points = json.loads(capfd.readouterr().out)["points"]
    assert [point["fill_rate"] for point in points] == [0.9, 0.95, 0.99]
    for point in points:
        assert point["met"]
        assert point["holding"] == pytest.approx(point["cost_per_period"])
        assert point["holding"] == pytest.approx(exact(point["fill_rate"], 2)[0], rel=0.015)
    assert {"report.html", "frontier.svg", "frontier.xlsx"} <= {
        p.name for p in Path("out").iterdir()
    }
    assert netmodel.read_case("case.toml").network.targets == {"item": 0.5}


@pytest.mark.parametrize(
    ("cheap", "tank"), [(10, {}), (10, {"holding_cost": 0.1, "max_stock": 10}), (0, {})]
)
def test_a_dear_source_is_used_where_the_target_needs_it(cheap, tank):
    units = {
        "cheap": {"outputs": {"item": 1}, "cost": cheap, "capacity": 102},
        "dear": {"outputs": {"item": 1}, "cost": 30},
    }
    item = {"demand": NORMAL, "fill_rate": 0.99, "lost_sale_cost": 0, **tank}
    plan = policies.plan(network_of({"item": item}, units), long_run=True, scenarios=256)
    assert plan.targets["item"]["met"]


def test_a_target_on_a_kink_implies_a_cost_that_keeps_it():
    demand = {"kind": "discrete", "values": [80, 120]}
    plan = policies.plan(one_tank(1, demand=demand, fill_rate=1), long_run=True)
    assert plan.holdout.cost_per_period == pytest.approx(20, rel=0.01)
    assert plan.implied_costs["item"] > 1  # at 1, levels of 80 and 120 cost the same


def test_a_milp_pays_for_a_set_up_rather_than_lose_all_sales():
    network = one_tank(0, {"setup_cost": 800, "cost": 5}, fill_rate=0.9, lost_sale_cost=0)
    assert (
        policies.plan(network, "deterministic", ending="continue").targets["item"]["reached"] > 0.8
    )


def test_a_search_cut_short_does_not_call_a_target_impossible():
    plan = policies.plan(
        one_tank(0, {"capacity": 103}, fill_rate=0.999), long_run=True, time_limit=0
    )
    assert not plan.targets["item"]["met"]
    assert "Allow more time" in plan.notes[0]
