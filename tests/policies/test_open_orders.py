"""Open orders, tanks that must not overflow, and the states and lists that planners really have."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import netmodel
import policies
from netmodel import InputError
from tests.networks import either, graph_of, network_of, product, random_graph

POISSON = {"kind": "poisson", "mean": 10}


def shop(demand=10, unit=None, **item):
    buy = {"outputs": {"item": 1}, "lead_time": 2, "cost": 1, **(unit or {})}
    return network_of({"item": product(demand, **item)}, {"buy": buy})


def replayed(network, policy, futures):
    """The cost of the first future, period by period through `advance`, which checks each step."""
    state = network.state
    total = 0.0
    for step in range(len(futures.periods)):
        state = netmodel.State(**vars(state) | {"observed": futures.at(step)})
        state, happened = netmodel.advance(network, state, policy.decide(network, state))
        total += sum(cost.sum() for cost in happened.costs(network, step).values())
    return total


@pytest.mark.parametrize("strategy", ["deterministic", "sddp", "search"])
def test_a_receipt_beyond_the_lead_time_is_not_bought_again(strategy):
    network = shop(initial=20, receipts=[{"due": 4, "amount": 25}])
    plan = policies.plan(network, strategy, periods=8, ending="stop")
    # Of the demand of 80, 35 are bought. The stock is 10 at first, and 15 and 5 after the receipt.
    assert plan.cost == pytest.approx(35 + 10 + 15 + 5)


def test_a_longer_in_progress_list_means_the_same():
    listed = shop(unit={"in_progress": [3, 0, 0, 0, 25]})
    assert listed.state.receipts == {"item": ((4, 25),)}
    assert listed.state.in_progress.tolist() == [[3, 0]]
    state = netmodel.observe(shop(), 10, in_progress={"buy": [0, 0, 7]})
    assert state.receipts == {"item": ((12, 7),)}


def test_a_receipt_counts_once_it_is_due_within_the_lead_time():
    def order(due):
        state = netmodel.observe(
            shop(), 5, {"item": 10}, receipts={"item": [{"due": due, "amount": 8}]}
        )
        return policies.Policy({"item": 30}).decide(shop(), state).rates["buy"], state.notes

    assert [order(due)[0] for due in (5, 7, 8)] == [22, 22, 30]
    assert order(2) == (22, ("Overdue receipts of item are taken to arrive now.",))


@settings(max_examples=25)
@given(st.integers(0, 10**6))
def test_the_engine_advance_and_the_lp_agree_on_receipts_and_full_tanks(seed):
    graph = random_graph(seed, "more")
    random = np.random.default_rng(seed)
    for name, node in graph.nodes(data=True):
        if "holding_cost" in node and "shelf_life" not in node and not node.get("must_take"):
            is_fed_late = any(graph.nodes[unit].get("lead_time") for unit in graph.pred[name])
            if is_fed_late and random.random() < 0.6:
                node["max_stock"] = 45 + node.get("initial", 0)
                node.pop("disposal_cost", None)
        has_room = "disposal_cost" in node or ("holding_cost" in node and "max_stock" not in node)
        if has_room and random.random() < 0.5:
            node["receipts"] = [{"due": int(random.integers(4)), "amount": random.uniform(1, 9)}]
    try:
        network = netmodel.Network(graph)
    except InputError as error:
        assert "overflow" in str(error)
        return
    futures = netmodel.sample(network, 1, 5, seed=seed)
    levels = {m: random.uniform(0, 90) for m in network.topology.stocked}
    policy = policies.Policy(levels, rule=2)
    cost = policies.evaluate(network, policy, futures, ending="stop").cost
    assert replayed(network, policy, futures) == pytest.approx(cost, rel=1e-7, abs=1e-7)
    assert policies.plan(network, "multistage", futures, ending="stop").cost <= cost + 1e-6


@pytest.mark.parametrize("lots", [{}, {"batch": 4}])
def test_orders_never_exceed_what_is_sure_to_fit(lots):
    network = shop(either(0, 20), lots, max_stock=30, backorder=100)
    plan = policies.plan(network, periods=12, scenarios=200, holdout=0)
    run = plan.trajectory
    under_way = run.rates[1:, :, 0] + run.rates[:-1, :, 0]
    highest = (run.stock[1:, :, 0] - run.backlog[1:, :, 0] + under_way).max()
    assert 27 < highest <= 30 + 1e-9
    with pytest.raises(InputError, match="can overflow"):
        netmodel.observe(network, stock={"item": 25}, in_progress={"buy": [5, 5]})


def test_boxes_that_are_opened_on_arrival_need_no_disposal_cost():
    apple = product({"kind": "poisson", "mean": 6}, 0.1, 3)
    units = {
        "buy": {"outputs": {"box": 1}, "batch": 1, "lead_time": 2, "cost": 4},
        "open": {"inputs": {"box": 1}, "outputs": {"apple": 24}},
    }
    plan = policies.plan(network_of({"apple": apple, "box": {}}, units), long_run=True)
    assert plan.holdout.cost_per_period == pytest.approx(2.5561, rel=0.01)  # by value iteration


def test_what_has_no_demand_to_come_has_no_closing_value():
    demand = {"kind": "poisson", "mean": [20] * 6 + [0] * 6, "now": 20}
    item = {"holding_cost": 0.2, "lost_sale_cost": 60, "initial": 40, "demand": demand}
    buy = {"outputs": {"item": 1}, "lead_time": 1, "cost": 50, "capacity": [1000] + [0] * 11}
    plan = policies.plan(network_of({"item": item}, {"buy": buy}), ending="continue")
    assert plan.rates["buy"] == pytest.approx(70, abs=1)  # the newsvendor's amount


def test_stock_that_expires_within_the_lead_time_does_not_hold_an_order_back():
    item = {"holding_cost": 0.05, "lost_sale_cost": 20, "demand": POISSON}
    item |= {"shelf_life": 12, "disposal_cost": 0}
    network = network_of(
        {"item": item}, {"buy": {"outputs": {"item": 1}, "lead_time": 3, "cost": 2}}
    )
    state = netmodel.observe(network, stock={"item": [0, 90] + [0] * 9}, now={"demand.item": 10})
    policy = policies.plan(network, long_run=True, holdout=0).policy
    assert 15 <= policy.decide(network, state).rates["buy"] <= 30


def test_describe_shows_the_weights_of_a_new_policy_and_a_bare_file_gets_a_note():
    materials = {"raw": {"holding_cost": 1}, "main": product(100), "co": product(10)}
    units = {
        "buy": {"outputs": {"raw": 1}},
        "make": {"inputs": {"raw": 1.15}, "outputs": {"main": 1, "co": 0.15}},
    }
    graph = graph_of(materials, units)
    policy = policies.plan(graph, holdout=0).policy
    assert policies.describe(graph)["weights"] == policy.weights
    assert not policies.evaluate(graph, policy).notes
    bare = policies.Policy(policy.basestocks, rule=2)
    assert "gives no weights for raw" in policies.evaluate(graph, bare).notes[0]


def test_a_short_list_with_a_week_off():
    network = shop(130, {"lead_time": 0, "capacity": [168, 168, 0, 168]})
    facts = policies.describe(network)
    assert not facts["warnings"]
    assert "only 4 periods" in facts["notes"][0]
    assert any("only 4 periods" in note for note in policies.plan(network).notes)
    longer = policies.plan(network, "deterministic", periods=15)
    assert longer.trajectory.rates[-1, 0, 0] == pytest.approx(130)
    assert any("keeps its last value" in note for note in longer.notes)


def test_a_yield_in_per_cent_gets_a_note():
    assert "write 0.95" in shop(unit={"yield_factor": 95}).notes[0]
    assert not shop(unit={"yield_factor": 0.95}).notes


@pytest.mark.parametrize("strategy", ["two-stage", "search", "sddp", "logic"])
def test_a_plan_can_be_pickled(strategy):
    plan = policies.plan("motivating", strategy, 4, holdout=10, periods=4)
    again = pickle.loads(pickle.dumps(plan))
    assert again.to_dict() == plan.to_dict()
    np.testing.assert_array_equal(again.trajectory.stock, plan.trajectory.stock)


@pytest.mark.parametrize(
    ("request_", "message"),
    [
        (
            lambda: policies.plan(shop(POISSON, {"lead_time": POISSON | {"mean": 700}})),
            "at most 200",
        ),
        (lambda: policies.plan(shop(POISSON), scenarios=5_000_000), "fewer scenarios"),
        (lambda: policies.frontier(shop(POISSON), np.linspace(0.5, 1, 5000)), "at most 100"),
    ],
)
def test_a_request_that_would_take_hours_is_refused(request_, message):
    with pytest.raises(InputError, match=message):
        request_()
