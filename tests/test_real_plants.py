"""Lots, uncertain arrivals, shelf lives and supplies that must be taken."""

import csv
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import netmodel
import policies
from netmodel import Decision, InputError
from policies import Policy
from tests.networks import either, network_of, product, random_network
from tests.rules import random_setting
from tests.test_period import replayed

seeds = st.integers(0, 10**6)
often = settings(max_examples=max(settings().max_examples, 120))
WITHIN = {"least_order": 0.02, "failed_runs": 0.02, "shelf_life_2": 0.02, "campaigns": 0.05}
FRESH = {"shelf_life": 3, "disposal_cost": 2}


def bought(material, **unit):
    return network_of({"p": material}, {"buy": {"outputs": {"p": 1}, **unit}})


@pytest.mark.slow
@often
@given(seeds)
def test_advance_and_the_milp_accept_what_the_rule_does_at_the_same_cost(seed):
    network = random_network(seed, "real")
    simulator, rule, levels = random_setting(seed, network=network)
    run, scenarios = simulator.trajectory(rule, levels), simulator.scenarios
    for _, expected, _, happened in replayed(network, scenarios, run, 1):
        for name, values in vars(expected).items():
            np.testing.assert_allclose(getattr(happened, name), values, atol=1e-7, err_msg=name)
    tree = netmodel.history_tree(scenarios)
    balance = netmodel.Balance(
        network, scenarios, tree, upper={"rates": run.rates.max(axis=(0, 1))}
    )
    for name, variable in balance.variables.items():
        balance.model.add_constraints(
            f"fixed_{name}", variable == getattr(run, name)[tree.step, tree.scenario].round(9)
        )
    assert balance.model.solve().objective == pytest.approx(
        simulator.run(rule, levels).mean_cost, abs=1e-5
    )


@pytest.mark.slow
@settings(max_examples=12)
@given(seeds)
def test_multistage_is_never_above_the_search(seed):
    network = random_network(seed, "real")
    best, found = (
        policies.plan(network, name, 3, periods=4, holdout=0, gap=0)
        for name in ("multistage", "search")
    )
    assert best.cost <= found.cost + 1e-5
    list(replayed(network, best.scenarios, best.trajectory))


@pytest.mark.slow
def test_the_known_answers(shared):
    folder = shared / "cases" / "features"
    for row in csv.DictReader((folder / "answers.csv").read_text().splitlines()):
        if not (name := row["case"]).startswith("target"):
            policy = policies.plan(folder / f"{name}.toml", long_run=True, holdout=0).policy
            priced = policies.evaluate(
                folder / f"{name}.toml", policy, 4000, periods=1100, warmup=100
            )
            assert priced.cost_per_period < float(row["cost_per_period"]) * (
                1 + WITHIN.get(name, 0.01)
            ), name


def test_a_basestock_under_late_ships_costs_what_theory_says():
    """A constant demand of 10, so the shortfall is 10 for each order that is still out."""
    network = bought(product(10, 1, 19), lead_time=either(1, 2, 4))
    out = np.convolve(np.convolve([1 / 3, 2 / 3], [2 / 3, 1 / 3]), [2 / 3, 1 / 3])
    net = 32 - 10 * (1 + np.arange(4))
    priced = policies.evaluate(network, Policy({"p": 32}), 2000, periods=300, warmup=10)
    assert priced.cost_per_period == pytest.approx(out @ np.maximum(net, -19 * net), rel=0.01)


def test_the_milp_is_wagner_and_whitin():
    demand, setup, best = [20, 50, 10, 50, 50, 10, 20, 40], 100, [0.0]
    for end in range(1, len(demand) + 1):
        best.append(min(best[t] + setup + np.arange(end - t) @ demand[t:end] for t in range(end)))
    network = bought(product(demand, 1, 1000), setup_cost=setup)
    assert policies.plan(network, "deterministic", ending="stop").cost == pytest.approx(best[-1])
    written = policies.export(network, "lots.lp", "deterministic", ending="stop")
    assert written["size"]["integers"] == len(demand)


@pytest.mark.parametrize(
    ("lots", "gap", "orders"),
    [
        ({"setup_cost": 5}, 12, [20, 0, 0, 15, 0, 0]),
        ({"batch": 12}, 0, [24, 12, 0, 0, 12, 0]),
        ({"min_rate": 14}, 0, [20, 14, 0, 14, 0, 0]),
    ],
)
def test_the_rule_is_the_textbook_s(lots, gap, orders):
    network, found = bought(product(5, initial=5), lead_time=1, **lots), []
    policy, state = Policy({"p": 20}, rule=2, reorder_gaps={"p": gap}), network.state
    for _ in orders:
        found.append((decision := policy.decide(network, state)).rates["buy"])
        state = netmodel.advance(network, state, decision)[0]
    assert found == pytest.approx(orders)


def test_the_oldest_goes_first_and_what_is_left_of_it_is_thrown_away():
    network = bought(product(3, **FRESH))
    state = netmodel.observe(network, stock={"p": [5, 7]})
    state, period = netmodel.advance(network, state, Decision({"buy": 4}))
    assert (period.disposal.item(), period.stock.item()) == (2, 11)
    _, period = netmodel.advance(network, state, Decision({}))
    assert (period.disposal.item(), period.stock.item()) == (4, 4)
    with pytest.raises(InputError, match="each of its 2 ages"):
        netmodel.observe(network, stock={"p": [1, 2, 3]})


