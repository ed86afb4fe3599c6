"""The planner's sheet, against what can be worked out by hand or by planning again."""

import re
from pathlib import Path

import networkx as nx
import openpyxl
import pytest

import netmodel
import policies
from netmodel import InputError
from policies import Policy
from policies.cli import main
from tests.networks import either, network_of


def shop(**unit):
    """A level of 30 leaves 20 or 0 after a demand of 10 or 30."""
    item = {
        "holding_cost": 1,
        "backorder_cost": 9,
        "demand": either(10, 30),
        "max_stock": 20,
        "disposal_cost": 0,
    }
    return network_of({"item": item}, {"buy": {"outputs": {"item": 1}, "lead_time": 1, **unit}})


def test_tanks_show_stock_on_hand():
    tank = policies.evaluate(shop(), Policy({"item": 30}), long_run=True).tanks["item"]
    expected = {"mean": 10, "low": 0, "high": 20, "cover": 0.5, "empty": 0.5, "full": 0.5}
    assert tank == pytest.approx(expected, rel=0.01)


def test_tanks_weigh_scenarios_by_their_probability():
    demand = {"kind": "discrete", "values": [10, 30], "probabilities": [0.9, 0.1], "now": 0}
    item = {"holding_cost": 1, "backorder_cost": 9, "demand": demand}
    network = network_of({"item": item}, {"buy": {"outputs": {"item": 1}, "lead_time": 1}})
    for periods, error in ((4, 1e-9), (15, 0.01)):  # the second has too many to look at them all
        found = policies.evaluate(network, Policy({"item": 30}), "all", periods=periods, warmup=1)
        assert found.tanks["item"]["empty"] == pytest.approx(0.1, abs=error)


def test_a_price_that_must_be_paid_is_kept_apart():
    found = policies.evaluate(shop(cost=1000, setup_cost=7), Policy({"item": 30}), long_run=True)
    assert found.unavoidable / found.periods == pytest.approx(20_000, rel=1e-4)
    assert (found.cost - found.unavoidable) / found.periods == pytest.approx(10 + 7, rel=0.01)


def test_against_prices_both_on_the_same_scenarios():
    plan = policies.plan(shop(cost=1000), long_run=True, against=Policy({"item": 20}))
    against = plan.against
    # A level of 20 holds 5 and owes 5, at 9 each.
    assert against["saving_per_period"] == pytest.approx(
        50 - 10, abs=2 * against["half_width"] / 100
    )
    assert against["half_width"] < 0.01 * against["saving"]
    assert against["service_level"] == pytest.approx(0.75, abs=0.005)
    assert re.search(
        r"saves (39|40)\.\d+ .*Stock.* is \d+% higher.* from 75.0% to 100.0%", repr(plan)
    )
    with pytest.raises(InputError, match="'itme' is not in the network"):
        policies.plan(shop(), against=Policy({"itme": 20}))
    with pytest.raises(InputError, match="gives no policy"):
        policies.plan(shop(), "two-stage", against=Policy({"item": 20}))


def plant(capacity=110, supply=125, tank=25):
    materials = {
        "feed": {
            "supply": {"kind": "gamma", "mean": supply, "cv": 0.2},
            "holding_cost": 0.3,
            "max_stock": 5000,
        },
        "item": {
            "holding_cost": 1,
            "backorder_cost": 20,
            "max_stock": tank,
            "demand": {"kind": "normal", "mean": 100, "sd": 20},
        },
    }
    return network_of(
        materials, {"make": {"inputs": {"feed": 1}, "outputs": {"item": 1}, "capacity": capacity}}
    )


@pytest.mark.parametrize(("strategy", "count"), [("search", 2000), ("two-stage", 60)])
def test_marginal_values_agree_with_planning_again(strategy, count):
    def plan(**sizes):
        return policies.plan(plant(**sizes), strategy, count, periods=12, holdout=0)

    values, cost = plan().marginal_values, plan().cost / 12
    assert list(values.values()) == sorted(values.values(), reverse=True)
    assert values["max_stock.feed"] == 0
    for name, key, size in (
        ("capacity.make", "capacity", 110),
        ("supply.feed", "supply", 125),
        ("max_stock.item", "tank", 25),
    ):
        less, more = (plan(**{key: size * factor}).cost / 12 for factor in (0.97, 1.03))
        if strategy == "search":
            assert values[name] == pytest.approx((less - more) / (0.06 * size), rel=0.12)
        else:  # an LP's optimum is convex in its limits
            assert 0 < cost - more <= 0.03 * size * values[name] <= less - cost


def test_a_marginal_value_where_every_level_is_on_a_kink():
    def optimum(capacity):
        graph = netmodel.read_case("motivating").graph
        graph.nodes["plant"]["capacity"] = capacity
        return policies.plan(graph, "multistage", "all", periods=11).cost / 11

    found = policies.plan("motivating", scenarios="all").marginal_values["capacity.plant"]
    assert found == pytest.approx((optimum(97) - optimum(103)) / 6, rel=0.1)


