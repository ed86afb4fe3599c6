"""The search on plants with lots and on whole sites, against optima and rules of thumb."""

import _thread
import csv
import json
import logging
import signal
from pathlib import Path

import numpy as np
import pytest

import netmodel
import policies
from benchmarks.baseline import tuned_policy, worst_shortfall
from benchmarks.site_generator import generated_site
from policies.cli import main
from policies.strategies.search.effort import Effort
from policies.strategies.search.feedback import FillRateFeedback
from tests.networks import network_of

LONG = {"scenarios": 256, "periods": 2200, "warmup": 100, "ending": "continue", "seed": 3}


def poisson(mean, holding=0.1, **keys):
    keys = keys if "fill_rate" in keys else {"backorder_cost": 20 * holding, **keys}
    return {"holding_cost": holding, "demand": {"kind": "poisson", "mean": mean}, **keys}


def bought(item, **keys):
    return network_of({"item": item}, {"buy": {"outputs": {"item": 1}, **keys}})


def long_run(network, **options):
    """The plan, which must agree with a separate long simulation, and that simulation."""
    plan = policies.plan(network, long_run=True, **options)
    again = policies.evaluate(network, plan.policy, **LONG)
    noise = np.hypot(*(result.half_width / result.periods for result in (plan.holdout, again)))
    assert plan.holdout.cost_per_period == pytest.approx(again.cost_per_period, abs=2 * noise)
    assert plan.holdout.service_levels == pytest.approx(again.service_levels, abs=0.004)
    assert not any("not settled" in note for note in plan.notes)
    return plan, again


def order_days(*days):
    return {"cycle": [600 * (day in days) for day in range(7)]}


PRICE_STEPS = {
    name: {"outputs": {"item": 1}, "lead_time": 1, "cost": cost, **least}
    for name, cost, least in (
        ("each", 10, {}),
        ("box", 9, {"min_rate": 50}),
        ("pallet", 8.8, {"min_rate": 400}),
    )
}
JOINT_ORDER = {
    "place": {"outputs": {"order": 1}, "min_rate": 40},
    **{f"buy_{m}": {"inputs": {"order": 1}, "outputs": {m: 1}, "lead_time": 1} for m in "ab"},
}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("network", "optimum", "above"),
    [
        (bought(poisson(6), lead_time=2, batch=12, capacity=order_days(1, 4)), 1.7431, 0.01),
        (bought(poisson(6), lead_time=2, setup_cost=30, capacity=order_days(1)), 6.8444, 0.01),
        (network_of({"item": poisson(8)}, PRICE_STEPS), 74.532, 0.002),
        (
            network_of({"order": {}, "a": poisson(4, 0.2), "b": poisson(2, 0.2)}, JOINT_ORDER),
            4.8632,
            0.03,
        ),
    ],
    ids=["packs on order days", "every other week", "price steps", "joint least order"],
)
def test_the_long_run_cost_is_near_the_optimum_by_value_iteration(network, optimum, above):
    cost = long_run(network)[0].holdout.cost_per_period
    assert 0.998 * optimum < cost < (1 + above) * optimum


def test_whole_packs_meet_their_target_on_whole_stock():
    network = bought(poisson(2.5, 1, fill_rate=0.95), lead_time=1, batch=3)
    plan, again = long_run(network)
    assert plan.policy.basestocks == {"item": 4}
    assert again.cost_per_period == pytest.approx(2.5842, rel=0.004)  # by enumeration
    assert plan.targets["item"]["reached"] == pytest.approx(0.9663, abs=0.002)


def test_a_lot_that_outlasts_its_life_still_meets_the_target():
    item = poisson(2, 0.02, fill_rate=0.95, lost_sale_cost=0, shelf_life=12, disposal_cost=0)
    plan, again = long_run(bought(item, lead_time=4, min_rate=40, cost=1))
    assert plan.targets["item"]["met"]
    assert again.cost_per_period < 3.85  # what 40 every 12 periods costs


@pytest.mark.parametrize(
    ("item", "unit", "least", "most"),
    [({}, {}, 207, 209), ({}, {"batch": 10}, 190, 240), ({"fill_rate": 0.97}, {}, 185, 240)],
)
def test_the_long_run_orders_for_a_listed_spike(item, unit, least, most):
    demand = {"kind": "poisson", "mean": [10, 10, 10, 200, 10, 10, 10, 10], "now": 10}
    item = {"holding_cost": 0.1, "backorder_cost": 3, "initial": 20, "demand": demand, **item}
    plan = policies.plan(bought(item, lead_time=3, in_progress=10, **unit), long_run=True)
    assert least <= plan.rates["buy"] <= most  # the newsvendor orders 208