def test_orders_allow_for_the_mean_yield():
    network = bought(product(0), lead_time=1, yield_factor=either(0.6, 1))
    assert Policy({"p": 8}).decide(network).rates == {"buy": pytest.approx(10)}
    state = netmodel.observe(network, in_progress={"buy": [10]}, now={"yield_1.buy": 0.6})
    assert netmodel.advance(network, state, Decision({}))[0].stock == pytest.approx([6])


def test_a_supply_that_must_be_taken_is_paid_for_and_thrown_away():
    material = product(4, supply=10, supply_cost=1, must_take=True, max_stock=5, disposal_cost=3)
    for strategy in ("search", "deterministic"):
        plan = policies.plan(network_of({"p": material}, {}), strategy, periods=1, ending="stop")
        assert plan.cost == pytest.approx(10 + 5 + 3)


def test_a_table_reveals_a_lead_time_only_on_arrival():
    network = bought(
        product([0, 10, 10, 10]), lead_time=either(1, 2, 3), yield_factor=either(0.5, 1)
    )
    rows = [
        f"{s},{t},{lead if t == 0 else 1},{share if t == 0 else 1}"
        for s, (lead, share) in enumerate([(1, 1), (2, 0.5), (3, 1)])
        for t in range(4)
    ]
    Path("ships.csv").write_text(
        "\n".join(["scenario,period,lead_time.buy,yield_factor.buy", *rows])
    )
    scenarios = netmodel.read_scenarios(network, "ships.csv")
    assert [len(set(nodes)) for nodes in netmodel.history_tree(scenarios).node] == [1, 2, 3, 3]
    state, stock = network.state, []
    for step in range(4):
        seen = replace(state, observed=scenarios.at(step, 1))
        state = netmodel.advance(network, seen, Decision({"buy": 100 * (step == 0)}))[0]
        stock.append((state.stock - state.backlog).item())
    assert stock == pytest.approx([0, -10, 30, 20])
    assert policies.plan(network, "multistage", "ships.csv", ending="stop").status == "optimal"


def test_a_poisson_lead_time_keeps_its_mean():
    network = bought(product(1), lead_time={"kind": "poisson", "mean": 3})
    expected = 3 + stats.poisson.pmf(0, 3)  # a draw of 0 counts as 1
    assert network.deliveries["buy"].mean_lead_time == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize(
    "unit",
    [
        {"setup_cost": 30, "lead_time": 1},
        {"lead_time": either(1, 2), "yield_factor": either(0.5, 1)},
    ],
)
def test_the_certificate_stays_below_the_optimum_and_says_why(unit):
    network = bought(product(either(2, 8) | {"now": 2}, initial=6), **unit)
    options = {"periods": 3, "ending": "continue"}
    best = policies.plan(network, "multistage", "all", **options).cost
    proof = policies.plan(network, certify=True, **options).certificate
    assert proof["lower_bound"] <= best
    assert ("set-ups" if "setup_cost" in unit else "uncertain lead time") in proof["weak_because"]


@pytest.mark.slow
def test_a_study_takes_them_all():
    network = bought(
        product(either(2, 8), **FRESH),
        setup_cost=9,
        batch=2,
        lead_time=either(1, 2),
        yield_factor=either(0.8, 1),
    )
    done = policies.study(
        network,
        ["two-stage:3", "search:50", Policy({"p": 0})],
        replications=2,
        length=6,
        periods=5,
        ending="continue",
        jobs=1,
    )
    assert done.costs("search:50").mean() < done.costs("Policy").mean()
    for strategy, named in (("logic", "lots"), ("sddp", "uncertain lead time")):
        with pytest.raises(InputError, match=named):
            policies.plan(network, strategy)


@pytest.mark.parametrize(
    ("material", "unit", "message"),
    [
        ({}, {"batch": 30, "capacity": 20}, "batch of 30 is larger than its capacity of 20. Lower"),
        ({"max_stock": 20}, {"batch": 30}, "has room for 20. Lower its batch"),
        (
            {"supply": 5, "must_take": True, "max_stock": 9},
            {},
            "nowhere to go. Give it a disposal_cost",
        ),
        ({"shelf_life": 3}, {}, "needs a disposal_cost"),
        ({}, {"yield_factor": either(0.5, 1)}, "Give the unit a lead_time"),
        ({}, {"lead_time": either(0, 1)}, "each of its values"),
        ({}, {"setup_inputs": {"hours": 1}}, "no material 'hours'"),
    ],
)
def test_an_impossible_input_gets_one_message(material, unit, message):
    with pytest.raises(InputError, match=message) as caught:
        bought(product(5, **material), **unit)
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize(
    ("lots", "message"),
    [({"batch": 4}, "no whole multiple"), ({"min_rate": 9}, "below its min_rate")],
)
def test_advance_refuses_a_broken_lot(lots, message):
    network = bought(product(5), **lots)
    with pytest.raises(InputError, match=message):
        netmodel.advance(network, network.state, Decision({"buy": 6}))