def test_the_first_screen_is_in_the_plants_own_words():
    graph = nx.DiGraph(
        [("buy", "=1+1"), ("buy", "0047")], name="<i>Site", currency="EUR", period="week"
    )
    graph.add_node("buy", kind="unit", capacity=500, cost=100)
    graph.add_node("0047", kind="material", holding_cost=0, disposal_cost=0, unit="#N/A")
    graph.add_node("=1+1", kind="material", holding_cost=1, demand=either(10, 30), unit="t")
    plan = policies.plan(graph, fill_rate=0.9, ending="continue", out="out")
    top = repr(plan).partition("The policy: in each")[0]
    assert "EUR a week" in top and "t of =1+1" in top and "no value at the margin" in top
    assert not re.search("scenario|search|feasible|solver", top)
    assert "<i>" not in Path("out/report.html").read_text(encoding="utf-8")
    book = openpyxl.load_workbook("out/plan.xlsx")
    assert {"Run now", "Tanks", "Service", "Cost", "Investment"} <= set(book.sheetnames)
    cells = {cell.value: cell.data_type for row in book["Tanks"].rows for cell in row}
    assert [cells[name] for name in ("=1+1", "0047", "#N/A")] == ["s"] * 3
    assert book["Service"]["C2"].value == 0.9


def test_evaluate_has_the_same_sheet_and_spares_a_plans_report(capfd):
    assert main(["plan", "series", "--out", "plan"]) == 0
    assert main(["evaluate", "series", "plan/policy.json", "--out", "plan"]) == 2
    capfd.readouterr()
    assert main(["evaluate", "series", "plan/policy.json", "--out", "again", "--full"]) == 0
    text = capfd.readouterr().out
    assert all(title in text for title in ("Run now", "What to hold", "Where to invest"))
    assert {"evaluation.json", "evaluation.xlsx", "stock.svg"} <= {
        p.name for p in Path("again").iterdir()
    }


def test_more_capacity_is_worth_nothing_short_of_another_batch():
    units = {
        "cheap": {"outputs": {"item": 1}, "cost": 10, "capacity": 80, "batch": 20},
        "dear": {"outputs": {"item": 1}, "cost": 30},
    }
    network = network_of({"item": {"demand": 100, "holding_cost": 1, "backorder_cost": 50}}, units)
    assert policies.plan(network).marginal_values == {"capacity.cheap": 0}


@pytest.mark.parametrize("strategy", ["search", "multistage"])
def test_a_limit_that_is_seldom_there(strategy):
    capacity = {
        "kind": "discrete",
        "values": [40, float("inf")],
        "probabilities": [0.1, 0.9],
        "now": float("inf"),
    }
    network = network_of(
        {"item": {"demand": 100, "lost_sale_cost": 30}},
        {"buy": {"outputs": {"item": 1}, "capacity": capacity}},
    )
    plan = policies.plan(network, strategy, "all", periods=3)
    assert plan.marginal_values["capacity.buy"] == pytest.approx(30 * 0.1 * 2 / 3)


def test_selling_less_is_no_saving():
    item = {"holding_cost": 1, "lost_sale_cost": 0, "fill_rate": 0.7, "demand": either(10, 30)}
    network = network_of(
        {"item": item}, {"buy": {"outputs": {"item": 1}, "lead_time": 1, "cost": 100}}
    )
    found = policies.evaluate(
        network, Policy({"item": 20}), long_run=True, against=Policy({"item": 30})
    )
    # Half as much is held, and 5 a period are neither sold nor bought.
    assert found.against["saving_per_period"] == pytest.approx(5, rel=0.02)
    assert found.against["unmade"] / found.periods == pytest.approx(500, rel=0.02)


@pytest.mark.parametrize("ending", ["continue", "stop"])
def test_a_sale_that_costs_less_to_lose_than_to_make_is_no_saving_either(ending):
    item = {"holding_cost": 1, "lost_sale_cost": 3, "demand": 10}
    network = network_of({"item": item}, {"buy": {"outputs": {"item": 1}, "cost": 7}})
    none = Policy({"item": 0}, rule=2, caps={"buy": 0})
    found = policies.evaluate(network, none, periods=5, ending=ending, against=Policy({"item": 0}))
    assert found.against["unmade"] == pytest.approx(5 * 10 * (7 - 3))
    assert found.against["saving"] == pytest.approx(0, abs=1e-9)


def test_the_stock_of_a_product_that_is_phased_out_hides_no_set_ups():
    materials = {
        "old": {
            "demand": [10, 10, 10, 0, 0, 0],
            "initial": 30,
            "holding_cost": 0,
            "backorder_cost": 50,
        },
        "new": {"demand": 10, "backorder_cost": 50},
    }
    units = {
        f"buy_{name}": {"outputs": {name: 1}, "cost": 7, "setup_cost": 20} for name in materials
    }
    policy = Policy({"old": 0})
    found = policies.evaluate(network_of(materials, units), policy, periods=6, ending="continue")
    assert found.cost - found.unavoidable == pytest.approx(6 * 20)