def test_todays_min_max_is_priced_over_whole_cycles():
    network = bought(poisson(5, backorder_cost=3), lead_time=3)
    plan = policies.plan(
        network, long_run=True, against=policies.Policy(min_max={"item": [51, 300]})
    )
    assert plan.against["cost_per_period"] == pytest.approx(16.18, rel=0.01)


def test_known_demand_gets_wagner_and_whitins_plan_and_says_how():
    demand = [15, 70, 10, 120, 160, 20, 90, 35, 140, 25, 200, 30]
    network = bought({"holding_cost": 0.5, "backorder_cost": 50, "demand": demand}, setup_cost=60)
    best = [0.0]
    for end in range(1, len(demand) + 1):
        lots = (0.5 * np.dot(demand[i:end], range(end - i)) + best[i] for i in range(end))
        best.append(60 + min(lots))
    plan = policies.plan(network, ending="stop")
    assert plan.cost == pytest.approx(best[-1])
    assert any("used the MILP" in note for note in plan.notes)


def test_both_halves_of_a_kit_are_made_together():
    kit = {"holding_cost": 2, "backorder_cost": 0.5, "demand": [50, 300, 50, 50, 50, 50]}
    materials = {"mixer": {"supply": 200}, "a": {"holding_cost": 1}, "b": {"holding_cost": 1}}
    units = {f"mix_{m}": {"inputs": {"mixer": 1}, "outputs": {m: 1}, "setup_cost": 1} for m in "ab"}
    units["pack"] = {"inputs": {"a": 1, "b": 1}, "outputs": {"kit": 1}, "setup_cost": 1}
    network = network_of(materials | {"kit": kit}, units)
    assert policies.plan(network, ending="stop").cost == pytest.approx(500 * 0.5 + 18)


def test_a_slow_and_dear_source_gets_a_level_of_its_own(shared):
    case = shared / "cases" / "traps" / "swing_line.toml"
    assert policies.evaluate(case, policies.plan(case).policy, 200_000).cost < 1.04 * 437.8


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "limit"), [("dual_sourcing", 1.02 * 20.612), ("two_grades_set_up", 1.06 * 12.085)]
)
def test_hard_small_plants_are_near_their_optima(shared, name, limit):
    assert long_run(shared / "cases" / "traps" / f"{name}.toml")[1].cost_per_period < limit


def controllable(result):
    return (result.cost - result.unavoidable) / result.periods


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["tablets_set1", "tablets_set5_batches", "resin_40", "resin_40_lots"]
)
def test_the_reference_sites_cost_no_more_than_asked(shared, name):
    folder = shared / "cases" / "sites"
    rows = csv.DictReader((folder / "answers.csv").read_text().splitlines())
    asked = next(float(row["asked"]) for row in rows if row["case"] == name)
    plan = policies.plan(folder / f"{name}.toml", long_run=True)
    again = policies.evaluate(plan.network, plan.policy, **LONG)
    assert controllable(again) < asked
    assert controllable(plan.holdout) == pytest.approx(controllable(again), rel=0.01)
    assert worst_shortfall(again) < 0.003


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The warm-up")
@pytest.mark.parametrize("seed", [2, 4])
def test_a_generated_site_beats_the_textbook_and_the_start(seed):
    network = netmodel.Network(generated_site(seed, products=6))
    found = policies.evaluate(network, policies.plan(network, long_run=True).policy, **LONG)
    start = policies.plan(network, long_run=True, time_limit=0, holdout=0).policy
    assert worst_shortfall(found) < 0.003
    for other in (tuned_policy(network), start):
        result = policies.evaluate(network, other, **LONG)
        assert found.cost < result.cost or worst_shortfall(result) > 0.01


CASE = """format = 2
[materials]
hours = { supply = 40 }
raw = { holding_cost = 0.1 }
base = { holding_cost = 0.2 }
a = { holding_cost = 0.4, fill_rate = 0.98, demand = { kind = "gamma", mean = 10, cv = 0.5 } }
b = { holding_cost = 0.4, fill_rate = 0.95, demand = { kind = "gamma", mean = 4, cv = 0.8 } }
[units]
buy = { outputs = { raw = 1 }, lead_time = 2 }
react = { inputs = { raw = 1 }, outputs = { base = 1 }, setup_cost = 10 }
fill_a = { inputs = { base = 1, hours = 1 }, outputs = { a = 1 }, lead_time = 1, setup_cost = 15 }
fill_b = { inputs = { base = 1, hours = 1 }, outputs = { b = 1 }, lead_time = 1, setup_cost = 15 }
"""


@pytest.fixture
def case():
    Path("case.toml").write_text(CASE)
    return "case.toml"


@pytest.mark.slow
@pytest.mark.parametrize("span", [["--long-run"], []])
def test_min_max_gives_only_settings_that_an_erp_system_can_run(case, capfd, span):
    assert main(["plan", case, "--min-max", *span, "--out", "out", "--json", "--log"]) == 0
    printed = capfd.readouterr()
    answer = json.loads(printed.out)
    policy = policies.Policy.load("out/policy.json")
    assert set(policy.min_max) == {"raw", "base", "a", "b"}
    assert not (
        policy.basestocks or policy.first_levels or policy.least_runs or policy.reorder_gaps
    )
    assert all(own["met"] for own in answer["targets"].values()) == bool(span)  # it starts empty
    assert "search: stochastic approximation" in printed.err


def test_min_max_is_a_default_and_needs_the_search(case):
    Path(case).write_text(CASE + "[defaults]\nmin_max = true\n")
    assert policies.plan(case, time_limit=0, holdout=0).policy.min_max
    with pytest.raises(netmodel.InputError, match="only the strategy 'search'"):
        policies.plan(case, "deterministic", min_max=True)


def test_min_max_without_lots_is_the_basestock():
    network = bought(poisson(5, backorder_cost=3), lead_time=3)
    plain, own = (policies.plan(network, long_run=True, min_max=flag) for flag in (False, True))
    assert own.policy.min_max == {"item": 2 * [plain.policy.basestocks["item"]]}


@pytest.fixture
def usual_ctrl_c():
    """A test run in the background starts with the signal ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.mark.slow
@pytest.mark.parametrize("after", [3, 60])
@pytest.mark.parametrize("with_lots", [True, False])
@pytest.mark.usefixtures("usual_ctrl_c")
def test_after_ctrl_c_the_targets_are_still_met(case, monkeypatch, after, with_lots):
    if not with_lots:
        Path(case).write_text(CASE.replace("setup_cost = 1", "cost = 1"))
    count_simulation = Effort.count_simulation
    calls = []

    def pressing_ctrl_c(effort, work):
        calls.append(count_simulation(effort, work))
        if len(calls) == after:
            _thread.interrupt_main()

    monkeypatch.setattr(Effort, "count_simulation", pressing_ctrl_c)
    plan = policies.plan(case, long_run=True)
    assert plan.status == "interrupted"
    assert len(calls) < after + 50
    assert worst_shortfall(plan.holdout) < 0.004


@pytest.mark.slow
def test_a_site_keeps_the_lots_at_which_its_fill_rates_were_trimmed(monkeypatch):
    # With whole demands, a lot that is rounded from 69.96 to 70 afterwards makes a fill rate jump.
    lots = {}
    trim = FillRateFeedback.trim

    def recording_trim(*arguments):
        trimmed = trim(*arguments)
        for (table, item, *_), column in trimmed.columns.items():
            if table == "reorder_gaps":
                lots[item] = column[0]
        return trimmed

    monkeypatch.setattr(FillRateFeedback, "trim", recording_trim)
    # So many items take too long to simulate for each rounding to be checked.
    items = {f"item {i}": poisson(5 + i, fill_rate=0.98) for i in range(50)}
    units = {f"buy {item}": {"outputs": {item: 1}, "setup_cost": 40} for item in items}
    policy = policies.plan(network_of(items, units), long_run=True, holdout=0).policy
    assert len(lots) == len(items)
    assert policy.reorder_gaps == pytest.approx(lots)


@pytest.mark.slow
def test_the_stages_are_logged(case, caplog):
    with caplog.at_level(logging.INFO, "policies.search"):
        policies.plan(case, holdout=0)
    stages = [record.args[0] for record in caplog.records if "simulations in" in record.msg]
    assert stages[0] == "stochastic approximation"
    assert stages[-1] == "targets"
